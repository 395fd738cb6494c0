"""The report of `estimate` and `solve`."""

from __future__ import annotations

from surefit.errors import listing
from surefit.results.report.sentences import (
    Report,
    counted,
    solution_grids,
)
from surefit.results.types import (
    EstimateResult,
    Proof,
    Status,
)


def estimate_report(result: EstimateResult) -> Report:
    system = listing(result.equations) if result.task == "estimate" else "the equations"
    count = len(result.solutions)
    undecided = sum(s.proof is Proof.UNDECIDED for s in result.solutions)
    if result.status is Status.NO_SOLUTION:
        yield f"Proved: no solution. Nothing in the ranges satisfies {listing(result.refuted_by)}."
        if result.task == "estimate":
            yield (
                "estimate takes the data as exact. If they are rounded or noisy, use enclose or "
                "fit; otherwise widen the ranges or change the model."
            )
        return
    if result.status is Status.INCOMPLETE:
        yield (
            "Incomplete. Proved so far: every solution in the ranges "
            "lies in one of the boxes below."
        )
    elif result.status is Status.UNDERDETERMINED:
        yield "Underdetermined: these data do not single out a solution."
    elif result.blocks:
        yield f"Proved: all of the ranges were searched for solutions of {system}."
    elif undecided:
        yield (
            f"Proved: every solution of {system} in the ranges lies in one of the boxes below. "
            f"{counted(undecided, 'box is', 'boxes are')} undecided: such a box may hold none, "
            "one or several."
        )
    else:
        each = "it lies in the box" if count == 1 else "each lies in its box"
        edges = any(s.on_boundary for s in result.solutions)
        yield (
            f"Proved: the ranges{', with a sliver at their edges,' if edges else ''} hold exactly "
            f"{counted(count, 'solution')} of {system}, and {each} below."
        )
    if result.undetermined:
        found = result.solutions and (result.solutions[0].box or result.solutions[0].combinations)
        yield (
            f"Not determined: {listing(result.undetermined, 40)}. "
            "That rests on numerical evidence: "
            f"there appear to be only {counted(len(result.equations), 'independent equation')}. "
            + ("The bounds below are proved. " if found else "")
            + "identify says whether more rows would help."
        )
    yield from solution_grids(result)
    if result.solutions and all(s.agrees is False for s in result.solutions) and not result.pending:
        yield (
            "No solution agrees with the other data, so the data are not exact for this model. "
            "Use enclose (bounded errors) or fit (least squares), which use every row."
        )
