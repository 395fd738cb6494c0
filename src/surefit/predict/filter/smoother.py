"""The laws of the true values, from the steps that a filter took, in any algebra.

The smoother is Bryson and Frazier's, in Bierman's form, which inverts no covariance. Going back
over the filter's steps, λ and Λ are the slope and the curvature of the later records' log-density
by the filter's means. A value with the covariances c then moves by c·λ, and its variance falls by
cᵀΛc.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Generic

from flint import fmpq

from surefit.expression.syntax import Algebra, V
from surefit.predict.filter.gaussian import Slopes
from surefit.predict.filter.kalman import Added, Filter, Normal, Observed
from surefit.predict.filter.tangents import from_scale
from surefit.predict.run import Place
from surefit.search.budget import checkpoint


def filtered(own: Filter[V]) -> dict[Place, Normal[V]]:
    """Each carried value, given the records up to its own row."""
    algebra, zero = own.algebra, own.algebra.number(fmpq(0))
    laws = dict[Place, Normal[V]]()
    for step in own.history:
        if isinstance(step, Added):
            laws[step.key] = _law(own, step, step.mean, step.covariances.get(step.key, zero))
            continue
        variance, links = step.update
        for key in filter(links.__contains__, ((name, step.row) for name in own.plan.order)):
            gain = algebra.multiply(links[key], algebra.power(variance, algebra.number(fmpq(-1))))
            laws[key] = laws[key]._replace(
                mean=algebra.sum([laws[key].mean, algebra.multiply(gain, step.error)], [1, 1]),
                variance=algebra.sum(
                    [laws[key].variance, algebra.multiply(gain, links[key])], [1, -1]
                ),
            )
    return laws


def smoothed(own: Filter[V]) -> dict[Place, Normal[V]]:
    """Each carried value, given all the records."""
    algebra, later, laws = own.algebra, _LaterRecords(own.algebra), {}
    for step in reversed(own.history):
        checkpoint()
        if isinstance(step, Observed):
            later.take_in(step)
            continue
        c = step.covariances
        mean = algebra.sum([step.mean, later.dot(c, later.slope)], [1, 1])
        fall = later.dot(c, later.curved(c))
        variance = algebra.sum([c.get(step.key, later.zero), fall], [1, -1])
        laws[step.key] = _law(own, step, mean, variance)
        later.substitute(step)
    return laws


def _law(own: Filter[V], step: Added[V], mean: V, variance: V) -> Normal[V]:
    return Normal(mean, variance, from_scale(own.algebra, own.plan.scales[step.key[0]]))


class _LaterRecords(Generic[V]):
    """λ and Λ. An entry that is absent is 0."""

    def __init__(self, algebra: Algebra[V]) -> None:
        self.algebra, self.zero = algebra, algebra.number(fmpq(0))
        self.slope: dict[Hashable, V] = {}
        self.curvature: dict[Hashable, dict[Hashable, V]] = {}

    def _total(self, terms: Iterable[V]) -> V:
        given = [self.zero, *terms]
        return self.algebra.sum(given, [1] * len(given))

    def dot(self, a: Slopes[V], b: Slopes[V]) -> V:
        return self._total(self.algebra.multiply(x, b[key]) for key, x in a.items() if key in b)

    def curved(self, vector: Slopes[V]) -> dict[Hashable, V]:
        return {key: self.dot(row, vector) for key, row in self.curvature.items()}

    def take_in(self, step: Observed[V]) -> None:
        """With the gain K: λ + h·(e/v - K·λ), and (I - h·Kᵀ)·Λ·(I - K·hᵀ) + h·hᵀ/v."""
        algebra, times = self.algebra, self.algebra.multiply
        inverse = algebra.power(step.update.variance, algebra.number(fmpq(-1)))
        back = {key: algebra.sum([times(x, inverse)], [-1]) for key, x in step.update.links.items()}
        cross = self.curved(back)
        slope = self._total([times(step.error, inverse), self.dot(back, self.slope)])
        self._add(step.slopes, slope, cross, self._total([inverse, self.dot(back, cross)]))

    def substitute(self, step: Added[V]) -> None:
        """The chain rule, from a value to those that it was predicted from."""
        if step.key in self.slope:
            cross = self.curvature.pop(step.key)
            for row in self.curvature.values():
                row.pop(step.key, None)
            own = cross.pop(step.key)
            self._add(step.slopes, self.slope.pop(step.key), cross, own)

    def _add(self, h: Slopes[V], slope: V, cross: Slopes[V], own: V) -> None:
        """To λ, h·slope. To Λ, h·crossᵀ + cross·hᵀ + h·hᵀ·own."""
        times = self.algebra.multiply

        def add(a: Hashable, b: Hashable, x: V) -> None:
            row = self.curvature.setdefault(a, {})
            row[b] = self._total([row.get(b, self.zero), x])

        for a, x in h.items():
            self.slope[a] = self._total([self.slope.get(a, self.zero), times(x, slope)])
            for b, y in h.items():
                add(a, b, times(times(x, y), own))
            for b, y in cross.items():
                add(a, b, times(x, y))
                add(b, a, times(x, y))
