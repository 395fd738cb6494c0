"""Prove or refute a claim about the roots, or the best fit, of a model.

    python check.py claim.json [SECONDS]

The exit code is 0 if the claim is proved, 1 if it is refuted, and 4 if this cannot tell.

THE CLAIM has parts that share no unknown. Each has ranges, boxes and steps. A step runs its
formulas for each of its rows, to give a value `predicted`. If it has a noise, each row is a record.
With s the identity, log or sqrt, as that noise is "normal", "lognormal" or "sqrt", a record has

    the residual z = (s(predicted) - s(observed))/sd and the loss z²; or, for a "poisson" count y,
    z = predicted, which may not be negative, and the loss 2(z - y - y·log(z/y)).

An answer is a point of the ranges at which every formula is defined, and at which all residuals are
0, in a claim of "roots", or the sum of the losses is least, in a claim of a "fit".

THEOREM. If the exit code is 0, then in each part:

  boxes      Each box that is marked unique holds a simple root, or a strict local minimiser.
  cover      There is no answer but those points, except perhaps in the other boxes.
  intervals  Each unknown lies in its intervals wherever L is within `rise` of its least value.
             L sums the losses of all parts, but has n·log(their sum) for n records that share a
             `spread`. So L is -2·log(likelihood), but for a constant, with each spread at its best.

PROOF. In each unique box `isolate` finds that point, and round it a hole that has no other answer.
`search` cuts up the rest of the ranges, until `narrowed` has shown of each piece that it holds no
root, or that its loss is above that of a known point. For the intervals it does the same to all
that lies outside them. This rests on Arb, and on IEEE 754 for + - * / and sqrt. What is called a
guess may be wrong at no cost but time. The file is written for surefit, and uses none of it.
"""

from __future__ import annotations

import ast
import json
import operator
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import arb, ctx, fmpq

Array = Any  # of doubles. The last axis runs over rows, and the one before it over boxes.
Point = list[Fraction]
Box = list[tuple[Fraction, Fraction]]
Poll = Callable[[int], object]  # is told how many boxes were examined, and may raise CannotTell

FORMAT, PROVED, REFUTED, UNDECIDED = 1, 0, 1, 4
INF, ULP = np.inf, 2.0**-52  # one operation errs by less than ULP of its result, or underflows


class CannotTell(Exception):
    """The message says why."""


class Rough(CannotTell):
    """A formula is not proved to be defined, or smooth, where it was evaluated."""


class Refuted(Exception):
    """The message names the point that shows it."""


# ---- Arithmetic -------------------------------------------------------------------------------


def down(x: Array) -> Array:
    return np.nextafter(x, -INF)


def up(x: Array) -> Array:
    return np.nextafter(x, INF)


def above(x: Array) -> Array:
    """At least the true value of a sum of non-negative products, rounded under 2,000 times."""
    return x * (1 + 2.0**-40) + 2.0**-1000


class Number:
    """An operation is left to the operand of higher rank."""

    rank = 0
    __array_ufunc__ = None  # numpy leaves `array * number` to us
    plus: Any
    times: Any
    apply: Any

    def __add__(self, other: Any) -> Any:
        return other.plus(self) if getattr(other, "rank", 0) > self.rank else self.plus(other)

    def __mul__(self, other: Any) -> Any:
        return other.times(self) if getattr(other, "rank", 0) > self.rank else self.times(other)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __truediv__(self, other: Number) -> Any:
        return self * other.apply(RECIPROCAL)

    def __pow__(self, n: int | Number) -> Any:
        if isinstance(n, Number):  # log(0) is enclosed by -∞, so a search takes in 0ⁿ too
            return (self.apply(LOG) * n).apply(EXP)
        if n < 0:
            return (self**-n).apply(RECIPROCAL)
        return self.apply(whole_power(n)) if n > 1 else self if n else self * 0 + 1


