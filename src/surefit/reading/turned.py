"""Tables with a variable in each row, as plate readers write them."""

from __future__ import annotations

from itertools import groupby, zip_longest

from surefit.errors import InputError, listing
from surefit.reading.columns import key_of
from surefit.reading.rows import Keys, Row, header_among, is_comment, is_filled, text_of
from surefit.reading.stacked import values_in


def turned(rows: list[Row], keys: Keys, number: int | None, source: str) -> tuple[list[Row], str]:
    """The table with its columns for rows, and a note; or nothing, if a row names the variables as
    well as the first column does."""
    (across, _), at = header_among(rows, keys, None)
    needed = {name for name, is_sure in keys.items() if is_sure}
    if at is None or (across and not values_in(rows[at][1])):
        return [], ""
    scored = []
    for filled, group in groupby(rows, lambda row: is_filled(row[1])):
        block = [row for row in group if filled and not is_comment(row[1])]
        names = {key_of(text_of(cells[0])) for _, cells in block if len(values_in(cells[1:])) > 1}
        if down := len(names & keys.keys()) * bool(names & needed):
            scored += [(down, block)] * (down > across or (down == across and needed <= names))
    most = max((down for down, _ in scored), default=0)
    blocks = [block for down, block in scored if down == most]
    if not blocks:
        return [], ""
    spans = [f"rows {block[0][0]} to {block[-1][0]}" for block in blocks]
    if (number or len(blocks)) > (len(blocks) if number else 1):
        raise InputError(
            f"{source} has these variables in {listing(spans)}. Choose with table = 1 under "
            f"[data], or --data table=1, up to {len(blocks)}."
        )
    chosen = (number or 1) - 1
    columns = zip_longest(*(cells for _, cells in blocks[chosen]), fillvalue="")
    note = f"In {source}, {spans[chosen]} were read with a variable in each row."
    return [(k, list(cells)) for k, cells in enumerate(columns, 1)], note
