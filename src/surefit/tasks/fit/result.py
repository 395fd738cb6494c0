"""Stage 1's answer as the fields of a result."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from statistics import NormalDist

import numpy as np
from flint import arb

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.numeric.descent import Fits
from surefit.numeric.errors import Covariance, reported_covariance
from surefit.numeric.filtering import Filtering
from surefit.numeric.floats import Array
from surefit.numeric.quantities import NOISE
from surefit.predict.filter.smoother import filtered, smoothed
from surefit.predict.filter.spreads import estimated, title
from surefit.problem.held import as_fractions
from surefit.problem.noise import POOLED
from surefit.problem.problem import Problem, setup_of
from surefit.problem.setup import Setup
from surefit.results.claims import lacks_density
from surefit.results.extent import Extent
from surefit.results.fit import FitResult, Prediction, Track
from surefit.results.from_extents import as_extent
from surefit.results.types import Status
from surefit.tasks.fit.answer import Answer
from surefit.tasks.fit.question import Question

_ANYTHING = Interval(-math.inf, math.inf)
_MOST_PAIRED = 200  # unknowns
_MOST_AFTER_A_STOP = 2_000_000  # numbers that a point takes, for its residuals to be worked out


def blank(problem: Problem, question: Question) -> FitResult:
    """The question, with no answer."""
    setup, level = setup_of(problem), question.level
    return FitResult(
        status=Status.INCOMPLETE,
        scale=question.scale,
        noise=Frozen((name, str(setup.noise[name])) for name in setup.recorded if setup.noise),
        process_noise=Frozen((name, str(x)) for name, x in setup.process_noise.items()),
        confidence=exact.to_fraction(level) if level else None,
        calibration=question.calibration,
        rivals_within=exact.to_fraction(question.rivals) if question.rivals else None,
        hold=as_fractions(question.hold),
        problem=problem,
        ranges=given_ranges(setup),
    )


def unsearched(result: FitResult, note: str) -> FitResult:
    least = Interval(-math.inf if result.noise else 0, math.inf)
    intervals = Frozen((name, Extent(x)) for name, x in result.ranges.items() if result.confidence)
    return replace(
        result, pending=(result.ranges,), minimum=least, intervals=intervals, notes=(note,)
    )


def given_ranges(setup: Setup) -> Frozen[Interval]:
    """An open end is infinite."""
    return Frozen(
        (name, setup.open_ends[name].interval() if name in setup.open_ends else Interval(*ends))
        for name, ends in setup.unknowns.items()
    )


def with_answer(result: FitResult, answer: Answer, point: Array | None = None) -> FitResult:
    """With all that is known in floating point. `point` is a proof's, which fits as well as the
    answer's own, and then the result has the proof's count of parameters and all else."""
    if answer.search is None:
        return result
    model, is_proved = answer.fits.model, point is not None
    if not is_proved:
        result = replace(
            result,
            undetermined=result.undetermined or _shown(answer, answer.undetermined),
            runs_off=Frozen(answer.limits),
            estimated=result.estimated or answer.sample.estimated,
        )
    if model.setup.process_noise and not result.filter:
        result = replace(result, filter="exact" if model.is_exact_filter else "extended")
    point = answer.best if point is None else point
    if point is not None:
        result = _at(result, answer, point)
        result = result if is_proved else replace(result, exact=tuple(answer.exact))
    return _with_profiles(result, answer) if answer.question.level and not result.exact else result


def _shown(answer: Answer, names: tuple[str, ...]) -> tuple[str, ...]:
    """A filter's shares by the spreads that they stand for."""
    setup = answer.fits.model.setup
    own = tuple(filter(setup.unknowns.__contains__, names))
    return own + tuple(map(title, estimated(setup) if len(own) < len(names) else ()))


