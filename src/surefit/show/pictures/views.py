"""The ways to look at records beside a model: along time, against an input, or as a map."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from surefit.arithmetic.exact import as_float
from surefit.expression.syntax import Call, Name
from surefit.numeric.curves import Curve, Curves
from surefit.numeric.floats import Array, Points, count_of
from surefit.problem.data import Series
from surefit.problem.levels import split
from surefit.problem.model import dynamics
from surefit.problem.noise import EXACT
from surefit.problem.rules import STEP
from surefit.problem.setup import Setup
from surefit.show.pictures.places import CURVE_POINTS, input_grid, time_axis

MOST_PANELS, _MOST_INPUTS = 12, 3
_SOME = 6  # panels, where there is no room for all


class Records(NamedTuple):
    series: Series
    rows: list[int]
    x: Array
    y: Array


@dataclass
class View:
    column: str
    x_label: str
    y_label: str
    records: list[Records]
    places: Array  # where `curve` is
    curve: Curve
    title: str = ""
    x_scale: str = "linear"
    y_scale: str = "linear"
    series: Series | None = None  # along time, where the places are its rows
    is_one_step: bool = False
    is_map: bool = False
    held: Mapping[str, float] = field(default_factory=dict)  # other inputs, along the curve
    # By the name of a value, its place, and what it is divided by: for forecasts.
    named: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    own: Curve | None = None  # each record's prediction, where the curve does not give it


def rows_ahead(names: Sequence[str]) -> dict[str, int]:
    """The last row that is forecast, by series."""
    last: dict[str, int] = {}
    for name in names:
        stem, _, row = name.removesuffix("]").rpartition("[")
        label = stem.rpartition(":")[0]
        last[label] = max(last.get(label, 0), int(row))
    return last


class Views:
    """`ahead` is the last row to draw, by series, where that is not the last record."""

    def __init__(self, setup: Setup, scale: str = "linear", ahead: Mapping[str, int] | None = None):
        self.setup, self.scale, self.ahead = setup, scale, ahead or {}
        self.known, self.left_out, self._shown = dynamics(setup.model), 0, 0
        self.curves = Curves(setup)
        self.hidden = [
            name
            for name in setup.model.states
            if name not in setup.recorded and name not in map(self._same_as, setup.recorded)
        ]

    def label(self, name: str) -> str:
        return self.setup.data.labels.get(name, name)

    def data(self) -> tuple[list[View], int]:
        """As many as fit on a page, and how many each series has."""
        everything = self.setup.data.series
        rows = [[view for view in self._of(series) if view] for series in everything[:MOST_PANELS]]
        each = len(rows[0])
        kept = max(
            1, (MOST_PANELS if len(everything) * each <= MOST_PANELS else _SOME) // max(1, each)
        )
        views = [view for row in rows[:kept] for view in row][:MOST_PANELS]
        self.left_out = max(each * len(everything), sum(map(len, rows))) - len(views)
        self._shown = len({view.records[0].series.label for view in views})
        return views, each

    def every(self) -> list[View]:
        return [view for series in self.setup.data.series for view in self._of(series) if view]

    def remark(self) -> str:
        if 0 < self._shown < (count := len(self.setup.data.series)):
            return f"The data of {self._shown} of the {count:,} series are drawn."
        return f"{self.left_out:,} more panels of data are left out." * bool(self.left_out)

    def _of(self, series: Series) -> Iterator[View]:
        for column in self.setup.recorded:
            every = self._arguments(column) or []
            inputs = [name for name in every if not split(name)[1]]
            if not inputs:
                yield self._along_time(series, column)
            else:
                ranked = sorted(inputs, key=lambda name: -len(set(self._values(series, name))))
                for levels in self._levels(series, [name for name in every if name not in inputs]):
                    for x in ranked[:_MOST_INPUTS]:
                        yield self._against(series, column, x, inputs, levels)
        yield from (self._along_time(series, name) for name in self.hidden)

    def _levels(self, series: Series, names: Sequence[str]) -> list[dict[str, str]]:
        """The levels that occur together, for names such as V[state]."""
        rows = zip(*(series.columns[name] for name in names), strict=True)
        found = dict.fromkeys(tuple(cell.text for cell in row if cell) for row in rows if all(row))
        return [dict(zip(names, own, strict=True)) for own in found] if names else [{}]

    def _same_as(self, column: str) -> str:
        """The state that an output only renames, or else the column."""
        tree = self.known.rules[column].tree
        renames = isinstance(tree, Name) and not tree.lag and tree.name in self.setup.model.states
        return tree.name if isinstance(tree, Name) and renames else column

    def _leaves(self, column: str) -> set[tuple[str, int]]:
        """The columns, states and steps in a rule, with their lags, through named quantities."""
        found, seen, stack = set[tuple[str, int]](), set[tuple[str, int]](), [(column, 0)]
        while stack:
            name, lag = stack.pop()
            for use in self.known.rules[name].uses:
                place = use.name, lag + use.lag
                if use.name in self.known.fixed or place in seen:
                    continue
                seen.add(place)
                stack.append(place) if self.known.is_named(use.name) else found.add(place)
        return found

    def _arguments(self, column: str) -> list[str] | None:
        """For a curve, the columns that it is a function of. A binomial total is not counted."""
        leaves = self._leaves(column)
        if self.setup.discs or any(lag or name in self.setup.model.states for name, lag in leaves):
            return None
        return sorted({name for name, _ in leaves} - {column, self._total(column)})

    def _total(self, column: str) -> str | None:
        noise = self.setup.noise.get(column)
        tree = (
            noise.argument.tree if noise and noise.argument and noise.kind == "binomial" else None
        )
        return tree.name if isinstance(tree, Name) and tree.name in self.setup.inputs else None

    def _values(self, series: Series, name: str) -> Array:
        if name == STEP:
            return np.arange(self._length(series), dtype=float)
        cells = (series.cell(name, row) for row in range(self._length(series)))
        return np.array([as_float(cell.value) if cell else math.nan for cell in cells])

    def y_scale(self, column: str) -> str:
        """That on which the residuals are taken, if it is a log."""
        noise, sides = self.setup.noise.get(column), self.known.rules[column].sides
        left = sides[0] if sides else None
        if noise and noise.kind == EXACT:
            noise = self.setup.process_noise.get(column, noise)
        is_log = (noise.scale if noise else self.scale) == "log" or (
            isinstance(left, Call) and left.function.name in ("log", "log2", "log10")
        )
        values = np.concatenate([self._values(s, column) for s in self.setup.data.series])
        return (
            "log"
            if is_log and column in self.setup.recorded and not (values <= 0).any()
            else "linear"
        )

    def _records(self, series: Series, x: Array, y: Array) -> Records:
        rows = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        return Records(series, rows.tolist(), x[rows], y[rows])

    def _named(
        self, series: Series, column: str, x: Array, divisors: Array
    ) -> dict[str, tuple[float, float]]:
        rows = range(len(x) if series.label in self.ahead else 0)
        return {series.name(column, row): (x[row], divisors[row]) for row in rows}

    def _length(self, series: Series) -> int:
        return max(series.length, self.ahead.get(series.label, 0) + 1)

    def _title(self, series: Series) -> str:
        return f"{self.setup.data.settings['series']} {series.label}" if series.label else ""

    def _along_time(self, series: Series, column: str) -> View:
        count = self._length(series)
        name, places = time_axis(self.setup, series, np.arange(count, dtype=float))
        is_hidden = column not in self.setup.recorded
        on_record = any(n in self.setup.recorded and lag > 0 for n, lag in self._leaves(column))
        on_record |= bool(self.setup.process_noise)
        return View(
            column, name, self.label(column) + " (not recorded)" * is_hidden,
            [self._records(series, places, self._values(series, column))],
            places, self.curves.at_rows(series, column, range(count)), self._title(series),
            y_scale=self.y_scale(column), series=series,
            named=self._named(series, column, places, np.ones(count)),
            is_one_step=on_record and not is_hidden and not self.setup.trajectory,
        )  # fmt: skip

    def _against(
        self,
        series: Series,
        column: str,
        name: str,
        inputs: Sequence[str],
        levels: Mapping[str, str],
    ) -> View:
        total, y = self._total(column), self._values(series, column)
        shares = self._values(series, total) if total else np.ones(len(y))
        x, everything = self._values(series, name), self.setup.data.series
        for other, level in levels.items():
            cells = (series.cell(other, row) for row in range(len(x)))
            x = np.where([bool(cell and cell.text == level) for cell in cells], x, np.nan)
        records = self._records(series, x, y / shares)
        titles = [self._title(series), *(f"{split(n)[1]} {level}" for n, level in levels.items())]
        scale, grid = input_grid(np.concatenate([self._values(s, name) for s in everything]))
        grid = grid[(grid >= x[records.rows].min(initial=np.inf))] if name == STEP else grid
        held = {
            other: median_low(self._values(series, other)[records.rows].tolist() or [math.nan])
            for other in [*inputs, *filter(None, [total])]
            if other != name
        }
        given: dict[str, Any] = {other: np.float64(x) for other, x in held.items()}
        given |= {name: grid[:, None]} | {n: f"{own}:{split(n)[0]}" for n, own in levels.items()}
        whole, divisor = self.curves.at_inputs(series, column, given), held.pop(total or "", 1)
        each = self.curves.at_rows(series, column, records.rows)
        is_implicit, label, places = column in self.known.implicit, self.label(name), grid
        if name == STEP:
            label, places = time_axis(self.setup, series, grid)
            x = time_axis(self.setup, series, x)[1]
            records = records._replace(x=x[records.rows])

        def curve(points: Points) -> Array:
            return np.full((len(grid), count_of(points)), np.nan) if is_implicit else whole(points)

        return View(
            column, label, self.label(column) + (f" / {self.label(total)}" if total else ""),
            [records], places, lambda points: curve(points) / divisor,
            ", ".join(filter(None, titles)), scale, self.y_scale(column),
            held={"t" if n == STEP else self.label(n): x for n, x in held.items()},
            named=self._named(series, column, x, shares),
            own=(lambda p: each(p) / shares[records.rows, None]) if held or is_implicit else None,
        )  # fmt: skip

    def maps(self) -> list[View]:
        """Next against present, for one recorded state that follows from itself alone."""
        setup, everything = self.setup, self.setup.data.series
        if len(setup.model.states) != 1 or setup.discs:
            return []
        (state,) = setup.model.states
        columns = [name for name in setup.recorded if self._same_as(name) == state or name == state]
        if not columns or self._leaves(state) != {(state, 1)}:
            return []
        column, views = columns[0], list[View]()
        apart = bool(setup.varies_by_series)
        for group in [[s] for s in everything[: _SOME // 2]] if apart else [everything]:
            values = [self._values(series, column) for series in group]
            records = [
                self._records(series, np.append(np.nan, y[:-1]), y)
                for series, y in zip(group, values, strict=True)
            ]
            seen, scale = np.concatenate(values), self.y_scale(column)
            seen = seen[np.isfinite(seen)]
            if sum(len(own.rows) for own in records) < 2 or seen.min() == seen.max():
                continue
            grid = (
                np.geomspace(seen.min() / 1.15, seen.max() * 1.15, CURVE_POINTS)
                if scale == "log"
                else np.linspace(min(seen.min(), 0), seen.max() + np.ptp(seen) / 20, CURVE_POINTS)
            )
            curve, label = (
                self.curves.at_inputs(group[0], state, {state: grid[:, None]}),
                self.label(column),
            )
            title = self._title(group[0]) if apart else ""
            views.append(
                View(
                    column,
                    f"{label} at t",
                    f"{label} at t + 1",
                    records,
                    grid,
                    curve,
                    title,
                    scale,
                    scale,
                    is_one_step=state in setup.recorded and not setup.trajectory,
                    is_map=True,
                )
            )
        return views
