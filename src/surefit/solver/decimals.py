"""Sides with exact ends, rounded outward to short decimals."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Box, Ranges
from surefit.arithmetic.interval import exact_ends

Ends = tuple[fmpq, fmpq]
Sides = dict[str, Ends]


def last_place(eps: fmpq) -> int:
    """The decimal place to which a box is reported: a tenth of eps, or less."""
    return exact.decade(eps) - 1


def padded(core: Ends, place: int) -> Ends:
    """Rounded outward, by at least half a unit. Data of 17 digits move a root slightly, and a box
    that were far narrower than asked for would miss the values that made those data."""
    half = exact.power_of_ten(place) / 2
    return exact.round_down(core[0] - half, place), exact.round_up(core[1] + half, place)


def holds(outer: Ends, inner: Ends) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]


def clipped(side: Ends, to: Ends) -> Ends:
    return min(max(side[0], to[0]), to[1]), max(min(side[1], to[1]), to[0])


def meet(a: Ranges, b: Ranges) -> bool:
    return all(lo <= b[name][1] and b[name][0] <= hi for name, (lo, hi) in a.items())


def sides_of(box: Box, names: Sequence[str]) -> Sides:
    return {name: exact_ends(box[name]) for name in names}
