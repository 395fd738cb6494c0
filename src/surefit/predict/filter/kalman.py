"""One series through the filter, in any algebra.

At each row, each carried value is added to a joint normal law, by its formula linearised at the
filtered means. Each record is then observed in turn, and what no formula will need is forgotten.
A missing record is no update. A carried value that cannot be predicted is taken from its record.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from typing import Any, Generic, NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import RAMP
from surefit.errors import InputError, quoted
from surefit.expression.syntax import V
from surefit.predict.filter.gaussian import Gaussian, Hints, Slopes, Update
from surefit.predict.filter.plan import NOISE, OWN, Formula, Measure, Plan, formula
from surefit.predict.filter.stationary import Stationary
from surefit.predict.filter.tangents import Factored, Tangent, Tangents
from surefit.predict.run import Place, Run
from surefit.problem.noise import EXACT
from surefit.problem.setup import Setup
from surefit.search.budget import checkpoint

PROCESS, RECORD = "process_noise", "noise"
# Of the noise of this section and name, at a row of the plain run. None if it is not known.
Variance = Callable[[str, str, Run[V], int], V | None]
_MOST_STATIONARY = 16  # values, delays included


class Innovation(NamedTuple, Generic[V]):
    name: str
    column: str
    row: int
    error: V  # recorded - predicted, on the record's scale
    variance: V
    recorded: V  # on that scale
    jacobian: V  # of that scale, at the record
    predicted: V  # in the record's own units
    is_noise_alone: bool  # the true value has no variance


class Outlook(NamedTuple, Generic[V]):
    """A record that is still to come."""

    value: V  # the path without noise
    mean: V  # on the record's scale
    steps: V | None  # the variance of the true value there
    noise: V | None  # and of the record about that
    back: Callable[[V], V]  # from that scale


class Added(NamedTuple, Generic[V]):
    key: Place
    slopes: Slopes[V]
    mean: V
    covariances: Slopes[V]


class Observed(NamedTuple, Generic[V]):
    error: V
    slopes: Slopes[V]
    update: Update[V]


class Filter(Generic[V]):
    """`plain` is the series' ordinary run, which gives the parameters, the starts and the
    inputs."""

    def __init__(
        self, setup: Setup, plan: Plan, plain: Run[V], variance: Variance[V], hints: Hints[V]
    ) -> None:
        self.setup, self.plan, self.plain, self._variance = setup, plan, plain, variance
        self.series, self.algebra = plain.series, plain.algebra
        self.tangents, self.law = Tangents(plain.algebra), Gaussian(plain.algebra, hints)
        self.is_linear = True  # so far, and so exact
        self.history: list[Added[V] | Observed[V]] = []  # for a smoother
        self.row, self._random = 0, set[Hashable]()
        self._one = self.algebra.number(fmpq(1))
        self._rules = {name: formula(rule.tree) for name, rule in plan.rules.items()}

    def resume_at(self, row: int) -> None:
        """Go on from the values that the plain run has before this row, as if they were exact."""
        self.row = row
        for name, reach in self.plan.reach.items():
            for at in range(max(0, row - reach), row):
                if (value := self.plain.value(name, at)) is not None:
                    self._add(name, at, Factored(Tangent(value)))

    def advance(self) -> Iterator[Innovation[V]]:
        """Take in the next row."""
        checkpoint()
        row, plan, law = self.row, self.plan, self.law
        for key in [key for key in law.means if key[1] < row - plan.reach[key[0]]]:  # type: ignore[index]
            law.forget(key)
        means = self._stationary() if self.setup.stationary and not row else {}
        given = [name for name in plan.order if not self._step(name, row, means.get(name))]
        for name in self.setup.recorded:
            at = row if name in plan.reach else row - plan.leads.get(name, 0)
            is_due = at >= 0 and name in plan.rules and name not in given
            if is_due and self.series.cell(name, at) and (found := self._observed(name, at)):
                yield found
        self.row += 1

    def _run(self, values: dict[Place, Factored[V]] | None = None) -> Run[Factored[V]]:
        """Formulas at the filtered means."""
        plain, tangents = self.plain, self.tangents
        run = Run[Factored[V]](
            plain.zeros, self.series, tangents,
            lambda name: Factored(Tangent(plain.parameter(name))), lambda *_: None, trajectory=True,
        )  # fmt: skip
        for name, reach in self.plan.reach.items():
            for key in ((name, at) for at in range(self.row - reach - 1, self.row + 1)):
                value = (values or {}).get(key)
                if key in self.law.means:
                    slopes: Slopes[V] = {key: self._one} if key in self._random else {}
                    mean = Tangent(self.law.means[key], slopes)
                    value = tangents.unscaled(mean, self.plan.scales[name])
                run.give(*key, value)
        return run

    def _stepped(self, run: Run[Factored[V]], name: str, row: int) -> Factored[V] | None:
        noise = Tangent(self.algebra.number(fmpq(0)), {(name, NOISE): self._one})
        run.give(NOISE.name, row, Factored(noise))
        return run.evaluate(*self.plan.steps[name], row, self.plan.rules[name].text)

    def _step(self, name: str, row: int, mean: V | None) -> bool:
        """False if the value is not predicted. `mean` is the stationary one, at the start."""
        rule, value = self.plan.rules[name], None
        if row >= rule.first_row or name in self.setup.stationary:
            value = self._stepped(self._run(), name, row)
        elif rule.is_state and (start := self.plain.start(self.plain, name, row)) is not None:
            value = Factored(Tangent(start))
        if value is not None:
            self._add(name, row, value, mean=mean)
        elif cell := self.series.cell(name, row):
            self._take_as_given(name, row, cell.value)
        return value is not None

    def _add(
        self, name: str, row: int, value: Factored[V], noise: V | None = None, mean: V | None = None
    ) -> None:
        found, law, key = self.tangents.scaled(value, self.plan.scales[name]), self.law, (name, row)
        slopes = dict(found.slopes)
        if (loading := slopes.pop((name, NOISE), None)) is not None:
            times = self.algebra.multiply
            noise = times(times(loading, loading), self._known_variance(PROCESS, name, row))
        law.add(key, found.value if mean is None else mean, slopes, noise)
        self.is_linear &= not found.is_bent
        self._random |= {key} if slopes or noise is not None else set()
        self.history.append(Added(key, slopes, law.means[key], dict(law.covariances[key])))

    def _known_variance(self, section: str, name: str, row: int) -> V:
        if (found := self._variance(section, name, self.plain, row)) is None:
            raise InputError(
                f"{section}.{name}: the spread has no value for {self.series.name(name, row)}, as "
                "an input is missing. Fill it in."
            )
        return found

    def _check(self, name: str, row: int, value: fmpq, scale: str) -> None:
        if scale != "linear" and (value < 0 or (scale == "log" and not value)):
            way_out = '"sqrt" or "normal"' if not value else '"normal"'
            raise InputError(
                f"{self.series.name(name, row)}, in {self.setup.data.place(self.series, row)}, is "
                f"{value}, which has no value on the {scale} scale. Use the noise {way_out}, or "
                "leave that cell empty, or exclude its row."
            )

    def _on_scale(
        self, how: Formula, value: Factored[V], run: Run[Factored[V]], row: int
    ) -> Tangent[V] | None:
        run.give(OWN.name, row, value)
        found = run.evaluate(*how, row)
        return found and self.tangents.plain(found)

    def _recorded(
        self, name: str, row: int, measure: Measure, run: Run[Factored[V]]
    ) -> Tangent[V] | None:
        """On its scale, with its slope by the record under the key OWN."""
        cell = self.series.cell(name, row)
        assert cell is not None
        self._check(name, row, cell.value, measure.scale)
        record = Tangent(self.algebra.number(cell.value), {OWN: self._one})
        return self._on_scale(measure.there, Factored(record), run, row)

    def _take_as_given(self, name: str, row: int, value: fmpq) -> None:
        """The record is the mean, and its noise the variance."""
        algebra, scale, noise = self.algebra, self.plan.scales[name], None
        self._check(name, row, value, scale)
        if self.plan.noise[name].scale:
            noise, measure = self._known_variance(RECORD, name, row), self.plan.measure(name, scale)
            recorded = self._recorded(name, row, measure, self._run())
            if recorded and (measure.scale != scale or self.plan.rules[name].sides):
                record = Factored(Tangent(algebra.number(value), {OWN: self._one}))
                slope = self.tangents.scaled(record, scale).slopes[OWN]
                for factor, power in ((slope, 2), (recorded.slopes[OWN], -2)):
                    noise = algebra.multiply(
                        noise, algebra.power(factor, algebra.number(fmpq(power)))
                    )
        self._add(name, row, self.tangents.number(value), noise)

    def _modelled(
        self, name: str, row: int
    ) -> tuple[Factored[V], Measure, Run[Factored[V]]] | None:
        run, rule = self._run(), self.plan.rules[name]
        if name in self.plan.reach:
            value = run.value(name, row)
        else:
            value = (
                run.evaluate(*self._rules[name], row, rule.text) if row >= rule.first_row else None
            )
        if value is None:
            return None
        is_plain = value.coefficient and value.coefficient.slopes
        growth, root = (bool(x and x.slopes and not is_plain) for x in value[1:])
        natural = "linear" if growth == root else "log" if growth else "sqrt"
        return value, self.plan.measure(name, natural), run

    def _observed(self, name: str, row: int) -> Innovation[V] | None:
        if (found := self._modelled(name, row)) is None:
            return None
        value, measure, run = found
        recorded = self._recorded(name, row, measure, run)
        modelled = self._on_scale(measure.there, value, run, row)
        if recorded is None or modelled is None:
            return None
        gap = self.tangents.plain(
            self.tangents.sum([Factored(modelled), Factored(recorded)], [1, -1])
        )
        slopes = {key: slope for key, slope in gap.slopes.items() if key != OWN}
        error = self.algebra.sum([recorded.value, modelled.value], [1, -1])
        noise = self._known_variance(RECORD, name, row) if self.plan.noise[name].scale else None
        label = self.series.name(name, row)
        if (update := self.law.observe(error, slopes, noise, name)) is None:
            raise InputError(
                f"The variance of {label}, in {self.setup.data.place(self.series, row)}, is 0: its "
                "record is exact, and no process noise is left that reaches it. Give "
                f"'{name}' a noise other than \"none\", or give process noise to a state behind it."
            )
        self.is_linear &= not modelled.is_bent
        self.history.append(Observed(error, slopes, update))
        jacobian = recorded.slopes.get(OWN, self.algebra.number(fmpq(0)))
        predicted = self.tangents.plain(value).value
        return Innovation(
            label,
            name,
            row,
            error,
            update.variance,
            recorded.value,
            jacobian,
            predicted,
            not update.links,
        )

    def outlook(self, name: str, row: int) -> Outlook[V] | None:
        """Of a column, once the filter has just passed the row at which it is known."""
        self.row -= 1
        found = self._modelled(name, row) if name in self.plan.rules else None
        self.row += 1
        if (
            found is None
            or (there := self._on_scale(found[1].there, found[0], found[2], row)) is None
        ):
            return None
        value, measure, run = found

        def back(x: V) -> V:
            x = self.algebra.apply(RAMP, x) if measure.scale == "sqrt" else x
            result: Any = self._on_scale(measure.back, Factored(Tangent(x)), run, row)
            return result.value

        noise = None
        if name in self.plan.noise and self.plan.noise[name].kind != EXACT:
            noise = self._variance(RECORD, name, self.plain, row)
        steps = self.law.variance(there.slopes)
        return Outlook(self.tangents.plain(value).value, there.value, steps, noise, back)

    def _stationary(self) -> dict[str, V]:
        """Put the rows before the first under the stationary law. Returns its means."""
        plan, tangents, zero = self.plan, self.tangents, self.algebra.number(fmpq(0))
        names = [name for name in plan.order if name in self.setup.stationary]
        keys = [(name, -lag) for name in names for lag in range(1, max(1, plan.reach[name]) + 1)]
        if len(keys) > _MOST_STATIONARY:
            raise InputError(
                f"A stationary start may span {_MOST_STATIONARY} values, delays included, and this "
                f"one spans {len(keys)}. Leave it out, so that the first records are the start."
            )
        probes = {key: Tangent(zero, {key: self._one}) for key in keys}
        for name in names:
            values = {k: tangents.unscaled(x, plan.scales[k[0]]) for k, x in probes.items()}
            value = self._stepped(self._run(values), name, 0)
            if value is None or (step := tangents.scaled(value, plan.scales[name])).is_bent:
                raise InputError(
                    f'initial.{name}: "stationary" needs a model that is linear on the '
                    f"{plan.scales[name]} scale, and {quoted(plan.rules[name].text)} is not. Leave "
                    "the entry out, so that the first record is the start."
                )
            probes[name, 0] = step
        rows = [probes[name, at + 1] for name, at in keys]
        matrix = [[row.slopes.get(key, zero) for key in keys] for row in rows]
        law = Stationary(self.algebra, matrix, self.law.hints.stable)
        parts = [
            law.covariance(
                [row.slopes.get((name, NOISE), zero) for row in rows],
                self._known_variance(PROCESS, name, 0),
            )
            for name in names
        ]
        for i, (key, mean) in enumerate(zip(keys, law.mean([r.value for r in rows]), strict=True)):
            self.law.add(key, mean, {}, None)
            self._random.add(key)
            for j in range(i + 1):
                self.law.put(
                    key, keys[j], self.algebra.sum([p[i][j] for p in parts], [1] * len(parts))
                )
        return {name: self.law.means[name, -1] for name in names}
