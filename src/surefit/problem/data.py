"""A table, selected, split into series and laid out by time step, with exact values."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple
from unicodedata import normalize

from flint import fmpq

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted
from surefit.frozen import Frozen
from surefit.problem.settings import is_pair, mapping
from surefit.problem.table import timeline
from surefit.problem.table.columns import ELAPSED, Table
from surefit.problem.table.elapsed import may_pass_midnight
from surefit.problem.table.row_order import doubt_about_order


class Cell(NamedTuple):
    value: fmpq
    text: str  # keeps the digits as written, which the bound "rounded" needs


@dataclass
class Series:
    label: str
    length: int
    columns: dict[str, list[Cell | None]]
    rows: list[int | None]  # for each step, its place in `Data.written`

    def cell(self, column: str, row: int) -> Cell | None:
        cells = self.columns.get(column)
        return cells[row] if cells is not None and 0 <= row < len(cells) else None

    def floats(self, column: str) -> Sequence[float]:
        """The nearest doubles, with nan for an empty cell. No proof may use them."""
        return [exact.as_float(cell.value) if cell else math.nan for cell in self.columns[column]]

    def texts(self, column: str) -> Sequence[str | None]:
        """The cells as written; for a name such as V[state], the levels."""
        return [cell and cell.text for cell in self.columns[column]]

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
    warnings: list[str] = field(default_factory=list)  # notes that a report puts first
    time_parts: list[str] = field(default_factory=list)  # the columns that the time was made of
    columns_read: set[int] = field(default_factory=set)  # their places in the table
    labels: dict[str, str] = field(default_factory=dict)  # for axes, where it is not the name

    def document(self) -> dict[str, Any]:
        """As [data] of a problem file."""
        settings = {**self.settings, **({"labels": self.labels} if self.labels else {})}
        if not self.time_parts:
            return {**settings, "values": self.written}
        values = {n: texts for n, texts in self.written.items() if n != self.settings["time"]}
        return {**settings, "time": self.time_parts, "values": values}

    def time_of(self, name: str) -> str | None:
        """The time of a value such as N[6], as in "day 6". Past the table only numbers go on."""
        time, match = self.settings.get("time"), re.fullmatch(r"(?:(.*):)?[^:]+\[(\d+)\]", name)
        if not (time and match):
            return None
        rows = next((s.rows for s in self.series if s.label == (match[1] or "")), [])
        texts = {j: self.written[time][k] or "" for j, k in enumerate(rows) if k is not None}
        if (row := int(match[2])) in texts:
            return f"{time} {texts[row]}"
        if len(texts) < 2 or self.time_parts:
            return None
        first, last = min(texts), max(texts)
        try:
            start, end = Decimal(texts[first]), Decimal(texts[last])
        except InvalidOperation:  # dates
            return None
        return f"{time} {start + (end - start) * (row - first) / (last - first):f}"

    def place(self, series: Series, row: int) -> str:
        """Where a step came from, for a message."""
        k = series.rows[row] or 0
        time = self.settings.get("time")
        when = f" ({time} {self.written[time][k]})" if time else ""
        return f"row {k if self.lines is None else self.lines[k]} of {self.source}{when}"


@dataclass(frozen=True)
class Layout:
    """The settings that say how a table's rows become series."""

    time: Any = None
    step: Any = None
    series: Any = None
    select: Mapping[str, Any] | None = None
    date_format: str | None = None
    exclude: Any = None


