"""A sample of a fit's confidence set, with its profiles and bands."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surefit.numeric.descent import Fits
from surefit.numeric.errors import Covariance, rank_of
from surefit.numeric.floats import Array, Mask, Points
from surefit.numeric.profiles import Profiles
from surefit.numeric.quantities import Quantities

_WORK = 10**7  # numbers, in one pass over the sample
_FEWEST_POINTS, _MOST_POINTS = 60, 3000
_WALKS, _HALVINGS, _DOUBLINGS = 25, 9, 6
_AIMED = 60  # places along a band at which its edges are aimed for
_MANY = 12  # unknowns, among which a sample no longer shows the way to an edge


class Profile(NamedTuple):
    values: Array
    rises: Array  # of -2·log L above its least value
    estimate: float


class ConfidenceSet:
    """The points whose deviance is within `allowance` of that at the best, which is the first of
    the `known` ones."""

    def __init__(
        self, fits: Fits, known: Array, allowance: float, rng: np.random.Generator
    ) -> None:
        self.fits, self.names, self.setup = fits, fits.model.names, fits.model.setup
        self.best, self.allowance, self._rng, self._known = known[:1], allowance, rng, [known]
        self.least, fits.is_precise = float(fits.values(self.best)[0, 0]), True
        rank = rank_of(fits, known[0])
        self.covariance = Covariance(fits, known[0], rank.idle | rank.jumps)
        self._null = np.vstack([rank.null, np.eye(len(self.names))[rank.jumps]])
        self._count = int(np.clip(_WORK // fits.size, _FEWEST_POINTS, _MOST_POINTS))

    def named(self, points: Array) -> Points:
        return dict(zip(self.names, np.ascontiguousarray(points.T), strict=True))

    def holds(self, points: Array) -> Mask:
        return self.fits.values(points)[:, 0] <= self.least + self.allowance

    @cached_property
    def edge_points(self) -> Array:
        """Where the set ends, in directions that suit its shape at the best point."""
        count, rng, covariance = (
            max(self._count // 4, 2 * _FEWEST_POINTS),
            self._rng,
            self.covariance,
        )
        shapes = covariance.blocks.shape[:2], covariance.border.shape[1:]
        steps = covariance.spread(*(rng.normal(size=(count, *shape)) for shape in shapes))
        # Along a ridge, and far out on a plateau, the unknowns' own sizes have to serve.
        sizes = np.maximum(abs(self.best), np.minimum(1 / covariance.norms, 1)) * 100
        steps = np.clip(steps * np.sqrt(self.allowance / len(self.names)), -sizes, sizes)
        along = self._null / abs(self._null / sizes).max(axis=1, keepdims=True, initial=1e-300)
        steps += (
            rng.normal(size=(count, len(along))) @ along * 10 ** rng.uniform(-5, -2, (count, 1))
        )
        return self._edge(self.best, steps)

    def _edge(self, starts: Array, steps: Array) -> Array:
        """From points of the set, along each step, to where the set ends."""

        def along(shares: Array) -> Array:
            return np.clip(starts + shares[:, None] * steps, self.fits.lo, self.fits.hi)

        near, far = np.zeros(len(steps)), np.full(len(steps), np.inf)
        for k in range(_DOUBLINGS + _HALVINGS):
            shares = np.where(far < np.inf, (near + far) / 2, 2.0 ** min(k, _DOUBLINGS))
            inside = self.holds(along(shares))
            near, far = np.where(inside, shares, near), np.where(inside, far, shares)
        return along(near)

    def profiles(self, grids: Mapping[str, list[Array]], scale: str) -> dict[str, Profile]:
        """Each along its grids, from the estimate outwards. They add to the sample."""
        quantities = Quantities(self.fits.deviance, scale, 0)
        names, formulas = (
            [*self.names, *quantities.plain],
            quantities.formulas(quantities.plain.values()),
        )
        walks = Profiles(
            self.fits, self.best[0], self.least, self.allowance, self.covariance, formulas
        )
        walks.inside += list(self._known[0][self.holds(self._known[0])])
        wanted = {names.index(name): own for name, own in grids.items() if name in names}
        walks.follow([(j, grid) for j, own in wanted.items() for grid in own])
        self._known.append(np.array(walks.inside))
        found, centre = dict[str, Profile](), walks.values_at(self.best)[0]
        for j in wanted:
            own = [trail for trail in walks.trails if trail.subject == j]
            values = np.hstack([centre[j], *(trail.values for trail in own)])
            rises = np.hstack([0, *(trail.rises for trail in own)])
            # A place that was reached both ways keeps the lower.
            order = np.argsort(values)
            gaps = np.diff(np.log(values[order]) if values.min() > 0 else values[order])
            places = np.cumsum(np.append(True, gaps > gaps.sum() / 500))
            order = order[np.lexsort([rises[order], places])][
                np.unique(places, return_index=True)[1]
            ]
            found[names[j]] = Profile(values[order], rises[order], float(centre[j]))
        return found

    def drawn(self, count: int) -> Array:
        """Steps along the sample's own chords suit a set of any shape, and fill it evenly."""
        known, rng = np.vstack([*self._known, self.edge_points]), self._rng
        known = np.vstack([self.best, known[self.holds(known)]])
        cloud = known[rng.integers(len(known), size=max(count, _FEWEST_POINTS))]
        reach = 0.8 * min(1, 2 / len(self.names) ** 0.5)
        for _ in range(_WALKS):
            chords = cloud[rng.permutation(len(cloud))] - cloud[rng.permutation(len(cloud))]
            trials = cloud + chords * rng.uniform(0, reach, (len(cloud), 1)) ** 2
            cloud = np.where(self.holds(trials)[:, None], trials, cloud)
        return cloud[:count]

    @cached_property
    def points(self) -> Array:
        """With the best, and many on the edge."""
        known, cloud = np.vstack([*self._known, self.edge_points]), self.drawn(self._count)
        outward = cloud[: len(cloud) // 3]
        return np.vstack(
            [known[self.holds(known)], cloud, self._edge(outward, (outward - self.best) / 4)]
        )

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

    def _steepest(self, curve: Callable[[Points], Array]) -> Array:
        """The same by linear theory, from the curve's slopes."""
        steps = 1e-3 / np.where(self.covariance.norms > 0, self.covariance.norms, np.inf)
        values = curve(self.named(np.vstack([self.best, self.best + np.diag(steps)])))
        values = values[:: max(1, 3 * len(values) // _AIMED)]
        slopes = np.nan_to_num((values[:, 1:] - values[:, :1]) / steps, posinf=0, neginf=0)
        ways = self.covariance.times(slopes)
        ways = np.nan_to_num(
            ways * np.sqrt(self.allowance / (ways * slopes).sum(axis=1, keepdims=True))
        )
        return self._edge(self.best, np.vstack([ways, -ways]))

    def band(self, curve: Callable[[Points], Array]) -> tuple[Array, Array]:
        """The least and the greatest value at each place of a curve."""
        if len(self.names) > _MANY:
            values = curve(self.named(self._steepest(curve)))
        else:
            values = curve(self.named(self.points))
            aimed = self._aimed(values[:: max(1, len(values) // _AIMED)])
            values = np.hstack([values, curve(self.named(aimed))])
        return np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)

    def shadow(self, first: str, second: str) -> Points:
        """The sample, with more points along its outline in the plane of two unknowns."""
        x, y = (self.points[:, self.names.index(name)] for name in (first, second))
        x = (x - x.mean()) / (x.std() or 1)
        y = y - y.mean() - x * np.mean(x * y)  # so that a thin ridge is gone round evenly
        angles = np.linspace(0, np.pi, _AIMED, endpoint=False)[:, None]
        aimed = self._aimed(np.cos(angles) * x + np.sin(angles) * y / (y.std() or 1))
        return self.named(np.vstack([self.points, aimed]))
