"""`estimate`: every parameter vector that fits exact data. The paper's Algorithm 1, from the top.

1. The square system, by Jacobian rank (Algorithm 4): `solver.square`, split by `solver.blocks`.
2. Expansion ranges (Algorithm 2): `taylor.ranges`.
3. The least degree for E, and the system widened to 2E (Algorithm 3): `taylor.widened`.
4. Interval Newton with subdivision: `solver.search`.
5. Halve E until the boxes are narrower than eps: `solver.halving`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.interval import Interval, to_enclosure
from surefit.budget import DEFAULT_SECONDS, Budget, Callback
from surefit.errors import InputError, SurefitError
from surefit.frozen import Frozen
from surefit.problem.problem import Problem, ready
from surefit.problem.unroll import data_notes
from surefit.results.from_outcomes import as_solution, gathered, merged_rounds, refutation
from surefit.results.types import Certificate, EstimateResult, Status
from surefit.solver.executors import executor_for, gather
from surefit.solver.outcome import Outcome, Reason
from surefit.solver.roots.part import Part
from surefit.solver.roots.workers import solve_parts
from surefit.solver.settings import read_degree, read_eps
from surefit.tasks.estimate.agreement import checked
from surefit.tasks.estimate.loose import attained_only, narrow_loose
from surefit.tasks.estimate.plan import Equations, Plan, make_plan
from surefit.taylor.widened import FixedChoice

if TYPE_CHECKING:
    from concurrent.futures import Executor

_OTHER_CHOICES = 4
_SINGULAR = (Reason.SINGULAR, Reason.ROUNDING)


def estimate(
    problem: Problem,
    eps: Any = None,
    *,
    degree: int | None = None,
    time_limit: float | None = DEFAULT_SECONDS,
    progress: Callback | None = None,
    executor: Executor | None = None,
    jobs: int | None = None,
) -> EstimateResult:
    """Find every root of the square system in the ranges, each in a box narrower than eps.

    `degree` fixes the degree of the Taylor polynomials, as in the paper's experiments.
    Independent blocks run on `executor`, or on `jobs` local processes.
    """
    fixed = None if degree is None else FixedChoice(read_degree(degree), {})
    budget = Budget(time_limit, progress)
    with budget.catching_interrupts(), executor_for(executor, jobs) as pool:
        return run(problem, read_eps(eps), fixed, budget, pool)


def run(
    problem: Problem,
    eps: fmpq | None,
    fixed: FixedChoice | None,
    budget: Budget,
    executor: Executor | None = None,
    equations: Equations | None = None,
) -> EstimateResult:
    equations = equations or Equations(ready(problem))
    budget.begin("choosing equations")
    choice = equations.choose(budget)
    if not choice.finished:
        return EstimateResult(
            status=Status.INCOMPLETE,
            pending=(problem.unknowns,),
            notes=(budget.note(),),
            problem=problem,
        )
    plan = make_plan(equations, choice, budget)
    parts = plan.parts(eps, fixed)
    outcomes = solve_parts(parts, budget, executor)
    if fixed is None and not plan.loose:
        plan, outcomes = _with_later_rows(equations, plan, parts, outcomes, eps, budget, executor)
    return _result(problem, plan, outcomes, eps, budget)


def _troubles(outcomes: Sequence[Outcome]) -> int:
    undecided = sum(root.reason is not None for outcome in outcomes for root in outcome.roots)
    return 0 if refutation(outcomes) else undecided + 1000 * sum(not o.complete for o in outcomes)


def _with_later_rows(
    equations: Equations,
    plan: Plan,
    parts: Sequence[Part],
    outcomes: list[Outcome],
    eps: fmpq | None,
    budget: Budget,
    executor: Executor | None,
) -> tuple[Plan, list[Outcome]]:
    """Where the system is singular at a root, see whether another choice of rows does better."""
    best, tried, passed_over = (plan, outcomes), [plan.choice.equations], set[str]()
    for _ in range(_OTHER_CHOICES):
        singular = [
            (part, box)
            for part, outcome in zip(parts, outcomes, strict=False)
            for box in [
                outcome.on_curve,
                *(r.box for r in outcome.roots if r.reason in _SINGULAR),
            ]
            if box
        ]
        if not singular or not _troubles(best[1]) or budget.spent():
            break
        with precision():  # over the whole box, so that a nearly singular row does not count
            near = {
                name: to_enclosure(side) for _, box in singular[::-1] for name, side in box.items()
            }
        choice = equations.choose(budget, near)
        if len(choice.echelon.rows) < len(plan.choice.equations) or choice.equations in tried:
            passed_over |= {n for part, _ in singular for block in part.blocks for n in block.names}
            choice = equations.choose(budget, last=passed_over)
        names = {equation.name for equation in choice.equations}
        if len(names) < len(plan.choice.equations) or any(
            names == {e.name for e in t} for t in tried
        ):
            break
        tried.append(choice.equations)
        plan = make_plan(equations, choice, budget)
        parts = plan.parts(eps)
        outcomes = solve_parts(parts, budget, executor)
        if _troubles(outcomes) < _troubles(best[1]):
            best = plan, outcomes
    return best


def _result(
    problem: Problem, plan: Plan, outcomes: list[Outcome], eps: fmpq | None, budget: Budget
) -> EstimateResult:
    setup, reduction = ready(problem), plan.reduction
    names = tuple(equation.name for equation in plan.choice.equations)
    notes = tuple(data_notes(setup))
    others = {name: Interval(*reduction.ranges[name]) for name in reduction.pivots}
    if plan.loose and not refutation(outcomes):
        narrowed, wide = narrow_loose(plan, outcomes, eps, budget)
        outcomes, others = outcomes + narrowed, others | wide
    if refuted := refutation(outcomes):
        return EstimateResult(
            status=Status.NO_SOLUTION,
            equations=names,
            rounds=merged_rounds([refuted]),
            refuted_by=tuple(n for n in names if n in refuted.refuting),
            notes=notes,
            problem=problem,
        )

    budget.begin("checking the other rows")
    blocks = [[as_solution(root) for root in outcome.roots] for outcome in outcomes]
    bits = max(
        (r.precision for outcome in outcomes for r in outcome.rounds), default=BASE_PRECISION
    )
    groups = checked(setup, blocks, others, set(names), bits, budget) if all(blocks) else None
    result = gathered(
        EstimateResult, outcomes, list(setup.unknowns), budget, reduction.labels, groups
    )
    unchecked = any(s.misfit and s.misfit.hi == math.inf for s in result.solutions)
    if unchecked and result.status is Status.COMPLETE and budget.spent():
        note = f"Not every row was compared with the solutions. {budget.note()}"
        result = replace(result, status=Status.INCOMPLETE, notes=(*result.notes, note))
    if not reduction.attained:
        kept = tuple(attained_only(result.solutions, reduction, setup.unknowns, bits))
        result = replace(result, solutions=kept)
        if not kept and not result.pending:
            result = replace(result, status=Status.NO_SOLUTION, refuted_by=names)
    undetermined = tuple(n for n in setup.unknowns if n in others or n in reduction.labels)
    if undetermined and result.status is Status.COMPLETE:
        result = replace(result, status=Status.UNDERDETERMINED)
    certificate = Certificate(
        tuple(equation.name for equation in plan.square),
        Frozen((n, exact.to_fraction(reduction.ranges[n][0])) for n in reduction.pivots),
        Frozen(reduction.labels),
    )
    return replace(
        result,
        notes=result.notes + notes,
        undetermined=undetermined,
        equations=names,
        certificate=certificate,
        problem=problem,
    )


def estimate_many(
    problems: Iterable[Problem],
    eps: Any = None,
    *,
    degree: int | None = None,
    time_limit: float | None = DEFAULT_SECONDS,
    progress: Callback | None = None,
    executor: Executor | None = None,
    jobs: int | None = None,
) -> list[EstimateResult | SurefitError]:
    """`estimate` for each problem, in order, each with its own time limit.

    A problem that fails has its error in its place in the list, so the others are not lost.
    """
    if not isinstance(problems, Iterable):
        raise InputError("estimate_many takes a list of problems; for one, use estimate.")
    fixed = None if degree is None else FixedChoice(read_degree(degree), {})
    calls = [(problem, read_eps(eps), fixed, time_limit) for problem in problems]
    Budget(time_limit)  # a bad limit is the caller's error, not each problem's
    overall = Budget(None, progress)
    overall.begin("estimating")
    with overall.catching_interrupts(), executor_for(executor, jobs) as pool:
        results: list[EstimateResult | SurefitError | None] = [None] * len(calls)
        if pool is not None:
            labels = [f"problem {k + 1}" for k in range(len(calls))]
            results = gather(pool, _one_of_many, calls, labels, overall)
        done: list[EstimateResult | SurefitError] = []
        for call, result in zip(calls, results, strict=True):
            overall.fraction = len(done) / len(calls)
            done.append(_one_of_many(*call, overall) if result is None else result)
        return done


def _one_of_many(
    problem: Problem,
    eps: fmpq | None,
    fixed: FixedChoice | None,
    seconds: float | None,
    overall: Budget | None = None,
) -> EstimateResult | SurefitError:
    try:
        return run(problem, eps, fixed, Budget(seconds, within=overall))
    except SurefitError as error:
        return error
