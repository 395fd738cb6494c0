"""Error bounds: how far a value may be from the one that it stands for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from flint import fmpq

from surefit.arithmetic import exact
from surefit.errors import InputError, check_keys, quoted, suggestion
from surefit.problem.data import Cell
from surefit.problem.settings import is_pair, mapping

_0, _1 = fmpq(0), fmpq(1)


@dataclass(frozen=True)
class ErrorBound:
    """The result is the value plus e, or for the relative kinds times (1 + e), with lo ≤ e ≤ hi."""

    kind: Literal["absolute", "percent", "factor", "rounded"]
    lo: fmpq
    hi: fmpq

    @property
    def relative(self) -> bool:
        return self.kind in ("percent", "factor")

    def errors(self, cell: Cell | None, times: fmpq = _1) -> tuple[fmpq, fmpq]:
        """The range of e for this cell, when the bound is made so many times as large."""
        lo, hi = self.lo, self.hi
        if self.kind == "factor":
            return 1 / (1 + hi * times) - 1, hi * times
        if self.kind == "rounded":
            place = None if cell is None else exact.read(cell.text, "")[1]
            if place is None:
                raise InputError(
                    'The bound "rounded" needs every value that it applies to recorded as a '
                    "decimal. Give the bound as a number, such as 0.5."
                )
            hi = exact.power_of_ten(place) / 2
            lo = -hi
        pivot = _0 if lo <= 0 <= hi else (lo + hi) / 2  # so that a larger bound holds a smaller
        return pivot + (lo - pivot) * times, pivot + (hi - pivot) * times

    def written(self) -> Any:
        """As a problem file has it."""
        if self.kind == "absolute":
            return [exact.rational_text(self.lo), exact.rational_text(self.hi)]
        if self.kind == "percent":
            return exact.rational_text(self.hi * 100) + "%"
        return "rounded" if self.kind == "rounded" else {"factor": exact.rational_text(self.hi + 1)}


def read_bound(value: Any, where: str) -> ErrorBound:
    if isinstance(value, Mapping):
        check_keys(value, ["factor"], where)
        factor = exact.rational(value.get("factor"), where)
        if factor < 1:
            raise InputError(f"{where}: a factor must be at least 1.")
        return ErrorBound("factor", 1 / factor - 1, factor - 1)
    if is_pair(value):
        return ErrorBound("absolute", *read_range(value, where))
    text = exact.text_of(value)
    if text == "rounded":
        return ErrorBound("rounded", _0, _0)
    try:
        size = exact.rational(text.removesuffix("%"), where)
    except InputError:
        size = -_1
    if size < 0:
        raise InputError(
            f"{where}: {quoted(value)} is not an error bound. Write a size such as 0.5, a range "
            '[0, 1], "5%", { factor = 2 } or "rounded".'
        )
    if text.endswith("%"):
        return ErrorBound("percent", -size / 100, size / 100)
    return ErrorBound("absolute", -size, size)


def read_bounds(
    given: Any, allowed: Collection[str], kind: str, what: str
) -> dict[str, ErrorBound]:
    where = f"errors.{kind}"
    for name in mapping(given, where):
        if name not in allowed:
            raise InputError(f"{where}: {quoted(name)} is not {what}.{suggestion(name, allowed)}")
    return {name: read_bound(v, f"{where}.{name}") for name, v in mapping(given, where).items()}


def read_range(value: Any, where: str) -> tuple[fmpq, fmpq]:
    items = list(value) if is_pair(value) else []
    if len(items) != 2:
        raise InputError(f"{where}: a range is two numbers, [low, high], not {quoted(value)}.")
    lo, hi = (exact.rational(item, where) for item in items)
    if lo > hi:
        a, b = map(exact.text_of, items)
        raise InputError(f"{where}: the range [{a}, {b}] is reversed. Write [{b}, {a}].")
    return lo, hi
