"""The square system (the paper's Algorithm 4): equations in order, kept if they raise the rank.

The Jacobian is taken at a random point, in balls. Its rank there is a proved lower bound on the
generic rank; that no more could be had is only numerical evidence. The choice proves nothing else,
so a poor one can cost an answer but cannot make one false.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from flint import arb, fmpq

from surefit import limits
from surefit.arithmetic.context import BASE_PRECISION, precision, working_bits
from surefit.arithmetic.corners import Corner
from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.expression.graph import Kind, Node, in_order
from surefit.expression.linearisation import Linearisation
from surefit.expression.system import Equation
from surefit.partition import Matching
from surefit.search.budget import Budget, Stopped, checkpoint
from surefit.structure.echelon import Echelon
from surefit.structure.guesses.points import (
    Point,
    point_in_domain,
    points_of_every_size,
    random_points,
    scattered_points,
)

_MOST_ROWS = 10_000  # rows read in all, after which a clean pass needs no second opinion
_POINTS_OF_EVERY_SIZE, _POINTS_ROUND_CORNERS = 8, 60
_DOMAIN_SEARCHES = 4  # each may bring rows into view that have smaller domains still
_BITS_PER_NODE = 4  # what ball arithmetic may lose at each step of a chaotic run
_HARMLESS_LOSS = 40  # bits that elimination may lose before the solver needs more of them


@dataclass
class Choice:
    equations: list[Equation]
    echelon: Echelon[str]  # its pivots count the proved rank
    bits: int = BASE_PRECISION  # a working precision that suits the system's condition
    finished: bool = True
    doubts: int = 0  # equations skipped for their numbers, or kept without any
    # Those kept without any: undefined at the point, or drowned in rounding. While there are
    # some, a short rank is no evidence of anything.
    unread: list[Equation] = field(default_factory=list)

    @property
    def rank(self) -> int:
        return len(self.echelon.rows)

    def determined(self, names: Sequence[str]) -> list[str]:
        """An unknown is determined if some combination of the rows has no other free column."""
        if self.rank == len(names):
            return list(names)
        with precision(4 * self.bits):
            rows = self.echelon.reduced()
        return [n for n in names if n in rows and not any(x > 0 or x < 0 for x in rows[n].values())]


def choose_square(
    equations: Callable[[Linearisation], Iterable[Equation]],
    ranges: Ranges,
    budget: Budget,
    data_bits: Callable[[], int],
    near: Mapping[str, Enclosure] | None = None,
    likely: Point | None = None,
) -> Choice:
    """Variables whose range is one number are not unknowns. `near` overrides the random point, and
    a `likely` one, such as the best fit so far, is tried before it."""
    trials = _Trials(equations, ranges, budget, data_bits, near or {})
    try:
        with budget.all_or_nothing():
            if likely and trials.has_full_rank_at(likely):
                return trials.latest
            for point in chain([likely] if likely else [], random_points(ranges)):
                if trials.settle_at(point) and point is not likely:
                    break
            if not near:
                trials.seek_the_domain()
                trials.look_at_every_scale()
                trials.look_round_the_corners()
                trials.outdo_the_rounding()
    except Stopped:
        choice = max(trials.best, trials.latest, key=lambda choice: choice.rank)
        choice.finished = False
        return choice
    return trials.best


class _Trials:
    """Passes over the equations, at one point after another. The highest rank is kept."""

    def __init__(
        self,
        equations: Callable[[Linearisation], Iterable[Equation]],
        ranges: Ranges,
        budget: Budget,
        data_bits: Callable[[], int],
        near: Mapping[str, Enclosure],
    ) -> None:
        self.equations, self.ranges, self.budget = equations, ranges, budget
        self.data_bits, self.near = data_bits, near
        self.unknowns = [name for name, (lo, hi) in ranges.items() if lo < hi]
        self.bits, self.final_bits = BASE_PRECISION, 0
        self.best = self.latest = Choice([], Echelon())
        self.best_point: Point = {}
        self.rows_read = 0
        self.skipped: list[Node] = []  # in the latest pass, for their numbers
        self.supplied: Box = {}  # values that the equations themselves added to the latest point

    def settle_at(self, point: Point) -> bool:
        """Whether no other point could do better.

        An equation that seems dependent may only be hidden by rounding, so the precision rises, up
        to what the digits of the data can call for, before one is skipped.
        """
        while (choice := self.one_pass(point)).doubts and self.bits != self.final_bits:
            self.final_bits = self.final_bits or min(
                4 * BASE_PRECISION + 2 * self.data_bits(), limits.PRECISION // 8
            )
            self.bits = min(4 * self.bits, self.final_bits)
        if not self.best_point or _merit(choice) > _merit(self.best):
            self.best, self.best_point = choice, point
        enough = self.rows_read > _MOST_ROWS and not choice.unread
        return not choice.doubts or choice.rank == len(self.unknowns) or enough

    def has_full_rank_at(self, point: Point) -> bool:
        self.bits = self.final_bits = BASE_PRECISION
        rank, self.final_bits = self.one_pass(point).rank, 0
        return rank == len(self.unknowns)

    def look_at_every_scale(self) -> None:
        """In wide ranges most points make some exponential vanish or swamp the others."""
        for point in islice(points_of_every_size(self.ranges), _POINTS_OF_EVERY_SIZE):
            if self.best.rank == len(self.unknowns) or not self.best.doubts:
                return
            if self.rows_read > _MOST_ROWS:
                return
            self.settle_at(point)

    def seek_the_domain(self) -> None:
        for seed in range(_DOMAIN_SEARCHES):
            roots = [e.node for e in self.latest.equations if e.node.partial]
            if not self.best.unread or not roots:
                return
            with precision():
                inside = point_in_domain(roots, self.ranges, self.supplied, seed)
            if inside is None:
                return
            self.settle_at(self.best_point | inside)

    def look_round_the_corners(self) -> None:
        """An analytic model has one rank nearly everywhere, but max(x - c, 0) has several."""
        if self.best.rank == len(self.unknowns) or self.rows_read > _MOST_ROWS:
            return
        functions = (node.function for node in in_order(self.skipped) if node.kind is Kind.FUNCTION)
        if any(isinstance(function, Corner) for function in functions):
            for point in islice(scattered_points(self.ranges), _POINTS_ROUND_CORNERS):
                if self.settle_at(point):
                    return

    def outdo_the_rounding(self) -> None:
        while self.best.unread:
            depth = len(in_order(e.node for e in self.best.unread))
            most = min(BASE_PRECISION + _BITS_PER_NODE * depth, limits.PRECISION // 8)
            if self.bits >= most:
                return
            self.bits = self.final_bits = min(4 * self.bits, most)
            self.settle_at(self.best_point)

    def one_pass(self, point: Point) -> Choice:
        """Below the final precision, it ends at the first doubt."""
        self.latest = choice = Choice([], Echelon())
        matching, self.skipped = Matching(self.unknowns), []
        with precision(self.bits):
            centre = {name: arb(self.within_range(name, x)) for name, x in point.items()}
            at = Linearisation(centre | {n: x.ball() for n, x in self.near.items()}, self.unknowns)
            for equation in self.equations(at):
                checkpoint()
                self.consider(equation, at, matching)
                if len(choice.equations) == len(self.unknowns):
                    break
                if choice.doubts and self.bits != self.final_bits:
                    break
            self.supplied = {n: Enclosure.of(x) for n, x in at.point.items() if n not in point}
        if (lost := self.bits - choice.echelon.accuracy) > _HARMLESS_LOSS:
            choice.bits = min(-(-(2 * lost + 96) // 64) * 64, limits.PRECISION)
        return choice

    def within_range(self, name: str, x: fmpq) -> fmpq:
        """The point is a guess, and a rank outside the ranges would say nothing of them."""
        lo, hi = self.ranges.get(name, (x, x))
        return min(max(x, lo), hi)

    def consider(self, equation: Equation, at: Linearisation, matching: Matching) -> None:
        choice, variables = self.latest, equation.node.variables
        path = matching.path(variables)
        if path is None:
            return  # earlier equations have used up all its unknowns
        self.rows_read += 1
        value, gradient = at.at(equation.node)
        numbers = [value, *gradient.values()]
        defined = all(map(arb.is_finite, numbers))
        if not defined or choice.echelon.add(gradient) is not None:
            choice.doubts += 1
            if defined and (self.near or not any(map(_is_drowned, numbers))):
                self.skipped.append(equation.node)
                return
            # With no numbers to go by, trust the structure.
            path = matching.path(variables := _acting(equation.node))
            if path is None:
                return
            choice.unread.append(equation)
        matching.add(variables, path)
        choice.equations.append(equation)


def _merit(choice: Choice) -> tuple[int, int, int]:
    return choice.rank, -len(choice.unread), -choice.doubts


def _is_drowned(x: arb) -> bool:
    """Whether rounding has taken half of the bits."""
    return x.rad() > (abs(x.mid()) + 1) * arb((1, -working_bits() // 2))


def _acting(root: Node) -> set[str]:
    """The variables that can change the root's value. In 0*log(a), a only limits the domain."""
    reached = {root}
    for node in reversed(in_order([root])):
        if node in reached:
            weights = node.weights if node.kind is Kind.SUM else [True] * len(node.children)
            reached.update(c for c, weight in zip(node.children, weights, strict=True) if weight)
    return {node.name for node in reached if node.kind is Kind.VARIABLE}