class Interval(Number):
    """Arrays of ends. One with lo > hi is empty."""

    def __init__(self, lo: Array, hi: Array) -> None:
        self.lo, self.hi = lo, hi

    @staticmethod
    def of(x: Any) -> Interval:
        return x if isinstance(x, Interval) else Interval(x, x)

    @staticmethod
    def about(centre: Array, radius: Array) -> Interval:
        """Where either is NaN, nothing is known."""
        return Interval(np.fmax(down(centre - radius), -INF), np.fmin(up(centre + radius), INF))

    @staticmethod
    def exact(values: Sequence[Fraction]) -> Interval:
        near = np.array([float(q) for q in values])
        same = [float(q).as_integer_ratio() == q.as_integer_ratio() for q in values]
        return Interval(np.where(same, near, down(near)), np.where(same, near, up(near)))

    @staticmethod
    def in_arb(balls: Array) -> Interval:
        centre = np.vectorize(lambda x: float(x.mid()), otypes=[float])(balls)
        radius = np.vectorize(lambda x: float(x.rad()), otypes=[float])(balls)
        return Interval.about(centre, up(up(radius) + abs(np.spacing(centre))))

    def ball(self) -> tuple[Array, Array]:
        """A centre and a radius."""
        centre = self.lo / 2 + self.hi / 2
        centre = np.where(np.isfinite(centre), centre, 0)
        return centre, above(np.maximum(self.hi - centre, centre - self.lo))

    def __neg__(self) -> Interval:
        return Interval(-self.hi, -self.lo)

    def __and__(self, other: Interval) -> Interval:
        return Interval(np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    def __or__(self, other: Interval) -> Interval:
        return Interval(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    def plus(self, other: Any) -> Interval:
        other = Interval.of(other)
        return Interval(down(self.lo + other.lo), up(self.hi + other.hi))

    def times(self, other: Any) -> Interval:
        """0·∞ is NaN, which fmin and fmax pass over. The other corners then give the bounds."""
        ends = (other.lo, other.hi) if isinstance(other, Interval) else (other,)
        corners = [x * y for x in (self.lo, self.hi) for y in ends]
        lo, hi = reduce(np.fmin, corners), reduce(np.fmax, corners)
        return Interval(down(np.fmax(lo, -INF)), up(np.fmin(hi, INF)))

    def apply(self, f: Function) -> Interval:
        y = f.over(self)
        if not np.all((self.lo >= f.start) & np.isfinite(y.lo) & np.isfinite(y.hi)):
            raise Rough("a formula may be undefined, or overflow")
        return y

    def total(self, rows: int) -> Interval:
        return Form.of(self).total(rows).values


class Ball(Number):
    """Arrays of Arb's balls, for the few points at which doubles have too few digits."""

    def __init__(self, balls: Array) -> None:
        self.balls = np.asarray(balls, dtype=object)

    @staticmethod
    def exact(values: Sequence[Fraction]) -> Ball:
        return Ball([arb(fmpq(q.numerator, q.denominator)) for q in values])

    def __neg__(self) -> Ball:
        return Ball(-self.balls)

    def plus(self, other: Any) -> Ball:
        return Ball(self.balls + getattr(other, "balls", other))

    def times(self, other: Any) -> Ball:
        return Ball(self.balls * getattr(other, "balls", other))

    def apply(self, f: Function) -> Ball:
        y = np.frompyfunc(f.in_arb, 1, 1)(self.balls)
        if not all(map(arb.is_finite, y.flat)):
            raise Rough("a formula may be undefined")
        return Ball(y)

    def total(self, rows: int) -> Ball:
        shape = (*self.balls.shape[:-1], rows)
        return Ball(np.broadcast_to(self.balls, shape).sum(-1, keepdims=True))


class Dual(Number):
    """A value and its derivatives, by the chain rule. Duals of duals give second derivatives."""

    def __init__(self, value: Any, slopes: Any) -> None:
        self.value, self.slopes, self.rank = value, slopes, value.rank + 1

    def __neg__(self) -> Dual:
        return Dual(-self.value, -self.slopes)

    def plus(self, other: Any) -> Dual:
        if getattr(other, "rank", 0) < self.rank:
            return Dual(self.value + other, self.slopes)
        return Dual(self.value + other.value, self.slopes + other.slopes)

    def times(self, other: Any) -> Dual:
        if getattr(other, "rank", 0) < self.rank:
            return Dual(self.value * other, self.slopes * other)
        return Dual(self.value * other.value, self.slopes * other.value + other.slopes * self.value)

    def apply(self, f: Function) -> Dual:
        if isinstance(self.value, Form):  # which would pass over points where f is not smooth
            f.slope(self.value.values, self.value.values.apply(f))
        y = self.value.apply(f)
        return Dual(y, f.slope(self.value, y) * self.slopes)

    def total(self, rows: int) -> Dual:
        return Dual(self.value.total(rows), self.slopes.total(rows))


class Form(Number):
    """An affine form. Write a point of a box as its centre plus u times its radii, with |u| ≤ 1.
    If the value there is defined, it is in `values`, and within `error` of centre + slopes·u.
    Where `void` is true it is defined at no point."""

    rank = 1

    def __init__(self, values: Interval, centre: Array, slopes: Array, error: Array, void: Array):
        self.values, self.centre, self.slopes, self.error = values, centre, slopes, error
        self.void = void | (values.lo > values.hi)
        self.size = abs(centre) + abs(slopes).sum(0)

    @staticmethod
    def of(x: Any) -> Form:
        if isinstance(x, Form):
            return x
        centre, radius = (values := Interval.of(x)).ball()
        return Form(values, centre, np.zeros(1), radius, False)

    def __neg__(self) -> Form:
        return Form(-self.values, -self.centre, -self.slopes, self.error, self.void)

    def within(self, allowed: Interval) -> Form:
        """From here on, the points at which the value is not allowed count as undefined."""
        return Form(self.values & allowed, self.centre, self.slopes, self.error, self.void)

    def tagged(self, k: int) -> Form:
        """With its error as one more uₖ, so that it can cancel in later steps."""
        slopes = np.where(np.arange(len(self.slopes))[:, None, None] == k, self.error, self.slopes)
        return Form(self.values, self.centre, slopes, 0, self.void)

    def plus(self, other: Any) -> Form:
        other = Form.of(other)
        return combined(self.values + other.values, 0, 0, (1, self), (1, other))

    def times(self, other: Any) -> Form:
        """xy = bx + ay - ab + (x - a)(y - b)."""
        other = Form.of(other)
        (a, r), (b, s) = self.values.ball(), other.values.ball()
        return combined(self.values * other.values, -a * b, r * s, (b, self), (a, other))

    def apply(self, f: Function) -> Form:
        """For any k, g(x) = f(x) - kx is its secant less f″(ξ)(x - lo)(hi - x)/2, for some ξ."""
        x = self.values & Interval(f.start, INF)
        left, right = f.at(x.lo), f.at(x.hi)
        y, radius = (left | right | f.turns(x)) & f.image, x.ball()[1]
        k = np.where(x.lo < x.hi, (right.hi - left.hi) / (x.hi - x.lo), 0)  # a guess
        secant = (left - Interval.of(x.lo) * k) | (right - Interval.of(x.hi) * k)
        offset = secant - f.bend(x, y) * Interval(0, above(radius * radius / 2))
        return combined(y, *offset.ball(), (k, self.within(x)))

    def total(self, rows: int, weights: Array = 1.0) -> Form:
        """Σ weight·row. In any order, n terms err by less than n·ULP of the sum of their sizes."""
        weights, slack = weights * np.ones(rows), (rows + 2) * ULP
        errors = abs(weights) * self.error + slack * (abs(weights) * self.size)
        terms = weights * self.centre, weights * self.slopes, np.where(weights != 0, errors, 0)
        centre, slopes, error = (x.sum(-1, keepdims=True) for x in terms)
        return combined(WHOLE, 0, 0, (1, Form(WHOLE, centre, slopes, error * (1 + slack), False)))

    def solved(self, target: Interval, sides: int) -> Interval:
        """For each side of each box, the u at which all the rows can be in the target."""
        own = self.slopes[:sides]
        others = above(above(abs(self.slopes).sum(0)) - abs(own) + self.error)
        u = (target - Interval.about(self.centre, others)) * RECIPROCAL.at(own)
        known = (own != 0) & np.isfinite(others + self.centre)
        return Interval(np.where(known, u.lo, -INF).max(-1), np.where(known, u.hi, INF).min(-1))


def combined(values: Interval, centre: Array, error: Array, *terms: tuple[Array, Form]) -> Form:
    """Of a value that is in `values`, and within `error` of centre + Σ factor·form. `centre` may
    have been rounded once. Where `values` alone says more, as after an overflow, that is kept."""
    slopes, size, void = np.zeros(1), abs(centre), False
    for factor, x in terms:
        centre, slopes = centre + factor * x.centre, slopes + factor * x.slopes
        error, size = error + abs(factor) * x.error, size + abs(factor) * x.size
        void = void | x.void
    error = above(error + 4 * ULP * size)
    values &= Interval.about(centre, above(abs(slopes).sum(0) + error))
    middle, radius = values.ball()
    keep = error < radius
    centre, error = np.where(keep, centre, middle), np.where(keep, error, radius)
    return Form(values, centre, np.where(keep, slopes, 0), error, void)


# ---- Functions --------------------------------------------------------------------------------

NOTHING, WHOLE, POSITIVE = Interval(INF, -INF), Interval(-INF, INF), Interval(0.0, INF)


class Function(NamedTuple):
    in_arb: Callable[[arb], arb]
    at: Callable[[Array], Interval]  # at doubles, and its limits at the ends of its domain
    slope: Callable[[Any, Any], Any]  # f′, from x and y = f(x). It raises Rough at a corner.
    bend: Callable[[Interval, Interval], Interval]  # f″, unbounded across a corner or a pole
    turns: Callable[[Interval], Interval] = lambda x: NOTHING  # its extremes inside an interval
    image: Interval = WHOLE
    start: float = -INF  # of its domain

    def over(self, x: Interval) -> Interval:
        """Its values wherever it has any."""
        x &= Interval(self.start, INF)
        return (self.at(x.lo) | self.at(x.hi) | self.turns(x)) & self.image


def only(where: Array, lo: Array, hi: Array) -> Interval:
    return Interval(np.where(where, lo, INF), np.where(where, hi, -INF))


def by_arb(f: Callable[[arb], arb], x: Array) -> Interval:
    with ctx.workprec(64):
        return Interval.in_arb(np.frompyfunc(lambda t: f(arb(t)), 1, 1)(np.atleast_1d(x)))


@cache
def exp_table(steps: int, per_unit: int) -> Array:
    with ctx.workprec(128):
        return np.array([float((arb(k) / per_unit).exp().mid()) for k in range(-steps, steps + 1)])


def exp_at(x: Array) -> Interval:
    """x = i + j/256 + t exactly, with |t| ≤ 1/512. Six terms of exp(t) err by less than 10⁻¹⁹.
    The two tables, the series and three products each add at most 1.01·ULP."""
    inside = np.fmin(np.fmax(x, -707), 709)
    i = np.rint(inside)
    j = np.rint((inside - i) * 256)
    t = inside - i - j / 256
    y = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t / 120))))
    y = y * exp_table(256, 256)[j.astype(int) + 256] * exp_table(709, 1)[i.astype(int) + 709]
    lo, hi = y * (1 - 8 * ULP), y * (1 + 8 * ULP)
    return Interval(np.where(x >= -707, lo, 0), np.where(x <= 709, hi, INF))


