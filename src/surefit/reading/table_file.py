"""CSV, TSV and xlsx files as people save them: from the rows of a file to its table."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from surefit import limits
from surefit.arithmetic import exact
from surefit.errors import InputError, quoted
from surefit.reading.arrays import Rows, np
from surefit.reading.cells import Marks
from surefit.reading.columns import Table, key_of
from surefit.reading.delimited import lined_up, split_text
from surefit.reading.files import decode, read_bytes
from surefit.reading.markdown import markdown_rows, unfenced
from surefit.reading.numbers import NumberColumn
from surefit.reading.rows import (
    HEADER_WITHIN,
    NUMBER,
    Row,
    check_length,
    header_among,
    is_comment,
    is_filled,
    text_of,
)
from surefit.reading.stacked import chosen_table, has_units
from surefit.reading.turned import turned


@dataclass
class FileTable(Table):
    marks: Marks | None = None  # None for a workbook's numbers, which have no spelling
    blanks: Sequence[int] = ()
    guessed_encoding: bool = False
    is_typed = True

    def part(self, rows: Rows) -> Table:
        blanks = np.flatnonzero(np.isin(rows, self.blanks)).tolist()
        return replace(super().part(rows), blanks=blanks)  # type: ignore[call-arg]

    def _plain_numbers(self, column: int, rows: Rows) -> NumberColumn | None:
        found = super()._plain_numbers(column, rows)
        if found is None or not self.marks:
            return found
        found.whole = False
        is_text = str in set(map(type, found.cells))
        has_point = is_text and "." in "".join(filter(None, found.cells))
        return found if not has_point or self.marks.point_is_decimal else None

    def _respelt(self, column: int, rows: Rows, texts: list[str | None]) -> list[str | None]:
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
    table: Any = None,
    by_row: bool = False,
    may_turn: bool = True,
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
    number = None if table is None else exact.whole_number(table, "table", 1, limits.ROWS)
    settings = sheet, header, delimiter, decimal, encoding, empty_rows, table
    again = partial(read_table, path, wanted, possible, *settings, True, may_turn)
    quoted_lines, rest = set[int](), list[list[str]]()
    raw, guessed, keys = read_bytes(path), False, {key_of(name): len(name) > 1 for name in possible}
    keys |= {key_of(name): True for name in wanted}
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        from surefit.reading.workbook import read_sheets

        sheets = read_sheets(raw, path, sheet)
        fitting = [name for name, rows in sheets.items() if header_among(rows, keys, line)[0][0]]
        if len(fitting) > 1:
            raise InputError(
                f"In {path.name}, the sheets {quoted(fitting[0])} and {quoted(fitting[1])} both "
                f'have these columns, which is ambiguous. Set sheet = "{fitting[0]}".'
            )
        rows, delimiter = sheets[fitting[0] if fitting else next(iter(sheets))], None
    else:
        if sheet is not None:
            raise InputError(
                f"[data]: sheet applies only to a workbook, and {path.name} is not one."
            )
        text, guessed = decode(raw, path, encoding)
        text = unfenced(text)
        by_row = by_row or number is not None or (line or 0) > HEADER_WITHIN
        if delimiter in (None, "|") and (rows := markdown_rows(text)):
            delimiter = "|"
        else:
            delimiter, rows, rest = split_text(text, path, delimiter, keys, line, by_row)
        lines = text.split("\n", rows[-1][0] if rows else 0)
        quoted_lines = {k for k, one in enumerate(lines, 1) if one.startswith('"')}
    if may_turn and header is None:
        upright, note = turned(rows, keys, number, path.name)
        if upright and rest:
            return again()
        if upright:
            found = _body(upright, f"{path.name} (turned)", None, empty_rows, ())
            found.marks, found.notes = Marks(decimal, delimiter, found.columns), [note]
            return found
    at = header_among(rows, keys, line)[1]
    if at is None:
        raise InputError(f"{path} is empty." if line is None else f"{path} has no row {line}.")
    first = [text for text in map(text_of, rows[at][1]) if text]
    numeric = all(NUMBER.fullmatch(text) for text in first) and keys.keys().isdisjoint(first)
    if header is False or (header is None and numeric):
        rows.insert(at, (0, [""] * len(rows[at][1])))  # its columns go by their numbers
    rows, note = chosen_table(rows, at, keys, number, path.name)
    notes = [note] if note else []
    if delimiter == "\t" and (closed := lined_up(rows)):
        rows = closed
        notes.append(f"In {path.name}, each run of tabs was taken as one.")
    is_plain = not notes
    if has_units(rows):
        notes.append(f"In {path.name}, row {rows.pop(1)[0]} was taken as the columns' units.")
    found = _body(rows, path.name, delimiter, empty_rows, quoted_lines)
    if rest and (not is_plain or not _continued(found, rows[-1], rest)):
        return again()
    found.marks = Marks(decimal, delimiter, found.columns)
    found.guessed_encoding, found.notes = guessed, notes
    return found


def _continued(table: FileTable, last: Row, rest: list[list[str]]) -> bool:
    """Add the lines that follow, if they plainly go on from the table's last row."""
    lines = [*(table.lines or ())]
    if lines[-1:] != [last[0]] or not len(rest) == len(last[1]) == len(table.columns):
        return False
    if any(h and h in cells for h, cells in zip(table.headers[:2], rest, strict=False)):
        return False  # another table
    check_length(len(lines) + len(rest[0]), table.source)
    table.columns = [head + tail for head, tail in zip(table.columns, rest, strict=True)]
    table.lines = [*lines, *range(last[0] + 1, last[0] + 1 + len(rest[0]))]
    return True


