"""Many local fits at once, by Levenberg and Marquardt's method, with the linear unknowns solved."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefit.arithmetic.enclosure import Ranges
from surefit.numeric.floats import Array, Formulas, as_float
from surefit.rewrite.linear import columns, linear_unknowns
from surefit.search.budget import checkpoint
from surefit.solver.minimise.objective import Terms

_STEP = 1e-7  # of a finite difference, as a share of the unknown
_DAMPINGS = np.array([0.02, 1, 50])  # tried at once, times the last that served
_MOST_LINEAR = 12


class LocalFits:
    """A matrix of points has a row for each point, in the order of `names`. An unknown is held
    where `held` is true."""

    def __init__(self, terms: Terms, ranges: Ranges) -> None:
        self.terms, self.names, self.count = terms, list(ranges), len(terms.squares)
        self.lo, self.hi = np.array([list(map(as_float, ends)) for ends in ranges.values()]).T
        linear = set() if terms.addends else linear_unknowns(terms.squares)
        self.linear = [j for j, name in enumerate(self.names) if name in linear][:_MOST_LINEAR]
        self.bent = [j for j in range(len(ranges)) if j not in self.linear]
        table = columns(terms.nodes, [self.names[j] for j in self.linear])
        self._formulas = Formulas([g for row in table for g in row])
        self.size = len(self._formulas.order)

    def solved(self, points: Array, held: Array) -> tuple[Array, Array, Array]:
        """The objective, the residuals, and the points with their linear unknowns at their best."""
        checkpoint()
        rows = self._formulas({self.names[j]: points[:, j].copy() for j in range(len(self.names))})
        rows = rows.T.reshape(len(points), -1, 1 + len(self.linear))
        is_defined = (abs(rows) < 1e150).all(axis=(1, 2))
        rows[~is_defined], points = 0, points.copy()
        residuals, matrix = rows[..., 0], rows[..., 1:]
        if self.linear:
            lo, hi, fixed = self.lo[self.linear], self.hi[self.linear], held[:, self.linear] > 0
            best = _least_squares(matrix, residuals, points[:, self.linear], fixed)
            if (outside := (best < lo) | (best > hi)).any():
                best = _least_squares(matrix, residuals, np.clip(best, lo, hi), fixed | outside)
            points[:, self.linear] = best = np.clip(best, lo, hi)
            residuals = residuals + (matrix @ best[..., None])[..., 0]
        residuals[:, self.count :] = np.sqrt(np.maximum(residuals[:, self.count :], 0))
        values = (residuals**2).sum(axis=1)
        return np.where(is_defined & (values < 1e300), values, np.inf), residuals, points

    def descend(self, points: Array, held: Array, steps: int) -> tuple[Array, Array]:
        values, residuals, points = self.solved(points, held)
        damping, idle = np.full(len(points), 1e-3), np.where(values < np.inf, 0, 9)
        for _ in range(steps if self.bent else 0):
            if not len(k := np.flatnonzero(idle < 3)):
                break
            trials = self._trials(points[k], residuals[k], held[k], damping[k])
            count = trials.shape[1]
            found = self.solved(trials.reshape(-1, len(self.names)), held[k].repeat(count, axis=0))
            choice = found[0].reshape(-1, count).argmin(axis=1)
            value, residual, point = (x[np.arange(len(k)) * count + choice] for x in found)
            gains, idle[k] = (
                value < values[k],
                np.where(value < values[k] * (1 - 1e-9), 0, idle[k] + 1),
            )
            damping[k] *= np.where(gains, _DAMPINGS[choice % len(_DAMPINGS)] / 2, 2500)
            damping[k] = np.maximum(damping[k], 1e-13)
            for old, new in ((values, value), (residuals, residual), (points, point)):
                old[k[gains]] = new[gains]
        return values, points

    def slopes(self, points: Array, residuals: Array, held: Array, by: list[int]) -> Array:
        """Of the residuals, by point, unknown and row, in units of each unknown's own size."""
        steps = _STEP * sizes_of(points[:, by])
        signs = np.where(points[:, by] + steps > self.hi[by], -1, 1)
        moved = points[:, None].repeat(len(by), axis=1)
        moved[:, range(len(by)), by] += signs * steps
        values, found, _ = self.solved(moved.reshape(-1, len(self.names)), held.repeat(len(by), 0))
        found = (found.reshape(len(points), len(by), -1) - residuals[:, None]) / _STEP
        return found * (signs * (values < np.inf).reshape(signs.shape))[..., None]

    def _trials(self, points: Array, residuals: Array, held: Array, damping: Array) -> Array:
        """Each step is tried as a sum and as a factor, which follows a ridge such as a*b = 1."""
        bent, x = self.bent, points[:, self.bent]
        slopes = self.slopes(points, residuals, held, bent)
        pull = (slopes @ residuals[..., None])[..., 0]
        is_held = (held[:, bent] > 0) | np.where(pull > 0, x <= self.lo[bent], x >= self.hi[bent])
        slopes[is_held], pull[is_held] = 0, 0
        norms = np.linalg.norm(slopes, axis=2)
        norms = np.maximum(norms, 1e-6 * norms.max(axis=1, keepdims=True)) + 1e-150
        slopes /= norms[..., None]
        shifts = (damping[:, None] * _DAMPINGS)[..., None, None] * np.eye(len(bent))
        normal = np.nan_to_num(slopes @ slopes.swapaxes(1, 2))[:, None] + shifts
        steps = -np.linalg.solve(normal, (pull / norms)[:, None, :, None])[..., 0] / norms[:, None]
        x = x[:, None]
        both = [x + steps * sizes_of(x), x * np.exp(np.clip(steps * np.sign(x), -2, 2))]
        trials = points[:, None].repeat(2 * len(_DAMPINGS), axis=1)
        trials[..., bent] = np.concatenate(both, axis=1)
        return np.clip(np.nan_to_num(trials), self.lo, self.hi)


def sizes_of(x: Array) -> Array:
    return np.where(x == 0, 1e-3, abs(x))


def _least_squares(matrix: Array, offset: Array, start: Array, fixed: Any) -> Array:
    """The normal equations, scaled and refined once. A column of 0 gets 0."""
    best, free = np.where(fixed, start, 0), np.where(fixed[:, None], 0, matrix)
    norms = np.linalg.norm(free, axis=1) + 1e-150
    turned = (free / norms[:, None]).swapaxes(1, 2)
    normal = turned @ turned.swapaxes(1, 2) + 1e-13 * np.eye(matrix.shape[2])
    for _ in range(2):
        residuals = offset[..., None] + matrix @ best[..., None]
        best = best - np.linalg.solve(normal, turned @ residuals)[..., 0] / norms
    return np.nan_to_num(best)
