"""The report of `fit`: what fits on a screen, and with `details` all the rest."""

from __future__ import annotations

from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.show.report.equilibria import equilibria_report
from surefit.show.report.fit.criteria import criteria_report
from surefit.show.report.fit.estimates import estimates_report, forecasts_report
from surefit.show.report.fit.method import percent
from surefit.show.report.fit.proof import (
    cautions_report,
    edges_report,
    headline,
    proof_report,
    theory_report,
)
from surefit.show.report.fit.ranges import beyond_report, limit_report
from surefit.show.report.fit.residuals import residuals_report
from surefit.show.report.fit.rivals import rivals_report
from surefit.show.report.sentences import Report


def fit_report(result: FitResult, details: bool) -> Report:
    yield headline(result)
    yield from result.warnings
    if result.status is Status.NO_SOLUTION:
        yield from beyond_report(result)
        return
    yield from limit_report(result)
    yield from estimates_report(result, details)
    yield from forecasts_report(result, details)
    yield from _equilibria_report(result)
    yield from criteria_report(result)
    if details and result.status is not Status.UNPROVED:
        yield from proof_report(result)
        yield from beyond_report(result)
    yield from rivals_report(result)
    yield from edges_report(result)
    yield from cautions_report(result)
    if details:
        yield from residuals_report(result)
        yield from theory_report(result)


def _equilibria_report(result: FitResult) -> Report:
    if not result.confidence:
        scope = "at the first of the best fits" if len(result.solutions) > 1 else "at the best fit"
        return equilibria_report(result.equilibria, result.hold, scope)
    scope = f"for every fit in the {percent(result)} confidence set, within the ranges"
    return equilibria_report(result.equilibria, result.hold, scope, f"{percent(result)} interval")
