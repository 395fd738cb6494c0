"""The values that a study's unknowns, or quantities of a few groups, take where F ≤ ℓ.

Over a tile of θ, `profiles` gives each group a minorant. For a quantity of the groups S, the
minorants of all the others add up to a quadratic R(θ), and every point of the set has

    Σ F_g(θ, φ_g) + R(θ) ≤ ℓ,      summed over S.

So a second list of cells, of θ and the own unknowns of S, is pruned with R for its background. No
witness removes any of these: they cover the set. A cell is settled once it lies within the values
that are reached, and the outer interval is the hull of the cells, settled or not.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from surefit.arithmetic.enclosure import Enclosure
from surefit.compiled.arithmetic.doubles import as_enclosure, float_above
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget, Stopped
from surefit.search.pools import Pool
from surefit.search.store import Snapshot
from surefit.solver import resumption
from surefit.solver.contraction import covering, halves
from surefit.solver.minimise import tuning
from surefit.solver.minimise.driver import BranchAndBound, Division
from surefit.solver.minimise.extent import Extent, extent_of, pieces_of
from surefit.solver.minimise.frontier import Entries
from surefit.solver.minimise.groups import policy
from surefit.solver.minimise.groups.focus import Focus
from surefit.solver.minimise.groups.guesses import cuts
from surefit.solver.minimise.groups.guesses.goals import Goals
from surefit.solver.minimise.groups.guesses.models import modelled
from surefit.solver.minimise.groups.profiles import (
    Profiles,
    Quadratics,
    Tile,
    above_floors,
    below,
    profiles_of,
    total,
    whole_tile,
    within,
)
from surefit.solver.minimise.groups.reached import Furthest
from surefit.solver.minimise.groups.study import Study


class _Entry(NamedTuple):
    tile: Tile
    programs: Indices  # of the focus, for each cell of the second list
    cells: Boxes


class _List(NamedTuple):
    """The second lists of a batch."""

    tiles: Indices
    programs: Indices
    cells: Boxes

    def where(self, chosen: Any) -> _List:
        return _List(*(x[chosen] for x in self))


def _joined(*lists: _List) -> _List:
    return _List(*map(np.concatenate, zip(*lists, strict=True)))


class StudyTiling(BranchAndBound):
    """`box` holds the set, and `starts` are best fits. Making one may raise `Stopped`."""

    policy: _InFocus

    def __init__(
        self, study: Study, focus: Focus, box: Matrix, starts: Matrix, level: Enclosure,
        budget: Budget,
    ) -> None:  # fmt: skip
        self.study, self.focus = study, focus
        self.ceiling = float(np.nextafter(float_above(level.hi), np.inf))
        with budget.all_or_nothing(), np.errstate(all="ignore"):
            self.reached = Furthest(study, focus, starts, level, budget)
            self.goals = Goals(study, focus, self.reached, starts, level, budget)
        programs = np.unique(focus.programs)
        watched = np.tile([-np.inf, np.inf], (len(programs), focus.study.watched, 1))
        cells = np.hstack([focus.study.cells_of(box)[programs], watched])
        entries, own = [_Entry(whole_tile(study, box, starts[0]), programs, cells)], _InFocus(self)
        saved = budget.store.recall(self.key)
        if saved and saved["ceiling"] >= self.ceiling:  # or else its set may be smaller than this
            ends = np.cumsum(saved["counts"].astype(int))[:-1]
            lists = np.split(saved["programs"].astype(int), ends), np.split(saved["focus"], ends)
            entries = list(map(_Entry, policy.unpacked_tiles(study, saved), *lists))
            own.settled.append((saved["settled programs"].astype(int), saved["settled"]))
            with np.errstate(all="ignore"):
                self.reached.add(np.arange(len(focus.names)).repeat(2), saved["points"], budget)
        super().__init__(own, policy.as_entries(entries), budget)
        budget.store.searches.append(self)

    @cached_property
    def key(self) -> str:
        objective, focus = self.study.objective, self.focus
        programs = map(resumption.of_program, (objective.program, focus.study.bundle))
        ranges = sorted(objective.ranges.items())
        return resumption.key_of("extents", *programs, ranges, objective.structure, focus.names)

    def snapshot(self) -> Snapshot:
        entries, (programs, settled) = list(self.frontier.contents()[0]), self.policy.all_settled()
        return policy.packed_tiles(self.study, [entry.tile for entry in entries]) | {
            "counts": np.array([len(entry.programs) for entry in entries]),
            "programs": np.concatenate([programs[:0], *(entry.programs for entry in entries)]),
            "focus": np.concatenate([settled[:0], *(entry.cells for entry in entries)]),
            "settled programs": programs,
            "settled": settled,
            "ceiling": self.ceiling,
            "points": self.reached.points.reshape(2 * len(self.focus.names), -1),
        }

    def remainder(self) -> None:
        return None

    def _sides(self) -> list[Matrix]:
        """By name: its sides of all the cells."""
        lists = [self.policy.all_settled(), *(entry[1:] for entry in self.frontier.contents()[0])]
        programs, cells = map(np.concatenate, zip(*lists, strict=True))
        order = np.argsort(programs, kind="stable")
        first, last = (np.searchsorted(programs[order], self.focus.programs + k) for k in (0, 1))
        places = zip(first, last, self.focus.sides, strict=True)
        return [cells[order[a:b], side] for a, b, side in places]

    def figures(self) -> dict[str, float]:
        outer = np.array([np.ptp(sides) if len(sides) else 0 for sides in self._sides()])
        shares = np.diff(self.reached.values)[outer > 0, 0] / outer[outer > 0]
        return {"excess": float(1 - np.clip(np.nan_to_num(shares), 0, 1).min(initial=1))}

    def extents(self, auxiliary: Container[str]) -> dict[str, Extent]:
        objective, found, proved = self.study.objective, {}, {}
        is_quick = self.reached.points.size * self.study.work < tuning.POINTS_AFTER_A_STOP
        with suppress(Stopped), np.errstate(all="ignore"):
            proved = self.reached.proved(Budget() if is_quick else self.budget)
        ranges = {name: ends for name, ends in objective.ranges.items() if name not in auxiliary}
        for k, (name, sides) in enumerate(zip(self.focus.names, self._sides(), strict=True)):
            if len(sides):
                pieces = list(map(as_enclosure, pieces_of(sides)[0]))
                if name not in self.focus.quantities:
                    pieces = [x & objective.whole[name] for x in pieces]
                ends, estimates = [proved.get((k, j)) for j in (0, 1)], self.reached.estimates[k]
                values = np.append(estimates, self.reached.values[k])
                is_held_back = partial(_is_held_back, name, ranges)
                found[name] = extent_of(pieces, ends, values, max(1, len(estimates)), is_held_back)
        return found


def _is_held_back(
    name: str, ranges: Mapping[str, tuple[fmpq, fmpq]], end: int, point: Mapping[str, fmpq]
) -> bool:
    """Whether the point behind an end is on an edge, other than the name's own far one."""
    return any(point[n] == x[end] if n == name else point[n] in x for n, x in ranges.items())