def read_data(
    table: Table,
    found: Mapping[str, int],
    layout: Layout,
    dynamic: bool,
    levels: Mapping[str, tuple[str, int]] = Frozen(),
) -> Data:
    """`found` gives the column of each name; `dynamic` says that the order of rows matters.
    `levels` has, for each name such as V[state], the name and the place of its column."""
    rows = _matching(table, list(range(len(table))), layout.select or {}, "select")
    if layout.time is not None or not dynamic:
        blank = set(table.blank_rows())
        rows = [row for row in rows if row not in blank]
    elif blank_rows := sorted(set(table.blank_rows()) & set(rows)):
        raise InputError(
            f"In {table.source}, {table.row_label(blank_rows[0])} is empty, which is ambiguous: a "
            'step without counts, or only spacing? Set empty_rows = "missing" or "skip", or name '
            'a time column with time = "...".'
        )
    lines = None if table.lines is None else [table.lines[row] for row in rows]
    data = Data([], {}, {}, table.source, lines, [*table.notes], columns_read=set(found.values()))
    left_out = _excluded(table, layout.exclude, data) & set(rows)
    kept = [row for row in rows if row not in left_out]
    for name, column in found.items():
        texts = dict(zip(kept, _numbers(table, column, kept, data), strict=True))
        data.written[name] = [texts.get(row) for row in rows]
    cells = {name: _cells(table, found[name], rows, data.written[name]) for name in found}
    if left_out:
        where = listing(table.row_label(row).removeprefix("row ") for row in sorted(left_out))
        data.notes.append(
            "Excluded, and so taken as missing: "
            f"row{'s' * (len(left_out) > 1)} {where} of {table.source}."
        )
    groups = _groups(table, rows, layout.series, data)
    if layout.time is None:
        if layout.step is not None:
            raise InputError('step needs a time column: add time = "...".')
        steps = [0] * len(rows)
        for group in groups.values():
            for step, k in enumerate(group):
                steps[k] = step
        if dynamic and (doubt := doubt_about_order(table, rows, list(groups.values()), found)):
            data.warnings.append(doubt)
    else:
        steps = _steps(table, rows, list(groups.values()), layout, data)
    for name, (header, column) in levels.items():
        labels = dict(zip(kept, table.labels(column, kept), strict=True))
        own = data.written.setdefault(header, [labels.get(row) for row in rows])
        cells[name] = [Cell(fmpq(1), re.sub(r"^(-?\d+)\.0$", r"\1", x)) if x else None for x in own]
        data.columns_read.add(column)
    for label, group in groups.items():
        places: list[int | None] = [None] * (max((steps[k] for k in group), default=-1) + 1)
        for k in group:
            places[steps[k]] = k
        columns = {n: [None if k is None else c[k] for k in places] for n, c in cells.items()}
        data.series.append(Series(label, len(places), columns, places))
    return data


def _numbers(table: Table, column: int, rows: Sequence[int], data: Data) -> list[str | None]:
    texts, unit = table.without_unit(column, rows)
    note = f"The cells of column {table.title(column)} " + (
        "are elapsed times, which were read as hours."
        if unit == ELAPSED
        else f"end in {quoted(unit)}, which was dropped."
    )
    if unit and note not in data.notes:
        data.notes.append(note)
        if unit == ELAPSED and may_pass_midnight([exact.read(t, "")[0] for t in texts if t]):
            data.warnings.append(
                f"Column {table.title(column)} falls by more than 12 hours. If it is a time of day "
                "that passes midnight, count on from 24:00:00, or give the dates too."
            )
    return table.numbers(column, rows)


def _cells(
    table: Table, column: int, rows: Sequence[int], texts: Sequence[str | None]
) -> list[Cell | None]:
    cells: list[Cell | None] = []
    for row, text in zip(rows, texts, strict=True):
        try:
            cells.append(None if text is None else Cell(exact.read(text, "")[0], text))
        except InputError as error:
            advice = (
                " It is a formula that no spreadsheet has computed. Open the file in one, "
                "recalculate it and save it."
            ) * (text or "").startswith("=")
            raise InputError(f"{table.cell(column, row)}{error}{advice}") from None
    return cells


def _excluded(table: Table, exclude: Any, data: Data) -> set[int]:
    """The rows that `select` would keep, for one table of values or for any in a list."""
    rows: set[int] = set()
    for one in exclude if isinstance(exclude, list | tuple) else [exclude]:
        if choice := mapping(one, "exclude"):
            rows.update(_matching(table, list(range(len(table))), choice, "exclude"))
    return rows


def _matching(table: Table, rows: list[int], values: Mapping[str, Any], setting: str) -> list[int]:
    for header, choice in values.items():
        column = table.require(header, setting)
        choices = list(choice) if is_pair(choice) else [choice]
        wanted = {_key(exact.text_of(one)): one for one in choices}
        texts = table.labels(column, rows)
        keys = [_key(text or "") for text in texts]
        rows = [row for row, key in zip(rows, keys, strict=True) if key in wanted]
        # A slip in a value to exclude would leave its row in without a word.
        absent = wanted.keys() - set(keys) if setting == "exclude" else set()
        if absent or (not rows and (choices or setting == "select")):
            raise InputError(
                f"{setting}: no row of {table.source} has {header} = "
                f"{quoted(wanted[min(absent)] if absent else choice)}. "
                f"The values are: {listing(dict.fromkeys(filter(None, texts)))}."
            )
    return rows


