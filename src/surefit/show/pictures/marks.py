"""What several kinds of picture draw alike: axes, records, curves, bands and forecasts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from surefit.arithmetic.exact import as_float
from surefit.arithmetic.interval import texts
from surefit.notes import Kind, of_kind
from surefit.numeric.floats import Array, Points
from surefit.problem.setup import Setup
from surefit.results.extent import Extent
from surefit.results.fit import Prediction, Track
from surefit.results.types import Result
from surefit.show.pictures.page import (
    COLOURS,
    GREY,
    MARKERS,
    PREDICTED_FILL,
    PROVED,
    SAMPLED,
    SAMPLED_FILL,
    Panels,
)  # fmt: skip
from surefit.show.pictures.ticks import set_ticks
from surefit.show.pictures.views import View, Views

_MOST_EQUATIONS, _MOST_RANGES = 6, 8
_FARTHEST = 1.0  # beyond the records that a band may take the axis, as a share of their span


def equations(setup: Setup) -> str:
    items = [
        text.replace(" ", "\xa0") if len(text) < 45 else text for text in setup.model.equations
    ]
    more = f";  and {len(items) - _MOST_EQUATIONS} more" * (len(items) > _MOST_EQUATIONS)
    return ";  ".join(items[:_MOST_EQUATIONS]) + more


def ranges(result: Result) -> str:
    """A proof says nothing of what lies outside them."""
    covered = result.ranges
    discs = [n[:-3] for n in covered if n.endswith(".re") and n[:-3] + ".im" in covered]
    items = [f"{name} in [{', '.join(texts(x))}]" for name, x in covered.items()]
    said = f"The ranges: {', '.join(items)}. " * (0 < len(items) <= _MOST_RANGES)
    return said + "A complex unknown was sought only in the disc that its ranges enclose." * bool(
        discs
    )


def floors(result: Result) -> str:
    """The warnings that a part of the ranges was left out, as where a spread comes near 0."""
    return " ".join(of_kind(Kind.UNSEARCHED, result.warnings))


def unbroken(items: Sequence[str]) -> str:
    return ";  ".join(item.replace(" ", "\xa0") for item in items)


def frame(axes: Any, x: str, y: str, x_scale: str = "linear", y_scale: str = "linear") -> None:
    axes.set(xlabel=x, ylabel=y, yscale=y_scale)
    if axes.get_xscale() != x_scale:
        axes.set_xscale(x_scale)
    set_ticks(axes.xaxis)
    set_ticks(axes.yaxis)


def dot_size(count: int) -> float:
    return 3.2 if count <= 60 else 2.2 if count <= 400 else 1.2


def series_style(label: str, k: int, count: int) -> dict[str, Any]:
    """Several series in one panel differ in shape as well as in colour."""
    if count == 1 or count > len(COLOURS):
        return {"marker": "o", "color": "black", "linestyle": "", "markeredgewidth": 0}
    style = {"marker": MARKERS[k], "color": COLOURS[k], "markeredgewidth": 0}
    return style | {"linestyle": "", "label": label}


def records(axes: Any, view: View, setup: Setup) -> None:
    if view.x_scale == "symlog":
        x = np.concatenate([own.x for own in view.records])
        axes.set_xscale("symlog", linthresh=x[x > 0].min(initial=view.places[-1]), linscale=0.4)
    frame(axes, view.x_label, view.y_label, view.x_scale, view.y_scale)
    axes.set_title(view.title)
    if view.series:
        set_ticks(axes.xaxis, whole=bool((view.places == view.places.round()).all()))
    size = dot_size(sum(len(own.x) for own in view.records))
    for k, own in enumerate(view.records):
        name = f"{setup.data.settings.get('series')} {own.series.label}"
        style = {"label": "recorded"} | series_style(name, k, len(view.records))
        if len(own.x):
            axes.plot(own.x, own.y, markersize=size, zorder=4, gid="records", **style)
    if view.is_map:
        ends = view.places[[0, -1]]
        axes.plot(ends, ends, ":", color=GREY, linewidth=0.7, label="no change")


def model(axes: Any, view: View, point: Points, label: str, **style: Any) -> Array:
    """The curve at one point, with each record's own prediction where that is off the curve."""
    style = {"color": SAMPLED, "zorder": 3} | style
    values = _drawable(view, view.curve(point)[:, 0])
    if view.held:
        label += ", at " + ", ".join(f"{name} = {x:.4g}" for name, x in view.held.items())
    if np.isfinite(values).any():
        lone = np.isnan(np.append(np.nan, values[:-1])) & np.isnan(np.append(values[1:], np.nan))
        marks = (
            {"marker": "_", "markersize": 8, "markevery": lone.tolist()}
            if (lone & ~np.isnan(values)).any()
            else {}
        )
        axes.plot(view.places, values, label=label, gid="curve", **marks, **style)
    if view.own:
        (own,), each = view.records, _drawable(view, view.own(point)[:, 0])
        axes.vlines(own.x, own.y, each, color="0.75", linewidth=0.5, zorder=2)
        label = "each record's own prediction"
        axes.plot(own.x, each, "_", color=style["color"], markersize=5.5, label=label, gid="own")
    return values


def _drawable(view: View, values: Array) -> Array:
    return np.where(
        (abs(values) < 1e300) & ((values > 0) | (view.y_scale != "log")), values, np.nan
    )


