"""Advice on the states that nobody records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surefit.numeric.curves import Curves
from surefit.numeric.floats import one_point
from surefit.problem.setup import Setup


def hidden_state_notes(setup: Setup, point: Mapping[str, Any]) -> list[str]:
    """A population that nobody sees can turn negative without the fit looking any worse."""
    hidden = [name for name in setup.model.states if name not in setup.recorded]
    if not hidden or set(point) != set(setup.unknowns):
        return []
    curves, at = Curves(setup), one_point(point)
    for series in setup.data.series:
        for name in hidden:
            curve = curves.at_rows(series, name, range(series.length))(at)[:, 0]
            below = np.flatnonzero(curve < 0).tolist()
            if below and curve[~np.isnan(curve)][0] > 0:
                return [
                    f"At the best fit the hidden state {name} turns negative: "
                    f"{series.name(name, below[0])} is about {curve[below[0]]:.3g}. "
                    "If it is a population, the model or the ranges allow what cannot be."
                ]
    return []
