"""Results as JSON. A saved file is the --json object, plus the problem and what proofs need."""

from __future__ import annotations

import json
import math
import os
import types
import typing
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from enum import Enum
from fractions import Fraction
from functools import cache
from pathlib import Path
from typing import Any

from surefit.arithmetic import exact, interval
from surefit.arithmetic.functions import Function
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, quoted
from surefit.frozen import Frozen
from surefit.notes import Kind, Note
from surefit.problem.problem import Problem, as_document
from surefit.reading.files import as_path, decode, read_bytes, write_text
from surefit.results import fit
from surefit.results import types as results
from surefit.results.record import Saved, release
from surefit.results.types import Result

FORMAT = 1
_WORDS = {
    Kind.UNSEARCHED: " were not searched.",
    Kind.CHOSEN: "These ranges were chosen",
    Kind.NO_DENSITY: "There is no log-likelihood or AIC",
    Kind.BOTH_SIDES: "What follows is the best fit of that regression",
}
_CLASSES = {
    cls.task: cls
    for cls in (
        results.EstimateResult, results.SolveResult, fit.FitResult, results.EncloseResult,
        results.IdentifyResult, fit.CompareResult,
    )
}  # fmt: skip


def as_json(result: Result, whole: bool = False) -> dict[str, Any]:
    head = {"format": FORMAT, "task": result.task, **({"version": release()} if whole else {})}
    return head | encode(result, whole)


def encode(value: Any, whole: bool = False, as_text: bool = True) -> Any:
    """Without `as_text`, numbers stay exact fractions and a problem is left to pickle itself."""
    if isinstance(value, Interval):
        return interval.texts(value) if as_text else [value.lo, value.hi]
    if isinstance(value, Fraction):
        return exact.rational_text(exact.to_fmpq(value)) if as_text else value
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, Problem):
        return as_document(value) if as_text else value
    if is_dataclass(value):
        wanted = [f.name for f in fields(value) if whole or not f.metadata.get("saved_only")]
        found = {name: encode(getattr(value, name), whole, as_text) for name in wanted}
        if whole and isinstance(value, Result):
            notes = *value.warnings, *value.notes
            found["note_kinds"] = {str(x): x.kind.value for x in notes if isinstance(x, Note)}
        return found
    if isinstance(value, Mapping):
        return {key: encode(item, whole, as_text) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [encode(item, whole, as_text) for item in value]
    if isinstance(value, Note):
        return str(value)
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    return value


def as_pickled(value: Saved) -> tuple[Any, ...]:
    document = {"version": release()} | encode(value, whole=True, as_text=False)
    return unpickled, (type(value).__name__, FORMAT, document)


def unpickled(kind: str, version: int, document: dict[str, Any]) -> Saved:
    """Pickles name this function, so it keeps its name and its module."""
    if version > FORMAT or kind not in Saved.kinds:
        raise InputError(f"This {kind} was pickled by a newer surefit. Upgrade to open it.")
    return _Decoder(()).record(document, Saved.kinds[kind], kind)


def save(result: Result, path: str | os.PathLike[str]) -> None:
    file = as_path(path)
    check_replaceable(file)
    if file.suffix.lower() == ".csv":
        from surefit.results.export import as_csv

        write_text(file, as_csv(result), "utf-8-sig")  # the mark tells spreadsheets the encoding
    else:
        write_text(file, json.dumps(as_json(result, whole=True), indent=1) + "\n")


def check_replaceable(path: Path) -> None:
    """A result may replace an earlier result, but a typing slip must not cost a user's data."""
    from surefit.results.export import FIRST_HEADERS

    if path.suffix.lower() in (".xlsx", ".xls", ".tsv", ".png", ".pdf", ".svg"):
        raise InputError(f"Cannot save to {path}: a result is saved as .json, or as a .csv table.")
    if os.path.isfile(path):
        start = "".join(read_bytes(path)[:200].decode("utf-8-sig", "replace").split())
        if start and not start.startswith(('{"format":', FIRST_HEADERS)):
            raise InputError(
                f"{path} exists and is not a surefit result. Remove it, or choose another name."
            )


def load_result(path: str | os.PathLike[str], functions: Iterable[Function] = ()) -> Result:
    """Read a result that was saved as JSON. `functions` are any of your own that its model uses."""
    file = as_path(path)
    text, _ = decode(read_bytes(file), file)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not a saved result: it is not valid JSON ({error}).") from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{file} is not a saved result: it has no format number.")
    if version > FORMAT:
        raise InputError(
            f"{file} has format {version}, which is newer than this surefit reads ({FORMAT}). "
            "Upgrade surefit to open it."
        )
    try:
        if str(document.get("task")) not in _CLASSES:
            raise InputError(
                f"task: {quoted(document.get('task'))} is not one that gives a result."
            )
        kind = fit.GroupResult if "by" in document else _CLASSES[document["task"]]
        return _Decoder(tuple(functions)).decode(document, kind, "result")
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


