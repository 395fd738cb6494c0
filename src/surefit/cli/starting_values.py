"""Simulating from a problem file: where its parameters, starting values and inputs come from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from surefit.errors import InputError, quoted, suggestion
from surefit.problem.data import Series
from surefit.problem.file import read_document, read_parts
from surefit.problem.formulas import Formula
from surefit.problem.model import dynamics, rules, stated_starts, summaries
from surefit.problem.problem import Problem, SomeOf, setup_of
from surefit.problem.quantities import names_in_summary
from surefit.problem.settings import mapping
from surefit.problem.setup import Setup, starts_read
from surefit.problem.values import Span
from surefit.tasks.simulate.task import simulate

Texts = dict[str, list[str | None]]


def simulate_file(path: Path, settings: Sequence[str], steps: int | None, digits: int) -> Texts:
    """`settings` are NAME=X, and take the place of what the file gives. Several series come one
    after another, with a column that names them."""
    document = read_document(path)
    model, table, layout = read_parts(document, path.parent)
    given: dict[str, Any] = {
        key: mapping(document.get(key), key) for key in ("parameters", "by_series", "initial")
    }
    stated = stated_starts(model)
    if "parameters" not in document:
        given["parameters"] = SomeOf()
    states = {
        *model.states,
        *(key.rpartition(":")[2].partition("[")[0] for key in (*given["initial"], *stated)),
    }
    varying = {key.rpartition(":")[2] for key in given["by_series"]}
    in_starts = " ".join(x for x in (stated | given["initial"]).values() if isinstance(x, str))
    chosen: dict[str, Any] = {}
    for setting in settings:
        key, sign, value = (part.strip() for part in setting.partition("="))
        name = key.rpartition(":")[2].partition("[")[0]
        if (
            not sign
            or not name
            or (name not in (*states, *model.symbols) and name not in in_starts)
        ):
            hint = suggestion(name, model.states + model.symbols)
            raise InputError(
                f"--set {quoted(setting)}: write NAME=X for a parameter or a state.{hint}"
            )
        section = "initial" if name in states else "by_series" if name in varying else "parameters"
        given[section][key] = value
        chosen[key if "[" in key else f"{key}[0]"] = value

    setup = setup_of(Problem(model, table, **given, **layout, noise=document.get("noise")))
    # The run has no noise, so it needs none of the noise's own parameters.
    idle = {name for noise in setup.noise.values() for name in noise.names}
    idle |= {name for one in summaries(setup.model) for name in names_in_summary(one)}
    idle -= set(model.symbols)
    idle -= {u.name for f in setup.initial.values() if isinstance(f, Formula) for u in f.uses}
    for name, (lo, hi) in setup.parameters.items():
        if name.rpartition(".")[0] in setup.discs:
            raise InputError(f"{path}: '{name[:-3]}' is complex, but simulate needs a real number.")
        if lo < hi and name.rpartition(":")[2] not in idle:
            raise InputError(
                f"{path}: '{name}' is a range, but simulate needs a number. Add --set {name}=X."
            )
    joined: Texts = {}
    for series in setup.data.series:
        if steps is None and series.length < 2 and model.states:
            raise InputError("Say how far to run the model, with --steps N.")
        columns = simulate(
            model,
            {
                name: setup.parameters[setup.parameter_name(series, name)][0]
                for name in [*setup.shared, *setup.varies_by_series]
                if name not in idle
            },
            _starts(setup, series, chosen, path),
            series.length - 1 if steps is None else steps,
            inputs={
                n: [c and c.value for c in series.columns[n]]
                for n in (*setup.inputs, *dynamics(setup.model).implicit)
            },
            digits=digits,
        )
        if len(setup.data.series) > 1:
            rows = len(next(iter(columns.values())))
            joined.setdefault(setup.data.settings["series"], []).extend([series.label] * rows)
        for name, column in columns.items():
            joined.setdefault(name, []).extend(None if x is None else str(x) for x in column)
    return joined


def _starts(setup: Setup, series: Series, chosen: dict[str, Any], path: Path) -> dict[str, Any]:
    needed = {rule.name for rule, _ in starts_read(setup.model, setup.model.states)}
    starts = {}
    for rule in rules(setup.model):
        for row in range(rule.first_row if rule.is_state else 0):
            key, cell = f"{rule.name}[{row}]", series.cell(rule.name, row)
            entry = setup.initial_entry(series, rule.name, row)
            known = entry.known if isinstance(entry, Span) else None
            given = setup.formulas.get(series.name(rule.name, row), known)
            given = entry if given is None and isinstance(entry, Formula) else given
            value = (
                given if cell is None or (setup.trajectory and given is not None) else cell.value
            )
            value = chosen.get(series.name(rule.name, row), chosen.get(key, value))
            if value is not None:
                starts[key] = value
            elif rule.name in needed:
                raise InputError(f"{path}: {key} has no starting value. Add --set '{key}=X'.")
    return starts
