"""What is given for a parameter or a start: a number, a range whose ends may be open, a disc."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from flint import fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.interval import Interval, ends
from surefit.errors import InputError, check_keys
from surefit.expression.complexes import PARTS
from surefit.problem.bounds import read_range
from surefit.problem.settings import is_pair, mapping

Range = tuple[fmpq, fmpq]  # a known value has equal ends
FAR = fmpq(10**30)  # how far an open end is followed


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

    def written(self) -> Any:
        centre = [exact.rational_text(x) for x in self.centre]
        return {"centre": centre, "radius": exact.rational_text(self.radius)}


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
            None if _is_open(end, sign) else exact.rational(end, where)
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
