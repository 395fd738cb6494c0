"""The proof that a sublevel set over some ranges lies within narrower ones."""

from __future__ import annotations

import numpy as np

from surefit.arithmetic.enclosure import Ranges
from surefit.compiled.arithmetic.program import span_of
from surefit.search.budget import Budget
from surefit.search.loop import advance
from surefit.solver.contraction import halves
from surefit.solver.minimise import tuning
from surefit.solver.minimise.frontier import Frontier
from surefit.solver.minimise.objective import Objective
from surefit.solver.minimise.pruning import Pruner


def is_confined(objective: Objective, ceiling: float, within: Ranges, budget: Budget) -> bool:
    """Whether the objective is proved to be above the ceiling wherever an unknown is outside these
    ranges. They need not name every unknown."""
    rest, slabs = objective.outer.copy(), []
    for j, name in enumerate(objective.names):
        for end in (0, 1):
            if name in within and within[name][end] != objective.ranges[name][end]:
                slabs.append(rest.copy())
                slabs[-1][j, 1 - end] = rest[j, end] = span_of(within[name][end])[1 - end]
    search = _Emptying(objective, ceiling, budget)
    if slabs:
        search.frontier.add(objective.with_rows(np.array(slabs)), np.zeros(len(slabs)))
    advance(search, tuning.MOST_BOXES_OUTSIDE)
    return not (len(search.frontier) or search.has_failed)


class _Emptying:
    def __init__(self, objective: Objective, ceiling: float, budget: Budget) -> None:
        self.objective, self.ceiling, self.budget = objective, ceiling, budget
        self.frontier = Frontier(objective.with_rows(objective.outer[None]).shape[1])
        self.has_failed, self._pruner = False, Pruner(objective)
        self._sides = objective.sides(np.zeros(len(objective.names)))

    def figures(self) -> dict[str, float]:
        return {}

    def step(self) -> bool:
        if self.has_failed or not len(self.frontier):
            return False
        taken = self.frontier.take(self._pruner.appetite(self.budget.pool))
        left, untouched, floors = self._pruner.prune(*taken, self.ceiling, self._sides, self.budget)
        self.frontier.add(untouched, floors)
        best, objective = left.points[np.argsort(left.promises)[:1]], self.objective
        values = objective.compiled.descend(best, objective.inner, 0)[0]
        self.has_failed = bool((left.sides < 0).any() or (values < self.ceiling).any())
        if not self.has_failed:
            both = np.concatenate(halves(left.boxes, left.sides, left.cuts))
            self.frontier.add(both, np.tile(left.floors, 2))
        return True
