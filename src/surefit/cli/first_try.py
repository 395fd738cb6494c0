"""A problem given on the command line: an equation, a table and a few flags."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from surefit.errors import InputError, printable, quoted
from surefit.problem.file import from_document, split_document
from surefit.problem.model import equation_texts
from surefit.problem.noise import KIND_OF_SCALE
from surefit.problem.problem import Problem, SomeOf, as_document, setup_of
from surefit.reading.files import check_writable, write_new

_PLAIN_NUMBER = re.compile(r"-?(?:inf|(?:0|[1-9][0-9]{0,17})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?)")


def problem_from_flags(
    equations: str,
    tables: Sequence[Path],
    flags: Mapping[str, Any],
    scale: str,
    by: str | None = None,
) -> Any:
    """With the flag `write`, the problem file that says the same is written too. With `by`, it
    gives a problem for each group."""
    data: dict[str, Any] = {"file": list(map(str, tables))} | dict(
        _pairs(flags["data"], "--data", "KEY=VALUE", _setting)
    )
    if flags["time"]:
        parts = [_column(part.strip()) for part in flags["time"].split(",")]
        data["time"] = parts if parts[1:] else parts[0]
    if flags["series"]:
        data["series"] = _column(flags["series"])
    data["columns"] = dict(_pairs(flags["column"], "--column", "NAME=HEADER", _column))
    data["select"] = dict(_pairs(flags["select"], "--select", "HEADER=VALUE", _values))
    data["exclude"] = [
        {k: v} for k, v in _pairs(flags["exclude"], "--exclude", "HEADER=VALUE", _values)
    ]
    errors = {
        "measurement": dict(_pairs(flags["error"], "--error", "COLUMN=BOUND", _bound)),
        "process": dict(_pairs(flags["process_error"], "--process-error", "STATE=BOUND", _bound)),
    }
    model: dict[str, Any] = {"equations": equation_texts(equations)}
    document = {
        "model": model | ({"predict": flags["predict"]} if flags["predict"] else {}),
        "parameters": SomeOf(_pairs(flags["range"], "--range", "NAME=LOW:HIGH", _range)),
        "by_series": dict(_pairs(flags["by_series"], "--by-series", "NAME=LOW:HIGH", _range)),
        "initial": dict(_pairs(flags["initial"], "--initial", "STATE=VALUE", _range)),
        "noise": dict(_pairs(flags["noise"], "--noise", "COLUMN=KIND", _noise)),
        "process_noise": dict(
            _pairs(flags["process_noise"], "--process-noise", "STATE=KIND", _noise)
        ),
        "errors": {kind: bounds for kind, bounds in errors.items() if bounds},
        "data": {key: value for key, value in data.items() if value not in ({}, [])},
    }
    found = from_document(document, Path()) if by is None else split_document(document, Path(), by)
    groups = found.values() if isinstance(found, dict) else [found]
    problem = next(one for one in groups if isinstance(one, Problem))
    if flags["write"]:
        document["parameters"] = as_document(problem)["parameters"]
        recorded, is_scaled = setup_of(problem).recorded, scale != "linear" and not flags["noise"]
        if is_scaled and len(recorded) == 1:  # the same likelihood
            document["noise"] = {recorded[0]: KIND_OF_SCALE[scale]}
        _write(flags["write"], tables, document)
        if is_scaled and len(recorded) > 1:  # [noise] would give each column a spread of its own
            click.echo(
                f"{printable(str(flags['write']))} does not hold the scale: "
                f"give --scale {scale} with it too.",
                err=True,
            )
    return found


def _pairs(items: Sequence[str], flag: str, form: str, read: Any) -> Iterator[tuple[str, Any]]:
    seen = set()
    for item in items:
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value):
            raise InputError(f"{flag} {quoted(item)}: write {form}.")
        if name in seen and flag != "--exclude":
            raise InputError(f"{flag}: {quoted(name)} is given twice.")
        seen.add(name)
        yield name, read(value)


def _column(text: str) -> str | int:
    return int(text) if re.fullmatch("[1-9][0-9]{0,8}", text) else text


def _setting(text: str) -> Any:
    return {"false": False, "\\t": "\t"}.get(text, _column(text))


def _noise(text: str) -> str | dict[str, str]:
    """KIND, or KIND:ARGUMENT."""
    kind, _, argument = (part.strip() for part in text.partition(":"))
    return {kind: argument} if argument else kind


def _bound(text: str) -> Any:
    """factor:X or within:FORMULA; or as a range is written."""
    return _noise(text) if re.match(r"(factor|within)\s*:", text) else _range(text)


def _values(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _range(text: str) -> str | list[str]:
    """LOW:HIGH, where an end that is left out is open; also [LOW, HIGH]. Or one value."""
    end = r"((?:[-+\w./*^ ]|\([^(),:]*\))*?)"
    match = re.fullmatch(rf"[\[(]??{end}(?:[:,]|\.\.){end}[\])]?", text)
    return [match[1].strip() or "-inf", match[2].strip() or "inf"] if match else text


def _write(path: Path, tables: Sequence[Path], document: Mapping[str, Any]) -> None:
    check_writable(path)
    files = [_relative(table, path).as_posix() for table in tables]
    sections = {**document, "data": {**document["data"], "file": files if files[1:] else files[0]}}
    blocks = [
        "\n".join(
            [f"[{title}]", *(f"{_key(k)} = {_toml(v, title != 'data')}" for k, v in keys.items())]
        )
        for title, keys in sections.items()
        if keys
    ]
    text = "\n\n".join(blocks) + "\n"
    try:
        if not path.is_file() or path.read_bytes() != text.encode():
            write_new(path, text.encode())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None


def _relative(table: Path, beside: Path) -> Path:
    try:
        return Path(os.path.relpath(table.resolve(), beside.resolve().parent))
    except ValueError:  # on another drive
        return table.resolve()


def _key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_]+", name) else _text(name)


def _toml(value: Any, numbers: bool) -> str:
    """With `numbers`, text that is a number is written as one."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(k)} = {_toml(v, numbers)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(_toml(item, numbers) for item in value) + "]"
    if numbers and isinstance(value, str) and _PLAIN_NUMBER.fullmatch(value):
        return value
    return _text(value) if isinstance(value, str) else json.dumps(value)


def _text(value: str) -> str:
    """In quotes, with each control character escaped."""
    if re.search("[\ud800-\udfff]", value):
        raise InputError(
            f"--write: {quoted(value)} is not UTF-8, as a problem file must be. Rename it."
        )
    escaped = json.dumps(value, ensure_ascii=False)
    return "".join(c if printable(c) == c else f"\\u{ord(c):04x}" for c in escaped)
