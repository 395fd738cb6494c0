"""A problem: a model, its data and the ranges of its unknowns, checked against one another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from surefit.arithmetic.interval import Interval
from surefit.errors import InputError
from surefit.expression.parser import is_built_in
from surefit.expression.spellings import without_label
from surefit.frozen import Frozen
from surefit.problem.assembly import Sections, assembled, keys_for
from surefit.problem.model import Model, as_model, dynamics, stated_starts
from surefit.problem.noise import Noise
from surefit.problem.parameters import place_parameters
from surefit.problem.process import STATIONARY
from surefit.problem.released import released_state
from surefit.problem.rules import TIME
from surefit.problem.settings import SomeOf
from surefit.problem.setup import Setup, data_bits, needed_rules
from surefit.problem.starts import (
    place_starts,
)
from surefit.problem.table.source import table_for
from surefit.problem.values import ANY_NUMBER, Range, Span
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
        keyed = keys_for(model)
        layout: dict[str, Any] = {
            "time": time, "step": step, "series": series, "select": select, "exclude": exclude,
            "date_format": date_format, "columns": keyed(columns, "columns"),
            "labels": keyed(labels, "labels"),
        }  # fmt: skip
        reading = {
            "sheet": sheet, "table": table, "header": header, "delimiter": delimiter,
            "decimal": decimal, "encoding": encoding, "empty_rows": empty_rows,
        }  # fmt: skip
        source = table_for(model, data, parameters, by_series, layout, reading)
        sections = Sections(parameters, by_series, initial, errors, noise, process_noise, predict)
        self._setup = assembled(model, source, sections, layout)
        self._table = source, layout, sections.all_listed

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
    # A start that an equation gives is not repeated, or an edit of the equation would be overruled.
    stated = stated_starts(setup.model)
    starts = {key: x for key, x in texts(setup.initial).items() if stated.get(key) != str(x)}
    return {
        "model": {"equations": list(setup.model.equations), **setting},
        "parameters": texts(setup.shared),
        **({"by_series": texts(setup.by_series)} if setup.by_series else {}),
        "initial": starts | dict.fromkeys(setup.stationary, STATIONARY),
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
    place_parameters(setup)
    place_starts(setup)
    read.notes, read.warnings = [*old.data.notes], [*old.data.warnings]
    changed = object.__new__(Problem)
    vars(changed).update(vars(problem), _setup=setup)
    return changed
