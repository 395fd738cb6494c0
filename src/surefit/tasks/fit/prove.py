"""Stage 2: the best fit on finite ranges, with proof.

1. Unroll the model, or its filter, into the terms of -2·log L: `predict.likelihood`.
2. Set apart the records that share no unknown: `parts`, `blocks`.
3. Branch and bound, and prove the boxes that are left: `solver.minimise`.
4. Enclose the likelihood and the AIC: `criteria`.

Stage 1's answer only tells the search where to begin, and what is worth trying.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import INFINITY, Ranges
from surefit.errors import InputError
from surefit.frozen import Frozen
from surefit.predict.filter.spreads import title
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import Problem, setup_of
from surefit.problem.setup import Setup
from surefit.results.fit import FitResult
from surefit.results.from_outcomes import as_solution, gathered
from surefit.results.types import Status
from surefit.search.budget import Budget, Stopped
from surefit.solver.outcome import Reason, Root
from surefit.solver.settings import eps_for
from surefit.tasks.fit.answer import Answer
from surefit.tasks.fit.blocks import LARGEST_END, Block
from surefit.tasks.fit.checks import check_bounded, check_count
from surefit.tasks.fit.criteria import with_criteria, with_floors
from surefit.tasks.fit.parts import Part, parts_of, sample_of
from surefit.tasks.fit.question import Question
from surefit.tasks.fit.result import blank, unsearched

_MOST_LOST = 8192  # bits


@dataclass
class Minimum:
    """A search for the best fit, as far as it went. Its result's ranges are those searched."""

    result: FitResult
    budget: Budget
    bits: int  # the precision that it works at
    likelihood: Likelihood | None = None  # None if it was stopped before it began
    parts: Sequence[Part] = ()
    point: dict[str, float] = field(default_factory=dict)  # the best that it met

    @property
    def blocks(self) -> list[Block]:
        return [block for part in self.parts for block in part.blocks]


def proved_minimum(problem: Problem, question: Question, answer: Answer, budget: Budget) -> Minimum:
    setup, result = setup_of(problem), blank(problem, question)
    bits = _suited_bits(setup.unknowns, question.eps) + _bits_lost(setup)
    budget.begin("preparing the proof")
    budget.store.points = [answer.point, *budget.store.points]
    with precision(bits):
        try:
            with budget.all_or_nothing():
                likelihood = Likelihood(setup, question.scale, question.only)
            found = Minimum(result, budget, bits, likelihood, parts_of(likelihood, budget))
            for part in found.parts:
                part.prepare(question.eps, answer.doubtful, budget)
        except Stopped:
            return Minimum(unsearched(result, budget.note()), budget, bits)
        found.result = with_floors(_minimised(found, likelihood, answer), likelihood)
        if found.result.status is not Status.NO_SOLUTION:
            points = [block.best_points() for block in found.blocks]
            found.point = {name: x for own in points if own for name, x in own[0].items()}
            _check(likelihood, found, question)
            found.result = with_criteria(found.result, likelihood, found.parts)
    return found


def _suited_bits(ranges: Ranges, eps: fmpq | None) -> int:
    for name, ends in ranges.items():
        if max(map(abs, ends)) > LARGEST_END:
            raise InputError(
                f"The range of '{name}' is past the limit for a proof, ±1e150. Rescale it."
            )
    ranges = ranges or {"": (fmpq(0), fmpq(1))}  # a filter's spreads may be all that is unknown
    largest = max(abs(end) for ends in ranges.values() for end in ends)
    return BASE_PRECISION + max(64, 4 * exact.decade(largest / min(eps_for(ranges, eps).values())))


def _bits_lost(setup: Setup) -> int:
    """Balls can lose a bit or two at each row of a filter, or of a run forward that is stable."""
    lost = 2 * setup.rows_run_forward
    return lost if setup.process_noise else min(lost, _MOST_LOST)


def _check(likelihood: Likelihood, found: Minimum, question: Question) -> None:
    check_bounded(likelihood, found.point)
    for part in found.parts:
        if part.is_least_squares:
            check_count(sample_of(likelihood, part.estimated, part.records), question)


def _minimised(found: Minimum, likelihood: Likelihood, answer: Answer) -> FitResult:
    names, unknowns = tuple(r.name for r in likelihood.records), likelihood.setup.unknowns
    blocks, budget, result = found.blocks, found.budget, found.result
    if tuple(budget.store.equations) != names:  # a candidate of `compare` may have fewer records
        budget.store.cover = ()
    budget.begin("searching for better fits")
    for block in sorted(blocks, key=lambda block: len(block.ranges)):
        block.run(not answer.limits.keys().isdisjoint(block.whole), answer.is_singular)
        if not block.minimum().lo < INFINITY:
            return replace(result, status=Status.NO_SOLUTION, equations=names)
    labels = {name: label for block in blocks for name, label in block.reduction.labels.items()}
    shown = {name for block in blocks for name in block.ranges if name not in block.loose}
    thresholds = [name for block in blocks for name in block.thresholds.cuts]
    shown.update(thresholds)
    boxes = gathered(
        FitResult, [block.outcome() for block in blocks], list(unknowns), budget, labels
    )
    undetermined = tuple(name for name in unknowns if name not in shown or name in labels)
    if likelihood.auxiliary.keys() - (shown - labels.keys()):
        undetermined += tuple(map(title, likelihood.relative_spreads()))
    is_ridge = undetermined and boxes.status is Status.COMPLETE
    nothing = (as_solution(Root({}, {}, Reason.TOO_FEW if unknowns else None, False)),)
    return replace(
        result,
        status=Status.UNDERDETERMINED if is_ridge else boxes.status,
        solutions=boxes.solutions if blocks else nothing,
        pending=boxes.pending,
        blocks=boxes.blocks,
        notes=boxes.notes,
        undetermined=undetermined,
        equations=names,
        thresholds=tuple(filter(thresholds.__contains__, unknowns)),
        runs_off=Frozen(
            (name, way)
            for block in blocks
            for name, way in answer.limits.items()
            if name in block.whole and name not in undetermined and not block.has_inner_minimiser()
        ),
    )
