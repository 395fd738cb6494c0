"""The checker's arithmetic holds the true value and is tight, at the ends of the doubles too."""

import math
import random
import sys
from fractions import Fraction
from unittest import mock

import mpmath as mp
import numpy as np
import pytest
from flint import ctx
from hypothesis import given
from hypothesis import strategies as st
from support import as_written, real

from surefit.checker import check
from surefit.checker.check import Ball, Form, Interval

MOST, LEAST, NORMAL = sys.float_info.max, 5e-324, sys.float_info.min
SIZES = [
    LEAST, 3 * LEAST, NORMAL, 1e-300, 1e-160, 1e-17, 0.1, 0.5, 1 - 2**-53, 1.0, 1 + 2**-52, 3.0,
    math.pi / 2, math.pi, 706.9, 707.1, 709.0, 709.78, 709.79, 745.2, 1e16, 1e160, MOST,
]  # fmt: skip
EDGES = [0.0, *SIZES, *(-x for x in SIZES)]
_random = random.Random(0)
POINTS = EDGES + [_random.uniform(-1, 1) * 10 ** _random.uniform(-6, 2.84) for _ in range(600)]
doubles = st.sampled_from(EDGES) | st.floats(allow_nan=False, allow_infinity=False)
ends = doubles | st.sampled_from([-math.inf, math.inf])


def exp(x):
    """mpmath would work out all the digits of a huge exponent. Beyond the doubles any will do."""
    return mp.exp(min(max(x, -2000), 2000))


FUNCTIONS = {
    "exp": (check.EXP, exp),
    "log": (check.LOG, lambda x: mp.log(x) if x > 0 else None),
    "sqrt": (check.SQRT, lambda x: mp.sqrt(x) if x >= 0 else None),
    "1/x": (check.RECIPROCAL, lambda x: 1 / x if x else None),
    "abs": (check.ABS, abs),
    "sin": (check.SIN, mp.sin),
    "cos": (check.COS, mp.cos),
    "atan": (check.ATAN, mp.atan),
    "x^2": (check.whole_power(2), lambda x: x**2),
    "x^5": (check.whole_power(5), lambda x: x**5),
}


@pytest.fixture(autouse=True)
def _as_in_a_check():
    with np.errstate(all="ignore"), ctx.workprec(256):
        yield


def pair(x):
    return float(np.ravel(x.lo)[0]), float(np.ravel(x.hi)[0])


def holds(x, value):
    lo, hi = pair(x)
    return lo <= value <= hi


@st.composite
def spans(draw):
    """An interval, which may be unbounded, and a double in it."""
    lo, x, hi = sorted([draw(ends), x := draw(doubles), draw(ends)])
    if not math.isfinite(x):
        lo, x, hi = (-math.inf, -1.0, -1.0) if x < 0 else (1.0, 1.0, math.inf)
    inner = [end for end in (lo, x, hi) if math.isfinite(end)]
    return Interval(np.array([lo]), np.array([hi])), draw(st.sampled_from(inner))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_holds_and_is_tight_at_doubles(name):
    f, true = FUNCTIONS[name]
    found = f.over(Interval.of(np.array(POINTS)))
    for x, lo, hi in zip(POINTS, found.lo.tolist(), found.hi.tolist(), strict=True):
        if (y := true(mp.mpf(x))) is None:
            continue
        assert lo <= y <= hi, x
        if 1e-300 < abs(y) < 1e307 and not (name in ("sin", "cos") and abs(x) > 1e3):
            floor = 1 if name in ("log", "sin", "cos") else 0  # their error is absolute near a zero
            assert hi - lo <= 1e-14 * max(abs(y), floor), x


@given(st.sampled_from(list(FUNCTIONS)), spans())
def test_a_function_holds_on_any_interval(name, span):
    (f, true), (x, at) = FUNCTIONS[name], span
    assert (y := true(mp.mpf(at))) is None or holds(f.over(x), y)


