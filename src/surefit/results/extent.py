"""The values that a quantity takes on a set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from surefit.arithmetic.interval import Interval
from surefit.results.record import SAVED_ONLY, Saved


@dataclass(frozen=True)
class Extent(Saved):
    """The values that a quantity takes on a confidence set, or on a feasible set."""

    outer: Interval  # holds them all
    inner: Interval | None = None  # both ends are proved to be reached or passed
    at_edge: tuple[str, ...] = ()  # "lower", "upper": a range ends it there, and not the data
    pieces: tuple[Interval, ...] = ()  # where there are gaps, the parts that hold them all
    complete: bool = False  # the inner interval spans nearly all of the outer
    # The points of the set that reach the two inner ends.
    points: tuple[Mapping[str, Fraction], ...] = field(default=(), repr=False, metadata=SAVED_ONLY)
    profile: Interval | None = None  # by local fits, and not certified
