"""What `fit` and `compare` return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.results.extent import Extent
from surefit.results.record import SAVED_ONLY, Saved, above
from surefit.results.types import Boxes, Result


@dataclass(frozen=True)
class Rival(Saved):
    """A local maximum of the likelihood that is not the greatest."""

    box: Mapping[str, Interval]
    log_likelihood: Interval | None
    difference: Interval  # by which it is below the greatest
    on_boundary: bool = False
    spreads: Mapping[str, Interval] = field(default_factory=Frozen)
    process_spreads: Mapping[str, Interval] = field(default_factory=Frozen)


@dataclass(frozen=True)
class Prediction(Saved):
    """Of a new record."""

    estimate: float  # at the best point, with no noise
    interval: Interval  # the values that, as one more record, leave the fit within the level
    proved: bool  # the interval holds them all; otherwise its ends were found in floating point


@dataclass(frozen=True)
class Track(Saved):
    """The true values of a state, row by row, with a band. Not certified. nan is no value."""

    estimate: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class FitResult(Boxes):
    task = "fit"
    scale: str = "linear"
    noise: Mapping[str, str] = field(default_factory=Frozen)  # by column; empty for least squares
    minimum: Interval | None = None  # of the sum of squares; with noise, of -log L
    log_likelihood: Interval | None = None  # the greatest, of the records as written
    aic: Interval | None = None
    aicc: Interval | None = None
    estimated: int = 0  # the parameters that those count, spreads included
    uncounted: int = 0  # how many more there may be: only numerical evidence leaves them out
    spreads: Mapping[str, Interval] = field(default_factory=Frozen)  # by column
    process_noise: Mapping[str, str] = field(default_factory=Frozen)  # by state
    process_spreads: Mapping[str, Interval] = field(default_factory=Frozen)
    filter: str | None = None  # "exact" or "extended", with process noise
    rivals_within: Fraction | None = None  # of the greatest log-likelihood
    rivals: tuple[Rival, ...] = ()  # the best first
    all_rivals: bool = False  # it is proved that there are no more
    calibration: str = "chi2"  # or "F"
    predictions: Mapping[str, Prediction] = field(default_factory=Frozen)
    exact: tuple[str, ...] = ()  # columns that are fitted so exactly that their spread is nil
    confidence: Fraction | None = None
    intervals: Mapping[str, Extent] = field(default_factory=Frozen)
    forecasts: tuple[str, ...] = ()  # those of the intervals that are of future steps
    thresholds: tuple[str, ...] = ()  # the unknowns that are determined only between two data
    chosen: tuple[str, ...] = ()  # the unknowns whose ranges were not given whole
    next_ranges: Mapping[str, Interval] = field(default_factory=Frozen)  # of those, not searched
    # Not certified: where the fit seems to go on improving, as "0", "inf" or "-inf".
    runs_off: Mapping[str, str] = field(default_factory=Frozen)
    # Not certified: floating point, at the first solution or else at the best point found.
    best: Mapping[str, float] = field(default_factory=Frozen)
    standard_errors: Mapping[str, float] = field(default_factory=Frozen)
    residuals: Mapping[str, float] = field(default_factory=Frozen)
    filtered: Mapping[str, Track] = field(default_factory=Frozen)  # given the records up to a row
    smoothed: Mapping[str, Track] = field(default_factory=Frozen)  # given them all
    # The unknowns that the search had in place of a filter's spreads, at the best point.
    shares: Mapping[str, float] = field(default_factory=Frozen, repr=False, metadata=SAVED_ONLY)

    def to_frame(self) -> Any:
        """A pandas frame, with a row for each quantity: its estimate, the lower and upper ends of
        its interval if one was asked for, and its standard error."""
        return above("show.fitted").as_frame(self)

    @property
    def fitted(self) -> Mapping[str, float]:
        """The prediction of each record at the best point, under the names of `residuals`."""
        return above("show.fitted").fitted(self)

    def predict(self, inputs: Any) -> dict[str, Any]:
        """The columns that the fitted model gives for a new table, as arrays of floats."""
        return above("show.fitted").predicted(self, inputs)

    def simulate(self, seed: int | None = None) -> dict[str, list[Any]]:
        """A table like the one that was fitted, with new records from the model and its noise."""
        return above("show.fitted").simulated(self, seed)


@dataclass(frozen=True, kw_only=True)
class Candidate(FitResult):
    """One fit of a comparison."""

    file: str = ""  # or the name that it was given
    difference: Interval | None = None  # its AIC less the least
    weight: Interval | None = None  # Akaike's


@dataclass(frozen=True, kw_only=True)
class CompareResult(Result):
    task = "compare"
    observations: int = 0  # the records that every model predicts
    results: tuple[Candidate, ...] = ()  # the least AIC first
    order_proved: bool = False
