"""How far the cells of a study's intervals may stick out, and when to seek further points."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from surefit.arithmetic.enclosure import Enclosure
from surefit.compiled.arithmetic.doubles import float_below
from surefit.compiled.kernels.bundle import PrunedCells
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget, Stopped
from surefit.solver.minimise import tuning
from surefit.solver.minimise.extent import allowances
from surefit.solver.minimise.groups.focus import Focus
from surefit.solver.minimise.groups.guesses.climbing import Climbers, climbed
from surefit.solver.minimise.groups.reached import Furthest
from surefit.solver.minimise.groups.study import Study


class Goals:
    """It starts by climbing to every end from the best fits. Making one may raise `Stopped`."""

    def __init__(
        self, study: Study, focus: Focus, reached: Furthest, starts: Matrix, level: Enclosure,
        budget: Budget,
    ) -> None:  # fmt: skip
        self.study, self.focus, self.reached = study, focus, reached
        self._level, count = float_below(level.lo), len(focus.names)
        least = reached.objective_over(np.stack([starts, starts], axis=-1)[:1], budget)[0]
        self.rise = self._level - least if least < self._level else abs(self._level) / 100 + 1e-300
        self._has_modes = np.array(
            [len(own) > 1 and np.ptp(own) > 1e-6 * abs(own[0]) for own in reached.estimates]
        )
        self._rests, self._failures = np.zeros((2, count, 2), int)
        self._table: tuple[Boxes, Boxes, Matrix] | None = None
        names, ends = np.nonzero(np.tile(focus.is_wanted[:, None], 2))
        points = focus.study.points_of(starts[0])[focus.programs[names]]
        drifts = np.zeros((1, study.count, study.width - study.shared, study.shared))
        climbers = Climbers(names, 2.0 * ends - 1, points, np.zeros(len(names), int))
        with suppress(Stopped):
            self._climb(climbers, (study.points_of(starts[0])[None, :-1], drifts), budget)

    def _climb(self, climbers: Climbers, starts: Sequence[Any], budget: Budget) -> None:
        if len(climbers.names):
            study, focus = self.study, self.focus
            points = climbed(study, focus, climbers, starts, self._level, self.rise, budget)
            self.reached.add(climbers.names, points, budget)
            self._table = None

    def _tables(self) -> tuple[Boxes, Boxes, Matrix]:
        """By program and side: the goals, the distances that they are measured by, and the widths
        above which a cell may hide a gap."""
        if self._table is None:
            reached, focus = self.reached.values, self.focus
            distances = np.array([
                allowances(np.append(own, ends), len(own), 1) if len(own) and ends[0] <= ends[1]
                else np.ones(2)
                for own, ends in zip(self.reached.estimates, reached, strict=True)
            ])  # fmt: skip
            goals = reached + tuning.EXTENT_TOLERANCE * distances * [-1, 1]
            # Towards a pole the values grow without end, and no cut would bound them.
            sizes = np.array([1 + abs(own[:1]).sum() for own in self.reached.estimates])
            is_endless = reached * [-1, 1] > tuning.UNBOUNDED * sizes[:, None]
            goals = np.where(is_endless | ~focus.is_wanted[:, None], [-np.inf, np.inf], goals)
            widest = np.diff(reached)[:, 0] * tuning.WIDEST_TILE
            widest = np.where(self._has_modes & focus.is_wanted & (widest > 0), widest, np.inf)
            self._table = (
                focus.spread(goals, np.array([-np.inf, np.inf])),
                focus.spread(distances, np.ones(2)),
                focus.spread(widest, np.inf),
            )
        return self._table

    def table(self) -> Boxes:
        return self._tables()[0]

    def _beyond(self, programs: Indices, cells: Boxes) -> Boxes:
        goals, distances, _ = (x[programs] for x in self._tables())
        return np.nan_to_num((cells - goals) * [-1, 1] / distances, nan=0, posinf=1e300)

    def excess(self, programs: Indices, cells: Boxes) -> Vector:
        """How far each cell sticks out, as a share of an end's distance from its estimate."""
        is_wide = (np.diff(cells)[..., 0] > self._tables()[2][programs]).any(axis=1)
        beyond = self._beyond(programs, cells).max(axis=(1, 2))
        return np.where(is_wide, np.maximum(beyond, tuning.WIDEST_TILE), beyond)

    def follow(
        self, tiles: Indices, programs: Indices, left: PrunedCells, losses: Vector,
        starts: Sequence[Any], budget: Budget,
    ) -> None:  # fmt: skip
        """Climb again for each end at which cells stick out further than their tiles explain,
        unless that has just failed."""
        focus, n = self.focus, self.focus.study.width
        beyond = self._beyond(programs, left.boxes)
        is_out = (beyond > tuning.EXCUSED * losses[tiles, None, None]) & (
            left.floors[:, None, None] < np.inf
        )
        cells, sides, ends = np.nonzero(is_out)
        names = focus.spread(np.arange(len(focus.names)), -1)[programs[cells], sides]
        # By turns the cell that goes furthest, and the smallest, whose bound is the truest.
        widths = np.diff(left.boxes[:, :n]) / np.diff(focus.study.inner[programs])
        sizes = np.nansum(widths[..., 0], axis=1)[cells]
        keys = np.where(self._failures[names, ends] % 2, sizes, -beyond[cells, sides, ends])
        order = np.argsort(keys)
        first = order[np.unique((2 * names + ends)[order], return_index=True)[1]]
        self._rests[names[first], ends[first]] -= 1
        first = first[self._rests[names[first], ends[first]] < -tuning.ROUNDS_BEFORE_A_CLIMB]
        cells, names, ends = cells[first], names[first], ends[first]
        before, spans = self.reached.values[names, ends], np.diff(self.reached.values)[names, 0]
        climbers = Climbers(names, 2.0 * ends - 1, left.points[cells], tiles[cells])
        self._climb(climbers, starts, budget)
        gains = np.nan_to_num(abs(self.reached.values[names, ends] - before) / abs(spans), nan=1)
        self._has_modes[names[gains > tuning.WIDEST_TILE]] = True
        self._failures[names, ends] = np.where(gains > 2e-4, 0, self._failures[names, ends] + 1)
        self._rests[names, ends] = np.minimum(4 ** np.minimum(self._failures[names, ends], 4), 100)
