"""The values that quantities take on a sublevel set of the objective, such as a confidence set.

The set is covered by tiles, each with an interval for every quantity, and their hull is the outer
interval. Points that are proved to lie in the set give the inner one. Only a tile that sticks out
beyond the inner interval is cut, so the work goes to the few places where the extremes are.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Mapping, Sequence
from functools import cached_property, partial

import numpy as np
from flint import fmpq

from surefit.arithmetic.enclosure import WHOLE, Box, Enclosure, Ranges
from surefit.arithmetic.interval import exact_ends
from surefit.compiled.arithmetic.doubles import as_enclosure, float_above
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix
from surefit.expression.graph import Kind, Node, in_order
from surefit.expression.numbers import is_defined
from surefit.search.budget import Budget, Stopped
from surefit.search.loop import advance
from surefit.search.pools import Pool
from surefit.search.store import Snapshot
from surefit.solver import resumption
from surefit.solver.contraction import as_array, halves, hull
from surefit.solver.guesses.obstacles import Remainder
from surefit.solver.minimise import tuning
from surefit.solver.minimise.extent import Extent, allowances, extent_of, pieces_of
from surefit.solver.minimise.groups.extents import StudyTiling
from surefit.solver.minimise.groups.focus import focus_on_quantities, focus_on_unknowns
from surefit.solver.minimise.groups.study import Study
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.pruning import Pruner
from surefit.solver.minimise.reached import Reached
from surefit.solver.minimise.sums import extent_of_sum
from surefit.structure.signs import Signs

_UNCUTTABLE, _UNPRUNED = -1, -2  # in place of the side to cut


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
        objective = Objective(terms, ranges, budget)
        points = np.array([[p[n] for n in objective.names] for p in starts])
        search = _by_groups if objective.structure else _plainly
        for more in search(objective, level, quantities, points, budget, unwanted, auxiliary):
            found |= more
    except Stopped:
        pass
    return found


def _plainly(
    objective: Objective, level: Enclosure, quantities: Mapping[str, Node], starts: Matrix,
    budget: Budget, unwanted: Container[str], auxiliary: Container[str],
) -> Iterator[dict[str, Extent]]:  # fmt: skip
    first, names = _Tiling(objective, level, budget), objective.names
    first.begin(objective.outer[None], starts, len(starts))
    # The quantities start from the unknowns' tiles, since on large ones they are unbounded.
    first.refine(tuning.COARSE_TILES)
    first.idle = {column for column, name in enumerate(names) if name in unwanted}
    first.refine(tuning.MANY_TILES)
    tiles, tilings = first.tiles[:, : len(names)], [first]
    yield first.extents(auxiliary)
    with budget.all_or_nothing():
        groups = _groups(quantities, objective.box(hull(tiles)) if len(tiles) else objective.whole)
    for group in groups:
        watching = Objective(objective.terms, objective.ranges, budget, group)
        tilings.append(_Tiling(watching, level, budget))
        tilings[-1].begin(tiles, first.reached.points, first.estimates)
    for most in (tuning.MANY_TILES, np.inf):
        for tiling in tilings:
            tiling.refine(most)
    for tiling in tilings:
        yield tiling.extents(auxiliary)


def _by_groups(
    objective: Objective, level: Enclosure, quantities: Mapping[str, Node], starts: Matrix,
    budget: Budget, unwanted: Container[str], auxiliary: Container[str],
) -> Iterator[dict[str, Extent]]:  # fmt: skip
    """The quantities start from the hull of the unknowns' intervals."""
    with budget.all_or_nothing():
        study = Study.of(objective)
        focus = focus_on_unknowns(study, unwanted)
    first = StudyTiling(study, focus, objective.outer, starts, level, budget)
    advance(first, tuning.MANY_TILES if quantities else np.inf)
    yield (found := first.extents(auxiliary))
    if not quantities:
        return
    box = objective.whole | {name: x.outer for name, x in found.items()}
    with budget.all_or_nothing():
        watching = focus_on_quantities(study, _groups(quantities, box))
    if watching:
        tiling = StudyTiling(study, watching, as_array(box, objective.names), starts, level, budget)
        advance(tiling)
        yield tiling.extents(auxiliary)
    for name in [n for n in quantities if not watching or n not in watching.names]:
        whole = extent_of_sum(objective, quantities[name], box, starts, level, auxiliary, budget)
        yield {name: whole} if whole else {}
    if len(first.frontier):
        advance(first)
        yield first.extents(auxiliary)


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

    def _goals(self) -> tuple[Boxes, Matrix]:
        """For each tile, the intervals that it should lie within, and how far it sticks out."""
        goals = np.tile([-np.inf, np.inf], (*self.tiles.shape[:2], 1))
        excess = np.zeros(len(self.tiles))
        for values, column in zip(self.reached.values.T, self.columns, strict=True):
            if column in self.idle:
                continue
            pieces, own = pieces_of(self.tiles[:, column])
            at_best = abs(values[:1]).sum()
            margin = allowances(values, self.estimates, tuning.EXTENT_TOLERANCE) * [-1, 1]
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
            pieces = list(map(as_enclosure, pieces_of(self.tiles[:, column])[0]))
            if not self.objective.watched:
                self.reached.try_edges(column, hull(self.tiles)[column])
                pieces = [x & Enclosure.between(*self.objective.ranges[name]) for x in pieces]
            ends = [self.reached.proved(k, end, self.budget) for end in (0, 1)]
            is_held_back = partial(self._is_held_back, name, auxiliary)
            values = self.reached.values[:, k]
            found[name] = extent_of(pieces, ends, values, self.estimates, is_held_back)
        return found

    def _is_held_back(
        self, name: str, auxiliary: Container[str], end: int, point: Mapping[str, fmpq]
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
