"""A filtered problem at one point, in floating point: its predictions, and its states with bands.

The smoother is Bryson and Frazier's, in Bierman's form, which inverts no covariance. Going back
over the filter's steps, λ and Λ are the slope and the curvature of the later records' log-density
by the filter's means. A value with the covariances c then moves by c·λ, and its variance falls by
cᵀΛc.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from surefit.numeric.floats import Array, Floats, Formulas, as_float, one_point, unknowns_at
from surefit.predict.filter.gaussian import Hints
from surefit.predict.filter.kalman import Added, Filter, Observed
from surefit.predict.filter.passes import innovations, plan_of
from surefit.predict.filter.spreads import Spreads
from surefit.predict.filter.unrolled import Guard
from surefit.predict.unroll import runs
from surefit.problem.setup import Setup

Law = tuple[float, float]  # a mean and a variance, on the filter's scale


def near_guards(guards: Sequence[Guard], point: Mapping[str, Any], factor: float) -> list[Guard]:
    """Those that the point passes by less than this factor."""
    values = Formulas([guard.node for guard in guards])(one_point(point))[:, 0]
    return [g for g, x in zip(guards, values, strict=True) if x < factor * as_float(g.floor)]


class Filtering:
    """The point has the auxiliary unknowns too."""

    @np.errstate(all="ignore")
    def __init__(self, setup: Setup, point: Mapping[str, float]) -> None:
        unknown = unknowns_at(point)
        self.setup, self.plan, algebra = setup, plan_of(setup), Floats()
        self.spreads = Spreads(setup, self.plan, algebra, unknown)
        self.filters = [
            Filter(setup, self.plan, run, self.spreads, Hints())
            for run in runs(setup, algebra, unknown)
        ]
        self.innovations = {x.name: x for own in self.filters for x in innovations(own)}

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
            known = laws(own.history)
            for name in filter(self.plan.scales.__contains__, self.setup.model.states):
                rows = [known.get((name, k), (np.nan, np.nan)) for k in range(own.series.length)]
                mean, share = np.array(rows).reshape(-1, 2).T
                reach = np.sqrt(quantile * variance * np.maximum(share, 0))
                ends = np.array([mean, mean - reach, mean + reach])
                if (scale := self.plan.scales[name]) != "linear":
                    ends = np.exp(ends) if scale == "log" else np.maximum(ends, 0) ** 2
                found[own.series.name(name, 0).removesuffix("[0]")] = ends
        return found


def filtered(history: Sequence[Added[Any] | Observed[Any]]) -> dict[Hashable, Law]:
    """Each value, given the records up to its own row."""
    laws, row = dict[Any, Law](), 0
    for step in history:
        if isinstance(step, Added):
            laws[step.key], row = (step.mean, step.covariances.get(step.key, 0.0)), step.key[1]
            continue
        v, links = step.update
        for key in (key for key in links if key in laws and key[1] == row):  # type: ignore[index]
            mean, variance = laws[key]
            laws[key] = mean + links[key] * step.error / v, variance - links[key] ** 2 / v
    return laws


def smoothed(history: Sequence[Added[Any] | Observed[Any]]) -> dict[Hashable, Law]:
    """Each value, given all the records."""
    keys, slope, curvature, laws = list[Hashable](), np.zeros(0), np.zeros((0, 0)), {}

    def dense(entries: Mapping[Hashable, Any]) -> Array:
        return np.array([entries.get(key, 0.0) for key in keys], dtype=float)

    for step in reversed(history):
        new = [key for key in step.slopes if key not in keys]
        keys += new
        if new:
            slope, curvature = np.pad(slope, (0, len(new))), np.pad(curvature, (0, len(new)))
        if isinstance(step, Observed):
            h, v = dense(step.slopes), step.update.variance
            back = np.eye(len(keys)) - np.outer(h, dense(step.update.links) / v)
            slope = h * step.error / v + back @ slope
            curvature = np.outer(h, h) / v + back @ curvature @ back.T
            continue
        c = dense(step.covariances)
        laws[step.key] = (
            step.mean + c @ slope,
            step.covariances.get(step.key, 0) - c @ curvature @ c,
        )
        if step.key in keys:
            back = np.eye(len(keys))
            back[:, keys.index(step.key)] = dense(step.slopes)
            back = np.delete(back, keys.index(step.key), axis=0)
            slope, curvature = back @ slope, back @ curvature @ back.T
            keys.remove(step.key)
    return laws
