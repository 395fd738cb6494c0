"""All that is proved of the fits near the best: the rivals and the intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from surefit.arithmetic import interval
from surefit.arithmetic.enclosure import ZERO, Enclosure
from surefit.expression.graph import Node
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.search.budget import Budget
from surefit.tasks.fit.intervals import with_intervals
from surefit.tasks.fit.levels import coverage_notes, rise_of
from surefit.tasks.fit.parts import Part, sample_of
from surefit.tasks.fit.question import Question
from surefit.tasks.fit.rivals import with_rivals
from surefit.tasks.fit.sets import ConfidenceSet


def with_uncertainty(
    result: FitResult, parts: Sequence[Part], question: Question, quantities: Mapping[str, Node],
    narrower: FitResult | None, budget: Budget,
) -> FitResult:  # fmt: skip
    """`narrower` is the answer to the same question on other ranges, if there is one."""
    level = None if result.exact else question.level
    if not (level or question.rivals):
        return result
    sample = sample_of(parts[0].likelihood, sum(part.estimated for part in parts))
    rise = rise_of(sample, level, question.calibration) if level else ZERO
    greatest = rise | Enclosure.of(2 * (question.rivals or 0))
    if narrower and greatest.hi > 0 and _is_the_same(result, narrower, parts, greatest):
        carried = {name: getattr(narrower, name) for name in ("intervals", "rivals", "all_rivals")}
        result = replace(result, **carried)
    else:
        if question.rivals:
            result = with_rivals(result, parts, question.rivals, budget)
        if level:
            result = with_intervals(result, ConfidenceSet(parts, rise), quantities, budget)
    said = coverage_notes(sample, level, question.calibration) if level else []
    return replace(result, notes=(*result.notes, *said))


def _is_the_same(
    result: FitResult, narrower: FitResult, parts: Sequence[Part], rise: Enclosure
) -> bool:
    """If every point that is within the rise of the best lies in the narrower ranges, then the
    best fit and all those points are the same on both."""
    ranges = {name: interval.ends(side) for name, side in narrower.ranges.items()}
    wider = parts[0].likelihood.setup.unknowns
    return (
        result.status is narrower.status is Status.COMPLETE
        and result.estimated == narrower.estimated
        and all(wider[n][0] <= lo and hi <= wider[n][1] for n, (lo, hi) in ranges.items())
        and not any(rival.on_boundary for rival in narrower.rivals)
        and all(b.is_confined(part.allowance(rise), ranges) for part in parts for b in part.blocks)
    )
