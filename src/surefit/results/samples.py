"""The numbers behind the pictures: the horizontal axis, and a scatter of feasible points."""

from __future__ import annotations

import math
import random

from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.budget import Budget
from surefit.problem.constraints import Constraints
from surefit.problem.data import Cell, Series
from surefit.problem.problem import Setup
from surefit.problem.timeline import is_date
from surefit.results.types import EncloseResult
from surefit.solver.feasible.region import regions, suited_bits

_POINTS, _SECONDS = 1500, 2.0


def axis(setup: Setup, series: Series) -> tuple[str, list[float]]:
    """The name of the horizontal axis, and each row's place on it."""

    def place(cell: Cell | None) -> float:
        return float(cell.value) if cell else math.nan

    if not setup.model.states and len(setup.inputs) == 1:
        return setup.inputs[0], [place(cell) for cell in series.columns[setup.inputs[0]]]
    time = setup.data.settings.get("time")
    texts = [setup.data.written[time][series.rows[k] or 0] or "" for k in (0, -1)] if time else []
    if not time or series.length < 2 or is_date(texts[0]):
        return f"steps since {texts[0]}" if texts else "step", [
            float(row) for row in range(series.length)
        ]
    first, last = (float(exact.rational(text, time)) for text in texts)
    return time, [
        first + (last - first) * row / (series.length - 1) for row in range(series.length)
    ]


def feasible_points(setup: Setup, result: EncloseResult) -> list[dict[str, fmpq]]:
    """More feasible points, by a random walk among the witnesses. Each is checked."""
    if not result.points:
        return []
    rng, constraints = random.Random(0), Constraints(setup, result.outliers > 0, Budget())
    clouds = []
    with precision(suited_bits(constraints)):
        parts = regions(constraints, constraints.items, result.outliers)
        for region in parts:
            cloud = [
                {name: exact.to_fmpq(p[name]) for name in region.ranges} for p in result.points
            ]
            budget = Budget(_SECONDS / len(parts))
            while len(cloud) < _POINTS and not budget.spent():
                # Steps along the cloud's own chords suit a set of any shape or scale.
                a, b, c = (rng.choice(cloud) for _ in range(3))
                share = arb(rng.uniform(0, 0.8))
                trial = {n: (arb(x) + (b[n] - c[n]) * share).mid().fmpq() for n, x in a.items()}
                inside = all(lo <= trial[name] <= hi for name, (lo, hi) in region.ranges.items())
                if inside and len(region.broken_at(trial)) <= result.outliers:
                    cloud.append(trial)
            rng.shuffle(cloud)
            clouds.append(cloud)
    count = max(map(len, clouds))
    return [
        {n: x for cloud in clouds for n, x in cloud[k % len(cloud)].items()} for k in range(count)
    ]
