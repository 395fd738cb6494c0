"""The picture of `fit`."""

from __future__ import annotations

from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from surefit.errors import listing
from surefit.numeric.floats import Points, as_float, one_point
from surefit.problem.problem import setup_of
from surefit.problem.setup import Setup
from surefit.results.claims import is_settled
from surefit.results.extent import Extent
from surefit.results.fit import FitResult
from surefit.results.types import Status
from surefit.show import fitted
from surefit.show.descent import MOST_RECORDS, MOST_UNKNOWNS
from surefit.show.pictures import marks, pairs
from surefit.show.pictures.confidence import ConfidenceSet, is_logarithmic, profiled_names
from surefit.show.pictures.page import (
    GREY,
    PROVED,
    PROVED_FILL,
    SAMPLED,
    Panels,
    Picture,
)
from surefit.show.pictures.residuals import residual_panels
from surefit.show.pictures.views import View, Views
from surefit.show.report.extents import interval_cell
from surefit.show.report.fit.criteria import named_spreads
from surefit.show.report.fit.estimates import estimate_texts
from surefit.show.report.fit.method import method

_USUAL_LEVEL = 0.95
_MOST_QUOTED = 12
_MOST_BOXES = 16  # in a plane, from the pieces of two intervals
_TOP = 1.3  # of a profile's panel, in allowances


def best_point(setup: Setup, result: FitResult) -> Points | None:
    point = fitted.best_point(setup, result)
    return None if point is None else one_point(point)


def picture(result: FitResult) -> Picture:
    drawing = _Drawing(result)
    views, best = drawing.views, drawing.best
    names = profiled_names(result) if drawing.has_set else []
    sides = [
        pairs.Side(name, x.outer, "log" if is_logarithmic(x) else "linear")
        for name, x in result.intervals.items()
        if name in drawing.setup.unknowns and names
    ]
    parts = marks.data_parts(views, drawing.data) | {
        "residuals": residual_panels(views, result, best) if best is not None else None,
        "profiles": Panels(
            [partial(drawing.profile, n) for n in names], 112, tallest=95, widest=230
        )
        if names
        else None,
        "pairs": pairs.pairs(sides, drawing.pair) if len(sides) > 1 else None,
    }
    unshown = len(result.intervals.keys() - {*result.forecasts, *named_spreads(result)}) - len(
        names
    )
    caption = {
        "": f"{drawing.claims()} {marks.floors(result)}",
        "data": drawing.about_bands() + " " + views.remark(),
        "profiles": "Profiles come from local fits, and are not proved."
        + f" {unshown} more are not drawn." * bool(unshown)
        + " "
        + pairs.about_shifts([pairs.Side(n, result.intervals[n].outer) for n in names]),
        "pairs": pairs.remark(sides),
    }
    together = [("data", "map"), ("profiles", "pairs")]
    return Picture([marks.equations(drawing.setup), drawing.quoted()], parts, caption, together)


