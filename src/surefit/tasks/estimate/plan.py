"""From a problem to the parts that the solver takes: the square system and its blocks."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.enclosure import Enclosure
from surefit.expression.graph import Graph
from surefit.expression.system import Equation
from surefit.predict.unroll import residuals
from surefit.problem.problem import Setup, data_bits
from surefit.rewrite.symmetry import Reduction, reduce_by_symmetry
from surefit.search.budget import Budget, Stopped
from surefit.solver.outcome import Outcome
from surefit.solver.roots.part import Part, make_parts
from surefit.structure.blocks import decompose, matched
from surefit.structure.square import Choice, choose_square
from surefit.taylor.widened import FixedChoice


class Equations:
    """A problem's equations in time order. A long series is unrolled only as far as it is read."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._graph = Graph()
        self._source = residuals(setup, self._graph)
        self._read: list[Equation] = []

    def __iter__(self) -> Iterator[Equation]:
        yield from self._read
        try:
            for name, node in self._source:
                self._read.append(Equation(name, node))
                yield self._read[-1]
        except Stopped:  # that ends the source, which must not look as if it had no more
            self._source = islice(residuals(self.setup, self._graph), len(self._read), None)
            raise

    def choose(
        self,
        budget: Budget,
        near: Mapping[str, Enclosure] | None = None,
        last: Collection[str] = (),
    ) -> Choice:
        """The square system, by the rank at or `near` a point, with some equations put `last`."""

        def ordered(_: object) -> Iterator[Equation]:
            return chain(
                (e for e in self if e.name not in last), (e for e in self if e.name in last)
            )

        return choose_square(
            ordered, self.setup.unknowns, budget, lambda: data_bits(self.setup), near
        )


@dataclass
class Plan:
    choice: Choice
    reduction: Reduction
    square: list[Equation]  # as many as the unknowns that they determine
    loose: list[str] = field(default_factory=list)  # unknowns that have too few equations

    def parts(self, eps: fmpq | None, fixed: FixedChoice | None = None) -> list[Part]:
        ranges, loose = self.reduction.ranges, set(self.loose)
        unknowns = [n for n, (lo, hi) in ranges.items() if lo < hi and n not in loose]
        return make_parts(decompose(self.square, unknowns), ranges, eps, self.choice.bits, fixed)


class Attempt(NamedTuple):
    """One choice of equations, solved."""

    plan: Plan
    parts: list[Part]
    outcomes: list[Outcome]


def make_plan(equations: Equations, choice: Choice, budget: Budget) -> Plan:
    """Where the rank falls short, set apart what can be determined from what cannot."""
    ranges = equations.setup.unknowns
    if len(choice.equations) == len(ranges):
        return Plan(choice, Reduction(dict(ranges), {}, []), choice.equations)
    reduction = reduce_by_symmetry([e.node for e in equations], ranges, budget)
    unknowns = [name for name in ranges if name not in reduction.pivots]
    matching = matched(choice.equations, unknowns)
    loose = matching.loose() if matching else set(unknowns)
    square = [e for e in choice.equations if loose.isdisjoint(e.node.variables)]
    return Plan(choice, reduction, square, [name for name in unknowns if name in loose])
