"""A state in units of an unknown that it starts from, as a stock does from its capacity.

With B = K·P, the step B + r·B·(1 - B/K) - C is K·(P + r·P·(1 - P) - C/K). Intervals for B/K forget
that B follows K, and the error grows at every step. Those for P have no such error.

Each node becomes Kᵈ times a new one. Preserved: the value and the domain. For that, K must not be 0
on the box, or else the roots must divide by it already.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flint import fmpq

from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.functions import IntegerPower
from surefit.expression.graph import Form, Graph, Kind, Node, depths, form, in_order, like

_SAMPLED, _DEEP, _LEAST_QUOTIENTS = 150, 8, 4  # nodes, levels, products
_STEADY, _HIGHEST = 6, 20  # degrees


def rescaled(roots: Sequence[Node], box: Box) -> list[Node] | None:
    """None unless a state run forward is divided by an unknown that it is a multiple of."""
    first = in_order(roots[-1:])[:_SAMPLED]
    levels = depths(first)
    for unit in (node for node in first if node.kind is Kind.VARIABLE):
        degrees = _degrees(first, unit, set())
        if max(map(abs, degrees.values())) > _STEADY:  # the state's degree grows with each step
            continue
        quotients = sum(_cancels(node, unit, degrees) for node in first if levels[node] > _DEEP)
        divides = any(_power(node) < 0 and node.children[0] is unit for node in first)
        if quotients >= _LEAST_QUOTIENTS and (divides or not box[unit.name].holds_zero()):
            return _in_units(roots, unit, box[unit.name].holds_zero())
    return None


def _cancels(node: Node, unit: Node, degrees: Mapping[Node, int]) -> bool:
    """As the unit K does in B/K, and in K·B/(K + B); and as r does not in r·B/(1 + r·B)."""
    if node.kind is not Kind.PRODUCT or degrees[node.children[0]] * degrees[node.children[1]] >= 0:
        return False
    return degrees[node] == 1 or any({*x.variables} == {unit.name} for x in node.children)


def _power(node: Node) -> int:
    function = node.function if node.kind is Kind.FUNCTION else None
    return function.n if isinstance(function, IntegerPower) else 0


def _degrees(nodes: Sequence[Node], unit: Node, roots: set[Node]) -> dict[Node, int]:
    """Any degrees would do. A sum takes the highest of its terms', so that 1 + x/K stays whole: the
    logarithm of (K + x)/K would lose the digits of a small x."""
    degrees = dict[Node, int]()
    for node in nodes:
        own = [degrees[child] for child in node.children]
        if node.kind is Kind.SUM and own:
            degree = 0 if node in roots else max(own + [0] * bool(node.constant))
        else:
            degree = _natural(node, own, unit)
        degrees[node] = degree if abs(degree) <= _HIGHEST else 0
    return degrees


def _natural(node: Node, degrees: Sequence[int], unit: Node) -> int:
    """That of anything but a sum, from its arguments'."""
    if node.kind is Kind.PRODUCT:
        return sum(degrees)
    return _power(node) * degrees[0] if node.kind is Kind.FUNCTION else int(node is unit)


def _in_units(roots: Sequence[Node], unit: Node, may_vanish: bool) -> list[Node]:
    graph, done, nodes = Graph(longest_opened=1), dict[Node, Form](), in_order(roots)
    degrees, size = _degrees(nodes, unit, set(roots)), graph.variable(unit.name)

    def times(value: Form, degree: int) -> Form:
        return graph.multiply(value, graph.power(size, graph.number(fmpq(degree))))

    for node in nodes:
        own, degree = [degrees[child] for child in node.children], degrees[node]
        pairs = list(zip(map(done.__getitem__, node.children), own, strict=True))
        if node.kind is Kind.SUM:
            terms = [times(graph.number(node.constant), -degree)]
            for (part, d), weight in zip(pairs, node.weights, strict=True):
                terms.append(graph.scale(form(graph.node(times(part, d - degree))), weight))
            done[node] = graph.sum(terms, [1] * len(terms))
        else:
            is_kept = node.kind is Kind.PRODUCT or _power(node)
            parts = [part if is_kept else times(part, d) for part, d in pairs]
            value = graph.number(fmpq(1)) if node is unit else like(graph, node, parts)
            done[node] = times(value, _natural(node, own, unit) - degree)
    found = [times(done[root], degrees[root]) for root in roots]
    if may_vanish:
        guard = graph.scale(times(graph.number(fmpq(1)), -1), fmpq(0))
        found[-1] = graph.sum([found[-1], guard], [1, 1])
    return list(map(graph.node, found))
