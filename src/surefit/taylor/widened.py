"""The widened Taylor system: the equations with each G replaced by T + [-E, E].

Every root of the true system in the box is a root of one member of this family, and the family's
Jacobian, with T′ + [-E′, E′], holds the true one.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from flint import arb, fmpq

from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.expression.graph import Node
from surefit.expression.tape import AS_WRITTEN, Substitutes, Tape, evaluate, is_smooth
from surefit.search.budget import checkpoint
from surefit.taylor.expansion import least_degree
from surefit.taylor.fixed import FixedExpansion
from surefit.taylor.ranges import expansion_ranges


@dataclass
class WidenedSystem:
    """Valid on the box that it was built for, and on every box inside it."""

    functions: Substitutes
    values: list[Enclosure]  # of each step, over that box
    smooth: bool  # every function is analytic there: Newton's method applies
    polynomial: bool  # every function has its expansion: a proof may rest on it


class Approximation(Protocol):
    """How a search gets its Taylor systems."""

    @property
    def narrowing(self) -> Substitutes:
        """The functions that contractors may use."""

    def confine(self, box: Box) -> Box:
        """The part of an inflated box that `over` may be asked about."""

    def over(self, tape: Tape, box: Box) -> WidenedSystem | None:
        """None if the equations are defined nowhere in the box."""


class WithinTolerance:
    """Expands afresh on each box, to the least degree that brings the remainder within E."""

    narrowing = AS_WRITTEN

    def __init__(self, tolerance: arb) -> None:
        self.tolerance = tolerance
        self.degree = 0  # the highest so far
        self.centres: dict[Node, arb] = {}  # of each function's latest expansion

    def confine(self, box: Box) -> Box:
        return box

    def over(self, tape: Tape, box: Box) -> WidenedSystem | None:
        values = evaluate(tape, box)
        if values is None:
            return None
        if not is_smooth(tape, values):
            return WidenedSystem(AS_WRITTEN, values, smooth=False, polynomial=False)
        functions, polynomial = {}, True
        for count, (node, range_) in enumerate(expansion_ranges(tape, values), 1):
            if not count % 32:
                checkpoint()
            expansion = range_.is_bounded() and least_degree(node.function, range_, self.tolerance)
            if expansion:
                functions[node], self.centres[node] = expansion, expansion.centre
                self.degree = max(self.degree, expansion.degree)
            else:
                polynomial = False  # Arb encloses G itself until the box is small enough
        return WidenedSystem(functions, values, smooth=True, polynomial=polynomial)


@dataclass(frozen=True)
class FixedChoice:
    """The user's choice of degree, and of centres where they are not to be the midpoints."""

    degree: int
    centres: Mapping[Node, fmpq]
    widened: bool = True


class FixedDegree:
    """One set of expansions, made over the user's ranges, for the whole search."""

    def __init__(self, tape: Tape, box: Box, choice: FixedChoice) -> None:
        self.box, self.degree = box, choice.degree
        self.narrowing: dict[Node, FixedExpansion] = {}
        values = evaluate(tape, box)
        for node, range_ in expansion_ranges(tape, values) if values else ():
            checkpoint()
            centre = arb(choice.centres[node]) if node in choice.centres else None
            expansion = FixedExpansion.of(node.function, range_, choice.degree, centre)
            self.narrowing[node] = expansion if choice.widened else expansion.without_widening()
        self.centres = {node: expansion.centre for node, expansion in self.narrowing.items()}
        self.tolerance = max((e.remainder for e in self.narrowing.values()), default=arb(0))

    def confine(self, box: Box) -> Box:
        return {name: x & self.box.get(name, x) for name, x in box.items()}

    def over(self, tape: Tape, box: Box) -> WidenedSystem | None:
        values = evaluate(tape, box, self.narrowing)
        if values is None:
            return None
        smooth = is_smooth(tape, values, self.narrowing)
        return WidenedSystem(self.narrowing, values, smooth, polynomial=smooth)
