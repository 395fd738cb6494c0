"""What a check has found so far."""

from dataclasses import dataclass, field


class Rejected(Exception):
    """A claim is false, or could not be proved again. The message says which of the two."""


@dataclass
class Findings:
    checked: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
