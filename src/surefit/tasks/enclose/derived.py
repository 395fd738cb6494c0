"""Derived quantities on the feasible set, which is often a sliver of its hull."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from surefit.arithmetic import interval
from surefit.arithmetic.enclosure import Enclosure, Ranges
from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.expression.graph import Kind, Node, in_order
from surefit.frozen import Frozen
from surefit.predict.constraints import Constraints
from surefit.predict.derived import enclose_derived, helpers, stem_of
from surefit.results.from_extents import as_extent
from surefit.results.types import EncloseResult
from surefit.search.budget import Budget
from surefit.solver.feasible import tuning
from surefit.solver.feasible.tiling import Tiling
from surefit.structure.signs import Signs
from surefit.tasks.enclose.extents import ExtentSearch, Reached, inner_of

_MOST_TAMED = 4  # functions in one quantity
_WILD = 1e6  # times the size of its argument, or of 1


def with_derived(
    result: EncloseResult, constraints: Constraints, wholes: Sequence[Tiling], budget: Budget
) -> EncloseResult:
    """The status is of the hull, so the effort here is bounded. Call it at a working precision."""
    budget.begin("bounding derived quantities")
    hull = {name: ends for whole in wholes for name, ends in whole.ranges().items()}
    hull |= constraints.free_ranges
    sides = {name: Interval(*ends) for name, ends in hull.items()}
    on_pieces = [enclose_derived(constraints.derived, sides | {**p.hull}) for p in result.pieces]
    outers, inners = dict[str, Interval](), dict[str, Interval]()
    last = budget.boxes + max(tuning.FOR_ALL_DERIVED, budget.boxes)
    for done, (name, node) in enumerate(constraints.derived.items()):
        if not (found := [part[name] for part in on_pieces if name in part]):
            continue
        outer, inner = interval.to_enclosure(coarse := interval.hull(found)), None
        most = (last - budget.boxes) / (len(constraints.derived) - done)
        if stem_of(name) in helpers(constraints.setup):
            most = min(most, tuning.FOR_A_HELPER)
        if not budget.spent():
            search = partial(_searched, constraints, wholes, hull, budget)
            outer &= _tamed(node, hull, partial(search, most / (2 * _MOST_TAMED)))
            outer, reached = search(most, node, outer) if not outer.is_empty() else (outer, [])
            is_shown = result.witness is not None and constraints.solved.isdisjoint(node.variables)
            inner = inner_of(reached) if is_shown else None
        if not outer.is_empty():
            extent = as_extent(outer, inner, (), (), False, ())
            outers[name] = interval.clipped(extent.outer, coarse)
            inners |= {name: extent.inner} if extent.inner else {}
    absent = [name for name in constraints.derived if name not in outers]
    note = f"Undefined wherever the data are explained, and so not given: {listing(absent)}."
    return replace(
        result,
        derived=Frozen(outers),
        derived_inner=Frozen(inners),
        notes=(*result.notes, *[note] * bool(absent)),
    )


def _searched(
    constraints: Constraints, wholes: Sequence[Tiling], hull: Ranges, budget: Budget, most: float,
    node: Node, outer: Enclosure,
) -> tuple[Enclosure, Reached]:  # fmt: skip
    return ExtentSearch(constraints, wholes, node, hull).run(outer, budget, most)


def _tamed(
    root: Node, hull: Ranges, search: Callable[[Node, Enclosure], tuple[Enclosure, Reached]]
) -> Enclosure:
    """The hull may hold a pole, or a vast exponential, that the set does not. A search needs a
    moderate range to start from, so the arguments of such functions are bounded first."""
    signs, left = Signs(hull), _MOST_TAMED
    for node in in_order([root]):
        if node.kind is Kind.FUNCTION and left:
            x = signs.over(argument := node.children[0])
            if x.is_empty() or not x.is_bounded():
                continue
            y = node.function.enclose(x)
            if not y.is_empty() and y.magnitude() > (x.magnitude() + 1) * _WILD:
                signs.confine(argument, search(argument, x)[0])
                left -= 1
    return signs.over(root)
