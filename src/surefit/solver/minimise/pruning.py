"""The pruning of boxes, shared out. The ceiling goes with every piece, so the best value that
anyone has found reaches each worker with its next boxes."""

from __future__ import annotations

from functools import partial

import numpy as np

from surefit.compiled.arithmetic.program import Program
from surefit.compiled.kernels.objective import CompiledObjective, Pruned
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.search.budget import Budget, Stopped
from surefit.search.pools import Pool
from surefit.solver.minimise import tuning
from surefit.solver.minimise.bounds import FURTHER_BOUNDS, Bound
from surefit.solver.minimise.objective import Objective
from surefit.solver.minimise.projection import Projection
from surefit.solver.workspaces import Workspaces, places


class Pruner:
    def __init__(self, objective: Objective) -> None:
        self.objective, self._own = objective, Workspaces(objective.program, _compiled)
        self._further: list[tuple[Bound, Workspaces[CompiledObjective]]] | None = None
        self._work = _work_of(objective.program)
        self._done = 0.0  # boxes

    def appetite(self, pool: Pool) -> int:
        """How many boxes make a batch. No clock is asked, so a search takes the same course."""
        return max(1, int(pool.hands * pool.seconds / self._work))

    def prune(
        self, boxes: Boxes, floors: Vector, ceiling: float, sides: Matrix, budget: Budget,
        goals: Boxes | None = None,
    ) -> tuple[Pruned, Boxes, Vector]:  # fmt: skip
        """What is left; and the boxes that there was no time for, with their floors."""
        arrays, count = (
            [boxes.copy(), floors.copy(), *([] if goals is None else [goals])],
            len(boxes),
        )
        self._done += count
        for bound, workspaces in self._further_bounds(budget) if ceiling < np.inf else ():
            budget.charge(
                len(arrays[0]) * _work_of(workspaces.program) / 2 + tuning.WORK_OF_A_BATCH
            )
            work = partial(_narrowed, bound, ceiling)
            for piece, (narrowed, lower) in workspaces.share(work, arrays[:1], budget):
                arrays[0][places(piece)] = narrowed
                arrays[1][places(piece)] = np.maximum(arrays[1][places(piece)], lower)
            is_left = ~(arrays[1] > ceiling)
            arrays = [array[is_left] for array in arrays]
            if isinstance(bound, Projection):
                sides = sides.copy()
                sides[bound.linear, 1] = np.minimum(
                    sides[bound.linear, 1], tuning.PROJECTED_PRIORITY
                )
        done = self._own.share(partial(_pruned, ceiling, sides), arrays, budget)
        untouched = np.ones(len(arrays[0]), dtype=bool)
        for piece, _ in done:
            untouched[places(piece)] = False
        parts = [part for _, part in sorted(done, key=lambda pair: pair[0].start)]
        parts = parts or [_pruned(ceiling, sides, self.objective.compiled, *arrays)]
        left = Pruned(*map(np.concatenate, zip(*parts, strict=True)))
        budget.boxes += count - int(untouched.sum())
        budget.charge((len(untouched) / 2 + len(left.boxes)) * self._work + tuning.WORK_OF_A_BATCH)
        return left, arrays[0][untouched], arrays[1][untouched]

    def _further_bounds(self, budget: Budget) -> list[tuple[Bound, Workspaces[CompiledObjective]]]:
        """A short search would not repay making them."""
        if self._further is None and self._done > tuning.BOXES_BEFORE_MORE_BOUNDS:
            try:
                with budget.all_or_nothing():
                    found = filter(None, [make(self.objective) for make in FURTHER_BOUNDS])
            except Stopped:
                return []
            self._further = [(bound, Workspaces(program, _compiled)) for bound, program in found]
        return self._further or []


def _work_of(program: Program) -> float:
    return (
        tuning.WORK_OF_A_STEP
        * len(program.steps)
        * (1 + len(program.symbols) / len(program.steps) / 12)
    )


def _compiled(program: Program) -> CompiledObjective:
    return CompiledObjective(program, Budget())


def _narrowed(
    bound: Bound, ceiling: float, compiled: CompiledObjective, boxes: Boxes
) -> tuple[Boxes, Vector]:
    return boxes, bound.narrow(compiled, boxes, ceiling)


def _pruned(
    ceiling: float, sides: Matrix, objective: CompiledObjective, boxes: Boxes, floors: Vector,
    goals: Boxes | None = None,
) -> Pruned:  # fmt: skip
    return objective.prune(boxes, floors, ceiling, np.array(sides), goals)
