"""One way in and out for every task that takes a problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from surefit.arithmetic.context import precision
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, listing, quoted
from surefit.expression.graph import Node
from surefit.frozen import Frozen
from surefit.notes import Kind, of_kind
from surefit.predict.derived import derived_nodes, enclose_derived, not_sole, root_systems
from surefit.predict.likelihood import guiding_residuals
from surefit.problem.model import rules
from surefit.problem.problem import Problem, setup_of, with_ranges
from surefit.problem.setup import Setup
from surefit.results.fit import FitResult
from surefit.results.types import Boxes, EncloseResult, EstimateResult, Result, Solution
from surefit.search.budget import Budget
from surefit.tasks.common.discs import within_discs
from surefit.tasks.common.open_ends import R, over_chosen_ranges


def answer(problem: Problem, search: Callable[[Problem], R], budget: Budget) -> R:
    """The result of `search`, which sees finite ranges only, and may be called more than once.

    The result holds the problem that was searched, so its ranges are those that the proof covers.
    """
    setup = setup_of(problem)
    if setup.process_noise:
        raise InputError("[process_noise] is for fit and compare. Leave it out for this task.")
    if not setup.open_ends:
        return completed(search(problem), problem)

    def residuals() -> list[Node]:
        with precision():
            return guiding_residuals(setup)

    def on(ranges: Mapping[str, Any]) -> R:
        finite = with_ranges(problem, ranges)
        return completed(search(finite), finite)

    with budget.catching_interrupts():
        return over_chosen_ranges(setup.open_ends, setup.unknowns, residuals, on, budget)


def completed(result: Any, problem: Problem) -> Any:
    setup = setup_of(problem)
    if isinstance(result, EstimateResult):
        result = within_discs(result, setup.discs)
    warnings = tuple(dict.fromkeys([*setup.data.warnings, *result.warnings]))
    warnings = tuple(dict.fromkeys([*of_kind(Kind.BOTH_SIDES, warnings), *warnings]))
    notes = tuple(dict.fromkeys([*warnings, *result.notes]))
    if isinstance(result, FitResult):
        notes += tuple(
            f"The residuals named {rule.name}[...] are the left side less the right side of "
            f"{quoted(rule.text)}."
            for rule in rules(setup.model)
            if rule.sides and rule.name in setup.recorded
        )
    result = replace(
        result, ranges=result.ranges or problem.unknowns, warnings=warnings, notes=notes
    )
    return _with_derived(result, setup)


def _with_derived(result: Result, setup: Setup) -> Result:
    """An unknown that a box lacks is undetermined, so it may be anywhere in its range."""
    if isinstance(result, FitResult) and not result.solutions:
        return result
    if isinstance(result, EncloseResult) and result.pieces:  # it has bounded them on its set
        return result
    nodes = derived_nodes(setup, bounded=isinstance(result, EncloseResult))

    systems = root_systems(setup) if isinstance(result, Boxes) else {}

    def over(box: Mapping[str, Interval]) -> Frozen[Interval]:
        found = enclose_derived(nodes, {**result.ranges, **box})
        if systems:
            from surefit.tasks.common.roots import enclose_roots

            found |= enclose_roots(systems, box)
        return Frozen(found)

    def extended(solution: Solution) -> Solution:
        return replace(solution, derived=over(solution.box))

    if (nodes or systems) and isinstance(result, Boxes):
        solutions = tuple(map(extended, result.solutions))
        absent = [name for name in nodes if any(name not in s.derived for s in solutions)]
        note = [f"Undefined at a solution, and so not given there: {listing(absent)}."] * bool(
            absent
        )
        if not isinstance(result, FitResult):  # which has its own word on them
            rootless = [name for name in systems if any(name not in s.derived for s in solutions)]
            note += not_sole(rootless, "at a solution")
        return replace(result, solutions=solutions, notes=(*result.notes, *note))
    if nodes and isinstance(result, EncloseResult) and result.hull:
        return replace(result, derived=over(result.hull))
    return result
