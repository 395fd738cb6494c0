"""Values with their slopes by the filter's random variables, over any algebra.

A value is kept as coefficient·exp(exponent)·root². So the logarithm of N·exp(r) is log N + r with
the slope 1, and a model that is linear on its scales is seen to be. Each identity that is used
keeps the domain, with one convention: the root of a state that is filtered on the sqrt scale is its
filtered value, sign and all.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Generic, NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import RAMP
from surefit.arithmetic.elementary import EXP, FUNCTIONS, LOG, SQRT
from surefit.arithmetic.functions import IntegerPower, RealPower, Unary
from surefit.expression.calculus import derivative
from surefit.expression.syntax import Algebra, V

SQUARE = IntegerPower(2)  # the inverse of the sqrt scale
_BASES = {FUNCTIONS["log2"]: fmpq(2), FUNCTIONS["log10"]: fmpq(10)}


def is_same(a: Any, b: Any) -> bool:
    """Whether two values are plainly equal. Arrays, which stand for many points, never are."""
    return not (getattr(a, "ndim", 0) or getattr(b, "ndim", 0)) and bool(a == b)


def from_scale(algebra: Algebra[V], scale: str) -> Callable[[V], V]:
    """The way back from a scale. It rises, and so stops at a root's 0."""
    if scale == "sqrt":
        return lambda x: algebra.apply(SQUARE, algebra.apply(RAMP, x))
    return (lambda x: algebra.apply(EXP, x)) if scale == "log" else lambda x: x


class Tangent(NamedTuple, Generic[V]):
    value: V
    slopes: Mapping[Hashable, V] = {}
    is_bent: bool = False  # not affine in the random variables, as far as its formula shows

    def __eq__(self, other: object) -> bool:
        """A run compares values with numbers. One with a slope is no number."""
        if not isinstance(other, Tangent) or self.slopes or other.slopes:
            return self is other
        return self.is_bent == other.is_bent and is_same(self.value, other.value)


class Factored(NamedTuple, Generic[V]):
    """A factor that is None is 1."""

    coefficient: Tangent[V] | None
    exponent: Tangent[V] | None = None
    root: Tangent[V] | None = None


