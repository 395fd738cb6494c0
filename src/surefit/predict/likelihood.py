"""A problem unrolled into -2·log L, as squares as far as that can be done.

With D and δ of `arithmetic.densities`, and H(y, m) = y·D(log(m/y))², or 2m where y = 0, a record y
with the prediction m gives, besides a constant:

    normal on a scale s    (s(y) - s(m))²/σ² + 2·log σ
    Poisson                H(y, m)
    binomial, of n         H(y, m) + H(n - y, n - m)
    negative binomial      H(y, m·ρ) + H(k, k·ρ) + log(1 + y/k) + 2δ(k) - 2δ(y + k),

where ρ = (y + k)/(m + k). Each term is defined just where the record's density is positive.
A total that depends on the unknowns has the terms of `real_totals`.

With process noise, the filter's n innovations e with the variances v give Σ e²/v + log v. If every
v is σ² times a formula w, that is what n records with one estimated spread give, whose residuals
are e·G/√w, where G = (Π w)^(1/2n) (Ansley, 1979). Their spread is σ·G.
"""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable, Sequence
from typing import NamedTuple

from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.densities import DEVIANCE, STIRLING
from surefit.arithmetic.elementary import EXP, FUNCTIONS, LOG, SQRT
from surefit.arithmetic.enclosure import ZERO, Enclosure
from surefit.arithmetic.interval import near_rational
from surefit.errors import InputError, quoted
from surefit.expression.graph import Form, Graph, Node
from surefit.expression.linearisation import Linearisation
from surefit.predict.filter.kalman import Innovation
from surefit.predict.filter.spreads import Key
from surefit.predict.filter.unrolled import Unrolled
from surefit.predict.future import future_values
from surefit.predict.noise import argument_at, needs_own_record
from surefit.predict.outlooks import DEVIATE, outlooks_of, value_at
from surefit.predict.real_totals import chance, has_real_total, shifted
from surefit.predict.unroll import Prediction, predictions, residuals, runs, sides
from surefit.problem.model import dynamics
from surefit.problem.noise import KIND_OF_SCALE, POOLED, Noise
from surefit.problem.setup import Setup, require_real
from surefit.search.budget import checkpoint
from surefit.structure.signs import Signs

_RECORD = "[record]"  # no name can be written so
_LOG1P = FUNCTIONS["log1p"]
_LEAST_SPREAD = -12  # decades below the largest record, and below the spread's greatest value


class Record(NamedTuple):
    """Its terms of -2·log L. No addend is negative."""

    name: str
    column: str
    squares: Sequence[Node]
    addends: Sequence[Node] = ()
    normaliser: Node | None = None  # an addend that is no part of the residual
    spread: str | None = None  # if this is estimated, the one square is still to be divided by it
    size: float = 0.0  # of the record, on the scale of that spread

    @property
    def nodes(self) -> list[Node]:
        return [*self.squares, *self.addends, *filter(None, [self.normaliser])]


def guiding_residuals(setup: Setup) -> list[Node]:
    """Residuals whose best fit shows roughly where the answer to any task lies."""
    if setup.discs:
        return [node for _, node in residuals(setup, Graph()) if node.variables]
    plain = {name: Noise(KIND_OF_SCALE[n.scale or "linear"]) for name, n in setup.noise.items()}
    records = Likelihood(setup, "linear", noise=plain).records
    return [node for record in records for node in record.squares if node.variables]


