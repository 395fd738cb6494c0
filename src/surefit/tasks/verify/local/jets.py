"""Values with gradients and Hessians over a box, straight from the equations as written."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from flint import fmpq

from surefit.arithmetic.elementary import EXP, LOG
from surefit.arithmetic.enclosure import EMPTY, ONE, WHOLE, Enclosure
from surefit.arithmetic.functions import IntegerPower, RealPower, Unary
from surefit.expression.numbers import Number, Numbers

K = TypeVar("K", bound=Hashable)
Pair = tuple[str, str]  # in sorted order


class Jet(NamedTuple):
    """The value holds wherever it exists, and the derivatives only if it is `smooth`."""

    value: Number
    slopes: Mapping[str, Enclosure] = {}
    bends: Mapping[Pair, Enclosure] = {}
    defined: bool = True  # proved, on the whole box
    smooth: bool = True

    @property
    def interval(self) -> Enclosure:
        return Enclosure.of(self.value)


def _add(total: dict[K, Enclosure], part: Mapping[K, Enclosure], factor: Enclosure) -> None:
    for key, x in part.items():
        term = x if factor is ONE else x * factor
        total[key] = total[key] + term if key in total else term


def _outer(a: Mapping[str, Enclosure], b: Mapping[str, Enclosure]) -> dict[Pair, Enclosure]:
    """a·bᵀ + b·aᵀ."""
    total: dict[Pair, Enclosure] = {}
    for i, x in a.items():
        _add(total, {(min(i, j), max(i, j)): y + y if i == j else y for j, y in b.items()}, x)
    return total


class Jets:
    """The algebra of jets."""

    def number(self, value: fmpq) -> Jet:
        return Jet(value)

    def pi(self) -> Jet:
        return Jet(Numbers().pi())

    def sum(self, terms: Sequence[Jet], signs: Sequence[int]) -> Jet:
        slopes, bends = dict[str, Enclosure](), dict[Pair, Enclosure]()
        for term, sign in zip(terms, signs, strict=True):
            _add(slopes, term.slopes, ONE if sign > 0 else -ONE)
            _add(bends, term.bends, ONE if sign > 0 else -ONE)
        value = Numbers().sum([term.value for term in terms], signs)
        return Jet(
            value, slopes, bends, all(t.defined for t in terms), all(t.smooth for t in terms)
        )

    def multiply(self, a: Jet, b: Jet) -> Jet:
        value, slopes = Numbers().multiply(a.value, b.value), dict[str, Enclosure]()
        if value is EMPTY:
            return Jet(EMPTY, defined=False, smooth=False)
        bends = _outer(a.slopes, b.slopes)
        for one, other in ((a, b), (b, a)):
            if one.slopes and (other.slopes or not other.interval.is_zero()):
                _add(slopes, one.slopes, other.interval)
                _add(bends, one.bends, other.interval)
        return Jet(value, slopes, bends, a.defined and b.defined, a.smooth and b.smooth)

    def power(self, base: Jet, exponent: Jet) -> Jet:
        q, numbers = exponent.value, Numbers()
        if not exponent.slopes and isinstance(q, fmpq) and base.slopes and q:
            function = IntegerPower(int(q.p)) if q.q == 1 else RealPower(q)
            found = base if q == 1 else self.apply(function, base)
        elif base.slopes or (exponent.slopes and not base.interval.is_zero()):
            found = self.apply(EXP, self.multiply(exponent, self.apply(LOG, base)))
        else:
            found = Jet(numbers.power(base.value, q))
            sure = found.value is not EMPTY and not numbers.doubtful
            found = found._replace(defined=sure, smooth=sure)
        if not found.defined:  # a power may exist where its logarithm does not
            found = Jet(numbers.power(base.value, q), found.slopes, {}, False, False)
            found = found._replace(defined=found.value is not EMPTY and not numbers.doubtful)
        return found._replace(
            defined=found.defined and base.defined and exponent.defined,
            smooth=found.smooth and base.smooth and exponent.smooth,
        )

    def apply(self, function: Unary, argument: Jet) -> Jet:
        numbers = Numbers()
        value = numbers.apply(function, argument.value)
        defined = argument.defined and value is not EMPTY and not numbers.doubtful
        if not argument.slopes:
            return Jet(value, defined=defined, smooth=defined and argument.smooth)
        x, y = argument.interval, Enclosure.of(value)
        if not (defined and argument.smooth and function.smooth(x, y)):
            return Jet(value, dict.fromkeys(argument.slopes, WHOLE), {}, defined, False)
        slopes, bends, first = dict[str, Enclosure](), dict[Pair, Enclosure](), function.slope(x, y)
        _add(slopes, argument.slopes, first)
        _add(bends, argument.bends, first)
        half = function.curvature(x, y) * Enclosure.of(fmpq(1, 2))
        _add(bends, _outer(argument.slopes, argument.slopes), half)
        return Jet(value, slopes, bends)
