"""What is given for a parameter or a start: a number, a range whose ends may be open, a disc."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise
from typing import Any

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.interval import Interval, ends
from surefit.errors import InputError, check_keys
from surefit.expression.complexes import PARTS
from surefit.problem.bounds import read_end, read_range
from surefit.problem.settings import is_pair, mapping

Range = tuple[fmpq, fmpq]  # a known value has equal ends
FAR = fmpq(10**30)  # how far an open end is followed
_RECTANGLES = 64  # that stand in for a disc


@dataclass(frozen=True)
class Span:
    """None is an open end."""

    lo: fmpq | None
    hi: fmpq | None

    @property
    def known(self) -> fmpq | None:
        return (
            self.lo if self.lo is not None and self.hi is not None and self.lo == self.hi else None
        )

    @property
    def is_open(self) -> bool:
        return self.lo is None or self.hi is None

    def ranges(self, name: str) -> dict[str, Range]:
        """With a far end in place of an open one, until a task has chosen a nearer."""
        far = max([FAR, *(1000 * abs(end) for end in (self.lo, self.hi) if end is not None)])
        return {name: (-far if self.lo is None else self.lo, far if self.hi is None else self.hi)}

    def interval(self) -> Interval:
        return Interval(
            -math.inf if self.lo is None else self.lo, math.inf if self.hi is None else self.hi
        )

    def written(self) -> Any:
        lo = "-inf" if self.lo is None else exact.rational_text(self.lo)
        hi = "inf" if self.hi is None else exact.rational_text(self.hi)
        return lo if lo == hi else [lo, hi]


class Place(Enum):
    INSIDE = auto()
    RIM = auto()  # perhaps
    OUTSIDE = auto()


@dataclass(frozen=True)
class Disc:
    """A complex unknown. The solver searches the square round it."""

    centre: tuple[fmpq, fmpq]
    radius: fmpq
    known = None

    def ranges(self, name: str) -> dict[str, Range]:
        pairs = zip(PARTS, self.centre, strict=True)
        return {name + part: (x - self.radius, x + self.radius) for part, x in pairs}

    def __str__(self) -> str:
        re, im = map(exact.rational_text, self.centre)
        return f"{exact.rational_text(self.radius)} of {re} + {im}i".replace("+ -", "- ")

    def place(self, name: str, box: Mapping[str, Interval]) -> Place | None:
        """Where a box lies, in exact arithmetic. None if it lacks a part of this unknown."""
        nearest = farthest = fmpq(0)
        for part, centre in zip(PARTS, self.centre, strict=True):
            if name + part not in box:
                return None
            lo, hi = (end - centre for end in ends(box[name + part]))
            nearest += max(lo, -hi, fmpq(0)) ** 2
            farthest += max(-lo, hi) ** 2
        if nearest > self.radius**2:
            return Place.OUTSIDE
        return Place.INSIDE if farthest < self.radius**2 else Place.RIM

    def rectangles(self, name: str, inside: bool) -> list[dict[str, Range]]:
        """Rectangles about the centre that each lie inside the disc, or that together cover it."""
        turns = (fmpq(k, _RECTANGLES) for k in range(_RECTANGLES + 1))
        rim = [((1 - t * t) / (1 + t * t), 2 * t / (1 + t * t)) for t in turns]
        corners = rim[1:-1] if inside else [(a[0], b[1]) for a, b in pairwise(rim)]
        return [
            {
                name + part: (x - self.radius * half, x + self.radius * half)
                for part, x, half in zip(PARTS, self.centre, corner, strict=True)
            }
            for corner in corners
        ]

    def written(self) -> Any:
        centre = [exact.rational_text(x) for x in self.centre]
        return {"centre": centre, "radius": exact.rational_text(self.radius)}


def reached_in_discs(
    discs: Mapping[str, Disc],
    ranges: Mapping[str, Range],
    plain: Mapping[str, Interval],
    is_reached: Callable[[dict[str, Range]], bool | None],
) -> bool | None:
    """Whether some point of the ranges and the discs gives a solution's combinations. None if
    neither is proved. `is_reached` tells that for a box; `plain` has the solution's other sides."""

    def within(rectangles: Mapping[str, Range]) -> bool | None:
        pairs = [(ends(plain[n]), side) for n, side in rectangles.items() if n in plain]
        if any(hi < least or most < lo for (lo, hi), (least, most) in pairs):
            return False
        is_inside = all(least <= lo and hi <= most for (lo, hi), (least, most) in pairs)
        reached = is_reached({**ranges, **rectangles})
        return None if reached and not is_inside else reached

    if not discs:
        return within({})
    for together in zip(*(disc.rectangles(n, True) for n, disc in discs.items()), strict=True):
        if within({name: side for one in together for name, side in one.items()}):
            return True
    covers = (disc.rectangles(name, False) for name, disc in discs.items())
    return False if any(all(within(one) is False for one in cover) for cover in covers) else None


Value = Span | Disc
ANY_NUMBER = Span(None, None)


def read_value(value: Any, where: str) -> Value:
    if isinstance(value, Mapping):
        return _read_disc(value, where)
    if not is_pair(value):
        number = exact.rational(value, where)
        return Span(number, number)
    pair = list(value)
    if len(pair) == 2 and (_is_open(pair[0], "-") or _is_open(pair[1], "")):
        lo, hi = (
            None if _is_open(end, sign) else read_end(end, where, up=not sign)
            for end, sign in zip(pair, ("-", ""), strict=True)
        )
        return Span(lo, hi)
    return Span(*read_range(pair if len(pair) == 2 else value, where))


def read_section(given: Any, section: str) -> dict[str, Value]:
    return {n: read_value(value, f"{section}.{n}") for n, value in mapping(given, section).items()}


def ranges_of(values: Mapping[str, Value]) -> dict[str, Range]:
    return {n: r for name, value in values.items() for n, r in value.ranges(name).items()}


def _is_open(end: Any, sign: str) -> bool:
    text = exact.text_of(end).lower().removeprefix("+")
    return end is None or text in [sign + word for word in ("inf", "infinity", "oo", "∞")]


def _read_disc(value: Mapping[Any, Any], where: str) -> Disc:
    given = {"centre" if key == "center" else key: item for key, item in value.items()}
    shape = "A range is [low, high], and a complex disc is { centre = [0, 0], radius = 10 }."
    if "radius" not in given:
        raise InputError(f"{where}: {shape} A name with a dot needs quotes.")
    check_keys(given, ["centre", "radius"], where)
    centre = given.get("centre", 0)
    if isinstance(centre, complex):
        centre = [centre.real, centre.imag]
    parts = list(centre) if is_pair(centre) else [centre, 0]
    radius = exact.rational(given["radius"], f"{where}.radius")
    if len(parts) != 2 or radius <= 0:
        raise InputError(f"{where}: a disc has a centre [re, im] and a radius above 0.")
    re, im = (exact.rational(part, f"{where}.centre") for part in parts)
    return Disc((re, im), radius)
