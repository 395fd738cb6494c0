"""Solving one part of a square system. What comes back is exact, so it can leave its process."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Ranges
from surefit.arithmetic.interval import short_upper_bound
from surefit.budget import Budget
from surefit.expression.system import System
from surefit.solver.clusters import coarsened
from surefit.solver.decimals import meet, sides_of
from surefit.solver.outcome import Outcome, Pass, Reason, Root, as_intervals, cover
from surefit.solver.roots.coefficients import sharpened
from surefit.solver.roots.reported import decimal_boxes, near_ranges, with_margin
from surefit.solver.roots.rounds import Halving, Part
from surefit.solver.settings import eps_for
from surefit.taylor.widened import FixedChoice

_MOST_PENDING = 256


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
            Pass(short_upper_bound(r.tolerance), r.degree, r.bits, short_upper_bound(r.width))
            for r in halving.records
        ],
        complete=not pending and (narrow or part.blur is Reason.COEFFICIENTS),
        # A root in the margin was ruled out by its range, not by one block's equations.
        refuting=[n for n in equations if settled or n in halving.refuting] or equations,
        on_curve=next(
            (as_intervals(sides_of(c.witness, names)) for c in pending if c.witness), None
        ),
    )


def make_parts(
    chains: Sequence[list[System]],
    ranges: Ranges,
    eps: fmpq | None,
    bits: int,
    fixed: FixedChoice | None = None,
) -> list[Part]:
    position = {name: k for k, name in enumerate(ranges)}
    parts = []
    for blocks in chains:
        unknowns = sorted((n for block in blocks for n in block.unknowns), key=position.__getitem__)
        used = {
            name: ranges[name] for block in blocks for name in block.unknowns + block.coefficients
        }
        parts.append(
            Part(blocks, used, eps_for({n: ranges[n] for n in unknowns}, eps), bits, fixed)
        )
    return parts
