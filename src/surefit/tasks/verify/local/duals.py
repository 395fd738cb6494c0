"""Values with gradients, straight from the equations as they were written."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.elementary import EXP, LOG
from surefit.arithmetic.enclosure import EMPTY, ONE, WHOLE, Enclosure
from surefit.arithmetic.functions import IntegerPower, RealPower, Unary
from surefit.expression.numbers import Number, Numbers

Gradient = dict[str, Enclosure]


class Dual(NamedTuple):
    """At each point of the box the gradient is one number of `scale` times a member of `shape`.

    Keeping the common factor apart lets an ill-conditioned Jacobian be proved regular, since a
    row's factor does not matter to that.
    """

    value: Number
    shape: Gradient
    scale: Enclosure = ONE
    logarithmic: bool = False  # the factor is the value itself, as for exp
    smooth: bool = True

    def gradient(self, factor: Enclosure = ONE) -> Gradient:
        factor = self.scale if factor is ONE else factor * self.scale
        return self.shape if factor is ONE else {name: d * factor for name, d in self.shape.items()}


ROUGH = Dual(WHOLE, {}, smooth=False)


def _added(parts: Sequence[Gradient]) -> Gradient:
    total: Gradient = {}
    for part in parts:
        for name, d in part.items():
            total[name] = total[name] + d if name in total else d
    return total


class Duals:
    """The algebra of duals. Whatever is not proved smooth on the box is `ROUGH`."""

    def __init__(self) -> None:
        self.numbers = Numbers()

    def number(self, value: fmpq) -> Dual:
        return Dual(value, {})

    def pi(self) -> Dual:
        return Dual(self.numbers.pi(), {})

    def sum(self, terms: Sequence[Dual], signs: Sequence[int]) -> Dual:
        if not all(term.smooth for term in terms):
            return ROUGH
        value = self.numbers.sum([term.value for term in terms], signs)
        varying = [
            (t, ONE if sign > 0 else -ONE) for t, sign in zip(terms, signs, strict=True) if t.shape
        ]
        if len(varying) == 1:
            return Dual(value, varying[0][0].shape, varying[0][0].scale * varying[0][1])
        return Dual(value, _added([term.gradient(sign) for term, sign in varying]))

    def multiply(self, a: Dual, b: Dual) -> Dual:
        if not (a.smooth and b.smooth):
            return ROUGH
        value = self.numbers.multiply(a.value, b.value)
        x, y = Enclosure.of(a.value), Enclosure.of(b.value)
        for constant, factor, other in ((a, x, b), (b, y, a)):
            if not constant.shape:
                shape = {} if factor.is_zero() else other.shape
                return Dual(value, shape, other.scale * factor, other.logarithmic)
        if x.holds_zero() or y.holds_zero():
            return Dual(value, _added([a.gradient(y), b.gradient(x)]))
        shapes = [
            d.shape if d.logarithmic else d.gradient(v.reciprocal()) for d, v in ((a, x), (b, y))
        ]
        return Dual(value, _added(shapes), x * y, logarithmic=True)

    def power(self, base: Dual, exponent: Dual) -> Dual:
        if not (base.smooth and exponent.smooth):
            return ROUGH
        q = exponent.value
        if not exponent.shape and isinstance(q, fmpq) and base.shape:
            if q in (0, 1):
                return base if q else Dual(fmpq(1), {})
            return self.apply(IntegerPower(int(q.p)) if q.q == 1 else RealPower(q), base)
        if not base.shape and (not exponent.shape or Enclosure.of(base.value).is_zero()):
            numbers = Numbers()
            value = numbers.power(base.value, q)
            return ROUGH if value is EMPTY or numbers.doubtful else Dual(value, {})
        return self.apply(EXP, self.multiply(exponent, self.apply(LOG, base)))

    def apply(self, function: Unary, argument: Dual) -> Dual:
        numbers = Numbers()
        value = numbers.apply(function, argument.value)
        if not argument.smooth or value is EMPTY or numbers.doubtful:
            return ROUGH
        if not argument.shape:
            return Dual(value, {})
        x, y = Enclosure.of(argument.value), Enclosure.of(value)
        if not function.smooth(x, y):
            return ROUGH
        if function is EXP:
            return Dual(y, argument.gradient(), y, logarithmic=True)
        return Dual(y, argument.shape, argument.scale * function.slope(x, y))
