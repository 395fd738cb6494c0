"""The two functions that let a likelihood of counts be written without cancellation.

D(u) = sign(u)·√(2(eᵘ - 1 - u)) is the root of the Poisson deviance. D′, D″ and D‴ are positive on
the whole line: see the notes on inference. δ(x) = log Γ(x) - (x - ½)·log x + x - ½·log 2π is the
error of Stirling's formula, and is completely monotone, by Binet's integral (DLMF 5.9.10).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from flint import arb, arb_series, fmpq

from surefit.arithmetic.context import taylor_coefficients
from surefit.arithmetic.enclosure import EMPTY, INFINITY, NONNEGATIVE, WHOLE, Enclosure
from surefit.arithmetic.functions import Unary

_FAR = arb(2**40)  # beyond it a bound is taken from there, so that exponents stay small


def _deviance_series(s: arb_series) -> arb_series:
    """D(u) = u·√E(u), where E(u) = 2·∫ (1 - t)·exp(tu) dt over 0 ≤ t ≤ 1 has no cancellation."""
    ends = s[0].lower(), s[0].upper()  # every derivative of E rises
    step = arb_series([0, *s.coeffs()[1:]], prec=s.prec)
    total = arb_series([], prec=s.prec)
    for k in reversed(range(s.prec)):
        lo, hi = (end.hypgeom_1f1(k + 1, k + 3) for end in ends)
        total = total * step + 2 * lo.union(hi) / arb.fac_ui(k + 2)
    return s * total.sqrt()


def _deviance_at(order: int, u: arb) -> arb:
    """Differentiating D² = 2(eᵘ - 1 - u) gives D·D′ = eᵘ - 1 and D·D″ = eᵘ - D′²."""
    if abs(u) < 2**-10:
        found = taylor_coefficients(_deviance_series, u, order + 1)
        return arb("nan") if found is None else found[order] * max(order, 1)
    rise = u.expm1()
    value = (2 * (rise - u)).sqrt() * (1 if u > 0 else -1)
    return (value, rise / value, (u.exp() - (rise / value) ** 2) / value)[order]


def _deviance(order: int, x: Enclosure) -> Enclosure:
    lo = Enclosure.of(_deviance_at(order, min(x.lo, _FAR))).lo if x.lo > -_FAR else -INFINITY
    hi = Enclosure.of(_deviance_at(order, max(x.hi, -_FAR))).hi if x.hi < _FAR else INFINITY
    return Enclosure(lo, hi) & (NONNEGATIVE if order else WHOLE)


def _stirling_at(order: int, x: arb) -> arb:
    """(-1)ᵏ·δ⁽ᵏ⁾, which is positive and falls."""
    if order == 0:
        return x.lgamma() - (x - 0.5) * x.log() + x - (2 * arb.pi()).log() / 2
    if order == 1:
        return x.log() - x.digamma() - 0.5 / x
    return arb(2).zeta(x) - (1 + 0.5 / x) / x


def _stirling(order: int, x: Enclosure) -> Enclosure:
    if x.hi <= 0:
        return EMPTY
    lo = Enclosure.of(_stirling_at(order, x.hi)).lo if x.hi < _FAR else arb(0)
    hi = Enclosure.of(_stirling_at(order, min(x.lo, _FAR))).hi if x.lo > 0 else INFINITY
    size = Enclosure(lo, hi) & NONNEGATIVE
    return -size if order == 1 else size


class _Monotone(Unary):
    """A function, or a derivative of it, whose range comes from the ends of the argument."""

    monotone = True

    def __init__(self, name: str, over: Callable[[int, Enclosure], Enclosure], order: int = 0):
        self.name, self._over, self._order = name, over, order

    def enclose(self, x: Enclosure) -> Enclosure:
        return self._over(self._order, x)

    def slope(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return x.image(_Monotone(self.name + "′", self._over, 1))

    def curvature(self, x: Enclosure, y: Enclosure) -> Enclosure:
        return x.image(_Monotone(self.name + "″", self._over, 2))

    def __reduce__(self) -> Any:
        return "DEVIANCE" if self is DEVIANCE else "STIRLING"


class _Deviance(_Monotone):
    total = True

    def series(self, s: arb_series) -> arb_series:
        return _deviance_series(s)


class _Stirling(_Monotone):
    domain = (fmpq(0), None)

    def series(self, s: arb_series) -> arb_series:
        return s.lgamma() - (s - arb(0.5)) * s.log() + s - (2 * arb.pi()).log() / 2


DEVIANCE: Unary = _Deviance("root deviance", _deviance)
STIRLING: Unary = _Stirling("Stirling's error", _stirling)
