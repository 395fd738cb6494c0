"""Branch and prune: cover every root of a square system in a box, proving what can be proved."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from flint import arb

from surefit.arithmetic.enclosure import Box
from surefit.expression.propagation import contract, shrank
from surefit.expression.system import System
from surefit.expression.tape import FUNCTION
from surefit.solver.bisection import best_halves, halves
from surefit.solver.clusters import clusters, coarsened, hull, inside, touch
from surefit.solver.outcome import Reason, first_reason
from surefit.solver.roots import poles, tuning
from surefit.solver.roots.effort import Effort
from surefit.solver.roots.guesses.curves import point_on_curve
from surefit.solver.roots.newton import NewtonStep, UniqueRoot, newton_step, prove, tighten
from surefit.taylor.univariate import taylor_form
from surefit.taylor.widened import WidenedSystem

if TYPE_CHECKING:
    from surefit.compiled.loader.kernel import Boxes


@dataclass
class Finding:
    box: Box
    region: Box | None = None  # proved to hold exactly one root, which lies in `box`
    reason: Reason | None = None
    witness: Box | None = None  # for a curve: a point that appears to lie on it

    @property
    def pending(self) -> bool:
        return self.reason in (Reason.CURVE, Reason.UNSEARCHED)


def search(system: System, boxes: Iterable[Box], effort: Effort) -> list[Finding]:
    """Findings that cover every root in the boxes. Those not pending are pairwise disjoint."""
    return _Search(system, effort).run(list(boxes))


class _Search:
    def __init__(self, system: System, effort: Effort) -> None:
        self.system, self.effort = system, effort
        self.findings: list[Finding] = []
        self.regions: deque[Box] = deque(maxlen=tuning.RECENT_REGIONS)
        self.count = self.blurred = 0

    def run(self, boxes: list[Box]) -> list[Finding]:
        """Breadth first, so that one hard place cannot keep the others from being found."""
        effort, budget, check, witness = self.effort, self.effort.budget, tuning.CURVE_AFTER, None
        open_ended = effort.most_boxes is None and not effort.approximation.narrowing
        patience = tuning.boxes_before_the_sieve(self.system) if open_ended else None
        queue, cover = deque(boxes), effort.cover
        if cover and (known := cover.start(self.system.unknowns, boxes)) is not None:
            if patience and len(known) > tuning.FEW_RESUMED:
                patience = None
                queue = deque(budget.unless_stopped(partial(self.sieved, boxes, known), boxes))
            else:
                queue = deque(self.resumed(boxes, known))
        while queue and not budget.spent():
            self.report(queue)
            if self.count == effort.most_boxes or self.blurred == effort.most_blurred:
                break
            self.count += 1
            budget.boxes += 1
            box = queue.popleft()
            queue.extend(budget.unless_stopped(partial(self.examine, box), [box]))
            hard = tuning.is_plainly_hard(self.system, self.count, len(queue))
            if patience and queue and (self.count >= patience or hard):
                # If nothing is ruled out yet, the sieve does better to make its own cuts.
                patience, boxes = None, [hull(queue)] if len(queue) > self.count else list(queue)
                queue = deque(budget.unless_stopped(partial(self.sieved, boxes), boxes))
            if self.count == check and open_ended:
                check *= 2
                probe = partial(point_on_curve, self.system, queue, budget)
                if witness := budget.unless_stopped(probe, None):
                    break
        if queue and budget.spent():
            self.report(queue, stopped=True)
        reason = Reason.CURVE if witness else Reason.UNSEARCHED
        if effort.blur is not Reason.ROUNDING and not budget.spent():
            reason = effort.blur  # wide equations: more boxes would gain little
        most = tuning.most_listed(len(self.system.unknowns))
        if budget.spent():
            queue += [finding.box for finding in self.findings[most:]]
            del self.findings[most:]
        left = coarsened(list(queue), max(1, most // 2))
        self.findings += [Finding(box, None, reason, witness) for box in left]
        return self.merged()

    def sieved(self, boxes: list[Box], known: Boxes | None = None) -> list[Box]:
        """Hand a long search over to doubles, and take back what they leave."""
        from surefit.solver.roots.sieve import in_arb, in_doubles, sieve  # it takes time to load

        names = self.system.unknowns
        start = in_doubles(boxes, names) if known is None else known
        proved = in_doubles((finding.box for finding in self.findings), names)
        left = sieve(self.system, start, boxes[0], self.effort, proved)
        if left is None:
            return boxes if known is None else self.resumed(boxes, known)
        return in_arb(left, names, boxes[0])

    def resumed(self, boxes: list[Box], known: Boxes) -> list[Box]:
        from surefit.solver.contraction import covering
        from surefit.solver.roots.sieve import in_arb

        names, whole = self.system.unknowns, hull(boxes)
        parts = in_arb(covering(known, tuning.MOST_RESUMED), names, whole)
        parts = [part | {name: part[name] & whole[name] for name in names} for part in parts]
        return [part for part in parts if not any(part[name].is_empty() for name in names)]

    def report(self, queue: Iterable[Box], stopped: bool = False) -> None:
        def unsettled() -> Boxes:
            from surefit.solver.roots.sieve import in_doubles

            return in_doubles([*(f.box for f in self.findings), *queue], self.system.unknowns)

        if self.effort.cover and self.count >= tuning.WORTH_SAVING:
            self.effort.budget.measure(
                lambda: {"roots": sum(bool(f.region) for f in self.findings)}
            )
            self.effort.cover.report(self.system.unknowns, unsettled, stopped)

    def examine(self, box: Box) -> list[Box]:
        """Discard the box, record a finding for it, or return its halves."""
        system, effort = self.system, self.effort
        approximation, unknowns = effort.approximation, system.unknowns
        while self.sides(box):
            narrowed = self.contracted(box)
            if narrowed is None or any(inside(narrowed, r, unknowns) for r in self.regions):
                return []
            box = narrowed
            if effort.budget.spent():
                return [box]
            if not self.sides(box):
                break
            widened = approximation.over(system.tape, box)
            if widened is None:
                return []
            if not widened.smooth:
                return self.split_rough(box, widened)
            step = newton_step(system, widened.functions, box, widened.values)
            if step is None:
                return []
            if step.interior and widened.polynomial:
                return self.record(UniqueRoot(box, step.box), box)
            if step.is_regular([box[name].width() for name in unknowns]):
                proof = prove(system, approximation, step.box)
                if proof is not True:
                    return self.record(proof, box)
            if not shrank(box, step.box, unknowns) or effort.budget.spent():
                return self.split(box, widened, step)
            box = step.box
        return self.give_up(box, Reason.SINGULAR)

    def contracted(self, box: Box) -> Box | None:
        system, effort = self.system, self.effort
        functions = effort.approximation.narrowing
        return contract(
            system.tape, box, system.unknown_set, None, functions, effort.resolution, effort.budget
        )

    def sides(self, box: Box) -> list[str]:
        resolution = self.effort.resolution
        return [n for n in self.system.unknowns if box[n].hi - box[n].lo > resolution[n]]

    def split(self, box: Box, widened: WidenedSystem, step: NewtonStep) -> list[Box]:
        system, effort = self.system, self.effort
        alone = len(system.unknowns) == 1 and not effort.approximation.narrowing
        short = len(system.tape.steps) <= tuning.TAYLOR_FORM_STEPS
        if alone and short and self.count > tuning.TAYLOR_FORM_AFTER:
            form = taylor_form(system.tape, system.unknowns[0], box, widened.values)
            if form is not None:
                value, change = form
                if not (value + change).holds_zero():
                    return []
                if change.width() * effort.sharpness <= value.width():
                    return self.give_up(step.box, effort.blur)
        self.blurred += all(b.contains(0) for b in step.residual)
        box, wide = step.box, self.sides(step.box)
        sides = [
            name
            for j, name in enumerate(system.unknowns)
            if name in wide and step.matters(j, box[name].width() * effort.sharpness)
        ]
        parts = best_halves(box, sides, step.jacobian, effort.scale)
        return parts or self.give_up(box, effort.blur if wide else Reason.SINGULAR)

    def split_rough(self, box: Box, widened: WidenedSystem) -> list[Box]:
        """Split a box on which Newton's method does not apply."""
        sides, culprits = self.sides(box), self.rough_variables(widened)
        for name in self.system.unknowns:
            if name in culprits and box[name].lo < 0 < box[name].hi:
                # The pole of N/K is at 0, and only a box on one side of it has a one-sided bound.
                return halves(box, name, arb(0))
        if self.count > tuning.ROUGH_PATIENCE:
            # No cut along the other sides will take the box away from the trouble.
            sides = [name for name in sides if name in culprits]
        parts = best_halves(box, sides, [], self.effort.scale)
        return parts or self.give_up(box, Reason.NOT_SMOOTH)

    def rough_variables(self, widened: WidenedSystem) -> set[str]:
        names: set[str] = set()
        for slot, (kind, children, node) in enumerate(self.system.tape.steps):
            if kind is FUNCTION:
                function, x = (
                    widened.functions.get(node, node.function),
                    widened.values[children[0]],
                )
                if not function.smooth(x, widened.values[slot]):
                    names |= node.variables
                    break  # the innermost: what is built on it is rough too
        return names

    def give_up(self, box: Box, reason: Reason) -> list[Box]:
        """A last try for a proof, and otherwise an undecided box."""
        system, approximation = self.system, self.effort.approximation
        proof = prove(system, approximation, box)
        if proof is not True:
            return self.record(proof, box)
        narrowed = self.contracted(box)
        if narrowed is not None:
            around = approximation.confine(
                narrowed | {n: narrowed[n].inflated(self.effort.enough[n]) for n in system.unknowns}
            )
            widened = approximation.over(system.tape, around)
            if widened is None or not widened.smooth:
                if not approximation.narrowing and poles.has_no_root(system.tape, narrowed):
                    return []
                reason = Reason.DEGREE if self.effort.blur is Reason.DEGREE else Reason.NOT_SMOOTH
            self.findings.append(Finding(narrowed, reason=reason))
        return []

    def record(self, proof: UniqueRoot | bool, searched: Box) -> list[Box]:
        if isinstance(proof, UniqueRoot):
            box = tighten(self.system, self.effort.approximation, proof.box, self.effort.enough)
            # Inflation may have reached a root outside. It is a neighbour's to report, if anyone's.
            if touch(box, searched, self.system.unknowns):
                self.regions.append(proof.region)
                self.findings.append(Finding(box, proof.region))
        return []

    def merged(self) -> list[Finding]:
        """One finding for each cluster, so that a root on a split line appears once."""
        unknowns = self.system.unknowns
        settled = [f for f in self.findings if not f.pending]
        result = []
        for group in clusters([f.box for f in settled], unknowns):
            members = [settled[k] for k in group]
            whole = hull(f.box for f in members)
            known = [f for f in members if f.region and inside(whole, f.region, unknowns)]
            if known or len(members) == 1:
                result.append((known or members)[0])
                continue
            undecided = Finding(whole, reason=first_reason(f.reason for f in members))
            retry = partial(self.retried, undecided)
            result += self.effort.budget.unless_stopped(retry, [undecided])
        return result + [f for f in self.findings if f.pending]

    def retried(self, cluster: Finding) -> list[Finding]:
        system, effort = self.system, self.effort
        proof = prove(system, effort.approximation, cluster.box)
        if not isinstance(proof, UniqueRoot):
            return [cluster] if proof else []
        box = tighten(system, effort.approximation, proof.box, effort.enough)
        return [Finding(box, proof.region)] if touch(box, cluster.box, system.unknowns) else []
