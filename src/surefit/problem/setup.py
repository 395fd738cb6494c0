"""What the tasks work from: a problem that has been read and checked."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from surefit.errors import InputError
from surefit.expression.spellings import without_label
from surefit.expression.syntax import Tree
from surefit.problem.bounds import ErrorBound
from surefit.problem.data import Data, Series
from surefit.problem.formulas import Formula
from surefit.problem.levels import natural_order
from surefit.problem.model import Model, dynamics
from surefit.problem.noise import Noise
from surefit.problem.rules import Rule
from surefit.problem.values import Disc, Range, Span, Value

Spot = tuple[int, int]  # a series, by its place, and a row


class Term(NamedTuple):
    """A formula with a pick or a mean in it, or one of those. Without `spots` or `rows` it is taken
    at the spot where it is asked for."""

    tree: Tree
    spots: tuple[Spot, ...] = ()  # its mean over these
    rows: tuple[int, ...] = ()  # for each series, the row at which it is taken
    root: Tree | None = None  # if given, the term is this formula where the tree is 0


@dataclass
class Quantities:
    """The derived ones, by name. `spots` has a row of each group, or None for a derived series."""

    spots: dict[str, dict[str, Spot] | None] = field(default_factory=dict)
    reads: dict[str, frozenset[str]] = field(default_factory=dict)  # every name behind each
    terms: dict[str, Term] = field(default_factory=dict)


@dataclass(eq=False)
class Setup:
    model: Model
    data: Data
    parameters: dict[str, Range]  # by the names that results use: "r", "A:q", "z.re"
    initial: dict[str, Value | Formula]  # by the keys that the user wrote
    starts: dict[str, Range]  # the initial values in use, by names such as "H[0]"
    inputs: tuple[str, ...]
    recorded: tuple[str, ...]  # the states and outputs that have at least one value
    measurement: dict[str, ErrorBound]
    process: dict[str, ErrorBound]
    shared: dict[str, Value] = field(default_factory=dict)  # [parameters], with those left to us
    by_series: dict[str, Value] = field(default_factory=dict)  # by the keys that the user wrote
    formulas: dict[str, Formula] = field(default_factory=dict)  # the starts that are formulas
    discs: dict[str, Disc] = field(default_factory=dict)  # each has two of the ranges
    open_ends: dict[str, Span] = field(default_factory=dict)  # their ranges are stand-ins
    noise: dict[str, Noise] = field(default_factory=dict)  # by column
    process_noise: dict[str, Noise] = field(default_factory=dict)  # by state
    stationary: tuple[str, ...] = ()  # the states that start from their stationary law
    derived: Quantities = field(default_factory=Quantities)

    @property
    def unknowns(self) -> dict[str, Range]:
        return {n: r for n, r in (self.parameters | self.starts).items() if r[0] < r[1]}

    @property
    def rows_run_forward(self) -> int:
        """The length of the longest series, if some state never starts afresh from a record."""
        is_hidden = not set(self.model.states) <= set(self.recorded)
        is_run = self.trajectory or self.process_noise or is_hidden
        return max(series.length for series in self.data.series) if is_run else 0

    @property
    def trajectory(self) -> bool:
        return self.model.predict == "trajectory"

    @cached_property
    def varies_by_series(self) -> frozenset[str]:
        return frozenset(without_label(key) for key in self.by_series)

    def first_row(self, column: str) -> int:
        """The earliest row of a state that the model predicts."""
        rule = dynamics(self.model).rules.get(column)
        return rule.first_row if rule else 0

    def parameter_name(self, series: Series, symbol: str) -> str:
        return f"{series.label}:{symbol}" if symbol in self.varies_by_series else symbol

    def bounds_at(
        self, series: Series, column: str, row: int
    ) -> tuple[ErrorBound | None, ErrorBound | None]:
        """On the error of this record, if there is one, and on that of the step that gives it."""
        measurement, process = self.measurement.get(column), self.process.get(column)
        is_recorded, is_step = series.cell(column, row), row >= self.first_row(column)
        return (
            measurement.at(series, row) if measurement and is_recorded else None,
            process.at(series, row) if process and is_step else None,
        )

    def has_start(self, name: str) -> bool:
        return name in self.starts or name in self.formulas or name in self.discs

    def initial_entry(self, series: Series, state: str, row: int) -> Value | Formula | None:
        """The most specific entry of [initial]. A plain one also serves a delay's early rows,
        unless it is a number."""
        for key in (series.name(state, row), f"{state}[{row}]"):
            if key in self.initial:
                return self.initial[key]
        plain = self.initial.get(f"{series.label}:{state}", self.initial.get(state))
        return None if row and isinstance(plain, Span) and plain.known is not None else plain

    def initial_for(self, series: Series, state: str, row: int) -> Range | None:
        """That entry, if it is a number or a range."""
        entry = self.initial_entry(series, state, row)
        return entry.ranges(state)[state] if isinstance(entry, Span) else None


def needed_rules(setup: Setup, columns: Iterable[str], gaps_only: bool = False) -> list[Rule]:
    """The rules of these columns and of all that they depend on, in the model's order.

    With `gaps_only`, dependence stops at a record that is there at every step and is gone on from.
    """
    known = dynamics(setup.model)
    stack = list(columns)
    needed, seen = set(stack), set(stack)
    gaps_only = gaps_only and not setup.trajectory
    while stack:
        for use in known.rules[stack.pop()].uses:
            if use.name in known.rules and (use.name not in seen or use.lag < 0):
                seen.add(use.name)
                on_record = gaps_only and use.lag >= 0 and is_complete(setup, use.name)
                if not on_record and use.name not in needed:
                    needed.add(use.name)
                    stack.append(use.name)
    return [rule for rule in known.rules.values() if rule.name in needed]


def starts_read(model: Model, columns: Iterable[str]) -> Iterator[tuple[Rule, int]]:
    """The states and early rows from which these columns are predicted."""
    known, columns = dynamics(model), list(columns)
    earliest = {name: known.rules[name].first_row for name in columns}
    stack = columns
    while stack:
        rule = known.rules[stack.pop()]
        for use in rule.uses:
            row = max(max(earliest[rule.name], rule.first_row) - use.lag, 0)
            if use.name in known.rules and row < earliest.get(use.name, row + 1):
                earliest[use.name] = row
                stack.append(use.name)
    for rule in known.rules.values():
        if rule.is_state and rule.name in earliest:
            yield from ((rule, row) for row in range(earliest[rule.name], rule.first_row))


def require_real(setup: Setup, task: str) -> None:
    for name in setup.discs:
        raise InputError(
            f"'{name}' is complex, which is for estimate and solve, and not for {task}."
        )


def is_complete(setup: Setup, column: str) -> bool:
    return all(column in s.columns and s.filled(column).all() for s in setup.data.series)


def levels_of(setup: Setup, name: str) -> list[str]:
    """Those that a name such as V[state] has, in order."""
    texts = set[str | None]().union(*(series.texts(name) for series in setup.data.series))
    return sorted(filter(None, texts), key=natural_order)


def data_bits(setup: Setup) -> int:
    cells = (cell for s in setup.data.series for column in s.columns.values() for cell in column)
    return max((cell.value.height_bits() for cell in cells if cell), default=0)
