"""The compiled operations and functions, against exact fractions and mpmath."""

import math
import operator
from fractions import Fraction
from functools import cache

import mpmath as mp
import numpy as np
import probes
import pytest
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.corners import JUMP, RAMP
from surefit.arithmetic.densities import DEVIANCE, STIRLING
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.arithmetic.functions import IntegerPower, RealPower
from surefit.compiled.arithmetic.program import Program, Row, span_of
from surefit.expression.graph import Graph
from surefit.rewrite.quotients import EXPREL, LOGREL

SPECIAL = [0.0, -0.0, 1.0, -1.0, 5e-324, -5e-324, 2.0**-1022, 1.7976931348623157e308, -1e308]
doubles = (
    st.floats(allow_nan=False, allow_infinity=False) | st.floats(-10, 10) | st.sampled_from(SPECIAL)
)


@st.composite
def spans(draw):
    """An interval, perhaps unbounded, and three of its points."""
    points = sorted(draw(st.lists(doubles, min_size=3, max_size=3)))
    if draw(st.booleans()):
        points = [
            points[1],
            *(min(points[1] + d, 1e308) if points[1] < 1e308 else points[1] for d in (0.01, 0.3)),
        ]
    lo, hi = draw(st.sampled_from([(0, 2), (0, 2), (0, 2), (None, 2), (0, None)]))
    return (-math.inf if lo is None else points[0], math.inf if hi is None else points[2]), points


def power(q):
    return lambda x: x ** (mp.mpf(q.p) / int(q.q))


