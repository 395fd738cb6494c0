"""Separate pieces of a feasible set, from a coarse paving. Pieces that are reported are proved
to be apart; a gap narrower than the paving goes unseen."""

import numpy as np

from surefit.compiled.arithmetic.doubles import as_enclosure
from surefit.compiled.kernels.contractor import EMPTY, NO_AIM
from surefit.compiled.loader.kernel import Boxes, Vector
from surefit.solver.clusters import clusters
from surefit.solver.contraction import covering, halves, hull, steer
from surefit.solver.feasible import tuning
from surefit.solver.feasible.tiling import Tiling
from surefit.solver.feasible.witness import Witness
from surefit.solver.guesses.split import OFF_CENTRE

_SHARES = 0.5, 0.23, 0.79  # of the way from the first witness to an extreme one
_NEARBY = 1 / 12  # of that way
_MOST_LINES = 8  # sides, whose extreme witnesses are taken


def pieces(whole: Tiling) -> list[Tiling]:
    """Tilings that together cover the feasible points, and whose hulls are disjoint."""
    frame, steps = whole.frame, _paving_steps(whole)
    if not steps:
        return [whole]
    boxes = _paved(whole, steps)
    if whole.budget.spent():
        return [whole]
    names = [frame.names[j] for j in frame.watched]
    shown = [
        dict(zip(names, map(as_enclosure, box), strict=True))
        for box in boxes[:, frame.watched].tolist()
    ]
    groups = clusters(shown, names)
    if not 1 < len(groups) <= tuning.MOST_PIECES:
        return [whole]
    found = [_piece(whole, boxes[group]) for group in groups]
    return [piece for piece in found if not piece.is_empty]


def _piece(whole: Tiling, boxes: Boxes) -> Tiling:
    ranges = whole.frame.ranges_of(hull(boxes))

    def is_inside(witness: Witness) -> bool:
        return all(ranges[n][0] <= witness.point[n] <= ranges[n][1] for n in whole.region.shown)

    piece = Tiling(whole.frame, whole.budget, boxes, filter(is_inside, whole.witnesses))
    piece.tighten(tuning.FOR_A_PIECE)
    piece.witnesses = list(filter(is_inside, piece.witnesses))  # rounding may have moved one
    piece.shorten_first_witness()
    return piece


def _paved(whole: Tiling, steps: int) -> Boxes:
    """Cut the widest boxes across their widest shown sides."""
    frame, budget = whole.frame, whole.budget
    boxes, last = covering(whole.boxes, steps // 2).copy(), budget.boxes + steps
    scale = np.ptp(np.clip(hull(boxes)[frame.watched], -1e300, 1e300), axis=1) + 1e-300
    while len(boxes) and budget.boxes < last and not budget.spent():
        ends = np.clip(boxes[:, frame.watched], -1e300, 1e300)
        widths = np.ptp(ends, axis=2) / scale
        widest = widths.max()
        if widest < tuning.PAVING_RESOLUTION:
            break
        chosen = widths.max(axis=1) >= widest / 2
        across = widths[chosen].argmax(axis=1)
        lo, hi = ends[np.flatnonzero(chosen), across].T
        cuts = np.clip(lo + OFF_CENTRE * (hi - lo), lo, hi)
        parts = np.concatenate(halves(boxes[chosen], frame.watched[across], cuts))
        kept = [boxes[~chosen]]
        while len(parts) and not budget.spent():
            done = frame.contractor.narrow(tuning.EFFORT, parts, budget)
            kept.append(done.boxes[done.verdicts["side"] != EMPTY])
            parts = parts[len(done.boxes) :]
        boxes = np.concatenate([*kept, parts])
    return boxes


def _paving_steps(whole: Tiling) -> int:
    """Effort according to what the lines from one witness to the extreme ones pass through: the
    set, the near side of a bend in it, or a gap."""
    frame, budget = whole.frame, whole.budget
    if not whole.witnesses or budget.spent():
        return 0
    points, steps = np.array([frame.doubles(w.point) for w in whole.witnesses]), 0
    extremes = points[:, frame.watched[:_MOST_LINES]]
    count, box = len(frame.names), frame.whole()

    def is_near(point: Vector, reach: Vector) -> bool:
        box[:count] = (point[:, None] + reach[:, None] * (-1, 1))[:count]
        return any(steer(frame.system, box, box[None], point[None], NO_AIM, budget))

    for end in {*extremes.argmin(axis=0).tolist(), *extremes.argmax(axis=0).tolist()}:
        way = points[end] - points[0]
        for share in _SHARES:
            start = points[0] + share * way
            if not is_near(start, 0 * way):
                if not is_near(start, _NEARBY * abs(way)):
                    return 0 if budget.spent() else tuning.PAVING_IF_BROKEN
                steps = min(tuning.PAVING_IF_BENT, budget.boxes)
    return steps
