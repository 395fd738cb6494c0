"""The terms of an objective that share no unknown with the others, and the search for each."""

from __future__ import annotations

from collections.abc import Container

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.enclosure import INFINITY, Box, Enclosure, Ranges
from surefit.arithmetic.exact import to_fraction
from surefit.arithmetic.interval import exact_ends
from surefit.expression.graph import substituted
from surefit.expression.system import Equation
from surefit.rewrite.symmetry import Reduction, is_attained, reduce_by_symmetry
from surefit.search.budget import Budget
from surefit.solver.clusters import hull
from surefit.solver.decimals import clipped, holds, last_place, padded
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.search import Minimisation
from surefit.solver.outcome import Outcome, Reason, Root, cover
from surefit.solver.settings import eps_for
from surefit.structure.square import choose_square

LARGEST_END = 10**150  # of a range: products of two must not overflow
MOST_DENSE = 4_000_000  # entries of a Jacobian that is held whole
_BOXES_IF_UNDETERMINED = 30_000  # the minimisers then fill a curve, which no search can finish
_CLEARLY_REGULAR = 1e-9  # least singular value of the Jacobian with unit columns


class Block:
    """The unknowns in `hidden` are left out of its outcome. Making one may raise `Stopped`."""

    def __init__(
        self, terms: Terms, ranges: Ranges, eps: fmpq | None, budget: Budget, hidden: Container[str]
    ) -> None:
        self.terms, self.whole, self.budget, self.hidden = terms, ranges, budget, hidden
        self.equations = [Equation(str(k), node) for k, node in enumerate(terms.nodes)]
        self.reduction = Reduction(dict(ranges), {}, [])
        self.rank, self.loose = len(ranges), list[str]()
        """The unknowns that the data do not appear to determine, and no combination stands for."""
        self._begin(terms, eps)
        self._unreduced = self.search
        if not self._is_clearly_regular():
            self._reduce(eps)

    def _begin(self, terms: Terms, eps: fmpq | None) -> None:
        self._searched, self.eps = terms, eps_for(self.reduction.ranges, eps)
        self.ranges = {name: self.reduction.ranges[name] for name in self.eps}
        self.search = Minimisation(
            Objective(terms, self.ranges, self.budget), self.eps, self.budget
        )

    def _is_clearly_regular(self) -> bool:
        point = self.search.best_point()
        if len(self.equations) * len(self.ranges) > MOST_DENSE:
            return True  # at worst the search does not finish
        if point is None or len(self.equations) < len(self.ranges):
            return False
        jacobian = self.search.objective.compiled.linearised(point)[1]
        sizes = np.linalg.norm(jacobian, axis=0)
        usable = np.isfinite(sizes).all() and sizes.all()
        return bool(
            usable and np.linalg.svd(jacobian / sizes, compute_uv=False)[-1] > _CLEARLY_REGULAR
        )

    def _reduce(self, eps: fmpq | None) -> None:
        """Where the rank is short, let combinations such as a*b stand for their unknowns."""
        ranges, budget = self.whole, self.budget
        choice = choose_square(lambda _: self.equations, ranges, budget, lambda: 0)
        if not choice.finished or len(choice.equations) == len(ranges):
            return
        self.rank = len(choice.equations)
        reduced = reduce_by_symmetry(self.terms.nodes, ranges, budget)
        moderate = all(abs(end) <= LARGEST_END for ends in reduced.ranges.values() for end in ends)
        if reduced.pivots and moderate:
            fixed = {name: reduced.ranges[name][0] for name in reduced.pivots}
            self.reduction = reduced
            nodes, count = substituted(self.terms.nodes, fixed), len(self.terms.squares)
            self._begin(Terms(nodes[:count], nodes[count:]), eps)
        if self.rank < len(self.ranges):
            determined = choice.determined(list(ranges))
            self.loose = [name for name in self.ranges if name not in determined]

    def run(self) -> None:
        known = () if self.reduction.pivots else self.budget.store.cover
        self.search.run(_BOXES_IF_UNDETERMINED if self.loose else np.inf, known)
        while self.loose and self._raise_rank():
            self.search.run(_BOXES_IF_UNDETERMINED if self.loose else np.inf)

    def _raise_rank(self) -> bool:
        """Take it again at the best point: a pulse or a threshold may act in so small a share of
        the ranges that no sample met it."""
        objective, point = self.search.objective, self.search.best_point()
        if point is None:
            return False
        near = objective.box(np.stack([point, point], axis=1))
        equations = [Equation(str(k), node) for k, node in enumerate(self._searched.nodes)]
        choice = choose_square(lambda _: equations, self.ranges, self.budget, lambda: 0, near)
        if not choice.finished or choice.rank <= self.rank:
            return False
        self.rank, determined = choice.rank, choice.determined(list(self.ranges))
        self.loose = [name for name in self.ranges if name not in determined]
        return True

    @property
    def uncounted(self) -> int:
        """How far the rank may be too low. Only symmetries and the number of terms bound it."""
        return min(len(self.ranges), len(self.equations)) - self.rank if self.loose else 0

    def _is_attained(self, box: Box) -> bool:
        """Combinations may have been searched over more than the unknowns' ranges can give."""
        return self.reduction.attained or bool(is_attained(self.reduction, self.whole, box))

    def minimum(self) -> Enclosure:
        search, found = self.search, self.search.minimum()
        if self.reduction.attained:
            return found
        point = search.incumbent.point
        values = [m.value.hi for m in search.minimisers if self._is_attained(m.box)]
        if self._is_attained(search.objective.box(np.stack([point, point], axis=1))):
            values.append(arb(search.incumbent.value))
        return Enclosure(found.lo, min(values, default=INFINITY))

    def hull(self) -> Box:
        """Of every global minimiser, in the unknowns that were searched."""
        search = self.search
        boxes = [m.box for m in search.minimisers] + [box for box, _ in search.undecided]
        boxes += search.pending()
        return hull(boxes) if boxes and all(map(self._is_attained, boxes)) else {}

    def best_points(self) -> list[dict[str, float]]:
        """In all the block's unknowns, the best first. Not certified."""
        search, names = self._unreduced, self._unreduced.objective.names
        points = [{n: float(m.box[n].mid()) for n in names} for m in search.minimisers]
        best = search.best_point()
        return points if best is None else [dict(zip(names, best.tolist(), strict=True)), *points]

    def is_best_point_least(self) -> bool:
        """It is only a local fit where combinations were searched in place of the unknowns."""
        value = self._unreduced.incumbent.value
        return self._unreduced is self.search or bool(self.minimum().hi >= value * (1 - 1e-12))

    def outcome(self) -> Outcome:
        search, eps = self.search, {n: x for n, x in self.eps.items() if n not in self.hidden}
        boxes = [m.box for m in search.minimisers] + [box for box, _ in search.undecided]
        if not all(map(self._is_attained, boxes)) or not (boxes or self.reduction.attained):
            # The best fit over the true ranges may then be anywhere.
            whole = {name: Enclosure.between(*ends) for name, ends in self.ranges.items()}
            return Outcome([], [cover(whole, self.ranges, eps)], [], False, [])
        if self.loose:
            whole = hull(boxes + search.pending())
            shown = {name: x for name, x in whole.items() if name not in self.loose}
            return Outcome([self._root(shown, None, Reason.TOO_FEW)], [], [], True, [])
        roots = [self._root(m.box, m.region, None) for m in search.minimisers]
        roots += [self._root(box, None, Reason.FLAT) for box, _ in search.undecided]
        roots.sort(key=lambda root: [side.lo for side in root.box.values()])
        narrow = all(
            x.width < to_fraction(self.eps[n]) for root in roots for n, x in root.box.items()
        )
        pending = [cover(box, self.ranges, eps) for box in search.pending()]
        return Outcome(roots, pending, [], narrow and not pending, [])

    def _root(self, box: Box, region: Box | None, reason: Reason | None) -> Root:
        shown = (name for name in self.ranges if name in box and name not in self.hidden)
        core = {name: clipped(exact_ends(box[name]), self.ranges[name]) for name in shown}
        sides = {}
        for name, side in core.items():
            place = last_place(max(self.eps[name], (side[1] - side[0]) / 100))
            # The proof holds within the region, which the core is strictly inside.
            while region and not holds(exact_ends(region[name]), padded(side, place)):
                place -= 1
            sides[name] = clipped(padded(side, place), self.ranges[name])
        return Root.of(sides, core, reason, self.ranges)
