"""A filter's pass over the records of its series, and on into the future."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from surefit.expression.syntax import V
from surefit.predict.filter.kalman import Filter, Innovation, Outlook
from surefit.predict.filter.plan import Plan
from surefit.predict.future import forecast_columns, future_rows, missing
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup


def plan_of(setup: Setup) -> Plan:
    return Plan(dynamics(setup.model), setup.process_noise, setup.noise)


def innovations(filter: Filter[V]) -> Iterator[Innovation[V]]:
    """Up to the last record."""
    setup, series = filter.setup, filter.series
    leads = [filter.plan.leads.get(name, 0) for name in setup.recorded]
    end = future_rows(setup, series, 0).start + max(leads)
    while filter.row < end:
        yield from filter.advance()


def outlooks(filters: Sequence[Filter[V]], steps: int) -> dict[str, tuple[str, Outlook[V]]]:
    """By names such as N[27], each with its column. The filters must have passed their records."""
    found = {}
    for own in filters if steps else ():
        setup, series = own.setup, own.series
        rows, leads = future_rows(setup, series, steps), own.plan.leads
        places = [(row, column) for row in rows for column in forecast_columns(setup)]
        for row, column in sorted(places, key=lambda place: place[0] + leads[place[1]]):
            while own.row <= row + leads[column]:
                list(own.advance())
            if (outlook := own.outlook(column, row)) is None:
                raise missing(setup, series, column, row, rows.start)
            found[series.name(column, row)] = column, outlook
    return found
