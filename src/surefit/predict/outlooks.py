"""The records that are still to come: their means, and the variance of the noise on the way there.

A fit with no process noise goes on from each record, so its noise is in the steps and its records
are exact. The filter then carries that noise forward. In a trajectory only the new record has
noise.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from flint import fmpq

from surefit.expression.graph import Form
from surefit.predict.filter.gaussian import Hints
from surefit.predict.filter.kalman import Filter, Outlook
from surefit.predict.filter.passes import outlooks
from surefit.predict.filter.plan import Plan
from surefit.predict.future import future_rows
from surefit.predict.likelihood import POOLED, Likelihood
from surefit.predict.noise import argument_at
from surefit.predict.run import Run
from surefit.predict.unroll import runs
from surefit.problem.model import dynamics
from surefit.problem.noise import EXACT, KIND_OF_SCALE, Noise


class NewRecord(NamedTuple):
    outlook: Outlook[Form]
    variance: Form  # on its scale
    kind: str
    own: Form | None = None  # for a count, the variance that its own noise has
    argument: Form | None = None  # and its k or its total


def new_records(
    likelihood: Likelihood, scale: str, steps: int, spread: Callable[[str], Form]
) -> dict[str, NewRecord]:
    """`spread` gives an estimated spread by its name. A record whose spread is not known, for want
    of an input, is left out."""
    setup, graph, two = likelihood.setup, likelihood.graph, likelihood.graph.number(fmpq(2))
    found = {}
    if likelihood.filtered:
        common = likelihood.filtered.spreads.have_common_scale
        factor = graph.multiply(spread(POOLED), likelihood.per_spread) if common else None
        for name, (column, x) in likelihood.outlooks(steps).items():
            is_known = column in setup.recorded and (x.noise or setup.noise[column].kind == EXACT)
            if is_known and (terms := [term for term in (x.steps, x.noise) if term]):
                total = graph.sum(terms, [1] * len(terms))
                total = graph.multiply(total, graph.power(factor, two)) if factor else total
                found[name] = NewRecord(x, total, "normal")
        return found

    noise = {n: setup.noise.get(n, Noise(KIND_OF_SCALE[scale])) for n in setup.recorded}
    with_spreads = {record.spread for record in likelihood.records}

    def variance(_: str, column: str, run: Run[Form], row: int) -> Form | None:
        own, name = noise[column], column if setup.noise else POOLED
        argument = argument_at(own, run, row) if own.argument else None
        if own.scale:
            size = argument if own.argument else spread(name) if name in with_spreads else None
            return size and graph.power(size, two)
        if (mean := run.value(column, row)) is None or (own.argument and not argument):
            return None
        if not argument:
            return mean
        excess = graph.multiply(
            graph.power(mean, two), graph.power(argument, graph.number(fmpq(-1)))
        )
        return graph.sum([mean, excess], [1, -1 if own.kind == "binomial" else 1])

    normal = {name: Noise(KIND_OF_SCALE[x.scale or "linear"]) for name, x in noise.items()}
    plan = Plan(dynamics(setup.model), {} if setup.trajectory else normal, normal, composed=True)
    for run in runs(setup, graph, graph.variable):
        own, rows = (
            Filter(setup, plan, run, variance, Hints()),
            future_rows(setup, run.series, steps),
        )
        own.resume_at(rows.start)
        for name, (column, x) in outlooks([own], steps).items():
            if column not in noise or not x.noise:
                continue
            is_in_steps = column in plan.process and column in plan.reach
            terms = [term for term in (x.steps, None if is_in_steps else x.noise) if term]
            kind, row = noise[column], int(name.rpartition("[")[2][:-1])
            found[name] = NewRecord(x, graph.sum(terms, [1] * len(terms)), "normal")
            if kind.scale is None:
                argument = argument_at(kind, run, row) if kind.argument else None
                found[name] = found[name]._replace(kind=kind.kind, own=x.noise, argument=argument)
    return found
