"""Profile-likelihood intervals by local fits: many walks in step, each with the others refitted.

A group's own unknown moves little but its own block. So where the groups are very many, all are
walked at once with the shared unknowns held, and the level is raised by the share of the variance
that those would add.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surefit.numeric.descent import Fits, Tether
from surefit.numeric.errors import Covariance
from surefit.numeric.floats import Array, Mask, Places
from surefit.numeric.quantities import Formulas
from surefit.numeric.walks import Place, Walk, through, walk

_MOST_TOGETHER = 4_000_000  # numbers that the walks take, beyond which groups go by themselves
_FEWEST_APART = 40  # groups
_STIFFNESS = 40  # of a tether, over the distance walked
_NEAR_ENOUGH = 1.5  # a height, up to which a point is a good start for the next
_FAR = 30.0  # times the start of a walk
_BETTER = 1e-4  # of -2·log L
_MOST_ROUNDS, _MOST_RESTARTS = 80, 3
_CHEAP = 200_000  # numbers, below which every start is followed


@dataclass
class Trail:
    """One side of one profile. Quantities are numbered after the unknowns."""

    subject: int
    sign: int
    end: float | None = None
    values: list[float] = field(default_factory=list)  # of the subject, where it was tried
    rises: list[float] = field(default_factory=list)  # of -2·log L there
    points: list[Array] = field(default_factory=list)
    moved: Places | None = None  # of a group that went by itself, the unknowns in those points

    def whole_points(self, centre: Array) -> Array:
        found = np.tile(centre, (len(self.points), 1))
        found[:, slice(None) if self.moved is None else self.moved] = np.reshape(
            self.points, (len(found), -1)
        )
        return found


class Profiles:
    """Round a local fit, up to a level. A stop leaves the trails as far as they went."""

    def __init__(
        self, fits: Fits, centre: Array, least: float, rise: float, covariance: Covariance,
        formulas: Formulas,
    ) -> None:  # fmt: skip
        self.fits, self.centre, self.least, self.rise = fits, centre, least, rise
        self.covariance, self.formulas = covariance, formulas
        self.trails: list[Trail] = []
        self.inside: list[Array] = []
        """Points of the confidence set."""
        self.better: Array | None = None
        self._most_work = math.inf
        self._best = least - _BETTER
        self._values = np.append(centre, formulas(centre[None])[0])

    @property
    def is_spent(self) -> bool:
        return self.fits.work[0] > self._most_work

    @cached_property
    def noise(self) -> float:
        """What rounding may add at the centre, and some way beyond it."""
        return 300 * self.fits.deviance.rounding(self.centre)

    def run(self, subjects: Sequence[int], effort: float = 10.0) -> None:
        """A walk that is slow to end is given up after so many nominal seconds. It may raise
        `Stopped`."""
        self._most_work = self.fits.work[0] + effort
        fits, groups, count = self.fits, self.fits.deviance.groups, len(self.centre)
        subjects = [j for j in subjects if np.isfinite(self._values[j])]
        is_many = (
            len(subjects) * fits.size > _MOST_TOGETHER and len(fits.layout.own) >= _FEWEST_APART
        )
        for is_derived in False, True:
            mine = np.array([j for j in subjects if (j >= count) == is_derived], dtype=int)
            parts = self._parts(mine) if is_many else np.full(len(mine), -1)
            most = max(1, 4 * _MOST_TOGETHER // fits.size)
            for start in range(0, len(together := mine[parts < 0]), most):
                self._both_ways(fits, together[start : start + most, None])
            if (parts >= 0).any():
                sizes = np.bincount(parts[parts >= 0], minlength=len(groups.own) + 1)
                table = np.full((len(sizes), sizes.max()), -1)
                order = np.argsort(parts, kind="stable")[(parts < 0).sum() :]
                table[np.arange(sizes.max()) < sizes[:, None]] = mine[order]
                self._both_ways(fits.apart(self.centre), table.T)
        for _ in range(_MOST_RESTARTS * (not is_many)):
            if self.better is not None or self.is_spent or not self._went_further():
                break

    def follow(self, grids: Sequence[tuple[int, Array]]) -> None:
        """Each subject through some values: out from the centre, and back from the point of the set
        that is nearest the last, which may lie in another valley."""
        points = np.array([self.centre, *self.inside])
        values = self.values_at(points)
        for is_derived in False, True:
            if own := [x for x in grids if (x[0] >= len(self.centre)) == is_derived]:
                nearest = [
                    np.nan_to_num(abs(values[:, j] - x[-1]), nan=np.inf).argmin() for j, x in own
                ]
                subjects, starts = (
                    np.array([[j] for j, _ in own] * 2),
                    points[[0] * len(own) + nearest],
                )
                routes = [x for _, x in own] + [x[::-1] for _, x in own]
                _Party(
                    self, self.fits, subjects, np.ones(len(subjects), dtype=int), starts, routes
                ).run()

    def _both_ways(self, fits: Fits, subjects: Places) -> None:
        signs, starts = (
            np.tile([-1, 1], len(subjects)),
            np.tile(self.centre, (2 * len(subjects), 1)),
        )
        _Party(self, fits, subjects.repeat(2, axis=0), signs, starts).run()

    def _went_further(self) -> bool:
        """One walk may reach a part of the set that another missed, which then goes on from it."""
        ends, count = self.ends(), len(self.centre)
        points = np.reshape(self.inside, (-1, count))
        values, found = self.values_at(points), list[tuple[int, int, int]]()
        for j, (lo, hi) in ends.items() if len(points) else ():
            slack = 0.01 * (min(hi, self._values[j] * 2 - lo) - max(lo, self._values[j] * 2 - hi))
            for sign, end in (-1, lo), (1, hi):
                k = int(np.nan_to_num(sign * values[:, j], nan=-np.inf).argmax())
                found += [(j, sign, k)] if sign * (values[k, j] - end) > slack else []
        for is_derived in False, True:
            if own := [x for x in found if (x[0] >= count) == is_derived]:
                subjects, signs, rows = np.array(own).T
                _Party(self, self.fits, subjects[:, None], signs, points[rows]).run()
        return bool(found)

    def end_points(self) -> list[Array]:
        """Near the ends that are finite. Those of groups that went by themselves are joined."""
        found, lows, highs = list[Array](), self.centre.copy(), self.centre.copy()
        for trail in self.trails:
            if trail.end is not None and math.isfinite(trail.end) and trail.points:
                misses = abs(np.array(trail.values) - trail.end) + np.where(
                    np.isfinite(trail.rises), 0, np.inf
                )
                point = trail.points[misses.argmin()]
                if trail.moved is None:
                    found.append(point)
                else:
                    lows[trail.moved] = np.minimum(lows[trail.moved], point)
                    highs[trail.moved] = np.maximum(highs[trail.moved], point)
        return [*found, lows, highs]

    def values_at(self, points: Array) -> Array:
        return np.hstack([points, self.formulas(points)])

    def ends(self) -> dict[int, tuple[float, float]]:
        """Of the subjects whose walks have ended both ways."""
        found = defaultdict[int, dict[int, float]](dict)
        for trail in self.trails:
            if trail.end is not None and not math.isnan(trail.end):
                own, sign = found[trail.subject], trail.sign
                own[sign] = sign * max(sign * trail.end, sign * own.get(sign, trail.end))
        return {j: (own[-1], own[1]) for j, own in found.items() if len(own) == 2}

    def _parts(self, subjects: Places) -> Places:
        """The one group that each depends on, or -1."""
        groups, count = self.fits.deviance.groups, len(self.centre)
        owners = np.where(groups.of_unknown < len(groups.own), groups.of_unknown, -1)
        if not len(subjects) or subjects[0] < count:
            return owners[subjects]
        found = []
        for some in np.array_split(subjects, 1 + len(subjects) // 200):
            for slopes in self.slopes(some[:, None]):
                met = np.unique(owners[slopes != 0])
                found.append(met[0] if len(met) == 1 else -1)
        return np.array(found)

    def slopes(self, subjects: Places) -> Array:
        """At the centre, of the sum of each row's subjects."""
        count, points = len(self.centre), np.tile(self.centre, (len(subjects), 1))
        if subjects.max() >= count:
            which = np.where(subjects < 0, -1, subjects - count)
            return np.nan_to_num(self.formulas.slopes(points, which)[0])
        found = np.zeros((len(subjects), count + 1))
        found[np.arange(len(subjects))[:, None], subjects] = 1
        return found[:, :-1]

    def note(self, values: Array, points: Array) -> None:
        self.inside += list(points[values <= self.least + self.rise * 1.008])
        if len(values) and values.min() < self._best:
            self._best, self.better = values.min(), points[values.argmin()]