_hints = cache(typing.get_type_hints)


def _is_end(value: Any) -> bool:
    return isinstance(value, str | Fraction) or value in (math.inf, -math.inf)


class _Decoder:
    """Reads JSON by the type annotations of the result classes, checking as it goes."""

    def __init__(self, functions: tuple[Function, ...]) -> None:
        self.functions = functions

    def decode(self, value: Any, kind: Any, where: str) -> Any:
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if origin in (types.UnionType, typing.Union):
            if value is None and type(None) in arguments:
                return None
            return self.decode(
                value, float if value == "inf" and float in arguments else arguments[0], where
            )
        if kind is Interval and isinstance(value, list) and list(map(_is_end, value)) == [True] * 2:
            return Interval(*value)
        if kind in (Fraction, Problem) and isinstance(value, kind):  # from a pickle
            return value
        if kind is Fraction and isinstance(value, str):
            return exact.to_fraction(exact.rational(value, where))
        if kind is float and (type(value) in (int, float) or value in ("inf", "-inf", "nan")):
            return float(value)
        if kind in (str, int, bool) and type(value) is kind:
            return value
        if origin is tuple and isinstance(value, list):
            return tuple(self.decode(item, arguments[0], where) for item in value)
        if origin is Mapping and isinstance(value, dict):
            return Frozen(
                (k, self.decode(v, arguments[1], f"{where}.{k}")) for k, v in value.items()
            )
        if isinstance(kind, type) and issubclass(kind, Enum) and value in [m.value for m in kind]:
            return kind(value)
        if kind is Problem and isinstance(value, dict):
            from surefit.problem.file import from_document

            return from_document(value, None, self.functions)
        if kind is not Interval and is_dataclass(kind) and isinstance(value, dict):
            return self.record(value, kind, where)
        raise InputError(f"{where} is damaged: {quoted(value)} does not belong there.")

    def record(self, value: dict[str, Any], kind: Any, where: str) -> Any:
        given = {}
        for f in fields(kind):
            if f.name in value:
                given[f.name] = self.decode(
                    value[f.name], _hints(kind)[f.name], f"{where}.{f.name}"
                )
            elif f.default is MISSING and f.default_factory is MISSING:
                raise InputError(f"{where} is damaged: it has no '{f.name}'.")
        for name in {"notes", "warnings"} & given.keys():
            given[name] = tuple(_with_kind(x, value.get("note_kinds"), where) for x in given[name])
        return kind(**given)


def _with_kind(text: str, kinds: Any, where: str) -> str:
    """Version 0.1.0 wrote no kinds, nor does --json, so there the words have to tell."""
    if kinds is None:
        return next((Note(kind, text) for kind, words in _WORDS.items() if words in text), text)
    if not isinstance(kinds, dict) or kinds.get(text, Kind.CHOSEN) not in list(Kind):
        raise InputError(f"{where}.note_kinds is damaged: {quoted(kinds)} does not belong there.")
    return Note(Kind(kinds[text]), text) if text in kinds else text
