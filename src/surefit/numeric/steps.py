"""The linear algebra of a step of least squares, at many points at once.

With groups, the matrix JᵀJ is an arrow: a block for each group's own unknowns, bordered by the
shared ones. Each block is eliminated by itself, which leaves the Schur complement, so the work is
linear in the groups.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from surefit.numeric.floats import Array, Mask, Places
from surefit.numeric.likelihood import Deviance, Rows, sums_by

_MOST_DENSE = 12  # unknowns, if there are groups
_RIDGE = 1e-14


class Layout:
    """Where each slope belongs."""

    def __init__(self, deviance: Deviance) -> None:
        model, groups = deviance.model, deviance.groups
        self.index, self.count = model.index, len(model.names)
        self.is_dense = self.count <= _MOST_DENSE or self.count <= len(model.slots)
        self.own = groups.own[:0, :0] if self.is_dense else groups.own
        self.shared = np.arange(self.count) if self.is_dense else groups.shared
        self.columns = np.full(self.count + 1, self.own.shape[1] + len(self.shared))
        self.columns[self.own] = np.arange(self.own.shape[1])
        self.columns[self.shared] = self.own.shape[1] + np.arange(len(self.shared))
        self.width = self.columns[self.count] = self.own.shape[1] + len(self.shared)
        self.only = [int(x[0]) if (x == x[:1]).all() and len(x) else -1 for x in self.index]
        """Of each slot, the one unknown that it has in every record, if so."""

    def places(self, slot: int, rows: int) -> Places:
        return np.tile(self.index[slot], rows // self.index.shape[1])

    def jacobian(self, rows: Rows) -> Array:
        """By point, unknown and row."""
        points, count = rows.errors.shape
        found = np.zeros((points, self.count + 1, count))
        for slot, slopes in zip(rows.slots, rows.slopes, strict=True):
            if self.only[slot] >= 0:
                found[:, self.only[slot]] += slopes
            else:
                found[:, self.places(slot, count), np.arange(count)] += slopes
        return found[:, :-1]


class Normal:
    """The normal equations. A matrix has a row for each unknown: its products with its group's
    unknowns, and then with the shared ones."""

    def __init__(self, layout: Layout, rows: Rows) -> None:
        self.layout = layout
        if layout.is_dense:
            jacobian = layout.jacobian(rows)
            self.pull = (jacobian @ rows.errors[..., None])[..., 0]
            self.matrix = jacobian @ jacobian.swapaxes(1, 2)
        else:
            self.pull, self.matrix = _sparse(layout, rows)
        self.norms = np.sqrt(self.matrix[:, range(layout.count), layout.columns[:-1]])

    def scales(self, free: Mask) -> Array:
        return np.where(free & (self.norms > 1e-150), 1 / self.norms, 0)

    def step(self, free: Mask, damping: Any) -> Array:
        """Marquardt's. The damping is by point and unknown, and may have a first axis of trials."""
        return -self.solved(self.pull, free, damping)

    def blocks(self, scales: Array) -> tuple[Array, Array, Array]:
        """Scaled, with 1 on the diagonal: each group's, its border, and the shared unknowns'."""
        own, shared, q = self.layout.own, self.layout.shared, self.layout.own.shape[1]
        rows = _padded(self.matrix * scales[..., None], axis=1)
        mine, ours = _padded(scales)[:, own], scales[:, shared]
        inner = rows[:, own, :q] * mine[..., None, :]
        outer = rows[:, shared, q:] * ours[:, None]
        inner[..., range(q), range(q)] = outer[:, range(len(shared)), range(len(shared))] = 1
        return inner, rows[:, own, q:] * ours[:, None, None], outer

    def solved(self, right: Array, free: Mask, damping: Any) -> Array:
        own, shared, scales = self.layout.own, self.layout.shared, self.scales(free)
        right, shifts = np.broadcast_arrays(right * scales, damping + _RIDGE)
        if not len(own):
            matrix = self.matrix * scales[:, None] * scales[..., None]
            matrix = matrix + _diagonal(shifts + (scales == 0))
            return solve(matrix, right[..., None])[..., 0] * scales
        inner, border, outer = self.blocks(scales)
        right, shifts = _padded(right), _padded(shifts)
        both = np.broadcast_to(border, (*right.shape[:-1], *border.shape[1:]))
        both = np.concatenate([both, right[..., own, None]], axis=-1)
        both = solve(inner + _diagonal(shifts[..., own]), both)
        flat = border.reshape(len(border), own.size, len(shared)).swapaxes(1, 2)
        taken = flat @ both.reshape(*both.shape[:-3], own.size, -1)
        schur = outer + _diagonal(shifts[..., shared]) - taken[..., :-1]
        ours = solve(schur, right[..., shared, None] - taken[..., -1:])
        found = np.empty(right.shape)
        found[..., own] = both[..., -1] - (both[..., :-1] @ ours[..., None, :, :])[..., 0]
        found[..., shared] = ours[..., 0]
        return found[..., :-1] * scales


