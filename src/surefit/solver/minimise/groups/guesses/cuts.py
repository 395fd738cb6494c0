"""Which cells of a tile to cut, and whether and where to cut its box of shared unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget
from surefit.solver.contraction import middles
from surefit.solver.minimise import tuning
from surefit.solver.minimise.groups.profiles import Profiles, Tile
from surefit.solver.minimise.groups.study import Study


class Cuts(NamedTuple):
    cells: Any  # by cell: whether to cut it, where the compiled core suggests
    sides: Indices  # by tile: the shared unknown to cut, or -1
    places: Vector
    is_small: Any  # by tile: nothing more would help


def chosen(
    study: Study, tiles: Sequence[Tile], found: Profiles, ceiling: float, enough: Any = 0.0
) -> Cuts:
    """A tile whose bound loses no more than is `enough` is small."""
    k, count, cells, slots = study.shared, study.count, found.cells, found.slots
    owners, losses = slots // count, found.losses
    loss, own_loss = losses.sum(axis=1), losses.ravel()[slots]
    lengths = np.bincount(slots, minlength=losses.size)
    is_own = (cells.sides >= k) & (lengths[slots] < tuning.LONGEST_LIST)

    lowest = np.zeros(losses.shape, dtype=int)
    lowest.ravel()[slots[found.excess <= 0]] = np.flatnonzero(found.excess <= 0)
    weights = losses / (loss[:, None] + 1e-300)
    is_blurred = cells.blame.sum(axis=1) >= tuning.LEAST_BLUR * own_loss
    is_blamed = (weights * np.append(is_own & is_blurred, False)[lowest]).sum(axis=1) > 0.5
    is_sharp = np.bincount(owners, cells.sides >= 0, len(tiles)) == 0
    is_sharp &= loss <= tuning.SHARP_LOSS * ceiling

    sides, is_wide = _shared_sides(study, found, weights, lowest)
    is_poor = worst_losses(found) > enough
    is_wide &= ~is_sharp & is_poor
    matters = (found.excess <= tuning.LOW_CELLS * own_loss) & (
        own_loss * count >= tuning.LEAST_SHARE_OF_LOSS * loss[owners]
    )
    cut = is_own & ((matters & is_blurred) | ~is_wide[owners]) & is_poor[owners]
    has_cuts = np.bincount(owners, cut, len(tiles)) > 0

    before = np.array([np.diff(tile.box)[:, 0] for tile in tiles])
    has_shrunk = (np.diff(found.boxes)[..., 0] < tuning.SHRUNK * before).any(axis=1)
    parents = np.repeat(np.arange(len(tiles)), [len(tile.cells) for tile in tiles])
    given = _widths(np.concatenate([tile.cells for tile in tiles]), parents, len(tiles), k)
    has_shrunk |= _widths(cells.boxes, owners, len(tiles), k) < given + np.log(tuning.SHRUNK)
    stalls = np.array([tile.stalls for tile in tiles])
    is_short = lengths.reshape(losses.shape).mean(axis=1) < tuning.LONG_LIST
    waits = (has_shrunk | (is_blamed & has_cuts & is_short)) & (stalls < tuning.MOST_STALLS)
    sides = np.where(is_wide & ~waits, sides, -1)
    ends = found.boxes[range(len(tiles)), sides]
    is_small = ~is_wide & ~has_cuts & ~(waits & is_poor)
    return Cuts(cut, sides, middles(ends), is_small)


def worst_losses(found: Profiles) -> Vector:
    """By tile. Away from its anchor a bound also loses the curvature that it leaves out."""
    whole = np.nan_to_num(np.einsum("tgii->tgi", found.fits.curvatures))
    kept = np.einsum("tgii->tgi", found.minorants.curvature)
    lost = (np.maximum(whole - kept, 0) + tuning.DAMPING * abs(kept)).sum(axis=1)
    return np.asarray(found.losses.sum(axis=1) + (lost * found.radii**2).sum(axis=1))


def _widths(cells: Boxes, owners: Indices, count: int, k: int) -> Vector:
    """For each tile, the mean logarithm of the widths of its cells' own sides."""
    widths = np.diff(cells[:, k:])[..., 0]
    logs = np.log(np.where(widths > 0, widths, 1)).sum(axis=1)
    return np.bincount(owners, logs, count) / np.bincount(owners, (widths > 0).sum(axis=1), count)


def _shared_sides(
    study: Study, found: Profiles, weights: Matrix, lowest: Any
) -> tuple[Indices, Any]:
    """The side that blurs the groups most, or that keeps their cells wide."""
    k, table = study.shared, study.sides[0, : study.shared]
    widths, sizes = np.diff(found.boxes)[..., 0], abs(found.boxes).max(axis=2)
    blame = np.concatenate([found.cells.blame, np.zeros((1, study.width))])[lowest]
    # What blur does not explain is lost to the models, and so to the box's breadth.
    blame = np.nan_to_num(blame / np.maximum(blame.sum(axis=2), found.losses)[..., None])
    rest = 1 - blame[..., :k].sum(axis=2, keepdims=True) + tuning.STIFFNESS_WEIGHT
    moving = _shares(np.nan_to_num(found.fits.stiffness) * widths[:, None] ** 2)
    relative = widths / np.minimum(table[:, 2], sizes + 1e-3 * table[:, 2])
    scores = ((blame[..., :k] + rest * moving) * weights[..., None]).sum(axis=1)
    scores += tuning.SHARED_WIDTH_WEIGHT * _shares(relative)
    scores *= (relative / relative.max(axis=1, keepdims=True)) ** tuning.AGAINST_SLIVERS
    is_wide = widths > np.maximum(table[:, 0], 1e-13 * sizes)
    return np.where(is_wide, scores, -1).argmax(axis=1), is_wide.any(axis=1)


def _shares(x: Any) -> Any:
    return np.nan_to_num(x / x.sum(axis=-1, keepdims=True))


def starts_after(study: Study, found: Profiles, budget: Budget) -> tuple[Any, Any]:
    """By tile and group, the next start of each witness and its drift. Where a cell far from the
    witness promises more, it is fitted from there."""
    k, count, cells, slots, fits = study.shared, study.count, found.cells, found.slots, found.fits
    points, drifts = fits.points.reshape(-1, study.width).copy(), fits.drifts.copy()
    own, values = points[slots, k:], fits.values.ravel()
    is_far = ((own < cells.boxes[:, k:, 0]) | (own > cells.boxes[:, k:, 1])).any(axis=1)
    tried = np.flatnonzero((found.excess <= 0) & (is_far | (values[slots] == np.inf)))
    limits = study.inner[slots[tried] % count]
    limits[:, :k] = found.anchors[slots[tried] // count, :, None]
    other = study.fit(slots[tried] % count, limits, cells.points[tried], tuning.RIVAL_STEPS, budget)
    is_better = other.values < values[slots[tried]]
    points[slots[tried[is_better]]] = other.points[is_better]
    drifts.reshape(len(points), -1, k)[slots[tried[is_better]]] = 0
    return points.reshape(fits.points.shape), drifts
