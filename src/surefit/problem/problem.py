"""A problem: a model, its data and the ranges of its unknowns, checked against one another."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, check_keys, quoted, suggestion
from surefit.frozen import Frozen
from surefit.problem.bounds import ErrorBound, is_pair, mapping, read_bounds, read_range
from surefit.problem.columns import Table, as_table
from surefit.problem.data import Data, Layout, Series, read_data
from surefit.problem.model import RESERVED, TIME, Model, Rule, as_model, rules
from surefit.problem.released import released_state

Range = tuple[fmpq, fmpq]  # a known value has equal ends
_INITIAL_KEY = re.compile(r"(?:(.*):)?([^\[\]:]+)(?:\[([0-9]{1,6})\])?", re.DOTALL)


@dataclass
class Setup:
    """What the tasks work from."""

    model: Model
    data: Data
    parameters: dict[str, Range]
    initial: dict[str, Range]  # by the keys that the user wrote
    starts: dict[str, Range]  # the initial values in use, by names such as "H[0]"
    inputs: tuple[str, ...]
    recorded: tuple[str, ...]  # the states and outputs that have at least one value
    measurement: dict[str, ErrorBound]
    process: dict[str, ErrorBound]

    @property
    def unknowns(self) -> dict[str, Range]:
        return {n: r for n, r in (self.parameters | self.starts).items() if r[0] < r[1]}

    def first_row(self, column: str) -> int:
        """The earliest row of a state that the model predicts."""
        return next((rule.first_row for rule in rules(self.model) if rule.name == column), 0)

    def initial_for(self, series: Series, state: str, row: int) -> Range | None:
        """The most specific entry of [initial]. A plain range also serves a delay's early rows."""
        for key in (series.name(state, row), f"{state}[{row}]"):
            if key in self.initial:
                return self.initial[key]
        plain = self.initial.get(f"{series.label}:{state}", self.initial.get(state))
        return plain if plain and (row == 0 or plain[0] < plain[1]) else None


class Problem:
    """A model with data and parameter ranges. The keywords are those of a problem file.

    `data` is a mapping of names to sequences, or a data frame. In `parameters` and `initial`, a
    pair (low, high) is an unknown and a number is known. `errors` has the keys "measurement" and
    "process", and is for `enclose`.
    """

    def __init__(
        self,
        model: Any,
        data: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        *,
        initial: Mapping[Any, Any] | None = None,
        errors: Mapping[str, Any] | None = None,
        time: str | None = None,
        step: Any = None,
        series: str | None = None,
        select: Mapping[str, Any] | None = None,
        columns: Mapping[Any, str] | None = None,
        date_format: str | None = None,
    ) -> None:
        model, table = as_model(model), as_table(data)
        ranges = read_values(parameters, "parameters")
        found = _find_columns(model, ranges, table, mapping(columns, "columns"), time)
        _check_names(model, ranges, found, table)
        layout = Layout(time, step, series, mapping(select, "select"), date_format)
        read = read_data(table, found, layout, _is_dynamic(model))
        inputs = tuple(name for name in model.symbols if name in found)
        recorded = tuple(
            name
            for name in model.states + model.outputs
            if name in found and any(text is not None for text in read.written[name])
        )
        bounds = mapping(errors, "errors")
        check_keys(bounds, ["measurement", "process"], "errors")
        self._setup = setup = Setup(
            model, read, ranges, _read_initial(initial, model, read), {}, inputs, recorded,
            read_bounds(bounds.get("measurement"), found, "measurement", "a column of the model"),
            read_bounds(bounds.get("process"), model.states, "process", "a state"),
        )  # fmt: skip
        _place_initial_values(setup)
        if recorded:
            _check_columns(setup, table)
        elif set(table.headers) - {table.headers[k] for k in found.values()} - {time, series}:
            # Stray columns mean a misnamed one, not an experiment that is still being planned.
            wanted = [name for name in model.outputs + model.states if name not in found]
            if wanted:
                raise InputError(f"Nothing is recorded: {_lacks(table, wanted[0])}")

    @property
    def model(self) -> Model:
        return self._setup.model

    @property
    def unknowns(self) -> Mapping[str, Interval]:
        """The range of each unknown parameter and initial value."""
        return Frozen({name: Interval(*ends) for name, ends in self._setup.unknowns.items()})

    def __repr__(self) -> str:
        rows = sum(series.length for series in self._setup.data.series)
        return f"<Problem: {self.model!r}, {rows} rows, unknowns {list(self._setup.unknowns)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and as_document(self) == as_document(other)

    def __hash__(self) -> int:
        return hash(self.model)

    def __getstate__(self) -> dict[str, Any]:
        """The document, with what it leaves out: how the table was read, for messages."""
        data = self._setup.data
        read = {"source": data.source, "lines": data.lines, "notes": data.notes}
        return {"document": as_document(self), "functions": self.model.functions, "read": read}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_setup" in state:
            state = released_state(vars(state["_setup"]))
        document = state["document"]
        layout = dict(document["data"])
        self._setup = Problem(
            Model(document["model"]["equations"], state["functions"]),
            layout.pop("values"),
            document["parameters"],
            initial=document["initial"],
            errors=document["errors"],
            **layout,
        )._setup
        vars(self._setup.data).update(state["read"])


