"""Checks on the keywords that several tasks share."""

from typing import Any

from flint import fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Ranges
from surefit.errors import InputError, quoted

DEFAULT_EPS = fmpq(1, 10**10)


def read_eps(eps: Any) -> fmpq | None:
    if eps is None:
        return None
    value = exact.rational(eps, "eps")
    if value <= 0:
        raise InputError(f"eps must be above 0, not {quoted(eps)}.")
    if exact.decade(value) < -limits.ACCURACY:
        raise InputError(f"eps is past the limit of 1e-{limits.ACCURACY}.")
    return value


def eps_for(ranges: Ranges, eps: fmpq | None) -> dict[str, fmpq]:
    """By default 1e-10, times the width of a range where that is below 1."""
    return {
        name: eps or DEFAULT_EPS * min(hi - lo, fmpq(1))
        for name, (lo, hi) in ranges.items()
        if lo < hi
    }


def read_degree(degree: Any) -> int:
    return exact.whole_number(degree, "degree", 0, limits.DEGREE)
