"""Elapsed times, as an instrument's clock writes them: 24:14:16."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

from flint import fmpq

from surefit.arithmetic import exact

# Days come first as Python and pandas print them, or with a point as .NET does.
_ELAPSED = re.compile(
    r"(?:(-?[0-9]{1,9}(?= )|[0-9]{1,6})(?: days?,? \+?|\.))?"
    r"([0-9]{1,9}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]{1,9})?)"
)
TWO_PARTS = re.compile(r"[0-9]{1,9}:[0-5][0-9](?:[.,][0-9]+)?")


def hours(text: str) -> fmpq | None:
    if not (match := _ELAPSED.fullmatch(text)):
        return None
    days, whole, minutes = map(int, match.groups("0")[:3])
    seconds = exact.read(match[4].replace(",", "."), "")[0]
    return 24 * days + whole + fmpq(minutes, 60) + seconds / 3600


def text(nanoseconds: int) -> str:
    seconds, part = divmod(nanoseconds, 10**9)
    days, seconds = divmod(seconds, 86_400)
    return f"{days} days {seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}.{part:09}"


def may_pass_midnight(times: Sequence[fmpq]) -> bool:
    """As times of day would: they fall by over half a day, to before where they began."""
    falls = (b < times[0] and a - b > 12 for a, b in pairwise(times))
    return any(falls) and max(times) < 24
