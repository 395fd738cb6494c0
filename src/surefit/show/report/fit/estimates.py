"""A fit's estimates, intervals and forecasts, to the digits that are worth quoting."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.results.claims import is_settled
from surefit.results.types import FitResult, Solution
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
from surefit.show.report.sentences import (
    SHOWN,
    WHERE_ALL_ARE,
    Report,
    counted,
    dated,
)


def _sides(solution: Solution) -> dict[str, Interval]:
    box = {name: solution.core.get(name, side) for name, side in solution.box.items()}
    return {**box, **solution.combinations, **solution.derived}


def _own_solution(result: FitResult) -> Solution | None:
    """The one that holds the best point."""

    def distance(s: Solution) -> float:
        shared = [(s.box[n], x) for n, x in result.best.items() if n in s.box]
        return sum(max(side.lo - x, x - side.hi, 0) / (abs(x) or 1) for side, x in shared)

    return min(result.solutions, key=distance) if is_settled(result) else None


def _value(result: FitResult, name: str, x: float | Interval) -> str:
    """To the second digit of its standard error, or else to the third of its interval's width."""
    places = [place_of(error, 2)] if (error := result.standard_errors.get(name)) else []
    if (extent := result.intervals.get(name)) and extent.inner and extent.inner.width:
        places = [min([interval_place(extent.inner), *places])]
    middle = x.mid if isinstance(x, Interval) else x
    size = size_of(x) if isinstance(x, Interval) else abs(x)
    place = (
        max(places[0], place_of(size, 12))
        if places and not result.exact
        else place_of(size, PLAIN_DIGITS)
    )
    if middle and not (isinstance(x, Interval) and 0 in x):  # a vast error must not make it 0
        place = min(place, place_of(size, 1))
    if isinstance(x, Interval) and not x.width < Fraction(10) ** place:
        return "0" if 0 in x and x.width < 1e-8 else bounds(x)
    text = at_place(middle, place)
    is_plain = (result.exact or not places) and "." in text and "e" not in text
    return text.rstrip("0").removesuffix(".") if is_plain else text


def estimate_texts(result: FitResult) -> dict[str, str]:
    """Each estimate, as the report prints it."""
    own = _own_solution(result)
    values: Mapping[str, float | Interval] = _sides(own) if own else result.best
    return {name: _value(result, name, x) for name, x in values.items()}


def estimates_report(result: FitResult) -> Report:
    own, values = _own_solution(result), estimate_texts(result)
    hidden = set(result.forecasts) | set(result.undetermined).difference(result.intervals)
    rows = []
    for name in (n for n in {**result.intervals, **values} if n not in hidden):
        error, extent = result.standard_errors.get(name), result.intervals.get(name)
        rows.append([
            name,
            values.get(name, ""),
            interval_cell(extent) if extent else "",
            at_place(error, place_of(error, 2)) if error and not result.exact else "",
            remark(extent) if extent else "",
        ])  # fmt: skip
    level = f"{percent(result)} interval"
    if result.equations:
        title = f"{counted(len(result.equations), 'record')}, by {method(result)}"
        header = ["", "estimate" if own else "best found", level, "standard error", ""]
        yield from table(f"Fit to {title}:", header, rows)
    if result.undetermined:
        yield f"Not determined (numerical evidence): {listing(result.undetermined, 40)}."
    others = [s for s in result.solutions if own and s is not own]
    if others:
        names = list(_sides(others[0]))
        rows = [
            [
                n,
                *(
                    _value(result, n, _sides(s)[n]) if n in _sides(s) else ""
                    for s in others[: SHOWN - 1]
                ),
            ]
            for n in names
        ]
        more = f" (the first {SHOWN - 1}; {WHERE_ALL_ARE})" if len(others) >= SHOWN else ""
        title = f"{counted(len(others), 'other fit')} could not be told from that one{more}:"
        yield from table(
            title, ["", *(f"fit {k + 2}" for k in range(len(others[: SHOWN - 1])))], rows
        )
    forecasts = zip(dated(result, result.forecasts), result.forecasts, strict=True)
    yield from table(
        "Forecast of the path without noise, which new records will scatter about:",
        ["", level, ""],
        [
            [label, interval_cell(result.intervals[name]), remark(result.intervals[name])]
            for label, name in forecasts
        ],
    )
