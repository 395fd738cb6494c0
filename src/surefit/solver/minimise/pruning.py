"""The pruning of boxes, shared out. The ceiling goes with every piece, so the best value that
anyone has found reaches each worker with its next boxes."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from surefit.compiled.arithmetic.program import Program
from surefit.compiled.kernels.objective import CompiledObjective, Pruned
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.search.budget import Budget, Stopped
from surefit.search.pools import Pool
from surefit.solver.minimise import tuning
from surefit.solver.minimise.bounds import FURTHER_BOUNDS, LAST_BOUNDS, Bound
from surefit.solver.minimise.objective import Objective
from surefit.solver.workspaces import Workspaces, places


class Pruner:
    def __init__(self, objective: Objective) -> None:
        self.objective, self._own = objective, Workspaces(objective.program, compiled_objective)
        self._further: list[_Further] = []
        self._waiting = [
            (tuning.BOXES_BEFORE_MORE_BOUNDS, FURTHER_BOUNDS),
            (tuning.BOXES_BEFORE_LAST_BOUNDS, LAST_BOUNDS),
        ]
        self._work = _work_of(objective.program)
        self._done = 0.0  # boxes

    def appetite(self, pool: Pool) -> int:
        """How many boxes make a batch. No clock is asked, so a search takes the same course."""
        least = min(tuning.LEAST_BATCH, tuning.LONGEST_BATCH / self._work)
        return max(1, int(pool.hands * max(pool.seconds / self._work, least)))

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
        self._equip(budget)
        for further in self._further if ceiling < np.inf else ():
            arrays = further.applied(arrays, ceiling, budget)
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

    def _equip(self, budget: Budget) -> None:
        """A short search would not repay making the other programs."""
        if not self._waiting or self._done <= self._waiting[0][0]:
            return
        with suppress(Stopped), budget.all_or_nothing():
            found = filter(None, [make(self.objective) for make in self._waiting[0][1]])
            self._further += [_Further(bound, program) for bound, program in found]
            del self._waiting[0]


class _Further:
    """A further bound, which is used less often while it does little."""

    def __init__(self, bound: Bound, program: Program) -> None:
        self.bound, self.workspaces = bound, Workspaces(program, compiled_objective)
        self._rest = self._resting = 0  # batches
        self._settled: list[bool] = []

    def applied(self, arrays: list[Any], ceiling: float, budget: Budget) -> list[Any]:
        """The arrays are of boxes, their floors, and whatever else goes with them."""
        boxes, floors = arrays[:2]
        self._resting -= 1
        if self._resting >= 0 or not len(boxes):
            return arrays
        budget.charge(len(boxes) * _work_of(self.workspaces.program) + tuning.WORK_OF_A_BATCH)
        before = np.diff(boxes)[..., 0]
        done = self.workspaces.share(partial(_narrowed, self.bound, ceiling), [boxes], budget)
        for piece, (narrowed, lower) in done:
            boxes[places(piece)] = narrowed
            floors[places(piece)] = np.maximum(floors[places(piece)], lower)
        is_left = ~(floors > ceiling)
        is_settled = ~is_left | (np.diff(boxes)[..., 0] < before / 4).any(axis=1)
        self._settled += is_settled.tolist()
        if len(self._settled) > 3 / tuning.WORTH_ITS_WORK:
            is_idle = bool(np.mean(self._settled) < tuning.WORTH_ITS_WORK)
            self._rest = min(self._rest + 1, tuning.LONGEST_REST_OF_A_BOUND) * is_idle
            self._resting, self._settled = self._rest, []
        return [array[is_left] for array in arrays]


def _work_of(program: Program) -> float:
    return tuning.WORK_OF_A_STEP * (len(program.steps) + len(program.symbols) / 12)


def compiled_objective(program: Program) -> CompiledObjective:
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
