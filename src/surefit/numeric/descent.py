"""Many local fits at once, by Levenberg and Marquardt's method, with the linear unknowns solved
(Golub and Pereyra, 1973). Where a deviance is taken apart, each group has a descent of its own."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from typing import NamedTuple

import numpy as np

from surefit.numeric.floats import Array, Mask, Places
from surefit.numeric.likelihood import Deviance, Rows, sums_by
from surefit.numeric.steps import Layout, Normal, Orthogonal, solve
from surefit.numeric.structure import Form, linear_symbols

_DAMPINGS = np.array([0.02, 1, 50])  # tried at once, times the last that served
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-28
_CHEAP = 300_000  # numbers, below which the cost is in the calls
_MOST_NUMBERS = 8_000_000  # held at once
_SLIGHT = 0.5  # a gain in -2·log L
_PATIENCE = 3  # steps without a gain


class Tether(NamedTuple):
    """Adds (weight·(quantity - target))² to each part, by point and part. Whatever the weight, the
    best point with it lies on that quantity's profile."""

    quantity: Callable[[Array, Places, bool], tuple[Array, Array]]  # its values and its slopes
    which: Places
    target: Array
    weight: Array

    def at(self, k: Places | slice) -> Tether:
        return Tether(self.quantity, self.which[k], self.target[k], self.weight[k])

    def errors(self, points: Array, with_slopes: bool = False) -> tuple[Array, Array]:
        values, slopes = self.quantity(points, self.which, with_slopes)
        return np.where(self.weight > 0, self.weight * (values - self.target), 0), slopes


