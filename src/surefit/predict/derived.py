"""Derived quantities: named formulas of the parameters alone, such as MSY = r*K/4."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from surefit.arithmetic import interval
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import WHOLE, Box, Enclosure
from surefit.arithmetic.interval import Interval
from surefit.expression.complexes import PARTS, Complex
from surefit.expression.derivatives import gradients
from surefit.expression.graph import Graph, Kind, Node, in_order
from surefit.expression.syntax import Algebra, V
from surefit.expression.tape import Tape, evaluate, is_smooth
from surefit.predict.unroll import runs
from surefit.problem.model import dynamics
from surefit.problem.ordering import components
from surefit.problem.setup import Setup

_MOST_REFINING = 5000  # quantities times nodes: each is refined on a tape of its own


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
    """Each quantity over the points of a bounded box at which it is defined. One that has no value
    there is left out."""
    order = in_order(nodes.values())
    sides = {node.name: box[node.name] for node in order if node.kind is Kind.VARIABLE}
    bits = max((end.height_bits() for x in sides.values() for end in interval.ends(x)), default=0)
    with precision(BASE_PRECISION + bits):
        enclosed = {name: interval.to_enclosure(x) for name, x in sides.items()}
        found = _natural(order, enclosed)
        if len(nodes) * len(order) <= _MOST_REFINING:
            found |= {n: _refined(n, enclosed) & found[n] for n in nodes.values() if n in found}
        return {
            name: interval.shortened(interval.from_enclosure(found[node]))
            for name, node in nodes.items()
            if node in found
        }


def _natural(order: Sequence[Node], box: Box) -> dict[Node, Enclosure]:
    """The natural extension of each node that may be defined: one that is not spoils no other."""
    found: dict[Node, Enclosure] = {}
    for node in order:
        parts = [found[child] for child in node.children if child in found]
        if node.kind is Kind.VARIABLE:
            found[node] = box[node.name]
        elif len(parts) < len(node.children):
            continue
        elif node.kind is Kind.SUM:
            terms = (Enclosure.of(w) * x for w, x in zip(node.weights, parts, strict=True))
            found[node] = sum(terms, Enclosure.of(node.constant))
        elif node.kind is Kind.PRODUCT:
            found[node] = parts[0] * parts[1]
        elif not (value := node.function.enclose(parts[0])).is_empty():
            found[node] = value
    return found


def _refined(node: Node, box: Box) -> Enclosure:
    """Where a node is smooth, each unknown that it is monotone in may be put at one end."""
    tape = Tape([node])
    values = evaluate(tape, box)
    if values is None or not is_smooth(tape, values):
        return WHOLE
    low, high = dict(box), dict(box)
    for name, slope in gradients(tape, values, box)[-1].items():
        if slope.lo >= 0 or slope.hi <= 0:
            ends = [Enclosure.of(end) for end in (box[name].lo, box[name].hi)]
            low[name], high[name] = ends if slope.lo >= 0 else ends[::-1]
    least, most = ((evaluate(tape, corner) or values)[-1] for corner in (low, high))
    return Enclosure(least.lo, most.hi)
