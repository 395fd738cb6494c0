"""Derived quantities are bounded on the feasible set, and not on its hull."""

import math

import pytest
from long_problems import limited
from support import starved

import surefit as sf

# The set is a parallelogram: |a + b - 3| ≤ 0.1 and |a + 1.1*b - 3.2| ≤ 0.1.
DATA, RANGES = {"x": [1, 1.1], "y": [3, 3.2]}, {"a": (-9, 9), "b": (-9, 9)}


def on_a_line(*quantities, data=DATA, **options):
    problem = sf.Problem(
        ["y = a + b*x", *quantities], data, RANGES, errors={"measurement": {"y": 0.1}}
    )
    return sf.enclose(problem, **options)


def assert_spans(result, name, lo, hi):
    outer, inner, slack = result.derived[name], result.derived_inner[name], (hi - lo) * 1e-9
    assert outer.lo <= lo + slack and hi - slack <= outer.hi
    assert lo - slack <= inner.lo and inner.hi <= hi + slack
    assert inner.width > 0.99 * outer.width


@pytest.mark.parametrize(
    ("formula", "lo", "hi"),
    [
        ("a + b", 2.9, 3.1),
        ("exp(a + 1.05*b)", math.exp(3), math.exp(3.2)),
        ("1/(a + b - 2)", 1 / 1.1, 1 / 0.9),  # the hull has its pole
        ("exp(20*(a + b - 3))", math.exp(-2), math.exp(2)),
        ("sqrt(a + b - 3.09)", 0, 0.1),  # it exists on a part of the set
    ],
)
def test_the_ends_are_those_of_the_set(formula, lo, hi):
    result = on_a_line(f"q = {formula}")
    assert result.status == "complete" and result.hull["b"].width > 3.9
    assert result.derived["q"].lo <= lo + 1e-12 and hi - 1e-12 <= result.derived["q"].hi
    assert result.derived["q"].width < 1.01 * (hi - lo)
    assert lo - 1e-12 <= result.derived_inner["q"].lo <= result.derived_inner["q"].hi <= hi + 1e-12


def test_an_outlier_cannot_excuse_the_quantity():
    data = {"x": [1, 1, 1, 2], "y": [3, 3, 3.05, 5]}
    assert_spans(on_a_line("q = a + b", data=data, outliers=1), "q", 2.9, 3.1)


def test_a_pole_on_the_set_costs_little_and_leaves_the_status():
    with limited() as boxes:
        result = on_a_line("q = 1/(a + b - 3)", "w = log(-a - b)")
    assert result.status == "complete" and boxes() < 12_000
    assert tuple(result.derived["q"]) == (-math.inf, math.inf)
    assert "w" not in result.derived and "not given: w" in " ".join(str(result).split())


def test_a_state_stands_for_its_true_value():
    problem = sf.Problem(
        ["N[t+1] = N + c", "gain = N[2] - N[0]", "last = N[2]"], {"N": [10, 12, 14.5]},
        {"c": (0, 9)}, errors={"measurement": {"N": 0.5}},
    )  # fmt: skip
    result = sf.enclose(problem)
    assert_spans(result, "gain", 3.5, 5.5)
    assert_spans(result, "last", 14, 15)


@pytest.mark.parametrize("polls", [0, 20, 60, 100, 150, 250])
def test_the_bounds_hold_whenever_the_search_stops(polls):
    with starved(polls):
        result = on_a_line("q = a + b")
    assert 2.9 in result.derived["q"] and 3.1 in result.derived["q"]
    assert all(2.9 - 1e-12 <= end <= 3.1 + 1e-12 for end in result.derived_inner.get("q", ()))
