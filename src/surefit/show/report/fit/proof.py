"""What a fit proved, where the ranges limit that, and what rests on theory."""

from __future__ import annotations

import math
from fractions import Fraction

from surefit.errors import listing
from surefit.results.claims import has_best_value, has_run_off, is_partial, is_settled, unfinished
from surefit.results.combinations import span
from surefit.results.fit import FitResult
from surefit.results.quoted import quoted_interval, quoted_intervals
from surefit.results.types import Proof, Status
from surefit.show.report.extents import (
    bounds,
    edge_advice,
    interval_cell,
    remark,
    table,
)
from surefit.show.report.fit import ranges
from surefit.show.report.fit.estimates import are_pinned
from surefit.show.report.fit.method import goal_of, percent
from surefit.show.report.sentences import (
    Line,
    Report,
    edges_touched,
)
from surefit.solver.outcome import Reason


def headline(result: FitResult) -> Line:
    """What is proved and what is not."""
    where = "the chosen ranges" if result.chosen else "the ranges"
    where = f"the rest of {where}" if is_partial(result) else where
    if result.status is Status.NO_SOLUTION:
        what = "is the likelihood above 0" if result.noise else "is the sum of squares defined"
        if result.chosen:
            return Line(f"Proved: no solution {ranges.where(result)}. Nowhere there {what}.")
        if is_partial(result):
            return Line(f"Proved: no solution in the rest of the ranges. Nowhere there {what}.")
        return Line(f"Proved: no solution. Nowhere in the ranges {what}.")
    is_unproved = result.status is Status.UNPROVED
    if is_unproved or not has_best_value(result):
        start = f"{result.status.capitalize()}: the proof did not finish"
        start = "No proof was asked for" if is_unproved else start
        if result.best_value is None and not result.best:
            return Line(f"{start}, and no fit was found.")
        return Line(f"{start}. Not proved: that this fit is the best, and all marked *.")
    intervals = [quoted_interval(result, n) for n in result.intervals.keys() - set(result.earlier)]
    proved = [x for x in intervals if x and x.complete]
    what = "the best fit" if len(result.solutions) == 1 else "every best fit"
    if not are_pinned(result):
        what = "the best value"
    if proved:
        what += " and the intervals" if len(proved) == len(intervals) else " and some intervals"
    is_plain = result.status is Status.COMPLETE or has_run_off(result)
    start = "" if is_plain else f"{result.status.capitalize()}. "
    return Line(f"{start}Proved in {where}: {what}. Not proved: all marked *.")


def proof_report(result: FitResult) -> Report:
    """A best fit need not exist: the objective may fall towards a point where it is undefined."""
    goal = goal_of(result)
    where = ranges.where(result)
    covered = (
        f" Each interval with no * holds every value on the {percent(result)} confidence set"
        + ", at the F level" * (result.calibration == "F")
        + (", and before rounding is at most 0.5% too wide." if _is_tight(result) else ".")
    ) * bool(result.intervals and result.equations)
    if any(new.proved for new in result.predictions.values()):
        covered += (
            " That of a new record holds every value that would leave the fit within the level."
        )
    if is_settled(result) and result.status is Status.INCOMPLETE and not has_run_off(result):
        yield "Incomplete: " + (
            "some intervals are valid but may be too wide."
            if unfinished(result)
            else "it is not proved that every rival maximum is listed."
            if result.rivals_within and not result.all_rivals
            else "the best fit is not enclosed as narrowly as was asked, or our ranges end it."
        )
    rows = [
        [n, interval_cell(x), remark(x)]
        for n in unfinished(result)
        for x in [result.intervals[n]]
        if x.outer.width < math.inf or x.inner
    ]
    yield from table(
        "Proved so far: the intervals lie within these bounds.", ["", "bounds", ""], rows
    )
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
    if result.runs_off:
        value = "log-likelihood" if result.noise else goal
        yield f"Proved: no fit {where} has a better {value} than that above."
        return
    is_empty = not any(s.box or s.combinations for s in result.solutions)
    if is_empty and (result.undetermined or not result.filter):
        yield f"Underdetermined: the {goal} does not single out a best fit.{covered}"
        return
    if not are_pinned(result):
        yield f"Proved: any best fit {where} lies within the bounds below.{covered}"
        return
    these = "the estimates above" if count == 1 else f"one of these {count:,} fits"
    if result.blocks:
        these = "one of the fits that `blocks` lists"
    if result.undetermined or loose or count > 1:
        scope = "in the quantities shown, " * bool(result.undetermined)
        yield f"Proved: {scope}any best fit {where} agrees with {these}.{covered}"
    else:
        yield (f"Proved: this is the one best fit {where}, to the digits shown.{covered}")


