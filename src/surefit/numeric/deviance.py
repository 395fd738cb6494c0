"""-2·log L at many points at once, in floating point, with the estimated spreads at their best.

Every term is a node of a `Likelihood`, so this knows no kind of noise and no way to predict. The n
squares that share a spread, with the sum S, give n·(log(2π·S/n) + 1). No other term is negative,
so each is a square, which is what a local fit needs.
"""

from __future__ import annotations

import math
from collections.abc import Container, Mapping

import numpy as np

from surefit.arithmetic.context import precision
from surefit.expression.graph import Kind, Node
from surefit.numeric.floats import Array, Formulas, Points, as_float, is_slow
from surefit.predict.derived import derived_nodes
from surefit.predict.likelihood import Likelihood
from surefit.problem.setup import Setup

_STEP = 1e-7  # of a finite difference, as a share of the unknown


class Deviance:
    """A matrix of points has a row for each point, in the order of `names`.

    The `quantities` are the unknowns, and then any `others`, which are nodes of the same graph.
    """

    def __init__(self, likelihood: Likelihood, others: Mapping[str, Node]) -> None:
        self.records, ranges = likelihood.records, likelihood.signs.ranges
        records, self.names = self.records, list(ranges)
        self.lo, self.hi = np.array([list(map(as_float, r)) for r in ranges.values()]).T
        squares = [node for record in records for node in record.squares]
        addends = [node for record in records for node in record.addends]
        normalisers = [record.normaliser for record in records if record.normaliser]
        spreads = [record.spread for record in records for _ in record.squares]
        self._groups = [
            np.flatnonzero([own == name for own in spreads])
            for name in dict.fromkeys(spreads)
            if name is not None
        ]
        self._constant = float(likelihood.constant.mid())
        self._addends = slice(len(squares), len(squares) + len(addends) + len(normalisers))
        self._formulas = Formulas([*squares, *addends, *normalisers, *others.values()])
        self._owners = [k for k, r in enumerate(records) for _ in r.squares]  # each row's record
        self._owners += [k for k, r in enumerate(records) for _ in r.addends]
        self.quantities = [*self.names, *others]
        self.size = len(self._formulas.order)
        self.is_slow = any(
            node.kind is Kind.FUNCTION and node.variables and is_slow(node.function)
            for node in self._formulas.order
        )

    def named(self, points: Array) -> Points:
        return dict(zip(self.names, np.ascontiguousarray(points.T), strict=True))

    def __call__(self, points: Array) -> Array:
        """inf outside the ranges, and where the model is undefined."""
        return self.with_quantities(points)[0]

    @np.errstate(all="ignore")
    def with_quantities(self, points: Array) -> tuple[Array, Array]:
        roots, quantities = self._rows(points)
        terms = roots**2
        for group in self._groups:
            terms[group] = np.log(2 * math.pi * terms[group].mean(axis=0)) + 1
        values = terms.sum(axis=0) + self._constant
        within = ((self.lo <= points) & (points <= self.hi)).all(axis=1)
        return np.where(within & ~np.isnan(values), values, np.inf), quantities

    def residuals(self, points: Array) -> Array:
        """A row for each record: with an estimated spread the difference on its scale, and
        otherwise the signed root of its deviance."""
        roots = self._rows(points)[0][: len(self._owners)]
        sizes = np.zeros((len(self.records), len(points)))
        np.hypot.at(sizes, self._owners, roots)
        firsts = np.unique(self._owners, return_index=True)[1]
        is_zero_count = np.array([[record.is_zero_count] for record in self.records])
        return np.copysign(sizes, np.where(is_zero_count, -1, roots[firsts]))

    def _rows(self, points: Array) -> tuple[Array, Array]:
        rows = self._formulas(self.named(points))
        rows[self._addends] = np.sqrt(np.maximum(rows[self._addends], 0))
        return rows[: self._addends.stop], np.vstack([points.T, rows[self._addends.stop :]])

    @np.errstate(all="ignore")
    def linearised(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """At each point: r and its Jacobian J, such that the deviance changes as |r + J·step|²
        does; and the quantities with their Jacobian."""
        count, n = points.shape
        steps = _STEP * (abs(points) + _STEP * np.minimum(self.hi - self.lo, 1))
        steps = np.where(points + steps > self.hi, -steps, steps)
        trials = points[:, None] + steps[:, None] * np.eye(n + 1, n, -1)
        roots, quantities = (
            rows.reshape(len(rows), count, n + 1).transpose(1, 0, 2)
            for rows in self._rows(trials.reshape(-1, n))
        )
        for group in self._groups:
            roots[:, group] /= np.sqrt((roots[:, group, :1] ** 2).mean(axis=1, keepdims=True))

        def slopes(rows: Array) -> Array:
            found = (rows[:, :, 1:] - rows[:, :, :1]) / steps[:, None]
            return np.where(abs(found) < 1e150, found, 0)

        return roots[:, :, 0], slopes(roots), quantities[:, :, 0], slopes(quantities)


def deviance_of(setup: Setup, scale: str, records: Container[str]) -> Deviance:
    """Of these records, with the derived quantities."""
    with precision():
        likelihood = Likelihood(setup, scale, records)
        return Deviance(likelihood, derived_nodes(setup, likelihood.graph))
