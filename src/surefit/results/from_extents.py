"""From what a search proved of one quantity to short decimals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.results.types import Extent

_DIGITS = 6  # of an interval's width, that its ends show


def as_extent(
    outer: Enclosure, inner: Enclosure | None, pieces: Sequence[Enclosure], at_edge: Sequence[str],
    complete: bool, points: Sequence[Mapping[str, fmpq]], limits: tuple[fmpq, fmpq] | None = None,
) -> Extent:  # fmt: skip
    """The outer interval is rounded outward, within any limits, and the inner one inward."""

    def widened(x: Enclosure) -> Interval:
        wide = interval.from_enclosure(x)
        wide = (
            interval.shortened(wide, _DIGITS) if x.is_bounded() else interval.rounded(wide, _DIGITS)
        )
        return interval.clipped(wide, Interval(*limits)) if limits else wide

    parts: list[Interval] = []
    for piece in map(widened, pieces):
        touches = parts and piece.lo <= parts[-1].hi
        parts.append(interval.hull([parts.pop(), piece]) if touches else piece)
    whole = widened(outer)
    parts = [interval.clipped(part, whole) for part in parts]
    return Extent(
        whole,
        _narrowed(inner, at_edge, limits) if inner else None,
        tuple(at_edge),
        tuple(parts) if len(parts) > 1 else (),
        complete and outer.is_bounded(),
        tuple(Frozen((n, exact.to_fraction(x)) for n, x in p.items()) for p in points if inner),
    )


def _narrowed(
    x: Enclosure, at_edge: Sequence[str], limits: tuple[fmpq, fmpq] | None
) -> Interval | None:
    """An unknown that is at an edge takes the very end of its range."""
    if not x.is_bounded() or not x.magnitude() < 1e300:
        return None
    lo, hi = (interval.exact_ends(Enclosure(end, end))[k] for k, end in ((1, x.lo), (0, x.hi)))
    if lo < hi:
        place = exact.decade(hi - lo) - _DIGITS + 1
        lo, hi = exact.round_up(lo, place), exact.round_down(hi, place)
    if limits:
        lo, hi = limits[0] if "lower" in at_edge else lo, limits[1] if "upper" in at_edge else hi
    return Interval(lo, hi) if lo <= hi else None
