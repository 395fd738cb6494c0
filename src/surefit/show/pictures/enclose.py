"""The picture of `enclose`."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.exact import as_float
from surefit.numeric.floats import Points, one_point
from surefit.problem.problem import setup_of
from surefit.results.types import EncloseResult, Status
from surefit.search.budget import Budget
from surefit.show.pictures import marks, pairs
from surefit.show.pictures.feasible import Truths, feasible_points
from surefit.show.pictures.page import GREY, PROVED, Picture
from surefit.show.pictures.views import View, Views, rows_ahead
from surefit.show.report.extents import bounds

_MOST_QUOTED = 12
_FEW_POINTS = 60  # for a band, where a user's function must go through Arb at each


def picture(result: EncloseResult) -> Picture:
    drawing = _Drawing(result)
    hull = {**(result.hull or {}), **result.derived}
    sides = [pairs.Side(name, x) for name, x in (result.hull or {}).items()]
    parts = marks.data_parts(drawing.views, drawing.data) | {
        "pairs": pairs.pairs(sides, drawing.pair)
    }
    quoted = [f"{name}: {bounds(x)}" for name, x in hull.items()]
    more = [f"and {len(quoted) - _MOST_QUOTED:,} more"] * (len(quoted) > _MOST_QUOTED)
    sampled = "A band spans a sample of the feasible set, and the whole set may reach beyond it. "
    caption = {
        "": f"{_claims(result)} {marks.ranges(result)}",
        "data": sampled * bool(result.points) + drawing.views.remark(),
        "pairs": "Each sampled point is proved feasible. " * bool(result.points)
        + pairs.remark(sides)
        + pairs.about_shifts(sides),
    }
    heading = [marks.equations(drawing.setup), marks.unbroken([*quoted[:_MOST_QUOTED], *more])]
    together = [("data", "map")] + [("data", "pairs")] * (len(sides) == 2 and not parts["map"])
    return Picture(heading, parts, caption, together)


def _claims(result: EncloseResult) -> str:
    but = f", but for up to {result.outliers} of them," * bool(result.outliers)
    if result.status is Status.NO_SOLUTION:
        return f"Proved: nothing in the ranges explains the records{but} within the error bounds."
    return (
        f"Proved: every parameter vector in the ranges that explains the records{but} within the "
        "error bounds lies in the hull."
        + " The search did not finish, so the hull may be too wide."
        * (result.status is Status.INCOMPLETE)
        + " No point was proved feasible." * (not result.witness)
    )


class _Drawing:
    def __init__(self, result: EncloseResult) -> None:
        assert result.problem
        self.result, self.setup = result, setup_of(result.problem)
        self.views = Views(self.setup, ahead=rows_ahead(list(result.intervals)))
        with precision():
            self.truths = Truths(self.setup, result.outliers > 0, Budget())

    @cached_property
    def sample(self) -> dict[str, list[Any]]:
        points = feasible_points(self.setup, self.result)
        return {n: [exact.to_fraction(p[n]) for p in points] for n in points[0]} if points else {}

    @cached_property
    def points(self) -> Points:
        most = _FEW_POINTS if self.setup.model.functions else None
        return {name: np.array(list(map(as_float, x[:most]))) for name, x in self.sample.items()}

    def data(self, view: View, axes: Any) -> None:
        result = self.result
        marks.records(axes, view, self.setup)
        self._bounds(view, axes)
        marks.forecast(axes, view, result.intervals, "every possible future")
        if not result.witness:
            return
        label = "feasible models (sampled)"
        if view.is_one_step and view.column not in self.setup.measurement:
            one_step = ", one step ahead"
        else:
            one_step = ""
            if view.series:
                view = replace(
                    view, curve=self.truths.curve(view.series, view.column, len(view.places))
                )
        witness = one_point({**result.witness, **result.witness_errors})
        marks.model(axes, view, witness, "model at the witness" + one_step)
        if self.points:
            values = view.curve(self.points)
            ends = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
            marks.band(axes, view, ends, label)

    def _bounds(self, view: View, axes: Any) -> None:
        result = self.result
        circled = {
            "in conflict (proved)": set(result.conflict),
            "must be an outlier (proved)": set(result.must_be_outliers),
        }
        for own in view.records:
            cells = [own.series.cell(view.column, row) for row in own.rows]
            is_step = view.is_one_step and view.column in self.setup.process
            if (view.column in self.setup.measurement or is_step) and cells:
                ends = [
                    self.truths.allowed(own.series, view.column, row, cell)
                    for row, cell in zip(own.rows, cells, strict=True)
                    if cell
                ]
                lo, hi = np.array([list(map(as_float, pair)) for pair in ends]).T
                style = {"color": GREY, "linewidth": 0.5, "zorder": 3.5, "gid": "bounds"}
                first = (
                    0
                    if view.column in self.setup.measurement
                    else self.setup.first_row(view.column)
                )
                bound = np.array(own.rows) >= first
                axes.vlines(own.x[bound], lo[bound], hi[bound], label="error bound", **style)
            for label, names in circled.items():
                chosen = [own.series.name(view.column, row) in names for row in own.rows]
                if any(chosen):
                    axes.plot(
                        own.x[chosen], own.y[chosen], "o", color=PROVED, fillstyle="none",
                        markersize=8, label=label, gid="circled",
                    )  # fmt: skip

    def pair(self, plane: pairs.Plane) -> None:
        result = self.result
        plane.boxes([piece.hull for piece in result.pieces] or [result.hull or {}], "hull (proved)")
        if self.sample:
            plane.cloud(self.sample, "feasible set (sampled)")
        if result.witness:
            plane.mark(result.witness, "witness (proved feasible)")
