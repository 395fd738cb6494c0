"""From a time column to step numbers: numbers or dates, in any order, with gaps."""

import calendar
import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from flint import fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.errors import InputError, quoted
from surefit.reading.arrays import Rows, np
from surefit.reading.columns import Table
from surefit.reading.numbers import NumberColumn, Ticks

Where = Callable[[int], str]
_LOOKS_LIKE_DATE = re.compile(
    r"\d+([-/.])\d+\1\d+.*|\d{4}-\d\d|.*\d[ -][^\W\d]{3}.*|[^\W\d]{3,}\.? \d.*"
)
_DAY_FIRST = ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d/%m/%y", "%d.%m.%y"]
_MONTH_FIRST = ["%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y"]
_NAMED = ["%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y"]
_DAYS = ["%Y/%m/%d", "%Y-%m-%d", "%Y.%m.%d", "%Y-%m", "%b %Y", "%B %Y"]
_FORMATS = [
    day + clock
    for day in _DAYS + _DAY_FIRST + _MONTH_FIRST + _NAMED
    for clock in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p", " %H:%M:%S.%f")
] + ["%I:%M %p", "%I:%M:%S %p"]
_TICK = timedelta(microseconds=1)
_SAMPLE = 100  # rows
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelt: k
    for k, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelt in (name, name[:3], name[:4])
}
_NOT_MONTHS = ("week", "wk", "day", "doy", "season", "hour", "time", "period", "half")


def is_date(text: str) -> bool:
    return _LOOKS_LIKE_DATE.fullmatch(text) is not None


def has_dates(table: Table, column: int, rows: Rows) -> bool:
    """As its first cell shows."""
    first = table.texts(column, rows[:1])
    return any(x and is_date(x) for x in first) and not table.without_unit(column, rows[:1])[1]


def has_moments(table: Table, column: int, rows: Rows, date_format: str | None) -> bool:
    """Whether its first value is a date, or a time of day such as 1:30 PM."""
    if isinstance(table.columns[column], np.ndarray):
        return False
    cells = (table.texts(column, rows[k : k + _SAMPLE]) for k in range(0, len(rows), _SAMPLE))
    first = next((text for texts in cells for text in texts if text), "")
    if exact.looks_like_number(first) or re.fullmatch(r"[0-9]{1,3}(\.[0-9]{3})+", first):
        return False
    may_be = is_date(first) or first.upper().endswith(("AM", "PM"))
    return any(
        _read(first, form) for form in [*filter(None, [date_format]), *[None, *_FORMATS] * may_be]
    )


def _read(text: str, form: str | None) -> datetime | None:
    try:
        return datetime.strptime(text, form) if form else datetime.fromisoformat(text)
    except (ValueError, re.error):
        return None


def read_dates(texts: Sequence[str], date_format: str | None, where: Where) -> list[datetime]:
    """One format must fit every cell, and all formats that do must agree."""
    readings: dict[str | None, list[datetime]] = {}
    furthest = 0
    for form in [date_format, None] if date_format else [None, *_FORMATS]:
        dates = []
        for text in texts:
            if (date := _read(text, form)) is None:
                break
            dates.append(date)
        furthest = max(furthest, len(dates))
        if len(dates) == len(texts):
            readings[form] = _in_one_century(dates, where) if "%y" in (form or "") else dates
            if form == date_format:
                break
    if not readings:
        raise InputError(
            f"{where(furthest)}: {quoted(texts[furthest])} is not a date like the others. "
            'Write dates as 2024-01-31, or set date_format, such as "%d/%m/%Y".'
        )
    (first_form, first), *others = readings.items()
    for form, dates in others:
        for k, (a, b) in enumerate(zip(first, dates, strict=True)):
            if a != b:
                raise InputError(
                    f"{where(k)}: the date {quoted(texts[k])} is "
                    f"ambiguous: {a:%d %B} or {b:%d %B}. "
                    f'Set date_format = "{first_form}" or "{form}".'
                )
    return _on_one_clock(first, where)


def _in_one_century(dates: list[datetime], where: Where) -> list[datetime]:
    """Years of two digits span as short a time as they can, and end from 1950 to 2049."""
    years = sorted({date.year % 100 for date in dates})
    gaps = sorted(((b - a) % 100, a) for a, b in zip(years, years[1:] + years[:1], strict=True))
    last = gaps[-1][1] + (2000 if gaps[-1][1] < 50 else 1900)
    if gaps[1:] and gaps[-1][0] < 1.5 * gaps[-2][0]:
        raise InputError(
            f"{where(0)}: with years of two digits it is ambiguous which date is the earliest. "
            "Write all four."
        )
    try:
        return [date.replace(year=last - (last - date.year) % 100) for date in dates]
    except ValueError:  # 29 February 1900
        raise InputError(f"{where(0)}: write the years with four digits.") from None


