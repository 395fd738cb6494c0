"""Syntax trees: an equation as it was written, evaluated in whichever algebra a task needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

from flint import fmpq

from surefit.arithmetic.corners import JUMP, RAMP
from surefit.arithmetic.functions import Unary

V = TypeVar("V")


class Algebra(Protocol[V]):
    def number(self, value: fmpq) -> V: ...
    def pi(self) -> V: ...
    def sum(self, terms: Sequence[V], signs: Sequence[int]) -> V: ...
    def multiply(self, a: V, b: V) -> V: ...
    def power(self, base: V, exponent: V) -> V: ...
    def apply(self, function: Unary, argument: V) -> V: ...


class Name(NamedTuple):
    name: str
    lag: int = 0  # -1 for [t+1]
    indexed: bool = False  # written with [t] or [t-k]
    delay: str = ""  # a parameter to add to the lag, as in [t-d]


@dataclass(frozen=True, slots=True)
class Pi:
    pass


@dataclass(frozen=True, slots=True)
class Addition:
    terms: tuple[Tree, ...]
    signs: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Multiplication:
    factors: tuple[Tree, ...]


@dataclass(frozen=True, slots=True)
class Power:
    """Also division: a/b is a·b^(-1)."""

    base: Tree
    exponent: Tree


@dataclass(frozen=True, slots=True)
class Call:
    function: Unary
    argument: Tree


@dataclass(frozen=True, slots=True)
class Extreme:
    """The greatest of the terms for the sign 1, and the least for -1."""

    terms: tuple[Tree, ...]
    sign: int


@dataclass(frozen=True, slots=True)
class Switch:
    """`above` where the gap is above 0, and `otherwise` elsewhere."""

    gap: Tree
    above: Tree
    otherwise: Tree


Tree = fmpq | Name | Pi | Addition | Multiplication | Power | Call | Extreme | Switch


def evaluate(
    tree: Tree, algebra: Algebra[V], lookup: Callable[[Name], V], on: V | None = None
) -> V:
    """Inside a branch of a switch, `on` is 1 where that branch is taken and 0 elsewhere. There each
    function is given an argument in its domain, so that only the branch taken need be defined."""
    if isinstance(tree, Name):
        return lookup(tree)
    if isinstance(tree, Multiplication):
        product = evaluate(tree.factors[0], algebra, lookup, on)
        for factor in tree.factors[1:]:
            product = algebra.multiply(product, evaluate(factor, algebra, lookup, on))
        return product
    if isinstance(tree, Addition):
        return algebra.sum([evaluate(term, algebra, lookup, on) for term in tree.terms], tree.signs)
    if isinstance(tree, Call):
        argument = evaluate(tree.argument, algebra, lookup, on)
        if on is not None and not tree.function.total:
            argument = _either(algebra, on, argument, algebra.number(_inside(tree.function)))
        return algebra.apply(tree.function, argument)
    if isinstance(tree, Power):
        base = evaluate(tree.base, algebra, lookup, on)
        if on is not None and not _is_total(tree):
            base = _either(algebra, on, base, algebra.number(fmpq(1)))
        return algebra.power(base, evaluate(tree.exponent, algebra, lookup, on))
    if isinstance(tree, Extreme):
        best = evaluate(tree.terms[0], algebra, lookup, on)
        for term in tree.terms[1:]:
            best = _extreme(algebra, best, evaluate(term, algebra, lookup, on), tree.sign)
        return best
    if isinstance(tree, Switch):
        return _switched(tree, algebra, lookup, on)
    return algebra.pi() if isinstance(tree, Pi) else algebra.number(tree)


def _switched(tree: Switch, algebra: Algebra[V], lookup: Callable[[Name], V], on: V | None) -> V:
    above = algebra.apply(JUMP, evaluate(tree.gap, algebra, lookup, on))
    one = algebra.number(fmpq(1))
    for known, branch in ((one, tree.above), (algebra.number(fmpq(0)), tree.otherwise)):
        if type(above) is type(known) and above == known:
            return evaluate(branch, algebra, lookup, on)
    a, b = (
        evaluate(branch, algebra, lookup, own if on is None else algebra.multiply(on, own))
        for branch, own in (
            (tree.above, above),
            (tree.otherwise, algebra.sum([one, above], [1, -1])),
        )
    )
    return _either(algebra, above, a, b)


def _either(algebra: Algebra[V], on: V, a: V, b: V) -> V:
    """a where `on` is 1, and b where it is 0. Floats would round that, and have `either`
    instead."""
    if hasattr(algebra, "either"):
        return algebra.either(on, a, b)
    return algebra.sum([b, algebra.multiply(on, algebra.sum([a, b], [1, -1]))], [1, 1])


def _inside(function: Unary) -> fmpq:
    lo, hi = function.domain
    if lo is None:
        return fmpq(0) if hi is None else hi - 1
    return lo + 1 if hi is None else (lo + hi) / 2


def _is_total(power: Power) -> bool:
    base, exponent = power.base, power.exponent
    is_whole = isinstance(exponent, fmpq) and exponent.q == 1 and exponent >= 0
    return is_whole or (isinstance(base, fmpq) and base > 0)


def _extreme(algebra: Algebra[V], a: V, b: V, sign: int) -> V:
    """max(a, b) = b + ramp(a - b), and min(a, b) = b - ramp(b - a).

    b occurs twice, which widens an enclosure unless it is a number. An algebra that can tell
    numbers has `is_number`.
    """
    if hasattr(algebra, "is_number") and algebra.is_number(a):
        a, b = b, a
    return algebra.sum([b, algebra.apply(RAMP, algebra.sum([a, b], [sign, -sign]))], [1, sign])


def parts_of(tree: Tree) -> Iterator[Tree]:
    """The tree and every tree inside it, from left to right."""
    stack = [tree]
    while stack:
        yield (part := stack.pop())
        if type(part) is not Name:
            stack += branches(part)[::-1]


def branches(tree: Tree) -> tuple[Tree, ...]:
    if isinstance(tree, Addition | Extreme):
        return tree.terms
    if isinstance(tree, Multiplication):
        return tree.factors
    if isinstance(tree, Power):
        return tree.base, tree.exponent
    if isinstance(tree, Switch):
        return tree.gap, tree.above, tree.otherwise
    return (tree.argument,) if isinstance(tree, Call) else ()


def names_in(tree: Tree) -> Iterator[Name]:
    """Every use of a name, from left to right."""
    return (part for part in parts_of(tree) if isinstance(part, Name))


def rewritten(tree: Tree, change: Callable[[Tree], Tree]) -> Tree:
    """The tree with `change` applied to each part, from the leaves up."""
    if type(tree) is Name:  # most parts are
        return change(tree)
    inner = []
    for branch in branches(tree):
        inner.append(rewritten(branch, change))
    if isinstance(tree, Addition):
        tree = Addition(tuple(inner), tree.signs)
    elif isinstance(tree, Extreme):
        tree = Extreme(tuple(inner), tree.sign)
    elif isinstance(tree, Multiplication):
        tree = Multiplication(tuple(inner))
    elif isinstance(tree, Power):
        tree = Power(*inner)
    elif isinstance(tree, Switch):
        tree = Switch(*inner)
    elif isinstance(tree, Call):
        tree = Call(tree.function, inner[0])
    return change(tree)


def renamed(tree: Tree, change: Callable[[Name], Tree]) -> Tree:
    return rewritten(tree, lambda part: change(part) if isinstance(part, Name) else part)


def difference(a: Tree, b: Tree) -> Tree:
    return Addition((a, b), (1, -1))
