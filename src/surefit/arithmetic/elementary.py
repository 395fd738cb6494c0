"""The built-in functions. To add one, add an entry to `_TABLE`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

from flint import arb, arb_series, fmpq

from surefit.arithmetic.context import Series
from surefit.arithmetic.corners import ABS
from surefit.arithmetic.enclosure import EMPTY, INFINITY, NONNEGATIVE, ONE, WHOLE, Enclosure
from surefit.arithmetic.functions import RealPower, Unary
from surefit.arithmetic.lambert import LambertW

Range = Callable[[Enclosure], Enclosure]
Formula = Callable[[Enclosure, Enclosure], Enclosure]  # of the argument x and the value y

_UNIT = Enclosure(arb(-1), arb(1))
_FAR = arb(2**40)  # arguments are cut here, so that nested exponentials keep small exponents
_NEAR = Enclosure(-_FAR, _FAR)


@dataclass(eq=False)
class Elementary(Unary):
    name: str
    _series: Series
    _range: Range
    _slope: Formula
    _curvature: Formula
    _preimage: Callable[[Enclosure, Enclosure], Enclosure]
    monotone: bool = True
    total: bool = True
    domain: tuple[fmpq | None, fmpq | None] = (None, None)
    closed: bool = False

    def series(self, s: arb_series) -> arb_series:
        return self._series(s)

    def enclose(self, x: Enclosure) -> Enclosure:
        return self._range(x)

    def slope(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return self._slope(x, y)

    def curvature(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return self._curvature(x, y)

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        return self._preimage(y, x)

    def __reduce__(self) -> tuple[Any, ...]:
        return _by_name, (self.name,)


def _by_name(name: str) -> Unary:
    return _ALL[name]


def pi() -> Enclosure:
    return Enclosure.of(arb.pi())


def _rising(at: Callable[[arb], arb], domain: Enclosure = WHOLE, image: Enclosure = WHOLE) -> Range:
    """The range of a function that increases on an open domain and takes values in `image`."""

    def enclose(x: Enclosure) -> Enclosure:
        if x.hi <= domain.lo or x.lo >= domain.hi:
            return EMPTY
        lo = Enclosure.of(at(x.lo)).lo if x.lo > domain.lo else image.lo
        hi = Enclosure.of(at(x.hi)).hi if x.hi < domain.hi else image.hi
        return Enclosure(lo, hi) & image

    return enclose


def _tamed(enclose: Range) -> Range:
    """The same rising function, on an argument widened so that no finite end is far out."""

    def tamed(x: Enclosure) -> Enclosure:
        if x.within(_NEAR):
            return enclose(x)
        lo = -INFINITY if x.lo < -_FAR else min(x.lo, _FAR)
        return enclose(Enclosure(lo, INFINITY if x.hi > _FAR else max(x.hi, -_FAR)))

    return tamed


_ABOVE_MINUS_ONE = Enclosure(arb(-1), INFINITY)
_exp = _tamed(_rising(arb.exp, image=NONNEGATIVE))
_expm1 = _tamed(_rising(arb.expm1, image=_ABOVE_MINUS_ONE))
_sinh = _tamed(_rising(arb.sinh))
_log = _rising(arb.log, NONNEGATIVE)
_log1p = _rising(arb.log1p, _ABOVE_MINUS_ONE)
_cosh_of_size = _tamed(_rising(arb.cosh, image=Enclosure(arb(1), INFINITY)))


def _atan(x: Enclosure) -> Enclosure:
    limit = (arb.pi() / 2).upper()
    return _rising(arb.atan, image=Enclosure(-limit, limit))(x)


def _turns(x: Enclosure, base: Enclosure, period: Enclosure) -> Enclosure:
    """An interval that holds every integer k for which base + k·period may meet x."""
    k = (x - base) * period.reciprocal()
    return Enclosure(k.lo.ceil().lower(), k.hi.floor().upper()) if k.is_bounded() else WHOLE


def _repeats(x: Enclosure, base: Enclosure, period: Enclosure) -> Enclosure:
    """x, trimmed to the first and last copies of `base` that meet it."""
    k = _turns(x, base, period)
    return EMPTY if k.is_empty() else x & (base + k * period)


def _quarter_turns(count: int) -> Enclosure:
    return Enclosure.of(arb.pi() * count / 2)


def _wave(at: Callable[[arb], arb], crest: int) -> Range:
    """The range of sin or cos: its values at the ends, and ±1 where x may hold an extreme."""

    def enclose(x: Enclosure) -> Enclosure:
        if not x.is_bounded():
            return _UNIT
        y, turn = Enclosure.of(at(x.lo)) | Enclosure.of(at(x.hi)), _quarter_turns(4)
        for quarter, extreme in ((crest, ONE), (crest + 2, -ONE)):
            if not _turns(x, _quarter_turns(quarter), turn).is_empty():
                y = y | extreme
        return y & _UNIT

    return enclose


def _wave_preimage(crest: int) -> Callable[[Enclosure, Enclosure], Enclosure]:
    def preimage(y: Enclosure, x: Enclosure) -> Enclosure:
        y = y & _UNIT
        if y.is_empty():
            return EMPTY
        angle = Enclosure.of(y.lo.acos()) | Enclosure.of(y.hi.acos())
        top, turn = _quarter_turns(crest), _quarter_turns(4)
        return _repeats(x, top + angle, turn) | _repeats(x, top - angle, turn)

    return preimage


def _tan(x: Enclosure) -> Enclosure:
    if _turns(x, _quarter_turns(1), pi()).is_empty():  # no pole
        return _rising(arb.tan)(x)
    return WHOLE


def _atan_preimage(y: Enclosure, x: Enclosure) -> Enclosure:
    limit = (arb.pi() / 2).lower()
    lo = Enclosure.of(y.lo.tan()).lo if -limit < y.lo < limit else -INFINITY
    return x & Enclosure(lo, Enclosure.of(y.hi.tan()).hi if -limit < y.hi < limit else INFINITY)


def _cosh_preimage(y: Enclosure, x: Enclosure) -> Enclosure:
    if y.hi < 1:
        return EMPTY
    lo = Enclosure.of(y.lo.acosh()).lo if y.lo > 1 else arb(0)
    size = Enclosure(lo, Enclosure.of(y.hi.acosh()).hi)
    return (x & size) | (x & -size)


def _inverse(enclose: Range) -> Callable[[Enclosure, Enclosure], Enclosure]:
    return lambda y, x: x & enclose(y)


def _atan_series(s: arb_series) -> arb_series:
    # Arb's own is NaN on wide balls. Integrate s′/(1 + s²), with a tight square in front.
    head = Enclosure.of(s[0])
    denominator = (s * s).coeffs()[1:]
    front = (head.power(2) + ONE).ball()
    quotient = s.derivative() * arb_series([front, *denominator], prec=s.prec).inv()
    return quotient.integral() + _atan(head).ball()


def _tanh_series(s: arb_series) -> arb_series:
    side = -1 if s[0] < 0 else 1  # keeps the exponential small
    return (2 * (1 + (s * (-2 * side)).exp()).inv() - 1) * side


def _lgamma_series(s: arb_series) -> arb_series:
    if not s[0] > 0:
        raise ValueError("lgamma is defined for x > 0")
    return s.lgamma()


def _ln10(x: Enclosure) -> Enclosure:
    return Enclosure.of(arb(10).log())


def _ln2(x: Enclosure) -> Enclosure:
    return Enclosure.of(arb.const_log2())


def _arc(at: Callable[[arb], arb]) -> Range:
    """The range of asin or acos, which are monotone on [-1, 1]."""

    def enclose(x: Enclosure) -> Enclosure:
        x = x & _UNIT
        return EMPTY if x.is_empty() else Enclosure.of(at(x.lo)) | Enclosure.of(at(x.hi))

    return enclose


def _arc_preimage(wave: str, first: int) -> Callable[[Enclosure, Enclosure], Enclosure]:
    """The angles run over half a turn, from so many quarter turns."""

    def preimage(y: Enclosure, x: Enclosure) -> Enclosure:
        y = y & (_quarter_turns(first) | _quarter_turns(first + 2))
        return EMPTY if y.is_empty() else x & FUNCTIONS[wave].enclose(y)

    return preimage


def _asin_slope(x: Enclosure, order: int = 1) -> Enclosure:
    """(1 - x²)^(-order/2)."""
    return (Enclosure.of(1) - x.power(2)).image(RealPower(fmpq(-order, 2)))


def _lgamma(x: Enclosure) -> Enclosure:
    """log Γ is convex for x > 0 (Bohr and Mollerup), so it is greatest at an end, and least at an
    end or where its slope ψ is 0. There the tangent at a nearby point lies below it."""
    if x.hi <= 0:
        return EMPTY
    lo, hi = min(x.lo, _LGAMMA_FAR), x.hi
    left, right = (
        Enclosure.of(end.lgamma()) if 0 < end <= _LGAMMA_FAR else Enclosure(arb(0), INFINITY)
        for end in (lo, hi)
    )
    top = max(left.hi, right.hi)
    if hi < _TROUGH.lo:
        return Enclosure(right.lo, top)
    if lo > _TROUGH.hi:
        return Enclosure(left.lo, top)
    near = x & _TROUGH  # holds the least point of x
    at = arb("1.46163214496836234126265954232572132846819620400644635").mid()
    tangent = Enclosure.of(at.lgamma()) + Enclosure.of(at.digamma()) * (_TROUGH - Enclosure.of(at))
    least = tangent.lo
    if (slope := _digamma(near)).lo > 0 or slope.hi < 0:
        least = left.lo if slope.lo > 0 else right.lo
    return Enclosure(least, top)


_LGAMMA_FAR = arb(2**1000)
_TROUGH = Enclosure(arb(1.4616321449), arb(1.461632145))  # ψ changes sign in here
_digamma = _tamed(_rising(arb.digamma, NONNEGATIVE))
_minus_trigamma = _tamed(_rising(lambda x: -arb(2).zeta(x), NONNEGATIVE, -NONNEGATIVE))


class _Enclosed(Unary):
    """A derivative, of which only the range is ever needed."""

    def __init__(self, name: str, range_: Range) -> None:
        self.name, self._range = name, range_

    def enclose(self, x: Enclosure) -> Enclosure:
        return self._range(x)


_DIGAMMA = _Enclosed("digamma", _digamma)
_TRIGAMMA = _Enclosed("trigamma", lambda x: -_minus_trigamma(x))


def _bell(x: Enclosure) -> Enclosure:
    return (-x.power(2)).image(EXP) * Enclosure.of(2 / arb.pi().sqrt())


def _one_plus_square(x: Enclosure) -> Enclosure:
    return x.power(2) + Enclosure.of(1)


_POSITIVE = (fmpq(0), None)
_WITHIN_ONE = (fmpq(-1), fmpq(1))
# Each entry: name, Arb series, range, G′(x, y), G″(x, y), preimage.
_TABLE: list[Unary] = [
    Elementary("exp", arb_series.exp, _exp, lambda x, y: y, lambda x, y: y, _inverse(_log)),
    Elementary(
        "log", arb_series.log, _log,
        lambda x, y: x.power(-1), lambda x, y: -x.power(-2),
        _inverse(_exp), total=False, domain=_POSITIVE,
    ),
    Elementary(
        "log10", lambda s: s.log() * (1 / arb(10).log()),
        _rising(lambda x: x.log_base(10), NONNEGATIVE),
        lambda x, y: (x * _ln10(x)).power(-1), lambda x, y: -(x.power(2) * _ln10(x)).power(-1),
        _inverse(lambda y: _exp(y * _ln10(y))), total=False, domain=_POSITIVE,
    ),
    RealPower(fmpq(1, 2), "sqrt"),
    Elementary(
        "expm1", lambda s: s.exp() - 1, _expm1,
        lambda x, y: x.image(EXP), lambda x, y: x.image(EXP), _inverse(_log1p),
    ),
    Elementary(
        "log1p", lambda s: (s + 1).log(), _log1p,
        lambda x, y: (x + Enclosure.of(1)).power(-1), lambda x, y: -(x + Enclosure.of(1)).power(-2),
        _inverse(_expm1), total=False, domain=(fmpq(-1), None),
    ),
    Elementary(
        "sin", arb_series.sin, _wave(arb.sin, 1),
        lambda x, y: x.image(FUNCTIONS["cos"]), lambda x, y: -y, _wave_preimage(1), monotone=False,
    ),
    Elementary(
        "cos", arb_series.cos, _wave(arb.cos, 0),
        lambda x, y: -x.image(FUNCTIONS["sin"]), lambda x, y: -y, _wave_preimage(0), monotone=False,
    ),
    Elementary(
        "tan", arb_series.tan, _tan,
        lambda x, y: _one_plus_square(y), lambda x, y: (y + y.power(3)) * Enclosure.of(2),
        lambda y, x: _repeats(x, _atan(y), pi()), monotone=False, total=False,
    ),
    Elementary(
        "atan", _atan_series, _atan,
        lambda x, y: _one_plus_square(x).power(-1),
        lambda x, y: x * _one_plus_square(x).power(-2) * Enclosure.of(-2), _atan_preimage,
    ),
    Elementary(
        "sinh", lambda s: (s.exp() - (-s).exp()) * arb(0.5), _sinh,
        lambda x, y: x.image(FUNCTIONS["cosh"]), lambda x, y: y, _inverse(_rising(arb.asinh)),
    ),
    Elementary(
        "cosh", lambda s: (s.exp() + (-s).exp()) * arb(0.5), lambda x: _cosh_of_size(x.absolute()),
        lambda x, y: x.image(FUNCTIONS["sinh"]), lambda x, y: y, _cosh_preimage, monotone=False,
    ),
    Elementary(
        "tanh", _tanh_series, _tamed(_rising(arb.tanh, image=_UNIT)),
        lambda x, y: x.image(FUNCTIONS["cosh"]).power(-2),
        lambda x, y: y * x.image(FUNCTIONS["cosh"]).power(-2) * Enclosure.of(-2),
        _inverse(_rising(arb.atanh, _UNIT)),
    ),
    Elementary(
        "erf", arb_series.erf, _tamed(_rising(arb.erf, image=_UNIT)),
        lambda x, y: _bell(x), lambda x, y: x * _bell(x) * Enclosure.of(-2),
        _inverse(_rising(arb.erfinv, _UNIT)),
    ),
    Elementary(
        "log2", lambda s: s.log() * (1 / arb.const_log2()),
        _rising(lambda x: x.log_base(2), NONNEGATIVE),
        lambda x, y: (x * _ln2(x)).power(-1), lambda x, y: -(x.power(2) * _ln2(x)).power(-1),
        _inverse(lambda y: _exp(y * _ln2(y))), total=False, domain=_POSITIVE,
    ),
    Elementary(
        "asin", arb_series.asin, _arc(arb.asin),
        lambda x, y: _asin_slope(x), lambda x, y: x * _asin_slope(x, 3),
        _arc_preimage("sin", -1), total=False, domain=_WITHIN_ONE, closed=True,
    ),
    Elementary(
        "acos", arb_series.acos, _arc(arb.acos),
        lambda x, y: -_asin_slope(x), lambda x, y: -x * _asin_slope(x, 3),
        _arc_preimage("cos", 0), total=False, domain=_WITHIN_ONE, closed=True,
    ),
    Elementary(
        "lgamma", _lgamma_series, _lgamma,
        lambda x, y: x.image(_DIGAMMA), lambda x, y: x.image(_TRIGAMMA),
        lambda y, x: x & NONNEGATIVE, monotone=False, total=False, domain=_POSITIVE,
    ),
    ABS,
]  # fmt: skip

FUNCTIONS: dict[str, Unary] = {function.name: function for function in _TABLE}
EXP: Unary = FUNCTIONS["exp"]
FUNCTIONS["lambertw"] = LambertW(EXP, _by_name)
LOG, SQRT = FUNCTIONS["log"], FUNCTIONS["sqrt"]


def _closed_log(x: Enclosure) -> Enclosure:
    return Enclosure(-INFINITY, -_FAR) if x.hi.is_zero() else _log(x)


# x^y is POWER_EXP(y·POWER_LOG(x)). They are exp and log with log 0 = -inf and exp(-inf) = 0, so
# that 0^y = 0 is kept for y > 0. An unbounded end of an interval stands for that infinity.
POWER_EXP = replace(cast(Elementary, EXP), name="power exp", _preimage=_inverse(_closed_log))
POWER_LOG = replace(cast(Elementary, LOG), name="power log", _range=_closed_log)
_ALL = FUNCTIONS | {function.name: function for function in (POWER_EXP, POWER_LOG)}
