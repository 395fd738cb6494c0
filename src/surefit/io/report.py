"""What a result says, in plain sentences and tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from surefit.arithmetic import exact, interval
from surefit.arithmetic.interval import Interval, texts
from surefit.errors import listing
from surefit.problem.problem import setup_of
from surefit.tasks.combine import span
from surefit.tasks.results import (
    Boxes,
    EncloseResult,
    EstimateResult,
    FitResult,
    IdentifyResult,
    Proof,
    Result,
    Solution,
    Status,
)

_SHOWN = 8  # solutions or pieces
_RESIDUALS_SHOWN = 30
_ALL = "--json or the Python result has them all"


@dataclass
class Grid:
    title: str
    header: list[str]
    rows: list[list[str]]


Report = Iterator[str | Grid]


def report(result: Result) -> Report:
    if isinstance(result, EstimateResult):
        yield from _estimate(result)
    elif isinstance(result, FitResult):
        yield from _fit(result)
    elif isinstance(result, EncloseResult):
        yield from _enclose(result)
    elif isinstance(result, IdentifyResult):
        yield from _identify(result)
    yield from result.notes


def _counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def _value(side: Interval) -> str:
    """The shortest decimal inside the interval."""
    if side.lo <= 0 <= side.hi or side.width == 0:
        return "0" if side.width else texts(side)[0]
    lo, hi = interval.ends(side)
    place = exact.decade(hi - lo) + 1
    while True:
        value = exact.round_down((lo + hi + exact.power_of_ten(place)) / 2, place)
        if lo < value < hi:
            return exact.rational_text(value)
        place -= 1


def _box(title: str, box: Mapping[str, Interval], values: bool = True) -> Grid:
    header = ["parameter", *(["value"] if values else []), "lower bound", "upper bound"]
    return Grid(
        title, header, [[n, *([_value(x)] if values else []), *texts(x)] for n, x in box.items()]
    )


def _solutions(result: Boxes) -> Report:
    shown = [s for s in result.solutions[:_SHOWN] if s.box or s.combinations]
    for k, solution in enumerate(shown, 1):
        yield _box(
            f"Solution {k}: {_verdict(result, solution)}", {**solution.box, **solution.combinations}
        )
    if len(result.solutions) > _SHOWN:
        yield f"{len(result.solutions) - _SHOWN:,} more solutions are not shown; {_ALL}."
    if result.pending and result.pending[0] and result.status is not Status.COMPLETE:
        title = (
            f"Not settled: {_counted(len(result.pending), 'pending box', 'pending boxes')}, within"
        )
        yield _box(title, span(result.pending), values=False)


def _edges(result: Result, box: Mapping[str, Interval]) -> list[str]:
    """The ends of ranges that a box touches, such as "K = 300"."""
    ranges = result.problem.unknowns if result.problem else {}
    return [
        f"{name} = {text}"
        for name, side in box.items()
        if name in ranges
        for end, text in zip(ranges[name], texts(ranges[name]), strict=True)
        if end in side
    ]


def _dated(result: Result, names: Iterable[str]) -> list[str]:
    """Names count steps from 0, so each gets its time as the table has it."""
    times = setup_of(result.problem).data.times() if result.problem else {}
    return [f"{name} ({times[name]})" if name in times else name for name in names]


def _verdict(result: Result, solution: Solution) -> str:
    parts = [
        "proved unique" if solution.proof is Proof.UNIQUE else f"undecided ({solution.reason})"
    ]
    if solution.on_boundary:
        edges = listing(_edges(result, solution.box))
        parts.append("on the edge of a range" + (f", at {edges}" if edges else ""))
    if solution.misfit is not None:
        lo, hi = texts(solution.misfit)
        if solution.misfit.lo == math.inf:
            parts.append("disagrees with the other data, where the model is undefined")
        elif not solution.agrees:
            parts.append(f"disagrees with the other data (relative misfit at least {lo})")
        elif solution.misfit.hi <= Fraction(1, 10**6):
            parts.append(f"agrees with the other data (relative misfit at most {hi})")
        else:
            parts.append(f"not refuted by the other data (relative misfit from {lo} to {hi})")
    return "; ".join(parts)


def _estimate(result: EstimateResult) -> Report:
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
            f"{_counted(undecided, 'box is', 'boxes are')} undecided: such a box may hold none, "
            "one or several."
        )
    else:
        each = "it lies in the box" if count == 1 else "each lies in its box"
        edges = any(s.on_boundary for s in result.solutions)
        yield (
            f"Proved: the ranges{', with a sliver at their edges,' if edges else ''} hold exactly "
            f"{_counted(count, 'solution')} of {system}, and {each} below."
        )
    if result.undetermined:
        found = result.solutions and (result.solutions[0].box or result.solutions[0].combinations)
        yield (
            f"Not determined: {listing(result.undetermined, 40)}. "
            "That rests on numerical evidence: "
            f"there appear to be only {_counted(len(result.equations), 'independent equation')}. "
            + ("The bounds below are proved. " if found else "")
            + "identify says whether more rows would help."
        )
    yield from _solutions(result)
    if result.solutions and all(s.agrees is False for s in result.solutions) and not result.pending:
        yield (
            "No solution agrees with the other data, so the data are not exact for this model. "
            "Use enclose (bounded errors) or fit (least squares), which use every row."
        )


def _fit(result: FitResult) -> Report:
    what = (
        f"the sum of squares ({_counted(len(result.equations), 'residual')}, {result.scale} scale)"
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
    yield from _solutions(result)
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
            title += f": the 10 largest; {_ALL}"
        names = _dated(result, (name for name, _ in items))
        rows = [[name, f"{x:+.4g}"] for name, (_, x) in zip(names, items, strict=True)]
        yield Grid(title, ["value", "residual"], rows)


def _enclose(result: EncloseResult) -> Report:
    allowed = f", with up to {_counted(result.outliers, 'outlier')}" if result.outliers else ""
    if result.hull is None:
        yield (
            "Proved: the model is refuted at these bounds. No parameters in the ranges explain "
            f"the data{allowed}."
        )
        if result.conflict:
            yield f"These observations conflict: {listing(_dated(result, result.conflict))}."
        if result.factor:
            lo, hi = texts(result.factor)
            fits = f"fits at {hi}" if hi != "inf" else "no factor was found at which it fits"
            yield (
                f"As a factor on the bounds, the model is refuted at {lo}, and {fits}. "
                "Widen the bounds, or allow more outliers."
            )
        return
    start = "Proved" if result.status is Status.COMPLETE else "Incomplete. Proved so far"
    yield (
        f"{start}: every parameter vector in the ranges that explains the data within the "
        f"bounds{allowed and allowed + ','} lies in the hull below."
    )
    if result.inner is None or result.witness is None:
        yield _box(
            "Hull. No point is proved feasible, so the set may be smaller, or empty.",
            result.hull,
            False,
        )
    else:
        yield Grid(
            "The witness is proved to explain the data. Such points span "
            "the share of the hull that is shown.",
            ["parameter", "lower bound", "upper bound", "witness", "spanned"],
            [
                [
                    n,
                    *texts(x),
                    texts(Interval(result.witness[n], result.witness[n]))[0],
                    _share(result.inner[n], x),
                ]
                for n, x in result.hull.items()
            ],
        )
    if edges := _edges(result, result.hull):
        yield f"The hull reaches the end of a range at {listing(edges)}: the data may allow more."
    if len(result.pieces) > 1:
        yield (
            f"The set falls into at least {len(result.pieces)} separate pieces."
            if all(p.witness for p in result.pieces)
            else f"The set lies within {len(result.pieces)} separate pieces."
        )
        for k, piece in enumerate(result.pieces[:_SHOWN], 1):
            yield _box(
                f"Piece {k}" + ("" if piece.witness else " (may be empty)"), piece.hull, False
            )
    if result.must_be_outliers:
        yield (
            "Proved to break their bounds, whatever the parameters: "
            f"{listing(_dated(result, result.must_be_outliers))}."
        )


def _share(inner: Interval, outer: Interval) -> str:
    return f"{math.floor(1000 * inner.width / outer.width) / 10}%" if outer.width else "100%"


def _identify(result: IdentifyResult) -> Report:
    total = len(result.determined) + len(result.undetermined)
    by = f", from {listing(result.equations)}" if result.equations else ""
    if not result.undetermined:
        yield (
            f"Proved: the Jacobian has full rank, {total}{by}. So these "
            f"{_counted(result.rows, 'row')} "
            "determine every unknown locally, except at special values. There may still be several "
            "solutions far apart; estimate finds them all."
        )
    else:
        yield (
            f"Proved: with {_counted(result.rows, 'row')}, the Jacobian "
            f"has rank at least {result.rank} "
            f"of {total}{by}. That it is no higher, and so the table below, is numerical evidence."
        )
    rows = [[n, "determined"] for n in result.determined] + [
        [n, "not determined"] for n in result.undetermined
    ]
    yield Grid("Local identifiability", ["parameter", "verdict"], rows)
    if result.status is Status.INCOMPLETE:
        yield "Incomplete: the test was stopped before every row was tried."
    elif result.more_rows:
        yield f"{_counted(result.more_rows, 'more row')} would determine everything."
    elif result.more_rows is None:
        yield (
            "More rows of the same kind do not appear to determine everything. Fix "
            "a parameter, or measure something else."
        )
    if result.combinations:
        yield f"Proved: some unknowns enter only as {listing(result.combinations)}."
