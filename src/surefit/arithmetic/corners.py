"""Functions that are straight on each side of 0: abs, ramp and a jump.

min and max are written with ramp, and a switch with the jump.
"""

from __future__ import annotations

from flint import arb, arb_series, fmpq

from surefit.arithmetic.enclosure import EMPTY, NONNEGATIVE, ONE, WHOLE, ZERO, Enclosure
from surefit.arithmetic.functions import Unary


class Corner(Unary):
    """x for x ≥ 0, and `left`·x below. Analytic only on an interval that is clear of 0."""

    total = True

    def __init__(self, name: str, left: int) -> None:
        self.name, self.left = name, left
        self._slope = _Sided(f"{name}′", Enclosure.of(left), ONE, Enclosure.of(left) | ONE)

    def exactly(self, x: fmpq) -> fmpq:
        return x if x >= 0 else x * self.left

    def enclose(self, x: Enclosure) -> Enclosure:
        if self.left:
            return x.absolute()
        return Enclosure(max(x.lo, arb(0)), max(x.hi, arb(0)))

    def series(self, s: arb_series) -> arb_series:
        if s[0] > 0:
            return s
        if s[0] < 0:
            return s * self.left if self.left else arb_series([], prec=s.prec)
        raise ValueError("there is no series at a corner")

    def slope(self, x: Enclosure, y: Enclosure) -> Enclosure:
        """Clarke's generalised gradient, so Lebourg's mean value theorem holds across 0."""
        return x.image(self._slope)

    def curvature(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return x.image(_BEND)

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        y = y & NONNEGATIVE
        if y.is_empty():
            return EMPTY
        below = -y if self.left else -NONNEGATIVE if y.holds_zero() else EMPTY
        return (x & y) | (x & below)

    def smooth(self, x: Enclosure, y: Enclosure) -> bool:
        return x.strictly_within(NONNEGATIVE) or x.strictly_within(-NONNEGATIVE)

    def __reduce__(self) -> str:
        return self.name.upper()


class _Jump(Unary):
    """1 above 0, and otherwise 0. It is not continuous, so no slope holds across 0."""

    name, total = "jump at 0", True

    def exactly(self, x: fmpq) -> fmpq:
        return fmpq(int(x > 0))

    def enclose(self, x: Enclosure) -> Enclosure:
        return Enclosure(arb(int(x.lo > 0)), arb(int(x.hi > 0)))

    def series(self, s: arb_series) -> arb_series:
        if s[0] > 0 or s[0] < 0:
            return arb_series([int(s[0] > 0)], prec=s.prec)
        raise ValueError("there is no series at a jump")

    def slope(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return WHOLE if x.holds_zero() else ZERO

    curvature = slope

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        above = x & NONNEGATIVE if y.touches(ONE) else EMPTY
        return above | (x & -NONNEGATIVE if y.holds_zero() else EMPTY)

    def smooth(self, x: Enclosure, y: Enclosure) -> bool:
        return not x.holds_zero()

    def __reduce__(self) -> str:
        return "JUMP"


class _Sided(Unary):
    """One interval below 0, one above, and a third for an argument that may be 0."""

    def __init__(self, name: str, below: Enclosure, above: Enclosure, at: Enclosure) -> None:
        self.name, self._below, self._above, self._at = name, below, above, at

    def enclose(self, x: Enclosure) -> Enclosure:
        return self._below if x.hi < 0 else self._above if x.lo > 0 else self._at


_BEND = _Sided("bend", ZERO, ZERO, NONNEGATIVE)
ABS, RAMP = Corner("abs", -1), Corner("ramp", 0)
JUMP: Unary = _Jump()
