"""Each group's best own unknowns at one θ, and the Taylor polynomial of its profile there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from surefit.compiled.kernels.bundle import LocalFits
from surefit.compiled.loader.kernel import Matrix
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.groups.profiles import Models, Tile
from surefit.solver.minimise.groups.study import Study


def modelled(study: Study, tiles: Sequence[Tile], budget: Budget) -> Models:
    """At the tiles' centres. A little curvature is left out, so that F_g less it stays convex."""
    starts, drifts = np.array([t.starts for t in tiles]), np.array([t.drifts for t in tiles])
    anchors, each = np.array([tile.box for tile in tiles]).mean(axis=2), range(study.shared)
    fits = fitted(study, starts, drifts, anchors, tuning.WITNESS_STEPS, budget)
    fits.curvatures[..., each, each] -= tuning.DAMPING * abs(fits.curvatures[..., each, each])
    return fits


def fitted(
    study: Study, starts: Any, drifts: Any, anchors: Matrix, steps: int, budget: Budget
) -> Models:
    k, shape = study.shared, (len(anchors), study.count)
    starts, limits = moved(starts, drifts, anchors), np.tile(study.inner[:-1], (shape[0], 1, 1, 1))
    limits[:, :, :k] = anchors[:, None, :, None]
    which, limits = np.tile(np.arange(study.count), shape[0]), limits.reshape(-1, study.width, 2)
    fits = study.fit(which, limits, starts.reshape(-1, study.width), steps, budget)
    return Models(*(x.reshape(*shape, *x.shape[1:]) for x in _eliminated(fits, limits, k)))


def moved(points: Any, drifts: Any, anchors: Matrix) -> Any:
    """Points by anchor and group, carried to those anchors."""
    k, points = anchors.shape[1], points.copy()
    step = (drifts @ (anchors[:, None] - points[..., :k])[..., None])[..., 0]
    # A line is trusted no further than to a fraction or a multiple of the point.
    reach = tuning.LONGEST_DRIFT * abs(points[..., k:])
    points[..., k:] += np.clip(np.nan_to_num(step), -reach, reach)
    points[..., :k] = anchors[:, None]
    return points


def solved(matrices: Any, right: Any, is_free: Any) -> tuple[Any, Any]:
    """A⁻¹·right in the free unknowns, and 0 in the others; and whether A is positive there."""
    each = range(matrices.shape[-1])
    diagonal = matrices[:, each, each]
    is_free = is_free & (diagonal != 0)
    scale = np.where(is_free, 1 / np.sqrt(abs(diagonal)), 0)
    scaled = np.nan_to_num(matrices * scale[..., None] * scale[:, None], posinf=0, neginf=0)
    scaled[:, each, each] += ~is_free
    values, vectors = np.linalg.eigh(scaled) if len(each) > 1 else (scaled[..., 0], scaled * 0 + 1)
    inverse = 1 / np.maximum(abs(values), 1e-12)
    turned = inverse[..., None] * (vectors.swapaxes(1, 2) @ (right * scale[..., None]))
    return (vectors @ turned) * scale[..., None], (values > -1e-6).all(axis=1)


def _eliminated(fits: LocalFits, limits: Any, k: int) -> Models:
    """By the Schur complement. An own unknown that is pressed against its range stays there."""
    g, h, own = fits.gradients, fits.curvatures, fits.points[:, k:]
    is_held = ((own <= limits[:, k:, 0]) & (g[:, k:] >= 0)) | (
        (own >= limits[:, k:, 1]) & (g[:, k:] <= 0)
    )
    right = np.concatenate([h[:, k:, :k], g[:, k:, None] / 2], axis=2)
    steps, is_convex = solved(h[:, k:, k:], right, ~is_held)
    steps[~is_convex] = 0
    taken = right.swapaxes(1, 2) @ steps
    is_near = taken[:, k, k] < tuning.NEAR_A_PROFILE * fits.values
    return Models(
        fits.points,
        fits.values,
        fits.values - taken[:, k, k] * is_near,
        g[:, :k] - 2 * taken[:, :k, k] * is_near[:, None],
        (h[:, :k, :k] - taken[:, :k, :k]) * is_convex[:, None, None],
        -steps[..., :k],
        abs(h[:, range(k), range(k)]),
    )