class _InFocus:
    """The policy. An entry's place in the queue is by how far its cells stick out."""

    def __init__(self, tiling: StudyTiling) -> None:
        self.study, self.focus, self.goals = tiling.study, tiling.focus, tiling.goals
        self._profiles, self._numbers = policy.ByGroups(self.study), 0
        sides = self.focus.study.width + self.focus.study.watched
        self.settled: list[tuple[Indices, Boxes]] = [(np.zeros(0, int), np.zeros((0, sides, 2)))]

    @property
    def size(self) -> int:
        return self._profiles.size + self._numbers

    def appetite(self, pool: Pool) -> int:
        return self._profiles.appetite(pool)

    def all_settled(self) -> tuple[Indices, Boxes]:
        """Where they are many, a few boxes that cover them stand in for each program's."""
        programs, cells = map(np.concatenate, zip(*self.settled, strict=True))
        if len(cells) > tuning.MOST_SETTLED:
            each = np.unique(programs)
            most = tuning.MOST_SETTLED // (4 * len(each))
            covers = [covering(cells[programs == program], most) for program in each]
            programs, cells = each.repeat(list(map(len, covers))), np.concatenate(covers)
        self.settled = [(programs, cells)]
        return programs, cells

    @np.errstate(all="ignore")
    def divide(self, entries: Entries, floors: Vector, ceiling: float, budget: Budget) -> Division:
        study, goals, tiles = self.study, self.goals, [entry.tile for entry in entries]
        waiting = _joined(
            *(_List(np.full(len(e.programs), t), *e[1:]) for t, e in enumerate(entries))
        )
        settled = list[_List]()
        try:
            fits = modelled(study, tiles, budget)
            found = profiles_of(study, tiles, np.zeros(len(tiles)), fits, ceiling, budget)
            starts = cuts.starts_after(study, found, budget)
            # Cells that multiply show that their tile loses more than it seems to.
            crowds = np.array([np.bincount(entry.programs).max() for entry in entries])
            enough = tuning.FINE_LOSS * goals.rise * np.minimum(1, tuning.CROWD / crowds)
            plan = cuts.chosen(study, tiles, found, ceiling, enough)
            losses = np.where(plan.is_small, 0, cuts.worst_losses(found) / goals.rise)
            waiting = waiting.where(found.floors[waiting.tiles] < np.inf)
            waiting = self._refined(waiting, found, losses, starts, ceiling, settled, budget)
        except Stopped:
            return Division([(entries, floors)])
        budget.boxes += len(tiles)
        self._profiles.learn(tiles)
        self.settled += [(part.programs, part.cells) for part in settled]
        self.all_settled()
        self._numbers = waiting.cells.size // len(tiles)
        made, excess = [], []
        for t, tile in policy.divided(study, tiles, found, plan, *starts):
            own = waiting.where(waiting.tiles == t)
            meets, cells = within(own.cells, tile.box)
            if len(cells):
                made.append(_Entry(tile, own.programs[meets], cells))
                excess.append(goals.excess(own.programs[meets], cells).max())
        return Division([(policy.as_entries(made), -np.nan_to_num(np.array(excess)))])

    def _refined(
        self, waiting: _List, found: Profiles, losses: Vector, starts: Sequence[Any],
        ceiling: float, settled: list[_List], budget: Budget,
    ) -> _List:  # fmt: skip
        """A few rounds on the second lists. Each cell is pruned, cut, settled or returned."""
        focus, goals = self.focus, self.goals
        backgrounds, ceilings = _backgrounds(focus, found, ceiling)
        is_ripe = losses[waiting.tiles] <= tuning.RIPE_LOSS
        now, later = waiting.where(is_ripe), [waiting.where(~is_ripe)]
        for _ in range(tuning.ROUNDS_IN_FOCUS):
            is_within = goals.excess(now.programs, now.cells) <= 0
            settled.append(now.where(is_within))
            now = now.where(~is_within)
            later.append(now.where(slice(tuning.MOST_IN_FOCUS, None)))
            if not len((now := now.where(slice(tuning.MOST_IN_FOCUS))).tiles):
                break
            at = now.tiles, now.programs
            left = focus.study.prune(
                now.programs, now.cells, ceilings[at], backgrounds[at], budget,
                goals.table()[now.programs],
            )  # fmt: skip
            is_left = left.floors < np.inf
            goals.follow(now.tiles, now.programs, left, losses, starts, budget)
            now, excess = now._replace(cells=left.boxes), goals.excess(now.programs, left.boxes)
            is_excused = (excess > 0) & (excess <= tuning.EXCUSED * losses[now.tiles])
            is_cut = (excess > 0) & ~is_excused & (left.sides >= 0)
            later.append(now.where(is_left & is_excused))
            settled.append(now.where(is_left & ~is_excused & ~is_cut))
            cut = is_left & is_cut
            both = halves(left.boxes[cut], left.sides[cut], left.cuts[cut])
            now = _joined(*(now.where(cut)._replace(cells=half) for half in both))
        return _joined(now, *later)


def _backgrounds(focus: Focus, found: Profiles, ceiling: float) -> tuple[Any, Any]:
    """By tile and program: R, above the other groups' floors, and the ceiling less those."""
    (whole, size), terms = total(found.minorants, found.radii), 2 * focus.groups.shape[1]
    pairs = zip(whole, found.minorants, strict=True)
    rest = Quadratics(*(every[:, None] - focus.in_programs(own) for every, own in pairs))
    rest = rest._replace(constant=below(rest.constant, 2 * size[:, None], terms))
    sums, count = found.own_floors.sum(axis=1, keepdims=True), found.own_floors.shape[1]
    floors = np.maximum(below(sums - focus.in_programs(found.own_floors), sums, count + terms), 0)
    return above_floors(rest, found.anchors[:, None], floors, ceiling)
