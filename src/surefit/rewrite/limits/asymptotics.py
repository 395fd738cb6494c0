"""How a formula behaves as one of its values, x, falls to 0: an algebra of asymptotic series.

A value is Σ c·x^p·L^k + O(x^q·L^j), with L = -log x. Each c and p is a form in the other
variables. Which term leads may then depend on a sign, which the caller is asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cmp_to_key
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import JUMP, Corner
from surefit.arithmetic.elementary import EXP, FUNCTIONS, LOG, POWER_EXP, POWER_LOG
from surefit.arithmetic.functions import RealPower, Unary
from surefit.expression.graph import Form, Graph, Node

_0, _1, _HALF = fmpq(0), fmpq(1), fmpq(1, 2)
_ZERO, _ONE = Form(_0, {}), Form(_1, {})
_SMALL_WHOLE_POWER = 4  # up to this, multiply out, which needs no leading coefficient other than 0
_BASES = {FUNCTIONS["log10"]: fmpq(10), FUNCTIONS["log2"]: fmpq(2)}
# The first three Taylor coefficients at 0.
_AT_ZERO = {
    **{FUNCTIONS[name]: (_0, _1, _0) for name in ("sin", "tan", "sinh", "tanh", "asin", "atan")},
    FUNCTIONS["cos"]: (_1, _0, -_HALF),
    FUNCTIONS["cosh"]: (_1, _0, _HALF),
}


class Unresolved(Exception):
    """There is no finite value, or these series cannot tell."""


class Order(NamedTuple):
    """x^power·L^logs. Without a power it is flat: smaller than every power of x."""

    power: Form | None
    logs: int = 0


_CONSTANT, _FLAT = Order(_ZERO), Order(None)
Term = tuple[Order, Form]


class Series(NamedTuple):
    terms: list[Term]  # the largest first
    error: Order | None = None
    huge: int = 0  # if not 0, the sign of a value that outgrows every power of 1/x


def constant(value: Form) -> Series:
    return Series([(_CONSTANT, value)] if value.constant or value.terms else [])


VANISHING = Series([(Order(_ONE), _ONE)])  # x itself


class Asymptotics:
    """`spare` is how many vanishing terms are kept after the first, in case those cancel."""

    def __init__(self, graph: Graph, sign: Callable[[Form], int], spare: int) -> None:
        self.graph, self.sign, self.spare = graph, sign, spare
        self.guards: dict[Node, None] = {}  # must be defined, though their terms may vanish
        self.divisors: list[Form] = []  # leading coefficients that are taken not to be 0

    def limit(self, value: Series) -> Form:
        if self._grows(value):
            raise Unresolved
        return self._split(value)[0]

    def number(self, value: fmpq) -> Series:
        return constant(Form(value, {}))

    def pi(self) -> Series:
        return constant(self.graph.pi())

    def sum(self, terms: Sequence[Series], signs: Sequence[int]) -> Series:
        pairs = list(zip(terms, signs, strict=True))
        if huge := {value.huge * sign for value, sign in pairs if value.huge}:
            if len(huge) > 1:
                raise Unresolved
            return Series([], huge=huge.pop())
        signed = [(o, self.graph.scale(c, fmpq(sign))) for v, sign in pairs for o, c in v.terms]
        return self._collected(signed, [value.error for value in terms])

    def multiply(self, a: Series, b: Series) -> Series:
        if not any(a) or not any(b):
            return Series([])
        if a.huge or b.huge:
            return Series([], huge=self.sign_of(a) * self.sign_of(b))
        terms = [
            (self._times(p, q), self.graph.multiply(c, d)) for p, c in a.terms for q, d in b.terms
        ]
        errors = [self._times(u.error, self._size(v)) for u, v in ((a, b), (b, a)) if u.error]
        return self._collected(terms, errors)

    def power(self, base: Series, exponent: Series) -> Series:
        graph, c, y = self.graph, _as_constant(base), _as_constant(exponent)
        if y is None:
            return self._exp(self.multiply(exponent, self._log(base)))
        if c is not None:
            return constant(self._guarded(graph.power(c, y)))
        if not y.terms and y.constant.q == 1 and 0 <= y.constant <= _SMALL_WHOLE_POWER:
            product = self.number(_1)
            for _ in range(int(y.constant.p)):
                product = self.multiply(product, base)
            return product
        if base.huge > 0 or (base.huge and not y.terms and y.constant == -1):
            side = self._strict_sign(y)
            return base if side > 0 else Series([], _FLAT)
        (order, c), rest = self._factored(base)
        logs = y.constant * order.logs
        if order.power is None or (order.logs and (y.terms or logs.q != 1)):
            raise Unresolved
        power = self._guarded(graph.multiply(order.power, y))
        head = Series([(Order(power, int(logs.p)), self._guarded(graph.power(c, y)))])
        second = graph.scale(graph.multiply(y, graph.subtract(y, _ONE)), _HALF)
        return self.multiply(head, self._taylor([_ONE, y, second], rest))

    def apply(self, function: Unary, argument: Series) -> Series:
        if (c := _as_constant(argument)) is not None:
            return constant(self._guarded(self.graph.apply(function, c)))
        one = self.number(_1)
        if function is JUMP:
            return self.number(fmpq(int(self.sign_of(argument) > 0)))
        if isinstance(function, RealPower):
            return self.power(argument, self.number(function.q))
        if function in (EXP, POWER_EXP):
            return self._exp(argument)
        if function in (LOG, POWER_LOG):
            return self._log(argument)
        if function in _BASES:
            scale = self.power(self.apply(LOG, self.number(_BASES[function])), self.number(-_1))
            return self.multiply(self._log(argument), scale)
        if function is FUNCTIONS["expm1"]:
            return self.sum([self._exp(argument), one], [1, -1])
        if function is FUNCTIONS["log1p"]:
            return self._log(self.sum([argument, one], [1, 1]))
        if self._grows(argument):
            return self._far_out(function, argument)
        c, rest = self._split(argument)
        if c == _ZERO and isinstance(function, Corner) and rest.terms:
            return self._one_sided(function, argument)
        if c == _ZERO and function in _AT_ZERO:
            return self._taylor([Form(q, {}) for q in _AT_ZERO[function]], rest)
        # Each function is Lipschitz inside its domain; asin and acos go as a root at its ends.
        error = self._size(rest)
        if not c.terms and c.constant in function.domain and self._size(rest) != _FLAT:
            inwards = 1 if c.constant == function.domain[0] else -1
            if self.sign_of(rest) != inwards:
                raise Unresolved
        if function.closed and error.power is not None:
            error = Order(self.graph.scale(error.power, _HALF), (error.logs + 1) // 2)
        return self._collected([(_CONSTANT, self._guarded(self.graph.apply(function, c)))], [error])

    def _one_sided(self, corner: Corner, argument: Series) -> Series:
        slope = 1 if self.sign_of(argument) > 0 else corner.left
        return self.multiply(self.number(fmpq(slope)), argument)

    def _far_out(self, function: Unary, argument: Series) -> Series:
        if isinstance(function, Corner):
            return self._one_sided(function, argument)
        if function not in (FUNCTIONS["tanh"], FUNCTIONS["erf"], FUNCTIONS["atan"]):
            raise Unresolved
        level = self.graph.scale(self.graph.pi(), _HALF) if function.name == "atan" else _ONE
        side = self.sign_of(argument)
        gap = self.power(self.sum([argument], [side]), self.number(-_1))  # each is within O(1/|y|)
        return self._collected(
            [(_CONSTANT, self.graph.scale(level, fmpq(side)))], [self._size(gap)]
        )

    def _exp(self, value: Series) -> Series:
        power = _ZERO
        if self._grows(value):
            if value.huge or self._compare(value.terms[0][0], Order(_ZERO, 1)):
                return Series([], huge=1) if self.sign_of(value) > 0 else Series([], _FLAT)
            power = self.graph.scale(value.terms[0][1], -_1)  # exp(A·L) = x^-A
            value = Series(value.terms[1:], value.error)
        c, rest = self._split(value)
        head = Series([(Order(power), self.graph.apply(EXP, c))])
        return self.multiply(head, self._taylor([_ONE, _ONE, Form(_HALF, {})], rest))

    def _log(self, value: Series) -> Series:
        if (c := _as_constant(value)) is not None:
            return constant(self._guarded(self.graph.apply(LOG, c)))
        (order, c), rest = self._factored(value)
        if order.power is None or order.logs:
            raise Unresolved
        head = [
            (Order(_ZERO, 1), self.graph.scale(order.power, -_1)),
            (_CONSTANT, self._guarded(self.graph.apply(LOG, c))),
        ]
        tail = self._taylor([_ZERO, _ONE, Form(-_HALF, {})], rest)
        return self._collected(head + tail.terms, [tail.error])

    def _taylor(self, coefficients: Sequence[Form], u: Series) -> Series:
        """a + b·u + c·u² + O(u³), for a vanishing u."""
        if not any(u):
            return constant(coefficients[0])
        size = self._size(u)
        rest = Series([], self._times(size, self._times(size, size)))
        powers = [self.number(_1), u, self.multiply(u, u)]
        terms = [*map(self.multiply, map(constant, coefficients), powers), rest]
        return self.sum(terms, [1] * len(terms))

    def _factored(self, value: Series) -> tuple[Term, Series]:
        """The leading term, and the vanishing u with value = term·(1 + u)."""
        if not value.terms or (power := value.terms[0][0].power) is None:
            raise Unresolved
        order, c = value.terms[0]
        rest = Series(value.terms[1:], value.error)
        if not any(rest):
            return (order, c), rest
        self.divisors.append(c)
        inverse = self._guarded(self.graph.power(c, Form(-_1, {})))
        reciprocal = Series([(Order(self.graph.scale(power, -_1), -order.logs), inverse)])
        return (order, c), self.multiply(reciprocal, rest)

    def _split(self, value: Series) -> tuple[Form, Series]:
        """A value that does not grow, as its limit and the vanishing rest."""
        if value.error and self._compare(value.error, _CONSTANT) <= 0:
            raise Unresolved
        if value.terms and not self._compare(value.terms[0][0], _CONSTANT):
            return value.terms[0][1], Series(value.terms[1:], value.error)
        return _ZERO, value

    def _grows(self, value: Series) -> bool:
        return bool(value.huge or (value.terms and self._compare(value.terms[0][0], _CONSTANT) < 0))

    def sign_of(self, value: Series) -> int:
        if not value.huge and not value.terms:
            raise Unresolved
        return value.huge or self._strict_sign(value.terms[0][1])

    def _strict_sign(self, value: Form) -> int:
        if not (sign := self.sign(value)):
            raise Unresolved
        return sign

    def _size(self, value: Series) -> Order:
        return value.terms[0][0] if value.terms else value.error or _FLAT

    def _times(self, a: Order, b: Order) -> Order:
        if a.power is None or b.power is None:
            return _FLAT
        return Order(self._guarded(self.graph.sum([a.power, b.power], [1, 1])), a.logs + b.logs)

    def _compare(self, a: Order, b: Order) -> int:
        """Negative if a is the larger near 0."""
        if a.power is None or b.power is None:
            return (a.power is None) - (b.power is None)
        return self.sign(self._guarded(self.graph.subtract(a.power, b.power))) or b.logs - a.logs

    def _collected(self, terms: Iterable[Term], errors: Iterable[Order | None]) -> Series:
        by_size = cmp_to_key(self._compare)
        error = min((order for order in errors if order), key=by_size, default=None)
        merged: list[Term] = []
        for order, c in sorted(terms, key=lambda term: by_size(term[0])):
            if error and self._compare(order, error) >= 0:
                break
            if merged and not self._compare(merged[-1][0], order):
                c = self.graph.sum([merged.pop()[1], c], [1, 1])
            merged.append((order, self._guarded(c)))
        kept = [term for term in merged if term[1] != _ZERO]
        small = [k for k in range(1, len(kept)) if self._compare(kept[k][0], _CONSTANT) > 0]
        if len(small) > self.spare:
            return Series(kept[: small[self.spare]], kept[small[self.spare]][0])
        return Series(kept, error)

    def _guarded(self, value: Form) -> Form:
        """Without the terms that only hold a domain. Every domain is remembered."""
        self.guards.update((node, None) for node in value.terms if node.partial)
        return Form(value.constant, {node: w for node, w in value.terms.items() if w})


def _as_constant(value: Series) -> Form | None:
    if value.error or value.huge or [order for order, _ in value.terms] not in ([], [_CONSTANT]):
        return None
    return value.terms[0][1] if value.terms else _ZERO