def log_at(x: Array) -> Interval:
    """x = m·2ᵏ. For any guess y, log(m) - y is the log of t = m/exp(y), from 1 - 1/t to t - 1."""
    m, k = np.frexp(np.clip(x, 5e-324, sys.float_info.max))
    e = exp_at(y := np.clip(np.log(m), -0.69315, 0))
    error = np.maximum(abs(1 - e.hi / m), abs(m / e.lo - 1)) + (5 + 2 * abs(k)) * ULP
    found = Interval.about(y + k * 0.6931471805599453, above(error))
    return Interval(np.where(x > 0, found.lo, -INF), np.where(x < INF, found.hi, INF))


def multiplied(x: Any, n: int) -> Any:
    """xⁿ by squaring, since Arb's own power is NaN on a ball round 0."""
    if n == 1:
        return x
    half = multiplied(x, n // 2)
    return half * half * x if n % 2 else half * half


def power_over(x: Interval, n: int) -> Interval:
    return whole_power(n).over(x) if n > 1 else x if n else Interval(1.0, 1.0)


@cache
def whole_power(n: int) -> Function:
    return Function(
        in_arb=lambda x: multiplied(x, n),
        at=lambda x: multiplied(Interval(x, x), n),
        slope=lambda x, y: x ** (n - 1) * n,
        bend=lambda x, y: power_over(x, n - 2) * (n * (n - 1)),
        turns=ABS.turns,
        image=WHOLE if n % 2 else POSITIVE,
    )


def crests(x: Interval) -> Interval:
    """The sine is 1 a quarter of a turn after a whole one, and -1 a quarter before."""
    turns = x * Interval(0.159154943091895, 0.159154943091896)
    top, bottom = (np.ceil(t.lo) <= t.hi for t in (turns - 0.25, turns + 0.25))
    return only(top, 1, 1) | only(bottom, -1, -1)


EXP = Function(arb.exp, exp_at, lambda x, y: y, lambda x, y: y)
LOG = Function(
    arb.log, log_at, lambda x, y: x**-1, lambda x, y: -power_over(RECIPROCAL.over(x), 2), start=0
)
SQRT = Function(
    in_arb=arb.sqrt,
    at=lambda x: Interval(down(np.sqrt(x)), up(np.sqrt(x))),
    slope=lambda x, y: (y * 2) ** -1,
    bend=lambda x, y: power_over(RECIPROCAL.over(y), 3) * -0.25,
    image=POSITIVE,
    start=0,
)
RECIPROCAL: Function = Function(
    in_arb=lambda x: 1 / x,
    at=lambda x: only(x != 0, down(np.divide(1, x)), up(np.divide(1, x))),
    slope=lambda x, y: -(y**2),
    bend=lambda x, y: power_over(y, 3) * 2,
    turns=lambda x: Interval(
        np.where((x.lo < 0) & (x.hi >= 0), -INF, INF), np.where((x.lo <= 0) & (x.hi > 0), INF, -INF)
    ),
)
ABS: Function = Function(
    in_arb=abs,
    at=lambda x: Interval.of(abs(x)),
    slope=lambda x, y: x / y,
    bend=lambda x, y: Interval(0, np.where((x.lo < 0) & (x.hi > 0), INF, 0)),
    turns=lambda x: only((x.lo < 0) & (x.hi > 0), 0, 0),
)
SIN: Function = Function(
    in_arb=arb.sin,
    at=lambda x: by_arb(arb.sin, x),
    slope=lambda x, y: x.apply(COS),
    bend=lambda x, y: -y,
    turns=crests,
    image=Interval(-1.0, 1.0),
)
COS: Function = SIN._replace(
    in_arb=arb.cos,
    at=lambda x: by_arb(arb.cos, x),
    slope=lambda x, y: -x.apply(SIN),
    turns=lambda x: crests(x + Interval(1.570796326794896, 1.570796326794897)),
)
ATAN = Function(
    in_arb=arb.atan,
    at=lambda x: by_arb(arb.atan, x),
    slope=lambda x, y: (x**2 + 1) ** -1,
    bend=lambda x, y: x * power_over(RECIPROCAL.over(power_over(x, 2) + 1), 2) * -2,
    image=Interval(-1.6, 1.6),
)
FUNCTIONS = {"exp": EXP, "log": LOG, "sqrt": SQRT, "abs": ABS, "sin": SIN, "cos": COS, "atan": ATAN}
# For each noise, its scale s and the inverse of s.
SCALES = {"normal": (), "lognormal": (LOG, EXP), "sqrt": (SQRT, whole_power(2))}


# ---- Formulas ---------------------------------------------------------------------------------

OPERATORS = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}  # fmt: skip


