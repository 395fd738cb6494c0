"""`solve`: the solver alone, for a square system whose coefficients may be intervals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Unpack

from flint import fmpq

from surefit.arithmetic.context import BASE_PRECISION
from surefit.arithmetic.functions import Function, Unary
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.complexes import Complex, Complexes
from surefit.expression.definitions import written_out
from surefit.expression.graph import Form, Graph, Node, substituted
from surefit.expression.parser import Parser
from surefit.expression.spellings import with_constants
from surefit.expression.syntax import Addition, Name, Tree, evaluate, names_in
from surefit.expression.system import Equation
from surefit.frozen import Frozen
from surefit.problem.model import equation_texts, function_table
from surefit.problem.values import Disc, Range, Span, Value, ranges_of, read_section
from surefit.results.from_outcomes import gathered, merged_rounds, refutation
from surefit.results.types import SolveResult, Status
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
    table = function_table(functions)
    trees = [
        (text, with_constants(_parse(text, table), unknowns | given))
        for text in equation_texts(equations)
    ]
    trees = written_out(trees, unknowns | given)
    _check(trees, unknowns, given)
    system, sides, fixed = (
        _equations(trees, unknowns | given),
        ranges_of(unknowns),
        ranges_of(given),
    )
    if len(system) != len(sides):
        raise InputError(
            f"solve needs a square system, but there are {len(system)} equations for {len(sides)} "
            "unknowns." + (" A complex one counts as two." if len(sides) > len(unknowns) else "")
        )
    discs = {name: value for name, value in unknowns.items() if isinstance(value, Disc)}
    open_ends = {n: x for n, x in unknowns.items() if isinstance(x, Span) and x.is_open}

    blank = SolveResult(status=Status.INCOMPLETE, equations=tuple(e.name for e in system))
    long = LongSearch(blank, Options(**options), ())
    budget = long.budget
    long.identify(lambda: _key(system, unknowns | given))

    def search(chosen: Mapping[str, Range]) -> SolveResult:
        finite = {**sides, **chosen}
        covered = Frozen((name, Interval(*ends)) for name, ends in finite.items())
        result = long.within(
            covered, lambda: within_discs(_solve(system, finite, fixed, tolerance, budget), discs)
        )
        return replace(result, ranges=covered)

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


def _equations(trees: list[tuple[str, Tree]], values: Mapping[str, Value]) -> list[Equation]:
    """A complex equation gives one for its real part and one for its imaginary part."""
    graph = Graph()
    algebra = Complexes(graph)

    def lookup(use: Name) -> Complex[Form]:
        if (known := values[use.name].known) is not None:
            return algebra.number(known)
        re, *im = map(graph.variable, values[use.name].ranges(use.name))
        return Complex(re, im[0] if im else None)

    system = []
    for text, tree in trees:
        re, im, _ = evaluate(tree, algebra, lookup)
        parts = {text: re} if im is None else {f"Re({text})": re, f"Im({text})": im}
        system += [Equation(name, graph.node(part)) for name, part in parts.items()]
    return system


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


def _parse(text: str, functions: Mapping[str, Unary]) -> Tree:
    parser = Parser(text, functions)
    tree = parser.expression()
    if parser.accept("="):
        tree = Addition((tree, parser.expression()), (1, -1))
    parser.finish()
    if parser.equated:
        raise InputError(f"In {quoted(text)}: == and != compare data, and solve has none.")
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
    for name, value in given.items():
        if isinstance(value, Disc) or value.is_open:
            raise InputError(f"coefficients.{name} must be a number, or a range with two ends.")
    for name, value in unknowns.items():
        if value.known is not None:
            raise InputError(
                f"ranges.{name} must be a range, (low, high). A number is a coefficient."
            )