class Tangents(Generic[V]):
    """The algebra of `Factored` values."""

    def __init__(self, inner: Algebra[V]) -> None:
        self.inner, self._zero = inner, inner.number(fmpq(0))

    def plain(self, x: Factored[V]) -> Tangent[V]:
        growth = x.exponent and self._exp(x.exponent)
        found = self._times(self._without_growth(x), growth)
        return found or self._number(1)

    def scaled(self, x: Factored[V], scale: str) -> Tangent[V]:
        return self.plain(
            x if scale == "linear" else self.apply(LOG if scale == "log" else SQRT, x)
        )

    def unscaled(self, x: Tangent[V], scale: str) -> Factored[V]:
        if scale == "linear":
            return Factored(x)
        return Factored(None, x) if scale == "log" else Factored(None, None, x)

    def number(self, value: fmpq) -> Factored[V]:
        return Factored(self._number(value))

    def pi(self) -> Factored[V]:
        return Factored(Tangent(self.inner.pi()))

    def sum(self, terms: Sequence[Factored[V]], signs: Sequence[int]) -> Factored[V]:
        _, exponent, root = terms[0]
        if all(x.exponent is exponent and x.root is root for x in terms):
            parts = [x.coefficient or self._number(1) for x in terms]
            return Factored(self._sum(parts, signs), exponent, root)
        return Factored(self._sum(list(map(self.plain, terms)), signs))

    def multiply(self, a: Factored[V], b: Factored[V]) -> Factored[V]:
        exponent = a.exponent or b.exponent
        if a.exponent and b.exponent:
            exponent = self._sum([a.exponent, b.exponent], [1, 1])
        if a.root and b.root:
            a = Factored(self._without_growth(a))
        return Factored(self._times(a.coefficient, b.coefficient), exponent, a.root or b.root)

    def power(self, base: Factored[V], exponent: Factored[V]) -> Factored[V]:
        q, inner = self.plain(exponent), self.inner
        if q.slopes or q.is_bent:
            return Factored(None, self._times(q, self.scaled(base, "log")))
        if rest := self._without_growth(base):
            value, slope = inner.power(rest.value, q.value), q.value
            if rest.slopes:
                less = inner.sum([q.value, inner.number(fmpq(1))], [1, -1])
                slope = inner.multiply(slope, inner.power(rest.value, less))
            rest = self._chained(value, slope, rest)
        return Factored(rest, base.exponent and self._times(q, base.exponent))

    def apply(self, function: Unary, argument: Factored[V]) -> Factored[V]:
        if function is EXP:
            return Factored(None, self.plain(argument))
        if function is SQUARE:
            return Factored(None, None, self.plain(argument))
        coefficient, exponent, root = argument
        if function is SQRT:
            size = self._times(coefficient and self._applied(SQRT, coefficient), root)
            return Factored(size, exponent and self._times(self._number(fmpq(1, 2)), exponent))
        if exponent and (function is LOG or function in _BASES):
            if function is not LOG:
                log = self.inner.apply(LOG, self.inner.number(_BASES[function]))
                factor = Tangent(self.inner.power(log, self.inner.number(fmpq(-1))))
                exponent = self._product(factor, exponent)
            rest = self._without_growth(argument)
            terms = [self._applied(function, rest), exponent] if rest else [exponent]
            return Factored(self._sum(terms, [1] * len(terms)))
        if isinstance(function, RealPower):
            return self.power(argument, self.number(function.q))
        return Factored(self._applied(function, self.plain(argument)))

    def _number(self, value: fmpq | int) -> Tangent[V]:
        return Tangent(self.inner.number(fmpq(value) if isinstance(value, int) else value))

    def _without_growth(self, x: Factored[V]) -> Tangent[V] | None:
        return self._times(x.coefficient, x.root and self._product(x.root, x.root))

    def _sum(self, terms: Sequence[Tangent[V]], signs: Sequence[int]) -> Tangent[V]:
        inner, slopes = self.inner, {}
        for key in dict.fromkeys(key for term in terms for key in term.slopes):
            own = [(t.slopes[key], s) for t, s in zip(terms, signs, strict=True) if key in t.slopes]
            slope = inner.sum([x for x, _ in own], [sign for _, sign in own])
            if not is_same(slope, self._zero):
                slopes[key] = slope
        value = inner.sum([term.value for term in terms], signs)
        return Tangent(value, slopes, any(term.is_bent for term in terms))

    def _times(self, a: Tangent[V] | None, b: Tangent[V] | None) -> Tangent[V] | None:
        return self._product(a, b) if a and b else a or b

    def _product(self, a: Tangent[V], b: Tangent[V]) -> Tangent[V]:
        value, is_bent = self.inner.multiply(a.value, b.value), a.is_bent or b.is_bent
        if not (a.slopes or b.slopes):
            return Tangent(value, {}, is_bent)
        halves = [self._chained(self._zero, y.value, x) for x, y in ((a, b), (b, a))]
        slopes = self._sum(halves, [1, 1]).slopes
        return Tangent(value, slopes, is_bent or bool(a.slopes and b.slopes))

    def _chained(self, value: V, slope: V, x: Tangent[V]) -> Tangent[V]:
        slopes = {key: self.inner.multiply(slope, own) for key, own in x.slopes.items()}
        return Tangent(value, slopes, x.is_bent or bool(slopes))

    def _exp(self, x: Tangent[V]) -> Tangent[V]:
        value = self.inner.apply(EXP, x.value)
        return self._chained(value, value, x)

    def _applied(self, function: Unary, x: Tangent[V]) -> Tangent[V]:
        value = self.inner.apply(function, x.value)
        if not x.slopes:
            return Tangent(value, {}, x.is_bent)
        return self._chained(value, derivative(self.inner, function, x.value, value), x)
