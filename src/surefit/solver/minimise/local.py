"""Every local minimiser over the ranges at which the objective is at most a level."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial

import numpy as np
from flint import fmpq

from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.search.budget import Budget, Stopped
from surefit.search.loop import advance
from surefit.search.pools import Pool
from surefit.search.store import Snapshot
from surefit.solver import resumption
from surefit.solver.clusters import clusters, inside, touch
from surefit.solver.contraction import covering, halves, hull
from surefit.solver.minimise import tuning
from surefit.solver.minimise.clusters import Minimiser, Prover
from surefit.solver.minimise.driver import BranchAndBound, Division
from surefit.solver.minimise.objective import Objective
from surefit.solver.minimise.pruning import Pruner, compiled_objective
from surefit.solver.minimise.stationarity import confined, gradient_program, is_saddle
from surefit.solver.workspaces import Workspaces, places


class LocalMinimisation(BranchAndBound):
    """At any time, each is in `minimisers`, or in a box of `frontier` or `small`."""

    def __init__(
        self, objective: Objective, ceiling: float, eps: Mapping[str, fmpq], budget: Budget
    ) -> None:
        self.objective, self.ceiling, self.eps = objective, ceiling, eps
        boxes = objective.with_rows(objective.outer[None])
        saved = budget.store.recall(self.key)
        if saved and saved["ceiling"] >= ceiling:  # or else it has left out too much
            boxes = saved["boxes"]
        finest = np.array([float(eps[name]) for name in objective.names]) * tuning.FINEST
        super().__init__(_Stationarity(objective, finest), boxes, budget)
        self.minimisers, self.is_complete = list[Minimiser](), False
        budget.store.searches.append(self)

    @cached_property
    def key(self) -> str:
        program, ranges = resumption.of_program(self.objective.program), self.objective.ranges
        return resumption.key_of("local", program, sorted(ranges.items()))

    def snapshot(self) -> Snapshot:
        boxes = np.concatenate([self.frontier.contents()[0], self.small.contents()[0]])
        return {"boxes": boxes, "ceiling": self.ceiling}

    def remainder(self) -> None:
        return None

    def _gives_up(self) -> bool:
        return len(self.small) > tuning.MOST_FLAT_BOXES

    def run(self) -> None:
        advance(self)
        objective, self.is_complete = self.objective, not len(self.frontier)
        boxes = covering(self.small.contents()[0][:, : len(objective.names)], tuning.MOST_CLUSTERED)
        try:
            with self.budget.all_or_nothing():
                for group in clusters(list(map(objective.box, boxes)), objective.names):
                    self.is_complete &= self._proved(hull(boxes[group]))
        except Stopped:
            self.is_complete = False

    def _proved(self, cluster: Matrix) -> bool:
        names, box = self.objective.names, self.objective.box(cluster)
        if any(inside(box, m.region, names) for m in self.minimisers) or is_saddle(
            self.objective, cluster
        ):
            return True
        if (new := Prover(self.objective, self.eps, self.ceiling).around(cluster)) is None:
            return False
        near = [known for known in self.minimisers if touch(new.box, known.box, names)]
        self.minimisers += [] if near else [new]
        return not near or inside(new.box, near[0].region, names)


class _Stationarity:
    """The policy. It also removes points that are no local minimisers: see `stationarity`."""

    def __init__(self, objective: Objective, finest: Vector) -> None:
        self.objective, self._finest = objective, finest
        self.size = objective.with_rows(objective.outer[None]).size + 1
        self._pruner, self._sides = Pruner(objective), objective.sides(finest, 1)
        self._gradient = Workspaces(gradient_program(objective), compiled_objective)

    def appetite(self, pool: Pool) -> int:
        return self._pruner.appetite(pool)

    def divide(self, entries: Boxes, floors: Vector, ceiling: float, budget: Budget) -> Division:
        objective, n = self.objective, len(self.objective.names)
        left, untouched, waiting = self._pruner.prune(entries, floors, ceiling, self._sides, budget)
        boxes, blame = left.boxes.copy(), np.zeros((len(left.boxes), n))
        work = partial(confined, np.array([objective.outer, objective.inner]))
        for piece, found in self._gradient.share(work, [boxes], budget):
            boxes[places(piece)], blame[places(piece)] = found
        budget.charge(len(boxes) * tuning.WORK_OF_A_STEP * len(self._gradient.program.steps))
        kept = ~np.isnan(boxes[:, 0, 0])
        before, widths = (np.diff(x[kept, :n])[..., 0] for x in (left.boxes, boxes))
        boxes, floors, blame = boxes[kept], left.floors[kept], np.nan_to_num(blame[kept])
        is_wide = widths > np.maximum(self._finest, tuning.FINEST_LOCAL * abs(boxes[:, :n, 0]))
        is_small, has_shrunk = ~is_wide.any(axis=1), (is_wide & (widths < before / 2)).any(axis=1)
        has_shrunk |= ((widths < before / 1000) & (before > self._finest)).any(axis=1)
        again, cut, own = has_shrunk & ~is_small, ~(is_small | has_shrunk), left.sides[kept]
        # The bounds on the values say where to cut, for as long as they are blurred.
        sides = np.where(is_wide, blame + 1e-300 * widths, -1).argmax(axis=1)
        sides, middles = np.where(own >= 0, own, sides), np.where(own >= 0, left.cuts[kept], np.nan)
        ends = boxes[range(len(boxes)), sides]
        middles = np.where(
            (ends[:, 0] < middles) & (middles < ends[:, 1]), middles, ends.mean(axis=1)
        )
        both = np.concatenate(halves(boxes[cut], sides[cut], middles[cut]))
        return Division(
            [(untouched, waiting), (boxes[again], floors[again]), (both, np.tile(floors[cut], 2))],
            [(boxes[is_small], floors[is_small])],
        )
