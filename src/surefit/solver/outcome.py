"""What a search hands back. It is exact, so it can leave its process."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

from flint import fmpq

from surefit.arithmetic.enclosure import Box, Ranges
from surefit.arithmetic.interval import Interval
from surefit.solver.decimals import Sides, clipped, last_place, padded, sides_of


@dataclass(frozen=True)
class Pass:
    """One round of the outer loop, in one part."""

    E: Fraction | float  # the tolerance of the Taylor enclosures
    degree: int  # the highest used
    precision: int  # bits
    width: Fraction | float  # of the widest box afterwards
    centres: Mapping[str, Fraction]  # of the last expansions, by function and equation


class Reason(StrEnum):
    """Why a box is not proved. Where reasons meet in one cluster, the earliest is given."""

    NOT_SMOOTH = "a function is not proved smooth here: a pole, a corner or the edge of its domain"
    COEFFICIENTS = "the width of the coefficients, not eps, limits this box"
    DEGREE = "the Taylor remainder at this degree limits this box"
    ROUNDING = "rounding hides how the equations change over this box, as at a multiple root"
    SINGULAR = "the Jacobian may be singular here: a multiple root, or roots very close together"
    CURVE = "the roots appear to form a curve or surface (numerical evidence)"
    FLAT = "the sum of squares is not proved smooth and strictly convex here"
    STRETCH = "a threshold is determined only between two data"
    TOO_FEW = "every root lies here, but with too few equations none can be proved to exist"
    UNSEARCHED = "not yet searched"


def first_reason(reasons: Iterable[Reason | None]) -> Reason:
    present = set(reasons)
    return next((reason for reason in Reason if reason in present), Reason.SINGULAR)


ExactBox = Mapping[str, Interval]


@dataclass(frozen=True)
class Root:
    box: ExactBox  # as reported
    core: ExactBox  # as tight as it was computed
    reason: Reason | None  # None if the root is proved unique
    on_boundary: bool

    @staticmethod
    def of(box: Sides, core: Sides, reason: Reason | None, ranges: Ranges) -> Root:
        on_boundary = any(lo <= ranges[n][0] or hi >= ranges[n][1] for n, (lo, hi) in box.items())
        return Root(as_intervals(box), as_intervals(core), reason, on_boundary)


@dataclass(frozen=True)
class Outcome:
    roots: list[Root]
    pending: list[ExactBox]
    rounds: list[Pass]
    complete: bool
    refuting: list[str]  # where there is no root: equations that rule one out
    on_curve: ExactBox | None = None


def cover(box: Box, ranges: Ranges, eps: Mapping[str, fmpq]) -> ExactBox:
    """A short decimal cover of the part of a box that lies in the ranges."""
    sides = {}
    for name, (lo, hi) in sides_of(box, list(eps)).items():
        place = last_place(max(eps[name], (hi - lo) / 10**4))
        sides[name] = clipped(padded((lo, hi), place), ranges[name])
    return as_intervals(sides)


def as_intervals(sides: Sides) -> ExactBox:
    return {name: Interval(*ends) for name, ends in sides.items()}
