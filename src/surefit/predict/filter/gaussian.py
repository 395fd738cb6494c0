"""A joint normal law of some named variables, and the two things that a filter does to it.

With the slopes f, `add` takes in x = mean + f·(others - their means) + noise. With the slopes h,
the innovation e, its variance v = hᵀPh + R and the gain K = Ph/v, `observe` gives the mean m + K·e
and the covariance P - K·Kᵀ·v (Kalman, 1960). Where h picks one variable, the same is written with ρ
= R/v, which lies in [0, 1], so that its old mean and variance each occur once.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Generic, NamedTuple

from flint import fmpq

from surefit.expression.syntax import Algebra, V

Slopes = Mapping[Hashable, V]


class Hints(Generic[V]):
    """What an algebra of intervals may be told. Each returns a value equal to its argument."""

    def rational(self, value: V) -> fmpq | None:
        return None

    def variance(self, value: V, at_least: V | None, column: str) -> V:
        return value

    def share(self, value: V) -> V:
        """It lies in [0, 1]."""
        return value

    def stable(self, value: V) -> V:
        """A stationary law exists just where each such value is above 0."""
        return value


class Update(NamedTuple, Generic[V]):
    variance: V
    links: Slopes[V]  # P·h


class Gaussian(Generic[V]):
    """A covariance that is absent is 0."""

    def __init__(self, algebra: Algebra[V], hints: Hints[V]) -> None:
        self.algebra, self.hints = algebra, hints
        self.means: dict[Hashable, V] = {}
        self.covariances: dict[Hashable, dict[Hashable, V]] = {}
        self._own: dict[Hashable, V] = {}  # of a variable's variance, what no record has yet seen

    def copy(self) -> Gaussian[V]:
        other = Gaussian(self.algebra, self.hints)
        other.means, other._own = dict(self.means), dict(self._own)
        other.covariances = {key: dict(row) for key, row in self.covariances.items()}
        return other

    def _total(self, terms: Iterable[V | None]) -> V | None:
        given = [term for term in terms if term is not None]
        return self.algebra.sum(given, [1] * len(given)) if given else None

    def _square(self, x: V) -> V:
        return self.algebra.power(x, self.algebra.number(fmpq(2)))

    def links(self, slopes: Slopes[V]) -> dict[Hashable, V]:
        """The covariance of a linear combination with each variable."""
        terms = dict[Hashable, list[V]]()
        for key, slope in slopes.items():
            for other, x in self.covariances[key].items():
                terms.setdefault(other, []).append(self.algebra.multiply(slope, x))
        return {key: self.algebra.sum(own, [1] * len(own)) for key, own in terms.items()}

    def variance(self, slopes: Slopes[V], noise: V | None = None) -> V | None:
        times, keys, terms = self.algebra.multiply, list(slopes), [noise]
        for k, key in enumerate(keys):
            row = self.covariances[key]
            terms += [times(self._square(slopes[key]), row[key])] if key in row else []
            for other in filter(row.__contains__, keys[:k]):
                terms += [times(times(slopes[key], slopes[other]), row[other])] * 2
        return self._total(terms)

    def put(self, a: Hashable, b: Hashable, value: V) -> None:
        self.covariances[a][b] = self.covariances[b][a] = value

    def add(self, key: Hashable, mean: V, slopes: Slopes[V], noise: V | None) -> None:
        links, variance = self.links(slopes), self.variance(slopes, noise)
        self.means[key], self.covariances[key] = mean, {}
        for other, x in (links | {key: variance} if variance is not None else {}).items():
            self.put(key, other, x)
        if noise is not None:
            self._own[key] = noise

    def forget(self, key: Hashable) -> None:
        self._clear(key)
        del self.means[key], self.covariances[key]
        self._own.pop(key, None)

    def _clear(self, key: Hashable) -> None:
        for other in list(self.covariances[key]):
            del self.covariances[other][key]
        self.covariances[key] = {}

    def observe(
        self, error: V, slopes: Slopes[V], noise: V | None, column: str
    ) -> Update[V] | None:
        """None if the innovation has no variance."""
        if (variance := self.variance(slopes, noise)) is None:
            return None
        algebra, times, links = self.algebra, self.algebra.multiply, self.links(slopes)
        key, slope = next(iter(slopes.items())) if len(slopes) == 1 else (None, None)
        # The noise of a variable's own step is independent of all that has been observed.
        own = (
            times(self._square(slope), self._own[key])
            if slope is not None and key in self._own
            else None
        )
        variance = self.hints.variance(variance, self._total([noise, own]), column)
        inverse = algebra.power(variance, algebra.number(fmpq(-1)))
        h = self.hints.rational(slope) if slope is not None and key in links else None
        others = [other for other in links if other != key or not h]
        for k, a in enumerate(others):
            self.means[a] = algebra.sum(
                [self.means[a], times(links[a], times(error, inverse))], [1, 1]
            )
            for b in others[: k + 1]:
                gain = times(times(links[a], links[b]), inverse)
                before = self.covariances[a].get(b, algebra.number(fmpq(0)))
                self.put(a, b, algebra.sum([before, gain], [1, -1]))
        if h:
            self._observe_one(key, h, error, noise, inverse)
        elif key is not None and noise is None:
            self._clear(key)
        for other in links:
            self._own.pop(other, None)
        return Update(variance, links)

    def _observe_one(self, key: Hashable, h: fmpq, error: V, noise: V | None, inverse: V) -> None:
        algebra, times, row = self.algebra, self.algebra.multiply, self.covariances[key]
        over_h = algebra.number(1 / h)
        mean = algebra.sum([self.means[key], times(over_h, error)], [1, 1])
        if noise is None:
            self.means[key] = mean
            self._clear(key)
            return
        rho = self.hints.share(times(noise, inverse))
        self.means[key] = algebra.sum([mean, times(over_h, times(rho, error))], [1, -1])
        for other in [other for other in row if other != key]:
            self.put(key, other, times(rho, row[other]))
        gain = algebra.sum([algebra.number(fmpq(1)), rho], [1, -1])
        row[key] = times(algebra.number(1 / h**2), times(noise, gain))
