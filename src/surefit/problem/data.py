"""A table, selected, split into series and laid out by time step, with exact values."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from functools import cached_property
from typing import Any, NamedTuple
from unicodedata import normalize

from flint import fmpq

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted
from surefit.expression.spellings import indicated
from surefit.frozen import Frozen
from surefit.problem.settings import as_list
from surefit.problem.table import timeline
from surefit.problem.table.labels import (
    doubt_about_lone_rows,
    doubts_about_labels,
    same_text,
    summaries,
)
from surefit.problem.table.row_order import doubt_about_order
from surefit.problem.table.selection import excluded_rows, matching
from surefit.problem.table.timeline import Origin
from surefit.reading.arrays import Flags, Floats, Rows, np
from surefit.reading.columns import ELAPSED, Table
from surefit.reading.elapsed import may_pass_midnight
from surefit.reading.numbers import NumberColumn, taken


class Cell(NamedTuple):
    value: fmpq
    text: str  # keeps the digits as written, which the bound "rounded" needs


class Cells(Sequence[Cell | None]):
    """A column at the steps of one series. An exact cell is made when it is first asked for."""

    def __init__(self, written: Sequence[str | None], places: Rows) -> None:
        """`written` has numbers, or else levels. A step with no row has the place -1."""
        self._written, self._places = written, places
        self._made: dict[int, Cell | None] = {}

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[k] for k in range(len(self))[row]]
        if row not in self._made:
            text = None if (k := self._places[row]) < 0 else self._written[k]
            is_number = isinstance(self._written, NumberColumn)
            value = exact.read(text, "")[0] if text and is_number else fmpq(1)
            self._made[row] = Cell(value, text) if text else None
        return self._made[row]

    def __iter__(self) -> Iterator[Cell | None]:
        return map(self.__getitem__, range(len(self)))

    @cached_property
    def floats(self) -> Floats:
        if isinstance(self._written, NumberColumn):
            values = np.where(self._places < 0, np.nan, self._written.floats[self._places])
        else:
            values = np.where(np.fromiter(map(bool, self.texts), bool, len(self)), 1.0, np.nan)
        values.flags.writeable = False  # every caller gets this one array
        return values

    @cached_property
    def texts(self) -> list[str | None]:
        texts = list(taken(self._written, self._places))
        for gap in np.flatnonzero(self._places < 0).tolist():
            texts[gap] = None
        return texts


@dataclass
class Series:
    label: str
    length: int
    columns: dict[str, Sequence[Cell | None]]
    rows: Sequence[int | None]  # for each step, its place in `Data.written`
    held: Mapping[str, Cell] = field(default_factory=dict)  # what some inputs are, where they are
    held_from: int = 0  # missing from this row on

    @property
    def places(self) -> Rows:
        """`rows`, with -1 for a step that has none."""
        if isinstance(self.rows, range):
            return np.arange(len(self.rows))
        return np.array([-1 if k is None else k for k in self.rows], np.intp)

    def cell(self, column: str, row: int) -> Cell | None:
        cells = self.columns.get(column)
        own = cells[row] if cells is not None and 0 <= row < len(cells) else None
        return self.held.get(column) if own is None and row >= self.held_from else own

    def floats(self, column: str) -> Floats:
        """The nearest doubles, with nan for an empty cell. No proof may use their values."""
        if isinstance(cells := self.columns[column], Cells):
            return cells.floats
        return np.array([exact.as_float(c.value) if c else np.nan for c in cells], float)

    def filled(self, column: str) -> Flags:
        return ~np.isnan(self.floats(column))

    def texts(self, column: str) -> Sequence[str | None]:
        """The cells as written; for a name such as V[state], the levels."""
        if isinstance(cells := self.columns[column], Cells):
            return cells.texts
        return [cell and cell.text for cell in cells]

    def name(self, column: str, row: int) -> str:
        return f"{self.label}:{column}[{row}]" if self.label else f"{column}[{row}]"


@dataclass
class Data:
    series: list[Series]
    written: dict[str, Sequence[str | None]]  # the columns in use, as text: what a result saves
    settings: dict[str, str]  # `time`, `step` and `series`, to read `written` again
    source: str
    lines: Sequence[int] | None
    notes: list[str]
    warnings: list[str] = field(default_factory=list)  # notes that a report puts first
    time_parts: list[str] = field(default_factory=list)  # the columns that the time was made of
    columns_read: set[int] = field(default_factory=set)  # their places in the table
    labels: dict[str, str] = field(default_factory=dict)  # for axes, where it is not the name
    computed: set[str] = field(default_factory=set)  # those of `written` that follow from others
    origins: dict[str, Origin] = field(default_factory=dict)  # of the inputs that are dates

    def add_computed(self, name: str, numbers: NumberColumn) -> None:
        self.written[name] = numbers
        self.computed.add(name)
        for series in self.series:
            series.columns[name] = Cells(numbers, series.places)

    def document(self) -> dict[str, Any]:
        """As [data] of a problem file."""
        settings = {**self.settings, **({"labels": self.labels} if self.labels else {})}
        values = {
            name: list(texts) for name, texts in self.written.items() if name not in self.computed
        }
        if not self.time_parts:
            return {**settings, "values": values}
        del values[self.settings["time"]]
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
    origins: Mapping[str, Origin] | None = None  # of inputs that are dates; None refuses those


def read_data(
    table: Table,
    found: Mapping[str, int],
    layout: Layout,
    dynamic: bool,
    levels: Mapping[str, tuple[str, int]] = Frozen(),
    about_t: str | None = None,
) -> Data:
    """`found` gives the column of each name; `dynamic` says that the order of rows matters.
    `levels` has, for each name such as V[state], the name and the place of its column.
    `about_t` is a warning that takes the place of any about the order of rows."""
    warnings = [*table.warnings]
    labelled = [column for _, column in levels.values()]
    rows, is_kept = _rows_in_use(table, layout, found.values(), labelled, dynamic, warnings)
    lines = None if table.lines is None else taken(table.lines, rows)
    data = Data([], {}, {}, table.source, lines, [*table.notes], warnings)
    data.columns_read, data.origins = {*found.values(), *labelled}, {**(layout.origins or {})}
    values: dict[str, Sequence[str | None]] = {
        name: _read_numbers(table, name, column, rows, is_kept, layout, data)
        for name, column in found.items()
    }
    if len(left_out := rows[~is_kept]):
        where = listing(table.row_label(row).removeprefix("row ") for row in left_out)
        data.notes.append(
            "Excluded, and so taken as missing: "
            f"row{'s' * (len(left_out) > 1)} {where} of {table.source}."
        )
    groups = _groups(table, rows, layout.series, data)
    data.warnings += doubt_about_lone_rows(groups, data.warnings) if dynamic else []
    steps = None
    if layout.time is not None:
        steps = _steps(table, rows, list(groups.values()), layout, data)
    elif layout.step is not None:
        raise InputError('step needs a time column: add time = "...".')
    elif dynamic:
        doubt = doubt_about_order(table, rows, list(groups.values()), found)
        data.warnings += filter(None, [about_t or doubt])
    for name, (header, column) in levels.items():
        labels = table.labels(column, rows)
        for k in np.flatnonzero(~is_kept):
            labels[k] = None
        values[name] = _read_levels(name, header, labels, table.title(column), data)
    for label, group in groups.items():
        places = group
        if steps is not None:
            places = np.full(steps[group].max(initial=-1) + 1, -1)
            places[steps[group]] = group
        columns = {name: Cells(texts, places) for name, texts in values.items()}
        data.series.append(Series(label, len(places), {**columns}, _listed(places)))
    return data


def _rows_in_use(
    table: Table, layout: Layout, numbers: Collection[int], labelled: list[int], dynamic: bool,
    warnings: list[str],
) -> tuple[Rows, Flags]:  # fmt: skip
    """Those that are selected, but for summaries and spacing; and which are not excluded."""
    rows = matching(table, {} if table.is_selected else layout.select or {}, "select", warnings)
    excluded, blanks = excluded_rows(table, layout.exclude, warnings), table.blank_rows()
    named = [] if layout.series is None else [table.require(layout.series, "series")]
    named += [*labelled, *(table.require(name, "select") for name in layout.select or {})]
    times = [table.texts(table.require(name, "time"), rows[-1:]) for name in as_list(layout.time)]
    meant = [] if [None] in times else named  # a row with no time is no data, whatever its label
    sums, said = summaries(table, np.setdiff1d(rows, [*excluded, *blanks], True), meant, numbers)
    warnings += said
    if len(sums):
        last = np.setdiff1d(rows, [*sums, *blanks], True)[-1]
        rows = np.setdiff1d(rows[rows <= last], sums, True)
    is_blank = np.isin(rows, blanks)
    if layout.time is None and dynamic and is_blank.any():
        raise InputError(
            f"In {table.source}, {table.row_label(rows[is_blank][0])} is empty, which is "
            'ambiguous: a step without counts, or only spacing? Set empty_rows = "missing" or '
            '"skip", or name a time column with time = "...".'
        )
    return rows[~is_blank], ~np.isin(rows[~is_blank], excluded)


def _read_numbers(
    table: Table, name: str, column: int, rows: Rows, is_kept: Flags, layout: Layout,
    data: Data,
) -> NumberColumn:  # fmt: skip
    """Dates are saved as dates, so that a new table can count from the same one."""
    kept, dates = rows[is_kept], None
    if layout.origins is not None and timeline.has_moments(table, column, kept, layout.date_format):
        numbers, texts = _since_first(table, name, column, kept, layout, data)
        spelt = iter(texts)
        dates = [next(spelt) if is_in else None for is_in in is_kept]
    else:
        numbers = _numbers(table, column, kept, data)
    numbers = numbers if is_kept.all() else numbers.spread(is_kept)
    data.written[name] = dates or numbers
    return numbers


def _read_levels(
    name: str, header: str, labels: list[str | None], title: str, data: Data
) -> Sequence[str | None]:
    """For V[state], each row's level; for (state == "treated"), 1 or 0."""
    own = list(data.written.setdefault(header, labels))
    level = {x: x and re.sub(r"^(-?\d+)\.0$", r"\1", x) for x in set(own)}
    levels = list(map(level.__getitem__, own))
    data.warnings += doubts_about_labels(levels, title)
    if not (test := indicated(name)):
        return levels
    data.written[name] = flags = _indicator(own, test[1])
    data.computed.add(name)
    if not (flags.floats == 1).any():
        values = listing(sorted(filter(None, level)))
        data.warnings.append(f"{name} holds in no row. The values are: {values}.")
    return flags


