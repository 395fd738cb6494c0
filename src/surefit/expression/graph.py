"""The expression graph: sums, products and functions of the unknowns, each stored once.

Building it folds constants and collects like terms, exactly. It never changes a domain: x/x stays
a product, and 0*log(x) keeps its logarithm with the weight 0.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, Set
from enum import Enum, auto
from typing import NamedTuple

from flint import fmpq

from surefit import limits
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS, LOG, POWER_EXP, POWER_LOG
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.functions import Function, IntegerPower, RealPower, Unary
from surefit.errors import InputError
from surefit.expression.numbers import is_defined
from surefit.expression.syntax import Algebra, V
from surefit.expression.variables import united
from surefit.partition import connected
from surefit.search.budget import checkpoint

_0, _1 = fmpq(0), fmpq(1)
_LONG_SUM = 12  # terms
_FARTHEST_WEIGHT = 128  # powers of 2 from 1


class Kind(Enum):
    VARIABLE = auto()
    SUM = auto()  # constant + Σ weight·child; a plain number has no children
    PRODUCT = auto()  # of two children
    FUNCTION = auto()  # of one child


class Node:
    __slots__ = (
        "children", "constant", "function", "kind", "name", "partial", "variables", "weights"
    )  # fmt: skip
    name: str
    constant: fmpq
    weights: tuple[fmpq, ...]
    function: Unary

    def __init__(self, kind: Kind, children: tuple[Node, ...] = ()) -> None:
        self.kind, self.children = kind, children
        self.partial = False  # may be undefined
        for child in children:
            self.partial |= child.partial
        # Testing this for emptiness is free. Reading it takes time in proportion to its size.
        self.variables: Set[str] = (
            children[0].variables
            if len(children) == 1
            else united([child.variables for child in children])
        )


class Form(NamedTuple):
    """constant + Σ weight·node: a sum that is still being collected."""

    constant: fmpq
    terms: dict[Node, fmpq]


class Constraint(NamedTuple):
    """lo ≤ node ≤ hi."""

    name: str
    node: Node
    lo: fmpq
    hi: fmpq


class Graph:
    """The algebra whose values are forms over shared nodes.

    A sum of more than `longest_opened` terms stays one node when it is added to.
    """

    def __init__(self, longest_opened: int = _LONG_SUM) -> None:
        self._longest_opened = longest_opened
        self._nodes: dict[Hashable, Node] = {}

    def variable(self, name: str) -> Form:
        if name not in self._nodes:
            node = self._nodes[name] = Node(Kind.VARIABLE)
            node.name, node.variables = name, frozenset([name])
        return form(self._nodes[name])

    def number(self, value: fmpq) -> Form:
        return Form(value, {})

    def is_number(self, value: Form) -> bool:
        return not any(node.variables for node, weight in value.terms.items() if weight)

    def pi(self) -> Form:
        return self.scale(self.apply(FUNCTIONS["atan"], self.number(_1)), fmpq(4))

    def node(self, value: Form) -> Node:
        constant, terms = value
        children, weights = tuple(terms), tuple(terms.values())
        if len(terms) == 1 and not constant and weights[0] == _1:
            return children[0]
        # Hashing a long rational is slow, so a digest stands in; a clash takes a longer key.
        key: Hashable = (children, _digest(constant), *map(_digest, weights))
        while (node := self._nodes.get(key)) is not None:
            if node.constant == constant and node.weights == weights:
                return node
            key = (key, str(constant), *map(str, weights))
        node = self._nodes[key] = Node(Kind.SUM, children)
        node.constant, node.weights = constant, weights
        return node

    def sum(self, terms: Sequence[Form], signs: Sequence[int]) -> Form:
        constant, collected = _0, dict[Node, fmpq]()
        for value, sign in zip(terms, signs, strict=True):
            if len(value.terms) > self._longest_opened:  # or x[t+1] = x + ... would copy it always
                value = form(self.node(value))
            if value.constant:
                constant = constant + value.constant if sign > 0 else constant - value.constant
            for node, weight in value.terms.items():
                signed = weight if sign > 0 else -weight
                collected[node] = collected[node] + signed if node in collected else signed
        return Form(constant, {n: w for n, w in collected.items() if w or n.partial})

    def subtract(self, a: Form, b: Form) -> Form:
        return self.sum([a, b], [1, -1])

    def scale(self, value: Form, factor: fmpq) -> Form:
        terms = {n: w * factor for n, w in value.terms.items() if factor or n.partial}
        return Form(value.constant * factor if value.constant else _0, terms)

    def multiply(self, a: Form, b: Form) -> Form:
        if _is_huge(a) or _is_huge(b):
            a, b = form(self.node(a)), form(self.node(b))  # stop folding
        for number, other in ((a, b), (b, a)):
            if _is_number(number):
                return self._guarded(self.scale(other, number.constant), number)
        (p, left), (q, right) = self._scaled(a), self._scaled(b)
        if _is_far(weight := p * q):
            weight, left, right = _1, self.node(a), self.node(b)
        if left is right:
            return self.scale(self._function(IntegerPower(2), left), weight)
        key = (Kind.PRODUCT, frozenset((left, right)))
        if key not in self._nodes:
            self._nodes[key] = Node(Kind.PRODUCT, (left, right))
        return Form(_0, {self._nodes[key]: weight})

    def _guarded(self, value: Form, source: Form) -> Form:
        """The value, where the source is defined."""
        if not source.terms:
            return value
        guards = {node: _0 for node in source.terms if node.partial}
        return Form(value.constant, guards | value.terms)

    def _scaled(self, value: Form) -> tuple[fmpq, Node]:
        """The form as a number other than 0 times a node."""
        if len(value.terms) == 1 and not value.constant:
            ((node, weight),) = value.terms.items()
            if weight:
                return weight, node
        return _1, self.node(value)

    def power(self, base: Form, exponent: Form) -> Form:
        """With an exponent that is not a plain number, the base must not be negative."""
        if not _is_number(exponent):
            if _is_number(base) and not base.constant:  # 0^y = 0, for y > 0 only
                return self._guarded(base, self.apply(LOG, exponent))
            return self.apply(POWER_EXP, self.multiply(exponent, self.apply(POWER_LOG, base)))
        if exponent.terms:
            return self._guarded(self.power(base, self.number(exponent.constant)), exponent)
        if base.terms and _is_number(base):
            return self._guarded(self.power(self.number(base.constant), exponent), base)
        q = exponent.constant
        if abs(q) > limits.POWER:
            raise InputError(f"A known exponent must be a number within ±{limits.POWER:,}.")
        if q.q != 1:
            return self.apply(RealPower(q), base)
        n = int(q.p)
        if n in (0, 1):
            return base if n else self._guarded(self.number(_1), base)
        weight, node = self._scaled(base) if base.terms else (base.constant, None)
        if (not weight and n < 0) or weight.height_bits() * abs(n) > limits.EXACT_BITS:
            return self._function(IntegerPower(n), self.node(base))
        weight = weight**n
        if node is None:
            return self.number(weight)
        if _is_far(weight):
            weight, node = _1, self.node(base)
        return self.scale(self._function(IntegerPower(n), node), weight)

    def apply(self, function: Unary, argument: Form) -> Form:
        if argument.terms and _is_number(argument):
            return self._guarded(self.apply(function, self.number(argument.constant)), argument)
        if not argument.terms and (value := function.exactly(argument.constant)) is not None:
            return self.number(value)
        if not argument.terms and argument.constant.q == 1 and abs(argument.constant) <= 1024:
            # Exact values, such as the sqrt(0) that a zero count brings about.
            with precision():
                x = Enclosure.of(argument.constant)
                y = function.enclose(x)
                if y.lo == y.hi and is_defined(function, x, y):
                    return self.number(y.lo.fmpq())
        return self._function(function, self.node(argument))

    def _function(self, function: Unary, argument: Node) -> Form:
        key = (function.name, isinstance(function, Function), argument)
        if key not in self._nodes:
            node = self._nodes[key] = Node(Kind.FUNCTION, (argument,))
            node.function, node.partial = function, node.partial or not function.total
        return form(self._nodes[key])


def form(node: Node) -> Form:
    return Form(_0, {node: _1})


def opened(node: Node) -> Form:
    """A node as a form, with a sum's terms laid out."""
    if node.kind is Kind.SUM:
        return Form(node.constant, dict(zip(node.children, node.weights, strict=True)))
    return form(node)


