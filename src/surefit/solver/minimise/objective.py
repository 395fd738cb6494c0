"""An objective over ranges: as written, for Arb, and regrouped, for the compiled core."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from flint import fmpq

from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.compiled.arithmetic.doubles import as_enclosure
from surefit.compiled.arithmetic.program import (
    ABS,
    ADDEND,
    JUMP,
    RAMP,
    SQUARE,
    Program,
    Row,
    span_of,
)
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector
from surefit.expression.graph import Form, Graph, Node, depths
from surefit.rewrite.branches import on_branches
from surefit.rewrite.linear import in_logarithms, linear_unknowns
from surefit.rewrite.regroup import regrouped
from surefit.rewrite.shooting import depth_beside, states_of
from surefit.rewrite.thresholds import is_index
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.derivatives import Derivatives, Summand
from surefit.solver.minimise.structure import Structure, structure_of

NOTHING = Graph().node(Form(fmpq(0), {}))


class Terms(NamedTuple):
    """F = Σ square² + Σ addend. No addend is negative anywhere."""

    squares: Sequence[Node]
    addends: Sequence[Node] = ()

    @property
    def nodes(self) -> list[Node]:
        return [*self.squares, *self.addends]


class Objective:
    """Arrays follow the order of `names`. Making one may raise `Stopped`."""

    def __init__(
        self,
        terms: Terms,
        ranges: Ranges,
        budget: Budget,
        watched: Mapping[str, Node] | None = None,
    ) -> None:
        self.terms, self.ranges, self.watched = terms, ranges, watched or {}
        self.names = _shared_last(terms.nodes, list(ranges))
        with budget.all_or_nothing():
            self.whole = box = {name: Enclosure.between(*ends) for name, ends in ranges.items()}
            written = [*self.watched.values(), *terms.nodes]
            roots, self.extended, ratios = regrouped(written, box)
            self.written, as_written = terms.nodes, roots == written
            last, roots = roots[: len(self.watched)], roots[len(self.watched) :]
            self.roots = roots
            kinds = [SQUARE] * len(terms.squares) + [ADDEND] * len(terms.addends)
            rows = [*map(Row, ratios), *map(Row, roots, kinds), *map(Row, last)]
            self.states = [] if self.is_curve else states_of(roots)
            is_chain = self.states and depth_beside(roots, self.states) <= tuning.DEEPEST_CURVE
            chain = self.states if is_chain else []
            self.program = Program(rows, self.names, None, tuning.MEMORY, as_written, chain)
            is_narrow = len(self.names) <= tuning.FEW_UNKNOWNS
            some = roots[:: 1 + is_narrow * len(roots) // tuning.SAMPLED_ROWS]
            self.linear = linear_unknowns(in_logarithms(some)[0]) if not terms.addends else set()
            """The unknowns that appear to enter linearly. It only steers the search."""
        self.compiled = CompiledObjective(self.program, budget)
        # An end of a range lies between two doubles.
        ends = np.array([[span_of(end) for end in ranges[name]] for name in self.names])
        self.outer = np.stack([ends[:, 0, 0], ends[:, 1, 1]], axis=1)
        self.inner = np.stack([ends[:, 0, 1], ends[:, 1, 0]], axis=1)

        self.has_corners = bool(np.isin(self.program.steps["op"], [ABS, RAMP]).any())
        self.has_branches = self.has_corners or JUMP in self.program.steps["op"]
        self.indices = [k for k, name in enumerate(self.names) if is_index(name)]
        self._extra_sides = len(last) + len(ratios)

    @cached_property
    def sample(self) -> list[Node]:
        """A dozen of the terms."""
        return self.terms.nodes[:: -1 - len(self.terms.nodes) // 12]

    @cached_property
    def is_curve(self) -> bool:
        """Or else it is a model that is run forward."""
        return max(depths(self.sample).values()) <= tuning.DEEPEST_CURVE

    @cached_property
    def structure(self) -> Structure | None:
        """Its groups, if it is a study. A threshold's index needs the cuts of the plain search."""
        return None if self.indices else structure_of(self.terms.nodes, self.names, self.linear)

    @cached_property
    def derivatives(self) -> Derivatives:
        n, structure = len(self.names), self.structure
        if structure is None:
            return Derivatives([Summand(np.arange(n), self.compiled)], n)
        place, summands = {name: j for j, name in enumerate(self.names)}, []
        for terms, own in structure.groups:
            names = [*own, *structure.shared]
            compiled = CompiledObjective(self.program_of(terms, names), Budget())
            summands.append(Summand(np.array([place[name] for name in names]), compiled))
        return Derivatives(summands, n)

    def program_of(
        self, terms: Sequence[int], names: Sequence[str], watched: Sequence[Node] = (),
        nodes: Sequence[Node] | None = None,
    ) -> Program:  # fmt: skip
        """Of the terms at these places: the regrouped ones, unless other `nodes` stand for them."""
        nodes = [self.roots[k] for k in terms] if nodes is None else nodes
        count, pairs = len(self.terms.squares), list(zip(terms, nodes, strict=True))
        rows = [Row(node, SQUARE if k < count else ADDEND) for k, node in pairs]
        rows = [*(rows or [Row(NOTHING, SQUARE)]), *map(Row, watched)]
        as_written = all(node is self.written[k] for k, node in pairs)
        return Program(rows, names, None, tuning.MEMORY, as_written)

    def on_branches(self, box: Box) -> Objective:
        """The same on this box, and smooth on all of it that is clear of corners and switches."""
        if not self.has_branches or (nodes := on_branches(self.terms.nodes, box)) is None:
            return self
        count = len(self.terms.squares)
        return Objective(Terms(nodes[:count], nodes[count:]), self.ranges, Budget())

    def with_rows(self, boxes: Boxes) -> Boxes:
        """With a side for each watched quantity, and then for each ratio of `regrouped`."""
        return np.concatenate(
            [boxes, np.tile([-np.inf, np.inf], (len(boxes), self._extra_sides, 1))], axis=1
        )

    def sides(self, least_widths: Vector, linear: float | None = None) -> Matrix:
        """The table that `CompiledObjective.prune` cuts by."""
        if linear is None:
            is_line = len(self.names) - len(self.linear) == 1
            linear = tuning.LINEAR_PRIORITY_BESIDE_ONE if is_line else tuning.LINEAR_PRIORITY
        priority = [linear if name in self.linear else 1 for name in self.names]
        return np.column_stack([least_widths, priority, self.outer[:, 1] - self.outer[:, 0]])

    def box(self, sides: Matrix) -> Box:
        return {name: as_enclosure(side) for name, side in zip(self.names, sides, strict=True)}


def _shared_last(nodes: Sequence[Node], names: list[str]) -> list[str]:
    """With a series' own unknowns together, and before those that it shares, the Hessian is an
    arrow, whose Cholesky factor is as sparse."""
    if len(names) <= tuning.FEW_UNKNOWNS:
        return names
    uses, first = Counter[str](), dict[str, int]()
    for k, node in enumerate(nodes):
        uses.update(node.variables)
        first |= dict.fromkeys(set(node.variables) - first.keys(), k)
    return sorted(names, key=lambda name: (2 * uses[name] > len(nodes), first.get(name, 0)))