@cache
def parse(formula: str) -> Any:
    """A tree: an exact number, a name, or an operation and its operands. Nothing is executed."""
    text = formula.strip().replace("^", "**")

    def tree(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float()):
                return Fraction(text.encode()[node.col_offset : node.end_col_offset].decode())
            case ast.Name(id=name):
                return name
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -x if isinstance(x := tree(operand), Fraction) else (operator.neg, x)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in OPERATORS:
                return OPERATORS[type(op)], tree(left), tree(right)
            case ast.Call(func=ast.Name(id=name), args=[x], keywords=[]) if name in FUNCTIONS:
                return operator.methodcaller("apply", FUNCTIONS[name]), tree(x)
        raise CannotTell(f"the checker cannot evaluate {ast.unparse(node)}")

    return tree(ast.parse(text, mode="eval").body)


def evaluate(tree: Any, scope: dict[str, Any], kind: Any) -> Any:
    """`kind` is Interval or Ball, for the constants."""
    if isinstance(tree, Fraction):
        return kind.exact([tree])
    if tree == "pi":
        return Ball([arb.pi()]) if kind is Ball else Interval.in_arb([arb.pi()])
    if isinstance(tree, str):
        return scope[tree]
    if tree[0] is operator.pow and isinstance(tree[2], Fraction) and tree[2].denominator == 1:
        return evaluate(tree[1], scope, kind) ** int(tree[2])
    return tree[0](*(evaluate(operand, scope, kind) for operand in tree[1:]))


class Step:
    """All its rows are worked out at once. A step that another reads has only one."""

    def __init__(self, step: Any, read: set[str]) -> None:
        lines = (line.split("=") for line in step["formulas"])
        self.program = [(name.strip(), parse(formula)) for name, formula in lines]
        self.rows, self.noise, self.reads = step["rows"], step.get("noise"), step.get("with", {})
        self.numbers = {name: [*map(Fraction, cells)] for name, cells in step["data"].items()}
        self.data = cache(lambda kind: {name: kind.exact(x) for name, x in self.numbers.items()})
        self.is_read = len(self.rows) == 1 and self.rows[0] in read
        names = [*self.numbers, *self.reads, *(name for name, _ in self.program)]
        if len(set(names)) < len(names) or {*map(len, self.numbers.values())} - {len(self.rows)}:
            raise CannotTell("a step sets a name twice, or a column lacks a number for each row")

    def run(self, known: dict[str, Any], kind: Any, level: float) -> Any:
        """The residuals. Later steps may take it that the loss here is at most the level."""
        own = self.data(kind) | {symbol: known[name] for symbol, name in self.reads.items()}
        for name, tree in self.program:
            own[name] = evaluate(tree, known | own, kind)
        a, b, sd = own["predicted"], own.get("observed"), own.get("sd")
        if self.is_read and isinstance(a, Form):
            a = (a.within(self.allowed(b, sd, level)) if self.noise else a).tagged(len(known))
        if self.is_read and known.setdefault(self.rows[0], a) is not a:
            raise CannotTell(f"two things have the name {self.rows[0]}")
        if self.noise in (None, "poisson"):
            return a
        if scale := SCALES[self.noise]:
            a, b = a.apply(scale[0]), own["observed"].apply(scale[0])
        return a - b if sd is None else (a - b) / sd

    def allowed(self, observed: Any, sd: Any, level: float) -> Interval:
        """The predictions whose loss is at most the level. A count's is at least 2(√z - √y)²."""
        scale, sd = (SCALES["sqrt"], 0.71) if self.noise == "poisson" else (SCALES[self.noise], sd)
        change = Interval.about(0, up(np.sqrt(level))) * Form.of(1.0 if sd is None else sd).values
        record = Form.of(observed).values
        return scale[1].over(scale[0].over(record) + change) if scale else record + change


# ---- The search -------------------------------------------------------------------------------


def box_of(sides: Iterable[Sequence[str]]) -> Box:
    return [(Fraction(lo), Fraction(hi)) for lo, hi in sides]


def common(one: Box, other: Box) -> Box:
    return [(max(a, c), min(b, d)) for (a, b), (c, d) in zip(one, other, strict=True)]


def meets(one: Box, other: Box) -> bool:
    return all(lo <= hi for lo, hi in common(one, other))


def outward(box: Box) -> Array:
    """An array of boxes has the axes: lower or upper end, unknown, box."""
    lo, hi = map(Interval.exact, zip(*box, strict=True))
    return np.array([lo.lo, hi.hi])[..., None]


def product(matrix: Array, x: Interval) -> Interval:
    terms = (Interval(x.lo[j], x.hi[j]) * matrix[:, j, None] for j in range(len(matrix)))
    return reduce(operator.add, terms)


def is_near(matrix: Interval, diagonal: Array) -> bool:
    """Whether ‖D⁻¹·matrix - I‖ ≤ 1/2, by rows."""
    gap = matrix - np.diag(diagonal)
    return bool(np.all(above(np.maximum(-gap.lo, gap.hi).sum(1)) <= diagonal / 2))


def slopes_of(x: Any) -> Any:
    return x.slopes if isinstance(x, Dual) else x * 0


