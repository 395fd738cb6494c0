"""A summary of a fit's residuals."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping

from surefit.problem.problem import setup_of
from surefit.results.fit import FitResult
from surefit.show.report.extents import (
    at_place,
    place_of,
    table,
)
from surefit.show.report.sentences import (
    WHERE_ALL_ARE,
    Report,
    dated,
)

_FEWEST_PAIRS = 5  # for an autocorrelation


def residuals_report(result: FitResult) -> Report:
    columns = defaultdict[str, dict[tuple[str, int], tuple[str, float]]](dict)
    for name, x in result.residuals.items():
        stem, _, row = name.removesuffix("]").rpartition("[")
        series, _, column = stem.rpartition(":")
        columns[column][series, int(row)] = name, x
    setup = setup_of(result.problem) if result.problem else None
    in_time = not setup or bool(setup.model.states) or "time" in setup.data.settings
    largest = {c: max(own.values(), key=lambda pair: abs(pair[1])) for c, own in columns.items()}
    places = dict(zip(largest, dated(result, (name for name, _ in largest.values())), strict=True))
    rows = []
    for column, own in columns.items() if not result.exact else ():
        size = math.hypot(*(x for _, x in own.values())) / math.sqrt(len(own))
        correlation = _autocorrelation({place: x / (size or 1) for place, (_, x) in own.items()})
        rows.append([
            column,
            _kind_of_residual(result, column),
            at_place(size, place_of(size, 3)),
            f"{largest[column][1]:+.3g} at {places[column]}",
            f"{correlation:+.2f}" if in_time and correlation is not None else "",
        ])  # fmt: skip
    header = ["", "kind", "root mean square", "largest", "autocorrelation"]
    yield from table(f"Residuals (recorded - predicted); {WHERE_ALL_ARE}:", header, rows)


def _kind_of_residual(result: FitResult, column: str) -> str:
    if result.filter:
        return "standardised innovation"
    kind, known, _ = result.noise.get(column, "").partition("(")
    scale = {"": "", "normal": "linear", "lognormal": "log", "sqrt": "sqrt"}.get(kind, "deviance")
    return "standardised" if known and scale != "deviance" else scale


def _autocorrelation(values: Mapping[tuple[str, int], float]) -> float | None:
    """Between successive steps of one series."""
    mean = sum(values.values()) / len(values)
    pairs = [(x, values[s, k + 1]) for (s, k), x in values.items() if (s, k + 1) in values]
    total = sum((x - mean) ** 2 for x in values.values())
    if len(pairs) < _FEWEST_PAIRS or not total > 1e-20:
        return None
    return sum((a - mean) * (b - mean) for a, b in pairs) / total
