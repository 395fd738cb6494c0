"""From what the user gave to a `Setup`: what each name is, then the rows, then the checks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from surefit.errors import InputError, check_keys, listing, quoted
from surefit.expression.spellings import indicated, powers_of_e
from surefit.expression.syntax import Tree, names_in
from surefit.problem import checks, names
from surefit.problem.bounds import check_bounds, names_within, read_bounds
from surefit.problem.counted import add_counts, with_counts
from surefit.problem.data import Data, Layout, read_data
from surefit.problem.formulas import Formula
from surefit.problem.levels import group_columns, label_column, split, with_levels
from surefit.problem.meanings import check_meanings
from surefit.problem.model import Model, dynamics, in_context, stated_starts, summaries, written
from surefit.problem.noise import check_noise, read_noise
from surefit.problem.parameters import place_parameters, sections_of
from surefit.problem.process import STATIONARY, check_process_noise
from surefit.problem.quantities import find_quantities, names_in_summary
from surefit.problem.rules import TIME, Context
from surefit.problem.settings import SomeOf, mapping
from surefit.problem.setup import Setup
from surefit.problem.starts import (
    check_initial,
    doubt_about_first_inputs,
    place_starts,
    started_names,
    value_or_formula,
)
from surefit.problem.table.row_order import doubt_about_t
from surefit.problem.values import ANY_NUMBER, read_section
from surefit.reading.columns import Table


class Sections(NamedTuple):
    """As they were given to `Problem`."""

    parameters: Any
    by_series: Any
    initial: Any
    errors: Any
    noise: Any
    process_noise: Any
    predict: str | None

    @property
    def all_listed(self) -> bool:
        return self.parameters is not None and not isinstance(self.parameters, SomeOf)


class _Columns(NamedTuple):
    """The names that the table gives values to."""

    found: dict[str, int]  # numbers, with their places in it
    groups: dict[str, int]  # labels: V[state] and (sex == "F")
    counted: dict[str, Tree]  # left sides that are counts
    renamed: dict[str, Any]  # those of `found` that the user named a column for


def keys_for(model: Model) -> Callable[[Any, str], dict[str, Any]]:
    """Reads a table of settings, in which a name may be written with its backticks or without."""
    met = {split(use.name)[0] for one in written(model) for use in one.names}

    def keyed(given: Any, where: str) -> dict[str, Any]:
        return {
            next((name for name in (key, f"`{key}`", key.strip("`")) if name in met), key): value
            for key, value in mapping(given, where).items()
        }

    return keyed


def assembled(model: Model, table: Table, given: Sections, layout: Mapping[str, Any]) -> Setup:
    setup = _stated(model, table, given, layout["columns"])
    setup.model, setup.noise, counted = with_counts(setup.model, setup.noise)
    starts = keys_for(model)(given.initial, "initial")
    starts = stated_starts(model, starts) | starts
    columns = _find_columns(setup, table, starts, counted, layout)
    _read_starts(setup, starts, columns)
    used, unlisted = _bind(setup, table, columns, given)
    _read_rows(setup, table, columns, layout)

    model, data, found = setup.model, setup.data, columns.found
    check_initial(setup.initial, model, {series.label for series in data.series})
    names.check_listed(model, sections_of(setup), used, table)
    check_bounds(setup.measurement, "measurement", found, found)
    check_bounds(setup.process, "process", model.states, found)
    place_parameters(setup)
    check_process_noise(setup)
    place_starts(setup)
    setup.derived = find_quantities(setup, table.headers)

    spare = [header for k, header in enumerate(table.headers) if k not in data.columns_read]
    checks.check_columns(setup, table, spare)
    checks.check_left_sides(setup)
    check_meanings(setup, table, found, columns.renamed)
    check_noise(setup.noise, _predicted(model, columns), setup.recorded)
    checks.check_both_sides(setup)
    data.warnings += doubt_about_first_inputs(setup)
    if unlisted:
        checks.check_unknowns_vary(setup, unlisted, [header for header in spare if header])
        _say_what_was_taken(setup, table, unlisted)
    return setup


def _stated(model: Model, table: Table, given: Sections, renamed: Mapping[str, Any]) -> Setup:
    """With the sections that can be read before it is known which names are columns."""
    keyed = keys_for(model)
    shared = read_section(keyed(given.parameters, "parameters"), "parameters")
    each = read_section(keyed(given.by_series, "by_series"), "by_series")
    model = with_levels(model, table, renamed, each)
    errors = mapping(given.errors, "errors")
    check_keys(errors, ["measurement", "process"], "errors")
    measurement, process = (
        read_bounds(keyed(errors.get(kind), f"errors.{kind}"), kind)
        for kind in ("measurement", "process")
    )
    no_rows = Data([], {}, {}, table.source, None, [])
    setup = Setup(model, no_rows, {}, {}, {}, (), (), measurement, process, shared, each)
    possible = {*table.headers, *renamed, *sections_of(setup), *model.outputs}
    setup.noise = read_noise(keyed(given.noise, "noise"), model, possible)
    steps = keyed(given.process_noise, "process_noise")
    setup.process_noise = read_noise(steps, model, possible, "process_noise")
    return setup


def _find_columns(
    setup: Setup, table: Table, starts: Mapping[str, Any], counted: dict[str, Tree],
    layout: Mapping[str, Any],
) -> _Columns:  # fmt: skip
    model, renamed = setup.model, layout["columns"]
    headers = {*table.headers, *renamed}
    met = [use.name for equation in written(model) for use in equation.names]
    outside = [n for x in (*setup.noise.values(), *setup.process_noise.values()) for n in x.names]
    outside += [*names_within(setup.measurement), *names_within(setup.process)]
    outside += [use.name for left in counted.values() for use in names_in(left)]
    outside += _columns_in_starts(starts, model, headers)
    outside += [n for one in summaries(model) for n in names_in_summary(one) if n in headers]
    groups = group_columns(
        [*met, *filter(indicated, outside)], model, table, renamed, setup.by_series
    )
    only_labels = set(map(label_column, groups)).difference(met, outside)
    renamed = {name: header for name, header in renamed.items() if name not in only_labels}
    found = names.find_columns(model, sections_of(setup), table, renamed, layout["time"], outside)
    return _Columns(found, groups, counted, renamed)


def _read_starts(setup: Setup, starts: Mapping[str, Any], columns: _Columns) -> None:
    model = setup.model
    taken = {*columns.found, *sections_of(setup), *model.states, *model.outputs}
    for name, start in starts.items():
        is_word = isinstance(start, str) and start == STATIONARY and start not in taken
        if is_word and setup.process_noise:
            setup.stationary += (name,)
        else:
            setup.initial[name] = value_or_formula(start, model, taken, f"initial.{name}")


def _bind(
    setup: Setup, table: Table, columns: _Columns, given: Sections
) -> tuple[dict[str, str], list[str]]:
    """Read the model with these columns. Gives the first place of each parameter, and those that
    were taken as unknown for want of a column."""
    listed, shared = sections_of(setup), setup.shared
    outside = {  # the names in formulas outside the model, by place
        f"initial.{key}": [use.name for use in entry.uses]
        for key, entry in setup.initial.items()
        if isinstance(entry, Formula)
    }
    for section, kinds in (("noise", setup.noise), ("process_noise", setup.process_noise)):
        outside |= {f"{section}.{n}": [u for u in x.names if u != TIME] for n, x in kinds.items()}
    outside |= {f"In {name}": [split(name)[0]] for name in columns.groups if split(name)[1]}
    for one in summaries(setup.model):
        outside[f"In {quoted(one.text)}"] = [n for n in names_in_summary(one) if n in listed]
    context = Context(
        columns=[*columns.found, *columns.groups, *columns.counted],
        listed={name: shared[name].known if name in shared else None for name in listed},
        started=started_names([*setup.initial, *setup.stationary, *setup.process]),
        elsewhere=[name for uses in outside.values() for name in uses],
        subjects=setup.measurement,
        all_listed=given.all_listed,
    )
    setup.model = in_context(setup.model, context, given.predict)
    used = names.parameter_uses(setup.model, outside)
    if given.all_listed:
        return used, []
    unlisted = {name: place for name, place in used.items() if name not in listed}
    names.check_unlisted(setup.model, unlisted, table, columns.found, columns.renamed)
    setup.shared = {n: ANY_NUMBER for n in used if n in shared or n in unlisted} | shared
    return used, list(unlisted)


def _read_rows(setup: Setup, table: Table, columns: _Columns, given: Mapping[str, Any]) -> None:
    model, select = setup.model, mapping(given["select"], "select")
    layout = Layout(
        given["time"], given["step"], given["series"], select, given["date_format"],
        given["exclude"], origins={},
    )  # fmt: skip
    delays, step = names.has_delays(model), names.uses_step(model)
    levels = {name: (label_column(name), column) for name, column in columns.groups.items()}
    is_curve = step and not delays and layout.time is None and layout.series is None
    about_t = doubt_about_t(table) if is_curve else None
    data = setup.data = read_data(table, columns.found, layout, delays or step, levels, about_t)
    add_counts(data, columns.counted)
    data.labels = _labels(given["labels"], model, table, columns.found, data)
    setup.inputs = tuple(name for name in model.symbols if name in columns.found or name in levels)
    setup.recorded = tuple(
        n for n in _predicted(model, columns) if any(one.filled(n).any() for one in data.series)
    )


def _predicted(model: Model, columns: _Columns) -> list[str]:
    return [n for n in model.states + model.outputs if n in columns.found or n in columns.counted]


def _columns_in_starts(starts: Mapping[str, Any], model: Model, headers: set[str]) -> list[str]:
    texts = {key: x for key, x in starts.items() if isinstance(x, str) and x != STATIONARY}
    entries = (value_or_formula(x, model, headers, f"initial.{key}") for key, x in texts.items())
    met = [use.name for entry in entries if isinstance(entry, Formula) for use in entry.uses]
    return [name for name in met if {name, name.strip("`")} & headers or indicated(name)]


def _labels(
    given: Mapping[str, Any], model: Model, table: Table, found: Mapping[str, int], data: Data
) -> dict[str, str]:
    """What a picture calls each name: its label, or else its column's header."""
    check_keys(given, list(dict.fromkeys([*data.written, *model.states])), "labels")
    for name, text in given.items():
        if not isinstance(text, str):
            raise InputError(f"labels: {name} must be text in quotes, not {quoted(text)}.")
    headers = {name: table.headers[column] for name, column in found.items()}
    headers |= {name: f"{headers[name]}, {origin}" for name, origin in data.origins.items()}
    return {name: text for name, text in (headers | dict(given)).items() if text not in ("", name)}


def _say_what_was_taken(setup: Setup, table: Table, unlisted: list[str]) -> None:
    powers = powers_of_e(equation.right for equation in written(setup.model))
    known, about_e = dynamics(setup.model), ""
    if powers and "e" not in (*known.symbols, *known.rules):
        about_e = " e was taken as Euler's number."
    elif "e" in unlisted:
        about_e = " For Euler's number, write exp(1)."
    setup.data.warnings.append(
        f"Taken as unknown, for want of a column in {table.source}: {listing(unlisted, 50)}."
        + about_e
    )