class Spot(NamedTuple):
    """Every answer x in the hole, which is where lo ≤ matrix·x ≤ hi, lies in the box."""

    box: Box
    is_isolated: bool
    matrix: Array
    lo: Array
    hi: Array

    def takes_in(self, boxes: Interval) -> Array:
        image = product(self.matrix, boxes)
        return ((self.lo <= image.lo) & (image.hi <= self.hi)).all(0)


class Part:
    """What roots and fits have in common. They differ in these:"""

    pull: Any  # at a point: what is 0 at an answer, and which unknowns are free to move
    matrix: Any  # the derivatives of that, along the columns of a basis
    certified: Any  # a region that has just one answer, as its basis, and how near that answer is
    narrowed: Any  # of boxes: the u of any answer, which have none, and a guess at the likeliest

    def __init__(self, part: Any, poll: Poll) -> None:
        self.names, self.ranges = list(part["ranges"]), box_of(part["ranges"].values())
        read = {name for step in part["steps"] for name in step.get("with", {}).values()}
        self.steps, self.poll, self.said = [Step(x, read) for x in part["steps"]], poll, part
        self.size, self.spots = len(self.names), list[Spot]()
        self.symbols = self.size + sum(step.is_read for step in self.steps)
        self.rows = [len(step.rows) for step in self.steps if step.noise]
        self.counts = [step.numbers["observed"] for step in self.steps if step.noise == "poisson"]
        whole = [y for own in self.counts for y in own if y.denominator == 1 and 0 <= y < 2**53]
        if self.counts and (len(whole) < sum(self.rows) or not isinstance(self, Fit)):
            raise CannotTell("a part with counts must be a fit, and have nothing but counts")
        self.y = np.array(whole, float) if whole else np.zeros(1)  # the z at which a loss is 0

    def residuals(self, unknowns: Sequence[Any], kind: Any, level: float = INF) -> list[Any]:
        known, found = dict(zip(self.names, unknowns, strict=True)), []
        for step in self.steps:
            self.poll(0)
            z = step.run(known, kind, level)
            found += [z] if step.noise else []
        return found

    def joined(self, arrays: Sequence[Array], *shape: int) -> Array:
        """One array for all the records, from one for each step."""
        pairs = zip(arrays, self.rows, strict=True)
        return np.concatenate([np.broadcast_to(x, (*shape, rows)) for x, rows in pairs], -1)

    def forms(self, boxes: Array, level: float) -> Form:
        """Of all the residuals on a batch of boxes, where no loss is above the level."""
        (lo, hi), unknowns = boxes[..., None], []
        for j, axis in enumerate(np.eye(self.size, self.symbols)):
            centre, radius = (side := Interval(lo[j], hi[j])).ball()
            unknowns.append(Form(side, centre, np.multiply.outer(axis, radius), 0, False))
        found = [Form.of(z) for z in self.residuals(unknowns, Interval, level)]
        fields = [(z.values.lo, z.values.hi, z.centre, z.error, z.void) for z in found]
        lo, hi, *rest = (self.joined(x, boxes.shape[-1]) for x in zip(*fields, strict=True))
        slopes = self.joined([z.slopes for z in found], self.symbols, boxes.shape[-1])
        return Form(Interval(lo, hi), rest[0], slopes, *rest[1:])

    def duals(self, point: Point, basis: Array, reach: int, order: int) -> list[Any]:
        """The residuals at point + basis·s, for |s| ≤ reach, which is 0 or 1, with their
        derivatives by s. A fit needs them only in the ranges."""
        (centre, error), ends, unknowns = Interval.exact(point).ball(), outward(self.ranges), []
        for j, row in enumerate(basis):
            line = Form(WHOLE, centre[j], reach * row[:, None, None, None], error[j], False)
            side = Interval(*ends[:, j]) if isinstance(self, Fit) else WHOLE
            x = Dual(combined(side, 0, 0, (1, line)), Interval.of(row[:, None]))
            unknowns.append(x if order == 1 else Dual(x, Interval.of(row[:, None, None])))
        return self.residuals(unknowns, Interval)

    def inside(self, point: Sequence[Any]) -> Point:
        return [min(max(Fraction(x), a), b) for x, (a, b) in zip(point, self.ranges, strict=True)]

    def says(self, box: Box) -> str:
        sides = zip(self.names, box, strict=True)
        return ", ".join(f"{name} = {float((lo + hi) / 2):.12g}" for name, (lo, hi) in sides)

    def isolate(self, point: Point) -> Spot | None:
        """Newton's method guesses 35 digits or more, and then ever smaller regions are tried."""
        widths = np.array([hi - lo for lo, hi in self.ranges], float)
        step, sizes = widths, 0 * widths
        with suppress(Rough, np.linalg.LinAlgError, OverflowError, ValueError):
            for _ in range(24):
                if (abs(step) > 1e-8 * sizes).any():
                    matrix = self.matrix(point, np.eye(self.size), 0).ball()[0]
                (pull, free), sizes = self.pull(point), abs(np.array(point, float))
                step, scale = 0 * widths, np.where(sizes > 1e-9 * widths, sizes, widths)
                step[free] = np.linalg.solve(matrix[np.ix_(free, free)], pull.ball()[0][free])
                if (abs(step) <= 2.0 ** (140 - ctx.prec) * (sizes + 1e-25 * scale)).all():
                    break
                point = [x - Fraction(change) for x, change in zip(point, step, strict=True)]
                point = self.inside(point) if isinstance(self, Fit) else point
            else:
                return None
            pulls = np.maximum(-pull.lo, pull.hi)
            for radii in (x * 0.1**k for x in (scale, sizes) for k in (2, 4, 5, 6, 8, 10)):
                with suppress(Rough):
                    return self.spot(point, *self.certified(point, radii, matrix, pulls, free))
        return None

    def spot(self, point: Point, basis: Array, reach: Array) -> Spot:
        """Of the region p + B·s with |s| ≤ 1, whose one answer has |s| ≤ reach. If ‖MB - I‖ ≤ 1/2,
        the region holds every x with |M(x - p)| ≤ 1/2."""
        inverse, ones = np.linalg.inv(basis), np.ones(self.size)
        if not (is_near(product(inverse, Interval.of(basis)), ones) and all(reach < 1)):
            raise Rough("the region is too thin")
        radii = map(Fraction, np.where(reach > 0, above(abs(basis) @ reach), 0))
        box = [(x - r, x + r) for x, r in zip(point, radii, strict=True)]
        box = common(box, self.ranges) if isinstance(self, Fit) else box
        middle = product(inverse, Interval(*outward([(x, x) for x in point])))
        return Spot(box, True, inverse, (middle - 0.5).hi, (middle + 0.5).lo)

    def start(self) -> bool:
        """Give each listed box a spot. Returns whether all that are marked unique were isolated."""
        for said in self.said["boxes"]:
            box = box_of(said["sides"].get(name, x) for name, x in self.said["ranges"].items())
            sides = list(zip(box, self.ranges, strict=True))
            guess = [a if a in ends else b if b in ends else (a + b) / 2 for (a, b), ends in sides]
            spot = self.isolate(self.inside(guess)) if said["unique"] else None
            if not spot or common(box, spot.box) != spot.box:  # the hole is then the box itself
                hi, lo = outward([(b, a) for a, b in box])  # rounded inward
                lo[[a <= ends[0] for (a, _), ends in sides]] = -INF
                hi[[b >= ends[1] for (_, b), ends in sides]] = INF
                spot = Spot(box, False, np.eye(self.size), lo, hi)
            self.spots.append(spot)
        pairs = zip(self.spots, self.said["boxes"], strict=True)
        return all(spot.is_isolated for spot, said in pairs if said["unique"])

    def survivors(self, boxes: Array, level: float) -> tuple[Array, Array, Array]:
        """What is left of the boxes, how much each side needs a cut, and the guess at each box."""
        z, (centre, radius) = self.forms(boxes, level), Interval(*boxes).ball()
        u, is_empty, hope = self.narrowed(z, level)
        kept = Interval(*boxes) & (u * radius + centre)
        is_empty |= z.void.any(-1) | ((u.lo > u.hi) | (kept.lo > kept.hi)).any(0)
        for spot in self.spots:
            is_empty |= spot.takes_in(kept)
        need = needs(z, kept, outward(self.ranges), level) * (kept.hi - kept.lo) / radius
        return np.array([kept.lo, kept.hi])[..., ~is_empty], need[:, ~is_empty], hope[~is_empty]

    def search(self, region: list[Box], level: float, visit: Callable[[Point], object]) -> None:
        """Returns only if each point of the region whose loss is at most the level is in the hole
        of a spot. `visit` is given a point that seems not to be. It may add a spot, or refute."""
        stack = np.concatenate([np.zeros((2, self.size, 0)), *map(outward, region)], -1)
        batch, turn, wait, due = 4 + 10_000 // (sum(self.rows) + self.size**2), 0, 1, 0
        while stack.size:
            stack, boxes, known = stack[..., :-batch], stack[..., -batch:], len(self.spots)
            self.poll(boxes.shape[-1])
            boxes, need, hope = self.survivors(boxes, level)
            is_stuck, turn = ~(need > 0).any(0), turn + 1
            if is_stuck.any() or (turn >= due and (hope < INF).any()):
                best = np.argmax(is_stuck) if is_stuck.any() else np.argmin(hope)
                visit(point := self.inside(boxes[..., best].mean(0)))
                if is_stuck.any() and known == len(self.spots):
                    raise CannotTell(f"it cannot settle {self.says([(x, x) for x in point])}")
                due, wait = turn + wait, wait + 1 if known == len(self.spots) else 1
            boxes, need = halves(boxes, need)
            while boxes.size and stack.shape[-1] + boxes.shape[-1] < min(batch / 4, 50):
                boxes, need = halves(boxes, need)
            stack = np.concatenate([stack, boxes], -1)


