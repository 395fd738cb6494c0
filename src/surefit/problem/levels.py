"""V[state]: one unknown for each level of a column.

To the rules, `V[state]` is an input. Its cell at a row holds the level, and a run takes the unknown
of that level for its value.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from surefit.errors import InputError, quoted
from surefit.expression.spellings import indicated, split, without_label
from surefit.problem.model import Model, bracketed, summaries, with_groups, written
from surefit.reading.columns import Table, key_of

__all__ = ["group_columns", "label_column", "natural_order", "split", "with_levels"]


def label_column(name: str) -> str:
    """The column of labels that V[state] or (state == "treated") reads; or else nothing."""
    return (indicated(name) or split(name)[::-1])[0]


def with_levels(
    model: Model, table: Table, renamed: Collection[str], by_series: Collection[str]
) -> Model:
    """A letter in brackets is an index, unless it is a column and no name that it indexes is. A
    word that is no column is a label, after a name that has a value for each group."""
    columns = {*table.headers, *renamed}
    known, letters = {*table.headers, *model.states, *model.outputs}, set[str]()
    while more := {
        equation.letter
        for equation in (*written(model), *summaries(model))
        if equation.letter in columns - {"t", "", *letters}
        and not any(use.indexed and (use.lag or use.name in known) for use in equation.names)
    }:
        model = with_groups(model, letters := letters | more)
    pairs = {pair for one in (*written(model), *summaries(model)) for pair in bracketed(one)}
    plain = {key_of(header) for header in columns}
    grouped = {name for name, word in pairs if key_of(word) in plain} - known
    grouped |= {without_label(key) for key in by_series}
    labels = {(n, word) for n, word in pairs if n in grouped and key_of(word) not in {*plain, "t"}}
    return with_groups(model, letters, labels) if labels else model


def group_columns(
    names: Iterable[str], model: Model, table: Table, renamed: Mapping[str, Any],
    by_series: Collection[str],
) -> dict[str, int]:  # fmt: skip
    """The column of each such name among these."""
    found, names = dict[str, int](), list(dict.fromkeys(names))
    for name, (parameter, header) in ((name, split(name)) for name in names):
        if test := indicated(name):
            found[name] = table.require(renamed.get(test[0], test[0]), name)
        if not header:
            continue
        if name in (*model.states, *model.outputs):
            raise InputError(
                f"{quoted(name)} is on a left side. An index is one letter, as in {parameter}[t+1]."
            )
        others = [n for n in names if n != name and split(n)[0] == parameter]
        if others or parameter in {without_label(key) for key in by_series}:
            other = quoted(others[0]) if others else "its entry under by_series"
            raise InputError(
                f"{quoted(name)} has a value for each {header}, and {other} says otherwise. Write "
                f"{name} wherever it is meant, or give the other another name."
            )
        found[name] = table.require(renamed.get(header, header), name)
    return found


def natural_order(level: str) -> tuple[int, str]:
    """So that the order of the rows does not change the result, and 2 comes before 10."""
    return len(level) * level.isdigit(), level
