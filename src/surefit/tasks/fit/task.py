"""`fit`: every global maximiser of the likelihood, with no starting guess.

1. Unroll the model into the terms of -2·log L: `problem.objective`.
2. Set apart the records that share no unknown, and fit them locally: `parts`, `blocks`.
3. Branch and bound, and prove the boxes that are left: `solver.minimise`.
4. Enclose the likelihood and the AIC: `criteria`.
5. Add the best point and its standard errors, which are not certified: `uncertified`.
6. Prove the confidence intervals and forecasts: `intervals`.
"""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import INFINITY, Ranges
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, listing, quoted
from surefit.frozen import Frozen
from surefit.predict.derived import derived_nodes
from surefit.predict.future import future_values, read_steps
from surefit.predict.guesses.hidden_states import hidden_state_notes
from surefit.predict.likelihood import Likelihood
from surefit.predict.unroll import data_notes, runs
from surefit.problem.noise import KIND_OF_SCALE
from surefit.problem.problem import Problem, ready, setup_of, with_ranges
from surefit.results.from_outcomes import as_solution, gathered
from surefit.results.types import Extent, FitResult, Status
from surefit.search.budget import Budget, Stopped
from surefit.solver.outcome import Reason, Root
from surefit.solver.settings import eps_for, read_eps
from surefit.tasks.common.answer import completed
from surefit.tasks.common.long_search import LongSearch, long_search
from surefit.tasks.common.options import Keywords, Options, with_options
from surefit.tasks.fit.blocks import LARGEST_END
from surefit.tasks.fit.criteria import with_criteria, with_floors
from surefit.tasks.fit.guesses.best_point import with_best_point
from surefit.tasks.fit.guesses.ladder import climbed
from surefit.tasks.fit.guesses.survey import Survey, Surveyor
from surefit.tasks.fit.intervals import chi_square_quantile, read_level, with_intervals
from surefit.tasks.fit.parts import Part, parts_of


@dataclass(frozen=True)
class Question:
    eps: fmpq | None
    scale: str
    level: fmpq | None = None
    steps: int = 0
    only: Container[str] | None = None  # the records to fit


@with_options
def fit(
    problem: Problem,
    eps: Any = None,
    *,
    scale: str = "linear",
    confidence: Any = None,
    forecast: int | None = None,
    **options: Unpack[Keywords],
) -> FitResult:
    """Enclose every global maximiser in the ranges of the likelihood that the problem's `noise`
    gives. Without one, those are the minimisers of Σ (s(recorded) - s(predicted))², where the
    scale s is "linear", "log" or "sqrt".

    `confidence`, such as 0.95, adds proved profile-likelihood intervals for the unknowns and the
    derived quantities; and `forecast` adds them for so many steps after the last record.
    """
    steps = read_steps(forecast)
    question = Question(read_eps(eps), read_scale(scale), read_level(confidence, steps), steps)
    if scale != "linear" and setup_of(problem).noise:
        raise InputError(
            f"The problem has [noise], which sets each column's scale. Leave out the {scale} "
            f'scale, and give the columns the noise "{KIND_OF_SCALE[scale]}" if you want it.'
        )
    blank = FitResult(status=Status.INCOMPLETE, scale=scale)
    search = long_search(blank, problem, Options(**options))
    return search.run(lambda: answered(problem, question, search.budget, search))


def read_scale(scale: Any) -> str:
    if not isinstance(scale, str) or scale not in KIND_OF_SCALE:
        raise InputError(f"scale must be linear, log or sqrt, not {quoted(scale)}.")
    return scale


def answered(
    problem: Problem, question: Question, budget: Budget, long: LongSearch[FitResult] | None = None
) -> FitResult:
    """Over the given ranges, or over a ladder of chosen ones."""

    def on(ranges: Ranges, survey: Survey, own: Budget | None) -> FitResult:
        finite = with_ranges(problem, ranges) if ranges else problem

        def search() -> FitResult:
            return _fit(finite, question, survey, own or budget)

        found = long.within(finite.unknowns, search, finite) if long and not own else search()
        return completed(found, finite)

    def surveyor() -> Surveyor:
        rise = float(chi_square_quantile(question.level).mid()) if question.level else None
        return Surveyor(Likelihood(setup, question.scale, question.only), rise, budget)

    setup = ready(problem)
    with budget.catching_interrupts(), np.errstate(all="ignore"):
        if not setup.open_ends:
            return on({}, Survey({}), None)
        with precision():
            guide = budget.unless_stopped(surveyor, Surveyor(None, None, budget))
        return climbed(setup, guide, on, budget)


