"""Groups on the compiled core. A cell is a box of one group's unknowns: the shared ones, then its
own, and then sides of [0, 0] that make all cells equally long."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from surefit.compiled.kernels.bundle import (
    Bundle,
    CompiledBundle,
    LocalFits,
    PrunedCells,
    UpperBounds,
)
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.expression.graph import Node
from surefit.search.budget import Budget, Stopped
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import NOTHING, Objective
from surefit.solver.minimise.structure import Group
from surefit.solver.workspaces import Workspaces, places

T = TypeVar("T", bound=tuple[Any, ...])


class Member(NamedTuple):
    """What one program of a study is made of."""

    group: Group
    watched: Sequence[Node] = ()


class Study:
    """One program for each member, and a last that has no terms. Making one may raise `Stopped`,
    and so may any request: it is then as if nothing had been asked.

    The terms are the objective's regrouped ones, unless they are wanted `as_written`."""

    def __init__(
        self, objective: Objective, shared: Sequence[str], members: Sequence[Member],
        as_written: bool = False,
    ) -> None:  # fmt: skip
        self.objective, self.count, self.shared = objective, len(members), len(shared)
        self.members = members
        self.width = n = len(shared) + max(len(member.group.own) for member in members)
        self.watched = max(len(member.watched) for member in members)
        place = {name: j for j, name in enumerate(objective.names)}
        self.columns = np.full((self.count + 1, n), -1)
        """For each side of a member's cells, its place in the objective's names, or -1."""
        programs = []
        for g, ((terms, own), watched) in enumerate([*members, Member(Group([], []))]):
            names = [*shared, *own]
            self.columns[g, : len(names)] = [place[name] for name in names]
            names += [f"[side {j}]" for j in range(len(names), n)]
            last = [*watched, *[NOTHING] * (self.watched - len(watched))]
            programs.append(objective.program_of(terms, names, last, as_written))
        self.bundle = bundle = Bundle(programs)
        self._work = tuning.WORK_OF_A_STEP * np.array([len(p.steps) + 2 * n for p in programs])
        equip = partial(CompiledBundle, bundle.places, self.shared)
        self._own = equip(bundle)
        self._pruners, self._fitters, self._bounders = (
            Workspaces(bundle, equip, self._own) for _ in range(3)
        )
        self.outer, self.inner = self.cells_of(objective.outer), self.cells_of(objective.inner)
        self.aim(np.zeros(len(objective.names)))

    @classmethod
    def of(cls, objective: Objective, as_written: bool = False) -> Study:
        """With the objective's groups for members."""
        assert objective.structure is not None
        shared, groups = objective.structure
        return cls(objective, shared, list(map(Member, groups)), as_written)

    @cached_property
    def written(self) -> Study:
        """For a study `of` an objective: the same, with the terms as they were written."""
        is_same = self.objective.roots == self.objective.terms.nodes
        return self if is_same else Study.of(self.objective, as_written=True)

    @property
    def work(self) -> float:
        """Of one cell for each member."""
        return float(self._work.sum())

    def cells_of(self, whole: Any) -> Any:
        """By member and side, from an array by unknown."""
        return np.concatenate([whole, np.zeros_like(whole[:1])])[self.columns]

    def joined(self, cells: Any) -> Any:
        """The inverse of `cells_of`, where every unknown is in some member."""
        whole = np.zeros((len(self.objective.names) + 1, *cells.shape[2:]))
        whole[self.columns[: len(cells)]] = cells
        return whole[:-1]

    def aim(self, finest: Vector) -> None:
        """The tables to cut by: for the groups' profiles, and where there are goals."""
        self.sides, self._sides_in_sets = (
            self.cells_of(self.objective.sides(finest, linear))
            for linear in (tuning.LINEAR_PRIORITY_IN_CELLS, tuning.LINEAR_PRIORITY_IN_FOCUS)
        )
        self.sides[self.columns < 0] = self._sides_in_sets[self.columns < 0] = 0.0, 0.0, 1.0

    def prune(
        self, which: Indices, cells: Boxes, ceilings: Vector, backgrounds: Matrix, budget: Budget,
        goals: Boxes | None = None, sharpen: bool = False,
    ) -> PrunedCells:  # fmt: skip
        sides = (self.sides if goals is None else self._sides_in_sets)[which]
        goals = np.zeros((len(which), 0, 2)) if goals is None else goals
        arrays = which, cells, ceilings, backgrounds, sides, goals
        work = partial(CompiledBundle.prune, sharpen=sharpen)
        return self._shared(self._pruners, work, arrays, 1.0, budget)

    def fit(
        self, which: Indices, limits: Boxes, starts: Matrix, steps: int, budget: Budget
    ) -> LocalFits:
        work = partial(CompiledBundle.fit, steps=steps, watched=self.watched)
        return self._shared(self._fitters, work, (which, limits, starts), (1 + steps) / 4, budget)

    def bound_above(
        self, which: Indices, cells: Boxes, budget: Budget, backgrounds: Matrix | None = None
    ) -> UpperBounds:
        arrays = which, cells, *([] if backgrounds is None else [backgrounds])
        return self._shared(self._bounders, CompiledBundle.bound_above, arrays, 1 / 4, budget)

    def _shared(
        self, workspaces: Workspaces[CompiledBundle], work: Callable[..., T],
        arrays: Sequence[Any], effort: float, budget: Budget,
    ) -> T:  # fmt: skip
        count = len(arrays[0])
        if not count:
            return work(self._own, *arrays)
        done = workspaces.share(work, arrays, budget)
        budget.charge(effort * self._work[arrays[0]].sum() + tuning.WORK_OF_A_BATCH)
        if sum(len(piece) for piece, _ in done) < count:
            raise Stopped
        first = done[0][1]
        whole = [np.empty((count, *x.shape[1:]), x.dtype) for x in first]
        for piece, parts in done:
            for array, part in zip(whole, parts, strict=True):
                array[places(piece)] = part
        return type(first)(*whole)
