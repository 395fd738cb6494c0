"""A model run forward, started afresh at one step from a new unknown z (multiple shooting).

Where the best orbit is unstable, its late states swing through their whole range on a very small
box. A box can instead be cut in z, after which the early and the late rows are each nearly linear.

Preserved: at z = the state, every root has its value and the mismatch is 0. So a lower bound that
holds for every z holds for the roots as they were, whatever multiple of the mismatch² is added.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from surefit.expression.graph import Form, Graph, Kind, Node, depths, in_order, like
from surefit.rewrite.denominators import WEIGHT

RESTART = "[restart]"  # no name can be written so


class Restarted(NamedTuple):
    roots: list[Node]
    mismatch: Node  # the state less z
    relative: Node  # that, over about the size of z


def states_of(roots: Sequence[Node]) -> list[Node]:
    """In time order: the nodes on the longest path that carry all of the past into the future."""
    nodes, levels = in_order(roots), depths(roots)
    uses = Counter(child for node in nodes for child in node.children)
    path = [max(roots, key=levels.__getitem__)]
    while path[-1].children:
        path.append(max(path[-1].children, key=levels.__getitem__))
    places, spanned = {node: k for k, node in enumerate(path[::-1])}, set[int]()
    latest = dict[Node, int]()  # the last place on the path that a node follows from
    for node in nodes:
        sources = [latest[child] for child in node.children if child in latest]
        if node in places and levels[node] > 2:
            latest[node] = places[node]
            spanned.update(range(min(sources, default=places[node]) + 1, places[node]))
        elif sources:
            latest[node] = min(sources)
    return [
        node
        for node, k in places.items()
        if k not in spanned and uses[node] > 1 and node.kind is Kind.SUM and node.variables
    ]


def depth_beside(roots: Sequence[Node], states: Sequence[Node]) -> int:
    """That of the roots that use these states, if each were an unknown. It is great where a second
    recurrence runs beside them, as a filter's mean does beside its variance."""
    levels, users = dict.fromkeys(states, 0), set(states)
    for node in in_order(roots, levels):
        levels[node] = max((levels[x] + 1 for x in node.children if x.variables), default=0)
        if not users.isdisjoint(node.children):
            users.add(node)
    return max((levels[root] for root in roots if root in users), default=0)


def restarted(roots: Sequence[Node], state: Node) -> Restarted:
    graph, done = Graph(longest_opened=1), dict[Node, Form]()
    start = mismatch = graph.variable(RESTART)
    for node in in_order(roots):
        done[node] = like(graph, node, [done[child] for child in node.children])
        if node is state:
            mismatch, done[node] = graph.subtract(done[node], start), start
    relative = graph.multiply(mismatch, graph.apply(WEIGHT, start))
    return Restarted([graph.node(done[r]) for r in roots], *map(graph.node, (mismatch, relative)))
