"""Columns as the user gave them, and how a model's names find them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted, suggestion
from surefit.reading import elapsed
from surefit.reading.arrays import Rows, np
from surefit.reading.frames import cells_of
from surefit.reading.numbers import NumberColumn, plain_numbers, taken

ELAPSED = "h:mm:ss"  # the unit of a column of elapsed times

# How Python, pandas, R and spreadsheets write a missing value.
MISSING = frozenset(["", "none", "nan", "+nan", "-nan", "na", "<na>", "nat", "n/a", "#n/a", "null"])

_UNSEEN = str.maketrans("\xa0", " ", "\0\u200b\ufeff\xad")

# A number and then a unit: 940s, 2.5 mg/L, 37 °C, 45%. Not 2i or 2j, which are complex.
_WITH_UNIT = re.compile(
    r"([-+]?[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?)\s?((?![ij]$|[eE][-+]?[0-9]*$)[%‰°]?[^\W\d_]*(?:/\w+)?)"
)


@dataclass
class Table:
    headers: Sequence[str]
    columns: Sequence[Any]  # lists; or arrays, of machine numbers
    source: str = "the data"
    lines: Sequence[int] | None = None  # in a file, where each row stands
    notes: Sequence[str] = ()  # on how a file was read
    warnings: Sequence[str] = ()
    is_selected: bool = False  # whether `select` has been applied already
    is_typed: ClassVar[bool] = False  # by a person, who may not mind letter case

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def row_label(self, row: int) -> str:
        return f"row {row}" if self.lines is None else f"row {self.lines[row]}"

    def cell(self, column: int, row: int) -> str:
        """Where a cell is, for a message."""
        return f"In {self.source}, {self.row_label(row)}, column {self.title(column)}"

    def title(self, column: int) -> str:
        return quoted(self.headers[column]) if self.headers[column] else str(column + 1)

    def all_rows(self) -> Rows:
        return np.arange(len(self))

    def texts(self, column: int, rows: Rows) -> list[str | None]:
        texts = _texts(taken(self.columns[column], rows))
        return [None if len(t) < 5 and t.lower() in MISSING else t for t in texts]

    def labels(self, column: int, rows: Rows) -> list[str | None]:
        """The cells of a column of names, in which "NA" or "none" may well be a name."""
        texts = _texts(taken(self.columns[column], rows))
        first: dict[str, str] = {}  # of the spellings that look the same, as those of é do
        spelt: dict[str, str | None] = {
            text: first.setdefault(unicodedata.normalize("NFC", text.translate(_UNSEEN)), text)
            for text in dict.fromkeys(texts)
        }
        return list(map((spelt | dict.fromkeys(["", "None", "nan", "<NA>"])).__getitem__, texts))

    def numbers(self, column: int, rows: Rows) -> tuple[NumberColumn, str]:
        """A numeric column, and the unit that was taken off its cells."""
        if (found := self._plain_numbers(column, rows)) is not None:
            return found, ""
        texts, unit = self.without_unit(column, rows)
        texts = texts if unit == ELAPSED else self._respelt(column, rows, texts)
        floats = np.full(len(rows), np.nan)
        for k, text in enumerate(texts):
            try:
                floats[k] = np.nan if text is None else exact.as_float(exact.read(text, "")[0])
            except InputError as error:
                advice = (
                    " It is a formula that no spreadsheet has computed. Open the file in one, "
                    "recalculate it and save it."
                ) * (text or "").startswith("=")
                raise InputError(f"{self.cell(column, rows[k])}{error}{advice}") from None
        return NumberColumn(texts, floats), unit

    def _plain_numbers(self, column: int, rows: Rows) -> NumberColumn | None:
        return plain_numbers(taken(self.columns[column], rows), MISSING)

    def _respelt(self, column: int, rows: Rows, texts: list[str | None]) -> list[str | None]:
        """As `exact.read` should accept them."""
        cells = self.columns[column]
        floats = all(
            t is None or not isinstance(cells[r], str) for t, r in zip(texts, rows, strict=True)
        )
        if floats and all(t is None or t.endswith(".0") for t in texts):
            return [t and t[:-2] for t in texts]  # see `NumberColumn.whole`
        return texts

    def without_unit(self, column: int, rows: Rows) -> tuple[list[str | None], str]:
        """The cells, and the unit that they all end in if there is one, which is taken off.
        Elapsed times become hours."""
        texts = self.texts(column, rows)
        start = next(filter(None, texts), "")
        if elapsed.hours(start) is not None or elapsed.TWO_PARTS.fullmatch(start):
            return [
                t and self._hours(t, column, r) for t, r in zip(texts, rows, strict=True)
            ], ELAPSED
        first = _WITH_UNIT.fullmatch(start)
        if not first or first[2][:1] in "/":
            return texts, ""
        numbers: list[str | None] = []
        for row, text in zip(rows, texts, strict=True):
            match = _WITH_UNIT.fullmatch(text) if text else None
            if text and (not match or match[2] != first[2]):
                if sum(map(bool, numbers)) < 2:  # the first may as well be the odd one
                    return texts, ""
                raise InputError(
                    f"{self.cell(column, row)}: {quoted(text)} is not a number in "
                    f"{quoted(first[2])}, as those above it are."
                )
            numbers.append(match and match[1])
        return numbers, first[2]

    def _hours(self, text: str, column: int, row: int) -> str:
        if (hours := elapsed.hours(text)) is not None:
            return exact.rational_text(hours)
        raise InputError(
            f"{self.cell(column, row)}: {quoted(text)} "
            + (
                "is ambiguous: it may be hours and minutes, or minutes and seconds. Write all "
                "three, as in 1:30:00, or write numbers."
                if elapsed.TWO_PARTS.fullmatch(text)
                else "is not an elapsed time such as 24:14:16, as those above it are."
            )
        )

    def part(self, rows: Rows) -> Table:
        """Those rows, which keep their names in messages."""
        lines = rows.tolist() if self.lines is None else taken(self.lines, rows)
        columns = [taken(column, rows) for column in self.columns]
        return replace(self, columns=columns, lines=lines)

    def blank_rows(self) -> Sequence[int]:
        """Rows that may be a missing step or only spacing. In memory a row is always meant."""
        return ()

    def find(self, name: str, others: Collection[str] = (), chosen: bool = False) -> int | None:
        """The column for a name, whatever its spaces and letter case.

        `others` are names that have a meaning of their own; `chosen` says that the user named
        this very column, which settles a doubt about letter case.
        """
        name = name if name in self.headers else name.strip("`")
        same = [k for k, header in enumerate(self.headers) if header == name]
        alike = [
            k
            for k, header in enumerate(self.headers)
            if key_of(header) == key_of(name) and (header == name or header not in others)
        ]
        found = same if same and (chosen or not self.is_typed) else alike
        if len(found) > 1:
            both = " and ".join(f"{quoted(self.headers[k])} (column {k + 1})" for k in found[:2])
            way_out = (
                "Rename one of them."
                if len(same) > 1
                else f'Choose with columns = {{ {name} = "{self.headers[found[0]]}" }}.'
            )
            raise InputError(
                f"In {self.source}, '{name}' is ambiguous: it may be {both}. {way_out}"
            )
        return found[0] if found else None

    def require(self, name: Any, setting: str) -> int:
        """The column with this header, or else with this number, from 1."""
        column = self.find(str(name), chosen=True)
        if column is None and isinstance(name, Integral) and not isinstance(name, bool):
            if not 1 <= int(name) <= len(self.headers):
                raise InputError(
                    f"{setting}: the columns of {self.source} are numbered from 1 to "
                    f"{len(self.headers)}, so there is no column {quoted(name)}."
                )
            return int(name) - 1
        if column is None:
            raise InputError(f"{setting}: {self.lacks(str(name))}")
        return column

    def lacks(self, name: str) -> str:
        hint = suggestion(name, self.headers)
        if not hint and self.headers:
            hint = f" Its columns are: {listing(h for h in self.headers if h)}."
        if "" in self.headers[:1]:
            hint += " The first has no name; a column can be given by its number, from 1."
        return f"there is no column {quoted(name)} in {self.source}.{hint}{self.advice()}"

    def advice(self) -> str:
        """Anything else that may explain why a name was not found."""
        return ""


def _texts(cells: Any) -> list[str]:
    """Each different cell is spelt once."""
    if isinstance(cells, np.ndarray):
        values, places = np.unique(cells, return_inverse=True)
        return list(map([*map(exact.text_of, values)].__getitem__, places.tolist()))
    if len(set(map(type, cells)) - {type(None)}) == 1 and {str, int} & set(map(type, cells)):
        return list(map({cell: exact.text_of(cell) for cell in set(cells)}.__getitem__, cells))
    return list(map(exact.text_of, cells))


def plain(header: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", header).split()).casefold()


def key_of(header: str) -> str:
    """A header line may begin with #, as a comment does."""
    return plain(header).lstrip("# ") or plain(header)


