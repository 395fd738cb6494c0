"""Names that have a meaning of their own, pi, e and the step, where the user may mean another."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from surefit.errors import InputError, quoted
from surefit.expression.spellings import LABEL, MODULES, is_divisor, powers_of_e
from surefit.problem.formulas import Formula
from surefit.problem.model import dynamics, stated_starts, written
from surefit.problem.names import uses_step
from surefit.problem.rules import TIME
from surefit.problem.setup import Setup
from surefit.reading.arrays import np
from surefit.reading.columns import Table, plain
from surefit.reading.numbers import NumberColumn

_MODULE = "(?:" + "|".join(map(re.escape, MODULES)) + r")\."
_CONSTANT = re.compile(
    rf"`[^`]*`|{LABEL}|(?<![\w.])((?:{_MODULE})?pi|{_MODULE}e)(?!\w|\.\w|\s*[\[(])"
)


def check_meanings(
    setup: Setup, table: Table, found: Mapping[str, int], renamed: Collection[str]
) -> None:
    _check_constants(setup, table)
    header = table.headers[found["e"]] if "e" in found and "e" not in renamed else "e"
    if header != "e" and powers_of_e(one.right for one in written(setup.model)):
        raise InputError(
            f"'e' is ambiguous: it may be Euler's number, or the column {quoted(header)} of "
            f"{table.source}. Write exp(...) for the one, or {header} for the other."
        )
    is_euler = "e" not in (*setup.model.symbols, *dynamics(setup.model).rules)
    for one in written(setup.model) if is_euler else ():
        if any(map(is_divisor, powers_of_e([one.right]))):
            setup.data.warnings.append(
                f"In {quoted(one.text)}, e was taken as Euler's number, since the parameters are "
                "listed and it is not. If it is an unknown, list it. Otherwise write exp(1)."
            )
    if uses_step(setup.model):
        _check_step(setup)
    if stated_starts(setup.model):
        _check_first_row(setup, table)


def _check_constants(setup: Setup, table: Table) -> None:
    noises = [*setup.noise.values(), *setup.process_noise.values()]
    formulas = [*setup.initial.values(), *(noise.argument for noise in noises)]
    texts = [*setup.model.equations, *(f.text for f in formulas if isinstance(f, Formula))]
    unread = [h for k, h in enumerate(table.headers) if k not in setup.data.columns_read]
    for text in texts:
        for name in dict.fromkeys(filter(None, _CONSTANT.findall(text))):
            number = "π, np.pi or math.pi" if name.endswith("pi") else "exp(1)"
            if name in unread:
                raise InputError(
                    f"In {quoted(text)}: '{name}' is ambiguous: it may be the number, or the "
                    f"column of {table.source}. Write `{name}`, in backticks, for the column; or "
                    f"{number} for the number."
                )
            for header in table.headers:
                if header == name or (plain(header) == name and header in unread):
                    setup.data.warnings.append(
                        f"In {quoted(text)}, {name} was taken as the number. For the column, "
                        f"write `{header}`, in backticks."
                    )


def _check_step(setup: Setup) -> None:
    data, equations = setup.data, written(setup.model)
    met = {use.name for one in equations for use in one.names}
    steps = met - {*dynamics(setup.model).rules, *setup.model.symbols}
    if TIME in steps and data.settings.get("time") == TIME:
        times = data.written[TIME]
        values = times.floats if isinstance(times, NumberColumn) else np.full(len(times), np.nan)
        if any(
            k is not None and values[k] != step
            for series in data.series
            for step, k in enumerate(series.rows)
        ):
            data.warnings.append(
                "In the equations t counts the steps from 0, and is not the value in the column "
                "'t'. For that value, write x, and set columns = { x = \"t\" }."
            )
    for letter in sorted(steps & {one.letter for one in equations} - {TIME}):
        data.warnings.append(
            f"'{letter}' is the index, so by itself it was taken as the step: 0, 1, 2, ... If it "
            "is a parameter, list it under parameters, or give it a range."
        )


def _check_first_row(setup: Setup, table: Table) -> None:
    """N(0) is the first row, whatever a column calls it."""
    letters = {one.letter for one in written(setup.model)}
    for column, header in enumerate(table.headers):
        if header and (header in letters or header == setup.data.settings.get("time")):
            labels = set(table.labels(column, table.all_rows()))
            if labels.isdisjoint(["0", "0.0"]) and (header in letters or labels & {"1", "1.0"}):
                setup.data.warnings.append(
                    f"The start at 0 was taken as the first row, though '{header}' is not 0 there. "
                    f"To start earlier, add a row in which '{header}' is 0 and nothing is recorded."
                )
