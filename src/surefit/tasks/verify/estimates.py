"""The claims of an estimate: its status, its combinations, and each unique box with its misfit."""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from operator import itemgetter

from flint import arb

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import EMPTY, ZERO, Box, Enclosure
from surefit.arithmetic.interval import Interval, from_enclosure, to_enclosure
from surefit.errors import listing
from surefit.expression.numbers import Numbers
from surefit.predict.derived import derived_values, stem_of, with_roots
from surefit.problem.problem import Setup
from surefit.problem.values import Place, reached_in_discs
from surefit.results.types import EstimateResult, Proof, Solution, SolveResult, Status
from surefit.search.budget import Budget, checkpoint
from surefit.tasks.common.misfit import AGREEMENT, largest_misfit
from surefit.tasks.verify.findings import Findings, Rejected
from surefit.tasks.verify.local.combinations import (
    Combination,
    is_invariant,
    is_reached,
    read_label,
)
from surefit.tasks.verify.local.krawczyk import TrueSystem, existing_root, is_only_root, unknowns_in

_MARGIN = Fraction(1, 10**10)  # beyond a range: more than any search covers
_HAIR = Fraction(1, 10**30)  # by which a misfit that is computed afresh may pass a stated end


def check_estimate(
    setup: Setup, result: EstimateResult, findings: Findings, budget: Budget
) -> None:
    findings.not_checked += _left_to_the_search(result)
    try:
        _check_status(setup.unknowns, result)
        boxes = _Boxes(setup, result, _combinations(setup, result), findings, budget)
    except Rejected as why:
        findings.failed.append(str(why))
        return
    for k, solution in enumerate(result.solutions, 1):
        if solution.proof is Proof.UNIQUE:
            try:
                findings.checked.append(f"solution {k}: {boxes.check(solution, f'solution {k}')}")
            except Rejected as why:
                checkpoint()  # a proof that ran out of time is no finding
                findings.failed.append(f"solution {k}: {why}")


def check_solve(result: SolveResult, findings: Findings) -> None:
    """The second search proves the boxes themselves."""
    findings.not_checked += _left_to_the_search(result)
    try:
        _check_status(result.ranges, result)
    except Rejected as why:
        findings.failed.append(str(why))
    unique = [s.box for s in result.solutions if s.proof is Proof.UNIQUE]
    if any(set(box) != set(result.ranges) for box in unique):
        findings.failed.append("the boxes: they do not match the system's unknowns")
    elif _any_overlap(unique):
        findings.failed.append("the boxes: two overlap, so a root may be listed twice")
    if any(s.on_boundary for s in result.solutions):
        findings.not_checked.append("which boxes touch the edge of a range")


def _any_overlap(boxes: Sequence[Mapping[str, Interval]]) -> bool:
    """Boxes that meet have sums of sides that meet, so only such neighbours are compared."""
    weights = {name: 1 + Fraction(k * k, 1009) for box in boxes[:1] for k, name in enumerate(box)}
    spans = [
        [sum(w * [*box[n]][end] for n, w in weights.items()) for end in (0, 1)] for box in boxes
    ]
    near = list[int]()
    for k in sorted(range(len(boxes)), key=spans.__getitem__):
        checkpoint()
        near = [j for j in near if spans[j][1] >= spans[k][0]]
        for other in (boxes[j] for j in near):
            if all(x.lo < other[n].hi and other[n].lo < x.hi for n, x in boxes[k].items()):
                return True
        near.append(k)
    return False


