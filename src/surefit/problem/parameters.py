"""[parameters] and [by_series]: from what is listed to a range for each group."""

from __future__ import annotations

from surefit.errors import InputError, listing, quoted
from surefit.expression.spellings import without_label
from surefit.problem.levels import split
from surefit.problem.model import written
from surefit.problem.setup import Setup, levels_of
from surefit.problem.starts import (
    note_shape,
)
from surefit.problem.values import ANY_NUMBER, Value


def sections_of(setup: Setup) -> dict[str, str]:
    """The section that lists each parameter. V of V[state] may be listed level by level."""
    shared, each = setup.shared, setup.by_series
    met = (split(use.name) for equation in written(setup.model) for use in equation.names)
    grouped = {name for name, column in met if column}
    varying = dict.fromkeys((without_label(key) for key in each), "by_series")
    for name in varying.keys() & shared.keys():
        raise InputError(f"{quoted(name)} is under both parameters and by_series. Remove one.")
    stems = (without_label(key) if without_label(key) in grouped else key for key in shared)
    return dict.fromkeys(stems, "parameters") | varying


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


def place_parameters(setup: Setup) -> None:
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
