"""Branch and prune in the compiled core, for a search that turns out long.

Doubles discard what they can and prove nothing else. What is left, small or past their
resolution, goes back to the search in Arb and its widened Taylor systems.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from surefit.arithmetic.enclosure import Box
from surefit.compiled.arithmetic.doubles import as_enclosure
from surefit.compiled.arithmetic.program import Program, Row
from surefit.compiled.bounds.system import Effort as Narrowing
from surefit.compiled.kernels.contractor import UNCUT, examine
from surefit.compiled.loader.kernel import Boxes, Vector
from surefit.expression.system import System
from surefit.rewrite.parabolas import with_squares
from surefit.rewrite.products import with_shared_products
from surefit.search.loop import advance
from surefit.solver.contraction import Contractor, as_array, covering, halves
from surefit.solver.roots.effort import Effort
from surefit.solver.roots.guesses.curves import point_on_curve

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
    extent = np.array([float(effort.scale[name]) for name in system.unknowns])
    if not ((abs(start) < _LARGEST).all() and (extent > 1 / _LARGEST).all()):
        return None
    search = _Sieve(system, start, given, effort, proved, extent)
    advance(search)
    if effort.cover and search.waiting and effort.budget.spent():
        effort.cover.report(system.unknowns, search.unsettled, stopped=True)
    left = np.concatenate([*search.done, *search.waiting])
    return covering(left, _MOST_RETURNED) if search.waiting else left


class _Sieve:
    def __init__(
        self,
        system: System,
        start: Boxes,
        given: Box,
        effort: Effort,
        proved: Boxes,
        extent: Vector,
    ) -> None:
        self.system, self.given, self.proved, self.extent = system, given, proved, extent
        self.budget, self.cover = effort.budget, effort.cover
        roots = with_shared_products(with_squares(system.roots))
        rows = [Row(root, target=(0.0, 0.0)) for root in roots]
        known = {name: given[name] for name in system.coefficients}
        self.contractor = Contractor(Program(rows, system.unknowns, known))
        sides = self.contractor.system.sides
        sides["scale"], sides["resolution"] = extent, _RESOLUTION * np.minimum(extent, 1)
        examine.load(self.budget)
        self.waiting, self.done, self.held = deque([start]), [start[:0]], len(start)
        self.count, self.finished, self.check = 0, 0, _FIRST_CHECK

    def figures(self) -> dict[str, int]:
        centres = np.concatenate([self.proved, *self.done]).mean(axis=2) / self.extent
        return {"roots": len(np.unique(np.round(centres / _APART), axis=0))}

    def unsettled(self) -> Boxes:
        return np.concatenate([self.proved, *self.done, *self.waiting])

    def step(self) -> bool:
        waiting, names = self.waiting, self.system.unknowns
        if not waiting or self.finished >= _MOST_DONE:
            return False
        # Breadth first, so that one hard place cannot hide the others, while memory allows.
        is_full = self.held * len(names) > _MOST_SIDES_HELD
        batch = _next_batch(waiting, self.contractor.appetite(self.budget.pool), newest=is_full)
        narrowed, _, verdicts = self.contractor.narrow(EFFORT, batch, self.budget)
        chosen = verdicts["side"]
        uncut, cut = narrowed[chosen == UNCUT], chosen >= 0
        self.done += [uncut] * bool(len(uncut))
        self.count, self.finished = self.count + len(narrowed), self.finished + len(uncut)
        self.held += 2 * int(cut.sum()) - len(narrowed)
        if len(narrowed) < len(batch):
            waiting.appendleft(batch[len(narrowed) :])
        if cut.any():
            waiting.append(np.concatenate(halves(narrowed[cut], chosen[cut], verdicts["at"][cut])))
        if self.cover:
            self.cover.report(names, self.unsettled)
        return not (self.count > self.check and cut.any() and self._is_in_vain(verdicts[cut]))

    def _is_in_vain(self, verdicts: Any) -> bool:
        self.check *= 4
        if self.count > _PATIENCE and verdicts["is_rough"].mean() > _MOSTLY:
            return True
        rest = np.concatenate(self.waiting)
        sample = in_arb(rest[:: max(1, len(rest) // _PROBED)], self.system.unknowns, self.given)
        return point_on_curve(self.system, sample, self.budget) is not None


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
