"""Witnesses: points of short decimals that are proved to satisfy the constraints.

Linear programs on the linearised constraints steer the point. Only its evaluation in ball
arithmetic makes it a witness.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flint import arb, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.arithmetic.interval import near_rational
from surefit.budget import Budget
from surefit.expression.graph import Constraint
from surefit.expression.linearisation import Linearisation
from surefit.solver.feasible.programs import Program

Point = dict[str, fmpq]
Direction = tuple[str, int]  # minimise sign·variable
_STEPS = 7
_MARGIN = 1e-4  # of a bound's half-width, kept clear so that curvature does not undo a step


@dataclass
class Witness:
    point: Point
    broken: frozenset[int]  # the constraints that it is not proved to meet


class Reading:
    """The constraints at one point, each scaled so that its bounds are at ±1."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        point: Mapping[str, fmpq | arb],
        slopes: bool = False,
    ) -> None:
        at = Linearisation({name: arb(x) for name, x in point.items()}, point if slopes else ())
        self.positions: list[float] = []
        self.slopes: list[dict[str, arb]] = []
        broken = set()
        for k, (_, node, lo, hi) in enumerate(constraints):
            value, gradient = at.at(node)
            if not _proved_within(Enclosure.of(value), lo, hi) and not _is_number_within(
                constraints[k]
            ):
                broken.add(k)
            half = arb((hi - lo) / 2 or (abs(hi) or 1) / fmpq(10**9))
            position = float((value - arb((lo + hi) / 2)) / half)
            gradient = {name: d / half for name, d in gradient.items()}
            usable = math.isfinite(position) and all(abs(d) < 1e300 for d in gradient.values())
            self.positions.append(position if usable else math.inf)
            self.slopes.append(gradient if usable else {})
        self.broken = frozenset(broken)

    def excess(self, k: int) -> float:
        return abs(self.positions[k]) - 1


def _proved_within(x: Enclosure, lo: fmpq, hi: fmpq) -> bool:
    return x.lo >= Enclosure.of(lo).hi and x.hi <= Enclosure.of(hi).lo


def _is_number_within(constraint: Constraint) -> bool:
    _, node, lo, hi = constraint
    return not node.children and not node.variables and lo <= node.constant <= hi


def find_witness(
    constraints: Sequence[Constraint],
    ranges: Ranges,
    start: Mapping[str, arb],
    reach: Box,
    direction: Direction | None,
    ignored: frozenset[int],
    spare: int,
    budget: Budget,
    kept: frozenset[int],
) -> Witness | None:
    """Walk from `start`, in shrinking steps that begin at the size of `reach`.

    Up to `spare` constraints may stay broken; the `ignored` ones first, and never the `kept`.
    """
    radius = {
        n: max(near_rational(reach[n].width() / 2), (hi - lo) / fmpq(10) ** 300)
        for n, (lo, hi) in ranges.items()
    }
    point = {n: _tidy(near_rational(start[n]), radius[n] / 10**5, ranges[n]) for n in ranges}
    best, last_excess = None, math.inf
    for step in range(_STEPS + 1):
        if budget.spent():
            break
        reading = Reading(constraints, point, slopes=True)
        if len(reading.broken) <= spare and not reading.broken & kept:
            best = Witness(point, reading.broken)
            if step or direction is None:
                break
        worst = sorted(
            range(len(constraints)), key=lambda k: (k in kept, k not in ignored, -reading.excess(k))
        )
        enforced = [k for place, k in enumerate(worst) if place >= spare or k in kept]
        excess = max(map(reading.excess, enforced), default=0.0)
        if step == _STEPS or budget.spent() or (step > 2 and not excess < 0.7 * last_excess):
            break
        moved = _step(reading, enforced, point, ranges, radius, direction)
        if moved is None:
            break
        point, last_excess = moved, excess
        radius = {name: r / 3 for name, r in radius.items()}
    return best


def _step(
    reading: Reading,
    enforced: list[int],
    point: Point,
    ranges: Ranges,
    radius: Point,
    direction: Direction | None,
) -> Point | None:
    column = {name: j for j, name in enumerate(ranges)}
    steepest = dict.fromkeys(ranges, arb(0))
    for k in enforced:
        for name, slope in reading.slopes[k].items():
            steepest[name] = max(steepest[name], slope.abs_upper())
    far = max([abs(reading.positions[k]) for k in enforced] + [1.0])
    if not far < 1e100:
        return None
    # A step is cut where it would cross a million bounds: the program could not resolve them.
    size = {
        n: min(r, near_rational(1e6 * far / steepest[n]) or r) if steepest[n] > 0 else r
        for n, r in radius.items()
    }
    rows, limits = [], []
    for k in enforced:
        row = {column[n]: float(slope * size[n]) / far for n, slope in reading.slopes[k].items()}
        if row:
            rows += [row, {j: -x for j, x in row.items()}]
            limits += [(1 - _MARGIN - side * reading.positions[k]) / far for side in (1, -1)]
    program = Program(rows or [{}], limits or [1.0], len(column))
    for name, j in column.items():
        lo, hi = ((end - point[name]) / size[name] for end in ranges[name])
        program.bounds[j] = float(max(lo, fmpq(-1))), float(min(hi, fmpq(1)))
    guess = program.minimise({column[direction[0]]: direction[1]} if direction else {})
    if guess is None:
        return None
    moved = {}
    for name, j in column.items():
        unit = size[name] / 10**4
        if steepest[name] > 0:
            unit = min(unit, near_rational(_MARGIN / (4 * len(column)) / steepest[name]) or unit)
        moved[name] = _tidy(
            point[name] + size[name] * arb(float(guess.point[j])).fmpq(), unit, ranges[name]
        )
    return moved


def _tidy(x: fmpq, unit: fmpq, range_: tuple[fmpq, fmpq]) -> fmpq:
    """A short decimal within `unit` of x, inside the range."""
    place = exact.decade(unit)
    value = exact.round_down(x + exact.power_of_ten(place) / 2, place)
    lo, hi = (
        end
        if exact.to_decimal(end) is not None
        else inward(end, min(place, exact.decade(range_[1] - range_[0]) - 2))
        for end, inward in zip(range_, (exact.round_up, exact.round_down), strict=True)
    )
    return min(max(value, lo), hi)
