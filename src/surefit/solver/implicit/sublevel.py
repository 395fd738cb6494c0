"""A sublevel set of an objective: what is left of a box in it, and a linear function's ends there.

The function's coefficients differ from box to box, so they are unknowns whose sides are points.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from flint import arb

from surefit.arithmetic.enclosure import Enclosure, Ranges
from surefit.compiled.arithmetic.doubles import float_above, float_below
from surefit.compiled.kernels.objective import CompiledObjective, Pruned
from surefit.expression.graph import Graph
from surefit.numeric.floats import Array, Mask, Places
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.reached import defined_values

_HALVINGS = 16
_PLACE = "[place]"  # an unknown that says which box this was


class Left(NamedTuple):
    """Of the boxes that may meet the set."""

    places: Places
    pruned: Pruned
    ends: Array


class Sublevel:
    """The points of the ranges at which the terms are at most the level. `start` is likely to be
    one, and the linear functions are of the `parameters`. Making it may raise `Stopped`."""

    def __init__(
        self, terms: Terms, ranges: Ranges, level: Enclosure, start: Mapping[str, float],
        parameters: Sequence[str], budget: Budget,
    ) -> None:  # fmt: skip
        self.objective = objective = Objective(terms, ranges, budget)
        self.names, self.whole, self.budget = objective.names, objective.outer, budget
        self.columns = [self.names.index(name) for name in parameters]
        self.centre = np.clip([start[name] for name in self.names], *objective.inner.T)
        self._limit = float_below(level.lo)
        self._ceiling = float(np.nextafter(float_above(level.hi), np.inf))
        graph, slopes = Graph(), [f"[slope of {name}]" for name in parameters]
        pairs = zip(slopes, parameters, strict=True)
        products = [graph.multiply(*map(graph.variable, pair)) for pair in pairs]
        line = graph.node(graph.sum(products, [1] * len(products)))
        with budget.all_or_nothing():
            names = [*self.names, *slopes, _PLACE]
            program = objective.program_of(range(len(terms.nodes)), names, [line])
        self._compiled, self._work = CompiledObjective(program, budget), len(program.symbols)
        sides = objective.sides(np.zeros(len(self.names)), tuning.LINEAR_PRIORITY_IN_SETS)
        self._sides = np.vstack([sides, np.ones((len(slopes) + 1, 3))])

    def left(self, boxes: Array, slopes: Array, goals: Array) -> Left:
        """Each box's function is bounded only as far as its goal asks."""
        count, n, anything = len(boxes), len(self.names), [-np.inf, np.inf]
        points = np.column_stack([slopes, np.arange(count)])[..., None].repeat(2, axis=2)
        boxes = np.concatenate([boxes, points, np.tile(anything, (count, 1, 1))], axis=1)
        table = np.tile(anything, (*boxes.shape[:2], 1))
        table[:, -1] = goals
        new = self._compiled.prune(boxes, np.zeros(count), self._ceiling, self._sides, table)
        self.budget.boxes += count
        self.budget.charge(count * self._work * tuning.WORK_OF_A_STEP / 3 + tuning.WORK_OF_A_BATCH)
        sides = np.where(new.sides < n, new.sides, -1)
        own = new._replace(boxes=new.boxes[:, :n], points=new.points[:, :n], sides=sides)
        return Left(new.boxes[:, -2, 0].astype(int), own, new.boxes[:, -1])

    def placed(self, points: Sequence[Mapping[str, float]]) -> Array:
        """With the unknowns that a point lacks at their best."""
        found, inner = np.tile(self.centre, (len(points), 1)), self.objective.inner
        for row, point in zip(found, points, strict=True):
            is_given = np.array([name in point for name in self.names], dtype=bool)
            row[is_given] = [point[name] for name in self.names if name in point]
            row[:] = np.clip(row, *inner.T)
            if not is_given.all():
                held = np.where(is_given[:, None], row[:, None], inner)
                row[:] = self.objective.compiled.descend(row[None], held, tuning.ROUGH_STEPS)[1][0]
        return found

    def _holds(self, points: Array) -> tuple[Mask, Array]:
        values, points = self.objective.compiled.descend(points, self.objective.inner, 0)
        return values <= self._limit, points

    def pulled_in(self, points: Array) -> Array:
        """Points that are proved to be in the set: the first on the way downhill from each of
        these. The set may be too curved for the way to its centre."""
        compiled, inner = self.objective.compiled, self.objective.inner
        if not len(points) or (inner[:, 0] > inner[:, 1]).any():
            return points[:0]
        aims = points.copy()
        for steps in 1, 3, tuning.ROUGH_STEPS:
            k = ~self._holds(aims)[0]
            aims[k] = compiled.descend(aims[k], inner, steps)[1]
        ways, out, share = aims - points, np.zeros(len(points)), np.ones(len(points))
        for _ in range(_HALVINGS):
            trial = (out + share) / 2
            is_in = self._holds(points + trial[:, None] * ways)[0]
            out, share = np.where(is_in, out, trial), np.where(is_in, trial, share)
        is_in, points = self._holds(points + share[:, None] * ways)
        return points[[k for k in np.flatnonzero(is_in) if self._is_defined(points[k])]]

    def _is_defined(self, point: Array) -> bool:
        """As written, where the regrouped terms have values at more points."""
        box = {name: Enclosure.of(arb(x)) for name, x in zip(self.names, point, strict=True)}
        return not self.objective.extended or bool(defined_values(self.objective.written, box))
