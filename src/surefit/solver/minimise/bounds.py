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
from surefit.expression.graph import Node
from surefit.rewrite.common_divisor import over_common_divisors
from surefit.rewrite.common_factor import without_common_factor
from surefit.rewrite.denominators import cleared
from surefit.rewrite.differences import divided_differences
from surefit.rewrite.magnitudes import by_magnitudes
from surefit.rewrite.regroup import regrouped
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective
from surefit.solver.minimise.projection import projection_of
from surefit.solver.minimise.restarts import restart_at, state_to_restart


class Bound(Protocol):
    def narrow(self, compiled: CompiledObjective, boxes: Boxes, ceiling: float) -> Vector:
        """May narrow the boxes in place. Returns a floor for each, or inf if nothing is left."""


def _projected(objective: Objective) -> tuple[Bound, Program] | None:
    if objective.terms.addends:
        return None
    return projection_of(objective.terms.squares, objective.roots, objective.names, objective.whole)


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


def _row_by_row(objective: Objective) -> tuple[Bound, Program] | None:
    terms = objective.terms
    is_plain = objective.is_curve or objective.linear
    squares = None if is_plain else without_common_factor(terms.squares, objective.whole)
    return _second_opinion(objective, squares, terms.addends) if squares else None


def _cleared(objective: Objective) -> tuple[Bound, Program] | None:
    squares = cleared(objective.terms.squares) if objective.is_curve else None
    return _second_opinion(objective, squares, objective.terms.addends) if squares else None


def _over_common_divisors(objective: Objective) -> tuple[Bound, Program] | None:
    terms, count = objective.terms, len(objective.terms.squares)
    if not over_common_divisors(terms.nodes[:: -1 - len(terms.nodes) // 3], objective.whole):
        return None
    roots = over_common_divisors(terms.nodes, objective.whole)
    return _second_opinion(objective, roots[:count], roots[count:]) if roots else None


def _by_magnitudes(objective: Objective) -> tuple[Bound, Program] | None:
    terms, count = objective.terms, len(objective.terms.squares)
    if not (objective.is_curve and by_magnitudes(objective.sample, objective.whole)):
        return None
    roots = by_magnitudes(terms.nodes, objective.whole)
    return _second_opinion(objective, roots[:count], roots[count:]) if roots else None


def _flipped(objective: Objective) -> tuple[Bound, Program] | None:
    terms, count = objective.terms, len(objective.terms.squares)
    if (roots := divided_differences(terms.nodes, objective.whole, flipped=True)) is None:
        return None
    roots = regrouped(roots, objective.whole).roots
    return _second_opinion(objective, roots[:count], roots[count:])


def _restarted(objective: Objective) -> tuple[Bound, Program] | None:
    state = state_to_restart(objective.roots, objective.states)
    return restart_at(objective, state) if state else None


FURTHER_BOUNDS: list[Callable[[Objective], tuple[Bound, Program] | None]] = [
    _row_by_row,
    _cleared,
    _flipped,
    _over_common_divisors,
    _projected,
    _by_magnitudes,
]
# These cost several times what a box does, and are for the longest searches.
LAST_BOUNDS: list[Callable[[Objective], tuple[Bound, Program] | None]] = [_restarted]
