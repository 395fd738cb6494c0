"""The confidence set, with the boundary of an equilibrium's stability across it."""

from __future__ import annotations

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from surefit.arithmetic.exact import to_fmpq
from surefit.numeric.branches import Branch
from surefit.numeric.confidence import ConfidenceSet
from surefit.numeric.equilibria import equilibria_at
from surefit.numeric.floats import Array
from surefit.predict.steady import maps_of
from surefit.results.equilibria import BOTH
from surefit.results.fit import FitResult
from surefit.show.pictures import marks
from surefit.show.pictures.page import COLOURS, GREY, Panels

_GRID, _MARGIN = 200, 0.2  # of the plane; and round the set, as a share of its width
_KINDS = ("stable", COLOURS[0]), ("unstable", COLOURS[4]), ("no such equilibrium", GREY)


def stability(result: FitResult, within: ConfidenceSet) -> tuple[Panels | None, str]:
    """Of the highest equilibrium on which the set differs, or else the highest. With a caption."""
    hold, setup = {name: to_fmpq(x) for name, x in result.hold.items()}, within.setup
    point = dict(zip(within.names, within.best[0].tolist(), strict=True))
    every = [x for m in maps_of(setup, hold) for x in equilibria_at(setup, m, point).branches]
    own = [j for j, name in enumerate(within.names) if name in setup.unknowns]
    if len(every) != len(result.equilibria) or len(own) < 2:
        return None, ""
    k = max(range(len(every)), key=lambda k: (result.equilibria[k].verdict == BOTH, k))
    branch = every[k]
    pair = _telling(branch, within.points, branch.columns if branch.columns[1:] else own)
    others = len(set(branch.columns) - set(pair))
    caption = (
        f"Points sampled from the confidence set are coloured by the stability of equilibrium "
        f"{k + 1}, and are not proved."
        + " The lines have the other unknowns at their usual values for those two, so colours mix "
        "near them." * bool(others)
    )  # fmt: skip
    return Panels([partial(_panel, within, branch, pair)], 150, 0.7, 140, 260), caption


def _fitted(inputs: Array, outputs: Array) -> tuple[Array, Array]:
    """A linear regression's coefficients, the constant first, and its errors."""
    design = np.column_stack([np.ones(len(inputs)), inputs])
    coefficients = np.linalg.lstsq(design, outputs, rcond=None)[0]
    return coefficients, outputs - design @ coefficients


def _telling(branch: Branch, points: Array, among: list[int]) -> tuple[int, int]:
    """The two unknowns that predict the radius best."""
    radii = branch(points)[:, -1]
    scores = ((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300))[np.isfinite(radii)]
    radii = radii[np.isfinite(radii)]
    return min(combinations(among, 2), key=lambda pair: _fitted(scores[:, pair], radii)[1].var())


def _panel(within: ConfidenceSet, branch: Branch, pair: tuple[int, int], axes: Any) -> None:
    points, names = within.points, [within.names[j] for j in pair]
    radii, own = branch(points)[:, -1], points[:, pair]
    marks.frame(axes, names[0], names[1])
    for (label, colour), some in zip(_KINDS, (radii < 1, radii >= 1, np.isnan(radii)), strict=True):
        if some.any():
            style = {"color": colour, "linestyle": "", "marker": "o", "markeredgewidth": 0}
            axes.plot(*own[some].T, markersize=1.5, rasterized=True, gid=label, **style)
            axes.plot([], [], markersize=3, label=f"{label} (sampled)", **style)
    lo, size = own.min(axis=0), np.ptp(own, axis=0) + 1e-300
    shares = np.stack(np.meshgrid(*[np.linspace(-_MARGIN, 1 + _MARGIN, _GRID)] * 2), axis=-1)
    shares, trend = shares.reshape(-1, 2), _fitted((own - lo) / size, points)[0]
    plane = trend[0] + shares @ trend[1:]
    x, y, z = (v.reshape(_GRID, _GRID) for v in (*plane[:, pair].T, branch(plane)[:, -1]))
    for height, label, dashes in (z, "radius 1", "-"), (2.0 * np.isnan(z), "it vanishes", "--"):
        if (height < 1).any() and (height > 1).any():
            axes.contour(x, y, height, [1], colors="black", linewidths=0.9, linestyles=dashes)
            axes.plot([], [], color="black", linewidth=0.9, linestyle=dashes, label=label)
    style = {"marker": "o", "color": "black", "markerfacecolor": "white", "markersize": 4}
    axes.plot(*within.best[:, pair].T, linestyle="", zorder=5, label="best fit", **style)
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
