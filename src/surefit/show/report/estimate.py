"""The report of `estimate` and `solve`."""

from __future__ import annotations

from fractions import Fraction

from surefit.arithmetic.interval import Interval, texts
from surefit.errors import listing
from surefit.results.types import EstimateResult, Proof, Status
from surefit.show.report.equilibria import equilibria_report
from surefit.show.report.sentences import (
    Grid,
    Report,
    counted,
    solution_grids,
)

_CENTRES, _ROUNDS = 12, 4  # that a trace shows. A saved result has all.


def estimate_report(result: EstimateResult) -> Report:
    yield from _answer(result)
    yield from equilibria_report(result.equilibria, result.hold, "at that solution")
    if result.trace:
        yield from _rounds(result)


def _rounds(result: EstimateResult) -> Report:
    if not result.rounds:
        yield "No round of the algorithm was run."
        return
    numbers = [str(k) for k in range(1, len(result.rounds) + 1)]
    yield Grid(
        "Rounds. Each function is replaced by its Taylor polynomial, widened by at most E; without "
        "a fixed degree, E is relative to the function's size.",
        ["round", "E", "degree", "bits", "widest box"],
        [
            [k, _above(r.E), str(r.degree), str(r.precision), _above(r.width)]
            for k, r in zip(numbers, result.rounds, strict=True)
        ],
    )
    if names := list(dict.fromkeys(name for r in result.rounds for name in r.centres)):
        more = f" (the first {_CENTRES} of {len(names):,})" if len(names) > _CENTRES else ""
        shown = list(zip(numbers, result.rounds, strict=True))[:_ROUNDS]
        yield Grid(
            f"Taylor centres{more}, as each round left them:",
            ["function", *(f"round {k}" for k, _ in shown)],
            [
                [n, *(f"{float(r.centres[n]):.10g}" if n in r.centres else "" for _, r in shown)]
                for n in names[:_CENTRES]
            ],
        )


def _above(bound: Fraction | float) -> str:
    return texts(Interval(0, bound))[1]


def _answer(result: EstimateResult) -> Report:
    if result.status is Status.NO_SOLUTION:
        yield f"Proved: no solution. Nothing in the ranges satisfies {listing(result.refuted_by)}."
        if result.task == "estimate":
            yield (
                "estimate takes the data as exact. If they are rounded or noisy, use enclose or "
                "fit; otherwise widen the ranges or change the model."
            )
        return
    start = "Incomplete only in width: a box is wider than eps. " if result.too_wide else ""
    yield start + _headline(result)
    if result.undetermined:
        yield _undetermined(result)
    yield from solution_grids(result)
    if result.solutions and all(s.agrees is False for s in result.solutions) and not result.pending:
        yield (
            "No solution agrees with the other data, so the data are not exact for this model in "
            "these ranges. Use enclose (bounded errors) or fit (least squares), which use "
            "every row."
        )


def _headline(result: EstimateResult) -> str:
    system = listing(result.equations) if result.task == "estimate" else "the equations"
    count = len(result.solutions)
    boxes = "the box" if count == 1 else "one of the boxes"
    covered = f"Proved: every solution of {system} in the ranges lies in {boxes} below."
    if result.status is Status.INCOMPLETE and not result.too_wide:
        return (
            "Incomplete. Proved so far: every solution in the ranges "
            "lies in one of the boxes below."
        )
    if result.status is Status.UNDERDETERMINED:
        return "Underdetermined: these data do not appear to single out a solution."
    if result.blocks:
        return f"Proved: all of the ranges were searched for solutions of {system}."
    if undecided := sum(s.proof is Proof.UNDECIDED for s in result.solutions):
        return (
            f"{covered} {counted(undecided, 'box is', 'boxes are')} undecided: such a box may hold "
            "none, one or several."
        )
    if any(s.on_boundary for s in result.solutions):
        return (
            f"{covered} {'It' if count == 1 else 'Each'} holds one solution and no more. Where a "
            "box reaches the edge of a range, its solution may lie outside."
        )
    each = "it lies in the box" if count == 1 else "each lies in its box"
    return (
        f"Proved: the ranges hold exactly {counted(count, 'solution')} of {system}, "
        f"and {each} below."
    )


def _undetermined(result: EstimateResult) -> str:
    independent = counted(len(result.equations), "independent equation")
    sentences = [
        f"Not determined: {listing(result.undetermined, 40)}.",
        f"That rests on numerical evidence: the data appear to give only {independent}.",
    ]
    if result.solutions and (result.solutions[0].box or result.solutions[0].combinations):
        sentences.append("The bounds below are proved.")
        solved = result.certificate.equations
        if 0 < len(solved) < len(result.equations):
            sentences.append(f"Uniqueness is for {listing(solved)}: the rest may have no solution.")
    return " ".join([*sentences, "identify says whether more rows would help."])
