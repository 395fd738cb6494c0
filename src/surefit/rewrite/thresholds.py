"""Unknowns that only switches see: the stretch between two data becomes one whole number.

Let c occur only in gaps k·(c - b), for known b. Those b cut its range into cells, and no term
changes within a cell. So c is replaced by an index j, whose switches are at the halves between
whole numbers, and the square (λ·sin πj)² is added, which is 0 just where j is whole.

Preserved: at each whole j, the value and the domain that the terms have in cell j. At any other j
the new sum is above that of the nearest whole one. So the global minimisers are those of the
cells, and so are the local ones, in cells wider than a point; and a sublevel set takes the same
values in the other unknowns.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import JUMP
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.arithmetic.enclosure import Enclosure, Ranges
from surefit.arithmetic.interval import exact_ends
from surefit.expression.graph import Form, Graph, Kind, Node, in_order, like, opened
from surefit.expression.tape import Tape, evaluate, is_smooth

_HALF, _QUARTER = fmpq(1, 2), fmpq(1, 4)


class Cut(NamedTuple):
    """Between two cells: just after the value b, or just before it."""

    at: Form
    lo: fmpq  # b lies between these
    hi: fmpq
    is_after: bool

    @property
    def key(self) -> Hashable:
        return str(self.at.constant), frozenset((n, str(w)) for n, w in self.at.terms.items())


def index_of(name: str) -> str:
    return f"[cell of {name}]"  # no name can be written so


def is_index(name: str) -> bool:
    return name.startswith("[cell of ")


def share_of(name: str) -> str:
    return f"[share of the cell of {name}]"


def _linear(node: Node, depth: int = 4) -> Form:
    """With the sums inside a sum laid out too."""
    graph, (constant, terms) = Graph(), opened(node)
    parts = [
        graph.scale(
            _linear(n, depth - 1) if depth and n.kind is Kind.SUM else Form(fmpq(0), {n: fmpq(1)}),
            w,
        )
        for n, w in terms.items()
    ]
    return graph.sum([graph.number(constant), *parts], [1] * (len(parts) + 1))


def _cut(gap: Node) -> tuple[str, Cut] | None:
    """If the gap is k·(c - b), where b is proved to have a value."""
    constant, terms = _linear(gap)
    moving = [node for node in terms if node.variables]
    if len(moving) != 1 or moving[0].kind is not Kind.VARIABLE or not (k := terms[moving[0]]):
        return None
    at = Form(-constant / k, {node: -w / k for node, w in terms.items() if not node.variables})
    if not at.terms:
        return moving[0].name, Cut(at, at.constant, at.constant, k > 0)
    tape = Tape([Graph().node(at)])
    values = evaluate(tape, {})
    if values is None or not (is_smooth(tape, values) and values[-1].is_bounded()):
        return None
    return moving[0].name, Cut(at, *exact_ends(values[-1]), k > 0)


class Thresholds:
    """Of the `terms`. The switches of some `quantities` cut the cells too, and those may use a
    threshold in any way. Make it at a working precision."""

    def __init__(
        self, terms: Sequence[Node], ranges: Ranges, quantities: Sequence[Node] = ()
    ) -> None:
        self.ranges, self.cuts = ranges, dict[str, list[Cut]]()
        jumps = [
            node
            for node in in_order([*terms, *quantities])
            if node.kind is Kind.FUNCTION and node.function is JUMP and node.variables
        ]
        self._switches = {node: found for node in jumps if (found := _cut(node.children[0]))}
        seen = in_order(terms, dict.fromkeys(self._switches)) if self._switches else []
        others = {node.name for node in seen if node.kind is Kind.VARIABLE}
        for name in filter(
            ranges.__contains__, dict.fromkeys(n for n, _ in self._switches.values())
        ):
            own = {(c.key, c.is_after): c for n, c in self._switches.values() if n == name}
            cuts = sorted(own.values(), key=lambda cut: (cut.lo, cut.is_after))
            places = [self._place(cut, name) for cut in cuts]
            is_ordered = all(a.hi < b.lo or a.key == b.key for a, b in pairwise(cuts))
            if name not in others and is_ordered and None not in places and 0 in places:
                self.cuts[name] = [c for c, place in zip(cuts, places, strict=True) if not place]

    def _place(self, cut: Cut, name: str) -> int | None:
        """-1 if all the range is above the cut, 1 if it is below, and 0 if it is cut in two."""
        lo, hi = self.ranges[name]
        if cut.lo < cut.hi:
            if cut.hi < lo:
                return -1
            if hi < cut.lo:
                return 1
            return 0 if lo < cut.lo and cut.hi < hi else None
        if cut.is_after:
            return -1 if cut.lo < lo else 1 if cut.lo >= hi else 0
        return -1 if cut.lo <= lo else 1 if cut.lo > hi else 0

    @property
    def new_ranges(self) -> dict[str, tuple[fmpq, fmpq]]:
        return {
            index_of(n) if n in self.cuts else n: (-_QUARTER, len(self.cuts[n]) + _QUARTER)
            if n in self.cuts
            else ends
            for n, ends in self.ranges.items()
        }

    def rewritten(self, roots: Sequence[Node], size: fmpq) -> tuple[list[Node], list[Node]]:
        """The roots, and the squares to add, with λ for their size. Outside a switch, a threshold
        becomes the point that lies a share in [0, 1] of the way through its closed cell."""
        graph, done = Graph(longest_opened=1), dict[Node, Form]()
        one = graph.number(fmpq(1))

        def past(name: str, place: int, sign: int = 1) -> Form:
            gap = graph.subtract(graph.variable(index_of(name)), graph.number(place + _HALF))
            return graph.apply(JUMP, graph.scale(gap, fmpq(sign)))

        def within(name: str) -> Form:
            first, last = map(graph.number, self.ranges[name])
            values = [first, *(cut.at for cut in self.cuts[name]), last]
            steps = [graph.subtract(b, a) for a, b in pairwise(values)]
            lo, hi = (
                graph.sum([values[k], *passed], [1] * (len(passed) + 1))
                for k in (0, 1)
                for passed in [
                    [graph.multiply(past(name, j), steps[j + k]) for j in range(len(steps) - 1)]
                ]
            )
            share = graph.variable(share_of(name))
            parts = [graph.multiply(graph.subtract(one, share), lo), graph.multiply(share, hi)]
            return graph.sum(parts, [1, 1])

        places = {
            (name, cut.key, cut.is_after): j
            for name, cuts in self.cuts.items()
            for j, cut in enumerate(cuts)
        }
        for node, (name, cut) in self._switches.items():
            if (name, cut.key, cut.is_after) in places:
                done[node] = past(
                    name, places[name, cut.key, cut.is_after], 1 if cut.is_after else -1
                )
            elif name in self.cuts:
                done[node] = graph.number(fmpq(int((self._place(cut, name) == -1) == cut.is_after)))
        for node in in_order(roots, done):
            is_threshold = node.kind is Kind.VARIABLE and node.name in self.cuts
            done[node] = (
                within(node.name)
                if is_threshold
                else like(graph, node, [done[c] for c in node.children])
            )
        angles = (graph.multiply(graph.pi(), graph.variable(index_of(name))) for name in self.cuts)
        squares = [graph.scale(graph.apply(FUNCTIONS["sin"], angle), size) for angle in angles]
        return [graph.node(done[root]) for root in roots], list(map(graph.node, squares))

    def _cell(self, name: str, index: int, outer: bool) -> tuple[fmpq, fmpq]:
        cuts, (lo, hi) = self.cuts[name], self.ranges[name]
        index = min(max(index, 0), len(cuts))
        lo = (cuts[index - 1].lo if outer else cuts[index - 1].hi) if index else lo
        return lo, (cuts[index].hi if outer else cuts[index].lo) if index < len(cuts) else hi

    def stretch(self, name: str, indices: Enclosure) -> tuple[fmpq, fmpq]:
        """It holds the cells whose index lies in the interval."""
        first, last = exact_ends(indices)
        low, high = sorted([int(first.ceil()), int(last.floor())])
        return self._cell(name, low, True)[0], self._cell(name, high, True)[1]

    def whole_cells(self, name: str, values: Enclosure) -> Enclosure:
        """It holds each cell that lies within the interval, and is no wider."""
        every = range(len(self.cuts[name]) + 1)
        ends = [self._cell(name, j, False) for j in every]
        kept = [j for j in every if not (values.lo > ends[j][0] or values.hi < ends[j][1])]
        if not kept:
            return values
        return values & Enclosure.between(
            self._cell(name, kept[0], True)[0], self._cell(name, kept[-1], True)[1]
        )

    def point(self, name: str, index: float | fmpq, share: fmpq = _HALF) -> fmpq | None:
        """A value in that cell, for a share strictly between 0 and 1; None if no rational is."""
        lo, hi = self._cell(name, round(float(index)), False)
        return lo + share * (hi - lo) if lo <= hi else None

    def indexed(self, point: Mapping[str, float]) -> dict[str, float]:
        """A guess at the same point in the new unknowns."""
        found = {name: x for name, x in point.items() if name not in self.cuts}
        for name in self.cuts.keys() & point.keys():
            x = point[name]
            passed = (x > float(c.lo) if c.is_after else x >= float(c.lo) for c in self.cuts[name])
            found[index_of(name)] = float(sum(passed))
        return found

    def written(self, point: Mapping[str, float]) -> dict[str, float]:
        """And back, to the middle of each cell."""
        found = dict(point)
        for name in self.cuts:
            whole = Enclosure.of(round(found.pop(index_of(name))))
            found[name] = float(sum(self.stretch(name, whole), fmpq(0)) / 2)
        return found


def size_for(level: float) -> fmpq:
    """λ. Any will do; this one leaves little but whole indices under the level."""
    return fmpq(10) ** (math.ceil(math.log10(level) / 2) + 1) if 1e-200 < level < 1e200 else fmpq(1)
