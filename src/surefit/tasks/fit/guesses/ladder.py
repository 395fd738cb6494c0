"""Open ends of a fit: a ladder of growing ranges, of which the widest that is finished is returned.

Nothing here is part of a proof: each rung is a whole fit, and its result is about its own ranges.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.problem.setup import Setup
from surefit.problem.values import FAR, Range, Span
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.search.budget import Budget
from surefit.search.store import Store
from surefit.tasks.common.open_ends import with_warnings
from surefit.tasks.fit.guesses.survey import Survey, Surveyor

Rung = dict[str, Range]
# Fits on these ranges. Without a budget of its own, it is the search that may be saved and resumed.
Search = Callable[[Rung, Survey, Budget | None], FitResult]

EFFORT = 1.6  # nominal seconds, for all the rungs above the lowest
_LEAST_BOXES = 300  # that the effort must allow, however long the table is
_MOST_RESTARTS = 4
_NEAR, _FAR = 10, 100  # times the best value: the lowest rung, and the highest


def climbed(setup: Setup, surveyor: Surveyor, search: Search, budget: Budget) -> FitResult:
    if resumed := budget.store.ranges:
        rung = {name: interval.ends(resumed[name]) for name in setup.open_ends}
        return _described(search(rung, Survey({}), None), rung, [], setup)
    survey, proved = surveyor.survey(), list[tuple[FitResult, Rung]]()
    for restarts in range(_MOST_RESTARTS, -1, -1):
        rungs = _rungs(survey, setup.open_ends)
        for result, rung in _attempts(rungs, survey, search, budget, proved):
            is_better = restarts and not budget.spent() and _is_news(result, rung, survey, surveyor)
            if result.status is not Status.INCOMPLETE or (rung is rungs[0] and not is_better):
                proved.append((result, rung))
            if is_better:
                survey = surveyor.survey({**result.best, **result.shares})
                proved = [pair for pair in proved if pair[0] is result]
                break
        else:
            break
    result, rung = proved[-1]
    return _described(result, rung, [] if survey.runs_off else rungs, setup)


def _attempts(
    rungs: list[Rung], survey: Survey, search: Search, budget: Budget,
    proved: list[tuple[FitResult, Rung]],
) -> Iterator[tuple[FitResult, Rung]]:  # fmt: skip
    """From the lowest rung that is not within one that is proved, until one is not finished."""
    work = budget.work
    if proved and _within(rungs[0], proved[-1][1]):
        result = proved[-1][0]
    else:
        yield (result := search(rungs[0], survey, None)), rungs[0]
    # What the lowest rung cost, each other costs at least, and so is not charged for.
    least = budget.work - work
    left = max(EFFORT, _LEAST_BOXES * survey.work_of_a_box)
    for rung in () if survey.runs_off else rungs[1:]:
        if result.status is Status.INCOMPLETE or budget.spent() or left <= 0:
            return
        if not _within(rung, proved[-1][1]):
            own = Budget(within=budget)
            own.store, own.allowance = Store(), left + min(least, left)
            budget.begin("searching wider ranges")
            yield (result := search(rung, survey, own)), rung
            left -= max(0, own.work - least)


def _is_news(result: FitResult, rung: Rung, survey: Survey, surveyor: Surveyor) -> bool:
    """Whether the result's best point is better than the one that the ladder stands on."""
    return result.best.keys() >= rung.keys() and surveyor.is_better(
        {**result.best, **result.shares}, survey
    )


def _within(rung: Rung, other: Rung) -> bool:
    return all(other[name][0] <= lo and hi <= other[name][1] for name, (lo, hi) in rung.items())


def _rungs(survey: Survey, open_ends: Mapping[str, Span]) -> list[Rung]:
    """A tenth to ten times; with 0; with the other sign; a hundredfold; and that with the unknowns
    that are solved for, and not cut, as far as any range goes."""
    ladders = {name: _ranges(survey, name, span) for name, span in open_ends.items()}
    rungs: list[Rung] = []
    for sides in zip(*ladders.values(), strict=True):
        rung = dict(zip(ladders, sides, strict=True))
        rungs += [] if rung in rungs else [rung]
    return rungs


def _ranges(survey: Survey, name: str, span: Span) -> list[Range]:
    least, most = survey.stretches.get(name, (-_NEAR, _NEAR))
    lo, hi = (
        exact.significant(exact.rational(x, name), 2, up)
        for x, up in ((least, False), (most, True))
    )
    if name in survey.thresholds:  # beyond the data, all its values are alike
        ends = lo if span.lo is None else span.lo, hi if span.hi is None else span.hi
        return [ends] * 5
    given = [abs(end) for end in (span.lo, span.hi) if end is not None]
    near = max(-lo, hi)
    size = exact.rational(abs(survey.best.get(name, 1)), name)
    far = exact.significant(max(_FAR * max([size, *given]), near * _FAR / _NEAR / 2), 1, up=True)
    # In doubles, a branch that is not taken still adds its rounding.
    widest = max(FAR, far) if name in survey.linear and not survey.thresholds else far
    ranges = [
        (lo, hi),
        (min(lo, fmpq(0)), max(hi, fmpq(0))),
        (-near, near),
        (-far, far),
        (-widest, widest),
    ]
    ranges = [
        (a if span.lo is None else span.lo, b if span.hi is None else span.hi) for a, b in ranges
    ]
    return [(a, b) if a < b else ranges[-2] for a, b in ranges]


def _described(result: FitResult, rung: Rung, rungs: list[Rung], setup: Setup) -> FitResult:
    higher = next((other for other in rungs if not _within(other, rung)), {})
    wider = {name: Interval(*ends) for name, ends in higher.items()}
    result = replace(result, chosen=tuple(rung), next_ranges=Frozen(wider))
    return with_warnings(result, rung, setup.open_ends, setup.unknowns)
