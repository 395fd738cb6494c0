"""For `enclose`: the independent regions of a problem, and why an empty one is empty."""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.interval import Interval
from surefit.budget import Budget
from surefit.errors import InputError
from surefit.problem.constraints import Constraints
from surefit.problem.problem import Setup
from surefit.solver.feasible.hull import decide
from surefit.solver.feasible.parts import regions
from surefit.solver.feasible.region import Branch, Region

_STEPS = 50  # for each trial
_MOST_UNCLEAR = 4  # trials that end with neither a witness nor a refutation
_LARGEST_FACTOR = 10**30


def _feasible(parts: Sequence[Region]) -> bool | None:
    """True with a witness, False with a refutation, and otherwise None."""
    for region in parts:
        if region.constraints and not decide(region, [Branch(region.whole)], _STEPS):
            return False
    return all(region.witnesses for region in parts if region.constraints) or None


def conflict(constraints: Constraints, region: Region, budget: Budget) -> list[str]:
    """Observations that are refuted together. Any that the rest are refuted without is left out."""
    kept = list(region.constraints)
    size = max(1, len(kept) // 2)
    while not budget.spent():
        for end in range(len(kept), 0, -size):  # late ones first: they nest deepest
            rest = kept[: max(0, end - size)] + kept[end:]
            if (
                not budget.spent()
                and _feasible(regions(constraints, rest, region.outliers, budget)) is False
            ):
                kept = rest
        if size == 1:
            break
        size //= 2
    return [constraint.name for constraint in kept]


def least_factor(setup: Setup, outliers: int, budget: Budget) -> Interval:
    """Enclose the least factor on all bounds that lets the model fit: it is refuted at the lower
    end, and has a witness at the upper. Larger bounds hold smaller ones, so bisection applies."""

    refuted = fmpq(1)
    fits: fmpq | None = None
    too_large: fmpq | None = None
    unclear: list[fmpq] = []
    while len(unclear) < _MOST_UNCLEAR and not budget.spent():
        top = fits or too_large
        marks = [refuted, *sorted(x for x in unclear if refuted < x and (not top or x < top))]
        if top is None:
            trial = max(2 * marks[-1], marks[-1] ** 2)
        else:  # the wider of the gaps on either side of the trials that told nothing
            marks.append(top)
            lo, hi = max((marks[0], marks[1]), (marks[-2], marks[-1]), key=lambda g: g[1] / g[0])
            trial = exact.rational(f"{math.sqrt(float(lo * hi)):.4g}", "")
            if hi <= lo * fmpq(201, 200):
                break
        if trial > _LARGEST_FACTOR:
            break
        try:
            scaled = Constraints(setup, outliers > 0, budget, trial)
        except InputError:  # a percentage has reached 100
            too_large = trial
            continue
        answer = (
            None if budget.spent() else _feasible(regions(scaled, scaled.items, outliers, budget))
        )
        if answer is None:
            unclear.append(trial)
        else:
            refuted, fits = (refuted, trial) if answer else (trial, fits)
    return Interval(refuted, math.inf if fits is None else fits)
