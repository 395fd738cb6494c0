"""The steps after the last record: what a forecast is of."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from surefit.arithmetic import exact
from surefit.errors import InputError, listing
from surefit.expression.syntax import V
from surefit.predict.run import Run
from surefit.problem.data import Series
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup, needed_rules

_MOST_STEPS = 1000


def read_steps(forecast: Any) -> int:
    return 0 if forecast is None else exact.whole_number(forecast, "forecast", 0, _MOST_STEPS)


def future_rows(setup: Setup, series: Series, steps: int) -> range:
    """Rows at the end that have only inputs belong to the future."""
    recorded = (k for k in range(series.length) if any(series.cell(n, k) for n in setup.recorded))
    last = max(recorded, default=-1)
    return range(last + 1, last + 1 + steps)


def forecast_columns(setup: Setup) -> list[str]:
    known = dynamics(setup.model)
    return [n for n in known.rules if not known.is_named(n) and n not in known.implicit]


def future_values(setup: Setup, runs: Iterable[Run[V]], steps: int) -> dict[str, V]:
    """The states, and the outputs that have columns, by names such as N[27]."""
    found, columns = dict[str, V](), forecast_columns(setup)
    if steps and not columns:
        raise InputError("There is nothing to forecast: each output needs its own record.")
    for run in runs if steps else ():
        rows = future_rows(setup, run.series, steps)
        for row in rows:
            for column in columns:
                if (value := run.value(column, row)) is None:
                    raise missing(setup, run.series, column, row, rows.start)
                found[run.series.name(column, row)] = value
    return found


def value_by_name(setup: Setup, runs: Iterable[Run[V]], name: str) -> V | None:
    """One of those values, if the name is that of one."""
    row = name.removesuffix("]").rpartition("[")[2]
    for run in runs if row.isdecimal() and len(row) < 10 else ():
        for column in forecast_columns(setup):
            is_named = run.series.name(column, int(row)) == name
            if is_named and int(row) in future_rows(setup, run.series, _MOST_STEPS):
                return run.value(column, int(row))
    return None


def missing(setup: Setup, series: Series, column: str, row: int, first: int) -> InputError:
    uses = {use for rule in needed_rules(setup, [column]) for use in rule.uses}
    absent = [
        series.name(name, k)
        for name in setup.inputs
        for lag in sorted({use.lag for use in uses if use.name == name})
        if (k := row - lag) >= 0 and not series.cell(name, k)
    ]
    start = f"{series.name(column, row)} cannot be forecast"
    shorter = f", or forecast only {row - first}" if row > first else ""
    if not absent:
        return InputError(
            f"{start}: an earlier value or a start that it needs is missing. Fill it in{shorter}."
        )
    return InputError(
        f"{start}: an input is missing, {listing(absent)}. Add rows to the end of "
        f"{setup.data.source} with the future inputs and empty records{shorter}."
    )
