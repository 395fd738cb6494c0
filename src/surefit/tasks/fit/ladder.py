"""Stage 2 where ranges are left open: the best fit on a ladder of growing ranges.

Each rung is a whole search, and its result is about its own ranges, whichever were guessed. The
lowest is the one that is saved and resumed, and has all the time that it needs. The others share a
fixed effort, so that the result does not depend on the machine, unless time is short.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from surefit.arithmetic import interval
from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.frozen import Frozen
from surefit.numeric.floats import Array
from surefit.problem.problem import Problem, setup_of, with_ranges
from surefit.problem.setup import Setup
from surefit.results.claims import is_settled
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.search.budget import Budget
from surefit.search.store import Store
from surefit.solver.minimise.tuning import WORK_OF_A_STEP
from surefit.tasks.common.long_search import LongSearch
from surefit.tasks.common.open_ends import with_warnings
from surefit.tasks.fit.answer import Answer, moved_to
from surefit.tasks.fit.guesses.ranges import Rung, is_within, rungs_for
from surefit.tasks.fit.prove import Minimum, proved_minimum

EFFORT = 1.6  # nominal seconds, for all the rungs above the lowest
_LEAST_SECONDS = 3.0  # left, to climb at all: wider ranges must not cost the intervals their proof
_LEAST_BOXES = 300  # that the effort must allow, however long the table is
_MOST_CLIMBING = 24  # unknowns
_MOST_RESTARTS = 4
_BETTER = 1e-4  # of -2·log L
_SHORT = 0.01  # of a profile's width: an interval that lacks more is cut


@dataclass
class Ladder:
    answer: Answer  # of stage 1, moved to any better point that was met
    proved: list[Minimum]  # the lowest rung, and then those above it that were finished
    rungs: list[Rung]
    effort: float = 0.0  # that is left
    is_beaten: bool = False  # the answer has moved since the lowest rung was chosen

    def allow(self, budget: Budget, least: float) -> None:
        """What the lowest rung cost, each other costs at least, and so is not charged for."""
        budget.allowance = budget.work + self.effort + min(least, self.effort)


def climbed(problem: Problem, answer: Answer, search: LongSearch[FitResult]) -> Ladder:
    """With no open end, it has the one rung. It may raise `Stopped` before any search begins."""
    setup, ladder, budget = setup_of(problem), Ladder(answer, [], []), search.budget
    earlier = search.earlier and search.earlier.problem
    resumed = earlier.unknowns if earlier and not setup_of(earlier).open_ends else {}
    for restarts in range(_MOST_RESTARTS, -1, -1):
        if setup.open_ends:
            budget.begin("choosing ranges")
            with budget.all_or_nothing():
                ladder.rungs = _from(resumed, rungs_for(ladder.answer, setup), ladder.answer)
        finite = with_ranges(problem, ladder.rungs[0]) if ladder.rungs else problem
        search.begin(finite.unknowns, finite)
        work = budget.work
        ladder.proved = [proved_minimum(finite, answer.question, ladder.answer, budget)]
        better = _better_point(ladder.proved[0], ladder.answer)
        if better is None and ladder.rungs:
            better = _climb(ladder, problem, budget.work - work, budget)
        ladder.is_beaten = better is not None
        if better is None:
            break
        ladder.answer, resumed = moved_to(ladder.answer, better, budget), {}
        if not (restarts and ladder.rungs and ladder.answer.is_finished):
            break
        if budget.unless_stopped(lambda: rungs_for(ladder.answer, setup), None) in (
            None,
            ladder.rungs,
        ):
            break
    return ladder


def _from(resumed: Mapping[str, Interval], rungs: list[Rung], answer: Answer) -> list[Rung]:
    """A search goes on in the ranges that it had, unless they miss the best point."""
    if not resumed:
        return rungs
    lowest, point = {name: interval.ends(resumed[name]) for name in rungs[0]}, answer.point
    if answer.runs_off or all(resumed[n].lo <= point[n] <= resumed[n].hi for n in lowest if point):
        return [lowest, *(rung for rung in rungs if is_within(lowest, rung) and rung != lowest)]
    return rungs


def _climb(ladder: Ladder, problem: Problem, least: float, budget: Budget) -> Array | None:
    """Until a rung is not finished, or has a better point, which is returned."""
    answer, setup, lowest = ladder.answer, setup_of(problem), ladder.proved[0]
    if answer.runs_off or len(setup.unknowns) > _MOST_CLIMBING or not lowest.likelihood:
        return None
    if answer.question.level and budget.seconds_left < _LEAST_SECONDS:
        return None
    linear = {name for block in lowest.blocks for name in block.search.objective.linear}
    wider = budget.unless_stopped(lambda: rungs_for(answer, setup, linear), ladder.rungs)
    ladder.rungs += [rung for rung in wider[-1:] if not is_within(rung, ladder.rungs[-1])]
    whole = max(EFFORT, _LEAST_BOXES * 4 * answer.fits.model.cost[1] * WORK_OF_A_STEP)
    kept = whole / 2 if answer.question.level or answer.question.rivals else 0  # for stage 3
    ladder.effort, last, better = whole - kept, ladder.rungs[0], None
    for rung in ladder.rungs[1:]:
        if (
            ladder.proved[-1].result.status is Status.INCOMPLETE
            or budget.spent()
            or ladder.effort <= 0
        ):
            break
        if is_within(rung, last):
            continue
        own = Budget(within=budget)
        own.store, last = Store(), rung
        ladder.allow(own, least)
        budget.begin("searching wider ranges")
        found = proved_minimum(with_ranges(problem, rung), answer.question, answer, own)
        ladder.effort -= max(0, own.work - least)
        if (better := _better_point(found, answer)) is not None:
            break
        if found.result.status is Status.INCOMPLETE:
            break
        ladder.proved.append(found)
    ladder.effort = max(ladder.effort, 0) + kept
    return better


def _better_point(found: Minimum, answer: Answer) -> Array | None:
    for point in answer.placed([answer.point | found.point] if found.point else []):
        if answer.fits.values(point[None])[0, 0] < answer.least - _BETTER:
            is_exact = answer.best is not None and answer.exact
            return None if is_exact else point
    return None


def described(result: FitResult, ladder: Ladder, setup: Setup) -> FitResult:
    """Our own ranges must not decide the answer: where they may have, it is not complete."""
    if not setup.open_ends:
        return result
    rung = {name: interval.ends(result.ranges[name]) for name in setup.open_ends}
    higher = next((other for other in ladder.rungs if not is_within(other, rung)), {})
    wider = Frozen((name, Interval(*ends)) for name, ends in higher.items() if not result.runs_off)
    result = replace(result, chosen=tuple(rung), next_ranges=wider)
    result = with_warnings(_with_cuts(result), rung, setup.open_ends, setup.unknowns)
    if result.status is Status.NO_SOLUTION:
        note = "The model has no value at any point that was tried, nor anywhere in those ranges."
        minimum = Interval(-math.inf if result.noise else 0, math.inf)
        return replace(
            result, status=Status.INCOMPLETE, minimum=minimum, notes=(*result.notes, note)
        )
    is_on_an_end = any(
        (span.lo is None and result.ranges[name].lo in x)
        or (span.hi is None and result.ranges[name].hi in x)
        for solution in result.solutions
        for name, span in setup.open_ends.items()
        if (x := solution.box.get(name)) and name not in result.thresholds
    )
    point = ladder.answer.point
    is_outside = any(not x.lo <= point[n] <= x.hi for n, x in result.ranges.items() if point)
    if is_outside and not (result.runs_off or result.undetermined) and ladder.is_beaten:
        note = "A better fit was met outside those ranges. Run it again with more time."
        return replace(result, status=Status.INCOMPLETE, notes=(*result.notes, note))
    if is_on_an_end and result.status is Status.COMPLETE and not result.runs_off:
        return replace(result, status=Status.INCOMPLETE)
    return result


def _with_cuts(result: FitResult) -> FitResult:
    """An interval that falls short of its profile was ended by a range, perhaps another's."""
    intervals, short = dict(result.intervals), list[str]()
    for name, x in intervals.items() if is_settled(result) else ():
        if x.profile is None or name in result.undetermined:
            continue
        slack, (lo, hi) = _SHORT * min(x.profile.width, 10 * x.outer.width), x.profile
        gaps = {"lower": (x.outer.lo - lo, lo), "upper": (hi - x.outer.hi, hi)}
        cut = {side: end for side, (gap, end) in gaps.items() if gap > slack}
        sides = tuple(side for side in gaps if side in cut or side in x.at_edge)
        intervals[name] = replace(x, at_edge=sides)
        short += [name] * (x.complete and any(isinstance(end, Fraction) for end in cut.values()))
    result = replace(result, intervals=Frozen(intervals))
    if not short:
        return result
    note = (
        f"The profile of {listing(short)} goes on past what the chosen ranges allow, so that is "
        "shown in place of a proved interval. To prove it, give wider ranges."
    )
    return replace(result, status=Status.INCOMPLETE, notes=(*result.notes, note))