class Fits:
    """An unknown keeps its value where `held` is true. Values are by point and part."""

    def __init__(self, deviance: Deviance) -> None:
        self.deviance, self.model, self.layout = deviance, deviance.model, Layout(deviance)
        self.lo, self.hi, self.is_precise = self.model.lo, self.model.hi, False
        forms = linear_symbols(self.model)
        own = [forms.get(name.rpartition(":")[2]) for name in self.model.names]
        self.is_linear = np.array([form is not None for form in own], dtype=bool)
        self.is_factor = np.array([form is Form.FACTOR for form in own], dtype=bool)
        self._linear_slots = [slot for slot in self.model.slots if slot.symbol in forms]
        size = (len(self.model.slots) + 2) * 2 * len(self.model) + self.model.cost[1]
        self.size = size * self.model.slowness + 2 * self.layout.count * self.layout.width
        """The numbers that a point takes."""
        self._rng = np.random.default_rng(0)
        self.work = [0.0]
        """Nominal seconds of descent, counted so as not to depend on the machine."""

    def apart(self, point: Array) -> Fits:
        other = copy(self)
        other.deviance = self.deviance.apart(point)
        return other

    def equations(self, rows: Rows) -> Normal:
        is_precise = self.is_precise and self.layout.is_dense
        return (Orthogonal if is_precise else Normal)(self.layout, rows)

    def _batches(self, count: int, each: int = 1) -> list[slice]:
        most = max(1, _MOST_NUMBERS // (each * self.size))
        return [slice(k, k + most) for k in range(0, max(1, count), most)]

    def values(self, points: Array) -> Array:
        return np.vstack([self.deviance(points[k]).values for k in self._batches(len(points))])

    def settled(self, points: Array, held: Mask | None = None) -> tuple[Array, Array]:
        """The values and the points, with their linear unknowns at their best."""
        free = np.ones(points.shape, dtype=bool) if held is None else ~held
        found = np.vstack([self._solved(points[k], free[k]) for k in self._batches(len(points))])
        return self.values(found), found

    def _solved(self, points: Array, free: Mask, spreads: Array | None = None) -> Array:
        """From 0, or from 1 for a factor, so that a step of any size loses no digits."""
        if not (free := free & self.is_linear).any():
            return points
        if spreads is None:  # the weights are immaterial unless several spreads share an unknown
            spreads = np.ones((len(points), len(self.deviance.spreads)))
            if self.deviance.sizes.tolist() != [len(self.model)]:
                spreads = np.nan_to_num(self.deviance(points).spreads, nan=1, posinf=1)
        given, is_cut = points, np.zeros(len(points), dtype=bool)
        for _ in range(3):
            base = np.where(free, np.where(self.is_factor, np.where(points < 0, -1, 1), 0), points)
            equations = self.equations(self.deviance.rows(base, self._linear_slots, spreads))
            step = equations.step(free, 0.0)
            best = np.where(self.is_factor & free, base * np.exp(base * step), base + step)
            best = np.where(np.isfinite(best) & (equations.norms > 0), best, points)
            points = np.clip(best, self.lo, self.hi)
            is_cut |= (points != best).any(axis=1)
            if not (free := free & (points == best)).any() or (points == best).all():
                break
        if is_cut.any():  # the wrong ones may have been put at their ends
            old, new = (self.deviance(x[is_cut]).values for x in (given, points))
            is_worse = (new > old)[:, self.deviance.part_of]
            points[is_cut] = np.where(is_worse, given[is_cut], points[is_cut])
        return points

    def descend(
        self, points: Array, held: Mask | None = None, steps: int = 100, tolerance: float = 1e-9,
        tether: Tether | None = None,
    ) -> tuple[Array, Array]:  # fmt: skip
        """Until a step gains less than the tolerance. The values leave the tether out."""
        free = np.ones(points.shape, dtype=bool) if held is None else ~held
        found = [
            self._descended(points[k].copy(), free[k], steps, tolerance, tether and tether.at(k))
            for k in self._batches(len(points), 2)
        ]
        values, points = map(np.vstack, zip(*found, strict=True))
        return self.values(points) if tether else values, points

    def hessian(self, point: Array, free: Places) -> tuple[Array, Array]:
        """Of -log L in some unknowns, by differences of its exact slopes; and those slopes."""
        here = Normal(self.layout, self.deviance.rows(point[None]))
        sizes = np.fmin(1e-4 / here.norms[0], 1e-5 * (abs(point) + 1))
        steps = np.diag(np.maximum(sizes, 1e-12 * abs(point)))[free]
        ends = np.clip(point + np.vstack([steps, -steps]), self.lo, self.hi)
        pulls = [
            Normal(self.layout, self.deviance.rows(ends[k])).pull for k in self._batches(len(ends))
        ]
        above, below = np.split(np.vstack(pulls)[:, free], 2)
        found = (above - below) / np.subtract(*np.split(ends, 2)).sum(axis=1, keepdims=True)
        return (found + found.T) / 2, here.pull[0, free]

    def newton(self, point: Array, steps: int = 8) -> Array:
        """Gauss's method leaves out the residuals' bends, and crawls where those matter."""
        value = self.values(point[None])[0, 0]
        for _ in range(steps):
            free = np.flatnonzero((self.lo < point) & (point < self.hi))
            if not len(free):
                break
            hessian, pull = self.hessian(point, free)
            sizes = np.sqrt(abs(np.diag(hessian))) + 1e-150
            step = np.zeros(len(point))
            step[free] = (
                solve(hessian / np.outer(sizes, sizes), -(pull / sizes)[:, None])[:, 0] / sizes
            )
            trials = np.clip(point + np.nan_to_num(step) * [[1], [0.3]], self.lo, self.hi)
            if not (values := self.values(trials)[:, 0]).min() < value - 1e-12:
                break
            value, point = values.min(), trials[values.argmin()]
        return point

    def _tried(
        self, points: Array, free: Mask, spreads: Array | None, tether: Tether | None
    ) -> tuple[Array, Array, Array]:
        points = points if tether else self._solved(points, free, spreads)
        values, spreads, _ = self.deviance(points)
        if tether:
            values = np.nan_to_num(
                values + tether.errors(points)[0] ** 2, nan=np.inf, posinf=np.inf
            )
        return values, spreads, points

    def _descended(
        self, points: Array, free: Mask, steps: int, tolerance: float, tether: Tether | None
    ) -> tuple[Array, Array]:
        values, spreads, points = self._tried(points, free, None, tether)
        part_of, damping = self.deviance.part_of, np.full(values.shape, _FIRST_DAMPING)
        idle = np.where(values < np.inf, 0, _PATIENCE)
        for _ in range(steps if len(part_of) else 0):
            if not len(k := np.flatnonzero((idle < _PATIENCE).any(axis=1))):
                break
            self.work[0] += 4e-4 + 8e-6 * self.model.cost[0] + 2e-8 * len(k) * self.size
            factors = _DAMPINGS if len(k) * self.size < _CHEAP else _DAMPINGS[1:2]
            own = tether and tether.at(k)
            trials, hoped = self._trials(
                points[k], free[k], factors[:, None, None] * damping[k], own
            )
            again = np.tile(np.arange(len(k)), len(trials))
            found = self._tried(
                trials.reshape(len(again), -1),
                free[k][again],
                spreads[k][again],
                own and own.at(again),
            )
            new, new_spreads, moved = (x.reshape(len(trials), len(k), -1) for x in found)
            choice, rows = new.argmin(axis=0), np.arange(len(k))[:, None]
            gain = np.nan_to_num(values[k] - new.min(axis=0), nan=0)
            moved = moved[choice[:, part_of], rows, np.arange(len(part_of))]
            if not tether:
                gain[self._is_rounding(points[k], moved, new.min(axis=0), gain)] = 0
            is_better = gain > 0
            points[k] = np.where(is_better[:, part_of], moved, points[k])
            values[k] = np.where(is_better, new.min(axis=0), values[k])
            spreads[k] = np.where(
                is_better[:, :1], new_spreads[choice[:, 0], rows[:, 0]], spreads[k]
            )
            is_done = (hoped < tolerance) & (damping[k] <= _FIRST_DAMPING)
            stalled = np.where(is_done, _PATIENCE, idle[k] + len(factors) / len(_DAMPINGS))
            idle = idle.astype(float)
            idle[k] = np.where(gain > tolerance, 0, stalled)
            eased = factors[choice % len(factors)] / (2 if len(factors) > 1 else 10)
            damping[k] *= np.where(is_better, eased, 2500 if len(factors) > 1 else 20)
            damping[k] = np.clip(damping[k], _LEAST_DAMPING if self.is_precise else 1e-14, 1e12)
        return values, points

    def _is_rounding(self, old: Array, new: Array, values: Array, gains: Array) -> Mask:
        """On the way to a limit, vast terms may cancel, and a long step gain only by rounding."""
        is_long = (abs(new - old) > 0.5 * np.minimum(abs(old), abs(new))).any(axis=1)
        found = np.zeros(values.shape, dtype=bool)
        if len(k := np.flatnonzero(is_long & ((gains > 0) & (gains < _SLIGHT)).any(axis=1))):
            again = self.deviance(new[np.tile(k, 2)], self._rng).values.reshape(2, len(k), -1)
            noise = abs(again - values[k]).max(axis=0, initial=0, where=again < np.inf)
            found[k] = 10 * noise > gains[k]
        return found

    def _trials(
        self, points: Array, free: Mask, damping: Array, tether: Tether | None
    ) -> tuple[Array, Array]:
        """Each step as a sum and as a factor, which follows a ridge such as a*b = 1; and the gain
        that the boldest promises."""
        equations, part_of = self.equations(self.deviance.rows(points)), self.deviance.part_of
        parts, pull = self.deviance.parts, equations.pull
        if tether:
            error, slopes = tether.errors(points, True)
            slopes = np.nan_to_num(slopes * tether.weight[:, part_of], posinf=0, neginf=0)
            pull = pull + slopes * error[:, part_of]
        free = free & ~np.where(pull > 0, points <= self.lo, points >= self.hi)
        is_at_an_end = ((points <= self.lo) | (points >= self.hi)) & self.is_linear
        is_damped = ~self.is_linear | (sums_by(is_at_an_end, part_of, parts) > 0)[:, part_of]
        damping = damping[..., part_of] * (1 if tether else is_damped)
        steps = equations.step(free, damping)
        if tether:  # one more row, by Sherman and Morrison's formula
            way = equations.solved(slopes, free, damping)
            left, reach = (sums_by(slopes * x, part_of, parts) for x in (steps, way))
            steps -= way * ((error + left) / (1 + reach))[..., part_of]
        steps = np.nan_to_num(steps, posinf=0, neginf=0)
        scaled = np.where(points == 0, steps, points * np.exp(np.clip(steps / points, -2, 2)))
        trials = np.clip(np.concatenate([points + steps, scaled]), self.lo, self.hi)
        return trials, -sums_by(pull * steps[0], part_of, parts)