def _indicator(labels: Sequence[str | None], label: str) -> NumberColumn:
    value = {
        x: np.nan if x is None else float(same_text(x) == same_text(label)) for x in set(labels)
    }
    floats = np.fromiter(map(value.__getitem__, labels), float, len(labels))
    return NumberColumn(floats, floats, whole=True)


def _listed(places: Rows) -> Sequence[int | None]:
    if np.array_equal(places, np.arange(len(places))):
        return range(len(places))
    return [None if k < 0 else k for k in places.tolist()]


def _numbers(table: Table, column: int, rows: Rows, data: Data) -> NumberColumn:
    numbers, unit = table.numbers(column, rows)
    note = f"The cells of column {table.title(column)} " + (
        "are elapsed times, which were read as hours."
        if unit == ELAPSED
        else f"end in {quoted(unit)}, which was dropped."
    )
    if unit and note not in data.notes:
        data.notes.append(note)
        if unit == ELAPSED and may_pass_midnight([exact.read(t, "")[0] for t in numbers if t]):
            data.warnings.append(
                f"Column {table.title(column)} falls by more than 12 hours. If it is a time of day "
                "that passes midnight, count on from 24:00:00, or give the dates too."
            )
    return numbers


def _since_first(
    table: Table, name: str, column: int, rows: Rows, layout: Layout, data: Data
) -> tuple[NumberColumn, list[str | None]]:
    """A column of dates or times of day as numbers, and in ISO form."""
    texts = table.texts(column, rows)
    filled = np.array([text is not None for text in texts], bool)
    places = rows[filled]
    dates = timeline.read_dates(
        list(filter(None, texts)), layout.date_format, lambda k: table.cell(column, places[k])
    )
    origin = data.origins.setdefault(name, Origin.of(dates))
    data.notes.append(f"Column {table.title(column)} was read as {origin}.")
    spelt = map(timeline.iso_text, dates)
    return origin.since(dates).spread(filled), [text and next(spelt) for text in texts]


