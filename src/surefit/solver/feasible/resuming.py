"""The tiling of a whole region, as the store keeps it. Witnesses are proved again."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact
from surefit.search.budget import Budget, checkpoint
from surefit.search.store import Snapshot
from surefit.solver import resumption
from surefit.solver.feasible.frame import Frame
from surefit.solver.feasible.region import Region
from surefit.solver.feasible.tiling import Tiling
from surefit.solver.feasible.witness import Witness
from surefit.solver.guesses.obstacles import Remainder


def kept(
    region: Region, budget: Budget, fresh: Callable[[], Tiling] | None = None,
    goal: float | None = None,
) -> Tiling:  # fmt: skip
    """The tiling that was saved; or else a `fresh` one, which must cover the whole set too. It may
    raise `Stopped`."""
    store, entry = budget.store, _Entry(region)
    saved = store.recall(entry.key)
    recalled = entry.recalled(saved, budget, goal) if saved else None
    entry.tiling = recalled or (fresh() if fresh else entry.covered(budget))
    store.searches.append(entry)
    return entry.tiling


class _Entry:
    tiling: Tiling

    def __init__(self, region: Region) -> None:
        self.region = region

    @cached_property
    def key(self) -> str:
        region = self.region
        nodes = resumption.of_nodes([c.node for c in region.constraints])
        bounds = [(c.lo, c.hi) for c in region.constraints]
        return resumption.key_of(
            "feasible", nodes, bounds, list(region.ranges.items()), region.shown, region.outliers
        )

    def snapshot(self) -> Snapshot:
        tiling, frame = self.tiling, self.tiling.frame
        return {
            "tiles": tiling.boxes,  # not rounded: an end moved past a witness would be cut again
            "settled": tiling.settled,
            "ranges": {name: list(map(str, ends)) for name, ends in frame.ranges.items()},
            "magnified": sorted(frame.magnified),
            "program": resumption.of_program(frame.contractor.program),
            "witnesses": [{n: str(x) for n, x in w.point.items()} for w in tiling.witnesses],
        }

    def recalled(self, saved: Snapshot, budget: Budget, goal: float | None) -> Tiling | None:
        ranges = {name: (fmpq(lo), fmpq(hi)) for name, (lo, hi) in saved["ranges"].items()}
        frame = Frame(self.region, ranges, frozenset(saved["magnified"]))
        if resumption.of_program(frame.contractor.program) != saved["program"]:
            return None  # another version's, whose boxes have other sides
        if not len(saved["tiles"]):
            return None
        points = ({name: fmpq(x) for name, x in point.items()} for point in saved["witnesses"])
        known = self._proved(points)
        return Tiling(frame, budget, saved["tiles"], known, goal, saved["settled"] > 0)

    def covered(self, budget: Budget) -> Tiling:
        region, frame = self.region, Frame(self.region)
        if not budget.store.cover or not frame.names:
            return Tiling(frame, budget)
        count, whole = len(frame.names), frame.whole()
        sides = resumption.as_boxes(budget.store.cover, frame.names, region.ranges)
        sides = resumption.distinct(resumption.within(sides, whole[:count]))
        boxes = np.tile(whole, (len(sides), 1, 1))
        boxes[:, :count] = sides
        points = ({n: exact.to_fmpq(x) for n, x in p.items()} for p in budget.store.points)
        return Tiling(frame, budget, boxes if len(boxes) else None, self._proved(points))

    def _proved(self, points: Iterable[Mapping[str, fmpq]]) -> Iterator[Witness]:
        region = self.region
        for given in points:
            checkpoint()
            if all(n in given and lo <= given[n] <= hi for n, (lo, hi) in region.ranges.items()):
                point = {name: given[name] for name in region.ranges}
                if len(broken := region.broken_at(point)) <= region.outliers:
                    yield Witness(point, broken)

    def remainder(self) -> Remainder | None:
        tiling, frame, region = self.tiling, self.tiling.frame, self.region
        boxes = tiling.sticking_out()
        if frame.magnified or not len(boxes) or not region.shown:
            return None
        count, nodes = len(frame.names), [c.node for c in region.constraints]
        points = [np.array(frame.doubles(w.point)[:count]) for w in tiling.witnesses[:1]]
        return Remainder(nodes, region.ranges, frame.names, boxes, next(iter(points), None), True)
