"""The picture of `compare`."""

from __future__ import annotations

import math
import os
from functools import partial
from typing import Any

import numpy as np

from surefit.arithmetic.exact import as_float
from surefit.numeric.floats import Points
from surefit.problem.problem import setup_of
from surefit.results.claims import has_best_value
from surefit.results.fit import CompareResult
from surefit.results.types import Status
from surefit.show.pictures import marks
from surefit.show.pictures.fit import best_point
from surefit.show.pictures.page import COLOURS, DASHES, GREY, MARKERS, Panels, Picture, wrapped
from surefit.show.pictures.views import View, Views
from surefit.show.report.sentences import counted

_WEAK = 2  # a difference in AIC below this is weak evidence
_NAME_WIDTH = 90  # points


def picture(result: CompareResult) -> Picture:
    names = _short_names([fit.file for fit in result.results])
    models = list[tuple[int, str, Points, list[View]]]()
    everything = [
        Views(setup_of(f.problem), f.scale) for f in result.results[: len(COLOURS)] if f.problem
    ]
    for k, (fit, views) in enumerate(zip(result.results, everything, strict=False)):
        if best := best_point(views.setup, fit):
            label = names[k] + ("" if has_best_value(fit) else " (best found)")
            models.append((k, label, best, [*views.data()[0], *views.maps()]))

    def data(view: View, axes: Any) -> None:
        marks.records(axes, view, everything[0].setup)
        for k, label, best, own in models:
            for same in [other for other in own if _is_same(view, other)][:1]:
                style = {
                    "color": COLOURS[k],
                    "linestyle": DASHES[k % len(DASHES)],
                    "zorder": 3 - k / 10,
                }
                marks.model(axes, same, best, label, **style)

    parts = marks.data_parts(everything[0], data) if everything else {}
    shape = 0.1 + 0.05 * len(names)
    parts["ranking"] = Panels([partial(_ranking, result, names)], shape=shape)
    order = "Proved: this is the order of the AICs, each at its best fit in its ranges."
    caption = {
        "": (order if result.order_proved else "The order of the AICs is not proved.")
        + " Some counts of parameters are numerical evidence."
        * any(fit.undetermined for fit in result.results)
        + " That the least AIC predicts best is large-sample theory. "
        + " ".join(dict.fromkeys(map(marks.floors, result.results))),
        "data": "Curves are the best fits, drawn in floating point. "
        + f"Only the first {len(COLOURS)} models are drawn. " * (len(names) > len(COLOURS))
        + "".join(views.remark() for views in everything[:1]),
        "ranking": f"A difference below {_WEAK}, the dotted line, is weak evidence.",
    }
    records = counted(result.observations, "record")
    heading = [f"{len(names)} models, each fitted to the {records} that all of them predict"]
    return Picture(heading, parts, caption, [("data", "map")])


def _short_names(files: list[str]) -> list[str]:
    short = [os.path.basename(file)[:-5] if file.endswith(".toml") else file for file in files]
    return short if len(set(short)) == len(short) else files


def _is_same(a: View, b: View) -> bool:
    """Whether they show the same records, which two models may name differently."""
    return (a.title, a.is_map, len(a.records)) == (b.title, b.is_map, len(b.records)) and all(
        np.array_equal(p.x, q.x) and np.array_equal(p.y, q.y) and (len(p.x) or a.column == b.column)
        for p, q in zip(a.records, b.records, strict=True)
    )


def _ranking(result: CompareResult, names: list[str], axes: Any) -> None:
    is_proved = result.status is Status.COMPLETE
    marks.frame(axes, f"AIC above the least ({'proved' if is_proved else 'not proved'})", "")
    ends = [
        [f.best_difference] * 2
        if f.best_difference is not None and not is_proved
        else list(map(as_float, f.difference or (math.nan, math.nan)))
        for f in result.results
    ]
    most = max([2.0 * _WEAK, *(x for pair in ends for x in pair if math.isfinite(x))])
    labels = []
    for k, (fit, (lo, hi)) in enumerate(zip(result.results, ends, strict=True)):
        colour, marker = (COLOURS[k], MARKERS[k]) if k < len(COLOURS) else ("black", "o")
        is_sharp = hi - lo < 0.01
        axes.hlines(k, 0, lo, color="0.8", linewidth=0.6)
        style = {"marker": marker if is_sharp else "|", "markersize": 5, "color": colour}
        axes.plot([lo, min(hi, 1.1 * most)], [k, k], linewidth=2, gid="difference", **style)
        said = "no fit" if fit.weight is None else "unfinished"
        weight = (
            float(fit.weight.mid) if fit.weight and fit.weight.width < 1e-3 else fit.best_weight
        )
        if weight is not None:
            said = "weight < 0.01" if weight < 0.005 else f"weight {weight:.2f}"
        labels.append("\n".join([*wrapped(names[k], _NAME_WIDTH)[:1], said]))
    axes.axvline(_WEAK, color=GREY, linewidth=0.6, linestyle=":")
    axes.set_yticks(range(len(names)), labels)
    axes.set(xlim=(-0.04 * most, 1.08 * most), ylim=(len(names) - 0.5, -0.5))
