"""Several tables in one file, one above another, as instruments export them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

from surefit.errors import InputError, listing, quoted
from surefit.reading.columns import MISSING, key_of
from surefit.reading.rows import Keys, Row, is_comment, is_filled, text_of

_VALUE = re.compile(r"[-+−<>]?[.,]?[0-9]")  # how a number, a time or a date begins
_UNIT = re.compile(r"[^#=<>]{1,20}")
_MOST_LISTED = 8


def chosen_table(
    rows: list[Row], at: int, keys: Keys, number: int | None, source: str
) -> tuple[list[Row], str]:
    """A header and the rows of its table; and a note, if there are other tables. `at` is the header
    that was found. Rows below it are never left out unless a `number` chose the table."""
    heads = _headers(rows, at, keys)
    if number is None and heads[-1] == at:
        return rows[at:], ""
    tables = [_trimmed(rows[a:b]) for a, b in pairwise([*heads, len(rows)])]
    if number is not None and number <= len(tables):
        table = tables[number - 1]
        return table, f"Table {number} of {len(tables)} in {source} was read: {_span(table)}."
    listed = [
        f"{k}: {_span(table)}{_title(rows, head)}, with "
        + listing(filter(None, map(text_of, table[0][1])), 6)
        for k, (head, table) in enumerate(zip(heads, tables[:_MOST_LISTED], strict=False), 1)
    ]
    raise InputError(
        f"{source} holds {len(tables):,} table{'s' * (len(tables) > 1)}, "
        + ("which is ambiguous. " if number is None else f"so there is no table {number}. ")
        + "Choose with table = 1 under [data], or --data table=1. Table "
        + ". Table ".join(listed)
        + (". And so on." if len(tables) > len(listed) else ".")
    )


def has_units(table: list[Row]) -> bool:
    """Whether the row under the header holds units: short words, which differ or are in brackets,
    above every column of values."""
    if len(table) < 4 or values_in(units := table[1][1]):
        return False
    numeric = values_in(table[2][1]) & values_in(table[3][1])
    words = [text_of(units[k]) for k in numeric if k < len(units) and text_of(units[k])]
    is_marked = bool(words) and all(word[0] + word[-1] in ("()", "[]") for word in words)
    is_short = all(_UNIT.fullmatch(word) for word in words)
    return is_marked or (is_short and len(set(words)) > 1 and not is_comment(units))


def _headers(rows: list[Row], at: int, keys: Keys) -> list[int]:
    """Rows that repeat the header; and rows of names that come after a gap, with values below."""
    header = _texts(rows[at][1])
    first = next((k for k, text in enumerate(header) if text), 0)
    found, after_gap = [], True
    for k, (_, cells) in enumerate(rows):
        if k != at and not is_filled(cells):
            after_gap = True
        elif k == at or (
            header and len(cells) > first and text_of(cells[first]) == header[first]
            and _texts(cells) == header
        ):  # fmt: skip
            found.append(k)
            after_gap = False
        elif after_gap and not is_comment(cells):
            if _is_header(rows, k, keys, rows[at][1] if k > at else None):
                found.append(k)
                after_gap = False
            elif len(values_in(cells)) > 1:
                after_gap = False  # data; anything less may be a title above a header
    return found


def _is_header(rows: list[Row], k: int, keys: Keys, above: list[Any] | None) -> bool:
    """A list of settings, such as "Gain, 50", is no table. Nor is a remark beside one."""
    cells, below = rows[k][1], [cells for _, cells in rows[k + 1 : k + 3]]
    names = {j: text for j, text in enumerate(_texts(cells)) if text}
    if len(names) < 2 or values_in(cells) or not below or not values_in(below[0]):
        return False
    if above and not any(key_of(text_of(above[j])) in keys for j in names if j < len(above)):
        return False
    if not keys.keys().isdisjoint(map(key_of, names.values())):
        return True
    return len(below) == 2 and all(len(values_in(row)) > 1 for row in below)


def _texts(cells: Sequence[Any]) -> list[str]:
    texts = list(map(text_of, cells))
    while texts and not texts[-1]:
        texts.pop()
    return texts


def values_in(cells: Sequence[Any]) -> set[int]:
    """The places of the cells that hold a value, or mark a missing one."""
    texts = enumerate(map(text_of, cells))
    return {k for k, text in texts if text and (_VALUE.match(text) or text.lower() in MISSING)}


def _trimmed(table: list[Row]) -> list[Row]:
    """Without the titles and remarks at its end. Past a gap, a row of data has values, and no
    words, where the first row has values; and is empty where that and the header are."""
    header, first = table[0][1], next((c for _, c in table[1:] if values_in(c)), [])
    numeric = values_in(first)
    used = {k for cells in (header, first) for k, cell in enumerate(cells) if text_of(cell)}

    def is_data(cells: list[Any]) -> bool:
        filled, values = {k for k, cell in enumerate(cells) if text_of(cell)}, values_in(cells)
        return bool(values) and filled & numeric <= values and filled <= used

    end, gaps = 1, 0
    for filled, group in groupby(enumerate(table[1:], 2), lambda pair: is_filled(pair[1][1])):
        block = [(k, cells) for k, (_, cells) in group]
        if filled and (not gaps or any(is_data(cells) for _, cells in block)):
            end = max([end, *(k for k, cells in block if values_in(cells))])
        gaps += end > 1
    return table[:end]


def _span(table: list[Row]) -> str:
    return f"rows {table[0][0]} to {table[-1][0]}"


def _title(rows: list[Row], head: int) -> str:
    above = next(
        (cells for _, cells in rows[max(head - 3, 0) : head][::-1] if is_filled(cells)), []
    )
    texts = [text for text in map(text_of, above) if text]
    return (
        f", under {quoted(' '.join(texts))}"
        if texts and len(values_in(above)) < min(2, len(texts))
        else ""
    )
