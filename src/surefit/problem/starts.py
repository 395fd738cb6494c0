"""[initial]: where the states start."""

from __future__ import annotations

import re
from collections.abc import Collection, Container, Iterator, Mapping
from itertools import product
from typing import Any

from surefit.arithmetic import exact
from surefit.errors import InputError, quoted, suggestion
from surefit.expression.syntax import Name, Tree, renamed
from surefit.problem.data import Series
from surefit.problem.formulas import Formula, read_formula
from surefit.problem.levels import label_column
from surefit.problem.model import Model, dynamics, rules
from surefit.problem.rules import Dynamics, Rule
from surefit.problem.setup import Setup
from surefit.problem.values import Disc, Span, Value, read_value

_DEEPEST = 4  # named quantities of columns that a start may look through
KEY = re.compile(r"(?:(.*?):)??(`[^`]+`|[^\[\]:]+)(?:\[([0-9]{1,6})\])?", re.DOTALL)


def value_or_formula(
    given: Any, model: Model, taken: Container[str], where: str
) -> Value | Formula:
    if isinstance(given, str) and not exact.looks_like_number(given):
        return read_formula(given, model, taken, where, has_rows=True)
    return read_value(given, where)


def started_names(keys: Collection[str]) -> set[str]:
    return {match[2] for match in map(KEY.fullmatch, keys) if match}


def check_initial(
    initial: Mapping[str, Value | Formula],
    model: Model,
    labels: Collection[str],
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
            raise InputError(
                f"initial: the model predicts {key}, so it is not an initial value. The first row "
                f"is {match[2]}[0]."
            )
        for use in entry.uses if isinstance(entry, Formula) else ():
            is_read = use.name in known.columns and use.lag <= 0
            if (use.lag and not is_read) or use.name == "t" or not _is_at_hand(use.name, known):
                raise InputError(
                    f"initial.{key}: a start is a formula of the parameters and of the first row's "
                    f"columns, and '{use.name}' changes with time. Name a parameter for its first "
                    f"value, such as {use.name}_0."
                )


def _is_at_hand(name: str, known: Dynamics, depth: int = _DEEPEST) -> bool:
    """Whether the first row gives it, with no need of a start."""
    if not known.is_named(name) or name in known.fixed:
        return name in known.fixed or name in known.columns
    uses = known.rules[name].uses
    return depth > 0 and all(not u.lag and _is_at_hand(u.name, known, depth - 1) for u in uses)


def with_first_row(setup: Setup, series: Series, start: Formula, name: str) -> Formula:
    """With the first row's numbers in place of its columns. An input that has an error bound stays
    a name, for its true value."""
    known = dynamics(setup.model)

    def value(use: Name) -> Tree:
        if use.name in known.fixed:
            return use
        if known.is_named(use.name):
            return renamed(known.rules[use.name].tree, value)
        if not (cell := series.cell(use.name, -use.lag)):
            raise InputError(
                f"initial: {name} is {quoted(start.text)}, but "
                f"{series.name(use.name, -use.lag)} is missing. Fill it in, or give a range."
            )
        is_bounded = use.name in setup.measurement and use.name in setup.inputs
        return use if is_bounded or use.name.endswith("]") else cell.value

    return Formula(start.text, renamed(start.tree, value))


def doubt_about_first_inputs(setup: Setup) -> Iterator[str]:
    """In A[t] = r*A[t-1] + ad[t], nothing reads ad[0] unless the start does."""
    known = dynamics(setup.model)
    in_starts = {u.name for f in setup.initial.values() if isinstance(f, Formula) for u in f.uses}

    def earliest(rule: Rule) -> set[tuple[str, int]]:
        found, stack = set[tuple[str, int]](), [(rule, rule.first_row)]
        while stack:
            rule, row = stack.pop()
            new = {(use.name, row - use.lag) for use in rule.uses} - found
            stack += [(known.rules[name], at) for name, at in new if known.is_named(name)]
            found |= new
        return found

    if not setup.inputs or not (setup.starts or setup.formulas):
        return
    reads = {r.name: earliest(r) for r in rules(setup.model) if not known.is_named(r.name)}
    for name in (n for n in setup.inputs if not label_column(n) and n not in in_starts):
        if any(n == name and row <= 0 for found in reads.values() for n, row in found):
            continue
        stocks = [state for state in setup.model.states if (name, 1) in reads[state]]
        for state, series in product(stocks, setup.data.series):
            cell = series.cell(name, 0)
            if cell and cell.value and setup.has_start(series.name(state, 0)):
                yield (
                    f"The first value of '{name}' enters nothing, since {state}[0] is the start. "
                    f'To start from it, set {state} = "{name}" under [initial], or --initial '
                    f"{state}={name}."
                )
                break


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
                    setup.formulas[name] = with_first_row(setup, series, given, name)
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
