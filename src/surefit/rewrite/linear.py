"""Unknowns that enter linearly, and their columns: each root as g₀ + Σ aⱼ·gⱼ.

Preserved: the value, at every point where the root is defined. No column depends on a linear
unknown, and each is defined wherever the root is.
"""

from __future__ import annotations

from collections.abc import Container, Sequence

from flint import fmpq

from surefit.arithmetic.elementary import LOG
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like

_CONSTANT = ""  # the key of g₀
_ZERO = Form(fmpq(0), {})


def linear_unknowns(roots: Sequence[Node]) -> set[str]:
    """Unknowns in which the roots are jointly affine. Of two factors that both have some, the one
    with fewer gives them up."""
    nodes = in_order(roots)
    bent = dict.fromkeys(in_order(n.children[0] for n in nodes if n.kind is Kind.FUNCTION))
    carries: set[Node] = set()  # nodes that may depend on such an unknown
    for node in nodes:
        if node not in bent and (
            node.kind is Kind.VARIABLE or not carries.isdisjoint(node.children)
        ):
            if node.kind is Kind.PRODUCT and carries.issuperset(node.children):
                below = (in_order([child], bent) for child in node.children[::-1])
                lost = min(below, key=lambda own: sum(n.kind is Kind.VARIABLE for n in own))
                bent |= dict.fromkeys(lost)
                carries.difference_update(lost)
            carries.add(node)
    return {node.name for node in carries if node.kind is Kind.VARIABLE and node not in bent}


def columns(roots: Sequence[Node], linear: Sequence[str]) -> list[list[Node]]:
    """For each root, g₀ and then the column of each of these unknowns, which must be linear."""
    graph, done = Graph(longest_opened=1), dict[Node, dict[str, Form]]()
    for node in in_order(roots):
        parts = [done[child] for child in node.children]
        keys = dict.fromkeys(key for part in parts for key in part)
        if node.kind is Kind.VARIABLE and node.name in linear:
            done[node] = {node.name: graph.number(fmpq(1))}
        elif keys.keys() <= {_CONSTANT}:
            done[node] = {_CONSTANT: like(graph, node, [part[_CONSTANT] for part in parts])}
        elif node.kind is Kind.SUM:
            done[node] = {
                key: _sum(graph, node, [part.get(key, _ZERO) for part in parts], key == _CONSTANT)
                for key in (_CONSTANT, *keys)
            }
        else:
            factor, other = parts if parts[0].keys() == {_CONSTANT} else parts[::-1]
            assert node.kind is Kind.PRODUCT and factor.keys() == {_CONSTANT}
            done[node] = {key: graph.multiply(factor[_CONSTANT], g) for key, g in other.items()}
    keys = dict.fromkeys([_CONSTANT, *linear])
    return [[graph.node(done[root].get(key, _ZERO)) for key in keys] for root in roots]


def _sum(graph: Graph, node: Node, parts: list[Form], with_constant: bool) -> Form:
    whole = [form(graph.node(part)) if len(part.terms) > 1 else part for part in parts]
    terms = [*map(graph.scale, whole, node.weights), *[graph.number(node.constant)] * with_constant]
    return graph.sum(terms, [1] * len(terms))


def in_logarithms(
    roots: Sequence[Node], among: Container[str] | None = None
) -> tuple[list[Node], set[str]]:
    """The roots with each unknown that occurs only as log q standing for that logarithm, and the
    names of those. Preserved: the value, wherever each such q is above 0."""
    nodes, bare = in_order(roots), set(roots)
    for node in nodes:
        bare.update(() if node.kind is Kind.FUNCTION and node.function is LOG else node.children)
    logged = {node for node in nodes if node.kind is Kind.VARIABLE and node not in bare}
    logged = {node for node in logged if among is None or node.name in among}
    if not logged:
        return list(roots), set()
    graph, done = Graph(longest_opened=1), dict[Node, Form]()
    for node in nodes:
        parts = [done[child] for child in node.children]
        done[node] = like(graph, node, parts) if logged.isdisjoint(node.children) else parts[0]
    return [graph.node(done[root]) for root in roots], {node.name for node in logged}
