"""A fit's estimates, intervals and forecasts, to the digits that are worth quoting.

All that is not proved is marked *: a column by its header, and otherwise each cell.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from surefit.arithmetic.interval import Interval, texts
from surefit.errors import listing
from surefit.results.extent import Extent
from surefit.results.fit import FitResult
from surefit.results.quoted import (
    estimates,
    named_spreads,
    own_solution,
    quoted_interval,
    sides_of,
    spreads,
)
from surefit.show.report.extents import (
    PLAIN_DIGITS,
    at_place,
    bounds,
    interval_cell,
    interval_place,
    place_of,
    remark,
    size_of,
    table,
)
from surefit.show.report.fit.method import method, percent
from surefit.show.report.sentences import SHOWN, WHERE_ALL_ARE, Report, counted, dated

_COUNTS = "poisson", "binomial", "negative_binomial"
_ROUGH_DIGITS = 3  # on the way to a limit
_ROUNDING = 0.3  # the root of the rise in -2·log L that rounding all the estimates may cause
_SHORT_ROWS, _LONG_ROWS = 16, 1000


class Cell(NamedTuple):
    text: str = ""
    is_proved: bool = False


def marked(header: str, cells: Iterable[Cell]) -> list[str]:
    """A column, with its header first."""
    cells = list(cells)
    if not any(cell.is_proved for cell in cells if cell.text):
        return [header + "*", *(cell.text for cell in cells)]
    return [header, *(text + " *" * bool(text and not is_proved) for text, is_proved in cells)]


def columns_table(title: str, columns: list[list[str]], details: bool) -> Report:
    header, *rows = map(list, zip(*columns, strict=True))
    return table(title, header, rows, _LONG_ROWS if details else _SHORT_ROWS)


def _stretch(x: Interval) -> str:
    if not x.width:
        return texts(x)[0]
    return bounds(x, place_of(x.width, 3)) if max(map(len, texts(x))) > 8 else " to ".join(texts(x))


def _place(result: FitResult, name: str, size: Fraction | float) -> tuple[int, bool]:
    """The second digit of its standard error, or the third of its interval's width; and further, if
    the rounded estimates would not give back the fit. With whether any of those is known."""
    places = [place_of(error, 2)] if (error := result.standard_errors.get(name)) else []
    if (extent := quoted_interval(result, name)) and 0 < extent.outer.width < math.inf:
        places.append(interval_place(extent.outer))
    if result.exact or not places:
        return place_of(size, _ROUGH_DIGITS if result.runs_off else PLAIN_DIGITS), False
    if (unit := result.resolutions.get(name)) and not result.runs_off:
        places.append(place_of(_ROUNDING * unit / math.sqrt(len(result.resolutions)), 1))
    return max(min(places), place_of(size, 17)), True


def _is_by(x: float, side: Interval) -> bool:
    return x in side or side.width < 1e-9 * abs(x)


def value_cell(result: FitResult, name: str, x: float | None, side: Interval | None) -> Cell:
    """`side` holds the value at every best fit, and proves the digits that it pins down."""
    if name in result.thresholds and side:
        return Cell(_stretch(side), True)
    if x is None and side is None:
        return Cell()
    middle = side.mid if side and side.width < math.inf and (x is None or _is_by(x, side)) else x
    if middle is None:
        return Cell(bounds(side), True) if side else Cell()
    place, is_known = _place(result, name, max(middle, -middle) or (size_of(side) if side else 0))
    is_zero = bool(
        side and 0 in side and side.width < 1e-8 and not result.resolutions.get(name, 1) < 1e-6
    )
    if is_zero and not is_known:
        return Cell("0", True)
    if middle and not is_zero:  # a vast error must not make it 0
        place = min(place, place_of(max(middle, -middle), 1))
    is_proved = bool(side and side.width < Fraction(10) ** place)
    if not is_proved and x is None:
        return Cell(bounds(side), True) if side else Cell()
    text = at_place(side.mid if side and is_proved else middle if x is None else x, place)
    is_plain = not is_known and "." in text and "e" not in text
    return Cell(text.rstrip("0").removesuffix(".") if is_plain else text, is_proved)


def estimate_cells(result: FitResult) -> dict[str, Cell]:
    own, values = own_solution(result), estimates(result)
    sides = sides_of(own) if own is not None and not result.runs_off else {}
    sides |= {
        name: own.box[name] for name in result.thresholds if own is not None and name in own.box
    }
    names = [name for name in {**sides, **values} if name not in result.forecasts]
    said = {name: value_cell(result, name, values.get(name), sides.get(name)) for name in names}
    said |= {name: Cell(f"towards {way}") for name, way in result.runs_off.items()}
    for name, x in ((n, x) for n, x in spreads(result).items() if n in result.intervals):
        side, place = named_spreads(result).get(name) if sides else None, place_of(x, 3)
        is_proved = side is not None and side.width < Fraction(10) ** place
        said[name] = Cell(at_place(side.mid if side and is_proved else x, place), is_proved)
    return said


def are_pinned(result: FitResult) -> bool:
    """Whether every best fit is proved to agree with one of those that are printed."""
    if (own := own_solution(result)) is None or result.runs_off:
        return False
    cells, names = estimate_cells(result), {*own.box, *own.combinations}
    return bool(names or result.filter) and all(cells[name].is_proved for name in names)


def estimate_texts(result: FitResult) -> dict[str, str]:
    return {name: cell.text for name, cell in estimate_cells(result).items()}


def interval_of(result: FitResult, name: str) -> Cell:
    x = quoted_interval(result, name)
    return Cell(interval_cell(x), x.complete) if x else Cell()


def error_cell(result: FitResult, name: str) -> Cell:
    error = None if result.runs_off or result.exact else result.standard_errors.get(name)
    return Cell(at_place(error, place_of(error, 2)) if error else "")


def _remark(result: FitResult, name: str) -> str:
    if x := quoted_interval(result, name):
        return remark(Extent(x.outer, None, x.at_edge, x.pieces, complete=True))
    x = result.intervals.get(name)
    return "" if x is None else remark(x) if x.inner else "no interval was found"


def estimates_report(result: FitResult, details: bool) -> Report:
    own, values = own_solution(result), estimate_cells(result)
    hidden = set(result.forecasts) | set(result.undetermined).difference(result.intervals)
    hidden |= set() if details else set(result.earlier)
    names = [name for name in {**result.intervals, **values} if name not in hidden]
    if len(names) > _SHORT_ROWS:  # what all the groups share must not be crowded out
        symbols = {name: name.rpartition(":")[2].partition("[")[0] for name in names}
        counts = Counter(symbols.values())
        names.sort(key=lambda name: counts[symbols[name]])
    columns = [
        ["", *names],
        marked("estimate", (values.get(name, Cell()) for name in names)),
        marked(f"{percent(result)} interval", (interval_of(result, name) for name in names)),
        marked("standard error", (error_cell(result, name) for name in names)),
        ["", *(_remark(result, name) for name in names)],
    ]
    if result.equations or result.best:
        count = counted(len(result.equations), "record") if result.equations else "the records"
        yield from columns_table(f"Fit to {count}, by {method(result)}:", columns, details)
    if result.earlier and not details:
        yield "The earlier rows of the derived series are in --details and --table."
    if result.undetermined:
        yield f"Not determined (numerical evidence): {listing(result.undetermined, 40)}."
    if others := [sides_of(s) for s in result.solutions if own is not None and s is not own]:
        rows = [
            [name, *(value_cell(result, name, None, x.get(name)).text for x in others[: SHOWN - 1])]
            for name in others[0]
        ]
        more = f" (the first {SHOWN - 1}; {WHERE_ALL_ARE})" if len(others) >= SHOWN else ""
        count = counted(len(others), "other fit") + " or more" * bool(result.blocks)
        title = f"{count} could not be told from that one{more}:"
        yield from table(
            title, ["", *(f"fit {k}" for k in range(2, len(rows[0]) + 1))] if rows else [], rows
        )


def forecasts_report(result: FitResult, details: bool) -> Report:
    """New records first, since that is what people mean by a forecast."""
    level, centres, records = f"{percent(result)} interval", list[str](), list[Cell]()
    for name in result.forecasts:
        new, path = result.predictions.get(name), quoted_interval(result, name)
        noise = result.noise.get(name.rpartition("[")[0].rpartition(":")[2], "")
        centre = new.estimate if new else result.derived.get(name)
        place = interval_place(new.interval if new else path.outer) if new or path else 0  # type: ignore[union-attr]
        centres.append(
            "" if centre is None else at_place(centre, min(place, place_of(abs(centre), 2)))
        )
        is_count = noise.startswith(_COUNTS)
        records.append(
            Cell(bounds(new.interval, 0 if is_count else None), new.proved) if new else Cell()
        )
    columns = [
        ["", *dated(result, result.forecasts)],
        ["central*", *centres],
        marked("new record", records),
        marked(
            "path" if result.predictions else level,
            (interval_of(result, n) for n in result.forecasts),
        ),
        ["", *(_remark(result, name) for name in result.forecasts)],
    ]
    title = (
        f"Forecast, with {level}s for a new record and for the path without noise:"
        if result.predictions
        else "Forecast of the path without noise, which new records will scatter about:"
    )
    yield from columns_table(title, columns, details)
