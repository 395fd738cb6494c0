"""Profiles of the deviance, followed along their ridges."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surefit.numeric.deviance import Deviance
from surefit.numeric.floats import Array
from surefit.show.descent import descended, penalised_values

_STEPS_ON_A_RIDGE = 8


class Leg(NamedTuple):
    """One side of a profile."""

    quantity: int
    targets: Array  # from the estimate outwards
    end: Array  # a point at the last of them, if one is known; or else the best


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
    last = np.array([*[best] * count, *(leg.end for leg in legs)])
    before, trail, costs, each = last, [], [], np.arange(2 * count)
    for target, give in zip(targets.T, slack.T, strict=True):
        onwards = np.clip(
            [2 * last - before, last * np.nan_to_num(last / before)], deviance.lo, deviance.hi
        )
        options = np.concatenate([last[None], onwards, known[:, None].repeat(2 * count, axis=1)])
        flat = options.reshape(-1, len(best))
        tried = penalised_values(
            deviance, flat, *(np.tile(x, len(options)) for x in (which, target, give))
        )
        start = options[tried.reshape(len(options), -1).argmin(axis=0), each]
        before, last = last, descended(deviance, start, which, target, give, _STEPS_ON_A_RIDGE)
        trail.append(last)
        costs.append(penalised_values(deviance, last, which, target, give))
    points, values = np.array(trail), np.array(costs)
    is_back = values[::-1, count:] < values[:, :count]
    return list(
        np.where(is_back[..., None], points[::-1, count:], points[:, :count]).swapaxes(0, 1)
    )
