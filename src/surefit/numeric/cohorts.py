"""The rows of a table, sorted into those that share a formula.

A stretch is a run of rows that needs no other: one row of a curve; a step from complete records,
with the steps across the gap that follows it; or a whole series, for a trajectory or a filter.
Stretches with the same pattern of empty cells and zeros are a cohort. The model is then run once
for each cohort, as the proofs run it, but on cells that hold a whole column.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq

from surefit.expression.syntax import names_in, rewritten
from surefit.numeric.floats import Array, Places
from surefit.predict.zeros import zeros_of
from surefit.problem.data import Series
from surefit.problem.levels import split
from surefit.problem.model import dynamics
from surefit.problem.noise import Noise
from surefit.problem.rules import STEP
from surefit.problem.setup import Setup

EMPTY, NUMBER, ZERO = 0, 1, 2


class Columns:
    """Every series, end to end. A column of levels holds their numbers."""

    def __init__(self, setup: Setup) -> None:
        everything = setup.data.series
        self.lengths = np.array([series.length for series in everything])
        self.starts = np.cumsum(self.lengths) - self.lengths
        self.series = np.repeat(np.arange(len(everything)), self.lengths)
        self.rows = np.arange(len(self.series)) - self.starts[self.series]
        self.levels: dict[str, list[str]] = {}
        self.values = {name: self._joined(everything, name) for name in everything[0].columns}

    def _joined(self, everything: list[Series], name: str) -> Array:
        if not split(name)[1]:
            return np.concatenate([series.floats(name) for series in everything])
        texts = [text for series in everything for text in series.texts(name)]
        self.levels[name] = [text for text in dict.fromkeys(texts) if text]
        numbers: dict[Any, int] = {text: k for k, text in enumerate(self.levels[name])}
        return np.array([numbers.get(text, np.nan) for text in texts], dtype=float)


class Cohort(NamedTuple):
    places: Places  # in the columns, by row and stretch; -1 past the end of a shorter stretch
    own: range  # the rows that are predicted; the others only serve them
    cells: dict[str, Places]  # EMPTY, NUMBER or ZERO, by row
    is_first: bool  # the stretches begin their series, and may need its starts


def cohorts_of(setup: Setup, columns: Columns, noise: Mapping[str, Noise]) -> Iterator[Cohort]:
    back, ahead = _reach(setup, noise)
    begins = np.flatnonzero(_can_begin(setup, columns, back, ahead))
    sizes, series = np.diff(begins, append=len(columns.rows)), columns.series[begins]
    rows, kinds = columns.rows[begins], _kinds(setup, columns, noise)
    before = np.minimum(rows, back)
    after = np.minimum(columns.lengths[series] - rows - sizes, ahead)
    # A run from the start of a series does not depend on how far it goes.
    is_whole = (rows == 0) & (sizes == columns.lengths[series]) & (ahead == 0) & (sizes > 1)
    starts = (rows == 0) * (1 + _start_kinds(setup)[series]) if back else 0 * series
    shapes = np.array([before, np.where(is_whole, 0, sizes), after, starts])
    for members in _alike(shapes.T):
        k, lengths = members[0], (before + sizes + after)[members]
        steps = np.arange(lengths.max())[:, None]
        places = np.where(steps < lengths, (begins - before)[members] + steps, -1)
        patterns = np.hstack([kind[places].T for kind in kinds.values()])
        alike = _nested(patterns, lengths, len(steps)) if is_whole[k] else _alike(patterns)
        for some in alike:
            length = lengths[some[0]]
            cells = {name: kind[places[:length, some[0]]] for name, kind in kinds.items()}
            own = range(before[k], length - after[k])
            yield Cohort(places[:length, some], own, cells, bool(starts[k]))


def _alike(rows: Places) -> list[Places]:
    """The numbers of equal rows, in their order."""
    varying = rows[:, (rows != rows[0]).any(axis=0)]
    if not varying.size:
        return [np.arange(len(rows))]
    order = np.lexsort(varying.T)
    return np.split(order, 1 + np.flatnonzero(np.diff(varying[order], axis=0).any(axis=1)))


def _nested(patterns: Places, lengths: Places, most: int) -> list[Places]:
    """Stretches that begin as the longest among them does, which comes first."""
    by_row = patterns.reshape(len(patterns), -1, most)
    left, found = np.argsort(-lengths, kind="stable"), []
    while len(left):
        is_past = np.arange(most) >= lengths[left, None, None]
        follows = ((by_row[left] == by_row[left[0]]) | is_past).all(axis=(1, 2))
        found.append(left[follows])
        left = left[~follows]
    return found


def _reach(setup: Setup, noise: Mapping[str, Noise]) -> tuple[int, int]:
    """How many rows back and ahead a record's terms look, where every state has its record."""
    rules = dynamics(setup.model).rules

    def of_uses(uses: Any) -> tuple[int, int]:
        found = [(0, 0)]
        for use in uses:
            is_computed = use.name in rules and not rules[use.name].is_state
            back, ahead = of_rule(use.name) if is_computed and use.name not in opened else (0, 0)
            found.append((back + use.lag, ahead - use.lag))
        return max(back for back, _ in found), max(ahead for _, ahead in found)

    @cache
    def of_rule(name: str) -> tuple[int, int]:
        opened.add(name)
        found = of_uses(rules[name].uses)
        opened.remove(name)
        return found

    opened = set[str]()
    found = [of_rule(name) for name in rules] + [of_uses(x.uses) for x in noise.values()]
    found += [of_uses(names_in(side)) for rule in rules.values() for side in rule.sides or ()]
    found += [(rule.first_row, 0) for rule in rules.values()]
    return max(back for back, _ in found), max(ahead for _, ahead in found)


