"""The table of a problem, from a file or from memory."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from surefit.errors import InputError, quoted
from surefit.problem.levels import label_column
from surefit.problem.model import Model, written
from surefit.problem.settings import SomeOf, as_list, mapping
from surefit.reading.columns import Table
from surefit.reading.files import as_path


def check_texts(settings: Mapping[str, Any], keys: Iterable[str]) -> None:
    for key in keys:
        if not isinstance(settings.get(key, ""), str):
            raise InputError(f"[data]: {key} must be text in quotes, not {quoted(settings[key])}.")


def table_for(
    model: Model, path: object, parameters: Any, by_series: Any,
    layout: Mapping[str, Any], reading: Mapping[str, Any],
) -> Table:  # fmt: skip
    """The table in a file. The names that the problem looks for show where its header is."""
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
    possible = {name.strip("`") for name in possible}
    wanted = [name.strip("`") for name in named if isinstance(name, str)]
    return read_table(as_path(path).expanduser(), wanted, possible, **reading)
