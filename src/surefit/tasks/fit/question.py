"""What a fit is asked, besides its problem."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass

from flint import fmpq


@dataclass(frozen=True)
class Question:
    eps: fmpq | None
    scale: str
    level: fmpq | None = None
    steps: int = 0
    only: Container[str] | None = None  # the records to fit
    calibration: str = "chi2"
    rivals: fmpq | None = None
