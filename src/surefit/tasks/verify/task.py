"""`verify`: prove a result's claims again, with none of the code that first proved them.

Whatever a report prints is either checked, or listed as not checked.
"""

from __future__ import annotations

import os

from surefit.errors import InputError
from surefit.problem.problem import setup_of
from surefit.results.fit import CompareResult, FitResult
from surefit.results.types import EncloseResult, EstimateResult, Result, Verdict
from surefit.search.budget import DEFAULT_SECONDS, Budget, Stopped
from surefit.tasks.verify.enclosures import check_enclosure
from surefit.tasks.verify.estimates import check_estimate
from surefit.tasks.verify.findings import Findings
from surefit.tasks.verify.fits import check_comparison, check_fit


def verify(
    result: Result | str | os.PathLike[str], *, time_limit: float | None = DEFAULT_SECONDS
) -> Verdict:
    """Prove again each unique box of an estimate or a fit, the points behind a fit's intervals,
    and each witness of an enclosure."""
    budget, findings = Budget(time_limit), Findings()
    if not isinstance(result, Result):
        from surefit.results.saved import load_result

        result = load_result(result)
    parts = result.results if isinstance(result, CompareResult) else (result,)
    if any(part.problem is None for part in parts):
        raise InputError(
            "This result does not hold a problem, so it cannot be checked. Save it with --save; "
            "the output of --json leaves the problem out."
        )
    try:
        with budget.catching_interrupts(), budget.all_or_nothing():
            _check(result, findings, budget)
    except Stopped:
        findings.failed.append(f"the rest: the check was stopped by {budget.cause()}")
    for problem, ranges in ((part.problem, part.ranges) for part in parts if part.problem):
        if setup_of(problem).open_ends or ranges not in ({}, problem.unknowns):
            findings.failed.append("the ranges: they are not those of the saved problem")
    if result.notes:
        findings.not_checked.append("the notes")
    findings.not_checked.append("that the saved model and data are the ones that you meant")
    return Verdict(tuple(findings.checked), tuple(findings.failed), tuple(findings.not_checked))


def _check(result: Result, findings: Findings, budget: Budget) -> None:
    if isinstance(result, CompareResult):
        check_comparison(result, findings)
    elif isinstance(result, EstimateResult) and result.problem:
        check_estimate(setup_of(result.problem), result, findings, budget)
    elif isinstance(result, EncloseResult) and result.problem:
        check_enclosure(setup_of(result.problem), result, findings)
    elif isinstance(result, FitResult) and result.problem:
        check_fit(setup_of(result.problem), result, findings)
    else:
        findings.not_checked.append(f"anything in a result of {result.task}")
