"""The warnings and notes of a fit that do not depend on its proof."""

from __future__ import annotations

from dataclasses import replace

from surefit.arithmetic.context import precision
from surefit.errors import listing
from surefit.numeric.stability import stability_warnings
from surefit.predict.cautions import cautions
from surefit.predict.unroll import data_notes
from surefit.problem.setup import Setup
from surefit.results.claims import lacks_density
from surefit.results.fit import FitResult
from surefit.search.budget import Budget
from surefit.tasks.fit.answer import Answer
from surefit.tasks.fit.checks import density_note
from surefit.tasks.fit.levels import coverage_notes

_GRACE = 0.3  # seconds past the time limit


def with_remarks(result: FitResult, setup: Setup, answer: Answer, budget: Budget) -> FitResult:
    question, point = answer.question, {**result.shares, **result.best}
    said = cautions(setup, None if question.only is None else result.equations)
    notes, later = list[str](), Budget(_GRACE + max(budget.seconds_left, 0))
    if answer.search:
        said += answer.fits.model.warnings
        if result.intervals and result.equations and question.level:
            sample = answer.sample._replace(estimated=result.estimated)
            with precision():
                notes += coverage_notes(sample, question.level, question.calibration)
    wanted = [
        n for n in result.forecasts if n.rpartition("[")[0].rpartition(":")[2] in setup.recorded
    ]
    if absent := [name for name in wanted if name not in result.predictions]:
        lack = "a value for its noise" if answer.is_finished else "time"
        notes.append(f"No new record is predicted for {listing(absent)}, for want of {lack}.")
    if answer.written and answer.written.no_density and not lacks_density(result):
        notes.append(density_note(answer.written))
        result = replace(result, best_log_likelihood=None)
    if result.residuals and not budget.spent():
        said += later.unless_stopped(lambda: stability_warnings(setup, point), list[str]())
    notes += later.unless_stopped(
        lambda: data_notes(setup), [*setup.data.warnings, *setup.data.notes]
    )
    return replace(result, warnings=(*said, *result.warnings), notes=(*result.notes, *said, *notes))
