"""`identify`: which unknowns these data, or a planned experiment, can determine locally."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from surefit import limits
from surefit.arithmetic.exact import whole_number
from surefit.errors import InputError, listing
from surefit.predict.unroll import data_notes
from surefit.problem.problem import Problem, setup_of
from surefit.results.types import IdentifyResult, Status
from surefit.rewrite.symmetry import reduce_by_symmetry
from surefit.search.budget import DEFAULT_SECONDS, Budget, Callback, Stopped
from surefit.structure.square import Choice
from surefit.tasks.common.answer import answer
from surefit.tasks.identify.experiment import Experiment, measured_columns


def identify(
    problem: Problem,
    *,
    rows: int | None = None,
    observed: Sequence[str] | None = None,
    time_limit: float | None = DEFAULT_SECONDS,
    progress: Callback | None = None,
) -> IdentifyResult:
    """The rank of the Jacobian, the unknowns that it determines, and the rows still needed.

    To plan an experiment, give a problem without data: `rows` is its length and `observed` says
    what will be measured. With data, they describe how the series will go on.
    """
    setup = setup_of(problem)
    if not setup.unknowns:
        raise InputError("Nothing is unknown: give at least one parameter a range, [low, high].")
    have = max(series.length for series in setup.data.series)
    planned = have if rows is None else whole_number(rows, "rows", have, limits.ROWS)
    measured = measured_columns(setup, observed)
    budget = Budget(time_limit, progress)
    return answer(problem, lambda finite: _identify(finite, measured, planned, budget), budget)


def _identify(
    problem: Problem, measured: tuple[str, ...], planned: int, budget: Budget
) -> IdentifyResult:
    setup = setup_of(problem)
    have = max(series.length for series in setup.data.series)
    budget.begin("testing the rank")
    result = IdentifyResult(
        status=Status.INCOMPLETE,
        undetermined=tuple(setup.unknowns),
        rows=planned,
        more_rows=None,
        notes=tuple(setup.data.notes),
        problem=problem,
    )
    try:
        with budget.catching_interrupts(), budget.all_or_nothing():
            now = Experiment(setup, measured, planned - have)
            result = replace(result, notes=tuple(data_notes(setup)))
            choice = now.choose(budget)
            result = _with_rank(result, choice, list(now.setup.unknowns))
            if not choice.finished:
                raise Stopped
            if not result.undetermined:
                return replace(result, status=Status.COMPLETE, more_rows=0)
            if choice.unread:
                return _unread(result, choice)
            longer = Experiment(setup, measured, planned - have + now.horizon())
            return _with_more_rows(result, longer, budget)
    except Stopped:
        return replace(result, notes=(f"The test was stopped by {budget.cause()}.", *result.notes))


def _with_rank(result: IdentifyResult, choice: Choice, names: list[str]) -> IdentifyResult:
    determined = choice.determined(names) if choice.finished else []
    known = set(determined)
    return replace(
        result,
        rank=choice.rank,
        determined=tuple(determined),
        undetermined=tuple(name for name in names if name not in known),
        equations=tuple(equation.name for equation in choice.equations),
    )


def _unread(result: IdentifyResult, choice: Choice) -> IdentifyResult:
    note = (
        f"No point was found at which the slopes of {listing([e.name for e in choice.unread])} "
        "could be computed: the model was undefined, not smooth or too large. "
        "Narrow the ranges."
    )
    return replace(result, notes=(note, *result.notes))


def _with_more_rows(result: IdentifyResult, longer: Experiment, budget: Budget) -> IdentifyResult:
    """How many more would determine everything; or else the combinations that no row can part."""
    best, unknowns = longer.choose(budget), longer.setup.unknowns
    if not best.finished:
        raise Stopped
    result = replace(result, status=Status.UNDERDETERMINED)
    if best.rank == len(unknowns):
        last = max(longer.rows[equation.name] for equation in best.equations)
        return replace(result, more_rows=max(1, last + 1 - result.rows))
    reduction = reduce_by_symmetry(longer.all_equations(), unknowns, budget)
    result = replace(result, combinations=tuple(reduction.labels.values()))
    return _unread(result, best) if best.unread and not reduction.labels else result
