"""A sample of a fit's confidence set, with its profiles and bands. None of it is proved."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from surefit.numeric.deviance import deviance_of
from surefit.numeric.floats import Array, Points, as_float
from surefit.problem.setup import Setup
from surefit.results.extent import Extent
from surefit.results.fit import FitResult
from surefit.show.pictures.profiles import Leg, followed
from surefit.show.report.extents import size_of
from surefit.show.report.fit.criteria import named_spreads

MOST_PROFILES = 12
_FEW_PROFILES = 4  # among many unknowns
_WORK = 4 * 10**6  # nodes times points, in one pass over the sample
_FEWEST_POINTS, _MOST_POINTS = 120, 3000
_WALKS, _HALVINGS, _DOUBLINGS = 25, 9, 6
_PER_SIDE = 12  # points of a profile on each side of the estimate
_AIMED = 60  # places along a band at which its edges are aimed for
_DECADES_FOR_LOG = 1.3


class Profile(NamedTuple):
    values: Array
    rises: Array  # of -2·log L above its least value
    estimate: float


def is_logarithmic(x: Extent) -> bool:
    return 0 < x.outer.lo * 10**_DECADES_FOR_LOG < x.outer.hi


class ConfidenceSet:
    """The points whose deviance is within `allowance` of that at the best point."""

    def __init__(self, setup: Setup, result: FitResult, best: Points, level: float) -> None:
        self.deviance = deviance = deviance_of(setup, result.scale, set(result.equations))
        self.result, self.allowance = result, 2 * float(special.erfinv(level)) ** 2
        if result.calibration == "F":
            count = len(result.equations)
            freedom = count - result.estimated + 1
            self.allowance = count * float(np.log1p(special.fdtri(1, freedom, level) / freedom))
        self.best = np.array([[best[name][0] for name in deviance.names]])
        self.least = float(deviance(self.best)[0])
        self._rng = np.random.default_rng(0)
        self._count = int(np.clip(_WORK // deviance.size, _FEWEST_POINTS, _MOST_POINTS))

    def holds(self, points: Array) -> Array:
        return self.deviance(points) <= self.least + self.allowance  # type: ignore[return-value]

    @cached_property
    def _seeds(self) -> Array:
        """The best fits, and the points behind the proved ends."""
        given = [{n: x.mid for n, x in s.box.items()} for s in self.result.solutions[:20]]
        given += [dict(p) for x in self.result.intervals.values() for p in x.points]
        return np.vstack([self.best, *map(self._point, given)])

    def _point(self, given: Mapping[str, Any]) -> Array:
        pairs = zip(self.deviance.names, self.best[0], strict=True)
        point = [as_float(given.get(name, x)) for name, x in pairs]
        return np.clip(point, self.deviance.lo, self.deviance.hi)

    @cached_property
    def _first_points(self) -> Array:
        """Where the set ends, in directions that suit its shape at the best point."""
        deviance, n = self.deviance, self.best.shape[1]
        jacobian = deviance.linearised(self.best)[1][0]
        sizes = np.linalg.norm(jacobian, axis=0) + 1 / (deviance.hi - deviance.lo)
        held = np.diag(1 / (deviance.hi - deviance.lo))  # the ranges bound a flat direction
        _, singular, axes = np.linalg.svd(np.vstack([jacobian, held]) / sizes, full_matrices=False)
        units = self._rng.normal(size=(self._count // 4, n))
        units *= np.sqrt(self.allowance) / np.linalg.norm(units, axis=1, keepdims=True)
        edge = self._edge(self.best, units / singular @ axes / sizes)
        return np.vstack([self._seeds, edge])

    def _edge(self, starts: Array, steps: Array) -> Array:
        """From points of the set, along each step, to where the set ends."""

        def along(shares: Array) -> Array:
            return np.clip(starts + shares[:, None] * steps, self.deviance.lo, self.deviance.hi)

        near, far = np.zeros(len(steps)), np.full(len(steps), np.inf)
        for k in range(_DOUBLINGS + _HALVINGS):
            shares = np.where(far < np.inf, (near + far) / 2, 2.0 ** min(k, _DOUBLINGS))
            inside = self.holds(along(shares))
            near, far = np.where(inside, shares, near), np.where(inside, far, shares)
        return along(near)

    @cached_property
    def _profile_points(self) -> dict[str, Array]:
        deviance, intervals = self.deviance, self.result.intervals
        estimates = deviance.with_quantities(self.best)[1][:, 0]
        legs, names = list[Leg](), profiled_names(self.result)
        for k, name in enumerate(deviance.quantities):
            if name in names and np.isfinite(estimates[k]):
                ends = [self._point(p) for p in intervals[name].points] or [self.best[0]] * 2
                legs += map(Leg, [k, k], _grids(intervals[name], estimates[k]), ends)
        found = followed(deviance, self.best[0], legs, self._seeds) if legs else []
        pairs = zip(legs[::2], found[::2], found[1::2], strict=True)
        return {deviance.quantities[leg.quantity]: np.vstack(both) for leg, *both in pairs}

    def profile(self, name: str) -> Profile | None:
        if name not in self._profile_points:
            return None
        points = np.vstack([self.best, self._profile_points[name]])
        values, quantities = self.deviance.with_quantities(points)
        own = quantities[self.deviance.quantities.index(name)]
        order = np.lexsort([values, own])
        order = order[np.append(True, np.diff(own[order]) > 0)]
        return Profile(own[order], values[order] - self.least, float(own[0]))

    @cached_property
    def points(self) -> Array:
        """Steps along the sample's own chords suit a set of any shape, and fill it evenly."""
        known = np.vstack([self._first_points, *self._profile_points.values()])
        known, rng = np.vstack([self.best, known[self.holds(known)]]), self._rng  # type: ignore[index]
        cloud = known[rng.integers(len(known), size=self._count)]
        for _ in range(_WALKS):
            chords = cloud[rng.permutation(len(cloud))] - cloud[rng.permutation(len(cloud))]
            trials = cloud + chords * rng.uniform(0, 0.8, (len(cloud), 1)) ** 2
            cloud = np.where(self.holds(trials)[:, None], trials, cloud)
        outward = cloud[: len(cloud) // 3]
        return np.vstack([known, cloud, self._edge(outward, (outward - self.best) / 4)])

    def _aimed(self, values: Array) -> Array:
        """Points at which functions with these values on the sample are about extreme, which the
        sample seldom comes near in many dimensions. On an ellipsoid, a linear function is extreme
        in the direction of its covariance with the point."""
        points = self.points
        values = values[np.isfinite(values).all(axis=1) & (values.std(axis=1) > 0)]
        if not len(values):
            return self.best
        scores = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
        steps = np.nan_to_num(scores @ (points - points.mean(axis=0)) / len(points))
        starts = points[np.append(scores.argmax(axis=1), scores.argmin(axis=1))]
        steps = np.vstack([steps, -steps])
        return self._edge(np.vstack([0 * steps + self.best, starts]), np.vstack([steps, steps / 4]))

    def band(self, curve: Callable[[Points], Array]) -> tuple[Array, Array]:
        """The least and the greatest value at each place of a curve."""
        values = curve(self.deviance.named(self.points))
        aimed = self._aimed(values[:: max(1, len(values) // _AIMED)])
        values = np.hstack([values, curve(self.deviance.named(aimed))])
        return np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)

    def shadow(self, first: str, second: str) -> Points:
        """The sample, with more points along its outline in the plane of two unknowns."""
        x, y = (self.points[:, self.deviance.names.index(name)] for name in (first, second))
        x = (x - x.mean()) / (x.std() or 1)
        y = y - y.mean() - x * np.mean(x * y)  # so that a thin ridge is gone round evenly
        angles = np.linspace(0, np.pi, _AIMED, endpoint=False)[:, None]
        aimed = self._aimed(np.cos(angles) * x + np.sin(angles) * y / (y.std() or 1))
        return self.deviance.named(np.vstack([self.points, aimed]))


def profiled_names(result: FitResult) -> list[str]:
    """Those with an interval that can be drawn."""
    return [
        name
        for name, x in result.intervals.items()
        if name not in (*result.forecasts, *named_spreads(result))
        and 1e-9 * as_float(size_of(x.outer)) < x.outer.width < 1e300
    ][: MOST_PROFILES if len(result.ranges) <= MOST_PROFILES else _FEW_PROFILES]


def _grids(x: Extent, estimate: float) -> list[Array]:
    """From the estimate to each end: the proved one, or the furthest that is known to be
    reached."""
    to, back = (np.log, np.exp) if is_logarithmic(x) else (np.array, np.array)
    ends, middle = to([as_float(end) for end in x.inner or x.outer]), to(estimate)
    count = _PER_SIDE * (3 if x.pieces else 1)
    return [back(middle + (end - middle) * np.linspace(0, 1, count + 1)[1:]) for end in ends]
