"""The report of `fit`."""

from __future__ import annotations

from surefit.errors import listing
from surefit.results.report.sentences import (
    WHERE_ALL_ARE,
    Grid,
    Report,
    counted,
    dated,
    solution_grids,
)
from surefit.results.types import (
    FitResult,
    Status,
)

_RESIDUALS_SHOWN = 30


def fit_report(result: FitResult) -> Report:
    what = (
        f"the sum of squares ({counted(len(result.equations), 'residual')}, {result.scale} scale)"
    )
    if result.status is Status.NO_SOLUTION:
        yield f"Proved: no solution. Nowhere in the ranges is {what} defined."
        return
    if result.status is Status.INCOMPLETE:
        yield (
            f"Incomplete. Proved so far: every global minimiser of {what} "
            "lies in one of the boxes below."
        )
    elif not any(s.box or s.combinations for s in result.solutions):
        yield f"Underdetermined: {what} does not single out a best fit."
    else:
        count = len(result.solutions)
        boxes = "the box" if count == 1 else f"one of the {count} boxes"
        yield f"Proved: every global minimiser of {what} in the ranges lies in {boxes} below."
    if result.undetermined:
        yield f"Not determined (numerical evidence): {listing(result.undetermined, 40)}."
    if result.minimum:
        yield f"The least sum of squares lies in {result.minimum}."
    yield from solution_grids(result)
    if result.best:
        errors = {name: f"{x:.3g}" for name, x in result.standard_errors.items()}
        yield Grid(
            "A box bounds the error of the computation, not the statistical uncertainty. The usual "
            "standard errors, which are not certified"
            + (
                " and mislead on the edge of a range:"
                if any(s.on_boundary for s in result.solutions)
                else ":"
            ),
            [
                "parameter",
                "best fit" if result.status is Status.COMPLETE else "best found",
                "standard error",
            ],
            [[name, f"{x:.7g}", errors.get(name, "n/a")] for name, x in result.best.items()],
        )
    if result.residuals:
        items, title = list(result.residuals.items()), "Residuals (recorded - predicted)"
        if len(items) > _RESIDUALS_SHOWN:
            items = sorted(items, key=lambda item: -abs(item[1]))[:10]
            title += f": the 10 largest; {WHERE_ALL_ARE}"
        names = dated(result, (name for name, _ in items))
        rows = [[name, f"{x:+.4g}"] for name, (_, x) in zip(names, items, strict=True)]
        yield Grid(title, ["value", "residual"], rows)
