"""The claims of a fit to a long table, with the checker's arithmetic over whole columns.

-2·log L is the checker's losses and a constant. So the textbook likelihood, which goes row by row,
is worked out once at most, to find that constant.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from copy import copy
from fractions import Fraction

import numpy as np
from flint import fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.enclosure import ZERO, Box, Enclosure, Ranges
from surefit.checker import check
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup
from surefit.results.fit import FitResult
from surefit.results.types import Solution
from surefit.search.budget import checkpoint
from surefit.tasks.verify.claim import Claim, kind_of
from surefit.tasks.verify.findings import Findings
from surefit.tasks.verify.local.jets import Jet
from surefit.tasks.verify.local.likelihood import Evaluation, Group
from surefit.tasks.verify.minimisers import Check

Losses = dict[str | None, Enclosure]  # by estimated spread; None for the records that have none


class LongCheck(Check):
    def __init__(self, setup: Setup, result: FitResult, findings: Findings, claim: Claim) -> None:
        super().__init__(setup, result, findings)
        self.claim, written = claim, claim.document(claim.ranges)["parts"]
        self.parts = [check.Fit(part, lambda _: checkpoint()) for part in written]
        spreads = (kind_of(steps)[0] for steps in claim.parts)
        self.spreads = [spread if setup.noise else "" for spread in spreads]
        self.first = self._plain()

    def _plain(self) -> tuple[Evaluation, Losses] | None:
        """Where every record is normal as it stands, with an estimated spread, the constant is 0.
        This is then the likelihood at sums of squares of 0."""
        setup, sizes = self.setup, Counter[str]()
        rules = dynamics(setup.model).rules
        if dynamics(setup.model).implicit or any(rules[name].sides for name in setup.recorded):
            return None
        for record in (step.record for steps in self.claim.parts for step in steps if step.record):
            if record.noise != "normal" or record.spread is None:
                return None
            sizes[record.spread if setup.noise else ""] += 1
        if sizes.total() != len(self.records):
            return None
        blank = Evaluation(setup, self.result.scale, (), {})
        blank.groups = {name: Group(Jet(ZERO), size) for name, size in sizes.items()}
        return blank, dict.fromkeys(sizes, ZERO)

    def run(self) -> None:
        with np.errstate(all="ignore"):
            for part in self.parts:
                part.start()
            super().run()

    def _predicted(self, box: Box) -> set[str]:
        return self.claim.predicted

    def _unique(self, label: str, solution: Solution, box: Ranges) -> Box | None:
        """A hole has just one local minimiser, so a box has if it lies in the hole and holds it."""
        tight = Box()
        for part in self.parts:
            own = [_fractions(box[name]) for name in part.names]
            sides = check.Interval(*check.outward(own))
            spots = (x for x in part.spots if x.is_isolated and x.takes_in(sides).all())
            if (
                spot := next((x for x in spots if check.common(own, x.box) == x.box), None)
            ) is None:
                return super()._unique(label, solution, box)
            for name, (lo, hi) in zip(part.names, spot.box, strict=True):
                tight[name] = Enclosure.between(exact.to_fmpq(lo), exact.to_fmpq(hi))
        self.findings.checked.append(f"{label}: it holds exactly one local minimiser")
        return tight

    def _at(self, box: Box, derivatives: bool = False) -> Evaluation:
        losses = None if derivatives else self._losses(box)
        if losses is None or self.first is None:
            found = super()._at(box, derivatives)
            is_sharp = losses and all(x.width() < 1e-20 * (1 + x.hi) for x in losses.values())
            if losses and is_sharp and found.total().defined:
                self.first = found, losses
            return found
        first, before = self.first
        change = {spread: loss - before[spread] for spread, loss in losses.items()}
        found = copy(first)
        found.known = [*first.known, Jet(change.get(None, ZERO))]
        found.groups = {
            name: group._replace(squares=Jet(group.squares.interval + change.get(name, ZERO)))
            for name, group in first.groups.items()
        }
        return found

    def _losses(self, box: Box) -> Losses | None:
        """None unless the model is proved to be defined on all of the box."""
        losses = defaultdict[str | None, Enclosure](lambda: ZERO)
        try:
            for part, spread in zip(self.parts, self.spreads, strict=True):
                own = [_fractions(interval.exact_ends(box[name])) for name in part.names]
                losses[spread] += Enclosure.of(part.value(own))
        except check.Rough:
            return None
        return losses


def _fractions(ends: tuple[fmpq, fmpq]) -> tuple[Fraction, Fraction]:
    return exact.to_fraction(ends[0]), exact.to_fraction(ends[1])
