"""Removing from a batch of boxes the points that cannot be global minimisers of S = Σ r².

`ceiling` is a proved upper bound on the minimum. Every test is a positive comparison of
outward-rounded bounds, so an overflow or an undefined value only ever keeps a box.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from surefit.compiled.batch import Array, Batch, Mask, contraction, down, finite, up
from surefit.compiled.linear_algebra import cofactors, gauss_seidel, inverse
from surefit.compiled.residuals import Jet
from surefit.solver.minimise.descent import bounded_step
from surefit.solver.minimise.objective import Objective


@dataclass
class Pruned:
    boxes: Batch
    floor: Array  # a lower bound on S at any global minimiser in each box
    effect: Array  # a guess at how much each side's width costs
    promising: Array  # for each box, a point to try
    promise: Array  # and a guess at S there


def prune(objective: Objective, boxes: Batch, ceiling: float) -> Pruned:
    squares = (jet := objective.jet(boxes, 0)).residuals.power(2)
    floor = squares.total().lo
    keep = ~jet.undefined & ~(floor > ceiling)
    boxes, floor, squares = boxes[:, keep], floor[keep], squares[:, keep]
    if len(floor) and ceiling < np.inf:
        # Each square is at most the ceiling less the least that the others can be.
        reach = up(np.sqrt(np.maximum(up(up(ceiling - floor) + squares.lo), 0)))
        boxes, empty = objective.confined(boxes, reach)
        boxes, floor = boxes[:, ~empty], floor[~empty]
    if not len(floor):
        return Pruned(boxes, floor, boxes.lo, boxes.lo, floor)
    return _by_derivatives(objective, boxes, floor, ceiling)


def _by_derivatives(objective: Objective, boxes: Batch, floor: Array, ceiling: float) -> Pruned:
    centre = Batch.point(boxes.mid())
    at = objective.jet(centre, 1)
    over = objective.jet(boxes, 2, at)
    smooth = over.smooth & at.smooth  # Taylor's theorem needs it; other boxes are left as they are
    whole, rows = boxes - centre, objective.count
    slopes, values = finite(at.jacobian.mid()), finite(at.residuals.mid())
    normal = np.einsum("imb,jmb->ijb", slopes, slopes)
    step = bounded_step(normal, np.einsum("imb,mb->ib", slopes, values), whole.lo, whole.hi)
    dual = finite(values + np.einsum("imb,ib->mb", slopes, step))

    bound, offsets = _dual_bound(over, at, dual, whole, ceiling)
    radius = up(np.sqrt(np.maximum(up(ceiling - bound), 0)))
    offsets = _near_dual(
        over, at, dual, finite(np.einsum("ijb,jmb->imb", inverse(normal), slopes)), radius, offsets
    )

    hessian = contraction("imb,jmb->ijb", over.jacobian, over.jacobian, rows) + _curvature(
        over, over.residuals
    )
    at_centre = contraction("imb,mb->ib", at.jacobian, at.residuals, rows)
    gradient = (over.jacobian * over.residuals[None]).total(1)
    mean_value = at_centre + (hessian * whole[None]).total(1)
    gradient = Batch(np.maximum(gradient.lo, mean_value.lo), np.minimum(gradient.hi, mean_value.hi))
    inner = objective.inner
    offsets = _stationary(hessian, at, (boxes.lo > inner.lo) & (boxes.hi < inner.hi), offsets)
    empty = (offsets.lo > offsets.hi).any(axis=0)

    moved = centre + offsets
    # Where S rises along a side, a minimiser can only be at the lower end of that side's range.
    lo = np.maximum(np.maximum(boxes.lo, moved.lo), np.where(gradient.hi < 0, inner.hi, -np.inf))
    hi = np.minimum(np.minimum(boxes.hi, moved.hi), np.where(gradient.lo > 0, inner.lo, np.inf))
    empty |= (lo > hi).any(axis=0)
    floor = np.maximum(np.maximum(floor, over.squares().lo), np.where(smooth, bound, 0))
    keep = ~(smooth & empty) & ~over.undefined & ~(floor > ceiling)
    narrowed = Batch(lo, hi).where(smooth, boxes)
    spread = np.sqrt(np.einsum("imb,imb->ib", *[over.jacobian.magnitude()] * 2)) * narrowed.width()
    effect = np.where(smooth & np.isfinite(spread).all(axis=0), spread, np.nan)
    promise = np.where(at.smooth, (values**2).sum(axis=0), np.inf)
    return Pruned(
        narrowed[:, keep], floor[keep], effect[:, keep], centre.lo[:, keep], promise[keep]
    )


def _curvature(over: Jet, weights: Batch | Array) -> Batch:
    """Σ weight·(Hessian of the residual), by row, column and box."""
    n, rows, size = over.jacobian.lo.shape
    lo, hi = np.zeros((n, n, size)), np.zeros((n, n, size))
    for (i, j), second in over.second.items():
        entry = contraction("mb,mb->b", weights, second, rows)
        lo[i, j] = lo[j, i] = entry.lo
        hi[i, j] = hi[j, i] = entry.hi
    return Batch(lo, hi)


def _dual_bound(
    over: Jet, at: Jet, v: Array, offsets: Batch, ceiling: float
) -> tuple[Array, Batch]:
    """For any v, S = 2·vᵀr - ‖v‖² + ‖r - v‖². Returns a lower bound on 2·vᵀr - ‖v‖², and the
    offsets from the centre at which that can be under the ceiling.

    With v the residuals of the best linear fit in the box, the first-order terms cancel however
    long and narrow the valley is. vᵀr is enclosed by the mean value theorem and by Taylor's.
    """
    n, rows, _ = over.jacobian.lo.shape
    half_norm = Batch.point(v).power(2).total() * Batch.point(np.array(0.5))
    base = contraction("mb,mb->b", v, at.residuals, rows) - half_norm
    mean_value = base + (contraction("mb,imb->ib", v, over.jacobian, rows) * offsets).total()
    products = offsets[:, None] * offsets[None]
    products = offsets.power(2)[None].where(np.eye(n, dtype=bool)[:, :, None], products)
    base = base + (_curvature(over, v) * products).total().total() * Batch.point(np.array(0.5))
    slope = contraction("mb,imb->ib", v, at.jacobian, rows)
    terms = slope * offsets
    taylor = (base + terms.total()).lo
    room = up(up(ceiling / 2 - taylor) + terms.lo)
    narrowed = cofactors(offsets, Batch(np.full_like(room, -np.inf), np.fmin(room, np.inf)), slope)
    return down(2 * np.maximum(taylor, mean_value.lo)), narrowed


def _near_dual(
    over: Jet, at: Jet, v: Array, projector: Array, radius: Array, offsets: Batch
) -> Batch:
    """‖r - v‖ ≤ radius, so any row c has |c·(r - v)| ≤ ‖c‖·radius (Cauchy-Schwarz)."""
    rows = len(v)
    reach = up(up(np.sqrt(Batch.point(projector).power(2).total(1).hi)) * radius)
    shift = contraction("imb,mb->ib", projector, at.residuals - Batch.point(v), rows)
    matrix = contraction("imb,jmb->ijb", projector, over.jacobian, rows)
    return gauss_seidel(
        matrix, shift + Batch(-reach, reach), offsets, np.ones(reach.shape, dtype=bool)
    )


def _stationary(hessian: Batch, at: Jet, interior: Mask, offsets: Batch) -> Batch:
    """Interval Newton on the partial derivatives by the unknowns that are clear of their ranges'
    ends: at a minimiser those are 0."""
    n, rows, _ = at.jacobian.lo.shape
    both = interior[:, None] & interior[None, :]
    guess = np.where(both, inverse(np.where(both, hessian.mid(), 0)), 0)
    # (C·Jᵀ)·r, not C·(Jᵀ·r), in which the residuals' rounding would meet the squared condition.
    projector = contraction("ikb,kmb->imb", guess, at.jacobian, n)
    constant = contraction("imb,mb->ib", projector, at.residuals, rows)
    return gauss_seidel(contraction("ikb,kjb->ijb", guess, hessian, n), constant, offsets, interior)
