"""Open ends. A proof needs finite ranges, so we choose some, search them, and say so.

Nothing here is part of a proof: the result is about the ranges that were chosen, whatever they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from flint import arb, fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.expression.graph import Kind, Node, in_order
from surefit.expression.linearisation import Linearisation
from surefit.expression.tape import Tape, evaluate
from surefit.frozen import Frozen
from surefit.problem.values import Range, Span
from surefit.results.claims import CHOSEN
from surefit.results.fit import FitResult
from surefit.results.types import Boxes, EncloseResult, Result, Status
from surefit.search.budget import Budget

R = TypeVar("R", bound=Result)
End = tuple[str, int]  # an unknown, and 0 for its lower end or 1 for its upper

_BEYOND = 100  # times the best point, and times an end that is moved out
_MOST_MOVES = 3
_GUESSING = 0.25  # share of the time that the best point may take
_MODEST = fmpq(10**4)  # a best point is sought within this first: on a ridge it could be anywhere
_BETTER = 0.999  # what a point farther out must bring the sum of squares down to
_ROWS_FOR_SCALE = 50
_NEGLIGIBLE = 1e-3  # of the largest effect of any unknown: less is a value of "about 0"


def over_chosen_ranges(
    open_ends: Mapping[str, Span],
    ranges: Mapping[str, Range],
    residuals: Callable[[], Sequence[Node]],
    search: Callable[[dict[str, Range]], R],
    budget: Budget,
) -> R:
    """Run `search` on finite ranges for the open ones, and on wider while an answer is on an end.

    `ranges` are those of all the unknowns, with far ends for the open ones.
    """
    if resumed := budget.store.ranges:
        chosen = {name: interval.ends(resumed[name]) for name in open_ends}
    else:
        sizes = budget.unless_stopped(
            lambda: _sizes(residuals(), ranges, open_ends, budget), dict[str, float]()
        )
        chosen = {name: _closed(span, sizes.get(name, 1)) for name, span in open_ends.items()}
    result = search(chosen)
    for _ in range(_MOST_MOVES):
        reached = set(_reached(result, chosen, open_ends))
        if not reached or result.status is Status.INCOMPLETE or budget.spent():
            break
        wider = {
            name: (
                lo * _BEYOND if (name, 0) in reached else lo,
                hi * _BEYOND if (name, 1) in reached else hi,
            )
            for name, (lo, hi) in chosen.items()
        }
        further = search(wider)
        if further.status is Status.INCOMPLETE:
            break  # a proof for the narrower ranges says more
        chosen, result = wider, further
    return with_warnings(result, chosen, open_ends, ranges)


def with_warnings(
    result: R,
    chosen: Mapping[str, Range],
    open_ends: Mapping[str, Span],
    ranges: Mapping[str, Range],
) -> R:
    runs_off = getattr(result, "runs_off", {})
    reached = [end for end in _reached(result, chosen, open_ends) if not runs_off]
    warnings = _said(chosen, list(dict.fromkeys(reached)))
    best = getattr(result, "best", None) or {}
    if below := [n for n in chosen if best.get(n, 0) < 0 and open_ends[n].hi is None]:
        warnings.append(
            f"Negative at the best point: {listing(below)}. If that makes no sense, give a range "
            f"from 0, as --range {below[0]}=0: does."
        )
    return replace(
        result,
        ranges=Frozen((name, Interval(*chosen.get(name, ends))) for name, ends in ranges.items()),
        warnings=(*result.warnings, *warnings),
        notes=(*result.notes, *warnings),
    )


def _closed(span: Span, size: float) -> Range:
    given = [abs(end) for end in (span.lo, span.hi) if end is not None]
    far = exact.significant(_BEYOND * max([exact.rational(size, ""), *given]), 1, up=True)
    return -far if span.lo is None else span.lo, far if span.hi is None else span.hi


def _sizes(
    residuals: Sequence[Node],
    ranges: Mapping[str, Range],
    open_ends: Mapping[str, Span],
    budget: Budget,
) -> dict[str, float]:
    """The size of each unknown at the best point that we find."""
    if not residuals:
        return {}
    from surefit.solver.minimise.descent import best_point  # loads the compiler

    budget.begin("choosing ranges")
    modest = {name: _closed(span, float(_MODEST / _BEYOND)) for name, span in open_ends.items()}
    best, least = None, math.inf
    for box in ({**ranges, **modest}, ranges):
        point = best_point(residuals, box, budget.share(_GUESSING / 2))
        if point is not None:
            squares = _sum_of_squares(residuals, point)
            if best is None or squares < _BETTER * least - 1e-20:
                best, least = point, squares
    used = {node.name for node in in_order(residuals) if node.kind is Kind.VARIABLE}
    return (
        _unless_about_zero({n: x for n, x in best.items() if n in used}, residuals) if best else {}
    )


def _sum_of_squares(residuals: Sequence[Node], point: Mapping[str, float]) -> float:
    with precision():
        tape = Tape(residuals)
        values = evaluate(tape, {name: Enclosure.of(arb(x)) for name, x in point.items()})
        return sum(float(values[k].power(2).hi) for k in tape.outputs) if values else math.inf


def _unless_about_zero(point: Mapping[str, float], residuals: Sequence[Node]) -> dict[str, float]:
    """An intercept of 1e-17 suggests no range. It gets the size at which it would tell."""
    slopes = dict.fromkeys(point, 0.0)
    with precision():
        at = Linearisation({name: arb(x) for name, x in point.items()}, point)
        for node in residuals[:: max(1, len(residuals) // _ROWS_FOR_SCALE)]:
            for name, slope in at.at(node)[1].items():
                slopes[name] = max(slopes[name], abs(float(slope.mid())))
    telling = _NEGLIGIBLE * max(abs(x) * slopes[name] for name, x in point.items())
    floors = {
        name: min(1.0, telling / s) if s and telling > 1e-12 else 1.0 for name, s in slopes.items()
    }
    return {name: max(abs(x), floors[name]) or 1.0 for name, x in point.items()}


def _reached(
    result: Result,
    chosen: Mapping[str, Range],
    open_ends: Mapping[str, Span],
) -> Iterator[End]:
    """The ends of our choosing that an answer lies on."""
    boxes: list[Mapping[str, Interval]] = []
    if isinstance(result, Boxes):
        boxes = [s.box for s in (*result.solutions, *(s for block in result.blocks for s in block))]
    elif isinstance(result, EncloseResult) and result.hull and result.witness:
        boxes = [result.hull]
    if isinstance(result, FitResult):
        known = result.intervals.items()
        boxes.append({n: x.inner for n, x in known if x.inner and n not in result.undetermined})
    for box in boxes:
        for name in filter(box.__contains__, chosen):
            ours, span = Interval(*chosen[name]), open_ends[name]
            if span.lo is None and box[name].lo <= ours.lo:
                yield name, 0
            if span.hi is None and box[name].hi >= ours.hi:
                yield name, 1


def _said(chosen: Mapping[str, Range], reached: Sequence[End]) -> list[str]:
    shown = listing((f"{name} in {Interval(*ends)}" for name, ends in chosen.items()), 20)
    said = [f"{CHOSEN}, and nothing outside them was searched: {shown}."]
    if reached:
        ends = listing(f"{name} = {exact.rational_text(chosen[name][k])}" for name, k in reached)
        said.append(
            f"An answer lies on a chosen end, {ends}, and may go on beyond it: the data may not "
            "limit that unknown. Give it a range, or simplify the model."
        )
    return said
