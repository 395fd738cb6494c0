"""A separate problem for each value of a column."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from surefit.errors import InputError, quoted
from surefit.problem.data import places_of
from surefit.problem.levels import natural_order
from surefit.problem.model import Model, bracketed, written
from surefit.problem.problem import Problem, SomeOf, as_given
from surefit.problem.settings import mapping
from surefit.problem.table.labels import doubts_about_labels, summaries
from surefit.problem.table.selection import Places, excluded_rows, matching
from surefit.reading.arrays import np
from surefit.reading.columns import Table

Problems = dict[str, Problem | InputError]  # by label; a group that cannot be built has its reason


def split_problem(problem: Problem, by: str | int) -> Problems:
    return split_table(*as_given(problem), by)


def split_table(model: Model, table: Table, keywords: Mapping[str, Any], by: str | int) -> Problems:
    """`keywords` are those of `Problem`. If no group can be built, the first reason is raised."""
    column, said = table.require(by, "by"), [*table.warnings]
    select = {} if table.is_selected else mapping(keywords.get("select"), "select")
    rows = np.setdiff1d(matching(table, select, "select", said), table.blank_rows(), True)
    excluded = excluded_rows(table, keywords.get("exclude"), said)
    is_excluded = np.isin(table.all_rows(), excluded)
    sums, warnings = summaries(table, rows[~is_excluded[rows]], ())
    rows = np.setdiff1d(rows, sums, True)
    texts = table.labels(column, rows)
    for row in (row for row, x in zip(rows, texts, strict=True) if not (x or is_excluded[row])):
        raise InputError(f"{table.cell(column, row)}: this cell must not be empty.")
    labels = [text or "" for text in texts]
    doubts = doubts_about_labels(labels, table.title(column))

    series = keywords.get("series")
    named = [None if series is None else table.require(series, "series")]
    renamed = mapping(keywords.get("columns"), "columns")
    words = {word for one in written(model) for _, word in bracketed(one)}
    named += [table.find(str(renamed.get(word, word)), chosen=True) for word in words]

    def labels_in(table: Table) -> set[str | None]:
        return {x for k in named if k is not None for x in table.labels(k, table.all_rows())}

    found, everywhere = Problems(), labels_in(table)
    for label, places in places_of(labels, sorted(set(labels), key=natural_order)).items():
        if is_excluded[own := rows[places]].all():
            continue
        about = [doubt for doubt in doubts if quoted(label) in doubt]
        part = replace(
            table.part(own), is_selected=True, warnings=said + warnings * bool(len(sums)) + about
        )
        alone = label if named[0] == column else None
        settings = _for_group(keywords, everywhere, labels_in(part), alone)
        try:
            exclude: Any = Places(np.flatnonzero(is_excluded[own]))
            found[label] = Problem(model, part, **settings | {"exclude": exclude})
        except InputError as error:
            found[label] = error
    if not any(isinstance(one, Problem) for one in found.values()):
        raise InputError(str(next(iter(found.values()), f"by: {table.source} has no rows.")))
    return found


def _for_group(
    keywords: Mapping[str, Any],
    everywhere: set[str | None],
    here: set[str | None],
    alone: str | None,
) -> dict[str, Any]:
    """Without the entries, such as "B:q", of other groups. A series that is `alone` in its group
    loses its label, so that all groups have the same names."""
    settings = dict(keywords)
    for section in ("parameters", "by_series", "initial"):
        if (given := settings.get(section)) is None:
            continue
        kept = SomeOf() if isinstance(given, SomeOf) else dict[str, Any]()
        entries = mapping(given, section)
        for key in sorted(entries, key=lambda key: ":" in key):
            label, _, name = key.rpartition(":")
            if label in here or label not in everywhere:
                kept[name if label == alone and section != "parameters" else key] = entries[key]
        settings[section] = kept
    if alone is not None:
        shared = SomeOf() if settings.get("parameters") is None else settings["parameters"]
        shared.update(settings.pop("by_series", None) or {})
        settings |= {"parameters": shared, "series": None}
    return settings
