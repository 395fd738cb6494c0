"""What the tasks return. All of it is immutable, can be pickled, and holds exact numbers."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from importlib import import_module
from typing import Any, ClassVar

from surefit.arithmetic.interval import Interval
from surefit.errors import printable
from surefit.frozen import Frozen
from surefit.problem.problem import Problem

Path = str | os.PathLike[str]
SAVED_ONLY = {"saved_only": True}  # what a proof needs goes into a saved file, not into --json


def _above(module: str) -> Any:
    """What saves or shows a result stands above these types, and is found when it is first used."""
    return import_module(f"surefit.{module}")


class Status(StrEnum):
    COMPLETE = "complete"
    NO_SOLUTION = "no_solution"
    INCOMPLETE = "incomplete"
    UNDERDETERMINED = "underdetermined"


class Proof(StrEnum):
    UNIQUE = "unique"
    UNDECIDED = "undecided"


class Saved:
    """A dataclass that pickles as its saved document, which outlives any layout of the code."""

    kinds: ClassVar[dict[str, type[Saved]]] = {}  # by the name that a pickle gives

    def __init_subclass__(cls) -> None:
        Saved.kinds[cls.__name__] = cls

    def __reduce__(self) -> tuple[Any, ...]:
        return _above("results.saved").as_pickled(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.1.0 pickled the fields themselves. Those added since get their defaults."""
        vars(self).update(vars(type(self)(**state)))


@dataclass(frozen=True)
class Round(Saved):
    """One pass of the outer loop."""

    E: Fraction | float  # the tolerance of the Taylor enclosures
    degree: int  # the highest used
    precision: int  # bits
    width: Fraction | float  # of the widest box afterwards


@dataclass(frozen=True)
class Solution(Saved, Mapping[str, Interval]):
    """One box. `solution["r"]` is the interval for r."""

    box: Mapping[str, Interval]
    proof: Proof
    on_boundary: bool
    agrees: bool | None = None
    misfit: Interval | None = None
    reason: str | None = None  # why the box is undecided
    combinations: Mapping[str, Interval] = field(default_factory=Frozen)  # such as a*b
    core: Mapping[str, Interval] = field(default_factory=Frozen, repr=False, metadata=SAVED_ONLY)
    derived: Mapping[str, Interval] = field(default_factory=Frozen)  # such as MSY = r*K/4

    def __getitem__(self, name: str) -> Interval:
        if name in self.derived:
            return self.derived[name]
        return self.combinations[name] if name in self.combinations else self.box[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.box)

    def __len__(self) -> int:
        return len(self.box)


@dataclass(frozen=True)
class Obstacle(Saved):
    """A place that a search could not settle, and a guess at what would help. Not certified."""

    names: tuple[str, ...]
    box: Mapping[str, Interval]
    advice: str
    ranges: Mapping[str, Interval] = field(default_factory=Frozen)  # those that it advises


