"""Several tables as one, joined on their time and their series."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from surefit.errors import InputError, listing, quoted
from surefit.problem.settings import as_list, mapping
from surefit.problem.table import timeline
from surefit.problem.table.labels import same_text, summaries
from surefit.problem.table.selection import matching
from surefit.reading.arrays import Rows, np
from surefit.reading.columns import Table, key_of
from surefit.reading.numbers import NumberColumn, taken


class Source(NamedTuple):
    table: Table
    column: int
    rows: Rows  # for each row of the join, or -1


@dataclass
class Joined(Table):
    """Each table reads its own numbers. Columns of one name are one, and must not disagree."""

    sources: Mapping[int, Sequence[Source]] = field(default_factory=dict)  # but for the keys
    is_typed = True

    def numbers(self, column: int, rows: Rows) -> tuple[NumberColumn, str]:
        if column not in self.sources:
            return super().numbers(column, rows)
        texts: list[str | None] = [None] * len(rows)
        floats, units = np.full(len(rows), np.nan), set[str]()
        for table, own, places in self.sources[column]:
            there = np.flatnonzero(places[rows] >= 0)
            found, unit = table.numbers(own, places[rows][there])
            units |= {unit} if len(there) else set()
            for k, text, value in zip(there, found, found.floats, strict=True):
                if text and (other := texts[k]) and same_text(other) != same_text(text):
                    raise InputError(
                        f"{table.cell(own, places[rows[k]])}: this is {text}, and another table "
                        f"has {other} for that time. Rename one of the columns."
                    )
                texts[k], floats[k] = (text, value) if text else (texts[k], floats[k])
        if len(units) > 1:
            raise InputError(f"In {self.source}, column {self.title(column)} has two units.")
        return NumberColumn(texts, floats), "".join(units)

    def cell(self, column: int, row: int) -> str:
        own = (
            s.table.cell(s.column, s.rows[row])
            for s in self.sources.get(column, ())
            if s.rows[row] >= 0
        )
        return next(own, super().cell(column, row))

    def part(self, rows: Rows) -> Table:
        sources = {k: [s._replace(rows=s.rows[rows]) for s in v] for k, v in self.sources.items()}
        return replace(super().part(rows), sources=sources)  # type: ignore[call-arg]


def joined(tables: Sequence[Table], layout: Mapping[str, Any]) -> Table:
    """Every time that any table has. One that has no column for the series serves each series."""
    times, series = as_list(layout.get("time")), layout.get("series")
    if not times or not all(isinstance(name, str) for name in [*times, series or ""]):
        raise InputError(
            "Several tables are joined on their time. Name its column, as in "
            'time = "year" or --time year; and that of the series, if there is one.'
        )
    select, said = mapping(layout.get("select"), "select"), list[str]()
    for header in [*select, *filter(None, [series])]:
        if all(table.find(header, chosen=True) is None for table in tables):
            raise InputError(f"There is no column {quoted(header)} in any of the tables.")
    keyed, spelt = [], dict[Hashable, Any]()
    for table in tables:
        own = {h: v for h, v in select.items() if table.find(h, chosen=True) is not None}
        rows = np.setdiff1d(matching(table, own, "select", said), table.blank_rows(), True)
        sums, warnings = summaries(table, rows, ())
        said += warnings if len(sums) else []
        keyed.append(_keyed(table, np.setdiff1d(rows, sums, True), layout, spelt))
    labels = dict.fromkeys(label for one in keyed for label, _ in one if label is not None)
    every = (
        (label, time)
        for one in keyed
        for own, time in one
        for label in ([own] if own is not None or not labels else labels)
    )
    keys = list(dict.fromkeys(every))
    headers: list[str] = [*times, *[str(series)] * bool(labels)]
    columns = [[spelt[time][k] for _, time in keys] for k in range(len(times))]
    columns += [[spelt[label] for label, _ in keys]] if labels else []
    sources: dict[int, list[Source]] = {}
    whole = Joined(headers, columns, listing(t.source for t in tables), sources=sources)
    place = {key_of(header): k for k, header in enumerate(headers)}
    lines, count = np.zeros(len(keys), int), len(headers)
    for table, one in zip(tables, keyed, strict=True):
        rows = np.array([one.get(key, one.get((None, key[1]), -1)) for key in keys], np.intp)
        own_lines = np.array([*(table.lines or range(len(table))), 0])
        lines = np.where(lines > 0, lines, own_lines[rows])
        known = dict(place)
        for column, header in enumerate(table.headers):
            k = known.get(key_of(header), len(headers)) if header else len(headers)
            if k == len(headers):
                place[key_of(header)] = k
                headers.append(header)
                columns.append([None] * len(keys))
            if k >= count:
                sources.setdefault(k, []).append(Source(table, column, rows))
                cells = taken([*table.labels(column, table.all_rows()), None], rows)
                columns[k] = [a or b for a, b in zip(columns[k], cells, strict=True)]
    whole.lines, whole.notes = lines.tolist(), [note for t in tables for note in t.notes]
    whole.warnings, whole.is_selected = said, True
    return whole


def _keyed(
    table: Table, rows: Rows, layout: Mapping[str, Any], spelt: dict[Hashable, Any]
) -> dict[tuple[str | None, Hashable], int]:
    """The row of each series and time. `spelt` gains how those are to be written."""
    parts = [_times(table, table.require(n, "time"), rows, layout) for n in as_list(layout["time"])]
    column = table.find(layout["series"], chosen=True) if layout.get("series") else None
    labels = [None] * len(rows) if column is None else table.labels(column, rows)
    found: dict[tuple[str | None, Hashable], int] = {}
    for row, label, *texts in zip(rows.tolist(), labels, *parts, strict=True):
        where = f"In {table.source}, {table.row_label(row)}"
        if None in texts or (column is not None and label is None):
            raise InputError(f"{where}: the time and the series must not be empty.")
        key = label and same_text(label), tuple(map(same_text, texts))
        spelt.setdefault(key[0], label)
        spelt.setdefault(key[1], texts)
        if found.setdefault(key, row) != row:
            raise InputError(
                f"{where}: this time is repeated, so the tables cannot be joined on it. Name the "
                'column that tells the rows apart with series = "...", or keep one with select.'
            )
    return found


def _times(table: Table, column: int, rows: Rows, layout: Mapping[str, Any]) -> list[str | None]:
    texts, form = table.texts(column, rows), layout.get("date_format")
    if len(as_list(layout["time"])) > 1 or None in texts:
        return texts
    if not form and not timeline.has_dates(table, column, rows):
        return list(table.numbers(column, rows)[0])
    dates = timeline.read_dates(
        [x or "" for x in texts], form, lambda k: table.cell(column, rows[k])
    )
    return list(map(timeline.iso_text, dates))
