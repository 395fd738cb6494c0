"""One unknown for each level of a column."""

import pickle
from fractions import Fraction

import pytest

import surefit as sf

DATA = {"x": [1, 2, 1, 2, 3], "y": [2, 4, 5, 10, 6], "state": ["on", "on", "off", "off", "on"]}


@pytest.mark.parametrize("column", ["state", "g", "`the state`"])
def test_each_level_has_its_own_unknown(column, folder):
    data = {"x": DATA["x"], "y": DATA["y"], column.strip("`"): DATA["state"]}
    problem = sf.Problem(f"y = V[{column}]*x", data, {"V": (0, 9), "off:V": (4, 6)})
    assert dict(problem.unknowns) == {"off:V": sf.Interval(4, 6), "on:V": sf.Interval(0, 9)}
    result = sf.fit(problem)
    result.save("fit.json")
    assert 2 in result.solutions[0]["on:V"] and 5 in result.solutions[0]["off:V"]
    assert sf.load_result("fit.json") == result and pickle.loads(pickle.dumps(problem)) == problem
    assert 5 in sf.estimate(problem).solutions[0]["off:V"]


def test_seasons_within_one_series_from_a_file_with_no_ranges(folder):
    (folder / "counts.csv").write_text("N,half\n1,1\n3,2\n1.5,1\n4.5,2\n2.25,1\n")
    result = sf.fit(sf.Problem("N[t+1] = r[season]*N", "counts.csv", columns={"season": "half"}))
    assert 3 in result.solutions[0]["1:r"] and 0.5 in result.solutions[0]["2:r"] and result.chosen


def test_levels_with_bounded_errors_and_an_excluded_level():
    errors, ranges = {"measurement": {"y": 1}}, {"V": (0, 9)}
    hull = sf.enclose(sf.Problem("y = V[state]*x", DATA, ranges, errors=errors)).hull
    assert sf.Interval(4.5, 5.5) in hull["off:V"] and hull["off:V"].width < 1.05
    assert list(sf.Problem("y = V[state]*x", DATA, ranges, exclude={"state": "off"}).unknowns) == [
        "on:V"
    ]


@pytest.mark.parametrize(
    ("model", "ranges", "word"),
    [
        ("y = V[stat]*x", None, "no column 'stat'"),
        ("y = V[state]*x + V", None, "says otherwise"),
        ("y[state] = a*x", None, "left side"),
        ("y = V[state]*x", {"V": (0, 9), "of:V": 1}, "names no level"),
        ("y = V[state]*x", {"W": (0, 9)}, "unknown name 'V'"),
    ],
)
def test_slips_are_refused(model, ranges, word):
    with pytest.raises(sf.InputError, match=word):
        sf.Problem(model, DATA, ranges)


def test_ranges_may_pin_two_factors_that_the_data_do_not_part():
    data = {"r": [*"PPQQ"], "k": [*"UVUV"], "y": [1, 2, 2, 3]}
    result = sf.fit(sf.Problem("y = a[r] + b[k]", data, {"a": (0, 1.5), "b": (0, 1)}))
    (solution,) = result.solutions  # with Q:a and V:b at their ends, the others are 5/6 and 1/3
    assert result.status == "complete" and Fraction(1, 3) in result.minimum
    assert Fraction(5, 6) in solution["P:a"] and Fraction(1, 3) in solution["U:b"]
    assert sf.verify(result)
