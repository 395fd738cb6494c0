"""For each end of a study's intervals, the point of the sublevel set that goes furthest.

A point counts once the terms as they were written are bounded there, group by group, in
outward-rounded doubles. Arb would take time quadratic in the groups.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Enclosure
from surefit.compiled.arithmetic.doubles import ULP, float_below
from surefit.compiled.arithmetic.program import span_of
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget
from surefit.solver.minimise.extent import Point
from surefit.solver.minimise.groups.focus import Focus
from surefit.solver.minimise.groups.study import Study
from surefit.solver.minimise.reached import defined_values

_DIGITS = 7, 11, 15
_CELLS_AT_ONCE = 100_000


class Furthest:
    """By name of the focus, and end. Making one may raise `Stopped`."""

    def __init__(
        self, study: Study, focus: Focus, starts: Matrix, level: Enclosure, budget: Budget
    ) -> None:
        self.study, self.focus, self._level = study, focus, float_below(level.lo)
        count = len(focus.names)
        self.values = np.tile([np.inf, -np.inf], (count, 1))
        self.points = np.full((count, 2, len(study.objective.names)), np.nan)
        every, values = np.arange(count), [np.full(count, np.nan)]
        starts = np.clip(starts, *study.objective.inner.T)
        is_in = self.objective_over(np.stack([starts, starts], axis=-1), budget) <= self._level
        for start in starts[is_in]:
            values.append(self._values_at(every, np.tile(start, (count, 1)), budget))
            self._keep(every, values[-1], [start] * count)
        self.estimates = [own[np.isfinite(own)] for own in np.array(values).T]
        """By name: its values at those of the starts that are in the set."""

    def objective_over(self, boxes: Boxes, budget: Budget) -> Vector:
        """Upper bounds, or inf. A sum of n numbers ≥ 0 errs by at most γ(n) times itself."""
        study, totals = self.study.written, [np.zeros(0)]
        stride = 1 + _CELLS_AT_ONCE // study.count
        for k in range(0, len(boxes), stride):
            cells = np.moveaxis(study.gathered(boxes[k : k + stride].swapaxes(0, 1))[:-1], 2, 0)
            which = np.tile(np.arange(study.count), len(cells))
            terms = study.bound_above(which, cells.reshape(-1, study.width, 2), budget).terms
            totals.append(terms.reshape(len(cells), -1).sum(axis=1) * (1 + study.count * ULP))
        return np.concatenate(totals)

    def _values_at(self, names: Indices, points: Matrix, budget: Budget) -> Vector:
        """A guess at each name's value at its point, or NaN."""
        focus, programs = self.focus, self.focus.programs[names]
        own = np.take_along_axis(points, focus.study.columns[programs], axis=1)
        at = focus.study.fit(programs, focus.study.inner[programs], own, 0, budget)
        values = np.hstack([at.points, at.watched])[range(len(names)), focus.sides[names]]
        return np.where(at.values < np.inf, values, np.nan)

    def add(self, names: Indices, points: Matrix, budget: Budget) -> None:
        """Keep each point that is in the set and goes further for its name."""
        inner = self.study.objective.inner
        points = np.clip(points, inner[:, 0], inner[:, 1])
        values = np.full(len(names), np.nan)
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        values[known] = self._values_at(names[known], points[known], budget)
        is_new = (values < self.values[names, 0]) | (values > self.values[names, 1])
        distinct, own = np.unique(points[is_new], axis=0, return_inverse=True)
        bounds = self.objective_over(np.stack([distinct, distinct], axis=-1), budget)
        is_new[is_new] = bounds[own.ravel()] <= self._level
        self._keep(names[is_new], values[is_new], list(points[is_new]))

    def _keep(self, names: Indices, values: Vector, points: list[Vector]) -> None:
        for name, value, point in zip(names.tolist(), values.tolist(), points, strict=True):
            for end, sign in enumerate((-1, 1)):
                if sign * value > sign * self.values[name, end]:
                    self.values[name, end], self.points[name, end] = value, point

    def proved(self, budget: Budget) -> dict[tuple[int, int], tuple[Point, Enclosure]]:
        """By name and end: a point in short decimals, and the name's value there."""
        objective, found = self.study.objective, {}
        waiting = np.argwhere(np.isfinite(self.values))
        guesses = self.points[waiting[:, 0], waiting[:, 1]]
        spans = np.ptp(guesses, axis=0) if len(guesses) else np.zeros(0)
        for digits in _DIGITS if len(guesses) else ():
            rounded = _Decimals(guesses, spans, digits, objective.outer, objective.inner)
            is_in = self.objective_over(rounded.boxes, budget) <= self._level
            for k in np.flatnonzero(is_in).tolist():
                exactly = rounded.point(k, [objective.ranges[n] for n in objective.names])
                point = dict(zip(objective.names, exactly, strict=True))
                if (value := self._value(self.focus.names[waiting[k, 0]], point)) is not None:
                    found[int(waiting[k, 0]), int(waiting[k, 1])] = point, value
            waiting, guesses = waiting[~is_in], guesses[~is_in]
        return found

    def _value(self, name: str, point: Point) -> Enclosure | None:
        if (node := self.focus.quantities.get(name)) is None:
            return Enclosure.of(point[name])
        values = defined_values([node], {n: Enclosure.of(point[n]) for n in node.variables})
        return values[0] if values else None


class _Decimals:
    """Points whose coordinates are whole numbers times powers of ten, or ends of the ranges, and
    boxes of doubles that hold them."""

    def __init__(
        self, guesses: Matrix, spans: Vector, digits: int, outer: Matrix, inner: Matrix
    ) -> None:
        sizes = np.maximum(np.minimum(abs(guesses), spans), abs(guesses) * 10.0 ** (digits - 15))
        self._places = np.floor(np.log10(np.maximum(sizes, 1e-270))).astype(int) - digits + 1
        places, own = np.unique(self._places, return_inverse=True)
        units = np.array([span_of(_power(p))[0] for p in places.tolist()])[own.reshape(sizes.shape)]
        self._whole = np.rint(guesses / units)
        near = self._whole * units  # within two units in the last place of the decimal
        self.boxes = near[..., None] + 4 * ULP * abs(near)[..., None] * [-1, 1]
        self._ends = np.full(guesses.shape, -1)
        for end, sign in enumerate((1, -1)):
            is_inside = sign * self.boxes[..., end] >= sign * inner[:, end]
            at_end = ~is_inside | (guesses == inner[:, end])
            self._ends[at_end] = end
            limits = np.sort([outer[:, end], inner[:, end]], axis=0).T
            self.boxes = np.where(at_end[..., None], limits, self.boxes)

    def point(self, k: int, ranges: list[tuple[fmpq, fmpq]]) -> list[fmpq]:
        parts = self._whole[k].tolist(), self._places[k].tolist(), self._ends[k].tolist(), ranges
        return [
            ends[end] if end >= 0 else int(whole) * _power(place)
            for whole, place, end, ends in zip(*parts, strict=True)
        ]


@cache
def _power(place: int) -> fmpq:
    return exact.power_of_ten(place)
