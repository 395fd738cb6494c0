import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RICKER, starved

import surefit as sf


def spans(extent, lo, hi):
    slack = 1e-9 * (hi - lo)
    holds = extent.outer.lo <= lo + slack and hi - slack <= extent.outer.hi
    return (
        holds and extent.complete and lo - slack <= extent.inner.lo <= extent.inner.hi <= hi + slack
    )


def test_future_process_errors_and_inputs_are_included():
    data = {"x": [10, 20, 40, None], "u": [0, 0, 3, 5]}
    problem = sf.Problem("x[t+1] = a*x - u", data, {"a": (0, 9)}, errors={"process": {"x": 1}})
    result = sf.enclose(problem, forecast=2)
    assert result.status == "complete" and list(result.intervals) == ["x[3]", "x[4]"]
    assert spans(result.intervals["x[3]"], 74, 80)  # a lies in [1.95, 2.05]
    assert spans(result.intervals["x[4]"], 1.95 * 74 - 6, 2.05 * 80 - 4)
    assert "the forecasts" in sf.verify(result).not_checked and "x[4]" in str(result)
    with pytest.raises(sf.InputError, match=r"x\[5\] cannot be forecast.*u\[4\]"):
        sf.enclose(problem, forecast=3)


def test_an_outlier_cannot_be_spent_on_the_forecast():
    data = {"x": [1, 2, 3, 4, 10], "y": [2.1, 3.9, 6.0, 8.1, None]}
    problem = sf.Problem("y = a*x", data, {"a": (0, 10)}, errors={"measurement": {"y": 0.2}})
    result = sf.enclose(problem, outliers=1, forecast=1)
    assert spans(result.intervals["y[4]"], 58 / 3, 62 / 3)


def test_a_future_that_may_be_undefined_does_not_cut_an_earlier_one():
    problem = sf.Problem(
        "x[t+1] = sqrt(x) - a", {"x": [9, 1]}, {"a": (0, 2.5)}, errors={"process": {"x": 1}}
    )
    found = sf.enclose(problem, forecast=2, time_limit=5).intervals
    assert spans(found["x[2]"], -2.5, 1) and found["x[2]"].at_edge == ("lower",)
    assert spans(found["x[3]"], -3, 1)  # it exists only for a ≤ 2


@settings(max_examples=settings.default.max_examples // 4)
@given(st.integers(0, 300))
def test_the_true_future_is_held_at_any_budget(polls):
    rng, path = np.random.default_rng(polls), [20.0]
    for _ in range(7):
        path.append(path[-1] * np.exp(0.8 * (1 - path[-1] / 100)) * rng.uniform(0.97, 1.03))
    counts = {"N": np.array(path[:6]) * rng.uniform(0.98, 1.02, 6)}
    errors = {"process": {"N": "3%"}, "measurement": {"N": "2%"}}
    problem = sf.Problem(RICKER, counts, {"r": (0.1, 2), "K": (50, 200)}, errors=errors)
    with starved(polls):
        result = sf.enclose(problem, forecast=2)
    assert result.intervals or result.status == "incomplete"
    assert all(path[int(name[2])] in x.outer for name, x in result.intervals.items())
