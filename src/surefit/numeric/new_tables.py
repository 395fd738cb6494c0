"""The model at one point, on its own table or on a new one, in floating point."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from surefit.arithmetic.exact import as_float
from surefit.errors import InputError, listing, quoted
from surefit.numeric.filtering import Filtering
from surefit.numeric.floats import Array, Floats, unknowns_at
from surefit.predict.unroll import predictions, runs
from surefit.problem.data import Layout, read_data
from surefit.problem.levels import label_column, split
from surefit.problem.model import dynamics
from surefit.problem.rules import STEP, TIME
from surefit.problem.setup import Setup, needed_rules
from surefit.reading.columns import as_table


@np.errstate(all="ignore")
def fitted_values(setup: Setup, point: Mapping[str, float]) -> dict[str, float]:
    """Each record's prediction, in its own units. A filter's is from the records before it."""
    if setup.process_noise:
        return {name: float(x.predicted) for name, x in Filtering(setup, point).innovations.items()}
    return {p.name: float(p.predicted) for p in predictions(setup, Floats(), unknowns_at(point))}


@np.errstate(all="ignore")
def predicted_columns(setup: Setup, point: Mapping[str, float], given: Any) -> dict[str, Array]:
    """The rows are steps, as in the table that was fitted. A state goes on from a value that is
    given for it, and otherwise from its own prediction. nan is no value."""
    known, table, labels = dynamics(setup.model), as_table(given), setup.data.labels
    wanted = [name for name in known.rules if not known.is_named(name)]
    for name in known.implicit:
        raise InputError(f"'{name}' is on both sides of its equation. Solve for it, and fit again.")

    def place(name: str) -> int | None:
        headers = [h for h in (name, labels.get(name)) if h in table.headers]
        return table.headers.index(headers[0]) if headers else None

    used = {use.name for rule in needed_rules(setup, wanted) for use in rule.uses}
    inputs = {name: label_column(name) or name for name in setup.inputs if name in used}
    series = setup.data.settings.get("series")
    needed = [*inputs.values(), *filter(None, [series] * bool(setup.varies_by_series))]
    if absent := [name for name in needed if place(name) is None]:
        raise InputError(f"predict needs a column for each of: {listing(dict.fromkeys(absent))}.")
    places = {n: k for n in [*inputs, *wanted, TIME] if (k := place(inputs.get(n, n))) is not None}
    levels = {n: (inputs[n], places.pop(n)) for n in inputs if label_column(n)}
    layout = Layout(series=series if series in table.headers else None, origins=setup.data.origins)
    data = read_data(table, places, layout, False, levels)
    for own in data.series:
        names = [setup.parameter_name(own, name) for name in setup.varies_by_series]
        names += [
            f"{c.text}:{split(n)[0]}" for n in levels if split(n)[1] for c in own.columns[n] if c
        ]
        for name in (name for name in names if name not in setup.parameters):
            raise InputError(f"predict: the fit has no value for {quoted(name)}.")
        own.columns |= {name: [None] * own.length for name in wanted if name not in places}
    found = {name: np.full(len(table), math.nan) for name in wanted}
    for run in runs(replace(setup, data=data), Floats(), unknowns_at(point)):
        for row, cell in enumerate(run.series.columns.get(TIME, ())):
            run.give(STEP, row, cell and np.float64(as_float(cell.value)))
        for name, row in ((name, row) for row in range(run.series.length) for name in wanted):
            rule = known.rules[name]
            value = run.predicted(rule, row) if row >= rule.first_row else run.value(name, row)
            found[name][run.series.rows[row]] = math.nan if value is None else value
    return found
