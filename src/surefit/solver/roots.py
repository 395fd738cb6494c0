"""Solving one part, and turning what is found into exact decimal boxes that keep their proofs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.arithmetic.interval import Interval, from_enclosure, to_enclosure
from surefit.budget import Budget
from surefit.rounds import Round
from surefit.solver.clusters import clusters, coarsened
from surefit.solver.coefficients import sharpened
from surefit.solver.halving import Candidate, Halving, Part
from surefit.solver.search import Reason

ExactBox = Mapping[str, Interval]
_MOST_PENDING = 256


@dataclass(frozen=True)
class Root:
    box: ExactBox  # as reported
    core: ExactBox  # as tight as it was computed
    reason: Reason | None  # None if the root is proved unique
    on_boundary: bool


@dataclass(frozen=True)
class Outcome:
    roots: list[Root]
    pending: list[ExactBox]
    rounds: list[Round]
    complete: bool
    refuting: list[str]  # where there is no root: equations that rule one out
    on_curve: ExactBox | None = None


def solve_part(part: Part, budget: Budget) -> Outcome:
    halving = Halving(part, part.ranges if part.fixed else _with_margin(part), budget)
    halving.run()
    with precision(halving.records[-1].bits):
        settled = [c for c in halving.candidates if not c.pending]
        if part.blur is Reason.COEFFICIENTS:
            for candidate in settled:
                if candidate.unique:
                    candidate.box = sharpened(part.blocks[0], candidate.box, budget)
        pending = [c for c in halving.candidates if c.pending]
        unsearched = coarsened([c.box for c in pending], _MOST_PENDING)
        roots = _decimal_roots(halving, settled, unsearched)
        rounds = [
            Round(_upper(r.tolerance), r.degree, r.bits, _upper(r.width)) for r in halving.records
        ]
    narrow = part.blur is Reason.COEFFICIENTS or all(
        root.box[name].width < exact.to_fraction(eps)
        for root in roots
        for name, eps in part.eps.items()
    )
    names = [name for block in part.blocks for name in block.names]
    return Outcome(
        roots,
        [
            {n: outer(from_enclosure(box[n]), Interval(*part.ranges[n])) for n in part.eps}
            for box in unsearched
        ],
        rounds,
        complete=narrow and not pending,
        refuting=[] if roots or pending else [n for n in names if n in halving.refuting] or names,
        on_curve=next((_exact(c.witness, part) for c in pending if c.witness), None),
    )


def outer(side: Interval, range_: Interval) -> Interval:
    """A short decimal cover of the part of a side that lies in its range."""
    return interval.clipped(interval.shortened(side, 6), range_)


def _upper(x: Enclosure) -> Fraction | float:
    return interval.rounded(from_enclosure(x), 2).hi


def _exact(box: Box, part: Part) -> dict[str, Interval]:
    return {name: from_enclosure(box[name]) for name in part.eps}


def last_place(eps: fmpq) -> int:
    """The decimal place to which a box is reported: a tenth of eps, or less."""
    return exact.decade(eps) - 1


def _with_margin(part: Part) -> dict[str, tuple[fmpq, fmpq]]:
    """The ranges and a sliver beyond. A root on an edge then has a searched box all round it, and
    one that rounded data have pushed just outside is not missed."""
    domain = dict(part.ranges)
    for name, eps in part.eps.items():
        lo, hi = domain[name]
        size = min(eps, min(hi - lo, fmpq(1)) / 10**10)
        below, above = (
            2 * exact.power_of_ten(last_place(min(size, abs(end) / 100 or size)))
            for end in (lo, hi)
        )
        domain[name] = lo - below, hi + above
    return domain


def padded(core: Interval, place: int) -> Interval:
    """Rounded outward, by at least half a unit. Data of 17 digits move a root slightly, and a box
    that were far narrower than asked for would miss the values that made those data."""
    lo, hi = interval.ends(core)
    half = exact.power_of_ten(place) / 2
    return Interval(exact.round_down(lo - half, place), exact.round_up(hi + half, place))


def _decimal_roots(halving: Halving, settled: list[Candidate], unsearched: list[Box]) -> list[Root]:
    """Each box gets the fewest digits at which it is apart from the others and keeps its proof.

    A proof survives inside the region where it was made. It also survives anywhere in the searched
    domain that is clear of all other boxes, because the search has shown that no root is there.
    """
    part = halving.part
    ranges = {name: Interval(*part.ranges[name]) for name in part.eps}
    domain = {name: Interval(*halving.domain[name]) for name in part.eps}
    cores = [_exact(c.box, part) for c in settled]
    others = [_exact(box, part) for box in unsearched]

    def rounded(k: int, extra: int) -> dict[str, Interval]:
        box = {}
        for name, core in cores[k].items():
            place = last_place(part.eps[name])
            if core.width > exact.to_fraction(part.eps[name]):
                place = exact.decade(exact.to_fmpq(Fraction(core.width))) - 3
            box[name] = padded(core, place - extra)
            # A proved root on an edge keeps room on both sides, or it could not be checked again.
            if not settled[k].unique or ranges[name].lo < core.lo <= core.hi < ranges[name].hi:
                box[name] = interval.clipped(
                    box[name], (ranges if core in ranges[name] else domain)[name]
                )
            elif core in domain[name]:
                box[name] = interval.clipped(box[name], domain[name])
        return box

    def keeps_proof(k: int) -> bool:
        box, candidate = boxes[k], settled[k]
        if not candidate.unique or (
            all(box[n] in domain[n] for n in box) and not any(_meet(box, other) for other in others)
        ):
            return True
        return all(
            box[name] in from_enclosure(region[name])
            for block, region in zip(part.blocks, candidate.regions, strict=True)
            for name in block.unknowns
            if region
        )

    extra = [0] * len(settled)
    boxes = [rounded(k, 0) for k in range(len(settled))]
    while True:
        enclosed = [{name: to_enclosure(side) for name, side in box.items()} for box in boxes]
        crowded = {
            k for group in clusters(enclosed, part.unknowns) if len(group) > 1 for k in group
        }
        retry = [
            k
            for k in range(len(boxes))
            if (k in crowded or not keeps_proof(k)) and boxes[k] is not cores[k]
        ]
        if not retry:
            break
        for k in retry:
            extra[k] += 1 + extra[k] // 4
            # In the end the core itself will do: its ends are binary fractions, so exact decimals.
            boxes[k] = rounded(k, extra[k]) if extra[k] < halving.records[-1].bits else cores[k]

    def near_ranges(core: ExactBox) -> bool:
        return all(
            core[n].hi >= ranges[n].lo - (ranges[n].lo - domain[n].lo) / 16
            and core[n].lo <= ranges[n].hi + (domain[n].hi - ranges[n].hi) / 16
            for n in core
        )

    return [
        Root(
            box, core, None if c.unique else c.reason or Reason.SINGULAR, touches_edge(box, ranges)
        )
        for c, box, core in zip(settled, boxes, cores, strict=True)
        if near_ranges(core) and _meet(box, ranges)
    ]


def _meet(a: ExactBox, b: ExactBox) -> bool:
    return all(a[name].lo <= b[name].hi and b[name].lo <= a[name].hi for name in a)


def touches_edge(box: ExactBox, ranges: ExactBox) -> bool:
    return any(box[name].lo <= ranges[name].lo or box[name].hi >= ranges[name].hi for name in box)
