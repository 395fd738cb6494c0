"""Stage 3: all that is proved of the fits near the best: rivals, intervals and new records."""

from __future__ import annotations

from dataclasses import replace

from surefit.arithmetic import interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import ZERO, Enclosure
from surefit.predict.derived import derived_nodes
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.search.budget import Budget, Stopped
from surefit.tasks.fit.intervals import with_intervals
from surefit.tasks.fit.ladder import Ladder
from surefit.tasks.fit.levels import rise_of
from surefit.tasks.fit.parts import sample_of
from surefit.tasks.fit.predictions import with_predictions
from surefit.tasks.fit.prove import Minimum
from surefit.tasks.fit.question import Question
from surefit.tasks.fit.rivals import with_rivals
from surefit.tasks.fit.sets import ConfidenceSet


def with_uncertainty(ladder: Ladder, budget: Budget) -> tuple[FitResult, Minimum]:
    """It is proved on the lowest rung. It holds on a higher one too if no more of the confidence
    set lies there; and otherwise it is proved again, while the ladder's effort lasts."""
    question, found, work = ladder.answer.question, ladder.proved[0], budget.work
    if not (question.level or question.rivals) or found.result.exact or not found.parts:
        return ladder.proved[-1].result, ladder.proved[-1]
    result, least = _near_the_best(found, question), budget.work - work
    for wider in ladder.proved[1:]:
        if result.status is Status.INCOMPLETE or budget.spent() or ladder.effort <= 0:
            break
        ladder.allow(wider.budget, least)
        work = wider.budget.work
        if _is_the_same(wider, result, question):
            carried = {
                name: getattr(result, name)
                for name in ("intervals", "helpers", "rivals", "all_rivals")
            }
            new = replace(wider.result, **carried)
        elif (new := _near_the_best(wider, question)).status is Status.INCOMPLETE:
            break
        ladder.effort -= max(0, wider.budget.work - work - least)
        result, found = new, wider
    if question.level and question.steps and result.intervals:
        with precision(found.bits):
            within = ConfidenceSet(found.parts, _rise(found, question, "F"))
            result = with_predictions(result, within, ladder.answer, budget)
    return result, found


def _rise(found: Minimum, question: Question, calibration: str) -> Enclosure:
    assert found.likelihood
    sample = sample_of(found.likelihood, found.result.estimated)
    return rise_of(sample, question.level, calibration) if question.level else ZERO


def _near_the_best(found: Minimum, question: Question) -> FitResult:
    result, likelihood, budget = found.result, found.likelihood, found.budget
    assert likelihood
    if result.status is Status.NO_SOLUTION:
        return result
    with precision(found.bits):
        if question.rivals:
            result = with_rivals(result, found.parts, question.rivals, budget)
        if not question.level:
            return result
        try:
            with budget.all_or_nothing():
                quantities = derived_nodes(likelihood.setup, likelihood.graph, question.steps)
                quantities |= likelihood.forecasts(question.steps)
        except Stopped:
            notes = tuple(dict.fromkeys([*result.notes, budget.note()]))
            return replace(result, status=Status.INCOMPLETE, notes=notes)
        within = ConfidenceSet(found.parts, _rise(found, question, question.calibration))
        return with_intervals(result, within, quantities, budget)


def _is_the_same(wider: Minimum, narrower: FitResult, question: Question) -> bool:
    """If every point that is within the rise of the best lies in the narrower ranges, then the
    best fit and all those points are the same on both."""
    ranges = {name: interval.ends(side) for name, side in narrower.ranges.items()}
    result = wider.result
    with precision(wider.bits):
        rise = _rise(wider, question, question.calibration) | Enclosure.of(
            2 * (question.rivals or 0)
        )
        return (
            result.status is narrower.status is Status.COMPLETE
            and result.estimated == narrower.estimated
            and all(
                result.ranges[n].lo <= x.lo and x.hi <= result.ranges[n].hi
                for n, x in narrower.ranges.items()
            )
            and not any(rival.on_boundary for rival in narrower.rivals)
            and all(b.is_confined(p.allowance(rise), ranges) for p in wider.parts for b in p.blocks)
        )
