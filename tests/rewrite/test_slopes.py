"""A quotient without its common zero has the value and the domain that it had, and no pole."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from support import as_written, enclosure

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.expression.graph import Graph
from surefit.predict.unroll import residuals
from surefit.problem.problem import setup_of
from surefit.rewrite.slopes import without_common_zeros
from surefit.search.budget import Budget
from surefit.solver.minimise.objective import Objective, Terms

QUOTIENTS = [  # with the value of c at which each is 0/0
    ("a*(1 - c^13)/(1 - c)", 1),
    ("(a*c^6 - a)/log(c)", 1),
    ("a*(1 - c^2.5)/(2 - 2*c)", 1),
    ("(c^a - 1)/(c^3 - 1)", 1),
    ("log(c)*a/(c - 1)", 1),
    ("a*(1 - (c + 1/2)^(-4))/(2*c - 1)", Fraction(1, 2)),
    ("(3^(a*(2 - c)) - 1)/(c - 2)", 2),
    ("(c*exp(a*c) - exp(a))/(1/c - 1)", 1),
]


def objective_of(text, lowest=0.125):
    ranges = {"a": (0.5, 3), "c": (lowest, 3)}
    setup = setup_of(sf.Problem(f"y = {text}", {"y": [-100]}, ranges))
    with precision():
        return Objective(Terms([next(residuals(setup, Graph()))[1]]), setup.unknowns, Budget())


def floor_of(objective, box):
    boxes = objective.with_rows(np.array([[box[name] for name in objective.names]], dtype=float))
    left = objective.compiled.prune(boxes, np.zeros(1), np.inf, objective.sides(np.zeros(2)))
    return left.floors[0] if len(left.floors) else np.inf


@pytest.mark.parametrize(("text", "zero"), QUOTIENTS)
@given(st.integers(32, 192), st.integers(8, 192))
def test_the_value_and_the_domain_are_kept(text, zero, a, c):
    objective = objective_of(text)
    for point in ({"a": Fraction(a, 64), "c": x} for x in (Fraction(c, 64), zero)):
        start = np.array([[float(point[name]) for name in objective.names]])
        (above,), _ = objective.compiled.descend(start, objective.inner, 0)
        if point["c"] == zero:
            assert above == np.inf
        else:
            value = (as_written(text, point) + 100) ** 2
            below = floor_of(objective, {name: (x, x) for name, x in point.items()})
            assert below <= value <= above < below + 1e-9 * (1 + below)


@pytest.mark.parametrize(("text", "zero"), QUOTIENTS)
def test_the_bound_is_tight_across_the_zero(text, zero):
    limit = (as_written(text, {"a": 2, "c": zero + Fraction(1, 10**30)}) + 100) ** 2
    floor = floor_of(objective_of(text), {"a": (2, 2), "c": (zero - 1e-6, zero + 1e-6)})
    assert 0.9999 * limit < floor <= limit


@pytest.mark.parametrize("text", ["a*(1 - c^2.5)/(1 - c)", "(c^a - 1)/(c - 1)"])
def test_a_base_of_zero_keeps_its_value(text):
    value = (as_written(text, {"a": 2, "c": 0}) + 100) ** 2
    assert 0.99 * value < floor_of(objective_of(text, 0), {"a": (2, 2), "c": (0, 0)}) <= value


@pytest.mark.parametrize(
    "text", ["a*(2 - c^3)/(1 - c)", "(c^2 - a)/(c - 1)", "a*(c^2 - 25)/(c - 5)"]
)
def test_a_true_pole_or_a_zero_outside_the_box_is_left_alone(text):
    with precision():
        box = dict.fromkeys("ac", enclosure(Fraction(1, 2), 3))
        assert without_common_zeros(objective_of(text).written, box) is None


def test_a_power_of_a_power_beside_it_may_pass_the_limit_on_one():
    objective = objective_of("(a^1000)^20*(c^3 - 1)/(c - 1)")
    assert floor_of(objective, {"a": (1, 1), "c": (2, 2)}) == pytest.approx(107**2)


def test_a_geometric_series_is_proved_with_no_ranges():
    n = np.arange(1, 16)
    y = [round(float(15 * (1 - 0.8**k) + mp.sin(7 * k * k) / 5), 2) for k in n.tolist()]
    result = sf.fit(sf.Problem("y = a*(1 - r^n)/(1 - r)", {"n": n, "y": y}))
    found = least_squares(lambda p: p[0] * (1 - p[1] ** n) / (1 - p[1]) - y, [3, 0.8], ftol=1e-14)
    assert result.status == "complete" and 1 in result.ranges["r"]
    assert float(result.minimum) == pytest.approx(2 * found.cost)
