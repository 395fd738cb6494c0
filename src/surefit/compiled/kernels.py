"""Rigorous elementary functions on batches, built from + - × ÷ √ and tables that Arb computes.

A function without a kernel here is evaluated by Arb, entry by entry. Below, u = 2⁻⁵³.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from flint import arb, fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import EXP, LOG, POWER_EXP, POWER_LOG, Elementary, pi
from surefit.arithmetic.functions import IntegerPower, RealPower, Unary
from surefit.compiled.batch import Array, Batch, down, float_above, float_below, up

_PARTS = 1024  # table entries to an octave of exp, and to a turn of sin
_EXP_RANGE = 690.0
_EXP_LOWER_CAP = 230.0  # lower bounds stop near 1e100, so that their products do not overflow


@cache
def _exp_table() -> tuple[Array, float, float]:
    """2^(j/1024) to within 2u, and log(2)/1024 split so that its head times an index is exact."""
    with precision():
        step = arb(2).log() / _PARTS
        head = round(float(step) * 2**42) / 2**42  # 32 significant bits; an index has at most 20
        return np.array([float((step * j).exp()) for j in range(_PARTS)]), head, float(step - head)


def _exp_near(x: Array) -> Array:
    """exp(x) with a relative error below 8u, for |x| ≤ 690.

    x = k·log(2)/1024 + r with |r| < 3.4e-4, and r is computed to within u/100. The series of
    exp(r) - 1 is cut after r⁴ (error below u/1000). The table costs 2u and the last sum u.
    """
    table, head, tail = _exp_table()
    k = np.rint(x * (1 / (head + tail)))
    r = (x - k * head) - k * tail
    index = k.astype(np.int64)
    base = table[index & (_PARTS - 1)]
    growth = r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24))))
    return np.ldexp(base + base * growth, (index >> 10).astype(np.int32))


def _exp(x: Batch) -> Batch:
    lo = _exp_near(np.clip(x.lo, -_EXP_RANGE, _EXP_LOWER_CAP)) * (1 - 2.0**-49)
    hi = _exp_near(np.clip(x.hi, -_EXP_RANGE, _EXP_RANGE)) * (1 + 2.0**-49)
    return Batch(np.where(x.lo < -_EXP_RANGE, 0, lo), np.where(x.hi > _EXP_RANGE, np.inf, hi))


def _log_near(x: Array) -> tuple[Array, Array]:
    """Bounds on log(x) for 1e-299 ≤ x ≤ 1e299. numpy's log is only a guess y.

    log x = y + log z with z = x·exp(-y), and 1 - 1/z ≤ log z ≤ z - 1 for every z > 0.
    """
    y = np.clip(np.nan_to_num(np.log(x)), -_EXP_RANGE, _EXP_RANGE)
    z = x * _exp_near(-y)  # relative error below 10u
    lo = down(y + down(1 - up(1 / (z * (1 - 2.0**-49)))))
    return lo, up(y + up(z * (1 + 2.0**-49) - 1))


def _closed_log(x: Batch) -> Batch:
    """With log 0 = -inf."""
    lo = np.where(x.lo < 1e-299, -np.inf, _log_near(np.clip(x.lo, 1e-299, 1e299))[0])
    hi = np.where(x.hi > 1e299, np.inf, _log_near(np.clip(x.hi, 1e-299, 1e299))[1])
    return _empty_where(x.hi < 0, Batch(lo, hi))


def _log(x: Batch) -> Batch:
    return _empty_where(x.hi <= 0, _closed_log(x))


def _empty_where(undefined: Array | np.ndarray, y: Batch) -> Batch:
    return Batch(np.where(undefined, 1.0, y.lo), np.where(undefined, 0.0, y.hi))


def _real_power(x: Batch, q: fmpq) -> Batch:
    lo, hi = np.maximum(x.lo, 0), np.maximum(x.hi, 1e-299)
    if q == fmpq(1, 2):
        y = Batch(np.maximum(down(np.sqrt(lo)), 0), up(np.sqrt(hi)))
    else:
        y = _exp(_log(Batch(lo, hi)) * Batch.of(q))
    return _empty_where(x.hi < 0, y)


@cache
def _sine_table() -> tuple[Array, float]:
    with precision():
        step = 2 * arb.pi() / _PARTS
        return np.array([float((step * j).sin()) for j in range(_PARTS)]), float(step)


def _wave_near(x: Array, quarters: int) -> Batch:
    """sin(x + quarters·π/2), for |x| ≤ 1e12.

    x = k·2π/1024 + r with |r| < 3.3e-3, and r is computed to within 4u|x|. The series of sin r
    and cos r are cut after r⁵ and r⁴ (error below u/10); tables and sums cost less than 8u.
    """
    table, step = _sine_table()
    k = np.rint(x / step)
    r = x - k * step
    index = k.astype(np.int64) + quarters * (_PARTS // 4)
    sine, cosine = table[index % _PARTS], table[(index + _PARTS // 4) % _PARTS]
    s = r * r
    y = sine * (1 - s * (1 / 2 - s / 24)) + cosine * (r * (1 - s * (1 / 6 - s / 120)))
    error = 2.0**-49 + np.abs(x) * 2.0**-50
    return Batch(down(y - error), up(y + error))


def _wave(x: Batch, quarters: int) -> Batch:
    a, b = (_wave_near(np.clip(end, -1e12, 1e12), quarters) for end in (x.lo, x.hi))
    # Counted in turns from a crest, crests are at the integers and troughs half-way between.
    turns = x * Batch.of((pi() + pi()).reciprocal()) + Batch.of(fmpq(quarters - 1, 4))
    far = x.magnitude() > 1e12
    crest = far | (np.ceil(turns.lo) <= turns.hi)
    trough = far | (np.ceil(down(turns.lo - 0.5)) <= up(turns.hi - 0.5))
    return Batch(
        np.where(trough, -1, np.maximum(np.minimum(a.lo, b.lo), -1)),
        np.where(crest, 1, np.minimum(np.maximum(a.hi, b.hi), 1)),
    )


def _cosh(x: Batch) -> Batch:
    ends = [_exp(Batch.point(end)) for end in (x.mignitude(), np.minimum(x.magnitude(), 700))]
    least, most = ((e + e.reciprocal()) * Batch.of(fmpq(1, 2)) for e in ends)
    return Batch(np.maximum(least.lo, 1), most.hi)


_KERNELS: dict[str, Callable[[Batch], Batch]] = {
    "exp": _exp,
    "log": _log,
    POWER_EXP.name: _exp,
    POWER_LOG.name: _closed_log,
    "log10": lambda x: _empty_where(x.hi <= 0, _log(x) * Batch.of(1 / arb(10).log())),
    "expm1": lambda x: _exp(x) - x.of(1),
    "log1p": lambda x: _log(x + x.of(1)),
    "sin": lambda x: _wave(x, 0),
    "cos": lambda x: _wave(x, 1),
    "sinh": lambda x: (_exp(x) - _exp(-x)) * x.of(fmpq(1, 2)),
    "cosh": _cosh,
    "tanh": lambda x: x.of(1) - (_exp(x + x) + x.of(1)).reciprocal() * x.of(2),
}


def image(function: Unary, x: Batch) -> Batch:
    if isinstance(function, IntegerPower):
        return x.power(function.n)
    if isinstance(function, RealPower):
        return _real_power(x, function.q)
    if has_kernel(function):
        return _KERNELS[function.name](x)
    lo, hi = np.ones(x.lo.shape), np.zeros(x.lo.shape)
    for index in zip(*np.nonzero(x.lo <= x.hi), strict=True):
        y = function.enclose(x.entry(index))
        lo[index], hi[index] = float_below(y.lo), float_above(y.hi)
    return Batch(lo, hi)


def has_kernel(function: Unary) -> bool:
    if isinstance(function, Elementary):
        return function.name in _KERNELS
    return isinstance(function, IntegerPower | RealPower)


def preimage(function: Unary, y: Batch, x: Batch) -> Batch:
    """A part of x that holds every point whose value lies in y."""
    if function is EXP:
        return x & _log(y)
    if function is POWER_EXP:
        return x & _closed_log(y)
    if function in (LOG, POWER_LOG):
        return x & _exp(y)
    if isinstance(function, RealPower):
        return x & _real_power(y, 1 / function.q)
    if isinstance(function, IntegerPower):
        n = abs(function.n)
        y = y if function.n > 0 else y.reciprocal()
        if n == 1:
            return x & y
        root = fmpq(1, n)
        return (x & _real_power(y, root)) | (x & -_real_power(-y if n % 2 else y, root))
    return x
