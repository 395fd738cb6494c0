"""The one root of a function between 0 and 1, from its signs on grids. Two may hide in a step."""

from collections.abc import Callable

import numpy as np

from surefit.numeric.floats import Array

GRID = np.unique([*np.linspace(0, 1, 33), *2 ** -np.arange(2, 20, 0.5)])
_FINER, _ROUNDS = np.linspace(0, 1, 33), 5


def sole_root(function: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """For each of an array of functions, which take a first axis more. NaN for none, or several."""
    lo, hi, is_sole = np.zeros(shape), np.ones(shape), np.ones(shape, dtype=bool)
    for grid in GRID, *[_FINER] * _ROUNDS:
        x = lo + (hi - lo) * grid.reshape(-1, *[1] * len(shape))
        y = function(x) + 0 * x
        changes = ((y[:-1] > 0) != (y[1:] > 0)) & ~np.isnan(y[:-1] + y[1:])
        first = changes.argmax(axis=0)[None]
        lo, hi, a, b = (np.take_along_axis(z, first + k, axis=0)[0] for z in (x, y) for k in (0, 1))
        if grid is GRID:
            is_sole, size = changes.sum(axis=0) == 1, abs(a - b)
    is_sole &= abs(a - b) < size / 2  # or it is a pole or a jump
    return np.where(is_sole, lo + (hi - lo) * np.clip(np.nan_to_num(a / (a - b)), 0, 1), np.nan)
