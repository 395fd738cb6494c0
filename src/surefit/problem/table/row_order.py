"""Without a time column each row is the next step. Here we look for signs that it is not."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from surefit.errors import InputError, quoted
from surefit.problem.table import timeline
from surefit.reading.arrays import Rows, np
from surefit.reading.columns import Table, plain
from surefit.reading.numbers import Ticks

_TIME_WORDS = {
    "time",
    "date",
    "datetime",
    "year",
    "yr",
    "month",
    "week",
    "day",
    "hour",
    "generation",
}
_CALENDAR = (("year", "yr"), ("month", "mon", "quarter"), ("day",))


def doubt_about_order(
    table: Table, rows: Rows, groups: Sequence[Rows], found: Mapping[str, int]
) -> str | None:
    """A warning, if a column that looks like the time is not evenly rising."""
    for columns, (times, _) in _clocks(table, rows, set(found.values())):
        headers = [table.headers[k] or k + 1 for k in columns]
        what = (
            "column " + quoted(headers[0])
            if len(headers) == 1
            else quoted(", ".join(map(str, headers)))
        )
        setting = f"time = {json.dumps(headers if headers[1:] else headers[0], ensure_ascii=False)}"
        line = f"add {setting} under [data], or --time {','.join(map(str, headers))}"
        gaps = np.concatenate([times[:0], *(np.diff(times[group]) for group in groups)])
        if len(gaps) and (gaps < 0).all():
            raise InputError(
                f"In {table.source}, {what} runs backwards, and without a time column the first "
                f"row is the first step. Set {setting}."
            )
        taken = "Each row was taken as the next step, but"
        if any((np.diff(np.sort(times[group])) == 0).any() for group in groups):
            if gaps.any() and found.get("t") not in columns:
                return (
                    f"{taken} {what} is out of order or repeats. If it is the time, {line}. Rows "
                    'of different series also need series = "...".'
                )
        elif (gaps < 0).any():
            return f"{taken} {what} is out of order. If it is the time, {line}."
        elif (gaps != gaps[:1]).any() and set(columns).isdisjoint(found.values()):
            return f"{taken} {what} is not evenly spaced. If it is the time, {line}."
    return None


def doubt_about_t(table: Table) -> str | None:
    """A warning for a curve in t, if the table has a time that is not the count of its rows."""
    for (column, *others), (times, per_unit) in _clocks(table, table.all_rows(), set()):
        if not others and (per_unit != 1 or (times != np.arange(len(times))).any()):
            header = table.headers[column]
            return (
                f"t was taken as the number of the row, from 0. If it is {quoted(header)}, add "
                f'columns = {{ t = "{header}" }} under [data], or --column "t={header}".'
            )
    return None


def _clocks(table: Table, rows: Rows, used: set[int]) -> Iterator[tuple[list[int], Ticks]]:
    """The columns that may be the time, with their values. A year and its month count as one."""
    words = [next(iter(re.findall(r"[^\W\d_]+", plain(header))), "") for header in table.headers]
    words = [word.removesuffix("s") for word in words]
    calendar = []
    for spellings in _CALENDAR:
        if not (matches := [k for k, word in enumerate(words) if word in spellings]):
            break
        calendar.append(matches[0])
    parts = [[text or "" for text in table.texts(k, rows)] for k in calendar if calendar[1:]]
    try:
        headers = [table.headers[k] for k in calendar]
        joined = (
            timeline.from_parts(headers, parts, True, lambda j, k: "")[0] if parts[1:] else None
        )
    except InputError:
        joined = None
    if joined is not None:
        yield calendar, joined
    for column, word in enumerate(words):
        is_step = plain(table.headers[column]) == "t" and column not in used
        first = table.texts(column, rows[:1])
        is_dated = not table.headers[column] and any(
            text and timeline.is_date(text) for text in first
        )
        is_clock = word in _TIME_WORDS or is_step or is_dated
        if is_clock and (joined is None or column not in calendar):
            try:
                yield [column], _times(table, column, rows)
            except InputError:
                continue


def _times(table: Table, column: int, rows: Rows) -> Ticks:
    if timeline.has_dates(table, column, rows):
        texts = [text or "" for text in table.texts(column, rows)]
        return timeline.date_numbers(timeline.read_dates(texts, None, str), by_month=True)[0]
    numbers = table.numbers(column, rows)[0]
    if np.isnan(numbers.floats).any():
        raise InputError("A clock has no gaps.")
    return numbers.ticks()