@dataclass(frozen=True, kw_only=True)
class Result(Saved):
    """`print` it for a report."""

    task: ClassVar[str]
    status: Status
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # those of the notes that a report puts first
    ranges: Mapping[str, Interval] = field(default_factory=Frozen)  # what the proof covers
    problem: Problem | None = field(default=None, repr=False, metadata=SAVED_ONLY)
    obstacles: tuple[Obstacle, ...] = ()
    # What resuming goes on from: the packed boxes of each search, by its key.
    unsettled: Mapping[str, str] = field(
        default_factory=Frozen, repr=False, compare=False, metadata=SAVED_ONLY
    )

    def to_dict(self) -> dict[str, Any]:
        """The object that --json prints."""
        return _above("results.saved").as_json(self)

    def save(self, path: Path) -> None:
        """Write the result with its problem and proofs as JSON; or a table, to a .csv path."""
        _above("results.saved").save(self, path)

    def plot(
        self,
        path: Path | None = None,
        *,
        show: str | Iterable[str] | None = None,
        width: float | None = None,
    ) -> Any:
        """A matplotlib figure, which is also written to `path` if one is given. `show` names the
        parts to draw, such as ["data", "profiles"], and `width` is in millimetres."""
        return _above("show.pictures").plot(self, path, show, width)

    def __str__(self) -> str:
        return _above("show.render").as_text(self)

    def _repr_html_(self) -> str:
        return _above("show.render").as_html(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


@dataclass(frozen=True, kw_only=True)
class Boxes(Result):
    """What `estimate`, `solve` and `fit` have in common."""

    solutions: tuple[Solution, ...] = ()
    pending: tuple[Mapping[str, Interval], ...] = ()
    undetermined: tuple[str, ...] = ()
    equations: tuple[str, ...] = ()
    rounds: tuple[Round, ...] = ()
    # Where the combinations of independent blocks are too many to list, the blocks themselves.
    blocks: tuple[tuple[Solution, ...], ...] = ()


@dataclass(frozen=True)
class Certificate(Saved):
    """The system that `unique` speaks of. It is smaller than `equations` only where some
    parameters are undetermined."""

    equations: tuple[str, ...] = ()
    pivots: Mapping[str, Fraction] = field(default_factory=Frozen)  # set to these values
    stand_ins: Mapping[str, str] = field(default_factory=Frozen)  # such as a, for a*b


@dataclass(frozen=True, kw_only=True)
class EstimateResult(Boxes):
    task = "estimate"
    refuted_by: tuple[str, ...] = ()
    certificate: Certificate = field(default=Certificate(), repr=False, metadata=SAVED_ONLY)


@dataclass(frozen=True, kw_only=True)
class SolveResult(EstimateResult):
    task = "solve"


@dataclass(frozen=True)
class Extent(Saved):
    """The values that a quantity takes on a confidence set, or on a feasible set."""

    outer: Interval  # holds them all
    inner: Interval | None = None  # both ends are proved to be reached or passed
    at_edge: tuple[str, ...] = ()  # "lower", "upper": a range ends it there, and not the data
    pieces: tuple[Interval, ...] = ()  # where there are gaps, the parts that hold them all
    complete: bool = False  # the inner interval spans nearly all of the outer
    # The points of the set that reach the two inner ends.
    points: tuple[Mapping[str, Fraction], ...] = field(default=(), repr=False, metadata=SAVED_ONLY)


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
        return _above("show.fitted").as_frame(self)

    @property
    def fitted(self) -> Mapping[str, float]:
        """The prediction of each record at the best point, under the names of `residuals`."""
        return _above("show.fitted").fitted(self)

    def predict(self, inputs: Any) -> dict[str, Any]:
        """The columns that the fitted model gives for a new table, as arrays of floats."""
        return _above("show.fitted").predicted(self, inputs)

    def simulate(self, seed: int | None = None) -> dict[str, list[Any]]:
        """A table like the one that was fitted, with new records from the model and its noise."""
        return _above("show.fitted").simulated(self, seed)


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


@dataclass(frozen=True)
class Piece(Saved):
    """A part of the feasible set that is proved to be apart from the other parts."""

    hull: Mapping[str, Interval]
    inner: Mapping[str, Interval] | None
    witness: Mapping[str, Fraction] | None


@dataclass(frozen=True, kw_only=True)
class EncloseResult(Result):
    task = "enclose"
    hull: Mapping[str, Interval] | None = None
    inner: Mapping[str, Interval] | None = None
    witness: Mapping[str, Fraction] | None = None
    pieces: tuple[Piece, ...] = ()
    derived: Mapping[str, Interval] = field(default_factory=Frozen)  # over the hull
    intervals: Mapping[str, Extent] = field(default_factory=Frozen)  # of the forecasts
    conflict: tuple[str, ...] = ()  # observations that cannot all be within their bounds
    factor: Interval | None = None  # the least factor on the bounds that lets the model fit
    outliers: int = 0
    must_be_outliers: tuple[str, ...] = ()
    # The true values and process errors that go with the witness, and more feasible points.
    witness_errors: Mapping[str, Fraction] = field(
        default_factory=Frozen, repr=False, metadata=SAVED_ONLY
    )
    points: tuple[Mapping[str, Fraction], ...] = field(default=(), repr=False, metadata=SAVED_ONLY)


@dataclass(frozen=True, kw_only=True)
class IdentifyResult(Result):
    task = "identify"
    rank: int = 0  # proved: the Jacobian has at least this rank
    determined: tuple[str, ...] = ()
    undetermined: tuple[str, ...] = ()
    combinations: tuple[str, ...] = ()
    equations: tuple[str, ...] = ()
    rows: int = 0
    more_rows: int | None = 0  # to determine everything; None if no number appears to


@dataclass(frozen=True)
class Verdict(Saved):
    """What `verify` says."""

    checked: tuple[str, ...]
    failed: tuple[str, ...]  # claims that are false, or that could not be proved again
    not_checked: tuple[str, ...]

    @property
    def verified(self) -> bool:
        """Something was checked, and nothing failed."""
        return bool(self.checked) and not self.failed

    def __bool__(self) -> bool:
        return self.verified

    def __str__(self) -> str:
        head = (
            "Verified."
            if self.checked
            else "Nothing verified: it has no claim that can be checked."
        )
        lines = ["NOT VERIFIED." if self.failed else head]
        parts = (
            ("Rejected", self.failed),
            ("Checked", self.checked),
            ("Not checked", self.not_checked),
        )
        for title, items in parts:
            more = [f"  and {len(items) - 20:,} more"] if len(items) > 20 else []
            lines += (
                ["", f"{title}:", *(f"  {printable(item)}" for item in items[:20]), *more]
                if items
                else []
            )
        return "\n".join(lines)
