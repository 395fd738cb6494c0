"""-2·log L in floating point, with the spreads at their best, and its profiles.

Up to a constant it is Σ nⱼ·log Sⱼ + S₀, where Sⱼ is the sum of the nⱼ squares that share an
estimated spread, and S₀ that of all other terms. None of those is negative, so each is a square.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from surefit.arithmetic.context import precision
from surefit.expression.graph import Kind
from surefit.predict.derived import derived_nodes
from surefit.predict.guesses.floats import Array, Formulas, Points, as_float, is_slow
from surefit.predict.likelihood import Likelihood
from surefit.problem.setup import Setup
from surefit.results.types import FitResult

_STEP = 1e-7  # of a finite difference, as a share of the unknown
_DAMPINGS = np.array([1e-9, 1e-5, 1e-3, 3e-2, 1.0, 100.0])  # all are tried at each step
_MOST_STEPS, _SETTLED = 30, 1e-3
_NEAR = 0.02  # of the largest residual: too little to see


class Deviance:
    """A matrix of points has a row for each point, in the order of `names`."""

    def __init__(self, setup: Setup, result: FitResult) -> None:
        with precision():
            likelihood = Likelihood(setup, result.scale, set(result.equations))
            derived = derived_nodes(setup, likelihood.graph)
        records, self.names = likelihood.records, list(setup.unknowns)
        self.lo, self.hi = np.array([list(map(as_float, r)) for r in setup.unknowns.values()]).T
        squares = [node for record in records for node in record.squares]
        addends = [node for record in records for node in record.nodes[len(record.squares) :]]
        spreads = [record.spread for record in records for _ in record.squares]
        self._groups = [
            np.flatnonzero([own == name for own in spreads])
            for name in dict.fromkeys(spreads)
            if name is not None
        ]
        self._addends = slice(len(squares), len(squares) + len(addends))
        self._formulas = Formulas([*squares, *addends, *derived.values()])
        self._records, self._largest = [r.name for r in records], max(r.size for r in records)
        # Each row's record. A normaliser is no part of a residual, and goes after the last.
        self._owners = [k for k, r in enumerate(records) for _ in r.squares] + [
            j for k, r in enumerate(records)
            for j in [k] * len(r.addends) + [len(records)] * bool(r.normaliser)
        ]  # fmt: skip
        self.quantities = [*self.names, *derived]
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

    def with_quantities(self, points: Array) -> tuple[Array, Array]:
        roots, quantities = self._rows(points)
        squares = roots**2
        for group in self._groups:
            total = squares[group].sum(axis=0)
            squares[group] = np.log(total)
        values = squares.sum(axis=0)
        within = ((self.lo <= points) & (points <= self.hi)).all(axis=1)
        return np.where(within & ~np.isnan(values), values, np.inf), quantities

    def reproduces(self, point: Array, residuals: Mapping[str, float]) -> bool:
        """Whether the records have these residuals there, nearly. One point is given."""
        values = self._rows(point)[0][:, 0] ** 2
        sizes = np.sqrt(np.bincount(self._owners, values, len(self._records) + 1)[:-1])
        wanted = abs(np.array([residuals[name] for name in self._records]))
        return bool(abs(sizes - wanted).max() <= _NEAR * wanted.max() + 1e-7 * self._largest)

    def _rows(self, points: Array) -> tuple[Array, Array]:
        rows = self._formulas(self.named(points))
        rows[self._addends] = np.sqrt(np.maximum(rows[self._addends], 0))
        return rows[: self._addends.stop], np.vstack([points.T, rows[self._addends.stop :]])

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

    def profiled(self, which: Array, targets: Array, slack: Array, known: Array) -> Array:
        """For each target, a point of the profile of quantity `which`, within about `slack` of it.

        A minimiser of deviance + ((quantity - target)/slack)² has the least deviance among the
        points with its own value of the quantity. Each fit starts from the first point known; and
        again from the best of all that are known by then, which may be in another valley.
        """
        found = self.descended(np.repeat(known[:1], len(targets), axis=0), which, targets, slack)
        for _ in range(2):
            known = np.vstack([known, found])
            values, quantities = self.with_quantities(known)
            misses = (quantities[which.astype(int)] - targets[:, None]) / slack[:, None]
            starts = known[np.nan_to_num(values + misses**2, nan=np.inf).argmin(axis=1)]
            found = self.descended(starts, which, targets, slack)
        return found

    def descended(self, points: Array, which: Array, targets: Array, slack: Array) -> Array:
        """Levenberg and Marquardt's method. An unknown that presses on its range stays there."""
        points, n, rows = points.copy(), points.shape[1], which.astype(int)

        def penalised(trials: Array, own: Any) -> Array:
            values, quantities = self.with_quantities(trials)
            misses = (quantities[rows[own], np.arange(len(own))] - targets[own]) / slack[own]
            return np.nan_to_num(values + misses**2, nan=np.inf, posinf=np.inf)

        moving = np.arange(len(points))
        values = penalised(points, moving)
        for _ in range(_MOST_STEPS):
            at, each = points[moving], np.arange(len(moving))
            roots, jacobian, quantities, gradients = self.linearised(at)
            own = each, rows[moving]
            miss = (quantities[own] - targets[moving]) / slack[moving]
            roots = np.nan_to_num(np.column_stack([roots, miss]))
            full = np.hstack([jacobian, (gradients[own] / slack[moving, None])[:, None]])
            slope = np.einsum("pi,pij->pj", roots, full)
            free = ~(((at <= self.lo) & (slope > 0)) | ((at >= self.hi) & (slope < 0)))
            sizes = np.linalg.norm(jacobian, axis=1) + 1 / (self.hi - self.lo)
            full = full * (free / sizes)[:, None]
            normal = (full.transpose(0, 2, 1) @ full)[:, None]
            inverse = np.linalg.pinv(normal + _DAMPINGS[:, None, None] * np.eye(n), hermitian=True)
            steps = (inverse @ (slope * free / sizes)[:, None, :, None])[..., 0] / sizes[:, None]
            trials = np.clip(at[:, None] - steps, self.lo, self.hi)
            owners = np.repeat(moving, len(_DAMPINGS))
            tried = penalised(trials.reshape(-1, n), owners).reshape(len(moving), -1)
            best = each, tried.argmin(axis=1)
            gain = values[moving] - tried[best]
            better = gain > 0
            points[moving[better]] = trials[best][better]
            values[moving[better]] = tried[best][better]
            if not len(moving := moving[gain > _SETTLED]):
                break
        return points
