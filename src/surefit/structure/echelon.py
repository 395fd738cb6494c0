"""Gaussian elimination on sparse rows of balls, one row at a time."""

from collections.abc import Container, Hashable
from typing import Generic, TypeVar

from flint import arb

from surefit.search.budget import checkpoint

K = TypeVar("K", bound=Hashable)


class Echelon(Generic[K]):
    """A pivot is a ball that excludes 0. So the number of pivots is a proved lower bound on the
    rank, and each stored row encloses an exact linear combination of the rows that were added."""

    def __init__(self) -> None:
        self.rows: dict[K, dict[K, arb]] = {}  # by pivot, whose own entry is 1 and is left out
        self._order: dict[K, int] = {}
        self.accuracy = 1 << 30  # correct bits in the worst pivot

    def add(
        self, entries: dict[K, arb], allowed: Container[K] | None = None
    ) -> dict[K, arb] | None:
        """Keep the row if it has a pivot among the allowed columns, or else return what is left."""
        row = dict(entries)
        while pivots := [key for key in row if key in self.rows]:
            for key in sorted(pivots, key=self._order.__getitem__):
                _eliminate(row, key, self.rows[key])
        sizes = [
            (x.abs_lower(), key) for key, x in row.items() if allowed is None or key in allowed
        ]
        size, pivot = max(sizes, key=lambda pair: pair[0], default=(arb(0), None))
        if pivot is None or not size > 0 or not all(map(arb.is_finite, row.values())):
            return row
        divisor = row.pop(pivot)
        self.accuracy = min(self.accuracy, divisor.rel_accuracy_bits())
        self._order[pivot] = len(self.rows)
        self.rows[pivot] = {key: x / divisor for key, x in row.items()}
        return None

    def reduced(self) -> dict[K, dict[K, arb]]:
        """The rows after back substitution: no pivot appears in another's row."""
        done: dict[K, dict[K, arb]] = {}
        for pivot in reversed(self.rows):
            checkpoint()
            row = dict(self.rows[pivot])
            for key in [key for key in row if key in done]:
                _eliminate(row, key, done[key])
            done[pivot] = row
        return done


def _eliminate(row: dict[K, arb], pivot: K, source: dict[K, arb]) -> None:
    factor = -row.pop(pivot)
    for key, x in source.items():
        row[key] = row[key] + factor * x if key in row else factor * x
