"""Estimates and intervals, to the digits that their uncertainty supports."""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction

from surefit.arithmetic.interval import Bound, Interval
from surefit.errors import listing
from surefit.results.extent import Extent
from surefit.results.types import EncloseResult
from surefit.show.report.sentences import WHERE_ALL_ARE, Grid, Report, counted

MOST_ROWS = 60
PLAIN_DIGITS = 7  # where nothing says how uncertain a number is
_EXACTLY = Context(prec=60, Emin=-(10**8), Emax=10**8)


def size_of(x: Interval) -> Bound:
    return max(-x.lo, x.hi)


def _decimal(x: Bound, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    ratio, context = Fraction(x), _EXACTLY.copy()
    context.rounding = rounding
    return context.divide(Decimal(ratio.numerator), Decimal(ratio.denominator))


def place_of(size: Bound, digits: int) -> int:
    """The power of ten at which a size has so many digits."""
    return _decimal(size).adjusted() - digits + 1 if 0 < size < math.inf else 0


def at_place(x: Bound, place: int, rounding: str = ROUND_HALF_EVEN) -> str:
    if isinstance(x, float) and not math.isfinite(x):
        return str(x)
    value = _decimal(x, rounding)
    place = max(place, value.adjusted() - 40)
    value = value.quantize(Decimal((0, (1,), place)), rounding, _EXACTLY)
    if not value:
        return "0" if not -8 < place < 0 else format(abs(value), "f")
    return format(value, "f" if -5 <= value.adjusted() < 9 else "e")


def bounds(x: Interval, place: int | None = None) -> str:
    """Rounded outward. An end that is far nearer 0 than the width keeps two digits of its own."""
    ends = []
    for end, rounding in zip(x, (ROUND_FLOOR, ROUND_CEILING), strict=True):
        own = interval_place(x) if place is None else place
        if 0 < max(end, -end) < math.inf and (x.lo > 0 or x.hi < 0 or x.width == math.inf):
            own = min(own, place_of(max(end, -end), 2))
        ends.append(at_place(end, own, rounding))
    return " to ".join(ends)


def interval_place(x: Interval) -> int:
    """Where the width has three digits; but no end has more than seventeen."""
    size = max((max(end, -end) for end in x if isinstance(end, Fraction)), default=0)
    if x.width == math.inf:
        return place_of(size, 3)
    return max(place_of(x.width, 3), place_of(size, 17)) if x.width else place_of(size, 7)


def nearly(x: Interval, digits: int) -> str:
    """One number, if all of the interval rounds to it at so many digits; and otherwise its ends."""
    size = size_of(x)
    if size < math.inf:
        lo, hi = (at_place(end, place_of(size, digits)) for end in x)
        if lo == hi or x.width < size * Fraction(1, 10 ** (digits + 3)):
            return lo
    return "between " + bounds(x).replace(" to ", " and ")


def interval_cell(x: Extent) -> str:
    place = interval_place(x.outer)
    return " or ".join(
        bounds(piece, place) for piece in (x.pieces if len(x.pieces) < 5 else ()) or [x.outer]
    )


def remark(x: Extent) -> str:
    said = []
    if x.at_edge:
        said.append(f"{'both ends' if x.at_edge[1:] else x.at_edge[0] + ' end'} set by a range")
    if not x.complete:
        said.append(f"unfinished; {_reached(x)}")
    if len(x.pieces) >= 5:
        said.append(f"in {len(x.pieces)} pieces")
    return "; ".join(said)


def _reached(x: Extent) -> str:
    if x.inner and x.inner.width:
        place = interval_place(x.inner)
        lo, hi = (
            at_place(x.inner.lo, place, ROUND_CEILING),
            at_place(x.inner.hi, place, ROUND_FLOOR),
        )
        return f"it reaches {lo} and {hi}"
    return "it may be far narrower"


def table(title: str, header: list[str], rows: list[list[str]], most: int = MOST_ROWS) -> Report:
    """Without its empty columns."""
    kept = [k for k in range(len(header)) if any(row[k] for row in rows)]
    shown = [[row[k] for k in kept] for row in rows[:most]]
    if rows:
        yield Grid(title, [header[k] for k in kept], shown)
    if len(rows) > most:
        yield f"Not shown: {counted(len(rows) - most, 'more row')}; {WHERE_ALL_ARE}."


def edge_advice(intervals: Mapping[str, Extent]) -> Report:
    if names := [name for name, x in intervals.items() if x.at_edge]:
        yield (
            f"A range, and not the data, ends the interval of {listing(names)}. Widen the ranges, "
            "unless they are true limits; if the interval follows, the data set no bound there."
        )


def forecast_report(result: EncloseResult) -> Report:
    rows = [[name, interval_cell(x), remark(x)] for name, x in result.intervals.items()]
    title = "Forecast. Proved: every future that the bounds allow lies in these intervals."
    yield from table(title, ["value", "interval", ""], rows)
