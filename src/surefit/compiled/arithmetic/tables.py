"""Functions on a bounded interval as piecewise Taylor polynomials. No bound comes from libm.

A table has a row for each centre c = k/64: c, an error bound and eight coefficients. For
|t| ≤ 1/128 the bound, which Arb computes, is the sum of three parts:

- Lagrange's remainder;
- the rounding of the coefficients; and
- that of Horner's rule, at most Σ γ(2k + 1)·|aₖ|·|t|ᵏ (Higham, Accuracy and Stability of
  Numerical Algorithms, §5.1).

x - c is exact, by Sterbenz's lemma or because c is 0.
"""

import math
from collections.abc import Callable

import numpy as np
from flint import arb

from surefit.arithmetic.context import Series, precision, taylor_coefficients
from surefit.compiled.arithmetic.doubles import Span, float_above, sum_down, sum_up
from surefit.compiled.loader.kernel import Matrix, inner

_PIECES, _TERMS = 64, 8
# Balls that hold the first so many Taylor coefficients at every point of a ball.
Coefficients = Callable[[arb, int], list[arb]]
_unfilled: list[tuple[Matrix, Coefficients, int]] = []


def table(coefficients: Coefficients, lo: float, hi: float, order: int = 0) -> Matrix:
    """For the derivative of this order. It is NaN until `fill`, which only compiling needs."""
    centres = np.arange(math.floor(lo * _PIECES), math.ceil(hi * _PIECES) + 1) / _PIECES
    rows = np.full((len(centres), 2 + _TERMS), np.nan)
    rows[:, 0] = centres
    _unfilled.append((rows, coefficients, order))
    return rows


def of_series(series: Series) -> Coefficients:
    def coefficients(at: arb, count: int) -> list[arb]:
        found = taylor_coefficients(series, at, count)
        assert found is not None
        return found

    return coefficients


def fill() -> None:
    reach = arb(0.5 / _PIECES)
    with precision(256):
        while _unfilled:
            rows, coefficients, order = _unfilled.pop()
            factors = [math.perm(k + order, order) for k in range(_TERMS + 1)]
            for row in rows:
                over = coefficients(arb(row[0], reach), order + _TERMS + 1)
                error = over[-1].abs_upper() * factors[-1] * reach**_TERMS
                for k, a in enumerate(coefficients(arb(row[0]), order + _TERMS)[order:]):
                    row[2 + k] = near = float(a * factors[k])
                    horner = abs(arb(near)) * (2 * k + 1) * 2.0**-53 * 1.001
                    error += ((a * factors[k] - near).abs_upper() + horner) * reach**k
                row[1] = float_above((error + 2.0**-1000).upper())


@inner
def look_up(rows: Matrix, x: float) -> Span:
    """For x within the table."""
    k = int(np.rint(x * _PIECES) - rows[0, 0] * _PIECES)
    t, value = x - rows[k, 0], rows[k, 1 + _TERMS]
    for j in range(_TERMS - 1):
        value = value * t + rows[k, _TERMS - j]
    return sum_down(value, -rows[k, 1]), sum_up(value, rows[k, 1])
