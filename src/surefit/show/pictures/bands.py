"""The curves and bands of a fit's picture, as numbers."""

from typing import Any

import numpy as np

from surefit.results.fit import FitResult
from surefit.show.fitted import confidence_set
from surefit.show.pictures.views import Views, rows_ahead


@np.errstate(all="ignore")
def band(result: FitResult) -> dict[str, dict[str, Any]]:
    within, found = confidence_set(result), dict[str, dict[str, Any]]()
    for view in Views(within.setup, result.scale, rows_ahead(result.forecasts)).every():
        columns = view.places, view.curve(within.named(within.best))[:, 0], *within.band(view.curve)
        name = f"{view.column} against {view.x_label}" + f", {view.title}" * bool(view.title)
        found[name] = dict(zip(("x", "estimate", "lower", "upper"), columns, strict=True))
    return found