def _on_one_clock(dates: list[datetime], where: Where) -> list[datetime]:
    """Where the offset from UTC changes, that of the first date serves for all; unless the clock on
    the wall has the longer steps, as that of a daily reading has."""
    offsets = [date.utcoffset() for date in dates]
    wall = [date.replace(tzinfo=None) for date in dates]
    if len(set(offsets)) <= 1:
        return wall
    known = [offset for offset in offsets if offset is not None]
    if len(known) < len(offsets):
        raise InputError(
            f"{where(offsets.index(None))}: this time has no offset from UTC, and others have one."
        )
    true = [date + (known[0] - offset) for date, offset in zip(wall, known, strict=True)]
    steps = [math.gcd(*((d - ds[0]) // _TICK for d in ds)) for ds in (wall, true)]
    return wall if steps[0] > steps[1] and len(set(wall)) == len(set(true)) else true


def iso_text(date: datetime) -> str:
    return date.isoformat().removesuffix("T00:00:00")


class Origin(NamedTuple):
    """What an input of dates is counted from, and in what."""

    start: datetime
    unit: str

    @classmethod
    def of(cls, dates: Sequence[datetime]) -> "Origin":
        return cls(dates[0], "days" if len({date.time() for date in dates}) == 1 else "hours")

    def since(self, dates: Sequence[datetime]) -> NumberColumn:
        ticks, per_unit = (
            [(d - self.start) // _TICK for d in dates],
            timedelta(**{self.unit: 1}) // _TICK,
        )
        return NumberColumn([fmpq(k, per_unit) for k in ticks], np.array(ticks, float) / per_unit)

    def __str__(self) -> str:
        return f"the {self.unit} since {iso_text(self.start).removeprefix('1900-01-01T')}"


def date_numbers(dates: Sequence[datetime], by_month: bool) -> tuple[Ticks, str]:
    """Days; or, if allowed, months where all dates fall on one day of the month or on its last."""
    last_days = all(d.day == calendar.monthrange(d.year, d.month)[1] for d in dates)
    monthly = len({d.time() for d in dates}) == 1 and (
        last_days or len({d.day for d in dates}) == 1
    )
    if by_month and monthly:
        return Ticks(np.array([12 * d.year + d.month for d in dates]), 1), "months"
    counts = np.array([(d - datetime.min) // _TICK for d in dates], np.int64)
    return Ticks(counts, timedelta(days=1) // _TICK), "days"


def from_parts(
    headers: Sequence[str],
    parts: Sequence[Sequence[str]],
    by_month: bool,
    where: Callable[[int, int], str],
) -> tuple[Ticks, list[str], str]:
    """From a year, a month or quarter, and perhaps a day: the times, their texts and their unit."""
    second = headers[1].casefold()
    if any(word in second for word in _NOT_MONTHS):
        raise InputError(
            f"time: the second column must be a month, and {quoted(headers[1])} does not look like "
            "one. Give one column of dates, or of numbers that run on through the years."
        )
    months = 3 if len(parts) == 2 and second.startswith("q") else 1

    def whole(j: int, k: int, what: str, most: int) -> int:
        text = parts[j][k].casefold().removesuffix(".0").removeprefix("q" * (months > 1))
        value = int(text) if re.fullmatch("[0-9]{1,4}", text) else _MONTHS.get(text, 0) * (j == 1)
        if not 1 <= value <= most:
            raise InputError(
                f"{where(j, k)}: {quoted(parts[j][k])} is not a {what}. The columns of time are "
                "the year, the month and the day, in that order."
            )
        return value

    dates = []
    for k in range(len(parts[0])):
        year = whole(0, k, "year", 9999)
        month = (
            whole(1, k, "quarter" if months > 1 else "month", 12 // months) * months - months + 1
        )
        last = calendar.monthrange(year, month)[1]
        dates.append(
            datetime(year, month, whole(2, k, "day of that month", last) if parts[2:] else 1)
        )
    if len(parts) == 2:
        times = Ticks(np.array([12 * date.year + date.month - 1 for date in dates]), months)
        return times, [d.isoformat()[:7] for d in dates], "quarters" if months > 1 else "months"
    times, unit = date_numbers(dates, by_month)
    return times, [date.isoformat()[:10] for date in dates], unit


def step_numbers(
    times: Ticks, groups: Sequence[Rows], step: Any, where: Where
) -> tuple[Rows, fmpq]:
    """For each entry, the steps since the start of its group; and the length of a step."""
    counts, common = times.counts, 0
    for group in groups:
        order = group[np.argsort(counts[group], kind="stable")]
        gaps = np.diff(counts[order])
        for k in order[1:][gaps == 0]:
            raise InputError(
                f"{where(k)}: this time is repeated. If the rows belong to different series, "
                'name the column that tells them apart with series = "...", or keep one of '
                "them with select = { ... }."
            )
        common = math.gcd(common, *map(int, np.unique(gaps)))
    length = (
        fmpq(common, times.per_unit) or fmpq(1) if step is None else exact.rational(step, "step")
    )
    if length <= 0:
        raise InputError(f"step must be above 0, not {quoted(step)}.")
    ticks = length * times.per_unit
    counts = counts.astype(object) if ticks.height_bits() > 60 else counts
    numbers, total = np.zeros(len(counts), np.intp), 0
    for group in groups:
        since = counts[group] - counts[group].min()
        for k in group[since % int(ticks.p) != 0]:
            raise InputError(
                f"{where(k)}: this time is not a whole number of steps of "
                f"{exact.rational_text(length)} after the first. Correct it, or change step."
            )
        total += int(since.max()) // int(ticks.p) * int(ticks.q) + 1
        if total > limits.ROWS:
            raise InputError(
                f"{where(group[since.argmax()])}: with a step of "
                f"{exact.rational_text(exact.significant(length, 6, up=True))} the data pass "
                f"the limit of {limits.ROWS:,} rows. Round the times to multiples of one step."
            )
        numbers[group] = since // int(ticks.p) * int(ticks.q)
    return numbers, length
