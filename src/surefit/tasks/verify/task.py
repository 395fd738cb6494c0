"""`verify`: prove a result's claims again, with none of the code that first proved them.

Whatever a report prints is either checked, or listed as not checked.
"""

from __future__ import annotations

import os

from surefit.budget import DEFAULT_SECONDS, Budget, Stopped
from surefit.errors import InputError
from surefit.problem.problem import setup_of
from surefit.results.types import EncloseResult, EstimateResult, Result, Verdict
from surefit.tasks.verify.enclosures import check_enclosure
from surefit.tasks.verify.estimates import check_estimate
from surefit.tasks.verify.findings import Findings


def verify(
    result: Result | str | os.PathLike[str], *, time_limit: float | None = DEFAULT_SECONDS
) -> Verdict:
    """Prove again each unique box of an estimate, and each witness of an enclosure."""
    budget, findings = Budget(time_limit), Findings()
    if not isinstance(result, Result):
        from surefit.results.saved import load_result

        result = load_result(result)
    if result.problem is None:
        raise InputError(
            "This result does not hold a problem, so it cannot be checked. Save an estimate or an "
            "enclosure with --save; the output of --json leaves the problem out."
        )
    setup = setup_of(result.problem)
    try:
        with budget.catching_interrupts(), budget.all_or_nothing():
            if isinstance(result, EstimateResult):
                check_estimate(setup, result, findings, budget)
            elif isinstance(result, EncloseResult):
                check_enclosure(setup, result, findings)
            else:
                findings.not_checked.append(f"anything in a result of {result.task}")
    except Stopped:
        findings.failed.append(f"the rest: the check was stopped by {budget.cause()}")
    if setup.open_ends or result.ranges not in ({}, result.problem.unknowns):
        findings.failed.append("the ranges: they are not those of the saved problem")
    if result.notes:
        findings.not_checked.append("the notes")
    findings.not_checked.append("that the saved model and data are the ones that you meant")
    return Verdict(tuple(findings.checked), tuple(findings.failed), tuple(findings.not_checked))
