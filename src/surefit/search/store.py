"""What the searches of one task have left to do, so that a later run can go on from there.

A task that resumes starts from the top. Each search that it comes to has a key, a digest of all
that defines it, and begins with the boxes that were saved under that key. So saved boxes can only
ever reach the very search that left them.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from surefit.arithmetic.interval import Interval

Snapshot = dict[str, Any]  # of arrays, and of what JSON can hold
SAVE_EVERY = 30.0  # seconds; the rest of a minute is for writing, and for a slow box


class Resumable(Protocol):
    @property
    def key(self) -> str: ...

    def snapshot(self) -> Snapshot | None:
        """All that is not settled. None if it has nothing to add to what was saved before."""

    def remainder(self) -> Any:
        """A `solver.guesses.obstacles.Remainder`, if it is unfinished."""


class Store:
    """As it is made, it recalls nothing and writes nothing."""

    def __init__(self) -> None:
        self.searches: list[Resumable] = []
        self.saved: Mapping[str, str] = {}  # packed snapshots, by key
        self.facts: dict[str, Snapshot] = {}  # to be saved as they are
        # Of the result that is resumed: its ranges; and, for a search without a snapshot, boxes
        # that hold every answer to its equations, and points that are worth trying.
        self.ranges: Mapping[str, Interval] = {}
        self.cover: Sequence[Mapping[str, Interval]] = ()
        self.equations: Sequence[str] = ()
        self.points: Sequence[Mapping[str, Any]] = ()
        self.write: Callable[[], None] | None = None
        self._written = time.monotonic()

    def recall(self, key: str) -> Snapshot | None:
        if key not in self.saved:
            return None
        from surefit.search.snapshots import unpacked  # it loads numpy

        return unpacked(key, self.saved[key])

    def unsettled(self) -> Mapping[str, str]:
        """What was saved before, and over that the facts and each search's snapshot."""
        taken = ((search, search.snapshot()) for search in self.searches)
        found = self.facts | {search.key: one for search, one in taken if one is not None}
        if not found:
            return self.saved
        from surefit.search.snapshots import Packed

        return Packed(found, self.saved)

    @property
    def is_due(self) -> bool:
        return self.write is not None and time.monotonic() >= self._written + SAVE_EVERY

    def tick(self) -> None:
        """Call it only where no box is on its way, so that every snapshot is whole."""
        if self.write is not None and self.is_due:
            self._written = time.monotonic()
            self.write()
