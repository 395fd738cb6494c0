"""Points of a study's sublevel set at which quantities are extreme, by Newton's method on the
conditions for that (Venzon and Moolgavkar, 1988). All the ends climb together.

The groups that a quantity does not use are at their best. They are fitted at a few values of θ,
and the Taylor polynomials of their profiles serve between those.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surefit.compiled.loader.kernel import Indices, Matrix, Vector
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.groups.focus import Focus
from surefit.solver.minimise.groups.guesses import models
from surefit.solver.minimise.groups.profiles import Models
from surefit.solver.minimise.groups.study import Study


class Climbers(NamedTuple):
    names: Indices  # places among those of the focus
    signs: Vector  # -1 for a lower end
    points: Matrix  # of each one's program
    sources: Indices  # which of the starts its other groups are fitted from


class _Local(NamedTuple):
    """By climber: the objective's quadratic, the quantity's line, and the other groups' fits."""

    values: Vector
    gradients: Matrix
    curvatures: Any
    heights: Vector
    ascents: Matrix
    anchors: Indices
    others: Models


def climbed(
    study: Study, focus: Focus, climbers: Climbers, starts: Sequence[Any], level: float,
    rise: float, budget: Budget,
) -> Matrix:  # fmt: skip
    """For each climber, a point of all the unknowns, or NaN. `starts` has the groups' points and
    their drifts, by source."""
    count, k = len(climbers.names), study.shared
    programs, margin = focus.programs[climbers.names], tuning.CLIMBING_MARGIN * rise
    limits = focus.study.inner[programs]
    trials = np.clip(climbers.points, limits[..., 0], limits[..., 1])
    kept, overshoots = trials.copy(), np.full(count, np.inf)
    found, records = np.full((count, len(study.objective.names)), np.nan), np.full(count, -np.inf)
    live = np.arange(count)
    for _ in range(tuning.CLIMBING_STEPS):
        now = Climbers._make(x[live] for x in climbers._replace(points=trials))
        at = _local(study, focus, now, starts, budget)
        for c in np.flatnonzero((at.values <= level - margin / 2) & (at.heights > records[live])):
            near, point = slice(at.anchors[c], at.anchors[c] + 1), now.points[c]
            others = models.moved(at.others.points[near], at.others.drifts[near], point[None, :k])
            found[live[c]], records[live[c]] = study.point_of(others[0]), at.heights[c]
            own = focus.study.columns[programs[live[c]]]
            found[live[c], own[own >= 0]] = point[own >= 0]
        over = at.values - level
        is_taken = over < np.maximum(rise, overshoots[live])
        kept[live[is_taken]], overshoots[live[is_taken]] = now.points[is_taken], over[is_taken]
        moved = _stepped(now.points, at, limits[live], level - margin, rise)
        step = moved - now.points
        size = abs(np.einsum("ci,cij,cj->c", step, at.curvatures, step))
        gain = abs((at.ascents * step).sum(axis=1))
        trials[live] = np.where(is_taken[:, None], moved, 0.7 * kept[live] + 0.3 * now.points)
        is_done = (over <= -margin / 2) & (size < margin / 10)
        is_done &= (over > -2 * margin) | (gain <= 1e-9 * abs(at.heights))
        if not len(live := live[~is_done]):
            break
    return found