@pytest.mark.parametrize(
    ("name", "x", "y"),
    [
        ("sin", (1, 2), (math.sin(1), 1)),
        ("sin", (2, 4), (math.sin(4), math.sin(2))),
        ("cos", (3, 7), (-1, 1)),
        ("cos", (-1, 0.5), (math.cos(1), 1)),
        ("x^2", (-1, 2), (0, 4)),
        ("abs", (-3, 2), (0, 3)),
        ("1/x", (0, 2), (0.5, math.inf)),
        ("1/x", (-2, 0), (-math.inf, -0.5)),
        ("1/x", (-2, 1), (-math.inf, math.inf)),
        ("log", (-1, 1), (-math.inf, 0)),
        ("sqrt", (-1, 4), (0, 2)),
    ],
)
def test_a_range_is_tight_across_turns_poles_and_the_end_of_a_domain(name, x, y):
    found = FUNCTIONS[name][0].over(Interval(*np.array(x, float)[:, None]))
    assert pair(found) == pytest.approx(y, abs=1e-14)


def test_the_systems_exp_and_log_are_not_trusted():
    x = np.array([0.3, 0.9, 7e200])
    with (
        mock.patch.object(np, "exp", None),
        mock.patch.object(np, "log", lambda m: np.log2(m) * 0.6),
    ):
        logs, exps = check.log_at(x), check.exp_at(x)
    for k, at in enumerate(map(mp.mpf, x)):
        assert float(logs.lo[k]) <= mp.log(at) <= float(logs.hi[k])
        assert float(exps.lo[k]) <= exp(at) <= float(exps.hi[k])


def test_sums_and_products_hold_and_are_tight_through_overflow_and_underflow():
    a, b = (Interval.of(x.ravel()) for x in np.meshgrid(EDGES, EDGES))
    for found, operation in ((a + b, Fraction.__add__), (a * b, Fraction.__mul__)):
        for x, y, lo, hi in np.transpose([a.lo, b.lo, found.lo, found.hi]).tolist():
            assert lo <= operation(Fraction(x), Fraction(y)) <= hi
            assert hi <= math.nextafter(math.nextafter(lo, math.inf), math.inf)


@given(spans(), spans())
def test_sums_and_products_hold_on_any_intervals(one, other):
    (a, x), (b, y) = one, other
    assert holds(a + b, Fraction(x) + Fraction(y)) and holds(a * b, Fraction(x) * Fraction(y))


@pytest.mark.parametrize("text", ["0.1", "1/3", "-2", "1e-330", "4.9e-324", "1.7e308", "0"])
def test_a_number_is_read_exactly(text):
    q = Fraction(text)
    lo, hi = pair(Interval.exact([q]))
    assert lo <= q <= hi and (lo == hi) == (float(q) == q)
    assert holds(Interval.in_arb(Ball.exact([q]).balls), q)


def test_a_long_sum_holds_through_cancellation():
    terms = [1e16, *[0.1] * 5000, -1e16]
    assert holds(Interval.of(np.array(terms)).total(len(terms)), sum(map(Fraction, terms)))
    lo, hi = pair(Interval.of(np.array([0.1])).total(1000))
    assert lo <= 1000 * Fraction(0.1) <= hi < lo + 1e-10


_UNARY = ["exp({})", "log({})", "sqrt({})", "abs({})", "sin({})", "cos({})", "atan({})", "({})^2",
          "({})^3", "({})^(-2)", "-({})", "({})^1.5"]  # fmt: skip
_BINARY = ["({} + {})", "({} - {})", "({})*({})", "({})/({})"]
formulas = st.recursive(
    st.sampled_from(["a", "b", "a", "b", "0.1", "3"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(_UNARY), inner)
        | st.builds(str.format, st.sampled_from(_BINARY), inner, inner)
    ),
    max_leaves=6,
)


def part_of(formula, kind=check.Roots):
    step = {"rows": ["y"], "formulas": [f"predicted = a*0 + {formula}"], "noise": "normal"}
    ranges = dict.fromkeys("ab", ("-9", "9"))
    return kind({"ranges": ranges, "steps": [step | {"data": {"observed": ["0"]}}]}, lambda _: None)


def some_boxes(seed, count=24):
    """Of every width and size, with a corner or an inner point of each."""
    rng = np.random.default_rng(seed)
    size = 10.0 ** rng.choice([-308, -160, -3, 0, 0, 0, 0, 1, 2.85, 160, 307], (2, count))
    lo = size * rng.choice([0, -1, 1, 1], (2, count)) * rng.uniform(0.1, 1, (2, count))
    hi = lo + size * rng.choice([0, 1e-15, 1e-6, 0.1, 1, 3], (2, count))
    inner = np.clip(lo + (hi - lo) * rng.uniform(size=(2, count)), lo, hi)
    return np.array([lo, hi]), np.choose(rng.integers(3, size=(2, count)), [lo, hi, inner])


