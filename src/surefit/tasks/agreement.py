"""Checking roots against the equations that the square system left over."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from flint import arb, fmpq

from surefit.arithmetic import interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import EMPTY, INFINITY, Enclosure
from surefit.arithmetic.interval import Interval
from surefit.budget import Budget
from surefit.expression.numbers import Numbers
from surefit.partition import connected
from surefit.problem.problem import Setup
from surefit.problem.unroll import predictions, unknowns_behind
from surefit.tasks.combine import best_combinations
from surefit.tasks.results import Solution

AGREEMENT = Fraction(1, 10**6)


def checked(
    setup: Setup,
    blocks: Sequence[Sequence[Solution]],
    others: Mapping[str, Interval],
    square: Collection[str],
    bits: int,
    budget: Budget,
) -> list[tuple[list[Solution], list[Sequence[Solution]]]]:
    """Join the blocks that a column ties together, and give each combination its misfit.

    `others` holds the unknowns that no block has. Each group comes with the blocks behind it.
    """
    columns = list(setup.recorded)
    supports = [set(block[0].core) for block in blocks] + [
        unknowns_behind(setup, c) for c in columns
    ]
    groups = []
    for members in connected(supports):
        behind = [blocks[k] for k in members if k < len(blocks)]
        mine = [columns[k - len(blocks)] for k in members if k >= len(blocks)]
        solutions = []
        for solution in best_combinations(behind):
            with precision(bits):
                misfit = largest_misfit(setup, mine, {**others, **solution.core}, square, budget)
            if misfit is not None:
                solution = replace(
                    solution, misfit=interval.rounded(misfit, 2), agrees=misfit.lo <= AGREEMENT
                )
            solutions.append(solution)
        groups.append((solutions, behind))
    return groups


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
