"""New records from a model and its noise: where the table has its own, or after its end."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.exact import as_float
from surefit.errors import InputError
from surefit.numeric.filter_sampling import Draws, FilteredDraws
from surefit.numeric.floats import Array, Floats, unknowns_at
from surefit.predict.filter.plan import NOISE, OWN, clipped_roots, formula, with_noise
from surefit.predict.future import forecast_columns, future_rows, missing
from surefit.predict.noise import argument_at
from surefit.predict.run import Entry, Run
from surefit.predict.unroll import predictions, runs
from surefit.problem.data import Series
from surefit.problem.model import dynamics
from surefit.problem.noise import KIND_OF_SCALE, Noise
from surefit.problem.setup import Setup
from surefit.search.budget import checkpoint

_ABOVE_ZERO = 1e-200
_LARGEST_MEAN = 1e15  # of a count


class Fitted(NamedTuple):
    setup: Setup
    point: Mapping[str, float]
    scale: str
    spreads: Mapping[str, float]  # those that are estimated, by column
    records: Sequence[str]  # that were fitted


@np.errstate(all="ignore")
def sampled(fit: Fitted, rng: np.random.Generator, steps: Any, runs: Any) -> dict[str, Any]:
    """`steps` and `runs` are as the user gave them."""
    setup, most = fit.setup, limits.SIMULATED
    count = 1 if runs is None else exact.whole_number(runs, "runs", 1, most)
    ahead = 0 if steps is None else exact.whole_number(steps, "steps", 1, limits.SIMULATED_STEPS)
    rows = sum(ahead or series.length for series in setup.data.series)
    if (size := count * rows * len(forecast_columns(setup))) > most:
        raise InputError(
            f"That is {size:,} values, and the limit is {most:,}. Ask for fewer runs or steps."
        )
    if ahead:
        return {n: x if runs else x[0] for n, x in _future(fit, rng, count, ahead).items()}
    table = _table(fit, rng, count).items()
    return {n: x if runs or isinstance(x, list) else x[0].tolist() for n, x in table}


def _source(fit: Fitted, rng: np.random.Generator, count: int) -> FilteredDraws | _PlainDraws:
    for name in dynamics(fit.setup.model).implicit:
        raise InputError(f"'{name}' is on both sides of its equation. Solve for it, and fit again.")
    if fit.setup.process_noise:
        return FilteredDraws(fit.setup, fit.point, fit.records, rng, count)
    return _PlainDraws(fit, rng, count)


def _table(fit: Fitted, rng: np.random.Generator, count: int) -> dict[str, Any]:
    """A recorded column has a row for each run. A record that the model does not predict, such as
    a start, stays as it is."""
    setup, draws = fit.setup, _source(fit, rng, count).table()
    table: dict[str, Any] = {n: list(x) for n, x in setup.data.document()["values"].items()}
    for name in [n for n in setup.data.series[0].columns if n in table]:
        is_drawn = name in setup.recorded
        column = np.full((count if is_drawn else 1, len(table[name])), math.nan)
        for series in setup.data.series:
            for row, (k, cell) in enumerate(zip(series.rows, series.columns[name], strict=True)):
                if cell and k is not None:
                    column[:, k] = draws.get(series.name(name, row), as_float(cell.value))
        table[name] = column if is_drawn else column[0].tolist()
    time = setup.data.settings.get("time", "")
    if time in table and all(isinstance(x, str) and x.isdigit() for x in table[time]):
        table[time] = list(map(int, table[time]))
    return table


def _future(fit: Fitted, rng: np.random.Generator, count: int, steps: int) -> dict[str, Array]:
    """By run and step: the records of each column, and the values of a state that has none. Where
    a state's records have noise that the model does not go on from, "true N" has its values too."""
    setup, found = fit.setup, {}
    if not (columns := forecast_columns(setup)):
        raise InputError("There is nothing to simulate ahead: each output needs its own record.")
    records, values = _source(fit, rng, count).future(steps)
    for series, column in ((series, column) for series in setup.data.series for column in columns):
        names = [series.name(column, row) for row in future_rows(setup, series, steps)]
        stem, is_recorded = names[0].rpartition("[")[0], names[0] in records
        sources = {stem: records if is_recorded else values}
        if is_recorded and column in setup.model.states and _has_true_values(setup, column):
            sources[f"true {stem}"] = values
        for key, own in sources.items():
            found[key] = np.column_stack([np.broadcast_to(own[name], count) for name in names])
    return found


def _has_true_values(setup: Setup, column: str) -> bool:
    return setup.trajectory or bool(setup.process_noise and setup.noise[column].scale)


