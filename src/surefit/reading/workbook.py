"""The cells of an xlsx workbook.

openpyxl's own rows are padded to their last formatted cell, and have either the formulas or their
values. Its parser has neither fault, and so is used directly.
"""

import io
import re
import warnings
import zipfile
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path
from typing import Any

from surefit import limits
from surefit.errors import InputError, listing, missing_extra, quoted
from surefit.reading.rows import Row, check_length

_RECALCULATES = re.compile(rb"""\bfullCalcOnLoad\s*=\s*["'](?:1|true)["']""")
_FULL_ROW, _CHUNK = b"</c></row>", 1 << 22
_LONGEST_RUN = timedelta(days=60)


def read_sheets(raw: bytes, path: Path, sheet: Any) -> dict[str, list[Row]]:
    """The sheet with this title, or else with this number from 1; or every visible one."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra(f"Reading {path.name}", "xlsx") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True)
            is_stale = _asks_to_be_computed(raw)
            chosen = _chosen(book.worksheets, sheet, path)
            return {one.title: _rows(one, is_stale, path) for one in chosen}
    except InputError:
        raise
    except Exception as error:  # a damaged file fails in many ways inside the library
        raise InputError(f"{path} is not a readable xlsx workbook ({error}).") from None


def _chosen(sheets: list[Any], sheet: Any, path: Path) -> list[Any]:
    if sheet is None:
        found = [one for one in sheets if one.sheet_state == "visible"]
    else:
        found = [one for one in sheets if one.title == str(sheet)]
        found = found or [
            one for k, one in enumerate(sheets, 1) if type(sheet) is int and k == sheet
        ]
    if not found:
        titles = listing(one.title for one in sheets)
        raise InputError(f"{path.name} has no sheet {quoted(sheet)}. Its sheets are: {titles}.")
    return found


def _asks_to_be_computed(raw: bytes) -> bool:
    """openpyxl would report that every workbook does."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = (name for name in archive.namelist() if re.search(r"workbook\d*\.xml$", name))
        return any(_RECALCULATES.search(archive.read(name)) for name in parts)


def _rows(sheet: Any, is_stale: bool, path: Path) -> list[Row]:
    """Each ends at its last value. A formula that no spreadsheet has computed is kept as text, so
    that it is not taken for a gap; or for the 0 that libraries store in a stale workbook."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    book = sheet.parent

    @cache
    def is_clock(style: int) -> bool:
        shown = ReadOnlyCell(sheet, 1, 1, None, style_id=style).number_format
        return "h" in shown.lower() and not re.search("[dy]", re.sub(r"\[.*?\]", "", shown.lower()))

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: Any) -> tuple[int, Any]:
            cell, formula = super().parse_cell(element), element.find(FORMULA_TAG)
            value = cell["value"]
            if formula is not None and (
                (value is None and cell["data_type"] != "str")
                or (is_stale and re.fullmatch(r"0(\.0*)?", element.findtext("{*}v") or ""))
            ):
                value = f"={formula.text or '...'}"
            elif isinstance(value, datetime) and is_clock(cell["style_id"]):
                days = timedelta(milliseconds=round(float(element.findtext("{*}v")) * 86_400_000))
                value = days if days < _LONGEST_RUN else value  # 24:14:16, shown as 0:14:16
            return cell["column"], value

    with sheet._get_source() as source:  # counting is much quicker than parsing
        count = sum(chunk.count(_FULL_ROW) for chunk in iter(lambda: source.read(_CHUNK), b""))
    rows: list[Row] = []
    with sheet._get_source() as source:
        parser = Parser(
            source, sheet._shared_strings, data_only=True, epoch=book.epoch,
            date_formats=book._date_formats, timedelta_formats=book._timedelta_formats,
        )  # fmt: skip
        for line, cells in parser.parse():
            if not (values := {k: value for k, value in cells if value is not None}):
                continue
            check_length(line // 2, path)  # no real sheet has such a row
            rows += [(k, []) for k in range(len(rows) + 1, line)]
            rows.append((line, [values.get(k) for k in range(1, max(values) + 1)]))
            if count > limits.ROWS and any(type(x) in (int, float) for x in values.values()):
                check_length(count, path)
            count -= 1
    return rows
