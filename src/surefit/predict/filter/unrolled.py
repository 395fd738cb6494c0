"""The filter of a whole problem, unrolled into a graph, with what intervals cannot see for
themselves.

Two parts of the ranges may be left out, and a result then says so: where a record's variance is
next to 0, and where a stationary start is next to a unit root. At both, the likelihood has no one
limit.
"""

from __future__ import annotations

from collections import defaultdict
from functools import partial
from typing import NamedTuple, cast

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.functions import UNLESS_NEGATIVE
from surefit.arithmetic.interval import near_rational
from surefit.errors import InputError, listing
from surefit.expression.graph import Form, Graph, Node
from surefit.predict.filter.kalman import RECORD
from surefit.predict.filter.passes import LEAST_STABILITY, Floors, Passed
from surefit.predict.filter.spreads import Spreads, shares
from surefit.problem.setup import Setup
from surefit.structure.signs import Signs

_VAST = 10**6
_MARGIN = fmpq(1, 32)  # by which a bound that always holds is kept clear of the values


class Guard(NamedTuple):
    """Only the points where node ≥ floor are admitted."""

    node: Node
    floor: fmpq
    column: str  # whose variance it is; or nothing, for the stability of a start


class Guards(Floors[Form]):
    def __init__(self, graph: Graph, signs: Signs, spreads: Spreads[Form]) -> None:
        super().__init__(spreads)
        self.graph, self.signs = graph, signs
        self.imposed: list[Guard] = []
        self._floors: dict[Node, fmpq] = {}

    def rational(self, value: Form) -> fmpq | None:
        return None if value.terms else value.constant

    def _proved_floor(self, value: Form) -> fmpq:
        node = self.graph.node(value)
        if node not in self._floors:
            over = self.signs.over(node)
            floor = near_rational(over.lo) * (1 - _MARGIN) if over.lo > 0 else fmpq(0)
            for decades in (1, 3, 6) if not floor and over.is_bounded() and over.hi > 0 else ():
                guess = exact.power_of_ten(min(0, exact.decade(near_rational(over.hi))) - decades)
                less = self.graph.subtract(value, self.graph.number(2 * guess))
                if not floor and self.signs.never_negative(self.graph.node(less)):
                    floor = guess
            self._floors[node] = exact.significant(floor, 3, up=False)
        return self._floors[node]

    def variance(self, value: Form, at_least: Form | None, column: str) -> Form:
        graph, node = self.graph, self.graph.node(value)
        over = self.signs.over(node)
        # Where the interval is vast, that of the doubles may reach below 0 by rounding.
        if not node.variables or 0 < over.hi < over.lo * _VAST:
            return value
        if at_least is not None and at_least != value:
            low = graph.scale(at_least, 1 - _MARGIN)
            value = graph.sum(
                [low, graph.apply(UNLESS_NEGATIVE, graph.subtract(value, low))], [1, 1]
            )
        if self.signs.over(graph.node(value)).lo > 0:
            return value
        if not (floor := fmpq(0) if at_least is None else self._proved_floor(at_least)):
            floor = self.least_variance(column)
            self.imposed.append(Guard(node, floor, column))
        return self.above(value, floor)

    def share(self, value: Form) -> Form:
        graph, most = self.graph, 1 + 2 * _MARGIN
        if self.signs.over(graph.node(value)).hi < most:
            return value
        return graph.scale(self.above(graph.scale(value, fmpq(-1)), -most), fmpq(-1))

    def stable(self, value: Form) -> Form:
        node = self.graph.node(value)
        if self.signs.over(node).lo > 0:
            return value
        self.imposed.append(Guard(node, LEAST_STABILITY, ""))
        return self.above(value, LEAST_STABILITY)


class Unrolled(Passed[Form]):
    """Make it at a working precision."""

    def __init__(self, setup: Setup) -> None:
        self.graph = graph = Graph()
        self.auxiliary = dict.fromkeys(shares(setup), (fmpq(0), fmpq(1)))
        self.signs = Signs(setup.unknowns | self.auxiliary)
        super().__init__(setup, graph, graph.variable, partial(Guards, graph, self.signs))
        self.guards = cast(Guards, self.hints)
        self._check_starts(setup)

    def _check_starts(self, setup: Setup) -> None:
        """If each record that has no variance but its own noise can be met by a start of its own,
        the density of those grows without bound as that noise vanishes."""
        alone = defaultdict[str, list[Node]](list)
        for _, x in self.innovations:
            alone[x.column] += [self.graph.node(x.error)] if x.is_noise_alone else []
        for column in dict.fromkeys(guard.column for guard in self.guards.imposed):
            starts = [name for error in alone[column] for name in error.variables]
            if (
                0 < len(alone[column]) == len(starts) == len(setup.starts.keys() & starts)
                and (RECORD, column) in self.spreads.variances
                and all(self.signs.over(error).holds_zero() for error in alone[column])
            ):
                raise InputError(
                    f"The likelihood is unbounded: {listing(starts)} can equal its record, whose "
                    f"density then grows without end as the spread of '{column}' goes to 0. Leave "
                    "out that entry of [initial], so that the first record is the start; or give a "
                    "known spread under [noise]."
                )
