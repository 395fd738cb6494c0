"""One problem for each value of a column."""

import pytest

import surefit as sf
from surefit.problem.by_group import split_problem
from surefit.problem.file import split_document
from surefit.problem.problem import setup_of

MAP = "N[t+1] = r*N"
DATA = {"well": ["10", "2", "10", "2", "2"], "day": [0, 0, 1, 1, 2], "N": [1, 2, 3, 4, 8]}


def test_each_group_is_the_problem_of_its_rows():
    whole = sf.Problem(
        MAP, DATA, {}, time="day", series="well", by_series={"2:r": [1, 2], "r": [0, 9]},
        exclude={"day": 2}, initial={"10:N": [0, 5]}, predict="trajectory",
    )  # fmt: skip
    settings = {"time": "day", "predict": "trajectory"}
    assert list(split_problem(whole, "well").items()) == [
        ("2", sf.Problem(MAP, {"day": [0, 1, 2], "N": [2, 4, None]}, {"r": [1, 2]}, **settings)),
        (
            "10",
            sf.Problem(
                MAP, {"day": [0, 1], "N": [1, 3]}, {"r": [0, 9]}, initial={"N": [0, 5]}, **settings
            ),
        ),
    ]


def test_a_column_that_the_problem_does_not_read_will_do():
    data = {"g": [*"aabb"], "lot": [*"pqpp"], "x": [1, 2, 3, 4], "y": [1, 2, 3, 4]}
    found = split_problem(sf.Problem("y = a[lot]*x", data, {"a": [0, 9], "q:a": 1}), "g")
    assert [list(one.unknowns) for one in found.values()] == [["p:a"], ["p:a"]]
    assert [setup_of(one).data.series[0].floats("x").tolist() for one in found.values()] == [
        [1, 2],
        [3, 4],
    ]


def test_a_group_that_cannot_be_built_loses_no_other(tmp_path):
    rows = ["well,day,N", "A,0,1", "B,0,OVER", "A,1,2", "B,1,3", "a,0,1", "Total,,7"]
    (tmp_path / "plate.csv").write_text("\n".join(rows))
    document = {"model": {"equations": [MAP]}, "data": {"file": "plate.csv", "time": "day"}}
    found = split_document(document, tmp_path, "well")
    assert list(found) == ["A", "B", "a"] and "row 3, column 'N': 'OVER'" in str(found["B"])
    said = " ".join(setup_of(found["A"]).data.warnings)
    assert all(words in said for words in ("'a' (1 row)", "Left out as a summary", "Taken as unk"))
    with pytest.raises(sf.InputError, match="no column 'week'"):
        split_document(document | {"data": {"file": "plate.csv", "time": "week"}}, tmp_path, "well")


def test_joined_tables_are_split():
    counts = {"well": [*"AABB"], "day": [0, 1, 0, 1], "N": [1, 2, 3, 4]}
    tables = [counts, {"day": [0, 1], "u": [7, 8]}]
    whole = sf.Problem(f"{MAP} + u", tables, time="day", series="well")
    alone = sf.Problem(f"{MAP} + u", {"day": [0, 1], "N": [3, 4], "u": [7, 8]}, time="day")
    assert split_problem(whole, "well")["B"] == alone
