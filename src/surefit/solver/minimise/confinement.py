"""The proof that a sublevel set over some ranges lies within narrower ones."""

from __future__ import annotations

import numpy as np

from surefit.arithmetic.enclosure import Ranges
from surefit.compiled.arithmetic.program import span_of
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.search.budget import Budget
from surefit.search.loop import advance
from surefit.solver.minimise import tuning
from surefit.solver.minimise.bisection import Bisection
from surefit.solver.minimise.driver import BranchAndBound
from surefit.solver.minimise.objective import Objective


def is_confined(objective: Objective, ceiling: float, within: Ranges, budget: Budget) -> bool:
    """Whether the objective is proved to be above the ceiling wherever an unknown is outside these
    ranges. They need not name every unknown."""
    rest, slabs = objective.outer.copy(), []
    for j, name in enumerate(objective.names):
        for end in (0, 1):
            if name in within and within[name][end] != objective.ranges[name][end]:
                slabs.append(rest.copy())
                slabs[-1][j, 1 - end] = rest[j, end] = span_of(within[name][end])[1 - end]
    if not slabs:
        return True
    search = _Emptying(objective, np.array(slabs), ceiling, budget)
    advance(search, tuning.MOST_BOXES_OUTSIDE)
    return not (len(search.frontier) or len(search.small))


class _Emptying(BranchAndBound):
    """It gives up at a box that cannot be cut, or at a point under the ceiling."""

    def __init__(self, objective: Objective, boxes: Boxes, ceiling: float, budget: Budget) -> None:
        super().__init__(Bisection(objective), objective.with_rows(boxes), budget)
        self.objective, self.ceiling, self._has_point = objective, ceiling, False

    def _gives_up(self) -> bool:
        return self._has_point or bool(len(self.small))

    def _follow(self, points: Matrix, promises: Vector) -> None:
        values = self.objective.compiled.descend(points[:1], self.objective.inner, 0)[0]
        self._has_point = bool((values < self.ceiling).any())
