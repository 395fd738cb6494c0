"""The obstacles of an incomplete result: from its searches' boxes, or else from what it reports."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.interval import Interval, from_enclosure
from surefit.errors import listing
from surefit.frozen import Frozen
from surefit.problem.problem import setup_of
from surefit.results.claims import has_run_off
from surefit.results.fit import FitResult
from surefit.results.types import Boxes, EncloseResult, Obstacle, Result
from surefit.search.budget import Budget, Stopped
from surefit.solver.outcome import Reason

if TYPE_CHECKING:
    from surefit.solver.guesses.obstacles import Diagnosis, Prediction

_SECONDS, _TRIALS = 0.3, 0.8  # past the time limit: to diagnose, and to try the advice
_MOST_SEARCHES = 3
_BITS = 256  # chaos costs a ball about a bit at each step


def obstacles(
    result: Result, ranges: Mapping[str, Interval], budget: Budget
) -> tuple[Obstacle, ...]:
    """Advice is never worth a result, so whatever goes wrong in working it out only loses it."""
    if isinstance(result, FitResult) and has_run_off(result):
        return ()
    for advise in (_diagnosed, _as_reported):
        with suppress(Exception):
            if found := advise(result, ranges, budget):
                return found
    return ()


def _diagnosed(
    result: Result, ranges: Mapping[str, Interval], budget: Budget
) -> tuple[Obstacle, ...]:
    shown = ranges.keys() - set(result.undetermined if isinstance(result, Boxes) else ())
    found = dict[str, Obstacle]()
    for name, x in getattr(result, "intervals", {}).items():
        if x.inner and not x.complete and x.outer.width == math.inf:
            advice = (
                f"No bound on {name} was found, and it may have none on this set: leave it out, or "
                "narrow the ranges to keep clear of its pole."
            )
            found[advice] = Obstacle((name,), Frozen({name: x.outer}), advice)
    if found:
        return tuple(found.values())[:_MOST_SEARCHES]
    remainders = [r for search in budget.store.searches if (r := search.remainder())]
    remainders.sort(key=lambda remainder: -len(remainder.boxes))
    trials = Budget(
        _SECONDS if budget.interrupted else max(_SECONDS + _TRIALS, budget.seconds_left)
    )
    trials.allowance = _TRIALS
    prediction: Prediction = "default"
    if setup := result.problem and setup_of(result.problem):
        prediction = "trajectory" if setup.trajectory else prediction
        prediction = "filter" if setup.process_noise else prediction
    with precision(_BITS), Budget(_SECONDS).all_or_nothing(), suppress(Stopped):
        # A search that has only its first box was not begun, for want of time.
        for remainder in [r for r in remainders if len(r.boxes) > 1][:_MOST_SEARCHES]:
            from surefit.solver.guesses.advice import tried

            earlier = [obstacle.ranges for obstacle in found.values()]
            for diagnosis in tried(remainder, shown, earlier, trials, prediction):
                found.setdefault(diagnosis.advice, _exactly(diagnosis, ranges))
    return tuple(found.values())


def _exactly(diagnosis: Diagnosis, ranges: Mapping[str, Interval]) -> Obstacle:
    box = {
        name: interval.clipped(interval.shortened(from_enclosure(side)), ranges[name])
        for name, side in diagnosis.box.items()
    }
    advised = {
        name: Interval(
            *(
                old if new is None else exact.to_fraction(exact.rational(new, name))
                for old, new in zip(ranges[name], ends, strict=True)
            )
        )
        for name, ends in diagnosis.ranges.items()
    }
    return Obstacle(tuple(diagnosis.names), Frozen(box), diagnosis.advice, Frozen(advised))


def _as_reported(
    result: Result, ranges: Mapping[str, Interval], budget: Budget
) -> tuple[Obstacle, ...]:
    boxes: list[Mapping[str, Interval]] = []
    reasons = list(result.notes)
    if isinstance(result, Boxes):
        undecided = [s for s in result.solutions if s.reason]
        boxes = list(result.pending) or [s.box for s in undecided]
        reasons += [s.reason or "" for s in undecided]
    if isinstance(result, FitResult) and not boxes:
        boxes = [{name: x.outer for name, x in result.intervals.items() if not x.complete}]
    if isinstance(result, EncloseResult) and result.hull:
        boxes = [result.hull]
    names = [name for name in boxes[0] if all(name in box for box in boxes)] if boxes else []
    box = {name: interval.hull([box[name] for box in boxes]) for name in names} or dict(ranges)
    wide = [name for name, x in box.items() if 10**6 * x.width > max(-x.lo, x.hi)]
    named = listing(wide or box)
    if any(Reason.CURVE in text for text in reasons):
        advice = f"The roots appear to form a curve in {named}: fix one of them, or add data."
    elif budget.spent():
        advice = f"The search in {named} was cut short: resume it with more time."
    elif any(Reason.DEGREE in text for text in reasons):
        advice = f"The Taylor remainder limits {named}: raise the degree, or leave it out."
    elif isinstance(result, EncloseResult):
        advice = f"No witness is proved near some ends of {named}: widen the error bounds a little."
    elif any(Reason.NOT_SMOOTH in text for text in reasons):
        advice = f"A pole or a corner in {named}: narrow the ranges to leave it out."
    else:
        advice = (
            f"More time would not narrow {named}: fix one unknown, narrow the ranges, ask for a "
            "larger eps, or raise the degree if you fixed it."
        )
    return (Obstacle(tuple(wide or box), Frozen(box), advice),)
