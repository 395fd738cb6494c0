"""Batches of boxes on their way through the compiled contractor, as arrays by box, side and end."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from surefit.arithmetic.enclosure import Box
from surefit.budget import Budget
from surefit.compiled.contractor import NARROW, NO_AIM, STEER, UNCUT, VERDICT, examine
from surefit.compiled.doubles import as_span
from surefit.compiled.kernel import Boxes, Indices, Matrix, Vector
from surefit.compiled.system import Effort, System

_IDLE = Effort._make([0] * len(Effort._fields))  # steering narrows nothing


class Narrowed(NamedTuple):
    """The first so many boxes of a batch: those that about ten milliseconds were enough for."""

    boxes: Boxes
    points: Matrix  # where each aim's linear program was solved
    verdicts: Any


def narrow(
    system: System, effort: Effort, boxes: Boxes, budget: Budget, aims: Indices | int = NO_AIM
) -> Narrowed:
    """The given boxes are narrowed in place."""
    points, verdicts = np.zeros((len(boxes), len(system.sides))), np.zeros(len(boxes), VERDICT)
    verdicts["aim"] = aims
    done = examine(NARROW, system, effort, boxes[0], boxes, points, verdicts)
    budget.boxes += done
    return Narrowed(boxes[:done], points[:done], verdicts[:done])


def steer(
    system: System, limits: Matrix, boxes: Boxes, starts: Matrix, aims: Any, budget: Budget
) -> Iterator[tuple[int, Vector]]:
    """Points within the limits that seem feasible, each with the place of the start that led to it.
    Its box gives the size of the steps: see `compiled.steering`."""
    points, verdicts = np.array(starts, dtype=float), np.zeros(len(boxes), VERDICT)
    verdicts["aim"], boxes, at = aims, np.ascontiguousarray(boxes), 0
    while at < len(boxes) and not budget.spent():
        first = at
        at += examine(STEER, system, _IDLE, limits, boxes[at:], points[at:], verdicts[at:])
        for k in first + np.flatnonzero(verdicts["side"][first:at] == UNCUT):
            yield int(k), points[k]


def halves(boxes: Boxes, sides: Indices, cuts: Any) -> tuple[Boxes, Boxes]:
    below, above, each = boxes.copy(), boxes.copy(), np.arange(len(boxes))
    below[each, sides, 1] = above[each, sides, 0] = cuts
    return below, above


def hull(boxes: Boxes) -> Matrix:
    return np.stack([boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)], axis=1)


def as_array(box: Box, names: Sequence[str]) -> Matrix:
    return np.array([as_span(box[name]) for name in names]).reshape(-1, 2)


def covering(boxes: Boxes, most: int) -> Boxes:
    """At most so many boxes that cover these: the hulls of the cells of a k-d tree."""
    if len(boxes) <= most:
        return boxes
    centres = np.clip(boxes, -1e300, 1e300).mean(axis=2)
    centres = (centres - centres.min(axis=0)) / (np.ptp(centres, axis=0) + 1e-300)
    groups = [np.arange(len(boxes))]
    while 2 * len(groups) <= most:
        parts = []
        for group in groups:
            inside = centres[group]
            along = inside[:, np.ptp(inside, axis=0).argmax()]
            below = along <= (along.min() + along.max()) / 2
            parts += [part for part in (group[below], group[~below]) if len(part)]
        if len(parts) == len(groups):
            break
        groups = parts
    return np.array([hull(boxes[group]) for group in groups])
