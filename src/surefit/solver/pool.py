"""The boxes that a branch and bound has still to look at, as arrays."""

from __future__ import annotations

import numpy as np

from surefit.compiled.batch import Array, Batch
from surefit.solver.split import OFF_CENTRE


class Pool:
    """Boxes by unknown and box, each with a lower bound."""

    def __init__(self, boxes: Batch, floors: Array) -> None:
        self._parts = [(boxes, floors)]
        self._ready: list[tuple[Batch, Array]] = []  # chosen already, so as not to sort every time

    @staticmethod
    def empty(unknowns: int) -> Pool:
        return Pool(Batch.point(np.zeros((unknowns, 0))), np.zeros(0))

    def __len__(self) -> int:
        return sum(len(floors) for _, floors in self._parts + self._ready)

    def add(self, boxes: Batch, floors: Array) -> None:
        if len(floors):
            self._parts.append((boxes, floors))

    def _joined(self) -> tuple[Batch, Array]:
        parts, self._ready = self._parts + self._ready, []
        if len(parts) > 1:
            parts = [
                (Batch.joined([b for b, _ in parts], 1), np.concatenate([f for _, f in parts]))
            ]
        self._parts = parts
        return parts[0]

    @property
    def boxes(self) -> Batch:
        return self._joined()[0]

    @property
    def floors(self) -> Array:
        return self._joined()[1]

    def discard_above(self, ceiling: float) -> None:
        boxes, floors = self._joined()
        keep = ~(floors > ceiling)
        self._parts = [(boxes[:, keep], floors[keep])]

    def take(self, count: int) -> Batch:
        """Remove up to so many boxes, from among those with the lowest bounds."""
        if not self._ready:
            boxes, floors = self._joined()
            order = np.argsort(floors, kind="stable")
            chosen = count * max(1, len(order) // (8 * count))
            self._parts = [(boxes[:, order[chosen:]], floors[order[chosen:]])]
            batches = [order[k : k + count] for k in range(0, min(chosen, len(order)), count)]
            self._ready = [(boxes[:, batch], floors[batch]) for batch in batches[::-1]]
        return self._ready.pop()[0]


def bisected(boxes: Batch, effect: Array) -> tuple[Batch, Array]:
    """Cut each box across its side of greatest effect. Returns the parts and their effects."""
    index = effect.argmax(axis=0), np.arange(effect.shape[1])
    lo, hi = boxes.lo[index], boxes.hi[index]
    cut = lo * (1 - OFF_CENTRE) + hi * OFF_CENTRE
    cut = np.where((lo > 0) & (hi > 100 * lo), np.maximum(np.sqrt(lo * hi), hi / 1000), cut)
    cut = np.clip(np.nan_to_num(cut), lo, hi)
    left_hi, right_lo, effect = boxes.hi.copy(), boxes.lo.copy(), effect.copy()
    left_hi[index] = right_lo[index] = cut
    effect[index] /= 2
    return Batch.joined([Batch(boxes.lo, left_hi), Batch(right_lo, boxes.hi)], 1), np.tile(
        effect, 2
    )


def covering(boxes: Batch, floors: Array, most: int) -> tuple[Batch, Array]:
    """At most so many boxes that cover these: the hulls of the cells of a k-d tree."""
    if len(floors) <= most:
        return boxes, floors
    sample = boxes.mid()
    extent = np.ptp(sample, axis=1)[:, None] + 1e-300
    groups = [np.arange(len(floors))]
    while 2 * len(groups) <= min(most, 32 if len(floors) > 200_000 else most):
        halves = []
        for group in groups:
            centres = sample[:, group] / extent
            along = centres[np.ptp(centres, axis=1).argmax()]
            below = along <= (along.min() + along.max()) / 2
            halves += [part for part in (group[below], group[~below]) if len(part)]
        if len(halves) == len(groups):
            break
        groups = halves
    lo = np.stack([boxes.lo[:, group].min(axis=1) for group in groups], axis=1)
    hi = np.stack([boxes.hi[:, group].max(axis=1) for group in groups], axis=1)
    return Batch(lo, hi), np.array([floors[group].min() for group in groups])
