"""Walks along each unknown's profile, from the best point towards 0 and away from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import arb

from surefit.arithmetic.enclosure import ZERO, Enclosure
from surefit.numeric.floats import Array
from surefit.solver.minimise.guesses.local_fits import LocalFits
from surefit.solver.minimise.reached import defined_values

_FACTOR, _FITTING_STEPS = 3.0, 25
_POWERS = *range(1, 17), 20, 28, 44, 76, 140, 268, 524  # of the factor, at each step
_LEVEL_STEPS = 4  # over which a profile must not rise, to be taken as falling for ever
_LEVEL, _RISEN, _NEAR_THE_LIMIT = 1e-6, 1e-4, 1e-3  # shares of the least value
_NEGLIGIBLE = 1e-3  # of the largest effect of any unknown: less is a value of "about 0"
MOST_WALKED = 24  # unknowns
INWARD, OUTWARD = 0, 1


class Walk(NamedTuple):
    """Its first point is the best one."""

    points: Array
    values: Array


class Profiles:
    """`rise` is how far above its least value the objective is followed."""

    def __init__(self, fits: LocalFits, best: Array, rise: float, share: float) -> None:
        """The rise is `rise` plus `share` of the least value."""
        self.fits, self.best, count = fits, best, len(best)
        values, self._residuals, _ = fits.solved(best[None], np.ones((1, count)))
        self.least = float(values[0])
        self.level = self.least * (1 + max(share, 2 * _NEAR_THE_LIMIT)) + rise
        self.walks = self._walked()

    def _walked(self) -> list[tuple[Walk, Walk]]:
        """Each goes on until it passes the level, or until it is clear what both ways do."""
        fits, count = self.fits, len(self.best)
        unknown, factor = np.repeat(range(count), 2), np.tile([1 / _FACTOR, _FACTOR], count)
        trails = [([self.best], [self.least]) for _ in unknown]
        going = np.flatnonzero(self.best[unknown])
        for step, power in enumerate(_POWERS):
            last, before = (
                np.array([trails[k][0][-min(i, step + 1)] for k in going]) for i in (1, 2)
            )
            held = np.eye(count)[unknown[going]]
            x = self.best[unknown[going]] * factor[going] ** power
            if not len(going):
                break
            # The others stay, go on by the same factors, or move with it or against it.
            moves = [np.ones_like(last), np.nan_to_num(last / before, nan=1, posinf=1, neginf=1)]
            moves += [factor[going, None] ** sign + 0 * last for sign in (1, -1)]
            starts = [
                np.where(held, x[:, None], np.clip(last * m, fits.lo, fits.hi)) for m in moves
            ]
            values, points = self._best_of(np.array(starts), held)
            for k, value, point in zip(going, values, points, strict=True):
                trails[k][0].append(point)
                trails[k][1].append(value)
            rises = np.array([max(own) for _, own in trails]) / (self.least + 1e-300) - 1
            is_level, is_alone = rises[going] <= _LEVEL, rises[going ^ 1] > _NEAR_THE_LIMIT
            is_over = np.where(is_level, is_alone & (step + 1 >= _LEVEL_STEPS), False)
            is_over |= (rises[going] > _NEAR_THE_LIMIT) & (step + 1 >= 2 * _LEVEL_STEPS) & is_alone
            going = going[(values <= self.level) & ~is_over]
        walks = [Walk(np.array(points), np.array(values)) for points, values in trails]
        return list(zip(walks[::2], walks[1::2], strict=True))

    def _best_of(self, starts: Array, held: Array) -> tuple[Array, Array]:
        """For each column of starts, the local fit from the best."""
        tries, count, _ = starts.shape
        values = self.fits.solved(starts.reshape(tries * count, -1), np.tile(held, (tries, 1)))[0]
        chosen = starts[values.reshape(tries, count).argmin(axis=0), range(count)]
        return self.fits.descend(chosen, held, _FITTING_STEPS)

    @property
    def _flat(self) -> float:
        return self.least * (1 + _LEVEL)

    def better_point(self) -> Array | None:
        """One that a walk met within the ranges. A slight gain counts only in a dip: on the way to
        a limit there is always more to gain."""
        walks = [walk for pair in self.walks for walk in pair]
        points, values = np.vstack([w.points for w in walks]), np.hstack([w.values for w in walks])
        ahead = np.hstack([np.maximum.accumulate(w.values[::-1])[::-1] for w in walks])
        gains = np.where(ahead > self.least, 1, 10) * _NEAR_THE_LIMIT
        is_inside = ((points >= self.fits.lo) & (points <= self.fits.hi)).all(axis=1)
        values = np.where(is_inside & (values < self.least * (1 - gains)), values, np.inf)
        return points[values.argmin()] if values.min() < np.inf else None

    def runs_off(self) -> dict[int, int]:
        """The unknowns whose profile never rises one way, and does the other, with that way. A
        value of 0 at which the model is defined is an ordinary estimate."""
        found = {}
        for j, pair in enumerate(self.walks):
            for way in INWARD, OUTWARD:
                ahead, behind = pair[way].values, pair[1 - way].values
                is_level = (
                    len(ahead) > _LEVEL_STEPS and ahead[: _LEVEL_STEPS + 1].max() <= self._flat
                )
                if (
                    is_level
                    and behind.max() > self.least * (1 + _RISEN)
                    and self._may_reach(j, way)
                ):
                    found[j] = way
        if OUTWARD in found.values():
            return found
        point = {
            n: Enclosure.of(arb(x))
            for n, x in zip(self.fits.names, self.best.tolist(), strict=True)
        }
        at_zero = ({**point, self.fits.names[j]: ZERO} for j in found)
        nodes = self.fits.terms.nodes
        return {
            j: INWARD
            for j, box in zip(found, at_zero, strict=True)
            if not defined_values(nodes, box)
        }

    def _may_reach(self, j: int, way: int) -> bool:
        """A best value on a given end is at an edge, unless the profile is level before it."""
        lo, hi, x = self.fits.lo[j], self.fits.hi[j], self.best[j]
        if way == INWARD:
            return bool(lo <= 0 <= hi)
        return bool(lo < _FACTOR * x < hi or self.walks[j][INWARD].values[1] <= self._flat)

    def stretch_of(self, runs_off: dict[int, int]) -> Array:
        """Points on the way to the limit: from where the fit is first near it, to ten times on."""
        j, way = next(iter(runs_off.items()))
        back, on = self.walks[j][1 - way], self.walks[j][way]
        first = int(np.argmax(np.append(back.values, np.inf) > self.least * (1 + _NEAR_THE_LIMIT)))
        return np.vstack([back.points[:first][::-1], on.points[1:]])[:3]

    def sizes_about_zero(self, runs_off: dict[int, int]) -> Array:
        """For each value that is not clearly apart from 0, a size at which it tells; else 0."""
        fits, best, count = self.fits, self.best, len(self.best)
        held, points = np.eye(count), np.where(np.eye(count), -best / 10, best)
        is_near = fits.descend(points, held, _FITTING_STEPS)[0] <= self.level
        is_near &= [inward.values[-1] <= self.level for inward, _ in self.walks]
        # A step in proportion to a value of 1e-17 would be lost in rounding.
        slopes, everything = np.zeros(count), np.ones((count, count))
        for size in 1e-7 * abs(best), 1e-7:
            moved = fits.solved(best + size * held, everything)[1]
            change = np.linalg.norm(moved - self._residuals, axis=1)
            is_seen = change > 1e-13 * (slopes * abs(best)).max(initial=0) + 1e-300
            slopes = np.where(
                is_seen & (np.ndim(size) or is_near), np.nan_to_num(change / size), slopes
            )
        telling = max(_NEGLIGIBLE * (slopes * abs(best)).max(), np.sqrt(self.level - self.least))
        sizes = np.where(
            slopes > 0, np.minimum(telling / slopes, 1e6 * np.maximum(abs(best), 1)), 1
        )
        is_near |= abs(best) < 1e-9 * sizes
        is_near[list(runs_off)] = False
        return np.where(is_near, np.maximum(abs(best), sizes), 0)

    def within_the_level(self) -> Array:
        """Points of the confidence set on the walks that leave it, and the first beyond on each."""
        left = [walk for pair in self.walks for walk in pair if walk.values[-1] > self.level]
        return np.vstack([self.best, *(walk.points[:-1] for walk in left)])


def directions(runs_off: dict[int, int], names: list[str], best: Array) -> dict[str, str]:
    return {
        names[j]: "0" if way == INWARD else "inf" if best[j] > 0 else "-inf"
        for j, way in runs_off.items()
    }
