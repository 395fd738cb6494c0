"""Solving one part of a square system. What comes back is exact, so it can leave its process."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from flint import fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.interval import Interval, short_upper_bound
from surefit.budget import Budget
from surefit.rounds import Round
from surefit.solver.clusters import coarsened
from surefit.solver.coefficients import sharpened
from surefit.solver.decimals import (
    Sides,
    clipped,
    decimal_boxes,
    last_place,
    meet,
    near_ranges,
    padded,
    sides_of,
    with_margin,
)
from surefit.solver.halving import Halving, Part
from surefit.solver.search import Reason
from surefit.solver.square import Ranges

ExactBox = Mapping[str, Interval]
_MOST_PENDING = 256


@dataclass(frozen=True)
class Root:
    box: ExactBox  # as reported
    core: ExactBox  # as tight as it was computed
    reason: Reason | None  # None if the root is proved unique
    on_boundary: bool

    @staticmethod
    def of(box: Sides, core: Sides, reason: Reason | None, ranges: Ranges) -> Root:
        on_boundary = any(lo <= ranges[n][0] or hi >= ranges[n][1] for n, (lo, hi) in box.items())
        return Root(_intervals(box), _intervals(core), reason, on_boundary)


@dataclass(frozen=True)
class Outcome:
    roots: list[Root]
    pending: list[ExactBox]
    rounds: list[Round]
    complete: bool
    refuting: list[str]  # where there is no root: equations that rule one out
    on_curve: ExactBox | None = None


def solve_part(part: Part, budget: Budget) -> Outcome:
    domain, names = part.ranges if part.fixed else with_margin(part), part.unknowns
    halving = Halving(part, domain, budget)
    halving.run()
    settled = [c for c in halving.candidates if not c.pending]
    pending = [c for c in halving.candidates if c.pending]
    with precision(halving.records[-1].bits):
        for candidate in settled:
            if candidate.unique and part.blur is Reason.COEFFICIENTS:
                candidate.box = sharpened(part.blocks[0], candidate.box, budget)
        unsearched = coarsened([c.box for c in pending], _MOST_PENDING)
        cores = [sides_of(c.box, names) for c in settled]
        boxes = decimal_boxes(
            part, domain, settled, cores, [sides_of(b, names) for b in unsearched]
        )
    kept = [
        (box, core, None if c.unique else c.reason or Reason.SINGULAR)
        for c, box, core in zip(settled, boxes, cores, strict=True)
        if near_ranges(core, part.ranges, domain) and meet(box, part.ranges)
    ]
    narrow = all(hi - lo < part.eps[name] for box, *_ in kept for name, (lo, hi) in box.items())
    equations = [] if kept or pending else [name for block in part.blocks for name in block.names]
    return Outcome(
        [Root.of(*found, part.ranges) for found in kept],
        [cover(box, part.ranges, part.eps) for box in unsearched],
        [
            Round(short_upper_bound(r.tolerance), r.degree, r.bits, short_upper_bound(r.width))
            for r in halving.records
        ],
        complete=not pending and (narrow or part.blur is Reason.COEFFICIENTS),
        # A root in the margin was ruled out by its range, not by one block's equations.
        refuting=[n for n in equations if settled or n in halving.refuting] or equations,
        on_curve=next((_intervals(sides_of(c.witness, names)) for c in pending if c.witness), None),
    )


def cover(box: Box, ranges: Ranges, eps: Mapping[str, fmpq]) -> ExactBox:
    """A short decimal cover of the part of a box that lies in the ranges."""
    sides = {}
    for name, (lo, hi) in sides_of(box, list(eps)).items():
        place = last_place(max(eps[name], (hi - lo) / 10**4))
        sides[name] = clipped(padded((lo, hi), place), ranges[name])
    return _intervals(sides)


def _intervals(sides: Sides) -> ExactBox:
    return {name: Interval(*ends) for name, ends in sides.items()}
