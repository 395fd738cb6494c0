"""Points of the ranges at which to test a rank. They are guesses, and are seeded."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from itertools import count

from flint import fmpq

from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.arithmetic.interval import exact_ends
from surefit.expression.graph import Node
from surefit.expression.propagation import contract
from surefit.expression.tape import Tape, evaluate, is_smooth

Point = dict[str, fmpq]

_LEANINGS = (1, 1, 10, 300)  # how many times nearer to 0 each point is drawn
_NEARER = (0, 0, 0, 1, 2, 3, 4, 6, 9)  # halvings of the distance to an end
_MOST_CUTS, _MOST_STEPS = 200, 20_000  # in a search for the domain: boxes, and steps of the tape


def _within(lo: fmpq, hi: fmpq, rng: random.Random) -> fmpq:
    return lo + (hi - lo) * fmpq(rng.randrange(1 << 28, 7 << 28), 1 << 31)


def random_points(ranges: Ranges) -> Iterator[Point]:
    """Later points lean towards 0, where a model run forward is less likely to explode."""
    rng = random.Random(1)
    for leaning in _LEANINGS:
        point = {}
        for name, (lo, hi) in ranges.items():
            nearest = min(max(fmpq(0), lo), hi)
            point[name] = nearest + (_within(lo, hi, rng) - nearest) / leaning
        yield point


def points_of_every_size(ranges: Ranges) -> Iterator[Point]:
    """Without end. The first are about 1 in size, and later ones any number of decades from it."""
    rng = random.Random(4)
    for spread in count():
        point = {}
        for name, (lo, hi) in ranges.items():
            x = _within(fmpq(1, 2), fmpq(2), rng) * fmpq(10) ** rng.randint(-spread, spread)
            point[name] = x if lo < x < hi else -x if lo < -x < hi else _within(lo, hi, rng)
        yield point


def scattered_points(ranges: Ranges) -> Iterator[Point]:
    """Without end, and at every distance from the ends of the ranges."""
    rng = random.Random(3)
    while True:
        point = {}
        for name, ends in ranges.items():
            end = rng.choice(ends)
            point[name] = end + (_within(*ends, rng) - end) / 2 ** rng.choice(_NEARER)
        yield point


def point_in_domain(roots: Sequence[Node], ranges: Ranges, given: Box, seed: int) -> Point | None:
    """Values of the roots' unknowns at which they are smooth, however small a part of the ranges
    that is. Propagation trims a box to the domains; a random point is tried; the box is halved."""
    tape, rng = Tape(roots), random.Random(seed)
    names = [name for name in tape.variables if name in ranges]
    stack = [given | {name: Enclosure.between(*ranges[name]) for name in names}]
    for _ in range(min(_MOST_CUTS, _MOST_STEPS // len(tape.steps))):
        box = contract(tape, stack.pop(), set(names), {}) if stack else None
        if box is None:
            continue
        sides = {name: exact_ends(box[name]) for name in names}
        point = {name: _within(*side, rng) for name, side in sides.items()}
        values = evaluate(tape, box | {name: Enclosure.of(x) for name, x in point.items()})
        if values is not None and is_smooth(tape, values):
            return point
        shares = {
            n: (hi - lo) / (ranges[n][1] - ranges[n][0])
            for n, (lo, hi) in sides.items()
            if ranges[n][0] < ranges[n][1]
        }
        if shares:
            name = max(shares, key=shares.__getitem__)
            halves = [Enclosure.between(*sorted([end, point[name]])) for end in sides[name]]
            stack += [box | {name: half} for half in rng.sample(halves, 2)]
    return None
