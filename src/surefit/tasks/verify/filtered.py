"""The claims of a filtered fit. Each estimated variance is checked as one more unknown."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property

from flint import arb, fmpq

from surefit.arithmetic import exact, interval
from surefit.arithmetic.elementary import SQRT
from surefit.arithmetic.enclosure import EMPTY, Box, Enclosure, Ranges
from surefit.arithmetic.interval import Interval, near_rational
from surefit.expression.numbers import Numbers
from surefit.predict.filter.kalman import PROCESS
from surefit.predict.filter.passes import outlooks, plan_of
from surefit.predict.filter.spreads import Spreads, estimated, title
from surefit.problem.setup import Setup
from surefit.results.fit import FitResult, Rival
from surefit.results.types import Proof, Solution
from surefit.tasks.verify.findings import Findings, Rejected
from surefit.tasks.verify.local.filtered import Filtered
from surefit.tasks.verify.local.jets import Jet, Jets
from surefit.tasks.verify.minimisers import BITS_PER_ROW, Check

_MOST_ROWS = 400
_VAST = fmpq(10**400)
_ROOM = fmpq(1, 10**11)  # round a variance, for its rounding


class FilterCheck(Check):
    """Plain intervals lose a few bits at each row, so all is checked at points, or near them."""

    def __init__(self, setup: Setup, result: FitResult, findings: Findings) -> None:
        super().__init__(setup, result, findings)
        self.keys = {title(key): key for key in estimated(setup)}
        self.ranges = self.ranges | dict.fromkeys(self.keys, (fmpq(0), _VAST))

    @cached_property
    def lost(self) -> int:
        return BITS_PER_ROW * self.setup.rows_run_forward

    def _at(self, box: Box, derivatives: bool = False) -> Filtered:
        return Filtered(self.setup, self.records, box, derivatives)

    def _predicted(self, box: Box) -> set[str]:
        return set(self._at(box).names)

    def _variances(self, found: FitResult | Rival) -> Ranges:
        spreads = {}
        for name, (section, own) in self.keys.items():
            side = (found.process_spreads if section == PROCESS else found.spreads).get(own)
            if side is None or side not in Interval(0, _VAST):
                raise Rejected("a spread is missing or unbounded")
            spreads[name] = interval.ends(side)
        return {
            n: (lo**2 * (1 - _ROOM), hi**2 * (1 + _ROOM) or _ROOM**4)
            for n, (lo, hi) in spreads.items()
        }

    def _sides(self, found: Solution | Rival) -> Ranges:
        return {
            **super()._sides(found),
            **self._variances(found if isinstance(found, Rival) else self.result),
        }

    def _rival(self, label: str, rival: Rival) -> None:
        try:
            box = self._sides(rival)
        except Rejected as why:
            self.findings.failed.append(f"{label}: {why}")
            return
        value = self._at({n: Enclosure.of((lo + hi) / 2) for n, (lo, hi) in box.items()}).total()
        self._agrees(label, rival, value.interval.inflated(arb(1e-6)) if value.defined else EMPTY)

    def _solution(self, label: str, solution: Solution) -> None:
        result = self.result
        if result.exact or result.pending or result.solutions[1:] or result.undetermined:
            self.findings.not_checked.append(f"{label}: its spreads are not given by themselves")
        elif solution.proof is not Proof.UNIQUE or self.setup.rows_run_forward > _MOST_ROWS:
            self.findings.not_checked.append(f"{label}: it is undecided, or its series is too long")
        else:
            super()._solution(label, solution)

    def _unique(self, label: str, solution: Solution, box: Ranges) -> Box | None:
        point, tight = self._in_a_tiny_box(box)
        if tight is None:
            at = self._objective({name: Enclosure.of(x) for name, x in point.items()})
            if all(jet.smooth for jet in at):
                raise Rejected("it could not be proved that it holds a local minimiser")
            self.findings.not_checked.append(f"{label}: its minimiser, as it is not smooth there")
            return None
        self.findings.checked.append(f"{label}: it holds a strict local minimiser")
        self.findings.not_checked.append(f"{label}: that it holds no second one")
        for name, (section, own) in self.keys.items():
            claim = (self.result.process_spreads if section == PROCESS else self.result.spreads)[
                own
            ]
            if not SQRT.enclose(tight[name]).touches(interval.to_enclosure(claim)):
                raise Rejected(f"the {name} is not that at the maximum")
        return tight

    def _witness(
        self, name: str, point: Mapping[str, Fraction], end: Fraction, sign: int
    ) -> Mapping[str, Fraction]:
        """With variances that its shares suggest. They are only a guess, and are checked."""
        values = {n: exact.to_fmpq(x) for n, x in point.items()}
        spreads = Spreads(
            self.setup, plan_of(self.setup), Numbers(), lambda n: values.get(n, fmpq(1, 2))
        )
        own, scale = {title(k): Enclosure.of(x) for k, x in spreads.variances.items()}, fmpq(1)
        if self.setup.unknowns.keys() - values or not all(x.is_bounded() for x in own.values()):
            raise Rejected("a point does not lie in the ranges")
        found = {n: near_rational(x.mid()) for n, x in own.items()}
        if spreads.have_common_scale:
            squares = self._at({n: Enclosure.of(x) for n, x in values.items()} | own).squares
            scale = (
                near_rational(squares.mid() / len(self.records)) if squares.is_bounded() else scale
            )
            if found.get(name):  # no nearer to the end than it must be
                needed = exact.to_fmpq(end) ** 2 / found[name] * (1 + sign * _ROOM**2)
                scale = max(scale, needed) if sign > 0 else min(scale, needed)
        return {**point, **{n: exact.to_fraction(x * scale) for n, x in found.items()}}

    def _quantity(self, name: str, point: Mapping[str, Fraction]) -> Jet:
        if name in self.keys:
            return Jets().apply(SQRT, Jet(exact.to_fmpq(point[name])))
        if name not in self.result.forecasts:
            return super()._quantity(name, point)
        filters = self._at({n: Enclosure.of(exact.to_fmpq(point[n])) for n in self.ranges}).filters
        stem = name.rpartition("[")[0]
        steps = sum(other.rpartition("[")[0] == stem for other in self.result.forecasts)
        if name not in (found := outlooks(filters, steps)):
            raise Rejected("the problem has no such quantity")
        return found[name][1].value
