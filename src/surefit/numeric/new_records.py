"""The ends of an interval that has noise in it too: that of a new record, or of a filter's state.

At an end, the noise uses up all the slack s that the unknowns leave of the level. With a known
spread it is z = ±√s standard deviations. With one estimated from n records it is ±√(n·(exp(s/n) -
1)), and for a variance that mixes several, n is Welch and Satterthwaite's. The end is then a
function of the unknowns alone. It is climbed by steps that are exact for a linear model.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from surefit.numeric import counts
from surefit.numeric.descent import Fits
from surefit.numeric.floats import Array, Places
from surefit.numeric.quantities import NOISE, SPREAD, Noisy, Quantities

_WORK = 50_000  # steps of the formulas, times those of a climb
_STEPS, _LENGTHS = 25, np.array([1.6, 1, 0.5, 0.2, 0.05, 0.01])


class NoisyEnds:
    def __init__(
        self, fits: Fits, best: Array, level: float, quantities: Quantities, noisy: Sequence[Noisy]
    ) -> None:
        self.fits, self.best, self.level, self.noisy = fits, best, level, noisy
        self.keys, self.values = quantities.spreads, quantities.formulas(x.value for x in noisy)
        self.counts = quantities.formulas(
            k for x in noisy if x.of_count for k in (x.variance, *x.of_count)
        )
        spreads, sizes = fits.deviance(best[None]).spreads, fits.deviance.sizes
        moved = spreads * (1 + 1e-6 * np.eye(len(sizes) + 1, len(sizes), -1))
        variances = quantities.formulas(x.variance or x.value for x in noisy)(
            np.tile(best, (len(moved), 1)), self._others(moved, np.zeros(len(moved)))
        )
        shares = np.nan_to_num((variances[1:] / variances[0] - 1) / 2e-6)
        self.freedom = 1 / np.maximum((shares**2 / sizes[:, None]).sum(axis=0), 1e-12)
        self.centres = self.values(best[None], self._others(spreads, np.zeros(1)))[0]

    def _others(self, spreads: Array, noise: Array) -> dict[Any, Array]:
        return {NOISE: noise, **dict(zip(self.keys, spreads.T, strict=True))}

    def _noise(self, slack: Array, which: Places, signs: Array) -> Array:
        n = self.freedom[which]
        found = signs * np.sqrt(n * np.expm1(slack / n))
        if (is_spread := np.array([x.kind == SPREAD for x in self.noisy])[which]).any():
            # The spread times exp(u) costs n·(2u + exp(-2u) - 1).
            cost = slack / self.fits.deviance.sizes[0]
            u = signs * np.sqrt(cost / 2)
            for _ in range(8):
                u = u - np.nan_to_num((2 * u + np.expm1(-2 * u) - cost) / (-2 * np.expm1(-2 * u)))
            found = np.where(is_spread, u, found)
        return found

    def _table(self, points: Array, which: Places, signs: Array, less: float = 0.0) -> Array:
        """By point and quantity, with the noise on one side, as far as one quantity has it."""
        values, spreads, _ = self.fits.deviance(points)
        noise = self._noise((self.level - values[:, 0]) * (1 - less), which, signs)
        others, start = self._others(spreads, noise), 0
        found = self.values(points, others)
        rows = self.counts(points, others) if self.counts.program.outputs else points
        for k, x in ((k, x) for k, x in enumerate(self.noisy) if x.of_count):
            total, mean, variance, *argument = rows[:, start : start + 1 + len(x.of_count)].T
            z, start = noise * np.sqrt(total / variance), start + 1 + len(x.of_count)
            found[:, k] = counts.with_root(x.kind, mean, z, argument[0] if argument else None)
        return found

    def _heights(self, points: Array, which: Places, signs: Array, less: float = 0.0) -> Array:
        """Of one quantity at each point."""
        return self._table(points, which, signs, less)[np.arange(len(points)), which]

    def _everything(self, points: Array) -> Array:
        """By side, point and quantity. Those with about the same freedom are worked out at once."""
        kinds = np.round(200 / self.freedom) + 0.5 * np.array(
            [x.kind == SPREAD for x in self.noisy]
        )
        found, signs = np.empty((2 * len(points), len(kinds))), np.repeat([-1.0, 1.0], len(points))
        for kind, k in zip(*np.unique(kinds, return_index=True), strict=True):
            table = self._table(np.vstack([points, points]), np.full(len(signs), k), signs)
            found[:, kinds == kind] = table[:, kinds == kind]
        return found.reshape(2, len(points), -1)

    def ends(self, aimed: Places, starts: Array) -> tuple[Array, Array]:
        """For those not aimed at, the best that the others' points give. The first start is the
        best point, and each climb sets out from that and from the start that is highest for it."""
        which, sides = aimed.repeat(2), np.tile([0, 1], len(aimed))
        table, signs = self._everything(starts)[sides, :, which], 2.0 * sides - 1
        ways = np.sign(table[:, 0] - self.centres[which])
        ways = np.where(ways == 0, signs, np.nan_to_num(ways, nan=1))
        highest = np.nan_to_num(table * ways[:, None], nan=-np.inf).argmax(axis=1)
        again = np.append(np.arange(len(which)), np.flatnonzero(highest))
        points = starts[np.append(0 * highest, highest[highest > 0])]
        points = self._climbed(points, which[again], signs[again], ways[again])
        found, others = np.full((2, len(self.noisy)), np.nan), np.ones(len(self.noisy), dtype=bool)
        heights, others[aimed] = self._heights(points, which[again], signs[again]), False
        np.fmin.at(found[0], which[again], heights)
        np.fmax.at(found[1], which[again], heights)
        if others.any():
            table = np.vstack(list(self._everything(points)))[:, others]
            found[:, others] = np.fmin.reduce(table), np.fmax.reduce(table)
        return found[0], found[1]

    def _climbed(self, points: Array, which: Places, signs: Array, ways: Array) -> Array:
        """`ways` says whether each is to rise or to fall."""
        points, k = points.copy(), np.arange(len(points))
        heights = ways * self._heights(points, which, signs)
        most = np.clip(_WORK // (len(self.values.program.steps) + 1), 3, _STEPS)
        for _ in range(most if points.shape[1] else 0):
            steps = self._steps(points[k], which[k], signs[k], ways[k], heights[k])
            trials = points[k] + np.nan_to_num(steps) * _LENGTHS[:, None, None]
            trials, again = np.clip(trials, self.fits.lo, self.fits.hi), np.tile(k, len(_LENGTHS))
            new = ways[again] * self._heights(np.vstack(trials), which[again], signs[again])
            gains = np.nan_to_num(new.reshape(len(_LENGTHS), -1) - heights[k], nan=-1)
            gain, choice = gains.max(axis=0), gains.argmax(axis=0)
            points[k[gain > 0]] = trials[choice, np.arange(len(k))][gain > 0]
            heights[k] += np.maximum(gain, 0)
            if not len(k := k[gain > 1e-6 * abs(heights[k] - ways[k] * self.centres[which[k]])]):
                break
        return points

    def _steps(
        self, points: Array, which: Places, signs: Array, ways: Array, heights: Array
    ) -> Array:
        fits, (values, spreads, _) = self.fits, self.fits.deviance(points)
        slack = self.level - values[:, 0]
        others = self._others(spreads, self._noise(slack, which, signs))
        slopes, by = self.values.slopes(points, which[:, None], others)
        for key, spread, logs in zip(
            self.keys, spreads.T, fits.deviance.spread_slopes(points), strict=True
        ):
            slopes += (by[key] * spread)[:, None] * logs
        slopes = np.nan_to_num(slopes) * ways[:, None]
        # How the height goes with the root of the slack.
        by_noise = (
            (heights - ways * self._heights(points, which, signs, 2e-4)) / 1e-4 / np.sqrt(slack)
        )
        equations = fits.equations(fits.deviance.rows(points))
        free = np.ones(points.shape, dtype=bool)
        for _ in range(2):
            way, back = (
                equations.solved(slopes, free, 1e-12),
                equations.step(free, 1e-12 + 0 * points),
            )
            room = slack - (equations.pull * back).sum(axis=1)
            steps = back + way * np.sqrt(room / ((slopes * way).sum(axis=1) + by_noise**2))[:, None]
            free = free & ~np.where(steps < 0, points <= fits.lo, points >= fits.hi)
        return steps
