"""Interval derivatives of an objective over a box, as sums over its groups.

A direction that moves none of a group's unknowns leaves that group's terms as they are. So the
Hessian of a study, in a basis that keeps its shape of an arrow, takes time linear in the groups.
A sum of n numbers errs by at most γ(n) times the sum of their sizes (Higham, §3.1).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import ULP
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.compiled.loader.kernel import Indices, Matrix, Vector
from surefit.search.budget import checkpoint


class Summand(NamedTuple):
    columns: Indices  # the places of its unknowns among the objective's
    compiled: CompiledObjective


class Derivatives:
    def __init__(self, summands: Sequence[Summand], unknowns: int) -> None:
        self._summands, self._unknowns = summands, unknowns
        self._users: list[list[tuple[Summand, int]]] = [[] for _ in range(unknowns)]
        for summand in summands:
            for place, j in enumerate(summand.columns.tolist()):
                self._users[j].append((summand, place))

    def prepare(self, box: Matrix, core: Matrix) -> bool:
        """As `CompiledObjective.prepare`."""
        return all(compiled.prepare(box[own], core[own]) for own, compiled in self._summands)

    def slope(self, j: int) -> Vector:
        """The ends of the derivative by one unknown."""
        checkpoint()
        ends = np.array(
            [compiled.slope(np.eye(1, len(own), k)[0]) for (own, compiled), k in self._users[j]]
        )
        error = (len(ends) - 1) * 2 * ULP * abs(ends).sum(axis=0) if len(ends) > 1 else 0
        return np.asarray(ends.sum(axis=0) + error * np.array([-1, 1]))

    def second_slopes(self, free: Sequence[int], basis: Matrix) -> tuple[Matrix, Matrix]:
        """The ends of WᵀMW, where W is the basis in the free unknowns: see `second_slopes` of
        `CompiledObjective`."""
        directions = np.zeros((self._unknowns, len(free)))
        directions[list(free)] = basis
        ends, sizes = np.zeros((2, 2, len(free), len(free)))
        for own, compiled in self._summands:
            moving = np.flatnonzero(directions[own].any(axis=0))
            found = _second_slopes(compiled, directions[own][:, moving].T)
            ends[:, moving[:, None], moving] += found
            sizes[:, moving[:, None], moving] += abs(found)
        if len(self._summands) == 1:
            return ends[0], ends[1]
        error = len(self._summands) * 2 * ULP * sizes
        return ends[0] - error[0], ends[1] + error[1]


def _second_slopes(compiled: CompiledObjective, directions: Matrix) -> Matrix:
    """Entries that the graph makes 0 are not computed."""
    (count, n), first = directions.shape, compiled.coupling
    lower = (np.arange(n) >= first[:, None]) & (np.arange(n) <= np.arange(n)[:, None])
    used = (directions != 0).astype(np.float32)
    coupled = used @ (lower | lower.T).astype(np.float32) @ used.T > 0
    ends = np.zeros((2, count, count))
    for i, direction in enumerate(directions):
        others = np.flatnonzero(coupled[i, i:]) + i
        checkpoint()
        found = compiled.second_slopes(direction, directions[others]).T
        ends[:, i, others] = ends[:, others, i] = found
    return ends
