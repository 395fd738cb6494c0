"""The rows of a file before they are a table, and which of them is the header."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from surefit import limits
from surefit.errors import InputError
from surefit.reading.columns import key_of

Row = tuple[int, list[Any]]  # its line in the file, and its cells
Keys = dict[str, bool]  # plain headers, and whether each counts even in a row with numbers
HEADER_WITHIN = 200  # rows
NUMBER = re.compile(r"[-+]?[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?")


def check_length(count: int, source: object) -> None:
    if count > limits.ROWS:
        raise InputError(f"{source} passes the limit of {limits.ROWS:,} rows.")


def header_among(
    rows: list[Row], keys: Keys, line: int | None
) -> tuple[tuple[int, int], int | None]:
    """The first row that names the most of the wanted columns, with its score."""

    def score(cells: list[Any]) -> tuple[int, int]:
        names = {key_of(text_of(cell)) for cell in cells} - {""}
        numeric = any(map(NUMBER.fullmatch, names))
        matches = sum(keys[name] or not numeric for name in names & keys.keys())
        if not matches and text_of(cells[0]).startswith("#"):
            return 0, 0  # a comment, unless it names the columns
        return matches, len(names) if matches else min(len(names), 2)

    near = rows[:HEADER_WITHIN] if line is None else rows
    scores = [
        (score(cells), k)
        for k, (number, cells) in enumerate(near)
        if line in (None, number) and is_filled(cells)
    ]
    return max(scores, key=lambda pair: pair[0], default=((0, 0), None))


def text_of(cell: Any) -> str:
    return "" if cell is None else str(cell).replace("\u200b", "").replace("\ufeff", "").strip()


def is_filled(cells: Iterable[Any]) -> bool:
    return any(map(text_of, cells))


def is_comment(cells: list[Any]) -> bool:
    first = text_of(cells[0])
    return first.lstrip("#").startswith(" ") or first.startswith("##")
