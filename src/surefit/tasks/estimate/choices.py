"""Where the square system is singular at a root, another choice of rows may do better."""

from __future__ import annotations

from collections.abc import Callable

from surefit.arithmetic.context import precision
from surefit.arithmetic.interval import to_enclosure
from surefit.results.from_outcomes import refutation
from surefit.search.budget import Budget
from surefit.solver.outcome import Reason
from surefit.structure.square import Choice
from surefit.tasks.estimate.plan import Attempt, Equations

_OTHER_CHOICES = 4
_SINGULAR = (Reason.SINGULAR, Reason.ROUNDING)


def with_later_rows(
    first: Attempt,
    equations: Equations,
    attempt: Callable[[Choice], Attempt | None],
    budget: Budget,
) -> Attempt:
    """The attempt that leaves least undecided."""
    best = latest = first
    size, tried, passed_over = len(first.plan.choice.equations), [first.plan.choice], set[str]()
    for _ in range(_OTHER_CHOICES):
        singular = [
            (part, box)
            for part, outcome in zip(latest.parts, latest.outcomes, strict=False)
            for box in [outcome.on_curve, *(r.box for r in outcome.roots if r.reason in _SINGULAR)]
            if box
        ]
        if not singular or _troubles(best) == (0, 0) or budget.spent():
            break
        with precision():  # over the whole box, so that a nearly singular row does not count
            near = {n: to_enclosure(side) for _, box in singular[::-1] for n, side in box.items()}
        choice = equations.choose(budget, near)
        if choice.rank < size or any(choice.equations == old.equations for old in tried):
            passed_over |= {n for part, _ in singular for block in part.blocks for n in block.names}
            choice = equations.choose(budget, last=passed_over)
        names = {equation.name for equation in choice.equations}
        if len(names) < size or any(names == {e.name for e in old.equations} for old in tried):
            break
        tried.append(choice)
        if not choice.finished or (again := attempt(choice)) is None:
            break
        latest = again
        best = min(best, latest, key=_troubles)
    return best


def _troubles(attempt: Attempt) -> tuple[int, int]:
    """The unfinished parts, and the undecided boxes."""
    outcomes = [] if refutation(attempt.outcomes) else attempt.outcomes
    undecided = sum(root.reason is not None for outcome in outcomes for root in outcome.roots)
    return sum(not outcome.complete for outcome in outcomes), undecided