def _at(result: FitResult, answer: Answer, point: Array) -> FitResult:
    deviance, model, named = answer.fits.deviance, answer.fits.model, answer.named(point)
    hidden = set(result.undetermined) | (named.keys() - model.setup.unknowns.keys())
    values, spreads, residuals = (x[0] for x in deviance(point[None]))
    result = replace(
        result,
        best=Frozen((name, x) for name, x in named.items() if name not in hidden),
        shares=Frozen((name, x) for name, x in named.items() if name in hidden),
        best_value=float(values[0] / 2 if result.noise else residuals @ residuals),
        best_log_likelihood=None if lacks_density(result) else float(-values[0] / 2),
    )
    if not answer.is_finished and answer.fits.size > _MOST_AFTER_A_STOP:
        return result
    if result.filter and POOLED in deviance.spreads:  # the standardised innovations
        residuals = residuals / spreads[0]
    order = model.order
    names = np.array(model.record_names, dtype=object)[order].tolist()
    found = dict(zip(names, (residuals[order] + 0.0).tolist(), strict=True))
    if result.equations and list(result.equations) != names:
        found = {name: found[name] for name in result.equations if name in found}
    result = replace(result, equations=result.equations or tuple(names), residuals=Frozen(found))
    return _with_states(_with_errors(result, answer, point, spreads, hidden), model.setup, named)


