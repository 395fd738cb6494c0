"""CSV, TSV and xlsx files as people save them: finding the delimiter, the header and the rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from surefit import limits
from surefit.arithmetic import exact
from surefit.errors import InputError, quoted
from surefit.problem.table.columns import Table, plain
from surefit.reading.cells import Marks
from surefit.reading.files import decode, read_bytes

Row = tuple[int, list[Any]]  # its line in the file, and its cells
Keys = dict[str, bool]  # plain headers, and whether each counts even in a row with numbers
_DELIMITERS = [",", ";", "\t", "|", " "]
_HEADER_WITHIN = 200  # rows
_NUMBER = re.compile(r"[-+]?[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?")


@dataclass
class FileTable(Table):
    marks: Marks | None = None  # None for a workbook's numbers, which have no spelling
    blanks: Sequence[int] = ()
    guessed_encoding: bool = False

    def numbers(self, column: int, rows: Sequence[int]) -> list[str | None]:
        texts = self.without_unit(column, rows)[0]
        cells = self.columns[column]
        return [
            self.marks.plain(text, lambda row=row: self.cell(column, row))  # type: ignore[misc]
            if text and self.marks and isinstance(cells[row], str)
            else text
            for text, row in zip(texts, rows, strict=True)
        ]

    def blank_rows(self) -> Sequence[int]:
        return self.blanks

    def advice(self) -> str:
        if not self.guessed_encoding:
            return ""
        return ' The file is not UTF-8; if its letters look wrong, set encoding, as in "cp1250".'


def read_table(
    path: Path,
    wanted: Collection[str],
    possible: Collection[str] = (),
    sheet: Any = None,
    header: Any = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    empty_rows: str | None = None,
) -> Table:
    """`wanted` are the headers that the problem may look for. They show which row is the header.

    Those that are only `possible` may be parameters, and a and b are labels in many a table.
    """
    if decimal not in (None, ".", ",") or empty_rows not in (None, "skip", "missing"):
        raise InputError('[data]: decimal is "." or ",", and empty_rows is "skip" or "missing".')
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise InputError('[data]: delimiter must be one character, such as ";" or "\\t".')
    line = (
        None
        if header is None or header is False
        else exact.whole_number(header, "header", 1, limits.ROWS)
    )
    quoted_lines: set[int] = set()
    raw, guessed, keys = read_bytes(path), False, {plain(name): len(name) > 1 for name in possible}
    keys |= {plain(name): True for name in wanted}
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        from surefit.reading.workbook import read_sheets

        sheets = read_sheets(raw, path, sheet)
        fitting = [name for name, rows in sheets.items() if _header(rows, keys, line)[0][0]]
        if len(fitting) > 1:
            raise InputError(
                f"In {path.name}, the sheets {quoted(fitting[0])} and {quoted(fitting[1])} both "
                f'have these columns, which is ambiguous. Set sheet = "{fitting[0]}".'
            )
        rows = sheets[fitting[0] if fitting else next(iter(sheets))]
    else:
        if sheet is not None:
            raise InputError(
                f"[data]: sheet applies only to a workbook, and {path.name} is not one."
            )
        text, guessed = decode(raw, path, encoding)
        delimiter, rows = _split(text, path, delimiter, keys, line)
        quoted_lines = {k for k, one in enumerate(text.split("\n"), 1) if one.startswith('"')}
    if len(rows) > limits.ROWS + _HEADER_WITHIN:
        raise InputError(f"{path} passes the limit of {limits.ROWS:,} rows.")
    at = _header(rows, keys, line)[1]
    if at is None:
        raise InputError(f"{path} is empty." if line is None else f"{path} has no row {line}.")
    first = [text for text in map(_text, rows[at][1]) if text]
    numeric = all(_NUMBER.fullmatch(text) for text in first) and keys.keys().isdisjoint(first)
    if header is False or (header is None and numeric):
        rows.insert(at, (0, [""] * len(rows[at][1])))  # its columns go by their numbers
    table = _body(rows, at, path.name, delimiter, empty_rows, quoted_lines)
    texts = (cell for column in table.columns for cell in column if isinstance(cell, str))
    table.marks, table.guessed_encoding = Marks(decimal, delimiter, texts), guessed
    return table


def _split(
    text: str, path: Path, delimiter: str | None, keys: Keys, line: int | None
) -> tuple[str, list[Row]]:
    declared = re.match(r'"?sep=(.)"?[,;]*\n', text)  # Excel's own hint
    if declared:
        text, delimiter = "\n" + text[declared.end() :], delimiter or declared[1]

    def rows(mark: str, most: int, strict: bool) -> list[Row]:
        reader = csv.reader(
            io.StringIO(text), delimiter=mark, skipinitialspace=mark != "\t", strict=strict
        )
        found: list[Row] = []
        start = 1
        try:
            for cells in reader:
                found.append((start, cells[:-1] if mark == " " and cells[-1:] == [""] else cells))
                start = reader.line_num + 1
                if len(found) > most:
                    break
        except csv.Error as error:
            if strict and "expected after" in str(error):  # spaces after a closing quote
                return rows(mark, most, strict=False)
            if strict:
                raise InputError(
                    f"In {path.name}, row {start}: a quote is never closed ({error})."
                ) from None
        return found

    if delimiter is None:
        delimiter = max(
            _DELIMITERS,
            key=lambda mark: _fitness(rows(mark, _HEADER_WITHIN, False), keys, line, mark),
        )
    return delimiter, rows(delimiter, limits.ROWS + _HEADER_WITHIN, strict=True)


def _fitness(rows: list[Row], keys: Keys, line: int | None, mark: str) -> tuple[int, bool, float]:
    (matches, *_), at = _header(rows, keys, line)
    if at is None:
        return 0, False, 0
    width = len(rows[at][1])
    widths = {len(cells) for _, cells in rows[at + 1 : at + 20]} - {0}
    even = widths <= {width} or (widths == {width + 1} and width > 1)  # R's row names
    if mark != " ":
        return matches, even, width
    # Spaces also part words and thousands, so they count only where nothing else parts a row.
    body = [cells for _, cells in rows[at + 1 : at + 20] if cells]
    labelled = widths == {width + 1} and not any(_NUMBER.fullmatch(cells[0]) for cells in body)
    plain_numbers = all(_NUMBER.fullmatch(cell) for cell in rows[at][1]) and any(
        not re.match(r"[0-9]{3}\b", cell) for cells in body for cell in cells[1:]
    )
    return matches, even or labelled, 1.5 if labelled or plain_numbers else 0


def _header(rows: list[Row], keys: Keys, line: int | None) -> tuple[tuple[int, int], int | None]:
    """The first row that names the most of the wanted columns, with its score."""

    def score(cells: list[Any]) -> tuple[int, int]:
        names = {plain(_text(cell).lstrip("#")) for cell in cells} - {""}
        numeric = any(map(_NUMBER.fullmatch, names))
        matches = sum(keys[name] or not numeric for name in names & keys.keys())
        if not matches and _text(cells[0]).startswith("#"):
            return 0, 0  # a comment, unless it names the columns
        return matches, len(names) if matches else min(len(names), 2)

    near = rows[:_HEADER_WITHIN] if line is None else rows
    scores = [
        (score(cells), k)
        for k, (number, cells) in enumerate(near)
        if line in (None, number) and _filled(cells)
    ]
    return max(scores, key=lambda pair: pair[0], default=((0, 0), None))


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).replace("\u200b", "").replace("\ufeff", "").strip()


def _filled(cells: Iterable[Any]) -> bool:
    return any(map(_text, cells))


def _body(
    rows: list[Row],
    at: int,
    source: str,
    delimiter: str | None,
    empty_rows: str | None,
    quoted_lines: Collection[int],
) -> FileTable:
    headers = [_text(cell) for cell in rows[at][1]]
    headers[0] = headers[0].lstrip("# ") if headers[0].startswith("#") else headers[0]
    body = [row for row in rows[at + 1 :] if not (row[1] and _is_comment(row[1]))]
    while body and not _filled(body[-1][1]):
        body.pop()
    full = [cells for _, cells in body if _filled(cells)]
    if delimiter and full and all(len(c) == len(headers) + 1 and _text(c[-1]) for c in full):
        # R's write.table leaves out the header of its row names, which it quotes or counts.
        names = [_text(cells[0]) for cells in full]
        if (
            names == [str(k + 1) for k in range(len(full))]
            or not any(map(_NUMBER.fullmatch, names))
            or all(line in quoted_lines for line, cells in body if _filled(cells))
        ):
            headers.insert(0, "")
    kept: list[Row] = []
    blanks = []
    for line, cells in body:
        if not _filled(cells):
            # An empty line cannot be a row of several columns; a row of empty cells can.
            if empty_rows == "skip" or (not empty_rows and len(cells) <= 1 < len(headers)):
                continue
            if not empty_rows:
                blanks.append(len(kept))
            cells = []
        elif [_text(cell) for cell in cells] == headers:
            raise InputError(
                f"In {source}, row {line} repeats the header. Is this two tables in one file?"
            )
        elif delimiter and (_filled(cells[len(headers) :]) or len(cells) < len(_named(headers))):
            hint = (
                ' With decimal commas, set delimiter = ";" and decimal = ",".'
                if len(cells) > len(headers)
                else ""
            )
            raise InputError(
                f"In {source}, row {line} has {len(cells)} cells and "
                f"the header has {len(headers)}, "
                "so it is ambiguous which column each belongs to: "
                f"{quoted(delimiter.join(cells))}.{hint}"
            )
        kept.append((line, cells + [None] * (len(headers) - len(cells))))
    columns = [[cells[k] for _, cells in kept] for k in range(len(headers))]
    return FileTable(headers, columns, source, [line for line, _ in kept], blanks=blanks)


def _named(headers: list[str]) -> list[str]:
    """Without the empty headers that trailing delimiters leave."""
    return headers[: max((k + 1 for k, header in enumerate(headers) if header), default=0)]


def _is_comment(cells: list[Any]) -> bool:
    first = _text(cells[0])
    return first.lstrip("#").startswith(" ") or first.startswith("##")
