"""Complex values as pairs of real ones, in any algebra, so that the real solver does the rest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Generic, NamedTuple

from flint import fmpq

from surefit import limits
from surefit.arithmetic.elementary import EXP, FUNCTIONS
from surefit.arithmetic.functions import Unary
from surefit.errors import InputError
from surefit.expression.numbers import Numbers
from surefit.expression.syntax import Algebra, V

PARTS = (".re", ".im")
_SIN, _COS, _SINH, _COSH = (FUNCTIONS[name] for name in ("sin", "cos", "sinh", "cosh"))
# G(x + iy) = A(x)·B(y) + sign·i·C(x)·D(y), as (A, B, sign, C, D).
_ADDITION_THEOREMS: dict[Unary, tuple[Unary, Unary, int, Unary, Unary]] = {
    EXP: (EXP, _COS, 1, EXP, _SIN),
    _SIN: (_SIN, _COSH, 1, _COS, _SINH),
    _COS: (_COS, _COSH, -1, _SIN, _SINH),
    _SINH: (_SINH, _COS, 1, _COSH, _SIN),
    _COSH: (_COSH, _COS, 1, _SINH, _SIN),
}


class Complex(NamedTuple, Generic[V]):
    re: V
    im: V | None = None  # None for a value that is real whatever the unknowns are
    known: fmpq | None = None  # its value, if that is a plain number: an exponent needs it


class Complexes(Generic[V]):
    def __init__(self, real: Algebra[V]) -> None:
        self.real, self._numbers = real, Numbers()

    def number(self, value: fmpq) -> Complex[V]:
        return Complex(self.real.number(value), None, value)

    def pi(self) -> Complex[V]:
        return Complex(self.real.pi())

    def sum(self, terms: Sequence[Complex[V]], signs: Sequence[int]) -> Complex[V]:
        known = [term.known for term in terms if term.known is not None]
        if len(known) == len(terms) and isinstance(q := self._numbers.sum(known, signs), fmpq):
            return self.number(q)
        pairs = [(t.im, sign) for t, sign in zip(terms, signs, strict=True) if t.im is not None]
        im = self.real.sum([p[0] for p in pairs], [p[1] for p in pairs]) if pairs else None
        return Complex(self.real.sum([term.re for term in terms], signs), im)

    def multiply(self, a: Complex[V], b: Complex[V]) -> Complex[V]:
        times = self.real.multiply
        known = a.known is not None and b.known is not None and a.known * b.known
        if isinstance(known, fmpq) and known.height_bits() < limits.EXACT_BITS:
            return self.number(known)
        if a.im is None:
            return Complex(times(a.re, b.re), None if b.im is None else times(a.re, b.im))
        if b.im is None:
            return self.multiply(b, a)
        return Complex(
            self.real.sum([times(a.re, b.re), times(a.im, b.im)], [1, -1]),
            self.real.sum([times(a.re, b.im), times(a.im, b.re)], [1, 1]),
        )

    def power(self, base: Complex[V], exponent: Complex[V]) -> Complex[V]:
        if exponent.im is not None:
            raise _refusal("a complex exponent", " For a base c > 0, write c^z as exp(z*log(c)).")
        n = exponent.known
        if base.im is None:
            if base.known and n == -1:
                return self.number(1 / base.known)
            return Complex(self.real.power(base.re, exponent.re))
        if n is None or n.q != 1 or abs(n) > limits.POWER:
            raise _refusal("a power of a complex value that is not a known whole number")
        if n < 0:  # 1/z is its conjugate over |z|², and is undefined only at 0
            squares = [
                self.real.power(part, self.real.number(fmpq(2))) for part in (base.re, base.im)
            ]
            scale = self.real.power(self.real.sum(squares, [1, 1]), self.real.number(fmpq(-1)))
            base = self.multiply(Complex(scale), Complex(base.re, self.real.sum([base.im], [-1])))
        if not n:  # 1, where the base is defined
            nothing = self.multiply(self.number(fmpq(0)), base)
            return self.sum([self.number(fmpq(1)), nothing], [1, 1])
        result = base
        for bit in bin(abs(int(n.p)))[3:]:
            result = self.multiply(result, result)
            result = self.multiply(result, base) if bit == "1" else result
        return result

    def apply(self, function: Unary, argument: Complex[V]) -> Complex[V]:
        x, y, at = argument.re, argument.im, self.real.apply
        if y is None:
            return Complex(at(function, x))
        if function not in _ADDITION_THEOREMS:
            name = "min or max" if function.name == "ramp" else function.name
            raise _refusal(f"{name} of a complex value")
        a, b, sign, c, d = _ADDITION_THEOREMS[function]
        im = self.real.multiply(at(c, x), at(d, y))
        return Complex(self.real.multiply(at(a, x), at(b, y)), self.real.sum([im], [sign]))


def _refusal(what: str, hint: str = "") -> InputError:
    return InputError(
        f"The model takes {what}. Complex values may go through + - * /, whole powers, exp, sin, "
        f"cos, sinh and cosh.{hint}"
    )
