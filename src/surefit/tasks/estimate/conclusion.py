"""From the roots of the square system to a result: step 6 of `task`."""

from __future__ import annotations

from dataclasses import replace

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION
from surefit.arithmetic.interval import Interval
from surefit.errors import listing
from surefit.frozen import Frozen
from surefit.problem.problem import Setup
from surefit.results.from_outcomes import as_solution, gathered, merged_rounds, refutation
from surefit.results.types import Certificate, EstimateResult, Proof, Status
from surefit.search.budget import Budget
from surefit.tasks.estimate.agreement import checked
from surefit.tasks.estimate.loose import attained_only, hidden_discs, narrow_loose
from surefit.tasks.estimate.plan import Attempt, Plan


def conclude(setup: Setup, attempt: Attempt, eps: fmpq | None, budget: Budget) -> EstimateResult:
    plan, outcomes, reduction = attempt.plan, attempt.outcomes, attempt.plan.reduction
    names, unknowns = tuple(equation.name for equation in plan.choice.equations), setup.unknowns
    others = {name: Interval(*reduction.ranges[name]) for name in reduction.pivots}
    if plan.loose and not refutation(outcomes):
        narrowed, wide = narrow_loose(plan, outcomes, eps, budget)
        outcomes, others = outcomes + narrowed, others | wide
    if refuted := refutation(outcomes):
        culprits = set(refuted.refuting)
        return EstimateResult(
            status=Status.NO_SOLUTION,
            equations=names,
            rounds=merged_rounds([refuted]),
            refuted_by=tuple(name for name in names if name in culprits),
        )

    budget.begin("checking the other rows")
    blocks = [[as_solution(root) for root in outcome.roots] for outcome in outcomes]
    bits = max((r.precision for o in outcomes for r in o.rounds), default=BASE_PRECISION)
    groups, stopped = checked(setup, blocks, others, set(names), bits, budget)
    result = gathered(EstimateResult, outcomes, list(unknowns), budget, reduction.labels, groups)
    too_wide = result.status is Status.INCOMPLETE and not (result.pending or stopped)
    if stopped and result.status is Status.COMPLETE:
        note = f"Not every row was compared with the solutions. {budget.note()}"
        result = replace(result, status=Status.INCOMPLETE, notes=(*result.notes, note))
    if not reduction.attained or hidden_discs(setup, reduction):
        result = replace(
            result,
            solutions=attained_only(result.solutions, reduction, setup, bits, budget),
            blocks=tuple(attained_only(b, reduction, setup, bits, budget) for b in result.blocks),
        )
        if not result.solutions and not result.pending:
            result = replace(result, status=Status.NO_SOLUTION, refuted_by=names)
    undetermined = tuple(name for name in unknowns if name in others or name in reduction.labels)
    if undetermined and result.status is Status.COMPLETE:
        result = replace(result, status=Status.UNDERDETERMINED)
    certificate = Certificate(
        tuple(equation.name for equation in plan.square),
        Frozen((name, exact.to_fraction(reduction.ranges[name][0])) for name in reduction.pivots),
        Frozen(reduction.labels),
    )
    return replace(
        result,
        undetermined=undetermined,
        too_wide=too_wide
        and {s.proof for s in result.solutions} == {Proof.UNIQUE}
        and not undetermined,
        equations=names,
        certificate=certificate,
        notes=(*result.notes, *_entangled(plan, set(undetermined), budget)),
    )


def _entangled(plan: Plan, undetermined: set[str], budget: Budget) -> list[str]:
    """The rank may show an unknown to be determined, though no equations can be solved for it."""
    if not plan.loose or plan.choice.unread:
        return []
    names = list(plan.reduction.ranges)
    determined = budget.unless_stopped(lambda: plan.choice.determined(names), list[str]())
    if entangled := [name for name in determined if name in undetermined]:
        return [
            f"The data do appear to determine {listing(entangled)}, but that could not be solved "
            "apart from the rest. Fix one of the others, or write their combination as one unknown."
        ]
    return []
