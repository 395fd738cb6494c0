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
from surefit.results.combinations import span
from surefit.results.types import Boxes, Proof, Result, Solution, Status

SHOWN = 8  # solutions or pieces
WHERE_ALL_ARE = "--json or the Python result has them all"


@dataclass
class Grid:
    title: str
    header: list[str]
    rows: list[list[str]]


class Line(str):
    """A paragraph that is not to be broken."""


Report = Iterator[str | Grid]


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def _value(side: Interval) -> str:
    """The shortest decimal inside the interval."""
    if side.width == math.inf:
        return ""
    if side.lo <= 0 <= side.hi or side.width == 0:
        return "0" if side.width else texts(side)[0]
    lo, hi = interval.ends(side)
    place = exact.decade(hi - lo) + 1
    while True:
        value = exact.round_down((lo + hi + exact.power_of_ten(place)) / 2, place)
        if lo < value < hi:
            return exact.rational_text(value)
        place -= 1


def box_grid(title: str, box: Mapping[str, Interval], values: bool = True) -> Grid:
    header = ["parameter", *(["value"] if values else []), "lower bound", "upper bound"]
    return Grid(
        title, header, [[n, *([_value(x)] if values else []), *texts(x)] for n, x in box.items()]
    )


def solution_grids(result: Boxes) -> Report:
    shown = [s for s in result.solutions[:SHOWN] if s.box or s.combinations]
    for k, solution in enumerate(shown, 1):
        yield box_grid(
            f"Solution {k}: {_verdict(result, solution)}",
            {**solution.box, **solution.combinations},
        )
        if solution.derived:
            grid = box_grid("Derived from it:", solution.derived)
            yield Grid(grid.title, ["quantity", *grid.header[1:]], grid.rows)
    if len(result.solutions) > SHOWN:
        yield f"{len(result.solutions) - SHOWN:,} more solutions are not shown; {WHERE_ALL_ARE}."
    if result.pending and result.pending[0] and result.status is not Status.COMPLETE:
        title = (
            f"Not settled: {counted(len(result.pending), 'pending box', 'pending boxes')}, within"
        )
        yield box_grid(title, span(result.pending), values=False)


def edges_touched(result: Result, box: Mapping[str, Interval]) -> list[str]:
    """The ends of ranges that a box touches, such as "K = 300"."""
    ranges = result.problem.unknowns if result.problem else {}
    return [
        f"{name} = {text}"
        for name, side in box.items()
        if name in ranges
        for end, text in zip(ranges[name], texts(ranges[name]), strict=True)
        if end in side
    ]


def dated(result: Result, names: Iterable[str]) -> list[str]:
    """Names count steps from 0, so each gets its time as the table has it."""
    if not result.problem:
        return list(names)
    data = setup_of(result.problem).data
    return [f"{name} ({time})" if (time := data.time_of(name)) else name for name in names]


def _verdict(result: Result, solution: Solution) -> str:
    parts = [
        "proved unique" if solution.proof is Proof.UNIQUE else f"undecided ({solution.reason})"
    ]
    if solution.on_boundary:
        edges = listing(edges_touched(result, solution.box))
        parts.append("on the edge of a range" + (f", at {edges}" if edges else ""))
    if solution.misfit is not None:
        lo, hi = texts(solution.misfit)
        if solution.misfit.lo == math.inf:
            parts.append("disagrees with the other data, where the model is undefined")
        elif solution.agrees is None:
            parts.append("not compared with the other data, where the model may be undefined")
        elif not solution.agrees:
            parts.append(f"disagrees with the other data (relative misfit at least {lo})")
        elif solution.misfit.hi <= Fraction(1, 10**6):
            parts.append(f"agrees with the other data (relative misfit at most {hi})")
        else:
            parts.append(f"not refuted by the other data (relative misfit from {lo} to {hi})")
    return "; ".join(parts)
