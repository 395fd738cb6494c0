"""The least point of a small box that a corner of abs, min or max runs through.

Let the corner be where w(x) = 0, and let w be linear in one unknown z with a constant slope. With w
in place of z as an unknown, the two sides w ≤ 0 and w ≥ 0 are boxes, and on each the objective is
smooth up to the face w = 0. Several corners may share that face, as equal rows do.

Suppose that each side has one critical point (`convex`). A local minimiser in the box is one of
the two. If both lie on the face they are the same point, being the least of the face; if one
alone does, it is no local minimiser, since it is not critical for the other side.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from flint import arb, fmpq

from surefit.arithmetic.corners import ABS, Corner
from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.arithmetic.interval import exact_ends
from surefit.expression.graph import Form, Graph, Kind, Node, in_order, like, opened
from surefit.expression.tape import Tape, evaluate
from surefit.search.budget import Budget
from surefit.solver.minimise.convex import Least, least_point
from surefit.solver.minimise.objective import Objective, Terms


def least_at_corner(objective: Objective, bounds: Ranges, goal: Mapping[str, arb]) -> Least | None:
    """As `least_point`, except that the point is only proved to be the one local minimiser that
    is clear of the faces of the box which are not those of the ranges."""
    tape = Tape(objective.terms.nodes)
    corners = [
        s for s in tape.steps if s.kind is Kind.FUNCTION and isinstance(s.node.function, Corner)
    ]
    box = {name: Enclosure.between(*ends) for name, ends in bounds.items()}
    values = evaluate(tape, box) if corners else None
    crossed = [
        s.node
        for s in corners
        if values and s.node.variables and values[s.children[0]].holds_zero()
    ]
    if not values or not crossed:
        return None
    w = crossed[0].children[0]
    ratios = {node: _ratio(node.children[0], w) for node in crossed}
    z = _pivot(w, objective.ranges, bounds)
    if z is None or not all(ratios.values()):
        return None
    lo, hi = exact_ends(values[tape.slots[w]])
    slope, reach = opened(w).terms[z], max(-lo, hi) * 2
    if not reach:
        return None
    finer = {name: x / 1024 for name, x in goal.items()} | {
        z.name: goal[z.name] * abs(slope) / 1024
    }
    found = []
    for sign in (1, -1):
        *nodes, old_z = _on_side([*objective.terms.nodes, z], w, z, ratios, sign)
        count = len(objective.terms.squares)
        side = dict(bounds) | {z.name: (fmpq(0), reach) if sign > 0 else (-reach, fmpq(0))}
        smooth = Objective(Terms(nodes[:count], nodes[count:]), side, Budget())
        least = least_point(smooth, side, finer)
        back = least and evaluate(Tape([old_z]), least.box)
        if not least or not back:
            return None
        found.append((least.box[z.name], Least(least.box | {z.name: back[-1]}, least.value)))
    return _chosen(found, box)


def _chosen(found: Sequence[tuple[Enclosure, Least]], box: Box) -> Least | None:
    """The sides cover more than the box, so their least point must be seen to lie in it."""
    off = [least for w, least in found if not w.is_zero()]
    if len(off) > 1 or (off and any(w.holds_zero() and not w.is_zero() for w, _ in found)):
        return None
    least = off[0] if off else found[0][1]
    return least if all(x.within(box[name]) for name, x in least.box.items()) else None


def _ratio(node: Node, w: Node) -> fmpq:
    """k with node = k·w, or 0."""
    (c, terms), (d, others) = opened(node), opened(w)
    first = next((child for child, weight in others.items() if weight), None)
    k = terms.get(first, fmpq(0)) / others[first] if first else fmpq(0)
    return (
        k
        if c == k * d and terms == {child: k * weight for child, weight in others.items()}
        else fmpq(0)
    )


def _pivot(w: Node, ranges: Ranges, bounds: Ranges) -> Node | None:
    """An unknown that is a term of w and in no other, and is clear of the ends of its range."""
    terms = opened(w).terms
    for z, weight in terms.items():
        if (
            z.kind is Kind.VARIABLE
            and weight
            and sum(z.name in term.variables for term in terms) == 1
        ):
            (lo, hi), (least, most) = bounds[z.name], ranges[z.name]
            if least < lo and hi < most:
                return z
    return None


def _on_side(
    roots: Sequence[Node], w: Node, z: Node, ratios: Mapping[Node, fmpq], sign: int
) -> list[Node]:
    """The roots where w has this sign, with z's name standing for w."""
    graph, done = Graph(longest_opened=1), dict[Node, Form]()
    constant, terms = opened(w)
    rest = [term for term in terms if term is not z]
    for node in in_order([*rest, *roots]):
        parts = [done[child] for child in node.children]
        if node is z:
            others = [graph.number(constant), *(graph.scale(done[t], terms[t]) for t in rest)]
            less = graph.sum([graph.variable(z.name), *others], [1] + [-1] * len(others))
            done[node] = graph.scale(less, 1 / terms[z])
        elif node in ratios:
            k = ratios[node]
            factor = k if k * sign > 0 else -k if node.function is ABS else fmpq(0)
            done[node] = graph.scale(graph.variable(z.name), factor)
        else:
            done[node] = like(graph, node, parts)
    return [graph.node(done[root]) for root in roots]
