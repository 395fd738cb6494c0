"""The paper's experiment: one expansion of a chosen degree over the user's ranges."""

from __future__ import annotations

from typing import Any

from flint import arb, arb_poly

from surefit.arithmetic.context import taylor_coefficients
from surefit.arithmetic.enclosure import EMPTY, INFINITY, WHOLE, Enclosure
from surefit.arithmetic.functions import Unary
from surefit.taylor.expansion import Expansion, remainders


class FixedExpansion(Expansion):
    """An expansion of a chosen degree that stands for G through a whole search.

    No point that the stand-in allows is ever removed, so what a search finds is what this degree
    can tell.
    """

    widened = True

    @staticmethod
    def of(function: Unary, range_: Enclosure, degree: int, centre: arb | None) -> FixedExpansion:
        """The remainder is infinite where G is not proved analytic between centre and range."""
        if centre is None:
            centre = range_.mid() if range_.is_bounded() else arb(0)
        reach = range_ | Enclosure.of(centre)
        coefficients = taylor_coefficients(function.series, centre, degree + 1)
        bounds = INFINITY, INFINITY
        if coefficients and reach.is_bounded() and function.smooth(reach, function.enclose(reach)):
            bound = _largest_coefficient(function, reach, degree + 1)
            if bound.is_finite():
                bounds = remainders(bound, (range_ - Enclosure.of(centre)).magnitude(), degree)
        return FixedExpansion(function, range_, centre, coefficients or [], *bounds)

    def without_widening(self) -> FixedExpansion:
        """The bare polynomial, as the paper solves it. It is no enclosure of G."""
        bare = FixedExpansion(
            self.function, self.range, self.centre, self.coefficients, self.remainder, arb(0)
        )
        bare.widened = False
        return bare

    def widening(self) -> arb:
        return super().widening() if self.widened else arb(0)

    def _bounded_on(self, x: Enclosure) -> bool:
        return self.remainder.is_finite() and x.within(self.range)

    def distance(self, x: Enclosure) -> arb:
        """A bound on how far a value of this stand-in is from G's, for arguments in x."""
        if not self._bounded_on(x):
            return INFINITY
        reach = (x - Enclosure.of(self.centre)).magnitude()
        radius = (self.range - Enclosure.of(self.centre)).magnitude()
        # The remainder M·|τ - α|^(N+1) shrinks towards the centre; the widening does not.
        near = self.remainder * (reach / radius) ** (self.degree + 1) if radius > 0 else arb(0)
        return (near + self.remainder if self.widened else near).upper()

    def enclose(self, x: Enclosure) -> Enclosure:
        x = x & self.range if self.widened else x
        if x.is_empty():
            return EMPTY
        return self._range_of(self.polynomial, x) + Enclosure.of(self.widening())

    def _range_of(self, polynomial: arb_poly, x: Enclosure, depth: int = 2) -> Enclosure:
        if not x.is_bounded():
            return WHOLE
        offset = x.ball() - self.centre
        slope = polynomial.derivative()(offset)
        if slope > 0 or slope < 0:  # monotone
            a, b = (Enclosure.of(polynomial(end - self.centre)) for end in (x.lo, x.hi))
            return a | b
        if depth and x.lo < x.hi and polynomial.degree() > 0:
            middle = x.mid()
            left = self._range_of(polynomial, Enclosure(x.lo, middle), depth - 1)
            return left | self._range_of(polynomial, Enclosure(middle, x.hi), depth - 1)
        return Enclosure.of(polynomial(offset))

    def slope(self, x: Any, y: Any) -> Any:
        x = x & self.range if self.widened else x
        return self._range_of(self.derivative, x) + Enclosure.of(self.slope_widening())

    def smooth(self, x: Any, y: Any) -> bool:
        return self.remainder.is_finite() if self.widened else x.is_bounded()

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        """Mean value theorem for T: T(τ) - T(m) ∈ T′(x)·(τ - m), repeated while it gains."""
        x = x & self.range if self.widened else x
        target = y + Enclosure.of(self.widening())
        while not x.is_empty() and x.is_bounded():
            before = x
            # The stand-in is near G, so G's inverse bounds its own, even where T is not monotone.
            x = (
                self.function.preimage(y.inflated(self.distance(x)), x)
                if self._bounded_on(x)
                else x
            )
            if x.is_empty():
                break
            m = x.centre()
            gap = target - Enclosure.of(self.polynomial(m.lo - self.centre))
            offset = (x - m).cofactor(gap, self._range_of(self.derivative, x))
            if offset.is_empty():
                return EMPTY
            x = x & (m + offset)
            if not x.is_empty() and not x.width() < before.width() * 0.75:
                break
        return x


def _largest_coefficient(function: Unary, x: Enclosure, order: int) -> arb:
    """An upper bound on |G⁽ᵏ⁾|/k! over x. Arb is loose on a wide ball, so split where it is."""

    def size(part: Enclosure) -> arb:
        coefficients = taylor_coefficients(function.series, part.ball(), order + 1)
        return INFINITY if coefficients is None else coefficients[order].abs_upper()

    attained = max(size(Enclosure(end, end)) for end in (x.lo, x.hi))
    parts = [(size(x), x)]
    for _ in range(200):
        parts.sort(key=lambda pair: pair[0])
        bound, worst = parts[-1]
        if bound <= attained * 1.05 or worst.lo == worst.hi:
            break
        middle = worst.centre()
        attained = max(attained, size(middle))
        halves = Enclosure(worst.lo, middle.lo), Enclosure(middle.lo, worst.hi)
        parts[-1:] = [(size(half), half) for half in halves]
    return max(bound for bound, _ in parts)
