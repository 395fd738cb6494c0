"""Why a feasible set is empty: which observations conflict, and by how much."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError
from surefit.expression.graph import Constraint
from surefit.predict.constraints import Constraints
from surefit.problem.setup import Setup
from surefit.search.budget import Budget
from surefit.solver.feasible import tuning
from surefit.solver.feasible.frame import Frame
from surefit.solver.feasible.region import Region, regions
from surefit.solver.feasible.tiling import Tiling

_SECONDS = 5  # for each part of the explanation, once the refutation stands
_MOST_UNCLEAR = 4  # trials that end with neither a witness nor a refutation
_LARGEST_FACTOR = 10**30


class Explanation(NamedTuple):
    conflict: tuple[str, ...]
    factor: Interval
    cut_short: bool


def explained(constraints: Constraints, region: Region, budget: Budget) -> Explanation:
    first = Budget(_SECONDS, within=budget)
    names, cut_short = _conflict(constraints, region, first), first.spent()
    second = Budget(_SECONDS, within=budget)
    factor = _least_factor(constraints.setup, region.outliers, second)
    return Explanation(names, factor, cut_short or second.spent())


def _feasible(
    constraints: Constraints, items: Sequence[Constraint], outliers: int, budget: Budget
) -> bool | None:
    """True with a witness, False with a refutation, and otherwise None."""

    def trial() -> bool | None:
        answer: bool | None = True
        for region in regions(constraints, items, outliers):
            if region.constraints:
                tiling = Tiling(Frame(region), budget)
                tiling.decide(tuning.FOR_A_TRIAL)
                if tiling.is_empty:
                    return False
                answer = answer if tiling.witnesses else None
        return answer

    return None if budget.spent() else budget.unless_stopped(trial, None)


def _conflict(constraints: Constraints, region: Region, budget: Budget) -> tuple[str, ...]:
    """Observations that are refuted together. Any that the rest are refuted without is left out."""
    kept = list(region.constraints)
    size = max(1, len(kept) // 2)
    while not budget.spent():
        for end in range(len(kept), 0, -size):  # late ones first: they nest deepest
            if budget.spent():
                break
            rest = kept[: max(0, end - size)] + kept[end:]
            if _feasible(constraints, rest, region.outliers, budget) is False:
                kept = rest
        if size == 1:
            break
        size //= 2
    return tuple(dict.fromkeys(constraint.name for constraint in kept))


def _least_factor(setup: Setup, outliers: int, budget: Budget) -> Interval:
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
        answer = _feasible(scaled, scaled.items, outliers, budget)
        if answer is None:
            unclear.append(trial)
        else:
            refuted, fits = (refuted, trial) if answer else (trial, fits)
    return Interval(refuted, math.inf if fits is None else fits)
