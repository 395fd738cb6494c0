"""Branch and bound: doubles corner the global minimisers, and Arb proves them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.compiled.arithmetic.doubles import float_above, float_below
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.search.budget import Budget, Stopped
from surefit.search.loop import advance
from surefit.search.store import Snapshot
from surefit.solver import resumption
from surefit.solver.clusters import clusters, inside, touch
from surefit.solver.contraction import as_array, covering, hull
from surefit.solver.guesses.obstacles import Remainder
from surefit.solver.minimise import tuning
from surefit.solver.minimise.bisection import Bisection
from surefit.solver.minimise.clusters import Minimiser, Prover
from surefit.solver.minimise.descent import Incumbent
from surefit.solver.minimise.driver import BranchAndBound
from surefit.solver.minimise.frontier import Entries
from surefit.solver.minimise.groups.policy import ByGroups
from surefit.solver.minimise.groups.study import Study
from surefit.solver.minimise.guesses.trial import tried_on
from surefit.solver.minimise.objective import Objective
from surefit.solver.outcome import ExactBox


class Minimisation(BranchAndBound):
    """At any time, every global minimiser is in `minimisers`, `undecided` or `frontier`."""

    policy: Bisection | ByGroups

    def __init__(self, objective: Objective, eps: Mapping[str, fmpq], budget: Budget) -> None:
        self.objective, self.eps = objective, eps
        self.minimisers: list[Minimiser] = []
        self.undecided: list[tuple[Box, float]] = []  # with a lower bound
        self.incumbent = Incumbent(objective, budget)
        self._hint = self._hinted(budget)
        self.incumbent.explore()
        self.is_blunt = objective.has_corners
        """Whether its bounds are only of first order at the minimiser."""
        self.tolerance = 0.0
        """A box is cut no further once its floor is within this share of the best value."""
        self._next_round, self._has_begun = tuning.FIRST_ROUND, False
        policy = _policy_for(objective, budget)
        whole = policy.entries(objective.outer[None], self.incumbent.point)
        super().__init__(policy, whole, budget)

    def _hinted(self, budget: Budget) -> Vector | None:
        """Try the points that the store suggests. Returns the best, if one was of any use."""
        objective, incumbent = self.objective, self.incumbent
        for point in budget.store.points:
            if any(name in point for name in objective.names):
                pairs = zip(objective.names, incumbent.point.tolist(), strict=True)
                start = np.array([point.get(name, x) for name, x in pairs], dtype=float)
                incumbent.consider(start)
                incumbent.improve(start[None])
        return incumbent.point if incumbent.value < np.inf else None

    @property
    def ceiling(self) -> float:  # type: ignore[override]
        """Strictly above the least value, as `regrouped` requires."""
        return float(np.nextafter(self.incumbent.value, np.inf))

    def run(self, most_boxes: float = np.inf, cover: Sequence[ExactBox] = ()) -> None:
        """Along a corner the bounds are only of first order, and boxes multiply as they shrink. So
        with corners a proof is first tried on coarse ones.

        `cover` holds every global minimiser. It is for want of a snapshot to resume from."""
        if not self._has_begun:
            self._has_begun = True
            self._resume(cover)
            self.budget.store.searches.append(self)
        for resolution in (*tuning.CORNER_RESOLUTIONS * self.is_blunt, 0):
            self._corner(resolution, most_boxes)
            small = self.small.emptied()
            if len(self.frontier):
                self.frontier.add(*small)
                break
            self._prove(*small, last=not resolution)
            if not len(self.frontier):
                break
        least = self.minimum().hi
        self.frontier.discard_above(float_above(least))
        self.minimisers = [m for m in self.minimisers if not m.value.lo > least]
        self.undecided = [(box, floor) for box, floor in self.undecided if not arb(floor) > least]
        if self.incumbent.value < np.inf and not self.minimum().lo <= least:
            # A point that is proved to exist has been discarded, so nothing can be claimed.
            self.frontier.emptied()
            self.minimisers, self.undecided = [], [(self.objective.whole, 0.0)]

    def _prove(self, small: Entries, floors: Vector, last: bool) -> None:
        """A cluster that resists goes back to the frontier, or at last is undecided."""
        objective, floor = self.objective, float(floors.min(initial=np.inf))
        boxes = covering(self.policy.boxes(small, apart=True), tuning.MOST_CLUSTERED)
        for group in clusters(list(map(objective.box, boxes)), objective.names):
            try:
                with self.budget.all_or_nothing():
                    cluster, prover = hull(boxes[group]), Prover(objective, self.eps, self.ceiling)
                    if self._certified(cluster, prover):
                        continue
                    if last:
                        self.undecided.append((objective.box(cluster), max(floor, prover.floor)))
                        continue
            except Stopped:
                pass
            self.frontier.add(self._entries(boxes[group]), np.full(len(group), floor))

    def _entries(self, boxes: Boxes) -> Entries:
        return self.policy.entries(boxes, self.incumbent.point)

    def _corner(self, resolution: float, most_boxes: float) -> None:
        """Empty the frontier into `small`."""
        objective = self.objective
        finest = np.array([float(self.eps[name]) for name in objective.names]) * tuning.FINEST
        sizes = abs(self.incumbent.point) + 1e-3 * np.diff(objective.outer)[:, 0]
        self.policy.aim(np.maximum(finest, resolution * sizes), self.tolerance)
        self._batch = 1
        advance(self, most_boxes)
        self.small.discard_above(self.ceiling)

    def _follow(self, points: Matrix, promises: Vector) -> None:
        before = self.ceiling
        if len(points) and promises[0] < before * (1 - 1e-9):
            self.incumbent.improve(points[:1])
        if self._count > self._next_round:
            starts = int(tuning.STARTS_PER_ROOT_OF_BOXES * self._count**0.5)
            self._next_round = 2 * self._count
            self.incumbent.improve(points[: 1 + starts // 4])
            self.incumbent.explore(starts)
        if self.ceiling < before:
            self.frontier.discard_above(self.ceiling)

    def figures(self) -> dict[str, float]:
        best = self.incumbent.value
        return {"best": best, "bound": min(best, float(self.minimum().lo), self.small.least())}

    @cached_property
    def key(self) -> str:
        objective = self.objective
        program = resumption.of_program(objective.program)
        form = [objective.structure] if objective.structure else []
        return resumption.key_of("minimise", program, sorted(objective.ranges.items()), *form)

    def snapshot(self) -> Snapshot:
        """What was proved goes in as boxes like the others, and is proved again."""
        names = self.objective.names
        settled = [(m.box, float_below(m.value.lo)) for m in self.minimisers] + self.undecided
        sides = np.array([as_array(box, names) for box, _ in settled]).reshape(-1, len(names), 2)
        own = self._entries(sides), np.array([floor for _, floor in settled])
        parts = zip(*self.frontier.parts(), *self.small.parts(), own, strict=True)
        return self.policy.packed(*map(np.concatenate, parts)) | {"best": self.incumbent.point}

    def _resume(self, cover: Sequence[ExactBox]) -> None:
        """The best point is evaluated again, so the ceiling does not rest on what was saved."""
        objective, store = self.objective, self.budget.store
        if saved := store.recall(self.key):
            boxes, floors = self.policy.unpacked(saved)
            self.incumbent.consider(saved["best"])
        elif cover:
            sides = resumption.as_boxes(cover, objective.names, objective.ranges)
            boxes = self._entries(resumption.distinct(resumption.within(sides, objective.outer)))
            floors = np.zeros(len(boxes))
        else:
            return
        self.frontier.emptied()
        self.frontier.add(boxes, floors)
        self.frontier.discard_above(self.ceiling)

    def remainder(self) -> Remainder | None:
        if not len(self.frontier):
            return None
        objective, best = self.objective, self.best_point()
        boxes = self.open_boxes()
        return Remainder(
            objective.terms.nodes,
            objective.ranges,
            objective.names,
            boxes,
            best,
            trial=partial(tried_on, self),
        )

    def _certified(self, cluster: Matrix, prover: Prover) -> bool:
        names = self.objective.names
        if any(inside(self.objective.box(cluster), m.region, names) for m in self.minimisers):
            return True
        found = prover.minimisers(cluster)
        for new in found or ():
            near = [known for known in self.minimisers if touch(new.box, known.box, names)]
            if not near:
                self.minimisers.append(new)
            elif not inside(new.box, near[0].region, names):  # or else it is the same point
                return False
        return found is not None

    def open_boxes(self) -> Boxes:
        return self.policy.boxes(self.frontier.contents()[0])

    def pending(self) -> list[Box]:
        return list(map(self.objective.box, covering(self.open_boxes(), tuning.MOST_PENDING)))

    def minimum(self) -> Enclosure:
        """Its lower end is inf if the objective is proved to be undefined throughout."""
        floors = [self.frontier.least(), *(floor for _, floor in self.undecided)]
        lo = min([*map(arb, floors), *(m.value.lo for m in self.minimisers)])
        hi = min([arb(self.incumbent.value), *(m.value.hi for m in self.minimisers)])
        return Enclosure(max(lo, arb(0)), hi)

    def best_point(self) -> Vector | None:
        if self.minimisers:
            tied = sorted(self.minimisers, key=lambda m: m.value.hi)
            names, hint = self.objective.names, self._hint
            points = [
                np.array([float(m.box[name].mid()) for name in names])
                for m in tied
                if m.value.lo <= min(tied[0].value.hi, arb(self.incumbent.value))
            ]
            if points:  # of equals, the one that was suggested
                return min(points, key=lambda x: 0 if hint is None else _distance(x, hint))
        return self.incumbent.point if self.incumbent.value < np.inf else None


def _policy_for(objective: Objective, budget: Budget) -> Bisection | ByGroups:
    """May raise `Stopped`."""
    if objective.structure is None:
        return Bisection(objective)
    with budget.all_or_nothing():
        return ByGroups(Study.of(objective))


def _distance(x: Vector, y: Vector) -> float:
    return float((abs(x - y) / (abs(x) + abs(y) + 1e-300)).sum())
