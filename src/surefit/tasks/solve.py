"""`solve`: the solver alone, for a square system whose coefficients may be intervals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION
from surefit.arithmetic.functions import Function
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError
from surefit.expression.graph import Graph, Node, substituted
from surefit.expression.system import Equation
from surefit.frozen import Frozen
from surefit.problem.system import System
from surefit.problem.values import Range, Span, Value, ranges_of, read_section
from surefit.results.from_outcomes import gathered, merged_rounds, refutation
from surefit.results.types import SolveResult, Status, WrittenSystem
from surefit.search.budget import Budget
from surefit.solver.outcome import Reason
from surefit.solver.roots.part import make_parts
from surefit.solver.roots.parts import solve_parts
from surefit.solver.settings import read_eps
from surefit.structure.blocks import decompose
from surefit.tasks.common.discs import within_discs
from surefit.tasks.common.long_search import LongSearch
from surefit.tasks.common.open_ends import over_chosen_ranges
from surefit.tasks.common.options import Keywords, Options, with_options


@with_options
def solve(
    equations: Any,
    ranges: Mapping[Any, Any],
    coefficients: Mapping[Any, Any] | None = None,
    *,
    eps: Any = None,
    functions: Iterable[Function] = (),
    **options: Unpack[Keywords],
) -> SolveResult:
    """Find every root in the ranges. An equation is "left = right", or an expression that is 0.

    A coefficient is a number or a pair (low, high). The boxes then cover the roots for all its
    values, and `unique` means exactly one root in the box for each value.
    "u = ...", where u has no range, names a formula for the other equations to use.
    A range may have open ends, or be a complex disc, as in a problem.
    """
    tolerance = read_eps(eps)
    unknowns, given = read_section(ranges, "ranges"), read_section(coefficients, "coefficients")
    functions = tuple(functions) if isinstance(functions, Iterable) else functions
    read, graph = System(equations, unknowns, given, functions), Graph()
    system = [Equation(name, graph.node(x)) for name, x in read.residuals(graph, graph.variable)]
    sides, fixed, discs = ranges_of(unknowns), ranges_of(given), read.discs
    if len(system) != len(sides):
        raise InputError(
            f"solve needs a square system, but there are {len(system)} equations for {len(sides)} "
            "unknowns." + (" A complex one counts as two." if len(sides) > len(unknowns) else "")
        )
    open_ends = {n: x for n, x in unknowns.items() if isinstance(x, Span) and x.is_open}

    names, written = tuple(equation.name for equation in system), _written(read, functions)
    blank = SolveResult(status=Status.INCOMPLETE, equations=names, system=written)
    long = LongSearch(blank, Options(**options), ())
    budget = long.budget
    long.identify(lambda: _key(system, unknowns | given))

    def search(chosen: Mapping[str, Range]) -> SolveResult:
        finite = {**sides, **chosen}
        covered = Frozen((name, Interval(*ends)) for name, ends in finite.items())
        result = long.within(
            covered,
            lambda: within_discs(_solve(system, finite, fixed, tolerance, budget), discs),
        )
        return replace(result, ranges=covered, system=written)

    def residuals() -> list[Node]:
        middles = {name: (lo + hi) / 2 for name, (lo, hi) in fixed.items()}
        return substituted([equation.node for equation in system], middles)

    if open_ends:
        return long.run(lambda: over_chosen_ranges(open_ends, sides, residuals, search, budget))
    return long.run(lambda: search({}))


def _key(system: list[Equation], values: Mapping[str, Value]) -> str:
    from surefit.solver.resumption import key_of, of_nodes

    written = sorted((name, value.written()) for name, value in values.items())
    return key_of("solve", of_nodes([equation.node for equation in system]), written)


def _written(system: System, functions: Sequence[Function]) -> WrittenSystem:
    def fractions(*numbers: fmpq) -> tuple[Fraction, ...]:
        return tuple(map(exact.to_fraction, numbers))

    return WrittenSystem(
        system.texts,
        Frozen((name, fractions(*ends)) for name, ends in ranges_of(system.given).items()),
        Frozen((name, fractions(*x.centre, x.radius)) for name, x in system.discs.items()),
        tuple(function.name for function in functions),
    )


def _solve(
    system: list[Equation],
    unknowns: dict[str, Range],
    given: dict[str, Range],
    eps: fmpq | None,
    budget: Budget,
) -> SolveResult:
    # Solving block by block would forget that the blocks share one value of each coefficient.
    exact_coefficients = all(lo == hi for lo, hi in given.values())
    chains = decompose(system, list(unknowns), triangular=exact_coefficients)
    parts = make_parts(chains, unknowns | given, eps, BASE_PRECISION)
    names = tuple(equation.name for equation in system)
    outcomes = solve_parts(parts, budget, known=budget.store.cover)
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
