"""Residuals with their denominators cleared: y - N/D as (y·D - N)·w, with one w ≤ 1/|D| for a box.

Preserved, at every point of the box where the old residual is defined: the new one is defined, and
is no larger in size. So it gives lower bounds only. They lose a factor, where those of a quotient
lose a term, and a pole costs them nothing. For a rational curve they are linear in every unknown.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

from flint import fmpq

from surefit.arithmetic.enclosure import ZERO, Enclosure
from surefit.arithmetic.functions import IntegerPower, Unary
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like

_DEEPEST = 4  # sums and products above a quotient: a model run forward has no end of them


class _Weight(Unary):
    """Only the compiled core gives it a useful value."""

    name, total = "weight on a box", True

    def exactly(self, x: fmpq) -> fmpq | None:
        return 1 / abs(x) if x else x

    def enclose(self, x: Enclosure) -> Enclosure:
        return ZERO


WEIGHT = _Weight()
Quotient = tuple[Form, frozenset[Node]]  # a numerator, and the factors of its denominator


def cleared(roots: Sequence[Node]) -> list[Node] | None:
    """None if few of the roots have a denominator that is a sum."""
    graph, done = Graph(longest_opened=1), dict[Node, Form]()
    order: dict[Node, int] = {}

    def copied(root: Node) -> Form:
        for node in in_order([root], done):
            done[node] = like(graph, node, [done[child] for child in node.children])
            order[node] = len(order)
        return done[root]

    def times(value: Form, factors: frozenset[Node]) -> Form:
        return reduce(
            graph.multiply, [done[f] for f in sorted(factors, key=order.__getitem__)], value
        )

    def quotient(node: Node, depth: int) -> Quotient:
        if not (node.variables and node.partial) or depth > _DEEPEST:
            return copied(node), frozenset()
        if node.kind is Kind.FUNCTION:
            (below,), function = node.children, node.function
            is_sum = below.kind is Kind.SUM and len(below.children) + bool(below.constant) > 1
            if is_sum and isinstance(function, IntegerPower) and function.n == -1:
                copied(below)
                return graph.number(fmpq(1)), frozenset([below])
            return copied(node), frozenset()
        parts = [quotient(child, depth + 1) for child in node.children]
        factors = frozenset[Node]().union(*(own for _, own in parts))
        if node.kind is Kind.PRODUCT:
            if not factors or parts[0][1] & parts[1][1]:
                return copied(node), frozenset()
            return graph.multiply(parts[0][0], parts[1][0]), factors
        terms = [
            graph.scale(times(above, factors - own), weight)
            for (above, own), weight in zip(parts, node.weights, strict=True)
        ]
        terms.append(times(graph.number(node.constant), factors))
        return graph.sum(terms, [1] * len(terms)), factors

    found, one = [quotient(root, 0) for root in roots], graph.number(fmpq(1))
    if 2 * sum(bool(factors) for _, factors in found) < len(roots):
        return None
    return [
        graph.node(
            graph.multiply(form(graph.node(above)), graph.apply(WEIGHT, times(one, factors)))
            if factors
            else above
        )
        for above, factors in found
    ]
