"""Running a model along its data, in any algebra: where the equations come from."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Collection, Container, Iterator
from functools import cache, partial
from typing import Any, Generic, NamedTuple

from flint import fmpq

from surefit.errors import listing, quoted
from surefit.expression.complexes import PARTS, Complex, Complexes
from surefit.expression.graph import Graph, Node
from surefit.expression.spellings import without_label
from surefit.expression.syntax import Algebra, Name, V, evaluate, names_in
from surefit.predict.run import Carry, Entry, Run
from surefit.predict.zeros import zeros_of
from surefit.problem.data import Cell, Series
from surefit.problem.levels import split
from surefit.problem.model import dynamics
from surefit.problem.rules import STEP, Rule
from surefit.problem.setup import Setup, is_complete, needed_rules
from surefit.reading.arrays import Array, np
from surefit.search.budget import checkpoint

__all__ = ["Carry", "Entry", "Prediction", "data_notes", "predictions", "residuals", "runs"]
_NO_IMAGINARY_PART = Cell(fmpq(0), "0")


class Prediction(NamedTuple, Generic[V]):
    """A recorded value that the model predicts: one equation, predicted = recorded."""

    series: Series
    column: str
    row: int
    recorded: Cell
    predicted: V
    run: Run[Any]  # gives any other formula at this row
    part: str = ""  # ".re" or ".im" of a complex value

    @property
    def name(self) -> str:
        return self.series.name(self.column, self.row) + self.part


def runs(
    setup: Setup, algebra: Algebra[V], unknown: Callable[[str], V], carry: Carry[V] | None = None
) -> list[Run[Any]]:
    """One for each series. With complex unknowns their values are `Complex`."""
    ranges = setup.parameters | setup.starts

    def real(name: str) -> V:
        lo, hi = ranges[name]
        return unknown(name) if lo < hi else algebra.number(lo)

    complexes = Complexes(algebra)

    @cache
    def given(name: str) -> Any:
        if not setup.discs:
            return real(name)
        if name in setup.discs:
            return Complex(real(name + PARTS[0]), real(name + PARTS[1]))
        lo, hi = ranges[name]
        return Complex(real(name)) if lo < hi else complexes.number(lo)

    def start(run: Run[Any], state: str, row: int) -> Any:
        name = run.series.name(state, row)
        if formula := setup.formulas.get(name):
            return run.evaluate(formula.tree, formula.uses, 0)
        return given(name) if setup.has_start(name) else None

    def parameter(series: Series, symbol: str) -> Any:
        return given(setup.parameter_name(series, symbol))

    inner: Any = complexes if setup.discs else algebra
    step: Any = partial(_carry_parts, carry) if carry and setup.discs else carry
    return [
        Run(
            zeros_of(setup),
            series,
            inner,
            partial(parameter, series),
            start,
            step,
            setup.trajectory,
        )
        for series in setup.data.series
    ]


def _carry_parts(carry: Carry[V], entry: Entry[Any]) -> Complex[V] | None:
    predicted, start, cell = entry.predicted, entry.start, entry.recorded
    plain: Entry[Any] = entry._replace(
        predicted=predicted and predicted.re, start=start and start.re
    )
    if all(value is None or value.im is None for value in (predicted, start)):
        return None if (re := carry(plain)) is None else Complex(re)
    re = carry(plain._replace(part=PARTS[0]))
    other = plain._replace(predicted=predicted and predicted.im, start=start and start.im)
    im = carry(other._replace(recorded=_imaginary(cell) if cell else None, part=PARTS[1]))
    return None if re is None else Complex(re, im)


def _imaginary(cell: Cell) -> Cell:
    return _NO_IMAGINARY_PART if cell.value else cell


def predictions(
    setup: Setup,
    algebra: Algebra[V],
    unknown: Callable[[str], V],
    columns: Collection[str] | None = None,
    carry: Carry[V] | None = None,
    without: Container[str] = (),
) -> Iterator[Prediction[V]]:
    """The equations of these columns in time order, computed only as far as they are read.

    By default a step goes on as the model's `predict` says. A `carry` sees every input and state
    in turn, and each output with a column that a formula uses. Equations named in `without` are
    not computed.
    """
    wanted = set(setup.recorded if columns is None else columns)
    active = sorted(needed_rules(setup, wanted), key=lambda rule: not rule.is_state)
    used = dict.fromkeys(use.name for rule in active for use in rule.uses)
    seen = [name for name in used if name in setup.inputs] + [r.name for r in active if r.is_state]
    equations = [rule for rule in active if rule.name in wanted]
    found = [
        along(run, equations, range(run.series.length), seen if carry else [], without)
        for run in runs(setup, algebra, unknown, carry)
    ]
    return found[0] if len(found) == 1 else heapq.merge(*found, key=lambda p: p.row)


def along(
    run: Run[Any], equations: list[Rule], rows: range, seen: Collection[str] = (),
    without: Container[str] = (),
) -> Iterator[Prediction[Any]]:  # fmt: skip
    """The predictions of one series."""
    series = run.series
    for row in rows:
        checkpoint()
        for name in seen:
            run.value(name, row)
        for rule in equations:
            cell = series.cell(rule.name, row)
            if cell is None or (without and series.name(rule.name, row) in without):
                continue
            if run.trajectory and rule.is_state and row < rule.first_row:
                value = run.start(run, rule.name, row)
            else:
                value = run.predicted(rule, row)
            if value is None:
                continue
            whole = Prediction(series, rule.name, row, cell, value, run)
            if not isinstance(value, Complex):
                yield whole
            elif value.im is None:
                yield whole._replace(predicted=value.re)
            else:
                re = whole._replace(predicted=value.re, part=PARTS[0])
                im = whole._replace(predicted=value.im, recorded=_imaginary(cell), part=PARTS[1])
                yield from (part for part in (re, im) if part.name not in without)


def sides(p: Prediction[V], own_value: V | None = None) -> tuple[V, V] | None:
    """The equation as it was written: its left side at the record, and its right side.

    These are the record and the prediction, unless the left side is a formula. `own_value` takes
    the record's place in such a formula.
    """
    run, rule = p.run, p.run.dynamics.rules[p.column]
    record = run.algebra.number(p.recorded.value)
    if rule.sides is None:
        return record, p.predicted
    left, right = rule.sides
    is_start = p.row < rule.first_row  # of a trajectory: there is no earlier row to compare with
    own = [u for u in names_in(left) if u.name == rule.name and (is_start or not u.lag)]
    others = {u: run.evaluate(u, [u], p.row) for u in names_in(left) if u not in own}
    if None in others.values():
        return None

    def left_at(value: V) -> V:
        scope = others | {use: record if use.lag else value for use in own}
        return evaluate(left, run.algebra, scope.__getitem__)

    model = (
        left_at(p.predicted) if is_start else run.evaluate(right, _uses(right), p.row, rule.text)
    )
    return None if model is None else (left_at(record if own_value is None else own_value), model)


def _uses(tree: Any) -> list[Name]:
    return list(names_in(tree))


def residuals(setup: Setup, graph: Graph) -> Iterator[tuple[str, Node]]:
    """Each equation by name, as predicted - recorded = 0."""
    for p in predictions(setup, graph, graph.variable):
        yield p.name, graph.node(graph.subtract(p.predicted, graph.number(p.recorded.value)))


def unknowns_behind(setup: Setup, column: str) -> set[str]:
    """Every unknown that a prediction of this column may depend on."""
    names, everything = set[str](), setup.data.series
    active = needed_rules(setup, [column], gaps_only=True)
    for rule in active:
        if rule.is_state:
            names |= {s.name(rule.name, k) for s in everything for k in range(rule.first_row)}
    symbols = {use.name for n in names if n in setup.formulas for use in setup.formulas[n].uses}
    active += needed_rules(setup, symbols & set(dynamics(setup.model).rules))
    symbols |= {use.name for rule in active for use in rule.uses}
    names |= symbols | {
        f"{s.label}:{n}" for n in symbols & setup.varies_by_series for s in everything
    }
    grouped = {split(name)[0] for name in symbols if split(name)[1]}
    names |= {name for name in setup.parameters if without_label(name) in grouped}
    names |= {name + part for name in names & set(setup.discs) for part in PARTS}
    return {name for name in names if name in setup.parameters or name in setup.starts}


class _Presence:
    """The algebra that only tells whether a value exists, and whether it is the number 0."""

    def number(self, value: fmpq) -> Any:
        return bool(value)

    def present(self, *_: Any) -> Any:
        return True

    pi = sum = multiply = power = apply = present


def data_notes(setup: Setup) -> list[str]:
    """What the user should know about how the data were read, the most urgent first."""
    notes = [*setup.data.warnings, *setup.data.notes]
    active = needed_rules(setup, setup.recorded)
    if setup.process_noise or _is_plain(setup, active):
        return notes
    everything = runs(setup, _Presence(), bool)
    unused = _unpredicted(everything, active)
    limits = {key: one for run in everything for key, one in run.limits_used.items()}
    for (text, zeros), substitute in limits.items():
        names = " and ".join(dict.fromkeys("t" if z.name == STEP else z.name for z in zeros))
        turns_on = listing(
            dict.fromkeys(substitute.uses[n].name for n in substitute.limit.conditions)
        )
        left_out = (
            f" Values of {turns_on} at which it is infinite, jumps or is unclear are left out."
        )
        what = (
            "it is the limit from above with each condition held as it is at 0"
            if substitute.has_conditions
            else "its limit from above was used"
        )
        notes.append(
            f"At {names} = 0, {quoted(text)} is undefined, so {what}." + left_out * bool(turns_on)
        )
    why = "because an input or a starting value is missing"
    notes += [f"The model cannot predict {listing(unused)}, {why}."] if unused else []
    return list(dict.fromkeys(notes))


def _unpredicted(everything: list[Run[Any]], active: list[Rule]) -> list[str]:
    """The records that have no prediction."""
    lengths = [run.series.length for run in everything]
    owners = np.repeat(np.arange(len(lengths)), lengths)
    rows = np.concatenate([np.arange(length) for length in lengths])
    like = _rows_alike(everything, rows)
    missed = {rule.name: np.zeros(len(rows), bool) for rule in active}
    for k in np.flatnonzero(like == np.arange(len(rows))).tolist():
        checkpoint()
        run, row = everything[owners[k]], int(rows[k])
        for rule in sorted(active, key=lambda rule: not rule.is_state):
            if row >= rule.first_row and run.series.cell(rule.name, row):
                missed[rule.name][k] = run.predicted(rule, row) is None
    found = [(k, name) for name, flags in missed.items() for k in np.flatnonzero(flags[like])]
    found.sort(key=lambda pair: owners[pair[0]])
    return [everything[owners[k]].series.name(name, rows[k]) for k, name in found]


def _rows_alike(everything: list[Run[Any]], rows: Array) -> Any:
    """For each row of all the series, the first that has gaps and zeros in the same cells, as far
    back as the model looks. A row that goes on from a prediction is like no other."""
    run, places = everything[0], np.arange(len(rows))
    rules = run.dynamics.rules
    uses = [use for rule in rules.values() for use in rule.uses]
    depth = max(rule.first_row for rule in rules.values())
    if any(use.lag < 0 for use in uses) or (run.trajectory and depth):
        return places
    own, kinds = rows < depth, np.minimum(rows, depth + 1)
    carried = {use.name for use in uses if use.name in rules}
    if any(rules[name].is_state for name in carried - run.series.columns.keys()):
        return places
    for name in run.series.columns:
        values = np.concatenate([one.series.floats(name) for one in everything])
        cells = np.isnan(values) + 2 * (values == 0)
        for lag in range(depth + 1):
            checkpoint()
            own |= np.roll(cells == 1, lag) & (lag > 0 and name in carried)
            kinds = 3 * kinds + np.roll(cells, lag)
            if kinds.max(initial=0) > 2**60:
                kinds = np.unique(kinds, return_inverse=True)[1]
    _, firsts, kinds = np.unique(np.where(own, -1, kinds), return_index=True, return_inverse=True)
    return np.where(own, places, firsts[kinds])


def _is_plain(setup: Setup, active: list[Rule]) -> bool:
    """Whether it is clear without a run that every record is predicted, and no limit is taken."""
    everything, known = setup.data.series, dynamics(setup.model)
    exposed = {
        use.name
        for rule in active
        if not known.is_named(rule.name)
        for use in zeros_of(setup).exposed(rule.tree)
    }
    on_record = exposed - set(setup.model.states * setup.trajectory)
    return (
        STEP not in exposed
        and not any(use.lag < 0 for rule in active for use in rule.uses)
        and all(is_complete(setup, name) for name in [*setup.inputs, *known.implicit])
        and not any(
            (s.floats(n)[: None if n in on_record else setup.first_row(n)] == 0).any()
            for s in everything
            for n in exposed & s.columns.keys()
        )
        and not (exposed and any(not lo and not hi for lo, hi in setup.starts.values()))
        and all(
            setup.has_start(series.name(rule.name, row)) or series.cell(rule.name, row)
            for series in everything
            for rule in active
            if rule.is_state or rule.name in known.columns
            for row in range(min(rule.first_row, series.length))
        )
    )
