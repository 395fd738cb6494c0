"""The one branch and bound. A policy says what becomes of a batch of boxes, and the driver keeps
what is left of them: so whatever the policy never discards lies in `frontier` or in `small`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from surefit.compiled.loader.kernel import Matrix, Vector
from surefit.search.budget import Budget
from surefit.search.pools import Pool
from surefit.solver.minimise import tuning
from surefit.solver.minimise.frontier import Batch, Entries, Frontier


class Division(NamedTuple):
    open: Sequence[Batch]  # to be looked at again
    small: Sequence[Batch] = ()  # that no cut would improve
    points: Matrix = np.zeros((0, 0))  # that may be worth a local fit
    promises: Vector = np.zeros(0)  # a guess at the objective at each


class Policy(Protocol):
    @property
    def size(self) -> int:
        """About how many numbers an entry holds."""

    def appetite(self, pool: Pool) -> int:
        """How many entries make a batch."""

    def divide(self, entries: Entries, floors: Vector, ceiling: float, budget: Budget) -> Division:
        """Those that there is no time for come back as they are."""


class BranchAndBound:
    """Lowest bound first, in batches that grow from one box."""

    ceiling: float

    def __init__(self, policy: Policy, entries: Entries, budget: Budget) -> None:
        self.policy, self.budget = policy, budget
        self.frontier, self.small = Frontier(entries), Frontier(entries)
        self.frontier.add(entries, np.zeros(len(entries)))
        self._batch, self._count = 1, 0

    def step(self) -> bool:
        held = (len(self.frontier) + len(self.small)) * self.policy.size
        if not len(self.frontier) or held > tuning.MOST_NUMBERS_HELD or self._gives_up():
            return False
        entries, floors = self.frontier.take(self._batch)
        division = self.policy.divide(entries, floors, self.ceiling, self.budget)
        for batch in division.open:
            self.frontier.add(*batch)
        for batch in division.small:
            self.small.add(*batch)
        self._batch = max(1, min(2 * self._batch, self.policy.appetite(self.budget.pool)))
        self._count += len(floors)
        self._follow(division.points[np.argsort(division.promises)], np.sort(division.promises))
        return True

    def figures(self) -> dict[str, float]:
        return {}

    def _gives_up(self) -> bool:
        return False

    def _follow(self, points: Matrix, promises: Vector) -> None:
        """After each batch, with its most promising point first."""
