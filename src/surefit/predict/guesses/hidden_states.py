"""The model at one point, in floating point: for advice, never for a proof."""

import math
from collections.abc import Mapping
from typing import Any

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import Enclosure
from surefit.expression.complexes import PARTS
from surefit.expression.numbers import Number, Numbers
from surefit.predict.unroll import Entry, Prediction, predictions
from surefit.problem.problem import Setup

Curves = dict[tuple[str, str], dict[int, float]]  # by series and column, then by row


def model_curves(setup: Setup, point: Mapping[str, Any]) -> Curves:
    """The model at a point, as it predicts."""
    curves: Curves = {}

    def record(at: Entry[Number] | Prediction[Number], value: Number) -> Number:
        x = Enclosure.of(value)
        usable = x.is_bounded() and not x.is_empty()
        if at.part != PARTS[1]:
            curve = curves.setdefault((at.series.label, at.column), {})
            curve[at.row] = float(x.mid()) if usable else math.nan
        return x.centre() if usable else value  # advice needs no enclosure, which would grow

    def carry(entry: Entry[Number]) -> Number | None:
        running = setup.trajectory
        recorded = entry.recorded.value if entry.recorded else None
        value = entry.start if entry.predicted is None else entry.predicted
        if running and value is None:
            value = recorded
        if value is not None:
            value = record(entry, value)
        return value if running or recorded is None else recorded

    with precision():
        for p in predictions(setup, Numbers(), lambda n: exact.rational(point[n], n), carry=carry):
            record(p, p.predicted)
    return curves


def hidden_state_notes(setup: Setup, point: Mapping[str, Any]) -> list[str]:
    """A population that nobody sees can turn negative without the fit looking any worse."""
    hidden = [name for name in setup.model.states if name not in setup.recorded]
    if not hidden or set(point) != set(setup.unknowns):
        return []
    curves = model_curves(setup, point)
    for series in setup.data.series:
        for name in hidden:
            curve = curves.get((series.label, name), {})
            below = [row for row, x in curve.items() if x < 0]
            if below and curve[min(curve)] > 0:
                return [
                    f"At the best fit the hidden state {name} turns negative: "
                    f"{series.name(name, below[0])} is about {curve[below[0]]:.3g}. "
                    "If it is a population, the model or the ranges allow what cannot be."
                ]
    return []
