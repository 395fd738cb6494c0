"""The report of `fit`: what to quote, what was proved, and what rests on theory."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction

from surefit.arithmetic import exact
from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.problem.problem import setup_of
from surefit.results.combinations import span
from surefit.results.types import FitResult, Proof, Solution, Status
from surefit.show.report.extents import (
    at_place,
    bounds,
    edge_advice,
    interval_cell,
    interval_place,
    nearly,
    place_of,
    remark,
    size_of,
    table,
)
from surefit.show.report.sentences import (
    SHOWN,
    WHERE_ALL_ARE,
    Report,
    counted,
    dated,
    edges_touched,
)

UNSEARCHED = "were not searched."  # ends a warning that leaves out a part of the ranges
NO_DENSITY = "There is no log-likelihood or AIC"  # begins the note that says why
_PLAIN_DIGITS = 7  # where nothing says how uncertain a number is
_FEWEST_PAIRS = 5  # for an autocorrelation


def fit_report(result: FitResult) -> Report:
    if result.status is Status.NO_SOLUTION:
        what = "is the likelihood above 0" if result.noise else "is the sum of squares defined"
        if is_partial(result):
            yield f"Proved: no solution in the rest of the ranges. Nowhere there {what}."
        else:
            yield f"Proved: no solution. Nowhere in the ranges {what}."
        return
    if result.status is Status.INCOMPLETE:
        yield "Incomplete: " + (
            "the search for the best fit did not finish."
            if not is_settled(result) or not result.minimum or result.minimum.hi == math.inf
            else "some intervals are valid but may be too wide."
            if not all(x.complete for x in result.intervals.values())
            else "the best fit could not be enclosed as narrowly as was asked."
        )
    yield from _estimates(result)
    yield from _criteria(result)
    yield from _proof(result)
    yield from _edges(result)
    yield from _residuals(result)
    yield from _theory(result)


def method(result: FitResult) -> str:
    if not result.noise:
        return f"least squares on the {result.scale} scale"
    return f"maximum {_goal(result)}, with {listing(f'{n} ~ {x}' for n, x in result.noise.items())}"


def _goal(result: FitResult) -> str:
    if not result.noise:
        return "sum of squares"
    return "pseudo-" * any(note.startswith(NO_DENSITY) for note in result.notes) + "likelihood"


def is_partial(result: FitResult) -> bool:
    """Whether a warning leaves a part of the ranges out of the proof."""
    return any(warning.endswith(UNSEARCHED) for warning in result.warnings)


def is_settled(result: FitResult) -> bool:
    """Whether the solutions cover every best fit. Where they are too many, `blocks` does."""
    return (
        bool(result.solutions)
        and len(result.pending) <= bool(result.blocks)
        and (result.status is not Status.INCOMPLETE or not result.pending)
    )


def _percent(result: FitResult) -> str:
    return exact.rational_text(exact.to_fmpq(100 * (result.confidence or Fraction(0)))) + "%"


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
        else place_of(size, _PLAIN_DIGITS)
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


def _estimates(result: FitResult) -> Report:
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
    level = f"{_percent(result)} interval"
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


def _criteria(result: FitResult) -> Report:
    said = []
    if result.equations and not result.noise and result.minimum and result.minimum.hi < math.inf:
        said.append(f"least sum of squares {_least(result.minimum)}")
    if result.exact:
        yield from [_sentence(said)] if said else []
        yield (
            f"The fit to {listing(result.exact)} is exact to twelve digits of the largest record, "
            "on the scale of the fit. So small a spread is taken as 0, where the likelihood is "
            "unbounded, so no AIC, standard error or interval is given. To have them, give a known "
            "spread under [noise]."
        )
        return
    named = {"log-likelihood": result.log_likelihood, "AIC": result.aic, "AICc": result.aicc}
    for name, x in named.items():
        if x and x.width < math.inf:
            counts = f" for {counted(result.estimated, 'parameter')}"
            if result.uncounted:
                counts += f" (numerical evidence; at most {result.estimated + result.uncounted})"
            said.append(f"{name} {criterion(x)}{counts * (name == 'AIC')}")
    spreads = {n: nearly(x, 3) for n, x in result.spreads.items() if x.hi < math.inf}
    if spreads and result.noise:
        said.append("spread of " + listing(f"{name} {x}" for name, x in spreads.items()))
    elif spreads:
        said.append(f"spread {next(iter(spreads.values()))}")
    yield from [_sentence(said)] if said else []


def criterion(x: Interval) -> str:
    """Only differences matter, so it has two decimals whatever its size."""
    return (
        at_place(x.mid, -2) if x.width < 1e-4 else "between " + bounds(x).replace(" to ", " and ")
    )


def _least(x: Interval) -> str:
    if x.lo == 0 < x.hi:
        return "at most " + bounds(x).partition(" to ")[2]
    return nearly(x, _PLAIN_DIGITS)


def _sentence(parts: Sequence[str]) -> str:
    text = "; ".join(parts)
    return text[0].upper() + text[1:] + "."


def _proof(result: FitResult) -> Report:
    """A best fit need not exist: the objective may fall towards a point where it is undefined."""
    goal = _goal(result)
    where = "in the rest of the ranges" if is_partial(result) else "anywhere in the ranges"
    covered = (
        f" Each interval holds every value on the {_percent(result)} confidence set"
        + (", and before rounding is at most 0.5% too wide." if _is_tight(result) else ".")
    ) * bool(result.intervals and result.equations)
    if result.equations and result.minimum and result.minimum.hi == math.inf:
        yield f"No point has been proved to give the {goal} a value, so there may be no fit at all."
    if not is_settled(result):
        boxes = [*({**s.box, **s.combinations} for s in result.solutions), *result.pending]
        shared = [{n: box[n] for n in boxes[0] if all(n in b for b in boxes)} for box in boxes]
        rows = [[n, bounds(x)] for n, x in span(shared).items()] if boxes else []
        title = f"Proved so far: any best fit {where} lies within these bounds."
        yield from table(title + covered, ["", "bounds"], rows)
        return
    count, loose = (
        len(result.solutions),
        [s for s in result.solutions if s.proof is not Proof.UNIQUE],
    )
    if not any(s.box or s.combinations for s in result.solutions):
        yield f"Underdetermined: the {goal} does not single out a best fit.{covered}"
        return
    these = "the estimates above" if count == 1 else f"one of these {count:,} fits"
    if result.blocks:
        these = "one of the fits that `blocks` lists"
    if result.undetermined or loose or count > 1:
        scope = "in the quantities shown, " * bool(result.undetermined)
        yield f"Proved: {scope}any best fit {where} agrees with {these}.{covered}"
    else:
        yield (f"Proved: this is the one best fit {where}, to the digits shown.{covered}")
    if loose and not result.undetermined:
        which = "this fit is" if count == 1 else "each of these fits is"
        yield (
            f"Not proved: that {which} a single point, at which the best value is attained. The "
            f"{goal} may be flat there, or not smooth."
        )


def _is_tight(result: FitResult) -> bool:
    return all(
        x.inner and x.inner.width * Fraction(1005, 1000) >= x.outer.width
        for x in result.intervals.values()
    )


def _edges(result: FitResult) -> Report:
    touching = [
        s
        for s in result.solutions
        if s.on_boundary and (s.proof is Proof.UNIQUE or not result.undetermined)
    ]
    if touching and is_settled(result):
        ends = listing(dict.fromkeys(e for s in touching for e in edges_touched(result, s.box)))
        sure = (
            "lies"
            if all(s.proof is Proof.UNIQUE for s in touching) and not result.solutions[1:]
            else "may lie"
        )
        yield (
            f"The best fit {sure} on the edge of a range{ends and ', at ' + ends}. Widen that "
            "range, unless it is a true limit: a better fit may lie beyond. Standard errors and "
            "the confidence level mislead on an edge."
        )
    yield from edge_advice(result.intervals)


def _residuals(result: FitResult) -> Report:
    columns = defaultdict[str, dict[tuple[str, int], tuple[str, float]]](dict)
    for name, x in result.residuals.items():
        stem, _, row = name.removesuffix("]").rpartition("[")
        series, _, column = stem.rpartition(":")
        columns[column][series, int(row)] = name, x
    setup = setup_of(result.problem) if result.problem else None
    in_time = not setup or bool(setup.model.states) or "time" in setup.data.settings
    largest = {c: max(own.values(), key=lambda pair: abs(pair[1])) for c, own in columns.items()}
    places = dict(zip(largest, dated(result, (name for name, _ in largest.values())), strict=True))
    rows = []
    for column, own in columns.items() if not result.exact else ():
        size = math.hypot(*(x for _, x in own.values())) / math.sqrt(len(own))
        correlation = _autocorrelation({place: x / (size or 1) for place, (_, x) in own.items()})
        rows.append([
            column,
            _kind_of_residual(result.noise.get(column, "")),
            at_place(size, place_of(size, 3)),
            f"{largest[column][1]:+.3g} at {places[column]}",
            f"{correlation:+.2f}" if in_time and correlation is not None else "",
        ])  # fmt: skip
    header = ["", "kind", "root mean square", "largest", "autocorrelation"]
    yield from table(f"Residuals (recorded - predicted); {WHERE_ALL_ARE}:", header, rows)


def _kind_of_residual(noise: str) -> str:
    kind, known, _ = noise.partition("(")
    scale = {"": "", "normal": "linear", "lognormal": "log", "sqrt": "sqrt"}.get(kind, "deviance")
    return "standardised" if known and scale != "deviance" else scale


def _autocorrelation(values: Mapping[tuple[str, int], float]) -> float | None:
    """Between successive steps of one series."""
    mean = sum(values.values()) / len(values)
    pairs = [(x, values[s, k + 1]) for (s, k), x in values.items() if (s, k + 1) in values]
    total = sum((x - mean) ** 2 for x in values.values())
    if len(pairs) < _FEWEST_PAIRS or not total > 1e-20:
        return None
    return sum((a - mean) * (b - mean) for a, b in pairs) / total


def _theory(result: FitResult) -> Report:
    if result.intervals and result.equations:
        yield (
            f"Not proved: that such intervals cover the truth {_percent(result)} of the time. That "
            "is large-sample theory, as are the standard errors, and it assumes that the model and "
            "its noise are right."
        )
    elif result.standard_errors and not result.exact:
        yield (
            "Not proved: the standard errors, which are large-sample approximations. "
            "--confidence 0.95 proves profile-likelihood intervals."
        )