def like(graph: Graph, node: Node, parts: list[Form]) -> Form:
    """The node's operation on other arguments."""
    if node.kind is Kind.VARIABLE:
        return graph.variable(node.name)
    if node.kind is Kind.SUM:
        parts = [form(graph.node(p)) if len(p.terms) > 1 else p for p in parts]
        terms = [graph.number(node.constant), *map(graph.scale, parts, node.weights)]
        return graph.sum(terms, [1] * len(terms))
    return (
        graph.multiply(*parts)
        if node.kind is Kind.PRODUCT
        else graph.apply(node.function, parts[0])
    )


def substituted(roots: Sequence[Node], numbers: Mapping[str, fmpq]) -> list[Node]:
    """The roots in a new graph, with some variables set to numbers."""
    graph, done = Graph(), dict[Node, Form]()
    for node in in_order(roots):
        if node.kind is Kind.VARIABLE and node.name in numbers:
            done[node] = graph.number(numbers[node.name])
        else:
            done[node] = like(graph, node, [done[child] for child in node.children])
    return [graph.node(done[root]) for root in roots]


def translated(root: Node, algebra: Algebra[V], variable: Callable[[str], V]) -> V:
    """The value of a node in another algebra."""
    done: dict[Node, V] = {}
    for node in in_order([root]):
        parts = [done[child] for child in node.children]
        if node.kind is Kind.VARIABLE:
            done[node] = variable(node.name)
        elif node.kind is Kind.SUM:
            terms = map(algebra.multiply, map(algebra.number, node.weights), parts)
            done[node] = algebra.sum(
                [algebra.number(node.constant), *terms], [1] * (len(parts) + 1)
            )
        elif node.kind is Kind.PRODUCT:
            done[node] = algebra.multiply(*parts)
        elif isinstance(node.function, IntegerPower):
            done[node] = algebra.power(parts[0], algebra.number(fmpq(node.function.n)))
        else:
            done[node] = algebra.apply(node.function, parts[0])
    return done[root]


