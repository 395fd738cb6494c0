"""[initial]: where the states start."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from surefit.errors import InputError, quoted, suggestion
from surefit.problem.formulas import Formula
from surefit.problem.model import Model, dynamics, rules
from surefit.problem.setup import Setup
from surefit.problem.values import Disc, Span, Value

KEY = re.compile(r"(?:(.*):)?([^\[\]:]+)(?:\[([0-9]{1,6})\])?", re.DOTALL)


def started_names(keys: Collection[str]) -> set[str]:
    return {match[2] for match in map(KEY.fullmatch, keys) if match}


def check_initial(
    initial: Mapping[str, Value | Formula],
    model: Model,
    labels: Collection[str],
    headers: Collection[str],
) -> None:
    known = dynamics(model)
    first_rows = {rule.name: rule.first_row for rule in rules(model) if rule.is_state}
    for key, entry in initial.items():
        match = KEY.fullmatch(key)
        if not match or match[2] not in first_rows:
            raise InputError(f"initial: {quoted(key)} is not a state.{suggestion(key, first_rows)}")
        if match[1] is not None and match[1] not in labels:
            raise InputError(f"initial: there is no series {quoted(match[1])}.")
        if int(match[3] or 0) >= first_rows[match[2]]:
            raise InputError(f"initial: the model predicts {key}, so it is not an initial value.")
        for use in entry.uses if isinstance(entry, Formula) else ():
            varies = use.name not in known.fixed or (
                use.name in headers and use.name not in known.rules
            )
            if use.indexed or use.name == "t" or varies:
                raise InputError(
                    f"initial.{key}: a start is a formula of the parameters, and '{use.name}' "
                    "is a column or changes with time. Name a parameter for its first value, such "
                    f"as {use.name}_0."
                )


def place_starts(setup: Setup) -> None:
    """Fill in the starts that are in use. In one-step prediction a record takes their place."""
    overruled = []
    states = [rule for rule in rules(setup.model) if rule.is_state]
    for series in setup.data.series:
        for rule in states:
            for row in range(rule.first_row):
                given, name = (
                    setup.initial_entry(series, rule.name, row),
                    series.name(rule.name, row),
                )
                cell = series.cell(rule.name, row)
                bounded = isinstance(given, Formula) and rule.name in setup.measurement
                if given is None:
                    continue
                is_filtered = setup.process_noise and cell and setup.noise[rule.name].scale
                if cell and not (setup.trajectory or bounded or is_filtered):
                    if not (isinstance(given, Span) and given.known == cell.value):
                        overruled.append(name)
                elif isinstance(given, Formula):
                    setup.formulas[name] = given
                else:
                    setup.starts |= given.ranges(name)
                    note_shape(setup, name, given)
    if overruled and not setup.measurement:
        setup.data.notes.append(
            f"The data give {overruled[0]}, so its entry under initial was not used. To estimate "
            'it, leave its cell empty, or set predict = "trajectory".'
        )


def note_shape(setup: Setup, name: str, value: Value) -> None:
    """Remember what the finite real ranges of a value do not show."""
    if isinstance(value, Disc):
        setup.discs[name] = value
    elif value.is_open:
        setup.open_ends[name] = value
