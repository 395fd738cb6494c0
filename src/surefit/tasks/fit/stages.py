"""The stages of a fit, in order.

1. The answer, in floating point, at any size: `answer`.
2. The proof of the best fit, in the given ranges or on a ladder of chosen ones: `prove`, `ladder`.
3. The proofs of the intervals, the rivals and the predictions: `uncertainty`.

A stop in any stage leaves the best answer so far.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surefit import limits
from surefit.predict.derived import not_sole
from surefit.problem.held import with_held
from surefit.problem.problem import Problem, ready, setup_of
from surefit.problem.setup import require_real
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.search.budget import Stopped
from surefit.tasks.common.answer import completed
from surefit.tasks.common.long_search import LongSearch
from surefit.tasks.fit.answer import Answer, first_answer
from surefit.tasks.fit.dynamics import Survey, surveyed, with_equilibria
from surefit.tasks.fit.question import Question
from surefit.tasks.fit.remarks import with_remarks
from surefit.tasks.fit.result import blank, unsearched, with_answer


def answered(problem: Problem, question: Question, search: LongSearch[FitResult]) -> FitResult:
    problem = with_held(problem, question.hold)
    setup, budget, earlier = ready(problem), search.budget, search.earlier
    require_real(setup, "fit")
    question.check(setup)
    with budget.catching_interrupts(), np.errstate(all="ignore"):
        hints = [{**earlier.shares, **earlier.best}] if earlier else []
        answer = first_answer(setup, question, hints, budget)
        survey = surveyed(answer, budget)
        reason = _too_large(answer) if answer.is_finished and question.prove else None
        if not answer.is_finished:
            result = with_answer(unsearched(blank(problem, question), budget.note()), answer)
        elif not question.prove:
            result = with_answer(replace(blank(problem, question), status=Status.UNPROVED), answer)
        elif reason:
            result = with_answer(unsearched(blank(problem, question), reason), answer)
        else:
            result, answer = _proved(problem, answer, survey, search)
        result = with_equilibria(result, survey, budget)
        rootless = not_sole(answer.rootless, "at fits that the data allow")
        result = replace(result, warnings=(*result.warnings, *rootless))
        result = completed(with_remarks(result, setup, answer, budget), result.problem or problem)
        is_searched = not setup_of(result.problem or problem).open_ends and not reason
        return search.ended(result, result.ranges if is_searched else None)


def _too_large(answer: Answer) -> str | None:
    if (steps := answer.fits.model.cost[1]) > limits.PROVED_STEPS:
        return (
            f"No proof was tried: its formula would have {steps:,} steps, and the limit is "
            f"{limits.PROVED_STEPS:,}, for want of memory. --no-proof gives this answer too."
        )
    if (
        answer.best is not None
        and (abs(answer.best) > limits.PROVED_SIZE).any()
        and not answer.runs_off
    ):
        name = answer.fits.model.names[abs(answer.best).argmax()]
        return f"No proof was tried: '{name}' is past the limit for one. Rescale it."
    return None


def _proved(
    problem: Problem, answer: Answer, survey: Survey, search: LongSearch[FitResult]
) -> tuple[FitResult, Answer]:
    """Stages 2 and 3. What they import takes longer to load than many an answer does to find."""
    from surefit.tasks.fit.agreement import contradiction, reported_point
    from surefit.tasks.fit.ladder import climbed, described
    from surefit.tasks.fit.roots import with_roots
    from surefit.tasks.fit.uncertainty import with_uncertainty
    from surefit.tasks.fit.verdicts import prove_equilibria

    setup, budget, question = setup_of(problem), search.budget, answer.question
    budget.offer(
        lambda: with_answer(replace(blank(problem, question), status=Status.UNPROVED), answer)
    )

    try:
        ladder = climbed(problem, answer, search)
    except Stopped:
        return with_answer(unsearched(blank(problem, question), budget.note()), answer), answer
    result, found = with_uncertainty(ladder, budget)
    answer = ladder.answer
    if fault := contradiction(result, answer):
        result = replace(unsearched(blank(problem, question), fault), warnings=(fault,))
        return with_answer(result, answer), answer
    if result.status is not Status.NO_SOLUTION:
        point = reported_point(result, found, answer) if found.likelihood else None
        result = with_answer(result, answer, point)
    result = described(result, ladder, setup)
    result = with_roots(result, found, answer, budget)
    prove_equilibria(survey.moved_to(answer, budget), result, found, budget)
    return result, answer
