"""How far a root is from the equations that the square system left over."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import NamedTuple

from flint import arb, fmpq

from surefit.arithmetic import interval
from surefit.arithmetic.enclosure import EMPTY, INFINITY, Enclosure
from surefit.arithmetic.interval import Interval
from surefit.expression.numbers import Number, Numbers
from surefit.predict.unroll import predictions
from surefit.problem.problem import Setup
from surefit.search.budget import Budget, Stopped, checkpoint

AGREEMENT = Fraction(1, 10**6)


class Misfit(NamedTuple):
    bounds: Interval  # of the largest relative residual. An undefined one is infinite.
    doubtful: bool = False  # some row is not proved to be defined
    stopped: bool = False  # some rows were not reached

    @property
    def agrees(self) -> bool | None:
        return False if self.bounds.lo > AGREEMENT else None if self.doubtful else True


def largest_misfit(
    setup: Setup,
    columns: list[str],
    root: Mapping[str, Interval],
    square: Collection[str],
    budget: Budget,
) -> Misfit | None:
    """Over the equations of these columns that are not in `square`; None if there are none."""
    lo, hi, any_left, stopped, numbers = arb(0), arb(0), False, False, Numbers()

    def unknown(name: str) -> Enclosure:
        return interval.to_enclosure(root[name])

    try:
        with budget.all_or_nothing():
            checkpoint()
            for p in predictions(setup, numbers, unknown, columns, without=square):
                if p.predicted is EMPTY:
                    return Misfit(Interval(math.inf, math.inf))
                error, any_left = _relative_error(p.predicted, p.recorded.value), True
                lo, hi = max(lo, error.lo), max(hi, INFINITY if numbers.doubtful else error.hi)
    except Stopped:
        hi, any_left, stopped = INFINITY, True, True
    doubtful = numbers.doubtful and not hi.is_finite()
    bounds = interval.from_enclosure(Enclosure(lo, hi))
    return Misfit(bounds, doubtful, stopped) if any_left else None


def _relative_error(predicted: Number, recorded: fmpq) -> Enclosure:
    if isinstance(predicted, fmpq):
        return Enclosure.of(abs(predicted - recorded) / (abs(recorded) or 1))
    if recorded:
        return (predicted * Enclosure.of(1 / recorded) - Enclosure.of(1)).absolute()
    return predicted.absolute()
