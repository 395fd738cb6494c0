"""The algebra of plain numbers: exact while that is possible, and enclosed from then on."""

from collections.abc import Sequence

from flint import fmpq

from surefit import limits
from surefit.arithmetic.elementary import EXP, LOG, pi
from surefit.arithmetic.enclosure import EMPTY, WHOLE, ZERO, Enclosure
from surefit.arithmetic.functions import IntegerPower, RealPower, Unary

Number = fmpq | Enclosure
_EXACT_BITS = 4096  # exact values double in size at each step of a polynomial map


class Numbers:
    """Evaluates syntax trees. A value that is proved not to exist is `EMPTY`."""

    def __init__(self) -> None:
        self.doubtful = False  # not proved that every value exists

    def number(self, value: fmpq) -> Number:
        return value

    def is_number(self, value: Number) -> bool:
        return isinstance(value, fmpq)

    def pi(self) -> Number:
        return pi()

    def sum(self, terms: Sequence[Number], signs: Sequence[int]) -> Number:
        exact, rest = fmpq(0), None
        for term, sign in zip(terms, signs, strict=True):
            if isinstance(term, fmpq):
                exact = exact + term if sign > 0 else exact - term
            elif term is EMPTY:
                return EMPTY
            elif rest is None:
                rest = term if sign > 0 else -term
            else:
                rest = rest + term if sign > 0 else rest - term
        if rest is None:
            return _small(exact)
        return rest + Enclosure.of(exact) if exact else rest

    def multiply(self, a: Number, b: Number) -> Number:
        if isinstance(a, fmpq) and isinstance(b, fmpq):
            return _small(a * b)
        if a is EMPTY or b is EMPTY:
            return EMPTY
        product = Enclosure.of(a) * Enclosure.of(b)
        return fmpq(0) if product is ZERO else product

    def power(self, base: Number, exponent: Number) -> Number:
        if base is EMPTY or exponent is EMPTY:
            return EMPTY
        if isinstance(exponent, fmpq):
            if exponent.q != 1:
                return self.apply(RealPower(exponent), base)
            n = int(exponent.p)
            if n in (0, 1):
                return base if n else fmpq(1)
            if isinstance(base, fmpq) and base and base.height_bits() * abs(n) < _EXACT_BITS:
                return base**n
            if abs(n) <= limits.POWER:
                return self.apply(IntegerPower(n), base)
        x, y = Enclosure.of(base), Enclosure.of(exponent)
        if x.is_zero() and y.lo > 0:
            return fmpq(0)
        if x.lo <= 0 and not (y.is_bounded() and y.lo.ceil() > y.hi):
            self.doubtful = True  # the exponent may be an integer, which a negative base allows
            return WHOLE
        return self.apply(EXP, self.multiply(y, self.apply(LOG, x)))

    def apply(self, function: Unary, argument: Number) -> Number:
        if isinstance(argument, fmpq) and (value := function.exactly(argument)) is not None:
            return value
        x = Enclosure.of(argument)
        y = x if x is EMPTY else function.enclose(x)
        if y.is_empty():
            return EMPTY
        if not function.total and not is_defined(function, x, y):
            self.doubtful = True
        return y.lo.fmpq() if y.lo == y.hi and y.lo.is_integer() and abs(y.lo) < 2**53 else y


def is_defined(function: Unary, x: Enclosure, y: Enclosure) -> bool:
    """Whether the function is proved to have a value at every point of x."""
    if function.closed:
        lo, hi = function.domain  # whole numbers, which Arb compares exactly
        return (lo is None or x.lo >= lo) and (hi is None or x.hi <= hi)
    return function.total or function.smooth(x, y)


def _small(value: fmpq) -> Number:
    return value if value.height_bits() < _EXACT_BITS else Enclosure.of(value)
