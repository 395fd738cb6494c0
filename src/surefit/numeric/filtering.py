"""A filtered problem at one point, in floating point: its predictions, and its states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surefit.arithmetic.exact import as_float
from surefit.numeric.floats import Array, Floats, Formulas, one_point, unknowns_at
from surefit.predict.filter.gaussian import Hints
from surefit.predict.filter.passes import Passed
from surefit.predict.filter.tangents import from_scale
from surefit.predict.filter.unrolled import Guard
from surefit.problem.setup import Setup


def near_guards(guards: Sequence[Guard], point: Mapping[str, Any], factor: float) -> list[Guard]:
    """Those that the point passes by less than this factor."""
    values = Formulas([guard.node for guard in guards])(one_point(point))[:, 0]
    return [g for g, x in zip(guards, values, strict=True) if x < factor * as_float(g.floor)]


class Filtering:
    """The point has the auxiliary unknowns too."""

    @np.errstate(all="ignore")
    def __init__(self, setup: Setup, point: Mapping[str, float]) -> None:
        passed = Passed(setup, Floats(), unknowns_at(point), lambda _: Hints())
        self.setup, self.plan = setup, passed.plan
        self.spreads, self.filters = passed.spreads, passed.filters
        self.innovations = {x.name: x for _, x in passed.innovations}

    def common_variance(self, records: Sequence[str]) -> float:
        """σ², or 1 where the variances have no common scale."""
        found = [self.innovations[name] for name in records]
        is_scaled = self.spreads.have_common_scale and found
        return float(np.mean([x.error**2 / x.variance for x in found])) if is_scaled else 1.0

    @np.errstate(all="ignore")
    def paths(self, laws: Any, variance: float, quantile: float) -> dict[str, Array]:
        """For each state of each series: its medians, lower ends and upper ends."""
        found = {}
        for own in self.filters:
            known = laws(own)
            for name in filter(self.plan.scales.__contains__, self.setup.model.states):
                rows = [known.get((name, k), [np.nan] * 2)[:2] for k in range(own.series.length)]
                mean, share = np.array(rows).reshape(-1, 2).T
                reach = np.sqrt(quantile * variance * np.maximum(share, 0))
                ends = np.array([mean, mean - reach, mean + reach])
                ends = from_scale(own.algebra, self.plan.scales[name])(ends)
                found[own.series.name(name, 0).removesuffix("[0]")] = ends
        return found
