"""`fit(by=...)`: a separate fit for each value of a column.

Every group gets its answer before any gets a proof. The proofs then take turns, each going on from
where it was stopped, so that a hard group cannot use up the others' time.
"""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

from surefit.errors import InputError, SurefitError
from surefit.problem.problem import Problem, setup_of
from surefit.results.fit import FitResult, GroupFit, GroupResult
from surefit.results.types import Status
from surefit.search.budget import Budget
from surefit.search.executors import executor_for, gather
from surefit.tasks.common import resuming
from surefit.tasks.common.long_search import LongSearch
from surefit.tasks.common.options import Options
from surefit.tasks.fit.question import Question
from surefit.tasks.fit.result import blank, unsearched
from surefit.tasks.fit.stages import answered

if TYPE_CHECKING:
    from concurrent.futures import Executor

_FIRST_TURN, _GROWTH = 8.0, 4  # seconds at most, and from each round to the next
_LEAST_TURN = 0.2


class Turn(NamedTuple):
    result: FitResult
    was_stopped: bool


def fit_by_group(
    problems: Mapping[str, Problem | InputError], by: str, question: Question, options: Options
) -> GroupResult:
    some = next(one for one in problems.values() if isinstance(one, Problem))
    question.check(setup_of(some))
    whole = GroupResult(status=Status.INCOMPLETE, by=by, scale=question.scale)
    search = LongSearch(whole, options, setup_of(some).model.functions)
    search.executor = search.jobs = None  # workers take whole groups, and not boxes
    with executor_for(options.executor, options.jobs) as workers:
        return search.run(_Study(problems, question, search, workers).fitted)


class _Study:
    def __init__(
        self, problems: Mapping[str, Problem | InputError], question: Question,
        search: LongSearch[GroupResult], workers: Executor | None,
    ) -> None:  # fmt: skip
        self.given, self.question, self.search, self.workers = problems, question, search, workers
        self.problems = {label: x for label, x in problems.items() if isinstance(x, Problem)}
        self.refused = {
            label: str(x) for label, x in problems.items() if label not in self.problems
        }
        self.found: dict[str, FitResult] = {}
        for fit in search.earlier.results if search.earlier else ():
            if fit.group in self.problems and fit.problem:
                resuming.of_this_problem(fit, self.problems[fit.group])
                self.found[fit.group] = fit

    def fitted(self) -> GroupResult:
        budget, question = self.search.budget, self.question
        budget.begin("fitting each group")
        left = [label for label in self.problems if label not in self.found]
        self._round(left, replace(question, prove=False, rivals=None), budget.seconds_left)
        if len(self.refused) == len(self.given):
            raise InputError(next(iter(self.refused.values())))
        left = [x for x in self.problems if x not in self.refused and not self._is_done(x)]
        for round_ in count() if question.prove else ():
            hands = getattr(self.workers, "_max_workers", 1)
            share = budget.seconds_left * min(1, hands / max(1, len(left)))
            if not left or budget.spent() or budget.seconds_left < _LEAST_TURN:
                break
            self.search.write(self._gathered())
            budget.begin("proving each group")
            left = self._round(
                left, question, min(max(share, _LEAST_TURN), _FIRST_TURN * _GROWTH**round_)
            )
        return self._gathered()

    def _is_done(self, label: str) -> bool:
        fit, asked = self.found.get(label), blank(self.problems[label], self.question)
        names = "confidence", "calibration", "rivals_within"
        return (
            fit is not None
            and fit.status not in (Status.INCOMPLETE, Status.UNPROVED)
            and all(getattr(fit, name) == getattr(asked, name) for name in names)
            and bool(fit.forecasts) == bool(self.question.steps)
        )

    def _round(self, labels: list[str], question: Question, seconds: float) -> list[str]:
        """Returns those that could go on."""
        budget, left = self.search.budget, list[str]()
        calls = [
            (self.problems[x], question, self.found.get(x), seconds, budget.deadline)
            for x in labels
        ]
        turns: list[Turn | SurefitError | None] = [None] * len(calls)
        if self.workers and question.prove:  # an answer takes less time than sending it would
            turns = gather(self.workers, _turn, calls, [f"group {x}" for x in labels], budget)
        for k, (label, call, turn) in enumerate(zip(labels, calls, turns, strict=True)):
            budget.fraction = k / len(labels)
            if not isinstance(turn, Turn | InputError):  # a worker's failure costs only time
                turn = None if budget.spent() else _turn(*call, budget)
            if isinstance(turn, InputError):
                self.refused[label] = str(turn)
            elif turn is None or turn.was_stopped:
                left.append(label)
            # A turn that ended before its proof began has less than the one before it.
            if isinstance(turn, Turn) and (
                not turn.was_stopped or turn.result.unsettled or label not in self.found
            ):
                self.found[label] = turn.result
        return left

    def _gathered(self) -> GroupResult:
        fits, note = list[GroupFit](), self.search.budget.note()
        for label, problem in self.given.items():
            fit = self.found.get(label) or (
                blank(problem, self.question)
                if isinstance(problem, Problem)
                else FitResult(status=Status.INCOMPLETE)
            )
            if reason := self.refused.get(label):
                fit = replace(
                    fit,
                    status=Status.INCOMPLETE,
                    notes=(reason,),
                    warnings=(reason,),
                    pending=(fit.ranges,),
                )
            elif label not in self.found or (self.question.prove and fit.status is Status.UNPROVED):
                stopped = replace(unsearched(fit, note), status=Status.INCOMPLETE)
                fit = replace(stopped, intervals=fit.intervals, notes=(*fit.notes, note))
            fits.append(replace(GroupFit(**vars(fit)), group=label))
        is_open = any(fit.status is Status.INCOMPLETE for fit in fits)
        status = Status.COMPLETE if self.question.prove else Status.UNPROVED
        return replace(
            self.search.blank, status=Status.INCOMPLETE if is_open else status, results=tuple(fits)
        )


def _turn(
    problem: Problem, question: Question, earlier: FitResult | None, seconds: float,
    deadline: float, within: Budget | None = None,
) -> Turn | InputError | None:  # fmt: skip
    if (seconds := min(seconds, deadline - time.time())) <= 0:
        return None
    search = LongSearch(FitResult(status=Status.INCOMPLETE), Options(seconds), (), within)
    if earlier and earlier.status is Status.INCOMPLETE:
        search.earlier = resuming.of_this_problem(earlier, problem)
    try:
        result = answered(problem, question, search)
    except InputError as error:
        return error
    return Turn(result, result.status is Status.INCOMPLETE and search.budget.spent())
