"""From a time column to step numbers: numbers or dates, in any order, with gaps."""

import calendar
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import reduce
from itertools import pairwise
from typing import Any

from flint import fmpq, fmpz

from surefit import limits
from surefit.arithmetic import exact
from surefit.errors import InputError, quoted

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
    for clock in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
]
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


def read_dates(texts: Sequence[str], date_format: str | None, where: Where) -> list[datetime]:
    """One format must fit every cell, and all formats that do must agree."""

    def read(text: str, form: str | None) -> datetime | None:
        try:
            moment = datetime.strptime(text, form) if form else datetime.fromisoformat(text)
        except (ValueError, re.error):
            return None
        return moment.replace(tzinfo=None)  # the clock on the wall: a day stays a day all year

    readings: dict[str | None, list[datetime]] = {}
    furthest = 0
    for form in [date_format] if date_format else [None, *_FORMATS]:
        dates = []
        for text in texts:
            if (date := read(text, form)) is None:
                break
            dates.append(date)
        furthest = max(furthest, len(dates))
        if len(dates) == len(texts):
            readings[form] = dates
            if form is None:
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
    return first


def date_numbers(dates: Sequence[datetime], by_month: bool) -> list[fmpq]:
    """Days; or, if allowed, months where all dates fall on one day of the month or on its last."""
    last_days = all(d.day == calendar.monthrange(d.year, d.month)[1] for d in dates)
    monthly = len({d.time() for d in dates}) == 1 and (
        last_days or len({d.day for d in dates}) == 1
    )
    if by_month and monthly:
        return [fmpq(12 * d.year + d.month) for d in dates]
    tick = timedelta(microseconds=1)
    return [fmpq((d - datetime.min) // tick, timedelta(days=1) // tick) for d in dates]


def from_parts(
    headers: Sequence[str],
    parts: Sequence[Sequence[str]],
    by_month: bool,
    where: Callable[[int, int], str],
) -> tuple[list[fmpq], list[str], str]:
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
        times = [fmpq(12 * date.year + date.month - 1, months) for date in dates]
        return times, [d.isoformat()[:7] for d in dates], "quarters" if months > 1 else "months"
    times = date_numbers(dates, by_month)
    unit = "days" if times == date_numbers(dates, by_month=False) else "months"
    return times, [date.isoformat()[:10] for date in dates], unit


def step_numbers(
    times: Sequence[fmpq], groups: Sequence[Sequence[int]], step: Any, where: Where
) -> tuple[list[int], fmpq]:
    """For each entry, the steps since the start of its group; and the length of a step."""
    gaps = []
    for group in groups:
        for a, b in pairwise(sorted(group, key=times.__getitem__)):
            if times[a] == times[b]:
                raise InputError(
                    f"{where(b)}: this time is repeated. If the rows belong to different series, "
                    'name the column that tells them apart with series = "...", or keep one of '
                    "them with select = { ... }."
                )
            gaps.append(times[b] - times[a])
    length = (
        reduce(_gcd, gaps, fmpq(0)) or fmpq(1) if step is None else exact.rational(step, "step")
    )
    if length <= 0:
        raise InputError(f"step must be above 0, not {quoted(step)}.")
    numbers, total = [0] * len(times), 0
    for group in groups:
        start = min(times[k] for k in group)
        for k in group:
            steps = (times[k] - start) / length
            if steps.q != 1:
                raise InputError(
                    f"{where(k)}: this time is not a whole number of steps of "
                    f"{exact.rational_text(length)} after the first. Correct it, or change step."
                )
            numbers[k] = int(steps.p)
        last = max(group, key=numbers.__getitem__)
        total += numbers[last] + 1
        if total > limits.ROWS:
            raise InputError(
                f"{where(last)}: with a step of "
                f"{exact.rational_text(exact.significant(length, 6, up=True))} the data pass "
                f"the limit of {limits.ROWS:,} rows. Round the times to multiples of one step."
            )
    return numbers, length


def _gcd(a: fmpq, b: fmpq) -> fmpq:
    return fmpq(fmpz.gcd(a.p * b.q, b.p * a.q), a.q * b.q)
