"""The pruning of boxes, shared out. The ceiling goes with every piece, so the best value that
anyone has found reaches each worker with its next boxes."""

from __future__ import annotations

from functools import partial

import numpy as np

from surefit.compiled.arithmetic.program import Program
from surefit.compiled.kernels.objective import CompiledObjective, Pruned
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.search.budget import Budget
from surefit.solver.workspaces import Workspaces, places


class Pruner(Workspaces[CompiledObjective]):
    def __init__(self, program: Program) -> None:
        super().__init__(program, _objective)

    def prune(
        self, boxes: Boxes, floors: Vector, ceiling: float, sides: Matrix, budget: Budget,
        goals: Boxes | None = None,
    ) -> tuple[Pruned, Boxes, Vector]:  # fmt: skip
        """What is left; and the boxes that there was no time for, with their floors."""
        arrays = [boxes, floors] if goals is None else [boxes, floors, goals]
        done = self.share(partial(_pruned, ceiling, sides), arrays, budget)
        untouched = np.ones(len(boxes), dtype=bool)
        for piece, _ in done:
            untouched[places(piece)] = False
            budget.boxes += len(piece)
        left = Pruned(*map(np.concatenate, zip(*(part for _, part in done), strict=True)))
        return left, boxes[untouched], floors[untouched]


def _objective(program: Program) -> CompiledObjective:
    return CompiledObjective(program, Budget())


def _pruned(
    ceiling: float, sides: Matrix, objective: CompiledObjective, boxes: Boxes, floors: Vector,
    goals: Boxes | None = None,
) -> Pruned:  # fmt: skip
    return objective.prune(boxes, floors, ceiling, np.array(sides), goals)
