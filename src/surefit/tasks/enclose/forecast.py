"""Every future that the bounds allow.

A future value f is a function of the set's variables and of the future process errors. It gets a
variable z of its own, with |z - f| ≤ δ, and the hull of z is tightened like any other side. That
hull holds f, since z = f is feasible; the inner interval is of f itself, at the witnesses. The
constraint is given once more than there are outliers, so that they cannot excuse it.

Each value has a search of its own, so one that may be undefined does not limit the others.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import EMPTY, Enclosure, Ranges
from surefit.arithmetic.interval import exact_ends, near_rational
from surefit.errors import listing
from surefit.expression.graph import Constraint, Node, form, in_order
from surefit.frozen import Frozen
from surefit.predict.constraints import Constraints
from surefit.results.extent import Extent
from surefit.results.from_extents import as_extent
from surefit.results.types import EncloseResult, Status
from surefit.search.budget import Budget, Stopped
from surefit.solver import resumption
from surefit.solver.feasible.frame import Frame
from surefit.solver.feasible.region import Point, Region, values_at
from surefit.solver.feasible.resuming import kept
from surefit.solver.feasible.tiling import Tiling
from surefit.solver.feasible.witness import Witness
from surefit.structure.signs import Signs

_GOAL, _COMPLETE = 0.9965, Fraction(995, 1000)  # of the outer interval, that the inner one spans
_DELTA = fmpq(1, 10**4)  # of the span of the first witnesses
_MOST_STARTS = 16
_NEAR_AN_END = fmpq(1, 200)  # of a side of the hull
_FAR = 1e150
_VALUE = "[forecast]"  # no name can be written so


def with_forecasts(
    result: EncloseResult, constraints: Constraints, wholes: Sequence[Tiling], budget: Budget
) -> EncloseResult:
    """Call it at the precision of the search."""
    budget.begin("forecasting")
    hull = {name: ends for whole in wholes for name, ends in whole.ranges().items()}
    signs, found = Signs(hull | constraints.future_ranges), dict[str, Extent]()
    for left, (name, node) in zip(
        range(len(constraints.future), 0, -1), constraints.future.items(), strict=True
    ):
        share = budget.share(1 / math.sqrt(left))
        outer, reached = signs.over(node), list[tuple[Enclosure, Point]]()
        if not outer.is_empty() and not share.spent():
            outer, reached = _Search(constraints, wholes, node, signs.ranges).run(outer, share)
        signs.confine(node, outer)
        if not outer.is_empty():
            known = reached if result.witness is not None else []
            found[name] = _described(outer, known, node, constraints.setup.unknowns, hull)
    absent = [name for name in constraints.future if name not in found]
    note = f"Undefined wherever the data are explained, and so not given: {listing(absent)}."
    return replace(
        result,
        status=result.status if all(x.complete for x in found.values()) else Status.INCOMPLETE,
        intervals=Frozen(found),
        notes=(*result.notes, *[note] * bool(absent)),
    )


class _Search:
    """Over the regions that the value depends on. Any feasible point of the others will do."""

    def __init__(
        self, constraints: Constraints, wholes: Sequence[Tiling], node: Node, hull: Ranges
    ) -> None:
        self.graph, self.node, self.nodes = constraints.graph, node, in_order([node])
        used = set(node.variables)
        self.wholes = [whole for whole in wholes if not used.isdisjoint(whole.region.ranges)]
        self.errors = {n: ends for n, ends in constraints.future_ranges.items() if n in used}
        self.ranges = {n: r for w in self.wholes for n, r in w.region.ranges.items()} | self.errors
        self.hull = {name: hull[name] for name in self.ranges}

    def _valued(self, points: Sequence[Point]) -> list[tuple[Enclosure, Point]]:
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
        self, outer: Enclosure, budget: Budget
    ) -> tuple[Enclosure, list[tuple[Enclosure, Point]]]:
        """A narrower outer interval, and feasible points with their values."""
        reached = list[tuple[Enclosure, Point]]()
        try:
            with budget.all_or_nothing():
                reached = self._valued(self._starts())
                if not (self.node.variables and outer.lo < outer.hi and outer.magnitude() < _FAR):
                    return outer, reached
                tiling = self._tiling(exact_ends(outer), reached, budget)
        except Stopped:
            return outer, reached
        tiling.tighten()
        if tiling.is_empty:
            return EMPTY, []
        outer &= Enclosure.between(*tiling.ranges()[_VALUE])
        return outer, reached + self._valued([witness.point for witness in tiling.witnesses])

    def _tiling(
        self, ends: tuple[fmpq, fmpq], reached: Sequence[tuple[Enclosure, Point]], budget: Budget
    ) -> Tiling:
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


def _described(
    outer: Enclosure, reached: Sequence[tuple[Enclosure, Point]], node: Node, unknowns: Ranges,
    hull: Mapping[str, tuple[fmpq, fmpq]],
) -> Extent:  # fmt: skip
    if not reached:
        return as_extent(outer, None, (), (), False, ())
    low, high = min(reached, key=lambda pair: pair[0].hi), max(reached, key=lambda pair: pair[0].lo)
    edges = [
        word
        for word, (_, point) in (("lower", low), ("upper", high))
        if any(
            end == limit
            and abs(point[name] - end) <= (hull[name][1] - hull[name][0]) * _NEAR_AN_END
            for name in unknowns.keys() & set(node.variables)
            for end, limit in zip(hull[name], unknowns[name], strict=True)
        )
    ]
    inner = Enclosure(low[0].hi, high[0].lo)
    found = as_extent(outer, None if inner.is_empty() else inner, (), edges, False, ())
    is_tight = found.inner is not None and found.inner.width >= _COMPLETE * found.outer.width
    is_flat = outer.is_bounded() and bool(outer.width() <= outer.magnitude() * 1e-11)
    return replace(found, complete=is_tight or is_flat)
