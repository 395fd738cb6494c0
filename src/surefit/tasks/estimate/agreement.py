"""Checking roots against the equations that the square system left over."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from surefit.arithmetic import interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.interval import Interval
from surefit.partition import connected
from surefit.predict.unroll import unknowns_behind
from surefit.problem.problem import Setup
from surefit.results.combinations import best_combinations
from surefit.results.from_outcomes import Group
from surefit.results.types import Solution
from surefit.search.budget import Budget
from surefit.tasks.common.misfit import largest_misfit


def checked(
    setup: Setup,
    blocks: Sequence[Sequence[Solution]],
    others: Mapping[str, Interval],
    square: Collection[str],
    bits: int,
    budget: Budget,
) -> tuple[list[Group] | None, bool]:
    """Join the blocks that a column ties together, and give each combination its misfit.

    `others` holds the unknowns that no block has. Also says whether the budget cut the check short.
    """
    if not all(blocks):
        return None, False
    columns, known = list(setup.recorded), dict(others)
    supports = [set(block[0].core) for block in blocks] + [
        unknowns_behind(setup, c) for c in columns
    ]
    groups, stopped = [], False
    for members in connected(supports):
        behind = [blocks[k] for k in members if k < len(blocks)]
        mine = [columns[k - len(blocks)] for k in members if k >= len(blocks)]
        solutions = best_combinations(behind)
        for k, solution in enumerate(solutions if mine else []):
            with precision(bits):
                root = ChainMap(dict(solution.core), known)
                misfit = largest_misfit(setup, mine, root, square, budget)
            if misfit is not None:
                stopped |= misfit.stopped
                bounds = interval.rounded(misfit.bounds, 2)
                solutions[k] = replace(solution, misfit=bounds, agrees=misfit.agrees)
        groups.append(Group(solutions, behind))
    return groups, stopped
