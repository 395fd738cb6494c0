"""The picture of `fit`."""

from __future__ import annotations

from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from surefit.arithmetic.exact import as_float
from surefit.errors import listing
from surefit.numeric.confidence import ConfidenceSet, Profile
from surefit.numeric.floats import Array, Points, one_point
from surefit.problem.problem import setup_of
from surefit.problem.setup import Setup
from surefit.results.claims import has_best_value
from surefit.results.extent import Extent
from surefit.results.fit import FitResult
from surefit.results.quoted import estimates, quoted_intervals, spreads
from surefit.results.types import Status
from surefit.show import fitted
from surefit.show.pictures import marks, pairs
from surefit.show.pictures.page import (
    GREY,
    PROVED,
    PROVED_FILL,
    SAMPLED,
    Panels,
    Picture,
)
from surefit.show.pictures.residuals import residual_panels
from surefit.show.pictures.stability import stability
from surefit.show.pictures.views import View, Views, rows_ahead
from surefit.show.report.extents import interval_cell, size_of
from surefit.show.report.fit.estimates import are_pinned, estimate_texts
from surefit.show.report.fit.method import method

MOST_PROFILES = 12
_FEW_PROFILES = 4  # among many unknowns
_PER_SIDE = 12  # points of a profile on each side of the estimate
_DECADES_FOR_LOG = 1.3
_LARGEST = 400_000  # numbers that a point takes, for the confidence set to be sampled
_MOST_QUOTED = 12
_MOST_BOXES = 16  # in a plane, from the pieces of two intervals
_TOP = 1.3  # of a profile's panel, in allowances


def best_point(setup: Setup, result: FitResult) -> Points | None:
    point = fitted.best_point(setup, result)
    return None if point is None else one_point(point)


def is_logarithmic(x: Extent) -> bool:
    return 0 < x.outer.lo * 10**_DECADES_FOR_LOG < x.outer.hi


def _grids(x: Extent, estimate: float) -> list[Array]:
    """From the estimate to each end."""
    to, back = (np.log, np.exp) if is_logarithmic(x) else (np.array, np.array)
    ends, middle = to([as_float(end) for end in x.inner or x.outer]), to(estimate)
    count = _PER_SIDE * (3 if x.pieces else 1)
    return [back(middle + (end - middle) * np.linspace(0, 1, count + 1)[1:]) for end in ends]


def picture(result: FitResult) -> Picture:
    drawing = _Drawing(result)
    views, best = drawing.views, drawing.best
    names = list(drawing.profiles)
    sides = [
        pairs.Side(name, x.outer, "log" if is_logarithmic(x) else "linear")
        for name, x in drawing.intervals.items()
        if name in drawing.setup.unknowns and name in drawing.drawable and names
    ]
    has_boundary = result.equilibria and result.confidence and drawing.has_set
    boundary, about_it = stability(result, drawing.set) if has_boundary else (None, "")
    parts = marks.data_parts(views, drawing.data) | {
        "stability": boundary,
        "residuals": residual_panels(views, result, best) if best is not None else None,
        "profiles": Panels(
            [partial(drawing.profile, n) for n in names], 112, tallest=95, widest=230
        )
        if names
        else None,
        "pairs": pairs.pairs(sides, drawing.pair) if len(sides) > 1 else None,
    }
    unshown = len(drawing.intervals.keys() - {*result.forecasts, *spreads(result)}) - len(names)
    caption = {
        "": f"{drawing.claims()} {marks.floors(result)}",
        "data": drawing.about_bands() + " " + views.remark(),
        "profiles": "Profiles come from local fits, and are not proved."
        + f" {unshown} more are not drawn." * bool(unshown)
        + " "
        + pairs.about_shifts([pairs.Side(n, drawing.intervals[n].outer) for n in names]),
        "stability": about_it,
        "pairs": pairs.remark(sides),
    }
    together = [("data", "map"), ("profiles", "pairs")]
    return Picture([marks.equations(drawing.setup), drawing.quoted()], parts, caption, together)


