"""Separate pieces of a feasible set, from a coarse paving. Pieces that are reported are proved
to be apart; a gap narrower than the paving goes unseen."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from flint import fmpq

from surefit.solver.clusters import clusters
from surefit.solver.feasible.hull import Hull
from surefit.solver.feasible.region import Branch, Region
from surefit.solver.feasible.witness import Reading, Witness

_STEPS_IF_BENT, _STEPS_IF_BROKEN = 16, 250
_STEPS_FOR_A_PIECE = 100


def pieces(whole: Hull, branches: Sequence[Branch]) -> list[Hull]:
    """Hulls that cover the feasible points of the branches, and are disjoint."""
    region = whole.region
    steps = _paving_steps(region, whole.witnesses)
    if whole.box is None or not steps:
        return [whole]
    boxes = [{name: x & whole.box[name] for name, x in b.box.items()} for b in branches]
    queue = deque(
        replace(branch, box=box)
        for branch, box in zip(branches, boxes, strict=True)
        if not any(x.is_empty() for x in box.values())
    )
    done = []
    for _ in range(steps):
        if not queue or region.budget.spent():
            break
        if found := region.narrow(queue.popleft(), None, probed=()):
            parts = region.split(found, whole.box, among=region.shown)
            queue += parts
            done += [] if parts else [found.branch]
    cover = [*done, *queue]
    groups = clusters([branch.box for branch in cover], region.shown)
    if len(groups) < 2:
        return [whole]
    hulls = [Hull(region, [cover[k] for k in group]) for group in groups]
    for piece in hulls:
        piece.run(_STEPS_FOR_A_PIECE)
    return [piece for piece in hulls if piece.box is not None]


def _paving_steps(region: Region, witnesses: list[Witness]) -> int:
    """Effort according to how badly the lines between extreme witnesses leave the set."""
    extremes = [
        pick(witnesses, key=lambda w: w.point[name])
        for name in region.shown[:6]
        for pick in (min, max)
        if witnesses
    ]
    worst = 0.0
    for a, b in list(combinations(extremes, 2))[:30]:
        for share in (fmpq(17, 100), fmpq(1, 2), fmpq(71, 100)):
            if region.budget.spent():
                return 0
            point = {name: x + (b.point[name] - x) * share for name, x in a.point.items()}
            reading = Reading(region.constraints, point)
            excesses = sorted(map(reading.excess, range(len(region.constraints))), reverse=True)
            worst = max([worst, *excesses[region.outliers : region.outliers + 1]])
    return 0 if worst <= 0 else _STEPS_IF_BENT if worst < 0.25 else _STEPS_IF_BROKEN
