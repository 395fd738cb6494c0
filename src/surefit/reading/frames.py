"""A column in memory, whichever library holds it, as a list or as an array of machine numbers."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from surefit import limits
from surefit.errors import InputError, quoted
from surefit.reading import elapsed
from surefit.reading.arrays import np

_SECONDS = {"W": 604_800, "D": 86_400, "h": 3600, "m": 60, "s": 1}
_NANOSECONDS = {"ms": 10**6, "us": 1000, "ns": 1} | {u: s * 10**9 for u, s in _SECONDS.items()}


def cells_of(name: str, column: Any) -> Any:
    if isinstance(column, str | bytes | Mapping | set) or not hasattr(column, "__len__"):
        raise InputError(f"In the data, {quoted(name)} must be a sequence of values.")
    if getattr(column, "ndim", 1) != 1:
        raise InputError(f"In the data, {quoted(name)} must have one dimension.")
    if len(column) > limits.ROWS:
        raise InputError(f"The data may have at most {limits.ROWS:,} rows.")
    cells = _unwrapped(column)
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf" and cells.itemsize <= 8:
        return cells.copy()  # since the texts are made from it later
    is_text = isinstance(cells, np.ndarray) and cells.dtype.kind in "UO"
    cells = cells.tolist() if is_text else list(cells)
    if any(issubclass(kind, timedelta | np.timedelta64) for kind in set(map(type, cells))):
        return [_duration(cell, name) for cell in cells]
    return cells


def _unwrapped(column: Any) -> Any:
    """A float keeps its width, since iterating would widen 0.1 to the double 0.10000000149."""
    dtype = getattr(column, "dtype", None)
    if hasattr(column, "mask") and hasattr(column, "filled"):  # a masked numpy array
        return [None if str(cell) == "--" else cell for cell in column]
    if hasattr(dtype, "pyarrow_dtype"):  # pandas
        return _unwrapped(getattr(column, "array", column).__arrow_array__())
    if hasattr(column, "to_pylist"):  # pyarrow
        if hasattr(column.type, "index_type"):
            column = column.cast(column.type.value_type)
        is_float = str(column.type) in ("halffloat", "float", "double")
        return column.to_numpy(zero_copy_only=False) if is_float else column.to_pylist()
    if hasattr(column, "null_count") and hasattr(column, "to_list"):  # polars
        is_whole = re.fullmatch("U?Int(8|16|32|64)", str(dtype)) and not column.null_count()
        return column.to_numpy() if is_whole or column.dtype.is_float() else column.to_list()
    inner = getattr(getattr(dtype, "categories", None), "dtype", dtype)
    inner = getattr(inner, "numpy_dtype", getattr(inner, "subtype", inner))
    if inner is not dtype and getattr(inner, "kind", "") == "f":
        return np.asarray(column.astype(inner))
    is_plain = isinstance(dtype, np.dtype) and dtype.kind not in "mM"
    return np.asarray(column) if is_plain or str(dtype) in ("str", "string") else column


def _duration(cell: Any, name: str) -> Any:
    """As a file has it, so that it is read in the same unit."""
    if isinstance(cell, np.timedelta64) and not np.isnat(cell):
        unit, count = np.datetime_data(cell.dtype)
        if unit not in _NANOSECONDS:
            raise InputError(
                f"In the data, {quoted(name)} holds durations in the unit {unit!r}, which cannot "
                "be turned into hours. Give numbers."
            )
        return elapsed.text(int(cell.astype(np.int64)) * count * _NANOSECONDS[unit])
    if isinstance(cell, timedelta):
        whole = (cell.days * 86_400 + cell.seconds) * 10**6 + cell.microseconds
        return elapsed.text(1000 * whole + getattr(cell, "nanoseconds", 0))
    return None if isinstance(cell, np.timedelta64) else cell
