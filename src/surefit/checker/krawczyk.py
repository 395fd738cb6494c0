"""That a box holds exactly one root, proved by Krawczyk's test on the true functions.

Existence: if K(Y) = m - C·f(m) + (I - C·J(Y))·(Y - m) lies in the interior of Y, then Y holds a
root, and it lies in K(Y) (Krawczyk 1969; Moore 1977).
Uniqueness: if every matrix in J(X) is regular, f is one-to-one on X by the mean value theorem.
Where that fails, X is split, and each part must have no root or be regular together with the root.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from flint import arb, arb_mat

from surefit.arithmetic.context import working_bits
from surefit.arithmetic.enclosure import ONE, ZERO, Box, Enclosure
from surefit.budget import Budget
from surefit.checker.duals import ROUGH, Dual, Duals, Gradient
from surefit.partition import connected
from surefit.problem.problem import Setup
from surefit.problem.unroll import predictions

_NEWTON_STEPS = 12
_MOST_PARTS = 3000


class TrueSystem:
    """Named equations of a problem. `constants` holds the unknowns that are not solved for."""

    def __init__(
        self, setup: Setup, equations: Sequence[str], constants: Mapping[str, Enclosure]
    ) -> None:
        self.setup, self.equations, self.constants = setup, equations, constants

    def on(self, box: Box) -> list[Dual]:
        algebra, found = Duals(), dict.fromkeys(self.equations, ROUGH)
        waiting = set(found)

        def unknown(name: str) -> Dual:
            return Dual(box[name], {name: ONE}) if name in box else Dual(self.constants[name], {})

        for p in predictions(self.setup, algebra, unknown):
            if p.name in waiting:
                found[p.name] = algebra.sum(
                    [p.predicted, algebra.number(p.recorded.value)], [1, -1]
                )
                waiting.remove(p.name)
            if not waiting:
                break
        return list(found.values())


def _blocks(
    rows: Sequence[Gradient], names: Sequence[str]
) -> Iterator[tuple[list[int], list[str], arb_mat, arb_mat | None]]:
    """For each independent block: its rows, its unknowns, J, and a guess C at the inverse."""
    for group in connected([*rows, *([name] for name in names)]):
        mine = [k for k in group if k < len(rows)]
        columns = [names[k - len(rows)] for k in group if k >= len(rows)]
        entries = [rows[k].get(name, ZERO).ball() for k in mine for name in columns]
        jacobian, inverse = arb_mat(len(mine), len(columns), entries), None
        if len(mine) == len(columns):
            identity = arb_mat(len(mine), len(mine)) + 1
            inverse = jacobian.mid().solve(identity, nonstop=True, algorithm="approx").mid()
        usable = inverse is not None and all(map(arb.is_finite, [*inverse.entries(), *entries]))
        yield mine, columns, jacobian, inverse if usable else None


def krawczyk(system: TrueSystem, box: Box) -> Box | None:
    """K(box), which holds every root in the box; None if it cannot be formed."""
    centre = {name: x.centre() for name, x in box.items()}
    over = system.on(box)
    at_centre = over if all(x.lo == x.hi for x in box.values()) else system.on(centre)
    if not all(d.smooth for d in over + at_centre):
        return None
    image: Box = {}
    for rows, names, jacobian, inverse in _blocks([d.gradient() for d in over], list(box)):
        if inverse is None:
            return None
        residual = arb_mat([[Enclosure.of(at_centre[k].value).ball()] for k in rows])
        offset = arb_mat([[(box[name] - centre[name]).ball()] for name in names])
        step = (-(inverse * jacobian) + 1) * offset - inverse * residual
        image |= {
            n: centre[n] + Enclosure.of(d) for n, d in zip(names, step.entries(), strict=True)
        }
    return image


def existing_root(system: TrueSystem, start: Box, budget: Budget) -> Box | None:
    """A tiny box that is proved to hold a root, found by Newton's method from `start`."""
    point = {name: x.centre() for name, x in start.items()}
    least = arb((1, 16 - working_bits()))
    for _ in range(_NEWTON_STEPS):
        moved = None if budget.spent() else krawczyk(system, point)
        if moved is None or not all(x.is_bounded() for x in moved.values()):
            return None
        around = {
            name: x.inflated(2 * (x - point[name]).magnitude() + (x.magnitude() + least) * least)
            for name, x in moved.items()
        }
        image = krawczyk(system, around)
        if image and all(image[name].strictly_within(around[name]) for name in around):
            tight = all(x.width() < (x.magnitude() + 1) * least.sqrt() for x in image.values())
            if tight:
                return image
        point = {name: x.centre() for name, x in moved.items()}
    return None


def _irregular(system: TrueSystem, box: Box) -> list[str]:
    """The unknowns of the blocks whose Jacobian is not proved regular on the box.

    It is regular if |I - C·J|·v < v for some v > 0, which bounds the spectral radius below 1.
    """
    over = system.on(box)
    if not all(d.smooth for d in over):
        return list(box)
    rows = [d.gradient() if d.scale.holds_zero() else d.shape for d in over]
    failing = []
    for _, names, jacobian, inverse in _blocks(rows, list(box)):
        if inverse is None or not _contracts(-(inverse * jacobian) + 1):
            failing += names or list(box)
    return failing


def _contracts(matrix: arb_mat) -> bool:
    sizes = arb_mat([[x.abs_upper() for x in row] for row in matrix.tolist()])
    ones = v = arb_mat([[1]] * matrix.nrows())
    for _ in range(20):  # v → Σ sizesᵏ·1 suits any scaling of the unknowns
        image = sizes * v
        if all(y < x for x, y in zip(v.entries(), image.entries(), strict=True)):
            return True
        v = (image * 1.01 + ones).mid()
    return False


def is_only_root(system: TrueSystem, box: Box, root: Box, budget: Budget) -> bool:
    stack = [box]
    for _ in range(_MOST_PARTS):
        if not stack or budget.spent():
            break
        part = stack.pop()
        failing = _irregular(system, {name: x | root[name] for name, x in part.items()})
        if failing and not _has_no_root(system, part):
            sides = [name for name in failing if part[name].lo < part[name].hi]
            if not sides:
                return False
            name = max(sides, key=lambda n: float(part[n].width() / box[n].width()))
            x, cut = part[name], part[name].mid()
            stack += [part | {name: Enclosure(x.lo, cut)}, part | {name: Enclosure(cut, x.hi)}]
    return not stack


def _has_no_root(system: TrueSystem, box: Box) -> bool:
    if any(not Enclosure.of(d.value).holds_zero() for d in system.on(box)):
        return True
    image = krawczyk(system, box)
    return image is not None and not all(image[name].touches(x) for name, x in box.items())
