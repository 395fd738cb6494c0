"""`approximate`: the paper's Taylor system at a chosen degree, to look at, export and solve."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.interval import Interval, from_enclosure
from surefit.errors import InputError, SurefitError, check_keys, listing
from surefit.expression import symbolic
from surefit.expression.graph import Node, in_order
from surefit.expression.tape import Tape
from surefit.frozen import Frozen
from surefit.problem.problem import Problem, ready
from surefit.problem.settings import is_pair, mapping
from surefit.results.combinations import best_combinations
from surefit.results.from_outcomes import as_solution
from surefit.results.types import EstimateResult
from surefit.search.budget import DEFAULT_SECONDS, Budget, Stopped, checkpoint
from surefit.solver.roots.parts import solve_parts
from surefit.solver.settings import read_degree, read_eps
from surefit.tasks.common.long_search import long_search
from surefit.tasks.common.options import Options
from surefit.tasks.estimate.plan import Equations, make_plan
from surefit.tasks.estimate.task import BLANK, run
from surefit.taylor.fixed import FixedExpansion
from surefit.taylor.widened import FixedChoice, FixedDegree

_DIGITS = 30


@dataclass(frozen=True)
class TaylorExpansion:
    """|G(τ) - Σ coefficients[k]·(τ - centre)^k| ≤ E for every τ in `range`."""

    function: str
    range: Interval
    centre: Fraction
    coefficients: tuple[Interval, ...]
    E: Fraction | float


@dataclass(frozen=True)
class PointEstimate:
    """Roots of the Taylor polynomials without the widening: the paper's answer."""

    solutions: tuple[Mapping[str, float], ...]
    finished: bool  # whether all of the ranges were searched
    certified: bool = False

    def __str__(self) -> str:
        lines = [", ".join(f"{n} = {x:.8g}" for n, x in point.items()) for point in self.solutions]
        head = "Point estimate from the Taylor polynomials, not certified for the model:"
        tail = [] if self.finished else ["The search did not finish."]
        none = "no root in the ranges" if self.finished else "no root was found"
        return "\n".join([head, *(lines or [none]), *tail])


