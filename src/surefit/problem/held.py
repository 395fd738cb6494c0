"""Inputs that are held at a value: for the equilibria, and for the steps after the last record."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from flint import fmpq

from surefit.arithmetic import exact
from surefit.errors import InputError, listing, quoted, suggestion
from surefit.frozen import Frozen
from surefit.problem.data import Cell, Series
from surefit.problem.problem import Problem, setup_of
from surefit.problem.rules import TIME


def read_hold(hold: Any, dynamics: Any, steps: int = 0) -> dict[str, fmpq]:
    if dynamics not in (True, False):
        raise InputError(f"dynamics must be True or False, not {quoted(dynamics)}.")
    if hold and not (dynamics or steps):
        raise InputError("hold is for the equilibria or a forecast. Ask for one of those too.")
    if hold is None:
        return {}
    if not isinstance(hold, Mapping):
        raise InputError(
            f'hold gives inputs their values, as {{"catch": 200}}; not {quoted(hold)}.'
        )
    return {name: exact.rational(value, f"hold: {name}") for name, value in hold.items()}


def as_fractions(hold: Mapping[str, fmpq]) -> Frozen[Fraction]:
    return Frozen((name, exact.to_fraction(x)) for name, x in hold.items())


def with_held(problem: Problem, hold: Mapping[str, fmpq]) -> Problem:
    """After the last record, each input has that value wherever the table gives it none."""
    old = setup_of(problem)
    inputs = [name for name in old.inputs if not name.endswith("]")]
    for name in hold:
        if name not in (*inputs, TIME):
            known = f"They are: {listing(inputs)}." if inputs else "This model has none."
            raise InputError(
                f"hold: {quoted(name)} is not an input.{suggestion(str(name), inputs)} {known}"
            )
    cells = {
        name: Cell(x, exact.rational_text(x)) for name, x in hold.items() if name in old.inputs
    }
    if all(series.held == cells for series in old.data.series):
        return problem

    def held(series: Series) -> Series:
        rows = range(series.length)[::-1]
        last = next((k for k in rows if any(series.cell(n, k) for n in old.recorded)), -1)
        return replace(series, held=cells, held_from=last + 1)

    setup = replace(old, data=replace(old.data, series=list(map(held, old.data.series))))
    changed = object.__new__(Problem)
    vars(changed).update(vars(problem), _setup=setup)
    return changed
