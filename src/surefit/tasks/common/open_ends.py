"""Open ends. A proof needs finite ranges, so we choose some, search them, and say so.

Only their sizes are guessed. The result names the ranges that were searched, whatever they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

from surefit.arithmetic import exact, interval
from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.expression.graph import Node
from surefit.frozen import Frozen
from surefit.notes import Kind, Note
from surefit.problem.values import Range, Span
from surefit.results.fit import FitResult
from surefit.results.types import Boxes, EncloseResult, Result, Status
from surefit.search.budget import Budget
from surefit.tasks.common.guesses.ranges import likely_sizes

R = TypeVar("R", bound=Result)
End = tuple[str, int]  # an unknown, and 0 for its lower end or 1 for its upper

_BEYOND = 100  # times the best point, and times an end that is moved out
_MOST_MOVES = 3
_MODEST = 100.0  # as a size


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
        modest = {name: _closed(span, _MODEST) for name, span in open_ends.items()}
        sizes = budget.unless_stopped(
            lambda: likely_sizes(residuals(), ranges, modest, budget), dict[str, float]()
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
    size = size if 0 < size < math.inf else 1
    given = [abs(end) for end in (span.lo, span.hi) if end is not None]
    far = exact.significant(_BEYOND * max([exact.rational(size, ""), *given]), 1, up=True)
    return -far if span.lo is None else span.lo, far if span.hi is None else span.hi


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
    most = 12 if len(chosen) <= 12 else 4
    shown = listing((f"{name} in {Interval(*ends)}" for name, ends in chosen.items()), most)
    text = f"These ranges were chosen, and nothing outside them was searched: {shown}."
    said: list[str] = [Note(Kind.CHOSEN, text)]
    if reached:
        ends = listing(f"{name} = {exact.rational_text(chosen[name][k])}" for name, k in reached)
        said.append(
            f"An answer lies on a chosen end, {ends}, and may go on beyond it: the data may not "
            "limit that unknown. Give it a range, or simplify the model."
        )
    return said
