"""Numbers that mean what was written: reading them as rationals, and writing decimals."""

import re
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Rational
from typing import Any

from flint import fmpq, fmpz

from surefit import limits
from surefit.errors import InputError, quoted

_DECIMAL = re.compile(r"([-+]?)([0-9]*)(?:\.([0-9]*))?(?:[eE]([-+]?[0-9]+))?")
_RATIO = re.compile(r"([-+]?)([0-9]+)/([0-9]*[1-9][0-9]*)")
_TEN = fmpz(10)
_LARGEST_BITS = 4 * (limits.DIGITS + limits.EXPONENT)


@lru_cache(maxsize=512)
def power_of_ten(exponent: int) -> fmpq:
    return fmpq(_TEN**exponent) if exponent >= 0 else fmpq(1, _TEN**-exponent)


def text_of(value: Any) -> str:
    """A number of any library as exact text: a decimal, or p/q. Anything else as it prints."""
    if isinstance(value, str):
        return value.strip().replace("−", "-")
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, float):
        return float.__repr__(value)  # numpy's subclass would print its own name
    if isinstance(value, Integral):
        return str(fmpz(int(value)))
    if isinstance(value, fmpq | Rational):
        return rational_text(fmpq(int(value.numerator), int(value.denominator)))
    if type(value).__module__.startswith("sympy") and getattr(value, "is_Float", False):
        return repr(float(value)) if value._prec == 53 else str(value)
    if hasattr(value, "_mpf_") and type(value).__module__.startswith("mpmath"):
        sign, mantissa, exponent, _ = value._mpf_
        if mantissa and abs(exponent) < _LARGEST_BITS:
            return rational_text(fmpq(int(-mantissa if sign else mantissa)) * fmpq(2) ** exponent)
    return str(value)


def read(text: str, where: str) -> tuple[fmpq, int | None]:
    """The value of a decimal or of p/q, and the power of ten of a decimal's last digit."""
    if len(text) > 2 * limits.DIGITS + 20:
        raise InputError(f"{where}: a number may have at most {limits.DIGITS:,} digits.")
    match = _DECIMAL.fullmatch(text)
    if match and (match[2] or match[3]):
        sign, whole, fraction, exponent = match.groups("")
        if len(whole) + len(fraction) > limits.DIGITS:
            raise InputError(f"{where}: a number may have at most {limits.DIGITS:,} digits.")
        if len(exponent) > 20 or abs(int(exponent or 0)) > limits.EXPONENT:
            raise InputError(
                f"{where}: the exponent of {quoted(text)} is past the limit, ±{limits.EXPONENT:,}."
            )
        place = int(exponent or 0) - len(fraction)
        digits = -fmpz(whole + fraction) if sign == "-" else fmpz(whole + fraction)
        return digits * power_of_ten(place), place
    if match := _RATIO.fullmatch(text):
        value = fmpq(fmpz(match[2]), fmpz(match[3]))
        return (-value if match[1] == "-" else value), None
    if text.lower().lstrip("+-") in ("inf", "infinity", "oo", "nan"):
        raise InputError(f"{where}: {quoted(text)} is not a finite number.")
    raise InputError(f"{where}: {quoted(text)} is not a number.")


def looks_like_number(text: str) -> bool:
    """Whether `read` is the one to read or refuse it."""
    text = text_of(text)
    infinite = text.lower().lstrip("+-") in ("inf", "infinity", "oo", "nan")
    return bool(infinite or _DECIMAL.fullmatch(text) or _RATIO.fullmatch(text))


def rational(value: Any, where: str) -> fmpq:
    return read(text_of(value), where)[0]


def whole_number(value: Any, where: str, least: int, most: int) -> int:
    number = rational(value, where)
    if number.q != 1 or not least <= number <= most:
        raise InputError(
            f"{where} must be a whole number from {least:,} to {most:,}, not {quoted(value)}."
        )
    return int(number.p)


def to_fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def to_fmpq(value: Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def decade(value: fmpq) -> int:
    """The k with 10^k ≤ |value| < 10^(k+1), for a value other than 0."""
    size = abs(value)
    k = int((size.p.bit_length() - size.q.bit_length()) * 0.301029995664) - 2
    while power_of_ten(k + 1) <= size:
        k += 1
    return k


def round_down(value: fmpq, place: int) -> fmpq:
    unit = power_of_ten(place)
    return (value / unit).floor() * unit


def round_up(value: fmpq, place: int) -> fmpq:
    return -round_down(-value, place)


def to_decimal(value: fmpq) -> Decimal | None:
    """The same number as a decimal, if it has a finite expansion."""
    # A denominator 2^a·5^b divides 10^places, because a and b are below its bit length.
    places = value.q.bit_length()
    scaled = value * power_of_ten(places)
    if scaled.q != 1:
        return None
    digits = str(scaled.p)
    kept = digits.rstrip("0")
    return Decimal(f"{kept}e{len(digits) - len(kept) - places}") if value else Decimal(0)


def rational_text(value: fmpq) -> str:
    """Exact text: a decimal where there is one, and otherwise p/q."""
    decimal = to_decimal(value)
    if decimal is None:
        return str(value)
    return format(decimal, "f" if -5 <= decimal.adjusted() < 16 else "e")


def significant(value: fmpq, digits: int, up: bool) -> fmpq:
    """Rounded to so many significant digits, in the direction given."""
    return (round_up if up else round_down)(value, decade(value) - digits + 1) if value else value


def as_float(x: Any) -> float:
    """Of an exact number, which may lie beyond the doubles."""
    try:
        return float(x)
    except OverflowError:
        return float("inf" if x > 0 else "-inf")
