"""What a fit minimised, and at what level, in words."""

from __future__ import annotations

from fractions import Fraction

from surefit.arithmetic import exact
from surefit.errors import listing
from surefit.results.claims import NO_DENSITY
from surefit.results.types import FitResult


def method(result: FitResult) -> str:
    if not result.noise:
        return f"least squares on the {result.scale} scale"
    return (
        f"maximum {goal_of(result)}, with {listing(f'{n} ~ {x}' for n, x in result.noise.items())}"
    )


def goal_of(result: FitResult) -> str:
    if not result.noise:
        return "sum of squares"
    return "pseudo-" * any(note.startswith(NO_DENSITY) for note in result.notes) + "likelihood"


def percent(result: FitResult) -> str:
    return exact.rational_text(exact.to_fmpq(100 * (result.confidence or Fraction(0)))) + "%"