def _with_errors(
    result: FitResult, answer: Answer, point: Array, spreads: Array, hidden: set[str]
) -> FitResult:
    """A derived quantity's error is from its slopes: the delta method."""
    quantities, fits, setup = answer.quantities, answer.fits, answer.fits.model.setup
    if quantities is None:
        return result
    registers = quantities.plain | {name: x.value for name, x in quantities.noisy.items()}
    others = {NOISE: np.zeros(1)} | dict(zip(quantities.spreads, spreads[:, None], strict=True))
    values = quantities.formulas(registers.values())(point[None], others)[0].tolist()
    values = {name: x for name, x in zip(registers, values, strict=True) if math.isfinite(x)}
    sizes = dict(zip(fits.deviance.spreads, spreads.tolist(), strict=True))
    sizes = {f"spread of {n}": x for n in setup.recorded if (x := sizes.get(n, sizes.get(POOLED)))}
    if setup.process_noise:
        sizes = {n: values.pop(n) for n in map(title, estimated(setup)) if n in values}
    result = replace(result, best_spreads=Frozen(sizes), earlier=quantities.earlier)
    if answer.rank is None:
        return replace(result, derived=Frozen(() if hidden else values))
    covariance = reported_covariance(fits, point, answer.held, answer.rank.idle)
    errors = answer.named(
        np.where(answer.held | answer.rank.loose, np.nan, np.sqrt(covariance.variances()[0]))
    )
    derived = [name for name in quantities.plain if name in values]
    is_hidden = np.isin(fits.model.names, [*hidden.intersection(setup.unknowns)])
    for some in np.array_split(np.array(derived, dtype=object), 1 + len(derived) // 200):
        formulas = quantities.formulas(quantities.plain[name] for name in some)
        slopes = formulas.slopes(np.tile(point, (len(some), 1)), np.arange(len(some))[:, None])[0]
        errors |= zip(some, np.sqrt(covariance.variances(slopes)[0]).tolist(), strict=True)
        # What an undetermined unknown moves along its ridge has no one value.
        drift = abs(slopes @ answer.rank.null.T) > 1e-6 * abs(slopes) @ abs(answer.rank.null.T)
        hidden = hidden | set(some[drift.any(axis=1) & is_hidden.any()])
    unwanted = hidden | set(quantities.forecasts)
    units = answer.named(1 / covariance.norms)
    return replace(
        result,
        derived=Frozen((name, x) for name, x in values.items() if name not in hidden),
        standard_errors=Frozen(
            (n, x) for n, x in errors.items() if 0 < x < math.inf and n not in unwanted
        ),
        covariance=_by_names(
            covariance, fits, [n for n in result.best if n in errors and errors[n] < math.inf]
        ),
        resolutions=Frozen((name, units[name]) for name in result.best if units[name] < math.inf),
    )


def _by_names(covariance: Covariance, fits: Fits, names: list[str]) -> Frozen[Mapping[str, float]]:
    """Among very many unknowns, each has its own group's and the shared ones."""
    groups, places = fits.deviance.groups, {name: j for j, name in enumerate(fits.model.names)}
    kept, every = np.array([places[name] for name in names], dtype=int), np.array(fits.model.names)
    owners, found = groups.of_unknown[kept], dict[str, Mapping[str, float]]()
    is_shared = (owners == len(groups.own)) | (len(kept) <= _MOST_PAIRED)
    for some in np.array_split(np.arange(len(kept)), 1 + len(kept) // 200):
        rows = covariance.times(np.equal.outer(kept[some], range(len(places))).astype(float))
        for k, row in zip(some.tolist(), rows, strict=True):
            own = kept[is_shared | is_shared[k] | (owners == owners[k])]
            found[names[k]] = Frozen(zip(every[own].tolist(), row[own].tolist(), strict=True))
    return Frozen(found)


def _with_states(result: FitResult, setup: Setup, point: Mapping[str, float]) -> FitResult:
    if not (result.filter and result.equations):
        return result
    run = Filtering(setup, point)
    variance = run.common_variance(result.equations)
    quantile = NormalDist().inv_cdf((1 + float(result.confidence or 0.95)) / 2) ** 2
    if not math.isfinite(variance):
        return result
    before, after = (
        Frozen(
            (name, Track(*(tuple(row) for row in rows.tolist())))
            for name, rows in run.paths(laws, variance, quantile).items()
        )
        for laws in (filtered, smoothed)
    )
    return replace(result, filtered=before, smoothed=after)


def _with_profiles(result: FitResult, answer: Answer) -> FitResult:
    """Where nothing is proved of a quantity, all that holds it is its range."""
    setup, quantities = answer.fits.model.setup, answer.quantities
    ranges, estimates = (
        given_ranges(setup),
        {**result.best, **result.derived, **result.best_spreads},
    )
    spreads = dict.fromkeys(
        map(title, estimated(setup) if setup.process_noise else ()), Interval(0, math.inf)
    )
    others = [*quantities.plain, *quantities.noisy] if quantities else []
    known = (
        dict(ranges)
        | {n: _ANYTHING for n in others if n in answer.ends and n not in spreads}
        | spreads
    )
    intervals = dict[str, Extent]()
    for name in {**known, **result.intervals}:
        own, whole = result.intervals.get(name), known.get(name, _ANYTHING)
        profile = (
            decimals(*answer.ends[name], estimates.get(name), whole)
            if name in answer.ends
            else None
        )
        edges = zip(("lower", "upper"), profile or (), ranges.get(name, ()), strict=False)
        at_edge = tuple(side for side, a, b in edges if a == b and isinstance(a, Fraction))
        intervals[name] = replace(own or Extent(whole, at_edge=at_edge), profile=profile)
    predictions = {
        name: result.predictions.get(name) or _prediction(answer, name)
        for name in (quantities.records if quantities else ())
        if name in answer.records or name in result.predictions
    }
    return replace(
        result,
        intervals=Frozen(intervals),
        forecasts=tuple(filter(intervals.__contains__, quantities.forecasts if quantities else ())),
        predictions=Frozen(predictions),
    )


def decimals(
    lo: float, hi: float, estimate: float | None, within: Interval = _ANYTHING
) -> Interval:
    estimate = estimate if estimate is not None and math.isfinite(estimate) else None
    ends = as_extent(Enclosure(arb(lo), arb(hi)), None, [], (), False, (), None, estimate).outer
    lower, upper = max(ends.lo, within.lo), min(ends.hi, within.hi)
    return Interval(min(lower, upper), upper)


def _prediction(answer: Answer, name: str) -> Prediction:
    assert answer.quantities
    centre, lo, hi = answer.records[name]
    if answer.quantities.records[name].of_count and hi < math.inf:
        least = math.ceil(lo - 1e-6)
        return Prediction(centre, Interval(least, max(least, math.floor(hi + 1e-6))), False)
    return Prediction(centre, decimals(lo, hi, centre), False)
