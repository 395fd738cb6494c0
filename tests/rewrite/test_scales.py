"""A state in units of its capacity has the value and the domain that it had."""

from fractions import Fraction
from unittest import mock

import pytest
from support import enclosure, end, trajectory

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.expression.tape import Tape, evaluate
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import setup_of
from surefit.rewrite.scales import rescaled
from surefit.solver.minimise.reached import defined_values

POINT = {"r": Fraction(3, 8), "K": Fraction(90), "q": Fraction(1, 4)}
CATCHES = list(range(12))


def residuals(growth, start="K"):
    model = [f"B[t+1] = B + r*B*{growth} - C", "y = q*B"]
    ranges = dict.fromkeys(POINT, (0, 200))
    problem = sf.Problem(model, {"C": CATCHES, "y": [1] * 12}, ranges, initial={"B": start})
    return model, [record.squares[0] for record in Likelihood(setup_of(problem), "linear").records]


def box_of(point, share=0):
    return {name: enclosure(x, x * (1 + share)) for name, x in point.items()}


@pytest.mark.parametrize("growth", ["(1 - B/K)", "log(K/B)", "(1 - (B/K)^q)", "(1 - B^2/K^2)"])
def test_the_values_are_those_of_the_model(growth):
    with precision(300):
        model, old = residuals(growth, "0.8*K")
        values = defined_values(rescaled(old, box_of(POINT, 1)), box_of(POINT))
        path = trajectory(model, POINT, {"B": 72}, 12, {"C": CATCHES})["y"]
        for value, y in zip(values, path, strict=True):
            assert abs(abs(end(value.mid())) - abs(Fraction(y) - 1)) < 1e-40


def test_a_capacity_of_zero_stays_undefined_or_is_left_alone():
    wide, zero = box_of(POINT) | {"K": enclosure(0, 200)}, box_of(POINT | {"K": 0})
    with precision():
        assert defined_values(rescaled(residuals("(1 - B/K)")[1], wide), zero) is None
        assert rescaled(residuals("(1 - B/K)", 70)[1], wide) is None


def test_the_enclosure_forgets_less():
    box = box_of(POINT) | {"K": enclosure(90, 99)}
    with precision():
        old = residuals("(1 - B/K)")[1]
        before, after = (evaluate(Tape([x[5]]), box)[-1].width() for x in (old, rescaled(old, box)))
    assert after < before / 5


@pytest.mark.parametrize(
    ("rule", "unit"),
    [
        ("B + 4*r*(B/K)*(1 - B/K) - C", "K"),
        ("r*B/(1 + (r - 1)*B/K) - C", "K"),
        ("r*K*B/(K + (r - 1)*B) - C", "K"),
        ("r*B/(1 + r*B) + K - C", None),
        ("B + B*(1 - B/90)/2 - r*B/(20 + B)", None),
    ],
)
def test_the_unit_is_the_unknown_that_the_state_is_a_multiple_of(rule, unit):
    data, ranges = {"C": CATCHES, "y": [1] * 12}, dict.fromkeys(POINT, (0.1, 200))
    problem = sf.Problem([f"B[t+1] = {rule}", "y = q*B"], data, ranges, initial={"B": "K"})
    with precision(), mock.patch("surefit.rewrite.scales._in_units", lambda _, x, __: x.name):
        roots = [record.squares[0] for record in Likelihood(setup_of(problem), "linear").records]
        assert rescaled(roots, box_of(POINT, 1)) == unit
