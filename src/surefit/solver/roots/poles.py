"""That no root lies beside a pole, or beside a point where an equation is 0/0.

Intervals cannot show it, since 0·∞ is anything on every box that holds the point. So compare orders
of growth. Let D be a divisor, which is not 0 at any root, and s = |D| ≤ s₀ on the box. Each step of
the tape is enclosed as c + I·sᵖ, with c and p exact and I an interval, for all roots at once. That
starts from D = ±s and from the plain enclosures, and is propagated forward and backward. If two
enclosures of one step differ by J·sᵖ with 0 outside J, there is no root, because s > 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flint import arb, fmpq

from surefit.arithmetic.enclosure import INFINITY, ONE, WHOLE, ZERO, Box, Enclosure
from surefit.arithmetic.functions import IntegerPower, RealPower, Unary
from surefit.expression.factors import factorise
from surefit.expression.graph import Node
from surefit.expression.tape import FUNCTION, PRODUCT, SUM, Tape, evaluate
from surefit.search.budget import checkpoint

_0, _1 = fmpq(0), fmpq(1)
_PASSES, _MOST_DIVISORS = 3, 4
_SMALL = arb(2.0**-200)  # an exact value much further from 1 is too long to write as a fraction


class Order(NamedTuple):
    """c + size·sᵖ. Unless p > 0, c is 0."""

    c: fmpq
    size: Enclosure
    p: fmpq


_UNKNOWN = Order(_0, WHOLE, _0)


class _NoRoot(Exception):
    pass


def has_no_root(tape: Tape, box: Box) -> bool:
    """True is a proof."""
    values = evaluate(tape, box)
    if values is None:
        return True
    divisors = dict.fromkeys(tape.slots[node] for node in _divisors(tape))
    vanishing = [slot for slot in divisors if values[slot].holds_zero()]
    for slot in [slot for slot in vanishing if values[slot].is_bounded()][:_MOST_DIVISORS]:
        x = values[slot]
        signs = [sign for sign, occurs in ((ONE, x.hi > 0), (-ONE, x.lo < 0)) if occurs]
        if all(_Orders(tape, values, x.magnitude()).refute(slot, sign) for sign in signs):
            return True
    return False


def _divisors(tape: Tape) -> Iterator[Node]:
    """Nodes that cannot be 0 where the equations are defined: factors under a negative power."""
    for kind, _, node in tape.steps:
        if kind is FUNCTION and _exponent(node.function) < 0:
            for factor, _ in factorise(node.children[0])[1]:
                while factor.kind is FUNCTION and _exponent(factor.function):
                    factor = factor.children[0]
                yield factor


def _exponent(function: Unary) -> fmpq:
    """0 for a function that is no power."""
    if isinstance(function, IntegerPower):
        return fmpq(function.n)
    return function.q if isinstance(function, RealPower) else _0


class _Orders:
    def __init__(self, tape: Tape, values: Sequence[Enclosure], most: arb) -> None:
        self.tape, self.s = tape, Enclosure(arb(0), most)
        self.known = [Order(_0, x, _0) for x in values]

    def refute(self, divisor: int, sign: Enclosure) -> bool:
        try:
            self.known[divisor] = Order(_0, sign, _1)
            for slot in self.tape.outputs:
                self.learn(slot, Order(_0, ZERO, _0))
            for _ in range(_PASSES):
                for slot in range(len(self.known)):
                    self.forward(slot)
                for slot in reversed(range(len(self.known))):
                    self.backward(slot)
        except _NoRoot:
            return True
        return False

    def forward(self, slot: int) -> None:
        kind, children, node = self.tape.steps[slot]
        parts = [self.known[child] for child in children]
        if kind is SUM:
            self.learn(slot, self.sum(node.constant, list(zip(node.weights, parts, strict=True))))
        elif kind is PRODUCT:
            self.learn(slot, self.product(*parts))
        elif kind is FUNCTION:
            self.learn(slot, self.image(node.function, parts[0]))

    def backward(self, slot: int) -> None:
        kind, children, node = self.tape.steps[slot]
        for k, child in enumerate(children):
            if kind is SUM and (w := node.weights[k]):
                pairs = zip(node.weights, children, strict=True)
                terms = [(-v / w, self.known[c]) for v, c in pairs]
                terms[k] = 1 / w, self.known[slot]
                self.learn(child, self.sum(-node.constant / w, terms))
            elif kind is PRODUCT:
                other = self.leading(self.known[children[1 - k]])
                if not other.size.holds_zero():
                    inverse = Order(_0, other.size.reciprocal(), -other.p)
                    self.learn(child, self.product(self.known[slot], inverse))

    def learn(self, slot: int, new: Order) -> None:
        """Both enclosures hold, so either may be kept: the one that says more."""
        checkpoint()
        old = self.known[slot]
        if not self.leading(self.sum(_0, [(_1, old), (-_1, new)])).size.holds_zero():
            raise _NoRoot
        if (old.c, old.p) == (new.c, new.p):
            self.known[slot] = Order(old.c, old.size & new.size, old.p)
            if self.known[slot].size.is_empty():
                raise _NoRoot
        elif new.size.is_bounded() and not old.size.is_zero():
            exact = old.p and old.c == new.c and not old.size.holds_zero()
            if not old.size.is_bounded() or new.size.is_zero() or (new.p > old.p and not exact):
                self.known[slot] = new

    def reach(self, p: fmpq) -> Enclosure:
        """sᵖ."""
        if p < 0:
            return Enclosure(RealPower(p).enclose(self.s).lo, INFINITY)
        return RealPower(p).enclose(self.s) if p else ONE

    def sum(self, constant: fmpq, terms: Sequence[tuple[fmpq, Order]]) -> Order:
        c = sum((w * x.c for w, x in terms), constant)
        present = [(w, x) for w, x in terms if w and not x.size.is_zero()]
        p, size = min((x.p for _, x in present), default=_1), ZERO
        for w, x in present:
            size = size + Enclosure.of(w) * x.size * self.reach(x.p - p)
        return Order(c, size, p) if p > 0 else Order(_0, size + Enclosure.of(c) * self.reach(-p), p)

    def leading(self, x: Order) -> Order:
        """The same without a constant."""
        return Order(_0, Enclosure.of(x.c) + x.size * self.reach(x.p), _0) if x.c else x

    def product(self, a: Order, b: Order) -> Order:
        both = Order(_0, a.size * b.size, a.p + b.p)
        terms = [(b.c, a._replace(c=_0)), (a.c, b._replace(c=_0)), (_1, both)]
        return self.sum(a.c * b.c, terms)

    def image(self, function: Unary, x: Order) -> Order:
        if (q := _exponent(function)) and not x.c:  # (I·sᵖ)^q = I^q·s^(pq), since s > 0
            size = function.enclose(x.size)
            return _UNKNOWN if size.is_empty() else Order(_0, size, x.p * q)
        centre = Enclosure.of(x.c)
        argument = centre + x.size * self.reach(x.p)
        value = function.enclose(argument)
        if value.is_empty():
            return _UNKNOWN
        if x.p > 0 and function.smooth(argument, value):
            # The mean value theorem, on an argument that holds c because s^p reaches 0.
            at = function.enclose(centre)
            if at.lo == at.hi and (at.lo.is_zero() or _SMALL < abs(at.lo) < 1 / _SMALL):
                return Order(at.lo.fmpq(), function.slope(argument, value) * x.size, x.p)
        return Order(_0, value, _0)
