"""A column of numbers. Its doubles are at hand, and its exact texts are made when asked for."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from flint import fmpq

from surefit.arithmetic import exact
from surefit.reading.arrays import Array, Flags, Floats, Rows, np

_FAITHFUL = 15  # digits: no two decimals that are this short have the same double
_NOT_PLAIN = re.compile(r"[^-+.0-9eE;]")
_LONG_EXPONENT = re.compile(r"[eE][-+]?[0-9]{3}")
_LONGEST = 100  # characters


class Ticks(NamedTuple):
    """Exact numbers over one denominator."""

    counts: Array
    per_unit: int

    @classmethod
    def of(cls, values: Sequence[fmpq]) -> Ticks:
        per_unit = math.lcm(*{int(value.q) for value in values})
        counts = [int((value * per_unit).p) for value in values]
        fits = max(map(abs, counts), default=0) < 2**60
        return cls(np.array(counts, np.int64 if fits else object), per_unit)


@dataclass(eq=False)
class NumberColumn(Sequence[str | None]):
    """Each cell as text that `exact.read` accepts, or None."""

    cells: Any  # a list or an array, of numbers or of their texts
    floats: Floats  # nan where there is no number
    whole: bool = False  # counts that a gap turned into floats: their ".0" is not a measured digit

    def __len__(self) -> int:
        return len(self.floats)

    def __getitem__(self, row: Any) -> Any:
        if math.isnan(self.floats[row]):
            return None
        text = exact.text_of(self.cells[row])
        return text[:-2] if self.whole else text

    def __iter__(self) -> Iterator[str | None]:
        return map(self.__getitem__, range(len(self)))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, NumberColumn):
            if not np.array_equal(self.floats, other.floats, equal_nan=True):
                return False
            kinds = {getattr(one.cells, "dtype", None) for one in (self, other)}
            if len(kinds) == 1 and isinstance(self.cells, np.ndarray):
                return self.whole == other.whole
        return isinstance(other, Sequence) and list(self) == list(other)

    __hash__ = None  # type: ignore[assignment]

    def spread(self, kept: Flags) -> NumberColumn:
        """With an empty cell at each row that is not kept."""
        if not len(self):
            return NumberColumn([None] * len(kept), np.full(len(kept), np.nan))
        places = np.cumsum(kept) - 1
        floats = np.where(kept, self.floats[places], np.nan)
        return NumberColumn(taken(self.cells, places), floats, self.whole)

    def ticks(self) -> Ticks:
        """The exact values of a column that has no empty cell."""
        if self._prints_as_its_doubles():
            largest = float(np.abs(self.floats).max(initial=0))
            for per_unit in (10**k for k in range(_FAITHFUL) if largest * 10**k < 10**_FAITHFUL):
                counts = np.round(self.floats * per_unit)
                if np.array_equal(counts / per_unit, self.floats):
                    return Ticks(counts.astype(np.int64), per_unit)
        return Ticks.of([exact.read(text or "", "")[0] for text in self])

    def _prints_as_its_doubles(self) -> bool:
        """Whether each value is the shortest decimal that has its double."""
        if isinstance(self.cells, np.ndarray) or set(map(type, self.cells)) <= {int, float}:
            return True
        is_short = max(map(len, self.cells), default=0) <= _FAITHFUL
        return is_short and _are_plain(self.cells)


def taken(cells: Any, rows: Rows) -> Any:
    if isinstance(cells, np.ndarray):
        return cells[rows]
    is_all = len(rows) == len(cells) and np.array_equal(rows, np.arange(len(rows)))
    return cells if is_all else list(map(cells.__getitem__, rows.tolist()))


def plain_numbers(cells: Any, missing: frozenset[str]) -> NumberColumn | None:
    """The column, if it holds nothing but machine numbers or nothing but plain decimals."""
    is_array = isinstance(cells, np.ndarray)
    kinds = {cells.dtype.type} if is_array else set(map(type, cells)) - {type(None)}
    if kinds == {str}:
        return _decimals(cells, missing)
    if not is_array and not kinds <= {int, float}:
        return None
    try:
        if is_array and cells.dtype.kind == "f" and cells.itemsize < 8:
            values, places = np.unique(cells, return_inverse=True)
            floats = values.astype(str).astype(float)[places]  # 0.1, and not 0.10000000149
        else:
            floats = np.asarray(cells, float)
    except OverflowError:
        return None
    if np.isinf(floats).any():
        return None
    column = NumberColumn(cells, floats)
    if len(kinds) == 1 and len(floats):
        sizes = np.nan_to_num(np.abs(floats))
        largest = column[np.where(np.isnan(floats), -1, sizes).argmax()] or ""
        column.whole = largest.endswith(".0") and np.array_equal(sizes, np.floor(sizes))
    return column


def _decimals(cells: Sequence[Any], missing: frozenset[str]) -> NumberColumn | None:
    present = cells
    if None in cells or "" in cells or not _are_plain(cells):
        gaps = {c for c in set(cells) if c is None or c.strip().lower() in missing}
        present = [cell for cell in cells if cell not in gaps]
        if not _are_plain(present):
            return None
    if max(map(len, present), default=0) > _LONGEST:
        return None
    try:
        column = NumberColumn(present, np.fromiter(map(float, present), float, len(present)))
    except ValueError:
        return None
    if present is cells:
        return column
    return column.spread(~np.fromiter(map(gaps.__contains__, cells), bool, len(cells)))


def _are_plain(cells: Sequence[str]) -> bool:
    """On these characters `float` and `exact.read` accept the same texts."""
    text = ";".join(cells)
    has_exponent = "e" in text or "E" in text
    return not _NOT_PLAIN.search(text) and not (has_exponent and _LONG_EXPONENT.search(text))
