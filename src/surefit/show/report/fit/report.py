"""The report of `fit`, part by part."""

from __future__ import annotations

import math

from surefit.results.claims import has_run_off, is_partial, is_settled
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.show.report.fit.criteria import criteria_report
from surefit.show.report.fit.estimates import estimates_report, forecasts_report
from surefit.show.report.fit.proof import edges_report, proof_report, theory_report
from surefit.show.report.fit.ranges import beyond_report, limit_report, where
from surefit.show.report.fit.residuals import residuals_report
from surefit.show.report.fit.rivals import rivals_report
from surefit.show.report.sentences import (
    Report,
)


def fit_report(result: FitResult) -> Report:
    if result.status is Status.NO_SOLUTION:
        what = "is the likelihood above 0" if result.noise else "is the sum of squares defined"
        if result.chosen:
            yield f"Proved: no solution {where(result)}. Nowhere there {what}."
            yield from beyond_report(result)
        elif is_partial(result):
            yield f"Proved: no solution in the rest of the ranges. Nowhere there {what}."
        else:
            yield f"Proved: no solution. Nowhere in the ranges {what}."
        return
    yield from limit_report(result)
    if result.status is Status.INCOMPLETE and not has_run_off(result):
        yield "Incomplete: " + (
            "the search for the best fit did not finish."
            if not is_settled(result) or not result.minimum or result.minimum.hi == math.inf
            else "some intervals are valid but may be too wide."
            if not all(x.complete for x in result.intervals.values())
            else "it is not proved that every rival maximum is listed."
            if result.rivals_within and not result.all_rivals
            else "the best fit could not be enclosed as narrowly as was asked."
        )
    yield from estimates_report(result)
    yield from forecasts_report(result)
    yield from criteria_report(result)
    yield from proof_report(result)
    yield from beyond_report(result)
    yield from rivals_report(result)
    yield from edges_report(result)
    yield from residuals_report(result)
    yield from theory_report(result)
