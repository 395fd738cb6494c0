"""Turning the boxes that were found into short decimal boxes that keep their proofs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import working_bits
from surefit.arithmetic.enclosure import Enclosure, Ranges
from surefit.search.budget import checkpoint
from surefit.solver.clusters import clusters
from surefit.solver.decimals import Sides, clipped, holds, last_place, meet, padded
from surefit.solver.outcome import Reason
from surefit.solver.roots.part import Part
from surefit.solver.roots.rounds import Candidate


def with_margin(part: Part) -> Sides:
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


def near_ranges(core: Sides, ranges: Ranges, domain: Ranges) -> bool:
    """Whether the core meets the ranges, or the innermost part of the margin."""
    return all(
        16 * hi >= 15 * ranges[name][0] + domain[name][0]
        and 16 * lo <= 15 * ranges[name][1] + domain[name][1]
        for name, (lo, hi) in core.items()
    )


def decimal_boxes(
    part: Part,
    domain: Ranges,
    settled: Sequence[Candidate],
    cores: Sequence[Sides],
    accuracies: Sequence[Mapping[str, fmpq]],
    pending: Sequence[Sides],
) -> list[Sides]:
    """Each box gets the fewest digits at which it is apart from the others and keeps its proof.

    A proof survives inside the region where it was made. It also survives anywhere in the searched
    domain that is clear of all other boxes, because the search has shown that no root is there.
    """
    wide_digits = 6 if part.blur is Reason.COEFFICIENTS else 3  # of the width of a wide box

    def rounded(k: int, extra: int) -> Sides:
        checkpoint()
        box, unique = {}, settled[k].unique
        for name, core in cores[k].items():
            eps, range_, width = accuracies[k][name], part.ranges[name], core[1] - core[0]
            place = exact.decade(width) - wide_digits if width > eps else last_place(eps)
            box[name] = padded(core, place - extra)
            # A proved root on an edge keeps room on both sides, or it could not be checked again.
            if range_[0] < core[0] and core[1] < range_[1] if unique else holds(range_, core):
                box[name] = clipped(box[name], range_)
            elif not unique or holds(domain[name], core):
                box[name] = clipped(box[name], domain[name])
        return box

    def keeps_proof(box: Sides, candidate: Candidate) -> bool:
        searched = all(holds(domain[name], side) for name, side in box.items())
        if not candidate.unique or (searched and not any(meet(box, other) for other in pending)):
            return True
        return all(
            Enclosure.between(*box[name]).within(region[name])
            for block, region in zip(part.blocks, candidate.regions, strict=True)
            for name in block.unknowns
            if region
        )

    extra, boxes = [0] * len(settled), [rounded(k, 0) for k in range(len(settled))]
    changed = list(range(len(settled)))
    while changed:
        retry = {k for k in changed if not keeps_proof(boxes[k], settled[k])}
        if len(boxes) > 1:
            enclosed = [{n: Enclosure.between(*side) for n, side in box.items()} for box in boxes]
            retry |= {
                k for group in clusters(enclosed, part.unknowns) if len(group) > 1 for k in group
            }
        changed = [k for k in retry if boxes[k] is not cores[k]]
        for k in changed:
            extra[k] += 1 + extra[k] // 4
            # In the end the core itself will do: its ends are binary fractions, so exact decimals.
            boxes[k] = rounded(k, extra[k]) if extra[k] < working_bits() else cores[k]
    for candidate, box, core in zip(settled, boxes, cores, strict=True):
        if box is core and not keeps_proof(box, candidate):  # an end too small to write out
            candidate.regions = [None]
    return boxes
