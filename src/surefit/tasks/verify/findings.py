"""What a check has found so far."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from surefit.arithmetic.interval import Interval
from surefit.tasks.verify.claim import Claim


class Rejected(Exception):
    """A claim is false, or could not be proved again. The message says which of the two."""


@dataclass
class Findings:
    checked: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    replayed: Mapping[str, Interval] | None = None
    stated: Claim | None = None  # the result as a claim, if that has been made
    claim: dict[str, Any] | None = None  # that which the second search proved or refuted

    def include(self, other: Findings, label: str) -> None:
        self.checked += [f"{label}: {item}" for item in other.checked]
        self.failed += [f"{label}: {item}" for item in other.failed]
        self.not_checked += [f"{label}: {item}" for item in other.not_checked]
