"""Lambert's W, the inverse of w·eʷ from w = -1. It is analytic above its end, -1/e."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from flint import arb, arb_series, fmpq

from surefit.arithmetic.enclosure import EMPTY, INFINITY, ONE, Enclosure
from surefit.arithmetic.functions import Unary


class LambertW(Unary):
    name, monotone = "lambertw", True
    domain = fmpq(-3679, 10000), None  # a little more than the true one, which `smooth` tests

    def __init__(self, exp: Unary, by_name: Callable[[str], Unary]) -> None:
        self._exp, self._by_name = exp, by_name

    def __reduce__(self) -> tuple[Any, ...]:
        return self._by_name, (self.name,)

    def exactly(self, x: fmpq) -> fmpq | None:
        return None if x else x

    def enclose(self, x: Enclosure) -> Enclosure:
        if x.hi < _branch_point():
            return EMPTY
        if not x.hi > _branch_point():
            return Enclosure(arb(-1), arb(0))
        lo = Enclosure.of(x.lo.lambertw()).lo if x.lo > _branch_point() else arb(-1)
        hi = Enclosure.of(x.hi.lambertw()).hi if x.hi.is_finite() else INFINITY
        return Enclosure(max(lo, arb(-1)), hi)

    def series(self, s: arb_series) -> arb_series:
        if not s[0] > _branch_point():
            raise ValueError("lambertw is analytic above -1/e")
        return s.lambertw()

    def slope(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return self._exp.enclose(-y) * (ONE + y).reciprocal()

    def curvature(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return -self.slope(x, y).power(2) * (ONE + (ONE + y).reciprocal())

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        y = y & Enclosure(arb(-1), INFINITY)
        return EMPTY if y.is_empty() else self.clip(x) & (y * self._exp.enclose(y))

    def smooth(self, x: Enclosure, y: Enclosure) -> bool:
        return y.is_bounded() and bool(x.lo > _branch_point() and y.lo > -1)


def _branch_point() -> arb:
    return -arb(-1).exp()
