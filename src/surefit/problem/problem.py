"""A problem: a model, its data and the ranges of its unknowns, checked against one another."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, check_keys, listing, quoted
from surefit.expression.parser import is_built_in
from surefit.expression.spellings import indicated, powers_of_e, without_label
from surefit.expression.syntax import names_in
from surefit.frozen import Frozen
from surefit.problem import checks, names
from surefit.problem.bounds import check_bounds, names_within, read_bounds
from surefit.problem.counted import add_counts, with_counts
from surefit.problem.data import Data, Layout, read_data
from surefit.problem.formulas import Formula
from surefit.problem.levels import group_columns, label_column, split, with_levels
from surefit.problem.meanings import check_meanings
from surefit.problem.model import Model, as_model, dynamics, in_context, summaries, written
from surefit.problem.noise import Noise, check_noise, read_noise
from surefit.problem.process import STATIONARY, check_process_noise
from surefit.problem.quantities import find_quantities, names_in_summary
from surefit.problem.released import released_state
from surefit.problem.rules import TIME, Context
from surefit.problem.settings import SomeOf, mapping
from surefit.problem.setup import Setup, data_bits, levels_of, needed_rules
from surefit.problem.starts import (
    check_initial,
    doubt_about_first_inputs,
    note_shape,
    place_starts,
    started_names,
    value_or_formula,
)
from surefit.problem.table.row_order import doubt_about_t
from surefit.problem.table.source import table_for
from surefit.problem.values import ANY_NUMBER, Range, Span, Value, read_section
from surefit.reading.columns import Table

__all__ = [
    "Problem",
    "Range",
    "Setup",
    "SomeOf",
    "as_document",
    "data_bits",
    "needed_rules",
    "ready",
]


class Problem:
    """A model with data and parameter ranges. The keywords are those of a problem file.

    `data` is the path of a table, a mapping of names to sequences, or a data frame; or a list of
    those, to be joined on `time`. The keywords from `sheet` on say how to read a file.
    In `parameters`, `by_series` and `initial`, a pair (low, high) is an unknown and a number is
    known. Without `parameters`, each name that is not a column is an unknown. `errors` has the keys
    "measurement" and "process", and is for `enclose`. `noise` is for `fit`, and gives each recorded
    column a kind such as "poisson" or {"normal": "se"}. `process_noise` does the same for the steps
    of each state.
    """

    def __init__(
        self,
        model: Any,
        data: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        *,
        by_series: Mapping[Any, Any] | None = None,
        initial: Mapping[Any, Any] | None = None,
        errors: Mapping[str, Any] | None = None,
        noise: Mapping[Any, Any] | None = None,
        process_noise: Mapping[Any, Any] | None = None,
        predict: str | None = None,
        time: str | int | Sequence[str | int] | None = None,
        step: Any = None,
        series: str | int | None = None,
        select: Mapping[str, Any] | None = None,
        exclude: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        columns: Mapping[Any, str | int] | None = None,
        date_format: str | None = None,
        labels: Mapping[Any, str] | None = None,
        sheet: str | int | None = None,
        table: int | None = None,
        header: int | bool | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        empty_rows: str | None = None,
    ) -> None:
        model = as_model(model)
        keyed = partial(_keyed, {split(use.name)[0] for one in written(model) for use in one.names})
        renamed = keyed(columns, "columns")
        named: dict[str, Any] = {
            "time": time, "series": series, "select": select, "exclude": exclude,
            "columns": renamed, "date_format": date_format,
        }  # fmt: skip
        reading = {
            "sheet": sheet, "table": table, "header": header, "delimiter": delimiter,
            "decimal": decimal, "encoding": encoding, "empty_rows": empty_rows,
        }  # fmt: skip
        source = table_for(model, data, parameters, by_series, named, reading)
        shared = read_section(keyed(parameters, "parameters"), "parameters")
        each = read_section(keyed(by_series, "by_series"), "by_series")
        model = with_levels(model, source, renamed, each)
        met = [use.name for equation in written(model) for use in equation.names]
        grouped = {split(name)[0] for name in met if split(name)[1]}
        listed = _listed(shared, each, grouped)
        bounds, starts = mapping(errors, "errors"), keyed(initial, "initial")
        check_keys(bounds, ["measurement", "process"], "errors")
        measurement, process = (
            read_bounds(keyed(bounds.get(kind), f"errors.{kind}"), kind)
            for kind in ("measurement", "process")
        )

        # What each name is. `formulas` has the names in formulas outside the model, by place.
        possible = {*source.headers, *renamed, *listed, *model.outputs}
        scatter = read_noise(keyed(noise, "noise"), model, possible)
        steps = read_noise(keyed(process_noise, "process_noise"), model, possible, "process_noise")
        model, scatter, counted = with_counts(model, scatter)
        outside = [name for entry in (*scatter.values(), *steps.values()) for name in entry.names]
        outside += [*names_within(measurement), *names_within(process)]
        outside += [use.name for left in counted.values() for use in names_in(left)]
        outside += _columns_in_starts(starts, model, {*source.headers, *renamed})
        later = {one.text: [*names_in_summary(one)] for one in summaries(model)}
        outside += [n for uses in later.values() for n in uses if n in {*source.headers, *renamed}]
        tests = [name for name in outside if indicated(name)]
        groups = group_columns([*met, *tests], model, source, renamed, each)
        unused = set(map(label_column, groups)).difference(met, outside)
        renamed = {name: header for name, header in renamed.items() if name not in unused}
        found = names.find_columns(model, listed, source, renamed, time, outside)
        taken = {*found, *listed, *model.states, *model.outputs}
        stationary = tuple(
            name
            for name, start in starts.items()
            if steps and isinstance(start, str) and start == STATIONARY and start not in taken
        )
        entries = {
            name: value_or_formula(start, model, taken, f"initial.{name}")
            for name, start in starts.items()
            if name not in stationary
        }
        formulas = {
            f"initial.{key}": [use.name for use in entry.uses]
            for key, entry in entries.items()
            if isinstance(entry, Formula)
        }
        for section, kinds in (("noise", scatter), ("process_noise", steps)):
            formulas |= {
                f"{section}.{n}": [u for u in x.names if u != TIME] for n, x in kinds.items()
            }
        formulas |= {f"In {name}": [split(name)[0]] for name in groups if split(name)[1]}
        formulas |= {
            f"In {quoted(x)}": [n for n in uses if n in listed] for x, uses in later.items()
        }
        all_listed = parameters is not None and not isinstance(parameters, SomeOf)
        context = Context(
            columns=[*found, *groups, *counted],
            listed={name: shared[name].known if name in shared else None for name in listed},
            started=started_names([*starts, *process]),
            elsewhere=[name for uses in formulas.values() for name in uses],
            subjects=measurement,
            all_listed=all_listed,
        )
        model = in_context(model, context, predict)
        used, unlisted = names.parameter_uses(model, formulas), {}
        if not all_listed:
            unlisted = {name: place for name, place in used.items() if name not in listed}
            names.check_unlisted(model, unlisted, source, found, renamed)
            shared = {
                n: shared.get(n, ANY_NUMBER) for n in used if n in shared or n in unlisted
            } | shared

        layout = Layout(time, step, series, mapping(select, "select"), date_format, exclude, {})
        read = _read_rows(model, source, found, groups, layout)
        add_counts(read, counted)
        read.labels = _labels(keyed(labels, "labels"), model, source, found, read)
        spare = [h for k, h in enumerate(source.headers) if k not in read.columns_read]
        check_initial(entries, model, {s.label for s in read.series})
        names.check_listed(model, _listed(shared, each, grouped), used, source)
        inputs = tuple(name for name in model.symbols if name in found | groups)
        predicted = [n for n in model.states + model.outputs if n in found or n in counted]
        recorded = tuple(n for n in predicted if any(one.filled(n).any() for one in read.series))
        check_bounds(measurement, "measurement", found, found)
        check_bounds(process, "process", model.states, found)
        self._setup = setup = Setup(
            model, read, {}, entries, {}, inputs, recorded, measurement, process,
            shared, each, noise=scatter, process_noise=steps, stationary=stationary,
        )  # fmt: skip
        self._table = source, named | {"step": step, "labels": keyed(labels, "labels")}, all_listed
        _place_parameters(setup)
        check_process_noise(setup)
        place_starts(setup)
        setup.derived = find_quantities(setup, source.headers)
        checks.check_columns(setup, source, spare)
        checks.check_left_sides(setup)
        check_meanings(setup, source, found, renamed)
        check_noise(scatter, predicted, recorded)
        checks.check_both_sides(setup)
        read.warnings += doubt_about_first_inputs(setup)
        if unlisted:
            checks.check_unknowns_vary(setup, list(unlisted), [h for h in spare if h])
            _say_what_was_taken(setup, source, list(unlisted))

    @property
    def model(self) -> Model:
        return self._setup.model

    @property
    def unknowns(self) -> Mapping[str, Interval]:
        """The range of each unknown parameter and initial value."""
        open_ends = self._setup.open_ends
        return Frozen(
            (name, open_ends[name].interval() if name in open_ends else Interval(*ends))
            for name, ends in self._setup.unknowns.items()
        )

    def __repr__(self) -> str:
        rows = sum(series.length for series in self._setup.data.series)
        return f"<Problem: {self.model!r}, {rows} rows, unknowns {list(self._setup.unknowns)}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and _meaning(self) == _meaning(other)

    def __hash__(self) -> int:
        return hash(self.model)

    def __getstate__(self) -> dict[str, Any]:
        """The document, with what it leaves out: how the table was read, for messages."""
        data = self._setup.data
        read = {key: getattr(data, key) for key in ("source", "lines", "notes", "warnings")}
        return {"document": as_document(self), "functions": self.model.functions, "read": read}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_setup" in state:
            state = released_state(vars(state["_setup"]))
        sections = dict(state["document"])
        model = Model(**sections.pop("model") | {"functions": state["functions"]})
        layout = dict(sections.pop("data"))
        vars(self).update(vars(Problem(model, layout.pop("values"), **sections, **layout)))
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
    if not setup.unknowns and all(x.argument for x in _scattered(setup)):
        raise InputError(
            "Nothing is unknown: give at least one parameter a range, [low, high]. "
            "Each coefficient needs a name, as in y ~ a + b*x."
        )
    if not setup.recorded:
        name = (setup.model.outputs + setup.model.states)[0]
        raise InputError(f"The data have no values for '{name}' or any other state or output.")
    return setup


def _scattered(setup: Setup) -> list[Noise]:
    """The noises of a filtered problem, whose spreads may be all that is unknown."""
    every = [*setup.process_noise.values(), *setup.noise.values()] if setup.process_noise else []
    return [noise for noise in every if noise.scale]


def as_document(problem: Problem) -> dict[str, Any]:
    """The tables of a problem file that holds the whole problem, numbers as exact text."""
    setup = problem._setup
    own_time = {"columns": {TIME: TIME}} if TIME in dynamics(setup.model).columns else {}
    return _sections(setup, setup.data.document() | own_time)


def as_given(problem: Problem) -> tuple[Model, Table, dict[str, Any]]:
    """The model, the whole table and the keywords that make the problem."""
    setup, (table, layout, all_listed) = setup_of(problem), problem._table
    keywords = _sections(setup, {}) | layout
    if not all_listed:
        given = (name for name, value in setup.shared.items() if value is not ANY_NUMBER)
        keywords["parameters"] = SomeOf((name, keywords["parameters"][name]) for name in given)
    del keywords["model"], keywords["data"]
    model = setup.model
    return Model(model.equations, model.functions, predict=model.predict), table, keywords


def _sections(setup: Setup, data: dict[str, Any]) -> dict[str, Any]:
    def texts(entries: Mapping[str, Any]) -> dict[str, Any]:
        return {name: entry.written() for name, entry in entries.items()}

    setting: dict[str, Any] = {"predict": setup.model.predict} if setup.trajectory else {}
    # Without this, a reader that lacks the user's function would take the built-in for it.
    if own := [f.name for f in setup.model.functions if is_built_in(f.name)]:
        setting["functions"] = own
    return {
        "model": {"equations": list(setup.model.equations), **setting},
        "parameters": texts(setup.shared),
        **({"by_series": texts(setup.by_series)} if setup.by_series else {}),
        "initial": texts(setup.initial) | dict.fromkeys(setup.stationary, STATIONARY),
        "data": data,
        "errors": {"measurement": texts(setup.measurement), "process": texts(setup.process)},
        **({"noise": texts(setup.noise)} if setup.noise else {}),
        **({"process_noise": texts(setup.process_noise)} if setup.process_noise else {}),
    }


def _meaning(problem: Problem) -> dict[str, Any]:
    document = as_document(problem)
    document["data"].pop("labels", None)
    return document


def with_ranges(problem: Problem, ranges: Mapping[str, Range]) -> Problem:
    """The same problem with other ranges for some unknowns."""
    old = problem._setup
    read = replace(old.data, notes=[], warnings=[])  # what is said of it again is dropped
    setup = replace(
        old, data=read, shared={**old.shared}, by_series={**old.by_series}, initial={**old.initial},
        parameters={}, starts={}, formulas={}, discs={}, open_ends={},
    )  # fmt: skip
    for name, ends in ranges.items():
        varies = without_label(name) in old.varies_by_series
        if name in old.starts:
            setup.initial[name] = Span(*ends)
        else:
            (setup.by_series if varies else setup.shared)[name] = Span(*ends)
    _place_parameters(setup)
    place_starts(setup)
    read.notes, read.warnings = [*old.data.notes], [*old.data.warnings]
    changed = object.__new__(Problem)
    vars(changed).update(vars(problem), _setup=setup)
    return changed


def _keyed(met: Container[str], given: Any, where: str) -> dict[str, Any]:
    """A table of settings, in which a name may be written with its backticks or without."""
    keys = {
        key: next((n for n in (key, f"`{key}`", key.strip("`")) if n in met), key)
        for key in mapping(given, where)
    }
    return {keys[key]: value for key, value in mapping(given, where).items()}


def _columns_in_starts(starts: Mapping[str, Any], model: Model, headers: set[str]) -> list[str]:
    texts = {key: x for key, x in starts.items() if isinstance(x, str) and x != STATIONARY}
    entries = (value_or_formula(x, model, headers, f"initial.{key}") for key, x in texts.items())
    met = [use.name for entry in entries if isinstance(entry, Formula) for use in entry.uses]
    return [name for name in met if {name, name.strip("`")} & headers or indicated(name)]


def _listed(
    shared: Mapping[str, Value], each: Mapping[str, Value], grouped: Container[str]
) -> dict[str, str]:
    """The section that lists each parameter. One that is `grouped` may be listed level by level."""
    varying = dict.fromkeys((without_label(key) for key in each), "by_series")
    for name in varying.keys() & shared.keys():
        raise InputError(f"{quoted(name)} is under both parameters and by_series. Remove one.")
    stems = (without_label(key) if without_label(key) in grouped else key for key in shared)
    return dict.fromkeys(stems, "parameters") | varying


def _read_rows(
    model: Model, table: Table, found: Mapping[str, int], groups: Mapping[str, int], layout: Layout
) -> Data:
    delays, step = names.has_delays(model), names.uses_step(model)
    levels = {name: (label_column(name), column) for name, column in groups.items()}
    is_curve = step and not delays and layout.time is None and layout.series is None
    return read_data(
        table, found, layout, delays or step, levels, doubt_about_t(table) if is_curve else None
    )


def _labels(
    given: Mapping[str, Any], model: Model, table: Table, found: Mapping[str, int], data: Data
) -> dict[str, str]:
    """What a picture calls each name: its label, or else its column's header."""
    check_keys(given, list(dict.fromkeys([*data.written, *model.states])), "labels")
    for name, text in given.items():
        if not isinstance(text, str):
            raise InputError(f"labels: {name} must be text in quotes, not {quoted(text)}.")
    headers = {name: table.headers[column] for name, column in found.items()}
    return {name: text for name, text in (headers | dict(given)).items() if text not in ("", name)}


