"""A model's predictions at many points at once, in floating point."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from surefit.expression.complexes import Complex
from surefit.expression.syntax import evaluate
from surefit.numeric.filtering import Filtering
from surefit.numeric.floats import Array, Floats, Points, count_of, stacked
from surefit.predict.filter.kalman import Innovation
from surefit.predict.run import Run
from surefit.predict.unroll import runs
from surefit.problem.data import Series
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup

Curve = Callable[[Points], Array]  # a row for each place, and a column for each point


class Curves:
    """The runs are those that the proofs make, in another algebra. nan is no value."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.known = setup, dynamics(setup.model)
        self._latest: tuple[Points | None, dict[str, Run[Any]]] = None, {}

        self._filter: tuple[object, Mapping[str, Innovation[Any]]] = None, {}

    def _run(self, series: Series, points: Points) -> Run[Any]:
        """The runs at the latest points are kept, since all series are made at once."""
        if self._latest[0] is not points:
            made = runs(self.setup, Floats(), lambda n: points.get(n, np.float64("nan")))
            self._latest = points, {run.series.label: run for run in made}
        return self._latest[1][series.label]

    def at_rows(self, series: Series, column: str, rows: Sequence[int]) -> Curve:
        """As the model predicts: from the records before, or along a trajectory."""
        rule, setup = self.known.rules[column], self.setup
        if setup.process_noise:
            return partial(self._filtered, [series.name(column, row) for row in rows])

        def one(run: Run[Any], row: int) -> Any:
            is_stepped = series.cell(column, row) and series.cell(column, row + 1)
            starts = row < rule.first_row and (setup.trajectory or not is_stepped)
            value = run.value(column, row) if starts else run.predicted(rule, row)
            return value.re if isinstance(value, Complex) else value

        @np.errstate(all="ignore")
        def curve(points: Points) -> Array:
            run = self._run(series, points)
            return stacked([one(run, row) for row in rows], count_of(points))

        return curve

    def _filtered(self, names: Sequence[str], points: Points) -> Array:
        """A filter's predictions of these records."""
        found = []
        for point in (
            tuple((n, float(x[k])) for n, x in points.items()) for k in range(count_of(points))
        ):
            if point != self._filter[0]:
                self._filter = point, Filtering(self.setup, dict(point)).innovations
            known = self._filter[1]
            found.append([known[name].predicted if name in known else np.nan for name in names])
        return np.array(found, dtype=float).T

    def at_inputs(self, series: Series, column: str, given: Mapping[str, Any]) -> Curve:
        """A rule, where its columns and states have these values, whatever their lags. Each is a
        number, or a matrix of one column with a row for each place; or the name of a parameter."""

        @np.errstate(all="ignore")
        def curve(points: Points) -> Array:
            run = self._run(series, points)
            values = {n: run.parameter(x) if isinstance(x, str) else x for n, x in given.items()}

            def value(name: str) -> Any:
                return evaluate(self.known.rules[name].tree, Floats(), lambda use: values[use.name])

            stack = [column]
            while stack:  # named quantities may nest too deeply for recursion
                uses = dict.fromkeys(use.name for use in self.known.rules[stack[-1]].uses)
                values |= {n: run.value(n, 0) for n in uses if n in self.known.fixed}
                if waiting := [name for name in uses if name not in values]:
                    stack += waiting
                elif len(stack) > 1:
                    name = stack.pop()
                    values[name] = value(name)
                else:
                    break
            places = max(np.size(x) for x in given.values())
            found = np.broadcast_to(value(column), (places, count_of(points)))
            return np.where(np.isfinite(found), found, np.nan)

        return curve