def _keep(data: Data, setting: str, header: str, texts: Sequence[str | None]) -> str:
    """Store the time or series column under a name that no other column has."""
    while header in data.written and data.written[header] != texts:
        header += " " + setting
    data.written[header], data.settings[setting] = texts, header
    return header


def _header(table: Table, given: Any, column: int) -> str:
    return given if isinstance(given, str) else table.headers[column] or f"column {column + 1}"


def _filled(table: Table, column: int, rows: Rows, texts: list[Any]) -> list[str]:
    if None in texts:
        raise _empty(table, column, rows[texts.index(None)])
    return texts


def _empty(table: Table, column: int, row: int) -> InputError:
    return InputError(f"{table.cell(column, row)}: this cell must not be empty.")


def _groups(table: Table, rows: Rows, series: Any, data: Data) -> dict[str, Rows]:
    if series is None:
        return {"": np.arange(len(rows))}
    column = table.require(series, "series")
    labels = _filled(table, column, rows, table.labels(column, rows))
    _keep(data, "series", _header(table, series, column), labels)
    data.columns_read.add(column)
    data.warnings += doubts_about_labels(labels, table.title(column))
    # By label, so that the order of the rows does not change the result.
    return places_of(labels, sorted(set(labels), key=_label_order))


def _label_order(label: str) -> tuple[int, str]:
    return len(text := normalize("NFC", label)), text