def needs(z: Form, box: Interval, ranges: Array, level: float) -> Array:
    """A guess at how much each side needs a cut: by its slopes in the rows that have large errors,
    or else by its relative width."""
    width, size = box.hi - box.lo, abs(box.lo) + abs(box.hi)
    width = np.where(width > 4 * ULP * size + 1e-290, width / (size + abs(ranges).sum(0) / 1e3), 0)
    slopes, error = abs(z.slopes[: len(width)]), z.error + abs(z.slopes[len(width) :]).sum(0)
    reach = slopes.sum(0) + error
    votes = np.fmin(error, level**0.5) if level else np.fmin(error / reach, 1)
    share = np.nan_to_num(slopes / reach * votes / votes.sum(-1, keepdims=True)).sum(-1)
    return np.where(width > 0, share + (1.001 - share.sum(0)) * width / width.sum(0), 0)


def halves(boxes: Array, need: Array) -> tuple[Array, Array]:
    """A guess says where to cut: at 0, or by ratio if the ends are far apart in size."""
    side, k = need.argmax(0), np.arange(need.shape[1])
    lo, hi = boxes[:, side, k]
    small, large = np.sort([abs(lo), abs(hi)], 0)
    by_ratio = np.sign(lo + hi) * np.sqrt(np.maximum(small, large / 256)) * np.sqrt(large)
    cut = np.where(large > 4 * small, by_ratio, lo / 2 + hi / 2)
    cut = np.where((lo < 0) & (hi > 0) & (small > large / 1000), 0, cut)
    left, right = boxes.copy(), boxes.copy()
    left[1, side, k] = right[0, side, k] = np.fmin(np.fmax(cut, lo), hi)
    need[side, k] /= 2
    return np.stack([left, right], -1).reshape(*boxes.shape[:2], -1), need.repeat(2, -1)


