"""The report of `fit`, part by part."""

from __future__ import annotations

import math

from surefit.results.claims import is_partial, is_settled
from surefit.results.types import FitResult, Status
from surefit.show.report.fit.criteria import criteria_report
from surefit.show.report.fit.estimates import estimates_report
from surefit.show.report.fit.proof import edges_report, proof_report, theory_report
from surefit.show.report.fit.residuals import residuals_report
from surefit.show.report.sentences import (
    Report,
)


def fit_report(result: FitResult) -> Report:
    if result.status is Status.NO_SOLUTION:
        what = "is the likelihood above 0" if result.noise else "is the sum of squares defined"
        if is_partial(result):
            yield f"Proved: no solution in the rest of the ranges. Nowhere there {what}."
        else:
            yield f"Proved: no solution. Nowhere in the ranges {what}."
        return
    if result.status is Status.INCOMPLETE:
        yield "Incomplete: " + (
            "the search for the best fit did not finish."
            if not is_settled(result) or not result.minimum or result.minimum.hi == math.inf
            else "some intervals are valid but may be too wide."
            if not all(x.complete for x in result.intervals.values())
            else "the best fit could not be enclosed as narrowly as was asked."
        )
    yield from estimates_report(result)
    yield from criteria_report(result)
    yield from proof_report(result)
    yield from edges_report(result)
    yield from residuals_report(result)
    yield from theory_report(result)
