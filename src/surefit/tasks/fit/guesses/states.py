"""What a filtered fit gives in floating point: its states, and whether it has a maximum at all."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

from surefit.errors import InputError, listing
from surefit.frozen import Frozen
from surefit.numeric.filtering import Filtering, near_guards
from surefit.predict.filter.smoother import filtered, smoothed
from surefit.predict.likelihood import Likelihood
from surefit.problem.setup import Setup
from surefit.results.fit import FitResult, Track
from surefit.tasks.fit.parts import Part

_AT_THE_FLOOR = 30  # times the least variance that is admitted


def check_bounded(likelihood: Likelihood, parts: Sequence[Part]) -> None:
    """A fit that goes on improving down to the floor of a variance has no maximum."""
    points = (block.best_points() for part in parts for block in part.blocks)
    best = {name: x for own in points if own for name, x in own[0].items()}
    guards = likelihood.filtered.guards.imposed if likelihood.filtered else []
    if columns := {g.column: None for g in near_guards(guards, best, _AT_THE_FLOOR) if g.column}:
        raise InputError(
            f"The likelihood appears to be unbounded: the model can meet some records of "
            f"{listing(columns)} exactly, and it goes on rising as their variance goes to 0. Give "
            "a known spread under [noise], or fix a start, or add records."
        )


def with_states(result: FitResult, setup: Setup) -> FitResult:
    if not (result.filter and result.equations and result.best.keys() >= setup.unknowns.keys()):
        return result
    run = Filtering(setup, {**result.best, **result.shares})
    variance = run.common_variance(result.equations)
    quantile = NormalDist().inv_cdf((1 + float(result.confidence or 0.95)) / 2) ** 2
    if not math.isfinite(variance):
        return result
    before, after = (
        Frozen(
            (name, Track(*(tuple(row) for row in rows.tolist())))
            for name, rows in run.paths(laws, variance, quantile).items()
        )
        for laws in (filtered, smoothed)
    )
    return replace(result, filtered=before, smoothed=after)
