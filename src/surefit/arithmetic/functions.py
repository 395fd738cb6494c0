"""Functions of one argument: what the solver needs of one, powers, and users' own functions."""

from __future__ import annotations

import math
from typing import Any

from flint import arb, arb_series, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import Series, precision, taylor_coefficients
from surefit.arithmetic.enclosure import EMPTY, INFINITY, NONNEGATIVE, WHOLE, Enclosure
from surefit.errors import InputError, quoted


class Unary:
    """A function G of one real argument. In the methods, `y` encloses G over `x`."""

    name: str
    analytic = True  # False for integer powers, which the polynomial system keeps as they are
    monotone = False
    total = False  # defined on the whole line
    domain: tuple[fmpq | None, fmpq | None] = (None, None)  # analytic strictly between these
    closed = False  # also defined at the ends of the domain

    def exactly(self, x: fmpq) -> fmpq | None:
        """G(x), for a function that takes every rational to a rational."""
        return None

    def enclose(self, x: Enclosure) -> Enclosure:
        """G over the points of x at which it is defined; empty if there are none."""
        raise NotImplementedError

    def series(self, s: arb_series) -> arb_series:
        raise NotImplementedError

    def slope(self, x: Enclosure, y: Enclosure) -> Enclosure:
        """G′ over x, where G is smooth on x."""
        return x.image(Derivative(self, 1))

    def curvature(self, x: Enclosure, y: Enclosure) -> Enclosure:
        """G″ over x, where G is smooth on x."""
        return x.image(Derivative(self, 2))

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        """A part of x that holds every point whose value lies in y."""
        return x

    def smooth(self, x: Enclosure, y: Enclosure) -> bool:
        """Whether G is proved analytic on all of x. A pole inside x would leave y unbounded."""
        lo, hi = self.domain
        if lo is None and hi is None:
            return y.is_bounded()
        inner = Enclosure(
            -INFINITY if lo is None else Enclosure.of(lo).hi,
            INFINITY if hi is None else Enclosure.of(hi).lo,
        )
        return y.is_bounded() and x.strictly_within(inner)

    def clip(self, x: Enclosure) -> Enclosure:
        """The part of x in the closure of the domain."""
        lo, hi = self.domain
        return x & Enclosure(
            -INFINITY if lo is None else Enclosure.of(lo).lo,
            INFINITY if hi is None else Enclosure.of(hi).hi,
        )


