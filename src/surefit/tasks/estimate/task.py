"""`estimate`: every parameter vector that fits exact data. The paper's Algorithm 1, from the top.

1. The square system, by Jacobian rank (Algorithm 4): `structure.square`, split up by `plan`.
2. Expansion ranges (Algorithm 2): `taylor.ranges`.
3. The least degree for E, and the system widened to 2E (Algorithm 3): `taylor.widened`.
4. Interval Newton with subdivision: `solver.roots.search`.
5. Halve E until the boxes are narrower than eps: `solver.roots.algorithm`, which runs 2 to 4.
6. Compare each root with the rows that are left over, and say what is undetermined: `conclusion`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from flint import fmpq

from surefit.errors import InputError, SurefitError
from surefit.predict.steady import check_map
from surefit.predict.unroll import data_notes
from surefit.problem.held import read_hold, with_held
from surefit.problem.problem import Problem, ready
from surefit.results.types import EstimateResult, Status
from surefit.search.budget import DEFAULT_SECONDS, Budget, Callback, Stopped
from surefit.search.executors import executor_for, gather
from surefit.solver.roots.parts import solve_parts
from surefit.solver.settings import read_degree, read_eps
from surefit.structure.square import Choice
from surefit.tasks.common.long_search import LongSearch, long_search
from surefit.tasks.common.options import Keywords, Options, with_options
from surefit.tasks.estimate.choices import with_later_rows
from surefit.tasks.estimate.conclusion import conclude
from surefit.tasks.estimate.plan import Attempt, Equations, make_plan
from surefit.taylor.widened import FixedChoice

if TYPE_CHECKING:
    from concurrent.futures import Executor

BLANK = EstimateResult(status=Status.INCOMPLETE)


@with_options
def estimate(
    problem: Problem,
    eps: Any = None,
    *,
    degree: int | None = None,
    trace: bool = False,
    dynamics: bool = False,
    hold: Mapping[str, Any] | None = None,
    **options: Unpack[Keywords],
) -> EstimateResult:
    """Find every root of the square system in the ranges, each in a box narrower than eps.

    `degree` fixes the degree of the Taylor polynomials, as in the paper's experiments.
    With `trace`, the report shows each round of the algorithm.
    `dynamics` and `hold` are as for `fit`, at each solution.
    Independent blocks go to the `executor`, or to `jobs` local processes.
    """
    fixed = None if degree is None else FixedChoice(read_degree(degree), {})
    tolerance, given = read_eps(eps), Options(**options)
    setup, held = ready(problem), read_hold(hold, dynamics)
    problem = with_held(problem, held)
    if dynamics:
        check_map(setup, held)
    search = long_search(BLANK, problem, given)

    def within(ranged: Problem) -> EstimateResult:
        result = replace(run(ranged, tolerance, fixed, search.budget, pool), trace=bool(trace))
        if not dynamics:  # what that needs takes longer to load than many a search does to run
            return result
        from surefit.tasks.estimate.dynamics import with_equilibria

        return with_equilibria(result, held, search.budget)

    with search.budget.catching_interrupts(), executor_for(given.executor, given.jobs) as pool:
        return search.answer(problem, within)


def run(
    problem: Problem,
    eps: fmpq | None,
    fixed: FixedChoice | None,
    budget: Budget,
    executor: Executor | None = None,
    equations: Equations | None = None,
) -> EstimateResult:
    setup = ready(problem)
    equations = equations or Equations(setup)

    def attempt(choice: Choice) -> Attempt | None:
        try:
            with budget.all_or_nothing():
                plan = make_plan(equations, choice, budget)
                parts = plan.parts(eps, fixed)
        except Stopped:
            return None
        # An earlier result's boxes hold the roots of its own equations, in the plain unknowns.
        store, names = budget.store, {equation.name for equation in choice.equations}
        is_same = names == set(store.equations) and not (plan.loose or plan.reduction.pivots)
        known = store.cover if is_same else ()
        return Attempt(plan, parts, solve_parts(parts, budget, executor, known))

    notes = budget.unless_stopped(partial(data_notes, setup), setup.data.notes)
    budget.begin("choosing equations")
    choice = equations.choose(budget)
    best = attempt(choice) if choice.finished else None
    if best is None:
        result = EstimateResult(
            status=Status.INCOMPLETE, pending=(problem.unknowns,), notes=(budget.note(),)
        )
    else:
        if fixed is None and not best.plan.loose:
            best = with_later_rows(best, equations, attempt, budget)
        result = conclude(setup, best, eps, budget)
    return replace(result, notes=(*result.notes, *notes), problem=problem)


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
        ready(problem)
        search = LongSearch(BLANK, Options(seconds), (), overall)
        return search.answer(problem, lambda finite: run(finite, eps, fixed, search.budget))
    except SurefitError as error:
        return error
