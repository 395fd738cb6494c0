"""That the data give the model what it needs."""

from __future__ import annotations

import math

from flint import arb, fmpq

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import EMPTY, Enclosure
from surefit.errors import InputError, listing, quoted
from surefit.expression.inverse import solved_for
from surefit.expression.numbers import Number, Numbers
from surefit.expression.syntax import Name, Tree, evaluate, names_in
from surefit.problem.data import Series
from surefit.problem.formulas import Formula
from surefit.problem.model import dynamics, rules
from surefit.problem.names import near_misses, no_column
from surefit.problem.rules import STEP
from surefit.problem.setup import Setup, starts_read
from surefit.reading.arrays import Floats, np
from surefit.reading.columns import Table


def check_columns(setup: Setup, table: Table, spare: list[str]) -> None:
    """`spare` are the headers that nothing reads."""
    model, known = setup.model, dynamics(setup.model)
    used = {use.name for rule in rules(model) for use in rule.uses}
    used |= {u.name for f in setup.initial.values() if isinstance(f, Formula) for u in f.uses}
    used |= {
        name for x in (setup.noise, setup.process_noise) for n in x.values() for name in n.names
    }
    idle = [n for n in model.outputs if known.is_named(n) and n not in used | known.fixed]
    derived = set[str]().union(*setup.derived.reads.values())
    idle = [name for name in idle if name not in derived or any(near_misses(name, spare))]
    if not setup.recorded:
        # Spare columns mean a misnamed one, not an experiment that is still being planned.
        wanted = [n for n in [*idle, *model.states, *model.outputs] if n not in known.columns]
        if spare and wanted:
            raise InputError(f"Nothing is recorded: {no_column(model, table, wanted[0])}")
        return
    for name in idle:
        raise InputError(
            f"The output '{name}' has no data, and no equation uses it: "
            f"{no_column(model, table, name)}"
        )
    for name, spots in setup.derived.spots.items():
        if spots is None and name in known.rules and spare:
            setup.data.notes.append(f"'{name}' has no column, so it is a derived series.")
    for name in filter(known.is_named, model.outputs if spare else ()):
        for header in near_misses(name, spare):
            setup.data.warnings.append(
                f"'{name}' has no column, so nothing is compared with it. If {quoted(header)} "
                f'holds its records, set columns = {{ {name} = "{header}" }}.'
            )
    for rule, row in starts_read(model, setup.recorded):
        for series in setup.data.series if rule.name not in setup.recorded else ():
            if (
                not setup.has_start(series.name(rule.name, row))
                and rule.name not in setup.stationary
            ):
                key = f'"{rule.name}[{row}]"' if row else rule.name
                absent = (
                    "" if rule.name in known.columns else no_column(model, table, rule.name) + " "
                )
                raise InputError(
                    f"The state '{rule.name}' has no values: {absent}If it is hidden, give its "
                    f"start under initial, as {key} = [low, high], a number or a formula. Or "
                    f"add an equation, such as {rule.name}[{row}] = {rule.name}_{row}."
                )


def check_unknowns_vary(setup: Setup, taken: list[str], spare: list[str]) -> None:
    """Where no input was found, one of the names that were taken as unknowns is surely meant."""
    constant = not any(
        use.name not in dynamics(setup.model).fixed
        and (use.name == STEP or use.name in setup.inputs)
        for rule in rules(setup.model)
        for use in rule.uses
    )
    many = sum(series.length for series in setup.data.series) > 1
    if constant and many and spare and len(taken) > 1 and not setup.model.states:
        raise InputError(
            f"None of {listing(taken)} is a column of {setup.data.source}, so every row would get "
            f"the same prediction. Write a column's name in the equation: {listing(spare)}. Or "
            f'set columns = {{ {taken[-1]} = "{spare[0]}" }}, or --column {taken[-1]}="{spare[0]}".'
        )


def check_both_sides(setup: Setup) -> None:
    """N = N*exp(...) is allowed, but is more often a map whose index was forgotten."""
    known = dynamics(setup.model)
    for rule in rules(setup.model):
        if rule.name in known.implicit and not rule.is_state and not rule.sides:
            said = setup.data.notes if setup.inputs else setup.data.warnings
            said.append(
                f"'{rule.name}' is on both sides of {quoted(rule.text)}, at the same row. If the "
                f"left side is the next step, write {rule.name}[t+1] = ..."
            )


def check_left_sides(setup: Setup) -> None:
    """A formula on the left must have a value at each record, and one that tells the record."""
    for rule in rules(setup.model):
        if rule.sides is None or rule.name not in setup.recorded:
            continue
        left = rule.sides[0]
        there_and_back = solved_for(Name(rule.name), left, left) or left
        for series in setup.data.series:
            if (row := _first_undefined(there_and_back, setup, series)) is not None:
                raise InputError(
                    f"In {setup.data.place(series, row)}, the left side of {quoted(rule.text)} is "
                    f"undefined, or says nothing of '{rule.name}'. Leave that row out with "
                    f"exclude, or put {rule.name} alone on the left."
                )


def _first_undefined(tree: Tree, setup: Setup, series: Series) -> int | None:
    """Rows are halved until the formula is defined on the hull of their values."""
    steps = np.arange(series.length)
    known: dict[Name, Number] = {}
    varying: dict[Name, Floats] = {}
    for use in names_in(tree):
        at = steps - use.lag
        if use.name == STEP:
            varying[use] = at.astype(float)
        elif use.name in series.columns:
            values = series.floats(use.name).take(at, mode="clip") if len(at) else at
            varying[use] = np.where((at >= 0) & (at < len(at)), values, np.nan)
        elif ends := setup.parameters.get(setup.parameter_name(series, use.name)):
            known[use] = ends[0]
        else:
            return None
    blocks = [steps[~np.isnan([*varying.values()]).any(axis=0)]]
    while blocks:
        rows, algebra = blocks.pop(), Numbers()
        if not len(rows):
            continue
        scope = dict(known)
        with precision():
            for use, values in varying.items():
                row = int(rows[0]) - use.lag
                cell = series.cell(use.name, row)
                first = cell.value if cell else fmpq(row)
                scope[use] = _hull(values[rows]) if len(rows) > 1 else first
            is_empty = evaluate(tree, algebra, scope.__getitem__) is EMPTY
        if is_empty:
            return int(rows[0])
        if algebra.doubtful and len(rows) > 1:
            blocks += np.array_split(rows, min(len(rows), 8))[::-1]
    return None


def _hull(doubles: Floats) -> Enclosure:
    """Holds every number that one of these is nearest to."""
    lo, hi = math.nextafter(doubles.min(), -math.inf), math.nextafter(doubles.max(), math.inf)
    return Enclosure(arb(lo), arb(hi))
