"""`simulate`: the data that given parameters would produce, with every digit proved."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

from flint import fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import EMPTY, Enclosure
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.numbers import Number, Numbers
from surefit.predict.run import Entry, Run
from surefit.predict.zeros import Zeros
from surefit.problem.data import Cell, Series
from surefit.problem.formulas import Formula, read_formula
from surefit.problem.model import (
    Model,
    as_model,
    dynamics,
    in_context,
    rules,
    stated_starts,
    written,
)
from surefit.problem.names import parameter_uses
from surefit.problem.rules import Circle, Context, Rule
from surefit.problem.settings import is_pair, mapping
from surefit.problem.setup import starts_read
from surefit.problem.starts import KEY, check_initial
from surefit.search.budget import Budget
from surefit.tasks.simulate.implicit import fixed_point

Columns = dict[str, list[Decimal | None]]
_NO_GUESS = Cell(fmpq(0), "")
Starts = dict[tuple[str, int], Formula]  # a number has no text


def simulate(
    model: Any,
    parameters: Mapping[Any, Any],
    initial: Mapping[Any, Any] | None = None,
    steps: int | None = None,
    *,
    inputs: Mapping[Any, Any] | None = None,
    digits: int = 50,
    time_limit: float | None = None,
) -> dict[str, list[Decimal | None]]:
    """Run the model for `steps` steps: steps + 1 rows of every state, output and input.

    Each value is within one unit of its last digit. A start is a number or a formula of the
    parameters, and a delayed state starts from a list. An input is a sequence with a value for
    each row; the last may be left out. A derived quantity is a column like any other.
    A quantity on both sides is solved for, from its last value or from guesses given as an input.
    """
    given = {n: _exact_list(v, f"inputs.{n}") for n, v in mapping(inputs, "inputs").items()}
    if steps is None and not given:
        raise InputError("Say how far to run the model, with steps.")
    length = min(map(len, given.values()), default=0) - 1 if steps is None else steps
    rows = exact.whole_number(length, "steps", 0, limits.ROWS - 1) + 1
    digits = exact.whole_number(digits, "digits", 1, limits.ACCURACY)
    values = {
        n: exact.rational(v, f"parameters.{n}")
        for n, v in mapping(parameters, "parameters").items()
    }
    model, starts = _read(as_model(model), values, given, mapping(initial, "initial"))
    _check(model, values, given, starts)
    _check_lengths(model, given, rows)
    cells = {n: [None if x is None else Cell(x, "") for x in column] for n, column in given.items()}
    for name in dynamics(model).implicit:
        cells[name] = [cell or _NO_GUESS for cell in [*cells.get(name, ()), *[None] * rows]]
    simulation = _Simulation(model, values, starts, Series("", rows, {**cells}, []), digits)

    budget, bits = Budget(time_limit), 4 * digits + 64
    while True:
        with precision(bits):
            columns = simulation.columns(budget, bits > 64 * digits + 2048)
        if isinstance(columns, dict):
            return columns
        if bits >= limits.PRECISION:
            raise InputError(
                f"{columns} cannot be given to {digits} digits within {limits.PRECISION:,} bits: "
                "it is huge, or at a pole, or the run is too long for so sensitive a model."
            )
        bits = min(3 * bits, limits.PRECISION)


def _exact_list(values: Any, where: str) -> list[fmpq | None]:
    items = values if is_pair(values) else [values]
    return [None if x is None else exact.rational(x, f"{where}[{k}]") for k, x in enumerate(items)]


def _read(
    model: Model, values: dict[str, fmpq], inputs: Collection[str], initial: dict[str, Any]
) -> tuple[Model, Starts]:
    """The model with these parameters and inputs, and each start by its state and row."""
    starts: Starts = {}
    for key, given in (stated_starts(model, initial) | initial).items():
        match, where = KEY.fullmatch(key), f"initial.{key}"
        name, first = (match[2], int(match[3] or 0)) if match and not match[1] else (key, 0)
        for row, one in enumerate(given if is_pair(given) else [given], first):
            if isinstance(one, Formula):
                starts[name, row] = one
            elif isinstance(one, str) and not exact.looks_like_number(one):
                starts[name, row] = read_formula(one, model, values, where)
            else:
                starts[name, row] = Formula("", exact.rational(one, where))
    elsewhere = [use.name for start in starts.values() for use in start.uses]
    started = {name for name, _ in starts}
    subjects = {use.name for e in written(model) for use in e.names} - set(inputs)
    model = _bound(model, Context(inputs, values, started, elsewhere, subjects))
    for name in started - set(model.states):
        raise InputError(f"initial: {quoted(name)} is not a state.{suggestion(name, model.states)}")
    longest = max(rule.first_row for rule in rules(model))
    for rule in rules(model):
        count = sum(name == rule.name for name, _ in starts)
        if count == 1 and (plain := starts.get((rule.name, 0))) and plain.text:
            starts |= {(rule.name, row): plain for row in range(rule.first_row)}
        elif count and (
            not rule.first_row <= count <= longest
            or any((rule.name, row) not in starts for row in range(count))
        ):
            raise _needs_starts(rule, count)
    return model, starts


def _bound(model: Model, context: Context) -> Model:
    """A quantity that needs its own value is given a column, as if it were measured."""
    while True:
        try:
            return in_context(model, context)
        except Circle as error:
            own = [n for n in error.names if len(error.names) == 1 or n in model.states]
            if not own:
                raise
            context = replace(context, columns={*context.columns, own[0]})


def _needs_starts(rule: Rule, count: int) -> InputError:
    wanted = "one starting value" if rule.first_row == 1 else f"{rule.first_row} starting values"
    return InputError(f"initial: '{rule.name}' needs {wanted}, not {count}.")


def _check(model: Model, values: dict[str, fmpq], inputs: Collection[str], starts: Starts) -> None:
    formulas = {
        f"initial.{n}": [use.name for use in start.uses] for (n, _), start in starts.items()
    }
    used = parameter_uses(model, formulas)
    for name in [*values, *(n for n in inputs if n not in dynamics(model).implicit)]:
        is_used = name in used or name in model.symbols or any(name in f for f in formulas.values())
        if not is_used or (name in values and name in inputs):
            raise InputError(
                f"{quoted(name)} is not a parameter or an input of the model, or is given as both."
                f"{suggestion(name, set(model.symbols) - {name})}"
            )
    for name in used.keys() - values.keys():
        raise InputError(f"{used[name]}: '{name}' has no value.")
    check_initial({f"{name}[0]": start for (name, _), start in starts.items()}, model, ())
    for rule, row in starts_read(model, model.states):
        if (rule.name, row) not in starts:
            raise _needs_starts(rule, 0)


@dataclass
class _Simulation:
    model: Model
    values: dict[str, fmpq]
    starts: Starts
    series: Series
    digits: int

    def __post_init__(self) -> None:
        with precision():
            box = {name: Enclosure.of(x) for name, x in self.values.items()}
        self.zeros, self._rules = Zeros(dynamics(self.model), box), dynamics(self.model).rules
        self._solving: int | None = None  # the row

    def columns(self, budget: Budget, accept_zero: bool) -> Columns | str:
        """The columns, or the name of the first value that needs more precision."""
        numbers, model, rows = Numbers(), self.model, self.series.length
        run: Run[Number] = Run(
            self.zeros, self.series, numbers, self.values.__getitem__, self._start, self._carry
        )
        self._run: Run[Number] = run
        self._numbers: Numbers = numbers
        columns: Columns = {name: [] for name in model.states + model.outputs}
        known = dynamics(model)
        for row in range(rows):
            if budget.spent():
                raise InputError(
                    f"The time limit was reached at step {row}, so there is no result."
                )
            for name, column in columns.items():
                # A named quantity may be undefined where what uses it has a limit.
                optional, doubtful = name in self._used and known.is_named(name), numbers.doubtful
                value, place = run.value(name, 0 if name in known.fixed else row), f"{name}[{row}]"
                if value is None or (optional and value is EMPTY):
                    numbers.doubtful = doubtful
                    column.append(None)
                    continue
                if value is EMPTY:
                    raise InputError(
                        f"{place} is undefined: {quoted(known.rules[name].text)} leaves a "
                        "function's domain."
                    )
                text = (
                    None if numbers.doubtful else _decimal(value, self.digits, accept_zero, place)
                )
                if text is None:
                    return place
                column.append(text)
        for name in model.symbols:
            if name in self.series.columns:
                cells = [self.series.cell(name, row) for row in range(rows)]
                columns[name] = [
                    cell
                    and (
                        exact.to_decimal(cell.value)
                        or _decimal(cell.value, self.digits, False, name)
                    )
                    for cell in cells
                ]
        return columns

    @cached_property
    def _used(self) -> set[str]:
        return {use.name for rule in rules(self.model) for use in rule.uses}

    def _start(self, run: Run[Number], state: str, row: int) -> Number | None:
        start = self.starts.get((state, row))
        return run.evaluate(start.tree, start.uses, 0) if start else None

    def _carry(self, entry: Entry[Number]) -> Number | None:
        """A list of starts may go on past the rows that its own state needs."""
        start, rule = self.starts.get((entry.column, entry.row)), self._rules.get(entry.column)
        if start and isinstance(start.tree, fmpq):
            return start.tree
        if entry.recorded is None or (rule and entry.row < rule.first_row):
            return entry.predicted
        return self._solved(rule, entry.row, entry.recorded) if rule else entry.recorded.value

    def _solved(self, rule: Rule, row: int, guess: Cell) -> Number | None:
        """A quantity on both sides. The search starts from its guess, or else its last value."""
        run, numbers = self._run, self._numbers
        doubtful = numbers.doubtful
        if self._solving == row:
            raise InputError(
                f"simulate cannot solve for '{rule.name}' together with another value."
            )
        last = run.value(rule.name, row - 1)
        self._solving = row
        if (at_1 := run.predicted_from(rule, row, fmpq(1))) is None:
            self._solving = None
            return at_1  # an input is missing

        def f(y: Enclosure) -> Enclosure | None:
            numbers.doubtful = False
            value = run.predicted_from(rule, row, y)
            return (
                None if value is None or value is EMPTY or numbers.doubtful else Enclosure.of(value)
            )

        guesses = [guess.value if guess is not _NO_GUESS else last, fmpq(1), fmpq(1, 2), fmpq(0)]
        found = next(filter(None, (fixed_point(f, y) for y in guesses if y is not None)), None)
        self._solving, numbers.doubtful = None, doubtful
        if found is None:
            raise InputError(
                f"No value of {rule.name}[{row}] was found that satisfies {quoted(rule.text)}. "
                f"If there is one, give a guess for each row as the input {rule.name}."
            )
        return found


def _check_lengths(model: Model, inputs: Mapping[str, list[fmpq | None]], rows: int) -> None:
    """Each state, and each output that nothing uses, must reach the last row."""
    known = dynamics(model)
    used = {use.name for rule in rules(model) for use in rule.uses}
    last = {name: rows - 1 for name in known.rules if name in model.states or name not in used}
    stack = list(last)
    while stack:
        rule = known.rules[stack.pop()]
        for name, lag, *_ in rule.uses:
            if (row := last[rule.name] - lag) > last.get(name, -1) and name not in model.states:
                last[name] = row
                stack += [name] if name in known.rules else []
    for name in inputs.keys() - known.rules.keys():
        column, needed = inputs[name], min(last.get(name, -1) + 1, rows)
        # A gap only leaves a gap in an output, but it would end the run of a state.
        have = [*column, None].index(None) if model.states else len(column)
        if have < needed:
            raise InputError(f"inputs.{name} needs {needed} values, not {have}.")


def _decimal(value: Number, digits: int, accept_zero: bool, name: str) -> Decimal | None:
    """A decimal within one unit of its last digit, or None if the enclosure is too wide for one."""
    if isinstance(value, fmpq):
        short = exact.to_decimal(value) if value.height_bits() < 8 * digits + 64 else None
        if short is not None and len(short.as_tuple().digits) <= digits:
            return Decimal(exact.rational_text(value))
        value = Enclosure.of(value)
    size = value.absolute()
    if size.lo > 0 and not Enclosure.of(abs(size.lo.log_base(10))).hi < limits.EXPONENT - digits:
        raise InputError(f"{name} is past the limit of 1e±{limits.EXPONENT} on a number's size.")
    if size.lo > 0 and value.width() * 4 * 10**digits < size.lo:
        middle = value.mid().fmpq()
        place = exact.decade(middle) - digits + 1
        return Decimal(f"{(middle / exact.power_of_ten(place) + fmpq(1, 2)).floor()}e{place}")
    # No precision can tell sin(pi) from 0. It is written as 0 to the places that are proved.
    if accept_zero and value.holds_zero() and size.hi * 10 ** (16 * digits) < 1:
        return Decimal(f"0e{-digits}")
    return None
