"""What the fields of a fit amount to. The tasks, the reports and `verify` all go by this."""

from __future__ import annotations

import math

from surefit.notes import Kind, of_kind
from surefit.results.fit import Candidate, FitResult
from surefit.results.types import Status


def is_partial(result: FitResult) -> bool:
    """Whether a warning leaves a part of the ranges out of the proof."""
    return bool(of_kind(Kind.UNSEARCHED, result.warnings))


def lacks_density(result: FitResult) -> bool:
    return bool(of_kind(Kind.NO_DENSITY, result.notes))


def is_settled(result: FitResult) -> bool:
    """Whether the solutions cover every best fit. Where they are too many, `blocks` does."""
    return (
        bool(result.solutions)
        and len(result.pending) <= bool(result.blocks)
        and (result.status is not Status.INCOMPLETE or not result.pending)
    )


def has_best_value(result: FitResult) -> bool:
    """Whether the least value is proved to about five digits. A search along a ridge may end short
    of that, with every best fit covered."""
    if not (is_settled(result) and (x := result.minimum) and x.width < math.inf):
        return False
    return bool(result.exact) or x.width <= max(-x.lo, x.hi, 10 * bool(result.noise)) / 10**5


def is_ahead(a: Candidate, b: Candidate) -> bool:
    """Whether a's AIC is proved to be less than b's, even if its uncounted parameters all count."""
    if b.status is Status.NO_SOLUTION:
        return bool(a.aic and a.aic.hi < math.inf)
    return bool(a.aic and b.aic and a.aic.hi + 2 * a.uncounted < b.aic.lo)


def has_run_off(result: FitResult) -> bool:
    """Whether the search ended because only the way to a limit was left."""
    return bool(result.runs_off) and is_settled(result) and not unfinished(result)


def unfinished(result: FitResult) -> list[str]:
    """The intervals whose proof was tried, and fell short."""
    excused = {*result.earlier, *result.helpers}
    return [name for name, x in result.intervals.items() if not (x.complete or name in excused)]
