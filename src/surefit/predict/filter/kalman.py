"""One series through the filter, in any algebra.

At each row, each carried value is added to a joint normal law, by its formula linearised at the
filtered means. Each record is then observed in turn, and what no formula will need is forgotten.
A missing record is no update. A carried value that cannot be predicted is taken from its record.

An exact record of a state whose step has the noise on a left side such as log(C[t+1] - C) is
observed on that side, as in a fit with no filter. After a gap the earlier values in that side are
not known, and *anchors* stand for them: the last record, or the floor at which the increment is 0.
So the scale depends on the data alone, and its Jacobian is a constant.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, Generic, NamedTuple

from flint import fmpq

from surefit.errors import InputError, quoted
from surefit.expression.syntax import V
from surefit.predict.filter.gaussian import Gaussian, Hints, Slopes, Update
from surefit.predict.filter.plan import CENTRE, NOISE, OWN, Formula, Measure, Plan, formula
from surefit.predict.filter.stationary import Stationary
from surefit.predict.filter.tangents import Factored, Tangent, Tangents, from_scale
from surefit.predict.run import Place, Run
from surefit.problem.noise import EXACT, SCALE_OF_KIND
from surefit.problem.setup import Setup
from surefit.search.budget import checkpoint

PROCESS, RECORD = "process_noise", "noise"
# Of the noise of this section and name, at a row of the plain run. None if it is not known.
Variance = Callable[[str, str, Run[V], int], V | None]
Scaled = tuple[Tangent[V], Callable[[V], V]]  # a value on some scale, and the way back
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


class Normal(NamedTuple, Generic[V]):
    """back(mean + z·√variance), for a standard normal z. `back` is monotone, and may fall."""

    mean: V
    variance: V
    back: Callable[[V], V]


class Outlook(NamedTuple, Generic[V]):
    """A record that is still to come."""

    value: V  # the path without noise
    mean: V  # on the record's scale
    steps: V | None  # the variance of the true value there
    noise: V | None  # and of the record about that
    back: Callable[[V], V]  # from that scale
    state: Normal[V] | None = None  # the path, as far as the last filtered state is uncertain


class Added(NamedTuple, Generic[V]):
    key: Place
    slopes: Slopes[V]
    mean: V
    covariances: Slopes[V]


class Observed(NamedTuple, Generic[V]):
    row: int  # that the filter was at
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
        self.unused: list[Place] = []  # records that are neither predicted nor taken as given
        self.row, self._random = 0, set[Hashable]()
        self._anchors: dict[Place, V] = {}
        self._without_steps: Gaussian[V] | None = None  # the law, were there no further noise
        self._one = self.algebra.number(fmpq(1))
        self._rules = {name: formula(rule.tree) for name, rule in plan.rules.items()}

    def resume_at(self, row: int) -> None:
        """Go on from the values that the plain run has before this row, as if they were exact."""
        self.row = row
        for name, reach in self.plan.reach.items():
            for at in range(max(0, row - reach), row):
                if (value := self.plain.value(name, at)) is not None:
                    self._add(name, at, Factored(Tangent(value)))

    def ahead(self) -> Filter[V]:
        """A copy, to go on past the records."""
        other = copy.copy(self)
        other.law, other._without_steps, other.history = self.law.copy(), self.law.copy(), []
        other._random, other._anchors = self._random & other.law.means.keys(), dict(self._anchors)
        return other

    def advance(self) -> Iterator[Innovation[V]]:
        """Take in the next row."""
        checkpoint()
        row, plan, law = self.row, self.plan, self.law
        for key in [key for key in law.means if key[1] < row - plan.reach[key[0]]]:  # type: ignore[index]
            law.forget(key)
            if self._without_steps:
                self._without_steps.forget(key)
        self._anchors = {
            k: x for k, x in self._anchors.items() if k[1] > row - plan.reach[k[0]] - 2
        }
        means = self._stationary() if self.setup.stationary and not row else {}
        given = []
        for name in plan.order:
            if found := self._recorded_step(name, row):
                yield found
            if found or not self._step(name, row, means.get(name)):
                given.append(name)
        for name in self.setup.recorded:
            at = row if name in plan.reach else row - plan.leads.get(name, 0)
            is_due = at >= 0 and name in plan.rules and name not in given
            if is_due and self.series.cell(name, at):
                if found := self._observed(name, at):
                    yield found
                elif at >= plan.rules[name].first_row:
                    self.unused.append((name, at))
        self.row += 1

    def _run(
        self, values: dict[Place, Factored[V]] | None = None, is_fixed: bool = False
    ) -> Run[Factored[V]]:
        """Formulas at the filtered means; with no slopes, if these are taken as fixed."""
        plain, tangents = self.plain, self.tangents
        run = Run[Factored[V]](
            plain.zeros, self.series, tangents,
            lambda name: Factored(Tangent(plain.parameter(name))), lambda *_: None, trajectory=True,
        )  # fmt: skip
        for name, reach in self.plan.reach.items():
            for key in ((name, at) for at in range(self.row - reach - 1, self.row + 1)):
                value = (values or {}).get(key)
                if key in self.law.means:
                    is_random = key in self._random and not is_fixed
                    slopes: Slopes[V] = {key: self._one} if is_random else {}
                    mean = Tangent(self.law.means[key], slopes)
                    value = tangents.unscaled(mean, self.plan.scales[name])
                run.give(*key, value)
        return run

    def _anchored(self, name: str, row: int) -> Run[Factored[V]]:
        """For a left side that is a fixed scale of this one value."""
        run = self._run(is_fixed=True)
        for (own, at), value in self._anchors.items():
            if own == name and at < row:
                run.give(name, at, Factored(Tangent(value)))
        return run

    def _anchor(self, name: str, row: int, value: Factored[V], is_random: bool) -> V:
        if is_random and (floor := self.plan.anchored[name].floor):
            value = self._anchored(name, row).evaluate(*floor, row) or value
        elif is_random and (name, row - 1) in self._anchors:
            return self._anchors[name, row - 1]
        return self.tangents.plain(value).value

    def _stepped(self, run: Run[Factored[V]], name: str, row: int) -> Factored[V] | None:
        noise = Tangent(self.algebra.number(fmpq(0)), {(name, NOISE): self._one})
        run.give(NOISE.name, row, Factored(noise))
        return run.evaluate(*self.plan.steps[name], row, self.plan.rules[name].text)

    def _recorded_step(self, name: str, row: int) -> Innovation[V] | None:
        """A step whose left side the exact records give. Its own noise is then the record's."""
        rule, cell = self.plan.rules[name], self.series.cell(name, row)
        if name not in self.plan.anchored or not cell or row < rule.first_row:
            return None
        run = self._run()
        left = self._recorded(name, row, self.plan.measure(name, "linear"), run)
        right = run.evaluate(*self.plan.anchored[name].right, row, rule.text)
        value = self._stepped(run, name, row)
        if left is None or right is None or value is None or left.slopes.keys() - {OWN}:
            return None
        noise = self._known_variance(PROCESS, name, row)
        found = self._updated(name, row, left, self.tangents.plain(right), noise, value)
        self._add(name, row, self.tangents.number(cell.value))
        return found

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
        if self._without_steps:
            self._without_steps.add(key, law.means[key], slopes, None)
        self.is_linear &= not found.is_bent
        self._random |= {key} if slopes or noise is not None else set()
        if name in self.plan.anchored:
            self._anchors[key] = self._anchor(name, row, value, key in self._random)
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
                self.is_linear &= not self._is_bent(measure, self._run(), row, [scale])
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
        run = self._anchored(name, row) if name in self.plan.anchored else run
        recorded = self._recorded(name, row, measure, run)
        modelled = self._on_scale(measure.there, value, run, row)
        if recorded is None or modelled is None:
            return None
        if recorded.slopes.keys() - {OWN}:
            self.is_linear &= not self._is_bent(measure, run, row, SCALE_OF_KIND.values())
        noise = self._known_variance(RECORD, name, row) if self.plan.noise[name].scale else None
        innovation = self._updated(name, row, recorded, modelled, noise, value)
        if noise is None and name in self.plan.reach:
            self._settle(name, row)
        return innovation

    def _updated(
        self, name: str, row: int, recorded: Tangent[V], modelled: Tangent[V], noise: V | None,
        value: Factored[V],
    ) -> Innovation[V]:  # fmt: skip
        """`modelled` is the `value` on the record's scale."""
        gap = self.tangents.plain(
            self.tangents.sum([Factored(modelled), Factored(recorded)], [1, -1])
        )
        slopes = {key: slope for key, slope in gap.slopes.items() if key != OWN}
        error = self.algebra.sum([recorded.value, modelled.value], [1, -1])
        label = self.series.name(name, row)
        if (update := self.law.observe(error, slopes, noise, name)) is None:
            raise InputError(
                f"The variance of {label}, in {self.setup.data.place(self.series, row)}, is 0: its "
                "record is exact, and no process noise is left that reaches it. Give "
                f"'{name}' a noise other than \"none\", or give process noise to a state behind it."
            )
        self.is_linear &= not modelled.is_bent
        self.history.append(Observed(self.row, error, slopes, update))
        jacobian = recorded.slopes.get(OWN, self.algebra.number(fmpq(0)))
        return Innovation(
            label, name, row, error, update.variance, recorded.value, jacobian,
            self.tangents.plain(value).value, not update.links,
        )  # fmt: skip

    def _is_bent(
        self, measure: Measure, run: Run[Factored[V]], row: int, scales: Iterable[str]
    ) -> bool:
        """Unless a left side is affine in the states and the record together, on some scale."""
        record = Tangent(self._one, {OWN: self._one})
        probes = (self.tangents.unscaled(record, scale) for scale in scales)
        sides = (self._on_scale(measure.there, probe, run, row) for probe in probes)
        return all(side is None or side.is_bent for side in sides)

    def _settle(self, name: str, row: int) -> None:
        """A value is its exact record, which an update on a bent scale only comes near."""
        key, law, cell = (name, row), self.law, self.series.cell(name, row)
        self._random.discard(key)
        if cell and name in self.plan.anchored:
            self._anchors[key] = self.algebra.number(cell.value)
            near = law.means[key]
            law.means[key] = self.tangents.scaled(
                self.tangents.number(cell.value), self.plan.scales[name]
            ).value
            for k in reversed(range(len(self.history))):  # so that a smoother meets it too
                if isinstance(step := self.history[k], Added) and step.key == key:
                    mean = self.algebra.sum([step.mean, law.means[key], near], [1, 1, -1])
                    self.history[k] = step._replace(mean=mean)
                    break

    def outlook(self, name: str, row: int) -> Outlook[V] | None:
        """Of a column, once the filter has just passed the row at which it is known."""
        self.row -= 1
        found = self._modelled(name, row) if name in self.plan.rules else None
        run = self._anchored(name, row)
        self.row += 1
        if found is None or not (scaled := self._normal(found[1], found[0], run, row)):
            return None
        value, (there, back) = found[0], scaled
        noise = None
        if name in self.plan.noise and self.plan.noise[name].kind != EXACT:
            noise = self._variance(RECORD, name, self.plain, row)
        steps, state = self.law.variance(there.slopes), None
        if self._without_steps:
            has_left = self.plan.rules[name].sides and name not in self.plan.reach
            own, own_back = self._own_scale(value, scaled if has_left else None)
            if (variance := self._without_steps.variance(own.slopes)) is not None:
                state = Normal(own.value, variance, own_back)
        return Outlook(self.tangents.plain(value).value, there.value, steps, noise, back, state)

    def _normal(
        self, measure: Measure, value: Factored[V], run: Run[Factored[V]], row: int
    ) -> Scaled[V] | None:
        if (there := self._on_scale(measure.there, value, run, row)) is None:
            return None
        centre = Factored(Tangent(there.value))

        def back(x: V) -> V:
            run.give(CENTRE.name, row, centre)
            result: Any = self._on_scale(measure.back, Factored(Tangent(x)), run, row)
            return result.value

        return there, back

    def _own_scale(self, value: Factored[V], otherwise: Scaled[V] | None) -> Scaled[V]:
        """That of the one factor of a value which is random, if there is just one."""
        algebra, tangents, (coefficient, exponent, root) = self.algebra, self.tangents, value
        random = [x for x in value if x and x.slopes]
        if len(random) != 1 or random[0] is coefficient:
            return otherwise or (tangents.plain(value), lambda x: x)
        is_log = random[0] is exponent
        rest = Factored(coefficient, None, root) if is_log else Factored(coefficient, exponent)
        factor, back = tangents.plain(rest).value, from_scale(algebra, "log" if is_log else "sqrt")
        return random[0], lambda x: algebra.multiply(factor, back(x))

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
