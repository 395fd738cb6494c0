"""Records and questions that admit no fit, refused in the same words with and without a proof."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from surefit.arithmetic.context import precision
from surefit.errors import InputError, listing
from surefit.notes import Kind, Note
from surefit.numeric.filtering import near_guards
from surefit.numeric.floats import Mask
from surefit.numeric.likelihood import Deviance
from surefit.numeric.model import Model
from surefit.numeric.starts import Draws
from surefit.numeric.structure import symbols_of
from surefit.predict.likelihood import Likelihood
from surefit.problem.setup import Setup
from surefit.tasks.fit.levels import Sample
from surefit.tasks.fit.question import Question

_AT_THE_FLOOR = 30  # times the least variance that is admitted
_MOST_FILTERED = 3000  # records


def check_records(setup: Setup, question: Question, model: Model | None) -> Likelihood | None:
    """The proof's likelihood of each column's first records, and of any that look wrong. Making it
    refuses what is wrong. A filter has to pass them all."""
    if model is None or not len(model):
        wanted = question.only
    elif (
        setup.process_noise
        and (question.prove or len(model) > _MOST_FILTERED)
        and not _odd(model).any()
    ):
        return None
    elif setup.process_noise:
        wanted = question.only
    else:
        order, is_chosen = model.order, np.zeros(len(model), dtype=bool)
        for k in range(len(setup.recorded)):
            is_chosen[order[model.records.column[order] == k][:2]] = True
        is_chosen[order[_odd(model)[order]][:20]] = True
        wanted = set(model.only(is_chosen).record_names)
    with precision():
        return Likelihood(setup, question.scale, wanted)


def _odd(model: Model) -> Mask:
    """The records that are no counts, or have no value on their scale, or none at any of a few
    points."""
    symbols, deviance = symbols_of(model), Deviance(model)
    points = Draws(model.tied(symbols), np.random.default_rng(0))(12)[:, symbols]
    found = np.ones(len(model), dtype=bool)
    for point in np.clip(points, model.lo, model.hi):
        if not (found := found & ~np.isfinite(deviance(point[None]).residuals[0])).any():
            break
    values = model.records.value
    for _, own in deviance.counts:
        found[own] |= (values[own] < 0) | (values[own] % 1 != 0)
    return found | ~np.isfinite(values) | np.isinf(model.records.slope)


def density_note(likelihood: Likelihood) -> str:
    lacking = " The minimum, the estimates and any intervals leave that Jacobian out."
    is_lacking = bool(likelihood.noise and likelihood.lacks_jacobian)
    text = f"There is no log-likelihood or AIC, because {likelihood.no_density}."
    return Note(Kind.NO_DENSITY, text + lacking * is_lacking)


def check_bounded(likelihood: Likelihood | None, best: Mapping[str, float]) -> None:
    """A fit that goes on improving down to the floor of a variance has no maximum."""
    guards = likelihood.filtered.guards.imposed if likelihood and likelihood.filtered else []
    if columns := {g.column: None for g in near_guards(guards, best, _AT_THE_FLOOR) if g.column}:
        raise InputError(
            f"The likelihood appears to be unbounded: the model can meet some records of "
            f"{listing(columns)} exactly, and it goes on rising as their variance goes to 0. Give "
            "a known spread under [noise], or fix a start, or add records."
        )


def check_count(sample: Sample, question: Question) -> None:
    """An estimated spread needs a record to spare."""
    if not (sample.setup.noise or question.level or question.rivals):
        return
    if not sample.records:
        raise InputError("The model predicts none of the records, so there is no likelihood.")
    if sample.has_one_spread and sample.size < sample.estimated:
        raise InputError(
            f"Too few records: the unknowns use up all {sample.size} of {listing(sample.records)}, "
            "which leaves none to estimate the spread from. Add records, fix a parameter, or give "
            f"a known spread, as in {min(sample.records)} = {{ normal = 0.1 }} under [noise]."
        )