def _body(
    rows: list[Row],
    source: str,
    delimiter: str | None,
    empty_rows: str | None,
    quoted_lines: Collection[int],
) -> FileTable:
    headers = [text_of(cell) for cell in rows[0][1]]
    headers[0] = headers[0].lstrip("# ") or headers[0]
    body = [row for row in rows[1:] if not (row[1] and is_comment(row[1]))]
    while body and not is_filled(body[-1][1]):
        body.pop()
    full = [cells for _, cells in body if is_filled(cells)]
    if not delimiter:  # a workbook's rows end at their last value
        headers += [""] * (max(map(len, full), default=0) - len(headers))
    if delimiter and full and all(len(c) == len(headers) + 1 and text_of(c[-1]) for c in full):
        # R's write.table leaves out the header of its row names, which it quotes or counts.
        names = [text_of(cells[0]) for cells in full]
        if (
            names == [str(k + 1) for k in range(len(full))]
            or not any(map(NUMBER.fullmatch, names))
            or all(line in quoted_lines for line, cells in body if is_filled(cells))
        ):
            headers.insert(0, "")
    kept: list[Row] = []
    blanks, named = [], len(_named(headers))
    for line, cells in body:
        if not is_filled(cells):
            # An empty line cannot be a row of several columns; a row of empty cells can.
            if empty_rows == "skip" or (
                not empty_rows and delimiter and len(cells) <= 1 < len(headers)
            ):
                continue
            if not empty_rows:
                blanks.append(len(kept))
            cells = []
        elif delimiter and (is_filled(cells[len(headers) :]) or len(cells) < named):
            hint = (
                " If runs of tabs line the columns up, write NA for each missing value."
                if delimiter == "\t" and "" in [*cells, *headers[:named]]
                else ' With decimal commas, set delimiter = ";" and decimal = ",".'
                if len(cells) > len(headers)
                else ""
            )
            raise InputError(
                f"In {source}, row {line} has {len(cells)} cells and "
                f"the header has {len(headers)}, "
                "so it is ambiguous which column each belongs to: "
                f"{quoted(delimiter.join(cells))}.{hint}"
            )
        kept.append((line, cells))
    check_length(len(kept), source)
    # A stray cell far to the right makes thousands of empty columns, which share one list.
    used = {k for _, cells in kept for k, cell in enumerate(cells) if cell is not None}
    empty = [None] * len(kept)
    columns = [
        [cells[k] if k < len(cells) else None for _, cells in kept] if k in used else empty
        for k in range(len(headers))
    ]
    return FileTable(headers, columns, source, [line for line, _ in kept], blanks=blanks)


def _named(headers: list[str]) -> list[str]:
    """Without the empty headers that trailing delimiters leave."""
    return headers[: max((k + 1 for k, header in enumerate(headers) if header), default=0)]
