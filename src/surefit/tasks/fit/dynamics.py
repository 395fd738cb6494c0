"""The equilibria of the best fit, and their profiles, in floating point."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from surefit.numeric.branches import Branch
from surefit.numeric.confidence import ConfidenceSet
from surefit.numeric.floats import Array
from surefit.numeric.profiles import Profiles
from surefit.results.equilibria import UNDECIDED, Estimate
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.search.budget import Budget, Stopped
from surefit.tasks.common.equilibria import Followed, equilibria
from surefit.tasks.fit.answer import Answer
from surefit.tasks.fit.result import decimals


@dataclass
class Survey:
    answer: Answer
    every: list[Followed] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    samples: dict[Branch, Array] = field(default_factory=dict)  # of the confidence set
    is_finished: bool = False

    def moved_to(self, answer: Answer, budget: Budget) -> Survey:
        """A proof may have met a better point."""
        if answer.point != self.answer.point:
            vars(self).update(vars(surveyed(answer, budget)))
        return self


def surveyed(answer: Answer, budget: Budget) -> Survey:
    found, question = Survey(answer), answer.question
    if not (question.dynamics and answer.is_finished and answer.best is not None):
        return found
    budget.begin("following the equilibria")
    with suppress(Stopped), budget.all_or_nothing():
        found.every, found.notes = equilibria(answer.fits.model.setup, question.hold, answer.point)
        if question.level and answer.profiles and found.every:
            edge = edge_of(answer)
            for one in found.every:
                found.samples[one.branch] = sample = extremes_of(one.branch, answer, edge)
                one.update(_with_profiles(one.estimates, one.branch(sample)))
        found.is_finished = True
    return found


def edge_of(answer: Answer) -> Array:
    """Points on the edge of the confidence set, and the rivals."""
    known, fits, was_precise = answer.profiles, answer.fits, answer.fits.is_precise
    assert known
    points = np.array([known.centre, *known.inside])
    try:
        edge = ConfidenceSet(fits, points, known.rise, np.random.default_rng(0)).edge_points
    finally:
        fits.is_precise = was_precise
    return np.vstack([points, edge])


def extremes_of(branch: Branch, answer: Answer, edge: Array) -> Array:
    """With the points that the outputs' profiles pass through."""
    known = answer.profiles
    assert known
    quick = branch.hastened(edge)
    walks = Profiles(known.fits, known.centre, known.least, known.rise, known.covariance, quick)
    values, first = branch(edge), len(known.centre)
    is_varied = np.fmax.reduce(values) - np.fmin.reduce(values) > 1e-9 * abs(values[0])
    walks.inside += list(edge[np.isfinite(values).all(axis=1)][:: 1 + len(edge) // 100])
    walks.run((first + np.flatnonzero(is_varied)).tolist())
    return np.vstack([edge, *walks.inside])


def _with_profiles(known: dict[str, Estimate], values: Array) -> dict[str, Estimate]:
    ends = zip(known.items(), np.fmin.reduce(values), np.fmax.reduce(values), strict=True)
    return {n: replace(x, profile=decimals(lo, hi, x.best, x.outer)) for (n, x), lo, hi in ends}


def with_equilibria(result: FitResult, survey: Survey, budget: Budget) -> FitResult:
    if not survey.answer.question.dynamics or result.status is Status.NO_SOLUTION:
        return result
    notes, status = [*result.notes, *survey.notes], result.status
    is_open = any(one.entry.verdict == UNDECIDED for one in survey.every)
    if budget.spent() and (not survey.is_finished or (is_open and survey.answer.question.prove)):
        notes, status = [*notes, budget.note()], Status.INCOMPLETE
    entries = tuple(one.entry for one in survey.every)
    return replace(result, status=status, notes=tuple(dict.fromkeys(notes)), equilibria=entries)
