"""The best point: local fits from many starts, on linear and on log scales."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Ranges
from surefit.compiled.loader.kernel import Matrix, Vector
from surefit.expression.graph import Node
from surefit.search.budget import Budget, Stopped
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective, Terms

_BESIDE_ZERO = 1e-60


class Incumbent:
    """The best point so far, and a proved upper bound on the objective there."""

    def __init__(self, objective: Objective, budget: Budget) -> None:
        self.objective, self.budget = objective, budget
        self.value, self.point = np.inf, objective.outer.mean(axis=1)
        self._rng = np.random.default_rng(0)

    def explore(self, most: int = 0) -> None:
        """So many local fits, from random points."""
        size = len(self.objective.program.steps)
        most = most or int(np.clip(tuning.STARTING_WORK // size, 1, tuning.MOST_STARTS))
        count = tuning.SCREENED * most
        points = scattered(self.objective.inner, count, self._rng)
        if self.value < np.inf:  # often a few of the best point's coordinates are all that is wrong
            kept = self._rng.random(points.shape) < self._rng.uniform(-0.3, 0.9, (count, 1))
            names, linear = self.objective.names, self.objective.linear
            if bent := [j for j, name in enumerate(names) if name not in linear]:
                # Or just one is, such as a period, and the linear ones follow it.
                kept[::2] = np.arange(len(names)) != self._rng.choice(bent, (len(kept[::2]), 1))
            points = np.where(kept & ~kept.all(axis=1, keepdims=True), self.point, points)
        values, points = self._descend(points, 0)
        # The best points tend to share one plateau, so half of the starts are not chosen.
        order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
        others = self._rng.permutation(order[most - most // 2 :])
        self.improve(points[[*order[: most - most // 2], *others[: most // 2]]])

    def consider(self, point: Vector) -> None:
        """Take this point if it is better, even when the budget is spent."""
        inner = self.objective.inner
        if (inner[:, 0] <= inner[:, 1]).all():
            (value,), (point,) = self._fitted(np.clip(point, *inner.T)[None], 0)
            if value < self.value:
                self.value, self.point = float(value), point

    def improve(self, starts: Matrix) -> bool:
        """Whether a local fit from one of these points is better."""
        values, points = self._descend(starts, tuning.ROUGH_STEPS)
        if not len(values) or not values.min() < self.value:
            return False
        self.value, self.point = float(values.min()), points[values.argmin()]
        for _ in range(tuning.POLISHING_STEPS // tuning.ROUGH_STEPS):
            values, points = self._descend(self.point[None], tuning.ROUGH_STEPS)
            if not values[0] < self.value:
                break
            self.value, self.point = float(values[0]), points[0]
        return True

    def _descend(self, starts: Matrix, steps: int) -> tuple[Matrix, Matrix]:
        """In pieces, so that the budget is polled however long the program is."""
        compiled, inner = self.objective.compiled, self.objective.inner
        values, points = np.full(len(starts), np.inf), np.array(starts)
        # A range too narrow to hold a double has no point that the doubles could vouch for.
        if (inner[:, 0] <= inner[:, 1]).all():
            share = max(1, tuning.WORK_BETWEEN_POLLS // len(compiled.program.steps))
            stride, run = max(1, share // (steps + 1)), min(steps, max(2, share))
            for k in range(0, len(starts), stride):
                for _ in range(-(-steps // run) if steps else 1):
                    if self.budget.spent():
                        return values, points
                    part = slice(k, k + stride)
                    before = values[part].copy()
                    values[part], points[part] = self._fitted(points[part], run)
                    if not (values[part] < before * (1 - 1e-12)).any():
                        break
        return values, points

    def _fitted(self, starts: Matrix, steps: int) -> tuple[Vector, Matrix]:
        """Every ceiling comes from here. Where an unknown is 0, only the regrouped objective may be
        defined, and its value there need not even be a limit of the true one's. So the bound is
        that of a point just beside."""
        compiled, inner = self.objective.compiled, self.objective.inner
        values, points = compiled.descend(starts, inner, steps)
        size = len(starts) * len(compiled.program.steps) * (1 + steps / 2)
        self.budget.charge(size * tuning.WORK_OF_A_STEP / 2 + tuning.WORK_OF_A_BATCH / 5)
        if self.objective.extended and not points.all():
            beside = beside_zero(inner)
            values = compiled.descend(np.where(points == 0, beside, points), inner, 0)[0]
            if ((beside == 0) & self.objective.outer.any(axis=1)).any():  # no double is beside
                values[:] = np.inf
        return values, points


def beside_zero(ranges: Matrix) -> Vector:
    """For each range that holds 0, a double in it that is just beside 0, if there is one."""
    lo, hi = ranges[..., 0], ranges[..., 1]
    return np.clip(np.where(hi > 0, _BESIDE_ZERO, -_BESIDE_ZERO), lo, hi)


def scattered(ranges: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    """Each coordinate is uniform in its range, or in the logarithm of its size: a rate is often
    tiny beside its range. The share of each differs from point to point."""
    lo, hi = ranges.T
    shape = count, len(ranges)
    far = np.maximum(np.maximum(-lo, hi), 1e-280)
    least = np.minimum(far, 1) * 10.0 ** -(tuning.DECADES * rng.random((count, 1)))
    near = np.where((lo > 0) | (hi < 0), np.minimum(abs(lo), abs(hi)), least)
    size = np.exp(rng.uniform(0, 1, shape) * (np.log(far) - np.log(near)) + np.log(near))
    sign = np.where((hi <= 0) | ((lo < 0) & (rng.random(shape) < 0.35)), -1, 1)
    uniform = lo + (hi - lo) * rng.random(shape)
    points = np.where(rng.random(shape) < rng.uniform(0, 1.5, (count, 1)), sign * size, uniform)
    return np.where((lo <= points) & (points <= hi), points, uniform)


def best_point(
    residuals: Sequence[Node], ranges: Ranges, budget: Budget
) -> dict[str, float] | None:
    """A guess at the least-squares fit, in ranges however wide. None if no point is defined."""
    try:
        with precision():
            incumbent = Incumbent(Objective(Terms(residuals), ranges, budget), budget)
    except Stopped:
        return None
    for _ in range(tuning.ROUNDS_WITHOUT_BOUNDS):
        incumbent.explore()
    names = incumbent.objective.names
    return (
        dict(zip(names, incumbent.point.tolist(), strict=True))
        if incumbent.value < np.inf
        else None
    )
