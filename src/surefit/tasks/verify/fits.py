"""The claims of a fit, and of a comparison."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

from surefit.arithmetic import interval
from surefit.arithmetic.context import BASE_PRECISION, precision
from surefit.checker.check import CannotTell
from surefit.errors import listing
from surefit.problem.noise import KIND_OF_SCALE
from surefit.problem.problem import setup_of
from surefit.problem.setup import Setup
from surefit.results.fit import CompareResult, FitResult, GroupResult
from surefit.results.types import Status
from surefit.tasks.verify.claim import claim_of, labelled
from surefit.tasks.verify.filtered import FilterCheck
from surefit.tasks.verify.findings import Findings
from surefit.tasks.verify.long_fits import LongCheck
from surefit.tasks.verify.minimisers import Check
from surefit.tasks.verify.programs import NoMethod

LONG = 300  # records. Whole columns are then quicker, if they have a tenth as many rows each.


def check_fit(setup: Setup, result: FitResult, findings: Findings) -> None:
    if result.status is Status.UNPROVED:
        findings.not_checked.append("anything: this fit was made without proof, and claims nothing")
        if result.solutions or result.minimum or any(x.inner for x in result.intervals.values()):
            findings.failed.append("the status: it says unproved, but the result has proved values")
        return
    is_complete = result.status is Status.COMPLETE and not result.blocks
    if is_complete and (result.pending or not result.solutions):
        findings.failed.append(
            "the status: it says complete, but a box is pending or none is listed"
        )
    if result.status is Status.NO_SOLUTION and result.solutions:
        findings.failed.append("the status: it says that nothing fits, but the result lists a box")
    findings.not_checked += _left_to_the_search(setup, result)
    noise = {name: str(setup.noise[name]) for name in setup.recorded if setup.noise}
    steps = {name: str(own) for name, own in setup.process_noise.items()}
    if result.scale not in KIND_OF_SCALE or (dict(result.noise), dict(result.process_noise)) != (
        noise,
        steps,
    ):
        findings.failed.append("the scale or the noise: it is not that of the saved problem")
        return
    if not result.equations or result.status is Status.NO_SOLUTION:
        return
    ends = [end for s in result.solutions for x in s.box.values() for end in interval.ends(x)]
    with precision(2 * BASE_PRECISION + 2 * max((end.height_bits() for end in ends), default=0)):
        _check_for(setup, result, findings).run()


def _check_for(setup: Setup, result: FitResult, findings: Findings) -> Check:
    if setup.process_noise:
        return FilterCheck(setup, result, findings)
    if len(result.equations) >= LONG:
        with suppress(NoMethod, CannotTell):
            findings.stated = claim_of(result)
            check = LongCheck(setup, result, findings, findings.stated)
            if LONG * sum(len(part.steps) for part in check.parts) <= 10 * len(result.equations):
                return check
    return Check(setup, result, findings)


def check_each(result: CompareResult | GroupResult, findings: Findings) -> None:
    for label, fit in labelled(result):
        own = Findings()
        if fit.problem:
            check_fit(setup_of(fit.problem), fit, own)
        else:
            own.not_checked.append("anything: it was not fitted")
        findings.include(own, label)
    if result.status is Status.COMPLETE and any(
        fit.status in (Status.INCOMPLETE, Status.UNPROVED) for fit in result.results
    ):
        findings.failed.append("the status: it says complete, but one of its fits is not")


def check_comparison(result: CompareResult, findings: Findings) -> None:
    check_each(result, findings)
    if any(len(fit.equations) not in (0, result.observations) for fit in result.results):
        findings.failed.append("the number of records: the fits do not all have it")
    fits = [fit for fit in result.results if fit.status is not Status.NO_SOLUTION]
    if result.order_proved:
        if all(
            a.aic and b.aic and a.aic.hi + 2 * a.uncounted < b.aic.lo for a, b in pairwise(fits)
        ):
            findings.checked.append("the order: it follows from those AICs")
        else:
            findings.failed.append("the order: it does not follow from the AICs")
    findings.not_checked.append(
        "that the records are the same for all; the differences and weights"
        + "; the tests of nested models" * bool(result.tests)
    )


def _left_to_the_search(setup: Setup, result: FitResult) -> Iterator[str]:
    if result.status is Status.NO_SOLUTION:
        return
    unknowns = setup.unknowns
    if others := [name for name in result.intervals if name not in unknowns]:
        yield f"that no value on the confidence set lies outside the interval of {listing(others)}"
    if any(x.at_edge for x in result.intervals.values()):
        yield "that a range, and not the data, ends an interval"
    if result.undetermined:
        yield "which unknowns are determined, their number, and the boxes without the others"
    if result.rivals_within:
        yield "that the rivals are local maxima, and that there are no more"
    if result.predictions:
        yield "the predictions of new records"
    if result.thresholds:
        yield "that a threshold's box is just the stretch between two data"
    if result.blocks:
        yield "the blocks"
    if any(x.profile for x in result.intervals.values()):
        yield "the profiles by local fits, which are not certified"
    if result.best:
        yield "the best point, the standard errors and the residuals, which are not certified"
