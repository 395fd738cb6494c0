"""The greatest likelihood, the information criteria and the spreads, as intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.enclosure import NONNEGATIVE, ONE, ZERO, Enclosure
from surefit.arithmetic.interval import Interval, exact_ends
from surefit.errors import listing
from surefit.frozen import Frozen
from surefit.notes import Kind, Note
from surefit.predict.filter.kalman import PROCESS, RECORD
from surefit.predict.filter.passes import LEAST_STABILITY, LEAST_VARIANCE
from surefit.predict.filter.spreads import Key
from surefit.predict.likelihood import Likelihood
from surefit.results.fit import FitResult
from surefit.structure.signs import Signs
from surefit.tasks.fit.checks import density_note
from surefit.tasks.fit.parts import Choice, Part

_DIGITS = 15
_LEFT = "were not searched."


def shown(x: Enclosure) -> Interval:
    return interval.rounded(interval.from_enclosure(x), _DIGITS)


def with_floors(result: FitResult, likelihood: Likelihood) -> FitResult:
    """Whatever the status, the proof leaves out the points below a floor."""
    floors = tuple(
        f"The standard deviation of '{column}' may reach 0 in the ranges, where a likelihood can "
        f"be unbounded. Some points that put it below {exact.rational_text(floor)} {_LEFT}"
        for column, floor in likelihood.floors.items()
    )
    guards = likelihood.filtered.guards.imposed if likelihood.filtered else []
    if columns := list(dict.fromkeys(guard.column for guard in guards if guard.column)):
        floors += (
            f"The noises may together leave a record of {listing(columns)} with no variance, where "
            "a likelihood can be unbounded. Points that come within about "
            f"{exact.rational_text(LEAST_VARIANCE)} of that {_LEFT}",
        )
    if any(not guard.column for guard in guards):
        floors += (
            "The ranges reach parameters that have no stationary law, which are left out. Points "
            "near those, with a partial autocorrelation k that has 1 - k² below "
            f"{exact.rational_text(LEAST_STABILITY)}, {_LEFT}",
        )
    floors = tuple(Note(Kind.UNSEARCHED, text) for text in floors)
    return replace(result, warnings=(*result.warnings, *floors), notes=(*result.notes, *floors))


def spreads_at(
    likelihood: Likelihood, parts: Sequence[Part], at: Choice
) -> tuple[Frozen[Interval], Frozen[Interval]]:
    """The estimated spreads of the records, and of the steps."""
    found = dict[Key, Enclosure]()
    for part in parts:
        own = part.spread_intervals(at)
        found |= {(RECORD, r.column): own[r.spread] for r in part.records if r.spread is not None}
    if likelihood.filtered:
        common, graph = next(iter(found.values()), ONE), likelihood.graph
        sides = {name: exact_ends(x) for part in parts for name, x in part.hull(at).items()}
        signs = Signs({**likelihood.signs.ranges, **sides})
        found = {
            key: common * signs.over(graph.node(value)) & NONNEGATIVE
            for key, value in likelihood.relative_spreads().items()
        }
    records = ((n, found.get((RECORD, n))) for n in likelihood.setup.recorded)
    return (
        Frozen((name, shown(x)) for name, x in records if x),
        Frozen((name, shown(x)) for (kind, name), x in found.items() if kind == PROCESS),
    )


def with_criteria(result: FitResult, likelihood: Likelihood, parts: Sequence[Part]) -> FitResult:
    twice = sum((part.value() for part in parts), likelihood.constant)  # -2·log L
    half = twice * Enclosure.of(fmpq(1, 2))
    count, k = len(likelihood.records), sum(part.estimated for part in parts)
    exactly = dict.fromkeys(r.column for part in parts if part.is_exact for r in part.records)
    spreads, process_spreads = spreads_at(likelihood, parts, {})
    result = replace(
        result,
        minimum=shown(half if likelihood.noise else sum((p.minimum() for p in parts), ZERO)),
        estimated=k,
        uncounted=sum(block.uncounted for part in parts for block in part.blocks),
        spreads=spreads,
        process_spreads=process_spreads,
        exact=tuple(exactly),
        filter=None
        if not (run := likelihood.filtered)
        else "exact"
        if run.is_exact
        else "extended",
    )
    if likelihood.no_density or not count:
        note = density_note(likelihood)
        return replace(result, notes=(*result.notes, note)) if count else result
    aic = twice + Enclosure.of(2 * k)
    extra = Enclosure.of(fmpq(2 * k * (k + 1), count - k - 1)) if count > k + 1 else None
    return replace(
        result,
        log_likelihood=shown(-half),
        aic=shown(aic),
        aicc=shown(aic + extra) if extra else None,
    )
