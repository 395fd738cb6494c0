"""What a model's formulas show of its unknowns: which are linear, and which belong to one group."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from surefit.numeric.floats import Places
from surefit.numeric.model import Model, Piece


class Form(IntEnum):
    """How a value depends on some unknowns, each taken as itself or by its logarithm."""

    CONSTANT = 0
    AFFINE = 1
    FACTOR = 2  # the exponential of an affine value


_C, _A, _F = Form.CONSTANT, Form.AFFINE, Form.FACTOR
_SUMS: dict[tuple[Form, ...], Form] = {(_C, _A): _A, (_A, _C): _A, (_A, _A): _A}
_FACTORS: dict[tuple[Form, ...], Form] = {(_C, _F): _F, (_F, _C): _F, (_F, _F): _F}
_RULES: Mapping[str, Mapping[tuple[Form, ...], Form]] = {
    "+": _SUMS, "-": _SUMS,
    "*": _FACTORS | {(_C, _A): _A, (_A, _C): _A}, "/": _FACTORS | {(_A, _C): _A},
    "^": {(_F, _C): _F, (_C, _A): _F},
    "exp": {(_A,): _F}, "sqrt": {(_F,): _F}, "log": {(_F,): _A}, "log10": {(_F,): _A},
    "either": {(_C, *pair): form for pair, form in _SUMS.items()},
}  # fmt: skip


def symbols_of(model: Model) -> Places:
    """For each unknown, a number that those of one symbol share."""
    symbols = [name.rpartition(":")[2] for name in model.names]
    numbers = {symbol: k for k, symbol in enumerate(dict.fromkeys(symbols))}
    return np.array([numbers[symbol] for symbol in symbols], dtype=int)


def linear_symbols(model: Model) -> dict[str, Form]:
    """Some in which all the errors are affine at once, so that least squares gives their best
    values. Those with a value for each group are taken first."""
    if not all(noise.scale for noise in model.noise.values()) and not model.setup.process_noise:
        return {}
    counts = dict.fromkeys((slot.symbol for slot in model.slots), 0)
    for name in model.names:
        if (symbol := name.rpartition(":")[2]) in counts:
            counts[symbol] += 1
    found = dict[str, Form]()
    for symbol in sorted(counts, key=lambda symbol: -counts[symbol]):
        for form in _A, _F:
            if all(_is_affine(piece, found | {symbol: form}) for piece in model.pieces):
                found[symbol] = form
                break
    return found


def _is_affine(piece: Piece, symbols: Mapping[str, Form]) -> bool:
    inputs = piece.program.inputs.items()
    forms = {k: symbols[slot.symbol] for slot, k in inputs if slot.symbol in symbols}
    for result, operation, arguments in piece.program.steps:
        if any(given := tuple(forms.get(k, _C) for k in arguments)):
            if (form := _RULES.get(operation.name, {}).get(given)) is None:
                return False
            forms[result] = form
    return all(forms.get(x.error, _C) <= _A and x.argument not in forms for x in piece.outputs)


def symbols_under(model: Model, *operations: str) -> set[str]:
    """Those that an argument of one of these operations depends on."""
    found = set[str]()
    for piece in model.pieces:
        below = {k: frozenset([slot.symbol]) for slot, k in piece.program.inputs.items()}
        for result, operation, arguments in piece.program.steps:
            below[result] = frozenset[str]().union(*(below.get(k, ()) for k in arguments))
            found |= below[result] if operation.name in operations else set()
    return found


class Groups(NamedTuple):
    """An own unknown is met only in the records of its group, and the others are shared."""

    own: Places  # by group, filled up with the place past the last unknown
    shared: Places
    of_unknown: Places  # past the last group, if it is shared
    of_record: Places  # the same, if it is in no group


def groups_of(model: Model) -> Groups:
    """By the series, or by the levels of one symbol: whichever leaves the fewest shared."""
    index, count = model.index, len(model.names)
    owners, labels = np.full(count, -1), np.zeros(len(model), dtype=int)
    is_split = symbols_of(model).max(initial=-1) + 1 < count
    for trial in [model.columns.series[model.records.place], *index] if is_split else ():
        least, most = np.full(count + 1, len(model) + count + 1), np.full(count + 1, -1)
        for places in index:
            np.minimum.at(least, places, trial)
            np.maximum.at(most, places, trial)
        found = np.where(least == most, most, -1)[:count]
        if len(np.unique(found[found >= 0])) > 1 and (found >= 0).sum() > (owners >= 0).sum():
            owners, labels = found, trial
    kept = np.unique(owners[owners >= 0])
    numbers = np.full(max(labels.max(initial=0), count) + 2, len(kept))
    numbers[kept] = np.arange(len(kept))
    of_unknown = numbers[owners]
    members = np.argsort(of_unknown, kind="stable")[: (owners >= 0).sum()]
    sizes = np.bincount(of_unknown[members], minlength=len(kept))
    own = np.full((len(kept), sizes.max(initial=0)), count)
    own[np.arange(own.shape[1]) < sizes[:, None]] = members
    return Groups(own, np.flatnonzero(owners < 0), of_unknown, numbers[labels])
