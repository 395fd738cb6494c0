"""Outward-rounded interval arithmetic on endpoints, at the working precision.

A wide ball is a poor interval (Arb squares [1, 10] to a ball that holds 0), so both ends are kept,
each as an exact `arb`. An operation computes a ball for each end and takes its outer side.
`lo` may be -inf and `hi` may be +inf, never the other way round, and neither is ever NaN.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from flint import arb, fmpq

INFINITY = arb("inf")
_MINUS_INFINITY = arb("-inf")
_0, _1, _HALF = arb(0), arb(1), arb(0.5)
down, up = arb.lower, arb.upper  # all outward rounding goes through these two


class _Function(Protocol):
    def enclose(self, x: Enclosure) -> Enclosure: ...


class Enclosure:
    """A closed interval that holds every value that an expression can take."""

    __slots__ = ("hi", "lo")

    def __init__(self, lo: arb, hi: arb) -> None:
        self.lo = lo
        self.hi = hi

    @staticmethod
    def of(value: int | fmpq | arb | Enclosure) -> Enclosure:
        """Enclose an exact number or a ball. A ball that is not finite says nothing."""
        if isinstance(value, Enclosure):
            return value
        ball = value if isinstance(value, arb) else arb(value)
        if ball.is_exact() and ball.is_finite():
            return Enclosure(ball, ball)
        return Enclosure(down(ball), up(ball)) if ball.is_finite() else WHOLE

    @staticmethod
    def between(lo: fmpq, hi: fmpq) -> Enclosure:
        return Enclosure(down(arb(lo)), up(arb(hi)))

    def __repr__(self) -> str:
        return f"Enclosure({float(self.lo)!r}, {float(self.hi)!r})"

    def __add__(self, other: Enclosure) -> Enclosure:
        return Enclosure(down(self.lo + other.lo), up(self.hi + other.hi))

    def __sub__(self, other: Enclosure) -> Enclosure:
        return Enclosure(down(self.lo - other.hi), up(self.hi - other.lo))

    def __neg__(self) -> Enclosure:
        return Enclosure(down(-self.hi), up(-self.lo))

    def __mul__(self, other: Enclosure) -> Enclosure:
        a, b, c, d = self.lo, self.hi, other.lo, other.hi
        if (a >= _0 and b <= _0) or (c >= _0 and d <= _0):
            return ZERO  # after this no case below multiplies 0 by an infinity
        if a >= _0:
            return Enclosure(down(a * c if c >= _0 else b * c), up(b * d if d > _0 else a * d))
        if b <= _0:
            return Enclosure(down(a * d if d > _0 else b * d), up(a * c if c < _0 else b * c))
        if c >= _0:
            return Enclosure(down(a * d), up(b * d))
        if d <= _0:
            return Enclosure(down(b * c), up(a * c))
        return Enclosure(min(down(a * d), down(b * c)), max(up(a * c), up(b * d)))

    def __and__(self, other: Enclosure) -> Enclosure:
        """The intersection. Test it with `is_empty` before computing with it."""
        return Enclosure(
            self.lo if self.lo >= other.lo else other.lo,
            self.hi if self.hi <= other.hi else other.hi,
        )

    def __or__(self, other: Enclosure) -> Enclosure:
        """The hull."""
        if self.is_empty() or other.is_empty():
            return other if self.is_empty() else self
        return Enclosure(min(self.lo, other.lo), max(self.hi, other.hi))

    def reciprocal(self) -> Enclosure:
        """1/x over the points other than 0."""
        lo, hi = self.lo, self.hi
        if lo > _0 or hi < _0:
            return Enclosure(down(_1 / hi), up(_1 / lo))
        if lo < _0:
            return WHOLE if hi > _0 else Enclosure(_MINUS_INFINITY, up(_1 / lo))
        return Enclosure(down(_1 / hi), INFINITY) if hi > _0 else EMPTY

    def power(self, n: int) -> Enclosure:
        if n < 0:
            return self.power(-n).reciprocal()
        if n < 2:
            return self if n else ONE
        x = self if n % 2 else self.absolute()
        return Enclosure(
            down(x.lo**n) if x.lo.is_finite() else x.lo, up(x.hi**n) if x.hi.is_finite() else x.hi
        )

    def absolute(self) -> Enclosure:
        if self.lo >= _0:
            return self
        return -self if self.hi <= _0 else Enclosure(_0, self.magnitude())

    def cofactor(self, product: Enclosure, factor: Enclosure) -> Enclosure:
        """The x in this interval with x·f in `product` for some f in `factor`."""
        if not factor.holds_zero():
            return self & (product * factor.reciprocal())
        if product.holds_zero():
            return self
        kept = EMPTY
        for side in (Enclosure(factor.lo, _0), Enclosure(_0, factor.hi)):
            if side.lo < side.hi:
                kept = kept | (self & (product * side.reciprocal()))
        return kept

    def image(self, function: _Function) -> Enclosure:
        return function.enclose(self)

    def is_empty(self) -> bool:
        return self.lo > self.hi

    def is_bounded(self) -> bool:
        return self.lo.is_finite() and self.hi.is_finite()

    def holds_zero(self) -> bool:
        return self.lo <= _0 and self.hi >= _0

    def is_zero(self) -> bool:
        return self.lo >= _0 and self.hi <= _0

    def within(self, other: Enclosure) -> bool:
        return self.lo >= other.lo and self.hi <= other.hi

    def strictly_within(self, other: Enclosure) -> bool:
        return self.lo > other.lo and self.hi < other.hi

    def touches(self, other: Enclosure) -> bool:
        return self.lo <= other.hi and other.lo <= self.hi

    def magnitude(self) -> arb:
        return max(up(-self.lo), self.hi)

    def width(self) -> arb:
        return up(self.hi - self.lo)

    def mid(self) -> arb:
        """An exact point of a bounded interval, near its middle."""
        middle = ((self.lo + self.hi) * _HALF).mid()
        return middle if self.lo <= middle <= self.hi else self.lo

    def centre(self) -> Enclosure:
        middle = self.mid()
        return Enclosure(middle, middle)

    def ball(self) -> arb:
        """A ball that holds the interval, and may stick out of it."""
        return self.lo.union(self.hi)

    def inflated(self, margin: arb) -> Enclosure:
        return Enclosure(down(self.lo - margin), up(self.hi + margin))


ZERO = Enclosure(_0, _0)
ONE = Enclosure(_1, _1)
WHOLE = Enclosure(_MINUS_INFINITY, INFINITY)
NONNEGATIVE = Enclosure(_0, INFINITY)
EMPTY = Enclosure(_1, _0)

Box = dict[str, Enclosure]


Ranges = Mapping[str, tuple[fmpq, fmpq]]
