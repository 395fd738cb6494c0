"""Every future that the bounds allow."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from surefit.arithmetic.enclosure import Enclosure, Ranges
from surefit.errors import listing
from surefit.expression.graph import Node
from surefit.frozen import Frozen
from surefit.predict.constraints import Constraints
from surefit.results.extent import Extent
from surefit.results.from_extents import as_extent
from surefit.results.types import EncloseResult, Status
from surefit.search.budget import Budget
from surefit.solver.feasible.tiling import Tiling
from surefit.structure.signs import Signs
from surefit.tasks.enclose.extents import ExtentSearch, Reached, inner_of

_COMPLETE = Fraction(995, 1000)  # of the outer interval, that the inner one spans
_NEAR_AN_END = fmpq(1, 200)  # of a side of the hull


def with_forecasts(
    result: EncloseResult, constraints: Constraints, wholes: Sequence[Tiling], budget: Budget
) -> EncloseResult:
    """Call it at the precision of the search."""
    budget.begin("forecasting")
    hull = {name: ends for whole in wholes for name, ends in whole.ranges().items()}
    signs, found = Signs(hull | constraints.free_ranges), dict[str, Extent]()
    for left, (name, node) in zip(
        range(len(constraints.future), 0, -1), constraints.future.items(), strict=True
    ):
        share = budget.share(1 / math.sqrt(left))
        outer, reached = signs.over(node), Reached()
        if not outer.is_empty() and not share.spent():
            outer, reached = ExtentSearch(constraints, wholes, node, signs.ranges).run(outer, share)
        signs.confine(node, outer)
        if not outer.is_empty():
            known = reached if result.witness is not None else []
            found[name] = _described(outer, known, node, constraints.setup.unknowns, hull)
    absent = [name for name in constraints.future if name not in found]
    note = f"Undefined wherever the data are explained, and so not given: {listing(absent)}."
    return replace(
        result,
        status=result.status if all(x.complete for x in found.values()) else Status.INCOMPLETE,
        intervals=Frozen(found),
        notes=(*result.notes, *[note] * bool(absent)),
    )


def _described(
    outer: Enclosure, reached: Reached, node: Node, unknowns: Ranges,
    hull: Mapping[str, tuple[fmpq, fmpq]],
) -> Extent:  # fmt: skip
    if not reached:
        return as_extent(outer, None, (), (), False, ())
    low, high = min(reached, key=lambda pair: pair[0].hi), max(reached, key=lambda pair: pair[0].lo)
    edges = [
        word
        for word, (_, point) in (("lower", low), ("upper", high))
        if any(
            end == limit
            and abs(point[name] - end) <= (hull[name][1] - hull[name][0]) * _NEAR_AN_END
            for name in unknowns.keys() & set(node.variables)
            for end, limit in zip(hull[name], unknowns[name], strict=True)
        )
    ]
    found = as_extent(outer, inner_of(reached), (), edges, False, ())
    is_tight = found.inner is not None and found.inner.width >= _COMPLETE * found.outer.width
    is_flat = outer.is_bounded() and bool(outer.width() <= outer.magnitude() * 1e-11)
    return replace(found, complete=is_tight or is_flat)
