"""`verify`: prove a result's claims again, with none of the code that first proved them.

First what it says of each box and point is checked, and then the ranges are searched again.
Whatever a report prints is either checked, or listed as not checked.
"""

from __future__ import annotations

import math
import os
from types import EllipsisType

from surefit.errors import InputError
from surefit.frozen import Frozen
from surefit.predict.derived import with_roots
from surefit.problem.problem import setup_of
from surefit.results.fit import CompareResult, FitResult, GroupResult
from surefit.results.types import (
    Boxes,
    EncloseResult,
    EstimateResult,
    Result,
    SolveResult,
    Status,
    Verdict,
)
from surefit.search.budget import DEFAULT_SECONDS, Budget, Stopped
from surefit.tasks.verify.enclosures import check_enclosure
from surefit.tasks.verify.estimates import check_estimate, check_solve
from surefit.tasks.verify.export import prepare_folder, write_folder
from surefit.tasks.verify.findings import Findings
from surefit.tasks.verify.fits import check_comparison, check_each, check_fit
from surefit.tasks.verify.replay import replay, replay_each

REPLAY_SECONDS = 5.0  # of the second search, where no time limit is given
_REPLAY_SHARE = 0.9  # of the time that is left, where one is


def verify(
    result: Result | str | os.PathLike[str],
    *,
    time_limit: float | EllipsisType | None = ...,
    export: str | os.PathLike[str] | None = None,
) -> Verdict:
    """Prove again each unique box of an estimate or a fit, the points behind a fit's intervals,
    and each witness of an enclosure. Then search the ranges again, to prove that none was missed.

    That search gets a few seconds, or else what is left of a `time_limit`. `export` is a folder for
    the claim and its checker, which run without surefit.
    """
    budget = Budget(DEFAULT_SECONDS if time_limit is ... else time_limit)
    if not isinstance(result, Result):
        from surefit.results.saved import load_result

        result = load_result(result)
    parts = result.results if isinstance(result, CompareResult | GroupResult) else (result,)
    has_some = any if isinstance(result, GroupResult) else all  # a group may have been refused
    if not has_some(part.problem or getattr(part, "system", None) for part in parts):
        raise InputError(
            "This result does not hold a problem, so it cannot be checked. Save it with --save; "
            "the output of --json leaves the problem out."
            + " Early releases saved `solve` without its system: solve it again."
            * isinstance(result, SolveResult)
        )
    folder, findings = None if export is None else prepare_folder(export), Findings()
    with budget.catching_interrupts():
        try:
            with budget.all_or_nothing():
                _check(result, findings, budget)
        except Stopped:
            findings.failed.append(f"the rest: the check was stopped by {budget.cause()}")
        else:
            _replay(result, findings, _for_replay(budget, time_limit not in (..., None)))
    if not all(map(_has_its_own_ranges, parts)):
        findings.failed.append("the ranges: they are not those of the saved problem")
    if any(getattr(part, "equilibria", ()) for part in parts):
        findings.not_checked.append("the equilibria and their verdicts")
    if any(part.problem and with_roots(setup_of(part.problem)) for part in parts):
        findings.not_checked.append("the quantities with a root(...)")
    if result.notes:
        findings.not_checked.append("the notes")
    findings.not_checked.append("that the saved model and data are the ones that you meant")
    if folder:
        write_folder(folder, result, findings)
    found = findings.checked, findings.failed, findings.not_checked
    checked, failed, not_checked = map(tuple, found)
    replayed = Frozen(findings.replayed.items()) if findings.replayed and not failed else None
    return Verdict(checked, failed, not_checked, replayed)


def _check(result: Result, findings: Findings, budget: Budget) -> None:
    if isinstance(result, CompareResult):
        check_comparison(result, findings)
    elif isinstance(result, GroupResult):
        check_each(result, findings)
    elif isinstance(result, SolveResult):
        check_solve(result, findings)
    elif isinstance(result, EstimateResult) and result.problem:
        check_estimate(setup_of(result.problem), result, findings, budget)
    elif isinstance(result, EncloseResult) and result.problem:
        check_enclosure(setup_of(result.problem), result, findings)
    elif isinstance(result, FitResult) and result.problem:
        check_fit(setup_of(result.problem), result, findings)
    else:
        findings.not_checked.append(f"anything in a result of {result.task}")


def _has_its_own_ranges(result: Result) -> bool:
    if result.problem is None or result.status is Status.UNPROVED:
        return True
    if setup_of(result.problem).open_ends:  # it was stopped before any were chosen
        is_stopped = result.status is Status.INCOMPLETE
        return is_stopped and isinstance(result, FitResult) and not result.solutions
    return result.ranges in ({}, result.problem.unknowns)


def _for_replay(budget: Budget, is_limited: bool) -> Budget:
    seconds = budget.seconds_left * _REPLAY_SHARE if is_limited else REPLAY_SECONDS
    return Budget(max(seconds, 1e-9) if seconds < math.inf else None, within=budget)


def _replay(result: Result, findings: Findings, budget: Budget) -> None:
    if isinstance(result, CompareResult | GroupResult):
        replay_each(result, findings, budget)
    elif isinstance(result, Boxes):
        replay(result, findings, budget)
