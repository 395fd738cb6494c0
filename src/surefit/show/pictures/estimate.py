"""The picture of `estimate` and of `solve`."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from surefit.arithmetic import interval
from surefit.arithmetic.interval import Interval
from surefit.numeric.floats import one_point
from surefit.problem.problem import setup_of
from surefit.results.types import EstimateResult, Proof, Solution, Status
from surefit.show.pictures import marks, pairs
from surefit.show.pictures.page import COLOURS, DASHES, GREY, MARKERS, Panels, Picture
from surefit.show.pictures.ticks import set_ticks
from surefit.show.pictures.views import View, Views
from surefit.show.report.extents import nearly

_MOST_QUOTED, _MOST_SIDES_QUOTED, _MOST_MARKED, _MOST_PENDING = 4, 8, 2000, 300
_FEWEST_ROUNDS = 3  # that show a trend


def picture(result: EstimateResult) -> Picture:
    heading, parts, caption = (
        list[str](),
        dict[str, Panels | None](),
        {"": f"{_claims(result)} {marks.ranges(result)}"},
    )
    if result.problem:
        views = Views(setup_of(result.problem))
        heading.append(marks.equations(views.setup))
        if any(series.length > 1 for series in views.setup.data.series):  # not a plain system
            parts |= marks.data_parts(views, partial(_data, views, result))
        caption["data"] = (
            "Curves are drawn in floating point. " * bool(result.solutions) + views.remark()
        )
    boxes = [*(s.box for s in result.solutions), *result.pending]
    spans = {
        name: interval.hull([result.ranges.get(name, x), *(b[name] for b in boxes if name in b)])
        for name, x in (boxes[0] if boxes else result.ranges).items()
    }
    sides = [pairs.Side(name, x) for name, x in spans.items()]
    # One point in each of many planes says nothing that its numbers do not.
    if len(sides) <= 3 or len(boxes) > 1 or not parts:
        parts["pairs"] = pairs.pairs(sides, partial(_pair, result))
        caption["pairs"] = (
            "The axes span the ranges that were searched. "
            + pairs.remark(sides)
            + pairs.about_shifts(sides)
        )
    if len(result.rounds) >= _FEWEST_ROUNDS:
        parts["rounds"] = Panels([partial(_rounds, result)])
    for k, solution in enumerate(result.solutions[:_MOST_QUOTED]):
        found = {**solution.box, **solution.combinations, **solution.derived}
        items = [f"{name} = {_plain(x)}" for name, x in found.items()]
        items[_MOST_SIDES_QUOTED:] = ["…"] * (len(items) > _MOST_SIDES_QUOTED)
        heading += [f"Solution {k + 1}:  {marks.unbroken(items)}"] * bool(items)
    return Picture(
        heading,
        parts,
        caption,
        [("data", "map")] + [("data", "pairs")] * (len(sides) == 2 and not parts.get("map")),
    )


def _plain(x: Interval) -> str:
    text = "0" if 0 in x and x.width < 1e-8 else nearly(x, 6)
    is_decimal = "." in text and "e" not in text
    return text.rstrip("0").removesuffix(".") if is_decimal else text


def _claims(result: EstimateResult) -> str:
    if result.status is Status.NO_SOLUTION:
        return "Proved: the ranges hold no solution."
    count = len(result.solutions)
    boxes = "one box" if count == 1 else f"one of {count:,} boxes"
    said = f"Proved: every solution in the ranges lies in {boxes}."
    if result.pending:
        said = "Proved: every solution in the ranges is in a box, or in what is not settled."
    if result.undetermined:
        said += f" Not determined: {', '.join(result.undetermined[:_MOST_SIDES_QUOTED])}."
    return said + f" The first {len(COLOURS)} are told apart." * (count > len(COLOURS))


def _name(solution: Solution, k: int) -> str:
    proof = "proved unique" if solution.proof is Proof.UNIQUE else "undecided"
    if k >= len(COLOURS):
        return f"others ({proof})"
    return f"solution {k + 1} ({proof}{'; other records disagree' * (solution.agrees is False)})"


def _data(views: Views, result: EstimateResult, view: View, axes: Any) -> None:
    marks.records(axes, view, views.setup)
    for k, solution in enumerate(result.solutions[: len(COLOURS)]):
        middles = {name: x.mid for name, x in (solution.core or solution.box).items()}
        point = one_point({**result.certificate.pivots, **middles})
        style = {"color": COLOURS[k], "linestyle": DASHES[k % len(DASHES)]}
        marks.model(axes, view, point, _name(solution, k), **style)


def _pair(result: EstimateResult, plane: pairs.Plane) -> None:
    pending = result.pending
    if len(pending) > _MOST_PENDING:  # neighbours in the list are merged, so that none is lost
        share = math.ceil(len(pending) / _MOST_PENDING)
        ordered = sorted(pending, key=lambda box: box.get(plane.x.name, plane.x.span).lo)
        pending = tuple(
            {n: interval.hull([b.get(n, side) for b in ordered[k : k + share]])
             for n, side in ((s.name, s.span) for s in (plane.x, plane.y) if s)}
            for k in range(0, len(ordered), share)
        )  # fmt: skip
    plane.boxes(pending, "not settled", facecolor="0.85", edgecolor=GREY, linewidth=0.3)
    for k, solution in enumerate(result.solutions[:_MOST_MARKED]):
        colour, marker = (COLOURS[k], MARKERS[k]) if k < len(COLOURS) else ("black", ".")
        plane.boxes([solution.box], "", facecolor="none", edgecolor=colour)
        point = {s.name: solution.box.get(s.name, s.span).mid for s in (plane.x, plane.y) if s}
        fill = colour if solution.proof is Proof.UNIQUE else "white"
        plane.mark(point, _name(solution, k), color=colour, marker=marker, markerfacecolor=fill)


def _rounds(result: EstimateResult, axes: Any) -> None:
    marks.frame(axes, "round", "log₁₀")
    set_ticks(axes.xaxis, whole=True)
    for name, label, style in (("width", "widest box", "o-"), ("E", "Taylor tolerance", "s--")):
        logs = [_log10(getattr(one, name)) for one in result.rounds]
        axes.plot(
            range(1, len(logs) + 1),
            logs,
            style,
            color=GREY if name == "E" else "black",
            label=label,
        )


def _log10(x: Any) -> float:
    return math.log10(x.numerator) - math.log10(x.denominator) if 0 < x < math.inf else math.nan