class Likelihood:
    """Of the records in `only`, or of all. Make it at a working precision; it may be `Stopped`."""

    def __init__(
        self,
        setup: Setup,
        scale: str,
        only: Collection[str] | None = None,
        noise: dict[str, Noise] | None = None,
    ) -> None:
        require_real(setup, "fit")
        self.setup, self.noise = setup, setup.noise if noise is None else noise
        self.filtered = filtered = Unrolled(setup) if setup.process_noise else None
        # Without a filter, each state stays an argument of the next.
        self.graph = graph = filtered.graph if filtered else Graph(longest_opened=1)
        self.signs = filtered.signs if filtered else Signs(setup.unknowns)
        self.auxiliary = filtered.auxiliary if filtered else {}
        """The ranges of the unknowns that stand for a filter's spreads."""
        self.per_spread = graph.number(fmpq(1))
        """1/G: what turns the estimated spread of the residuals into the σ of the variances."""
        self._places = {name: k for k, name in enumerate(self.signs.ranges)}
        self.constant = ZERO
        """What -2·log L has besides the records' terms and those of the estimated spreads."""
        self.no_density = ""
        """Why the records as written have none, if so. The constant may then lack Jacobians."""
        self.lacks_jacobian = False
        self.floors: dict[str, fmpq] = {}
        """For a column whose spread is a formula that may reach 0, the highest of its records'
        floors. A point is admitted only if each record's spread is at or above its own floor."""
        self._decades: dict[str, int] = {}  # of each column's largest record, on its scale
        self.records: list[Record] = []
        pooled, self._one = Noise(KIND_OF_SCALE[scale]), graph.number(fmpq(1))
        if filtered:
            self._add_innovations(filtered, only)
        for p in () if filtered else predictions(setup, graph, graph.variable):
            checkpoint()
            if only is not None and len(self.records) == len(only):
                break
            if (only is None or p.name in only) and (pair := sides(p)):
                own = self.noise.get(p.column, pooled)
                record = self._normal(p, own, *pair) if own.scale else self._count(p, own)
                self._check_defined(p, own, record)
                self.records.append(record)

    def _add_innovations(self, filtered: Unrolled, only: Container[str] | None) -> None:
        """A record that is not in `only` is still filtered, and so is taken as given."""
        graph, is_scaled = self.graph, filtered.spreads.have_common_scale
        found = [pair for pair in filtered.innovations if only is None or pair[1].name in only]
        logs = [graph.apply(LOG, x.variance) for _, x in found]
        size = self._one
        if is_scaled and found:
            mean = graph.scale(graph.sum(logs, [1] * len(logs)), fmpq(1, 2 * len(logs)))
            size = graph.apply(EXP, mean)
            self.per_spread = self._over(self._one, size)
        for own, x in found:
            checkpoint()
            root = graph.power(x.variance, graph.number(fmpq(-1, 2)))
            square = graph.node(graph.multiply(x.error, graph.multiply(root, size)))
            if any(self.signs.over(graph.node(y)).is_empty() for y in (x.error, root)):
                raise InputError(
                    f"{x.name}, in {self.setup.data.place(own.series, x.row)}, has no prediction "
                    "with a variance above 0 anywhere in the ranges. Check the signs of the starts "
                    "and the spreads, and the scales of the noises."
                )
            self._add_slope(x)
            if is_scaled:
                over = self.signs.over(graph.node(x.recorded))
                largest = float(over.magnitude()) if over.is_bounded() else 0.0
                self.records.append(Record(x.name, x.column, [square], (), None, POOLED, largest))
                continue
            over, normaliser = self.signs.over(graph.node(x.variance)), None
            least = over.ball()
            if graph.node(x.variance).variables:
                floor = exact.significant(near_rational(over.lo) / 2, 2, up=False)
                least = arb(floor)
                normaliser = graph.node(graph.apply(LOG, graph.scale(x.variance, 1 / floor)))
            self.constant += Enclosure.of((2 * arb.pi() * least).log())
            self.records.append(Record(x.name, x.column, [square], normaliser=normaliser))

    def _add_slope(self, x: Innovation[Form]) -> None:
        slope = self.graph.node(x.jacobian)
        over = self.signs.over(slope)
        if (
            not slope.variables
            and not over.is_empty()
            and over.is_bounded()
            and not over.holds_zero()
        ):
            self.constant -= LOG.enclose(over.power(2))
        else:
            self.no_density = f"the scale of {x.name} has no known finite slope other than 0 there"
            self.lacks_jacobian = True

    def forecasts(self, steps: int) -> dict[str, Node]:
        """The path without noise, by names such as N[27]. Where a filter's last state leaves it
        uncertain, it has the further unknown DEVIATE, in the units of the squares' roots."""
        setup, graph = self.setup, self.graph
        if self.filtered:
            z, filters = graph.variable(DEVIATE), self.filtered.filters
            found = outlooks_of(
                setup, "linear", steps, graph, graph.variable, lambda _: self.per_spread, filters
            )
            return {
                name: graph.node(value_at(graph, x.state, z) if x.state else x.path)
                for name, x in found.items()
            }
        future = future_values(setup, runs(setup, graph, graph.variable), steps)
        return {name: graph.node(value) for name, value in future.items()}

    def relative_spreads(self) -> dict[Key, Form]:
        """A filter's estimated spreads, each over that of the residuals if they have one."""
        variances, graph = self.filtered.spreads.variances if self.filtered else {}, self.graph
        return {
            k: graph.multiply(graph.apply(SQRT, x), self.per_spread) for k, x in variances.items()
        }

    def ordered(self, names: Iterable[str]) -> list[str]:
        """Some unknowns, in the problem's order."""
        return sorted(names, key=self._places.__getitem__)

    def _refusal(self, p: Prediction[Form], complaint: str, way_out: str = "") -> InputError:
        return InputError(
            f"{p.name}, in {self.setup.data.place(p.series, p.row)}, {complaint}. "
            f"{way_out + ', or leave' if way_out else 'Leave'} that cell empty, or exclude its row."
        )

    def _other_scale(self, p: Prediction[Form], noise: Noise) -> str:
        may_root = noise.scale == "log" and p.recorded.value >= 0
        if noise.scale == "linear":
            return ""
        if self.noise:
            kinds = '"sqrt", "poisson" or "normal"' if may_root else '"normal"'
            return f"Give '{p.column}' the noise {kinds}"
        return f"Fit on {'the sqrt or the linear' if may_root else 'the linear'} scale (--scale)"

    def _check_defined(self, p: Prediction[Form], noise: Noise, record: Record) -> None:
        if not any(node.partial and self.signs.over(node).is_empty() for node in record.nodes):
            return
        if noise.scale is None:
            raise self._refusal(
                p,
                f"is {p.recorded.text}, which cannot occur anywhere in the ranges: its prediction "
                "is undefined, or is a mean that gives no such count",
                "Let the model allow for it",
            )
        cause = " (a zero count in the row before it would do that)" * (noise.scale == "log")
        complaint = f"has no prediction on the {noise.scale} scale anywhere in the ranges{cause}"
        raise self._refusal(p, complaint, self._other_scale(p, noise))

    def _argument(self, p: Prediction[Form], noise: Noise, what: str) -> Form:
        """It is positive somewhere in the ranges, unless it is a total."""
        assert noise.argument is not None
        value, text = argument_at(noise, p.run, p.row), quoted(noise.argument.text)
        if value is None:
            raise self._refusal(p, f"has no value for its {what}, {text}", "Fill that in")
        if needs_own_record(self.noise, p.run, p.column, p.row):
            if noise.scale is None or self.graph.node(value).variables:
                raise self._circular(p, noise, f"{what}, {text},")
            self.no_density = self.no_density or (
                f"the {what} of {p.name}, {text}, depends on that record, and so is only a weight"
            )
        if noise.kind != "binomial":
            over = self.signs.over(self.graph.node(value))
            if over.is_empty() or not over.hi > 0:
                shown = "" if value.terms else f" = {exact.rational_text(value.constant)}"
                shown = "" if exact.looks_like_number(noise.argument.text) else shown
                complaint = f"has the {what} {text}{shown}, which must be above 0"
                raise self._refusal(p, complaint, "Correct that")
        return value

    def _circular(self, p: Prediction[Form], noise: Noise, argument: str) -> InputError:
        name, is_state = p.column, p.run.dynamics.rules[p.column].is_state
        if noise.kind == "binomial":
            way_out = "give the total a column of its own, which the model does not predict"
        elif p.run.trajectory and name not in p.run.dynamics.implicit:
            way_out = f"name the mean, by the equation m = {name}, and use m"
        elif is_state:
            way_out = f"name the mean, as in m = ... and {name}[t+1] = m, and use m[t-1]"
        else:
            way_out = f"name the mean, as in m = ... and {name} = m, and use m"
        before = f"write {name}[t-1] for the value a step before, or " * is_state
        return InputError(
            f"noise.{name}: the {argument} of {p.name}, in "
            f"{self.setup.data.place(p.series, p.row)}, depends on that record itself, so it gives "
            "no likelihood. In a noise, a measured name stands for its record in the same row, "
            f"also by way of another quantity or its noise. Instead, {before}{way_out}."
        )

    def _normal(self, p: Prediction[Form], noise: Noise, recorded: Form, model: Form) -> Record:
        graph, scale = self.graph, noise.scale
        value = None if recorded.terms else recorded.constant
        if (
            value is not None
            and scale != "linear"
            and (value < 0 or (scale == "log" and not value))
        ):
            kind = "negative" if value else "zero"
            complaint = (
                f"is {p.recorded.text}, and a {kind} count has no value on the {scale} scale"
                if value == p.recorded.value
                else f"makes the left side {kind}, which has no value on the {scale} scale"
            )
            raise self._refusal(p, complaint, self._other_scale(p, noise))
        recorded = self._scaled(recorded, scale)
        residual = graph.subtract(recorded, self._scaled(model, scale))
        self._add_jacobian(p, scale)
        if noise.argument is None:
            is_number = not recorded.terms
            over = (
                Enclosure.of(recorded.constant)
                if is_number
                else self.signs.over(graph.node(recorded))
            )
            size = float(over.magnitude()) if over.is_bounded() else 0.0
            spread = p.column if self.noise else POOLED
            return Record(p.name, p.column, [graph.node(residual)], spread=spread, size=size)
        sigma = self._argument(p, noise, "standard deviation")
        squares, node = [graph.node(self._over(residual, sigma))], graph.node(sigma)
        over = self.signs.over(node)
        if not node.variables and over.lo > 0:
            self.constant += Enclosure.of((2 * arb.pi() * over.ball() ** 2).log())
            return Record(p.name, p.column, squares)
        # Half of the least value, so that the addend is not near 0 by rounding.
        least = near_rational(over.lo) / 2 if over.lo > 0 else fmpq(0)
        floor = exact.significant(least, 2, up=False) or self._floor(p.column, scale, over)
        self.constant += Enclosure.of((2 * arb.pi() * arb(floor) ** 2).log())
        addend = graph.scale(graph.apply(LOG, graph.scale(sigma, 1 / floor)), fmpq(2))
        if not least:
            addend = self._where_nonnegative(addend, graph.subtract(sigma, graph.number(floor)))
        return Record(p.name, p.column, squares, normaliser=graph.node(addend))

    def _floor(self, column: str, scale: str | None, sigma: Enclosure) -> fmpq:
        if column not in self._decades:
            cells = (c for s in self.setup.data.series for c in s.columns[column] if c)
            largest = max(abs(cell.value) for cell in cells) or fmpq(1)
            self._decades[column] = {"log": 0, "sqrt": exact.decade(largest) // 2}.get(
                scale or "", exact.decade(largest)
            )
        decade = self._decades[column]
        if sigma.hi.is_finite():
            decade = min(decade, exact.decade(near_rational(sigma.hi)))
        floor = exact.power_of_ten(decade + _LEAST_SPREAD)
        self.floors[column] = max(floor, self.floors.get(column, floor))
        return floor

    def _scaled(self, value: Form, scale: str | None) -> Form:
        if scale == "linear":
            return value
        return self.graph.apply(LOG if scale == "log" else SQRT, value)

    def _add_jacobian(self, p: Prediction[Form], scale: str | None) -> None:
        """The density of a record is that of its residual, times |d residual/d record|."""
        known, y = dynamics(self.setup.model), arb(p.recorded.value)
        if scale == "linear" and known.rules[p.column].sides is None and not known.implicit:
            return
        slope = arb(1) if scale == "linear" else 1 / y if scale == "log" else 0.5 / y.sqrt()
        if known.rules[p.column].sides is not None:
            pair = sides(p, self.graph.variable(_RECORD))
            assert pair is not None  # as it was for the record
            left = self.graph.node(self._scaled(pair[0], scale))
            if len(left.variables) > 1:
                self.no_density = f"the left side for {p.name} depends on the unknowns"
                self.lacks_jacobian = True
                return
            slope = Linearisation({_RECORD: y}, [_RECORD]).at(left)[1].get(_RECORD, arb(0))
        if p.column in known.implicit:
            self.no_density = f"'{p.column}' is on both sides of its equation"
        elif slope.is_finite() and abs(slope) > 0:
            self.constant -= Enclosure.of(2 * abs(slope).log())
            return
        elif not self.lacks_jacobian:
            self.no_density = (
                f"{p.name} is {p.recorded.text}, where its scale has no finite slope other than 0"
            )
        self.lacks_jacobian = True

    def _count(self, p: Prediction[Form], noise: Noise) -> Record:
        graph, y, mean = self.graph, p.recorded.value, p.predicted
        if p.column in dynamics(self.setup.model).implicit:
            raise InputError(
                f"noise.{p.column}: a count needs a mean that does not depend on it. Put "
                f"'{p.column}' alone on the left of its equation, and not on the right."
            )
        if y < 0 or y.q != 1:
            raise self._refusal(
                p,
                f"is {p.recorded.text}, and {noise.kind} noise needs counts: 0, 1, 2 and so on",
                f"Give '{p.column}' the noise \"normal\"",
            )
        self.constant += Enclosure.of(_saturated(y))
        squares, addends, normaliser = list[Form](), list[Form](), None
        if noise.kind == "negative_binomial":
            k = self._argument(p, noise, "k")
            if y:
                squares, normaliser = self._overdispersed(y, mean, k)
            else:
                addend = graph.multiply(k, graph.apply(_LOG1P, self._over(mean, k)))
                addend = self._where_nonnegative(self._where_nonnegative(addend, mean), k)
                addends = [graph.scale(addend, fmpq(2))]
        elif noise.kind == "binomial" and (total := self._total(p, noise)).terms:
            squares, addends, normaliser = self._of_real_total(y, mean, total)
        else:
            halves = [(y, mean)]
            if noise.kind == "binomial":
                n = total.constant
                self.constant += Enclosure.of(_saturated(n - y) - _saturated(n))
                halves.append((n - y, graph.subtract(graph.number(n), mean)))
            for count, m in halves:
                if count:
                    log = graph.apply(LOG, graph.scale(m, 1 / count))
                    squares.append(self._root(graph.number(count), log))
                else:
                    addends.append(self._where_nonnegative(graph.scale(m, fmpq(2)), m))
        return Record(
            p.name, p.column, list(map(graph.node, squares)), list(map(graph.node, addends)),
            normaliser and graph.node(normaliser),
        )  # fmt: skip

    def _total(self, p: Prediction[Form], noise: Noise) -> Form:
        total = self._argument(p, noise, "total")
        if (total.terms or total.constant.q != 1) and not has_real_total(self.setup, p.column):
            complaint = "has a total that is not a whole number"
            raise self._refusal(p, complaint, "Take the total from a column of counts")
        if not total.terms and total.constant < p.recorded.value:
            shown = exact.rational_text(total.constant)
            complaint = f"is {p.recorded.text}, which is above its total, {shown}"
            raise self._refusal(p, complaint, "Correct one of them")
        if total.terms and self.signs.over(self.graph.node(total)).hi < p.recorded.value:
            complaint = f"is {p.recorded.text}, which is above its total anywhere in the ranges"
            raise self._refusal(p, complaint, "Widen them")
        return total

    def _of_real_total(
        self, y: fmpq, mean: Form, total: Form
    ) -> tuple[list[Form], list[Form], Form | None]:
        """Squares, addends and a normaliser, by the formula of `real_totals`."""
        graph, count = self.graph, self.graph.number(y)
        if not y:
            share = chance(graph, mean, total)
            log = graph.apply(_LOG1P, graph.scale(share, fmpq(-1)))
            addend = graph.scale(graph.multiply(total, log), fmpq(-2))
            addend = self._where_nonnegative(self._where_nonnegative(addend, share), total)
            return [], [addend], None
        weight, log, rest = shifted(graph, y, mean, total)
        first = self._root(count, graph.apply(LOG, graph.scale(mean, 1 / y)))
        lift = exact.significant(near_rational(_saturated(y).upper()) + 1, 2, up=True)  # above T(y)
        self.constant -= Enclosure.of(lift)
        rest = graph.sum([rest, graph.number(lift)], [1, 1])
        rest = self._where_nonnegative(rest, graph.subtract(total, count))
        return [first, self._root(weight, log)], [], rest

    def _overdispersed(self, count: fmpq, mean: Form, k: Form) -> tuple[list[Form], Form]:
        """Each logarithm has the mean and k once, so that its interval is tight for a large k."""
        graph, y = self.graph, self.graph.number(count)
        both = graph.sum([y, k], [1, 1])
        share = graph.subtract(self._one, self._over(y, both))
        first = graph.multiply(share, graph.subtract(self._over(y, mean), self._one))
        second = self._over(graph.subtract(mean, y), both)
        squares = [
            self._root(weight, graph.scale(graph.apply(_LOG1P, x), fmpq(-1)))
            for weight, x in ((y, first), (k, second))
        ]
        gap = graph.subtract(graph.apply(STIRLING, k), graph.apply(STIRLING, both))
        parts = [graph.apply(_LOG1P, self._over(y, k)), graph.scale(gap, fmpq(2))]
        return squares, graph.sum(parts, [1, 1])

    def _root(self, weight: Form, log: Form) -> Form:
        """-√weight·D(log)."""
        graph = self.graph
        product = graph.multiply(graph.apply(SQRT, weight), graph.apply(DEVIANCE, log))
        return graph.scale(product, fmpq(-1))

    def _over(self, above: Form, below: Form) -> Form:
        return self.graph.multiply(above, self.graph.power(below, self.graph.number(fmpq(-1))))

    def _where_nonnegative(self, value: Form, condition: Form) -> Form:
        """The value, made undefined where the condition is negative. That also makes it rough where
        the condition is 0, so it is done only if the condition may be negative."""
        graph = self.graph
        if self.signs.never_negative(graph.node(condition)):
            return value
        return graph.sum([value, graph.scale(graph.apply(SQRT, condition), fmpq(0))], [1, 1])


def _saturated(y: fmpq) -> arb:
    """-2·log of the Poisson probability of a count that equals its mean."""
    return 2 * (arb(y + 1).lgamma() + y - arb(y).log() * y) if y else arb(0)
