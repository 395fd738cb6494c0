"""From what a search proved of one quantity to short decimals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.results.extent import Extent

_DIGITS = 6  # that an end shows, of the width or of its distance from the estimate


def as_extent(
    outer: Enclosure, inner: Enclosure | None, pieces: Sequence[Enclosure], at_edge: Sequence[str],
    complete: bool, points: Sequence[Mapping[str, fmpq]], limits: tuple[fmpq, fmpq] | None = None,
    estimate: float | None = None, on_limits: Sequence[bool] = (False, False),
) -> Extent:  # fmt: skip
    """The outer interval is rounded outward, within any limits, and the inner one inward."""

    def widened(x: Enclosure) -> Interval:
        wide = interval.from_enclosure(x)
        if 0 < wide.width < math.inf:
            (lo, hi), (below, above) = interval.ends(wide), _places(*interval.ends(wide), estimate)
            wide = Interval(exact.round_down(lo, below), exact.round_up(hi, above))
        else:
            wide = interval.rounded(wide, _DIGITS if wide.width else 40)
        return interval.clipped(wide, Interval(*limits)) if limits else wide

    parts: list[Interval] = []
    for piece in map(widened, pieces):
        touches = parts and piece.lo <= parts[-1].hi
        parts.append(interval.hull([parts.pop(), piece]) if touches else piece)
    whole = widened(outer)
    parts = [interval.clipped(part, whole) for part in parts]
    return Extent(
        whole,
        _narrowed(inner, on_limits, limits, estimate) if inner else None,
        tuple(at_edge),
        tuple(parts) if len(parts) > 1 else (),
        complete and outer.is_bounded(),
        tuple(Frozen((n, exact.to_fraction(x)) for n, x in p.items()) for p in points if inner),
    )


def _places(lo: fmpq, hi: fmpq, estimate: float | None) -> list[int]:
    width = hi - lo
    if estimate is None:
        return [exact.decade(width) - _DIGITS + 1] * 2
    centre = exact.rational(estimate, "")
    least = min(width, abs(centre)) / 1000 or width / 10**9
    sizes = (min(width, 10 * max(abs(end - centre), least)) for end in (lo, hi))
    return [exact.decade(size) - _DIGITS + 1 for size in sizes]


def _narrowed(
    x: Enclosure, on_limits: Sequence[bool], limits: tuple[fmpq, fmpq] | None,
    estimate: float | None,
) -> Interval | None:  # fmt: skip
    """An unknown that reaches an end of its range takes that very end."""
    if not x.is_bounded() or not x.magnitude() < 1e300:
        return None
    lo, hi = (interval.exact_ends(Enclosure(end, end))[k] for k, end in ((1, x.lo), (0, x.hi)))
    if lo < hi:
        below, above = _places(lo, hi, estimate)
        lo, hi = exact.round_up(lo, below), exact.round_down(hi, above)
    if limits:
        lo, hi = limits[0] if on_limits[0] else lo, limits[1] if on_limits[1] else hi
    return Interval(lo, hi) if lo <= hi else None
