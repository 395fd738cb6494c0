"""The terms of an objective that share no unknown with the others, and the search for each."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic import interval
from surefit.arithmetic.enclosure import INFINITY, Box, Enclosure, Ranges
from surefit.arithmetic.exact import to_fraction
from surefit.arithmetic.interval import Interval, exact_ends
from surefit.compiled.arithmetic.doubles import float_above
from surefit.expression.graph import substituted
from surefit.expression.system import Equation
from surefit.rewrite.symmetry import Reduction, is_attained, reduce_by_symmetry
from surefit.rewrite.thresholds import Thresholds, index_of, size_for
from surefit.search.budget import Budget
from surefit.solver.clusters import hull, inside, touch
from surefit.solver.decimals import clipped, holds, last_place, padded
from surefit.solver.minimise.clusters import Minimiser
from surefit.solver.minimise.confinement import is_confined
from surefit.solver.minimise.descent import Incumbent
from surefit.solver.minimise.local import LocalMinimisation
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.search import Minimisation
from surefit.solver.outcome import ExactBox, Outcome, Reason, Root, as_intervals, cover
from surefit.solver.settings import eps_for
from surefit.structure.square import Choice, choose_square

LARGEST_END = 10**150  # of a range: products of two must not overflow
_BOXES_IF_UNDETERMINED = 30_000  # the minimisers then fill a curve, which no search can finish
_BOXES_BEFORE_A_DOUBT = 3000  # that there is a best point at all
_NARROW = 2e-7  # of the minimum: where there is none, a box that cannot gain more is set aside
_OWN_DIGITS = 7  # of a value that is not 0, however small it is


class Block:
    """The unknowns in `hidden` are left out of its outcome. It is made ready, and then run."""

    def __init__(
        self,
        terms: Terms,
        ranges: Ranges,
        eps: fmpq | None,
        budget: Budget,
        hidden: Collection[str],
    ) -> None:
        self.terms, self.whole, self.budget, self.hidden = terms, ranges, budget, hidden
        self._asked, self._was_stopped = eps, True
        self.loose: list[str] = []
        """The unknowns that the data do not appear to determine, and no combination stands for."""

    def prepare(self, doubtful: Collection[str]) -> None:
        """Its rank is looked into only if it has an unknown that is `doubtful`. Were one missed,
        the search would prove no minimiser unique. It may raise `Stopped`."""
        terms, ranges = self.terms, self.whole
        self.thresholds = Thresholds(terms.nodes, ranges)
        if self.thresholds.cuts:
            terms, ranges = self._by_cells(), self.thresholds.new_ranges
            self.hidden = {*self.hidden, *map(index_of, self.thresholds.cuts)}
        self._stated, self.rank = (terms, ranges), len(ranges)
        self.reduction = Reduction(dict(ranges), {}, [])
        self._begin(terms, self._asked)
        self._unreduced = self.search
        if any(name in doubtful for name in self.whole):
            self._reduce(self._asked)

    def _by_cells(self) -> Terms:
        """With an index in place of each threshold."""
        terms, store, count = self.terms, self.budget.store, len(self.terms.squares)
        store.points = [*store.points, *map(self.thresholds.indexed, store.points)]
        incumbent = Incumbent(Objective(terms, self.whole, self.budget), self.budget)
        incumbent.explore()
        # An exact fit gives no size, but the same fit in another cell does.
        objective, point = incumbent.objective, incumbent.point
        is_cut = np.isin(objective.names, list(self.thresholds.cuts))
        moved = np.where(is_cut, objective.inner.T, point).copy()
        others = objective.compiled.descend(moved, objective.inner, 0)[0]
        size = size_for(max(incumbent.value, others[others < np.inf].max(initial=0) / 1000))
        nodes, squares = self.thresholds.rewritten(terms.nodes, size)
        return Terms([*nodes[:count], *squares], nodes[count:])

    def _begin(self, terms: Terms, eps: fmpq | None) -> None:
        self._searched, self.eps = terms, eps_for(self.reduction.ranges, eps)
        self.ranges = {name: self.reduction.ranges[name] for name in self.eps}
        self.search = Minimisation(
            Objective(terms, self.ranges, self.budget), self.eps, self.budget
        )

    def _ranked(self, terms: Terms, ranges: Ranges) -> Choice:
        """A pulse or a threshold may act in so small a share of the ranges that no random point
        meets it, so the best point is tried too."""
        equations = [Equation(str(k), node) for k, node in enumerate(terms.nodes)]
        best, names = self.search.best_point(), self.search.objective.names
        likely = None
        if best is not None:
            likely = {name: lo for name, (lo, _) in ranges.items()}
            likely |= {name: arb(x).fmpq() for name, x in zip(names, best.tolist(), strict=True)}
        return choose_square(lambda _: equations, ranges, self.budget, lambda: 0, likely=likely)

    def _reduce(self, eps: fmpq | None) -> None:
        """Where the rank is short, let combinations such as a*b stand for their unknowns."""
        (terms, ranges), budget = self._stated, self.budget
        choice = self._ranked(terms, ranges)
        if not choice.finished or len(choice.equations) == len(ranges):
            return
        self.rank = len(choice.equations)
        reduced = reduce_by_symmetry(terms.nodes, ranges, budget)
        moderate = all(abs(end) <= LARGEST_END for ends in reduced.ranges.values() for end in ends)
        if reduced.pivots and moderate:
            fixed = {name: reduced.ranges[name][0] for name in reduced.pivots}
            self.reduction = reduced
            nodes, count = substituted(terms.nodes, fixed), len(terms.squares)
            self._begin(Terms(nodes[:count], nodes[count:]), eps)
        if self.rank < len(self.ranges):
            determined = choice.determined(list(ranges))
            self.loose = [name for name in self.ranges if name not in determined]

    def run(self, may_run_off: bool, is_singular: bool) -> None:
        """Where the residuals' slopes are singular, all the curvature is in their bends."""
        search, known = self.search, () if self.reduction.pivots else self.budget.store.cover
        search.is_blunt |= is_singular and not (self.loose or may_run_off)
        if may_run_off and not self.loose:
            search.run(_BOXES_BEFORE_A_DOUBT, known)
            search.tolerance = _NARROW
        search.run(_BOXES_IF_UNDETERMINED if self.loose else np.inf, known)
        while self.loose and self._raise_rank():
            self.search.run(_BOXES_IF_UNDETERMINED if self.loose else np.inf)
        boxes = [m.box for m in self.search.minimisers] + [box for box, _ in self.search.undecided]
        if self.reduction.pivots and not all(map(self._is_attained, boxes)):
            self._try_unreduced()
        self._was_stopped = self.budget.spent()

    def _try_unreduced(self) -> None:
        """The best combinations lie on or past the edge of what the ranges give, and that edge may
        pin the unknowns. So search them as written, and keep that search if it ends in points."""
        search = self._unreduced
        search.run(_BOXES_BEFORE_A_DOUBT)
        if search.minimisers and not (search.undecided or len(search.frontier)):
            self._searched, ranges = self._stated
            self.reduction, self.search, self.loose = Reduction(dict(ranges), {}, []), search, []
            self.eps, self.rank = eps_for(ranges, self._asked), len(ranges)
            self.ranges = {name: ranges[name] for name in self.eps}

    def has_inner_minimiser(self) -> bool:
        """Whether the search ended with proved points alone, none of them on an edge."""
        search = self.search
        is_over = search.minimisers and not (search.undecided or len(search.frontier))
        return bool(is_over) and not any(self.root_of(m).on_boundary for m in search.minimisers)

    def _raise_rank(self) -> bool:
        choice = self._ranked(self._searched, self.ranges)
        if not choice.finished or choice.rank <= self.rank:
            return False
        self.rank, determined = choice.rank, choice.determined(list(self.ranges))
        self.loose = [name for name in self.ranges if name not in determined]
        return True

    @property
    def uncounted(self) -> int:
        """How far the rank may be too low. Only symmetries and the number of terms bound it."""
        return min(len(self.ranges), len(self.terms.nodes)) - self.rank if self.loose else 0

    def _is_attained(self, box: Box) -> bool:
        """Combinations may have been searched over more than the unknowns' ranges can give."""
        return self.reduction.attained or bool(is_attained(self.reduction, self._stated[1], box))

    def minimum(self) -> Enclosure:
        search, found = self.search, self.search.minimum()
        if self.reduction.attained:
            return found
        point = search.incumbent.point
        values = [m.value.hi for m in search.minimisers if self._is_attained(m.box)]
        values.append(arb(self._unreduced.incumbent.value))  # that of a point in the ranges
        if self._is_attained(search.objective.box(np.stack([point, point], axis=1))):
            values.append(arb(search.incumbent.value))
        return Enclosure(found.lo, min(values, default=INFINITY))

    def hull(self) -> Box:
        """Of every global minimiser, in the unknowns that were searched."""
        search = self.search
        boxes = [m.box for m in search.minimisers] + [box for box, _ in search.undecided]
        boxes += search.pending()
        return self.as_written(hull(boxes)) if boxes and all(map(self._is_attained, boxes)) else {}

    def _stretches(self, box: Box) -> dict[str, tuple[fmpq, fmpq]]:
        cells = self.thresholds
        return {n: cells.stretch(n, box[index_of(n)]) for n in cells.cuts if index_of(n) in box}

    def as_written(self, box: Box) -> Box:
        return {**box, **{n: Enclosure.between(*ends) for n, ends in self._stretches(box).items()}}

    def _cover(self, box: Box) -> ExactBox:
        eps = {name: x for name, x in self.eps.items() if name not in self.hidden}
        return {**cover(box, self.ranges, eps), **self._shown_stretches(box)}

    def _shown_stretches(self, box: Box) -> ExactBox:
        sides = as_intervals(self._stretches(box)).items()
        return {
            n: interval.clipped(interval.shortened(x, 12), Interval(*self.whole[n]))
            for n, x in sides
        }

    def best_points(self) -> list[dict[str, float]]:
        """In all the block's unknowns, the best first. Not certified."""
        search, names = self._unreduced, self._unreduced.objective.names
        points = [{n: float(m.box[n].mid()) for n in names} for m in search.minimisers]
        best = search.best_point()
        points = points if best is None else [dict(zip(names, best.tolist(), strict=True)), *points]
        return list(map(self.thresholds.written, points))

    def is_best_point_least(self) -> bool:
        """It is only a local fit where combinations were searched in place of the unknowns."""
        value = self._unreduced.incumbent.value
        return self._unreduced is self.search or bool(self.minimum().hi >= value * (1 - 1e-12))

    def outcome(self) -> Outcome:
        search = self.search
        boxes = [m.box for m in search.minimisers] + [box for box, _ in search.undecided]
        if not all(map(self._is_attained, boxes)) or not (boxes or self.reduction.attained):
            # The best fit over the true ranges may then be anywhere.
            whole = {name: Enclosure.between(*ends) for name, ends in self.ranges.items()}
            return Outcome([], [self._cover(whole)], [], False, [])
        if self.loose:
            whole = hull(boxes + search.pending())
            shown = {name: x for name, x in whole.items() if name not in self.loose}
            is_cut_short = bool(len(search.frontier)) and self._was_stopped
            return Outcome([self._root(shown, None, Reason.TOO_FEW)], [], [], not is_cut_short, [])
        roots = list(map(self.root_of, search.minimisers))
        roots += [self._root(box, None, Reason.FLAT) for box, _ in search.undecided]
        roots.sort(key=lambda root: [side.lo for side in root.box.values()])
        narrow = all(
            x.width < to_fraction(self.eps[n])
            for root in roots
            for n, x in root.box.items()
            if n in self.eps
        )
        pending = list(map(self._cover, search.pending()))
        return Outcome(roots, pending, [], narrow and not pending, [])

    def lesser_minimisers(self, allowance: Enclosure) -> tuple[list[Minimiser], bool]:
        """The other local minimisers within this of the least value, and whether they are all."""
        best, level = self.search.minimisers, (self.minimum() + allowance).hi
        if (
            self.loose
            or self.reduction.pivots
            or self.search.undecided
            or len(self.search.frontier)
        ):
            return [], False
        ceiling = float(np.nextafter(float_above(level), np.inf))
        search = LocalMinimisation(self.search.objective, ceiling, self.eps, self.budget)
        search.run()
        names, others, is_complete = list(self.ranges), [], search.is_complete
        for new in search.minimisers:
            if near := [m for m in best if touch(new.box, m.box, names)]:
                is_complete &= inside(new.box, near[0].region, names) or inside(
                    near[0].box, new.region, names
                )
            elif not new.value.lo > level:
                # A cell that is one point may have a better one on each side of it.
                is_wide = all(lo < hi for lo, hi in self._stretches(new.box).values())
                others += [new] * is_wide
                is_complete &= is_wide
        return others, is_complete

    def is_confined(self, allowance: Enclosure, within: Ranges) -> bool:
        """Whether every point within this of the least value is proved to lie in those ranges."""
        ceiling = float(np.nextafter(float_above((self.minimum() + allowance).hi), np.inf))
        objective = self.search.objective
        if any(within[name] != self.whole[name] for name in self.thresholds.cuts):
            return False
        return not self.reduction.pivots and is_confined(objective, ceiling, within, self.budget)

    def root_of(self, minimiser: Minimiser) -> Root:
        return self._root(minimiser.box, minimiser.region, None)

    def _root(self, box: Box, region: Box | None, reason: Reason | None) -> Root:
        shown = (name for name in self.ranges if name in box and name not in self.hidden)
        core = {name: clipped(exact_ends(box[name]), self.ranges[name]) for name in shown}
        sides = {}
        for name, side in core.items():
            # Rounding must not bring a side to 0, or to an end of its range, if it is clear of it.
            # A gap past the 15th digit of an end is only the rounding of the data.
            ends = [y for y in self.ranges[name] if not holds(side, (y, y))]
            gaps = [gap for y in ends if (gap := min(abs(x - y) for x in side)) > abs(y) / 10**15]
            gaps += [min(map(abs, side)) / 10**_OWN_DIGITS] if side[0] * side[1] > 0 else []
            place = last_place(max(min([self.eps[name], *gaps]), (side[1] - side[0]) / 100))
            # The proof holds within the region, which the core is strictly inside.
            while region and not holds(exact_ends(region[name]), padded(side, place)):
                place -= 1
            sides[name] = clipped(padded(side, place), self.ranges[name])
        stretches = {name: interval.ends(x) for name, x in self._shown_stretches(box).items()}
        reason = reason or (Reason.STRETCH if stretches else None)
        return Root.of(sides | stretches, core | stretches, reason, {**self.whole, **self.ranges})