def setup_of(problem: Problem) -> Setup:
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a Problem, not {type(problem).__name__}. Make one "
            "with Problem(...) or load(...)."
        )
    return problem._setup


def ready(problem: Problem) -> Setup:
    """The setup of a problem that has something to estimate and something to do it from."""
    setup = setup_of(problem)
    if not setup.unknowns:
        raise InputError("Nothing is unknown: give at least one parameter a range, [low, high].")
    if not setup.recorded:
        name = (setup.model.outputs + setup.model.states)[0]
        raise InputError(f"The data have no values for '{name}' or any other state or output.")
    return setup


def as_document(problem: Problem) -> dict[str, Any]:
    """The tables of a problem file that holds the whole problem, numbers as exact text."""
    setup = problem._setup

    def written(values: dict[str, Range]) -> dict[str, Any]:
        texts = {name: [exact.rational_text(end) for end in ends] for name, ends in values.items()}
        return {name: pair if pair[0] != pair[1] else pair[0] for name, pair in texts.items()}

    return {
        "model": {"equations": list(setup.model.equations)},
        "parameters": written(setup.parameters),
        "initial": written(setup.initial),
        "data": {**setup.data.settings, "values": setup.data.written},
        "errors": {
            "measurement": {name: bound.written() for name, bound in setup.measurement.items()},
            "process": {name: bound.written() for name, bound in setup.process.items()},
        },
    }


def read_values(given: Any, section: str) -> dict[str, Range]:
    values = {}
    for name, value in mapping(given, section).items():
        where = f"{section}.{name}"
        if is_pair(value):
            values[name] = read_range(value, where)
        else:
            number = exact.rational(value, where)
            values[name] = (number, number)
    return values


def _uses_time(model: Model) -> bool:
    return any(use.name == TIME for rule in rules(model) for use in rule.uses)


def _is_dynamic(model: Model) -> bool:
    return any(rule.first_row for rule in rules(model)) or _uses_time(model)


def _find_columns(
    model: Model, parameters: dict[str, Range], table: Table, renamed: dict[str, Any], time: Any
) -> dict[str, int]:
    names = [n for n in model.states + model.outputs + model.symbols if n not in parameters]
    for name in renamed:
        if name not in names:
            raise InputError(
                f"columns: {quoted(name)} is not a state, output or input of the model."
                f'{suggestion(name, names)} The form is columns = {{ name = "header" }}.'
            )
    taken = {*names, *parameters, *map(str, renamed.values()), str(time)}
    found = {}
    for name in names:
        column = (
            table.require(renamed[name], "columns") if name in renamed else table.find(name, taken)
        )
        if column is not None:
            found[name] = column
    if _uses_time(model) and TIME in table.headers and time != TIME:
        column = table.headers.index(TIME)
        counted = [
            text and text.removesuffix(".0") for text in table.texts(column, range(len(table)))
        ]
        if column not in found.values() and any(
            b not in ("0", None) and not (a and a.isdigit() and b == str(int(a) + 1))
            for a, b in zip([None, *counted], counted, strict=False)
        ):
            raise InputError(
                f"In an equation t is the step, 0, 1, 2, ..., but {table.source} has a column 't' "
                "with other values. To use them, write x in the equation "
                'and set columns = { x = "t" }. '
                'To count steps by them, set time = "t".'
            )
    return found


