"""A fit as a table, with a row for each quantity: a pandas frame, or a CSV file."""

from __future__ import annotations

import csv
import io
import os
from pathlib import Path
from typing import Any

from surefit.errors import InputError, missing_extra
from surefit.reading.files import check_writable, inert, read_bytes, write_text
from surefit.results.fit import FitResult, GroupResult
from surefit.results.quoted import Row, rows


def _table(result: FitResult | GroupResult) -> tuple[list[str], list[tuple[Any, ...]]]:
    if isinstance(result, GroupResult):
        found = [(fit.group, *row, fit.status.value) for fit in result for row in rows(fit)]
        return ["group", *Row._fields, "status"], found
    return list(Row._fields), list(rows(result))


def as_frame(result: FitResult | GroupResult) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise missing_extra("to_frame", "frames") from None
    header, found = _table(result)
    index = header[: header.index("name") + 1]
    frame = pd.DataFrame(found, columns=header).set_index(index)
    return frame if index[1:] else frame.rename_axis(None)


def check_table(path: Path) -> None:
    """A table may replace an earlier one, but a typing slip must not cost a user's data."""
    check_writable(path)
    if path.suffix.lower() != ".csv":
        raise InputError(f"Cannot write the table to {path}: its name must end in .csv.")
    if os.path.isfile(path):
        first = read_bytes(path)[:200].decode("utf-8-sig", "replace").partition("\n")[0]
        if first and ",".join(Row._fields) not in first:
            raise InputError(
                f"{path} exists and is not a surefit table. Remove it, or choose another name."
            )


def write_table(result: Any, path: Path) -> None:
    def text(x: Any) -> str:
        if isinstance(x, str | bool):
            return inert(x) if isinstance(x, str) and x else str(x).upper()
        return repr(x) if x == x else ""

    out, (header, found) = io.StringIO(), _table(result)
    csv.writer(out).writerows([header, *(map(text, row) for row in found)])
    write_text(path, out.getvalue(), "utf-8-sig")  # the mark tells spreadsheets the encoding
