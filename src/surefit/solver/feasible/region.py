"""One step of a search through a feasible set: narrow a branch, look for a witness, and split."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from flint import arb

from surefit.arithmetic.elementary import LOG
from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.budget import Budget
from surefit.expression.factors import Logarithms, factorise, is_exp
from surefit.expression.graph import Constraint, Graph, Node, depths, in_order, opened
from surefit.expression.propagation import contract, propagate, shrank
from surefit.expression.tape import Tape
from surefit.solver.feasible.affine import tightened
from surefit.solver.feasible.programs import Guess
from surefit.solver.feasible.relaxation import Relaxation
from surefit.solver.feasible.witness import Direction, Reading, Witness, find_witness
from surefit.solver.split import halves

_PASSES = 12
_PROBED = 2  # variables, besides the one being bounded, that get programs of their own


@dataclass(frozen=True)
class Branch:
    """The points of a box that meet the `kept` constraints and spend outliers on the `dropped`."""

    box: Box
    kept: frozenset[int] = frozenset()
    dropped: frozenset[int] = frozenset()


@dataclass
class Narrowed:
    branch: Branch
    point: dict[str, arb]  # where the relaxation is at its best
    blame: dict[str, float]
    violation: float


class Region:
    """The points in the ranges that break at most `outliers` of the constraints."""

    def __init__(
        self,
        graph: Graph,
        constraints: Sequence[Constraint],
        ranges: Ranges,
        shown: Sequence[str],
        outliers: int,
        budget: Budget,
    ) -> None:
        self.constraints, self.ranges, self.shown = constraints, ranges, shown
        self.outliers, self.budget = outliers, budget
        self.whole = {name: Enclosure.between(*ends) for name, ends in ranges.items()}
        self.witnesses: list[Witness] = []
        self._graph, self._logarithms = graph, Logarithms(graph, self.whole)
        self._logs = [None if budget.spent() else self._logarithmic(c) for c in constraints]
        self._tape = lru_cache(maxsize=256)(self._make_tape)

    @cached_property
    def _depths(self) -> dict[Node, int]:
        """Only a search with outliers asks, and explaining a refutation builds many regions."""
        return depths(c.node for c in self.constraints)

    def _logarithmic(self, constraint: Constraint) -> tuple[Node, Enclosure] | None:
        """The same constraint on the log scale, where a product with an exponential is nearly
        linear."""
        _, node, lo, hi = constraint
        if lo <= 0 or not node.variables or not any(is_exp(f) for f, _ in factorise(node, 20)[1]):
            return None
        log = self._logarithms.of(opened(node))
        return self._graph.node(log), LOG.enclose(Enclosure.between(lo, hi))

    def _make_tape(self, active: frozenset[int]) -> tuple[Tape, dict[int, Enclosure]]:
        plain = {
            k: (c.node, Enclosure.between(c.lo, c.hi))
            for k, c in enumerate(self.constraints)
            if k in active
        }
        pairs = [self._logs[k] or pair for k, pair in plain.items()]
        present = set(in_order(node for node, _ in pairs))
        pairs += [pair for k, pair in plain.items() if self._logs[k] and pair[0] in present]
        variables = [self._graph.node(self._graph.variable(name)) for name in self.ranges]
        tape = Tape([node for node, _ in pairs] + variables)
        targets: dict[int, Enclosure] = {}
        for node, target in pairs:
            targets[tape.slots[node]] = target & targets.get(tape.slots[node], target)
        return tape, targets

    def active(self, branch: Branch) -> frozenset[int]:
        if len(branch.dropped) < self.outliers:
            return branch.kept
        return frozenset(range(len(self.constraints))) - branch.dropped

    def narrow(
        self, branch: Branch, direction: Direction | None, probed: Sequence[str] | None = None
    ) -> Narrowed | None:
        """None if the branch is infeasible. `probed` variables are bounded on both sides."""
        tape, targets = self._tape(self.active(branch))
        self.budget.boxes += 1
        box = branch.box
        for _ in range(_PASSES):
            contracted = contract(tape, box, self.ranges, targets, budget=self.budget)
            if contracted is None:
                return None
            # On a long series each of these stages takes a while, so the budget is polled between.
            values = [] if self.budget.spent() else propagate(tape, contracted, targets)
            values = values and ([] if self.budget.spent() else tightened(tape, values))
            if values is None:
                return None
            relaxation = Relaxation(tape, values, self.budget) if values else None
            if relaxation is None or self.budget.spent():
                middle = {name: x.mid() for name, x in contracted.items()}
                return Narrowed(
                    replace(branch, box=contracted), middle, dict.fromkeys(box, 0.0), 0.0
                )
            box = {name: values[tape.variables[name]] for name in self.ranges}
            narrowed = dict(box)
            guess = (
                self._bound(relaxation, narrowed, direction) if direction else relaxation.solve({})
            )
            if guess and relaxation.refutes(guess):
                return None
            # The point with most room is held by the thinnest rows, which are the least to blame.
            blame = relaxation.blame(guess if direction else None)
            names = (
                sorted(filter(blame.get, blame), key=lambda n: -blame[n])[:_PROBED]
                if probed is None
                else probed
            )
            for side in [(name, sign) for name in names for sign in (1, -1)]:
                if side != direction and not self.budget.spent():
                    self._bound(relaxation, narrowed, side)
            if any(x.is_empty() for x in narrowed.values()):
                return None
            start, box = box, narrowed
            if not shrank(start, box, self.ranges) or self.budget.spent():
                break
        middle = {name: x.mid() for name, x in box.items()}
        point = relaxation.point(guess) if relaxation and guess else middle
        if guess is None and direction:
            name, sign = direction
            point[name] = box[name].lo if sign > 0 else box[name].hi
        return Narrowed(replace(branch, box=box), point, blame, guess.violation if guess else 0.0)

    @staticmethod
    def _bound(relaxation: Relaxation, box: Box, direction: Direction) -> Guess | None:
        side, guess = relaxation.bound(*direction)
        box[direction[0]] = box[direction[0]] & side
        return guess

    def look_for_witness(self, found: Narrowed, direction: Direction | None) -> bool:
        witness = self.witness_near(found.point, found.branch, direction)
        self.witnesses += [witness] if witness else []
        return witness is not None

    def witness_near(
        self, start: dict[str, arb], branch: Branch, direction: Direction | None
    ) -> Witness | None:
        """The widths of the branch's box say how far to look."""
        return find_witness(
            self.constraints, self.ranges, start, branch.box, direction, branch.dropped,
            self.outliers, self.budget, branch.kept,
        )  # fmt: skip

    def split(
        self, found: Narrowed, scale: Box, among: Sequence[str] | None = None
    ) -> list[Branch]:
        """Branches that cover this one; none if it is too small to split."""
        branch, active = found.branch, self.active(found.branch)
        if len(branch.dropped) < self.outliers:
            reading = Reading(self.constraints, found.point)
            free = sorted(
                reading.broken - active - branch.dropped, key=lambda k: -reading.excess(k)
            )
            spare = self.outliers - len(branch.dropped)
            # Decide about a constraint when that, not the relaxation, is what lets the point in.
            if len(free) > spare and reading.excess(free[spare]) >= 0.1 * max(
                map(reading.excess, active), default=0
            ):
                # The least nested one, since it is the one that narrows a wide box.
                k = min(free, key=lambda k: self._depths[self.constraints[k].node])
                return [
                    replace(branch, kept=branch.kept | {k}),
                    replace(branch, dropped=branch.dropped | {k}),
                ]
        box = branch.box
        widths = {
            n: float(box[n].width() / scale[n].width())
            for n in among or box
            if box[n].lo < box[n].hi and scale[n].lo < scale[n].hi
        }
        total = 0.0 if among else sum(found.blame.values())
        scores = {
            name: (found.blame[name] / total if total > 0 else 0.0)
            + width * (0.05 if name in self.shown else 0.01)
            for name, width in widths.items()
        }
        for name in sorted(scores, key=lambda n: -scores[n]):
            if parts := halves(box, name):
                return [replace(branch, box=part) for part in parts]
        return []
