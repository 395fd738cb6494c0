"""Intervals for new records: the values that, taken as one more record, leave the fit within the
level.

A new record with the mean m and the variance v on its scale is m + z·√v, and adds z² to the terms.
So its interval is that of a quantity on a confidence set with the one more unknown z. For least
squares alone, z is in the units of the residuals. The ends are found in floating point, and then a
proof is tried with a fixed effort. A count's ends come from its deviance, and are not proved.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from flint import arb, fmpq

from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, listing
from surefit.expression.graph import Form, Node
from surefit.frozen import Frozen
from surefit.predict.outlooks import DEVIATE, NewRecord, outlooks_of, value_at
from surefit.results.fit import FitResult, Prediction
from surefit.results.from_extents import as_extent
from surefit.search.budget import Budget, Stopped
from surefit.search.store import Store
from surefit.solver.minimise.stretches import extents_by_cells
from surefit.tasks.fit.guesses.new_records import ends_of
from surefit.tasks.fit.sets import ConfidenceSet, View

EFFORT = 1.5  # nominal seconds, for all the proofs


def with_predictions(
    result: FitResult, within: ConfidenceSet, steps: int, budget: Budget
) -> FitResult:
    budget.begin("predicting new records")
    found, proofs = dict[str, Prediction](), Budget(within=budget)
    proofs.store, proofs.allowance = Store(), EFFORT
    try:
        with budget.all_or_nothing():
            records, quantities = _formulas(within, result.scale, steps)
            for owners, own in within.grouped(quantities).items():
                if view := within.view(owners, own, as_deviance=not _is_pooled(within)):
                    found |= _on(view, own, records, within, proofs)
    except Stopped:
        pass
    except InputError as error:
        return replace(result, notes=(*result.notes, f"No new record is predicted. {error}"))
    columns = within.likelihood.setup.recorded
    wanted = [n for n in result.forecasts if n.rpartition("[")[0].rpartition(":")[2] in columns]
    notes = [
        f"No new record is predicted for {listing(absent)}, for want of "
        + ("time." if budget.spent() else "a value for its noise, or of a settled fit.")
        for absent in [[name for name in wanted if name not in found]]
        if absent
    ]
    predictions = Frozen((name, found[name]) for name in wanted if name in found)
    return replace(result, predictions=predictions, notes=(*result.notes, *notes))


def _is_pooled(within: ConfidenceSet) -> bool:
    """Whether every new record has the one estimated spread, so that z can be in its units."""
    setup = within.likelihood.setup
    noises = [setup.noise[name] for name in setup.recorded if name in setup.noise]
    is_given = any(noise.argument or noise.is_count for noise in noises)
    return len(within.parts) == 1 and within.parts[0].is_least_squares and not is_given


def _formulas(
    within: ConfidenceSet, scale: str, steps: int
) -> tuple[dict[str, NewRecord[Form]], dict[str, Node]]:
    likelihood, graph = within.likelihood, within.likelihood.graph
    with_spreads = {record.spread for record in likelihood.records}

    def spread(name: str) -> Form | None:
        if name not in with_spreads:
            return None
        if (found := graph.number(fmpq(1)) if _is_pooled(within) else within.spread(name)) is None:
            raise Stopped
        return graph.multiply(found, likelihood.per_spread)

    filters = likelihood.filtered.filters if likelihood.filtered else None
    found = outlooks_of(likelihood.setup, scale, steps, graph, graph.variable, spread, filters)
    records = {name: x.record for name, x in found.items() if x.record}
    z = graph.variable(DEVIATE)
    return records, {name: graph.node(value_at(graph, x, z)) for name, x in records.items()}


def _on(
    view: View, quantities: Mapping[str, Node], records: Mapping[str, NewRecord[Form]],
    within: ConfidenceSet, budget: Budget,
) -> dict[str, Prediction]:  # fmt: skip
    graph = within.likelihood.graph
    own = {name: records[name] for name in quantities}
    found = {
        name: _guessed(own[name], *values)
        for name, values in ends_of(view, quantities, own, graph).items()
        if all(map(math.isfinite, values))
    }
    normal = {name: quantities[name] for name in found if own[name].kind == "normal"}
    if not normal or budget.spent():
        return found
    terms, ranges, level, starts = view.with_deviate(graph)
    proved = extents_by_cells(terms, ranges, level, normal, starts, budget, ranges, ranges)
    for name, x in ((name, proved[name]) for name in normal):
        if x.complete:
            outer = as_extent(x.outer, None, [], (), True, (), None, found[name].estimate).outer
            found[name] = Prediction(found[name].estimate, outer, True)
    return found


def _guessed(record: NewRecord[Form], estimate: float, lo: float, hi: float) -> Prediction:
    if record.kind != "normal":
        least = math.ceil(lo - 1e-6)
        return Prediction(estimate, Interval(least, max(least, math.floor(hi + 1e-6))), False)
    ends = as_extent(Enclosure(arb(lo), arb(hi)), None, [], (), False, (), None, estimate).outer
    return Prediction(estimate, ends, False)
