"""`verify --export`: a claim and its checker, in a folder that needs nothing of surefit."""

from __future__ import annotations

import json
import os
from importlib.resources import files
from pathlib import Path
from typing import Any

from surefit.checker import check
from surefit.errors import InputError
from surefit.reading.files import as_path, check_writable, read_bytes, write_text
from surefit.results.fit import CompareResult, GroupResult
from surefit.results.record import release
from surefit.results.types import Boxes, Result
from surefit.tasks.verify.claim import Document, claim_of, labelled, together
from surefit.tasks.verify.findings import Findings
from surefit.tasks.verify.programs import NoMethod

# How each file starts, without its spaces. Only such a file is replaced.
_STARTS = {
    "claim.json": f'{{"format":{check.FORMAT},"claim":',
    "check.py": '"""Proveorrefuteaclaim',
}


def prepare_folder(path: str | os.PathLike[str]) -> Path:
    """Fail before the search, and not after it."""
    folder = as_path(path)
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        why = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Cannot export to {folder}: {why}.") from None
    for name, start in _STARTS.items():
        check_writable(file := folder / name)
        found = read_bytes(file)[:200].decode("utf-8", "replace") if file.is_file() else start
        if not "".join(found.split()).startswith(start):
            raise InputError(
                f"{file} was not exported by surefit. Remove it, or choose another folder."
            )
    return folder


def write_folder(folder: Path, result: Result, findings: Findings) -> None:
    """With the claim that was proved or refuted, or else that for all of the ranges."""
    try:
        claim = findings.claim or _whole_claim(result)
    except NoMethod as lack:
        claim = {"format": check.FORMAT, "claim": "nothing", "why": str(lack), "parts": []}
        findings.not_checked.append(f"anything by the exported claim, which is empty, as {lack}")
    claim = {"format": claim["format"], "claim": claim["claim"], "version": release()} | claim
    write_text(folder / "claim.json", _laid_out(claim) + "\n")
    write_text(
        folder / "check.py", files("surefit.checker").joinpath("check.py").read_text("utf-8")
    )


def _whole_claim(result: Result) -> Document:
    if isinstance(result, CompareResult | GroupResult) and result.results:
        claims = {label: claim_of(fit) for label, fit in labelled(result)}
        return together({name: x.document(x.ranges) for name, x in claims.items()})
    if not isinstance(result, Boxes):
        raise NoMethod(f"it does not know a result of {result.task}")
    claim = claim_of(result)
    return claim.document(claim.ranges)


def _laid_out(value: Any, indent: str = "") -> str:
    """JSON with a line for each thing that fits on one, and for each column of data."""
    line, inner = json.dumps(value, ensure_ascii=False), indent + " "
    if len(indent + line) <= 90 or not isinstance(value, dict | list):
        return line
    if isinstance(value, dict):
        keys = (json.dumps(key, ensure_ascii=False) for key in value)
        items = [f"{k}: {_laid_out(x, inner)}" for k, x in zip(keys, value.values(), strict=True)]
    elif all(isinstance(item, str) and "=" not in item for item in value):
        return line
    else:
        items = [_laid_out(item, inner) for item in value]
    return f"{line[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{line[-1]}"
