"""A system of equations f = 0."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from surefit.expression.graph import Node
from surefit.expression.tape import Tape


class Equation(NamedTuple):
    name: str
    node: Node


class System:
    """Any other variable of the equations is a coefficient: an interval that a box supplies."""

    def __init__(self, equations: Sequence[Equation], unknowns: Iterable[str]) -> None:
        self.tape = Tape([equation.node for equation in equations])
        self.names = tuple(equation.name for equation in equations)
        self.unknowns = tuple(unknowns)
        self.unknown_set = frozenset(self.unknowns)
        self.coefficients = tuple(n for n in self.tape.variables if n not in self.unknown_set)

    @property
    def roots(self) -> list[Node]:
        return [self.tape.steps[slot].node for slot in self.tape.outputs]
