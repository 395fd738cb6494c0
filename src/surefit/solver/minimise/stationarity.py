"""The part of a box that can hold a local minimiser over the ranges.

Let F be smooth on the box, p its middle, and ∇F(x) = g + M·(x - p) with g and M in intervals. At a
local minimiser x:

1. if ∂F/∂xⱼ keeps its sign on the box, xⱼ is the end of its range that the sign points to;
2. ∂F/∂xᵢ = 0 for each unknown i whose side is clear of the ends of its range. So is any combination
   of these, which bounds xᵢ as in the interval Gauss-Seidel method (Hansen and Sengupta, 1981);
3. no second derivative along those unknowns is negative.
"""

from __future__ import annotations

import numpy as np

from surefit.compiled.arithmetic.doubles import ULP
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector


def confined(ends: Boxes, compiled: CompiledObjective, boxes: Boxes) -> tuple[Boxes, Matrix]:
    """Each box narrowed, or with NaN if nothing is left; and how much each side blurs the gradient.
    `ends` has doubles outside and inside the ranges."""
    blame = np.zeros(boxes.shape[:2])
    with np.errstate(all="ignore"):
        for box, own in zip(boxes, blame, strict=True):
            if not _narrow(compiled, box[: ends.shape[1]], ends, own[: ends.shape[1]]):
                box[:] = np.nan
    return boxes, blame


def _midpoint_radius(x: Matrix) -> tuple[Matrix, Matrix]:
    middle = x[..., 0] / 2 + x[..., 1] / 2
    return middle, np.maximum(x[..., 1] - middle, middle - x[..., 0]) * (1 + 4 * ULP) + 1e-300


def _narrow(compiled: CompiledObjective, box: Matrix, ends: Boxes, blame: Vector) -> bool:
    (p, r), axes = _midpoint_radius(box), np.eye(len(box))
    at = np.column_stack([p, p])
    if not compiled.prepare(box, at):
        return True
    slopes = np.array([compiled.slope(axis) for axis in axes])
    touches = (box - ends[1]) * [1, -1] <= 0
    if not _pinned(box, slopes, touches, ends):
        return False
    if (box[:, 0] > p).any() or (box[:, 1] < p).any():
        return True  # it is looked at again, as it is smaller
    second = np.zeros((len(box), len(box), 2))
    for i, axis in enumerate(axes):
        second[i, i:] = second[i:, i] = compiled.second_slopes(axis, axes[i:])
    if not (np.isfinite(second).all() and compiled.prepare(at, at)):
        return True
    (g, g_radius), (m, m_radius) = map(
        _midpoint_radius, (np.array([compiled.slope(axis) for axis in axes]), second)
    )
    blame[:] = r * ((m_radius + abs(m) / 8) @ r)
    # A sum of n products errs by at most γ times the sum of their sizes (Higham, §3.1).
    gamma = 4 * (len(box) + 4) * ULP
    g_radius, m_radius = g_radius + gamma * abs(g), m_radius + gamma * abs(m)
    reach = (g_radius + (abs(m) + m_radius) @ r) * (1 + gamma) + 1e-150
    if not _pinned(box, np.column_stack([g - reach, g + reach]), touches, ends):
        return False
    if not len(free := np.flatnonzero(~touches.any(axis=1))):
        return True
    sizes = np.sqrt(abs(np.diag(m))[free]) + 1e-100
    values, vectors = np.linalg.eigh(m[np.ix_(free, free)] / sizes / sizes[:, None])
    vectors /= sizes[:, None]
    y = np.nan_to_num(vectors / values @ vectors.T, posinf=0, neginf=0)  # a guess at the inverse
    b, a = y @ g[free], y @ m[free]
    b_radius, a_radius = (abs(y) @ x[free] * (1 + gamma) + 1e-150 for x in (g_radius, m_radius))
    for i, j in enumerate(free.tolist()):
        others = abs(a[i]) + a_radius[i]
        whole, others[j] = (b_radius[i] + others @ r) * (1 + gamma), 0
        if abs(b[i]) > whole:
            return False
        rest, pivot = (
            (b_radius[i] + others @ r) * (1 + gamma),
            a[i, j] + a_radius[i, j] * np.array([-1, 1]),
        )
        steps = -(b[i] + np.array([[-rest], [rest]])) / pivot
        if pivot[0] > 1e-3 and np.isfinite(steps).all():
            slack = gamma * (abs(steps).max() + abs(p[j])) + 1e-150
            box[j] = (
                max(box[j, 0], p[j] + steps.min() - slack),
                min(box[j, 1], p[j] + steps.max() + slack),
            )
    if (box[:, 0] > box[:, 1]).any():
        return False
    down = np.zeros(len(box))
    down[free] = vectors[:, 0]
    is_bent = values[0] < 0 and compiled.prepare(box, box)
    return not (is_bent and compiled.second_slopes(down, down[None])[0, 1] < 0)


def _pinned(box: Matrix, slopes: Matrix, touches: Matrix, ends: Boxes) -> bool:
    """Step 1."""
    for j, end in np.argwhere(slopes * [1, -1] > 0).tolist():
        if not touches[j, end]:
            return False
        side = sorted(ends[:, j, end])
        box[j] = max(box[j, 0], side[0]), min(box[j, 1], side[1])
    return True
