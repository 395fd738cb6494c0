"""A sample of a feasible set, and the true values that go with its points."""

from __future__ import annotations

import random

from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.numeric.curves import Curve
from surefit.numeric.floats import Array, Formulas, Points, count_of, stacked
from surefit.predict.constraints import Constraints
from surefit.predict.unroll import runs
from surefit.problem.data import Cell, Series
from surefit.problem.setup import Setup
from surefit.problem.values import Range
from surefit.results.types import EncloseResult
from surefit.search.budget import Budget
from surefit.solver.feasible.region import regions, suited_bits

_POINTS, _SECONDS = 1500, 2.0
_TO_A_CORNER = 0.1  # the share of steps that start from a witness


class Truths(Constraints):
    """For looking only: asking for a curve adds to the constraints."""

    def allowed(self, series: Series, column: str, row: int, cell: Cell) -> Range:
        """For the true value; or, where the record is that, for its prediction."""
        bound = next(filter(None, self.setup.bounds_at(series, column, row)), None)
        return self._before(bound, cell, column) if bound else (cell.value, cell.value)

    def curve(self, series: Series, column: str, count: int) -> Curve:
        """The true values, with the errors that each point has. A future error has no value."""
        graph = self.graph
        with precision():
            everything = runs(self.setup, graph, graph.variable, self._true_value)
            run = next(run for run in everything if run.series is series)
            rule = run.dynamics.rules[column]
            values = [
                run.value(column, row) if rule.is_state else run.predicted(rule, row)
                for row in range(count)
            ]
        formulas = Formulas([graph.node(value) for value in values if value is not None])

        def curve(points: Points) -> Array:
            rows = iter(formulas(points))
            return stacked([None if x is None else next(rows) for x in values], count_of(points))

        return curve


def feasible_points(setup: Setup, result: EncloseResult) -> list[dict[str, fmpq]]:
    """More feasible points, by a random walk among the witnesses. Each is checked."""
    if not result.points:
        return []
    rng, constraints = random.Random(0), Constraints(setup, result.outliers > 0, Budget())
    clouds = []
    with precision(suited_bits(constraints)):
        parts = regions(constraints, constraints.items, result.outliers)
        for region in parts:
            cloud = [
                {name: exact.to_fmpq(p[name]) for name in region.ranges} for p in result.points
            ]
            budget = Budget(_SECONDS / len(parts))
            while len(cloud) < _POINTS and not budget.spent():
                # Steps along the cloud's own chords suit a set of any shape or scale.
                a, b, c = (rng.choice(cloud) for _ in range(3))
                share = arb(rng.uniform(0, 0.8))
                if rng.random() < _TO_A_CORNER:  # where few steps would otherwise go
                    a = c = rng.choice(cloud[: len(result.points)])
                trial = {n: (arb(x) + (b[n] - c[n]) * share).mid().fmpq() for n, x in a.items()}
                inside = all(lo <= trial[name] <= hi for name, (lo, hi) in region.ranges.items())
                if inside and len(region.broken_at(trial)) <= result.outliers:
                    cloud.append(trial)
            rng.shuffle(cloud)
            clouds.append(cloud)
    count = max(map(len, clouds))
    return [
        {n: x for cloud in clouds for n, x in cloud[k % len(cloud)].items()} for k in range(count)
    ]
