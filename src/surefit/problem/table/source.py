"""The table of a problem, from a file or from memory."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from typing import Any

from surefit.errors import InputError, quoted
from surefit.problem.levels import label_column
from surefit.problem.model import Model, written
from surefit.problem.settings import SomeOf, as_list, is_pair, mapping
from surefit.problem.table.joined import joined
from surefit.reading.columns import Table, as_table
from surefit.reading.files import as_path


def check_texts(settings: Mapping[str, Any], keys: Iterable[str]) -> None:
    for key in keys:
        if not isinstance(settings.get(key, ""), str):
            raise InputError(f"[data]: {key} must be text in quotes, not {quoted(settings[key])}.")


def table_for(
    model: Model, data: Any, parameters: Any, by_series: Any,
    layout: Mapping[str, Any], reading: Mapping[str, Any],
) -> Table:  # fmt: skip
    """`data` is a path, or something in memory, or a list of such tables to be joined."""
    is_list = isinstance(data, list | tuple) and data and all(map(_is_table, data))
    given = data if is_list else [data]
    reading = {key: value for key, value in reading.items() if value is not None}
    for key in reading if not any(isinstance(one, str | os.PathLike) for one in given) else ():
        raise InputError(f"{key} applies only to a file.")
    tables = [
        _from_file(model, one, parameters, by_series, layout, reading)
        if isinstance(one, str | os.PathLike)
        else as_table(one)
        for one in given
    ]
    return joined(tables, layout) if tables[1:] else tables[0]


def _is_table(data: Any) -> bool:
    """And not a row, such as {"x": 1}."""
    if isinstance(data, Mapping):
        return all(map(is_pair, data.values()))
    return isinstance(data, str | os.PathLike) or hasattr(type(data), "columns")


def _from_file(
    model: Model, path: object, parameters: Any, by_series: Any,
    layout: Mapping[str, Any], reading: Mapping[str, Any],
) -> Table:  # fmt: skip
    """The names that the problem looks for show where its header is."""
    from surefit.reading.table_file import read_table

    check_texts(reading, ["delimiter", "decimal", "encoding", "empty_rows"])
    renamed = mapping(layout.get("columns"), "columns")
    names = {label_column(u.name) or u.name for one in written(model) for u in one.names}
    names -= {*mapping(parameters, "parameters"), *mapping(by_series, "by_series")}
    all_listed = parameters is not None and not isinstance(parameters, SomeOf)
    possible = set() if all_listed else names.intersection(model.symbols) - set(renamed)
    named = [*(renamed.get(name, name) for name in names - possible), *as_list(layout.get("time"))]
    named += [layout.get("series"), *mapping(layout.get("select"), "select")]
    named += [key for one in as_list(layout.get("exclude")) for key in mapping(one, "exclude")]
    by_number = any(isinstance(name, int) for name in named)
    possible = {name.strip("`") for name in possible}
    wanted = [name.strip("`") for name in named if isinstance(name, str)]
    return read_table(
        as_path(path).expanduser(), wanted, possible, **reading, may_turn=not by_number
    )
