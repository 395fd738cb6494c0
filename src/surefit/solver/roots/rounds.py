"""The outer loop (the paper's Algorithm 1): halve E until every root box is narrow enough."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from flint import arb, fmpq

from surefit import limits
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.budget import Budget
from surefit.expression.system import System
from surefit.expression.tape import Tape
from surefit.solver.clusters import clusters, hull
from surefit.solver.outcome import Reason, first_reason
from surefit.solver.roots.elimination import narrow_linearly
from surefit.solver.roots.newton import tighten
from surefit.solver.roots.search import MOST_AFTER_A_STOP, Effort, Finding, search
from surefit.taylor.widened import FixedChoice, FixedDegree, WithinTolerance

FIRST_TOLERANCE = fmpq(1, 10**10)  # E in the first round. A smaller one only slows the search.
_CLOSER_LOOKS = 2  # rounds that a narrow but undecided box gets
_CLOSER_LOOK_BOXES = 250
_MOST_IDLE = 4  # rounds, each at twice the precision, in which a wide cluster may stay as it is
_MOST_MERGES = 10  # rounds after which boxes that keep running together are left so
_FIXED_DEGREE_BOXES, _FIXED_DEGREE_BLURRED = 1500, 8
_WIDE_COEFFICIENT_BOXES = 1500


@dataclass(frozen=True)
class Part:
    """An independent part of a square system: all that is needed to solve it, in any process."""

    blocks: list[System]
    ranges: Ranges  # of the unknowns and of any coefficients
    eps: dict[str, fmpq]  # for each unknown
    bits: int = BASE_PRECISION
    fixed: FixedChoice | None = None

    @property
    def unknowns(self) -> list[str]:
        return list(self.eps)

    @property
    def blur(self) -> Reason:
        """What limits a box when the equations' own width does."""
        if self.fixed is not None and self.fixed.widened:
            return Reason.DEGREE
        wide = any(lo < hi for name, (lo, hi) in self.ranges.items() if name not in self.eps)
        return Reason.COEFFICIENTS if wide else Reason.ROUNDING


@dataclass
class Candidate:
    """A box for the whole part, with what is known of it block by block."""

    box: Box
    regions: list[Box | None]  # for each block, a region in which its root is proved unique
    reason: Reason | None = None
    witness: Box | None = None
    closer_looks: int = 0
    idle_rounds: int = 0
    final: bool = False

    @property
    def pending(self) -> bool:
        return self.reason in (Reason.CURVE, Reason.UNSEARCHED)

    @property
    def unique(self) -> bool:
        return not self.pending and all(self.regions)


@dataclass
class Record:
    """One round."""

    tolerance: arb
    degree: int
    bits: int
    width: arb


