"""Formulas on one box, with each corner and switch that it is clear of replaced by its branch.

Preserved, at every point of the box: the value, and whether there is one. So max(x - d, 0)^c, which
no series describes where its base is 0, is there the plain 0 for c > 0.
"""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from surefit.arithmetic.corners import JUMP, Corner
from surefit.arithmetic.elementary import POWER_EXP, POWER_LOG
from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.expression.graph import Form, Graph, Kind, Node, like
from surefit.expression.tape import Tape, evaluate

_0, _1 = fmpq(0), fmpq(1)


def on_branches(roots: Sequence[Node], box: Box) -> list[Node] | None:
    """None if there is nothing to replace."""
    tape = Tape(roots)
    functions = [step.node.function for step in tape.steps if step.kind is Kind.FUNCTION]
    if not any(f is JUMP or isinstance(f, Corner) for f in functions):
        return None
    if (values := evaluate(tape, box)) is None:
        return None
    graph, done, is_changed = Graph(longest_opened=1), list[Form](), False
    # x^y is written POWER_EXP(y·POWER_LOG(x)). With -1 for log 0, these steps give -y.
    negated = set[int]()
    for slot, (kind, children, node) in enumerate(tape.steps):
        parts = [done[child] for child in children]
        function = node.function if kind is Kind.FUNCTION else None
        found = _branch(graph, function, parts[0], values[children[0]]) if function else None
        is_changed |= found is not None
        if function is POWER_LOG and not parts[0].constant and not any(parts[0].terms.values()):
            found = Form(-_1, parts[0].terms)
            negated.add(slot)
        elif function is POWER_EXP and children[0] in negated:
            exponent = graph.scale(parts[0], -_1)
            if not any(exponent.terms.values()):  # a known exponent of 0 would give 1
                return None
            found = graph.power(graph.number(_0), exponent)
        elif negated.intersection(children):
            negated.add(slot)
        done.append(like(graph, node, parts) if found is None else found)
    return [graph.node(done[slot]) for slot in tape.outputs] if is_changed else None


def _branch(graph: Graph, function: object, argument: Form, x: Enclosure) -> Form | None:
    """A multiple of the argument, even by 0, keeps its domain."""
    if not (x.lo > 0 or x.hi <= 0):
        return None
    if isinstance(function, Corner):
        return graph.scale(argument, fmpq(1 if x.lo > 0 else function.left))
    if function is JUMP:
        return Form(fmpq(int(x.lo > 0)), graph.scale(argument, _0).terms)
    return None