def _fit(problem: Problem, question: Question, survey: Survey, budget: Budget) -> FitResult:
    setup = ready(problem)
    budget.store.points = [survey.best, *budget.store.points]
    with precision(_suited_bits(setup.unknowns, question.eps)):
        try:
            with budget.all_or_nothing():
                likelihood = Likelihood(setup, question.scale, question.only)
                graph, notes = likelihood.graph, data_notes(setup)
                future = future_values(setup, runs(setup, graph, graph.variable), question.steps)
                forecasts = {name: graph.node(value) for name, value in future.items()}
                derived = derived_nodes(setup, graph)
            budget.begin("fitting locally")
            parts = parts_of(likelihood, question.eps, budget)
        except Stopped:
            result = _unsearched(problem, question, budget)
        else:
            if setup.noise or question.level:
                _check_enough(parts)
            result = with_floors(_minimised(likelihood, parts, survey, budget), likelihood)
            if setup.noise or question.level:
                _check_enough(parts)  # again, as the search can raise a rank
            if result.status is not Status.NO_SOLUTION:
                result = with_criteria(result, likelihood, parts)
                result = with_best_point(result, parts, derived)
                if question.level:
                    quantities = derived | forecasts
                    result = with_intervals(result, parts, question.level, quantities, budget)
            advice = [] if budget.spent() else hidden_state_notes(setup, result.best)
            result = replace(
                result,
                forecasts=tuple(name for name in forecasts if name in result.intervals),
                notes=(*result.notes, *advice, *notes),
            )
    return replace(
        result,
        scale=question.scale,
        noise=Frozen((name, str(setup.noise[name])) for name in setup.recorded if setup.noise),
        confidence=exact.to_fraction(question.level) if question.level else None,
        problem=problem,
    )


def _unsearched(problem: Problem, question: Question, budget: Budget) -> FitResult:
    return FitResult(
        status=Status.INCOMPLETE,
        pending=(problem.unknowns,),
        minimum=Interval(-math.inf if setup_of(problem).noise else 0, math.inf),
        intervals=Frozen((n, Extent(x)) for n, x in problem.unknowns.items() if question.level),
        notes=(budget.note(),),
    )


def _suited_bits(ranges: Ranges, eps: fmpq | None) -> int:
    for name, ends in ranges.items():
        if max(map(abs, ends)) > LARGEST_END:
            raise InputError(
                f"The range of '{name}' is past the limit for fit, ±1e150. Rescale it."
            )
    largest = max(abs(end) for ends in ranges.values() for end in ends)
    return BASE_PRECISION + max(64, 4 * exact.decade(largest / min(eps_for(ranges, eps).values())))


def _check_enough(parts: Sequence[Part]) -> None:
    if not parts:
        raise InputError("The model predicts none of the records, so there is no likelihood.")
    for part in parts:
        if part.is_least_squares and (count := len(part.records)) < part.estimated:
            columns = listing(dict.fromkeys(record.column for record in part.records))
            raise InputError(
                f"Too few records: the unknowns use up all {count} of {columns}, which leaves none "
                "to estimate the spread from. Add records, fix a parameter, or give a known "
                f"spread, as in {part.records[0].column} = {{ normal = 0.1 }} under [noise]."
            )


def _minimised(
    likelihood: Likelihood, parts: Sequence[Part], survey: Survey, budget: Budget
) -> FitResult:
    names, unknowns = tuple(r.name for r in likelihood.records), likelihood.setup.unknowns
    blocks = [block for part in parts for block in part.blocks]
    if tuple(budget.store.equations) != names:  # a candidate of `compare` may have fewer records
        budget.store.cover = ()
    budget.begin("searching for better fits")
    for block in sorted(blocks, key=lambda block: len(block.ranges)):
        block.run(survey.runs_off)
        if not block.minimum().lo < INFINITY:
            return FitResult(status=Status.NO_SOLUTION, equations=names)
    labels = {name: label for block in blocks for name, label in block.reduction.labels.items()}
    shown = {name for block in blocks for name in block.ranges if name not in block.loose}
    result = gathered(
        FitResult, [block.outcome() for block in blocks], list(unknowns), budget, labels
    )
    undetermined = tuple(name for name in unknowns if name not in shown or name in labels)
    return replace(
        result,
        status=Status.UNDERDETERMINED
        if undetermined and result.status is Status.COMPLETE
        else result.status,
        solutions=result.solutions
        if blocks
        else (as_solution(Root({}, {}, Reason.TOO_FEW, False)),),
        undetermined=undetermined,
        equations=names,
        runs_off=Frozen((n, way) for block in blocks for n, way in block.runs_off.items()),
    )