def _stepped(points: Matrix, at: _Local, limits: Any, level: float, rise: float) -> Matrix:
    """To where the line is highest on the quadratic's sublevel set, or to a limit on the way."""
    lo, hi, each = limits[..., 0], limits[..., 1], range(points.shape[1])
    is_free, curvatures = lo < hi, at.curvatures.copy()
    curvatures[:, each, each] += np.where(is_free, 1e-3 * rise / (hi - lo) ** 2, 0)
    right = np.stack([-at.gradients / 2, at.ascents], axis=2)
    for _ in range(3):
        down, up = models.solved(curvatures, right, is_free)[0].transpose(2, 0, 1)
        room = level - at.values - (at.gradients * down).sum(axis=1) / 2
        length = np.sqrt(np.maximum(room, 0) / (at.ascents * up).sum(axis=1))
        step = np.nan_to_num(down + np.nan_to_num(length, posinf=0)[:, None] * up)
        if not (is_blocked := ((points <= lo) & (step < 0)) | ((points >= hi) & (step > 0))).any():
            break
        is_free &= ~is_blocked
    ends = np.where(step > 0, hi, lo)
    shares = np.where((step != 0) & ~is_blocked, (ends - points) / step, np.inf)
    share = np.minimum(shares.min(axis=1, keepdims=True), 1)
    return np.clip(np.where(shares <= share, ends, points + share * step), lo, hi)


def _local(
    study: Study, focus: Focus, now: Climbers, starts: Sequence[Any], budget: Budget
) -> _Local:
    k, programs = study.shared, focus.programs[now.names]
    most = max(tuning.LEAST_ANCHORS, tuning.CLIMBING_FITS // study.count)
    chosen, nearest = _spread_out(now.points[:, :k], most)
    anchors, sources = now.points[chosen, :k], now.sources[chosen]
    others = models.fitted(
        study, starts[0][sources], starts[1][sources], anchors, tuning.RIVAL_STEPS, budget
    )
    value, slope, curvature = (
        (x.sum(axis=1, keepdims=True) - focus.in_programs(x))[nearest, programs]
        for x in (others.values, others.slopes, others.curvatures)
    )
    offsets = now.points[:, :k] - anchors[nearest]
    bent = (curvature @ offsets[..., None])[..., 0]
    own = focus.study.fit(programs, focus.study.inner[programs], now.points, 0, budget)
    own.gradients[:, :k] += slope + 2 * bent
    own.curvatures[:, :k, :k] += curvature
    values = np.nan_to_num(own.values + value + ((slope + bent) * offsets).sum(axis=1), nan=np.inf)
    heights = np.hstack([own.points, own.watched])[range(len(programs)), focus.sides[now.names]]
    ascents = _ascents(focus, now, heights, budget) * now.signs[:, None]
    return _Local(
        values, own.gradients, own.curvatures, heights * now.signs, ascents, nearest, others
    )


def _ascents(focus: Focus, now: Climbers, heights: Vector, budget: Budget) -> Matrix:
    """The quantities' gradients. Those that are not unknowns have theirs by differences."""
    n, sides, programs = focus.study.width, focus.sides[now.names], focus.programs[now.names]
    if not focus.quantities:
        return np.eye(n)[sides]
    limits = focus.study.inner[programs]
    steps = 1e-7 * abs(now.points) + 1e-13 * np.diff(limits)[..., 0]
    steps = np.where(now.points + steps > limits[..., 1], -steps, steps)
    beside = (now.points[:, None] + steps[..., None] * np.eye(n)).reshape(-1, n)
    there = focus.study.fit(programs.repeat(n), limits.repeat(n, axis=0), beside, 0, budget)
    moved = there.watched[range(len(beside)), sides.repeat(n) - n].reshape(-1, n)
    is_usable = (there.values.reshape(-1, n) < np.inf) & (steps != 0)
    return np.where(is_usable, (moved - heights[:, None]) / steps, 0)


def _spread_out(points: Matrix, most: int) -> tuple[list[int], Indices]:
    """Some of the points, each the furthest from those before it; and the nearest to each."""
    scaled = points / (np.ptp(points, axis=0) + 1e-300)
    chosen = list[int]()
    nearest, distances = np.zeros(len(points), int), np.full(len(points), np.inf)
    while len(chosen) < most and distances.max() > 0:
        chosen.append(int(distances.argmax()))
        new = np.nan_to_num(abs(scaled - scaled[chosen[-1]]).sum(axis=1))
        nearest[new < distances], distances = len(chosen) - 1, np.minimum(distances, new)
    return chosen, nearest
