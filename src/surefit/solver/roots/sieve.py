"""Branch and prune in the compiled core, for a search that turns out long.

Doubles discard what they can and prove nothing else. What is left, small or past their
resolution, goes back to the search in Arb and its widened Taylor systems.
"""

from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from surefit.arithmetic.enclosure import Box
from surefit.compiled.arithmetic.doubles import as_enclosure
from surefit.compiled.arithmetic.program import Program, Row
from surefit.compiled.bounds.system import Effort as Narrowing
from surefit.compiled.kernels.contractor import UNCUT, examine
from surefit.compiled.loader.kernel import Boxes
from surefit.expression.system import System
from surefit.rewrite.parabolas import with_squares
from surefit.solver.contraction import Contractor, as_array, covering, halves
from surefit.solver.roots.guesses.curves import point_on_curve
from surefit.solver.roots.part import Long
from surefit.solver.roots.tuning import Effort

# Tuning: any values give true answers.
EFFORT = Narrowing(
    passes=20, gain=0.5, with_forms=0, probes=1, slack=0.15, least_bend=0.03, tolerance=0.2,
    shaved=2, slices=2, by_smear=2.0, by_bend=1.0, by_width=0.05, patience=0.4,
)  # fmt: skip
_RESOLUTION = 1e-9  # of a range, or of 1 if that is less
_LARGEST = 1e150
_APART = 1e-6  # of the ranges: nearer boxes count as one root in a progress report
_FIRST_CHECK = 2000  # boxes; then at each quadrupling
_PROBED = 12  # boxes, for a curve
_PATIENCE, _MOSTLY = 100_000, 0.9  # boxes before those that are not smooth are handed back
_MOST_SIDES_HELD = 4_000_000
_MOST_DONE, _MOST_RETURNED = 20_000, 256  # boxes


def sieve(system: System, start: Boxes, given: Box, effort: Effort, proved: Boxes) -> Boxes | None:
    """Boxes that cover every root in those of `start`. `given` has the coefficients, and `proved`
    are the boxes that the calling search has set aside. None if doubles cannot hold them."""
    names, budget, cover = system.unknowns, effort.budget, effort.cover
    extent = np.array([float(effort.scale[name]) for name in names])
    if not ((abs(start) < _LARGEST).all() and (extent > 1 / _LARGEST).all()):
        return None
    rows = [Row(root, target=(0.0, 0.0)) for root in with_squares(system.roots)]
    contractor = Contractor(Program(rows, names, {n: given[n] for n in system.coefficients}))
    sides = contractor.system.sides
    sides["scale"], sides["resolution"] = extent, _RESOLUTION * np.minimum(extent, 1)
    examine.load(budget)

    def figures() -> dict[str, int]:
        centres = np.concatenate([proved, *done]).mean(axis=2) / extent
        return {"roots": len(np.unique(np.round(centres / _APART), axis=0))}

    def unsettled() -> Boxes:
        return np.concatenate([proved, *done, *waiting])

    waiting, done, held = deque([start]), [start[:0]], len(start)
    count, finished, check = 0, 0, _FIRST_CHECK
    while waiting and finished < _MOST_DONE and not budget.spent():
        if cover:
            cover.report(names, unsettled)
        budget.measure(figures)
        # Breadth first, so that one hard place cannot hide the others, while memory allows.
        is_full = held * len(names) > _MOST_SIDES_HELD
        batch = _next_batch(waiting, contractor.appetite(budget.pool), newest=is_full)
        narrowed, _, verdicts = contractor.narrow(EFFORT, batch, budget)
        chosen, count = verdicts["side"], count + len(narrowed)
        uncut, cut = narrowed[chosen == UNCUT], chosen >= 0
        done += [uncut] * bool(len(uncut))
        finished, held = finished + len(uncut), held - len(narrowed) + 2 * int(cut.sum())
        if len(narrowed) < len(batch):
            waiting.appendleft(batch[len(narrowed) :])
        if cut.any():
            waiting.append(np.concatenate(halves(narrowed[cut], chosen[cut], verdicts["at"][cut])))
        if count > check and cut.any():
            check *= 4
            if count > _PATIENCE and verdicts["is_rough"][cut].mean() > _MOSTLY:
                break
            rest = np.concatenate(waiting)
            sample = in_arb(rest[:: max(1, len(rest) // _PROBED)], names, given)
            if point_on_curve(system, sample, budget) is not None:
                break
            if budget.is_delegated and not contractor.program.calls_back:
                raise Long
    if cover and waiting and budget.spent():
        cover.report(names, unsettled, stopped=True)
    left = np.concatenate([*done, *waiting])
    return covering(left, _MOST_RETURNED) if waiting else left


def in_arb(boxes: Boxes, names: Sequence[str], given: Box) -> list[Box]:
    return [given | dict(zip(names, map(as_enclosure, b), strict=True)) for b in boxes.tolist()]


def in_doubles(boxes: Iterable[Box], names: Sequence[str]) -> Boxes:
    return np.array([as_array(box, names) for box in boxes]).reshape(-1, len(names), 2)


def _next_batch(waiting: deque[Boxes], size: int, newest: bool) -> Boxes:
    take, put_back = (
        (waiting.pop, waiting.append) if newest else (waiting.popleft, waiting.appendleft)
    )
    parts = []
    while waiting and size:
        part = take()
        parts.append(part[:size])
        if len(part) > size:
            put_back(part[size:])
        size -= len(parts[-1])
    return np.concatenate(parts)
