"""The stationary law of x ↦ c + F·x + Σ gₖ·εₖ, with no division that could fail where it exists.

Let χ(L) = det(I - F·L) and adj(I - F·L) = Σ Bⱼ·Lʲ (Faddeev and LeVerrier). Then χ(L)·x = Σ Bⱼ·Lʲ·(c
+ g·ε). So the mean is Σ Bⱼ·c/χ(1), and x is a moving sum of the scalar autoregression 1/χ(L). That
is stationary exactly where each partial autocorrelation k has 1 - k² > 0 (Schur and Cohn), and
Levinson's recursion gives its autocovariances from them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Generic

from flint import fmpq

from surefit.expression.syntax import Algebra, V
from surefit.predict.filter.tangents import is_same

Matrix = list[list[V]]


class Stationary(Generic[V]):
    """`stable` is applied to each 1 - k²."""

    def __init__(self, algebra: Algebra[V], step: Matrix[V], stable: Callable[[V], V]) -> None:
        self.algebra, self.size = algebra, len(step)
        self._zero, self._one = algebra.number(fmpq(0)), algebra.number(fmpq(1))
        self._adjugates, self._weights = self._characteristic(step)
        self._autocovariances = self._autoregression(stable)

    def _dot(self, a: Sequence[V], b: Sequence[V]) -> V:
        pairs = [p for p in zip(a, b, strict=True) if not any(is_same(x, self._zero) for x in p)]
        terms = [self._zero, *(self.algebra.multiply(x, y) for x, y in pairs)]
        return self.algebra.sum(terms, [1] * len(terms))

    def _less(self, a: V, b: V) -> V:
        return self.algebra.sum([a, b], [1, -1])

    def _over(self, a: V, b: V) -> V:
        return self.algebra.multiply(a, self.algebra.power(b, self.algebra.number(fmpq(-1))))

    def _characteristic(self, step: Matrix[V]) -> tuple[list[Matrix[V]], list[V]]:
        """The Bⱼ, and the φⱼ of χ(L) = 1 - Σ φⱼ·Lʲ."""
        every = range(self.size)
        adjugate = [[self._one if i == j else self._zero for j in every] for i in every]
        adjugates, weights = [], []
        for k in every:
            adjugates.append(adjugate)
            adjugate = [
                [self._dot(row, own) for own in zip(*adjugate, strict=True)] for row in step
            ]
            share = self.algebra.number(fmpq(1, k + 1))
            weights.append(self._dot([adjugate[i][i] for i in every], [share] * self.size))
            for i in every:
                adjugate[i][i] = self._less(adjugate[i][i], weights[-1])
        return adjugates, weights

    def _autoregression(self, stable: Callable[[V], V]) -> list[V]:
        algebra, orders, variance = self.algebra, [self._weights], self._one
        while weights := orders[0]:
            k, rest = weights[-1], weights[:-1]
            left = stable(self._less(self._one, algebra.multiply(k, k)))
            variance = self._over(variance, left)
            lower = [
                self._over(a, self._less(self._one, k))  # (a + k·a)/(1 - k²)
                if 2 * j + 1 == len(rest)
                else self._over(self._dot([a, k], [self._one, b]), left)
                for j, (a, b) in enumerate(zip(rest, rest[::-1], strict=True))
            ]
            orders.insert(0, lower)
        correlations = [self._one]
        for weights in orders[1:-1]:
            correlations.append(self._dot(weights, correlations[::-1]))
        return [algebra.multiply(variance, x) for x in correlations]

    def _moved(self, vector: Sequence[V]) -> Matrix[V]:
        """Bⱼ·vector, with a row for each variable and a column for each j."""
        return [[self._dot(b[i], vector) for b in self._adjugates] for i in range(self.size)]

    def mean(self, offsets: Sequence[V]) -> list[V]:
        ones = [self._one] * self.size
        gap = self._less(self._one, self._dot(self._weights, ones))
        return [self._over(self._dot(row, ones), gap) for row in self._moved(offsets)]

    def covariance(self, loadings: Sequence[V], variance: V) -> Matrix[V]:
        """What one noise adds."""
        rows, every = self._moved(loadings), range(self.size)
        lagged = [[self._autocovariances[abs(i - j)] for j in every] for i in every]
        images = [[self._dot(own, row) for own in lagged] for row in rows]
        return [[self.algebra.multiply(variance, self._dot(a, b)) for b in images] for a in rows]
