"""Running the independent parts of a problem: here, or on any `concurrent.futures.Executor`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from surefit.arithmetic.context import precision
from surefit.arithmetic.interval import Interval
from surefit.errors import SurefitError, listing
from surefit.search.budget import Budget
from surefit.search.executors import SLICE, gather
from surefit.solver.outcome import ExactBox, Outcome
from surefit.solver.roots.algorithm import solve_part
from surefit.solver.roots.part import Part

if TYPE_CHECKING:
    from concurrent.futures import Executor


def solve_parts(
    parts: Sequence[Part],
    budget: Budget,
    executor: Executor | None = None,
    known: Sequence[ExactBox] = (),
) -> list[Outcome]:
    """The outcomes in order, up to the first that rules out every root. Any `known` boxes hold
    them all. A part that is resumed runs here, and the pool shares it. So does one that a worker
    does not finish in its slice of time, from the boxes that the worker left."""
    budget.begin("solving")
    tries: Sequence[_Try | SurefitError | None] = [None] * len(parts)
    if executor is not None and len(parts) > 1 and not (known or budget.store.saved):
        calls = [(part, max(1e-9, min(SLICE, budget.seconds_left))) for part in parts]
        labels = [f"the block of {listing(part.unknowns, 4)}" for part in parts]
        tries = gather(executor, _tried, calls, labels, budget, lambda t: bool(t.outcome.refuting))
    outcomes: list[Outcome] = []
    for part, one in zip(parts, tries, strict=True):
        if isinstance(one, SurefitError):
            raise one
        if one and one.unsettled:
            budget.store.saved = {**budget.store.saved, **one.unsettled}
        budget.fraction = len(outcomes) / len(parts) if len(parts) > 1 else None
        if one and (not one.was_stopped or budget.spent()):
            outcomes.append(one.outcome)
        else:
            outcomes.append(
                _unsearched(part) if budget.spent() else solve_part(part, budget, known)
            )
        if outcomes[-1].refuting:
            break
    return outcomes


class _Try(NamedTuple):
    outcome: Outcome
    was_stopped: bool
    unsettled: dict[str, str]


def _tried(part: Part, seconds: float) -> _Try:
    """A worker is sent a duration, since its clock may differ."""
    budget = Budget(seconds)
    outcome = solve_part(part, budget)
    with precision():
        return _Try(
            outcome, not outcome.complete and budget.spent(), dict(budget.store.unsettled())
        )


def _unsearched(part: Part) -> Outcome:
    return Outcome([], [{name: Interval(*part.ranges[name]) for name in part.eps}], [], False, [])
