"""Linear programs in floating point. Their answers are guesses, which the callers check."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from surefit.compiled.batch import Array

_PENALTY = 1e4


class Guess(NamedTuple):
    point: Array
    multipliers: Array  # one for each row, none negative
    violation: float


class Program:
    """Rows a·u ≤ b. Each may be broken by a common amount t, at a price, so there is always an
    answer; and where the rows cannot be met, its multipliers are the certificate of that."""

    def __init__(
        self, rows: Sequence[Mapping[int, float]], limits: Sequence[float], columns: int
    ) -> None:
        from scipy.sparse import csc_array

        entries = [(i, j, x) for i, row in enumerate(rows) for j, x in row.items()]
        entries += [(i, columns, -1.0) for i in range(len(rows))]
        i, j, x = np.array(entries).reshape(-1, 3).T
        matrix = csc_array(
            (x, (i.astype(np.int32), j.astype(np.int32))), shape=(len(rows), columns + 1)
        )
        self.matrix = matrix.toarray() if len(rows) * columns < 5000 else matrix
        self.limits = np.array(limits, dtype=float)
        self.bounds = np.tile([-1.0, 1.0], (columns + 1, 1))

    def minimise(self, cost: Mapping[int, float]) -> Guess | None:
        """With no cost, the point that meets the rows with most room."""
        from scipy.optimize import linprog

        costs = np.zeros(len(self.bounds))
        costs[list(cost)] = list(cost.values())
        costs[-1] = _PENALTY if cost else 1
        self.bounds[-1] = 0 if cost else -1, np.inf
        if not (np.isfinite(self.limits).all() and np.isfinite(self.bounds[:-1]).all()):
            return None
        options = {"presolve": False, "time_limit": 1.0}
        answer = linprog(
            costs, self.matrix, self.limits, bounds=self.bounds, method="highs-ds", options=options
        )
        if answer.status != 0:
            return None
        return Guess(answer.x[:-1], np.maximum(-answer.ineqlin.marginals, 0), float(answer.x[-1]))