def as_table(data: Any) -> Table:
    """A mapping of names to sequences, a data frame or a structured array."""
    if data is None or isinstance(data, Table):
        return Table([], []) if data is None else data
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # polars' LazyFrame
        data = data.collect()
    if isinstance(data, Mapping):
        pairs = list(data.items())
    elif getattr(getattr(data, "dtype", None), "names", None):
        pairs = [(name, data[name]) for name in data.dtype.names]
    elif hasattr(data, "columns") and hasattr(data, "iloc"):  # pandas
        pairs = [(name, data.iloc[:, k]) for k, name in enumerate(data.columns)]
        pairs += [
            (n, data.index.get_level_values(n))
            for n in data.index.names
            if n not in (None, *data.columns)
        ]
    elif hasattr(data, "column_names") and hasattr(data, "columns"):  # pyarrow
        pairs = list(zip(data.column_names, data.columns, strict=True))
    elif hasattr(data, "columns") and hasattr(data, "__getitem__"):
        pairs = [(name, data[name]) for name in data.columns]
    else:
        raise InputError(
            "The data must be the path of a table, a mapping of names to sequences or a data "
            f"frame, not {type(data).__name__}."
        )
    headers = [str(name).strip() for name, _ in pairs]
    columns = [cells_of(name, column) for name, (_, column) in zip(headers, pairs, strict=True)]
    for header, column in zip(headers, columns, strict=True):
        if len(column) != len(columns[0]):
            raise InputError(
                f"In the data, column {quoted(header)} has {len(column)} values and "
                f"{quoted(headers[0])} has {len(columns[0])}. Mark missing values with nan."
            )
    return Table(headers, columns)