class _PlainDraws:
    """Without process noise, a one-step model goes on from each new record."""

    def __init__(self, fit: Fitted, rng: np.random.Generator, count: int) -> None:
        setup, pooled = fit.setup, Noise(KIND_OF_SCALE[fit.scale])
        self.setup, self.spreads, self.rng, self.count = setup, fit.spreads, rng, count
        self.noise = {name: setup.noise.get(name, pooled) for name in setup.recorded}
        self._unknown, self._found = unknowns_at(fit.point), Draws()
        self._last: dict[tuple[str, str], int] = {}  # by series and column, the last row to keep
        carry = None if setup.trajectory else self._carried
        self._runs = {x.series.label: x for x in runs(setup, Floats(), self._unknown, carry)}
        zeros = next(iter(self._runs.values())).zeros
        rules = dynamics(setup.model).rules.values()
        self._exposed = {use.name for rule in rules for use in zeros.exposed(rule.tree)}

    def table(self) -> Draws:
        if self.setup.trajectory:
            found = predictions(self.setup, Floats(), self._unknown)
            return {p.name: self._drawn(p.run, p.column, p.row, p.predicted) for p in found}
        for run in self._runs.values():
            for row in range(run.series.length):
                for name in self.noise:
                    run.value(name, row)
        return self._found

    def future(self, steps: int) -> tuple[Draws, Draws]:
        """The records, and the values that the model goes on from."""
        setup, values = self.setup, Draws()
        for run in self._runs.values():
            series, rows = run.series, future_rows(setup, run.series, steps)
            self._last |= {(series.label, name): _last_record(series, name) for name in self.noise}
            for row, column in ((r, column) for r in rows for column in forecast_columns(setup)):
                checkpoint()
                if (value := run.value(column, row)) is None:
                    raise missing(setup, series, column, row, rows.start)
                values[name := series.name(column, row)] = value
                if setup.trajectory and column in self.noise:
                    self._found[name] = self._drawn(run, column, row, value)
        return self._found, values

    def _carried(self, entry: Entry[Any]) -> Any:
        label, cell = entry.series.label, entry.recorded
        is_past = entry.row <= self._last.get((label, entry.column), -1)
        if entry.predicted is None or (cell and is_past):
            return cell and np.float64(as_float(cell.value))
        if is_past or entry.column not in self.noise:
            return entry.predicted
        run = self._runs[label]
        run.give(entry.column, entry.row, entry.predicted)  # for a spread that uses it
        drawn = self._found[entry.name] = self._drawn(run, entry.column, entry.row, entry.predicted)
        if entry.column not in self._exposed:
            return drawn
        # A run that has died out goes on by the limit from above, as in N*log(K/N).
        return np.where(drawn == 0, _ABOVE_ZERO, drawn)

    def _drawn(self, run: Run[Any], column: str, row: int, mean: Any) -> Any:
        """nan where the noise has no law."""
        noise, rule = self.noise[column], run.dynamics.rules[column]
        size = argument_at(noise, run, row) if noise.argument else self.spreads.get(column, 1.0)
        if size is None and self._last:
            raise InputError(
                f"noise.{column} has no value for {run.series.name(column, row)}. Add rows to the "
                f"end of {self.setup.data.source} with the future inputs and empty records."
            )
        size = np.nan if size is None else np.where(size >= 0, size, np.nan)
        if noise.is_count:
            return self._count(noise.kind, *(np.broadcast_to(x, self.count) for x in (mean, size)))
        if row < rule.first_row:  # the start of a trajectory
            rule = replace(rule, tree=OWN, sides=None)
        run.give(OWN.name, row, mean)
        run.give(NOISE.name, row, size * self.rng.normal(size=self.count))
        tree = clipped_roots(with_noise(rule, noise.scale, on_left=True))
        value = run.evaluate(*formula(tree), row)
        return np.float64("nan") if value is None else value

    def _count(self, kind: str, mean: Array, size: Array) -> Array:
        """A total that is not whole is rounded up or down at random, but never passed."""
        is_defined = (mean >= 0) & (mean < _LARGEST_MEAN) & (size < _LARGEST_MEAN**2)
        rng, mean, size = self.rng, np.where(is_defined, mean, 0), np.where(is_defined, size, 1)
        if kind == "binomial":
            chance = np.minimum(1, mean / np.where(size > 0, size, 1))
            total = np.floor(np.minimum(size, _LARGEST_MEAN) + rng.random(self.count))
            found = np.minimum(rng.binomial(total.astype(int), chance), size // 1)
        elif kind == "poisson":
            found = rng.poisson(mean)
        else:
            found = rng.poisson(np.nan_to_num(rng.gamma(size) * mean / size))
        return np.where(is_defined, found, np.nan)


def _last_record(series: Series, column: str) -> int:
    return next((k for k in reversed(range(series.length)) if series.cell(column, k)), -1)
