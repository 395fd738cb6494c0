"""Profile-likelihood intervals: the values that each quantity takes on the confidence set."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.expression.graph import Node
from surefit.frozen import Frozen
from surefit.numeric.filtering import near_guards
from surefit.predict.derived import enclose_derived, helpers, stem_of
from surefit.predict.filter.spreads import title
from surefit.predict.likelihood import Likelihood
from surefit.predict.outlooks import DEVIATE
from surefit.problem.noise import POOLED
from surefit.results.extent import Extent
from surefit.results.fit import FitResult
from surefit.results.from_extents import as_extent
from surefit.results.types import Status
from surefit.search.budget import Budget
from surefit.solver.minimise.stretches import extents_by_cells
from surefit.tasks.fit.sets import ConfidenceSet, Owners

_LEAST_SHARE = 0.5  # of the time that is left, for one search
_FOR_HELPERS = 1.0  # nominal seconds
_NEAR_A_GUARD = 1.5  # times its floor
_ANY_SPREAD = Interval(0, math.inf)


def with_intervals(
    result: FitResult, within: ConfidenceSet, quantities: Mapping[str, Node], budget: Budget
) -> FitResult:
    budget.begin("proving intervals")
    likelihood, centre = within.likelihood, within.centre
    ranges, spreads = likelihood.setup.unknowns, _spreads(within)
    wanted = {Owners((block,)): dict[str, Node]() for block in within.part_of}
    helping = helpers(likelihood.setup)
    aids = {name: node for name, node in quantities.items() if stem_of(name) in helping}
    wanted |= within.grouped({n: x for n, x in {**quantities, **spreads}.items() if n not in aids})
    # They come last, and share a fixed effort.
    searches, brief = [*wanted.items(), *within.grouped(aids).items()], Budget(within=budget)
    brief.allowance = _FOR_HELPERS
    found = {
        name: _whole_range(name, ends, centre, not within.astray)
        for name, ends in ranges.items()
        if name not in within.homes
    }
    if not within.value.is_bounded():  # no point is known to be in the set
        found = {name: Extent(x.outer) for name, x in found.items()}
    for done, (owners, own) in enumerate(searches):
        left = len(wanted) - done
        if (view := within.view(owners, own)) is None or not view.terms.nodes:
            continue
        view = view.with_deviate(likelihood.graph) if owners.has_deviate else view
        is_alone = len(owners.blocks) == 1 and not owners.parts and not owners.has_deviate
        kept = ranges.keys() & owners.blocks[0].whole if is_alone and left > 0 else set()
        if not (kept or own):
            continue
        if len(owners.blocks) > 1 or left <= 0:  # their unknowns have had their turn
            view = view.inside({name: x.outer for name, x in found.items() if name in ranges})
        share = budget.share(max(1 / left, _LEAST_SHARE)) if left > 0 else brief
        is_centred = within.astray <= {*owners.blocks} and not owners.has_deviate
        for name, x in extents_by_cells(
            view.terms, view.ranges, view.level, own, view.starts, share,
            unwanted=view.ranges.keys() - kept, auxiliary=view.ranges.keys() - ranges.keys(),
        ).items():  # fmt: skip
            if name in own or name in kept:
                points = [centre | {n: p[n] for n in p if n in centre} for p in x.points or ()]
                found[name] = as_extent(
                    x.outer, x.inner, x.pieces, _held_back(x.at_edge, points, likelihood),
                    x.complete, points if is_centred else (), ranges.get(name), x.estimate,
                    [p[name] == ranges[name][k] for k, p in enumerate(points) if name in ranges],
                )  # fmt: skip
    result = replace(result, helpers=tuple(aids))
    return _completed(result, found, likelihood, quantities, budget)


def _spreads(within: ConfidenceSet) -> dict[str, Node]:
    """A filter's estimated spreads, as quantities."""
    likelihood, graph = within.likelihood, within.likelihood.graph
    is_scaled = likelihood.filtered and likelihood.filtered.spreads.have_common_scale
    common = within.spread(POOLED) if is_scaled else graph.number(fmpq(1))
    relative = likelihood.relative_spreads().items()
    return {title(key): graph.node(graph.multiply(x, common)) for key, x in relative if common}


def _held_back(
    at_edge: Sequence[str], points: Sequence[Mapping[str, fmpq]], likelihood: Likelihood
) -> list[str]:
    """The ends at a range, and those at a part of the ranges that a filter leaves out."""
    guards = likelihood.filtered.guards.imposed if likelihood.filtered else []
    is_near = [near_guards(guards, point, _NEAR_A_GUARD) for point in points] or [[], []]
    return [
        end for end, near in zip(("lower", "upper"), is_near, strict=True) if near or end in at_edge
    ]


def _whole_range(
    name: str, ends: tuple[fmpq, fmpq], centre: Mapping[str, fmpq], shown: bool
) -> Extent:
    """Of an unknown that no record depends on."""
    points = [{**centre, name: end} for end in ends if shown]
    exactly = [Frozen[Fraction]((n, exact.to_fraction(x)) for n, x in p.items()) for p in points]
    return Extent(Interval(*ends), Interval(*ends), ("lower", "upper"), (), True, tuple(exactly))


def _completed(
    result: FitResult, found: Mapping[str, Extent], likelihood: Likelihood,
    quantities: Mapping[str, Node], budget: Budget,
) -> FitResult:  # fmt: skip
    """What the search did not reach has its range, or its natural extension."""
    ranges = likelihood.signs.ranges
    intervals = {name: found.get(name, Extent(Interval(*ends))) for name, ends in ranges.items()}
    unsettled = {n: node for n, node in quantities.items() if n not in found or not found[n].inner}
    box = {name: x.outer for name, x in intervals.items()}
    box[DEVIATE] = Interval(-math.inf, math.inf)
    rough = enclose_derived(unsettled, box) if unsettled else {}
    for name in quantities:
        if name in rough:
            known = found.get(name, Extent(rough[name]))
            intervals[name] = replace(known, outer=interval.clipped(known.outer, rough[name]))
        elif name not in unsettled:
            intervals[name] = found[name]
    intervals = {name: x for name, x in intervals.items() if name not in likelihood.auxiliary}
    for name in map(title, likelihood.relative_spreads()):
        known = found.get(name, Extent(_ANY_SPREAD))
        intervals[name] = replace(known, outer=interval.clipped(known.outer, _ANY_SPREAD))
    notes = list(result.notes)
    if absent := [name for name in quantities if name not in intervals]:
        notes.append(f"Undefined on the confidence set, and so not given: {listing(absent)}.")
    is_open = not all(x.complete or name in result.helpers for name, x in intervals.items())
    if is_open and budget.spent() and budget.note() not in notes:
        notes.append(budget.note())
    status = Status.INCOMPLETE if is_open else result.status
    return replace(result, status=status, intervals=Frozen(intervals), notes=tuple(notes))
