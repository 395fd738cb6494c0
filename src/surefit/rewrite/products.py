"""Equations multiplied out, so that a product which several of them hide becomes one node.

In a network of reactions x·(1 + y) leaves one species and y·(2 + x) another. A linear relaxation
sees that x·y cancels between them only if it is the same node in both. Each result equals its
equation wherever that is defined, by the distributive law in exact rationals. A term that cancels
may take its domain with it, so the results serve only to rule roots out.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

from flint import fmpq

from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like
from surefit.search.budget import checkpoint

Polynomial = dict[tuple[int, ...], fmpq]  # a monomial is the sorted places of its factors
_MOST_TERMS, _HIGHEST_DEGREE = 64, 4  # past these a node stays as it is
_1 = fmpq(1)


def with_shared_products(roots: Sequence[Node]) -> list[Node]:
    """Multiplied out if that leaves fewer nonlinear nodes; otherwise the factors bound better."""
    nodes = in_order(roots)
    polynomials = _polynomials(nodes)
    uses = Counter(m for root in roots for m in polynomials[root] if len(m) > 1)
    chosen = {root for root in roots if any(uses[m] > 1 for m in polynomials[root])}
    if not chosen:
        return list(roots)
    graph, copies = Graph(), dict[Node, Form]()
    for node in nodes:
        copies[node] = like(graph, node, [copies[child] for child in node.children])

    def written(polynomial: Polynomial) -> Node:
        terms = [
            reduce(graph.multiply, (form(graph.node(copies[nodes[k]])) for k in m), graph.number(w))
            for m, w in polynomial.items()
        ]
        return graph.node(graph.sum(terms, [1] * len(terms)))

    found = [written(polynomials[r]) if r in chosen else graph.node(copies[r]) for r in roots]
    return found if _nonlinear(in_order(found)) < _nonlinear(nodes) else list(roots)


def _polynomials(nodes: Sequence[Node]) -> dict[Node, Polynomial]:
    """In the variables and the functions, whose arguments are left alone."""
    found = dict[Node, Polynomial]()
    for place, node in enumerate(nodes):
        checkpoint()
        parts = [found[child] for child in node.children]
        if node.kind is Kind.SUM:
            terms = [((), node.constant)] + [
                (m, w * x)
                for w, part in zip(node.weights, parts, strict=True)
                for m, x in part.items()
            ]
        elif node.kind is Kind.PRODUCT and len(parts[0]) * len(parts[1]) <= _MOST_TERMS:
            terms = [
                (tuple(sorted(m + n)), x * y)
                for m, x in parts[0].items()
                for n, y in parts[1].items()
            ]
        else:
            terms = []
        total = Polynomial()
        for monomial, weight in terms:
            total[monomial] = total.get(monomial, 0) + weight
        is_short = 0 < len(total) <= _MOST_TERMS and max(map(len, total)) <= _HIGHEST_DEGREE
        found[node] = {m: w for m, w in total.items() if w} if is_short else {(place,): _1}
    return found


def _nonlinear(nodes: Sequence[Node]) -> int:
    return sum(node.kind in (Kind.PRODUCT, Kind.FUNCTION) for node in nodes)
