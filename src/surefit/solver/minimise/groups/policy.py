"""The policy for the minimisers of a study: it cuts boxes of the shared unknowns, and cells."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget, Stopped
from surefit.search.pools import Pool
from surefit.search.store import Snapshot
from surefit.solver.contraction import halves, hull
from surefit.solver.minimise import tuning
from surefit.solver.minimise.driver import Division
from surefit.solver.minimise.frontier import Batch, Entries
from surefit.solver.minimise.groups.guesses import cuts
from surefit.solver.minimise.groups.guesses.models import modelled
from surefit.solver.minimise.groups.profiles import Profiles, Tile, profiles_of, whole_tile, within
from surefit.solver.minimise.groups.study import Study


class ByGroups:
    """It keeps every global minimiser, and a point as good for each θ under the ceiling."""

    def __init__(self, study: Study) -> None:
        self.study, self._tolerance, self._length = study, 0.0, 1.0

    @property
    def size(self) -> int:
        study = self.study
        return int(study.count * study.width * (2 * self._length + study.shared + 2))

    def aim(self, finest: Vector, tolerance: float) -> None:
        self.study.aim(finest)
        self._tolerance = tolerance

    def appetite(self, pool: Pool) -> int:
        seconds = max(pool.seconds, tuning.BATCH_OF_TILES)
        return max(1, int(pool.hands * seconds / (self.study.work * (1 + self._length))))

    def learn(self, tiles: Sequence[Tile]) -> None:
        """How long the lists are."""
        length = sum(len(tile.cells) for tile in tiles) / (len(tiles) * self.study.count)
        self._length += (length - self._length) / 4

    @np.errstate(all="ignore")
    def divide(self, entries: Entries, floors: Vector, ceiling: float, budget: Budget) -> Division:
        study, tiles = self.study, list(entries)
        try:
            fits = modelled(study, tiles, budget)
            found = profiles_of(study, tiles, floors, fits, ceiling, budget)
            starts = cuts.starts_after(study, found, budget)
        except Stopped:
            return Division([(entries, floors)])
        budget.boxes += len(tiles)
        self.learn(tiles)
        plan = cuts.chosen(study, tiles, found, ceiling)
        is_small = plan.is_small | (found.floors > ceiling * (1 - self._tolerance))
        plan = plan._replace(sides=np.where(is_small, -1, plan.sides))
        parts = divided(study, tiles, found, plan, *starts)
        made, parents = as_entries([tile for _, tile in parts]), [t for t, _ in parts]
        small, lower = is_small[parents], found.floors[parents]
        return Division(
            [(made[~small], lower[~small])],
            [(made[small], lower[small])],
            np.array([study.point_of(points) for points in found.fits.points]),
            found.fits.lowest.sum(axis=1),
        )

    def entries(self, boxes: Boxes, best: Vector) -> Entries:
        return as_entries([whole_tile(self.study, box, best) for box in boxes])

    def boxes(self, entries: Entries, apart: bool = False) -> Boxes:
        """One for each tile. To keep a group's distant cells `apart` takes one for each choice."""
        study, found = self.study, []
        for tile in entries:
            ends = np.full((study.count, study.width, 2), np.inf)
            np.minimum.at(ends, tile.groups, tile.cells * [1, -1])
            ends *= [1, -1]
            ends[:, : study.shared] = tile.box
            for choice in _choices(tile, study.shared) if apart else [{}]:
                for g, cell in choice.items():
                    ends[g, study.shared :] = cell
                found.append(study.box_of(ends))
        return np.array(found).reshape(-1, len(study.objective.names), 2)

    def packed(self, entries: Entries, floors: Vector) -> Snapshot:
        return packed_tiles(self.study, list(entries)) | {"floors": floors}

    def unpacked(self, saved: Snapshot) -> Batch:
        return as_entries(unpacked_tiles(self.study, saved)), saved["floors"]


def divided(
    study: Study, tiles: Sequence[Tile], found: Profiles, plan: cuts.Cuts, starts: Any, drifts: Any
) -> list[tuple[int, Tile]]:
    """Tiles that cover what is left, whatever the plan, each with the place of its parent."""
    count, left = study.count, found.cells
    cut = plan.cells & (left.sides >= 0)
    both = halves(left.boxes[cut], left.sides[cut], left.cuts[cut])
    slots = np.concatenate([found.slots[~cut], found.slots[cut], found.slots[cut]])
    order = np.argsort(slots, kind="stable")
    slots, cells = slots[order], np.concatenate([left.boxes[~cut], *both])[order]
    limits, parts = np.searchsorted(slots, np.arange(len(tiles) + 1) * count), []
    for t in np.flatnonzero(found.floors < np.inf).tolist():
        own, one = slice(limits[t], limits[t + 1]), slice(t, t + 1)
        boxes, stalls = found.boxes[one], tiles[t].stalls + 1
        if plan.sides[t] >= 0:
            boxes, stalls = np.concatenate(halves(boxes, plan.sides[one], plan.places[one])), 0
        for box in boxes:
            meets, inside = within(cells[own], box)
            groups = slots[own][meets] % count
            if np.bincount(groups, minlength=count).all():
                floors = found.own_floors[t].copy()
                tile = Tile(box, groups, inside, starts[t].copy(), drifts[t].copy(), floors, stalls)
                parts.append((t, tile))
    return parts


def as_entries(things: Sequence[object]) -> Entries:
    return np.fromiter(things, dtype=object, count=len(things))


def _choices(tile: Tile, shared: int) -> list[dict[int, Matrix]]:
    """For the groups whose cells lie in several clusters, each choice of one cluster. If there are
    too many, every group is left as the hull of its cells."""
    options, count = dict[int, list[Matrix]](), 1
    for g in np.flatnonzero(np.bincount(tile.groups) > 1).tolist():
        if len(found := _clusters(tile.cells[tile.groups == g, shared:])) > 1:
            options[g], count = found, count * len(found)
        if count > tuning.MOST_TIES:
            return [{}]
    return [dict(zip(options, choice, strict=True)) for choice in product(*options.values())]


def _clusters(cells: Boxes) -> list[Matrix]:
    """Hulls that cover the cells, parted wherever some side has a gap."""
    for lo, hi in cells.transpose(1, 2, 0):
        order: Indices = np.argsort(lo)
        gaps = np.flatnonzero(lo[order][1:] > np.maximum.accumulate(hi[order])[:-1]) + 1
        if len(gaps):
            return [found for part in np.split(cells[order], gaps) for found in _clusters(part)]
    return [hull(cells)]


def packed_tiles(study: Study, tiles: Sequence[Tile]) -> Snapshot:
    k, n, count = study.shared, study.width, study.count
    return {
        "tiles": np.array([tile.box for tile in tiles]).reshape(-1, k, 2),
        "lengths": np.array([len(tile.groups) for tile in tiles]),
        "groups": np.concatenate([np.zeros(0), *(tile.groups for tile in tiles)]),
        "cells": np.concatenate([np.zeros((0, n, 2)), *(tile.cells for tile in tiles)]),
        "starts": np.array([tile.starts for tile in tiles]).reshape(-1, count, n),
    }


def unpacked_tiles(study: Study, saved: Snapshot) -> list[Tile]:
    ends, k = np.cumsum(saved["lengths"].astype(int))[:-1], study.shared
    lists = np.split(saved["groups"].astype(int), ends), np.split(saved["cells"], ends)
    drifts, floors = np.zeros((study.count, study.width - k, k)), np.zeros(study.count)
    parts = zip(saved["tiles"], *lists, saved["starts"], strict=False)
    return [Tile(*fields, drifts, floors) for fields in parts]
