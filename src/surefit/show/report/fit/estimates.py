"""A fit's estimates, intervals and forecasts, to the digits that are worth quoting."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from surefit.arithmetic.interval import Interval, texts
from surefit.errors import listing
from surefit.results.claims import is_settled
from surefit.results.fit import FitResult
from surefit.results.types import Solution
from surefit.show.report.extents import (
    PLAIN_DIGITS,
    at_place,
    bounds,
    interval_cell,
    interval_place,
    nearly,
    place_of,
    remark,
    size_of,
    table,
)
from surefit.show.report.fit.criteria import named_spreads
from surefit.show.report.fit.method import method, percent
from surefit.show.report.sentences import (
    SHOWN,
    WHERE_ALL_ARE,
    Report,
    counted,
    dated,
)

_COUNTS = "poisson", "binomial", "negative_binomial"
_ROUGH_DIGITS = 3  # on the way to a limit


def _stretch(x: Interval) -> str:
    if not x.width:
        return texts(x)[0]
    return bounds(x, place_of(x.width, 3)) if max(map(len, texts(x))) > 8 else " to ".join(texts(x))


def _sides(solution: Solution) -> dict[str, Interval]:
    box = {name: solution.core.get(name, side) for name, side in solution.box.items()}
    return {**box, **solution.combinations, **solution.derived}


def _own_solution(result: FitResult) -> Solution | None:
    """The one that holds the best point."""

    def distance(s: Solution) -> float:
        shared = [(s.box[n], x) for n, x in result.best.items() if n in s.box]
        return sum(max(side.lo - x, x - side.hi, 0) / (abs(x) or 1) for side, x in shared)

    return min(result.solutions, key=distance) if is_settled(result) else None


def value_text(result: FitResult, name: str, x: float | Interval) -> str:
    """To the second digit of its standard error, or else to the third of its interval's width."""
    if name in result.thresholds and isinstance(x, Interval):
        return _stretch(x)
    places = [place_of(error, 2)] if (error := result.standard_errors.get(name)) else []
    if (extent := result.intervals.get(name)) and extent.inner and extent.inner.width:
        places = [min([interval_place(extent.inner), *places])]
    middle = x.mid if isinstance(x, Interval) else x
    size = size_of(x) if isinstance(x, Interval) else abs(x)
    place = (
        max(places[0], place_of(size, 12))
        if places and not result.exact
        else place_of(size, _ROUGH_DIGITS if result.runs_off else PLAIN_DIGITS)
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
    if result.runs_off:  # the box reaches along the way to the limit
        values = {**values, **result.best}
    said = {name: value_text(result, name, x) for name, x in values.items()}
    said |= {name: f"towards {way}" for name, way in result.runs_off.items()}
    spreads = named_spreads(result).items() if result.intervals and is_settled(result) else ()
    return said | {name: nearly(x, 3) for name, x in spreads if name in result.intervals}


def estimates_report(result: FitResult) -> Report:
    own, values = _own_solution(result), estimate_texts(result)
    hidden = set(result.forecasts) | set(result.undetermined).difference(result.intervals)
    rows = []
    for name in (n for n in {**result.intervals, **values} if n not in hidden):
        error, extent = result.standard_errors.get(name), result.intervals.get(name)
        error = None if result.runs_off else error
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
        header = ["", "estimate" if own is not None else "best found", level, "standard error", ""]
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
                    value_text(result, n, _sides(s)[n]) if n in _sides(s) else ""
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


def forecasts_report(result: FitResult) -> Report:
    """New records first, since that is what people mean by a forecast."""
    level, rows = f"{percent(result)} interval", []
    for label, name in zip(dated(result, result.forecasts), result.forecasts, strict=True):
        path, new = result.intervals[name], result.predictions.get(name)
        place = interval_place(new.interval) if new else 0
        is_count = result.noise.get(name.rpartition("[")[0].rpartition(":")[2], "").startswith(
            _COUNTS
        )
        rows.append([
            label,
            at_place(new.estimate, place) if new else "",
            bounds(new.interval, 0 if is_count else None) + " *" * (not new.proved) if new else "",
            interval_cell(path),
            remark(path),
        ])  # fmt: skip
    if result.predictions:
        title = f"Forecast, with {level}s for a new record and for the path without noise:"
        yield from table(title, ["", "central", "new record", "path", ""], rows)
    else:
        title = "Forecast of the path without noise, which new records will scatter about:"
        yield from table(title, ["", "", "", level, ""], rows)
    if not all(new.proved for new in result.predictions.values()):
        yield "* Found in floating point, and not proved."
