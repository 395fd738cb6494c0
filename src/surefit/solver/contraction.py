"""Batches of boxes on their way through the compiled contractor, as arrays by box, side and end."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from surefit.arithmetic.enclosure import Box
from surefit.compiled.arithmetic.doubles import as_span, float_above, float_below
from surefit.compiled.arithmetic.program import Program
from surefit.compiled.bounds.system import Effort, System, system_of
from surefit.compiled.kernels.contractor import NARROW, NO_AIM, STEER, UNCUT, VERDICT, examine
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget
from surefit.search.pools import Pool
from surefit.solver.workspaces import Workspaces, places

_IDLE = Effort._make([0] * len(Effort._fields))  # steering narrows nothing


class Narrowed(NamedTuple):
    """The first so many boxes of a batch: all of them, unless the budget ran out."""

    boxes: Boxes
    points: Matrix  # where each aim's linear program was solved
    verdicts: Any


class Contractor:
    """`system` is the calling thread's. Its sides and targets go out with every piece."""

    def __init__(self, program: Program, outliers: int = 0, with_links: bool = False) -> None:
        self.program, self.system = program, system_of(program, outliers, with_links)
        equip = partial(_system, outliers, with_links)
        self._shops = {job: Workspaces(program, equip, self.system) for job in (NARROW, STEER)}

    def appetite(self, pool: Pool) -> int:
        return self._shops[NARROW].appetite(pool)

    def narrow(
        self, effort: Effort, boxes: Boxes, budget: Budget, aims: Indices | int = NO_AIM
    ) -> Narrowed:
        points = np.zeros((len(boxes), len(self.system.sides)))
        narrowed = self._shared(NARROW, effort, boxes[0], boxes, points, aims, budget)
        budget.boxes += len(narrowed.boxes)
        return narrowed

    def steer(
        self, limits: Matrix, boxes: Boxes, starts: Matrix, aims: Any, budget: Budget
    ) -> Iterator[tuple[int, Vector]]:
        """As `steer`, but all the starts are steered before the first point is given."""
        _, points, verdicts = self._shared(STEER, _IDLE, limits, boxes, starts, aims, budget)
        return ((int(k), points[k]) for k in _found(self.system, points, verdicts))

    def _shared(
        self, job: int, effort: Effort, limits: Matrix, boxes: Boxes, points: Matrix, aims: Any,
        budget: Budget,
    ) -> Narrowed:  # fmt: skip
        whole = Narrowed(np.array(boxes), np.array(points), np.zeros(len(boxes), VERDICT))
        whole.verdicts["aim"] = aims
        settings = np.array(limits), self.system.sides.copy(), self.system.targets.copy()
        is_done = np.zeros(len(boxes) + 1, dtype=bool)
        work = partial(_examined, job, effort, *settings)
        for piece, parts in self._shops[job].share(work, whole, budget):
            is_done[places(piece)] = True
            for array, part in zip(whole, parts, strict=True):
                array[places(piece)] = part
        return Narrowed(*(array[: is_done.argmin()] for array in whole))


def _system(outliers: int, with_links: bool, program: Program) -> System:
    examine.load(Budget())
    return system_of(program, outliers, with_links)


def _examined(
    job: int, effort: Effort, limits: Matrix, sides: Any, targets: Any, system: System,
    boxes: Boxes, points: Matrix, verdicts: Any,
) -> Narrowed:  # fmt: skip
    system.sides[:], system.targets[:], limits, at = sides, targets, np.array(limits), 0
    while at < len(boxes):
        at += examine(job, system, effort, limits, boxes[at:], points[at:], verdicts[at:])
    return Narrowed(boxes, points, verdicts)


def steer(
    system: System, limits: Matrix, boxes: Boxes, starts: Matrix, aims: Any, budget: Budget
) -> Iterator[tuple[int, Vector]]:
    """Points within the limits that seem feasible, each with the place of the start that led to it.
    Its box gives the size of the steps: see `compiled.steering`."""
    points, verdicts = np.array(starts, dtype=float), np.zeros(len(boxes), VERDICT)
    verdicts["aim"], boxes, at = aims, np.ascontiguousarray(boxes), 0
    while at < len(boxes) and not budget.spent():
        first = at
        at += examine(STEER, system, _IDLE, limits, boxes[at:], points[at:], verdicts[at:])
        for k in first + _found(system, points[first:at], verdicts[first:at]):
            yield int(k), points[k]


def _found(system: System, points: Matrix, verdicts: Any) -> Indices:
    is_point = np.isfinite(points[:, : system.m.unknowns]).all(axis=1)
    return np.flatnonzero((verdicts["side"] == UNCUT) & is_point)


def halves(boxes: Boxes, sides: Indices, cuts: Any) -> tuple[Boxes, Boxes]:
    """They cover the boxes wherever the cuts are: one that is outside, or NaN, goes to an end."""
    below, above, each = boxes.copy(), boxes.copy(), np.arange(len(boxes))
    cuts = np.fmin(np.fmax(cuts, boxes[each, sides, 0]), boxes[each, sides, 1])
    below[each, sides, 1] = above[each, sides, 0] = cuts
    return below, above


def mapped(function: Callable[[arb], arb], sides: Boxes) -> Boxes:
    """By a rising function. Arb's balls hold at any precision, so any thread may ask."""
    found = np.tile([-np.inf, np.inf], (*sides.shape[:-1], 1))
    for place in zip(*np.nonzero(abs(sides) < 1e300), strict=True):
        if (y := function(arb(sides[place]))).is_finite():
            found[place] = float_above(y.upper()) if place[-1] else float_below(y.lower())
    return found


def middles(ends: Matrix) -> Vector:
    """An uneven side is cut on the log scale, and a wide one across 0 at 0, where poles are."""
    lo, hi = ends.T
    near, far = abs(ends).min(axis=1), abs(ends).max(axis=1)
    uneven = np.sign(lo + hi) * np.maximum(np.sqrt(near) * np.sqrt(far), far / 8)
    cuts = np.where(far > 4 * near, uneven, lo / 2 + hi / 2)
    return np.where((lo < 0) & (hi > 0), 0.0, cuts)


def hull(boxes: Boxes) -> Matrix:
    return np.stack([boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)], axis=1)


def as_array(box: Box, names: Sequence[str]) -> Matrix:
    return np.array([as_span(box[name]) for name in names]).reshape(-1, 2)


def covering(boxes: Boxes, most: int) -> Boxes:
    """At most so many boxes that cover these: the hulls of the cells of a k-d tree."""
    if len(boxes) <= most:
        return boxes
    centres = np.clip(boxes, -1e300, 1e300).mean(axis=2)
    centres = (centres - centres.min(axis=0)) / (np.ptp(centres, axis=0) + 1e-300)
    groups = [np.arange(len(boxes))]
    while 2 * len(groups) <= most:
        parts = []
        for group in groups:
            inside = centres[group]
            along = inside[:, np.ptp(inside, axis=0).argmax()]
            below = along <= (along.min() + along.max()) / 2
            parts += [part for part in (group[below], group[~below]) if len(part)]
        if len(parts) == len(groups):
            break
        groups = parts
    return np.array([hull(boxes[group]) for group in groups])
