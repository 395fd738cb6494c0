"""Runs of a model with noise in its steps and in its records. No step is linearised."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from surefit.errors import InputError
from surefit.numeric.filtering import Filtering
from surefit.predict.filter.gaussian import Hints
from surefit.predict.filter.kalman import PROCESS, Filter, Outlook
from surefit.predict.filter.passes import ahead, innovations
from surefit.predict.filter.plan import NOISE
from surefit.predict.filter.tangents import Factored, Tangent
from surefit.predict.future import future_rows
from surefit.predict.run import Run
from surefit.problem.setup import Setup

Draws = dict[str, Any]  # by names such as N[3], a value for each run


class FilteredDraws:
    def __init__(
        self, setup: Setup, point: Mapping[str, float], records: Sequence[str],
        rng: np.random.Generator, count: int,
    ) -> None:  # fmt: skip
        self.setup, self.rng, self.count = setup, rng, count
        self.passed = Filtering(setup, point)
        self.sigma = math.sqrt(self.passed.common_variance(records))

    def normal(self, variance: Any) -> Any:
        return self.sigma * np.sqrt(variance) * self.rng.normal(size=self.count)

    def record(self, outlook: Outlook[Any]) -> Any:
        noise = 0 if outlook.noise is None else self.normal(outlook.noise)
        return outlook.back(outlook.mean + noise)

    def table(self) -> Draws:
        found = Draws()
        for own in self.passed.filters:
            list(innovations(sampler := _Sampler(self, own)))
            found |= sampler.records
        return found

    def future(self, steps: int) -> tuple[Draws, Draws]:
        """The records and the true values. Each run starts from its own draw of the last state."""
        setup, records, values = self.setup, Draws(), Draws()
        for own in self.passed.filters:
            (sampler := _Sampler(self, own)).go_on_from(own)
            for column, row, x in ahead(sampler, future_rows(setup, own.series, steps)):
                values[name := own.series.name(column, row)] = x.value
                if column in setup.recorded and setup.noise[column].scale and x.noise is None:
                    raise InputError(
                        f"noise.{column} has no value for {name}. Add rows to the end of "
                        f"{setup.data.source} with the future inputs and empty records."
                    )
                if column in setup.recorded:
                    records[name] = self.record(x)
        return records, values


class _Sampler(Filter[Any]):
    """Each value is drawn as it is added, and is then known exactly."""

    def __init__(self, draws: FilteredDraws, like: Filter[Any]) -> None:
        super().__init__(like.setup, like.plan, like.plain, draws.passed.spreads, Hints())
        self.draws, self.records, self._is_drawing = draws, Draws(), True

    def go_on_from(self, passed: Filter[Any]) -> None:
        self.row, self.law = passed.row, passed.law.copy()
        self._draw_all()

    def _draw_all(self) -> None:
        """One value after another, each given those before it."""
        law = self.law
        for key in law.means:
            if np.all((variance := law.covariances[key].get(key, 0)) > 0):
                law.observe(self.draws.normal(variance), {key: np.float64(1)}, None, "")
        law.covariances = {key: {} for key in law.means}
        self._random.clear()
        self.history.clear()

    def _stationary(self) -> dict[str, Any]:
        self._is_drawing = False
        super()._stationary()
        self._is_drawing = True
        self._draw_all()
        return {}

    def _stepped(self, run: Run[Factored[Any]], name: str, row: int) -> Factored[Any] | None:
        if not (self._is_drawing and name in self.plan.process):
            return super()._stepped(run, name, row)
        noise = self.draws.normal(self._known_variance(PROCESS, name, row))
        run.give(NOISE.name, row, Factored(Tangent(noise)))
        return run.evaluate(*self.plan.steps[name], row, self.plan.rules[name].text)

    def _add(
        self, name: str, row: int, value: Factored[Any], noise: Any = None, mean: Any = None
    ) -> None:
        super()._add(name, row, value, noise, mean)
        self._draw_all()
        if self.plan.scales[name] == "sqrt":
            self.law.means[name, row] = np.maximum(self.law.means[name, row], 0)

    def _recorded_step(self, name: str, row: int) -> None:
        return None

    def _observed(self, name: str, row: int) -> None:
        self.row += 1
        if found := self.outlook(name, row):
            self.records[self.series.name(name, row)] = self.draws.record(found)
        self.row -= 1
