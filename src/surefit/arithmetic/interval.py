"""The intervals that results are made of: exact, immutable and free of any working precision."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from flint import arb, fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import INFINITY, Enclosure
from surefit.errors import InputError, quoted

Bound = Fraction | float  # a float is only ever an infinity
# Past any number that can be written in a problem.
_HUGE, _MINUS_HUGE = (arb((sign, 4 * (limits.EXPONENT + limits.DIGITS))) for sign in (1, -1))
_TINY, _MINUS_TINY = (arb((sign, -3 * limits.EXPONENT // 2)) for sign in (1, -1))


@dataclass(frozen=True, init=False)
class Interval:
    """The closed interval [lo, hi]. Its ends are exact fractions; an unbounded side is ±inf."""

    lo: Bound
    hi: Bound

    def __init__(self, lo: Any, hi: Any) -> None:
        object.__setattr__(self, "lo", _bound(lo))
        object.__setattr__(self, "hi", _bound(hi))
        if lo > hi if type(lo) is type(hi) is fmpq else self.lo > self.hi:
            raise InputError(f"The interval [{quoted(lo)}, {quoted(hi)}] is reversed.")

    @property
    def mid(self) -> Bound:
        return sum(infinite) if (infinite := self._infinite_ends()) else (self.lo + self.hi) / 2

    @property
    def width(self) -> Bound:
        return math.inf if self._infinite_ends() else self.hi - self.lo

    def _infinite_ends(self) -> list[float]:
        """Arithmetic with one of these would turn the other end into a float, and may overflow."""
        return [end for end in self if isinstance(end, float)]

    def __contains__(self, value: Any) -> bool:
        if isinstance(value, Interval):
            return self.lo <= value.lo and value.hi <= self.hi
        return self.lo <= _bound(value) <= self.hi

    def __iter__(self) -> Iterator[Bound]:
        return iter((self.lo, self.hi))

    def __float__(self) -> float:
        return float(self.mid)

    def __str__(self) -> str:
        return "[{}, {}]".format(*texts(self))

    def __format__(self, spec: str) -> str:
        """With a format such as .3f, the midpoint, which is no bound. Without one, both ends."""
        return format(float(self), spec) if spec else str(self)

    def __repr__(self) -> str:
        return "Interval({!r}, {!r})".format(*texts(self))


def _bound(value: Any) -> Bound:
    if isinstance(value, fmpq):
        return exact.to_fraction(value)
    if isinstance(value, Fraction):
        return value
    if isinstance(value, float | str) and str(value) in ("inf", "-inf"):
        return float(value)
    return exact.to_fraction(exact.rational(value, "Interval"))


def ends(interval: Interval) -> tuple[fmpq, fmpq]:
    """The ends of a bounded interval as flint's rationals."""
    return exact.to_fmpq(Fraction(interval.lo)), exact.to_fmpq(Fraction(interval.hi))


def texts(interval: Interval) -> list[str]:
    """Both ends as decimals: exact if they can be, and otherwise rounded outward."""

    def text(end: Bound, up: bool) -> str:
        if isinstance(end, float):
            return str(end)
        value = exact.to_fmpq(end)
        written = exact.rational_text(value)
        if "/" not in written:
            return written
        narrow = 0 < interval.width < abs(end)
        spent = exact.decade(exact.to_fmpq(Fraction(abs(end) / interval.width))) if narrow else 0
        return exact.rational_text(exact.significant(value, 40 + spent, up))

    return [text(interval.lo, False), text(interval.hi, True)]


def _outward(x: arb, sign: int) -> fmpq | float:
    """An exact number, moved down (-1) or up (1) where its exponent is too large to write out."""
    if _TINY < x < _HUGE or _MINUS_HUGE < x < _MINUS_TINY or x.is_zero():
        return x.fmpq()
    side = 1 if x > 0 else -1
    if _MINUS_HUGE < x < _HUGE:
        return sign * _TINY.fmpq() if side == sign else fmpq(0)
    return sign * math.inf if side == sign else side * _HUGE.fmpq()


def from_enclosure(x: Enclosure) -> Interval:
    return Interval(_outward(x.lo, -1), _outward(x.hi, 1))


def exact_ends(x: Enclosure) -> tuple[fmpq, fmpq]:
    """Of a box inside some ranges."""
    lo, hi = _outward(x.lo, -1), _outward(x.hi, 1)
    assert isinstance(lo, fmpq) and isinstance(hi, fmpq)
    return lo, hi


def near_rational(x: arb) -> fmpq:
    """A guess as a rational. `x.fmpq()` would abort the process on a value such as exp(1e12)."""
    middle = x.mid() if x.is_finite() else _HUGE
    value = _outward(middle, -1 if middle > 0 else 1)
    assert isinstance(value, fmpq)
    return value


def short_upper_bound(x: arb) -> Bound:
    """Two digits, of an exact number that is not negative."""
    value = _outward(x, 1)
    return (
        value
        if isinstance(value, float)
        else exact.to_fraction(exact.significant(value, 2, up=True))
    )


def to_enclosure(interval: Interval) -> Enclosure:
    lo, hi = interval
    return Enclosure(
        -INFINITY if isinstance(lo, float) else Enclosure.of(exact.to_fmpq(lo)).lo,
        INFINITY if isinstance(hi, float) else Enclosure.of(exact.to_fmpq(hi)).hi,
    )


def rounded(interval: Interval, digits: int) -> Interval:
    """Each end rounded outward to so many significant digits."""
    lo, hi = (
        end if isinstance(end, float) else exact.significant(exact.to_fmpq(end), digits, up)
        for end, up in zip(interval, (False, True), strict=True)
    )
    return Interval(lo, hi)


def shortened(interval: Interval, digits: int = 3) -> Interval:
    """Rounded outward to the place at which the width has so many digits."""
    if not 0 < interval.width < math.inf:
        return rounded(interval, 40)
    lo, hi = ends(interval)
    place = exact.decade(hi - lo) - digits + 1
    return Interval(exact.round_down(lo, place), exact.round_up(hi, place))


def hull(intervals: Sequence[Interval]) -> Interval:
    return Interval(min(x.lo for x in intervals), max(x.hi for x in intervals))


def clipped(interval: Interval, to: Interval) -> Interval:
    """The part inside `to`, or the nearest end of `to` if there is none."""
    return Interval(*(min(max(end, to.lo), to.hi) for end in interval))
