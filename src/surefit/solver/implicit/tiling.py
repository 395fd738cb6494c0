"""The values that the outputs of a followed solution take on a set.

Tiles cover the set. On each, an output is an affine form of the parameters, and the set bounds its
linear part. A tile on which the solution is not proved has infinite ends, so finite ends say too
that it exists at every point. The work goes to the tiles that stick out of a goal the furthest.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from surefit.numeric.floats import Array, Mask, Places
from surefit.search.budget import Budget
from surefit.solver.contraction import halves, hull
from surefit.solver.implicit.branches import ProvedBranch, Solved, Values, as_boxes
from surefit.solver.implicit.forms import as_lines
from surefit.solver.implicit.sublevel import Left, Sublevel
from surefit.solver.minimise.extent import allowances

_BATCH, _MOST_TILES = 128, 400_000
_FINEST = 1e-7  # of the whole: a tile this narrow is not cut
_OWN_FAULT = 0.3  # of how far it sticks out, that a form's error must be for a cut of its own
_TOLERANCE, _FLAT = 0.004, 1e-6  # of an end's distance from the estimate; and of a constant
_ANYTHING = -np.inf, np.inf


class _Tiles(NamedTuple):
    boxes: Array
    ends: Array  # of each output
    regions: Array  # in which the followed solution is the only one, or NaN
    sides: Places  # to cut, or -1
    cuts: Array
    points: Array  # at which an output may be extreme
    depths: Places
    is_tried: Mask  # by output: only a cut would narrow it

    def some(self, k: Array) -> _Tiles:
        return _Tiles(*(x[k] for x in self))

    def take(self, k: Places, left: Left) -> None:
        self.boxes[k], self.points[k] = left.pruned.boxes, left.pruned.points
        self.sides[k], self.cuts[k] = left.pruned.sides, left.pruned.cuts


class Tiling:
    def __init__(self, within: Sublevel, branch: ProvedBranch, budget: Budget) -> None:
        self.within, self.branch, self.budget = within, branch, budget
        count, n = len(branch.system.names), len(within.names)
        self.points, self.values = np.zeros((0, n)), np.zeros((0, count, 2))
        """Points that are proved to be in the set, and the outputs there; its centre first."""
        self.reach(within.centre[None])
        self._tiles = _Tiles(
            boxes=within.whole[None], ends=np.tile(_ANYTHING, (1, count, 1)),
            regions=np.full((1, branch.n, 2), np.nan), sides=np.zeros(1, dtype=int),
            cuts=within.whole[:1].mean(axis=1), points=within.centre[None],
            depths=np.zeros(1, dtype=int), is_tried=np.ones((1, count), dtype=bool),
        )  # fmt: skip
        if branch.system.polynomial is not None:
            self._tiles.ends[:, -1, 0] = 0
        self._rounds, self._is_stuck = 0, False

    def reach(self, points: Array) -> None:
        points = self.within.pulled_in(points)
        at = points[:, self.within.columns]
        values = self.branch.enclosed(as_boxes(at))
        is_proved = np.isfinite(values).all(axis=(1, 2))
        self.points = np.vstack([self.points, points[is_proved]])
        self.values = np.vstack([self.values, values[is_proved]])

    @property
    def outer(self) -> Array:
        """By output."""
        ends = self._tiles.ends
        return hull(ends) if len(ends) else np.tile(_ANYTHING, (ends.shape[1], 1))

    @property
    def inner(self) -> Array:
        """Both are reached or passed."""
        return np.column_stack([self.values[..., 1].min(axis=0), self.values[..., 0].max(axis=0)])

    def tight(self) -> Array:
        """The goals within which each output is settled."""
        middles = self.values.mean(axis=2).T
        margins = np.array([allowances(x, 1, _TOLERANCE) for x in middles])
        is_flat = np.ptp(middles, axis=1) <= 1e-3 * _FLAT * abs(middles[:, 0])
        margins[is_flat] = _FLAT * abs(middles[is_flat, :1]) + 1e-100
        return self.inner + margins * [-1, 1]

    def refine(self, goals_now: Callable[[], Array]) -> None:
        """Until every tile is within the goals, or a point of the set is not."""
        while not (self._is_stuck or self.budget.spent()) and len(self._tiles.boxes) < _MOST_TILES:
            goals, tiles = goals_now(), self._tiles
            beyond = self._beyond(tiles.ends, goals).max(axis=2)
            excess = beyond.max(axis=1)
            waiting = np.flatnonzero(excess > 0)
            if not len(waiting) or (self._beyond(self.inner, goals) > 0).any():
                return
            count = max(_BATCH, min(len(waiting) // 4, 8 * _BATCH))
            chosen = waiting[np.lexsort([-tiles.depths[waiting], -excess[waiting]])[:count]]
            is_cut = tiles.is_tried[chosen, beyond[chosen].argmax(axis=1)]
            self._is_stuck = bool((tiles.sides[chosen[is_cut]] < 0).any())
            if not self._is_stuck:
                self._cut(chosen[is_cut], chosen[~is_cut], goals, excess[chosen].min())

    def _beyond(self, ends: Array, goals: Array) -> Array:
        """How far each end sticks out, as a share of the values that are reached."""
        sizes = np.ptp(self.inner, axis=1) + _FLAT * abs(self.inner).max(axis=1) + 1e-100
        beyond = np.where(ends == goals, 0, (ends - goals) * [-1, 1])
        return beyond / sizes[:, None]

    def _cut(self, chosen: Places, whole: Places, goals: Array, least: float) -> None:
        """Some are looked at again `whole`. The set bounds only what sticks out by the `least`."""
        old, count = self._tiles.some(chosen), 2 * len(chosen)
        new = self._tiles.some(np.concatenate([chosen, chosen, whole]))
        new.boxes[:count] = np.concatenate(halves(old.boxes, old.sides, old.cuts))
        new.depths[:count], new.is_tried[:count] = new.depths[:count] + 1, False
        new = self._examined(new, goals, least)
        rest = self._tiles.some(np.delete(np.arange(len(self._tiles.boxes)), [*chosen, *whole]))
        self._tiles = _Tiles(*map(np.concatenate, zip(rest, new, strict=True)))
        self._rounds += 1
        if len(new.boxes) and not self._rounds % 4:
            beyond = np.nan_to_num(self._beyond(new.ends, goals), posinf=0).reshape(
                len(new.ends), -1
            )
            self.reach(new.points[np.unique(beyond.argmax(axis=0)[beyond.max(axis=0) > 0])])

    def _narrowed(self, tiles: _Tiles) -> _Tiles:
        """Those with no proof yet. The others are narrowed as their outputs are bounded."""
        is_left = np.asarray(np.isfinite(tiles.ends).all(axis=(1, 2)))
        k, tiles.sides[:] = np.flatnonzero(~is_left), -1
        slopes, goals = np.zeros((len(k), self.branch.p)), np.tile(_ANYTHING, (len(k), 1))
        left = self.within.left(tiles.boxes[k], slopes, goals)
        tiles.take(k := k[left.places], left)
        is_left[k] = True
        return tiles.some(is_left)

    def _examined(self, tiles: _Tiles, goals: Array, least: float) -> _Tiles:
        within, branch = self.within, self.branch
        if not len((tiles := self._narrowed(tiles)).boxes):
            return tiles
        found, is_same = branch.on(tiles.boxes[:, within.columns], tiles.regions)
        is_new = is_same & np.isnan(tiles.regions).any(axis=(1, 2))
        tiles.regions[is_new] = found.region[is_new]
        is_proved = is_same & branch.is_allowed(tiles.boxes[:, within.columns], found)
        values = branch.values(found)
        _narrow(tiles.ends, np.where(is_proved[:, None, None], values.ends, _ANYTHING))
        is_proved &= np.isfinite(values.ends).all(axis=(1, 2))
        is_left, beyond = (
            np.ones(len(is_proved), dtype=bool),
            self._beyond(tiles.ends, goals).max(2),
        )
        each, worst = np.arange(len(beyond)), beyond.argmax(axis=1)
        is_due = is_proved & (beyond[each, worst] >= least)
        for j in np.unique(worst[is_due]).tolist():
            is_left[k := np.flatnonzero(is_due & (worst == j))] = False
            is_left[self._bound(tiles, k, j, found, values, goals[j])] = True
        tiles.is_tried[each[is_due], worst[is_due]] = tiles.is_tried[~is_proved] = True
        out = np.nan_to_num((tiles.ends - goals) * [-1, 1], nan=0).max(axis=2)
        loss = values.forms.error + np.maximum(values.rest - values.forms.ends[..., 1], 0)
        is_ours = ((loss > _OWN_FAULT * out) | (values.rest > goals[:, 1]))[each, worst]
        is_ours = np.where(is_proved, is_ours, tiles.depths % 3 > 0) | (tiles.sides < 0)
        self._choose_cuts(tiles, np.flatnonzero(is_ours), found)
        return tiles.some(is_left)

    def _bound(
        self, tiles: _Tiles, k: Places, j: int, found: Solved, values: Values, goal: Array
    ) -> Places:
        """Narrow output j on these tiles by the set. Returns those that may still meet it."""
        variables = found.forms.boxes(k).rows(slice(self.branch.p))
        slopes, rest = (x[:, 0] for x in as_lines(values.forms.boxes(k).rows([j]), variables))
        left = self.within.left(tiles.boxes[k], slopes, goal - rest)
        ends, k = left.ends + rest[left.places], k[left.places]
        ends[:, 1] = np.maximum(ends[:, 1], values.rest[k, j])
        tiles.ends[k, j] = _narrow(tiles.ends[k, j], ends)
        tiles.take(k, left)
        return k

    def _choose_cuts(self, tiles: _Tiles, k: Places, found: Solved) -> None:
        """The parameter that moves the solution and its outputs most, or else the widest."""
        columns = np.array(self.within.columns, dtype=int)
        if not len(columns):
            tiles.sides[k] = -1
            return
        boxes, whole = tiles.boxes[k][:, columns], np.diff(self.within.whole[columns])[:, 0]
        widths = np.diff(boxes)[..., 0] / np.minimum(whole, abs(boxes).max(axis=2) + whole / 100)
        forms = found.forms.boxes(k).rows(slice(self.branch.p, None))
        moves = np.nan_to_num(abs(forms.slopes) / forms.size[..., None]).sum(axis=1)
        scores = np.nan_to_num(moves / moves.max(axis=1, keepdims=True))
        best = (scores + 0.2 * np.nan_to_num(widths / widths.max(axis=1, keepdims=True))).argmax(1)
        each = np.arange(len(k))
        tiles.sides[k] = np.where(widths[each, best] > _FINEST, columns[best], -1)
        tiles.cuts[k] = boxes[each, best].mean(axis=1)


def _narrow(ends: Array, others: Array) -> Array:
    ends[..., 0] = np.fmax(ends[..., 0], others[..., 0])
    ends[..., 1] = np.fmin(ends[..., 1], others[..., 1])
    return ends
