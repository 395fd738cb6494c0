"""Text split into rows of cells: finding the delimiter, and columns that tabs line up."""

from __future__ import annotations

import csv
import io
import re
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from surefit import limits
from surefit.errors import InputError
from surefit.reading.rows import (
    HEADER_WITHIN,
    NUMBER,
    Keys,
    Row,
    check_length,
    header_among,
    is_comment,
    is_filled,
    text_of,
)

_DELIMITERS = [",", ";", "\t", "|", " "]
_DATA_LINE = re.compile(r"\n[^#\n0-9]*[0-9]")
_TAB_STOPS = (8, 4)
_HEAD = 2 * HEADER_WITHIN  # rows of a long file that show how it is laid out
_NO_DATA = re.compile(r"\n[^\w\n]*[#\n]")  # a gap, or what may be a comment
_BATCH = 500  # rows


class Text(NamedTuple):
    delimiter: str
    rows: list[Row]
    rest: list[list[str]]  # by column, the lines that follow these rows


def split_text(
    text: str, path: Path, delimiter: str | None, keys: Keys, line: int | None, by_row: bool
) -> Text:
    """Unless `by_row`, the plain lines that make up most of a long file are split by column."""
    declared = re.match(r'"?sep=(.)"?[,;]*\n', text)  # Excel's own hint
    if declared:
        text, delimiter = "\n" + text[declared.end() :], delimiter or declared[1]

    def rows(mark: str, most: int, strict: bool) -> list[Row]:
        reader = _reader(text, mark, strict)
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
            key=lambda mark: _fitness(rows(mark, HEADER_WITHIN, False), keys, line, mark),
        )
    if text.count("\n") > limits.ROWS:  # counting is much quicker than splitting
        first = rows(delimiter, HEADER_WITHIN, False)
        at = header_among(first, keys, line)[1]
        above = (line or HEADER_WITHIN) if at is None else first[at][0]
        check_length(len(_DATA_LINE.findall("\n" + text.split("\n", above)[-1])), path)
    if not by_row and len(head := rows(delimiter, _HEAD, strict=True)) > _HEAD:
        start, cells = head.pop()
        if rest := _columns(text.split("\n", start - 1)[-1].rstrip("\n"), delimiter, len(cells)):
            return Text(delimiter, head, rest)
    return Text(delimiter, rows(delimiter, len(text), strict=True), [])


def _reader(text: str, mark: str, strict: bool) -> Any:
    lines = io.TextIOWrapper(
        io.BytesIO(text.encode(errors="surrogatepass")), "utf-8", "surrogatepass", "\n"
    )
    return csv.reader(lines, delimiter=mark, skipinitialspace=mark != "\t", strict=strict)


def _columns(text: str, mark: str, width: int) -> list[list[str]] | None:
    """If each line is a row of data with so many cells."""
    if _NO_DATA.search(f"\n{text}\n"):
        return None
    columns: list[list[str]] = [[] for _ in range(width)]
    reader = _reader(text, mark, strict=True)
    try:
        while batch := list(islice(reader, _BATCH)):
            for column, cells in zip(columns, zip(*batch, strict=True), strict=True):
                column += cells
    except (csv.Error, ValueError):
        return None
    may_line_up = mark in "\t " and any("" in column for column in columns)
    return columns if len(columns[0]) == reader.line_num and not may_line_up else None


def _fitness(rows: list[Row], keys: Keys, line: int | None, mark: str) -> tuple[int, bool, float]:
    (matches, *_), at = header_among(rows, keys, line)
    if at is None:
        return 0, False, 0
    width = len(rows[at][1])
    widths = {len(cells) for _, cells in rows[at + 1 : at + 20]} - {0}
    even = widths <= {width} or (widths == {width + 1} and width > 1)  # R's row names
    if mark != " ":
        return matches, even, width
    # Spaces also part words and thousands, so they count only where nothing else parts a row.
    body = [cells for _, cells in rows[at + 1 : at + 20] if cells]
    labelled = widths == {width + 1} and not any(NUMBER.fullmatch(cells[0]) for cells in body)
    plain_numbers = all(NUMBER.fullmatch(cell) for cell in rows[at][1]) and any(
        not re.match(r"[0-9]{3}\b", cell) for cells in body for cell in cells[1:]
    )
    return matches, even or labelled, 1.5 if labelled or plain_numbers else 0


def lined_up(rows: list[Row]) -> list[Row] | None:
    """A header and its rows without their empty cells, if runs of tabs only line the columns up.

    An empty cell may be a missing value. So each row must fill as many cells as the header does,
    and must either fit the header in no other way, or stand under it on the screen.
    """
    header = rows[0][1]
    body = [cells for _, cells in rows[1:] if is_filled(cells) and not is_comment(cells)]

    def places(cells: list[str]) -> list[int]:
        return [k for k, cell in enumerate(cells) if text_of(cell)]

    def on_screen(cells: list[str], stop: int) -> list[int]:
        return [len("\t".join([*cells[:k], ""]).expandtabs(stop)) for k in places(cells)]

    named = places(header)
    if not any("" in cells[:-1] for cells in [header, *body]):
        return None
    odd = [cells for cells in body if places(cells) != named]
    if not odd or any(len(places(cells)) != len(named) for cells in odd):
        return None
    is_uneven = any(len(cells) <= named[-1] or is_filled(cells[len(header) :]) for cells in odd)
    if is_uneven or any(
        all(on_screen(cells, stop) == on_screen(header, stop) for cells in odd)
        for stop in _TAB_STOPS
    ):
        return [(line, [cell for cell in cells if text_of(cell)]) for line, cells in rows]
    return None
