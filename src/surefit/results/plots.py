"""Pictures of results. They illustrate; the proofs are in the numbers."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

from surefit.arithmetic.interval import Interval
from surefit.errors import InputError, missing_extra
from surefit.problem.paths import Curves, model_curves
from surefit.problem.problem import Setup, setup_of
from surefit.reading.files import as_path, check_writable, write_atomically
from surefit.results.samples import axis, feasible_points
from surefit.results.types import Boxes, EncloseResult, EstimateResult, FitResult, Result

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")
_MOST_CURVES, _MOST_COLUMNS, _MOST_PARAMETERS = 6, 8, 6
_MARKERS = "os^Dv<>P"


def check_picture(path: Path | None) -> None:
    if path is not None:
        check_writable(path)
        if path.suffix.lower() not in _FORMATS:
            raise InputError(f"Cannot draw to {path}: its name must end in {', '.join(_FORMATS)}.")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise missing_extra("Plotting", "plot") from None


def plot(result: Result, path: str | os.PathLike[str] | None) -> Any:
    file = None if path is None else as_path(path)
    check_picture(file)
    import matplotlib
    from matplotlib.figure import Figure

    # A $ in a user's label is not the start of a formula.
    with matplotlib.rc_context(
        {"text.parse_math": False, "font.size": 9, "axes.formatter.useoffset": False}
    ):
        figure = Figure(layout="constrained", dpi=130)
        setup = setup_of(result.problem) if result.problem else None
        if isinstance(result, EncloseResult) and setup:
            _enclosure(figure, setup, result)
        elif isinstance(result, FitResult) and setup:
            _fit(figure, setup, result)
        elif isinstance(result, EstimateResult):
            _estimate(figure, setup, result)
        else:
            raise InputError(f"There is no picture for this result of {result.task}.")
        figure.suptitle(f"surefit {result.task}: {result.status.replace('_', ' ')}")
        if file is not None:
            write_atomically(file, figure.savefig)
    return figure


def _panels(figure: Any, count: int, across: int = 0) -> list[Any]:
    across = across or (count if count < 4 else 2 if count == 4 else 3)
    down = math.ceil(count / across)
    figure.set_size_inches(max(6, 4.2 * across), 3.1 * down + 0.4)
    return [figure.add_subplot(down, across, k + 1) for k in range(count)]


def _data(axes: Any, setup: Setup, column: str) -> None:
    for k, series in enumerate(setup.data.series):
        label, x = axis(setup, series)
        points = [
            (x[row], float(c.value)) for row, c in enumerate(series.columns.get(column, [])) if c
        ]
        axes.plot(
            [p[0] for p in points],
            [p[1] for p in points],
            _MARKERS[k % len(_MARKERS)],
            color=f"C{k}" if len(setup.data.series) > 1 else "black",
            markersize=4 if len(points) < 200 else 1,
            zorder=3,
            label=f"data {series.label}".strip() if k < 4 else None,
        )
        axes.set(xlabel=label, ylabel=column)
        axes.locator_params(axis="x", integer=label.startswith("step"))


def _curves(axes: Any, setup: Setup, column: str, curves: Curves, label: str, **style: Any) -> None:
    for k, series in enumerate(setup.data.series):
        x = axis(setup, series)[1]
        points = sorted((x[row], y) for row, y in curves.get((series.label, column), {}).items())
        options = {"color": f"C{k}", "label": None if k else label} | style
        axes.plot([p[0] for p in points], [p[1] for p in points], **options)


def _estimate(figure: Any, setup: Setup | None, result: EstimateResult) -> None:
    columns = (
        list(dict.fromkeys(setup.recorded + setup.model.states))[:_MOST_COLUMNS] if setup else []
    )
    *panels, last = _panels(figure, len(columns) + 1)
    if setup:
        points = [
            p for s in result.solutions[:_MOST_CURVES] if (p := _point(setup, result, s.core))
        ]
        runs = [model_curves(setup, point, free_running=True) for point in points]
        for axes, column in zip(panels, columns, strict=True):
            _data(axes, setup, column)
            for k, (curves, solution) in enumerate(zip(runs, result.solutions, strict=False)):
                label = f"solution {k + 1}" + (" (disagrees)" if solution.agrees is False else "")
                _curves(
                    axes,
                    setup,
                    column,
                    curves,
                    label,
                    color=f"C{k}",
                    linestyle="--" if k % 2 else "-",
                )
        panels[0].legend()
    rounds = range(1, len(result.rounds) + 1)
    for name, style in (("width", "o-"), ("E", "s--")):
        last.plot(rounds, [_log10(getattr(r, name)) for r in result.rounds], style, label=name)
    last.set(
        xlabel="round", ylabel="log10", xticks=rounds, title="Widest box, and Taylor tolerance"
    )
    last.legend()


def _log10(x: Any) -> float:
    return math.log10(x.numerator) - math.log10(x.denominator) if 0 < x < math.inf else math.nan


def _point(setup: Setup, result: Boxes, core: Mapping[str, Interval]) -> dict[str, Any] | None:
    pivots = result.certificate.pivots if isinstance(result, EstimateResult) else {}
    point = {**pivots, **{name: side.mid for name, side in core.items()}}
    return point if set(point) >= set(setup.unknowns) else None


def _fit(figure: Any, setup: Setup, result: FitResult) -> None:
    columns = setup.recorded[:4]
    hidden = [name for name in setup.model.states if name not in setup.recorded][:4]
    panels = _panels(figure, 2 * len(columns) + len(hidden), across=2)
    whole = set(result.best) == set(setup.unknowns)
    curves = model_curves(setup, result.best, free_running=False) if whole else {}
    for column, above, below in zip(columns, panels[::2], panels[1::2], strict=False):
        _data(above, setup, column)
        label = (
            "predicted from the record before"
            if column in setup.model.states and not setup.trajectory
            else "predicted"
        )
        _curves(above, setup, column, curves, label, linewidth=1.2)
        for k, series in enumerate(setup.data.series):
            label, x = axis(setup, series)
            rows = [
                row for row in range(series.length) if series.name(column, row) in result.residuals
            ]
            residuals = [result.residuals[series.name(column, row)] for row in rows]
            below.plot(
                [x[row] for row in rows],
                residuals,
                _MARKERS[k % len(_MARKERS)],
                color=f"C{k}",
                markersize=4,
            )
            below.set(xlabel=label, ylabel=f"residual of {column} ({result.scale} scale)")
        below.axhline(0, color="grey", linewidth=0.8)
    for name, axes in zip(hidden, panels[2 * len(columns) :], strict=True):
        _curves(axes, setup, name, curves, name)
        axes.set(xlabel=axis(setup, setup.data.series[0])[0], ylabel=f"{name} (hidden)")
    panels[0].legend()


def _enclosure(figure: Any, setup: Setup, result: EncloseResult) -> None:
    if result.hull is None:
        columns = setup.recorded[:_MOST_COLUMNS]
        for axes, column in zip(_panels(figure, len(columns)), columns, strict=True):
            _data(axes, setup, column)
            for series in setup.data.series:
                for row, cell in enumerate(series.columns[column]):
                    if cell and series.name(column, row) in result.conflict:
                        axes.plot(
                            axis(setup, series)[1][row],
                            float(cell.value),
                            "o",
                            color="C3",
                            markersize=11,
                            fillstyle="none",
                        )
            axes.set_title("Circled values conflict")
        return
    names, points = list(result.hull)[:_MOST_PARAMETERS], feasible_points(setup, result)
    size = max(1, len(names) - 1)
    figure.set_size_inches(max(5.5, 2.5 * size), max(4.8, 2.3 * size))
    grid = figure.add_gridspec(size, size)
    for i, j in list(combinations(range(len(names)), 2)) or [(0, 1)]:
        axes, a, b = figure.add_subplot(grid[j - 1, i]), names[i], [*names, ""][j]
        for k, hull in enumerate([piece.hull for piece in result.pieces] or [result.hull]):
            (x0, x1), (y0, y1) = map(float, hull[a]), map(float, hull.get(b, (-1, 1)))
            axes.fill(
                [x0, x1, x1, x0],
                [y0, y0, y1, y1],
                facecolor="0.93",
                edgecolor="0.4",
                label=None if k else "hull",
            )
        axes.plot(
            [float(p[a]) for p in points],
            [float(p.get(b, 0)) for p in points],
            ".",
            markersize=2,
            label="feasible points",
        )
        if result.witness:
            axes.plot(
                float(result.witness[a]),
                float(result.witness.get(b, 0)),
                "*",
                color="C3",
                markersize=9,
                label="witness",
            )
        axes.set(xlabel=a if j >= size else "", ylabel=b if i == 0 else "")
        axes.locator_params(nbins=3 if size > 1 else 7)
        axes.tick_params(labelbottom=j >= size, labelleft=i == 0 and bool(b))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