class _Party:
    """Walks that go in step, by row and part. -1 is no subject."""

    def __init__(
        self, profiles: Profiles, fits: Fits, subjects: Places, signs: Places, starts: Array,
        routes: Sequence[Array] = (),
    ) -> None:  # fmt: skip
        self.profiles, self.fits, self.part_of = profiles, fits, fits.deviance.part_of
        count, self.subjects = len(profiles.centre), subjects
        self.is_apart, self.is_derived = fits.deviance.parts > 1, subjects.max() >= count
        slopes, first = profiles.slopes(subjects), fits.values(starts)
        ways, errors, self.rises = self._linear(slopes)
        self.least = first[0] if self.is_apart else np.full(1, profiles.least)
        heights = np.sqrt(np.clip((first - self.least) / self.rises, 0, 0.99))
        self.origin = np.take_along_axis(profiles.values_at(starts), subjects, axis=1)
        # The last three points on each trail, with the subject's values there.
        back = 1e-4 * np.minimum(abs(self.origin) + (self.origin == 0), errors) * signs[:, None]
        self.at = np.array([self.origin - back] * 2 + [self.origin])
        self.points = np.array([starts - ways * back[:, self.part_of]] * 2 + [starts])
        self.held = (slopes != 0) & (not self.is_derived)
        self.held |= self.is_apart & (self.part_of == fits.deviance.parts - 1)
        self._rng = np.random.default_rng(0)
        self.walks: dict[tuple[int, int], tuple[Walk, Trail]] = {}
        self.targets = np.full(subjects.shape, np.nan)
        units = np.sqrt(profiles.rise) / profiles.covariance.norms
        for row, part in np.argwhere(subjects >= 0).tolist():
            j, sign = int(subjects[row, part]), int(signs[row])
            start = Place(self.origin[row, part], heights[row, part])
            error = float(errors[row, part])
            unit = float(units[j]) if j < count else error * (error < 10 * abs(start.x) + 1e3)
            profiles.trails.append(trail := Trail(j, sign))
            if self.is_apart:
                trail.moved = (own := fits.deviance.groups.own[part])[own < count]
            self.walks[row, part] = (
                through(routes[row])
                if routes
                else walk(start, sign, self._limit(trail), error, unit),
                trail,
            )
            self._send(row, part, None)

    def _linear(self, slopes: Array) -> tuple[Array, Array, Array]:
        """By linear theory: how the unknowns move with each subject, its distance to the level, and
        the rise that it is walked to."""
        covariance, rise = self.profiles.covariance, self.profiles.rise
        if not self.is_apart:
            variances = covariance.variances(slopes)[0][:, None]
            ways = covariance.times(slopes) / variances
            ways = np.where(np.isfinite(ways).all(axis=1, keepdims=True), ways, 0)
            return ways, np.sqrt(rise * variances), np.full(variances.shape, rise)
        own = np.pad(slopes, ((0, 0), (0, 1)))[:, covariance.own]
        roots = np.einsum("vgi,gij->vgj", own, covariance.blocks)
        border = np.pad(covariance.border, ((0, 1), (0, 0)))[covariance.own]
        within = np.pad((roots**2).sum(axis=2), ((0, 0), (0, 1)))
        total = within + np.pad(
            (np.einsum("vgi,gis->vgs", own, border) ** 2).sum(axis=2), ((0, 0), (0, 1))
        )
        ways = covariance.spread(roots, np.zeros((len(roots), border.shape[2])))
        sizes = self.fits.deviance.sizes
        rise = (
            sizes[0] * math.expm1(rise / sizes[0])
            if sizes.tolist() == [len(self.fits.model)]
            else rise
        )
        ways = np.nan_to_num(ways / within[:, self.part_of], posinf=0, neginf=0)
        ratios = np.where(within > 0, total / within, 1)
        return ways, np.where(within > 0, np.sqrt(rise * total), np.inf), rise * ratios

    def _send(self, row: int, part: int, place: Place | None) -> None:
        steps, trail = self.walks[row, part]
        try:
            self.targets[row, part] = next(steps) if place is None else steps.send(place)
        except StopIteration as ended:
            trail.end, self.targets[row, part] = float(ended.value), np.nan
            if self.is_derived and trail.points and trail.rises[-1] < 0.9 * self.rises[row, part]:
                # It has grown vast, and neither the level nor a range has stopped it: a pole.
                point, size = (
                    trail.whole_points(self.profiles.centre)[-1],
                    abs(self.origin[row, part]),
                )
                is_free = ((self.fits.lo < point) & (point < self.fits.hi)).all()
                trail.end *= math.inf if is_free and trail.sign * trail.end > _FAR * size > 0 else 1

    def run(self) -> None:
        for round_ in range(_MOST_ROUNDS):
            self.is_past_linear = round_ > 2
            if round_ > 5 and self.profiles.is_spent:
                break
            if not len(k := np.flatnonzero(~np.isnan(self.targets).all(axis=1))):
                break
            is_going = ~np.isnan(self.targets[k])
            values, points, reached = self._fitted(k, is_going)
            is_lost = self._are_lost(values, points) & is_going
            values = np.where(is_lost, np.inf, values)
            rises = values - self.least
            heights = np.sqrt(np.maximum(rises, 0) / self.rises[k])
            self._note(values, points, is_going)
            is_new = is_going & (heights < _NEAR_ENOUGH) & (reached != self.at[-1, k])
            # A point past the level is gone on from only if it is just past it.
            is_new &= (heights < 1.1) | (self.at[-1, k] == self.origin[k])
            moved = is_new[:, self.part_of]
            self.at[:, k] = np.where(is_new, [*self.at[1:, k], reached], self.at[:, k])
            self.points[:, k] = np.where(moved, [*self.points[1:, k], points], self.points[:, k])
            for i, part in np.argwhere(is_going).tolist():
                trail, x = self.walks[k[i], part][1], reached[i, part]
                if is_lost[i, part] and trail.sign * x > _FAR * abs(self.origin[k[i], part]) > 0:
                    # It has stayed within the level for as far as doubles can follow it.
                    trail.end, self.targets[k[i], part] = self._limit(trail), np.nan
                    continue
                trail.values.append(float(reached[i, part]))
                trail.rises.append(float(rises[i, part]))
                trail.points.append(points[i] if trail.moved is None else points[i, trail.moved])
                self._send(k[i], part, Place(reached[i, part], heights[i, part]))

    def _are_lost(self, values: Array, points: Array) -> Mask:
        """Whether rounding has swamped each value, as it does where vast terms cancel."""
        if not self.is_past_linear:
            return np.zeros(values.shape, dtype=bool)
        runs = [self.fits.deviance(points, self._rng).values for _ in range(2)]
        return (
            abs(runs - values).max(axis=0) > max(self.profiles.rise / 500, self.profiles.noise / 10)
        ) & (values < np.inf)

    def _limit(self, trail: Trail) -> float:
        ends = (self.fits.lo, self.fits.hi)[trail.sign > 0]
        return float(ends[trail.subject]) if trail.subject < len(ends) else trail.sign * math.inf

    def _note(self, values: Array, points: Array, is_going: Mask) -> None:
        if not self.is_apart:
            self.profiles.note(values[:, 0], points)
        elif (is_better := is_going & (values < self.least - _BETTER)).any():
            rows = np.where(is_better, values, np.inf).argmin(axis=0)[self.part_of]
            mixed = points[rows, np.arange(len(rows))]
            point = np.where(is_better.any(axis=0)[self.part_of], mixed, self.profiles.centre)[None]
            self.profiles.note(self.profiles.fits.values(point)[:, 0], point)

    def _fitted(self, k: Places, is_going: Mask) -> tuple[Array, Array, Array]:
        """The values, the points, and where each subject then is."""
        fits, part_of, count = self.fits, self.part_of, len(self.part_of)
        targets = np.where(is_going, self.targets[k], self.at[-1, k])
        held, starts, tether = self.held[k] | ~is_going[:, part_of], self._starts(k, targets), None
        again = np.tile(np.arange(len(k)), len(starts))
        if self.is_derived:
            distances = np.minimum(
                abs(targets - self.origin[k]), np.maximum(abs(targets), abs(self.at[-1, k]))
            )
            weights = np.where(is_going & (distances > 0), _STIFFNESS / distances, 0)
            which = np.where(is_going, self.subjects[k] - count, -1)
            tether = Tether(self.profiles.formulas.chosen, which, targets, weights)
            flat = starts.reshape(len(again), count)
            values = np.nan_to_num(
                fits.values(flat) + tether.at(again).errors(flat)[0] ** 2, nan=np.inf
            )
        else:
            starts = np.where(self.held[k] & is_going[:, part_of], targets[:, part_of], starts)
            values, flat = fits.settled(starts.reshape(len(again), count), held[again])
        if len(flat) * fits.size < _CHEAP and self.is_past_linear:
            values, flat = fits.descend(flat, held[again], 12, 1e-3, tether and tether.at(again))
            values = values + (tether.at(again).errors(flat)[0] ** 2 if tether else 0)
        choice = (
            np.nan_to_num(values, nan=np.inf)
            .reshape(len(starts), len(k), -1)
            .argmin(axis=0)[:, part_of]
        )
        points = flat.reshape(starts.shape)[choice, np.arange(len(k))[:, None], np.arange(count)]
        values, points = fits.descend(points, held, 40, 1e-6 * self.profiles.rise, tether)
        reached = tether.quantity(points, tether.which, False)[0] if tether else targets
        return values, points, np.where(np.isfinite(reached) & (values < np.inf), reached, targets)

    def _starts(self, k: Places, targets: Array) -> Array:
        """The others stay; or go on in a line; or as powers of the subject, through any pole; or
        along a parabola in the logarithms."""
        (first, a, b), x = self.at[:, k][..., self.part_of], targets[:, self.part_of]
        earliest, before, last = self.points[:, k]
        line = last + (last - before) * (x - b) / (b - a)
        powers = np.log(last / before) / np.log(b / a)
        bend = (powers - np.log(before / earliest) / np.log(a / first)) / np.log(b / first)
        signs = np.where((x * b < 0) & (np.round(powers) % 2 == 1), -1, 1)
        whole = np.where(abs(powers - np.round(powers)) < 0.1, np.round(powers), powers)
        found = [
            signs * last * abs(x / b) ** p for p in (powers, whole, powers + bend * np.log(x / a))
        ]
        line = np.where(np.isfinite(line), line, last)
        return np.clip(
            [last, line, *np.where(np.isfinite(found), found, line)], self.fits.lo, self.fits.hi
        )
