"""Separate pieces of a feasible set, from a coarse paving. Pieces that are reported are proved
to be apart; a gap narrower than the paving goes unseen."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

from flint import arb, fmpq

from surefit.arithmetic.enclosure import Enclosure
from surefit.solver.clusters import clusters
from surefit.solver.feasible.hull import Hull
from surefit.solver.feasible.region import Branch, Region
from surefit.solver.feasible.witness import Reading, Witness

_STEPS_IF_BENT, _STEPS_IF_BROKEN = 12, 200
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
    """Effort according to what the lines from one witness to the extreme ones pass through: the
    set, the near side of a bend in it, or a gap."""
    ends = [
        pick(witnesses, key=partial(_coordinate, name))
        for name in region.shown[:8]
        for pick in ((min, max) if witnesses else ())
    ]
    steps = 0
    for end, share in product(ends, (fmpq(1, 2), fmpq(23, 100), fmpq(79, 100))):
        a, b = witnesses[0].point, end.point
        point = {name: arb(a[name] + (b[name] - a[name]) * share) for name in a}
        if region.budget.spent():
            return 0
        if len(Reading(region.constraints, point).broken) > region.outliers:
            reach = {name: Enclosure.of(arb(0, abs(b[name] - a[name]) / 12)) for name in a}
            if not region.witness_near(point, Branch(reach), None):
                return _STEPS_IF_BROKEN
            steps = _STEPS_IF_BENT
    return steps


def _coordinate(name: str, witness: Witness) -> fmpq:
    return witness.point[name]