class TaylorSystem:
    """The square system with each analytic function expanded once over the ranges.

    `expansions` is keyed by equation. A second function in one equation is "L[1]#2".
    """

    def __init__(self, problem: Problem, degree: int, centres: Any, budget: Budget) -> None:
        for name in ready(problem).open_ends:
            raise InputError(f"approximate expands over the ranges, so '{name}' needs two ends.")
        self._problem, self._equations = problem, Equations(ready(problem))
        self._choice = self._equations.choose(budget)
        if not self._choice.finished:
            raise Stopped
        square, ranges = self._choice.equations, self._equations.setup.unknowns
        if len(square) < len(ranges):
            raise InputError(
                f"These data give {len(square)} independent equations for {len(ranges)} unknowns, "
                "so there is no square system. See identify."
            )
        self.degree, self.equations = degree, tuple(equation.name for equation in square)
        self._tape = Tape([equation.node for equation in square])
        with precision(self._choice.bits):
            box = {name: Enclosure.between(*ends) for name, ends in ranges.items()}
            made = FixedDegree(self._tape, box, FixedChoice(degree, {})).narrowing
            self._nodes: dict[str, Node] = {}
            seen: dict[Node, object] = {}
            for name, root in square:
                nodes = in_order([root], seen)
                seen.update(dict.fromkeys(nodes))
                new = [node for node in nodes if node in made]
                self._nodes |= {f"{name}#{k + 1}" if k else name: n for k, n in enumerate(new)}
            self._fixed = FixedChoice(degree, self._read_centres(centres))
            if self._fixed.centres:
                made = FixedDegree(self._tape, box, self._fixed).narrowing
            self.expansions: Mapping[str, TaylorExpansion] = Frozen(
                (name, self._exactly(node, made[node])) for name, node in self._nodes.items()
            )
        self.E = max((expansion.E for expansion in self.expansions.values()), default=Fraction(0))

    def _exactly(self, node: Node, made: FixedExpansion) -> TaylorExpansion:
        checkpoint()
        return TaylorExpansion(
            node.function.name,
            interval.rounded(from_enclosure(made.range), _DIGITS),
            exact.to_fraction(self._fixed.centres.get(node, interval.near_rational(made.centre))),
            tuple(from_enclosure(Enclosure.of(c)) for c in made.coefficients),
            interval.rounded(from_enclosure(Enclosure.of(made.remainder)), 3).hi,
        )

    def _read_centres(self, centres: Any) -> dict[Node, fmpq]:
        if is_pair(centres):
            if len(centres) != len(self._nodes):
                raise InputError(f"centres: give one for each of {listing(self._nodes)}.")
            centres = dict(zip(self._nodes, centres, strict=True))
        given = mapping(centres, "centres")
        check_keys(given, self._nodes, "centres")
        return {
            self._nodes[name]: exact.rational(x, f"centres.{name}") for name, x in given.items()
        }

    def solve(
        self, widen: bool = True, *, eps: Any = None, time_limit: float | None = DEFAULT_SECONDS
    ) -> EstimateResult | PointEstimate:
        """Widened by [-E, E], a certified result; without that, only a point estimate."""
        search = long_search(BLANK, self._problem, Options(time_limit))
        budget = search.budget
        with budget.catching_interrupts():
            if widen:
                settings = read_eps(eps), self._fixed, budget, None, self._equations
                return search.answer(self._problem, lambda same: run(same, *settings))
            self._require_polynomials()
            plan = make_plan(self._equations, self._choice, budget)
            outcomes = solve_parts(
                plan.parts(read_eps(eps), replace(self._fixed, widened=False)), budget
            )
        roots = best_combinations([[as_solution(r) for r in outcome.roots] for outcome in outcomes])
        points = (
            Frozen((n, float(root.core[n])) for n in self._problem.unknowns) for root in roots
        )
        return PointEstimate(tuple(points), all(outcome.complete for outcome in outcomes))

    def to_sympy(self) -> dict[str, Any]:
        """Each equation as a sympy expression that is 0 at a root, without the widening."""
        import sympy

        self._require_polynomials()

        def polynomial(expansion: TaylorExpansion) -> Callable[[Any], Any]:
            centre = sympy.Rational(expansion.centre)
            numbers = [sympy.Rational(c.mid).evalf(_DIGITS) for c in expansion.coefficients]
            return lambda tau: sympy.Add(*[c * (tau - centre) ** k for k, c in enumerate(numbers)])

        replaced = {self._nodes[name]: polynomial(e) for name, e in self.expansions.items()}
        roots = [equation.node for equation in self._choice.equations]
        return dict(zip(self.equations, symbolic.to_sympy(roots, replaced), strict=True))

    def _require_polynomials(self) -> None:
        for name, expansion in self.expansions.items():
            if not expansion.coefficients:
                raise InputError(
                    f"In {name}, {expansion.function} has no Taylor series at "
                    f"{float(expansion.centre):g}. Narrow the ranges, or choose another centre."
                )

    def __str__(self) -> str:
        lines = [f"Taylor system of degree {self.degree} for {listing(self.equations)}"]
        for name, e in self.expansions.items():
            range_ = interval.shortened(e.range, 4)
            bound = interval.texts(Interval(0, e.E))[1]
            lines.append(
                f"  {name}: {e.function} on {range_} at {float(e.centre):.6g}, E = {bound}"
            )
        return "\n".join(lines)


def approximate(
    problem: Problem,
    degree: int,
    centres: Any = None,
    *,
    time_limit: float | None = DEFAULT_SECONDS,
) -> TaylorSystem:
    """Expand each analytic function to this degree, at the midpoint of its range or at `centres`:
    a mapping with the keys of `expansions`, or a list in their order."""
    budget = Budget(time_limit)
    system = budget.unless_stopped(
        lambda: TaylorSystem(problem, read_degree(degree), centres, budget), None
    )
    if system is None:
        raise SurefitError("The time limit came before the system was expanded. Raise time_limit.")
    return system
