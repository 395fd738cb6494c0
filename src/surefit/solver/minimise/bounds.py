"""The bounds that a long search adds to that of the objective's own program.

Each comes from one rewrite of the terms, and removes only points at which the objective is
undefined or above the ceiling. To add one, add a function to `FURTHER_BOUNDS`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

from surefit.compiled.arithmetic.program import ADDEND, SQUARE, Program, Row
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.compiled.loader.kernel import Boxes, Vector
from surefit.expression.graph import Node, depths
from surefit.rewrite.denominators import cleared
from surefit.rewrite.linear import linear_unknowns
from surefit.rewrite.magnitudes import by_magnitudes
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective
from surefit.solver.minimise.projection import projection_of


class Bound(Protocol):
    def narrow(self, compiled: CompiledObjective, boxes: Boxes, ceiling: float) -> Vector:
        """May narrow the boxes in place. Returns a floor for each, or inf if nothing is left."""


def _projected(objective: Objective) -> tuple[Bound, Program] | None:
    terms, names = objective.terms, objective.names
    found = set() if terms.addends else linear_unknowns(terms.squares)
    linear = [name for name in names if name in found]
    entries = len(terms.squares) * (len(linear) + 1) * (len(names) - len(linear) + 2)
    if not 0 < len(linear) < len(names) or entries > tuning.MOST_PROJECTED:
        return None
    return projection_of(terms.squares, names, linear, objective.whole)


class _SecondOpinion:
    """A program that is at most the objective, pruned as that is."""

    def narrow(self, compiled: CompiledObjective, boxes: Boxes, ceiling: float) -> Vector:
        own = boxes[:, : compiled.machine.unknowns]
        own[:], floors = compiled.narrowed(own, ceiling)
        return floors


def _second_opinion(
    objective: Objective, squares: Sequence[Node], addends: Sequence[Node]
) -> tuple[Bound, Program]:
    rows = [*(Row(node, SQUARE) for node in squares), *(Row(node, ADDEND) for node in addends)]
    return _SecondOpinion(), Program(rows, objective.names, memory=tuning.MEMORY)


def _cleared(objective: Objective) -> tuple[Bound, Program] | None:
    squares = cleared(objective.terms.squares)
    return _second_opinion(objective, squares, objective.terms.addends) if squares else None


def _by_magnitudes(objective: Objective) -> tuple[Bound, Program] | None:
    terms, count = objective.terms, len(objective.terms.squares)
    some = terms.nodes[:: -1 - len(terms.nodes) // 12]
    if max(depths(some).values()) > tuning.DEEPEST_CURVE or not by_magnitudes(
        some, objective.whole
    ):
        return None
    roots = by_magnitudes(terms.nodes, objective.whole)
    return _second_opinion(objective, roots[:count], roots[count:]) if roots else None


FURTHER_BOUNDS: list[Callable[[Objective], tuple[Bound, Program] | None]] = [
    _cleared,
    _projected,
    _by_magnitudes,
]