# Each with its oracle, and the open interval on which it is smooth.
R, POSITIVE = (-math.inf, math.inf), (0, math.inf)
TOTAL = ["exp", "expm1", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf"]
CASES = {
    **{n: (FUNCTIONS[n], getattr(mp, n), R) for n in TOTAL},
    **{n: (FUNCTIONS[n], getattr(mp, n), POSITIVE) for n in ["log", "log10", "sqrt"]},
    **{n: (FUNCTIONS[n], getattr(mp, n), (-1, 1)) for n in ["asin", "acos"]},
    **{f"x^{n}": (IntegerPower(n), lambda x, n=n: x**n, R) for n in (-3, -2, -1, 2, 3, 6)},
    "x^0.3": (RealPower(fmpq(3, 10)), lambda x: x ** (mp.mpf(3) / 10), POSITIVE),
    "x^-1.5": (RealPower(fmpq(-3, 2)), lambda x: x**-1.5, POSITIVE),
    "log2": (FUNCTIONS["log2"], lambda x: mp.log(x, 2), POSITIVE),
    "log1p": (FUNCTIONS["log1p"], mp.log1p, (-1, math.inf)),
    "lgamma": (FUNCTIONS["lgamma"], mp.loggamma, POSITIVE),
    "lambertw": (FUNCTIONS["lambertw"], lambda x: mp.lambertw(x).real, (-1 / math.e, math.inf)),
    "jump": (JUMP, lambda x: mp.mpf(x > 0), R),
    "abs": (FUNCTIONS["abs"], abs, R),
    "ramp": (RAMP, lambda x: max(x, 0), R),
    "exprel": (EXPREL, lambda x: mp.expm1(x) / x, R),
    "logrel": (LOGREL, lambda x: mp.log1p(x) / x, (-1, math.inf)),
    "deviance": (DEVIANCE, lambda x: x * mp.sqrt(mp.hyp1f1(1, 3, x)), R),
    "stirling": (
        STIRLING, lambda x: mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2,
        POSITIVE,
    ),
    "own": (sf.Function("sin", lambda s: (s * s + 1).log()), lambda x: mp.log1p(x * x), R),
}  # fmt: skip
COMPOSED = {"expm1", "tanh", "log10", "log2", "log1p", "acos"}  # of several steps


@cache
def program(name="exp"):
    graph = Graph()
    with precision():
        return Program([Row(graph.node(graph.apply(CASES[name][0], graph.variable("x"))))], ["x"])


def ask(what, *operands, name="exp"):
    out = np.zeros(2)
    done = probes.probe(what, program(name).machine(), np.array(operands, dtype=float), out)
    assert not np.isnan(out).any()
    return tuple(out.tolist()) if done else None


def image(name, x):
    machine = program(name).machine()
    if not probes.probe(probes.SURVEY, machine, np.array([x], dtype=float), np.zeros(2)):
        return None
    lo, hi = machine.values[-1].lo, machine.values[-1].hi
    assert lo < math.inf and hi > -math.inf
    return float(lo), float(hi)


def within(value, span):
    """Allowing only for the oracle's own last digits."""
    return (
        span[0] <= value + abs(value) * mp.mpf("1e-100")
        and value - abs(value) * mp.mpf("1e-100") <= span[1]
    )


OPERATIONS = {
    probes.ADD: operator.add,
    probes.SUBTRACT: operator.sub,
    probes.MULTIPLY: operator.mul,
    probes.DIVIDE: operator.truediv,
}


@pytest.mark.parametrize("what", OPERATIONS)
@given(spans(), spans())
def test_operations_hold_through_overflow_and_underflow(what, x, y):
    lo, hi = ask(what, x[0], y[0])
    exact = [
        OPERATIONS[what](Fraction(a), Fraction(b))
        for a in x[1]
        for b in y[1]
        if b or what != probes.DIVIDE
    ]
    assert all(lo <= value <= hi for value in exact)
    ends = [*x[0], *y[0]]
    if all(1e-100 < abs(end) < 1e100 for end in ends) and (
        what != probes.DIVIDE or y[0][0] * y[0][1] > 0
    ):
        assert (
            min(exact) - lo <= abs(min(exact)) * 1e-15
            and hi - max(exact) <= abs(max(exact)) * 1e-15
        )


@given(spans(), spans())
def test_squares_roots_and_cofactors_hold(x, y):
    squares, roots = ask(probes.SQUARE, x[0]), ask(probes.ROOT, x[0])
    for a in map(Fraction, x[1]):
        assert 0 <= squares[0] <= a * a <= squares[1]
        assert Fraction(roots[0]) ** 2 <= abs(a) and (
            roots[1] == math.inf or abs(a) <= Fraction(roots[1]) ** 2
        )
    a, b = x[1][1], y[1][1]
    lo, hi = ask(probes.COFACTOR, x[0], ask(probes.MULTIPLY, (a, a), (b, b)), y[0])
    assert lo <= a <= hi


def test_exact_results_keep_their_signs():
    assert ask(probes.SUBTRACT, (1, 1), image("exp", (-3, 0)))[0] == 0
    assert ask(probes.MULTIPLY, (0, 1), (0, math.inf)) == (0, math.inf)
    assert image("log", (-2, 0)) is None and image("x^-1", (0, 0)) is None


@given(st.fractions() | st.sampled_from([Fraction(10**400), Fraction(-1, 10**400)]))
def test_a_rational_lies_between_neighbouring_doubles(x):
    lo, hi = span_of(fmpq(x.numerator, x.denominator))
    assert lo <= x <= hi <= math.nextafter(lo, math.inf)


@pytest.mark.parametrize("name", CASES)
def test_functions_and_derivatives_hold_and_are_tight_at_points(name):
    _, oracle, (lo, hi) = CASES[name]
    rng = np.random.default_rng(0)
    points = [
        *rng.uniform(-1, 1, 60),
        *rng.uniform(-20, 20, 100),
        *rng.uniform(-200, 200, 30),
        *10 ** rng.uniform(-12, 0, 20),
    ]
    for k, x in enumerate(x for x in points if lo < x < hi):
        value, found = oracle(mp.mpf(x)), image(name, (x, x))
        assert within(value, found)
        assert found[1] - found[0] <= 2e-12 * max(1, abs(value)) ** (2 if name == "tan" else 1)
        for order in (1, 2) if name not in COMPOSED and k % 4 == 0 else ():
            with mp.workdps(60):
                slope, found = (
                    mp.diff(oracle, mp.mpf(x), order, h=mp.mpf(2) ** -120),
                    ask(probes.VALUE_OF + order, (x, x), name=name),
                )
            assert found[0] - 1e-30 <= slope <= found[1] + 1e-30
            assert found[1] - found[0] <= 1e-10 * max(1, abs(slope))


@pytest.mark.parametrize("name", CASES)
@given(spans())
def test_functions_hold_on_intervals_and_preimages_lose_no_point(name, case):
    (_, oracle, (lo, hi)), (x, points) = CASES[name], case
    for point in points:
        if lo < point < hi and point != 0 and (abs(point) < 1e15 or name in ("log", "atan", "x^3")):
            assert within(oracle(mp.mpf(point)), image(name, x))
            if name not in COMPOSED:
                kept = ask(probes.PREIMAGE, x, image(name, (point, point)), name=name)
                assert kept[0] <= point <= kept[1]
                for order in (1, 2):
                    over, at = (
                        ask(probes.VALUE_OF + order, y, name=name) for y in (x, (point, point))
                    )
                    assert not over or not at or (over[0] <= at[1] and at[0] <= over[1])
