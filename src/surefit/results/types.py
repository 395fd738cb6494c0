"""What the tasks return. All of it is immutable, can be pickled, and holds exact numbers."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from typing import Any, ClassVar

from surefit.arithmetic.exact import to_fmpq
from surefit.arithmetic.interval import Interval
from surefit.errors import printable
from surefit.frozen import Frozen
from surefit.problem.held import with_held
from surefit.problem.problem import Problem
from surefit.results.equilibria import Equilibrium
from surefit.results.extent import Extent
from surefit.results.record import SAVED_ONLY, Saved, above

Path = str | os.PathLike[str]


class Status(StrEnum):
    COMPLETE = "complete"
    NO_SOLUTION = "no_solution"
    INCOMPLETE = "incomplete"
    UNDERDETERMINED = "underdetermined"
    UNPROVED = "unproved"  # a fit that was asked for no proof


class Proof(StrEnum):
    UNIQUE = "unique"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Round(Saved):
    """One pass of the outer loop."""

    E: Fraction | float  # the tolerance of the Taylor enclosures
    degree: int  # the highest used
    precision: int  # bits
    width: Fraction | float  # of the widest box afterwards
    # The points about which the Taylor enclosures were expanded.
    centres: Mapping[str, Fraction] = field(default_factory=Frozen, repr=False, metadata=SAVED_ONLY)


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
        return above("results.saved").as_json(self)

    def save(self, path: Path) -> None:
        """Write the result with its problem and proofs as JSON; or a table, to a .csv path."""
        above("results.saved").save(self, path)

    def plot(
        self,
        path: Path | None = None,
        *,
        show: str | Iterable[str] | None = None,
        width: float | None = None,
    ) -> Any:
        """A matplotlib figure, which is also written to `path` if one is given. `show` names the
        parts to draw, such as ["data", "profiles"], and `width` is in millimetres."""
        return above("show.pictures").plot(self, path, show, width)

    def __str__(self) -> str:
        return above("show.render").as_text(self)

    def _repr_html_(self) -> str:
        return above("show.render").as_html(self)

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


@dataclass(frozen=True, kw_only=True)
class WithDynamics(Result):
    """What the model does, where that was asked."""

    equilibria: tuple[Equilibrium, ...] = ()
    hold: Mapping[str, Fraction] = field(default_factory=Frozen)  # inputs, after the last record

    def __post_init__(self) -> None:
        if self.hold and self.problem:  # a saved problem does not say so itself
            hold = {name: to_fmpq(x) for name, x in self.hold.items()}
            object.__setattr__(self, "problem", with_held(self.problem, hold))


@dataclass(frozen=True)
class Certificate(Saved):
    """The system that `unique` speaks of. It is smaller than `equations` only where some
    parameters are undetermined."""

    equations: tuple[str, ...] = ()
    pivots: Mapping[str, Fraction] = field(default_factory=Frozen)  # set to these values
    stand_ins: Mapping[str, str] = field(default_factory=Frozen)  # such as a, for a*b


@dataclass(frozen=True, kw_only=True)
class EstimateResult(Boxes, WithDynamics):
    task = "estimate"
    refuted_by: tuple[str, ...] = ()
    too_wide: bool = False  # it is incomplete only because some box is wider than eps
    trace: bool = field(default=False, repr=False, metadata=SAVED_ONLY)  # the report has `rounds`
    certificate: Certificate = field(default=Certificate(), repr=False, metadata=SAVED_ONLY)


@dataclass(frozen=True)
class WrittenSystem(Saved):
    """What `solve` was asked, but for the ranges."""

    equations: tuple[str, ...]
    coefficients: Mapping[str, tuple[Fraction, ...]]  # the two ends
    discs: Mapping[str, tuple[Fraction, ...]]  # the centre's two parts, and the radius
    functions: tuple[str, ...] = ()  # the names of the user's own


@dataclass(frozen=True, kw_only=True)
class SolveResult(EstimateResult):
    task = "solve"
    system: WrittenSystem | None = field(default=None, repr=False, metadata=SAVED_ONLY)


@dataclass(frozen=True)
class Piece(Saved):
    """A part of the feasible set that is proved to be apart from the other parts."""

    hull: Mapping[str, Interval]
    inner: Mapping[str, Interval] | None
    witness: Mapping[str, Fraction] | None


@dataclass(frozen=True, kw_only=True)
class EncloseResult(WithDynamics):
    task = "enclose"
    hull: Mapping[str, Interval] | None = None
    inner: Mapping[str, Interval] | None = None
    witness: Mapping[str, Fraction] | None = None
    pieces: tuple[Piece, ...] = ()
    derived: Mapping[str, Interval] = field(default_factory=Frozen)  # over the feasible set
    derived_inner: Mapping[str, Interval] = field(default_factory=Frozen)  # spanned by witnesses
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
    replayed: Mapping[str, Interval] | None = None  # where it is proved that nothing was missed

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
