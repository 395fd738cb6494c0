"""Running a model along its data, in any algebra: where the equations come from."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Collection, Container, Iterator
from typing import Any, Generic, NamedTuple

from flint import fmpq

from surefit.budget import checkpoint
from surefit.errors import listing
from surefit.expression.graph import Graph, Node
from surefit.expression.syntax import Algebra, Name, V, evaluate
from surefit.problem.data import Cell, Series
from surefit.problem.model import TIME, Rule
from surefit.problem.problem import Setup, is_complete, needed_rules


class Entry(NamedTuple, Generic[V]):
    """One column at one step."""

    series: Series
    column: str
    row: int
    recorded: Cell | None
    predicted: V | None

    @property
    def name(self) -> str:
        return self.series.name(self.column, self.row)


class Prediction(NamedTuple, Generic[V]):
    """A recorded value that the model predicts: one equation."""

    series: Series
    column: str
    row: int
    recorded: Cell
    predicted: V

    @property
    def name(self) -> str:
        return self.series.name(self.column, self.row)


# Chooses the value of a state or input that later steps go on from.
Carry = Callable[[Entry[V]], V | None]


def predictions(
    setup: Setup,
    algebra: Algebra[V],
    unknown: Callable[[str], V],
    columns: Collection[str] | None = None,
    carry: Carry[V] | None = None,
    without: Container[str] = (),
) -> Iterator[Prediction[V]]:
    """The equations of these columns in time order, computed only as far as they are read.

    By default a step goes on from the recorded value, or from the prediction where none is.
    Equations named in `without` are not computed.
    """
    wanted = set(setup.recorded if columns is None else columns)
    active = needed_rules(setup, wanted, gaps_only=carry is None)
    constants = {
        name: unknown(name) if lo < hi else algebra.number(lo)
        for name in {use.name: None for rule in active for use in rule.uses}
        if name in setup.parameters
        for lo, hi in [setup.parameters[name]]
    }

    def latest(entry: Entry[V]) -> V | None:
        return entry.predicted if entry.recorded is None else algebra.number(entry.recorded.value)

    def start(name: str) -> V | None:
        if name not in setup.starts:
            return None
        lo, hi = setup.starts[name]
        return unknown(name) if lo < hi else algebra.number(lo)

    runs = [
        _run(series, active, wanted, algebra, constants, start, carry or latest, without)
        for series in setup.data.series
    ]
    return runs[0] if len(runs) == 1 else heapq.merge(*runs, key=lambda p: p.row)


def _run(
    series: Series,
    active: list[Rule],
    wanted: set[str],
    algebra: Algebra[V],
    constants: dict[str, V],
    start: Callable[[str], V | None],
    carry: Carry[V],
    without: Container[str],
) -> Iterator[Prediction[V]]:
    predicted_names = {rule.name for rule in active}
    varying = [[use for use in rule.uses if use.name not in constants] for rule in active]
    history: dict[str, list[V | None]] = {use.name: [] for uses in varying for use in uses}
    given = [name for name in history if name not in predicted_names and name != TIME]
    history |= {rule.name: [] for rule in active if rule.is_state}
    scope: dict[Name, V] = {Name(name): value for name, value in constants.items()}
    in_step_order = sorted(zip(active, varying, strict=True), key=lambda pair: not pair[0].is_state)

    def predict(rule: Rule, uses: list[Name], now: int) -> V | None:
        for use in uses:
            value = history[use.name][now - use.lag]
            if value is None:
                return None
            scope[use] = value
        return evaluate(rule.tree, algebra, scope.__getitem__)

    for row in range(series.length):
        checkpoint()
        if TIME in history:
            history[TIME].append(algebra.number(fmpq(row)))
        for name in given:
            history[name].append(carry(Entry(series, name, row, series.columns[name][row], None)))
        for rule, uses in in_step_order:
            cell = series.columns[rule.name][row] if rule.name in series.columns else None
            is_equation = cell is not None and rule.name in wanted
            value, skip = None, is_equation and without and series.name(rule.name, row) in without
            if row >= rule.first_row and (rule.is_state or is_equation) and not skip:
                value = predict(rule, uses, row - rule.is_state)
            if rule.is_state:
                carried = carry(Entry(series, rule.name, row, cell, value))
                if carried is None and row < rule.first_row:
                    carried = start(series.name(rule.name, row))
                history[rule.name].append(carried)
            if cell is not None and is_equation and value is not None:
                yield Prediction(series, rule.name, row, cell, value)


def residuals(setup: Setup, graph: Graph) -> Iterator[tuple[str, Node]]:
    """Each equation by name, as predicted - recorded = 0."""
    for p in predictions(setup, graph, graph.variable):
        yield p.name, graph.node(graph.subtract(p.predicted, graph.number(p.recorded.value)))


def unknowns_behind(setup: Setup, column: str) -> set[str]:
    """Every unknown that a prediction of this column may depend on."""
    names = set()
    for rule in needed_rules(setup, [column], gaps_only=True):
        names |= {use.name for use in rule.uses}
        if rule.is_state:
            names |= {
                s.name(rule.name, k) for s in setup.data.series for k in range(rule.first_row)
            }
    return {name for name in names if name in setup.parameters or name in setup.starts}


class _Presence:
    """The algebra that only tells whether a value exists."""

    def present(self, *_: Any) -> Any:
        return True

    number = pi = sum = multiply = power = apply = present


def data_notes(setup: Setup) -> list[str]:
    """What the user should know about how the data were read."""
    active = needed_rules(setup, setup.recorded)
    starts_known = all(
        series.name(rule.name, row) in setup.starts or series.columns[rule.name][row]
        for series in setup.data.series
        for rule in active
        if rule.is_state
        for row in range(min(rule.first_row, series.length))
    )
    if starts_known and all(is_complete(setup, name) for name in setup.inputs):
        return list(setup.data.notes)
    used = {p.name for p in predictions(setup, _Presence(), bool)}
    unused = [
        series.name(rule.name, row)
        for series in setup.data.series
        for rule in active
        for row, cell in enumerate(series.columns.get(rule.name, []))
        if cell and row >= rule.first_row and series.name(rule.name, row) not in used
    ]
    if not unused:
        return list(setup.data.notes)
    why = "because an input or a starting value is missing"
    return [*setup.data.notes, f"The model cannot predict {listing(unused)}, {why}."]