def cautions_report(result: FitResult) -> Report:
    """What limits the proof, or the level."""
    count = len(result.solutions) * (is_settled(result) and not result.runs_off)
    loose, goal = (
        [s for s in result.solutions[:count] if s.proof is not Proof.UNIQUE],
        goal_of(result),
    )
    is_searched = bool(result.solutions) or result.pending != (result.ranges,)
    if is_searched and result.minimum and result.minimum.hi == math.inf:
        yield f"No point has been proved to give the {goal} a value, so there may be no fit at all."
    boxes = [{**s.box, **s.combinations} for s in result.solutions[:count]]
    if count and not are_pinned(result):
        # With `blocks`, the solutions are only the first of their combinations.
        hulls = [span([{**s.box, **s.combinations} for s in own]) for own in result.blocks]
        rows = [[name, bounds(x)] for hull in hulls or [span(boxes)] for name, x in hull.items()]
        title = "The estimates are one point of many that may be as good. Any best fit is within:"
        yield from table(title, ["", "bounds"], rows, 8)
    if stretched := [s for s in loose if s.reason == Reason.STRETCH]:
        yield (
            f"The data fix {listing(result.thresholds)} only as far as the stretch shown, between "
            "two of the values that it is compared with. Every value inside it fits alike."
        )
    if len(loose) > len(stretched) and not result.undetermined:
        which = "this fit is" if count == 1 else "each of these fits is"
        yield (
            f"Not proved: that {which} a single point, at which the best value is attained. The "
            f"{goal} may be flat there, or not smooth."
        )
    if result.filter == "extended":
        yield (
            "The model is not linear on the scales of its noise, so each step was linearised at "
            "the filtered mean. All this is about the likelihood of that approximation, the "
            "extended Kalman filter."
        )
    if result.thresholds and result.intervals:
        yield "The χ² and F levels do not hold for a threshold, whose interval may cover much less."


def _is_tight(result: FitResult) -> bool:
    return all(
        x.inner and x.inner.width * Fraction(1005, 1000) >= x.outer.width
        for x in result.intervals.values()
        if x.complete
    )


def edges_report(result: FitResult) -> Report:
    touching = [
        s
        for s in result.solutions
        if s.on_boundary and (s.proof is Proof.UNIQUE or not result.undetermined)
    ]
    met = [
        f"{n} = {x:g}" for n, x in result.best.items() if x in map(float, result.ranges.get(n, ()))
    ]
    if met and not is_settled(result) and not result.runs_off:
        yield (
            f"The best fit found lies on the edge of a range, at {listing(met)}. Widen that "
            "range, unless it is a true limit. Standard errors and the confidence level mislead "
            "on an edge."
        )
    if touching and is_settled(result) and not result.runs_off:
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
    yield from edge_advice(quoted_intervals(result))


def theory_report(result: FitResult) -> Report:
    if result.smoothed:
        yield (
            "Not proved: the filtered and smoothed states, which --json and --plot give. Their "
            "bands take the estimates as true, and so are too narrow."
        )
    theory = (
        "large-sample theory, as are"
        if result.calibration != "F"
        else "exact for a linear regression on inputs. For an autoregression or any other model it "
        "is approximate, as are"
    )
    if result.intervals and result.equations:
        yield (
            f"Not proved: that such intervals cover the truth {percent(result)} of the time. That "
            f"is {theory} the standard errors, and it assumes that the model and its noise are "
            "right."
        )
    elif result.standard_errors and not (result.exact or result.runs_off):
        yield (
            "Not proved: the standard errors, which are large-sample approximations. "
            "--confidence 0.95 proves profile-likelihood intervals."
        )
