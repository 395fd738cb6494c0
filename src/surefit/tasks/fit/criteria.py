"""The greatest likelihood, the information criteria and the spreads, as intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.enclosure import ZERO, Enclosure
from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.predict.likelihood import Likelihood
from surefit.results.claims import NO_DENSITY, UNSEARCHED
from surefit.results.types import FitResult
from surefit.tasks.fit.parts import Part

_DIGITS = 15


def _shown(x: Enclosure) -> Interval:
    return interval.rounded(interval.from_enclosure(x), _DIGITS)


def with_floors(result: FitResult, likelihood: Likelihood) -> FitResult:
    """Whatever the status, the proof leaves out the points below a floor."""
    floors = tuple(
        f"The standard deviation of '{column}' may reach 0 in the ranges, where a likelihood can "
        f"be unbounded. Some points that put it below {exact.rational_text(floor)} {UNSEARCHED}"
        for column, floor in likelihood.floors.items()
    )
    return replace(result, warnings=(*result.warnings, *floors), notes=(*result.notes, *floors))


def with_criteria(result: FitResult, likelihood: Likelihood, parts: Sequence[Part]) -> FitResult:
    twice = sum((part.value() for part in parts), likelihood.constant)  # -2·log L
    half = twice * Enclosure.of(fmpq(1, 2))
    count, k = len(likelihood.records), sum(part.estimated for part in parts)
    spreads, exactly = dict[str, Interval](), dict[str, None]()
    for part in parts:
        found = {name: _shown(x) for name, x in part.spread_intervals().items()}
        spreads |= {r.column: found[r.spread] for r in part.records if r.spread is not None}
        exactly |= dict.fromkeys(r.column for r in (part.records if part.is_exact else ()))
    result = replace(
        result,
        minimum=_shown(half if likelihood.noise else sum((p.minimum() for p in parts), ZERO)),
        estimated=k,
        uncounted=sum(block.uncounted for part in parts for block in part.blocks),
        spreads=Frozen((n, spreads[n]) for n in likelihood.setup.recorded if n in spreads),
        exact=tuple(exactly),
    )
    if likelihood.no_density or not count:
        lacking = (" The minimum, the estimates and any intervals leave that Jacobian out.") * bool(
            likelihood.noise and likelihood.lacks_jacobian
        )
        note = f"{NO_DENSITY}, because {likelihood.no_density}.{lacking}"
        return replace(result, notes=(*result.notes, note)) if count else result
    aic = twice + Enclosure.of(2 * k)
    extra = Enclosure.of(fmpq(2 * k * (k + 1), count - k - 1)) if count > k + 1 else None
    return replace(
        result,
        log_likelihood=_shown(-half),
        aic=_shown(aic),
        aicc=_shown(aic + extra) if extra else None,
    )
