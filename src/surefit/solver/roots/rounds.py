"""One round of Algorithm 1: expand on the surviving boxes, and solve the widened system there."""

from __future__ import annotations

import sys
from collections import Counter
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, partial

from flint import arb

from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.arithmetic.interval import short_upper_bound
from surefit.expression.graph import Kind, Node, in_order
from surefit.expression.system import System
from surefit.expression.tape import Tape
from surefit.search.budget import Budget
from surefit.solver.clusters import clusters, hull
from surefit.solver.outcome import Pass, Reason, first_reason
from surefit.solver.roots import tuning
from surefit.solver.roots.cover import Cover, beside
from surefit.solver.roots.effort import Effort, Level, closer, effort_for, goal
from surefit.solver.roots.elimination import narrow_linearly
from surefit.solver.roots.newton import tighten
from surefit.solver.roots.part import Part
from surefit.solver.roots.search import Finding, search
from surefit.taylor.widened import FixedDegree, WithinTolerance


@dataclass
class Candidate:
    """A box for the whole part, with what is known of it block by block."""

    box: Box
    # For each block so far, a region in which its root is proved unique.
    regions: list[Box | None] = field(default_factory=lambda: [None])
    reason: Reason | None = None
    witness: Box | None = None
    closer_looks: int = 0
    idle_rounds: int = 0
    final: bool = False  # no further round could tell more

    @property
    def pending(self) -> bool:
        return self.reason in (Reason.CURVE, Reason.UNSEARCHED)

    @property
    def unique(self) -> bool:
        return not self.pending and all(self.regions)


def unsearched(box: Box) -> Candidate:
    return Candidate(box, reason=Reason.UNSEARCHED, final=True)


def with_the_rest_pending(candidates: list[Candidate], most: int) -> list[Candidate]:
    """The first so many that are settled, those that are pending, and one box round the others."""
    settled = [c for c in candidates if not c.pending]
    rest = [unsearched(hull(c.box for c in settled[most:]))] if len(settled) > most else []
    return settled[:most] + [c for c in candidates if c.pending] + rest


def seen_by(block: System, box: Box) -> Box:
    return {name: box[name] for name in block.unknowns + block.coefficients}


