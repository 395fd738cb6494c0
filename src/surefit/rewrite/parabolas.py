"""Products such as x·(1 - x) as completed squares, which use x once and so have exact ranges."""

from collections.abc import Sequence

from flint import fmpq

from surefit.expression.graph import Form, Graph, Kind, Node, in_order, like, opened

_FARTHEST = 100  # that the zeros may be apart: near either, the square loses as many digits


def with_squares(roots: Sequence[Node]) -> list[Node]:
    """The same functions, with the same domains."""
    if not any(_zeros(node) for node in in_order(roots)):
        return list(roots)
    graph, done = Graph(), dict[Node, Form]()
    for node in in_order(roots):
        if node.kind is Kind.VARIABLE:
            done[node] = graph.variable(node.name)
        elif found := _zeros(node):
            x, factor, p, q = found
            centred = graph.subtract(done[x], graph.number((p + q) / 2))
            square = graph.power(centred, graph.number(fmpq(2)))
            done[node] = graph.scale(graph.subtract(square, graph.number((p - q) ** 2 / 4)), factor)
        else:
            done[node] = like(graph, node, [done[child] for child in node.children])
    return [graph.node(done[root]) for root in roots]


def _zeros(node: Node) -> tuple[Node, fmpq, fmpq, fmpq] | None:
    """x, c, p and q, if the node is c·(x - p)·(x - q)."""
    if node.kind is not Kind.PRODUCT:
        return None
    (a, first), (b, second) = map(opened, node.children)
    if len(first) != 1 or first.keys() != second.keys():
        return None
    ((x, u),), (v,) = first.items(), second.values()
    return (x, u * v, -a / u, -b / v) if u and v and abs(a / u - b / v) <= _FARTHEST else None