def _can_begin(setup: Setup, columns: Columns, back: int, ahead: int) -> Any:
    """Whether the rows before each hold all that it needs."""
    rules, rows = dynamics(setup.model).rules, columns.rows
    states = [name for name, rule in rules.items() if rule.is_state]
    is_carried = states and (setup.trajectory or not set(states) <= set(columns.values))
    if is_carried or setup.process_noise:
        return rows == 0
    gaps = np.zeros(len(rows) + 1, dtype=int)
    for name in states:
        gaps[1:] += np.cumsum(np.isnan(columns.values[name]))
    at = np.arange(len(rows))
    return (rows == 0) | ((rows >= back) & (gaps[at] == gaps[np.maximum(at - back, 0)]))


def _kinds(setup: Setup, columns: Columns, noise: Mapping[str, Noise]) -> dict[str, Places]:
    """A zero matters where a limit may take its place. A record that nothing goes on from counts as
    present, and is left out afterwards if it is not."""
    known, zeros = dynamics(setup.model), zeros_of(setup)
    trees = [rule.tree for rule in known.rules.values()]
    trees += [side for rule in known.rules.values() for side in rule.sides or ()]
    trees += [x.argument.tree for x in noise.values() if x.argument]
    exposed = {use.name for tree in trees for use in zeros.exposed(tree)}
    in_noise = {use.name for x in noise.values() for use in x.uses}
    found = {STEP: np.where((columns.rows == 0) & (STEP in exposed), ZERO, NUMBER).astype(np.int8)}
    for name, values in columns.values.items():
        kind = (~np.isnan(values)).astype(np.int8)
        if name in exposed and name not in columns.levels:
            kind[values == 0] = ZERO
        rule = known.rules.get(name)
        is_plain = rule and not (rule.sides or name in known.implicit or name in in_noise)
        if rule and is_plain and setup.trajectory and not setup.process_noise:
            kind[(columns.rows >= rule.first_row) & _is_started(setup, columns)] = NUMBER
        found[name] = kind
    return found


def _is_started(setup: Setup, columns: Columns) -> Any:
    """By row, whether its series has every start and input, and so never needs a later record."""
    found, everything = np.ones(len(columns.lengths), dtype=bool), setup.data.series
    for name in setup.inputs:
        found[columns.series[np.isnan(columns.values[name])]] = False
    for rule in dynamics(setup.model).rules.values():
        for row in range(rule.first_row * rule.is_state):
            found &= [
                bool(setup.has_start(own.name(rule.name, row)) or own.cell(rule.name, row))
                for own in everything
            ]
    return found[columns.series]


def _start_kinds(setup: Setup) -> Places:
    """A number for each series, which is the same where their starts are of the same kinds."""
    rules = [rule for rule in dynamics(setup.model).rules.values() if rule.is_state]

    def kind(name: str) -> Any:
        if name in setup.formulas:
            return rewritten(
                setup.formulas[name].tree, lambda x: fmpq(bool(x)) if isinstance(x, fmpq) else x
            )
        return any(setup.starts[name]) if name in setup.starts else None

    kinds = [
        tuple(kind(series.name(rule.name, row)) for rule in rules for row in range(rule.first_row))
        for series in setup.data.series
    ]
    numbers = {own: k for k, own in enumerate(dict.fromkeys(kinds))}
    return np.array([numbers[own] for own in kinds])
