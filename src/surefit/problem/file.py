"""Problem files: TOML, with every number kept as it was written."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from surefit.arithmetic.functions import Function
from surefit.errors import InputError, check_keys, quoted
from surefit.problem.by_group import Problems, split_table
from surefit.problem.model import Model
from surefit.problem.problem import Problem
from surefit.problem.settings import as_list, mapping
from surefit.problem.table.source import check_texts, table_for
from surefit.reading.columns import Table, as_table
from surefit.reading.files import as_path, decode, read_bytes

FORMAT = 1
_SECTIONS = [
    "format",
    "model",
    "parameters",
    "by_series",
    "initial",
    "data",
    "errors",
    "noise",
    "process_noise",
]
_LAYOUT = ["time", "step", "series", "select", "exclude", "columns", "date_format", "labels"]
_READING = ["sheet", "table", "header", "delimiter", "decimal", "encoding", "empty_rows"]
_TYPOGRAPHIC = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "\xa0": " "})


def load(path: str | os.PathLike[str], functions: Iterable[Function] = ()) -> Problem:
    """Read a problem file. `functions` are any of your own that its equations use."""
    file = as_path(path)
    document = read_document(file)
    try:
        return from_document(document, file.parent, functions)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def read_document(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".md"):
        raise InputError(
            f'{path} is a table. Put an equation before it, as in: surefit fit "y = a*x" {path}. '
            "Or name it in a problem file; `surefit examples` has some to start from."
        )
    text, _ = decode(read_bytes(path), path)
    if text.lstrip().startswith("{"):
        raise InputError(
            f"{path} looks like JSON, and a problem file is TOML, as --write leaves it. A saved "
            "result is for `surefit verify`, `surefit plot` and, in Python, load_result."
        )
    try:
        return _parse(text)
    except tomllib.TOMLDecodeError as error:
        try:  # signs that an editor has made pretty are not TOML, but their meaning is plain
            return _parse(text.translate(_TYPOGRAPHIC))
        except (ValueError, RecursionError):
            raise InputError(
                f"{path} is not a valid problem file: {error}.{_hint(text, str(error))}"
            ) from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{path} has brackets nested too deep, or an integer too long for TOML (quote it)."
        ) from None


def _parse(text: str) -> dict[str, Any]:
    return tomllib.loads(text, parse_float=lambda number: number.replace("_", ""))


def _hint(text: str, complaint: str) -> str:
    match = re.search(r"line (\d+)", complaint)
    line = text.split("\n")[int(match[1]) - 1].strip() if match else ""
    if "\\" in line:
        advice = "Write a path with / or in single quotes."
    elif not line.partition("=")[0].isascii():
        advice = 'A name with other than plain letters needs quotes, as in "α" = [0, 1].'
    elif re.search(r"(?<![\d\w])\.\d|\d\.(?!\d)", line):
        advice = "A number needs a digit on both sides of its point."
    elif re.search(r"=\s*\(", line):
        advice = "A range takes square brackets."
    elif re.search(r"=[^\"']*(%|rounded)", line):
        advice = 'Text needs quotes, as in "5%".'
    else:
        advice = ""
    return f" The line is {quoted(line)}. {advice}".rstrip() if line else ""


def from_document(
    document: dict[str, Any], folder: Path | None, functions: Iterable[Function] = ()
) -> Problem:
    """`folder` is where a data file is looked for; with None, the data must be inline."""
    model, table, layout = read_parts(document, folder, functions)
    return Problem(model, table, **_keywords(document), **layout)


def split_document(document: dict[str, Any], folder: Path | None, by: str | int) -> Problems:
    """A problem for each value of a column, even where the whole table would be refused."""
    model, table, layout = read_parts(document, folder)
    return split_table(model, table, _keywords(document) | layout, by)


def _keywords(document: dict[str, Any]) -> dict[str, Any]:
    return {key: document.get(key) for key in _SECTIONS if key not in ("format", "model", "data")}


def read_parts(
    document: dict[str, Any], folder: Path | None, functions: Iterable[Function] = ()
) -> tuple[Model, Table, dict[str, Any]]:
    check_keys(document, _SECTIONS, "At the top level")
    if document.get("format", FORMAT) != FORMAT:
        raise InputError(f"This surefit reads problem files of format {FORMAT}. Upgrade it.")
    section = mapping(document.get("model"), "[model]")
    check_keys(section, ["equations", "predict", "functions"], "[model]")
    if "equations" not in section:
        raise InputError('There is no model. Add [model] with equations = ["..."].')
    model = Model(section["equations"], functions, predict=section.get("predict", "one_step"))
    for name in as_list(section.get("functions")):
        if name not in [function.name for function in model.functions]:
            raise InputError(
                f"[model]: {quoted(name)} is a function of your own. Pass it as functions=[...]."
            )

    data = mapping(document.get("data"), "[data]")
    check_keys(data, ["file", "values", *_LAYOUT, *_READING], "[data]")
    layout = {key: data[key] for key in _LAYOUT if key in data}
    reading = {key: data[key] for key in _READING if key in data}
    check_texts(data, ["date_format"])
    for name in as_list(data.get("file")) or [data.get("file", "")]:
        check_texts({"file": name}, ["file"])
    for key, given in (("time", as_list(data.get("time"))), ("series", [data.get("series", "")])):
        if any(type(column) not in (str, int) for column in given):
            raise InputError(f"[data]: {key} must be text in quotes, not {quoted(data[key])}.")
    if "file" not in data:
        if reading:
            raise InputError(f"[data]: {next(iter(reading))} applies only to a file.")
        return model, as_table(mapping(data.get("values"), "[data.values]")), layout
    if "values" in data or folder is None:
        raise InputError("[data]: give either a file or [data.values], not both.")

    paths = [_path(folder, name) for name in as_list(data["file"])]
    sections = document.get("parameters"), document.get("by_series")
    return model, table_for(model, paths, *sections, layout, reading), layout


def _path(folder: Path, name: str) -> Path:
    path = folder / as_path(name).expanduser()
    return path if path.exists() else folder / name.replace("\\", "/")  # as written on Windows
