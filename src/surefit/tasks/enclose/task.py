"""`enclose`: every parameter vector that explains all the data within the error bounds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.compiled.kernels.contractor import examine
from surefit.errors import InputError, listing
from surefit.predict import derived
from surefit.predict.constraints import Constraints
from surefit.predict.future import read_steps
from surefit.predict.steady import check_map
from surefit.predict.unroll import data_notes
from surefit.problem.held import as_fractions, read_hold, with_held
from surefit.problem.problem import Problem, ready
from surefit.problem.setup import Setup
from surefit.results.types import EncloseResult, Status
from surefit.search.budget import Budget, checkpoint
from surefit.solver.feasible import tuning
from surefit.solver.feasible.pieces import pieces
from surefit.solver.feasible.region import regions, suited_bits
from surefit.solver.feasible.resuming import kept
from surefit.solver.feasible.tiling import Tiling
from surefit.tasks.common.long_search import long_search
from surefit.tasks.common.options import Keywords, Options, with_options
from surefit.tasks.enclose.derived import with_derived
from surefit.tasks.enclose.description import described
from surefit.tasks.enclose.forecast import with_forecasts
from surefit.tasks.enclose.refutation import explained


@with_options
def enclose(
    problem: Problem,
    *,
    outliers: int = 0,
    forecast: int | None = None,
    dynamics: bool = False,
    hold: Mapping[str, Any] | None = None,
    **options: Unpack[Keywords],
) -> EncloseResult:
    """The hull of the parameters that explain the data within the problem's error bounds, with
    witnesses that show how tight it is. Up to `outliers` observations may break their bounds.
    `forecast` adds intervals that hold every possible value of so many further steps.
    `dynamics` and `hold` are as for `fit`, over the feasible set.
    """
    setup = ready(problem)
    if not setup.measurement and not setup.process:
        raise InputError(
            "enclose needs error bounds: add [errors.measurement] or [errors.process], with a line "
            f'such as {setup.recorded[0]} = "5%"; or, with an equation and a table, '
            f"--error {setup.recorded[0]}=5%. For exact data use estimate."
        )
    outliers = exact.whole_number(outliers, "outliers", 0, 10**6)
    steps = read_steps(forecast)
    problem = with_held(problem, held := read_hold(hold, dynamics, steps))
    if dynamics:
        check_map(setup, held)
    blank = EncloseResult(status=Status.INCOMPLETE, outliers=outliers)
    search = long_search(blank, problem, Options(**options))
    return search.answer(
        problem, lambda p: _within_ranges(p, outliers, steps, dynamics, held, search.budget)
    )


def _within_ranges(
    problem: Problem, outliers: int, steps: int, dynamics: bool, hold: Mapping[str, fmpq],
    budget: Budget,
) -> EncloseResult:  # fmt: skip
    setup = ready(problem)
    result, notes = EncloseResult(status=Status.INCOMPLETE, hull=problem.unknowns), list[str]()
    with budget.catching_interrupts():
        if prepared := budget.unless_stopped(
            partial(_prepared, setup, outliers, steps, budget), None
        ):
            constraints, bits, wholes = prepared
            with precision(bits):
                result = _searched(constraints, wholes, budget)
                notes = _remarks(result, constraints, wholes, budget)
                if steps and result.hull:
                    result = with_forecasts(result, constraints, wholes, budget)
                if constraints.derived and result.hull:
                    result = with_derived(result, constraints, wholes, budget)
                if result.hull and (dynamics or derived.with_roots(setup)):  # slow to load
                    from surefit.tasks.enclose.dynamics import with_equilibria, with_roots

                    result = with_roots(result, setup, wholes, budget)
                    if dynamics:
                        result = with_equilibria(result, setup, hold, wholes, budget)
    if result.status is Status.INCOMPLETE and budget.spent():
        notes.insert(0, budget.note())
    notes = [*data_notes(setup), *result.notes, *notes]
    return replace(
        result, outliers=outliers, notes=tuple(notes), problem=problem, hold=as_fractions(hold)
    )


def _prepared(
    setup: Setup, outliers: int, steps: int, budget: Budget
) -> tuple[Constraints, int, list[Tiling]]:
    """The constraints, the precision that they need, and a first box for each region."""
    constraints = Constraints(setup, outliers > 0, budget)
    checkpoint()  # some may be missing otherwise
    constraints.add_quantities(steps)
    with precision(bits := suited_bits(constraints)):
        parts = regions(constraints, constraints.items, outliers)
        wholes = [kept(region, budget) for region in parts]
    examine.load(budget)
    return constraints, bits, wholes


def _searched(constraints: Constraints, wholes: list[Tiling], budget: Budget) -> EncloseResult:
    """Each phase takes the regions in turn, so that a hard one cannot use up the others' time."""
    for phase, search in (
        ("looking for a witness", partial(Tiling.decide, most=tuning.FIRST_LOOK)),
        ("tightening the hull", partial(Tiling.tighten, most=tuning.FIRST_LOOK)),
        ("tightening the hull", Tiling.tighten),
    ):
        budget.begin(phase)
        for whole in wholes:
            search(whole)
            if whole.is_empty:
                return _refuted(constraints, whole, budget)
    broken = [w.region.constraints[k].name for w in wholes for k in w.must_be_outliers()]
    budget.begin("looking for separate pieces")
    for whole in wholes:
        whole.shorten_first_witness()
    result = described(constraints.setup.unknowns, wholes, [pieces(whole) for whole in wholes])
    return replace(result, must_be_outliers=tuple(broken))


def _refuted(constraints: Constraints, empty: Tiling, budget: Budget) -> EncloseResult:
    budget.begin("explaining the refutation")
    conflict, factor, cut_short = explained(constraints, empty.region, budget)
    note = (
        "The refutation is proved, but its explanation ran out of time: fewer observations "
        "may conflict, and the factor's interval may be wide."
    )
    return EncloseResult(
        status=Status.NO_SOLUTION, conflict=conflict, factor=factor, notes=(note,) * cut_short
    )


def _remarks(
    result: EncloseResult, constraints: Constraints, wholes: list[Tiling], budget: Budget
) -> list[str]:
    notes, strict = [], [name for whole in wholes for name in whole.region.equalities]
    if result.status is Status.INCOMPLETE and strict:
        notes.append(
            f"No error is allowed in {listing(strict)}, so a witness would have to match exactly. "
            "Give every recorded column a bound."
        )
    elif result.status is Status.INCOMPLETE and not budget.spent():
        notes.append(
            "The search can go no further. The set may be too thin for witnesses to span, as when "
            "the data lie exactly on their bounds. Widen the bounds a little."
        )
    if constraints.outliers and constraints.trusted:
        notes.append(
            "Taken to be within their bounds, since nothing else limits "
            f"them: {listing(constraints.trusted)}. "
            "A starting value can be an outlier if it is given a range under initial."
        )
    return notes
