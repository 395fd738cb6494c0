"""The boxes that a branch and bound has still to look at, each with a lower bound."""

from __future__ import annotations

import numpy as np

from surefit.compiled.loader.kernel import Boxes, Vector

_CHOSEN_AT_ONCE = (
    8  # the best so-many-th of a large frontier is set aside, not to sort it each time
)


class Frontier:
    def __init__(self, sides: int) -> None:
        self.sides = sides
        self._parts = [(np.zeros((0, sides, 2)), np.zeros(0))]
        self._chosen = self._parts[0]
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, boxes: Boxes, floors: Vector) -> None:
        if len(floors):
            self._parts.append((boxes, floors))
            self._count += len(floors)

    def parts(self) -> list[tuple[Boxes, Vector]]:
        return [*self._parts, self._chosen]

    def contents(self) -> tuple[Boxes, Vector]:
        if len(self._parts) > 1 or len(self._chosen[1]):
            boxes, floors = map(np.concatenate, zip(*self._parts, self._chosen, strict=True))
            self._parts, self._chosen = [(boxes, floors)], (boxes[:0], floors[:0])
        return self._parts[0]

    def least(self) -> float:
        return min(float(floors.min(initial=np.inf)) for _, floors in self.parts())

    def discard_above(self, ceiling: float) -> None:
        boxes, floors = self.contents()
        keep = ~(floors > ceiling)
        self._parts, self._count = [(boxes[keep], floors[keep])], int(keep.sum())

    def take(self, count: int) -> tuple[Boxes, Vector]:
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
