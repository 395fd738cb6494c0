"""The confidence set, as the search for one quantity's interval sees it.

That set is where -2·log L, with the spreads at their best, is within some rise of its least value.
-2·log L rises with each block's terms. So a quantity of some blocks takes the same values when the
others are held at a minimiser, and only its own blocks need be searched.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.elementary import SQRT
from surefit.arithmetic.enclosure import ZERO, Enclosure, Ranges
from surefit.arithmetic.interval import Interval, clipped, ends, exact_ends, near_rational
from surefit.expression.graph import Form, Graph, Node
from surefit.predict.outlooks import DEVIATE
from surefit.solver.minimise.objective import Terms
from surefit.tasks.fit.blocks import Block
from surefit.tasks.fit.parts import Part

# The points behind the inner ends stay this far inside the set, so that they can be checked against
# the likelihood as it is reported, with the other blocks at decimals near their minimisers.
_INSIDE, _INSIDE_PER_UNIT = 1e-8, 1e-12


class View(NamedTuple):
    """The set is where the terms are at most the level."""

    terms: Terms
    ranges: Ranges
    level: Enclosure
    starts: list[dict[str, float]]

    def inside(self, known: Mapping[str, Interval]) -> View:
        """The same set, if these intervals hold its unknowns."""
        own = {n: clipped(known[n], Interval(*x)) for n, x in self.ranges.items() if n in known}
        return self._replace(ranges={**self.ranges, **{n: ends(x) for n, x in own.items()}})

    def with_deviate(self, graph: Graph) -> View:
        """With one more unknown z, and its square. No term is negative, so z² ≤ level."""
        reach = exact.significant(near_rational(self.level.hi.sqrt() * 1.01), 2, up=True)
        return View(
            Terms([*self.terms.squares, graph.node(graph.variable(DEVIATE))], self.terms.addends),
            {**self.ranges, DEVIATE: (-reach, reach)},
            self.level,
            [start | {DEVIATE: 0.0} for start in self.starts],
        )


class Owners(NamedTuple):
    """What some quantities depend on: blocks, and the parts whose spreads they use."""

    blocks: tuple[Block, ...]
    parts: tuple[Part, ...] = ()
    has_deviate: bool = False


class ConfidenceSet:
    def __init__(self, parts: Sequence[Part], quantile: Enclosure) -> None:
        self.parts, self.likelihood = parts, parts[0].likelihood
        self.value = value = sum((part.value() for part in parts), ZERO)
        size = (value + self.likelihood.constant).magnitude() + value.magnitude()
        margin = value.width() + _INSIDE * quantile.lo + _INSIDE_PER_UNIT * size
        least = (quantile.lo - margin).lower() if margin < quantile.lo else arb(0)
        self.rise = Enclosure(least, quantile.hi)
        self.part_of = {block: part for part in parts for block in part.blocks}
        self._weighted = {s.unknown: part for part in parts for s in part.spreads}
        ranges = self.likelihood.signs.ranges
        self.homes = {n: block for block in self.part_of for n in block.whole if n in ranges}
        self.centre = {name: (lo + hi) / 2 for name, (lo, hi) in ranges.items()}
        """Decimals near a maximiser, but for the blocks that are `astray`."""
        self.astray = set[Block]()
        for block in self.part_of:
            points = block.best_points()
            if not points or not block.is_best_point_least():
                self.astray.add(block)
            for name in filter(ranges.__contains__, points[0] if points else ()):
                x = exact.rational(points[0][name], name)
                self.centre[name] = min(max(x, ranges[name][0]), ranges[name][1])

    def spread(self, name: str) -> Form | None:
        """An estimated spread, σ₀/v, as a quantity. None while there is no σ₀."""
        graph = self.likelihood.graph
        part, own = next((p, s) for p in self.parts for s in p.spreads if s.name == name)
        if (weighted := part.weighted(self.rise)) is None:
            return None
        inverse = graph.power(graph.variable(own.unknown), graph.number(fmpq(-1)))
        return graph.scale(inverse, weighted.weights[own.unknown])

    def grouped(self, quantities: Mapping[str, Node]) -> dict[Owners, dict[str, Node]]:
        groups, places = defaultdict[Owners, dict[str, Node]](dict), list(self.part_of)
        for name, node in quantities.items():
            used = {self.homes[n] for n in node.variables if n in self.homes}
            parts = {self._weighted[n] for n in node.variables if n in self._weighted}
            blocks = tuple(filter(used.__contains__, places)) or tuple(places[: not parts])
            own = tuple(filter(parts.__contains__, self.parts))
            groups[Owners(blocks, own, DEVIATE in node.variables)][name] = node
        return groups

    def view(
        self, owners: Owners, quantities: Mapping[str, Node], as_deviance: bool = False
    ) -> View | None:
        """None while there is no bound on the level. The terms of least squares are in the units
        of its column, unless they are wanted `as_deviance`, on the scale of -2·log L."""
        blocks = list(owners.blocks)
        parts = list(dict.fromkeys([*(self.part_of[block] for block in blocks), *owners.parts]))
        weights, start = dict[str, fmpq](), dict[str, float]()
        is_rescaled = as_deviance and (parts or self.parts)[0].is_least_squares
        if len(parts) <= 1 and not owners.parts and not is_rescaled:
            allowance = (parts or self.parts)[0].allowance(self.rise)
            level = sum((block.minimum() for block in blocks), allowance)
            pieces = [block.terms for block in blocks]
        else:
            weighted = [found for part in parts if (found := part.weighted(self.rise))]
            if len(weighted) < len(parts):
                return None
            pairs = zip(parts, weighted, strict=True)
            level = sum((part.value() - w.offset for part, w in pairs), self.rise)
            blocks, pieces = [b for part in parts for b in part.blocks], [w.terms for w in weighted]
            weights = {name: least for w in weighted for name, least in w.weights.items()}
            spreads = {s.unknown: p.spread_intervals()[s.name] for p in parts for s in p.spreads}
            start = {name: float((weights[name] / x.hi).mid()) for name, x in spreads.items()}
        points, ranges = [block.best_points() for block in blocks], self.likelihood.signs.ranges
        if not level.is_bounded() or not all(points):
            return None
        used = {name for node in quantities.values() for name in node.variables}
        free = {n: x for n, x in ranges.items() if n in used and n not in self.homes}
        start |= {name: float(self.centre[name]) for name in free}
        starts = [
            start | {name: x for own in points for name, x in own[k % len(own)].items()}
            for k in range(max(map(len, points), default=1))
        ]
        terms = Terms(
            [n for t in pieces for n in t.squares], [n for t in pieces for n in t.addends]
        )
        searched = {name: x for block in blocks for name, x in block.whole.items()}
        searched |= dict.fromkeys(weights, (fmpq(0), fmpq(1))) | free
        for part in parts if weights else ():
            if part.is_least_squares and part not in owners.parts:
                name = part.spreads[0].unknown
                searched[name] = self._best_weights(part, weights[name])
        return View(terms, searched, level, starts)

    def _best_weights(self, part: Part, least: fmpq) -> tuple[fmpq, fmpq]:
        """A weight that no quantity reads may be left at its best, σ₀·√(n/S), and the sum of
        squares S is between its least value and that plus the allowance."""
        squares = part.minimum() | (part.minimum() + part.allowance(self.rise))
        best = SQRT.enclose(Enclosure.of(len(part.records) * least**2) * squares.reciprocal())
        lo, hi = exact_ends(best & Enclosure(arb(0), arb(1)))
        return exact.round_down(lo * fmpq(99, 100), -4), min(
            exact.round_up(hi * fmpq(101, 100), -4), fmpq(1)
        )
