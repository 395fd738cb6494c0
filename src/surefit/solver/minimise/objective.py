"""A sum of squares over ranges."""

from collections.abc import Sequence

import numpy as np

from surefit.arithmetic.enclosure import Ranges
from surefit.compiled.batch import Array, Batch, finite
from surefit.compiled.residuals import Residuals
from surefit.expression.graph import Node


class Objective(Residuals):
    def __init__(self, nodes: Sequence[Node], ranges: Ranges) -> None:
        super().__init__(nodes, list(ranges))
        lows, highs = (Batch.column([ends[k] for ends in ranges.values()]) for k in (0, 1))
        # An end of a range lies between two doubles.
        self.outer, self.inner = Batch(lows.lo, highs.hi), Batch(lows.hi, highs.lo)

    def in_ranges(self, points: Array) -> Array:
        return np.clip(finite(points), self.inner.lo, self.inner.hi)