def _left_to_the_search(result: EstimateResult) -> Iterator[str]:
    if result.status is Status.NO_SOLUTION:
        if set(result.refuted_by) != set(result.equations):
            yield "that the equations which the refutation names are enough for it"
        return
    if any(s.proof is Proof.UNDECIDED for s in result.solutions) or result.pending:
        yield "the undecided and pending boxes, and what is said of them"
    if any(s.derived and s.proof is not Proof.UNIQUE for s in result.solutions):
        yield "the derived quantities of the undecided boxes"
    if result.blocks:
        yield "the boxes under `blocks`"
    if result.undetermined:
        yield f"that the data cannot determine {listing(result.undetermined)}"
        solved = set(result.certificate.equations)
        if rest := [name for name in result.equations if name not in solved]:
            yield f"that {listing(rest)} can be satisfied; they are no part of any misfit"


def _check_status(unknowns: Iterable[str], result: EstimateResult) -> None:
    status = result.status
    if status is Status.NO_SOLUTION and (result.solutions or result.pending):
        raise Rejected("the status: it says that nothing fits, but the result lists a box")
    if status is Status.COMPLETE and result.undetermined:
        raise Rejected("the status: it says complete, but some unknowns are undetermined")
    if status is Status.UNDERDETERMINED and not result.undetermined:
        raise Rejected("the status: it says underdetermined, but names no such unknown")
    finished = status in (Status.COMPLETE, Status.UNDERDETERMINED)
    if finished and (not result.solutions or (result.pending and not result.blocks)):
        raise Rejected(f"the status: it says {status}, but a box is pending or none is listed")
    if not set(result.undetermined) <= set(unknowns):
        raise Rejected("the undetermined names are not all unknowns of the problem")


def _combinations(setup: Setup, result: EstimateResult) -> dict[str, Combination]:
    """By the unknown that stands in for each."""
    labels, undetermined = result.certificate.stand_ins, set(result.undetermined)
    pivots = {name: exact.to_fmpq(x) for name, x in result.certificate.pivots.items()}
    if not (labels or pivots) or result.status is Status.NO_SOLUTION:
        return {}
    read = {name: read_label(name, label, pivots) for name, label in labels.items()}
    combinations = {name: combination for name, combination in read.items() if combination}
    used = {pivot for c in combinations.values() for pivot in (*c.powers, *c.shifts)}
    what = f"the combinations, {listing(labels.values())}"
    if len(combinations) < len(labels) or used != set(pivots) or not used.isdisjoint(labels):
        raise Rejected(f"{what}: they do not match the values that were fixed to find them")
    if not used | set(labels) <= undetermined:
        raise Rejected(f"{what}: their unknowns are not all listed as undetermined")
    if not is_invariant(setup, combinations, pivots):
        raise Rejected(f"{what}: it could not be proved that the equations depend on them alone")
    return combinations


