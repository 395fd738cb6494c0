"""From fits with one value for all the groups to the best fit with a value for each.

With the shared unknowns held, the groups are independent. So all are fitted at once, each by
itself; then all together; and then each again from the values that suit the others.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surefit.numeric.descent import Fits
from surefit.numeric.floats import Array
from surefit.numeric.starts import Draws
from surefit.numeric.structure import symbols_of

_MOST_ROUNDS = 6
_SCREENED, _RESTARTS = 48, 6  # for each group, in a round
_GAIN = 1e-4  # of -2·log L


def fitted_by_groups(fits: Fits, starts: Array, draws: Draws) -> Iterator[Array]:
    """Better and better points. `draws` are of the model with one value for all."""
    groups = fits.deviance.groups
    is_shared = groups.of_unknown == len(groups.own)
    values, starts = fits.settled(starts)
    if not len(starts := starts[np.argsort(values[:, 0])]):
        return
    # Each start's shared values, with the own values of whichever start suits a group best.
    points = starts[: len(starts) if is_shared.any() else 1]
    points = np.array([_refitted(fits, x, np.where(is_shared, x, starts), 1, 8) for x in points])
    yield points
    values, points = fits.descend(points, None, 12, 1e-2)
    order = np.argsort(values[:, 0])
    is_new = np.append(True, np.diff(values[order, 0]) > 1)
    # A point that is far behind may owe that to a few groups, but seldom does.
    is_near = values[order, 0] < values.min() + 0.5 * len(fits.model)
    for point in points[order[is_new & is_near][:2]]:
        least, idle = np.inf, 0
        for _ in range(_MOST_ROUNDS):
            values, (point,) = fits.descend(point[None], None, 60, 1e-6)
            yield point[None]
            idle, least = idle + 1 if values[0, 0] > least - _GAIN else 0, values[0, 0]
            if idle > (fits.size < 20_000) or not (~is_shared & ~fits.is_linear).any():
                break
            trials = np.where(is_shared, point, _proposals(fits, point, draws))
            point = _refitted(fits, point, trials, _RESTARTS, 12)


def _proposals(fits: Fits, point: Array, draws: Draws) -> Array:
    """For each group: another group's values, those changed a little, or fresh ones."""
    own, symbols, rng = fits.deviance.groups.own, symbols_of(fits.model), draws.rng
    by_group = np.full((len(own), symbols.max() + 2), np.nan)
    by_group[np.arange(len(own))[:, None], np.append(symbols, -1)[own]] = np.append(point, 0)[own]
    by_group = by_group[:, :-1]
    typical = [np.median(point[symbols == k]) for k in range(by_group.shape[1])]
    by_group = np.where(np.isnan(by_group), typical, by_group)
    count = int(np.clip(3e7 // fits.size, _RESTARTS, _SCREENED))
    parents = by_group[rng.integers(len(own), size=count * len(own))]
    changed = rng.random(parents.shape) < rng.choice([0, 0.5, 1], (len(parents), 1))
    found = draws.mutated(parents, changed, draws(len(parents))).reshape(count, len(own), -1)
    found[0] = typical
    group = np.minimum(fits.deviance.groups.of_unknown, len(own) - 1)
    return np.clip(found[:, group, symbols], fits.lo, fits.hi)


def _refitted(fits: Fits, point: Array, trials: Array, count: int, steps: int) -> Array:
    """Each group from its best few trials, unless it is better as it is."""
    apart, columns = fits.apart(point), np.arange(len(point))
    part_of = apart.deviance.part_of
    held = np.tile(part_of == apart.deviance.parts - 1, (len(trials), 1))
    values, trials = apart.settled(trials, held)
    chosen = np.argsort(values, axis=0)[: (count + 1) // 2]
    # The best trials tend to lie by the present point, so the others are not chosen by value.
    chosen = np.vstack([chosen, np.arange(count // 2)[:, None] + 0 * chosen[:1]])
    trials = trials[chosen[:, part_of], columns]
    values, trials = apart.descend(trials, held[:1].repeat(len(trials), axis=0), steps, 1e-4)
    values = np.vstack([apart.values(point[None]) - _GAIN, values])
    return np.vstack([point, trials])[values.argmin(axis=0)[part_of], columns]
