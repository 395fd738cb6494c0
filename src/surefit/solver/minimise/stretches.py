"""Extents on a sublevel set whose terms may have thresholds: see `rewrite.thresholds`."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from flint import fmpq

from surefit.arithmetic.enclosure import Enclosure, Ranges
from surefit.expression.graph import Graph, Node
from surefit.rewrite.thresholds import Thresholds, index_of, share_of, size_for
from surefit.search.budget import Budget
from surefit.solver.minimise.extent import Extent
from surefit.solver.minimise.extents import extents
from surefit.solver.minimise.objective import Terms
from surefit.solver.minimise.reached import defined_values

_INSIDE = fmpq(1, 10**5)  # of a cell, whose ends may not belong to it


def extents_by_cells(
    terms: Terms, ranges: Ranges, level: Enclosure, quantities: Mapping[str, Node],
    starts: Sequence[Mapping[str, float]], budget: Budget, unwanted: Collection[str],
    auxiliary: Collection[str],
) -> dict[str, Extent]:  # fmt: skip
    """As `extents`. A threshold is a quantity of its index and of a share of its cell."""
    found = Thresholds(terms.nodes, ranges, list(quantities.values()))
    if not found.cuts:
        return extents(terms, ranges, level, quantities, starts, budget, unwanted, auxiliary)
    graph, count, shares = Graph(), len(terms.squares), list(map(share_of, found.cuts))
    wanted = {
        **quantities,
        **{n: graph.node(graph.variable(n)) for n in found.cuts if n not in unwanted},
    }
    roots, squares = found.rewritten([*terms.nodes, *wanted.values()], size_for(float(level.hi)))
    new = [*shares, *map(index_of, found.cuts)]
    results = extents(
        Terms([*roots[:count], *squares], roots[count : len(terms.nodes)]),
        found.new_ranges | dict.fromkeys(shares, (fmpq(0), fmpq(1))),
        level,
        dict(zip(wanted, roots[len(terms.nodes) :], strict=True)),
        [found.indexed(point) | dict.fromkeys(shares, 0.5) for point in starts],
        budget,
        [*unwanted, *new],
        [*auxiliary, *new],
    )
    return {
        name: _as_written(x, name, wanted.get(name), found)
        for name, x in results.items()
        if name not in new
    }


def _as_written(x: Extent, name: str, quantity: Node | None, found: Thresholds) -> Extent:
    """Each point is moved inside its cell, where the terms are what they were at its index. A
    quantity is evaluated there again."""
    if name in found.cuts:
        x = x._replace(
            outer=found.whole_cells(name, x.outer),
            pieces=[found.whole_cells(name, p) for p in x.pieces],
        )
    points, values = list[dict[str, fmpq]](), list[Enclosure]()
    for point in x.points or ():
        own = {n: value for n, value in point.items() if n in found.ranges}
        for n in found.cuts:
            share = min(max(point[share_of(n)], _INSIDE), 1 - _INSIDE)
            if (value := found.point(n, point[index_of(n)], share)) is None:
                return x._replace(inner=None, points=None, complete=False)
            own[n] = value
        points.append(own)
        box = {n: Enclosure.of(value) for n, value in own.items()}
        values += (defined_values([quantity], box) or []) if quantity else [box[name]]
    if len(values) < 2:
        return x._replace(inner=None, points=None, complete=False)
    at_edge = list(x.at_edge)
    if name in found.cuts:
        is_reached = (
            not x.outer.lo > found.ranges[name][0],
            not x.outer.hi < found.ranges[name][1],
        )
        at_edge = [
            e
            for e, flag in zip(("lower", "upper"), is_reached, strict=True)
            if flag or e in at_edge
        ]
    inner = Enclosure(values[0].hi, values[1].lo) if values[0].hi <= values[1].lo else None
    return x._replace(inner=inner, points=(points[0], points[1]), at_edge=tuple(at_edge))
