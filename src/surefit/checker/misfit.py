"""How far a root is from the equations that the square system left over."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from fractions import Fraction

from flint import arb, fmpq

from surefit.arithmetic import interval
from surefit.arithmetic.enclosure import EMPTY, INFINITY, Enclosure
from surefit.arithmetic.interval import Interval
from surefit.budget import Budget
from surefit.expression.numbers import Numbers
from surefit.problem.problem import Setup
from surefit.problem.unroll import predictions

AGREEMENT = Fraction(1, 10**6)


def largest_misfit(
    setup: Setup,
    columns: list[str],
    root: Mapping[str, Interval],
    square: Collection[str],
    budget: Budget,
) -> Interval | None:
    """Enclose the largest relative residual at the root. An undefined one is infinite."""
    lo, hi, any_left = arb(0), arb(0), False

    def unknown(name: str) -> Enclosure:
        return interval.to_enclosure(root[name])

    for p in predictions(setup, Numbers(), unknown, columns, without=square):
        if p.predicted is EMPTY:
            return Interval(math.inf, math.inf)
        any_left = True
        if budget.spent():
            hi = INFINITY
            break
        recorded = p.recorded.value
        if isinstance(p.predicted, fmpq):
            error = Enclosure.of(abs(p.predicted - recorded) / (abs(recorded) or 1))
        elif recorded:
            error = (p.predicted * Enclosure.of(1 / recorded) - Enclosure.of(1)).absolute()
        else:
            error = p.predicted.absolute()
        lo, hi = max(lo, error.lo), max(hi, error.hi)
    return interval.from_enclosure(Enclosure(lo, hi)) if any_left else None
