"""The boxes that a branch and bound has still to look at, each with a lower bound."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from surefit.compiled.loader.kernel import Vector

Entries = NDArray[Any]  # boxes, or whatever objects a policy keeps in their place
Batch = tuple[Entries, Vector]

_CHOSEN_AT_ONCE = 8  # the best so-many-th of a large frontier is set aside, to spare sorting


class Frontier:
    def __init__(self, like: Entries) -> None:
        self._parts = [(like[:0].copy(), np.zeros(0))]
        self._chosen = self._parts[0]
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, boxes: Entries, floors: Vector) -> None:
        if len(floors):
            self._parts.append((boxes, floors))
            self._count += len(floors)

    def parts(self) -> list[Batch]:
        return [*self._parts, self._chosen]

    def contents(self) -> Batch:
        if len(self._parts) > 1 or len(self._chosen[1]):
            boxes, floors = map(np.concatenate, zip(*self._parts, self._chosen, strict=True))
            self._parts, self._chosen = [(boxes, floors)], (boxes[:0], floors[:0])
        return self._parts[0]

    def least(self) -> float:
        return min(float(floors.min(initial=np.inf)) for _, floors in self.parts())

    def emptied(self) -> Batch:
        boxes, floors = self.contents()
        self._parts, self._count = [(boxes[:0].copy(), np.zeros(0))], 0
        return boxes, floors

    def discard_above(self, ceiling: float) -> None:
        boxes, floors = self.contents()
        keep = ~(floors > ceiling)
        self._parts, self._count = [(boxes[keep], floors[keep])], int(keep.sum())

    def take(self, count: int) -> Batch:
        """Remove up to so many boxes, from among those with the lowest bounds."""
        if len(self._chosen[1]) < (count + 1) // 2:
            boxes, floors = self.contents()
            size = max(count, len(floors) // _CHOSEN_AT_ONCE)
            order = np.argpartition(floors, min(size, len(floors) - 1))
            self._chosen, self._parts[0] = (
                (boxes[k], floors[k]) for k in (order[:size], order[size:])
            )
        boxes, floors = self._chosen
        self._chosen = boxes[count:], floors[count:]
        self._count -= len(floors[:count])
        return boxes[:count], floors[:count]