def band(axes: Any, view: View, ends: tuple[Array, Array], label: str) -> None:
    """Drawn last. A band that runs far from all else leaves the frame."""
    to, back = (np.log, np.exp) if view.y_scale == "log" else (np.array, np.array)
    lo, hi = ends
    if not np.isfinite(hi).any() or not np.isfinite(axes.dataLim.intervaly).all():
        return
    least, most = to(axes.dataLim.intervaly)
    span = (most - least) or abs(most) or 1
    floor, ceiling = back([least - _FARTHEST * span, most + _FARTHEST * span])
    lo, hi = np.clip(lo, floor, ceiling), np.clip(hi, floor, ceiling)
    axes.fill_between(view.places, lo, hi, color=SAMPLED_FILL, linewidth=0, label=label, gid="band")
    bottom, top = axes.get_ylim()
    axes.set_ylim(
        floor if (lo == floor).any() else bottom, ceiling if (hi == ceiling).any() else top
    )


def states(axes: Any, view: View, filtered: Track, smoothed: Track, percent: str) -> None:
    x = view.places[: len(smoothed.estimate)]
    before, middle, lo, hi = (
        _drawable(view, np.array(y))
        for y in (filtered.estimate, smoothed.estimate, smoothed.lower, smoothed.upper)
    )
    style = {"color": SAMPLED, "zorder": 3}
    axes.plot(x, middle, label="true value, smoothed", gid="curve", **style)
    axes.plot(x, before, ":", linewidth=0.8, label="filtered", gid="filtered", **style)
    label = f"{percent} band of the smoothed value"
    axes.fill_between(x, lo, hi, color=SAMPLED_FILL, linewidth=0, label=label, gid="band")


def predictions(axes: Any, view: View, found: Mapping[str, Prediction], percent: str) -> None:
    for is_proved in (True, False):
        rows = [
            (x, *(as_float(y) / divisor for y in (new.estimate, *new.interval)))
            for name, (x, divisor) in view.named.items()
            if (new := found.get(name)) and new.proved is is_proved
        ]
        if rows:
            x, middle, lo, hi = np.array(rows).T
            label = (
                f"{percent} interval of a new record ({'proved' if is_proved else 'not proved'})"
            )
            colour, width = PREDICTED_FILL if is_proved else "0.8", min(5, max(1, 40 / len(x)))
            style = {"color": colour, "linewidth": width, "zorder": 3.4, "gid": "prediction"}
            axes.vlines(x, _drawable(view, lo), _drawable(view, hi), label=label, **style)
            style = {"color": "black", "markerfacecolor": "white", "markeredgewidth": 0.6}
            axes.plot(x, middle, "o", markersize=dot_size(6 * len(x)), zorder=4, **style)


def forecast(axes: Any, view: View, intervals: Mapping[str, Extent], label: str) -> None:
    is_finished = all(x.complete for x in intervals.values())
    label += " (proved)" if is_finished else " (not proved)"
    found = [
        (x, *(as_float(end) / divisor for end in piece))
        for name, (x, divisor) in view.named.items()
        if name in intervals
        for piece in intervals[name].pieces or [intervals[name].outer]
    ]
    if not found:
        return
    x, lo, hi = np.array(found).T
    known = _drawable(view, np.concatenate([axes.dataLim.intervaly, lo, hi]))
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.ones(1)
    bars = np.where(np.isnan(_drawable(view, lo)), known.min(), lo), np.fmin(hi, known.max())
    axes.vlines(x, *bars, color=PROVED, linewidth=1.2, zorder=3.5, label=label, gid="forecast")
    for end, drawn, arrow in zip((lo, hi), bars, "v^", strict=True):
        for marker, own in (("_", end == drawn), (arrow, end != drawn)):  # an arrow goes on
            axes.plot(x[own], drawn[own], marker, color=PROVED, markersize=3, zorder=3.5)


def data_parts(views: Views, draw: Callable[[View, Any], None]) -> dict[str, Panels | None]:
    """Panels of one column have the same vertical axis, so that series can be compared."""
    found, each = views.data()
    drawn: dict[tuple[str, str], list[Any]] = {}

    def shared(view: View, axes: Any) -> None:
        draw(view, axes)
        same = drawn.setdefault((view.x_label, view.y_label), [])
        same.append(axes)
        limits = np.array([[*other.get_xlim(), *other.get_ylim()] for other in same])
        if np.ptp(limits[:, 2:]) < 4 * np.ptp(limits[:, 2:], axis=1).min() or view.y_scale == "log":
            for other in same[1:] and same:
                other.set_ylim(limits[:, 2].min(), limits[:, 3].max())

    maps, many = views.maps(), len(found) > each > 1
    shape = 0.62 if len(found) > 3 else 0.72
    return {
        "data": Panels([partial(shared, v) for v in found], 150, shape, across=each if many else 0),
        "map": Panels([partial(shared, view) for view in maps]) if maps else None,
    }


def padded(lo: float, hi: float, scale: str = "linear", share: float = 0.08) -> tuple[float, float]:
    if scale == "log":
        a, b = padded(math.log(lo), math.log(hi), share=share)
        return math.exp(a), math.exp(b)
    margin = (hi - lo) * share or abs(lo) * share or 1
    return lo - margin, hi + margin
