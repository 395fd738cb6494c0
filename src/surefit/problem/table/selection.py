"""The rows that `select` and `exclude` name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted
from surefit.problem.settings import is_pair, mapping
from surefit.problem.table.labels import doubts_about_labels, same_text
from surefit.reading.arrays import Rows, np
from surefit.reading.columns import Table


class Places(NamedTuple):
    """Rows to exclude, by their places in the table."""

    rows: Rows


def excluded_rows(table: Table, exclude: Any, warnings: list[str]) -> list[int]:
    """The rows that `select` would keep, for one table of values or for any in a list."""
    if isinstance(exclude, Places):
        return list(exclude.rows.tolist())
    rows: list[int] = []
    for one in exclude if isinstance(exclude, list | tuple) else [exclude]:
        if choice := mapping(one, "exclude"):
            rows += matching(table, choice, "exclude", warnings).tolist()
    return rows


def matching(table: Table, values: Mapping[str, Any], setting: str, warnings: list[str]) -> Rows:
    rows = table.all_rows()
    for header, choice in values.items():
        column = table.require(header, setting)
        choices = list(choice) if is_pair(choice) else [choice]
        wanted = {same_text(exact.text_of(one)): one for one in choices}
        texts = table.labels(column, rows)
        keys = {text: same_text(text or "") for text in dict.fromkeys(texts)}
        chosen = {text for text, key in keys.items() if key in wanted}
        warnings += doubts_about_labels(texts, table.title(column), chosen)
        rows = rows[np.fromiter(map(chosen.__contains__, texts), bool, len(texts))]
        # A slip in a value to exclude would leave its row in without a word.
        absent = wanted.keys() - set(keys.values()) if setting == "exclude" else set()
        if absent or (not len(rows) and (choices or setting == "select")):
            raise InputError(
                f"{setting}: no row of {table.source} has {header} = "
                f"{quoted(wanted[min(absent)] if absent else choice)}. "
                f"The values are: {listing(filter(None, keys))}."
            )
    return rows