class Roots(Part):
    def narrowed(self, z: Form, level: float) -> tuple[Interval, Array, Array]:
        """At a root each residual is 0, and so is any combination of them. Newton's are guessed."""
        u = z.solved(zero := Interval(0.0, 0.0), self.size)
        scale = np.nan_to_num(1 / (abs(z.slopes).sum(0) + z.error), posinf=0)
        matrix = np.nan_to_num(z.slopes[: self.size] * scale).transpose(1, 2, 0)
        matrix /= abs(matrix).max(1, keepdims=True) + 1e-300
        for weights in np.linalg.pinv(matrix, 1e-13).transpose(1, 0, 2):
            u &= z.total(sum(self.rows), weights * scale).solved(zero, self.size)
        is_empty, bent = ((z.values.lo > 0) | (z.values.hi < 0)).any(-1), (z.error * scale).max(-1)
        return u, is_empty, np.where(bent < 1e-6, bent, INF)

    def pull(self, point: Point) -> tuple[Interval, Array]:
        found = self.residuals([Ball.exact([x]) for x in point], Ball)
        return Interval.in_arb(self.joined([z.balls for z in found])), np.ones(self.size, bool)

    def matrix(self, point: Point, basis: Array, reach: int) -> Interval:
        if sum(self.rows) != self.size:
            raise Rough("the system is not square")
        found = [Form.of(slopes_of(z)).values for z in self.duals(point, basis, reach, 1)]
        ends = [x.lo for x in found], [x.hi for x in found]
        return Interval(*(self.joined(own, 1, self.size)[0].T for own in ends))

    def certified(self, p: Point, radii: Array, matrix: Array, pulls: Array, _: Array) -> Any:
        """If ‖D⁻¹·J·B - I‖ ≤ 1/2 on the region, s ↦ s - D⁻¹·z(p + B·s) halves distances there. So
        it has at most one root, and has one with ‖s‖ ≤ 2‖D⁻¹·z(p)‖ if that is below 1."""
        diagonal, inverse = abs(matrix) @ radii, np.linalg.inv(matrix)
        diagonal /= (abs(inverse) @ diagonal / radii).max()
        if not is_near(self.matrix(p, basis := inverse * diagonal, 1), diagonal):
            raise Rough("the root may not be simple")
        return basis, np.full(self.size, above(2 * (pulls / diagonal).max()))

    def cover(self) -> None:
        def visit(point: Point) -> None:
            spot = self.isolate(point)
            if spot and not any(meets(spot.box, other.box) for other in self.spots):
                if common(spot.box, self.ranges) == spot.box:
                    raise Refuted(f"there is a root that is not listed, at {self.says(spot.box)}")
                self.spots += [] if meets(spot.box, self.ranges) else [spot]

        self.search([self.ranges], 0.0, visit)


class Fit(Part):
    def loss(self, residuals: list[Any], kind: Any) -> Any:
        """For a count of 0 this goes on smoothly to z < 0, which `value` rules out."""
        terms = [] if self.counts else [z**2 for z in residuals]
        for z, counts in zip(residuals, self.counts, strict=False):
            y, is_zero = kind.exact(counts), kind.exact([Fraction(q == 0) for q in counts])
            terms.append((z - y - y * ((z + is_zero) / (y + is_zero)).apply(LOG)) * 2)
        return reduce(operator.add, (x.total(n) for x, n in zip(terms, self.rows, strict=True)))

    def value(self, box: Box) -> arb:
        found = self.residuals([Ball([arb.union(*Ball.exact(side).balls)]) for side in box], Ball)
        if self.counts and not all(x >= 0 for z in found for x in z.balls):
            raise Rough("the mean of a count may be negative")
        return self.loss(found, Ball).balls[0]

    def narrowed(self, z: Form, level: float) -> tuple[Interval, Array, Array]:
        """A loss is at least that of the value nearest to the record. It is also convex: for any v
        it is at least 2vz - v², and a count's is at least 2vz + 2y·log(1 - v) if v < 1."""
        y, rows, z = self.y, sum(self.rows), z.within(POSITIVE if self.counts else WHOLE)
        v, nearest = self.multipliers(z), Interval.of(np.clip(y, z.values.lo, z.values.hi))
        if self.counts:
            v = np.minimum(v, 1 - 1e-12)
            least = (nearest - y - LOG.over(nearest * RECIPROCAL.at(np.maximum(y, 1))) * y) * 2
            cost = LOG.over(Interval.of(-v) + 1) * (-2 * y)
        else:
            least, cost = nearest * nearest, Interval.of(v) * v
        floor = Interval.of(np.clip(least.lo, 0, 1e200)).total(rows).lo
        bound, room = z.total(rows, 2 * v), (cost.total(rows) + level).hi
        is_empty = ((floor > level) | (bound.values.lo > room) | z.void).any(-1)
        hope = np.fmin(floor + bound.values.hi - room, INF)[:, 0]
        return bound.solved(Interval(-INF, room), self.size), is_empty, hope

    def multipliers(self, z: Form) -> Array:
        """A guess at v: the residuals of the forms' best fit in each box, by reweighted least
        squares. A vague row loses weight, and a ridge that grows with u keeps it in the box."""
        y, slopes, fitted = self.y, z.slopes[: self.size].swapaxes(0, 1), z.centre
        error, v = z.error + abs(z.slopes[self.size :]).sum(0), z.centre - y
        ridge, u = None, np.ones(1)
        for _ in range(4):
            variance = np.maximum(fitted, y / 100 + 1e-9) if self.counts else 1
            weights = np.nan_to_num(1 / (variance + error / abs(v)))
            weighted = slopes * weights[:, None]
            matrix, pull = weighted @ slopes.swapaxes(1, 2), weighted @ (y - z.centre)[..., None]
            ridge = abs(pull) if ridge is None else ridge * np.clip(abs(u), 1e-3, 1e3)
            matrix += np.eye(self.size) * (ridge + 1e-13 * matrix + 1e-300)
            u = np.linalg.solve(np.where(np.isfinite(matrix), matrix, np.eye(self.size)), pull)
            fitted = z.centre + (slopes * u).sum(1)
            v = np.nan_to_num(weights * (fitted - y), posinf=0, neginf=0)
        return v

    def pull(self, point: Point) -> tuple[Interval, Array]:
        """The gradient, but 0 for an unknown that it holds against an end of its range."""
        axes = np.eye(self.size, dtype=int).astype(object)[..., None] * arb(1)
        unknowns = [Dual(Ball.exact([x]), Ball(axis)) for x, axis in zip(point, axes, strict=True)]
        slopes = slopes_of(self.loss(self.residuals(unknowns, Ball), Ball)).balls[:, 0]
        sides = zip(point, slopes, self.ranges, strict=True)
        held = np.array([(x == lo and g > 0) or (x == hi and g < 0) for x, g, (lo, hi) in sides])
        return Interval.in_arb(slopes * (1 - held).astype(object)), ~held

    def matrix(self, point: Point, basis: Array, reach: int) -> Interval:
        second = slopes_of(slopes_of(self.loss(self.duals(point, basis, reach, 2), Interval)))
        second = Form.of(second).values + np.zeros((*basis.shape, 1))
        return Interval(second.lo[..., 0], second.hi[..., 0])

    def certified(self, p: Point, radii: Array, matrix: Array, pulls: Array, free: Array) -> Any:
        """Where the loss is least on the region, an unknown whose slope keeps its sign is at one
        end. If ‖BᵀHB/d - I‖ ≤ 1/2 in the others, the loss is strictly convex in them. It then has
        one least point p + B·s, and ‖s‖₂ ≤ 2‖Bᵀg‖₂/d, where g is the `pull` at p."""
        basis, both = np.diag(radii), np.ix_(free, free)
        white = np.linalg.inv(np.linalg.cholesky(matrix[both])).T
        size = (radii[free] / abs(white).sum(1)).min(initial=1e100)
        basis[both], d = white * size, size**2
        if not free.all():
            slopes = Form.of(slopes_of(self.loss(self.duals(p, basis, 1, 1), Interval))).values
            if not (free | ((slopes.lo > 0) | (slopes.hi < 0)).ravel()).all():
                raise Rough("a slope at the end of a range may vanish")
        second = self.matrix(p, basis, 1)
        if not is_near(Interval(second.lo[both], second.hi[both]), np.full(free.sum(), d)):
            raise Rough("the loss may not be convex there")
        return basis, above(above(2 * (pulls @ abs(basis)).sum()) / d) * free

    def cover(self) -> None:
        """`least` holds the least loss in the spots, and so is reached or passed in the ranges."""
        listed = [spot for spot in self.spots if meets(spot.box, self.ranges)]
        if not listed:
            raise CannotTell("no box meets the ranges")
        self.least = reduce(arb.min, (self.value(common(x.box, self.ranges)) for x in listed))

        def visit(point: Point) -> None:
            with suppress(Rough):
                value = self.value(box := [(x, x) for x in point])
                spot = None if value > self.least * 1.000000001 + 1e-12 else self.isolate(point)
                if spot and not any(meets(spot.box, other.box) for other in self.spots):
                    if (there := self.value(spot.box)) > self.least:
                        self.spots.append(spot)
                    elif there < self.least or all(x.is_isolated for x in listed):
                        how = "better" if there < self.least else "as well"  # to 30 digits or so
                        raise Refuted(f"{self.says(spot.box)} is not listed, and fits {how}")
                if value < self.least:
                    raise Refuted(f"{self.says(box)} is not listed, and fits better")

        self.search([self.ranges], Interval.in_arb([self.least]).hi[0], visit)

    def confine(self, level: arb) -> None:
        """Prove that each unknown lies in its intervals wherever the loss is at most the level."""
        said = [sorted(box_of(self.said["intervals"][name])) for name in self.names]
        region, rest, self.spots = [], list(self.ranges), []
        for j, (own, (lo, hi)) in enumerate(zip(said, self.ranges, strict=True)):
            gaps = [(a[1], b[0]) for a, b in pairwise([(lo, lo), *own, (hi, hi)]) if a[1] < b[0]]
            region += [[*rest[:j], gap, *rest[j + 1 :]] for gap in gaps]
            rest[j] = own[0][0], own[-1][1]

        def visit(point: Point) -> None:
            pairs, box = zip(point, said, strict=True), [(x, x) for x in point]
            is_outside = not all(any(a <= x <= b for a, b in own) for x, own in pairs)
            with suppress(Rough):
                if is_outside and self.value(box) <= level:
                    raise Refuted(f"the intervals leave out {self.says(box)}, which is in the set")

        region = [common(box, self.ranges) for box in region if meets(box, self.ranges)]
        self.search(region, Interval.in_arb([level]).hi[0], visit)


