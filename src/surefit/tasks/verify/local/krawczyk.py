"""That a box holds exactly one root, proved by Krawczyk's test on the true functions.

Existence: if K(Y) = m - C·f(m) + (I - C·J(Y))·(Y - m) lies in the interior of Y, then Y holds a
root, and it lies in K(Y) (Krawczyk 1969; Moore 1977).
Uniqueness: if every matrix in J(X) is regular, f is one-to-one on X by the mean value theorem.
Where that fails, X is split, and each part must have no root or be regular together with the root.

J is put in block triangular form, which keeps thousands of series cheap. It is regular if each
block on its diagonal is, and K is formed block by block, with the earlier unknowns in their images.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from flint import arb, arb_mat, fmpq

from surefit.arithmetic.context import working_bits
from surefit.arithmetic.elementary import EXP, LOG
from surefit.arithmetic.enclosure import EMPTY, ONE, WHOLE, ZERO, Box, Enclosure
from surefit.expression.graph import Graph, Kind, in_order
from surefit.expression.numbers import Number, Numbers
from surefit.expression.syntax import Algebra, V
from surefit.partition import Matching, strong_components
from surefit.predict.unroll import predictions, residuals
from surefit.problem.problem import Setup
from surefit.search.budget import Budget, checkpoint
from surefit.tasks.verify.local.duals import ROUGH, Dual, Duals, Gradient

_NEWTON_STEPS = 12
_MOST_PARTS = 3000


class TrueSystem:
    """Named equations of a problem. `constants` holds the unknowns that are not solved for."""

    def __init__(
        self, setup: Setup, equations: Sequence[str], constants: Mapping[str, Enclosure]
    ) -> None:
        self.setup, self.equations, self.constants = setup, equations, constants

    def on(self, box: Box) -> list[Dual]:
        def unknown(name: str) -> Dual:
            return Dual(box[name], {name: ONE}) if name in box else Dual(self.constants[name], {})

        return self._residuals(Duals(), unknown, ROUGH)

    def values(self, box: Box) -> list[Number]:
        """Over the points at which they are defined, smooth or not."""
        return self._residuals(_Values(), lambda n: box.get(n) or self.constants[n], WHOLE)

    def _residuals(self, algebra: Algebra[V], unknown: Callable[[str], V], absent: V) -> list[V]:
        found = dict.fromkeys(self.equations, absent)
        waiting = set(found)
        for p in predictions(self.setup, algebra, unknown):
            if p.name in waiting:
                recorded = algebra.number(p.recorded.value)
                found[p.name] = algebra.sum([p.predicted, recorded], [1, -1])
                waiting.remove(p.name)
            if not waiting:
                break
        return list(found.values())


def unknowns_in(setup: Setup, equations: Sequence[str]) -> set[str]:
    """Those that are left once like terms are collected."""
    wanted = set(equations)
    roots = islice(
        (node for name, node in residuals(setup, Graph()) if name in wanted), len(wanted)
    )
    return {node.name for node in in_order(roots) if node.kind is Kind.VARIABLE}


class _Values(Numbers):
    def power(self, base: Number, exponent: Number) -> Number:
        """A base that starts at 0 is never negative, and 0 to any power is 0, 1 or undefined."""
        x = Enclosure.of(base)
        if isinstance(exponent, fmpq) or exponent is EMPTY or not (x.lo.is_zero() and x.hi > 0):
            return super().power(base, exponent)
        rest = EXP.enclose(exponent * LOG.enclose(x))
        rest |= ZERO if exponent.hi > 0 else EMPTY
        return rest | ONE if exponent.holds_zero() else rest


class _Block(NamedTuple):
    rows: list[int]
    names: list[str]
    jacobian: arb_mat
    inverse: arb_mat | None  # a guess, C


def _blocks(rows: Sequence[Gradient], names: Sequence[str]) -> Iterator[_Block]:
    """The diagonal blocks. A block's rows have only its own unknowns and earlier ones."""
    matching, earlier = Matching(names), set[str]()
    for row in rows:
        if (path := matching.path(row)) is None or len(rows) != len(names):
            yield _Block(list(range(len(rows))), list(names), arb_mat(0, 0), None)
            return
        matching.add(row, path)
    mate = {k: name for name, k in matching.owner.items()}
    needs = [[matching.owner[name] for name in row] for row in rows]
    for mine in strong_components(list(range(len(rows))), needs):
        checkpoint()
        columns, size = [mate[k] for k in mine], len(mine)
        earlier.update(columns)
        entries = [rows[k].get(name, ZERO).ball() for k in mine for name in columns]
        jacobian, identity = arb_mat(size, size, entries), arb_mat(size, size) + 1
        inverse = jacobian.mid().solve(identity, nonstop=True, algorithm="approx").mid()
        triangular = all(name in earlier for k in mine for name in rows[k])
        usable = triangular and all(map(arb.is_finite, [*inverse.entries(), *entries]))
        yield _Block(mine, columns, jacobian, inverse if usable else None)


def krawczyk(system: TrueSystem, box: Box) -> Box | None:
    """K(box), which holds every root in the box; None if it cannot be formed."""
    centre = {name: x.centre() for name, x in box.items()}
    over = system.on(box)
    at_centre = over if all(x.lo == x.hi for x in box.values()) else system.on(centre)
    if not all(d.smooth for d in over + at_centre):
        return None
    gradients, steps = [d.gradient() for d in over], Box()
    for rows, names, jacobian, inverse in _blocks(gradients, list(box)):
        if inverse is None:
            return None
        moved = [
            sum(
                (slope * steps[name] for name, slope in gradients[k].items() if name in steps),
                Enclosure.of(at_centre[k].value),
            )
            for k in rows
        ]
        residual = arb_mat([[x.ball()] for x in moved])
        offset = arb_mat([[(box[name] - centre[name]).ball()] for name in names])
        step = (-(inverse * jacobian) + 1) * offset - inverse * residual
        steps.update(zip(names, map(Enclosure.of, step.entries()), strict=True))
    return {name: centre[name] + steps[name] for name in box}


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
    failing = dict[str, None]()
    for mine, names, jacobian, inverse in _blocks(rows, list(box)):
        if inverse is None or not _contracts(-(inverse * jacobian) + 1):
            failing |= dict.fromkeys([*names, *(name for k in mine for name in rows[k])])
    return list(failing)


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
            x = part[name]
            cut = arb(0) if x.lo < 0 < x.hi else x.mid()  # where poles and domains often start
            stack += [part | {name: Enclosure(x.lo, cut)}, part | {name: Enclosure(cut, x.hi)}]
    return not stack


def _has_no_root(system: TrueSystem, box: Box) -> bool:
    if any(not Enclosure.of(value).holds_zero() for value in system.values(box)):
        return True
    image = krawczyk(system, box)
    return image is not None and not all(image[name].touches(x) for name, x in box.items())
