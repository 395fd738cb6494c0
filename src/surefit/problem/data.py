"""A table, selected, split into series and laid out by time step, with exact values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple
from unicodedata import normalize

from flint import fmpq

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted
from surefit.problem import timeline
from surefit.problem.columns import Table

_TIME_HEADERS = {"t", "time", "date", "year", "month", "week", "day", "hour", "generation"}


class Cell(NamedTuple):
    value: fmpq
    text: str  # keeps the digits as written, which the bound "rounded" needs


@dataclass
class Series:
    label: str
    length: int
    columns: dict[str, list[Cell | None]]
    rows: list[int | None]  # for each step, its place in `Data.written`

    def name(self, column: str, row: int) -> str:
        return f"{self.label}:{column}[{row}]" if self.label else f"{column}[{row}]"


@dataclass
class Data:
    series: list[Series]
    written: dict[str, list[str | None]]  # the columns in use, as plain text: what a result saves
    settings: dict[str, str]  # `time`, `step` and `series`, to read `written` again
    source: str
    lines: list[int] | None
    notes: list[str]

    def times(self) -> dict[str, str]:
        """For each recorded value by name, its entry in the time column, as in "day 6"."""
        time = self.settings.get("time")
        return {
            series.name(name, row): f"{time} {self.written[time][k]}"
            for series in self.series
            for row, k in enumerate(series.rows)
            for name in series.columns
            if time and k is not None
        }

    def place(self, series: Series, row: int) -> str:
        """Where a step came from, for a message."""
        k = series.rows[row] or 0
        time = self.settings.get("time")
        when = f" ({time} {self.written[time][k]})" if time else ""
        return f"row {k if self.lines is None else self.lines[k]} of {self.source}{when}"


@dataclass(frozen=True)
class Layout:
    """The settings that say how a table's rows become series."""

    time: str | None = None
    step: Any = None
    series: str | None = None
    select: Mapping[str, Any] | None = None
    date_format: str | None = None


def read_data(table: Table, found: Mapping[str, int], layout: Layout, dynamic: bool) -> Data:
    """`found` gives the column of each name; `dynamic` says that the order of rows matters."""
    rows = _selected(table, layout.select or {})
    if layout.time is not None or not dynamic:
        blank = set(table.blank_rows())
        rows = [row for row in rows if row not in blank]
    elif blank_rows := sorted(set(table.blank_rows()) & set(rows)):
        raise InputError(
            f"In {table.source}, {table.row_label(blank_rows[0])} is empty, which is ambiguous: a "
            'step without counts, or only spacing? Set empty_rows = "missing" or "skip", or name '
            'a time column with time = "...".'
        )
    written = {name: table.numbers(column, rows) for name, column in found.items()}
    cells = {name: _cells(table, found[name], rows, texts) for name, texts in written.items()}
    lines = None if table.lines is None else [table.lines[row] for row in rows]
    data = Data([], written, {}, table.source, lines, [])
    groups = _groups(table, rows, layout.series, data)
    if layout.time is None:
        if layout.step is not None:
            raise InputError('step needs a time column: add time = "...".')
        steps = [0] * len(rows)
        for group in groups.values():
            for step, k in enumerate(group):
                steps[k] = step
        if dynamic:
            _check_order(table, rows, list(groups.values()), set(found.values()), data)
    else:
        steps = _steps(table, rows, list(groups.values()), layout, data)
    for label, group in groups.items():
        places: list[int | None] = [None] * (max((steps[k] for k in group), default=-1) + 1)
        for k in group:
            places[steps[k]] = k
        columns = {n: [None if k is None else c[k] for k in places] for n, c in cells.items()}
        data.series.append(Series(label, len(places), columns, places))
    return data


def _cells(
    table: Table, column: int, rows: Sequence[int], texts: Sequence[str | None]
) -> list[Cell | None]:
    cells: list[Cell | None] = []
    for row, text in zip(rows, texts, strict=True):
        try:
            cells.append(None if text is None else Cell(exact.read(text, "")[0], text))
        except InputError as error:
            raise InputError(f"{table.cell(column, row)}{error}") from None
    return cells


