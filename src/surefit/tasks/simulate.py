"""`simulate`: the data that given parameters would produce, with every digit proved."""

from __future__ import annotations

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from flint import fmpq

from surefit import limits
from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import EMPTY, Enclosure
from surefit.budget import Budget
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.numbers import Number, Numbers
from surefit.expression.syntax import Name, evaluate
from surefit.problem.bounds import is_pair, mapping
from surefit.problem.model import TIME, Model, as_model, rules

Columns = dict[str, list[Decimal | None]]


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

    Each value is within one unit of its last digit. A delayed state starts from a list of values.
    An input is a sequence with a value for each row; the last may be left out.
    """
    model = as_model(model)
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
    starts = _starts(model, mapping(initial, "initial"))
    _check(model, values, given, rows)

    budget, bits = Budget(time_limit), 4 * digits + 64
    while True:
        with precision(bits):
            columns = _run(
                model, values, starts | given, rows, digits, budget, bits > 64 * digits + 2048
            )
        if isinstance(columns, dict):
            return columns
        if bits >= limits.PRECISION:
            raise InputError(
                f"{columns} cannot be given to {digits} digits within {limits.PRECISION:,} bits: "
                "it is huge, or at a pole, or the run is too long for so sensitive a model."
            )
        bits = min(3 * bits, limits.PRECISION)


def _exact_list(values: Any, where: str) -> list[fmpq]:
    items = values if is_pair(values) else [values]
    return [exact.rational(value, f"{where}[{k}]") for k, value in enumerate(items)]


def _starts(model: Model, initial: dict[str, Any]) -> dict[str, list[fmpq]]:
    starts, used = {}, set()
    for rule in rules(model):
        if rule.is_state:
            values = _exact_list(initial.get(rule.name, []), f"initial.{rule.name}")
            while (key := f"{rule.name}[{len(values)}]") in initial:
                values.append(exact.rational(initial[key], f"initial.{key}"))
                used.add(key)
            starts[rule.name] = values
    for key in initial.keys() - used - starts.keys():
        raise InputError(f"initial: {quoted(key)} is not a state.{suggestion(key, model.states)}")
    longest = max((rule.first_row for rule in rules(model)), default=0)
    for rule in rules(model):
        if rule.is_state and not rule.first_row <= len(starts[rule.name]) <= longest:
            wanted = (
                "one starting value" if rule.first_row == 1 else f"{rule.first_row} starting values"
            )
            raise InputError(
                f"initial: '{rule.name}' needs {wanted}, not {len(starts[rule.name])}."
            )
    return starts


def _check(model: Model, values: dict[str, fmpq], inputs: dict[str, list[fmpq]], rows: int) -> None:
    for name in [*values, *inputs]:
        if name not in model.symbols or (name in values and name in inputs):
            raise InputError(
                f"{quoted(name)} is not a parameter or an input of the model, or is given as both."
                f"{suggestion(name, set(model.symbols) - {name})}"
            )
    for rule in rules(model):
        for name, lag, indexed in rule.uses:
            if name in model.symbols and name not in values and name not in inputs:
                raise InputError(f"In {quoted(rule.text)}: '{name}' has no value.")
            if name in values and indexed:
                raise InputError(
                    f"In {quoted(rule.text)}: '{name}' is a parameter, so it takes no index."
                )
            if name in inputs and len(inputs[name]) < (needed := rows - rule.is_state - lag):
                raise InputError(f"inputs.{name} needs {needed} values, not {len(inputs[name])}.")


def _run(
    model: Model,
    values: dict[str, fmpq],
    given: dict[str, list[fmpq]],
    rows: int,
    digits: int,
    budget: Budget,
    accept_zero: bool,
) -> Columns | str:
    """The columns, or the name of the first value that needs more precision."""
    history: dict[str, list[Number]] = {name: list(column) for name, column in given.items()}
    columns: Columns = {name: [] for name in model.states + model.outputs}
    numbers, now = Numbers(), 0

    def lookup(use: Name) -> Number:
        if use.name == TIME:
            return fmpq(now)
        return values[use.name] if use.name in values else history[use.name][now - use.lag]

    for row in range(rows):
        if budget.spent():
            raise InputError(f"The time limit was reached at step {row}, so there is no result.")
        for rule in sorted(rules(model), key=lambda rule: not rule.is_state):
            now, name = row - rule.is_state, f"{rule.name}[{row}]"
            if rule.is_state and row < len(history[rule.name]):
                value = history[rule.name][row]
            elif row < rule.first_row:
                columns[rule.name].append(None)
                continue
            else:
                value = evaluate(rule.tree, numbers, lookup)
                history.setdefault(rule.name, []).append(value)
            if value is EMPTY:
                raise InputError(
                    f"{name} is undefined: {quoted(rule.text)} leaves a function's domain."
                )
            written = None if numbers.doubtful else _decimal(value, digits, accept_zero, name)
            if written is None:
                return name
            columns[rule.name].append(written)
    for name in model.symbols:
        if name in given:
            column = [
                exact.to_decimal(x) or _decimal(x, digits, False, name) for x in given[name][:rows]
            ]
            columns[name] = column + [None] * (rows - len(column))
    return columns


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