@given(formulas, st.integers(0, 10**6))
def test_a_form_holds_its_formula_wherever_that_is_defined(formula, seed):
    boxes, points = some_boxes(seed)
    try:
        z = part_of(formula).forms(boxes, math.inf)
    except check.Rough:  # a constant in it is undefined
        return
    centre, radius = Interval(*boxes).ball()
    for k, point in enumerate(points.T.tolist()):
        try:
            with mp.workdps(1400):
                y = as_written(formula, dict(zip("ab", map(mp.mpf, point), strict=True)))
                u = [(mp.mpf(x) - centre[j, k]) / radius[j, k] for j, x in enumerate(point)]
                line = float(z.centre[k, 0]) + mp.fdot(u, z.slopes[:, k, 0].tolist())
                if y is not None:
                    assert not z.void[k, 0] and abs(y - line) <= float(z.error[k, 0])
                    assert float(z.values.lo[k, 0]) <= y <= float(z.values.hi[k, 0])
        except OverflowError:
            continue


@pytest.mark.parametrize("formula", [shape.format("a*b") for shape in _UNARY] + ["a/b", "a^b"])
def test_a_forms_error_is_of_second_order(formula):
    radii = np.array([1e-2, 1e-4, 0])
    middle = np.array([[0.7], [1.3]])
    z = part_of(formula).forms(np.array([middle - radii, middle + radii]), math.inf)
    assert (z.error[:, 0] < 20 * radii**2 + 1e-13).all()


def test_a_form_is_void_only_outside_its_domain():
    boxes = np.array([[[-2, -1, -1], [1, 1, 1]], [[-1, 0, 1], [2, 2, 2]]], float)
    assert part_of("sqrt(a)*b").forms(boxes, math.inf).void[:, 0].tolist() == [True, False, False]
    assert holds(part_of("a^b").forms(boxes[..., 1:], math.inf).values, 0)


@given(formulas, st.integers(0, 10**6))
def test_derivatives_hold_on_a_region(formula, seed):
    rng = np.random.default_rng(seed)
    point, basis = rng.uniform(-1, 2, 2), rng.uniform(-1, 1, (2, 2)) * 10.0 ** rng.integers(-5, 0)
    part, exactly = part_of(formula, check.Fit), [*map(Fraction, point)]

    def loss(*s):
        at = [real(x) + mp.fdot(s, row) for x, row in zip(exactly, basis.tolist(), strict=True)]
        return as_written(formula, dict(zip("ab", at, strict=True))) ** 2

    try:
        second, (pull, _) = part.matrix(exactly, basis, 1), part.pull(exactly)
    except check.Rough:
        return
    s, slack = rng.choice([-1.0, 0.3, 1.0], 2).tolist(), mp.mpf(10) ** -60
    for (i, j), orders in {(0, 0): (2, 0), (0, 1): (1, 1), (1, 0): (1, 1), (1, 1): (0, 2)}.items():
        true = mp.diff(loss, s, orders)
        assert float(second.lo[i, j]) - slack <= true <= float(second.hi[i, j]) + slack
    along = mp.fdot(pull.ball()[0].tolist(), basis[:, 0].tolist())
    assert abs(mp.diff(loss, (0, 0), (1, 0)) - along) <= 1e-14 * abs(pull.hi).sum() + slack


@pytest.mark.parametrize("formula", ["abs(a)", "sqrt(a)", "log(a)", "1/a", "sin(1/a)", "0*log(a)"])
def test_no_derivative_is_given_across_a_corner_a_pole_or_the_end_of_a_domain(formula):
    part, point = part_of(formula, check.Fit), [Fraction(1, 10), Fraction(1)]
    assert isinstance(part.duals(point, np.eye(2) / 20, 1, 1)[0].value, Form)
    for order in (1, 2):
        with pytest.raises(check.Rough):
            part.duals(point, np.eye(2) / 5, 1, order)