class _Drawing:
    def __init__(self, result: FitResult) -> None:
        assert result.problem
        self.result, self.setup = result, setup_of(result.problem)
        self.views = Views(self.setup, result.scale, marks.rows_ahead(result.forecasts))
        self.best, self.level = (
            best_point(self.setup, result),
            float(result.confidence or _USUAL_LEVEL),
        )
        self.percent = f"{100 * self.level:.10g}%"
        self.name = "best fit" if is_settled(result) else "best fit found"
        self.is_large = (
            len(self.setup.unknowns) > MOST_UNKNOWNS or len(result.equations) > MOST_RECORDS
        )
        self.has_set = (
            bool(self.best and self.setup.unknowns) and not result.exact and not self.is_large
        )
        if self.has_set and self.setup.model.functions and self.set.deviance.is_slow:
            self.has_set, self.is_large = False, True

    @cached_property
    def set(self) -> ConfidenceSet:
        assert self.best
        return ConfidenceSet(self.setup, self.result, self.best, self.level)

    def quoted(self) -> str:
        result, items = self.result, []
        for name, text in estimate_texts(result).items():
            extent = result.intervals.get(name)
            cell = extent and ("" if extent.complete else "unfinished; within ") + interval_cell(
                extent
            )
            items.append(f"{name} = {text}" + (f" ({cell})" if cell else ""))
        more = [f"and {len(items) - _MOST_QUOTED:,} more"] * (len(items) > _MOST_QUOTED)
        title = f"Estimates, with {self.percent} intervals:  " * bool(result.intervals and items)
        return title + marks.unbroken([*items[:_MOST_QUOTED], *more])

    def claims(self) -> str:
        result = self.result
        if result.status is Status.NO_SOLUTION:
            return "Proved: the model has no fit anywhere in the ranges."
        said = [f"Fitted by {method(result)}."]
        if result.runs_off:
            said.append(
                f"There appears to be no best fit: the data do not fix {listing(result.runs_off)}."
            )
        elif not is_settled(result):
            said.append("The search did not finish, so a better fit may exist.")
        elif len(result.solutions) > 1:
            said.append(f"Proved: any best fit in the ranges is one of {len(result.solutions):,}, "
                        "of which one is drawn.")  # fmt: skip
        else:
            said.append("Proved: any best fit in the ranges agrees with these estimates.")
        if any(s.on_boundary for s in result.solutions) and not (
            result.undetermined or result.runs_off
        ):
            said.append("A better fit may lie beyond the edge of a range.")
        said.append(marks.ranges(result))
        if result.undetermined:
            said.append(f"Not determined: {', '.join(result.undetermined[:_MOST_QUOTED])}.")
        if result.intervals:
            loose = not all(x.complete for x in result.intervals.values())
            said.append(
                f"Each interval is proved to hold every value on the {self.percent} "
                f"profile-likelihood confidence set{', but may be too wide' * loose}; "
                "its coverage is "
                + ("linear" if result.calibration == "F" else "large-sample")
                + " theory."
            )
        if ended := [name for name, x in result.intervals.items() if x.at_edge]:
            said.append(f"A range, and not the data, ends the interval of {listing(ended)}.")
        return " ".join(said)

    def about_bands(self) -> str:
        if self.result.smoothed:
            return "The true values are the filter's, at the best fit, and are not proved."
        if not self.has_set:
            return "A band would take too long to sample for this model." * self.is_large
        return (
            "A band spans the model over points sampled from the confidence set, and is not "
            "proved. It leaves out the noise, so records scatter beyond it."
        )

    def data(self, view: View, axes: Any) -> None:
        result = self.result
        marks.records(axes, view, self.setup)
        state = view.series.name(view.column, 0).removesuffix("[0]") if view.series else ""
        if state in result.smoothed:
            marks.states(axes, view, result.filtered[state], result.smoothed[state], self.percent)
        elif self.best is not None:
            marks.model(axes, view, self.best, self.name + ", one step ahead" * view.is_one_step)
        marks.predictions(axes, view, result.predictions, self.percent)
        marks.forecast(axes, view, {name: result.intervals[name] for name in result.forecasts},
                       f"{self.percent} forecast, without noise")  # fmt: skip
        if self.has_set and not (result.filter and view.series):
            marks.band(axes, view, self.set.band(view.curve), f"{self.percent} band (sampled)")

    def _interval(self, *extents: Extent) -> tuple[str, dict[str, Any]]:
        """The label and the style of outer intervals."""
        if all(x.complete for x in extents):
            return f"{self.percent} interval (proved)", {"facecolor": PROVED_FILL}
        return f"holds the {self.percent} interval (unfinished)", {
            "facecolor": "none",
            "linestyle": "--",
        }

    def profile(self, name: str, axes: Any) -> None:
        extent, allowance = self.result.intervals[name], self.set.allowance
        scale = "log" if is_logarithmic(extent) else "linear"
        side = pairs.Side(name, extent.outer, scale)
        marks.frame(axes, side.label, "Δ(−2 log L)", scale)
        label, style = self._interval(extent)
        for piece in extent.pieces or [extent.outer]:
            ends = side.at(piece)
            axes.fill_between(
                ends, 0, allowance, edgecolor=PROVED, label=label, gid="interval", **style
            )
        if extent.inner and not extent.complete:
            style = {
                "color": PROVED,
                "marker": "|",
                "markersize": 6,
                "linestyle": "",
                "gid": "inner",
            }
            axes.plot(side.at(extent.inner), [allowance] * 2, label="reached (proved)", **style)
        axes.axhline(allowance, color=GREY, linewidth=0.6, linestyle=":")
        if found := self.set.profile(name):
            rises = np.minimum(found.rises, 100 * allowance)
            style = {"color": SAMPLED, "label": "profile (sampled)", "gid": "profile"}
            axes.plot(side.at(found.values), rises, **style)
        for end in extent.at_edge:
            x = side.at(extent.outer)[int(end == "upper")]
            axes.axvline(x, color="black", linewidth=0.8, linestyle="--", label="ended by a range")
        lo, hi = side.at(extent.outer).tolist()
        axes.set(xlim=marks.padded(lo, hi, scale, 0.15), ylim=(0, _TOP * allowance))

    def pair(self, plane: pairs.Plane) -> None:
        assert self.best
        assert plane.y
        names, intervals = (plane.x.name, plane.y.name), self.result.intervals
        pieces = list(product(*(intervals[n].pieces or [intervals[n].outer] for n in names)))
        pieces = pieces if len(pieces) <= _MOST_BOXES else [(plane.x.span, plane.y.span)]
        boxes = [dict(zip(names, piece, strict=True)) for piece in pieces]
        label, style = self._interval(*(intervals[name] for name in names))
        plane.boxes(boxes, label, **style)
        plane.cloud(self.set.shadow(*names), "confidence set (sampled)")
        plane.mark({name: as_float(x[0]) for name, x in self.best.items()}, self.name)
