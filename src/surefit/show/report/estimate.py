"""The report of `estimate` and `solve`."""

from __future__ import annotations

from surefit.errors import listing
from surefit.results.types import EstimateResult, Proof, Status
from surefit.show.report.sentences import (
    Report,
    counted,
    solution_grids,
)


def estimate_report(result: EstimateResult) -> Report:
    if result.status is Status.NO_SOLUTION:
        yield f"Proved: no solution. Nothing in the ranges satisfies {listing(result.refuted_by)}."
        if result.task == "estimate":
            yield (
                "estimate takes the data as exact. If they are rounded or noisy, use enclose or "
                "fit; otherwise widen the ranges or change the model."
            )
        return
    yield _headline(result)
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
    if result.status is Status.INCOMPLETE:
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
