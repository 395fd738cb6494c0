"""A fit's residuals: against the fitted values, along time, and against normal quantiles."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from surefit.numeric.floats import Array, Points
from surefit.results.fit import FitResult
from surefit.show.pictures.marks import dot_size, frame, series_style
from surefit.show.pictures.page import GREY, Panel, Panels
from surefit.show.pictures.places import time_axis
from surefit.show.pictures.views import Views

_MOST_COLUMNS = 4


class _Own(NamedTuple):
    """Of one column in one series."""

    label: str
    residuals: Array
    fitted: Array
    times: Array


def residual_panels(views: Views, result: FitResult, best: Points) -> Panels | None:
    setup, panels = views.setup, list[Panel]()
    in_time = bool(setup.model.states) or "time" in setup.data.settings
    for column in setup.recorded[:_MOST_COLUMNS]:
        groups, time = list[_Own](), ""
        for series in setup.data.series:
            names = {row: series.name(column, row) for row in range(series.length)}
            rows = [row for row, name in names.items() if name in result.residuals]
            time, times = time_axis(setup, series, np.array(rows, dtype=float))
            groups.append(_Own(
                f"{setup.data.settings.get('series')} {series.label}",
                np.array([result.residuals[names[row]] for row in rows]),
                views.curves.at_rows(series, column, rows)(best)[:, 0], times,
            ))  # fmt: skip
        if sum(len(own.residuals) for own in groups) < 2:
            continue
        name, kind = views.label(column), _kind(views, result, column)
        label = name * (len(setup.recorded) > 1), kind
        scale = views.y_scale(column)
        panels.append(partial(_against, groups, "fitted", f"fitted {name}", label, scale))
        panels += [partial(_against, groups, "times", time, label, "linear")] * in_time
        panels.append(partial(_quantiles, groups, label))
    across = (2 + in_time) * (len(panels) > 3)
    return Panels(panels, 112, 0.62, 90, across=across) if panels else None


def _kind(views: Views, result: FitResult, column: str) -> str:
    if result.filter:
        return "innovation / its s.d."
    noise = views.setup.noise.get(column)
    scale = noise.scale if noise else result.scale
    if scale is None or (noise and noise.argument):
        return f"{'standardised' if scale else 'deviance'} residual"
    if views.known.rules[column].sides:
        return "residual of the left side"
    return "residual" if scale == "linear" else f"{scale} residual"


def _dots(axes: Any, groups: list[_Own], places: list[Array]) -> None:
    size = dot_size(sum(map(len, places)))
    for k, (own, x) in enumerate(zip(groups, places, strict=True)):
        style = series_style(own.label, k, len(groups))
        axes.plot(x, own.residuals, markersize=size, gid="residuals", **style)


def _against(
    groups: list[_Own], field: str, x: str, label: tuple[str, str], scale: str, axes: Any
) -> None:
    frame(axes, x, label[1], scale)
    axes.set_title(label[0])
    axes.axhline(0, color=GREY, linewidth=0.6)
    _dots(axes, groups, [getattr(own, field) for own in groups])


def _quantiles(groups: list[_Own], label: tuple[str, str], axes: Any) -> None:
    """Blom's plotting positions. The line is the normal with mean 0 and the residuals' size."""
    values = np.concatenate([own.residuals for own in groups])
    ranks = values.argsort(kind="stable").argsort() + 1
    quantiles = special.ndtri((ranks - 0.375) / (len(values) + 0.25))
    frame(axes, "normal quantile", label[1])
    axes.set_title(label[0])
    ends = np.array([quantiles.min(), quantiles.max()])
    axes.plot(ends, ends * np.sqrt(np.mean(values**2)), color=GREY, linewidth=0.6)
    _dots(axes, groups, np.split(quantiles, np.cumsum([len(own.residuals) for own in groups])[:-1]))
