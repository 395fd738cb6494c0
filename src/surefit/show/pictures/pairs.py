"""Sets of parameter vectors, seen two unknowns at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from surefit.arithmetic.exact import as_float
from surefit.arithmetic.interval import Interval
from surefit.numeric.floats import Array
from surefit.show.pictures.marks import frame, padded
from surefit.show.pictures.page import PROVED, PROVED_FILL, SAMPLED, Panels
from surefit.show.pictures.ticks import power
from surefit.show.report.extents import place_of, size_of

MOST_SIDES = 6
_NARROW = Fraction(1, 2000)  # of its size: such a side is shown from its middle


class Side(NamedTuple):
    """An unknown on an axis."""

    name: str
    span: Interval
    scale: str = "linear"

    @property
    def shift(self) -> tuple[Fraction, int]:
        """An origin and a power of ten, where the digits of plain ticks would not fit."""
        if not 0 < self.span.width < _NARROW * size_of(self.span):
            return Fraction(0), 0
        return Fraction(self.span.mid), place_of(self.span.width, 1)

    @property
    def label(self) -> str:
        origin, place = self.shift
        return f"Δ{self.name}" + f" / {power(place)}" * bool(place) if origin else self.name

    def at(self, values: Any) -> Array:
        origin, place = self.shift
        if not origin:
            return np.array([as_float(x) for x in values])
        return np.array([as_float((Fraction(x) - origin) / Fraction(10) ** place) for x in values])

    @property
    def limits(self) -> tuple[float, float]:
        lo, hi = self.at(self.span).tolist()
        return padded(lo, hi, self.scale)


class Plane(NamedTuple):
    """One panel. With a single unknown there is no `y`, and things are drawn on a line."""

    axes: Any
    x: Side
    y: Side | None

    def boxes(self, boxes: Sequence[Mapping[str, Interval]], label: str, **style: Any) -> None:
        style = {"facecolor": PROVED_FILL, "edgecolor": PROVED, "gid": "box"} | style
        for box in boxes:
            x0, x1 = self.x.at(box.get(self.x.name, self.x.span))
            y0, y1 = self.y.at(box.get(self.y.name, self.y.span)) if self.y else (-0.5, 0.5)
            self.axes.fill([x0, x1, x1, x0], [y0, y0, y1, y1], label=label, **style)

    def places(self, points: Mapping[str, Any]) -> tuple[Array, Array]:
        x = self.x.at(points[self.x.name])
        return x, self.y.at(points[self.y.name]) if self.y else np.zeros(len(x))

    def cloud(self, points: Mapping[str, Any], label: str) -> None:
        style = {"color": SAMPLED, "linestyle": "", "marker": "o", "markeredgewidth": 0}
        self.axes.plot(*self.places(points), markersize=1.2, rasterized=True, gid="cloud", **style)
        self.axes.plot([], [], markersize=2.5, label=label, **style)

    def mark(self, point: Mapping[str, Any], label: str, **style: Any) -> None:
        style = {
            "marker": "o",
            "color": "black",
            "markerfacecolor": "white",
            "markersize": 4,
        } | style
        x, y = self.places({name: [x] for name, x in point.items()})
        self.axes.plot(x, y, linestyle="", zorder=5, label=label, gid="mark", **style)


def pairs(sides: Sequence[Side], draw: Callable[[Plane], None]) -> Panels | None:
    """More than three unknowns make a triangle, labelled along its edges, if there is room."""
    sides = [side for side in sides if side.span.width < math.inf][:MOST_SIDES]

    def panel(x: Side, y: Side | None, left: bool, bottom: bool, axes: Any) -> None:
        frame(
            axes,
            x.label * bottom,
            y.label * left if y else "",
            x.scale,
            (y or x).scale if y else "linear",
        )
        draw(Plane(axes, x, y))
        axes.set(xlim=x.limits, ylim=y.limits if y else (-1, 1))
        axes.tick_params(labelleft=left, labelbottom=bottom)
        if y is None:
            axes.set_yticks([])
            axes.spines["left"].set_visible(False)

    if len(sides) < 2:
        return Panels([partial(panel, sides[0], None, False, True)], shape=0.15) if sides else None
    plain = [partial(panel, x, y, True, True) for x, y in combinations(sides, 2)]
    if len(sides) <= 3:
        return Panels(plain, 112, 0.85, 150, 200)
    triangle = [
        partial(panel, x, y, i == 0, j == len(sides) - 1) if i < j else None
        for j, y in enumerate(sides)
        for i, x in enumerate(sides[:-1])
        if j
    ]
    return Panels(triangle, 72, 0.8, across=len(sides) - 1, fallback=plain)


def remark(sides: Sequence[Side]) -> str:
    count = len(sides)
    return f"Pairs are of the first {MOST_SIDES} of {count:,} unknowns. " * (count > MOST_SIDES)


def about_shifts(sides: Sequence[Side]) -> str:
    return "Δ is measured from the middle of the interval. " * any(s.shift[0] for s in sides)
