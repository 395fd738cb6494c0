"""The cells of an xlsx workbook."""

import io
import warnings
from pathlib import Path
from typing import Any

from surefit import limits
from surefit.errors import InputError, listing, missing_extra, quoted

Rows = list[tuple[int, list[Any]]]


def read_sheets(raw: bytes, path: Path, sheet: Any) -> dict[str, Rows]:
    """The sheet asked for, by name or by number from 1; or else every visible one."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"Reading {path.name}", "xlsx") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only).worksheets
                for only in (True, False)
            )
            sheets = {
                one.title: _rows(one, other)
                for k, (one, other) in enumerate(zip(values, formulas, strict=True))
                if (one.sheet_state == "visible" if sheet is None else sheet in (one.title, k + 1))
            }
    except Exception as error:  # a damaged file fails in many ways inside the library
        raise InputError(f"{path} is not a readable xlsx workbook ({error}).") from None
    if not sheets:
        titles = listing(one.title for one in values)
        raise InputError(f"{path.name} has no sheet {quoted(sheet)}. Its sheets are: {titles}.")
    return sheets


def _rows(values: Any, formulas: Any) -> Rows:
    """A formula that no spreadsheet has computed is kept as text, so it is not taken for a gap."""
    values.reset_dimensions()  # some programs declare a wrong size
    formulas.reset_dimensions()
    rows = []
    for line, (cells, written) in enumerate(zip(values.rows, formulas.values, strict=False), 1):
        uncomputed = [c.value is None and c.data_type != "str" for c in cells]
        rows.append(
            (
                line,
                [w if u else c.value for c, w, u in zip(cells, written, uncomputed, strict=False)],
            )
        )
        if line > 2 * limits.ROWS:
            break
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [None] * (width - len(cells))) for line, cells in rows]