class _Drawing:
    def __init__(self, result: FitResult) -> None:
        assert result.problem
        self.result, self.setup = result, setup_of(result.problem)
        self.views = Views(self.setup, result.scale, rows_ahead(result.forecasts))
        self.best, self.level = (
            best_point(self.setup, result),
            fitted.level_of(result),
        )
        self.percent = f"{100 * self.level:.10g}%"
        self.name = "best fit" if has_best_value(result) else "best fit found"
        self.intervals, self.is_large = quoted_intervals(result), False
        self.has_set = bool(self.best and self.setup.unknowns) and not result.exact
        if self.has_set and self.set.fits.size > _LARGEST:
            self.has_set, self.is_large = False, True
        self.drawable = [
            name
            for name, x in self.intervals.items()
            if name not in {*result.forecasts, *result.earlier, *spreads(result)}
            and 1e-9 * as_float(size_of(x.outer)) < x.outer.width < 1e300
        ]

    @cached_property
    def set(self) -> ConfidenceSet:
        return fitted.confidence_set(self.result)

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        """Among many, those that all the groups share come first."""
        names, values = self.drawable, {**self.result.shares, **estimates(self.result)}
        if len(self.setup.unknowns) > MOST_PROFILES:
            names = sorted(names, key=lambda name: ":" in name)[:_FEW_PROFILES]
        grids = {
            n: _grids(self.intervals[n], values[n]) for n in names[:MOST_PROFILES] if n in values
        }
        return self.set.profiles(grids, self.result.scale) if self.has_set and grids else {}

    def quoted(self) -> str:
        result, items = self.result, []
        for name, text in estimate_texts(result).items():
            extent = self.intervals.get(name)
            cell = extent and interval_cell(extent) + ", not proved" * (not extent.complete)
            items.append(f"{name} = {text}" + (f" ({cell})" if cell else ""))
        more = [f"and {len(items) - _MOST_QUOTED:,} more"] * (len(items) > _MOST_QUOTED)
        title = f"Estimates, with {self.percent} intervals:  " * bool(self.intervals and items)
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
        elif result.status is Status.UNPROVED:
            said.append("No proof was asked for, so a better fit may exist.")
        elif not has_best_value(result):
            said.append("The search did not finish, so a better fit may exist.")
        elif not are_pinned(result):
            said.append("Proved: the best value. Other fits than this one may reach it too.")
        elif len(result.solutions) > 1:
            said.append(f"Proved: any best fit in the ranges is one of {len(result.solutions):,}, "
                        "of which one is drawn.")  # fmt: skip
        else:
            said.append("Proved: any best fit in the ranges agrees with these estimates.")
        if any(s.on_boundary for s in result.solutions) and not (
            result.undetermined or result.runs_off
        ):
            said.append("A better fit may lie beyond the edge of a range.")
        said.append(marks.ranges(result) * has_best_value(result))
        if result.undetermined:
            said.append(f"Not determined: {', '.join(result.undetermined[:_MOST_QUOTED])}.")
        if not all(x.complete for x in self.intervals.values()):
            said.append("An interval that is not proved comes from local fits along its profile.")
        if any(x.complete for x in self.intervals.values()):
            other = "other " * (not all(x.complete for x in self.intervals.values()))
            said.append(
                f"Each {other}interval is proved to hold every value on the {self.percent} "
                "profile-likelihood confidence set; "
                "its coverage is "
                + ("linear" if result.calibration == "F" else "large-sample")
                + " theory."
            )
        if ended := [name for name, x in self.intervals.items() if x.at_edge]:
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
        paths = {name: x for name, x in self.intervals.items() if name in result.forecasts}
        marks.forecast(axes, view, paths, f"{self.percent} forecast, without noise")
        if self.has_set and not (result.filter and view.series):
            marks.band(axes, view, self.set.band(view.curve), f"{self.percent} band (sampled)")

    def _interval(self, *extents: Extent) -> tuple[str, dict[str, Any]]:
        """The label and the style of outer intervals."""
        if all(x.complete for x in extents):
            return f"{self.percent} interval (proved)", {"facecolor": PROVED_FILL}
        return f"{self.percent} interval (not proved)", {
            "facecolor": "none",
            "linestyle": "--",
        }

    def profile(self, name: str, axes: Any) -> None:
        extent, allowance = self.intervals[name], self.set.allowance
        scale = "log" if is_logarithmic(extent) else "linear"
        side = pairs.Side(name, extent.outer, scale)
        marks.frame(axes, side.label, "Δ(−2 log L)", scale)
        label, style = self._interval(extent)
        for piece in extent.pieces or [extent.outer]:
            ends = side.at(piece)
            axes.fill_between(
                ends, 0, allowance, edgecolor=PROVED, label=label, gid="interval", **style
            )
        axes.axhline(allowance, color=GREY, linewidth=0.6, linestyle=":")
        if found := self.profiles.get(name):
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
        names, intervals = (plane.x.name, plane.y.name), self.intervals
        pieces = list(product(*(intervals[n].pieces or [intervals[n].outer] for n in names)))
        pieces = pieces if len(pieces) <= _MOST_BOXES else [(plane.x.span, plane.y.span)]
        boxes = [dict(zip(names, piece, strict=True)) for piece in pieces]
        label, style = self._interval(*(intervals[name] for name in names))
        plane.boxes(boxes, label, **style)
        plane.cloud(self.set.shadow(*names), "confidence set (sampled)")
        plane.mark({name: as_float(x[0]) for name, x in self.best.items()}, self.name)
