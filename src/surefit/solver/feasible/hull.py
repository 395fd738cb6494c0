"""The hull of a feasible set, by a best-first search for each of its sides.

Paving the whole set converges slowly. A side only needs the branches that could beat the best
witness in its direction, and those shrink round one extreme point.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from flint import arb, fmpq

from surefit.arithmetic.enclosure import INFINITY, Box, Enclosure
from surefit.solver.clusters import hull
from surefit.solver.feasible.region import Branch, Region
from surefit.solver.feasible.witness import Direction, Witness

_GOAL = 0.992  # of the hull that the witnesses should span; the rest of 1% is for rounding
_SLACK = fmpq(2, 1000)  # of their span: how far beyond the best witness a side may be left
_STEPS_WITHOUT_WITNESS = 40


def decide(region: Region, branches: Sequence[Branch], most: int) -> list[Branch]:
    """Search until there is a witness, or for `most` steps. No branch left means it is empty."""
    order, stuck = count(), []
    heap = [(0.0, next(order), branch) for branch in branches]
    known = len(region.witnesses)
    for step in range(most):
        if not heap or len(region.witnesses) > known or region.budget.spent():
            break
        found = region.narrow(heapq.heappop(heap)[2], None, region.shown if step == 0 else None)
        if found is not None:
            parts = (
                [] if region.look_for_witness(found, None) else region.split(found, region.whole)
            )
            stuck += [] if parts else [found.branch]
            for part in parts:
                # Mostly in turn, so that a branch that only looks promising cannot hog the search.
                heapq.heappush(
                    heap,
                    (step / 20 + min(found.violation, 0) - len(part.dropped), next(order), part),
                )
    return stuck + [branch for *_, branch in heap]


@dataclass
class _Side:
    """A lower bound on sign·variable."""

    direction: Direction
    heap: list[tuple[arb, int, Branch]] = field(default_factory=list)
    floor: arb = INFINITY  # a bound for all that has left the heap and may be feasible
    failures: int = 0
    steps: int = 0

    def value(self, box: Box) -> arb:
        name, sign = self.direction
        return (box[name] if sign > 0 else -box[name]).lo

    def push(self, branch: Branch) -> None:
        self.steps += 1
        heapq.heappush(self.heap, (self.value(branch.box), -self.steps, branch))

    def bound(self) -> arb:
        return min(self.floor, self.heap[0][0]) if self.heap else self.floor


class Hull:
    """After `run`, `box` holds every feasible point of the branches; None if there is none."""

    def __init__(self, region: Region, branches: Sequence[Branch]) -> None:
        self.region, self.scale = region, hull(branch.box for branch in branches)
        self.box: Box | None = dict(self.scale)
        self.sides = [_Side((name, sign)) for name in region.shown for sign in (1, -1)]
        for side in self.sides:
            for branch in branches:
                side.push(branch)

    @property
    def witnesses(self) -> list[Witness]:
        """Those of the region that lie in this part of it."""
        return [
            w for w in self.region.witnesses
            if all(Enclosure.of(w.point[n]).touches(self.scale[n]) for n in self.region.shown)
        ]  # fmt: skip

    def run(self, most: int | None = None) -> None:
        budget = self.region.budget
        # With an equality there may be no witness to find, and no way to see that a side is done.
        hopeless = any(c.lo == c.hi and c.node.variables for c in self.region.constraints)
        for step in count():
            witnesses = self.witnesses
            gaps = [(self._gap(side, witnesses), side) for side in self.sides if side.heap]
            gaps = [(gap, side) for gap, side in gaps if gap > 0]
            if self.box is None or not gaps or step == most or budget.spent():
                return
            if hopeless and not witnesses and step >= _STEPS_WITHOUT_WITNESS:
                return
            budget.fraction = 1 - len(gaps) / len(self.sides)
            # The widest gap first, but no side is starved by one that will not close.
            self._advance(
                max(gaps, key=lambda pair: pair[0] / (1 + pair[1].steps) ** 2)[1], witnesses
            )

    def _gap(self, side: _Side, witnesses: list[Witness]) -> float:
        """How far the side is from its witness, as a share of the hull; 0 if near enough."""
        if self.box is None or not witnesses:
            return 1.0
        name, sign = side.direction
        values, width = [sign * w.point[name] for w in witnesses], self.box[name].width()
        if arb(max(values) - min(values)) >= width * _GOAL:
            return 0.0
        gap = float((arb(min(values)) - side.value(self.box)) / width)
        return gap if gap > (1 - _GOAL) / 2 else 0.0

    def _advance(self, side: _Side, witnesses: list[Witness]) -> None:
        assert self.box is not None
        region, (name, sign) = self.region, side.direction
        branch = heapq.heappop(side.heap)[2]
        box = {n: x & self.box[n] for n, x in branch.box.items()}
        if witnesses:
            # Whatever lies beyond this level is accounted for by the floor.
            values = [sign * w.point[name] for w in witnesses]
            level = Enclosure.of(min(values) - (max(values) - min(values)) * _SLACK).lo
            side.floor = min(side.floor, level)
            beyond = Enclosure(-INFINITY, level)
            box[name] = box[name] & (beyond if sign > 0 else -beyond)
        empty = any(x.is_empty() for x in box.values())
        found = None if empty else region.narrow(replace(branch, box=box), side.direction)
        if found is not None:
            # Look for witnesses less and less often while that brings nothing.
            tried = side.failures < 4 or side.steps % 8 < 2
            better = tried and region.look_for_witness(found, side.direction)
            better = better and (
                not witnesses or sign * region.witnesses[-1].point[name] < min(values)
            )
            side.failures = 0 if better else side.failures + 1
            parts = region.split(found, self.box)
            for part in parts:
                side.push(part)
            if not parts:
                side.floor = min(side.floor, side.value(found.branch.box))
        bound = side.bound()
        if not bound < INFINITY:
            self.box = None
            return
        allowed = Enclosure(bound, INFINITY)
        self.box[name] = self.box[name] & (allowed if sign > 0 else -allowed)
        if self.box[name].is_empty():
            self.box = None
