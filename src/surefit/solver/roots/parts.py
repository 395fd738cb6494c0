"""Running the independent parts of a problem: here, or on any `concurrent.futures.Executor`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from surefit.arithmetic.interval import Interval
from surefit.errors import SurefitError, listing
from surefit.search.budget import Budget
from surefit.search.executors import gather
from surefit.solver.outcome import ExactBox, Outcome
from surefit.solver.roots.algorithm import solve_part
from surefit.solver.roots.part import Long, Part

if TYPE_CHECKING:
    from concurrent.futures import Executor


def solve_parts(
    parts: Sequence[Part],
    budget: Budget,
    executor: Executor | None = None,
    known: Sequence[ExactBox] = (),
) -> list[Outcome]:
    """The outcomes in order, up to the first that rules out every root. Any `known` boxes hold
    them all. A part that is resumed, or that turns out long, runs here, and the pool shares it."""
    budget.begin("solving")
    results: Sequence[Outcome | SurefitError | None] = [None] * len(parts)
    if executor is not None and not (known or budget.store.saved):
        calls = [(part, budget.for_worker()) for part in parts]
        labels = [f"the block of {listing(part.unknowns, 4)}" for part in parts]
        results = gather(executor, _unless_long, calls, labels, budget, _refutes)
    outcomes: list[Outcome] = []
    for part, result in zip(parts, results, strict=True):
        if isinstance(result, SurefitError):
            raise result
        if result is None:
            budget.fraction = len(outcomes) / len(parts) if len(parts) > 1 else None
            result = _unsearched(part) if budget.spent() else solve_part(part, budget, known)
        outcomes.append(result)
        if result.refuting:
            break
    return outcomes


def _unless_long(part: Part, budget: Budget) -> Outcome | None:
    try:
        return solve_part(part, budget)
    except Long:
        return None


def _refutes(outcome: Outcome | None) -> bool:
    return bool(outcome and outcome.refuting)


def _unsearched(part: Part) -> Outcome:
    return Outcome([], [{name: Interval(*part.ranges[name]) for name in part.eps}], [], False, [])
