from decimal import Decimal

import pytest
from support import RICKER, real, trajectory

import surefit as sf


def test_every_digit_of_a_chaotic_run_is_right():
    ours = sf.simulate(RICKER, {"r": 3.2, "K": 120}, {"N": 17}, 150, digits=30)["N"]
    exact = trajectory(RICKER, {"r": 3.2, "K": 120}, {"N": 17}, 151, digits=60)["N"]
    assert len(ours) == 151 and len(ours[-1].as_tuple().digits) == 30
    for value, truth in zip(ours, exact, strict=True):
        assert abs(real(value) - real(truth)) < real(10) ** (value.adjusted() - 29)


def test_exact_values_inputs_delays_and_outputs():
    model = ["x[t+1] = a*x + x[t-1] + u", "y = x - x[t-1]"]
    columns = sf.simulate(model, {"a": 0.5}, {"x": [1, 2]}, 3, inputs={"u": [0, 10, 0]})
    assert columns == {"x": [1, 2, 12, 8], "y": [None, 1, 10, -4], "u": [0, 10, 0, None]}


def test_a_zero_that_no_precision_can_prove():
    assert sf.simulate("y = sin(pi*t)", {}, steps=1, digits=5)["y"] == [0, Decimal("0.00000")]


@pytest.mark.parametrize(
    ("model", "parameters", "words"),
    [
        ("x[t+1] = log(x - a)", {"a": 2}, r"x\[1\] is undefined"),
        ("x[t+1] = a*x", {}, "'a' has no value"),
        ("x[t+1] = exp(exp(a*x))", {"a": 2}, "limit|huge"),
        ("x[t+1] = x[t-1]", {}, "2 starting values"),
    ],
)
def test_what_cannot_be_simulated_is_refused(model, parameters, words):
    with pytest.raises(sf.InputError, match=words):
        sf.simulate(model, parameters, {"x": 1}, 5)
