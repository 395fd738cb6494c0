"""The same interval arithmetic on many boxes at once, in numpy's doubles.

Axis 0 runs over equations of one shape and the last axis over boxes. Rigour rests on IEEE 754
alone: + - × ÷ and √ are off by less than one unit in the last place, and each result is then
moved outward by at least that. numpy's exp and log carry no such bound and prove nothing here.

An empty entry has lo > hi. What is computed from it is meaningless but stays in its own box, and
`hollow` finds it afterwards. No end is ever NaN. Callers silence numpy with `quietly`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from surefit.arithmetic.enclosure import Enclosure
from surefit.arithmetic.functions import Unary
from surefit.errors import SurefitError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

_STEP = 2.0**-51  # two units in the last place: one for the operation, one for the step itself
_TINY = 2.0**-1000  # covers underflow, even on a processor that flushes subnormals to zero


def quietly() -> AbstractContextManager[Any]:
    """Ignore overflow and the like, which the arithmetic handles, and check the rounding mode."""
    one, small = np.float64(1), np.float64(2.0**-60)
    if one + small != one or one - small != one:
        raise SurefitError(
            "Another library has changed the processor's rounding mode (importing codac does). "
            "Run surefit in a process of its own."
        )
    return np.errstate(all="ignore")


def _step(x: Array) -> Array:
    step = np.asarray(np.abs(x))  # in place from here: allocation costs more than arithmetic
    step *= _STEP
    step += _TINY
    return step


def down(x: Array) -> Array:
    step = _step(x)
    return np.fmax(np.subtract(x, step, out=step), -np.inf, out=step)  # NaN becomes no bound


def up(x: Array) -> Array:
    step = _step(x)
    return np.fmin(np.add(x, step, out=step), np.inf, out=step)


def finite(x: Array) -> Array:
    """A guess made safe to compute with."""
    return np.where(np.isfinite(x), x, 0.0)


def float_below(x: arb) -> float:
    value = float(x)
    return value if arb(value) <= x else math.nextafter(value, -math.inf)


def float_above(x: arb) -> float:
    value = float(x)
    return value if arb(value) >= x else math.nextafter(value, math.inf)


class Batch:
    """An array of intervals."""

    __slots__ = ("hi", "lo")

    def __init__(self, lo: Array, hi: Array) -> None:
        self.lo = lo
        self.hi = hi

    @staticmethod
    def of(value: int | fmpq | arb | Enclosure) -> Batch:
        return Batch.column([value])

    @staticmethod
    def column(values: Sequence[int | fmpq | arb | Enclosure]) -> Batch:
        ends = [(float_below(x.lo), float_above(x.hi)) for x in map(Enclosure.of, values)]
        table = np.array(ends, dtype=float).reshape(-1, 2)
        return Batch(table[:, :1], table[:, 1:])

    @staticmethod
    def point(x: Array) -> Batch:
        return Batch(x, x)

    @staticmethod
    def joined(parts: Sequence[Batch], axis: int = 0) -> Batch:
        return Batch(
            np.concatenate([p.lo for p in parts], axis), np.concatenate([p.hi for p in parts], axis)
        )

    def __getitem__(self, index: Any) -> Batch:
        return Batch(self.lo[index], self.hi[index])

    def spread(self, shape: tuple[int, ...]) -> Batch:
        return Batch(np.broadcast_to(self.lo, shape), np.broadcast_to(self.hi, shape))

    def __add__(self, other: Batch) -> Batch:
        return Batch(down(self.lo + other.lo), up(self.hi + other.hi))

    def __sub__(self, other: Batch) -> Batch:
        return Batch(down(self.lo - other.hi), up(self.hi - other.lo))

    def __neg__(self) -> Batch:
        return Batch(-self.hi, -self.lo)

    def __mul__(self, other: Batch) -> Batch:
        # A NaN is 0·inf. Dropping it is safe: the 0 also meets the other end of its partner,
        # which gives 0 or, if that end is infinite too, leaves no bound.
        a, b = self.lo * other.lo, self.hi * other.lo
        if other.lo is other.hi:
            return Batch(down(np.fmin(a, b)), up(np.fmax(a, b)))
        c, d = self.lo * other.hi, self.hi * other.hi
        lo, hi = np.fmin(a, b), np.fmax(a, b, out=a)
        for product in (c, d):
            np.fmin(lo, product, out=lo)
            np.fmax(hi, product, out=hi)
        return Batch(down(lo), up(hi))

    def __and__(self, other: Batch) -> Batch:
        """The intersection. One row met with many, as a variable is, must meet them all."""
        lo, hi = np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi)
        if len(self.lo) == 1 < len(lo):
            return Batch(lo.max(axis=0, keepdims=True), hi.min(axis=0, keepdims=True))
        return Batch(lo, hi)

    def __or__(self, other: Batch) -> Batch:
        """The hull, leaving out empty entries."""
        a, b = self.lo > self.hi, other.lo > other.hi
        return Batch(
            np.where(a, other.lo, np.where(b, self.lo, np.minimum(self.lo, other.lo))),
            np.where(a, other.hi, np.where(b, self.hi, np.maximum(self.hi, other.hi))),
        )

    def reciprocal(self) -> Batch:
        straddles = (self.lo < 0) & (self.hi > 0)
        return Batch(
            np.where(straddles | (self.hi == 0), -np.inf, down(1 / self.hi)),
            np.where(straddles | (self.lo == 0), np.inf, up(1 / self.lo)),
        )

    def power(self, n: int) -> Batch:
        if n < 0:
            return self.power(-n).reciprocal()
        if n < 2:
            return self if n else Batch.of(1)
        if n % 2:
            return self * self.power(n - 1)
        half = self.power(n // 2)
        least, most = np.minimum(half.mignitude(), 1e150), half.magnitude()
        return Batch(np.maximum(down(least * least), 0), up(most * most))

    def cofactor(self, product: Batch, factor: Batch) -> Batch:
        """The x in this interval with x·f in `product` for some f in `factor`."""
        quotient = product * factor.reciprocal()
        free = factor.holds_zero() & product.holds_zero()
        return self & Batch(
            np.where(free, -np.inf, quotient.lo), np.where(free, np.inf, quotient.hi)
        )

    def image(self, function: Unary) -> Batch:
        from surefit.compiled.kernels import image

        return image(function, self)

    def preimage(self, function: Unary, image: Batch) -> Batch:
        from surefit.compiled.kernels import preimage

        return preimage(function, image, self)

    def total(self, axis: int = 0) -> Batch:
        """The sum along an axis.

        In any order, n additions err by at most γₙ·Σ|x| with γₙ = nu/(1 - nu) (Higham, Accuracy
        and Stability of Numerical Algorithms, §4.2). n·2⁻⁵¹ is four times nu.
        """
        slack = self.lo.shape[axis] * _STEP
        return Batch(
            down(self.lo.sum(axis) - np.abs(self.lo).sum(axis) * slack),
            up(self.hi.sum(axis) + np.abs(self.hi).sum(axis) * slack),
        )

    def is_empty(self) -> bool:
        """A batch goes on to the end; see `hollow`."""
        return False

    def hollow(self) -> Mask:
        """The boxes in which some row is empty."""
        return np.asarray((self.lo > self.hi).any(axis=0))

    def is_bounded(self) -> Mask:
        return np.asarray((np.isfinite(self.lo) & np.isfinite(self.hi)).all(axis=0))

    def strictly_within(self, other: Batch) -> Mask:
        return np.asarray(((self.lo > other.lo) & (self.hi < other.hi)).all(axis=0))

    def holds_zero(self) -> Mask:
        return (self.lo <= 0) & (self.hi >= 0)

    def magnitude(self) -> Array:
        return np.maximum(-self.lo, self.hi)

    def mignitude(self) -> Array:
        return np.maximum(np.maximum(self.lo, -self.hi), 0)

    def mid(self) -> Array:
        """A point of each bounded interval."""
        return np.clip(0.5 * self.lo + 0.5 * self.hi, self.lo, self.hi)

    def width(self) -> Array:
        """Not rounded outward: for choices only."""
        return self.hi - self.lo

    def mid_rad(self) -> tuple[Array, Array]:
        """Balls that hold the intervals. An unbounded one becomes 0 ± inf."""
        mid = finite(0.5 * self.lo + 0.5 * self.hi)
        return mid, up(np.maximum(self.hi - mid, mid - self.lo))

    def where(self, mask: Mask, other: Batch) -> Batch:
        """This batch where the mask holds, and the other elsewhere."""
        return Batch(np.where(mask, self.lo, other.lo), np.where(mask, self.hi, other.hi))

    def entry(self, index: Any) -> Enclosure:
        return Enclosure(arb(float(self.lo[index])), arb(float(self.hi[index])))


def contraction(subscripts: str, a: Batch | Array, b: Batch, terms: int) -> Batch:
    """Enclose `einsum(subscripts, a, b)`, whose sums have so many terms.

    Midpoint-radius products (Rump, Fast and parallel interval arithmetic, 1999): the radius is
    |a|·rad b + rad a·(|b| + rad b), plus the bound of `Batch.total` on the rounding of each sum.
    """
    slack = (terms + 4) * _STEP
    a_mid, a_rad = a.mid_rad() if isinstance(a, Batch) else (a, None)
    b_mid, b_rad = b.mid_rad()
    size = np.abs(b_mid)
    mid = np.einsum(subscripts, a_mid, b_mid)
    rad = np.einsum(subscripts, np.abs(a_mid), b_rad + size * slack)
    if a_rad is not None:
        rad = rad + np.einsum(subscripts, a_rad, size + b_rad)
    rad = rad * (1 + slack) + terms * _TINY
    return Batch(down(mid - rad), up(mid + rad))
