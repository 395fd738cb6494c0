"""The one loop of every long search.

A search is a queue of boxes and a step, which takes some of them through the budget's pool and puts
back what is left. Between two steps no box is on its way, so that is where a search stops, is saved
and reports its progress.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

from surefit.search.budget import Budget


class Search(Protocol):
    budget: Budget

    def step(self) -> bool:
        """False if there was nothing to do."""

    def figures(self) -> dict[str, Any]:
        """Fields of `Progress`."""


def advance(search: Search, most_boxes: float = math.inf) -> None:
    """Until the search has nothing to do, the budget is spent, or about so many boxes are done."""
    budget, first = search.budget, search.budget.boxes
    while budget.boxes - first < most_boxes and not budget.spent():
        budget.store.tick()
        budget.measure(search.figures)
        if not search.step():
            return
