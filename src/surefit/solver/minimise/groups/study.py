"""Groups on the compiled core. A cell is a box of one group's unknowns: the shared ones, then its
own, and then sides of [0, 0] that make all cells equally long."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from flint import arb

from surefit.compiled.kernels.bundle import (
    Bundle,
    CompiledBundle,
    LocalFits,
    PrunedCells,
    UpperBounds,
)
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.expression.graph import Node
from surefit.rewrite.linear import in_logarithms
from surefit.search.budget import Budget, Stopped
from surefit.solver.contraction import mapped
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import NOTHING, Objective
from surefit.solver.minimise.structure import Group
from surefit.solver.workspaces import Workspaces, places

T = TypeVar("T", bound=tuple[Any, ...])
_LEAST = 1e-300  # of an unknown whose logarithm is taken, at a point


class Member(NamedTuple):
    """What one program of a study is made of."""

    group: Group
    watched: Sequence[Node] = ()


class Study:
    """One program for each member, and a last that has no terms. Making one may raise `Stopped`,
    and so may any request: it is then as if nothing had been asked.

    The terms are the objective's regrouped ones, unless they are wanted `as_written`. `with_logs`,
    the side of an own unknown that occurs only as its logarithm is that logarithm, in which the
    terms are often linear. They are undefined where such an unknown is not above 0."""

    def __init__(
        self, objective: Objective, shared: Sequence[str], members: Sequence[Member],
        as_written: bool = False, with_logs: bool = False,
    ) -> None:  # fmt: skip
        self.objective, self.members = objective, members
        self.count, self.shared = len(members), len(shared)
        self.width = n = len(shared) + max(len(member.group.own) for member in members)
        self.watched = max(len(member.watched) for member in members)
        place = {name: j for j, name in enumerate(objective.names)}
        self.columns = np.full((self.count + 1, n), -1)
        """For each side of a member's cells, its place in the objective's names, or -1."""
        self._logged, programs = list[int](), []
        roots = objective.written if as_written else objective.roots
        for g, ((terms, own), watched) in enumerate([*members, Member(Group([], []))]):
            names, nodes = [*shared, *own], [roots[k] for k in terms]
            self.columns[g, : len(names)] = [place[name] for name in names]
            if with_logs:
                positive = {name for name in own if objective.inner[place[name], 1] > _LEAST}
                nodes, logged = in_logarithms(nodes, positive)
                self._logged += sorted(place[name] for name in logged)
            names += [f"[side {j}]" for j in range(len(names), n)]
            last = [*watched, *[NOTHING] * (self.watched - len(watched))]
            programs.append(objective.program_of(terms, names, last, nodes))
        self.bundle = bundle = Bundle(programs)
        self._work = tuning.WORK_OF_A_STEP * np.array([len(p.steps) + 2 * n for p in programs])
        equip = partial(CompiledBundle, bundle.places, self.shared)
        self._own = equip(bundle)
        self._pruners, self._fitters, self._bounders = (
            Workspaces(bundle, equip, self._own) for _ in range(3)
        )
        self._inner = inner = objective.inner.copy()
        ends = np.maximum(inner[self._logged, ::-1], _LEAST)  # swapped, to be rounded inward
        inner[self._logged] = mapped(arb.log, ends)[:, ::-1]
        self.inner = self.gathered(inner)
        """Every point of these cells stands for one within the ranges."""
        self.aim(np.zeros(len(objective.names)))

    @classmethod
    def of(cls, objective: Objective, as_written: bool = False, with_logs: bool = True) -> Study:
        """With the objective's groups for members."""
        assert objective.structure is not None
        shared, groups = objective.structure
        return cls(objective, shared, list(map(Member, groups)), as_written, with_logs)

    @cached_property
    def plain(self) -> Study:
        """For a study `of` an objective: the same, with every side an unknown itself."""
        return Study.of(self.objective, with_logs=False) if self._logged else self

    @cached_property
    def written(self) -> Study:
        """As `plain`, with the terms as they were written."""
        is_same = self.objective.roots == self.objective.written
        return self.plain if is_same else Study.of(self.objective, True, with_logs=False)

    @property
    def work(self) -> float:
        """Of one cell for each member."""
        return float(self._work.sum())

    def gathered(self, whole: Any) -> Any:
        """By member and side, from an array by unknown."""
        return np.concatenate([whole, np.zeros_like(whole[:1])])[self.columns]

    def _joined(self, cells: Any) -> Any:
        whole = np.zeros((len(self.objective.names) + 1, *cells.shape[2:]))
        whole[self.columns[: len(cells)]] = cells
        return whole[:-1]

    def cells_of(self, box: Matrix) -> Boxes:
        """A cell for each member, that covers a box of all the unknowns."""
        box = box.copy()
        box[self._logged] = mapped(arb.log, box[self._logged])
        return np.asarray(self.gathered(box))

    def box_of(self, cells: Boxes) -> Matrix:
        """A box of all the unknowns that covers one cell of each group, within the ranges."""
        box, outer = self._joined(cells), self.objective.outer[self._logged]
        sides = np.maximum(mapped(arb.exp, box[self._logged]), 0)
        box[self._logged] = np.clip(sides, outer[:, :1], outer[:, 1:])
        return np.asarray(box)

    def points_of(self, point: Vector) -> Matrix:
        """As `cells_of`, but roughly."""
        point = point.copy()
        point[self._logged] = np.log(np.maximum(point[self._logged], _LEAST))
        return np.asarray(self.gathered(point))

    def point_of(self, points: Matrix) -> Vector:
        """As `box_of`, but roughly. An end of a side goes to the end of its range."""
        point, k = self._joined(points), self._logged
        (lo, hi), (least, most) = self._inner[k].T, self.objective.inner[k].T
        inside = np.where(point[k] >= hi, most, np.exp(point[k]))
        point[k] = np.where((point[k] <= lo) & (least > 0), least, inside)
        return np.asarray(point)

    def aim(self, finest: Vector) -> None:
        """Set the tables to cut by."""
        objective, k = self.objective, self._logged
        sides = objective.sides(finest, tuning.LINEAR_PRIORITY_IN_CELLS)
        sides[k, 0] /= objective.outer[k, 1]
        sides[k, 2] = np.diff(self._inner[k])[:, 0]
        self.sides = self.gathered(sides)
        self.sides[self.columns < 0] = 0.0, 0.0, 1.0

    def prune(
        self, which: Indices, cells: Boxes, ceilings: Vector, backgrounds: Matrix, budget: Budget,
        goals: Boxes | None = None, sharpen: bool = False,
    ) -> PrunedCells:  # fmt: skip
        goals = np.zeros((len(which), 0, 2)) if goals is None else goals
        arrays = which, cells, ceilings, backgrounds, self.sides[which], goals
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
