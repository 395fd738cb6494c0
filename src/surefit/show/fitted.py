"""A fit put to use, in floating point: its frame, its fitted values, new curves and new tables."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from surefit.arithmetic import exact
from surefit.errors import InputError, missing_extra
from surefit.frozen import Frozen
from surefit.numeric.floats import as_float
from surefit.numeric.new_tables import fitted_values, predicted_columns
from surefit.numeric.sampling import sampled_table
from surefit.problem.problem import setup_of
from surefit.problem.setup import Setup
from surefit.results.fit import FitResult
from surefit.show.report.fit.criteria import named_spreads


def best_point(setup: Setup, result: FitResult) -> dict[str, float] | None:
    """Where some unknowns are undetermined, any values that give the best fit will do for them."""
    if not result.residuals:
        return None
    if result.best.keys() == setup.unknowns.keys():
        return {**result.best, **result.shares}
    from surefit.show.descent import completed  # it loads the search

    return completed(setup, result)


def _at_best(result: FitResult) -> tuple[Setup, dict[str, float]]:
    if result.problem is None:
        raise InputError("This result does not hold its problem. Write it with --save, not --json.")
    setup = setup_of(result.problem)
    with np.errstate(all="ignore"):
        point = best_point(setup, result)
    if point is None:
        raise InputError("This fit has no best point to evaluate the model at.")
    return setup, point


def as_frame(result: FitResult) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise missing_extra("to_frame", "frames") from None
    own = result.solutions[0] if len(result.solutions) == 1 else None
    sides = {**(own.combinations if own else {}), **(own.derived if own else {})}
    sides |= named_spreads(result) if result.noise else {}
    estimates = {**result.best, **{name: as_float(x.mid) for name, x in sides.items()}}
    estimates |= {name: new.estimate for name, new in result.predictions.items()}
    rows = {}
    for name in dict.fromkeys([*result.ranges, *estimates, *result.intervals]):
        ends = result.intervals[name].outer if name in result.intervals else (math.nan, math.nan)
        ends = result.predictions[name].interval if name in result.predictions else ends
        error = result.standard_errors.get(name, math.nan)
        rows[name] = [estimates.get(name, math.nan), *map(as_float, ends), error]
    columns = ["estimate", "lower", "upper", "standard_error"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def fitted(result: FitResult) -> Mapping[str, float]:
    values = fitted_values(*_at_best(result)) if result.residuals else {}
    return Frozen((name, values[name]) for name in result.residuals)


def predicted(result: FitResult, inputs: Any) -> dict[str, Any]:
    return predicted_columns(*_at_best(result), inputs)


def simulated(result: FitResult, seed: Any) -> dict[str, list[Any]]:
    seed = None if seed is None else exact.whole_number(seed, "seed", 0, 2**63)
    setup, point = _at_best(result)
    if not all(x.hi < math.inf for x in result.spreads.values()):
        raise InputError("This fit has no spreads to simulate with, as it did not finish.")
    spreads = {name: as_float(x.hi) for name, x in result.spreads.items()}
    rng = np.random.default_rng(seed)
    return sampled_table(setup, point, result.scale, spreads, result.equations, rng)
