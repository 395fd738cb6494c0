"""A name never means a number or the step, without a word, where it may mean something else."""

import math

import pytest

import surefit as sf

RANGE = {"a": (0, 100)}


def solved(equation, data, **more):
    result = sf.estimate(sf.Problem(equation, data, RANGE, **more))
    return float(result.solutions[0]["a"]), " ".join(result.warnings)


@pytest.mark.parametrize(
    ("equation", "header", "more"),
    [
        ("y = a*pi", "pi", {}),
        ("y = a*sp.e", "sp.e", {}),
        ("y = a*e^2", "E", {}),
        ("y = a", "pi", {"noise": {"y": {"normal": "2*pi"}}}),
    ],
)
def test_a_constant_that_is_also_a_column_is_refused(equation, header, more):
    with pytest.raises(sf.InputError, match="ambiguous"):
        sf.Problem(equation, {header: [2], "y": [6]}, RANGE, **more)


def test_each_meaning_can_be_written():
    data = {"pi": [2], "y": [6]}
    assert solved("y = a*`pi`", data) == (pytest.approx(3), "")
    assert solved("`pi` = a*y", data) == (pytest.approx(1 / 3), "")
    for number in ("π", "np.pi"):
        assert solved(f"y = a*{number}", data) == (pytest.approx(6 / math.pi), "")
    assert "taken as the number" in solved("y = a*pi", {"Pi": [2], "y": [6]})[1]
    assert solved("y = a*pi*Pi", {"Pi": [2], "y": [6]})[1] == ""


def test_the_step_is_pointed_out_where_it_may_be_a_time_or_a_parameter():
    assert "counts the steps" in solved("y = a*t", {"t": [7, 8], "y": [0, 3]}, time="t")[1]
    assert solved("y = a*t", {"t": [0, 1], "y": [0, 3]}, time="t") == (pytest.approx(3), "")
    assert "taken as the step" in solved("x[k+1] = a*x*exp(-k)", {"x": [1, 2]})[1]


def test_a_fit_is_headed_by_its_left_side():
    data = {"x": [1, 2, 3], "y": [3, 7, 21]}
    for scale, said in (("linear", "on log(y)"), ("sqrt", "on the sqrt of log(y)")):
        text = str(sf.fit(sf.Problem("log(y) ~ a*x", data, {"a": (0.1, 9)}), scale=scale))
        assert f"least squares {said}" in text and "linear scale" not in text
