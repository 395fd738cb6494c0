"""Where things lie along a horizontal axis: rows by their times, and a curve between inputs."""

from __future__ import annotations

import numpy as np

from surefit.arithmetic import exact
from surefit.arithmetic.exact import as_float
from surefit.numeric.floats import Array
from surefit.problem.data import Series
from surefit.problem.setup import Setup
from surefit.problem.table import timeline

CURVE_POINTS = 160


def time_axis(setup: Setup, series: Series, rows: Array) -> tuple[str, Array]:
    """The name of the time axis, and the places of these rows on it."""
    data = setup.data
    name = data.settings.get("time")
    if not name or series.length < 2:
        return "step" if setup.model.states else "row", rows
    first, last = (data.written[name][series.rows[k] or 0] or "" for k in (0, -1))
    if timeline.is_date(first):
        dates = timeline.read_dates([first, last], None, str)
        start, end = (d.year + (d.timetuple().tm_yday - 1) / 365.25 for d in dates)
        name = "year"
        if end - start < 2:
            start, end = 0, (dates[1] - dates[0]).total_seconds() / 86400
            name = f"days since {first}"
    else:
        start, end = (as_float(exact.rational(text, name)) for text in (first, last))
    return name, start + (end - start) * rows / (series.length - 1)


def input_grid(x: Array) -> tuple[str, Array]:
    """Doses are often spaced evenly in their logs, with a control at 0."""
    x = np.unique(x[np.isfinite(x)])
    if not len(x):
        return "linear", x
    positive = x[x > 0]
    is_geometric = len(positive) > 3 and x[0] >= 0 and x[-1] >= 30 * positive[0]
    if not is_geometric or np.median(positive) > x[-1] / 6:
        return "linear", np.linspace(x[0], x[-1], min(max(CURVE_POINTS, 4 * len(x)), 800))
    grid = np.geomspace(positive[0], x[-1], CURVE_POINTS)
    if x[0]:
        return "log", grid
    return "symlog", np.append(np.linspace(0, positive[0], 12, endpoint=False), grid)
