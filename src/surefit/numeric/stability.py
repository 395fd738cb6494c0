"""Warnings about the states that nobody records, at the best point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surefit.numeric.floats import Floats, stacked
from surefit.predict.unroll import runs
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup

_MOST_SERIES, _MOST_ROWS = 20, 2000
_NUDGE = 1e-9
_GROWTH = 3.0  # of a nudge, beyond that of the state itself


@np.errstate(all="ignore")
def stability_warnings(setup: Setup, point: Mapping[str, Any]) -> list[str]:
    """A population that nobody sees can turn negative without the fit looking any worse. And a
    recursion that is fed by records should forget its start, as smoothing does."""
    rules, recorded = dynamics(setup.model).rules, setup.recorded
    hidden = [name for name in setup.model.states if name not in recorded]
    if not hidden or not point.keys() >= setup.unknowns.keys():
        return []
    found = dict[str, str]()
    plain, nudged = (runs(setup, Floats(), lambda n: np.float64(point[n])) for _ in range(2))
    for run, other in list(zip(plain, nudged, strict=True))[:_MOST_SERIES]:
        rows = range(min(run.series.length, _MOST_ROWS))
        paths = {name: stacked([run.value(name, k) for k in rows], 1)[:, 0] for name in hidden}
        sizes = {name: np.fmax.reduce(abs(path), initial=0) for name, path in paths.items()}
        for name, path in paths.items():
            if (first := rules[name].first_row) < len(path) and np.isfinite(path[first]):
                other.give(name, first, path[first] + _NUDGE * sizes[name])
        for name, path in paths.items():
            below, known = np.flatnonzero(path < 0).tolist(), path[~np.isnan(path)]
            if below and known[0] > 0:
                found.setdefault("negative", (
                    f"At the best fit the hidden state {name} turns negative: "
                    f"{run.series.name(name, below[0])} is about {path[below[0]]:.3g}. "
                    "If it is a population, the model or the ranges allow what cannot be."
                ))  # fmt: skip
            is_fed = not setup.trajectory and any(use.name in recorded for use in rules[name].uses)
            moved = stacked([other.value(name, k) for k in rows], 1)[:, 0] if is_fed else path
            if (growth := abs(moved - path)[-1] / (_NUDGE * sizes[name])) > _GROWTH:
                found.setdefault("unstable", (
                    f"At the best fit the recursion for {name} is unstable: a change in its start "
                    f"grows about {growth:.2g}-fold along the table. The fit then leans on that "
                    "start, and is unlikely to forecast. Give ranges that keep it stable."
                ))  # fmt: skip
    return list(found.values())
