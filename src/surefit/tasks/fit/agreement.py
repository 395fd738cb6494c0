"""The two answers side by side. They share no rewrite but the limits at 0/0, so each checks the
other for nothing."""

from __future__ import annotations

import math

import numpy as np

from surefit.numeric.floats import Array
from surefit.results.claims import is_partial, is_settled
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.tasks.fit.answer import Answer
from surefit.tasks.fit.prove import Minimum

_SLACK = 1e-6  # of -2·log L, and a hundredth of that for each record
_ROUNDINGS = 100  # times what random rounding shows


def _slack(answer: Answer, point: Array) -> float:
    return _SLACK * (1 + len(answer.fits.model) / 100) + _ROUNDINGS * answer.fits.deviance.rounding(
        point
    )


def contradiction(result: FitResult, answer: Answer) -> str | None:
    """What to say if stage 1's point is in the ranges, and is better than was proved possible."""
    if answer.best is None or is_partial(result):
        return None
    least = result.minimum.lo if result.minimum else -math.inf
    least = math.inf if result.status is Status.NO_SOLUTION else least
    if not all(x.lo <= answer.point[n] <= x.hi for n, x in result.ranges.items()):
        return None
    fits, value = answer.fits, answer.fits.deviance.objective(answer.best)
    if not value < least:
        return None
    # Doubles give values at some points where the reals have none, such as 1/(1/0), but not nearby.
    step = 1e-13 * abs(answer.best) + 1e-200
    nearby = np.clip([answer.best + step, answer.best - step], fits.lo + step, fits.hi - step)
    slack = _slack(answer, answer.best) + abs(fits.values(nearby) - answer.least).max()
    most = value + slack / 2 if result.noise else value * np.exp(slack / len(fits.model))
    if not (most < least and not answer.exact):
        return None
    return (
        f"The proof contradicts the fit in floating point, which reaches {value:.10g} where it "
        f"allows nothing below {float(least):.10g}. That is a fault in surefit, so nothing is "
        "claimed. Please report it, with this problem."
    )


def reported_point(result: FitResult, found: Minimum, answer: Answer) -> Array | None:
    """The proof's own best point, so that the estimates are those of its first solution. While that
    search is unfinished, stage 1's if it is as good."""
    points = answer.placed([answer.point | found.point] if found.point else [])
    if not len(points) or not (value := answer.fits.values(points)[0, 0]) < math.inf:
        return answer.best
    return points[0] if is_settled(result) or value < answer.least - _SLACK else answer.best