# ---- The claim --------------------------------------------------------------------------------


def prove(claim: Any, poll: Poll, proved: list[str]) -> None:
    """Adds each statement of the theorem to the list, once it is proved."""
    names = [name for part in claim["parts"] for name in part["ranges"]]
    if claim["format"] != FORMAT or len(set(names)) < len(names) or not names:
        raise CannotTell("the claim is empty or of another format, or its parts share an unknown")
    if not np.float64(sys.float_info.min) / 2 > 0:
        raise CannotTell("this processor is set to round tiny numbers to 0")
    kind: Any = {"roots": Roots, "fit": Fit}[claim["claim"]]
    parts = [kind(part, poll) for part in claim["parts"]]
    proved += ["boxes"] * min(part.start() for part in parts)
    for part in parts:
        part.cover()
    proved.append("cover")
    if "rise" in claim:  # no part's loss is below its least, so none can take more than the rise
        rise = arb.union(*Ball.exact([*map(Fraction, claim["rise"])]).balls)
        for part in parts:
            alike = [other for other in parts if other.said["spread"] == part.said["spread"]]
            total, rows = sum(x.least for x in alike), sum(sum(x.rows) for x in alike)
            room = rise if part.said["spread"] is None else total * (rise / rows).expm1()
            part.confine(part.least + room)
        proved.append("intervals")
    if "boxes" not in proved:
        raise CannotTell("no answer lies outside the boxes, but not all were shown to hold one")


def check(claim: Any, poll: Poll) -> tuple[int, list[str], str]:
    """The exit code, the statements that were proved, and why no more were."""
    proved: list[str] = []
    try:
        boxes = (box["sides"].values() for part in claim["parts"] for box in part["boxes"])
        digits = max((len(end) for box in boxes for side in box for end in side), default=0)
        with np.errstate(all="ignore"), ctx.workprec(min(max(256, 150 + 4 * digits), 1000)):
            prove(claim, poll, proved)
    except (Refuted, CannotTell) as why:
        return REFUTED if isinstance(why, Refuted) else UNDECIDED, proved, str(why)
    except (OverflowError, RecursionError, MemoryError, np.linalg.LinAlgError):
        return UNDECIDED, proved, "its numbers or its formulas are too large for the checker"
    return PROVED, proved, ""


def main(path: str = "claim.json", seconds: str = "600") -> int:
    def poll(_: int) -> None:
        if time.monotonic() > deadline:
            raise CannotTell(f"it did not finish in {seconds} s")

    try:
        deadline = time.monotonic() + float(seconds)
        with open(path, encoding="utf-8") as file:
            code, proved, why = check(json.load(file), poll)
    except Exception as error:  # Python's own exit code would be that of a refutation
        code, proved, why = UNDECIDED, [], f"the claim cannot be read: {error!r}"
    print(f"Proved, of the theorem in check.py: {', '.join(proved) or 'nothing'}.")
    print({PROVED: "The claim holds.", REFUTED: f"REFUTED: {why}."}.get(code, f"Undecided: {why}."))
    return code


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:3]))