class Orthogonal(Normal):
    """The same by J = QR, for a dense layout. It is slower, and loses half as many digits."""

    def __init__(self, layout: Layout, rows: Rows) -> None:
        both = np.concatenate([layout.jacobian(rows), rows.errors[:, None]], axis=1)
        both = _triangle(both.swapaxes(1, 2))
        self.layout, self.factor, self._turned = layout, both[..., :-1], both[..., -1:]
        self.pull = (self.factor.swapaxes(1, 2) @ self._turned)[..., 0]
        self.norms = np.linalg.norm(self.factor, axis=1)

    def _damped(self, scales: Array, damping: Any) -> Array:
        roots = _padded(_diagonal(np.sqrt(damping + _RIDGE**2 + (scales == 0))))
        both = np.concatenate([self.factor * scales[:, None], self._turned], axis=2)
        both = np.broadcast_to(both, (*roots.shape[:-2], *both.shape[1:]))
        return _triangle(np.concatenate([both, roots], axis=-2))[..., : scales.shape[1], :]

    def step(self, free: Mask, damping: Any) -> Array:
        both = self._damped(scales := self.scales(free), damping)
        return -solve(both[..., :-1], both[..., -1:])[..., 0] * scales

    def solved(self, right: Array, free: Mask, damping: Any) -> Array:
        factor = self._damped(scales := self.scales(free), damping)[..., :-1]
        half = solve(factor.swapaxes(-1, -2), (right * scales)[..., None])
        return solve(factor, half)[..., 0] * scales


def _sparse(layout: Layout, rows: Rows) -> tuple[Array, Array]:
    (points, count), size, width = rows.errors.shape, layout.count + 1, layout.width + 1
    places = [layout.places(slot, count) for slot in rows.slots]
    pull, matrix = np.zeros((points, size)), np.zeros((points, size * width))
    for mine, slopes in zip(places, rows.slopes, strict=True):
        pull += sums_by(slopes * rows.errors, mine, size)
        for theirs, others in zip(places, rows.slopes, strict=True):
            # A shared unknown's products with own ones are in the rows of those.
            is_wanted = (layout.columns[mine] < layout.own.shape[1]) | (
                layout.columns[theirs] >= layout.own.shape[1]
            )
            if is_wanted.any():
                cells = mine * width + np.where(is_wanted, layout.columns[theirs], width - 1)
                matrix += sums_by(slopes * others, cells, size * width)
    return pull[:, :-1], matrix.reshape(points, size, width)[:, :-1, :-1]


def _triangle(matrix: Array) -> Any:
    return np.linalg.qr(matrix, mode="r")


def _padded(x: Array, axis: int = -1) -> Array:
    shape = list(x.shape)
    shape[axis] = 1
    return np.concatenate([x, np.zeros(shape)], axis=axis)


def _diagonal(x: Array) -> Array:
    return x[..., None] * np.eye(x.shape[-1])


def solve(matrix: Array, right: Array) -> Array:
    if matrix.shape[-1] == 1:
        return right / matrix
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(matrix)) @ right
