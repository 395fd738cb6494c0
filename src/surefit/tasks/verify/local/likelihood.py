"""-2·log L from the textbook densities, with none of the rewriting that the search rests on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.elementary import FUNCTIONS, LOG, SQRT
from surefit.arithmetic.enclosure import EMPTY, ONE, ZERO, Box
from surefit.arithmetic.functions import IntegerPower
from surefit.predict.noise import argument_at, needs_own_record
from surefit.predict.unroll import Prediction, predictions, sides
from surefit.problem.model import dynamics
from surefit.problem.noise import KIND_OF_SCALE, Noise
from surefit.problem.setup import Setup
from surefit.tasks.verify.local.jets import Jet, Jets

_JETS, _RECORD = Jets(), "[record]"
_UNDEFINED = Jet(EMPTY, defined=False, smooth=False)


def _sum(*terms: Jet) -> Jet:
    return _JETS.sum(terms, [1] * len(terms))


def _less(a: Jet, b: Jet) -> Jet:
    return _JETS.sum([a, b], [1, -1])


def _times(factor: fmpq | int, x: Jet) -> Jet:
    return _JETS.multiply(Jet(fmpq(factor)), x)


def _log(x: Jet) -> Jet:
    return _JETS.apply(LOG, x)


def _lgamma(x: Jet) -> Jet:
    return _JETS.apply(FUNCTIONS["lgamma"], x)


def _log_factorial(n: fmpq) -> Jet:
    return _lgamma(Jet(n + 1))


def _scaled(x: Jet, scale: str | None) -> Jet:
    return x if scale == "linear" else _JETS.apply(LOG if scale == "log" else SQRT, x)


def _with_moving_left_sides(setup: Setup, box: Box) -> set[str]:
    """The records whose left side depends on an unknown. A fit leaves their Jacobians out."""
    rules = dynamics(setup.model).rules
    columns = [name for name in setup.recorded if rules[name].sides]
    if not columns:
        return set()
    # One slope for all the unknowns is enough to tell.
    found = predictions(setup, _JETS, lambda name: Jet(box[name], {"": ONE}), columns)
    return {p.name for p in found if (pair := sides(p)) and pair[0].slopes}


def _of_real_total(y: fmpq, mean: Jet, n: Jet) -> Jet:
    """log(Γ(n + 1)/Γ(n - y + 1)·(n - m)ⁿ⁻ʸ/nⁿ), where n ≥ y and 0⁰ = 1."""

    def log_of_power(base: Jet, exponent: Jet) -> Jet:
        if exponent.interval.is_zero():
            return _times(0, _sum(_JETS.apply(SQRT, base), _JETS.apply(SQRT, exponent)))
        return _JETS.multiply(exponent, _log(base))

    rest, one = _less(n, Jet(y)), Jet(fmpq(1))
    powers = _less(log_of_power(_less(n, mean), rest), log_of_power(n, n))
    factorials = _less(_lgamma(_sum(n, one)), _lgamma(_sum(rest, one)))
    return _sum(powers, factorials, _times(0, _JETS.apply(SQRT, rest)))


class Group(NamedTuple):
    """The records that share an estimated spread."""

    squares: Jet
    size: int

    def profile(self) -> Jet:
        """n·(log(2π·S/n) + 1), which is S/σ² + n·log(2πσ²) at its best σ."""
        scaled = _JETS.multiply(_times(fmpq(2, self.size), _JETS.pi()), self.squares)
        return _times(self.size, _sum(_log(scaled), Jet(fmpq(1))))


class Evaluation:
    """Of the named records over a box; with `derivatives`, by each of its unknowns."""

    def __init__(
        self,
        setup: Setup,
        scale: str,
        records: Collection[str],
        box: Box,
        derivatives: bool = False,
    ) -> None:
        self.known: list[Jet] = []  # a term for each record that has no estimated spread
        self.jacobians = ZERO  # their share of -2·log L, where they exist
        self.has_density = True
        self.borderline: list[
            str
        ] = []  # means that rounding cannot tell from an end of their domain
        self.names: list[str] = []
        squares, moving = defaultdict[str, list[Jet]](list), _with_moving_left_sides(setup, box)

        def unknown(name: str) -> Jet:
            return Jet(box[name], {name: ONE} if derivatives else {})

        for p in predictions(setup, _JETS, unknown) if records else ():
            if p.name not in records or (pair := sides(p)) is None:
                continue
            self.names.append(p.name)
            noise = setup.noise.get(p.column, Noise(KIND_OF_SCALE[scale]))
            argument = (argument_at(noise, p.run, p.row) or _UNDEFINED) if noise.argument else None
            if noise.argument and needs_own_record(setup.noise, p.run, p.column, p.row):
                self.has_density = False
            if noise.scale is None:
                self.known.append(_times(-2, self._log_probability(p, noise.kind, argument)))
                continue
            if p.name in moving:
                self.has_density = False
            else:
                self._add_jacobian(setup, p, noise.scale)
            residual = _less(_scaled(pair[0], noise.scale), _scaled(pair[1], noise.scale))
            square = _JETS.apply(IntegerPower(2), residual)
            if argument is None:
                squares[p.column if setup.noise else ""].append(square)
            else:
                ratio = _JETS.multiply(square, _JETS.apply(IntegerPower(-2), argument))
                self.known.append(
                    _sum(ratio, _times(2, _log(argument)), _log(_times(2, _JETS.pi())))
                )
        self.groups = {name: Group(_sum(*own), len(own)) for name, own in squares.items()}

    def total(self) -> Jet:
        """-2·log L, with each spread at its best."""
        profiles = (group.profile() for group in self.groups.values())
        return _sum(Jet(self.jacobians), *self.known, *profiles)

    def _add_jacobian(self, setup: Setup, p: Prediction[Jet], scale: str) -> None:
        left = Jet(p.recorded.value, {_RECORD: ONE})
        if dynamics(setup.model).rules[p.column].sides and (pair := sides(p, left)):
            left = pair[0]
        left = _scaled(left, scale)
        slope = left.slopes.get(_RECORD, ZERO)
        if (
            left.smooth
            and not slope.holds_zero()
            and p.column not in dynamics(setup.model).implicit
        ):
            self.jacobians -= LOG.enclose(slope.power(2))
        else:
            self.has_density = False

    def _log_probability(self, p: Prediction[Jet], kind: str, argument: Jet | None) -> Jet:
        y, mean = p.recorded.value, p.predicted

        def log_of_power(base: Jet, count: fmpq) -> Jet:
            """0⁰ = 1, but no base may be negative."""
            if count:
                return _times(count, _log(base))
            if base.value is EMPTY or base.interval.hi < 0:
                return _UNDEFINED
            self.borderline += [] if base.interval.lo >= 0 else [p.name]
            return Jet(fmpq(0), defined=base.defined, smooth=base.smooth)

        common = _less(log_of_power(mean, y), _log_factorial(y))
        if argument is None:
            return _less(common, mean)
        if kind == "binomial":
            if not isinstance(n := argument.value, fmpq):
                return _sum(common, _of_real_total(y, mean, argument))
            if not y <= n:
                return _UNDEFINED
            rest = _less(log_of_power(_less(argument, mean), n - y), _log_factorial(n - y))
            return _sum(common, rest, _less(_log_factorial(n), log_of_power(argument, n)))
        k, both = argument, _sum(argument, Jet(y))
        powers = _less(_JETS.multiply(k, _log(k)), _JETS.multiply(both, _log(_sum(k, mean))))
        return _sum(common, _less(_lgamma(both), _lgamma(k)), powers)
