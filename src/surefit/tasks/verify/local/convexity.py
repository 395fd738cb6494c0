"""That a box X holds exactly one local minimiser over the ranges.

Let F be smooth on X. An unknown whose slope keeps its sign on X is at the end that the sign points
to, at any such minimiser; that end must be the range's. For the others, let WᵀHW ⪰ μI for every
Hessian H on X (Gershgorin's theorem). F is then strictly convex on that face of X, and has one
least point x there. For any p of the face, let g be the gradient at p without the components that
push p against an end of a range. Convexity gives ‖W⁻¹(x - p)‖ ≤ ‖Wᵀg‖/μ. If that keeps x off the
faces of X that are not those of the ranges, x is a local minimiser over the ranges.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from flint import arb, arb_mat, fmpq

from surefit.arithmetic.enclosure import ZERO, Box, Enclosure, Ranges
from surefit.arithmetic.interval import near_rational
from surefit.search.budget import checkpoint
from surefit.tasks.verify.local.jets import Jet

# The terms of F over a box, in groups that share no unknown.
CompiledObjective = Callable[[Box], Sequence[Jet]]
_NEWTON_STEPS, _MU = 8, 0.25
_SHARP = 2.0**-100  # of a side's size: nearer than this, Newton's method stops


class _Face(NamedTuple):
    free: list[str]
    basis: arb_mat  # W


def local_minimiser(
    objective: CompiledObjective, box: Ranges, ranges: Ranges, start: Mapping[str, fmpq]
) -> Box | None:
    """A tiny box round the one local minimiser in `box`; None if that is not proved."""
    point, faces = dict(start), list[_Face]()
    over = objective({name: Enclosure.between(*ends) for name, ends in box.items()})
    for jet in over:
        checkpoint()
        free = []
        for name, slope in jet.slopes.items():
            if slope.holds_zero():
                free.append(name)
            elif box[name][end := 0 if slope.lo > 0 else 1] == ranges[name][end]:
                point[name] = box[name][end]
            else:
                return None
        hessian = _hessian(jet, free)
        basis = _whitening(hessian.mid()) if jet.smooth else None
        if basis is None or not _is_definite(basis.transpose() * hessian * basis):
            return None
        faces.append(_Face(free, basis))
    if {name for jet in over for name in jet.slopes} != set(box):
        return None
    for _ in range(_NEWTON_STEPS):
        found = {name: Enclosure.of(x) for name, x in point.items()}
        at = objective(found)
        slopes = {name: x.ball() for jet in at for name, x in jet.slopes.items()}
        bends = Jet(ZERO, {}, {pair: x for jet in at for pair, x in jet.bends.items()})
        moved, is_sharp = dict(point), True
        for free, basis in faces:
            pull = [
                arb(0)
                if _is_held(point[n], slopes.get(n, arb(0)), ranges[n])
                else slopes.get(n, arb(0))
                for n in free
            ]
            radius = _norm((basis.transpose() * arb_mat(len(free), 1, pull)).entries()) / _MU
            for name, row in zip(free, basis.tolist(), strict=True):
                reach = (radius * _norm(row)).upper()
                found[name] = (
                    found[name].inflated(reach) if reach.is_finite() else Enclosure.of(reach)
                )
                is_sharp &= bool(reach <= arb(max(map(abs, box[name]))) * _SHARP)
            moving = {name: g for name, g in zip(free, pull, strict=True) if not g.is_zero()}
            moved |= _newton_step(bends, moving, point, box)
        if is_sharp or moved == point:
            break
        point = moved
    clear = all(
        (lo == ranges[name][0] or found[name].lo > lo)
        and (hi == ranges[name][1] or found[name].hi < hi)
        for name, (lo, hi) in box.items()
    )
    if not clear or not all(jet.smooth for jet in at):
        return None
    return {name: x & Enclosure.between(*box[name]) for name, x in found.items()}


def sharpened(
    objective: CompiledObjective, box: Ranges, ranges: Ranges, steps: int
) -> dict[str, fmpq]:
    """A guess at the minimiser, by so many steps of Newton's method from the middle of the box."""
    point = {name: (lo + hi) / 2 for name, (lo, hi) in box.items()}
    for name, ends in box.items():
        point[name] = next((end for end in ends if end in ranges[name]), point[name])
    for _ in range(steps):
        for jet in objective({name: Enclosure.of(x) for name, x in point.items()}):
            slopes = {name: x.ball() for name, x in jet.slopes.items()}
            if not (jet.smooth and all(x.is_finite() for x in slopes.values())):
                return point
            moving = {n: x for n, x in slopes.items() if not _is_held(point[n], x, ranges[n])}
            point |= _newton_step(jet, moving, point, box)
    return point


def _is_held(x: fmpq, slope: arb, ends: tuple[fmpq, fmpq]) -> bool:
    return (x == ends[0] and slope >= 0) or (x == ends[1] and slope <= 0)


def _hessian(jet: Jet, names: Sequence[str]) -> arb_mat:
    entries = [jet.bends.get((min(a, b), max(a, b)), ZERO).ball() for a in names for b in names]
    return arb_mat(len(names), len(names), entries)


def _newton_step(
    jet: Jet, slopes: Mapping[str, arb], point: Mapping[str, fmpq], box: Ranges
) -> dict[str, fmpq]:
    """A guess at a better point of the box."""
    gradient = arb_mat(len(slopes), 1, list(slopes.values())).mid()
    step = _hessian(jet, list(slopes)).mid().solve(gradient, nonstop=True, algorithm="approx")
    return {
        name: min(max(near_rational(point[name] - change), box[name][0]), box[name][1])
        for name, change in zip(slopes, step.entries(), strict=True)
    }


def _whitening(hessian: arb_mat) -> arb_mat | None:
    """A guess at W, by Gram and Schmidt's method in the inner product of the Hessian. Any W for
    which WᵀHW is definite is invertible."""
    size, columns = hessian.nrows(), list[arb_mat]()
    for k in range(size):
        checkpoint()
        column = arb_mat(size, 1, [int(j == k) for j in range(size)])
        image = (hessian * column).transpose()
        for other in columns:
            column = (column - other * (image * other)[0, 0]).mid()
        square = (column.transpose() * hessian * column)[0, 0]
        if not square > 0:
            return None
        columns.append((column * (1 / square.sqrt())).mid())
    return arb_mat(size, size, [column[j, 0] for j in range(size) for column in columns])


def _is_definite(matrix: arb_mat) -> bool:
    return all(
        row[k] - sum((x.abs_upper() for j, x in enumerate(row) if j != k), arb(0)) > _MU
        for k, row in enumerate(matrix.tolist())
    )


def _norm(entries: Sequence[arb]) -> arb:
    return sum((x.abs_upper() * x.abs_upper() for x in entries), arb(0)).upper().sqrt().upper()
