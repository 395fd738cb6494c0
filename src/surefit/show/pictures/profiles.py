"""Local fits of the deviance, many at once, each with one quantity held near a target."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefit.predict.guesses.deviance import Deviance
from surefit.predict.guesses.floats import Array

_DAMPINGS = np.array([1e-9, 1e-5, 1e-3, 3e-2, 1.0, 100.0])  # all are tried at each step
_MOST_STEPS, _SETTLED = 30, 1e-3


def profiled(deviance: Deviance, which: Array, targets: Array, slack: Array, known: Array) -> Array:
    """For each target, a point of the profile of quantity `which`, within about `slack` of it.

    A minimiser of deviance + ((quantity - target)/slack)² has the least deviance among the
    points with its own value of the quantity. Each fit starts from the first point known; and
    again from the best of all that are known by then, which may be in another valley.
    """
    found = descended(deviance, np.repeat(known[:1], len(targets), axis=0), which, targets, slack)
    for _ in range(2):
        known = np.vstack([known, found])
        values, quantities = deviance.with_quantities(known)
        misses = (quantities[which.astype(int)] - targets[:, None]) / slack[:, None]
        starts = known[np.nan_to_num(values + misses**2, nan=np.inf).argmin(axis=1)]
        found = descended(deviance, starts, which, targets, slack)
    return found


def descended(
    deviance: Deviance, points: Array, which: Array, targets: Array, slack: Array
) -> Array:
    """Levenberg and Marquardt's method. An unknown that presses on its range stays there."""
    points, n, rows = points.copy(), points.shape[1], which.astype(int)

    def penalised(trials: Array, own: Any) -> Array:
        values, quantities = deviance.with_quantities(trials)
        misses = (quantities[rows[own], np.arange(len(own))] - targets[own]) / slack[own]
        return np.nan_to_num(values + misses**2, nan=np.inf, posinf=np.inf)

    moving = np.arange(len(points))
    values = penalised(points, moving)
    for _ in range(_MOST_STEPS):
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
        inverse = np.linalg.pinv(normal + _DAMPINGS[:, None, None] * np.eye(n), hermitian=True)
        steps = (inverse @ (slope * free / sizes)[:, None, :, None])[..., 0] / sizes[:, None]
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
