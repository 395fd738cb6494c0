"""Quantities that equations define: the states of an equilibrium, and the value of root(...)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from surefit.expression.calculus import gradient
from surefit.expression.graph import Form, Graph, Node

RADIUS = "[radius]"  # no name can be written so


@dataclass(frozen=True, eq=False)
class Implicit:
    """The outputs, where the unknowns make the equations 0. All other variables are parameters."""

    unknowns: Sequence[str]
    equations: Sequence[Node]
    outputs: Mapping[str, Node]
    # The coefficients of a monic polynomial, from the constant up and without the leading 1. The
    # greatest modulus of its roots is one more output, RADIUS.
    polynomial: Sequence[Node] | None = None
    guards: Sequence[Node] = ()  # they must be smooth too
    # A solution lies above 0. If it `is_sole`, each unknown is its equation's only root in [0, 1].
    is_sole: bool = False

    @property
    def names(self) -> list[str]:
        return [*self.outputs, *[RADIUS] * (self.polynomial is not None)]

    @property
    def limit(self) -> float:
        return 1.0 if self.is_sole else math.inf

    @cached_property
    def slopes(self) -> list[Node]:
        """The Jacobian of the equations, by rows."""
        return [x for one in self.equations for x in gradient([], [one], self.unknowns)[0]]

    @property
    def results(self) -> list[Node]:
        return [*self.outputs.values(), *(self.polynomial or ())]

    @cached_property
    def parameters(self) -> list[str]:
        used = {
            name
            for node in (*self.equations, *self.results, *self.guards)
            for name in node.variables
        }
        return sorted(used.difference(self.unknowns))


class Roots(Graph):
    """A graph in which each root(...) is one more variable, with an equation."""

    def __init__(self) -> None:
        super().__init__()
        self._equations: dict[str, Node] = {}  # each needs only those before it
        self._count = 0

    def root(self, function: Callable[[Form], Form | None]) -> Form | None:
        self._count += 1
        if (gap := function(self.variable(name := f"[root {self._count}]"))) is None:
            return None
        self._equations[name] = self.node(gap)
        return self.variable(name)

    def system(self, name: str, node: Node) -> Implicit:
        used = set(node.variables)
        for unknown, equation in reversed(self._equations.items()):
            used |= set(equation.variables) if unknown in used else set()
        own = {unknown: x for unknown, x in self._equations.items() if unknown in used}
        return Implicit(list(own), list(own.values()), {name: node}, is_sole=True)
