"""Profile-likelihood intervals: the values that each quantity takes on the confidence set.

That set is where -2·log L, with the spreads at their best, is within χ²₁(level) of its least value.
-2·log L rises with each block's terms. So a quantity of some blocks takes the same values when the
others are held at a minimiser, and only its own blocks need be searched.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from flint import arb, fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.enclosure import ZERO, Enclosure, Ranges
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, listing, quoted
from surefit.expression.graph import Node
from surefit.frozen import Frozen
from surefit.predict.derived import enclose_derived
from surefit.results.from_extents import as_extent
from surefit.results.types import Extent, FitResult, Status
from surefit.search.budget import Budget
from surefit.solver.minimise.extents import extents
from surefit.solver.minimise.objective import Terms
from surefit.tasks.fit.blocks import Block
from surefit.tasks.fit.parts import Part

DEFAULT_LEVEL = fmpq(95, 100)
# The points behind the inner ends stay this far inside the set, so that they can be checked against
# the likelihood as it is reported, with the other blocks at decimals near their minimisers.
_INSIDE, _INSIDE_PER_UNIT = 1e-8, 1e-12
_LEAST_SHARE = 0.5  # of the time that is left, for one search


def read_level(confidence: Any, steps: int) -> fmpq | None:
    if confidence is None:
        return DEFAULT_LEVEL if steps else None
    text = exact.text_of(confidence)
    level = exact.rational(text.removesuffix("%"), "confidence") / (100 if "%" in text else 1)
    if not 0 < level < 1:
        meant = exact.rational_text(level / 100 if 50 <= level < 100 else DEFAULT_LEVEL)
        raise InputError(
            f"confidence is a level between 0 and 1, such as {meant}, not {quoted(confidence)}."
        )
    return level


def chi_square_quantile(level: fmpq) -> Enclosure:
    """For one degree of freedom, P(χ² ≤ q) = erf √(q/2)."""
    return Enclosure.of(2 * arb(1 - level).erfcinv() ** 2)


class _Set(NamedTuple):
    """The confidence set as some blocks see it: where their terms are at most the level."""

    terms: Terms
    ranges: Ranges
    level: Enclosure
    starts: list[dict[str, float]]


def with_intervals(
    result: FitResult, parts: Sequence[Part], level: fmpq, quantities: Mapping[str, Node],
    budget: Budget,
) -> FitResult:  # fmt: skip
    if result.exact:
        return result
    budget.begin("proving intervals")
    likelihood = parts[0].likelihood
    graph, ranges = likelihood.graph, likelihood.signs.ranges
    quantile, value = chi_square_quantile(level), sum((p.value() for p in parts), ZERO)
    size = (value + likelihood.constant).magnitude() + value.magnitude()
    margin = value.width() + _INSIDE * quantile.lo + _INSIDE_PER_UNIT * size
    rise = Enclosure(
        (quantile.lo - margin).lower() if margin < quantile.lo else arb(0), quantile.hi
    )

    owners = {block: part for part in parts for block in part.blocks}
    homes = {name: block for block in owners for name in block.whole}
    wanted = defaultdict[tuple[Block, ...], dict[str, Node]](dict, {(b,): {} for b in owners})
    free = {name: graph.node(graph.variable(name)) for name in ranges if name not in homes}
    places = {block: k for k, block in enumerate(owners)}
    for name, node in quantities.items():
        used = sorted({homes[n] for n in node.variables if n in homes}, key=places.__getitem__)
        wanted[tuple(used or list(owners)[:1])][name] = node

    centre, astray = _centre(ranges, list(owners))
    found = {name: _whole_range(name, ranges[name], centre, not astray) for name in free}
    if not value.is_bounded():  # no point is known to be in the set
        found = {name: Extent(x.outer) for name, x in found.items()}
    for left, (blocks, own) in zip(range(len(wanted), 0, -1), wanted.items(), strict=True):
        if not blocks or (view := _set_of(blocks, owners, rise)) is None:
            continue
        others = {n: ranges[n] for node in own.values() for n in node.variables if n in free}
        starts = [p | {n: float(centre[n]) for n in others} for p in view.starts]
        share = budget.share(max(1 / left, _LEAST_SHARE))
        searched = {**view.ranges, **others}
        kept = {name for name in blocks[0].whole if name in ranges and len(blocks) == 1}
        for name, x in extents(
            view.terms,
            searched,
            view.level,
            own,
            starts,
            share,
            searched.keys() - kept,
            auxiliary=searched.keys() - ranges.keys(),
        ).items():
            if name in own or name in kept:
                points = [centre | {n: p[n] for n in p if n in ranges} for p in x.points or ()]
                found[name] = as_extent(
                    x.outer, x.inner, x.pieces, x.at_edge, x.complete,
                    points if astray <= set(blocks) else (), ranges.get(name), x.estimate,
                    [p[name] == ranges[name][k] for k, p in enumerate(points) if name in ranges],
                )  # fmt: skip
    return _completed(result, found, ranges, quantities, budget)


def _set_of(blocks: Sequence[Block], owners: Mapping[Block, Part], rise: Enclosure) -> _Set | None:
    """None while there is no bound on the level."""
    parts = list(dict.fromkeys(owners[block] for block in blocks))
    weights = dict[str, fmpq]()
    if len(parts) == 1:
        level = sum((block.minimum() for block in blocks), parts[0].allowance(rise))
        pieces, start = [block.terms for block in blocks], dict[str, float]()
    else:
        weighted = [found for part in parts if (found := part.weighted())]
        if len(weighted) < len(parts):
            return None
        level = sum((p.value() - w.offset for p, w in zip(parts, weighted, strict=True)), rise)
        blocks, pieces = [b for part in parts for b in part.blocks], [w.terms for w in weighted]
        weights = {name: least for w in weighted for name, least in w.weights.items()}
        spreads = {s.unknown: p.spread_intervals()[s.name] for p in parts for s in p.spreads}
        start = {name: float((weights[name] / x.hi).mid()) for name, x in spreads.items()}
    points = [block.best_points() for block in blocks]
    if not level.is_bounded() or not all(points):
        return None
    starts = [
        start | {name: x for own in points for name, x in own[k % len(own)].items()}
        for k in range(max(map(len, points)))
    ]
    terms = Terms([n for t in pieces for n in t.squares], [n for t in pieces for n in t.addends])
    ranges = {name: ends for block in blocks for name, ends in block.whole.items()}
    return _Set(terms, ranges | dict.fromkeys(weights, (fmpq(0), fmpq(1))), level, starts)


def _centre(ranges: Ranges, blocks: Sequence[Block]) -> tuple[dict[str, fmpq], set[Block]]:
    """Decimals near a maximiser, and the blocks for which none are known."""
    centre, astray = {name: (lo + hi) / 2 for name, (lo, hi) in ranges.items()}, set[Block]()
    for block in blocks:
        points = block.best_points()
        if not points or not block.is_best_point_least():
            astray.add(block)
        for name, x in points[0].items() if points else ():
            if name in ranges:
                centre[name] = min(max(exact.rational(x, name), ranges[name][0]), ranges[name][1])
    return centre, astray


def _whole_range(
    name: str, ends: tuple[fmpq, fmpq], centre: Mapping[str, fmpq], shown: bool
) -> Extent:
    """Of an unknown that no record depends on."""
    points = [{**centre, name: end} for end in ends if shown]
    exactly = [Frozen[Fraction]((n, exact.to_fraction(x)) for n, x in p.items()) for p in points]
    return Extent(Interval(*ends), Interval(*ends), ("lower", "upper"), (), True, tuple(exactly))


def _completed(
    result: FitResult, found: Mapping[str, Extent], ranges: Ranges, quantities: Mapping[str, Node],
    budget: Budget,
) -> FitResult:  # fmt: skip
    """What the search did not reach has its range, or its natural extension."""
    intervals = {name: found.get(name, Extent(Interval(*ends))) for name, ends in ranges.items()}
    unsettled = {n: node for n, node in quantities.items() if n not in found or not found[n].inner}
    box = {name: x.outer for name, x in intervals.items()}
    rough = enclose_derived(unsettled, box) if unsettled else {}
    for name in quantities:
        if name in rough:
            known = found.get(name, Extent(rough[name]))
            intervals[name] = replace(known, outer=interval.clipped(known.outer, rough[name]))
        elif name not in unsettled:
            intervals[name] = found[name]
    notes = list(result.notes)
    if absent := [name for name in quantities if name not in intervals]:
        notes.append(f"Undefined on the confidence set, and so not given: {listing(absent)}.")
    is_open = not all(x.complete for x in intervals.values())
    if is_open and budget.spent() and budget.note() not in notes:
        notes.append(budget.note())
    status = Status.INCOMPLETE if is_open else result.status
    return replace(result, status=status, intervals=Frozen(intervals), notes=tuple(notes))