def _check_names(
    model: Model, parameters: dict[str, Range], found: dict[str, int], table: Table
) -> None:
    for rule in rules(model):
        for use in rule.uses:
            where = f"In {quoted(rule.text)}"
            if use.name in parameters and use.indexed and use.name not in model.states:
                raise InputError(f"{where}: '{use.name}' is a parameter, so it takes no index.")
            if use.name in model.symbols and use.name not in parameters and use.name not in found:
                unused = [name for name in parameters if name not in model.symbols]
                known = [*model.states, *table.headers, *parameters]
                if use.name == "e":
                    raise InputError(f"{where}: unknown name 'e'. For e^x, write exp(x).")
                raise InputError(
                    f"{where}: unknown name '{use.name}'. It is not a state, a parameter or a "
                    "column of "
                    f"{table.source}.{suggestion(use.name, unused) or suggestion(use.name, known)}"
                )
    for name in parameters:
        if name in model.states + model.outputs:
            raise InputError(
                f"parameters: '{name}' has an equation, so it is not a parameter. "
                "A state's starting value belongs under initial."
            )
        if name in RESERVED:
            raise InputError(f"parameters: the name '{name}' is reserved.")
        if name not in model.symbols:
            raise InputError(
                f"parameters: {quoted(name)} is unused: no equation has it. Remove it."
                f"{suggestion(name, [s for s in model.symbols if s not in parameters])}"
            )


def _read_initial(given: Any, model: Model, data: Data) -> dict[str, Range]:
    initial = read_values(given, "initial")
    first_rows = {rule.name: rule.first_row for rule in rules(model) if rule.is_state}
    for key in initial:
        match = _INITIAL_KEY.fullmatch(key)
        if not match or match[2] not in first_rows:
            raise InputError(f"initial: {quoted(key)} is not a state.{suggestion(key, first_rows)}")
        if match[1] is not None and match[1] not in [series.label for series in data.series]:
            raise InputError(f"initial: there is no series {quoted(match[1])}.")
        if int(match[3] or 0) >= first_rows[match[2]]:
            raise InputError(f"initial: the model predicts {key}, so it is not an initial value.")
    return initial


def _place_initial_values(setup: Setup) -> None:
    overruled = []
    for series in setup.data.series:
        for rule in rules(setup.model):
            column = series.columns.get(rule.name, [])
            for row in range(rule.first_row if rule.is_state else 0):
                given = setup.initial_for(series, rule.name, row)
                cell = column[row] if row < len(column) else None
                if given and cell is None:
                    setup.starts[series.name(rule.name, row)] = given
                elif given and cell and not given[0] == cell.value == given[1]:
                    overruled.append(series.name(rule.name, row))
    if overruled and not setup.measurement:
        setup.data.notes.append(
            f"The data give {overruled[0]}, so its entry under initial was not used. "
            "To estimate it, leave its cell empty."
        )


def _lacks(table: Table, name: str) -> str:
    return f'{table.lacks(name)} To read it from another, set columns = {{ {name} = "..." }}.'


def _check_columns(setup: Setup, table: Table) -> None:
    """Every output needs a column, and every state that matters a column or a start."""
    series = setup.data.series[0]
    for name in setup.model.outputs:
        if name not in series.columns:
            raise InputError(f"The output '{name}' has no data: {_lacks(table, name)}")
    for rule in needed_rules(setup, setup.recorded):
        if rule.is_state and rule.name not in setup.recorded:
            for series in setup.data.series:
                for row in range(rule.first_row):
                    if series.name(rule.name, row) not in setup.starts:
                        key = f'"{rule.name}[{row}]"' if row else rule.name
                        absent = (
                            "" if rule.name in series.columns else _lacks(table, rule.name) + " "
                        )
                        raise InputError(
                            f"The state '{rule.name}' has no values: {absent}If it is hidden, give "
                            f"its start under initial, as {key} = [low, high] or a number."
                        )


def needed_rules(setup: Setup, columns: Any, gaps_only: bool = False) -> list[Rule]:
    """The rules of these columns and of the states that they depend on, in the model's order.

    With `gaps_only`, dependence stops at a state that is recorded at every step.
    """
    by_name = {rule.name: rule for rule in rules(setup.model)}
    needed, stack = set(columns), list(columns)
    seen = set(columns)
    while stack:
        for use in by_name[stack.pop()].uses:
            if use.name in by_name and use.name not in seen:
                seen.add(use.name)
                if not (gaps_only and is_complete(setup, use.name)):
                    needed.add(use.name)
                    stack.append(use.name)
    return [rule for rule in by_name.values() if rule.name in needed]


def is_complete(setup: Setup, column: str) -> bool:
    return all(column in s.columns and all(s.columns[column]) for s in setup.data.series)


def data_bits(setup: Setup) -> int:
    cells = (cell for s in setup.data.series for column in s.columns.values() for cell in column)
    return max((cell.value.height_bits() for cell in cells if cell), default=0)
