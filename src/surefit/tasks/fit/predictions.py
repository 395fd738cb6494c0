"""Intervals for new records: the values that, taken as one more record, leave the fit within the
level.

A new record with the mean m and the variance v on its scale is m + z·√v, and adds z² to the terms.
So its interval is that of a quantity on a confidence set with the one more unknown z. For least
squares alone, z is in the units of the residuals. A proof is tried with a fixed effort. A count's
ends are not proved.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from flint import fmpq

from surefit.expression.graph import Form, Node
from surefit.frozen import Frozen
from surefit.predict.outlooks import DEVIATE, outlooks_of, value_at
from surefit.results.fit import FitResult, Prediction
from surefit.results.from_extents import as_extent
from surefit.search.budget import Budget, Stopped
from surefit.search.store import Store
from surefit.solver.minimise.stretches import extents_by_cells
from surefit.tasks.fit.answer import Answer
from surefit.tasks.fit.sets import ConfidenceSet

EFFORT = 1.5  # nominal seconds, for all the proofs


def with_predictions(
    result: FitResult, within: ConfidenceSet, answer: Answer, budget: Budget
) -> FitResult:
    """Those that could be proved."""
    budget.begin("predicting new records")
    found, proofs = dict[str, Prediction](), Budget(within=budget)
    proofs.store, proofs.allowance = Store(), EFFORT
    with suppress(Stopped), budget.all_or_nothing():
        quantities = _formulas(within, result.scale, answer.question.steps)
        quantities = {name: x for name, x in quantities.items() if name in answer.records}
        for owners, own in within.grouped(quantities).items():
            view = within.view(owners, own, as_deviance=not _is_pooled(within))
            if view is None or proofs.spent():
                continue
            terms, ranges, level, starts = view.with_deviate(within.likelihood.graph)
            proved = extents_by_cells(terms, ranges, level, own, starts, proofs, ranges, ranges)
            for name in filter(lambda name: proved[name].complete, own):
                centre = answer.records[name][0]
                outer = as_extent(proved[name].outer, None, [], (), True, (), None, centre).outer
                found[name] = Prediction(centre, outer, True)
    return replace(result, predictions=Frozen(found))


def _is_pooled(within: ConfidenceSet) -> bool:
    """Whether every new record has the one estimated spread, so that z can be in its units."""
    setup = within.likelihood.setup
    noises = [setup.noise[name] for name in setup.recorded if name in setup.noise]
    is_given = any(noise.argument or noise.is_count for noise in noises)
    return len(within.parts) == 1 and within.parts[0].is_least_squares and not is_given


def _formulas(within: ConfidenceSet, scale: str, steps: int) -> dict[str, Node]:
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
    z = graph.variable(DEVIATE)
    return {
        name: graph.node(value_at(graph, x.record, z))
        for name, x in found.items()
        if x.record and x.record.kind == "normal"
    }
