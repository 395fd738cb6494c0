"""Derived quantities: named formulas of the parameters alone, such as MSY = r*K/4."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from surefit.arithmetic import interval
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.arithmetic.interval import Interval
from surefit.expression.complexes import PARTS, Complex
from surefit.expression.derivatives import gradients
from surefit.expression.graph import Graph, Node
from surefit.expression.syntax import Algebra, V
from surefit.expression.tape import Tape, evaluate, is_smooth
from surefit.problem.model import dynamics
from surefit.problem.ordering import components
from surefit.problem.setup import Setup
from surefit.problem.unroll import runs


def derived_nodes(setup: Setup, graph: Graph | None = None) -> dict[str, Node]:
    """Each as a function of the unknowns, by its name in a result: "MSY", "A:MSY", "w.re"."""
    graph = graph or Graph()
    return {n: graph.node(x) for n, x in derived_values(setup, graph, graph.variable).items()}


def derived_values(setup: Setup, algebra: Algebra[V], unknown: Callable[[str], V]) -> dict[str, V]:
    known = dynamics(setup.model)
    uses = {n: [u.name for u in r.uses] for n, r in known.rules.items() if n in known.fixed}
    if not uses:
        return {}
    varying = set(setup.varies_by_series)
    for (name,) in components(uses):
        varying |= set() if varying.isdisjoint(uses[name]) else {name}
    found, everything = dict[str, V](), runs(setup, algebra, unknown)
    for name in uses:
        for run in everything if name in varying else everything[:1]:
            label, value = (
                f"{run.series.label}:{name}" if name in varying else name,
                run.value(name, 0),
            )
            parts = {"": value}
            if isinstance(value, Complex):
                parts = (
                    {"": value.re} if value.im is None else dict(zip(PARTS, value, strict=False))
                )
            found |= {label + part: x for part, x in parts.items() if x is not None}
    return found


def enclose_derived(nodes: Mapping[str, Node], box: Mapping[str, Interval]) -> dict[str, Interval]:
    """Each quantity over the points of the box at which it is defined. One that has no value
    there is left out, and so is one with an unknown that the box lacks."""
    found = {}
    for name, node in nodes.items():
        if all(unknown in box for unknown in node.variables):
            ends = [end for n in node.variables for end in interval.ends(box[n])]
            with precision(BASE_PRECISION + max((end.height_bits() for end in ends), default=0)):
                value = _range(node, {n: interval.to_enclosure(box[n]) for n in node.variables})
                if value is not None:
                    found[name] = interval.shortened(interval.from_enclosure(value))
    return found


def _range(node: Node, box: Box) -> Enclosure | None:
    """The natural extension; where the node is smooth, with each unknown that it is monotone in
    put at the end that gives the extreme."""
    tape = Tape([node])
    values = evaluate(tape, box)
    if values is None or not is_smooth(tape, values):
        return values[-1] if values else None
    low, high = dict(box), dict(box)
    for name, slope in gradients(tape, values, box)[-1].items():
        if slope.lo >= 0 or slope.hi <= 0:
            ends = [Enclosure.of(end) for end in (box[name].lo, box[name].hi)]
            low[name], high[name] = ends if slope.lo >= 0 else ends[::-1]
    least, most = ((evaluate(tape, corner) or values)[-1] for corner in (low, high))
    return Enclosure(least.lo, most.hi) & values[-1]
