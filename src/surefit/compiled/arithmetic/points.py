"""Enclosures of the built-in functions at a double: a reduction of the argument, and a table."""

import math
from collections.abc import Callable

import numpy as np
from flint import arb, arb_series

from surefit.arithmetic.context import Series, precision
from surefit.arithmetic.densities import DEVIANCE
from surefit.arithmetic.enclosure import Enclosure
from surefit.compiled.arithmetic.doubles import (
    INF,
    ONE,
    ULP,
    Span,
    add,
    around,
    as_span,
    divide,
    greater,
    lesser,
    meet,
    multiply,
    negate,
    reciprocal,
    scale,
    square,
    square_root,
    subtract,
)
from surefit.compiled.arithmetic.tables import Coefficients, look_up, of_series, table
from surefit.compiled.loader.kernel import Matrix, inner


def _constant(value: Callable[[], arb]) -> Span:
    with precision():
        return as_span(Enclosure.of(value()))


PI, HALF_PI = _constant(arb.pi), _constant(lambda: arb.pi() / 2)
LN2, BELL_HEIGHT = _constant(arb.const_log2), _constant(lambda: 2 / arb.pi().sqrt())
BRANCH_POINT = _constant(lambda: -arb(-1).exp())  # of Lambert's W
_STIRLING = _constant(lambda: (2 * arb.pi()).log() / 2)
# The head has 32 bits, so its product with an exponent, and x less that product, are exact.
_LN2_HEAD = math.floor(LN2[0] * 2**32) / 2**32
_LN2_TAIL = _constant(lambda: arb.const_log2() - _LN2_HEAD)[0]
_SMALLEST = 2.0**-1000


def _over_argument(series: Series) -> Coefficients:
    """Of G(s)/s, where G(0) = 0. Every derivative of the quotient must be monotone."""
    plain = of_series(lambda s: series(s) / s)

    def coefficients(at: arb, count: int) -> list[arb]:
        if at.is_zero():
            return of_series(series)(at, count + 1)[1:]
        return list(map(arb.union, plain(at.lower(), count), plain(at.upper(), count)))

    return coefficients


# (eˣ - 1)/x = ∫ exp(tx) dt and log(1 + x)/x = ∫ dt/(1 + tx) over 0 ≤ t ≤ 1, so each derivative
# of either keeps its sign.
_exprel, _logrel = _over_argument(lambda s: s.exp() - 1), _over_argument(lambda s: (s + 1).log())
_EXP = table(of_series(arb_series.exp), -0.35, 0.35)
_LOG = table(of_series(arb_series.log), 0.75, 1.5)
_SIN = table(of_series(arb_series.sin), -3.2, 3.2)
_ATAN = table(of_series(arb_series.atan), 0, 1)
_ERF = table(of_series(arb_series.erf), 0, 6)
_LGAMMA_0, _LGAMMA_1, _LGAMMA_2 = (table(of_series(arb_series.lgamma), 2, 16, k) for k in range(3))
_EXPREL_0, _EXPREL_1, _EXPREL_2 = (table(_exprel, -1, 1, k) for k in range(3))
_LOGREL_0, _LOGREL_1, _LOGREL_2 = (table(_logrel, -0.25, 0.25, k) for k in range(3))
_ROOT_0, _ROOT_1, _ROOT_2 = (table(of_series(DEVIANCE.series), -1, 1, k) for k in range(3))


@inner
def exp_at(x: float) -> Span:
    """x = k·log 2 + r. The rounding of r costs less than a relative ULP/4."""
    if x > 700.0:
        return 1e304, INF
    if x < -690.0:
        return 0.0, 1e-299
    k = np.rint(x * (1.0 / LN2[0]))
    lo, hi = look_up(_EXP, (x - k * _LN2_HEAD) - k * _LN2_TAIL)
    power = np.int64((int(k) + 1023) << 52).view(np.float64)
    lo, hi = lo * (1.0 - ULP) * power, hi * (1.0 + ULP) * power
    return greater(lo, 1.0) if x >= 0.0 else lo, lesser(hi, 1.0) if x <= 0.0 else hi


@inner
def log_at(x: float) -> Span:
    """For x ≥ 0, with log 0 = -inf. x = 2ᵏ·m with 3/4 ≤ m < 3/2, read from its bits."""
    if x < _SMALLEST:
        return -INF, -693.0
    if x == INF:
        return 709.0, INF
    bits = np.float64(x).view(np.int64)
    k = ((bits + (1 << 51)) >> 52) - 1023
    m = np.int64(bits - (k << 52)).view(np.float64)
    lo, hi = add(look_up(_LOG, m), scale(LN2, float(k)))
    return greater(lo, 0.0) if x >= 1.0 else lo, lesser(hi, 0.0) if x <= 1.0 else hi


