"""Error bounds: how far a value may be from the one that it stands for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.arithmetic.enclosure import EMPTY
from surefit.errors import InputError, check_keys, quoted, suggestion
from surefit.expression.numbers import Numbers
from surefit.expression.symbolic import is_sympy
from surefit.expression.syntax import Name, evaluate
from surefit.problem.data import Cell, Series
from surefit.problem.formulas import Formula, parse_formula
from surefit.problem.settings import is_pair, mapping

_0, _1 = fmpq(0), fmpq(1)
_DIGITS = 17  # that an irrational end or bound is rounded to


@dataclass(frozen=True)
class ErrorBound:
    """The result is the value plus e, or for the relative kinds times (1 + e), with lo ≤ e ≤ hi."""

    kind: Literal["absolute", "percent", "factor", "rounded"]
    lo: fmpq
    hi: fmpq
    within: Formula | None = None  # of columns: the size of an absolute bound, row by row

    def at(self, series: Series, row: int) -> ErrorBound:
        """The bound of one row."""
        if self.within is None:
            return self
        where, scope = f"errors: at step {row}" + f" of {series.label}" * bool(series.label), {}
        for use in self.within.uses:
            cell = series.cell(use.name, row - use.lag)
            if cell is None and use.name in series.columns:
                raise InputError(
                    f"{where}, the bound {quoted(self.within.text)} needs a value of '{use.name}'."
                )
            scope[use] = cell.value if cell else fmpq(row - use.lag)
        if (size := _rounded(self.within, scope, True, where)) < 0:
            raise InputError(f"{where}, the bound {quoted(self.within.text)} is below 0.")
        return ErrorBound("absolute", -size, size)

    @property
    def relative(self) -> bool:
        return self.kind in ("percent", "factor")

    def errors(self, cell: Cell | None, times: fmpq = _1) -> tuple[fmpq, fmpq]:
        """The range of e for this cell, when the bound is made so many times as large."""
        assert self.within is None  # ask `at` for the row's own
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
        if self.within:
            return {"within": self.within.text}
        if self.kind == "absolute":
            return [exact.rational_text(self.lo), exact.rational_text(self.hi)]
        if self.kind == "percent":
            return exact.rational_text(self.hi * 100) + "%"
        return "rounded" if self.kind == "rounded" else {"factor": exact.rational_text(self.hi + 1)}


def read_bound(value: Any, where: str) -> ErrorBound:
    if isinstance(value, Mapping):
        check_keys(value, ["factor", "within"], where)
        if "within" in value:
            if len(value) > 1:
                raise InputError(f"{where}: give either factor or within.")
            formula = parse_formula(exact.text_of(value["within"]), FUNCTIONS, (), where)
            return ErrorBound("absolute", _0, _0, formula)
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
            '[0, 1], "5%", { factor = 2 }, "rounded" or { within = "column" }.'
        )
    if text.endswith("%"):
        return ErrorBound("percent", -size / 100, size / 100)
    return ErrorBound("absolute", -size, size)


def read_bounds(given: Any, kind: str) -> dict[str, ErrorBound]:
    where = f"errors.{kind}"
    return {name: read_bound(v, f"{where}.{name}") for name, v in mapping(given, where).items()}


def names_within(bounds: Mapping[str, ErrorBound]) -> list[str]:
    return [u.name for b in bounds.values() if b.within for u in b.within.uses if u.name != "t"]


def check_bounds(
    bounds: Mapping[str, ErrorBound], kind: str, allowed: Collection[str], columns: Collection[str]
) -> None:
    what = "a state" if kind == "process" else "a column of the model"
    for name, bound in bounds.items():
        if name not in allowed:
            hint = suggestion(name, allowed)
            raise InputError(f"errors.{kind}: {quoted(name)} is not {what}.{hint}")
        for used in (used for used in names_within({name: bound}) if used not in columns):
            raise InputError(
                f"errors.{kind}.{name}: a bound is a formula of columns, and '{used}' is not one."
            )


def read_end(end: Any, where: str, up: bool) -> fmpq:
    """A number, or a formula of numbers such as "2*pi", which is rounded outward."""
    text = exact.text_of(end)
    if exact.looks_like_number(text) or not (isinstance(end, str) or is_sympy(end)):
        return exact.rational(text, where)
    try:
        formula = parse_formula(text, FUNCTIONS, (), where)
    except InputError:
        formula = None
    if formula is None or formula.uses:
        raise InputError(f'{where}: {quoted(end)} is not a number, or a formula such as "2*pi".')
    return _rounded(formula, {}, up, where)


def _rounded(formula: Formula, scope: Mapping[Name, fmpq], up: bool, where: str) -> fmpq:
    """The value if it is rational, and else a short decimal that is proved to lie on that side."""
    with precision(256):
        value = evaluate(formula.tree, numbers := Numbers(), scope.__getitem__)
        if not isinstance(value, fmpq):
            if value is EMPTY or numbers.doubtful or not value.magnitude() < 1e300:
                raise InputError(f"{where}: {quoted(formula.text)} is undefined, or too large.")
            end = value.hi if up else value.lo
            tiny = fmpq(bool(end > 0) if up else -bool(end < 0), 10**300)
            value = tiny if abs(end) < 1e-301 else exact.significant(end.fmpq(), _DIGITS, up)
    return value


def read_range(value: Any, where: str) -> tuple[fmpq, fmpq]:
    items = list(value) if is_pair(value) else []
    if len(items) != 2:
        raise InputError(f"{where}: a range is two numbers, [low, high], not {quoted(value)}.")
    lo, hi = read_end(items[0], where, up=False), read_end(items[1], where, up=True)
    if lo > hi:
        a, b = map(exact.text_of, items)
        raise InputError(f"{where}: the range [{a}, {b}] is reversed. Write [{b}, {a}].")
    return lo, hi
