"""The proof that a small box Y has exactly one critical point, which is then its least.

A point x is critical if ∇F(x)ᵀ(y - x) ≥ 0 for every y in Y. The least point of Y is, and so is any
local minimiser over the ranges that lies in Y. Let F be smooth on Y.

1. If ∂F/∂xⱼ keeps its sign on Y, a critical point has xⱼ at the end that the sign points to. Such
   unknowns are pinned there.
2. For x in Y and p in a tiny core, ∇F(x) - ∇F(p) = M·(x - p) with M in an interval matrix. Suppose
   that WᵀMW ⪰ μI with μ > 0 for all of them (Gershgorin's theorem), and write x - p = Wu.
3. For a critical x this gives μ‖u‖² ≤ -gᵀWu, where g is the gradient at p less the components that
   push p against a face. Hence ‖u‖ ≤ ‖Wᵀg‖/μ, and F(x) ≥ F(p) - ‖Wᵀg‖·‖u‖.
4. If that puts x in the core, then with x for p, step 3 leaves no other critical point.

One argument so covers the interior, the faces, and a face at which the gradient is exactly 0.

5. Where a nearly level ridge meets a face, F need not be convex, and no derivative keeps its sign
   across the ridge. But a component λ that pushes p against a face adds λ·|xⱼ - pⱼ| to the left of
   step 3, which is at least λ·(xⱼ - pⱼ)²/width. So step 3 holds with λ/width added to M's diagonal.
   That confines the critical points to a smaller box, where they are still critical.
   Steps 1 to 4 start again on that.

The intervals for M come from the compiled core. F(p), g and the final box are Arb's.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.arithmetic.interval import near_rational
from surefit.compiled.arithmetic.doubles import SAFE, ULP, as_span, float_below
from surefit.compiled.arithmetic.program import span_of
from surefit.compiled.loader.kernel import Matrix, Vector
from surefit.expression.linearisation import Linearisation
from surefit.expression.tape import Tape, evaluate, is_smooth
from surefit.search.budget import checkpoint
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective, Terms

_1_OVER_MU = 16  # μ is proved to be at least the reciprocal of this
_TIE = 2.0**-72  # minimisers whose values agree this far are not told apart
_0 = arb(0)


class Least(NamedTuple):
    box: Box  # holds the one critical point
    value: Enclosure


def value_and_gradient(terms: Terms, point: Mapping[str, fmpq]) -> tuple[arb, dict[str, arb]]:
    """NaN unless every term is proved smooth at the point."""
    at = Linearisation({name: arb(x) for name, x in point.items()}, point)
    total, gradient = _0, dict.fromkeys(point, _0)
    for k, node in enumerate(terms.nodes):
        value, slopes = at.at(node)
        squared = k < len(terms.squares)
        total += value * value if squared else value
        for name, slope in slopes.items():
            gradient[name] += 2 * value * slope if squared else slope
    return total, gradient


def least_point(objective: Objective, bounds: Ranges, goal: Mapping[str, arb]) -> Least | None:
    """Of the box with these bounds, to within the goal; None if it is not proved to be unique."""
    least = _by_convexity(objective, bounds, goal)
    for _ in range(tuning.MOST_DRAWINGS):
        if least or not (smaller := _drawn_to_faces(objective, bounds)):
            break
        least, bounds = _by_convexity(objective, smaller, goal), smaller
    return least


def _drawn_to_faces(objective: Objective, bounds: Ranges) -> Ranges | None:
    """Step 5: a smaller box that holds every critical point."""
    compiled, names = objective.compiled, objective.names
    region = _region(bounds, names)
    face, ends, every = region.copy(), dict[str, fmpq](), list(range(len(names)))
    for j, name in enumerate(names):
        shared = [x for x in bounds[name] if x in objective.ranges[name]]
        if len(shared) == 1:
            ends[name], face[j] = shared[0], span_of(shared[0])[0]
    if not ends:
        return None
    guess = compiled.descend(face.mean(axis=1)[None], face, tuning.ROUGH_STEPS)[1][0]
    if (hessian := approximate_hessian(objective, guess, every)) is None:
        return None
    guess = _polished(objective, guess, face, every, hessian)
    point = {
        name: ends.get(name, min(max(arb(x).fmpq(), bounds[name][0]), bounds[name][1]))
        for name, x in zip(names, guess.tolist(), strict=True)
    }
    gradient, stiffness = value_and_gradient(objective.terms, point)[1], np.zeros(len(names))
    for j, name in enumerate(names):
        (lo, hi), slope = bounds[name], gradient[name]
        if lo < hi and ((point[name] == lo and slope > 0) or (point[name] == hi and slope < 0)):
            stiffness[j] = max(0.0, float_below((abs(slope) / (hi - lo)).lower()))
            gradient[name] = _0
    basis = whitening(hessian + np.diag(stiffness)) if 0 < stiffness.max() < 1e300 else None
    core = np.array([span_of(point[name]) for name in names])
    if basis is None or not _is_convex(objective, region, core, every, basis, stiffness):
        return None
    pull = _pull([gradient[name] for name in names], basis)
    if not pull.is_finite():
        return None
    smaller = {}
    for name, row in zip(names, basis, strict=True):
        (lo, hi), x = bounds[name], point[name]
        reach = (
            _norm(list(map(arb, row[row != 0]))) * _1_OVER_MU * pull
            + abs(arb(x)) * 2.0**-50
            + 1e-300
        )
        smaller[name] = max(lo, x - reach.upper().fmpq()), min(hi, x + reach.upper().fmpq())
    return smaller if smaller != bounds else None


def _by_convexity(objective: Objective, bounds: Ranges, goal: Mapping[str, arb]) -> Least | None:
    """Steps 1 to 4."""
    compiled, names = objective.compiled, objective.names
    region = _region(bounds, names)
    guess = compiled.descend(region.mean(axis=1)[None], region, tuning.ROUGH_STEPS)[1][0]
    if not objective.derivatives.prepare(region, _as_box(guess)):
        return None
    point, free = {}, []
    for j, name in enumerate(names):
        checkpoint()
        at_end = guess[j] in region[j] or any(x in objective.ranges[name] for x in bounds[name])
        lo, hi = objective.derivatives.slope(j) if at_end else (0, 0)
        if lo > 0 or hi < 0:
            point[name] = end = bounds[name][0 if lo > 0 else 1]
            region[j], guess[j] = span_of(end), span_of(end)[0]
        else:
            free.append(j)
    hessian = approximate_hessian(objective, guess, free)
    basis = None if hessian is None else whitening(hessian)
    if (
        hessian is None
        or basis is None
        or not _is_convex(objective, region, _as_box(guess), free, basis)
    ):
        return None
    guess = _polished(objective, guess, region, free, hessian)
    for j in free:
        lo, hi = bounds[names[j]]
        point[names[j]] = min(max(arb(guess[j]).fmpq(), lo), hi)
    newton = _Newton(objective.terms, bounds, [names[j] for j in free], hessian, basis)
    # Narrow enough to tell a point that is clear of the faces.
    found = newton.refine(
        point,
        {
            n: min(goal[n], arb((hi - lo) / 64).mid() if lo < hi else goal[n])
            for n, (lo, hi) in bounds.items()
        },
    )
    if found is None:
        return None
    core = np.clip([as_span(found.box[name]) for name in names], region[:, :1], region[:, 1:])
    if not _is_convex(objective, region, core, free, basis):
        return None
    if objective.extended:  # the minimiser must be a point of the model as it was written
        tape = Tape(objective.terms.nodes)
        values = evaluate(tape, found.box)
        if values is None or not is_smooth(tape, values):
            return None
    return found


def _region(bounds: Ranges, names: Sequence[str]) -> Matrix:
    """The bounds in doubles, rounded outward."""
    return np.array([(span_of(bounds[n][0])[0], span_of(bounds[n][1])[1]) for n in names])


def _as_box(point: Matrix) -> Matrix:
    return np.stack([point, point], axis=1)


def approximate_hessian(objective: Objective, point: Matrix, free: Sequence[int]) -> Matrix | None:
    if not objective.derivatives.prepare(_as_box(point), _as_box(point)):
        return None
    lo, hi = objective.derivatives.second_slopes(free, np.eye(len(free)))
    return lo / 2 + hi / 2 if np.isfinite([lo, hi]).all() and (np.diag(lo) > 0).all() else None


def _polished(
    objective: Objective, point: Matrix, region: Matrix, free: list[int], hessian: Matrix
) -> Matrix:
    """A descent finds only half the digits, since F is flat. A Newton step in doubles finds the
    rest, and spares one in Arb."""
    inner = [i for i, j in enumerate(free) if point[j] not in region[j]]
    moving = [free[i] for i in inner]
    if not inner or not objective.derivatives.prepare(_as_box(point), _as_box(point)):
        return point
    gradient = [objective.derivatives.slope(j).mean() for j in moving]
    size, moved = np.sqrt(np.diag(hessian))[inner], point.copy()
    scaled = hessian[np.ix_(inner, inner)] / size / size[:, None]
    try:
        moved[moving] -= np.linalg.solve(scaled, gradient / size) / size
    except np.linalg.LinAlgError:
        return point
    return np.clip(moved, *region.T) if np.isfinite(moved).all() else point


def whitening(hessian: Matrix) -> Matrix | None:
    """W, a guess that makes WᵀHW nearly I. It is triangular with no 0 on its diagonal, and so is
    invertible."""
    size = np.sqrt(np.diag(hessian))
    try:
        factor = np.linalg.cholesky(hessian / size / size[:, None])
        basis = np.triu(np.linalg.inv(factor.T)) / size[:, None]
    except np.linalg.LinAlgError:
        return None
    return basis if np.isfinite(basis).all() and np.diag(basis).all() else None


def _is_convex(
    objective: Objective, region: Matrix, core: Matrix, free: Sequence[int], basis: Matrix,
    stiffness: Vector | None = None,
) -> bool:  # fmt: skip
    """Step 2, for M plus a diagonal of `stiffness`."""
    if not objective.derivatives.prepare(region, core):
        return False
    lo, hi = objective.derivatives.second_slopes(free, basis)
    if stiffness is not None:
        # A sum of n products errs by at most γ times the sum of their sizes (Higham, §3.1).
        added, size = (w.T @ (stiffness[:, None] * w) for w in (basis, abs(basis)))
        error = (len(free) + 8) * 2 * ULP * (size + abs(lo) + abs(hi)) + 1e-100
        lo, hi = lo + added - error, hi + added + error
    sizes = np.maximum(-lo, hi)
    np.fill_diagonal(sizes, 1 / _1_OVER_MU)
    return bool((np.diag(lo) > sizes.sum(axis=1) * SAFE).all())


def _norm(entries: Sequence[arb]) -> arb:
    return sum((x.abs_upper() ** 2 for x in entries), _0).upper().sqrt().upper()


def _pull(gradient: list[arb], basis: Matrix) -> arb:
    """‖Wᵀg‖."""
    return _norm([sum((gradient[i] * w[i] for i in np.flatnonzero(w)), _0) for w in basis.T])


class _Newton(NamedTuple):
    terms: Terms
    bounds: Ranges
    free: list[str]
    hessian: Matrix
    basis: Matrix

    def refine(self, point: dict[str, fmpq], goal: Mapping[str, arb]) -> Least | None:
        """Move the point until step 3 meets the goal, and return what that step then gives."""
        lengths = [_norm(list(map(arb, row[row != 0]))) * _1_OVER_MU for row in self.basis]
        allowed = min(
            ((goal[n] / x).mid() for n, x in zip(self.free, lengths, strict=True)), default=arb(1)
        )
        last, idle = arb("inf"), 0
        while True:
            value, gradient = value_and_gradient(self.terms, point)
            if not all(map(arb.is_finite, [value, *gradient.values()])):
                return None
            slopes = [
                _0 if self._is_held(n, point[n], gradient[n]) else gradient[n] for n in self.free
            ]
            pull = _pull(slopes, self.basis)
            gap = pull * pull * _1_OVER_MU
            idle, last = idle + (not pull < last / 2), min(pull, last)
            sharp = gap <= value * _TIE or pull < allowed * _TIE
            if idle > tuning.IDLE_NEWTON_STEPS or (pull < allowed and sharp):
                break
            point |= self._step(point, slopes, [slope is not _0 for slope in slopes])
        box = {name: Enclosure.of(x) for name, x in point.items()}
        for name, length in zip(self.free, lengths, strict=True):
            box[name] = box[name].inflated((length * pull).upper()) & Enclosure.between(
                *self.bounds[name]
            )
        return (
            Least(box, Enclosure((value - gap).lower(), value.upper())) if pull < allowed else None
        )

    def _is_held(self, name: str, x: fmpq, slope: arb) -> bool:
        lo, hi = self.bounds[name]
        return (x == lo and slope >= 0) or (x == hi and slope <= 0)

    def _step(
        self, point: Mapping[str, fmpq], slopes: Sequence[arb], moving: list[bool]
    ) -> dict[str, fmpq]:
        """A guess at a better point. An unknown that would leave the box is held at the face."""
        index = [i for i, moves in enumerate(moving) if moves]
        size = np.sqrt(np.diag(self.hessian))[index]
        scaled = [slopes[i].mid() / s for i, s in zip(index, size.tolist(), strict=True)]
        unit = _norm(scaled)  # so that a gradient of 1e-500 does not underflow
        if not unit > 0:
            return {}
        matrix = self.hessian[np.ix_(index, index)] / size / size[:, None]
        step = np.linalg.solve(matrix, [float(x / unit) for x in scaled]) / size
        moved = {}
        for i, change in zip(index, step.tolist(), strict=True):
            name = self.free[i]
            x, (lo, hi) = near_rational(arb(point[name]) - unit * change), self.bounds[name]
            moved[name] = min(max(x, lo), hi)
            if moved[name] == point[name] != x and point[name] in (lo, hi):
                moving[i] = False
                return self._step(point, slopes, moving)
        return moved