def _key(text: str) -> str:
    """1 and 1.0 select the same rows."""
    try:
        return str(exact.read(text, "")[0])
    except InputError:
        text = text.removesuffix(" 00:00:00")  # a date in a workbook or a data frame
        return text.lower() if text.lower() in ("true", "false") else normalize("NFC", text)


def _keep(data: Data, setting: str, header: str, texts: Sequence[str | None]) -> str:
    """Store the time or series column under a name that no other column has."""
    while header in data.written and data.written[header] != texts:
        header += " " + setting
    data.written[header], data.settings[setting] = list(texts), header
    return header


def _header(table: Table, given: Any, column: int) -> str:
    return given if isinstance(given, str) else table.headers[column] or f"column {column + 1}"


def _filled(
    table: Table, column: int, rows: Sequence[int], texts: Sequence[str | None]
) -> list[str]:
    for row, text in zip(rows, texts, strict=True):
        if text is None:
            raise InputError(f"{table.cell(column, row)}: this cell must not be empty.")
    return [text or "" for text in texts]


def _groups(table: Table, rows: list[int], series: Any, data: Data) -> dict[str, list[int]]:
    if series is None:
        return {"": list(range(len(rows)))}
    column = table.require(series, "series")
    labels = _filled(table, column, rows, table.labels(column, rows))
    _keep(data, "series", _header(table, series, column), labels)
    data.columns_read.add(column)
    groups: dict[str, list[int]] = {}
    for k, label in enumerate(labels):
        groups.setdefault(label, []).append(k)
    # By label, so that the order of the rows does not change the result.
    return dict(sorted(groups.items(), key=lambda item: (len(item[0]), item[0])))


def _steps(
    table: Table, rows: list[int], groups: list[list[int]], layout: Layout, data: Data
) -> list[int]:
    named = list(layout.time) if isinstance(layout.time, list | tuple) else [layout.time]
    if not 1 <= len(named) <= 3:
        raise InputError('time is one column, or ["year", "month"], or ["year", "month", "day"].')
    columns = [table.require(name, "time") for name in named]
    headers = [_header(table, name, column) for name, column in zip(named, columns, strict=True)]
    data.columns_read.update(columns)

    def where(k: int) -> str:
        return table.cell(columns[-1], rows[k])

    texts = _filled(table, columns[0], rows, table.texts(columns[0], rows))
    if not texts:
        return []
    unit = f"in {quoted(headers[0])}"
    if len(columns) > 1:
        parts = [_filled(table, c, rows, table.texts(c, rows)) for c in columns]
        times, texts, unit = timeline.from_parts(
            headers, parts, layout.step is None, lambda j, k: table.cell(columns[j], rows[k])
        )
        data.time_parts = [_keep(data, "time", *pair) for pair in zip(headers, parts, strict=True)]
    elif layout.date_format or (
        timeline.is_date(texts[0]) and not table.without_unit(columns[0], rows[:1])[1]
    ):
        dates = timeline.read_dates(texts, layout.date_format, where)
        times = timeline.date_numbers(dates, by_month=layout.step is None)
        unit = "days" if times == timeline.date_numbers(dates, by_month=False) else "months"
        texts = [date.isoformat().removesuffix("T00:00:00") for date in dates]
    else:
        texts = _filled(table, columns[0], rows, _numbers(table, columns[0], rows, data))
        times = [cell.value for cell in _cells(table, columns[0], rows, texts) if cell]
    steps, length = timeline.step_numbers(times, groups, layout.step, where)
    _keep(data, "time", "-".join(headers), texts)
    if layout.step is not None:
        data.settings["step"] = exact.rational_text(length)
    elif length != 1 or (unit == "months" and len(columns) != 2):
        data.notes.append(
            f"One step is {exact.rational_text(length)} {unit.removesuffix('s' * (length == 1))}, "
            "the largest that fits all the times, so rates are per that much time. "
            "Set step to change it."
        )
    return steps
