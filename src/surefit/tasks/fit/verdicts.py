"""Stage 3 for the equilibria: the verdicts, the cheapest first, and then the ends."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from surefit.arithmetic.context import precision
from surefit.expression.graph import Graph
from surefit.numeric.branches import Branch
from surefit.numeric.floats import Array
from surefit.results.fit import FitResult
from surefit.results.quoted import own_solution, quoted_interval, sides_of
from surefit.search.budget import DEFAULT_SECONDS, Budget, Stopped
from surefit.solver.implicit.branches import ProvedBranch
from surefit.solver.implicit.sublevel import Sublevel
from surefit.solver.implicit.tiling import Tiling
from surefit.tasks.common.equilibria import Followed
from surefit.tasks.common.verdicts import (
    prove_both,
    prove_on_a_box,
    prove_throughout,
)
from surefit.tasks.fit.answer import Answer
from surefit.tasks.fit.dynamics import Survey
from surefit.tasks.fit.levels import rise_of
from surefit.tasks.fit.parts import sample_of
from surefit.tasks.fit.prove import Minimum
from surefit.tasks.fit.sets import ConfidenceSet

EFFORT = 30.0  # nominal seconds, for all the tilings


def effort_of(budget: Budget) -> float:
    """A longer time limit buys more. With none, a proof that cannot end must still stop."""
    limit = budget.deadline - budget.start
    return EFFORT * (max(1, int(limit) / DEFAULT_SECONDS) if limit < math.inf else 1)


def prove_equilibria(survey: Survey, result: FitResult, found: Minimum, budget: Budget) -> None:
    if not (survey.every and found.parts):
        return
    budget.begin("proving what the model does")
    with precision(found.bits), suppress(Stopped):
        if survey.samples:
            _on_the_set(survey, result, confidence_set(found, survey.answer), budget)
        elif not result.confidence and (own := own_solution(result)) and not result.runs_off:
            for one in survey.every:
                prove_on_a_box(one, sides_of(own), budget)


def confidence_set(found: Minimum, answer: Answer) -> ConfidenceSet:
    question = answer.question
    assert found.likelihood
    assert question.level
    sample = sample_of(found.likelihood, found.result.estimated)
    return ConfidenceSet(found.parts, rise_of(sample, question.level, question.calibration))


def _on_the_set(survey: Survey, result: FitResult, within: ConfidenceSet, budget: Budget) -> None:
    proofs, tilings = Budget(within=budget), list[tuple[Followed, Tiling]]()
    for one in survey.every:
        sample = survey.samples.get(one.branch)
        if sample is None or not (
            tiling := begun(one.branch, survey.answer, sample, result, within, proofs)
        ):
            continue
        lost = _lost(one.branch, survey.answer, sample)
        prove_both(one, tiling, tiling.within.placed(list(map(survey.answer.named, lost))), budget)
        if len(tiling.values) and not len(lost) and not is_cut(result, tiling):
            tilings.append((one, tiling))
    prove_throughout(tilings, proofs, effort_of(budget))


def begun(
    branch: Branch, answer: Answer, sample: Array, result: FitResult, within: ConfidenceSet,
    budget: Budget,
) -> Tiling | None:  # fmt: skip
    """Within the proved intervals of the unknowns, and with the sample's extreme points."""
    graph, parameters = Graph(), branch.system.parameters
    node = graph.node(graph.sum(list(map(graph.variable, parameters)), [1] * len(parameters)))
    ((owners, own),) = within.grouped({"": node}).items()
    if budget.spent() or (view := within.view(owners, own)) is None or not view.terms.nodes:
        return None
    terms, ranges, level, starts = view.inside({n: x.outer for n, x in result.intervals.items()})
    start = starts[0] | {name: x for name, x in answer.point.items() if name in ranges}
    region = Sublevel(terms, ranges, level, start, parameters, budget)
    tiling, values = Tiling(region, ProvedBranch(branch, budget), budget), branch(sample)
    order = np.argsort(np.hstack([values, -values]), axis=0)[:2]
    tiling.reach(region.placed(list(map(answer.named, sample[np.unique(order)]))))
    return tiling


def is_cut(result: FitResult, tiling: Tiling) -> bool:
    """Whether a range that was not the user's may leave out a part of the set."""
    own = (quoted_interval(result, name) for name in tiling.within.names if name in result.chosen)
    return not all(x and x.complete for x in own)


def _lost(branch: Branch, answer: Answer, sample: Array) -> Array:
    """The points without the equilibrium, those that are lost the soonest on the way first."""
    assert answer.best is not None
    lost = sample[np.isnan(branch.solutions(sample)).any(axis=1)]
    nearer = (answer.best + share * (lost - answer.best) for share in (0.3, 0.5, 0.7, 0.85, 0.95))
    depths = sum(np.isnan(branch.solutions(x)).any(axis=1).astype(int) for x in nearer)
    return lost[np.argsort(-depths)[:3]]
