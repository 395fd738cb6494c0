"""What `fit` and `compare` return."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from surefit.arithmetic.interval import Interval
from surefit.frozen import Frozen
from surefit.results.extent import Extent
from surefit.results.record import SAVED_ONLY, Saved, above
from surefit.results.types import Boxes, Result, WithDynamics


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
class FitResult(Boxes, WithDynamics):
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
    earlier: tuple[str, ...] = ()  # those of derived series before their last row: never proved
    thresholds: tuple[str, ...] = ()  # the unknowns that are determined only between two data
    chosen: tuple[str, ...] = ()  # the unknowns whose ranges were not given whole
    next_ranges: Mapping[str, Interval] = field(default_factory=Frozen)  # of those, not searched
    # Not certified: where the fit seems to go on improving, as "0", "inf" or "-inf".
    runs_off: Mapping[str, str] = field(default_factory=Frozen)
    # Not certified: floating point, at the first solution or else at the best point found.
    best: Mapping[str, float] = field(default_factory=Frozen)
    best_value: float | None = None  # on the scale of `minimum`
    best_log_likelihood: float | None = None
    best_spreads: Mapping[str, float] = field(default_factory=Frozen)  # named as in `intervals`
    derived: Mapping[str, float] = field(default_factory=Frozen)  # and the forecasts' paths
    standard_errors: Mapping[str, float] = field(default_factory=Frozen)
    # Asymptotic, by two unknowns. With very many groups, pairs from two of them are left out.
    covariance: Mapping[str, Mapping[str, float]] = field(default_factory=Frozen, repr=False)
    residuals: Mapping[str, float] = field(default_factory=Frozen)
    filtered: Mapping[str, Track] = field(default_factory=Frozen)  # given the records up to a row
    smoothed: Mapping[str, Track] = field(default_factory=Frozen)  # given them all
    # How far each estimate can move, with the others held, for a rise of 1 in -2·log L.
    resolutions: Mapping[str, float] = field(
        default_factory=Frozen, repr=False, metadata=SAVED_ONLY
    )
    # The rest of the best point: the unknowns that stand for a filter's spreads, and values that
    # will do for those that are undetermined.
    shares: Mapping[str, float] = field(default_factory=Frozen, repr=False, metadata=SAVED_ONLY)
    helpers: tuple[str, ...] = ()  # intervals that others are written with: a proof is only tried

    @property
    def best_aic(self) -> float | None:
        """At the best point. Not certified."""
        value = self.best_log_likelihood
        return None if value is None or self.exact else 2 * (self.estimated - value)

    @property
    def details(self) -> str:
        """The long report."""
        return above("show.render").as_text(self, details=True)

    def to_frame(self) -> Any:
        """A pandas frame, with a row for each quantity: its estimate, the lower and upper ends of
        its interval if one was asked for, its standard error, and whether it is proved."""
        return above("show.table").as_frame(self)

    def band(self) -> dict[str, dict[str, Any]]:
        """The picture's curves and bands, by panel: arrays of "x", "estimate", "lower" and
        "upper". Not certified."""
        return above("show.pictures.bands").band(self)

    def draw(self, n: int = 1000, seed: int | None = None) -> dict[str, Any]:
        """For each unknown, its values at n points that are spread over the confidence set. Not
        certified."""
        return above("show.fitted").drawn(self, n, seed)

    @property
    def fitted(self) -> Mapping[str, float]:
        """The prediction of each record at the best point, under the names of `residuals`."""
        return above("show.fitted").fitted(self)

    def predict(self, inputs: Any) -> dict[str, Any]:
        """The columns that the fitted model gives for a new table, as arrays of floats."""
        return above("show.fitted").predicted(self, inputs)

    def simulate(
        self, seed: int | None = None, *, steps: int | None = None, runs: int | None = None
    ) -> dict[str, Any]:
        """A table like the one that was fitted, with new records from the model and its noise; or
        the `steps` after its last record, as arrays. With `runs`, each has a row for each run."""
        return above("show.fitted").simulated(self, seed, steps, runs)


@dataclass(frozen=True, kw_only=True)
class GroupFit(FitResult):
    """The fit to one group's rows."""

    group: str = ""


@dataclass(frozen=True, kw_only=True)
class GroupResult(Result):
    """A separate fit for each value of a column. `result["A1"]` is that of one."""

    task = "fit"
    by: str
    scale: str = "linear"
    results: tuple[GroupFit, ...] = ()

    def __getitem__(self, group: Any) -> GroupFit:
        return {fit.group: fit for fit in self.results}[str(group)]

    def __iter__(self) -> Iterator[GroupFit]:
        return iter(self.results)

    @property
    def details(self) -> str:
        """The report, and then each group's own."""
        return above("show.render").as_text(self, details=True)

    def to_frame(self) -> Any:
        """The frames of all the groups, indexed by group and name."""
        return above("show.table").as_frame(self)


@dataclass(frozen=True, kw_only=True)
class Candidate(FitResult):
    """One fit of a comparison."""

    file: str = ""  # or the name that it was given
    difference: Interval | None = None  # its AIC less the least
    weight: Interval | None = None  # Akaike's
    best_difference: float | None = None  # the same of the best points; not certified
    best_weight: float | None = None


@dataclass(frozen=True)
class NestedTest(Saved):
    """Of one model against the next larger, of which it is a special case. Not certified."""

    smaller: str
    larger: str
    kind: str  # "F" or "chi2"
    statistic: float
    freedom: tuple[int, ...]  # the parameters that the larger adds; for F, then its residuals'
    p: float


@dataclass(frozen=True, kw_only=True)
class CompareResult(Result):
    task = "compare"
    observations: int = 0  # the records that every model predicts
    results: tuple[Candidate, ...] = ()  # the least AIC first
    order_proved: bool = False
    tests: tuple[NestedTest, ...] = ()  # the smallest models first
