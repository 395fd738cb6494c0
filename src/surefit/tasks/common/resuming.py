"""Whether an earlier result can be resumed, and what it hands on."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from surefit.arithmetic import interval
from surefit.arithmetic.functions import Function
from surefit.errors import InputError, listing
from surefit.problem.problem import Problem, as_document, setup_of, with_ranges
from surefit.results.fit import FitResult
from surefit.results.types import Boxes, EncloseResult, Path, Result, Status
from surefit.search.store import Store
from surefit.tasks.common.open_ends import R

_SETTINGS = "scale", "outliers"  # others, such as eps, leave what was settled as it is


def earlier(resume: Result | Path, blank: R, functions: Iterable[Function]) -> R:
    from surefit.results.saved import load_result

    found: Any = resume if isinstance(resume, Result) else load_result(resume, functions)
    what = "The result to resume" if found is resume else str(resume)
    if found.task != blank.task:
        raise InputError(f"{what} is from {found.task}, so {blank.task} cannot resume it.")
    if (by := getattr(found, "by", None)) != getattr(blank, "by", None):
        raise InputError(
            f"{what} has "
            + (f"a fit for each {by}. Give that again." if by else "one fit, and no groups.")
        )
    if found.status is not Status.INCOMPLETE:
        raise InputError(f"{what} has the status {found.status}, so there is nothing to resume.")
    for name in _SETTINGS:
        if (before := getattr(found, name, None)) != getattr(blank, name, None):
            raise InputError(f"{what} was searched with {name} {before}. Give that again.")
    return found


def of_this_problem(result: R, problem: Problem) -> R:
    """Where the problem has open ends, the result has the ranges that were chosen for them."""
    if result.problem is None:
        raise InputError(
            "The result to resume does not hold its problem. Write it with --save, not --json."
        )
    ranges, spans = result.problem.unknowns, setup_of(problem).open_ends
    chosen = {
        name: ends
        for name, span in spans.items()
        if name in ranges and name not in setup_of(result.problem).open_ends
        for ends in [interval.ends(ranges[name])]
        if span.lo in (None, ends[0]) and span.hi in (None, ends[1])
    }
    mine = as_document(with_ranges(problem, chosen) if chosen else problem)
    theirs = as_document(result.problem)
    if different := [key for key in mine | theirs if mine.get(key) != theirs.get(key)]:
        raise InputError(
            f"The result to resume is of another problem: they differ in {listing(different)}."
        )
    return replace(result, ranges=ranges)


def fill(store: Store, result: Result) -> None:
    """A name that is undetermined may have stood for a combination, so its sides are left out."""
    store.saved = result.unsettled
    boxes: list[Mapping[str, Any]] = []
    if isinstance(result, Boxes):
        boxes = [*(s.box for s in result.solutions), *result.pending]
        boxes = [{n: x for n, x in box.items() if n not in result.undetermined} for box in boxes]
        store.equations = result.equations
    if isinstance(result, FitResult):
        store.points = [{**result.best, **result.shares}]
    if isinstance(result, EncloseResult) and result.hull:
        boxes, store.points = (
            [piece.hull for piece in result.pieces] or [result.hull],
            result.points,
        )
    store.cover = boxes
