"""What is still to come, in any algebra: paths, and new records with the noise on the way there.

A fit with no process noise goes on from each record, so its noise is in the steps and its records
are exact. The filter then carries that noise forward. In a trajectory only the new record has
noise.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Generic, NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import RAMP
from surefit.arithmetic.elementary import SQRT
from surefit.errors import InputError
from surefit.expression.syntax import Algebra, V
from surefit.predict.filter.gaussian import Hints
from surefit.predict.filter.kalman import Filter, Normal
from surefit.predict.filter.passes import Passed, ahead, outlooks
from surefit.predict.filter.plan import Plan
from surefit.predict.filter.spreads import have_common_scale
from surefit.predict.future import future_rows, future_values
from surefit.predict.noise import argument_at
from surefit.predict.run import Run
from surefit.predict.unroll import runs
from surefit.problem.model import dynamics
from surefit.problem.noise import EXACT, KIND_OF_SCALE, POOLED, Noise
from surefit.problem.setup import Setup

DEVIATE = "[deviate]"  # z, as an unknown; no name can be written so
Spread = Callable[[str], V | None]  # an estimated spread by its column, or by POOLED


class NewRecord(NamedTuple, Generic[V]):
    """back(mean + z·√variance), for a standard normal z; or back of a count with that mean.
    `back` is monotone. It may fall, and may reach infinity."""

    mean: V
    variance: V
    back: Callable[[V], V]
    kind: str = "normal"
    own: V | None = None  # for a count, the variance that its own noise has
    argument: V | None = None  # and its k or its total


class Forecast(NamedTuple, Generic[V]):
    path: V  # without noise
    state: Normal[V] | None  # the path, where a filter's last state leaves it uncertain
    record: NewRecord[V] | None  # None with no column of records, or no value for its noise


def value_at(algebra: Algebra[V], law: Normal[V] | NewRecord[V], z: V) -> V:
    """No variance is negative. The ramp shows intervals that its root exists."""
    noise = algebra.multiply(z, algebra.apply(SQRT, algebra.apply(RAMP, law.variance)))
    return law.back(algebra.sum([law.mean, noise], [1, 1]))


def outlooks_of(
    setup: Setup, scale: str, steps: int, algebra: Algebra[V], unknown: Callable[[str], V],
    spread: Spread[V], filters: Sequence[Filter[V]] | None = None,
) -> dict[str, Forecast[V]]:  # fmt: skip
    """By names such as N[27].

    With process noise, `unknown` gives the shares too, unless `filters` have passed their records
    already. Only POOLED is then asked for: the σ of variances that have a common scale.
    """
    if setup.process_noise and steps:
        if filters is None:
            filters = Passed(setup, algebra, unknown).filters
        return _filtered(setup, steps, algebra, spread, filters)
    plain = runs(setup, algebra, unknown) if steps else []
    paths = future_values(setup, plain, steps)
    records = dict(_new_records(setup, scale, steps, plain, spread))
    return {name: Forecast(path, None, records.get(name)) for name, path in paths.items()}


def _filtered(
    setup: Setup, steps: int, algebra: Algebra[V], spread: Spread[V], filters: Sequence[Filter[V]]
) -> dict[str, Forecast[V]]:
    sigma = spread(POOLED) if have_common_scale(setup) else algebra.number(fmpq(1))
    found = {}
    for name, (column, x) in outlooks(filters, steps).items():
        state = record = None
        if sigma is not None:
            scaled = partial(algebra.multiply, _square(algebra, sigma))
            state = x.state and x.state._replace(variance=scaled(x.state.variance))
            is_known = x.noise is not None or setup.noise.get(column) == Noise(EXACT)
            total = _total(algebra, x.steps, x.noise)
            if column in setup.recorded and is_known and total is not None:
                record = NewRecord(x.mean, scaled(total), x.back)
        found[name] = Forecast(x.value, state, record)
    return found


def _new_records(
    setup: Setup, scale: str, steps: int, plain: Sequence[Run[V]], spread: Spread[V]
) -> Iterator[tuple[str, NewRecord[V]]]:
    noise = {n: setup.noise.get(n, Noise(KIND_OF_SCALE[scale])) for n in setup.recorded}
    normal = {name: Noise(KIND_OF_SCALE[x.scale or "linear"]) for name, x in noise.items()}
    plan = Plan(dynamics(setup.model), {} if setup.trajectory else normal, normal, composed=True)

    def variance(_: str, column: str, run: Run[V], row: int) -> V | None:
        own = noise[column]
        if own.is_count:
            return _count_variance(own, run, column, row)
        name = column if setup.noise else POOLED
        size = argument_at(own, run, row) if own.argument else spread(name)
        return None if size is None else _square(run.algebra, size)

    for run in plain:
        own = Filter(setup, plan, run, variance, Hints())
        rows = future_rows(setup, run.series, steps)
        own.resume_at(rows.start)
        with suppress(InputError):  # a step's spread has no value, and so no later record has one
            for column, row, x in ahead(own, rows):
                is_in_steps = column in plan.process and column in plan.reach
                total = _total(run.algebra, x.steps, None if is_in_steps else x.noise)
                if column not in noise or x.noise is None or total is None:
                    continue
                record, kind = NewRecord(x.mean, total, x.back), noise[column]
                if kind.is_count:
                    argument = argument_at(kind, run, row) if kind.argument else None
                    record = record._replace(kind=kind.kind, own=x.noise, argument=argument)
                yield run.series.name(column, row), record


def _count_variance(noise: Noise, run: Run[V], column: str, row: int) -> V | None:
    algebra, mean = run.algebra, run.value(column, row)
    if mean is None or not noise.argument:
        return mean
    if (argument := argument_at(noise, run, row)) is None:
        return None
    inverse = algebra.power(argument, algebra.number(fmpq(-1)))
    excess = algebra.multiply(_square(algebra, mean), inverse)
    return algebra.sum([mean, excess], [1, -1 if noise.kind == "binomial" else 1])


def _square(algebra: Algebra[V], x: V) -> V:
    return algebra.power(x, algebra.number(fmpq(2)))


def _total(algebra: Algebra[V], *terms: V | None) -> V | None:
    given = [term for term in terms if term is not None]
    return algebra.sum(given, [1] * len(given)) if given else None