def places_of(labels: Sequence[str], order: Sequence[str]) -> dict[str, Rows]:
    """Where each label stands."""
    number = {label: k for k, label in enumerate(order)}
    codes = np.fromiter(map(number.__getitem__, labels), np.intp, len(labels))
    ends = np.cumsum(np.bincount(codes, minlength=len(order)))
    return dict(zip(order, np.split(np.argsort(codes, kind="stable"), ends), strict=False))


def _steps(table: Table, rows: Rows, groups: list[Rows], layout: Layout, data: Data) -> Rows:
    named = list(layout.time) if isinstance(layout.time, list | tuple) else [layout.time]
    if not 1 <= len(named) <= 3:
        raise InputError('time is one column, or ["year", "month"], or ["year", "month", "day"].')
    columns = [table.require(name, "time") for name in named]
    headers = [_header(table, name, column) for name, column in zip(named, columns, strict=True)]
    data.columns_read.update(columns)

    def where(k: int) -> str:
        return table.cell(columns[-1], rows[k])

    if not len(rows):
        return rows
    texts: Sequence[str | None]
    unit = f"in {quoted(headers[0])}"
    if len(columns) > 1:
        parts = [_filled(table, c, rows, table.texts(c, rows)) for c in columns]
        times, texts, unit = timeline.from_parts(
            headers, parts, layout.step is None, lambda j, k: table.cell(columns[j], rows[k])
        )
        data.time_parts = [_keep(data, "time", *pair) for pair in zip(headers, parts, strict=True)]
    elif layout.date_format or timeline.has_dates(table, columns[0], rows):
        spelt = _filled(table, columns[0], rows, table.texts(columns[0], rows))
        dates = timeline.read_dates(spelt, layout.date_format, where)
        times, unit = timeline.date_numbers(dates, by_month=layout.step is None)
        texts = list(map(timeline.iso_text, dates))
    else:
        texts = numbers = _numbers(table, columns[0], rows, data)
        for row in rows[np.isnan(numbers.floats)]:
            raise _empty(table, columns[0], row)
        times = numbers.ticks()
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
