"""A filter's pass over the records of its series, and on into the future."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Generic
from weakref import WeakKeyDictionary

from flint import fmpq

from surefit.arithmetic.functions import UNLESS_NEGATIVE
from surefit.errors import listing
from surefit.expression.syntax import Algebra, V
from surefit.predict.filter.gaussian import Hints
from surefit.predict.filter.kalman import RECORD, Filter, Innovation, Outlook
from surefit.predict.filter.plan import Plan
from surefit.predict.filter.spreads import Spreads
from surefit.predict.future import forecast_columns, future_rows, missing
from surefit.predict.unroll import runs
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup

LEAST_VARIANCE = fmpq(1, 10**10)  # of its unit
LEAST_STABILITY = fmpq(1, 10**4)  # 1 - k², for each partial autocorrelation k
_PLANS: WeakKeyDictionary[Setup, Plan] = WeakKeyDictionary()


def plan_of(setup: Setup) -> Plan:
    if setup not in _PLANS:
        _PLANS[setup] = Plan(dynamics(setup.model), setup.process_noise, setup.noise)
    return _PLANS[setup]


class Floors(Hints[V]):
    """For points: no value where the likelihood has none, or has no one limit."""

    def __init__(self, spreads: Spreads[V]) -> None:
        self.spreads = spreads

    def least_variance(self, column: str) -> fmpq:
        return LEAST_VARIANCE * self.spreads.units[RECORD, column]

    def above(self, value: V, floor: fmpq) -> V:
        algebra = self.spreads.algebra
        low = algebra.number(floor)
        excess = algebra.apply(UNLESS_NEGATIVE, algebra.sum([value, low], [1, -1]))
        return algebra.sum([low, excess], [1, 1])

    def variance(self, value: V, at_least: V | None, column: str) -> V:
        """A spread that the user gave may be as small as they like."""
        is_ours = self.spreads.have_common_scale
        return self.above(value, self.least_variance(column) if is_ours else fmpq(0))

    def stable(self, value: V) -> V:
        return self.above(value, LEAST_STABILITY)


class Passed(Generic[V]):
    """The filters of all the series, once they have passed their records.

    `unknown` gives the shares of `Spreads` too. If those have a common scale, each variance is
    still to be multiplied by σ².
    """

    def __init__(
        self, setup: Setup, algebra: Algebra[V], unknown: Callable[[str], V],
        hints: Callable[[Spreads[V]], Hints[V]] = Floors,
    ) -> None:  # fmt: skip
        self.plan = plan = plan_of(setup)
        self.spreads = spreads = Spreads(setup, plan, algebra, unknown)
        self.hints = told = hints(spreads)
        plain = runs(setup, algebra, unknown)
        self.filters = [Filter(setup, plan, run, spreads, told) for run in plain]
        self.innovations = [(own, x) for own in self.filters for x in innovations(own)]
        self.is_exact = all(own.is_linear for own in self.filters)


def unused_warnings(unused: Sequence[str]) -> list[str]:
    """Of the records that are neither predicted nor taken as given."""
    return [
        f"The filter cannot predict {listing(unused)}, so the fit leaves "
        f"{'them' if unused[1:] else 'it'} out: an input is missing, or a state has no value "
        "yet. A state starts at its first record, unless [initial] gives it an earlier start."
    ] * bool(unused)


def innovations(filter: Filter[V]) -> Iterator[Innovation[V]]:
    """Up to the last record."""
    setup, series = filter.setup, filter.series
    leads = [filter.plan.leads.get(name, 0) for name in setup.recorded]
    end = future_rows(setup, series, 0).start + max(leads)
    while filter.row < end:
        yield from filter.advance()


def ahead(filter: Filter[V], rows: range) -> Iterator[tuple[str, int, Outlook[V]]]:
    """Each column at each of these future rows. The filter has passed its records, and stays so."""
    own, setup, leads = filter.ahead(), filter.setup, filter.plan.leads
    places = [(row, column) for row in rows for column in forecast_columns(setup)]
    for row, column in sorted(places, key=lambda place: place[0] + leads[place[1]]):
        while own.row <= row + leads[column]:
            list(own.advance())
        if (outlook := own.outlook(column, row)) is None:
            raise missing(setup, own.series, column, row, rows.start)
        yield column, row, outlook


def outlooks(filters: Sequence[Filter[V]], steps: int) -> dict[str, tuple[str, Outlook[V]]]:
    """By names such as N[27], each with its column."""
    return {
        own.series.name(column, row): (column, outlook)
        for own in (filters if steps else ())
        for column, row, outlook in ahead(own, future_rows(own.setup, own.series, steps))
    }
