"""Where to look next along one profile, until it reaches the level.

A walk yields a value of its quantity. It is sent the value that was reached, and the height there:
the root of the rise of -2·log L, as a share of that at the level. For a linear model the height is
a straight line, and the first step finds the end.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterable
from typing import NamedTuple

_NEAR = 2e-3  # to the height 1, from where the last step is only extrapolated
_FACTORS = 3.0, 3.0, 3.0, 3.0, 9.0, 81.0, 6561.0, 4e7, 1e15  # of each step, towards 0 or infinity
_FLAT = 0.05  # a height
_NARROW = 1e-5  # of the distance walked


class Place(NamedTuple):
    """In numpy's doubles, which divide by 0."""

    x: float
    height: float


Walk = Generator[float, Place, float]


def through(values: Iterable[float]) -> Walk:
    for x in values:  # noqa: UP028, as it is sent what a list cannot take
        yield x
    return math.nan


def walk(start: Place, sign: int, limit: float, error: float, unit: float) -> Walk:
    """To the end of the interval on one side, which is at most the `limit`. `error` is its distance
    by linear theory, and `unit` that if nothing else could move."""
    inside = before = start

    def clipped(x: float) -> float:
        return min(x, limit) if sign > 0 else max(x, limit)

    if not unit < 1e6 * max(abs(start.x), 1):
        unit = 0.0
    if 0 < error < 10 * max(abs(start.x), unit) and start.x != limit:
        last, x = start, clipped(start.x + sign * error * (1 - start.height))
        for _ in range(6):
            here = yield x
            if here.height < 1 and sign * (here.x - inside.x) > 0:
                before, inside = inside, here
            aim = _aim(last, here)
            if not (0.4 < here.height < 2.2 and 0.2 < (aim - start.x) / (x - start.x) < 3):
                break
            if abs(here.height - 1) < 2 * _NEAR:
                return clipped(aim)
            if inside.x == limit or (x := clipped(aim)) == start.x:
                break
            last = here
    return (yield from _cautious(start, before, inside, sign, limit, error, unit))


def _cautious(
    start: Place, before: Place, inside: Place, sign: int, limit: float, error: float, unit: float
) -> Walk:
    """By factors that grow, as the profile may be level for many decades."""
    steps, gains, trusted = 0, [0.0], math.inf
    unit = unit if abs(start.x) <= unit / 3 else 0.0
    while (a := inside.x) != limit:
        is_outward = sign * a > 0
        if abs(a) <= unit / 3:
            x = a + sign * (unit / 2 or 1e-3)
        elif steps == len(_FACTORS) or (is_outward and _levels_off(inside, gains)):
            return limit if is_outward or sign * limit <= 0 else 0.0
        else:
            x = a * _FACTORS[steps] if is_outward else a / _FACTORS[steps]
        most = trusted
        if error < abs(start.x) / 10:  # far from 0, sizes mean nothing
            most = min(most, 4 * max(abs(a - start.x), error / 16) or math.inf)
        if inside.height > _FLAT and (distance := sign * (_aim(before, inside) - a)) > 0:
            most = min(most, max(1.1 * distance, abs(a - start.x) / 50))
        if most < abs(x - a):
            x = a + sign * most
        elif (steps := steps + (abs(a) > unit / 3)) > 2 and not is_outward and sign * limit > 0:
            # Some other unknown may pass through infinity at 0, so that is stepped over.
            here = yield -a if abs(a) < abs(limit) else limit
            if here.height < 1 and sign * here.x > 0:
                before, inside, steps, gains = inside, here, 0, [0.0]
                continue
        here = yield (x := min(x, limit) if sign > 0 else max(x, limit))
        trusted *= 2.5
        if here.height >= 1:
            inside, here = yield from _bracketed(start, before, inside, here)
            if here.height == 1:
                return here.x
            trusted, steps = 2 * abs(here.x - inside.x), min(steps, 3)
        elif sign * (here.x - a) < abs(x - a) / 50:  # the quantity goes no further
            return here.x
        gains = [*gains, here.height - inside.height] if most >= abs(x - a) * 1.01 else [0.0]
        before, inside = inside, here
    return limit


def _aim(a: Place, b: Place) -> float:
    rise = b.height - a.height
    return b.x + (1 - b.height) * (b.x - a.x) / rise if rise and math.isfinite(rise) else math.nan


def _levels_off(inside: Place, gains: list[float]) -> bool:
    """Whether the height has a limit below 1, as its gains shrink from step to step."""
    last = list(map(abs, gains[-3:]))
    is_shrinking = len(gains) > 4 and last[2] <= last[1] / 2 <= last[0] / 4
    return is_shrinking and _FLAT < inside.height < 1 - 4 * last[2]


def _bracketed(
    start: Place, before: Place, inside: Place, outside: Place
) -> Generator[float, Place, tuple[Place, Place]]:
    """The last place inside, and then the end, at the height 1. A long step may only have lost the
    profile, so the outer place is tried again from nearer, and is returned if it is then inside."""
    streak = 0
    while True:
        a, b, walked = inside.x, outside.x, abs(inside.x - start.x)
        if abs(b - a) <= _NARROW * min(walked, abs(a) or walked) + 1e-15 * max(abs(a), walked):
            return inside, Place(a if b else b, 1)
        ahead = (_aim(before, inside) - a) / (b - a)
        if streak in (1, 3, 7) and not 0 < ahead < 1 and (here := (yield b)).height < 1:
            return inside, here
        share = (1 - inside.height) / (outside.height - inside.height)
        if a * b > 0 and not 1 / 4 < a / b < 4:
            share = (math.sqrt(b / a) - 1) / (b / a - 1)
        elif a * b < 0 and outside.height == math.inf:  # a domain often ends at 0
            share = a / (a - b)
        elif streak > 0 and 0 < ahead < 1 and inside.height > _FLAT:
            share = ahead
        elif streak > 1 or streak < -1 or outside.height > 3:
            share = 1 / 16 if streak < -2 else 15 / 16 if streak > 2 and not b else 1 / 2
        here = yield a + (b - a) * share
        if abs(here.height - 1) < _NEAR:
            aim = _aim(inside, here)
            return inside, Place(aim if 0 <= (aim - a) / (b - a) <= 1 else here.x, 1)
        if not 0 < (here.x - a) / (b - a) < 1:  # the quantity does not go where it is sent
            return inside, Place(a if outside.height > 1.5 else _aim(inside, outside), 1)
        if here.height < 1:
            before, inside, streak = inside, here, max(streak, 0) + 1
        else:
            outside, streak = here, min(streak, 0) - 1
