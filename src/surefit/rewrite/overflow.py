"""Quotients of exponentials that overflow together, with both divided by the one below.

Preserved: the value and the domain, since an exponential is never 0. Doubles take the old form for
inf/inf where the exponent is large, and the new where it is very negative. A search uses both.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from flint import fmpq

from surefit.arithmetic.elementary import EXP
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.functions import IntegerPower
from surefit.expression.graph import Form, Graph, Kind, Node, in_order, like, opened
from surefit.expression.tape import Tape, evaluate

_LARGEST_EXPONENT = 300
_MOST_TESTED = 200


def balanced(roots: Sequence[Node], box: Box) -> list[Node] | None:
    """None if no such quotient may overflow on the box."""
    nodes = in_order(roots)
    found = {node: parts for node in nodes if (parts := _quotient(node))}
    tape = Tape([growth.children[0] for _, _, growth in list(found.values())[-_MOST_TESTED:]])
    values = evaluate(tape, box) if found else None
    if not values or not any(values[slot].hi > _LARGEST_EXPONENT for slot in tape.outputs):
        return None
    graph, done = Graph(), dict[Node, Form]()

    def divided(node: Node, growth: Node) -> Form:
        less = graph.scale(done[growth.children[0]], fmpq(-1))
        constant, terms = opened(node)
        parts = [graph.scale(graph.apply(EXP, less), constant)]
        for term, weight in terms.items():
            factor, own = _split(term)
            exponent = less if own is None else graph.sum([done[own.children[0]], less], [1, 1])
            part = graph.apply(EXP, exponent)
            parts.append(
                graph.scale(graph.multiply(done[factor], part) if factor else part, weight)
            )
        return graph.sum(parts, [1] * len(parts))

    for node in nodes:
        if node in found:
            above, below, growth = found[node]
            inverse = graph.power(divided(below, growth), graph.number(fmpq(-1)))
            done[node] = graph.multiply(divided(above, growth), inverse)
        else:
            done[node] = like(graph, node, [done[child] for child in node.children])
    return [graph.node(done[root]) for root in roots]


def _split(term: Node) -> tuple[Node | None, Node | None]:
    """A factor and an exponential, whose product is the term. None stands for 1."""
    if term.kind is Kind.FUNCTION and term.function is EXP and term.variables:
        return None, term
    for a, b in (term.children, term.children[::-1]) if term.kind is Kind.PRODUCT else ():
        if b.kind is Kind.FUNCTION and b.function is EXP and b.variables:
            return a, b
    return term, None


def _growth(node: Node) -> Node | None:
    return next(filter(None, (_split(term)[1] for term in opened(node).terms)), None)


def _quotient(node: Node) -> tuple[Node, Node, Node] | None:
    """The numerator, the denominator, and the latter's exponential."""
    for a, b in (node.children, node.children[::-1]) if node.kind is Kind.PRODUCT else ():
        is_inverse = b.kind is Kind.FUNCTION and isinstance(b.function, IntegerPower)
        if is_inverse and b.function.name == "^-1" and _growth(a) and _growth(b.children[0]):
            return a, b.children[0], cast(Node, _growth(b.children[0]))
    return None
