"""The second search: the checker is given a result's claim, and its answer is put into words."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from surefit.arithmetic import interval
from surefit.arithmetic.context import precision
from surefit.arithmetic.interval import Interval
from surefit.checker import check
from surefit.errors import listing
from surefit.results.fit import CompareResult, FitResult, GroupResult
from surefit.results.types import Boxes, Proof, SolveResult, Status
from surefit.search.budget import Budget, Stopped
from surefit.tasks.verify.claim import Claim, Document, Ranges, claim_of, labelled, together
from surefit.tasks.verify.findings import Findings
from surefit.tasks.verify.programs import NoMethod

_FACTORS = (10, 100)  # times the answers: ranges that are searched before wider ones
_NEARLY = 5  # times such a range is so little more that it is searched at once
_FOR_THE_WHOLE = 0.75  # of the time, where narrower ranges may be tried after


class Answer(NamedTuple):
    """The checker's."""

    code: int
    proved: list[str]
    why: str
    document: Document
    ranges: Ranges


def replay_each(result: CompareResult | GroupResult, findings: Findings, budget: Budget) -> None:
    """One fit may take several times its share of the time, since most need less."""
    found, fits = dict[str, Findings](), labelled(result)
    for left, (label, fit) in zip(range(len(fits), 0, -1), fits, strict=True):
        found[label] = Findings()
        if fit.problem:
            replay(fit, found[label], budget.share(3 / (left + 2)))
        findings.include(found[label], label)
    refuted = {label: own.claim for label, own in found.items() if own.failed and own.claim}
    if refuted:
        findings.claim = together(refuted)
    elif found and all(own.replayed for own in found.values()):
        findings.replayed = {
            f"{label}: {name}": side
            for label, own in found.items()
            for name, side in (own.replayed or {}).items()
        }
        findings.claim = together({label: own.claim or {} for label, own in found.items()})


def replay(result: Boxes, findings: Findings, budget: Budget) -> None:
    if result.status is Status.UNPROVED:
        return
    answers = list[Answer]()
    try:
        with budget.all_or_nothing():
            claim = findings.stated or claim_of(result)
            answers += _answers(claim, budget)
        why = answers[-1].why
    except NoMethod as lack:
        why = f"the checker has no method for this, as {lack}"
    except Stopped:
        why = _stopped(budget)
    if answers and answers[-1].code == check.REFUTED:
        findings.failed.append(f"that nothing was missed: {why}")
        findings.claim = answers[-1].document
        return
    last = None
    for statement, words in _statements(result):
        last = next((a for a in reversed(answers) if statement in a.proved), None)
        if last is None:
            findings.not_checked.append(f"that {words}: {why}")
        elif last.ranges == claim.ranges:
            findings.checked.append(f"by a second search: {words}")
        else:
            narrowed = (f"{n} in {x}" for n, x in last.ranges.items() if x != claim.ranges[n])
            findings.checked.append(f"by a second search, with {listing(narrowed)}: {words}")
            findings.not_checked.append(f"the same in the rest of the ranges: {why}")
    if isinstance(result, SolveResult):
        _boxes_of_solve(result, answers, why, findings)
    if last:
        findings.replayed, findings.claim = last.ranges, last.document


def _statements(result: Boxes) -> Iterator[tuple[str, str]]:
    """Those of the checker's theorem that the result makes, and their words."""
    if isinstance(result, FitResult) and result.status is Status.NO_SOLUTION:
        yield "cover", "the model is nowhere defined"
    elif isinstance(result, FitResult):
        yield "cover", "no point outside the boxes fits as well"
        if result.confidence and result.intervals:
            yield "intervals", "no unknown leaves its outer interval on the confidence set"
    elif result.status is Status.NO_SOLUTION:
        yield "cover", "the ranges hold no solution"
    else:
        yield "cover", "the ranges hold no solution outside the boxes"


