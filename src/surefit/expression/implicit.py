"""Quantities that equations define: the states of an equilibrium, and the value of root(...)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from surefit.expression.calculus import gradient
from surefit.expression.graph import Node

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
