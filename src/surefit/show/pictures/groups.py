"""The picture of a fit for each group: a panel for each."""

from __future__ import annotations

from functools import partial
from typing import Any

from surefit.numeric.floats import Points
from surefit.problem.problem import setup_of
from surefit.problem.setup import Setup
from surefit.results.claims import has_best_value
from surefit.results.fit import GroupResult
from surefit.show.pictures import marks
from surefit.show.pictures.fit import best_point
from surefit.show.pictures.page import Panels, Picture
from surefit.show.pictures.views import View, Views
from surefit.show.report.fit.method import method

_MOST_PANELS = 96
_FEW = 12


def picture(result: GroupResult) -> Picture:
    fits, panels = [fit for fit in result.results if fit.problem], list[Any]()
    for fit in fits[:_MOST_PANELS]:
        assert fit.problem
        setup = setup_of(fit.problem)
        label = (
            "best fit (proved)" if has_best_value(fit) and not fit.runs_off else "best fit found"
        )
        for view in Views(setup, fit.scale).data()[0][:1]:
            view.title = f"{result.by} {fit.group}" if len(fits) <= _FEW else fit.group
            panels.append(partial(_panel, view, setup, best_point(setup, fit), label))
    assert fits[0].problem
    left_out = len(result.results) - len(panels)
    caption = (
        f"Each group was fitted by itself, by {method(fits[0])}. A proved curve is the best "
        "in that group's ranges." + f" {left_out:,} more groups are not drawn." * bool(left_out)
    )
    parts = {"data": Panels(panels, 130 if len(panels) <= _FEW else 80, 0.8)}
    return Picture([marks.equations(setup_of(fits[0].problem))], {**parts}, {"": caption})


def _panel(view: View, setup: Setup, best: Points | None, label: str, axes: Any) -> None:
    marks.records(axes, view, setup)
    if best is not None:
        marks.model(axes, view, best, label, linestyle="-" if "proved" in label else "--")