class Rounds:
    """`candidates` cover every root in the domain, before and after each round."""

    def __init__(
        self, part: Part, domain: Ranges, budget: Budget, cover: Cover | None = None
    ) -> None:
        self.part, self.domain, self.budget, self.cover = part, domain, budget, cover
        self.candidates = [Candidate(self.domain_box())]
        self.passes: list[Pass] = []
        self.emptied: set[System] = set()  # blocks that had no root in some box
        if cover and cover.known is not None:
            self.emptied.update(part.blocks)  # any of them may have, before the resumption

    def domain_box(self) -> Box:
        return {name: Enclosure.between(*ends) for name, ends in self.domain.items()}

    def run(self, level: Level) -> None:
        part, budget = self.part, self.budget
        approximation = budget.unless_stopped(partial(self.approximation, level), None)
        if approximation is None:
            self.candidates = [unsearched(c.box) for c in self.candidates]
            return
        effort = effort_for(part, self.domain, level, approximation, budget)
        if not self.passes:
            effort = replace(effort, cover=self.cover)
        survivors = []
        for candidate in self.candidates:
            rest = candidate.final or (self.passes and budget.spent())
            survivors += [candidate] if rest else self.advance(candidate, effort)
        if effort.cover:
            effort.cover.close([c.box for c in survivors])
        if budget.spent():
            survivors = with_the_rest_pending(survivors, tuning.most_listed(len(part.eps)))
        self.candidates = self.merged(survivors)
        widths = [c.box[name].width() for c in self.candidates for name in part.eps]
        self.passes.append(
            Pass(
                short_upper_bound(approximation.tolerance.upper()),
                approximation.degree,
                level.bits,
                short_upper_bound(max(widths, default=arb(0))),
                {
                    label: _short(approximation.centres[node])
                    for node, label in self._functions.items()
                    if node in approximation.centres
                },
            )
        )

    @cached_property
    def _functions(self) -> dict[Node, str]:
        """Each is named after the first equation that has it, as in "exp #2 in A[1]"."""
        labels, seen = dict[Node, str](), dict[Node, object]()
        for block in self.part.blocks:
            for name, root in zip(block.names, block.roots, strict=True):
                counts = Counter[str]()
                for node in in_order([root], seen):
                    seen[node] = None
                    if node.kind is Kind.FUNCTION:
                        counts[kind := node.function.name] += 1
                        ordinal = f" #{counts[kind]}" if counts[kind] > 1 else ""
                        labels[node] = f"{kind}{ordinal} in {name}"
        return labels

    def approximation(self, level: Level) -> FixedDegree | WithinTolerance:
        if self.part.fixed is None:
            return WithinTolerance(level.tolerance())
        tape = Tape([root for block in self.part.blocks for root in block.roots])
        return FixedDegree(tape, self.domain_box(), self.part.fixed)

    def advance(self, candidate: Candidate, effort: Effort) -> list[Candidate]:
        """Take one candidate through the blocks: tighten where it is proved, search the rest."""
        blocks, budget = self.part.blocks, self.budget
        was_narrow = bool(self.passes) and not self.excess_of(candidate.box)
        if was_narrow and not candidate.unique:
            effort = closer(effort, candidate.box)
        proved = next((k for k, r in enumerate(candidate.regions) if r is None), len(blocks))
        box = dict(candidate.box)
        for block in blocks[:proved]:
            if budget.spent():
                break
            step = partial(tighten, block, effort.approximation, seen_by(block, box), effort.enough)
            box |= budget.unless_stopped(step, Box())
        branches = [Candidate(box, candidate.regions[:proved], closer_looks=candidate.closer_looks)]
        for block in blocks[proved:]:
            if all(branch.pending for branch in branches):
                break
            branches = self.branched(branches, block, effort)
            if len(branches) > (most := tuning.most_branches(len(box))):
                branches[most // 2 :] = [unsearched(hull(c.box for c in branches[most // 2 :]))]
        if was_narrow and any(branch.pending for branch in branches):
            return [replace(candidate, final=True)]
        for branch in branches:
            branch.closer_looks += was_narrow
            self.review(branch, candidate)
        return branches

    def branched(
        self, candidates: list[Candidate], block: System, effort: Effort
    ) -> list[Candidate]:
        waiting, done = candidates[::-1], list[Candidate]()

        def others() -> list[Box]:
            return [c.box for c in done + waiting]

        while waiting:
            candidate = waiting.pop()
            with beside(effort.cover, candidate.box, others):
                done += self.branch(candidate, block, effort)
        return done

    def branch(self, candidate: Candidate, block: System, effort: Effort) -> list[Candidate]:
        """One branch for each finding. The first is the candidate itself, so that a long chain of
        blocks copies nothing."""
        if not candidate.pending and effort.budget.spent():
            candidate.reason = Reason.UNSEARCHED
        if candidate.pending:
            return [candidate]
        findings = solve_block(block, seen_by(block, candidate.box), effort)
        if not findings:
            self.emptied.add(block)
            return []
        branches = [candidate] + [
            replace(candidate, box=dict(candidate.box), regions=list(candidate.regions))
            for _ in findings[1:]
        ]
        for branch, finding in zip(branches, findings, strict=True):
            branch.box |= finding.box
            branch.regions.append(finding.region)
            branch.reason = finding.reason if finding.pending else branch.reason or finding.reason
            branch.witness = finding.witness and branch.box | finding.witness
        return branches

    def refuting(self) -> set[str]:
        """The equations that emptied a box, and those that gave them their coefficients."""
        needed, names = set[str](), set[str]()
        for block in reversed(self.part.blocks):
            if block in self.emptied or not needed.isdisjoint(block.unknowns):
                needed.update(block.tape.variables)
                names.update(block.names)
        return names

    def excess_of(self, box: Box) -> int:
        """How many halvings the box is from its goal."""
        ratio = max((box[n].width() / goal(self.part, n)).upper() for n in self.part.eps)
        return 0 if ratio < 1 else int(float(ratio.log_base(2))) + 1

    def excess(self) -> int:
        return max((self.excess_of(c.box) for c in self.candidates if not c.final), default=0)

    def review(self, branch: Candidate, parent: Candidate) -> None:
        """Decide whether another round could tell more about this branch."""
        if branch.pending or self.part.blur is not Reason.ROUNDING:
            branch.final = True
        elif not (excess := self.excess_of(branch.box)):
            branch.final = branch.unique or branch.closer_looks >= tuning.closer_looks(self.part)
        elif not branch.unique and self.passes and excess >= self.excess_of(parent.box):
            # A wide cluster that will not shrink is a real obstacle, not a want of digits.
            branch.idle_rounds = parent.idle_rounds + 1
            branch.final = (
                branch.reason is not Reason.ROUNDING or branch.idle_rounds >= tuning.MOST_IDLE
            )
            if branch.final and branch.reason is not Reason.NOT_SMOOTH:
                branch.reason, branch.witness = Reason.CURVE, branch.box

    def merged(self, candidates: list[Candidate]) -> list[Candidate]:
        """Boxes that touch may hold the same root, so their hull goes back to being undecided.
        Rounding breaks up the cluster at a multiple root, so undecided ones need only be near."""
        part = self.part
        undecided = [c for c in candidates if not c.pending and not c.unique]
        nearby = [{n: c.box[n].inflated(goal(part, n) / 8) for n in part.eps} for c in undecided]
        settled = [c for c in candidates if c.unique] + self.joined(undecided, nearby)
        return self.joined(settled, [c.box for c in settled]) + [c for c in candidates if c.pending]

    def joined(self, candidates: list[Candidate], boxes: list[Box]) -> list[Candidate]:
        result, looks = [], tuning.closer_looks(self.part)
        for group in clusters(boxes, self.part.unknowns):
            members = [candidates[k] for k in group]
            if len(members) > 1:
                whole = Candidate(hull(c.box for c in members))
                whole.reason = first_reason(c.reason for c in members)
                whole.closer_looks = max(c.closer_looks for c in members)
                whole.final = (
                    (whole.closer_looks >= looks and not self.excess_of(whole.box))
                    or self.part.blur is not Reason.ROUNDING
                    or len(self.passes) >= tuning.MOST_MERGES
                )
                members = [whole]
            result += members
        return result


def _short(centre: arb) -> Fraction:
    """To the digits of a double."""
    x = float(centre)
    return Fraction(Decimal(repr(max(-sys.float_info.max, min(x, sys.float_info.max)))))


def solve_block(block: System, box: Box, effort: Effort) -> list[Finding]:
    boxes = narrow_linearly(block, box, effort) if len(block.unknowns) > 1 else [box]
    return search(block, boxes, effort)
