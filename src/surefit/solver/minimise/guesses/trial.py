"""A brief search on ranges that are about to be advised."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefit.arithmetic.enclosure import Ranges
from surefit.expression.graph import substituted
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective, Terms


def tried_on(stuck: Any, ranges: Ranges, budget: Budget) -> str | None:
    """None unless it gets further than the `Minimisation` that is stuck, with as good a fit.
    Otherwise a warning of any other good fit that the ranges cut off, or nothing."""
    objective, best = stuck.objective, stuck.incumbent
    fixed = {name: lo for name, (lo, hi) in ranges.items() if lo == hi}
    if not (free := {name: ends for name, ends in ranges.items() if name not in fixed}):
        return None
    nodes, count = substituted(objective.terms.nodes, fixed), len(objective.terms.squares)
    good = best.value + tuning.NEARLY_AS_GOOD * (
        1 if objective.terms.addends else best.value / count
    )
    budget.store.points = [dict(zip(objective.names, best.point.tolist(), strict=True))]
    search = type(stuck)(
        Objective(Terms(nodes[:count], nodes[count:]), free, budget), stuck.eps, budget
    )
    search.run()
    is_further = not len(search.frontier) or search.frontier.least() > stuck.frontier.least()
    if not (is_further and search.incumbent.value < good):
        return None
    lo, hi = np.array([list(map(float, ranges[name])) for name in objective.names]).T
    starts = stuck.open_boxes().mean(axis=2)
    starts = starts[:: 1 + len(starts) // tuning.MOST_STARTS]
    values, points = objective.compiled.descend(starts, objective.inner, tuning.ROUGH_STEPS)
    is_cut = ((points < lo) | (points > hi)) & (lo < hi) & (values < good)[:, None]
    for k, j in np.argwhere(is_cut)[:1].tolist():
        return (
            f"That cuts off a fit that is about as good, at {objective.names[j]} = "
            f"{points[k, j]:.3g}, so do it only if such values make no sense."
        )
    return ""
