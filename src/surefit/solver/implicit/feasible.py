"""A feasible set, as the sublevel set on which no constraint is broken by anything."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.corners import RAMP
from surefit.arithmetic.enclosure import ZERO, Ranges
from surefit.expression.graph import Graph, form
from surefit.numeric.floats import Array
from surefit.search.budget import Budget
from surefit.solver.feasible.region import Region
from surefit.solver.implicit.sublevel import Sublevel
from surefit.solver.minimise.objective import NOTHING, Terms

_SHARES = 1, 1 - 1e-9, 0.999, 0.9  # of the way from the centre to a point


class Feasible(Sublevel):
    """`hull` holds it. With outliers, any constraint may be broken, so that is all that is used."""

    def __init__(
        self, region: Region, hull: Ranges, start: Mapping[str, float], parameters: Sequence[str],
        budget: Budget,
    ) -> None:  # fmt: skip
        graph, squares, self.region = Graph(), [NOTHING], region
        for _, node, lo, hi in () if region.outliers else region.constraints:
            for end, sign in (lo, -1), (hi, 1):
                excess = graph.sum([form(node), graph.number(end)], [sign, -sign])
                squares.append(
                    graph.node(graph.apply(RAMP, graph.scale(excess, 1 / (hi - lo or fmpq(1)))))
                )
        super().__init__(Terms(squares), hull, ZERO, start, parameters, budget)

    def pulled_in(self, points: Array) -> Array:
        tries = ([self.centre + s * (point - self.centre) for s in _SHARES] for point in points)
        found = [
            x for own in tries if (x := next(filter(self._is_feasible, own), None)) is not None
        ]
        return np.reshape(found, (len(found), len(self.names)))

    def _is_feasible(self, point: Array) -> bool:
        exact = {name: arb(x).fmpq() for name, x in zip(self.names, point.tolist(), strict=True)}
        is_within = all(lo <= exact[name] <= hi for name, (lo, hi) in self.region.ranges.items())
        return is_within and len(self.region.broken_at(exact)) <= self.region.outliers
