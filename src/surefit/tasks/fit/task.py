"""`fit`: every global maximiser of the likelihood, with no starting guess.

1. Choose the ranges that are left open, rung by rung: `guesses.ladder`.
2. Unroll the model, or its filter, into the terms of -2·log L: `predict.likelihood`.
3. Set apart the records that share no unknown, and fit them locally: `parts`, `blocks`.
4. Branch and bound, and prove the boxes that are left: `solver.minimise`.
5. Enclose the likelihood and the AIC: `criteria`. Add what is not certified: `guesses`.
6. Prove the `intervals`, the `rivals` and the `predictions`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import INFINITY, Enclosure, Ranges
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, listing, quoted
from surefit.frozen import Frozen
from surefit.numeric.hidden_states import hidden_state_notes
from surefit.predict.cautions import cautions
from surefit.predict.derived import derived_nodes
from surefit.predict.filter.spreads import title
from surefit.predict.future import read_steps
from surefit.predict.likelihood import Likelihood
from surefit.predict.unroll import data_notes
from surefit.problem.noise import KIND_OF_SCALE
from surefit.problem.problem import Problem, ready, setup_of, with_ranges
from surefit.results.extent import Extent
from surefit.results.fit import FitResult
from surefit.results.from_outcomes import as_solution, gathered
from surefit.results.types import Status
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
from surefit.tasks.fit.guesses.states import check_bounded, with_states
from surefit.tasks.fit.guesses.survey import Survey, Surveyor
from surefit.tasks.fit.levels import (
    check_calibration,
    chi_square_quantile,
    f_rise,
    read_calibration,
    read_level,
    rise_of,
)
from surefit.tasks.fit.parts import Part, parts_of, sample_of
from surefit.tasks.fit.predictions import with_predictions
from surefit.tasks.fit.question import Question
from surefit.tasks.fit.rivals import read_rivals
from surefit.tasks.fit.sets import ConfidenceSet
from surefit.tasks.fit.uncertainty import with_uncertainty

# What is added to the result that is returned, and not to that of every rung.
Finish = Callable[[FitResult, Budget], FitResult]


@with_options
def fit(
    problem: Problem,
    eps: Any = None,
    *,
    scale: str = "linear",
    confidence: Any = None,
    forecast: int | None = None,
    calibration: str = "chi2",
    rivals: Any = None,
    **options: Unpack[Keywords],
) -> FitResult:
    """Enclose every global maximiser in the ranges of the likelihood that the problem's `noise`
    gives. Without one, those are the minimisers of Σ (s(recorded) - s(predicted))², where the
    scale s is "linear", "log" or "sqrt".

    `confidence`, such as 0.95, adds proved profile-likelihood intervals for the unknowns and the
    derived quantities, at the "chi2" or the "F" `calibration`. `forecast` predicts so many steps
    after the last record. `rivals` lists the other local maxima within so much log-likelihood.
    """
    steps, calibration = read_steps(forecast), read_calibration(calibration)
    level = read_level(confidence, bool(steps) or calibration == "F")
    question = Question(
        read_eps(eps), read_scale(scale), level, steps, None, calibration, read_rivals(rivals)
    )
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

    latest: FitResult | None = None

    def on(ranges: Ranges, survey: Survey, own: Budget | None) -> FitResult:
        nonlocal latest
        finite = with_ranges(problem, ranges) if ranges else problem

        def search() -> FitResult:
            result, finishes[finite] = _fit(finite, question, survey, latest, own or budget)
            return result

        found = long.within(finite.unknowns, search, finite) if long and not own else search()
        latest = completed(found, finite)
        return latest

    def surveyor() -> Surveyor:
        likelihood, level = Likelihood(setup, question.scale, question.only), question.level
        rise, count = level and chi_square_quantile(level), len(likelihood.records)
        freedom, by_f = count - len(setup.unknowns), question.steps or question.calibration == "F"
        if level and by_f and freedom > 0 and sample_of(likelihood).has_one_spread:
            rise = Enclosure.of((f_rise(level, 1, freedom).hi.expm1() * freedom).mid())
        return Surveyor(likelihood, float(rise.mid()) if rise else None, budget)

    setup, finishes = ready(problem), dict[Problem | None, Finish]()
    with budget.catching_interrupts(), np.errstate(all="ignore"):
        if setup.open_ends:
            with precision():
                guide = budget.unless_stopped(surveyor, Surveyor(None, None, budget))
            result = climbed(setup, guide, on, budget)
        else:
            result = on({}, Survey({}), None)
        return finishes[result.problem](result, budget)


def _fit(
    problem: Problem, question: Question, survey: Survey, narrower: FitResult | None, budget: Budget
) -> tuple[FitResult, Finish]:
    setup, level, parts = ready(problem), question.level, list[Part]()
    budget.store.points = [survey.best, *budget.store.points]
    bits = _suited_bits(setup.unknowns, question.eps)
    if setup.process_noise:  # a filter's balls can lose a bit or two at each row
        bits += 2 * max(series.length for series in setup.data.series)
    with precision(bits):
        try:
            with budget.all_or_nothing():
                likelihood = Likelihood(setup, question.scale, question.only)
                check_calibration(sample_of(likelihood), question.calibration)
                notes, forecasts = data_notes(setup), likelihood.forecasts(question.steps)
                derived = derived_nodes(setup, likelihood.graph)
            budget.begin("fitting locally")
            parts = parts_of(likelihood, question.eps, budget)
        except Stopped:
            result = _unsearched(problem, question, budget)
        else:
            _check(likelihood, parts, question)
            result = with_floors(_minimised(likelihood, parts, survey, budget), likelihood)
            _check(likelihood, parts, question)  # again, as the search can raise a rank
            if result.status is not Status.NO_SOLUTION:
                result = with_best_point(with_criteria(result, likelihood, parts), parts, derived)
                result = with_uncertainty(
                    result, parts, question, derived | forecasts, narrower, budget
                )
            advice = [] if budget.spent() else hidden_state_notes(setup, result.best)
            said, filtered = cautions(setup, result.equations), likelihood.filtered
            said += filtered.warnings() if filtered else []
            result = replace(
                result,
                forecasts=tuple(name for name in forecasts if name in result.intervals),
                filter=("exact" if filtered.is_exact else "extended") if filtered else None,
                warnings=(*said, *result.warnings),
                notes=(*result.notes, *said, *advice, *notes),
            )

    def finish(result: FitResult, budget: Budget) -> FitResult:
        if level and result.forecasts:
            with precision(bits):
                sample = sample_of(likelihood, sum(part.estimated for part in parts))
                within = ConfidenceSet(parts, rise_of(sample, level, "F"))
                result = with_predictions(result, within, question.steps, budget)
        return with_states(result, setup)

    return replace(
        result,
        scale=question.scale,
        noise=Frozen((name, str(setup.noise[name])) for name in setup.recorded if setup.noise),
        process_noise=Frozen((name, str(x)) for name, x in setup.process_noise.items()),
        confidence=exact.to_fraction(level) if level else None,
        calibration=question.calibration,
        rivals_within=exact.to_fraction(question.rivals) if question.rivals else None,
        problem=problem,
    ), finish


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
    ranges = ranges or {"": (fmpq(0), fmpq(1))}  # a filter's spreads may be all that is unknown
    largest = max(abs(end) for ends in ranges.values() for end in ends)
    return BASE_PRECISION + max(64, 4 * exact.decade(largest / min(eps_for(ranges, eps).values())))


def _check(likelihood: Likelihood, parts: Sequence[Part], question: Question) -> None:
    if not (likelihood.noise or question.level or question.rivals):
        return
    check_bounded(likelihood, parts)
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
    thresholds = [name for block in blocks for name in block.thresholds.cuts]
    shown.update(thresholds)
    result = gathered(
        FitResult, [block.outcome() for block in blocks], list(unknowns), budget, labels
    )
    undetermined = tuple(name for name in unknowns if name not in shown or name in labels)
    if likelihood.auxiliary.keys() - (shown - labels.keys()):
        undetermined += tuple(map(title, likelihood.relative_spreads()))
    return replace(
        result,
        status=Status.UNDERDETERMINED
        if undetermined and result.status is Status.COMPLETE
        else result.status,
        solutions=result.solutions
        if blocks
        else (as_solution(Root({}, {}, Reason.TOO_FEW if unknowns else None, False)),),
        undetermined=undetermined,
        equations=names,
        thresholds=tuple(filter(thresholds.__contains__, unknowns)),
        runs_off=Frozen((n, way) for block in blocks for n, way in block.runs_off.items()),
    )
