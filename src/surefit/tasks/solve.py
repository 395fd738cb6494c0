"""`solve`: the solver alone, for a square system whose coefficients may be intervals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from surefit.arithmetic.context import BASE_PRECISION
from surefit.arithmetic.functions import Function, Unary
from surefit.budget import DEFAULT_SECONDS, Budget, Callback
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.graph import Form, Graph
from surefit.expression.parser import Parser
from surefit.expression.syntax import Addition, Name, Tree, evaluate, names_in
from surefit.expression.system import Equation
from surefit.problem.model import equation_texts, function_table
from surefit.problem.problem import read_values
from surefit.results.from_outcomes import gathered, merged_rounds, refutation
from surefit.results.types import SolveResult, Status
from surefit.solver.outcome import Reason
from surefit.solver.roots.part import make_parts
from surefit.solver.roots.workers import solve_parts
from surefit.solver.settings import read_eps
from surefit.structure.blocks import decompose


def solve(
    equations: Any,
    ranges: Mapping[Any, Any],
    coefficients: Mapping[Any, Any] | None = None,
    *,
    eps: Any = None,
    functions: Iterable[Function] = (),
    time_limit: float | None = DEFAULT_SECONDS,
    progress: Callback | None = None,
) -> SolveResult:
    """Find every root in the ranges. An equation is "left = right", or an expression that is 0.

    A coefficient is a number or a pair (low, high). The boxes then cover the roots for all its
    values, and `unique` means exactly one root in the box for each value.
    """
    budget = Budget(time_limit, progress)
    unknowns, given = read_values(ranges, "ranges"), read_values(coefficients, "coefficients")
    table = function_table(functions)
    trees = [(text, _parse(text, table)) for text in equation_texts(equations)]
    _check(trees, unknowns, given)
    graph, values = Graph(), unknowns | given

    def lookup(use: Name) -> Form:
        lo, hi = values[use.name]
        return graph.variable(use.name) if lo < hi else graph.number(lo)

    system = [Equation(text, graph.node(evaluate(tree, graph, lookup))) for text, tree in trees]
    # Solving block by block would forget that the blocks share one value of each coefficient.
    exact_coefficients = all(lo == hi for lo, hi in given.values())
    chains = decompose(system, list(unknowns), triangular=exact_coefficients)
    parts = make_parts(chains, values, read_eps(eps), BASE_PRECISION)
    names = tuple(text for text, _ in trees)
    with budget.catching_interrupts():
        outcomes = solve_parts(parts, budget)
    if refuted := refutation(outcomes):
        return SolveResult(
            status=Status.NO_SOLUTION, equations=names, rounds=merged_rounds([refuted]),
            refuted_by=tuple(refuted.refuting),
        )  # fmt: skip
    result = gathered(SolveResult, outcomes, list(unknowns), budget)
    notes = result.notes
    if any(part.blur is Reason.COEFFICIENTS for part in parts):
        notes += (
            "The boxes cover the roots for every value of the coefficients, so they may be wider "
            "than eps. A unique box holds exactly one root for each value.",
        )
    return replace(result, equations=names, notes=notes)


def _parse(text: str, functions: Mapping[str, Unary]) -> Tree:
    parser = Parser(text, functions)
    tree = parser.expression()
    if parser.accept("="):
        tree = Addition((tree, parser.expression()), (1, -1))
    parser.finish()
    return tree


def _check(trees: list[tuple[str, Tree]], unknowns: dict[str, Any], given: dict[str, Any]) -> None:
    used = set()
    for text, tree in trees:
        for use in names_in(tree):
            used.add(use.name)
            if use.indexed:
                raise InputError(
                    f"In {quoted(text)}: solve knows no time, so '{use.name}' takes no index."
                )
            if use.name not in unknowns and use.name not in given:
                hint = suggestion(use.name, [*unknowns, *given])
                raise InputError(
                    f"In {quoted(text)}: '{use.name}' has no range and is not a coefficient.{hint}"
                )
    for name in [*unknowns, *given]:
        if name not in used:
            raise InputError(f"{quoted(name)} is unused: no equation has it.")
        if name in unknowns and name in given:
            raise InputError(f"{quoted(name)} is both an unknown and a coefficient.")
    for name, (lo, hi) in unknowns.items():
        if lo == hi:
            raise InputError(
                f"ranges.{name} must be a range, (low, high). A number is a coefficient."
            )
    if len(trees) != len(unknowns):
        raise InputError(
            f"solve needs a square system, but there are {len(trees)} equations "
            f"for {len(unknowns)} unknowns."
        )
