"""How far -2·log L rises on a confidence set, by the χ² or the F calibration.

With ν = n - p, F₁,ν exceeds f with the probability I_x(ν/2, 1/2), where x = ν/(ν + f). The set
S ≤ S_min·(1 + f/ν) is then where n·log(S/S_min) ≤ -n·log x.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.errors import InputError, quoted
from surefit.predict.likelihood import Likelihood
from surefit.tasks.fit.parts import Part

DEFAULT_LEVEL = fmpq(95, 100)
_WORTH_A_WARNING = 1.05  # times as wide
_HALVINGS = 48


def read_level(confidence: Any, is_needed: bool) -> fmpq | None:
    if confidence is None:
        return DEFAULT_LEVEL if is_needed else None
    text = exact.text_of(confidence)
    level = exact.rational(text.removesuffix("%"), "confidence") / (100 if "%" in text else 1)
    if not 0 < level < 1:
        meant = exact.rational_text(level / 100 if 50 <= level < 100 else DEFAULT_LEVEL)
        raise InputError(
            f"confidence is a level between 0 and 1, such as {meant}, not {quoted(confidence)}."
        )
    return level


def read_calibration(calibration: Any) -> str:
    if not isinstance(calibration, str) or calibration.lower() not in ("chi2", "f"):
        raise InputError(f"calibration must be chi2 or F, not {quoted(calibration)}.")
    return "F" if calibration.lower() == "f" else "chi2"


def chi_square_quantile(level: fmpq) -> Enclosure:
    """For one degree of freedom, P(χ² ≤ q) = erf √(q/2)."""
    return Enclosure.of(2 * arb(1 - level).erfcinv() ** 2)


def _tail(u: arb, freedom: int) -> arb:
    """I_x(ν/2, 1/2) at x = exp(-u), by the series in the smaller of x and 1 - x."""
    half, a = arb(1) / 2, arb(freedom) / 2
    if u < 0.7:
        return 1 - (-(-u).expm1()).beta_lower(half, a, regularized=True)
    return (-u).exp().beta_lower(a, half, regularized=True)


def f_rise(level: fmpq, count: int, freedom: int) -> Enclosure:
    """The tail falls as u = -log x grows, so proved comparisons bracket the quantile."""
    with precision(256 + 2 * level.height_bits()):
        lo, hi = arb(0), (chi_square_quantile(level).hi / freedom).mid()
        while not _tail(hi, freedom) < 1 - level and hi < 1e300:
            hi *= 2
        for _ in range(_HALVINGS):
            tail = _tail(middle := ((lo + hi) / 2).mid(), freedom)
            lo, hi = middle if tail > 1 - level else lo, middle if tail < 1 - level else hi
        return Enclosure((lo * count).lower(), (hi * count).upper())


def has_one_spread(likelihood: Likelihood) -> bool:
    """Whether the F calibration applies."""
    spreads = {record.spread for record in likelihood.records}
    return len(spreads) == 1 and None not in spreads and not likelihood.auxiliary


def check_calibration(likelihood: Likelihood, calibration: str) -> None:
    if calibration == "F" and not has_one_spread(likelihood):
        raise InputError(
            "The F calibration needs one estimated normal spread, and no other noise. Leave it "
            "out, or use chi2."
        )


def _freedom(part: Part) -> int:
    return len(part.records) - part.estimated + 1


def rise_of(parts: Sequence[Part], level: fmpq, calibration: str) -> Enclosure:
    """By F if that is asked for and applies."""
    if calibration == "F" and has_one_spread(parts[0].likelihood):
        return f_rise(level, len(parts[0].records), _freedom(parts[0]))
    return chi_square_quantile(level)


def coverage_warnings(parts: Sequence[Part], level: fmpq) -> list[str]:
    """For the χ² calibration. A half-width goes as √(S/S_min - 1)."""
    if not has_one_spread(parts[0].likelihood):
        return []
    count, freedom = len(parts[0].records), _freedom(parts[0])
    own, true = (rise_of(parts, level, name).mid() / count for name in ("chi2", "F"))
    if not (wider := float((true.expm1() / own.expm1()).sqrt().mid())) > _WORTH_A_WARNING:
        return []
    covered = 100 * (1 - float(_tail(own, freedom).mid()))
    return [
        f"With {count} records and {count - freedom} unknown{'s' * (count - freedom != 1)}, these "
        f"{exact.rational_text(100 * level)}% intervals cover the truth about "
        f"{covered:.{1 if covered > 98 else 0}f}% of the time, by linear theory. --calibration F "
        f"corrects that, and makes them about {100 * (wider - 1):.0f}% wider."
    ]