class IntegerPower(Unary):
    analytic = False

    def __init__(self, n: int) -> None:
        self.n, self.name, self.total = n, f"^{n}", n > 0

    def enclose(self, x: Enclosure) -> Enclosure:
        return x.power(self.n)

    def series(self, s: arb_series) -> arb_series:
        # Arb's own power is NaN on a ball centred at 0, so square and multiply.
        result = s
        for bit in bin(abs(self.n))[3:]:
            result = result * result * s if bit == "1" else result * result
        return result if self.n > 0 else result.inv()

    def slope(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return x.power(self.n - 1) * Enclosure.of(self.n)

    def curvature(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return x.power(self.n - 2) * Enclosure.of(self.n * (self.n - 1))

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        n = abs(self.n)
        if self.n < 0:
            if n == 1:
                return x.cofactor(Enclosure.of(1), y)
            y = y.reciprocal()
            if y.is_empty():
                return y
        root = RealPower(fmpq(1, n))
        positive, negative = root.enclose(y), root.enclose(-y if n % 2 else y)
        return (x & positive) | (EMPTY if negative.is_empty() else x & -negative)


class RealPower(Unary):
    """x^q for a constant q that is not an integer: defined for x > 0, and at 0 if q > 0."""

    monotone = True
    domain = (fmpq(0), None)

    def __init__(self, q: fmpq, name: str = "") -> None:
        self.q, self.name = q, name or f"^({q})"
        self.closed = q > 0

    def exactly(self, x: fmpq) -> fmpq | None:
        return x if self.q == 1 and x >= 0 else None

    def enclose(self, x: Enclosure) -> Enclosure:
        x = x & NONNEGATIVE
        if x.is_empty():
            return EMPTY
        rising = Enclosure(self._at(x.lo).lo, self._at(x.hi).hi) & NONNEGATIVE
        return rising if self.q > 0 else rising.reciprocal()

    def _at(self, end: arb) -> Enclosure:
        if end.is_zero() or not end.is_finite():
            return Enclosure(end, end)
        return Enclosure.of(end.sqrt() if self.q.q == 2 == 2 * self.q.p else end ** abs(self.q))

    def series(self, s: arb_series) -> arb_series:
        return (s.log() * arb(self.q)).exp()

    def slope(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return x.image(RealPower(self.q - 1)) * Enclosure.of(self.q)

    def curvature(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return x.image(RealPower(self.q - 2)) * Enclosure.of(self.q * (self.q - 1))

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        return x & RealPower(1 / self.q).enclose(y)


# x itself, for x ≥ 0 alone. It lets a formula say what an interval could not see.
UNLESS_NEGATIVE = RealPower(fmpq(1))


class Derivative(Unary):
    """The k-th derivative of a function, known only through the function's Arb series."""

    def __init__(self, function: Unary, order: int) -> None:
        self.function, self.order = function, order
        self.name, self.domain = function.name + "′" * order, function.domain

    def enclose(self, x: Enclosure) -> Enclosure:
        x = self.clip(x)
        if x.is_empty():
            return EMPTY
        return self._coefficient(x, depth=3) * Enclosure.of(arb.fac_ui(self.order))

    def series(self, s: arb_series) -> arb_series:
        over = taylor_coefficients(self.function.series, s[0], self.order + s.prec)
        if over is None:
            raise ValueError("there is no series here")
        step, total = arb_series([0, *s.coeffs()[1:]], prec=s.prec), arb_series([], prec=s.prec)
        for k in reversed(range(s.prec)):
            total = total * step + over[k + self.order] * math.perm(k + self.order, self.order)
        return total

    def _coefficient(self, x: Enclosure, depth: int) -> Enclosure:
        if not x.is_bounded():
            return WHOLE
        k, series = self.order, self.function.series
        over = taylor_coefficients(series, x.ball(), k + 2)
        if over is not None and (over[k + 1] > 0 or over[k + 1] < 0):
            # The next derivative keeps its sign, so this one is monotone.
            a, b = (taylor_coefficients(series, end, k + 1) for end in (x.lo, x.hi))
            if a is not None and b is not None:
                return Enclosure.of(a[k]) | Enclosure.of(b[k])
        if depth and x.lo < x.hi:  # Arb's series are loose on a wide ball
            middle = x.mid()
            halves = Enclosure(x.lo, middle), Enclosure(middle, x.hi)
            return self._coefficient(halves[0], depth - 1) | self._coefficient(halves[1], depth - 1)
        return WHOLE if over is None else Enclosure.of(over[k])


class Function(Unary):
    """An analytic function of your own, for `Model(..., functions=[...])`.

    `series` maps a `flint.arb_series` s to the series of G(s), using Arb's operations alone.
    `domain` is the open interval on which G is analytic; None leaves a side unbounded.
    Every proof that involves the function rests on both being right.
    """

    def __init__(self, name: str, series: Series, domain: tuple[Any, Any] = (None, None)) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise InputError(f"{quoted(name)} cannot be the name of a function.")
        where = f"The domain of {name}"
        if not isinstance(domain, tuple | list) or len(domain) != 2:
            raise InputError(f"{where} must be a pair (low, high).")
        lo, hi = (
            None if end is None or str(end) == infinite else exact.rational(end, where)
            for end, infinite in zip(domain, ("-inf", "inf"), strict=True)
        )
        if lo is not None and hi is not None and lo >= hi:
            raise InputError(f"{where} is empty or reversed.")
        self.name, self._series, self.domain = name, series, (lo, hi)
        self._try_out()

    def _try_out(self) -> None:
        lo, hi = self.domain
        if lo is None:
            lo = (fmpq(1) if hi is None else hi) - 1
        inside = lo + ((lo + 1 if hi is None else hi) - lo) * fmpq(37, 64)
        try:
            with precision():
                works = taylor_coefficients(self._series, arb(inside), 4) is not None
        except (TypeError, AttributeError):
            works = False
        if not works:
            raise InputError(
                f"The series of {self.name} must turn a flint.arb_series into another, as "
                f"`lambda s: s.exp()` does. It gave no finite one at {float(inside):g}."
            )

    def series(self, s: arb_series) -> arb_series:
        return self._series(s)

    def enclose(self, x: Enclosure) -> Enclosure:
        return Derivative(self, 0).enclose(x)

    def preimage(self, y: Enclosure, x: Enclosure) -> Enclosure:
        return self.clip(x)
