import datetime
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import RICKER, only_hit, trajectory

import surefit as sf
from surefit.problem.model import written

RANGES = {"r": (0, 3), "K": (1, 500)}
DATA = {"N": [10, 40, 90]}
DOUBLING = "x[t+1] = a*x"


def doubling(data, **settings):
    return sf.estimate(sf.Problem(DOUBLING, data, {"a": (0, 9)}, **settings))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"model": "N[t+1] = N*exp(r*(1 - N/Kk))"}, "unknown name 'Kk'.*Did you mean 'K'"),
        ({"parameters": {"r": (0, 3), "K": (500, 1)}}, r"K.*\[500, 1\] is reversed"),
        ({"parameters": {"r": (0, float("nan")), "K": 1}}, "r.*not a finite number"),
        ({"parameters": {"r": (0, 1, 2), "K": 1}}, "two numbers"),
        ({"parameters": RANGES | {"z": (0, 1)}}, "'z' is unused"),
        ({"parameters": RANGES | {"N": (0, 1)}}, "initial"),
        ({"data": {"count": [1, 2]}}, "no column 'N'"),
        ({"data": {"N": [1, "lots", 3]}}, "row 1, column 'N': 'lots' is not a number"),
        ({"data": {"N": [1, 2], "week": [1]}}, "'week' has 1 values"),
        ({"data": [1, 2, 3]}, "mapping"),
        ({"data": DATA | {"week": [1, 2, 2]}, "time": "week"}, "row 2.*repeated"),
        ({"data": DATA | {"week": [3, 2, 1]}}, "runs backwards"),
        ({"data": DATA | {"w": [0, 2, 5]}, "time": "w", "step": 2}, "whole number of steps"),
        ({"data": DATA | {"w": [0, 1e-9, 5]}, "time": "w"}, "limit"),
        ({"time": "week"}, "no column 'week'"),
        ({"columns": {"M": "N"}}, "columns: 'M'"),
        ({"initial": {"M": 1}}, "'M' is not a state"),
        ({"initial": {"N[2]": 1}}, "predicts"),
        ({"errors": {"measurment": {}}}, "Did you mean 'measurement'"),
        ({"errors": {"process": {"N": "a bit"}}}, "not an error bound"),
        ({"model": [RICKER + "*P", "P[t+1] = P/2"]}, "'P' has no values.*initial"),
        ({"model": [RICKER, "y = N"]}, "output 'y' has no data"),
        ({"model": RICKER + "*t", "data": DATA | {"t": [0, 0.5, 2]}}, "t is the step"),
    ],
)
def test_bad_input_names_its_cause(change, words):
    with pytest.raises(sf.InputError, match=words):
        sf.Problem(**{"model": RICKER, "data": DATA, "parameters": RANGES} | change)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"eps": 0}, "eps"),
        ({"eps": "-1"}, "eps"),
        ({"eps": "1e-9999"}, "limit"),
        ({"degree": 10**6}, "degree"),
        ({"time_limit": -1}, "time_limit"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_settings_are_refused(options, words):
    with pytest.raises(sf.InputError, match=words):
        sf.estimate(sf.Problem(RICKER, DATA, RANGES), **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: {"x": np.array(x, dtype=np.float32)},
        lambda x: {"x": np.ma.masked_invalid(np.array(x, dtype=float))},
        lambda x: np.array([(np.nan if v is None else v,) for v in x], dtype=[("x", "f4")]),
        lambda x: pd.DataFrame({"x": x}, dtype="float32"),
        lambda x: pd.DataFrame({"x": x}, dtype="Float32"),
        lambda x: pd.DataFrame({"x": x}, dtype="Float64"),
        lambda x: pl.DataFrame({"x": x}, schema={"x": pl.Float32}),
        lambda x: pl.DataFrame({"x": x}),
    ],
)
def test_frames_and_arrays_give_the_same_result_as_lists(make):
    values = [0.1, None, 0.9, 2.7]
    result, expected = doubling(make(values)), doubling({"x": values})
    assert result.solutions == expected.solutions and only_hit(result, {"a": 3}).misfit.hi < 1e-15


