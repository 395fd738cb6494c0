"""New records from a model and its noise, where the table has its own."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from surefit.arithmetic.exact import as_float
from surefit.errors import InputError
from surefit.numeric.filtering import Filtering
from surefit.numeric.floats import Floats, unknowns_at
from surefit.predict.filter.gaussian import Hints
from surefit.predict.filter.kalman import Filter
from surefit.predict.filter.passes import innovations
from surefit.predict.filter.plan import NOISE, OWN, formula, with_noise
from surefit.predict.filter.tangents import Factored
from surefit.predict.noise import argument_at
from surefit.predict.run import Entry, Run
from surefit.predict.unroll import predictions, runs
from surefit.problem.model import dynamics
from surefit.problem.noise import KIND_OF_SCALE, Noise
from surefit.problem.setup import Setup

Draws = dict[str, float]  # by the name of a record


@np.errstate(all="ignore")
def sampled_table(
    setup: Setup, point: Mapping[str, float], scale: str, spreads: Mapping[str, float],
    records: Sequence[str], rng: np.random.Generator,
) -> dict[str, list[Any]]:  # fmt: skip
    """A record that the model does not predict, such as a start, stays as it is."""
    for name in dynamics(setup.model).implicit:
        raise InputError(f"'{name}' is on both sides of its equation. Solve for it, and fit again.")
    if setup.process_noise:
        draws = _filtered(setup, point, records, rng)
    else:
        draws = _Plain(setup, scale, spreads, rng).draws(point)
    table: dict[str, list[Any]] = dict(setup.data.document()["values"])
    for name in [n for n in setup.data.series[0].columns if n in table]:
        table[name] = column = [math.nan] * len(table[name])
        for series in setup.data.series:
            for row, (k, cell) in enumerate(zip(series.rows, series.columns[name], strict=True)):
                if cell and k is not None:
                    column[k] = float(draws.get(series.name(name, row), as_float(cell.value)))
    time = setup.data.settings.get("time", "")
    if time in table and all(isinstance(x, str) and x.isdigit() for x in table[time]):
        table[time] = list(map(int, table[time]))
    return {name: list(column) for name, column in table.items()}


class _Plain:
    """Without process noise, a one-step model goes on from each new record."""

    def __init__(
        self, setup: Setup, scale: str, spreads: Mapping[str, float], rng: np.random.Generator
    ) -> None:
        self.setup, self.spreads, self.rng = setup, spreads, rng
        self.noise = {n: setup.noise.get(n, Noise(KIND_OF_SCALE[scale])) for n in setup.recorded}
        self._found: Draws = {}
        self._runs: dict[str, Run[Any]] = {}

    def draws(self, point: Mapping[str, float]) -> Draws:
        setup, unknown = self.setup, unknowns_at(point)
        if setup.trajectory:
            found = predictions(setup, Floats(), unknown)
            return {p.name: self._drawn(p.run, p.column, p.row, p.predicted) for p in found}
        self._runs = {
            run.series.label: run for run in runs(setup, Floats(), unknown, self._carried)
        }
        for run in self._runs.values():
            for row in range(run.series.length):
                for name in setup.recorded:
                    run.value(name, row)
        return self._found

    def _carried(self, entry: Entry[Any]) -> Any:
        if entry.predicted is None:
            return entry.recorded and np.float64(as_float(entry.recorded.value))
        if entry.column not in self.noise:
            return entry.predicted
        run = self._runs[entry.series.label]
        run.give(entry.column, entry.row, entry.predicted)  # for a spread that uses it
        self._found[entry.name] = self._drawn(run, entry.column, entry.row, entry.predicted)
        return self._found[entry.name]

    def _drawn(self, run: Run[Any], column: str, row: int, mean: Any) -> Any:
        noise, rng, rule = self.noise[column], self.rng, run.dynamics.rules[column]
        size = argument_at(noise, run, row) if noise.argument else self.spreads.get(column, 1.0)
        if size is None or not (np.isfinite([mean, size]).all() and size >= 0):
            return np.float64("nan")
        if noise.scale:
            if row < rule.first_row:  # the start of a trajectory
                rule = replace(rule, tree=OWN, sides=None)
            run.give(OWN.name, row, mean)
            run.give(NOISE.name, row, np.float64(size * rng.normal()))
            value = run.evaluate(*formula(with_noise(rule, noise.scale, on_left=True)), row)
            return np.float64("nan") if value is None else value
        if not 0 <= mean < 1e15:
            return np.float64("nan")
        if noise.kind == "binomial":
            return np.float64(rng.binomial(int(size), min(1, mean / (size or 1))))
        return np.float64(
            rng.poisson(mean if noise.kind == "poisson" else rng.gamma(size, mean / size))
        )


class _Sampler(Filter[Any]):
    """Each value is drawn as it is added, and is then known exactly."""

    rng: np.random.Generator
    scale: float  # σ
    draws: Draws

    def _add(
        self, name: str, row: int, value: Factored[Any], noise: Any = None, mean: Any = None
    ) -> None:
        super()._add(name, row, value, noise, mean if not self.history else None)
        if (variance := self.law.covariances[name, row].get((name, row), 0)) > 0:
            error = self.scale * math.sqrt(variance) * self.rng.normal()
            self.law.observe(error, {(name, row): np.float64(1)}, None, name)

    def _observed(self, name: str, row: int) -> None:
        self.row += 1
        if found := self.outlook(name, row):
            error = self.scale * math.sqrt(found.noise or 0) * self.rng.normal()
            self.draws[self.series.name(name, row)] = found.back(found.mean + error)
        self.row -= 1


def _filtered(
    setup: Setup, point: Mapping[str, float], records: Sequence[str], rng: np.random.Generator
) -> Draws:
    fit, draws = Filtering(setup, point), Draws()
    scale = math.sqrt(fit.common_variance(records))
    for run in runs(setup, Floats(), unknowns_at(point)):
        sampler = _Sampler(setup, fit.plan, run, fit.spreads, Hints())
        sampler.rng, sampler.scale, sampler.draws = rng, scale, draws
        list(innovations(sampler))
    return draws