@dataclass
class Halving:
    part: Part
    domain: Ranges  # what is searched: the ranges, perhaps with a margin
    budget: Budget
    candidates: list[Candidate] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    refuting: dict[str, None] = field(default_factory=dict)  # equations that emptied a box

    def run(self) -> None:
        part, bits, halvings = self.part, self.part.bits, 0
        with precision(bits):
            self.candidates = [Candidate(self.domain_box(), [None] * len(part.blocks))]
        while True:
            with precision(bits):
                before = self.excess()
                self.one_round(arb(FIRST_TOLERANCE).lower() * arb((1, -halvings)), halvings, bits)
                excess = self.excess()
            if all(c.final for c in self.candidates) or self.budget.spent():
                return
            # Several halvings at once: as many as the widths call for, but no more than the next
            # expansion can deliver below the degree cap. Undecided boxes square E.
            known_bits = halvings + 34
            undecided = any(not c.final and not c.unique for c in self.candidates)
            halvings += max(min(excess + 10, 7 * known_bits), known_bits if undecided else 1)
            # The precision follows E, and doubles only if a smaller E brought nothing.
            stuck = len(self.records) > 1 and excess >= before > 0
            rounding = any(c.reason is Reason.ROUNDING and not c.final for c in self.candidates)
            bits = max(2 * bits if stuck or rounding else bits, -(-(halvings + 90) // 64) * 64)
            if bits > limits.PRECISION:
                return

    def domain_box(self) -> Box:
        return {name: Enclosure.between(*ends) for name, ends in self.domain.items()}

    def goal(self, name: str) -> arb:
        return arb(self.part.eps[name] / 2).lower()  # the rest of eps is for rounding to decimals

    def excess_of(self, box: Box) -> int:
        """How many halvings the box is from its goal."""
        ratio = max((box[n].width() / self.goal(n)).upper() for n in self.part.eps)
        return 0 if ratio < 1 else int(float(ratio.log_base(2))) + 1

    def excess(self) -> int:
        return max((self.excess_of(c.box) for c in self.candidates if not c.final), default=0)

    def one_round(self, tolerance: arb, halvings: int, bits: int) -> None:
        """Expand on the surviving boxes, and solve the widened system there."""
        part = self.part
        adaptive = WithinTolerance(tolerance)
        fixed = part.fixed and FixedDegree(
            Tape([root for block in part.blocks for root in block.roots]),
            self.domain_box(),
            part.fixed,
        )
        effort = self.effort(fixed or adaptive, halvings)
        survivors = []
        for candidate in self.candidates:
            rest = candidate.final or (self.records and self.budget.spent())
            survivors += [candidate] if rest else self.advance(candidate, effort)
        if self.budget.spent():
            for candidate in [c for c in survivors if not c.pending][MOST_AFTER_A_STOP:]:
                candidate.reason, candidate.final = Reason.UNSEARCHED, True
        self.candidates = self.merged(survivors)
        if fixed and part.fixed:
            remainders = [expansion.remainder for expansion in fixed.narrowing.values()]
            tolerance, degree = max(remainders, default=arb(0)), part.fixed.degree
        else:
            degree = adaptive.degree
        widths = [c.box[name].width() for c in self.candidates for name in part.eps]
        width = max(widths, default=arb(0))
        self.records.append(Record(tolerance.upper(), degree, bits, width))

    def effort(self, approximation: FixedDegree | WithinTolerance, halvings: int) -> Effort:
        part = self.part
        scale = {n: arb(self.domain[n][1] - self.domain[n][0]).upper() for n in part.eps}
        finer = arb((1, -4 * len(self.records)))
        # Even a generous eps gets boxes that are small enough for proofs.
        resolution = {
            n: min((self.goal(n) / 4).lower(), (scale[n] * 2.0**-24).lower()) * finer
            for n in part.eps
        }
        enough = {n: resolution[n] * arb((1, -16 - min(halvings, 1000))) for n in part.eps}
        effort = Effort(approximation, self.budget, resolution, enough, scale, part.blur)
        if part.blur is Reason.DEGREE:
            return replace(
                effort,
                sharpness=2,
                most_boxes=_FIXED_DEGREE_BOXES,
                most_blurred=_FIXED_DEGREE_BLURRED,
            )
        if part.blur is Reason.COEFFICIENTS:
            sharpness = max(2, round(1000 ** (1 / len(part.eps)) / 2))
            return replace(effort, sharpness=sharpness, most_boxes=_WIDE_COEFFICIENT_BOXES)
        return effort

    def advance(self, candidate: Candidate, effort: Effort) -> list[Candidate]:
        """Take one candidate through the blocks."""
        was_narrow = bool(self.records) and not self.excess_of(candidate.box)
        if was_narrow and not candidate.unique:
            closer = {name: x * 2.0**-32 for name, x in effort.resolution.items()}
            effort = replace(effort, resolution=closer, most_boxes=_CLOSER_LOOK_BOXES)
        proved = next(
            (k for k, r in enumerate(candidate.regions) if r is None), len(candidate.regions)
        )
        box = candidate.box
        for block in self.part.blocks[:proved]:
            box = tighten(block, effort.approximation, box, effort.enough)
        branches = [Candidate(box, candidate.regions[:proved], closer_looks=candidate.closer_looks)]
        for block in self.part.blocks[proved:]:
            branches = [new for old in branches for new in self.branch(old, block, effort)]
        if was_narrow and any(branch.pending for branch in branches):
            return [replace(candidate, final=True)]
        for branch in branches:
            branch.closer_looks += was_narrow
            self.review(branch, candidate)
        return branches

    def branch(self, candidate: Candidate, block: System, effort: Effort) -> list[Candidate]:
        if effort.budget.spent() and not candidate.pending:
            candidate = replace(candidate, reason=Reason.UNSEARCHED)
        if candidate.pending:
            return [replace(candidate, regions=[*candidate.regions, None])]
        findings = solve_block(block, candidate.box, effort)
        if not findings:
            self.refuting |= dict.fromkeys(self.equations_behind(block))
        return [
            replace(
                candidate,
                box=f.box,
                regions=[*candidate.regions, f.region],
                reason=f.reason if f.pending else candidate.reason or f.reason,
                witness=f.witness,
            )
            for f in findings
        ]

    def equations_behind(self, block: System) -> list[str]:
        needed, names = set(block.tape.variables) | block.unknown_set, list[str]()
        for earlier in reversed(self.part.blocks[: self.part.blocks.index(block) + 1]):
            if not needed.isdisjoint(earlier.unknowns):
                needed |= set(earlier.tape.variables)
                names += earlier.names
        return names

    def review(self, branch: Candidate, parent: Candidate) -> None:
        """Decide whether another round could tell more about this branch."""
        excess = self.excess_of(branch.box)
        if branch.pending or self.part.blur is not Reason.ROUNDING:
            branch.final = True
        elif not excess:
            branch.final = branch.unique or branch.closer_looks >= _CLOSER_LOOKS
        elif not branch.unique and self.records and excess >= self.excess_of(parent.box):
            # A wide cluster that will not shrink is a real obstacle, not a want of digits.
            branch.idle_rounds = parent.idle_rounds + 1
            branch.final = branch.reason is not Reason.ROUNDING or branch.idle_rounds >= _MOST_IDLE
            if branch.final and branch.reason is not Reason.NOT_SMOOTH:
                branch.reason, branch.witness = Reason.CURVE, branch.box

    def merged(self, candidates: list[Candidate]) -> list[Candidate]:
        """Boxes that touch may hold the same root, so their hull goes back to being undecided.
        Rounding breaks up the cluster at a multiple root, so undecided ones need only be near."""
        undecided = [c for c in candidates if not c.pending and not c.unique]
        nearby = [
            {n: c.box[n].inflated(self.goal(n) / 8) for n in self.part.eps} for c in undecided
        ]
        settled = [c for c in candidates if c.unique] + self.joined(undecided, nearby)
        return self.joined(settled, [c.box for c in settled]) + [c for c in candidates if c.pending]

    def joined(self, candidates: list[Candidate], boxes: list[Box]) -> list[Candidate]:
        result = []
        for group in clusters(boxes, self.part.unknowns):
            members = [candidates[k] for k in group]
            if len(members) > 1:
                whole = Candidate(hull(c.box for c in members), [None] * len(self.part.blocks))
                whole.reason = first_reason(c.reason for c in members)
                whole.closer_looks = max(c.closer_looks for c in members)
                seen_enough = whole.closer_looks >= _CLOSER_LOOKS and not self.excess_of(whole.box)
                whole.final = (
                    seen_enough
                    or self.part.blur is not Reason.ROUNDING
                    or len(self.records) >= _MOST_MERGES
                )
                members = [whole]
            result += members
        return result


def solve_block(block: System, box: Box, effort: Effort) -> list[Finding]:
    boxes = narrow_linearly(block, box, effort) if len(block.unknowns) > 1 else [box]
    return search(block, boxes, effort)
