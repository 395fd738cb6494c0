"""One formula from a piece for each sign of s. Each piece need be defined only on its own side."""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import ABS, RAMP
from surefit.arithmetic.elementary import EXP, LOG, POWER_EXP, SQRT
from surefit.arithmetic.functions import IntegerPower
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like

_0, _1 = fmpq(0), fmpq(1)
_ONE, _MINUS_ONE = Form(_1, {}), Form(-_1, {})
_STEEP = fmpq(2**40)  # any number from 1 gives the same step; a large one keeps its enclosure exact


class Piece(NamedTuple):
    value: Form
    domain: dict[Node, None]  # it has that value where all these are defined


def piece(value: Form) -> Piece:
    terms = {node: weight for node, weight in value.terms.items() if weight}
    return Piece(
        Form(value.constant, terms), dict.fromkeys(filter(_may_fail, in_order(value.terms)))
    )


def whole(graph: Graph, one: Piece) -> Form:
    """With the domain as terms of weight 0."""
    held = set(in_order([*one.value.terms, *(c for node in one.domain for c in node.children)]))
    return graph.sum([one.value, Form(_0, {n: _0 for n in one.domain if n not in held})], [1, 1])


def _may_fail(node: Node) -> bool:
    if node.kind is not Kind.FUNCTION:
        return False
    (inner,) = node.children
    if isinstance(node.function, IntegerPower) and inner.kind is Kind.FUNCTION:
        return not node.function.total and inner.function is not EXP
    return not node.function.total or node.function is POWER_EXP


def joined(graph: Graph, s: Form, sides: Mapping[int, Piece | None]) -> tuple[Piece | None, bool]:
    """`sides` has the signs that s can take. Also says whether some of those are left out."""
    found = {sign: one for sign, one in sides.items() if sign and one}
    if not found:
        return None, True
    (sign, first), *others = found.items()
    zero = sides.get(0, first)
    keeps_zero = bool(
        zero and zero.value == first.value and zero.domain.keys() <= first.domain.keys()
    )
    if all(one == first for side, one in sides.items() if side):
        if keeps_zero:
            return first, False
        if others:
            return _where_defined(graph, first, graph.power(s, _MINUS_ONE)), True
    if not others:
        guard = graph.apply(SQRT if keeps_zero and 0 in sides else LOG, graph.scale(s, fmpq(sign)))
        return _where_defined(graph, first, guard), True
    # ramp(-s)/|s| is 1 below 0 and 0 above, so the step is 0 below, 1 above and undefined at 0.
    size = graph.power(graph.apply(ABS, s), _MINUS_ONE)
    below = graph.multiply(graph.apply(RAMP, graph.scale(s, -_1)), size)
    step = graph.apply(RAMP, graph.subtract(_ONE, graph.scale(below, _STEEP)))
    shared = found[1].domain.keys() & found[-1].domain.keys()
    is_same, parts = found[1].value == found[-1].value, [graph.scale(step, _0)]
    for one, on in ((found[1], step), (found[-1], graph.subtract(_ONE, step))):
        own = _only_when(graph, whole(graph, one), on, shared)
        parts.append(graph.scale(own, _0) if is_same else graph.multiply(on, own))
    parts += [first.value] * is_same
    return piece(graph.sum(parts, [1] * len(parts))), True


def _where_defined(graph: Graph, one: Piece, guard: Form) -> Piece:
    return Piece(one.value, one.domain | piece(guard).domain)


def _only_when(graph: Graph, value: Form, on: Form, shared: Container[Node]) -> Form:
    """The value where `on` is 1. Where it is 0, each function that the other side does not need
    too is given a number inside its domain, so that it takes nothing from that side's domain."""
    done: dict[Node, Form] = {}
    for node in in_order([root := graph.node(value)]):
        parts = [done[child] for child in node.children]
        if node.kind is Kind.FUNCTION and not node.function.total and node not in shared:
            lo, hi = node.function.domain
            lo = (_0 if hi is None else hi - 2) if lo is None else lo
            inside = graph.number(lo + 1 if hi is None else (lo + hi) / 2)
            off = graph.multiply(graph.subtract(_ONE, on), inside)
            parts = [graph.sum([graph.multiply(on, parts[0]), off], [1, 1])]
        same = all(part == form(child) for part, child in zip(parts, node.children, strict=True))
        done[node] = form(node) if same and node.kind is not Kind.SUM else like(graph, node, parts)
    return done[root]
