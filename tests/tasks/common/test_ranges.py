import math
import pickle

import pytest
from support import RICKER, holds, only_hit, trajectory

import surefit as sf

LINE = {"x": [1, 2, 3], "y": [3, 5, 7]}


def test_without_parameters_each_other_name_is_an_unknown_and_the_report_says_so_first():
    data = trajectory(RICKER, {"r": 0.8, "K": 2500}, {"N": 40}, 5)
    problem = sf.Problem(RICKER, data)
    assert problem.unknowns["K"] == sf.Interval(-math.inf, math.inf)
    result = sf.estimate(problem)
    only_hit(result, {"r": 0.8, "K": 2500})
    assert result.ranges["K"].hi >= 249_999 and result.ranges["r"].lo <= -79
    first, second = " ".join(str(result).split()).split("nothing outside them was searched")
    assert first.startswith("Taken as unknown") and "r, K" in first and "Proved" not in first
    assert f"K in {result.ranges['K']}" in second
    assert result.ranges == result.problem.unknowns and sf.verify(
        pickle.loads(pickle.dumps(result))
    )


def test_a_given_end_stays_and_a_value_of_0_gets_a_range_that_means_something():
    data = {"x": [1, 2, 3], "y": [2, 4, 6]}
    result = sf.fit(sf.Problem("y = a*x + b", data, {"a": (1, None), "b": ("-inf", math.inf)}))
    only_hit(result, {"a": 2, "b": 0})
    assert (
        result.ranges["a"].lo == 1 and result.ranges["a"].hi >= 200 and result.ranges["b"].hi > 0.1
    )


def test_ends_move_out_while_the_hull_reaches_them():
    problem = sf.Problem("y = a*x", {"x": [1], "y": [1]}, errors={"measurement": {"y": 5000}})
    result = sf.enclose(problem)
    assert result.status == "complete" and holds(result.hull, {"a": 5001}) and sf.verify(result)
    assert result.hull["a"].hi < result.ranges["a"].hi and "chosen end" not in str(result)


def test_an_answer_that_follows_the_end_is_said_to():
    errors = {"measurement": {"y": 1}}
    result = sf.enclose(
        sf.Problem("y = x/a", {"x": [1], "y": [0.5]}, {"a": (0.1, None)}, errors=errors)
    )
    assert (
        result.hull["a"].hi == result.ranges["a"].hi and "lies on a chosen end" in result.notes[-1]
    )


def test_starts_and_series_parameters_may_be_open():
    data = {"pond": list("AABB"), "y": [3, 6, 500, 2000]}
    problem = sf.Problem(
        ["x[t+1] = a*x", "y = x"], data, {}, series="pond",
        by_series={"a": (0, None)}, initial={"x": (0, None)},
    )  # fmt: skip
    result = sf.estimate(problem)
    only_hit(result, {"A:a": 2, "B:a": 4, "A:x[0]": 3, "B:x[0]": 500})
    assert result.ranges["B:x[0]"].hi >= 50_000 and sf.verify(result)
    assert sf.identify(problem).rank == 4


def test_solve_and_planning_take_open_ends():
    result = sf.solve("x^2 = 4e6", {"x": (None, None)})
    assert only_hit(result, {"x": -2000}) and only_hit(result, {"x": 2000})
    assert result.ranges["x"].hi >= 199_999 and "were chosen" in result.warnings[0]
    assert sf.identify(sf.Problem(RICKER), rows=3).status == "complete"


@pytest.mark.parametrize(
    ("model", "header", "words"),
    [
        ("y = a*dsoe", "dose", "'dsoe' is not a column, but it is close to the column 'dose'"),
        ("y = a*temp", "temperature", "write temperature"),
        ("y = a*dry_weight", "Dry weight", "write `Dry weight`"),
        ("y = a*S", "S (mM)", "close to"),
        ("y = a*df.x", "x", "write x"),
        ("y = a*catch + b*cacth", "catch", "'cacth'"),
        ("y = a*x", "X", "may be a parameter, or the column 'X'"),
        ("y = a*x", "conc", "None of a, x is a column"),
        (["y = a*surplas + surplus", "surplus = 2*x"], "x", "close to 'surplus'"),
        ("y = a*u[t-1]", "x", "'u' is not a column"),
        ("y = e^x + e", "x", "used alone"),
    ],
)
def test_a_misspelt_column_does_not_become_an_unknown(model, header, words):
    with pytest.raises(sf.InputError, match=words):
        sf.Problem(model, {header: [1, 2, 3], "y": [3, 5, 7]})


def test_names_that_only_look_like_columns_are_unknowns():
    data = {"dose": [1, 2], "date": [1, 2], "A1": [1, 2], "y": [3, 5]}
    problem = sf.Problem("y = A0*rate*dose/(dose50 + e)", data)
    assert list(problem.unknowns) == ["A0", "rate", "dose50", "e"]
    assert list(sf.Problem(["y = survivors", "survivors = surv*dose"], data).unknowns) == ["surv"]


def test_a_negative_estimate_in_a_chosen_range_is_pointed_out():
    result = sf.fit(sf.Problem("y = a + b*x", {"x": [1, 2, 3, 4], "y": [5, 3.2, 0.9, -1.1]}))
    assert sum(w.startswith("Negative at the best point: b. ") for w in result.warnings) == 1