def _selected(table: Table, select: Mapping[str, Any]) -> list[int]:
    rows = list(range(len(table)))
    for header, choice in select.items():
        column = table.require(header, "select")
        choices = choice if isinstance(choice, list | tuple) else [choice]
        wanted = {_key(exact.text_of(one)) for one in choices}
        texts = table.labels(column, rows)
        rows = [row for row, text in zip(rows, texts, strict=True) if _key(text or "") in wanted]
        if not rows:
            raise InputError(
                f"select: no row of {table.source} has {header} = {quoted(choice)}. "
                f"The values are: {listing(dict.fromkeys(filter(None, texts)))}."
            )
    return rows


def _key(text: str) -> str:
    """1 and 1.0 select the same rows."""
    try:
        return str(exact.read(text, "")[0])
    except InputError:
        return text.lower() if text.lower() in ("true", "false") else normalize("NFC", text)


def _keep(data: Data, setting: str, header: str, texts: Sequence[str | None]) -> None:
    """Store the time or series column under a name that no other column has."""
    while header in data.written and data.written[header] != texts:
        header += " " + setting
    data.written[header], data.settings[setting] = list(texts), header


def _filled(
    table: Table, column: int, rows: Sequence[int], texts: Sequence[str | None]
) -> list[str]:
    for row, text in zip(rows, texts, strict=True):
        if text is None:
            raise InputError(f"{table.cell(column, row)}: this cell must not be empty.")
    return [text or "" for text in texts]


def _groups(table: Table, rows: list[int], series: str | None, data: Data) -> dict[str, list[int]]:
    if series is None:
        return {"": list(range(len(rows)))}
    column = table.require(series, "series")
    labels = _filled(table, column, rows, table.labels(column, rows))
    _keep(data, "series", str(series), labels)
    groups: dict[str, list[int]] = {}
    for k, label in enumerate(labels):
        groups.setdefault(label, []).append(k)
    # By label, so that the order of the rows does not change the result.
    return dict(sorted(groups.items(), key=lambda item: (len(item[0]), item[0])))


def _steps(
    table: Table, rows: list[int], groups: list[list[int]], layout: Layout, data: Data
) -> list[int]:
    column = table.require(layout.time, "time")

    def where(k: int) -> str:
        return table.cell(column, rows[k])

    texts = _filled(table, column, rows, table.texts(column, rows))
    if not texts:
        return []
    unit = f"in {quoted(layout.time)}"
    if layout.date_format or timeline.is_date(texts[0]):
        dates = timeline.read_dates(texts, layout.date_format, where)
        times = timeline.date_numbers(dates, by_month=layout.step is None)
        unit = "days" if times == timeline.date_numbers(dates, by_month=False) else "months"
        texts = [date.isoformat().removesuffix("T00:00:00") for date in dates]
    else:
        texts = _filled(table, column, rows, table.numbers(column, rows))
        times = [cell.value for cell in _cells(table, column, rows, texts) if cell]
    steps, length = timeline.step_numbers(times, groups, layout.step, where)
    _keep(data, "time", str(layout.time), texts)
    if layout.step is not None:
        data.settings["step"] = exact.rational_text(length)
    elif length != 1 or unit == "months":
        data.notes.append(
            f"One step is {exact.rational_text(length)} {unit.removesuffix('s' * (length == 1))}, "
            "the largest that fits all the times, so rates are per that much time. "
            "Set step to change it."
        )
    return steps


def _check_order(
    table: Table, rows: list[int], groups: list[list[int]], used: set[int], data: Data
) -> None:
    """Without a time column each row is the next step. Speak up if the table says otherwise."""
    for column, header in enumerate(table.headers):
        if header.casefold() not in _TIME_HEADERS or (column in used and header == "t"):
            continue
        try:
            texts = [text or "" for text in table.texts(column, rows)]
            if texts and timeline.is_date(texts[0]):
                times = timeline.date_numbers(timeline.read_dates(texts, None, str), by_month=True)
            else:
                times = [exact.read(text or "", "")[0] for text in table.numbers(column, rows)]
        except InputError:
            continue
        gaps = [times[b] - times[a] for group in groups for a, b in pairwise(group)]
        if gaps and all(gap < 0 for gap in gaps):
            raise InputError(
                f"In {table.source}, column {quoted(header)} runs backwards, and without a time "
                f'column the first row is the first step. Set time = "{header}".'
            )
        if column not in used and any(gap != gaps[0] for gap in gaps):
            data.notes.append(
                f"Each row was taken as the next step, but column {quoted(header)} is not evenly "
                f'spaced. If it is the time, set time = "{header}".'
            )
            return
