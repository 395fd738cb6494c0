"""Simulating from a problem file: where its parameters, starting values and inputs come from."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from surefit.errors import InputError, quoted, suggestion
from surefit.problem.bounds import is_pair, mapping
from surefit.problem.model import rules
from surefit.problem.problem import Problem, setup_of
from surefit.reading.problem_file import read_document, read_parts
from surefit.tasks.simulate import simulate


def simulate_file(
    path: Path, settings: Sequence[str], steps: int | None, digits: int
) -> dict[str, list[str | None]]:
    """`settings` are NAME=X, and take the place of what the file gives."""
    document = read_document(path)
    model, table, layout = read_parts(document, path.parent)
    parameters = mapping(document.get("parameters"), "parameters")
    initial = mapping(document.get("initial"), "initial")
    chosen: dict[str, Any] = {}
    for setting in settings:
        name, sign, value = (part.strip() for part in setting.partition("="))
        if not sign or name.partition("[")[0] not in model.states + model.symbols:
            hint = suggestion(name, model.states + model.symbols)
            raise InputError(
                f"--set {quoted(setting)}: write NAME=X for a parameter or a state.{hint}"
            )
        (parameters if name in model.symbols else initial)[name] = value
        chosen[name if "[" in name else f"{name}[0]"] = value
    for name, value in parameters.items():
        if is_pair(value):
            raise InputError(
                f"{path}: '{name}' is a range, but simulate needs a number. Add --set {name}=X."
            )

    setup = setup_of(Problem(model, table, parameters, initial=initial, **layout))
    if len(setup.data.series) > 1:
        raise InputError(f"{path}: simulate runs one series. Choose it with select = {{ ... }}.")
    series, starts = setup.data.series[0], {}
    for rule in rules(model):
        for row in range(rule.first_row if rule.is_state else 0):
            key = f"{rule.name}[{row}]"
            cell = [*series.columns.get(rule.name, [])[row : row + 1], None][0]
            given = setup.initial_for(series, rule.name, row)
            known = given[0] if given and given[0] == given[1] else None
            starts[key] = chosen.get(key, cell.value if cell else known)
            if starts[key] is None:
                raise InputError(f"{path}: {key} has no starting value. Add --set '{key}=X'.")
    inputs = {n: [c.value for c in takewhile(bool, series.columns[n]) if c] for n in setup.inputs}
    if steps is None and series.length < 2 and model.states:
        raise InputError("Say how far to run the model, with --steps N.")
    columns = simulate(
        model,
        parameters,
        starts,
        series.length - 1 if steps is None else steps,
        inputs=inputs,
        digits=digits,
    )
    return {
        name: [None if x is None else str(x) for x in column] for name, column in columns.items()
    }