@inner
def exp_over(x: Span) -> Span:
    first = exp_at(x[0])
    return first if x[0] == x[1] else (first[0], exp_at(x[1])[1])


@inner
def log_over(x: Span) -> Span:
    """For x[1] ≥ 0."""
    first = log_at(greater(0.0, x[0]))
    return first if x[0] == x[1] else (first[0], log_at(x[1])[1])


@inner
def sin_at(x: float, quarters: float) -> Span:
    """sin(x + quarters·π/2). The reduced angle errs by less than 2·ULP·(|x| + 4)."""
    if not abs(x) < 1e12:
        return -1.0, 1.0
    turns = np.rint(x / (2.0 * PI[0]) + 0.25 * quarters)
    angle = x - (4.0 * turns - quarters) * HALF_PI[0]
    error = 0.0 if angle == x and 4.0 * turns == quarters else 2.0 * ULP * (abs(x) + 4.0)
    return meet(add(look_up(_SIN, angle), (-error, error)), (-1.0, 1.0))


@inner
def atan_at(x: float) -> Span:
    """Beyond 1, atan x = π/2 - atan(1/x), and 1/x errs by less than ULP."""
    y = look_up(_ATAN, abs(x) if abs(x) <= 1.0 else 1.0 / abs(x))
    if abs(x) > 1.0:
        y = subtract(HALF_PI, add(y, (-ULP, ULP)))
    return y if x >= 0.0 else negate(y)


@inner
def asin_at(x: float) -> Span:
    """For |x| ≤ 1: asin x = 2·atan(x/(1 + √(1 - x²)))."""
    cosine = square_root(multiply(subtract(ONE, (x, x)), add(ONE, (x, x))))
    lo, hi = divide((x, x), add(ONE, cosine))
    return 2.0 * atan_at(lo)[0], 2.0 * atan_at(hi)[1]


@inner
def erf_at(x: float) -> Span:
    """1 - erf 6 is below 3e-17."""
    y = meet(look_up(_ERF, abs(x)), (0.0, 1.0)) if abs(x) <= 6.0 else (1.0 - ULP, 1.0)
    return y if x >= 0.0 else negate(y)


@inner
def lambert_at(x: float) -> Span:
    """W(x), for x from -1/e. w·eʷ rises from w = -1, so two values of it confirm a guess."""
    if x > 1e300:
        return 684.0, 704.0 if x < INF else INF
    w = math.sqrt(greater(0.0, 2.0 + 2.0 * math.e * x)) - 1.0 if x < -0.25 else math.log1p(x)
    for _ in range(6):  # Newton's method on w + log(w/x) = 0
        if w > -1.0 and w != 0.0:
            w = w / (1.0 + w) * (1.0 + math.log(x / w))
    margin = 8.0 * ULP * abs(w) + 1e-290
    for _ in range(24):
        lo, hi = greater(-1.0, w - margin), w + margin
        is_above = lo == -1.0 or scale(exp_at(lo), lo)[1] <= x
        if is_above and -1.0 <= hi < 700.0 and scale(exp_at(hi), hi)[0] >= x:
            return lo, hi
        margin *= 4.0
    return -1.0, 704.0


@inner
def _by_order(order: int, value: Matrix, slope: Matrix, curvature: Matrix, x: float) -> Span:
    return look_up(value if order == 0 else slope if order == 1 else curvature, x)


@inner
def _stirling_formula(order: int, x: float) -> Span:
    """(x - ½)·log x - x + ½·log 2π, or a derivative."""
    point = x, x
    if order == 0:
        return add(subtract(multiply(add(point, (-0.5, -0.5)), log_at(x)), point), _STIRLING)
    t = reciprocal(point)
    return (
        subtract(log_at(x), scale(t, 0.5)) if order == 1 else multiply(t, add(ONE, scale(t, 0.5)))
    )


@inner
def _stirling_series(order: int, x: float) -> Span:
    """What that formula lacks of log Γ, for x > 16. The series errs by less than its first term
    left out (DLMF 5.11(ii)): 2e-16 here."""
    t = reciprocal((x, x))
    s = t[0] * t[0]
    if order == 0:
        tail = 1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188)))
        return around(tail * t[0], 1e-15)
    if order == 1:
        tail = 1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132)))
        return around(-tail * s, 1e-15)
    tail = 1 / 6 - s * (1 / 30 - s * (1 / 42 - s * (1 / 30 - s * 5 / 66)))
    return multiply(t, around(tail * s, 3e-15))


