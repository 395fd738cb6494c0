"""Derived quantities: named formulas of the unknowns, such as MSY = r*K/4 and status = B[23]/K."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import Any

from flint import fmpq

from surefit.arithmetic import interval
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import WHOLE, Box, Enclosure
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, listing
from surefit.expression import syntax
from surefit.expression.complexes import PARTS, Complex
from surefit.expression.derivatives import gradients
from surefit.expression.graph import Graph, Kind, Node, in_order
from surefit.expression.implicit import Implicit, Roots
from surefit.expression.parser import SHARE
from surefit.expression.syntax import Algebra, Tree, V, names_in
from surefit.expression.tape import Tape, evaluate, is_smooth
from surefit.predict.future import future_rows
from surefit.predict.unroll import Carry, runs
from surefit.problem.setup import Setup, Spot

_MOST_REFINING = 5000  # quantities times nodes: each is refined on a tape of its own


def derived_nodes(
    setup: Setup, graph: Graph | None = None, forecast: int = 0, bounded: bool = False
) -> dict[str, Node]:
    """Each as a function of the unknowns, by its name in a result: "MSY", "A:MSY", "w.re". Those
    that an error bound makes more than such a function are left out if the data are `bounded`."""
    graph = graph or Graph()
    without = behind_errors(setup) if bounded else ()
    values = derived_values(setup, graph, graph.variable, forecast, without=without)
    return {name: graph.node(x) for name, x in values.items()}


def stem_of(name: str) -> str:
    """The quantity behind a name in a result, such as "A:status[3]"."""
    return name.rpartition(":")[2].partition("[")[0]


def helpers(setup: Setup) -> set[str]:
    """The quantities that another is written with."""
    reads = setup.derived.reads
    return {name for own, names in reads.items() for name in names - {own} if name in reads}


def not_sole(names: Collection[str], where: str) -> list[str]:
    """The note, if there are any."""
    note = f"For {listing(names)}, root(...) may have no value in its range, or several, {where}."
    return [note] * bool(names)


def with_roots(setup: Setup) -> list[str]:
    """The quantities that have a root(...) in them. Only an algebra with a `root` gives those."""
    return [name for name, reads in setup.derived.reads.items() if SHARE in reads]


def root_systems(setup: Setup, forecast: int = 0, bounded: bool = False) -> dict[str, Implicit]:
    """Those, named as by `derived_nodes`."""
    graph = Roots()
    nodes = derived_nodes(setup, graph, forecast, bounded) if with_roots(setup) else {}
    return {name: x for name, node in nodes.items() if (x := graph.system(name, node)).unknowns}


def behind_errors(setup: Setup) -> list[str]:
    """The quantities that read a column or a state which has an error bound."""
    bounds = {*setup.measurement, *setup.process}
    return [name for name, reads in setup.derived.reads.items() if reads & bounds]


def derived_values(
    setup: Setup,
    algebra: Algebra[V],
    unknown: Callable[[str], V],
    forecast: int = 0,
    every_row: bool = False,
    without: Collection[str] = (),
    carry: Carry[V] | None = None,
) -> dict[str, V]:
    """A derived series gives its value at the last record and at `forecast` steps after it; or,
    with `every_row`, at all rows before those too."""
    if not setup.derived.spots:
        return {}
    everything, terms = runs(setup, algebra, unknown, carry), setup.derived.terms
    inner, settled = everything[0].algebra, dict[tuple[str, Spot], Any]()

    if not hasattr(inner, "root"):
        without = {*without, *with_roots(setup)}

    def formula(tree: Tree, spot: Spot, share: Any = None) -> Any:
        scope = {u: share if u.name == SHARE else value(u.name, spot) for u in names_in(tree)}
        if any(x is None for x in scope.values()):
            return None
        return syntax.evaluate(tree, inner, scope.__getitem__)

    def value(name: str, spot: Spot) -> Any:
        if not (term := terms.get(name)):
            run = everything[spot[0]]
            return run.value(name, 0 if name in run.dynamics.fixed else spot[1])
        spot = (0, 0) if term.spots else (spot[0], term.rows[spot[0]]) if term.rows else spot
        if (name, spot) not in settled and term.root is not None:
            share = inner.root(partial(formula, term.tree, spot))  # type: ignore[attr-defined]
            settled[name, spot] = formula(term.root, spot, share)
        elif (name, spot) not in settled:
            parts = [formula(term.tree, one) for one in term.spots or [spot]]
            if (term.spots or term.rows) and any(part is None for part in parts):
                raise InputError(
                    f"{name} has no value: an input or a start that it needs is missing."
                )
            if parts[1:]:
                total = inner.sum(parts, [1] * len(parts))
                parts = [inner.multiply(inner.number(fmpq(1, len(parts))), total)]
            settled[name, spot] = parts[0]
        return settled[name, spot]

    def along(name: str) -> Iterator[tuple[str, Spot]]:
        for k, series in enumerate(setup.data.series):
            future = future_rows(setup, series, forecast)
            past = (row for row in range(future.start)[::-1] if value(name, (k, row)) is not None)
            rows = [*sorted(islice(past, None if every_row else 1)), *future]
            yield from ((series.name(name, row), (k, row)) for row in rows)

    found = dict[str, V]()
    for name, spots in setup.derived.spots.items():
        named = ((f"{label}:{name}" if label else name, x) for label, x in (spots or {}).items())
        for label, spot in () if name in without else along(name) if spots is None else named:
            parts = {"": (x := value(name, spot))}
            if isinstance(x, Complex):
                parts = {"": x.re} if x.im is None else dict(zip(PARTS, x, strict=False))
            found |= {label + part: x for part, x in parts.items() if x is not None}
    return found


def enclose_derived(nodes: Mapping[str, Node], box: Mapping[str, Interval]) -> dict[str, Interval]:
    """Each quantity over the points of a box at which it is defined. One that has no value
    there is left out."""
    order = in_order(nodes.values())
    sides = {node.name: box[node.name] for node in order if node.kind is Kind.VARIABLE}
    finite = (x for x in sides.values() if x.width < math.inf)
    bits = max((end.height_bits() for x in finite for end in interval.ends(x)), default=0)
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
