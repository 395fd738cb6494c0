"""A quotient that is 0/0 at one value z of an unknown c, as (1 - cⁿ)/(1 - c) is at 1.

Any formula f is f(z) + (c - z)·f′, where its *slope* f′ is built step by step from exact identities
(Krawczyk and Neumaier, 1985). If f and g both vanish at z, then f/g = f′/g′, which has no pole.

Preserved: the value, and the domain. A slope is defined wherever its formula is, g′ is not 0 where
g is not, and 0·(1/g + f) is kept beside the result.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.elementary import EXP, LOG, POWER_EXP, POWER_LOG
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.functions import IntegerPower, RealPower
from surefit.expression.factors import factorise
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like, opened
from surefit.expression.tape import Tape, evaluate
from surefit.rewrite.quotients import EXPREL, LOGREL, continued, product_of
from surefit.search.budget import checkpoint

_FACTORS, _DEEPEST, _ROWS, _NODES = 24, 8, 8, 300
_0, _1 = fmpq(0), fmpq(1)


class _Split(NamedTuple):
    at_z: Form
    slope: Form


def without_common_zeros(roots: Sequence[Node], box: Box) -> list[Node] | None:
    """None if the last rows have no such quotient with its z in the box."""
    rewriter, graph = _Rewriter(box), Graph()
    if not any(rewriter.cancelled(graph, n) for n in in_order(roots[-_ROWS:])[-_NODES:]):
        return None
    graph, done = Graph(longest_opened=1), dict[Node, Form]()
    for node in in_order(roots):
        checkpoint()
        done[node] = value = like(graph, node, [done[child] for child in node.children])
        if node.kind is Kind.PRODUCT:
            done[node] = rewriter.cancelled(graph, graph.node(value)) or value
    return [graph.node(done[root]) for root in roots]


class _Rewriter:
    def __init__(self, box: Box) -> None:
        self.box, self._levels = box, dict[Node, int]()

    def cancelled(self, graph: Graph, whole: Node) -> Form | None:
        scale, factors = factorise(whole, _FACTORS, poles=True)
        below, above = (
            [f for f, p in factors if p == power and self._is_shallow(f)] for power in (-1, 1)
        )
        for g in below if above else ():
            for (c, z), f in product(_zeros(g, self.box), above):
                top, bottom = (_split(graph, node, c, z, self.box) for node in (f, g))
                if not (top and bottom and _is_zero(top.at_z)):
                    continue
                if g is c and continued(graph, whole, {c}):  # which leaves rows a ratio to share
                    return None
                factors.remove((f, 1))
                factors.remove((g, -1))
                own = graph.multiply(top.slope, _to(graph, bottom.slope, -1))
                guard = graph.scale(graph.sum([_to(graph, form(g), -1), form(f)], [1, 1]), _0)
                value = graph.multiply(product_of(graph, scale, factors), own)
                return graph.sum([value, guard], [1, 1])
        return None

    def _is_shallow(self, root: Node) -> bool:
        for node in in_order([root], self._levels):
            self._levels[node] = max((self._levels[x] + 1 for x in node.children), default=0)
        return self._levels[root] <= _DEEPEST


def _to(graph: Graph, base: Form, n: int) -> Form:
    return graph.power(base, graph.number(fmpq(n)))


def _zeros(divisor: Node, box: Box) -> Iterator[tuple[Node, fmpq]]:
    """Each c and z in the box at which it is 0, among the likely ones."""
    if len(divisor.variables) != 1:
        return
    (c,), (constant, terms) = (
        (n for n in in_order([divisor]) if n.kind is Kind.VARIABLE),
        opened(divisor),
    )
    for z in {_0, _1, -constant / (terms.get(c) or _1)}:
        split = box[c.name].lo <= z <= box[c.name].hi and _split(Graph(), divisor, c, z, box)
        if split and _is_zero(split.at_z):
            yield c, z


def _is_zero(value: Form) -> bool:
    return not value.constant and not any(value.terms.values())


def _split(graph: Graph, root: Node, c: Node, z: fmpq, box: Box) -> _Split | None:
    done = dict[Node, _Split]()
    for node in in_order([root]):
        parts = [done[child] for child in node.children]
        slope: Form | None
        if node is c or c.name not in node.variables:
            slope = graph.number(_1 if node is c else _0)
        elif node.kind is Kind.SUM:
            terms = [
                graph.scale(part.slope, w) for part, w in zip(parts, node.weights, strict=True)
            ]
            slope = graph.sum(terms, [1] * len(terms))
        elif node.kind is Kind.PRODUCT:
            slope = _of_product(graph, parts[0], form(node.children[1]), parts[1].slope)
        else:
            secant = _secant(graph, node, parts[0].at_z, box)
            slope = secant and graph.multiply(secant, parts[0].slope)
        if slope is None:
            return None
        at_z = graph.number(z) if node is c else like(graph, node, [part.at_z for part in parts])
        done[node] = _Split(at_z, slope)
    return done[root]


def _of_product(graph: Graph, a: _Split, b: Form, slope_of_b: Form) -> Form:
    return graph.sum([graph.multiply(a.slope, b), graph.multiply(a.at_z, slope_of_b)], [1, 1])


def _secant(graph: Graph, node: Node, start: Form, box: Box) -> Form | None:
    """(F(x) - F(start))/(x - start), for the node F(x). None unless it is defined where F(x) is."""
    f, x, to = node.function, form(node.children[0]), partial(_to, graph)
    if isinstance(f, IntegerPower) and f.n > 0:
        secant, n = graph.number(_1), 1
        for bit in bin(f.n)[3:]:  # by squaring
            secant = graph.multiply(secant, graph.sum([to(x, n), to(start, n)], [1, 1]))
            n = 2 * n + int(bit)
            if int(bit):
                secant = graph.sum([graph.multiply(secant, x), to(start, n - 1)], [1, 1])
        return secant
    gap = graph.subtract(x, start)
    if f is EXP or (f is POWER_EXP and _has_positive_bases(node, box)):
        return graph.multiply(graph.apply(EXP, start), graph.apply(EXPREL, gap))
    if start.terms or start.constant != 1:
        return None
    if isinstance(f, IntegerPower):  # x⁻ⁿ - 1 = -x⁻ⁿ·(xⁿ - 1)
        rising = _secant(graph, graph.node(to(x, -f.n)), start, box) if f.n < -1 else start
        return rising and graph.scale(graph.multiply(form(node), rising), -_1)
    if f is LOG or (f is POWER_LOG and _has_positive_bases(node, box)):
        return graph.apply(LOGREL, gap)
    if isinstance(f, RealPower) and _has_positive_bases(node, box):
        growth = graph.apply(EXPREL, graph.scale(graph.apply(LOG, x), f.q))
        return graph.scale(graph.multiply(growth, graph.apply(LOGREL, gap)), f.q)
    return None


def _has_positive_bases(root: Node, box: Box) -> bool:
    """A power may have the base 0, where no logarithm has a value."""
    powers = (node for node in in_order([root]) if node.kind is Kind.FUNCTION)
    bases = [
        node.children[0]
        for node in powers
        if node.function is POWER_LOG or isinstance(node.function, RealPower)
    ]
    values = evaluate(tape := Tape(bases), box)
    return values is not None and all(values[slot].lo > 0 for slot in tape.outputs)