def _by_levels(setup: Setup) -> dict[str, Value]:
    """The shared parameters, with one for each level in place of each that is written V[state]."""
    levels = {split(name)[0]: levels_of(setup, name) for name in setup.inputs if split(name)[1]}
    values = dict[str, Value]()
    for key, value in setup.shared.items():
        if (name := without_label(key)) not in levels:
            values[key] = value
        elif key not in values and (key == name or key.rpartition(":")[0] in levels[name]):
            common = setup.shared.get(name, ANY_NUMBER)
            for own in (f"{level}:{name}" for level in levels[name]):
                values[own] = setup.shared.get(own, common)
        elif key not in values:
            raise InputError(
                f"parameters: {quoted(key)} names no level. They are: {listing(levels[name])}."
            )
    return values


def _place_parameters(setup: Setup) -> None:
    values, labels = _by_levels(setup), [series.label for series in setup.data.series]
    if setup.by_series and "series" not in setup.data.settings:
        raise InputError('by_series needs the column that tells the series apart: series = "...".')
    known = set(labels)
    for key in setup.by_series:
        label = key.removesuffix(without_label(key))[:-1]
        if key != without_label(key) and label not in known:
            raise InputError(f"by_series: there is no series {quoted(label)}.")
    for name in dict.fromkeys(without_label(key) for key in setup.by_series):
        for key in (f"{label}:{name}" for label in labels):
            if (value := setup.by_series.get(key, setup.by_series.get(name))) is None:
                raise InputError(
                    f"by_series: {quoted(key)} has no value. Add {name} = [low, high]."
                )
            values[key] = value
    for name, value in values.items():
        setup.parameters |= value.ranges(name)
        note_shape(setup, name, value)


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