class _Boxes:
    def __init__(
        self,
        setup: Setup,
        result: EstimateResult,
        combinations: dict[str, Combination],
        findings: Findings,
        budget: Budget,
    ) -> None:
        self.setup, self.result, self.combinations = setup, result, combinations
        self.findings, self.budget, self.ranges = findings, budget, setup.unknowns
        self.equations = result.certificate.equations if result.undetermined else result.equations
        # The unknowns that are not solved for: fixed, or else free in their ranges.
        self.others = {name: Interval(*self.ranges[name]) for name in result.undetermined}
        self.others |= {name: Interval(x, x) for name, x in result.certificate.pivots.items()}
        # One that cancels out of the equations may take any value, and a number cancels best.
        free = set(result.undetermined) - set(combinations) - set(result.certificate.pivots)
        absent = free - unknowns_in(setup, self.equations) if free else free
        self.constants = self.others | {n: Interval(x := self.others[n].mid, x) for n in absent}
        self.roots: list[tuple[arb, Box]] = []  # those proved so far, sorted by a projection

    def check(self, solution: Solution, which: str) -> str:
        """What was proved of it."""
        sides = self.sides_of(solution)
        self.check_place(solution, sides)
        bits = max([BASE_PRECISION, *(r.precision for r in self.result.rounds)])
        for factor in (2, 8):
            with precision(factor * min(bits, limits.PRECISION)):
                if root := self.only_root(solution, sides):
                    self.check_new(root)
                    self.check_in_ranges(solution, root, which)
                    self.check_derived(solution, root, which)
                    stands = self.check_misfit(solution, root, which)
                    labels = listing(solution.combinations)
                    return (
                        f"the box holds exactly one root of {listing(self.equations)}"
                        + (f", in terms of {labels}" if solution.combinations else "")
                        + (", and its misfit stands" if stands else "")
                    )
        raise Rejected("no root could be proved to lie in the box")

    def sides_of(self, solution: Solution) -> dict[str, Interval]:
        result, undetermined = self.result, set(self.result.undetermined)
        sides = dict(solution.box) | {
            name: solution.combinations[label]
            for name, label in result.certificate.stand_ins.items()
            if label in solution.combinations
        }
        listed = len(solution.box) + len(solution.combinations)
        if set(solution.box) != set(self.ranges) - undetermined or len(sides) != listed:
            raise Rejected("the box does not match the problem's unknowns")
        named = set(self.equations)
        # Each further equation of the choice needs a free unknown of its own.
        spare = len(self.ranges) - len(sides) - len(result.certificate.pivots)
        further = len(set(result.equations) - named)
        if len(named) != len(sides) or not named <= set(result.equations) or further > spare:
            raise Rejected("the equations do not make a square system")
        return sides

    def check_place(self, solution: Solution, sides: dict[str, Interval]) -> None:
        if not all(side.width < math.inf for side in sides.values()):
            raise Rejected("the box is not bounded")
        touching = [
            name
            for name, side in solution.box.items()
            for lo, hi in [Interval(*self.ranges[name])]
            if side.lo <= lo or side.hi >= hi
        ]
        discs = self.setup.discs
        touching += [n for n, disc in discs.items() if disc.place(n, solution.box) is Place.RIM]
        if outside := [
            n for n, disc in discs.items() if disc.place(n, solution.box) is Place.OUTSIDE
        ]:
            raise Rejected(f"{outside[0]} lies outside its disc")
        if touching and not solution.on_boundary:
            raise Rejected(f"{touching[0]} touches the edge of its range, but on_boundary is false")
        if solution.on_boundary and not touching and not solution.combinations:
            raise Rejected("on_boundary is true, but the box touches the edge of no range")

    def only_root(self, solution: Solution, sides: dict[str, Interval]) -> Box | None:
        """None if no root is found at this precision."""
        constants = {name: to_enclosure(side) for name, side in self.constants.items()}
        system = TrueSystem(self.setup, self.equations, constants)
        box = {name: to_enclosure(side) for name, side in sides.items()}
        # The saved core is only a hint at where to start.
        start = {
            name: to_enclosure(core) if (core := solution.core.get(name, x)) in x else box[name]
            for name, x in sides.items()
        }
        root = existing_root(system, start, self.budget)
        if not root or not all(from_enclosure(root[name]) in x for name, x in sides.items()):
            return None
        if not is_only_root(system, box, root, self.budget):
            raise Rejected("the box holds a root, but it could not be proved to be the only one")
        return root

    def check_new(self, root: Box) -> None:
        """Roots that touch have projections that touch, so only its neighbours are compared."""
        projection = sum(
            (root[name] * Enclosure.of(arb(k).log()) for k, name in enumerate(sorted(root), 2)),
            ZERO,
        )
        at = bisect_left(self.roots, projection.lo, key=itemgetter(0))
        reach = projection.hi + (abs(projection.hi) + 1) * 2.0**-64
        for k in range(at, len(self.roots)):
            end, other = self.roots[k]
            if end > reach:
                break
            if all(x.touches(other.get(name, x)) for name, x in root.items()):
                raise Rejected("its root could not be told from that of an earlier solution")
        insort(self.roots, (projection.hi, root), key=itemgetter(0))

    def check_in_ranges(self, solution: Solution, root: Box, which: str) -> None:
        for name in solution.box:
            x, (lo, hi) = from_enclosure(root[name]), Interval(*self.ranges[name])
            if x.hi < lo - _MARGIN or x.lo > hi + _MARGIN:
                raise Rejected(f"{name} lies outside its range")
        if mine := {name: c for name, c in self.combinations.items() if name in root}:
            margin = arb(exact.to_fmpq(_MARGIN) if solution.on_boundary else 0)
            test = partial(is_reached, mine, {name: root[name] for name in mine}, margin=margin)
            moved = {*mine, *self.result.certificate.pivots}
            discs = {n: d for n, d in self.setup.discs.items() if moved & d.ranges(n).keys()}
            plain = {name: from_enclosure(root[name]) for name in solution.box}
            reached = reached_in_discs(discs, self.ranges, plain, test)
            if reached is False:
                raise Rejected("no parameters in the ranges give its combinations")
            if reached is None:
                self.findings.not_checked.append(
                    f"{which}: that some parameters in the ranges give its combinations"
                )

    def check_derived(self, solution: Solution, root: Box, which: str) -> None:
        """Each is worked out at the root, from its equation as it was written."""
        if not solution.derived:
            return
        numbers, free = Numbers(), set(self.result.undetermined)

        def unknown(name: str) -> Enclosure:
            return Enclosure.between(*self.ranges[name]) if name in free else root[name]

        values = derived_values(self.setup, numbers, unknown)
        for name, claimed in solution.derived.items():
            if stem_of(name) in with_roots(self.setup):
                continue
            if name not in values:
                raise Rejected(f"{name} is not a derived quantity of the model")
            x = None if values[name] is EMPTY else from_enclosure(Enclosure.of(values[name]))
            if x is None or x.lo not in claimed or x.hi not in claimed:
                if x is not None and (x.hi < claimed.lo or claimed.hi < x.lo):
                    raise Rejected(f"the derived quantity {name} is not as stated")
                self.findings.not_checked.append(
                    f"{which}: {name}, which was only not contradicted"
                )

    def check_misfit(self, solution: Solution, root: Box, which: str) -> bool:
        """Whether there is a misfit, and it was proved again."""
        point = self.others | {name: from_enclosure(x) for name, x in root.items()}
        columns, square = list(self.setup.recorded), set(self.result.equations)
        misfit = largest_misfit(self.setup, columns, point, square, self.budget)
        claimed = solution.misfit
        checkpoint()
        if claimed is None and solution.agrees is not None:
            raise Rejected("it is said to agree or disagree, but has no misfit")
        if claimed is None:  # nothing is claimed; a stop may have come before the comparison
            if misfit is not None and self.result.status is not Status.INCOMPLETE:
                raise Rejected("the equations left over are not as stated")
            return False
        if misfit is None:
            if claimed != Interval(0, math.inf):
                raise Rejected("the equations left over are not as stated")
            return False
        # A misfit is rounded outward, so one that is just above the line may be stated on it.
        consistent = {
            False: claimed.lo >= AGREEMENT and misfit.bounds.hi > AGREEMENT,
            True: claimed.lo <= AGREEMENT,
            None: claimed.hi == math.inf,
        }
        lo, hi = misfit.bounds
        if hi < claimed.lo or claimed.hi < lo or not consistent[solution.agrees]:
            raise Rejected("its agreement with the other data is not as stated")
        if solution.agrees and misfit.agrees is False:  # a stop or rounding can hide that
            self.findings.not_checked.append(
                f"{which}: that it agrees with the other data; a closer look shows that it does not"
            )
        if claimed.lo <= lo + _HAIR and hi <= claimed.hi + _HAIR:
            return True
        if len(root) + len(self.result.certificate.pivots) == len(self.ranges) and misfit.doubtful:
            raise Rejected("its misfit could not be proved: the model may be undefined at the root")
        self.findings.not_checked.append(f"{which}: its misfit, which was only not contradicted")
        return False
