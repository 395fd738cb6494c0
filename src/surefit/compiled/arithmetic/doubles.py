"""Interval arithmetic in doubles. An interval is a pair (lo, hi), and is empty if lo > hi.

Rigour rests on IEEE 754 alone, with rounding to nearest: + - × ÷ and √ are off by at most half a
unit in the last place, and an inexact result is moved outward by a whole one. Sums that are exact
and products by 0 or ±1 stay as they are, so that 1 - exp(-x) is not negative for x ≥ 0.
No end is ever NaN, lo is never +inf, and hi is never -inf.
"""

import math
import sys

from flint import arb

from surefit.arithmetic.enclosure import Enclosure
from surefit.compiled.loader.kernel import inner

Span = tuple[float, float]

INF = math.inf
ULP = 2.0**-52  # twice the largest relative error of one operation
TINY = 2.0**-1000  # covers underflow
LARGEST = sys.float_info.max
# A bound that is computed from numbers ≥ 0, by up to 2²⁶ sums and products, holds once it is
# multiplied by this (Higham, Accuracy and Stability of Numerical Algorithms, Lemma 3.1).
SAFE = 1 + 2.0**-26

WHOLE, EMPTY, ONE, NONNEGATIVE = (-INF, INF), (1.0, 0.0), (1.0, 1.0), (0.0, INF)


def float_below(x: arb) -> float:
    value = min(float(x), LARGEST)
    return value if arb(value) <= x else math.nextafter(value, -INF)


def float_above(x: arb) -> float:
    value = max(float(x), -LARGEST)
    return value if arb(value) >= x else math.nextafter(value, INF)


def as_span(x: Enclosure) -> Span:
    return float_below(x.lo), float_above(x.hi)


def as_enclosure(x: Span) -> Enclosure:
    return Enclosure(arb(float(x[0])), arb(float(x[1])))


@inner
def down(x: float) -> float:
    x = LARGEST if x > LARGEST else x
    return x - (abs(x) * ULP + TINY)


@inner
def up(x: float) -> float:
    return -down(-x)


@inner
def lesser(a: float, b: float) -> float:
    """a, if b is NaN."""
    return b if b < a else a


@inner
def greater(a: float, b: float) -> float:
    """a, if b is NaN."""
    return b if b > a else a


@inner
def clipped(x: float, lo: float, hi: float) -> float:
    """lo, if x is NaN."""
    return lesser(hi, greater(lo, x))


@inner
def sum_down(a: float, b: float) -> float:
    # The sum less its larger term is computed exactly (Dekker, 1971), so this test is exact.
    s = a + b
    return s if (s - a == b) & (s - b == a) else down(s)


@inner
def sum_up(a: float, b: float) -> float:
    return -sum_down(-a, -b)


@inner
def product_down(a: float, b: float) -> float:
    """0·inf is 0: an infinite end stands for numbers that are finite."""
    p = a * b
    bound = p if ((abs(a) == 1.0) | (abs(b) == 1.0)) else down(p)
    bound = greater(0.0, bound) if (a > 0.0) == (b > 0.0) else bound
    return 0.0 if (a == 0.0) | (b == 0.0) else bound


@inner
def add(x: Span, y: Span) -> Span:
    return sum_down(x[0], y[0]), sum_up(x[1], y[1])


@inner
def negate(x: Span) -> Span:
    return -x[1], -x[0]


@inner
def subtract(x: Span, y: Span) -> Span:
    return sum_down(x[0], -y[1]), sum_up(x[1], -y[0])


@inner
def multiply(x: Span, y: Span) -> Span:
    (a, b), (c, d) = x, y
    if a < 0.0 < b:
        if c < 0.0 < d:
            return down(lesser(a * d, b * c)), up(greater(a * c, b * d))
        a, b, c, d = c, d, a, b
    if b <= 0.0:
        a, b, c, d = -b, -a, -d, -c
    return product_down(a if c >= 0.0 else b, c), -product_down(b if d >= 0.0 else a, -d)


@inner
def scale(x: Span, factor: float) -> Span:
    """For a finite factor."""
    a, b = (x[0], x[1]) if factor >= 0.0 else (x[1], x[0])
    return product_down(a, factor), -product_down(b, -factor)


@inner
def reciprocal(x: Span) -> Span:
    """1/x over the points other than 0."""
    a, b = x
    if a < 0.0 < b:
        return WHOLE
    if a == 0.0 and b == 0.0:
        return EMPTY
    if a >= 0.0:
        return greater(0.0, down(1.0 / b)), up(1.0 / a) if a > 0.0 else INF
    return down(1.0 / b) if b < 0.0 else -INF, lesser(0.0, up(1.0 / a))


@inner
def divide(x: Span, y: Span) -> Span:
    inverse = reciprocal(y)
    return EMPTY if is_empty(inverse) else multiply(x, inverse)


@inner
def absolute(x: Span) -> Span:
    return greater(0.0, greater(x[0], -x[1])), magnitude(x)


@inner
def square(x: Span) -> Span:
    least, most = absolute(x)
    return product_down(least, least), -product_down(most, -most)


@inner
def square_root(x: Span) -> Span:
    """For x[1] ≥ 0."""
    lo = greater(0.0, down(math.sqrt(greater(0.0, x[0]))))
    return lo, up(math.sqrt(x[1])) if x[1] > 0.0 else 0.0


@inner
def meet(x: Span, y: Span) -> Span:
    return greater(x[0], y[0]), lesser(x[1], y[1])


@inner
def join(x: Span, y: Span) -> Span:
    if is_empty(x):
        return y
    return x if is_empty(y) else (lesser(x[0], y[0]), greater(x[1], y[1]))


@inner
def cofactor(x: Span, product: Span, factor: Span) -> Span:
    """The points of x that some member of `factor` multiplies into `product`."""
    if holds_zero(factor) and holds_zero(product):
        return x
    kept = EMPTY
    for side in (meet(factor, (-INF, 0.0)), meet(factor, NONNEGATIVE)):
        if side[0] <= side[1] and magnitude(side) > 0.0:
            kept = join(kept, meet(x, multiply(product, reciprocal(side))))
    return kept


@inner
def is_empty(x: Span) -> bool:
    return x[0] > x[1]


@inner
def holds_zero(x: Span) -> bool:
    return (x[0] <= 0.0) & (x[1] >= 0.0)


@inner
def magnitude(x: Span) -> float:
    return greater(-x[0], x[1])


@inner
def middle(x: Span) -> float:
    """A point of a bounded interval."""
    return clipped(0.5 * x[0] + 0.5 * x[1], x[0], x[1])


@inner
def radius_about(x: Span, centre: float) -> float:
    """A difference is exact where it underflows, so nothing is added for that."""
    return greater(x[1] - centre, centre - x[0]) * (1.0 + 2.0 * ULP)


@inner
def around(centre: float, radius: float) -> Span:
    return sum_down(centre, -radius), sum_up(centre, radius)