@inner
def lgamma_at(order: int, x: float) -> Span:
    """log Γ or a derivative, for 0 < x < inf."""
    point = x, x
    if x > 16.0:
        return add(_stirling_formula(order, x), _stirling_series(order, x))
    # Γ(x + 2) = x·(x + 1)·Γ(x). The sum x + 2 errs by at most ULP, and no slope there passes 2.
    y = _by_order(order, _LGAMMA_0, _LGAMMA_1, _LGAMMA_2, x if x >= 2.0 else x + 2.0)
    if x < 2.0:
        y = add(y, (-2.0 * ULP, 2.0 * ULP))
        for factor in (point, add(point, ONE)):
            if order == 2:
                y = add(y, square(reciprocal(factor)))
            else:
                y = subtract(y, log_over(factor) if order == 0 else reciprocal(factor))
    return y


@inner
def exprel_at(order: int, x: float) -> Span:
    """E(x) = (eˣ - 1)/x or a derivative. x·E⁽ᵏ⁾ + k·E⁽ᵏ⁻¹⁾ = eˣ."""
    if abs(x) <= 1.0:
        return _by_order(order, _EXPREL_0, _EXPREL_1, _EXPREL_2, x)
    if abs(x) == INF:
        return 0.0, INF if x > 0.0 else 0.0
    power, y = exp_at(x), ONE
    for k in range(order + 1):
        y = divide(subtract(power, scale(y, greater(1.0, float(k)))), (x, x))
    return greater(0.0, y[0]), y[1]


@inner
def logrel_at(order: int, x: float) -> Span:
    """L(x) = log(1 + x)/x or a derivative, for -1 < x < inf. x·L⁽ᵏ⁾ + k·L⁽ᵏ⁻¹⁾ = log⁽ᵏ⁾(1 + x)."""
    if abs(x) <= 0.25:
        return _by_order(order, _LOGREL_0, _LOGREL_1, _LOGREL_2, x)
    shifted = add(ONE, (x, x))
    y = divide(log_over(shifted), (x, x))
    for k in range(1, order + 1):
        source = reciprocal(shifted) if k == 1 else negate(square(reciprocal(shifted)))
        y = divide(subtract(source, scale(y, float(k))), (x, x))
    return y


@inner
def stirling_at(order: int, x: float) -> Span:
    """δ of `arithmetic.densities` or a derivative, for x ≥ 0, with its limits at 0 and inf."""
    if x > 16.0:
        return _stirling_series(order, lesser(x, 1e100))  # which holds 0
    if x < 1e-100:
        return (-INF, -100.0) if order == 1 else (100.0, INF)
    return subtract(lgamma_at(order, x), _stirling_formula(order, x))


@inner
def deviance_at(order: int, u: float) -> Span:
    """D of `arithmetic.densities` or a derivative. D·D′ = eᵘ - 1 and D·D″ = eᵘ - D′²."""
    if abs(u) <= 1.0:
        return _by_order(order, _ROOT_0, _ROOT_1, _ROOT_2, u)
    if u > 600.0:
        return 1e129, INF
    if u < -1e300:
        return (0.0, 1e-149) if order else (-INF, -1e149)
    power = exp_at(u)
    rise = subtract(power, ONE)
    y = square_root(scale(subtract(rise, (u, u)), 2.0))
    y = y if u > 0.0 else negate(y)
    if order == 0:
        return y
    slope = divide(rise, y)
    return slope if order == 1 else divide(subtract(power, square(slope)), y)


@inner
def deviance_inverse(d: float) -> Span:
    """The u with D(u) = d. D is convex with D′(0) = 1, so u ≤ d ≤ eᵘ - 1, and either bound may be
    put into eᵘ = 1 + u + d²/2. Near 0 a guess from the series is better, if D confirms it."""
    if abs(d) > 1e100:
        return (400.0, INF) if d > 0.0 else (-INF, -1e199)
    if abs(d) < 2.5:
        u = d * (1.0 - d * (1 / 6 - d * (1 / 36 - d * (1 / 270 - d / 4320))))
        margin = 2e-4 * (d * d * d) ** 2 + 1e-14
        if deviance_at(0, u - margin)[1] <= d <= deviance_at(0, u + margin)[0]:
            return u - margin, u + margin
    half = scale(square((d, d)), 0.5)
    if d > 0.0:
        return log_over(add(add(ONE, half), (0.0, d)))
    lo = subtract((-1.0, -1.0), half)
    return add(lo, (0.0, exp_at(d)[1]))
