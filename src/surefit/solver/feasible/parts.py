"""The independent regions of a problem with error bounds, and the precision that they need."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION
from surefit.budget import Budget
from surefit.expression.graph import Constraint, depths
from surefit.partition import connected
from surefit.problem.constraints import Constraints
from surefit.solver.feasible.region import Region

_MOST_BITS_FOR_NESTING = 2048


def suited_bits(constraints: Constraints) -> int:
    """Enough to resolve the narrowest bound, and the square of it; and a bit for each level of
    nesting, since a ball run forward grows at every step however stable the model is."""
    ratios = [max(abs(c.lo), abs(c.hi)) / (c.hi - c.lo) for c in constraints.items if c.lo < c.hi]
    deepest = max(depths(c.node for c in constraints.items).values(), default=0)
    nesting = min(deepest // 64 * 64, _MOST_BITS_FOR_NESTING)
    return BASE_PRECISION + nesting + 7 * max(0, exact.decade(max(ratios, default=fmpq(1))) - 4)


def regions(
    constraints: Constraints, items: Sequence[Constraint], outliers: int, budget: Budget
) -> list[Region]:
    """Parts that share no variable. Outliers are one allowance for all, which joins them."""
    names, shown = list(constraints.ranges), constraints.setup.unknowns
    supports = [*(c.node.variables for c in items), *({name} for name in names)]
    groups = [list(range(len(supports)))] if outliers else connected(supports)
    result = []
    for group in groups:
        mine = [names[k - len(items)] for k in group if k >= len(items)]
        ranges = {name: constraints.ranges[name] for name in mine}
        members = [items[k] for k in group if k < len(items)]
        result.append(
            Region(
                constraints.graph,
                members,
                ranges,
                [n for n in mine if n in shown],
                outliers,
                budget,
            )
        )
    return result
