"""Local fits of the deviance, many at once, each with one quantity held near a target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surefit.predict.guesses.deviance import Deviance
from surefit.predict.guesses.floats import Array

_DAMPINGS = np.array([1e-9, 1e-5, 1e-3, 3e-2, 1.0, 100.0])  # all are tried at each step
_MOST_STEPS, _STEPS_ON_A_RIDGE, _SETTLED = 30, 8, 3e-3


class Leg(NamedTuple):
    """One side of a profile."""

    quantity: int
    targets: Array  # from the estimate outwards
    end: Array | None  # a point at the last of them


def followed(deviance: Deviance, best: Array, legs: Sequence[Leg], known: Array) -> list[Array]:
    """For each leg, a point of the profile near each target.

    A minimiser of deviance + ((quantity - target)/slack)² has the least deviance among the points
    with its own value of the quantity. Each fit starts on the line through the last two, or from a
    `known` point if that is better. The ridge is followed out from the best point and back from the
    proved end, which may lie in another valley, and the lower of the two is kept.
    """
    longest, count = max(len(leg.targets) for leg in legs), len(legs)
    targets = np.array(
        [np.pad(leg.targets, (0, longest - len(leg.targets)), "edge") for leg in legs]
    )
    targets, which = (
        np.vstack([targets, targets[:, ::-1]]),
        np.tile([leg.quantity for leg in legs], 2),
    )
    slack = np.tile([np.ptp(leg.targets) / len(leg.targets) / 12 + 1e-300 for leg in legs], 2)
    slack = np.minimum(
        slack[:, None],
        np.where(targets.min(1) * targets.max(1) > 0, 1, np.inf)[:, None]
        * (abs(targets) / 50 + 1e-300),
    )
    last = np.array([*[best] * count, *(best if leg.end is None else leg.end for leg in legs)])
    before, trail, costs, each = last, [], [], np.arange(2 * count)
    for target, give in zip(targets.T, slack.T, strict=True):
        onwards = np.clip(
            [2 * last - before, last * np.nan_to_num(last / before)], deviance.lo, deviance.hi
        )
        options = np.concatenate([last[None], onwards, known[:, None].repeat(2 * count, axis=1)])
        flat = options.reshape(-1, len(best))
        tried = _penalised(
            deviance, flat, *(np.tile(x, len(options)) for x in (which, target, give))
        )
        start = options[tried.reshape(len(options), -1).argmin(axis=0), each]
        before, last = last, descended(deviance, start, which, target, give, _STEPS_ON_A_RIDGE)
        trail.append(last)
        costs.append(_penalised(deviance, last, which, target, give))
    points, values = np.array(trail), np.array(costs)
    is_back = values[::-1, count:] < values[:, :count]
    return list(
        np.where(is_back[..., None], points[::-1, count:], points[:, :count]).swapaxes(0, 1)
    )


def _penalised(
    deviance: Deviance, points: Array, which: Array, targets: Array, slack: Array
) -> Array:
    values, quantities = deviance.with_quantities(points)
    misses = (quantities[which.astype(int), np.arange(len(points))] - targets) / slack
    return np.nan_to_num(values + misses**2, nan=np.inf, posinf=np.inf)


def descended(
    deviance: Deviance,
    points: Array,
    which: Array,
    targets: Array,
    slack: Array,
    most: int = _MOST_STEPS,
) -> Array:
    """Levenberg and Marquardt's method. An unknown that presses on its range stays there."""
    points, n, rows = points.copy(), points.shape[1], which.astype(int)

    def penalised(trials: Array, own: Any) -> Array:
        return _penalised(deviance, trials, rows[own], targets[own], slack[own])

    moving = np.arange(len(points))
    values = penalised(points, moving)
    for _ in range(most):
        at, each = points[moving], np.arange(len(moving))
        roots, jacobian, quantities, gradients = deviance.linearised(at)
        own = each, rows[moving]
        miss = (quantities[own] - targets[moving]) / slack[moving]
        roots = np.nan_to_num(np.column_stack([roots, miss]))
        full = np.hstack([jacobian, (gradients[own] / slack[moving, None])[:, None]])
        slope = np.einsum("pi,pij->pj", roots, full)
        free = ~(((at <= deviance.lo) & (slope > 0)) | ((at >= deviance.hi) & (slope < 0)))
        sizes = np.linalg.norm(jacobian, axis=1) + 1 / (deviance.hi - deviance.lo)
        full = full * (free / sizes)[:, None]
        normal = (full.transpose(0, 2, 1) @ full)[:, None]
        size = np.trace(normal, axis1=2, axis2=3)[..., None, None]
        damped = np.nan_to_num(normal + (_DAMPINGS[:, None, None] + 1e-14 * size) * np.eye(n))
        pull = np.nan_to_num(slope * free / sizes)[:, None, :, None]
        steps = np.linalg.solve(damped, pull)[..., 0] / sizes[:, None]
        trials = np.clip(at[:, None] - steps, deviance.lo, deviance.hi)
        owners = np.repeat(moving, len(_DAMPINGS))
        tried = penalised(trials.reshape(-1, n), owners).reshape(len(moving), -1)
        best = each, tried.argmin(axis=1)
        gain = values[moving] - tried[best]
        better = gain > 0
        points[moving[better]] = trials[best][better]
        values[moving[better]] = tried[best][better]
        if not len(moving := moving[gain > _SETTLED]):
            break
    return points
