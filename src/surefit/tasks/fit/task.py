"""`fit`: every global maximiser of the likelihood, with no starting guess. See `stages`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack, overload

from surefit.problem.by_group import split_problem
from surefit.problem.problem import Problem
from surefit.results.fit import FitResult, GroupResult
from surefit.results.types import Status
from surefit.tasks.common.long_search import long_search
from surefit.tasks.common.options import Keywords, Options, with_options
from surefit.tasks.fit.by_group import fit_by_group
from surefit.tasks.fit.question import read_question
from surefit.tasks.fit.stages import answered


@overload
def fit(
    problem: Problem,
    eps: Any = ...,
    *,
    scale: str = ...,
    confidence: Any = ...,
    forecast: int | None = ...,
    calibration: str = ...,
    rivals: Any = ...,
    prove: bool = ...,
    by: None = ...,
    dynamics: bool = ...,
    hold: Mapping[str, Any] | None = ...,
    **options: Unpack[Keywords],
) -> FitResult: ...


@overload
def fit(
    problem: Problem,
    eps: Any = ...,
    *,
    scale: str = ...,
    confidence: Any = ...,
    forecast: int | None = ...,
    calibration: str = ...,
    rivals: Any = ...,
    prove: bool = ...,
    by: str | int,
    dynamics: bool = ...,
    hold: Mapping[str, Any] | None = ...,
    **options: Unpack[Keywords],
) -> GroupResult: ...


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
    prove: bool = True,
    by: str | int | None = None,
    dynamics: bool = False,
    hold: Mapping[str, Any] | None = None,
    **options: Unpack[Keywords],
) -> FitResult | GroupResult:
    """Find the best fit, and then enclose every global maximiser in the ranges of the likelihood
    that the problem's `noise` gives. Without one, those are the minimisers of
    Σ (s(recorded) - s(predicted))², where the scale s is "linear", "log" or "sqrt".

    `confidence`, such as 0.95, adds profile-likelihood intervals for the unknowns and the derived
    quantities, at the "chi2" or the "F" `calibration`. `forecast` predicts so many steps after the
    last record. `rivals` lists the other local maxima within so much log-likelihood. With
    `prove=False` the answer is found in floating point, and nothing is proved.

    `dynamics` adds the equilibria and their stability. `hold`, such as {"catch": 200}, keeps inputs
    at those values, for the equilibria and for a forecast past the table.

    It returns a `FitResult`; or with `by`, a column, one for each of its values, under `results`.
    """
    question = read_question(eps, scale, confidence, forecast, calibration, rivals, prove)
    question = question.with_dynamics(dynamics, hold)
    if by is not None:
        # The command splits its table first, as the whole might be refused for one group's fault.
        problems = problem if isinstance(problem, dict) else split_problem(problem, by)
        return fit_by_group(problems, str(by), question, Options(**options))
    blank = FitResult(status=Status.INCOMPLETE, scale=scale)
    search = long_search(blank, problem, Options(**options))
    return search.run(lambda: answered(problem, question, search))
