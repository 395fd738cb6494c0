"""Local fits of the deviance, many at once, each with one quantity held near a target."""

from __future__ import annotations

from typing import Any

import numpy as np

from surefit.numeric.deviance import Deviance, deviance_of
from surefit.numeric.floats import Array
from surefit.problem.setup import Setup
from surefit.results.fit import FitResult
from surefit.solver.minimise.descent import scattered

_DAMPINGS = np.array([1e-9, 1e-5, 1e-3, 3e-2, 1.0, 100.0])  # all are tried at each step
_MOST_STEPS, _SETTLED = 30, 3e-3


MOST_UNKNOWNS, MOST_RECORDS = 40, 5000
_NEAR = 0.02  # of the largest residual: too little to see
_STARTS = 40  # of local fits for undetermined unknowns


def penalised_values(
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
        return penalised_values(deviance, trials, rows[own], targets[own], slack[own])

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


def completed(setup: Setup, result: FitResult) -> dict[str, float] | None:
    """The best point, with the undetermined unknowns from local fits; None if these fall short."""
    if len(setup.unknowns) > MOST_UNKNOWNS or len(result.equations) > MOST_RECORDS:
        return None
    if (deviance := deviance_of(setup, result.scale, set(result.equations))).is_slow:
        return None
    starts = scattered(
        np.column_stack([deviance.lo, deviance.hi]), _STARTS, np.random.default_rng(0)
    )
    for k, name in enumerate(deviance.names):
        starts[:, k] = {**result.best, **result.shares}.get(name, starts[:, k])
    nothing = np.zeros(len(starts))
    found = descended(deviance, starts, nothing, nothing, nothing + np.inf)
    best = found[[deviance(found).argmin()]]
    wanted = abs(np.array([result.residuals[record.name] for record in deviance.records]))
    allowed = _NEAR * wanted.max() + 1e-7 * max(record.size for record in deviance.records)
    sizes = abs(deviance.residuals(best)[:, 0])
    sizes *= np.linalg.norm(wanted) / np.linalg.norm(sizes) if result.filter else 1  # standardised
    is_near = abs(sizes - wanted).max() <= allowed
    return dict(zip(deviance.names, best[0].tolist(), strict=True)) if is_near else None
