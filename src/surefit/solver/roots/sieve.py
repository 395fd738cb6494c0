"""Branch and prune in the compiled core, for a search that turns out long.

Doubles discard what they can and prove nothing else. What is left, small or past their
resolution, goes back to the search in Arb and its widened Taylor systems.
"""

from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np
from flint import arb

from surefit.arithmetic.enclosure import Box
from surefit.budget import Budget
from surefit.compiled.contractor import UNCUT, examine
from surefit.compiled.doubles import as_enclosure
from surefit.compiled.kernel import Boxes
from surefit.compiled.program import Program, Row
from surefit.compiled.system import Effort, system_of
from surefit.expression.system import System
from surefit.solver.contraction import as_array, covering, halves, narrow
from surefit.solver.roots.curves import point_on_curve
from surefit.structure.parabolas import with_squares

# Tuning: any values give true answers.
EFFORT = Effort(
    passes=20, gain=0.5, with_forms=0, probes=1, slack=0.15, least_bend=0.03, tolerance=0.2,
    shaved=2, slices=2, by_smear=2.0, by_bend=1.0, by_width=0.05, patience=0.4,
)  # fmt: skip
_RESOLUTION = 1e-9  # of a range, or of 1 if that is less
_LARGEST = 1e150
_BATCH = 512
_FIRST_CHECK = 2000  # boxes; then at each quadrupling
_PROBED = 12  # boxes, for a curve
_PATIENCE, _MOSTLY = 100_000, 0.9  # boxes before those that are not smooth are handed back
_BREADTH, _MOST_DONE, _MOST_RETURNED = 2000, 20_000, 256  # batches waiting; boxes; boxes


def sieve(
    system: System, boxes: Sequence[Box], scale: Mapping[str, arb], budget: Budget
) -> list[Box]:
    """Boxes that cover every root in the given ones, which differ only in the unknowns."""
    names = system.unknowns
    start = np.array([as_array(box, names) for box in boxes])
    extent = np.array([float(scale[name]) for name in names])
    if not ((abs(start) < _LARGEST).all() and (extent > 1 / _LARGEST).all()):
        return list(boxes)
    given = {name: boxes[0][name] for name in system.coefficients}
    program = Program(
        [Row(root, target=(0.0, 0.0)) for root in with_squares(system.roots)], names, given
    )
    compiled = system_of(program)
    compiled.sides["scale"], compiled.sides["resolution"] = (
        extent,
        _RESOLUTION * np.minimum(extent, 1),
    )
    examine.load(budget)

    def in_arb(batch: Boxes) -> list[Box]:
        return [
            boxes[0] | dict(zip(names, map(as_enclosure, b), strict=True)) for b in batch.tolist()
        ]

    waiting, done = deque([start]), list[Boxes]()
    count, finished, check = 0, 0, _FIRST_CHECK
    while waiting and finished < _MOST_DONE and not budget.spent():
        batch = _next_batch(waiting)
        narrowed, _, verdicts = narrow(compiled, EFFORT, batch, budget)
        sides, count = verdicts["side"], count + len(narrowed)
        done.append(narrowed[sides == UNCUT])
        finished, cut = finished + len(done[-1]), sides >= 0
        if len(narrowed) < len(batch):
            waiting.appendleft(batch[len(narrowed) :])
        if cut.any():
            waiting.append(np.concatenate(halves(narrowed[cut], sides[cut], verdicts["at"][cut])))
        if count > check and cut.any():
            check *= 4
            if count > _PATIENCE and verdicts["is_rough"][cut].mean() > _MOSTLY:
                break
            rest = np.concatenate(waiting)
            sample = in_arb(rest[:: max(1, len(rest) // _PROBED)])
            if point_on_curve(system, sample, budget) is not None:
                break
    left = np.concatenate([*done, *waiting])
    return in_arb(covering(left, _MOST_RETURNED) if waiting else left)


def _next_batch(waiting: deque[Boxes]) -> Boxes:
    """Breadth first, so that one hard place cannot hide the others, while memory allows."""
    if len(waiting) > _BREADTH:
        return waiting.pop()
    parts = [waiting.popleft()]
    while waiting and sum(map(len, parts)) + len(waiting[0]) <= _BATCH:
        parts.append(waiting.popleft())
    return np.concatenate(parts) if len(parts) > 1 else parts[0]
