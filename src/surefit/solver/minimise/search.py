"""Branch and bound for a sum of squares: doubles corner the minimisers, and Arb proves them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.budget import Budget
from surefit.compiled.batch import Array, Batch, float_above
from surefit.expression.graph import Node
from surefit.expression.tape import Tape
from surefit.solver.clusters import clusters, hull, inside, touch
from surefit.solver.minimise.convex import Minimiser, certify
from surefit.solver.minimise.descent import descend
from surefit.solver.minimise.objective import Objective
from surefit.solver.minimise.prune import prune
from surefit.solver.pool import Pool, bisected, covering

_RESOLUTIONS = (1e-6, 1e-9, 1e-12, 2e-15)  # relative; a proof is tried after each
_BOXES_FOR_A_CLOSER_LOOK = 20_000
_MOST_BOXES_HELD = 4_000_000
_MOST_CLUSTERED = 2000
_STARTS = 24


class Minimisation:
    """At any time, every global minimiser is in `minimisers`, `undecided` or `pending`."""

    def __init__(
        self, residuals: Sequence[Node], ranges: Ranges, eps: dict[str, fmpq], budget: Budget
    ) -> None:
        self.ranges, self.eps, self.budget = ranges, eps, budget
        self.tape, self.objective = Tape(residuals), Objective(residuals, ranges)
        self.batch = self.objective.batch
        self.pool = Pool(self.objective.outer, np.zeros(1))
        self.minimisers: list[Minimiser] = []
        self.undecided: list[tuple[Box, float]] = []  # with a lower bound
        self.ceiling, self.best = np.inf, self.objective.outer.mid()[:, 0]
        rng, outer = np.random.default_rng(0), self.objective.outer
        shares = rng.random((len(ranges), min(_STARTS, self.batch)))
        shares[:, 1::2] **= 4  # rates are often small beside their ranges
        self.try_points(outer.lo + outer.width() * shares)

    def try_points(self, starts: Array) -> None:
        # A range too narrow to hold a double has no point that the doubles could vouch for.
        if (self.objective.inner.lo <= self.objective.inner.hi).all():
            value, point = descend(self.objective, starts, self.budget)
            if value < self.ceiling:
                self.ceiling, self.best = value, point

    def run(self, most_boxes: float = np.inf) -> None:
        for resolution in _RESOLUTIONS:
            small = self.corner(resolution, most_boxes)
            finished = not len(self.pool)
            if not finished and (resolution == _RESOLUTIONS[0] or self.budget.spent()):
                self.pool.add(small.boxes, small.floors)
                break
            small.add(self.pool.boxes, self.pool.floors)
            self.pool = self.prove(small, last=not finished or resolution == _RESOLUTIONS[-1])
            most_boxes = _BOXES_FOR_A_CLOSER_LOOK
        self.pool.discard_above(self.ceiling)
        least = min([arb(self.ceiling), *(m.value.hi for m in self.minimisers)])
        self.minimisers = [m for m in self.minimisers if not m.value.lo > least]
        self.undecided = [(box, floor) for box, floor in self.undecided if not arb(floor) > least]

    def corner(self, resolution: float, most_boxes: float) -> Pool:
        """Empty the pool, best bound first. Returns the boxes that have become small."""
        objective, small, count, descents = self.objective, Pool.empty(len(self.ranges)), 0, 0
        extent = objective.outer.width()
        while (
            len(self.pool) and count < most_boxes and len(self.pool) + len(small) < _MOST_BOXES_HELD
        ):
            if self.budget.spent():
                break
            boxes = self.pool.take(self.batch)
            count += boxes.lo.shape[1]
            self.budget.boxes += boxes.lo.shape[1]
            left = prune(objective, boxes, self.ceiling)
            if not len(left.floor):
                continue
            # Try the best centres when they beat the ceiling, and now and then in any case.
            if left.promise.min() < self.ceiling * (1 - 1e-9) or count > 2000 * 4**descents:
                descents += count > 2000 * 4**descents
                self.try_points(left.promising[:, np.argsort(left.promise)[:8]])
                self.pool.discard_above(self.ceiling)
            scale = np.maximum(left.boxes.magnitude(), np.minimum(extent, 1) * 1e-3)
            wide = left.boxes.width() > np.maximum(
                np.minimum(scale, extent) * resolution, scale * 2e-15
            )
            done = ~wide.any(axis=0)
            small.add(left.boxes[:, done], left.floor[done])
            relative = left.boxes.width() / np.minimum(extent, 2 * scale + 1e-3 * extent)
            effect = np.where(
                np.isnan(left.effect),
                relative,
                left.effect / (left.effect.max(axis=0) + 1e-300) + 0.01 * relative,
            )
            parts, floors = left.boxes[:, ~done], left.floor[~done]
            effect = np.where(wide, effect, -1)[:, ~done]
            # A small pool is cut finer: a batch costs much the same whether it is full or not.
            for _ in range(3 if 8 * (len(self.pool) + len(floors)) < self.batch else 1):
                parts, effect = bisected(parts, effect)
                floors = np.tile(floors, 2)
            self.pool.add(parts, floors)
        small.discard_above(self.ceiling)
        return small

    def prove(self, small: Pool, last: bool) -> Pool:
        """Certify each cluster of small boxes. Returns the boxes of those that resist."""
        boxes, floors = covering(small.boxes, small.floors, _MOST_CLUSTERED)
        cover = [self.objective.box(boxes, k) for k in range(len(floors))]
        names, resisting = list(self.ranges), Pool.empty(len(self.ranges))
        for group in clusters(cover, names):
            whole = hull(cover[k] for k in group)
            if any(inside(whole, m.region, names) for m in self.minimisers) or self.certified(
                whole
            ):
                continue
            if last and not self.budget.spent():
                self.undecided.append((whole, float(floors[group].min())))
            else:
                resisting.add(boxes[:, group], floors[group])
        return resisting

    def certified(self, cluster: Box) -> bool:
        around, goal = {}, {}
        for name, x in cluster.items():
            extent = arb(self.ranges[name][1] - self.ranges[name][0])
            scale = min((x.magnitude() + extent * 1e-3).mid(), extent.mid())
            eps = arb(self.eps[name]).mid()
            around[name] = x.inflated(
                x.width() + min(eps, (scale * 1e-9).mid()) + x.magnitude() * 2.0**-50
            )
            goal[name] = min(eps / 64, scale * 2.0**-80).mid()
        found = (
            None
            if self.budget.spent()
            else certify(self.tape, self.ranges, around, goal, self.budget)
        )
        if found is None:
            return False
        for known in self.minimisers:
            if touch(found.box, known.box, cluster):
                return inside(found.box, known.region, cluster)  # then it is the same point
        self.minimisers.append(found)
        self.ceiling = min(self.ceiling, float_above(found.value.hi))
        return True

    def pending(self, most: int) -> list[Box]:
        boxes, floors = covering(self.pool.boxes, self.pool.floors, most)
        return [self.objective.box(boxes, k) for k in range(len(floors))]

    def minimum(self) -> Enclosure:
        floors = [
            arb(float(x))
            for x in [self.pool.floors.min(initial=np.inf), *(f for _, f in self.undecided)]
        ]
        lo = min(floors + [m.value.lo for m in self.minimisers])
        hi = min([arb(float(self.ceiling)), *(m.value.hi for m in self.minimisers)])
        return Enclosure(max(lo, arb(0)), hi)

    def best_point(self) -> Batch:
        if self.minimisers:
            first = min(self.minimisers, key=lambda m: float(m.value.hi))
            if float(first.value.lo) <= self.ceiling:
                return Batch.point(
                    np.array([[float(first.box[name].mid())] for name in self.ranges])
                )
        return Batch.point(self.best[:, None])
