"""Roots with a positive factor that they all share put at its least value.

Preserved, at every point of the box where the old roots are defined: the new ones are defined, and
are no larger in size. So they give lower bounds only. A filter's residuals share a factor that
needs every row; without it, a box is left at the first row that rules it out.
"""

from __future__ import annotations

from collections.abc import Sequence

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.interval import near_rational
from surefit.expression.factors import is_exp
from surefit.expression.graph import Form, Graph, Kind, Node, in_order, like
from surefit.expression.tape import Tape, evaluate

_DEEPEST = 3  # products above the factor
_WORTH_IT = 0.5  # the least value, of a factor that is about 1


def _factors(node: Node, depth: int = _DEEPEST) -> list[Node]:
    is_multiple = node.kind is Kind.SUM and len(node.children) == 1 and not node.constant
    if depth and (is_multiple or node.kind is Kind.PRODUCT):
        return [factor for child in node.children for factor in _factors(child, depth - 1)]
    return [node]


def without_common_factor(roots: Sequence[Node], box: Box) -> list[Node] | None:
    """None unless they share an exponential."""
    shared = [f for f in _factors(roots[0]) if is_exp(f) and f.variables] if roots[1:] else []
    shared = [f for f in shared if all(_factors(root).count(f) == 1 for root in roots)]
    values = evaluate(Tape(shared[:1]), box) if shared else None
    if not values or not values[-1].lo > _WORTH_IT:
        return None
    graph, done = Graph(longest_opened=1), dict[Node, Form]()
    least = graph.number(exact.significant(near_rational(values[-1].lo * 0.9999), 4, up=False))

    def rebuilt(node: Node, depth: int) -> Form:
        if node is shared[0]:
            return least
        if shared[0] in _factors(node, depth):
            return like(graph, node, [rebuilt(child, depth - 1) for child in node.children])
        for part in in_order([node], done):
            done[part] = like(graph, part, [done[child] for child in part.children])
        return done[node]

    return [graph.node(rebuilt(root, _DEEPEST)) for root in roots]
