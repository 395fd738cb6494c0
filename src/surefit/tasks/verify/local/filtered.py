"""-2·log L of a filtered problem as Σ e²/v + log 2πv, with each variance an unknown of its own.

It runs the same filter as the search, but has none of its shares, common scale or guards.
"""

from __future__ import annotations

from collections.abc import Collection

from flint import fmpq

from surefit.arithmetic.elementary import LOG
from surefit.arithmetic.enclosure import ONE, ZERO, Box
from surefit.arithmetic.functions import IntegerPower
from surefit.predict.filter.gaussian import Hints
from surefit.predict.filter.kalman import Filter
from surefit.predict.filter.passes import innovations, plan_of
from surefit.predict.filter.spreads import given_variance, title
from surefit.predict.run import Run
from surefit.predict.unroll import runs
from surefit.problem.setup import Setup
from surefit.tasks.verify.local.jets import Jet, Jets
from surefit.tasks.verify.local.likelihood import Evaluation


class Filtered(Evaluation):
    """The box has each estimated variance under the title of its spread."""

    def __init__(self, setup: Setup, records: Collection[str], box: Box, derivatives: bool) -> None:
        def unknown(name: str) -> Jet:
            return Jet(box[name], {name: ONE} if derivatives else {})

        def variance(section: str, name: str, run: Run[Jet], row: int) -> Jet | None:
            if (own := title((section, name))) in box:
                return unknown(own)
            return given_variance(setup, section, name, run, row)

        jets, plan = Jets(), plan_of(setup)
        self.known, self.groups, self.borderline, self.names = [], {}, [], []
        self.jacobians, self.has_density, self.squares = ZERO, True, ZERO
        self.filters = [
            Filter(setup, plan, run, variance, Hints()) for run in runs(setup, jets, unknown)
        ]
        circle = jets.multiply(jets.number(fmpq(2)), jets.pi())
        for x in (x for own in self.filters for x in innovations(own)):
            self.names.append(x.name)
            if x.name not in records:
                continue
            square = jets.apply(IntegerPower(2), x.error)
            ratio = jets.multiply(square, jets.apply(IntegerPower(-1), x.variance))
            normaliser = jets.apply(LOG, jets.multiply(circle, x.variance))
            self.known.append(jets.sum([ratio, normaliser], [1, 1]))
            self.squares += ratio.interval
            if x.jacobian.defined and not x.jacobian.interval.holds_zero():
                self.jacobians -= LOG.enclose(x.jacobian.interval.power(2))
            else:
                self.has_density = False
