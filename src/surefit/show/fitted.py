"""A fit put to use, in floating point: its fitted values, new curves, bands, draws and tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from surefit.arithmetic import exact
from surefit.arithmetic.exact import as_float
from surefit.errors import InputError
from surefit.frozen import Frozen
from surefit.numeric.best import Search
from surefit.numeric.confidence import ConfidenceSet
from surefit.numeric.likelihood import Deviance, model_of
from surefit.numeric.new_tables import fitted_values, predicted_columns
from surefit.numeric.sampling import Fitted, sampled
from surefit.problem.problem import setup_of
from surefit.problem.setup import Setup
from surefit.results import quoted
from surefit.results.fit import FitResult

_USUAL_LEVEL = 0.95
_MOST_DRAWN = 10**7  # numbers


def _fits(setup: Setup, result: FitResult) -> Search:
    return Search(Deviance(model_of(setup, result.scale, set(result.equations))))


@np.errstate(all="ignore")
def best_point(setup: Setup, result: FitResult) -> dict[str, float] | None:
    """Version 0.1.0 saved no values for undetermined unknowns. Any that fit best will do."""
    point = {**result.shares, **result.best}
    if not result.residuals or point.keys() >= setup.unknowns.keys():
        return point if result.residuals else None
    (search := _fits(setup, result)).run()
    names = search.fits.model.names
    return dict(zip(names, search.points[0].tolist(), strict=True)) if len(search.points) else None


def _at_best(result: FitResult) -> tuple[Setup, dict[str, float]]:
    if result.problem is None:
        raise InputError("This result does not hold its problem. Write it with --save, not --json.")
    setup = setup_of(result.problem)
    if (point := best_point(setup, result)) is None:
        raise InputError("This fit has no best point to evaluate the model at.")
    return setup, point


def level_of(result: FitResult) -> float:
    return float(result.confidence or _USUAL_LEVEL)


def confidence_set(result: FitResult, seed: int | None = 0) -> ConfidenceSet:
    from scipy import special

    (setup, best), level = _at_best(result), level_of(result)
    if result.exact or not setup.unknowns:
        raise InputError("This fit has no confidence set: it is exact, or has no unknown.")
    rise = 2 * float(special.erfinv(level)) ** 2
    if result.calibration == "F":
        freedom = len(result.equations) - result.estimated + 1
        rise = len(result.equations) * float(np.log1p(special.fdtri(1, freedom, level) / freedom))
    known: list[Mapping[str, Any]] = [
        {n: x.mid for n, x in s.box.items()} for s in result.solutions[:20]
    ]
    known += [dict(p) for x in list(result.intervals.values())[:50] for p in x.points]
    fits = _fits(setup, result).fits
    points = [
        [as_float(x.get(name, best[name])) for name in fits.model.names] for x in [best, *known]
    ]
    return ConfidenceSet(fits, np.clip(points, fits.lo, fits.hi), rise, np.random.default_rng(seed))


@np.errstate(all="ignore")
def drawn(result: FitResult, n: Any, seed: Any) -> dict[str, Any]:
    within = confidence_set(result, _read_seed(seed))
    most = _MOST_DRAWN // len(within.names)
    points = within.named(within.drawn(exact.whole_number(n, "n", 1, most)))
    return {name: x for name, x in points.items() if name in within.setup.unknowns}


def _read_seed(seed: Any) -> int | None:
    return None if seed is None else exact.whole_number(seed, "seed", 0, 2**63)


def fitted(result: FitResult) -> Mapping[str, float]:
    values = fitted_values(*_at_best(result)) if result.residuals else {}
    return Frozen((name, values[name]) for name in result.residuals)


def predicted(result: FitResult, inputs: Any) -> dict[str, Any]:
    return predicted_columns(*_at_best(result), inputs)


def simulated(result: FitResult, seed: Any, steps: Any, runs: Any) -> dict[str, Any]:
    rng, (setup, point) = np.random.default_rng(_read_seed(seed)), _at_best(result)
    spreads = {name.removeprefix("spread of "): x for name, x in quoted.spreads(result).items()}
    if len(spreads) < len(result.spreads):
        raise InputError("This fit has no spreads to simulate with, as it did not finish.")
    return sampled(Fitted(setup, point, result.scale, spreads, result.equations), rng, steps, runs)
