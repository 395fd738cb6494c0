"""The plain policy: a box has a side for every unknown. It is pruned, and then cut in two."""

from __future__ import annotations

import numpy as np

from surefit.compiled.loader.kernel import Boxes, Vector
from surefit.search.budget import Budget
from surefit.search.pools import Pool
from surefit.search.store import Snapshot
from surefit.solver.contraction import halves
from surefit.solver.minimise.driver import Division
from surefit.solver.minimise.frontier import Batch
from surefit.solver.minimise.objective import Objective
from surefit.solver.minimise.pruning import Pruner


class Bisection:
    """It removes only points at which the objective is undefined or above the ceiling."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self._pruner = objective, Pruner(objective)
        self.size = objective.with_rows(objective.outer[None]).size + 1
        self.aim(np.zeros(len(objective.names)), 0.0)

    def aim(self, finest: Vector, tolerance: float) -> None:
        """No side is cut below its finest width, and no box once its floor is within a share of
        the ceiling."""
        self._sides, self._tolerance = self.objective.sides(finest), tolerance

    def appetite(self, pool: Pool) -> int:
        return self._pruner.appetite(pool)

    def divide(self, entries: Boxes, floors: Vector, ceiling: float, budget: Budget) -> Division:
        left, *untouched = self._pruner.prune(entries, floors, ceiling, self._sides, budget)
        for k in self.objective.indices:  # under an exact fit's ceiling, no cut seems to help
            whole = (left.sides < 0) & (np.diff(left.boxes[:, k])[:, 0] > 0.75)
            left.sides[whole], left.cuts[whole] = k, left.boxes[whole, k].mean(axis=1)
        cut = (left.sides >= 0) & ~(left.floors > ceiling * (1 - self._tolerance))
        both = np.concatenate(halves(left.boxes[cut], left.sides[cut], left.cuts[cut]))
        return Division(
            [(untouched[0], untouched[1]), (both, np.tile(left.floors[cut], 2))],
            [(left.boxes[~cut], left.floors[~cut])],
            left.points,
            left.promises,
        )

    def entries(self, boxes: Boxes, best: Vector) -> Boxes:
        """From boxes of the unknowns."""
        return self.objective.with_rows(boxes)

    def boxes(self, entries: Boxes, apart: bool = False) -> Boxes:
        """Boxes of the unknowns that cover the entries."""
        return entries[:, : len(self.objective.names)]

    def packed(self, entries: Boxes, floors: Vector) -> Snapshot:
        return {"boxes": entries, "floors": floors}

    def unpacked(self, saved: Snapshot) -> Batch:
        return saved["boxes"], saved["floors"]
