"""The boxes that a branch and bound has still to look at, each with a lower bound."""

from __future__ import annotations

import numpy as np

from surefit.compiled.kernel import Boxes, Indices, Vector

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

    def contents(self) -> tuple[Boxes, Vector]:
        if len(self._parts) > 1 or len(self._chosen[1]):
            boxes, floors = map(np.concatenate, zip(*self._parts, self._chosen, strict=True))
            self._parts, self._chosen = [(boxes, floors)], (boxes[:0], floors[:0])
        return self._parts[0]

    def least(self) -> float:
        return min(float(floors.min(initial=np.inf)) for _, floors in [*self._parts, self._chosen])

    def discard_above(self, ceiling: float) -> None:
        boxes, floors = self.contents()
        keep = ~(floors > ceiling)
        self._parts, self._count = [(boxes[keep], floors[keep])], int(keep.sum())

    def take(self, count: int) -> tuple[Boxes, Vector]:
        """Remove up to so many boxes, from among those with the lowest bounds."""
        if not len(self._chosen[1]):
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


def halves(boxes: Boxes, sides: Indices, cuts: Vector) -> Boxes:
    """All the lower halves, and then all the upper ones."""
    both, index = np.concatenate([boxes, boxes]), np.arange(len(boxes))
    both[index, sides, 1] = both[index + len(boxes), sides, 0] = cuts
    return both


def hull(boxes: Boxes) -> Boxes:
    return np.stack([boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)], axis=1)


def covering(boxes: Boxes, floors: Vector, most: int) -> tuple[Boxes, Vector]:
    """At most so many boxes that cover these: the hulls of the cells of a k-d tree."""
    if len(floors) <= most:
        return boxes, floors
    centres = boxes[:, :, 0] / 2 + boxes[:, :, 1] / 2
    centres /= np.ptp(centres, axis=0) + 1e-300
    groups = [np.arange(len(floors))]
    while 2 * len(groups) <= most:
        parts = []
        for group in groups:
            sample = centres[group[:: 1 + len(group) // 2000]]
            along = centres[group, np.ptp(sample, axis=0).argmax()]
            below = along <= (along.min() + along.max()) / 2
            parts += [part for part in (group[below], group[~below]) if len(part)]
        if len(parts) == len(groups):
            break
        groups = parts
    return np.array([hull(boxes[g]) for g in groups]), np.array([floors[g].min() for g in groups])
