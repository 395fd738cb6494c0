"""Ticks in plain decimals, and only as many as have room for their labels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib import ticker

SIZE = 7  # points
_CHARACTER = 0.66 * SIZE  # the width of a digit
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def labels(values: Sequence[float], evenly: bool = True) -> list[str]:
    """Evenly spaced values get the same number of decimals."""
    if not evenly or len(values) < 2:
        return [_label(x, _place(x), abs(x)) for x in values]
    step = abs(values[1] - values[0])
    place = math.floor(math.log10(step)) + 1
    while place > math.log10(step) - 3 and any(
        abs(round(x, -place) - x) > step / 1000 for x in values
    ):
        place -= 1
    return [_label(x, place, max(map(abs, values))) for x in values]


def power(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def _place(x: float) -> int:
    """Of the last digit."""
    digits, _, exponent = f"{abs(x):.5e}".partition("e")
    return int(exponent) - len(digits.rstrip("0").partition(".")[2])


def _label(x: float, place: int, size: float) -> str:
    if abs(x) < 10.0**place / 2:
        return "0"
    if 1e-4 <= size < 1e7:
        return f"{x:.{max(0, -place)}f}".replace("-", "−")
    exponent = math.floor(math.log10(abs(x)) + 1e-9)
    digits = f"{x / 10.0**exponent:.{max(0, exponent - place)}f}".replace("-", "−")
    return f"{digits}×{power(exponent)}".removeprefix("1×")


class _Roomy(ticker.Locator):
    def __init__(self, whole: bool) -> None:
        self.whole = whole

    def __call__(self) -> Any:
        axis: Any = self.axis
        lo, hi = sorted(axis.get_view_interval())
        ticks: Any = []
        for found in self._choices(axis.get_scale(), lo, hi):
            found = np.array([x for x in found if lo <= x <= hi])
            if len(found) > 1 and self._fits(ticks := found, lo, hi):
                return ticks
        if len(ticks) and not self._fits(ticks := ticks[[0, -1]], lo, hi):
            return ticks[:1]
        return ticks

    def _choices(self, scale: str, lo: float, hi: float) -> Any:
        """From the most ticks to the fewest."""
        if scale != "linear" and hi > 0 and not 0 < hi / 6 < lo:
            axis: Any = self.axis
            least = lo if scale == "log" else axis.get_transform().linthresh
            powers = range(math.floor(math.log10(least)), math.ceil(math.log10(hi)) + 1)
            strides = [1, 1, 1, *range(2, len(powers) + 1)]
            for k, stride in enumerate(strides):
                digits = [(1, 2, 5), (1, 3), (1,)][min(k, 2)]
                found = [d * 10.0**p for p in powers if not p % stride for d in digits]
                yield [0.0] * (scale != "log") + [x for x in found if x >= least]
            if scale != "log" or hi > 30 * lo:
                return
        for bins in range(8, 0, -1):
            steps = [1, 2, 5, 10]
            yield ticker.MaxNLocator(bins, steps=steps, integer=self.whole).tick_values(lo, hi)

    def _fits(self, ticks: Any, lo: float, hi: float) -> bool:
        axis: Any = self.axis
        across, box = axis.axis_name == "x", axis.axes.bbox
        length = (box.width if across else box.height) * 72 / axis.axes.figure.dpi
        start, end, *places = axis.get_transform().transform(np.array([lo, hi, *ticks]))
        texts = labels(ticks, axis.get_scale() == "linear")
        sizes = [_CHARACTER * (len(text) + 1.5) if across else 2 * SIZE for text in texts]
        return all(
            (b - a) / (end - start) * length >= (p + q) / 2
            for (a, p), (b, q) in pairwise(zip(places, sizes, strict=True))
        )


class _Plain(ticker.Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.6g}"

    def format_ticks(self, values: list[float]) -> list[str]:
        axis: Any = self.axis
        return labels(values, axis.get_scale() == "linear")


def set_ticks(axis: Any, whole: bool = False) -> None:
    """Call it after the scale is set."""
    axis.set_major_locator(_Roomy(whole))
    axis.set_major_formatter(_Plain())
    axis.set_minor_formatter(ticker.NullFormatter())
    if axis.get_scale() != "log":
        axis.set_minor_locator(ticker.NullLocator())