def _digest(value: fmpq) -> int:
    return hash(value.p) ^ value.q.bit_length() if value else 0


def _is_number(value: Form) -> bool:
    """Whether any terms are there only for their domains, as in 0/K."""
    return not any(value.terms.values())


def _is_far(weight: fmpq) -> bool:
    """A state that is squared at each step would square its weight too, and leave a node that is
    too small or too large for a double."""
    return (
        weight.height_bits() > _FARTHEST_WEIGHT
        and abs(weight.p.bit_length() - weight.q.bit_length()) > _FARTHEST_WEIGHT
    )


def _is_huge(value: Form) -> bool:
    for weight in value.terms.values():
        if weight.height_bits() > limits.EXACT_BITS:
            return True
    return value.constant.height_bits() > limits.EXACT_BITS


def in_order(roots: Iterable[Node], known: Iterable[Node] | dict[Node, object] = ()) -> list[Node]:
    """The nodes under the roots, children first, leaving out what is known already.

    A model run forward nests thousands deep, so no pass over the graph may recurse.
    """
    seen: dict[Node, None] = {}
    for root in roots:
        if root in seen or root in known:
            continue
        node, rest, above = root, iter(root.children), list[tuple[Node, Iterator[Node]]]()
        while True:
            for child in rest:
                if child not in seen and child not in known:
                    above.append((node, rest))
                    node, rest = child, iter(child.children)
                    break
            else:
                seen[node] = None
                if not len(seen) & 1023:
                    checkpoint()
                if not above:
                    break
                node, rest = above.pop()
    return list(seen)


def independent(roots: Sequence[Node]) -> list[tuple[list[int], set[str]]]:
    """The roots in groups that share no variable: their places and their variables. Linear time."""
    first = roots[0].variables if roots else None
    if first and all(type(r.variables) is frozenset and r.variables == first for r in roots):
        return [(list(range(len(roots))), set(first))]
    nodes = [node for node in in_order(roots) if node.variables]
    links: list[list[Node]] = [[root] if root.variables else [] for root in roots]
    links += [[node, *(c for c in node.children if c.variables)] for node in nodes]
    groups = []
    for group in connected(links):
        under = (nodes[k - len(roots)] for k in group if k >= len(roots))
        names = {node.name for node in under if node.kind is Kind.VARIABLE}
        groups.append(([k for k in group if k < len(roots)], names))
    return groups


def depths(roots: Iterable[Node]) -> dict[Node, int]:
    """For each node behind the roots, its longest path to a leaf."""
    found: dict[Node, int] = {}
    for node in in_order(roots):
        found[node] = max((found[child] + 1 for child in node.children), default=0)
    return found
