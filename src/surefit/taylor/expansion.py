"""One Taylor enclosure: G(τ) ∈ T(τ - α) + [-E, E] for every τ in a range (the paper's Algorithm 3).

Taylor's theorem with Lagrange's remainder, for G analytic on an interval R that holds α and τ.
With cₖ = G⁽ᵏ⁾(α)/k!, M ≥ |G⁽ᴺ⁺¹⁾|/(N+1)! on R, and r ≥ |τ - α|:

    |G(τ) - T(τ - α)| ≤ M·r^(N+1) = E        |G′(τ) - T′(τ - α)| ≤ (N+1)·M·r^N = E′

The second is the same theorem for G′. The paper does without it, but uniqueness needs it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from flint import arb, arb_poly

from surefit.arithmetic.context import taylor_coefficients
from surefit.arithmetic.enclosure import EMPTY, Enclosure
from surefit.arithmetic.functions import Unary

DEGREE_CAP = 24  # past this it is cheaper to narrow or split the box
_SMALL = arb(2.0**-8)  # a radius at which a few terms are likely to do


class Expansion(Unary):
    """T + [-E, E] in place of G. The polynomial stays in Horner form, in τ - α."""

    def __init__(
        self,
        function: Unary,
        range_: Enclosure,
        centre: arb,
        coefficients: Sequence[arb],
        remainder: arb,
        slope_remainder: arb,
    ) -> None:
        self.function, self.name, self.monotone = function, function.name, function.monotone
        self.range, self.centre, self.coefficients = range_, centre, coefficients
        self.remainder, self.slope_remainder = remainder, slope_remainder
        self.polynomial = arb_poly(coefficients)
        self.derivative = self.polynomial.derivative()

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def widening(self) -> arb:
        return arb(0, self.remainder)

    def slope_widening(self) -> arb:
        return arb(0, self.slope_remainder)

    def enclose(self, x: Enclosure) -> Enclosure:
        """Every true argument lies in the range, so the rest of x can be left out."""
        x = x & self.range
        if x.is_empty():
            return EMPTY
        return Enclosure.of(self.polynomial(x.ball() - self.centre) + self.widening())

    def slope(self, x: Any, y: Any) -> Any:
        # Horner's rule overestimates on a wide range; G′'s own range trims that.
        return self.widened_slope(x) & self.function.slope(x, y)

    def widened_slope(self, x: Enclosure) -> Enclosure:
        return Enclosure.of(self.derivative(x.ball() - self.centre) + self.slope_widening())


def least_degree(function: Unary, range_: Enclosure, tolerance: arb) -> Expansion | None:
    """Expand at the midpoint to the least degree N ≥ 1 whose remainder is within the tolerance.

    The tolerance is relative to the size of G and G′ at the centre, and is the paper's E where
    that size is 1: an absolute E would drown a population of 1e-200. None if the cap is too low.
    The function must be analytic on the range.
    """
    centre, ball = range_.mid(), range_.ball()
    radius = (range_ - Enclosure(centre, centre)).magnitude()
    for cap in (3, DEGREE_CAP) if radius < _SMALL else (DEGREE_CAP,):
        at_centre = taylor_coefficients(function.series, centre, cap + 1)
        over_range = taylor_coefficients(function.series, ball, cap + 2)
        if at_centre is None or over_range is None:
            return None
        size = max(at_centre[0].abs_upper(), at_centre[1].abs_upper())
        allowed = tolerance * size if size > 0 else tolerance
        reach = radius  # r^N
        for degree in range(1, cap + 1):
            next_reach = reach * radius
            if abs(over_range[degree + 1] * next_reach) <= allowed:
                bounds = remainders(over_range[degree + 1].abs_upper(), radius, degree)
                return Expansion(function, range_, centre, at_centre[: degree + 1], *bounds)
            reach = next_reach
    return None


def remainders(bound: arb, radius: arb, degree: int) -> tuple[arb, arb]:
    """E and E′ from M and r."""
    reach = bound * radius**degree
    return (reach * radius).upper(), (reach * (degree + 1)).upper()
