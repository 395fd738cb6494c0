"""The values that quantities take on a sublevel set of the objective, such as a confidence set.

The set is covered by tiles, each with an interval for every quantity, and their hull is the outer
interval. Points that are proved to lie in the set give the inner one. Only a tile that sticks out
beyond the inner interval is cut, so the work goes to the few places where the extremes are.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq

from surefit.arithmetic.enclosure import WHOLE, Box, Enclosure, Ranges
from surefit.arithmetic.interval import exact_ends
from surefit.compiled.arithmetic.doubles import as_enclosure, float_above
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.expression.graph import Kind, Node, in_order
from surefit.expression.numbers import is_defined
from surefit.search.budget import Budget, Stopped
from surefit.search.loop import advance
from surefit.search.pools import Pool
from surefit.search.store import Snapshot
from surefit.solver import resumption
from surefit.solver.contraction import halves, hull
from surefit.solver.guesses.obstacles import Remainder
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.pruning import Pruner
from surefit.solver.minimise.reached import Reached
from surefit.structure.signs import Signs

_UNCUTTABLE, _UNPRUNED = -1, -2  # in place of the side to cut
_ENDS = "lower", "upper"
# What `complete` promises: the gap at each end is at most this share of its distance from the
# estimate, where a distance counts as at least a share of the estimate or of the whole interval.
_GOAL, _LEAST_DISTANCE = 0.0045, 0.01


class Extent(NamedTuple):
    outer: Enclosure  # holds every value on the set
    inner: Enclosure | None  # both ends are proved to be reached or passed
    points: tuple[dict[str, fmpq], dict[str, fmpq]] | None  # of the set, behind those ends
    at_edge: tuple[str, ...]  # ends that a range holds back
    pieces: list[Enclosure]  # apart, and covering the values; a narrow gap may go unseen
    complete: bool
    estimate: float | None = None  # at the first start


def extents(
    terms: Terms, ranges: Ranges, level: Enclosure, quantities: Mapping[str, Node],
    starts: Sequence[Mapping[str, float]], budget: Budget, unwanted: Container[str] = (),
    auxiliary: Container[str] = (),
) -> dict[str, Extent]:  # fmt: skip
    """For each unknown and each quantity, over the points of the ranges where F ≤ ℓ and the
    quantity is defined. ℓ lies in `level`. `starts` are points that are likely to be in the set.
    The intervals of `unwanted` unknowns are left coarse, and the ranges of `auxiliary` ones are no
    edges. Each end is settled to a share of its distance from the nearest start."""
    whole = {name: Enclosure.between(*ends) for name, ends in ranges.items()}
    found = {
        name: Extent(x, None, None, (), [x], False)
        for name, x in (whole | dict.fromkeys(quantities, WHOLE)).items()
    }
    try:
        first = _Tiling(Objective(terms, ranges, budget), level, budget)
        names = first.objective.names
        points = np.array([[p[n] for n in names] for p in starts])
        first.begin(first.objective.outer[None], points, len(points))
        # The quantities start from the unknowns' tiles, since on large ones they are unbounded.
        first.refine(tuning.COARSE_TILES)
        first.idle = {column for column, name in enumerate(names) if name in unwanted}
        first.refine(tuning.MANY_TILES)
        tiles, tilings = first.tiles[:, : len(names)], [first]
        found |= first.extents(auxiliary)
        with budget.all_or_nothing():
            groups = _groups(quantities, first.objective.box(hull(tiles)) if len(tiles) else whole)
        for group in groups:
            tilings.append(_Tiling(Objective(terms, ranges, budget, group), level, budget))
            tilings[-1].begin(tiles, first.reached.points, first.estimates)
        for most in (tuning.MANY_TILES, np.inf):
            for tiling in tilings:
                tiling.refine(most)
        for tiling in tilings:
            found |= tiling.extents(auxiliary)
    except Stopped:
        pass
    return found


def _groups(quantities: Mapping[str, Node], box: Box) -> list[dict[str, Node]]:
    """A program admits only the points where all of it is defined. So a quantity that may be
    undefined somewhere on the set goes alone."""
    signs, doubtful = Signs({name: exact_ends(x) for name, x in box.items()}), set[Node]()
    for node in in_order(quantities.values()):
        is_sure = node.kind is not Kind.FUNCTION or is_defined(
            node.function, signs.over(node.children[0]), signs.over(node)
        )
        if not (is_sure and doubtful.isdisjoint(node.children)):
            doubtful.add(node)
    alone = dict.fromkeys(name for name, node in quantities.items() if node in doubtful)
    together = {name: node for name, node in quantities.items() if name not in alone}
    return [together] * bool(together) + [{name: quantities[name]} for name in alone]


class _Tiling:
    """Of the watched quantities, or else of the unknowns. Columns are sides of tiles."""

    def __init__(self, objective: Objective, level: Enclosure, budget: Budget) -> None:
        self.objective, self.level, self.budget = objective, level, budget
        n, self.names = len(objective.names), list(objective.watched) or objective.names
        self.columns = list(range(n, n + len(self.names)) if objective.watched else range(n))
        self.idle = set[int]()  # columns that ask for no cut
        self.reached = Reached(objective, level, self.columns)
        self._table = objective.sides(np.zeros(n), tuning.LINEAR_PRIORITY_IN_SETS)
        self._ceiling = float(np.nextafter(float_above(level.hi), np.inf))
        self._count, self._batch, self._pruner = 0, 2, Pruner(objective)
        self._is_done = False

    def begin(self, boxes: Boxes, starts: Matrix, estimates: int) -> None:
        """The first so many starts are best fits."""
        self.estimates = max(1, estimates)
        self.reached.add(starts.reshape(-1, len(self.objective.names)))
        self.tiles = self.objective.with_rows(boxes)
        self._sides: Indices = np.full(len(boxes), _UNPRUNED)
        self._cuts: Matrix = np.zeros(len(boxes))
        store = self.budget.store
        saved = store.recall(self.key)
        if saved and saved["ceiling"] >= self._ceiling:  # or else its set may be smaller than this
            self.tiles, self._cuts, self._count = saved["boxes"], saved["cuts"], saved["count"]
            self._sides = saved["sides"].astype(int)
            self.reached.add(saved["points"])
        store.searches.append(self)

    @cached_property
    def key(self) -> str:
        program, ranges = resumption.of_program(self.objective.program), self.objective.ranges
        return resumption.key_of("extents", program, sorted(ranges.items()))

    def snapshot(self) -> Snapshot:
        return {
            "boxes": self.tiles, "sides": self._sides, "cuts": self._cuts, "count": self._count,
            "ceiling": self._ceiling, "points": self.reached.points,
        }  # fmt: skip

    def remainder(self) -> Remainder | None:
        objective, points = self.objective, self.reached.points
        if self._is_done or not self._count or not len(self.tiles):
            return None
        best = points[0] if len(points) else None
        nodes = objective.terms.nodes
        return Remainder(
            nodes, objective.ranges, objective.names, self.tiles, best, True, self._keeps
        )

    def _keeps(self, ranges: Ranges, _: Budget) -> str | None:
        """None if advice would leave out a point that is known to be in the set."""
        lo, hi = np.array([list(map(float, ranges[name])) for name in self.objective.names]).T
        return "" if ((lo <= self.reached.points) & (self.reached.points <= hi)).all() else None

    def figures(self) -> dict[str, float]:
        if not (len(self.reached.values) and len(self.tiles)):
            return {}
        outer = np.diff(hull(self.tiles)[self.columns])[:, 0]
        shares = np.ptp(self.reached.values, axis=0)[outer > 0] / outer[outer > 0]
        return {"excess": float(1 - shares.min(initial=1))}

    def refine(self, most: float) -> None:
        """Until no tile sticks out, or so many have been looked at."""
        advance(self, most - self._count)

    def step(self) -> bool:
        if not len(self.tiles):
            return False
        goals, excess = self._goals()
        excess = np.where(
            self._sides == _UNCUTTABLE, 0, np.where(self._sides == _UNPRUNED, np.inf, excess)
        )
        waiting = np.flatnonzero(excess > 0)
        self._is_done = not len(waiting)
        if self._is_done or self.tiles.size > tuning.MOST_NUMBERS_HELD / 4:
            return False
        # Sorting out all the tiles takes time too, so a round grows with their number.
        count = max(self._batch, min(len(self.tiles) // 8, 16 * self._batch))
        if len(waiting) > count:
            waiting = waiting[np.argpartition(-excess[waiting], count)[:count]]
        self._cut(waiting, goals[waiting])
        return True

    def _cut(self, chosen: Indices, goals: Boxes) -> None:
        cut = self._sides[chosen] >= 0
        split = chosen[cut]
        boxes = np.concatenate(
            [
                self.tiles[chosen[~cut]],
                np.concatenate(halves(self.tiles[split], self._sides[split], self._cuts[split])),
            ]
        )
        goals = np.concatenate([goals[~cut], goals[cut], goals[cut]])
        left, untouched, zeros = self._pruner.prune(
            boxes, np.zeros(len(boxes)), self._ceiling, self._table, self.budget, goals
        )
        # In a small tiling, what one round reaches decides what the next need not cut.
        most = max(self._pruner.appetite(Pool()), len(self.tiles) // tuning.TILES_FOR_EACH_CUT)
        self._batch = max(2, min(2 * self._batch, most, self._pruner.appetite(self.budget.pool)))
        self._count += len(boxes) - len(untouched)
        self.tiles = np.concatenate([np.delete(self.tiles, chosen, axis=0), left.boxes, untouched])
        unpruned = np.full(len(untouched), _UNPRUNED)
        self._sides = np.concatenate([np.delete(self._sides, chosen), left.sides, unpruned])
        self._cuts = np.concatenate([np.delete(self._cuts, chosen), left.cuts, zeros])
        self.reached.try_extremes(left, self.budget)

    def _pieces(self, column: int) -> tuple[Matrix, Indices]:
        """The disjoint intervals that the tiles' sides make up, and for each tile its own."""
        lo, hi = self.tiles[:, column].T
        order = np.argsort(lo)
        reach = np.maximum.accumulate(hi[order])
        starts = np.append(True, lo[order][1:] > reach[:-1])
        own = np.empty(len(lo), dtype=int)
        own[order] = np.cumsum(starts) - 1
        return np.column_stack([lo[order][starts], reach[np.append(starts[1:], True)]]), own

    def _goals(self) -> tuple[Boxes, Matrix]:
        """For each tile, the intervals that it should lie within, and how far it sticks out."""
        goals = np.tile([-np.inf, np.inf], (*self.tiles.shape[:2], 1))
        excess = np.zeros(len(self.tiles))
        for values, column in zip(self.reached.values.T, self.columns, strict=True):
            if column in self.idle:
                continue
            pieces, own = self._pieces(column)
            at_best = abs(values[:1]).sum()
            margin = _allowances(values, self.estimates, tuning.EXTENT_TOLERANCE) * [-1, 1]
            values, sides = np.sort(values), self.tiles[:, column]
            span = (
                values[-1] - values[0] + 1e-12 * abs(values).max() + 1e-200 if len(values) else 1.0
            )
            first, last = (
                np.searchsorted(values, pieces[:, 0]),
                np.searchsorted(values, pieces[:, 1], "right"),
            )
            padded = np.append(values, 0)
            margins = np.tile([-span, span], (len(pieces), 1)) * tuning.EXTENT_TOLERANCE / 2
            margins[0, 0], margins[-1, 1] = margin
            inner = np.where(
                (first < last)[:, None],
                np.column_stack([padded[first], padded[last - 1]]) + margins,
                [np.inf, -np.inf],
            )
            # Towards a pole the values grow without end, and no cut would bound them.
            ends = np.isinf(pieces) & (inner * [-1, 1] > tuning.UNBOUNDED * (1 + at_best))
            inner = np.where(ends, pieces, inner)
            goals[:, column] = inner[own]
            with np.errstate(invalid="ignore"):  # inf - inf is an end that is met
                beyond = (sides - inner[own]) / margins[own] * tuning.EXTENT_TOLERANCE
                out = np.fmax(*beyond.T)
            # A piece without a point is searched like an end, unless it is only a speck.
            width = (sides[:, 1] - sides[:, 0]) / span
            speck = (width < tuning.EXTENT_TOLERANCE / 64) & (own > 0) & (own < len(pieces) - 1)
            out = np.where((first < last)[own], out, np.where(speck, 0, np.fmin(width, 1) + 1))
            if self._count < tuning.TILES_FOR_GAPS and len(values):
                out = np.where(
                    width > tuning.WIDEST_TILE, np.fmax(out, 1e-9 * np.fmin(width, 1)), out
                )
            excess = np.fmax(excess, np.fmin(out, 1e300))
        return goals, excess

    def extents(self, auxiliary: Container[str]) -> dict[str, Extent]:
        found = {}
        for k, (name, column) in enumerate(
            zip(self.names, self.columns, strict=True) if len(self.tiles) else ()
        ):
            pieces = list(map(as_enclosure, self._pieces(column)[0]))
            if not self.objective.watched:
                self.reached.try_edges(column, hull(self.tiles)[column])
                pieces = [x & Enclosure.between(*self.objective.ranges[name]) for x in pieces]
            outer, ends = (
                pieces[0] | pieces[-1],
                [self.reached.proved(k, end, self.budget) for end in (0, 1)],
            )
            if ends[0] is None or ends[1] is None:
                found[name] = Extent(outer, None, None, (), pieces, False)
                continue
            (low, below), (high, above) = ends[0], ends[1]
            # A constant is reached somewhere in its enclosure, which may leave no inner interval.
            inner = Enclosure(below.hi, above.lo) if below.hi <= above.lo else None
            flat = outer.is_bounded() and outer.width() <= outer.magnitude() * 1e-11
            edges = tuple(
                _ENDS[end]
                for end, point in enumerate((low, high))
                if self._is_held_back(name, end, point, auxiliary)
            )
            values = self.reached.values[:, k]
            allowed = _allowances(values, self.estimates, _GOAL).tolist()
            tight = below.hi - outer.lo <= allowed[0] and outer.hi - above.lo <= allowed[1]
            complete = outer.is_bounded() and (flat or tight)
            found[name] = Extent(
                outer, inner, (low, high), edges, pieces, complete, float(values[0])
            )
        return found

    def _is_held_back(
        self, name: str, end: int, point: Mapping[str, fmpq], auxiliary: Container[str]
    ) -> bool:
        """Whether the point behind an end is on an edge. That of an unknown is first moved to where
        the others are at their best, as they are at the true end."""
        objective, ranges = self.objective, self.objective.ranges
        if objective.watched:
            return any(point[n] in ranges[n] for n in ranges if n not in auxiliary)
        if point[name] == ranges[name][end]:
            return True
        j, limits = objective.names.index(name), objective.inner.copy()
        start = np.array([float(point[n]) for n in objective.names])
        limits[j] = start[j]
        best = objective.compiled.descend(start[None], limits, tuning.ROUGH_STEPS)[1][0]
        others = [k for k, n in enumerate(objective.names) if k != j and n not in auxiliary]
        return bool((best[others, None] == limits[others]).any())


def _allowances(values: Vector, estimates: int, share: float) -> Vector:
    """How far each end may be from the values that are reached. The first are estimates, and an
    end that is an estimate itself is settled to about four of its digits."""
    if not len(values):
        return np.ones(2)
    span, best = np.ptp(values), values[:estimates]
    distances = np.array([best.min() - values.min(), values.max() - best.max()])
    least = _LEAST_DISTANCE * min(span, abs(values[0])) + 1e-9 * span
    return share * np.maximum(distances, least + 1e-12 * abs(values).max() + 1e-200)
