"""The values that a quantity takes on the feasible set.

A quantity f is a function of the set's variables, and perhaps of errors that no record limits. It
gets a variable z of its own, with |z - f| ≤ δ, and the hull of z is tightened like any other side.
That hull holds f, since z = f is feasible; the inner interval is of f itself, at the witnesses. The
constraint is given once more than there are outliers, so that they cannot excuse it.

Each quantity has a search of its own, so one that may be undefined does not limit the others.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import EMPTY, Enclosure, Ranges
from surefit.arithmetic.interval import exact_ends, near_rational
from surefit.expression.graph import Constraint, Node, form, in_order
from surefit.predict.constraints import Constraints
from surefit.search.budget import Budget, Stopped
from surefit.solver import resumption
from surefit.solver.feasible.frame import Frame
from surefit.solver.feasible.region import Point, Region, values_at
from surefit.solver.feasible.resuming import kept
from surefit.solver.feasible.tiling import Tiling
from surefit.solver.feasible.witness import Witness

Reached = list[tuple[Enclosure, Point]]  # feasible points, with the quantity's value at each

_GOAL = 0.9965  # of the outer interval, that the inner one should span
_DELTA = fmpq(1, 10**4)  # of the span of the first witnesses
_MOST_STARTS = 16
_FAR = 1e150
_VALUE = "[forecast]"  # no name can be written so


class ExtentSearch:
    """Over the regions that the value depends on. Any feasible point of the others will do."""

    def __init__(
        self, constraints: Constraints, wholes: Sequence[Tiling], node: Node, hull: Ranges
    ) -> None:
        self.graph, self.node, self.nodes = constraints.graph, node, in_order([node])
        used = set(node.variables)
        self.wholes = [whole for whole in wholes if not used.isdisjoint(whole.region.ranges)]
        self.errors = {n: ends for n, ends in constraints.free_ranges.items() if n in used}
        self.ranges = {n: r for w in self.wholes for n, r in w.region.ranges.items()} | self.errors
        self.hull = {name: hull[name] for name in self.ranges}

    def _valued(self, points: Sequence[Point]) -> Reached:
        values = ((values_at(self.nodes, point)[self.node], point) for point in points)
        found = [(Enclosure.of(x), point) for x, point in values if x is not EMPTY]
        return [(x, point) for x, point in found if x.magnitude() < _FAR]

    def _starts(self) -> list[Point]:
        lists = [whole.witnesses[-_MOST_STARTS:] for whole in self.wholes]
        return [
            {name: x for own in lists for name, x in own[k % len(own)].point.items()}
            | {name: ends[end] for name, ends in self.errors.items()}
            for k in range(max(map(len, lists), default=1) if all(lists) else 0)
            for end in (0, 1)[: 1 + bool(self.errors)]
        ]

    def run(
        self, outer: Enclosure, budget: Budget, most: float = math.inf
    ) -> tuple[Enclosure, Reached]:
        """A narrower outer interval, from about `most` boxes."""
        reached = Reached()
        try:
            with budget.all_or_nothing():
                reached = self._valued(self._starts())
                if not (self.node.variables and outer.lo < outer.hi and outer.magnitude() < _FAR):
                    return outer, reached
                if (span := inner_of(reached)) and span.width() > outer.width() * _GOAL:
                    return outer, reached
                tiling = self._tiling(exact_ends(outer), reached, budget)
        except Stopped:
            return outer, reached
        tiling.tighten(most)
        if tiling.is_empty:
            return EMPTY, []
        outer &= Enclosure.between(*tiling.ranges()[_VALUE])
        return outer, reached + self._valued([witness.point for witness in tiling.witnesses])

    def _tiling(self, ends: tuple[fmpq, fmpq], reached: Reached, budget: Budget) -> Tiling:
        graph, middles = self.graph, [near_rational(x.mid()) for x, _ in reached]
        span = max(middles) - min(middles) if middles else fmpq(0)
        delta = exact.significant((span or (ends[1] - ends[0]) * _DELTA) * _DELTA, 1, up=False)
        # They define the search, so one that is resumed must have those that it had.
        key = resumption.key_of("forecast", resumption.of_nodes([self.node]), self.ranges)
        if saved := budget.store.recall(key):
            delta, ends = fmpq(saved["delta"]), (fmpq(saved["lo"]), fmpq(saved["hi"]))
        budget.store.facts[key] = {"delta": str(delta), "lo": str(ends[0]), "hi": str(ends[1])}
        gap = graph.node(graph.subtract(form(self.node), graph.variable(_VALUE)))
        outliers = max((whole.region.outliers for whole in self.wholes), default=0)
        rows = [row for whole in self.wholes for row in whole.region.constraints]
        outliers = min(outliers, len(rows))
        rows += [Constraint(_VALUE, gap, -delta, delta)] * (outliers + 1)
        side = {_VALUE: (ends[0] - delta, ends[1] + delta)}
        region = Region(rows, self.ranges | side, [_VALUE], outliers)
        points = [point | {_VALUE: z} for (_, point), z in zip(reached, middles, strict=True)]
        known = [Witness(point, region.broken_at(point)) for point in points]
        known = [witness for witness in known if len(witness.broken) <= outliers]

        def fresh() -> Tiling:
            return Tiling(Frame(region, self.hull | side), budget, known=known, goal=_GOAL)

        return kept(region, budget, fresh, _GOAL)


def inner_of(reached: Reached) -> Enclosure | None:
    """Both its ends are reached or passed."""
    if not reached:
        return None
    inner = Enclosure(min(x.hi for x, _ in reached), max(x.lo for x, _ in reached))
    return None if inner.is_empty() else inner
