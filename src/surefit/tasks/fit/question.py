"""What a fit is asked, besides its problem."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from flint import fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.errors import InputError, quoted
from surefit.predict.future import forecast_columns, read_steps
from surefit.predict.steady import check_map
from surefit.problem.held import read_hold
from surefit.problem.noise import KIND_OF_SCALE
from surefit.problem.setup import Setup
from surefit.solver.settings import read_eps
from surefit.tasks.fit.levels import read_calibration, read_level


@dataclass(frozen=True)
class Question:
    eps: fmpq | None
    scale: str
    level: fmpq | None = None
    steps: int = 0
    only: Collection[str] | None = None  # the records to fit
    calibration: str = "chi2"
    rivals: fmpq | None = None
    prove: bool = True
    dynamics: bool = False
    hold: Mapping[str, fmpq] = field(default_factory=dict)

    def with_dynamics(self, dynamics: Any, hold: Any) -> Question:
        return replace(self, hold=read_hold(hold, dynamics, self.steps), dynamics=bool(dynamics))

    def check(self, setup: Setup) -> None:
        if self.dynamics:
            check_map(setup, self.hold)
        if self.scale != "linear" and setup.noise:
            raise InputError(
                f"The problem has [noise], which sets each column's scale. Leave out the "
                f'{self.scale} scale, and give the columns the noise "{KIND_OF_SCALE[self.scale]}" '
                "if you want it."
            )
        each = len(setup.data.series) * len(forecast_columns(setup))
        if each * self.steps > limits.FORECASTS:
            raise InputError(
                f"forecast: {self.steps:,} steps for each column of each series are "
                f"{each * self.steps:,} values, and the limit is {limits.FORECASTS:,}. Forecast "
                f"at most {limits.FORECASTS // each:,}, or select fewer series."
            )


def read_question(
    eps: Any, scale: Any, confidence: Any, forecast: Any, calibration: Any, rivals: Any, prove: Any
) -> Question:
    steps, calibration = read_steps(forecast), read_calibration(calibration)
    level = read_level(confidence, bool(steps) or calibration == "F")
    depth = _read_rivals(rivals)
    if not read_switch(prove, "prove") and depth:
        raise InputError(
            "The rival maxima are listed by a proof. Leave out rivals, or let it prove."
        )
    return Question(
        read_eps(eps), read_scale(scale), level, steps, None, calibration, depth, bool(prove)
    )


def read_switch(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise InputError(f"{name} must be True or False, not {quoted(value)}.")
    return bool(value)


def read_scale(scale: Any) -> str:
    if not isinstance(scale, str) or scale not in KIND_OF_SCALE:
        raise InputError(f"scale must be linear, log or sqrt, not {quoted(scale)}.")
    return scale


def _read_rivals(rivals: Any) -> fmpq | None:
    if rivals is None:
        return None
    if not 0 < (depth := exact.rational(rivals, "rivals")) <= 1000:
        raise InputError(
            "rivals is how far below the greatest log-likelihood to look, such as 2, and at most "
            f"1,000; not {quoted(rivals)}."
        )
    return depth