def test_integer_columns_keep_every_digit():
    big = 2**62 + 1
    for data in (
        {"x": np.array([big, big + 1], dtype=np.uint64)},
        pl.DataFrame({"x": [big, big + 1, None]}),
    ):
        result = sf.estimate(sf.Problem(DOUBLING, data, {"a": (0, 9)}), eps=1e-30)
        only_hit(result, {"a": Fraction(big + 1, big)})


@pytest.mark.parametrize(
    "times",
    [
        [0, 2, 6],
        [datetime.timedelta(hours=h) for h in (0, 8, 24)],
        [1990.5, 1991, 1992],
        ["2024-02-22", "2024-02-29", "2024-03-14"],
        ["2023-01-31", "2023-02-28", "2023-04-30"],
        ["01.01.2020", "01.01.2021", "01.01.2023"],
        ["13/01/2024", "14/01/2024", "16/01/2024"],
        [datetime.date(y, 5, 1) for y in (2019, 2020, 2022)],
    ],
)
def test_absent_times_are_missing_rows_in_any_order(times):
    result = doubling({"when": times[::-1], "x": [8, 2, 1]}, time="when")
    assert result.equations == ("x[1]",) and only_hit(result, {"a": 2}).agrees


def test_a_frames_named_index_can_be_its_time():
    frame = pd.DataFrame({"x": [1, 2, 8]}, index=pd.Index([0, 1, 3], name="week"))
    assert only_hit(doubling(frame, time="week"), {"a": 2}).agrees


def test_an_ambiguous_date_is_refused_until_a_format_settles_it():
    data = {"d": ["01/02/2024", "01/03/2024", "01/05/2024"], "x": [1, 2, 8]}
    with pytest.raises(sf.InputError, match=r"ambiguous.*date_format"):
        doubling(data, time="d")
    assert only_hit(doubling(data, time="d", date_format="%d/%m/%Y"), {"a": 2}).agrees


def test_series_share_parameters_and_select_keeps_rows():
    a, b = (trajectory(RICKER, {"r": 1.5, "K": 90}, {"N": n}, 2)["N"] for n in (10, 200))
    data = {"count": [*a, *b, 1, 1], "pond": list("AABBCC"), "site": [1.0, 1.0, 1.0, 1.0, 2.0, 2.0]}
    problem = sf.Problem(
        RICKER, data, RANGES, series="pond", select={"site": 1}, columns={"N": "count"}
    )
    result = sf.estimate(problem)
    assert result.equations == ("A:N[1]", "B:N[1]")
    only_hit(result, {"r": 1.5, "K": 90})
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_a_value_that_cannot_be_predicted_is_mentioned():
    data = {"x": [1, 2, 5, 15], "u": [1, None, 1.5, 0]}
    result = sf.estimate(sf.Problem("x[t+1] = a*u*x", data, {"a": (0, 9)}))
    assert only_hit(result, {"a": 2}).agrees and "cannot predict x[2]" in result.notes[0]


def test_problems_that_share_their_equations_keep_their_own_meaning():
    """The model is read once, but u is a column or a parameter, and the delay differs."""
    model = "y = a*u + x[t-d]"
    data = {"x": [1, 2, 4], "y": [None, None, 8]}
    for _ in range(2):
        for d, more, given, a in [
            (1, {"u": [3] * 3}, {}, 2),
            (2, {}, {"u": 1}, 7),
            (1, {}, {"u": 1}, 6),
        ]:
            problem = sf.Problem(model, data | more, {"a": (0, 9), "d": d} | given)
            assert a in sf.estimate(problem).solutions[0]["a"]
    assert written(sf.Model(model)) is written(sf.Model(model))
