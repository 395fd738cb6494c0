"""What the profiles show of a fit that has no one best point: a run-off, or a ridge."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from surefit.numeric.floats import Array, Mask
from surefit.numeric.profiles import Profiles, Trail
from surefit.numeric.starts import CORNERS
from surefit.numeric.structure import symbols_under

_FAR = 80.0  # times, over which a profile must not rise to be taken as falling for ever
# Rises of -2·log L, for each record.
_LEVEL, _RISEN, _NEAR_THE_LIMIT = 1e-8, 1e-4, 1e-3


def _pairs(profiles: Profiles) -> Iterator[tuple[int, Trail, Trail]]:
    """Of each unknown that was walked, the way from the centre towards 0, and the way out."""
    found = defaultdict[int, dict[int, Trail]](dict)
    for trail in profiles.trails:
        found[trail.subject].setdefault(trail.sign, trail)
    for j, own in found.items():
        if j < len(profiles.centre) and len(own) == 2:
            sign = 1 if profiles.centre[j] >= 0 else -1
            yield j, own[-sign], own[sign]


def _level_as_far_as(profiles: Profiles, trail: Trail) -> float:
    """The factor by which the unknown can change, with no rise."""
    factors = np.array(trail.values) / profiles.centre[trail.subject]
    is_same = factors > 0
    factors = np.maximum(factors[is_same], 1 / factors[is_same])
    is_level = np.array(trail.rises)[is_same] <= _LEVEL * len(profiles.fits.model) + profiles.noise
    return float(factors[factors < factors[~is_level].min(initial=np.inf)].max(initial=1))


def flat(profiles: Profiles, doubtful: Mask) -> Mask:
    """Those of some unknowns that the best fit leaves free; and any that a switch has shut off."""
    names, found = profiles.fits.model.names, doubtful.copy()
    cornered, most = (
        symbols_under(profiles.fits.model, *CORNERS[1:]),
        _LEVEL * len(profiles.fits.model),
    )
    for j, *both in _pairs(profiles):
        x = profiles.centre[j]
        tried = [(v, rise) for t in both for v, rise in zip(t.values, t.rises, strict=True)]
        reach = min((abs(t.end - x) for t in both if t.end is not None and t.end != x), default=0)
        step = max(1e-3 * abs(x), 1e-2 * reach if reach < np.inf else 0)
        is_flat = any(rise <= most and abs(v - x) > step for v, rise in tried)
        is_shut = profiles.covariance.norms[j] == 0 and names[j].rpartition(":")[2] in cornered
        found[j] = is_flat and (found[j] or is_shut)
    return found


def run_offs(profiles: Profiles, skipped: Mask) -> dict[int, tuple[str, Trail]]:
    """The unknowns whose profile never rises one way and does the other, each with its limit and
    the way back. A value of 0 at which the model is defined is an ordinary estimate."""
    fits, centre, found = profiles.fits, profiles.centre, dict[int, tuple[str, Trail]]()
    for j, inward, outward in _pairs(profiles):
        far = "inf" if centre[j] > 0 else "-inf"
        for way, ahead, back in (far, outward, inward), ("0", inward, outward):
            reach, end = _level_as_far_as(profiles, ahead), (fits.lo, fits.hi)[ahead.sign > 0][j]
            # On a given end a fit is at an edge, unless it is as good well before that.
            is_held = (
                way != "0"
                and np.isclose(centre[j] * reach, end)
                and _is_near_a_limit(profiles, back)
            )
            has_risen = max(back.rises, default=0) > _RISEN * len(fits.model)
            if (reach >= _FAR or is_held) and has_risen and not skipped[j]:
                found[j] = way, back
    if all(way == "0" for way, _ in found.values()):
        points = np.where(np.eye(len(centre), dtype=bool)[list(found)], 0, centre)
        is_defined = [fits.model.is_finite(x) and fits.values(x[None]) < np.inf for x in points]
        found = {j: x for (j, x), ok in zip(found.items(), is_defined, strict=True) if not ok}
    return found


def _is_near_a_limit(profiles: Profiles, back: Trail) -> bool:
    factors = np.array(back.values) / profiles.centre[back.subject]
    rises = np.array(back.rises)[(factors > 0) & (factors < 0.5)]
    return bool(rises.min(initial=np.inf) <= 100 * _LEVEL * len(profiles.fits.model))


def on_the_way(profiles: Profiles, back: Trail) -> Array:
    """Three points, by factors of 3, from where the fit first comes near its limit. They are read
    off the trail, on which each unknown goes as a power of the one that was walked."""
    centre, j, goal = profiles.centre, back.subject, _NEAR_THE_LIMIT * len(profiles.fits.model)
    points, rises = np.array([centre, *back.whole_points(centre)]), np.array([0.0, *back.rises])
    is_kept = (points[:, j] / centre[j] > 0) & (rises < np.inf)
    distances = abs(np.log(points[is_kept, j] / centre[j]))
    order = np.argsort(distances)
    points, distances = points[is_kept][order], distances[order]
    heights = np.log(np.maximum.accumulate(np.maximum(rises[is_kept][order], 1e-9 * goal)))
    wanted = np.interp(np.log(goal), heights, distances) - np.log(3) * np.arange(3)
    found = np.empty((3, len(centre)))
    for k, column in enumerate(points.T):
        is_power = (column / column[0] > 0).all()
        values = np.interp(wanted, distances, np.log(column / column[0]) if is_power else column)
        found[:, k] = column[0] * np.exp(values) if is_power else values
    return found
