"""Floating-point guesses for the global search: local fits, and steps within a box."""

import numpy as np

from surefit.budget import Budget
from surefit.compiled.batch import Array, Batch, finite
from surefit.compiled.linear_algebra import inverse
from surefit.solver.minimise.objective import Objective

_ITERATIONS = 60


def bounded_step(normal: Array, gradient: Array, lo: Array, hi: Array) -> Array:
    """Nearly minimise ½·dᵀ·normal·d + gradientᵀ·d over lo ≤ d ≤ hi, by active sets."""
    n = len(gradient)
    step, free = np.zeros_like(gradient), np.ones(gradient.shape, dtype=bool)
    for _ in range(n + 2):
        slope = gradient + np.einsum("ijb,jb->ib", normal, step)
        both = free[:, None] & free[None, :]
        move = -np.einsum("ijb,jb->ib", inverse(np.where(both, normal, 0)), slope * free) * free
        room = np.where(
            move > 0, (hi - step) / move, np.where(move < 0, (lo - step) / move, np.inf)
        )
        share = np.minimum(room.min(axis=0), 1)
        step = np.clip(finite(step + share * move), lo, hi)
        slope = gradient + np.einsum("ijb,jb->ib", normal, step)
        # Hold the side that was hit; after a full step, free those that pull inward.
        inward = np.where(step - lo < hi - step, slope < 0, slope > 0)
        free = np.where(share < 1, free & (room > share), free | inward)
    return step


def descend(objective: Objective, starts: Array, budget: Budget) -> tuple[float, Array]:
    """Levenberg-Marquardt from all starts at once. Returns a point in the ranges and a proved upper
    bound on its sum of squares."""
    points = objective.in_ranges(starts)
    n, size = points.shape
    trial, best, damping = points, np.full(size, np.inf), np.full(size, 1e-2)
    normal, gradient, idle = np.zeros((n, n, size)), np.zeros((n, size)), 0
    for _ in range(_ITERATIONS):
        jet = objective.jet(Batch.point(trial), 1)
        value = np.where(jet.smooth, jet.squares().hi, np.inf)
        better = value < best
        idle = (
            0 if value.min() < best.min() * (1 - 1e-13) or (value < 0.99 * best).any() else idle + 1
        )
        slopes = finite(jet.jacobian.mid())
        normal = np.where(better, np.einsum("imb,jmb->ijb", slopes, slopes), normal)
        gradient = np.where(
            better, np.einsum("imb,mb->ib", slopes, finite(jet.residuals.mid())), gradient
        )
        points, best = np.where(better, trial, points), np.minimum(value, best)
        if idle > 3 or budget.spent():
            break
        damping = np.clip(damping * np.where(better, 0.15, 8), 1e-16, 1e8)
        damped = normal * (1 + np.eye(n)[:, :, None] * damping)
        step = bounded_step(
            damped, gradient, objective.inner.lo - points, objective.inner.hi - points
        )
        trial = objective.in_ranges(points + step)
    return float(best.min()), points[:, best.argmin()]