def _boxes_of_solve(
    result: SolveResult, answers: list[Answer], why: str, findings: Findings
) -> None:
    """Those of an estimate have been checked by themselves."""
    if not any(s.proof is Proof.UNIQUE for s in result.solutions):
        return
    parts = answers[0].document["parts"] if answers else []
    if parts and not any(box["unique"] for part in parts for box in part["boxes"]):
        findings.not_checked.append("that a unique box holds one root for each coefficient's value")
    elif any("boxes" in answer.proved for answer in answers):
        is_alone = any({"boxes", "cover"} <= set(answer.proved) for answer in answers)
        only = ", and no other within the ranges" * is_alone
        findings.checked.append(f"each unique box holds a simple root{only}")
    else:
        findings.not_checked.append(f"that each unique box holds exactly one root: {why}")


def _stopped(budget: Budget) -> str:
    advice = "" if budget.interrupted else "; a longer time limit may let it finish"
    return f"the second search was stopped by {budget.cause()}{advice}"


def _answers(claim: Claim, budget: Budget) -> list[Answer]:
    """For ever wider ranges. Those that are not far wider than the answers are tried at once, and
    narrower ones only if that fails."""
    whole, near = claim.ranges, [_near(claim, factor) for factor in _FACTORS]
    if not any(_size(whole[n]) > _NEARLY * _size(x) for n, x in near[0].items()):
        if _near(claim, _FACTORS[0] * _NEARLY) == whole:
            return [_answer(claim, whole, budget)]
        first = _answer(claim, whole, budget.share(_FOR_THE_WHOLE))
        if first.code != check.UNDECIDED or "cover" in first.proved:
            return [first]
        second = _answer(claim, near[0], budget)
        return [first, second] if second.code == check.REFUTED else [second, first]
    answers, is_chosen = list[Answer](), bool(getattr(claim.result, "chosen", ()))
    for ranges in [*(rung for rung in near[: 1 + is_chosen] if rung != whole), whole]:
        answers.append(_answer(claim, ranges, budget))
        if answers[-1].code == check.REFUTED or "cover" not in answers[-1].proved:
            break
    return answers


def _size(side: Interval) -> Fraction:
    return Fraction(max(-side.lo, side.hi))


def _near(claim: Claim, factor: int) -> Ranges:
    """Within this factor of the answers, and no less than their intervals."""
    found, intervals = {}, getattr(claim.result, "intervals", {})
    if not claim.result.solutions:
        return claim.ranges
    for name, whole in claim.ranges.items():
        lo, hi = interval.hull([s.box[name] for s in claim.result.solutions])
        if lo <= 0 <= hi or not (whole.lo <= hi and lo <= whole.hi):
            found[name] = whole
            continue
        ends = [Fraction(end) * f for end in (lo, hi) for f in (factor, Fraction(1, factor))]
        sides = [interval.rounded(Interval(min(ends), max(ends)), 2)]
        sides += [intervals[name].outer] if name in intervals else []
        found[name] = interval.clipped(interval.hull(sides), whole)
    return found


def _answer(claim: Claim, ranges: Ranges, budget: Budget) -> Answer:
    def asked(document: Document, within: Budget) -> Answer:
        def poll(boxes: int) -> None:
            within.boxes += boxes
            if within.spent():
                raise check.CannotTell(_stopped(within))

        with precision():
            code, proved, why = check.check(document, poll)
        if code == check.UNDECIDED and not within.spent():
            why = f"the second search gave up, as {why}"
        return Answer(code, proved, why, document, ranges)

    if claim.result.solutions:
        return asked(claim.document(ranges), budget)
    answers = []  # one part without a root is enough, and only a root in each is a refutation
    for left, part in zip(range(len(claim.parts), 0, -1), claim.parts, strict=True):
        answers.append(asked(claim.document(ranges, [part]), budget.share(max(1 / left, 0.5))))
        if answers[-1].code == check.PROVED:
            return answers[-1]
    if undecided := [answer for answer in answers if answer.code != check.REFUTED]:
        return undecided[0]
    places = ", ".join(answer.why.partition(", at ")[2] for answer in answers)
    why = f"{answers[0].why.partition(', at ')[0]}, at {places}"
    return Answer(check.REFUTED, [], why, claim.document(ranges), ranges)
