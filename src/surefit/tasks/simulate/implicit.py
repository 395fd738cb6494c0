"""A quantity on both sides of its equation: a y with y = f(y), enclosed.

The secant method only guesses. The proof is the intermediate value theorem: f is defined, and so
continuous, on an interval at whose ends y - f(y) has opposite signs.
"""

from __future__ import annotations

from collections.abc import Callable

from flint import arb

from surefit.arithmetic.context import working_bits
from surefit.arithmetic.enclosure import Enclosure
from surefit.expression.numbers import Number

_MOST_STEPS = 200
_FIRST_STEP = 2.0**-20  # relative
_WIDEST = 2.0**-10  # relative; a wider bracket gives no digits, and might hold another solution


def fixed_point(f: Callable[[Enclosure], Enclosure | None], guess: Number) -> Enclosure | None:
    """Near the guess, if one is found. `f` gives None unless it is proved to be defined."""

    def gap(y: arb) -> Enclosure | None:
        value = f(Enclosure.of(y))
        return Enclosure.of(y) - value if value is not None and value.is_bounded() else None

    last = Enclosure.of(guess).mid()
    y, before = (last + (abs(last) + 1) * _FIRST_STEP).mid(), gap(last)
    for _ in range(_MOST_STEPS):
        if (now := gap(y)) is None:  # past the edge of the domain: go half as far
            y = ((y + last) / 2).mid()
            continue
        slope = (now.mid() - before.mid()).mid() if before else arb(0)
        if now.holds_zero() or slope.is_zero():
            break
        last, y, before = y, (y - now.mid() * (y - last) / slope).mid(), now
    size = abs(y) if y != 0 else arb(2) ** -working_bits()
    radius = size * arb(2) ** -working_bits()
    while radius < size * _WIDEST:
        bracket = Enclosure.of(y).inflated(radius.upper())
        low, high = gap(bracket.lo), gap(bracket.hi)
        if low and high and (low * high).hi <= 0:
            return bracket if f(bracket) is not None else None
        radius *= 256
    return None
