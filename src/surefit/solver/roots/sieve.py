"""Narrowing for a search that turns out long: the same contractors, on thousands of boxes at once.

Doubles discard what they can and prove nothing else. What is left, small or past their
resolution, goes back to the search in Arb and its widened Taylor systems.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from flint import arb

from surefit.arithmetic.enclosure import Box
from surefit.budget import Budget
from surefit.compiled.batch import Array, Batch, Mask, contraction, finite, quietly
from surefit.compiled.linear_algebra import gauss_seidel, inverse
from surefit.compiled.residuals import Residuals
from surefit.expression.system import System
from surefit.solver.pool import Pool, bisected, covering
from surefit.solver.roots.curves import point_on_curve

_SMALL = 1e-7  # of a side's size
_FIRST_CHECK = 4000  # boxes; then at each quadrupling
_PATIENCE = 250_000  # boxes before those on which a function is not smooth are handed back
_MOST_HELD, _MOST_RETURNED = 4_000_000, 20_000


def sieve(
    system: System, boxes: Sequence[Box], scale: Mapping[str, arb], budget: Budget
) -> list[Box]:
    """Boxes that cover every root in the given ones, which differ only in the unknowns."""
    names = system.unknowns
    given = {name: boxes[0][name] for name in system.coefficients}
    start = Batch.joined([Batch.column([box[name] for name in names]) for box in boxes], 1)
    extent = np.array([[float(scale[name])] for name in names])
    if not ((start.magnitude() < 1e150).all() and (extent > 1e-150).all()):
        return list(boxes)
    residuals = Residuals(system.roots, names, given)

    def as_boxes(batch: Batch) -> list[Box]:
        return [boxes[0] | residuals.box(batch, k) for k in range(batch.lo.shape[1])]

    pool, done = Pool(start, np.zeros(len(boxes))), Pool.empty(len(names))
    count, check, most = 0, _FIRST_CHECK, _MOST_RETURNED
    while len(pool) and len(pool) < _MOST_HELD and len(done) < _MOST_RETURNED:
        with quietly():
            batch = pool.take(residuals.batch)
            count += batch.lo.shape[1]
            budget.boxes += batch.lo.shape[1]
            batch, effect, rough = _step(residuals, batch, extent)
            finished = (effect <= 0).all(axis=0)
            done.add(batch[:, finished], np.zeros(finished.sum()))
            parts, effect = batch[:, ~finished], effect[:, ~finished]
            for _ in range(2 if 4 * (len(pool) + effect.shape[1]) < residuals.batch else 1):
                parts, effect = bisected(parts, effect)
            pool.add(parts, np.full(effect.shape[1], float(count)))
        stop = budget.spent()
        if count > check and len(pool) and not stop:
            check *= 4
            sample = as_boxes(pool.boxes[:, :: max(1, len(pool) // 12)])
            stop = (count > _PATIENCE and rough > 0.9) or point_on_curve(
                system, sample, budget
            ) is not None
        if stop:
            most = 256
            break
    done.add(pool.boxes, pool.floors)
    with quietly():
        return as_boxes(covering(done.boxes, done.floors, most if len(done) <= most else 256)[0])


def _step(residuals: Residuals, boxes: Batch, extent: Array) -> tuple[Batch, Array, float]:
    """The boxes that may hold a root, narrowed; a guess at the use of cutting each side, 0 if there
    is none; and the share of them that are not smooth."""
    boxes, empty = residuals.confined(boxes, np.zeros((residuals.count, 1)))
    boxes = boxes[:, ~empty]
    if empty.all():
        return boxes, boxes.lo, 0.0
    centre = Batch.point(boxes.mid())
    at = residuals.jet(centre, 0)
    over = residuals.jet(boxes, 1, at)
    smooth, n = over.smooth & at.smooth, len(extent)
    jacobian = Batch(over.jacobian.lo.swapaxes(0, 1), over.jacobian.hi.swapaxes(0, 1))
    # The mean value theorem, as it stands and then preconditioned: see `solver.newton`.
    offsets = boxes - centre
    alone = at.residuals + contraction("ijb,jb->ib", jacobian, offsets, n)
    guess = inverse(jacobian.mid())
    matrix = contraction("ikb,kjb->ijb", guess, jacobian, n)
    constant = contraction("ikb,kb->ib", guess, at.residuals, n)
    offsets = gauss_seidel(matrix, constant, offsets, np.ones(offsets.lo.shape, dtype=bool))
    moved = centre + offsets
    narrowed = Batch(np.maximum(boxes.lo, moved.lo), np.minimum(boxes.hi, moved.hi))
    empty = offsets.hollow() | narrowed.hollow() | ~alone.holds_zero().all(axis=0)
    keep = ~(smooth & empty) & ~over.undefined
    narrowed = narrowed.where(smooth, boxes)

    widths = narrowed.width()
    smear = jacobian.magnitude() * widths[None]
    shares = finite(smear / smear.sum(axis=1, keepdims=True)).sum(axis=0)
    relative = widths / extent
    effect = np.where(smooth, shares, 0) + 0.1 * relative / relative.max(axis=0)
    size = np.maximum(np.minimum(narrowed.magnitude(), extent), 1e-3 * extent)
    useless: Mask = widths <= np.maximum(_SMALL * size, 1e-14 * narrowed.magnitude())
    # Rounding blurs the equations by more than these sides move them.
    useless |= smooth & (matrix.magnitude() * widths[None] <= 4 * constant.width()[:, None]).all(
        axis=0
    )
    rough = 1 - float(smooth[keep].mean()) if keep.any() else 0.0
    return narrowed[:, keep], np.where(useless, 0, finite(effect) + 1e-9)[:, keep], rough
