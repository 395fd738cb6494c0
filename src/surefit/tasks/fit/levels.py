"""How far -2·log L rises on a confidence set, by the χ² or the F calibration.

With ν = n - p, F₁,ν exceeds f with the probability I_x(ν/2, 1/2), where x = ν/(ν + f). The set
S ≤ S_min·(1 + f/ν) is then where n·log(S/S_min) ≤ -n·log x.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.errors import InputError, quoted
from surefit.predict.filter.spreads import estimated, have_common_scale
from surefit.problem.levels import split
from surefit.problem.noise import Noise
from surefit.problem.setup import Setup, needed_rules

DEFAULT_LEVEL = fmpq(95, 100)
_WORTH_A_WARNING = 1.05  # times as wide
_HALVINGS = 48
# The least percentage, by the number of records: see "Coverage" in notes/benchmarks.md.
_FILTER_COVERAGE = {30: 81, 120: 91}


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


class Sample(NamedTuple):
    """What a level's calibration depends on."""

    setup: Setup
    records: Mapping[str, int]  # how many are fitted, by column
    estimated: int  # the unknowns that they determine, and the spreads

    @property
    def size(self) -> int:
        return sum(self.records.values())

    @property
    def spreads(self) -> int:
        """How many are estimated in closed form, or as a filter's shares."""
        noise = self.setup.noise
        if self.setup.process_noise:
            return len(estimated(self.setup))
        if not noise:
            return 1
        return sum(bool(noise[name].scale and not noise[name].argument) for name in self.records)

    @property
    def has_one_spread(self) -> bool:
        """Whether the F calibration applies: one estimated normal spread, and no other noise."""
        if self.setup.process_noise:
            return self.spreads == 1 and have_common_scale(self.setup)
        return self.spreads == 1 and (not self.setup.noise or len(self.records) == 1)

    @property
    def freedom(self) -> int:
        return self.size - self.estimated + self.spreads


def check_calibration(sample: Sample, calibration: str) -> None:
    if calibration == "F" and not sample.has_one_spread:
        raise InputError(
            "The F calibration needs one estimated normal spread, and no other noise. Leave it "
            "out, or use chi2."
        )


def rise_of(sample: Sample, level: fmpq, calibration: str) -> Enclosure:
    """By F if that is asked for and applies."""
    if calibration == "F" and sample.has_one_spread and sample.freedom > 0:
        return f_rise(level, sample.size, sample.freedom)
    return chi_square_quantile(level)


def coverage_notes(sample: Sample, level: fmpq, calibration: str) -> list[str]:
    """Where the intervals are known to hold the truth less often than their level says."""
    these = f"these {exact.rational_text(100 * level)}% intervals"
    if _has_two_noises(sample.setup):
        return _filter_notes(sample.size, these)
    spreads = sample.spreads + _unknown_spreads(sample)
    if calibration == "F" or not spreads or sample.size - sample.estimated + spreads <= 0:
        return []
    count, unknowns = sample.size, max(0, sample.estimated - spreads)
    own, rest = count, count - unknowns
    if spreads > 1:  # the column with the fewest records, and its share of the unknowns
        own = min(sample.records.values())
        rest = max(1, own - math.ceil(unknowns * own / count))
    # A half-width goes as √(S/S_min - 1).
    given, true = chi_square_quantile(level).mid() / own, f_rise(level, 1, rest).mid()
    if not (wider := float((true.expm1() / given.expm1()).sqrt().mid())) > _WORTH_A_WARNING:
        return []
    covered = 100 * (1 - float(_tail(given, rest).mid()))
    often = f"about {covered:.{1 if covered > 98 else 0}f}% of the time, by linear theory"
    start = f"With {count} records and {unknowns} unknown{'s' * (unknowns != 1)}"
    if not sample.has_one_spread:
        return [f"{start}, some of {these} may cover the truth only {often}."]
    return [
        f"{start}, {these} cover the truth {often}. --calibration F corrects that"
        f"{' in part' * _is_autoregression(sample.setup)}, and makes them about "
        f"{100 * (wider - 1):.0f}% wider."
    ]


def _has_two_noises(setup: Setup) -> bool:
    """Whether the fit must tell the noise of the steps from that of the records."""
    steps, records = setup.process_noise.values(), [setup.noise.get(n) for n in setup.recorded]
    noises = [noise for noise in (*steps, *records) if noise and noise.scale]
    is_open = any(not noise.argument or _is_unknown(setup, noise) for noise in steps)
    return is_open and len(noises) > 1


def _filter_notes(count: int, these: str) -> list[str]:
    """From the simulation whose length is nearest, by ratio."""
    size = min(_FILTER_COVERAGE, key=lambda size: abs(math.log(size / max(count, 1))))
    if count > 2 * max(_FILTER_COVERAGE):
        return []
    return [
        f"With {count} records and the process spread estimated beside another noise, {these} "
        f"may cover the truth less often than they say. In simulations of {size} records, 95% "
        f"intervals covered it as little as {_FILTER_COVERAGE[size]}% of the time."
    ]


def _unknown_spreads(sample: Sample) -> int:
    """Those that the user wrote as a formula of unknowns, such as cv*m."""
    setup = sample.setup
    noises = [*setup.process_noise.values(), *map(setup.noise.get, sample.records)]
    return sum(bool(noise and noise.scale and _is_unknown(setup, noise)) for noise in noises)


def _is_unknown(setup: Setup, noise: Noise) -> bool:
    unknowns = {name.rpartition(":")[2] for name in setup.unknowns}
    return any(split(name)[0] in unknowns for name in noise.names)


def _is_autoregression(setup: Setup) -> bool:
    """Whether predictions use earlier records. F's theory takes what they use as fixed."""
    uses = (use for rule in needed_rules(setup, setup.recorded) for use in rule.uses)
    is_used = any(use.name in setup.recorded and use.lag > 0 for use in uses)
    return bool(setup.process_noise) or (is_used and not setup.trajectory)
