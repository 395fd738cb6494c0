"""Checking roots against the equations that the square system left over."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from surefit.arithmetic import interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.interval import Interval
from surefit.budget import Budget
from surefit.checker.misfit import AGREEMENT, largest_misfit
from surefit.partition import connected
from surefit.problem.problem import Setup
from surefit.problem.unroll import unknowns_behind
from surefit.results.combinations import best_combinations
from surefit.results.from_outcomes import Group
from surefit.results.types import Solution


def checked(
    setup: Setup,
    blocks: Sequence[Sequence[Solution]],
    others: Mapping[str, Interval],
    square: Collection[str],
    bits: int,
    budget: Budget,
) -> list[Group]:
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
        groups.append(Group(solutions, behind))
    return groups
