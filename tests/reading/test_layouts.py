"""Time in several columns, rows left out, columns by number, and what instruments and R write."""

import json
import pickle

import pytest
from support import only_hit, run

import surefit as sf

DOUBLING = "x[t+1] = a*x"


def doubling(data, **settings):
    problem = sf.Problem(DOUBLING, data, {"a": (0, 9)}, **settings)
    assert pickle.loads(pickle.dumps(problem)) == problem
    return sf.estimate(problem)


def from_text(folder, text, equation, *flags):
    (folder / "table.txt").write_bytes(text.encode())
    done = run("estimate", equation, "table.txt", "--range", "a=0:9", "--json", *flags)
    assert done.code == 0, done.err
    result = json.loads(done.out)
    (solution,) = result["solutions"]
    assert 2 in sf.Interval(*solution["box"]["a"]) and solution["agrees"]
    return result


@pytest.mark.parametrize(
    "columns",
    [
        {"year": [2001, 2000, 2000], "month": [2, 11, 12]},
        {"year": [2001, 2000, 2000], "month": ["Feb", "november", "DEC"]},
        {"year": [2001, 2000, 2000], "quarter": ["Q2", "Q3", "Q4"]},
        {"year": [2000, 2000, 2000], "month": [3, 2, 2], "day": [2, 28, 29]},
        {"yr": [2001.0, 2000.0, 2000.0], "mo": [2, 11, 12], "d": [15, 15, 15]},
    ],
)
def test_time_may_be_in_two_or_three_columns(columns):
    result = doubling(columns | {"x": [8, 1, 2]}, time=list(columns))
    assert result.equations == ("x[1]",) and only_hit(result, {"a": 2}).agrees and sf.verify(result)


def test_a_step_of_years_and_months_is_in_months():
    result = doubling({"y": [2000, 2001], "m": [11, 1], "x": [1, 4]}, time=["y", "m"], step=1)
    assert result.equations == ("x[2]",) and only_hit(result, {"a": 2})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"time": ["month", "year"]}, "'2000' is not a month"),
        ({"time": ["year", "week"]}, "must be a month"),
        ({"time": ["year", "month", "week"]}, "row 1, column 'week': '31' is not a day"),
        ({"time": []}, "one column"),
        ({"exclude": {"year": [2000, 1999]}}, "no row .* has year = '1999'"),
        ({"exclude": "2000"}, "exclude must be a table"),
        ({"columns": {"x": 5}}, "numbered from 1 to 4"),
        ({"columns": {"x": 0}}, "numbered from 1 to 4"),
    ],
)
def test_a_bad_layout_names_its_cause(settings, words):
    with pytest.raises(sf.InputError, match=words):
        doubling({"year": [2000] * 2, "month": [1, 2], "week": [1, 31], "x": [1, 2]}, **settings)


@pytest.mark.parametrize(
    "exclude", [{"year": 1951}, {"year": [1951, 1952], "flag": "slide"}, [{"flag": "slide"}]]
)
def test_an_excluded_row_is_a_missing_step_whatever_it_holds(exclude):
    data = {"year": [1950, 1951, 1952, 1953], "x": [1, "lost", 4, 8], "flag": ["", "slide", "", ""]}
    result = doubling(data, exclude=exclude)
    assert result.equations == ("x[2]",) and only_hit(result, {"a": 2}).agrees
    assert "Excluded" in result.notes[0]


def test_a_header_that_is_a_number_wins_over_the_place():
    assert only_hit(doubling({"2": [1, 2], "1": [1, 3]}, columns={"x": 2}), {"a": 2})


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            '## from R\n"x" "day"\n"1978-01-22" 1 1\n"1978-01-23" 2 2\n"1978-01-25" 8 4\n',
            ["--time", "day"],
        ),
        ('"x"\n"1978-01-22" 1\n"1978-01-23" 2\n"1978-01-25" 8\n', ["--time", "1"]),
        ('"x"\t"z"\n"7"\t1\t0\n"12"\t2\t0\n"31"\t4\t0\n', []),
        ("\tx\tA2\t\r\n0s\t1\t5\t\r\n940s\t2\t5\t\r\n2820s\t8\t5\t\r\n", ["--time", "1"]),
        ("when;x\n10 min;0,5 mg/L\n20 min;1,0 mg/L\n40 min;4 mg/L\n", ["--time", "when"]),
        ("0,1\n1,2\n2,4\n", ["--column", "x=2"]),
        ("# no header\n0 1\n1 2\n3 8\n", ["--column", "x=2", "--time", "1"]),
    ],
)
def test_files_as_they_are_exported(folder, text, flags):
    assert from_text(folder, text, DOUBLING, *flags)["equations"] == ["x[1]"]


def test_a_unit_is_dropped_with_a_note_and_mixed_units_are_refused():
    assert "end in 's'" in doubling({"x": ["1s", "2s", None]}).notes[0]
    for cells in (["1s", "2min"], ["1s", "2"], ["1j", "2j"], ["1s", "2s", "Total"]):
        with pytest.raises(sf.InputError, match="not a number"):
            doubling({"x": cells})


@pytest.mark.parametrize(
    ("columns", "time"),
    [
        ({"Year": [2001, 2000, 2002]}, "Year"),
        ({"year": [2001, 2000, 2001], "month": [1, 12, 2]}, ["year", "month"]),
        ({"Time (h)": [1, 0, 2]}, "Time (h)"),
        ({"date": ["2024-01-02", "2024-01-01", "2024-01-03"]}, "date"),
        ({"": ["2024-01-02", "2024-01-01", "2024-01-03"]}, 1),
    ],
)
def test_rows_out_of_order_are_the_first_thing_said_and_the_line_mends_it(columns, time):
    data = columns | {"x": [2, 1, 4]}
    result = doubling(data)
    assert str(result).startswith("Each row was taken as the next step")
    assert "out of order" in result.notes[0] and f"time = {json.dumps(time)}" in result.notes[0]
    assert only_hit(doubling(data, time=time), {"a": 2}).agrees


def test_a_curve_in_t_is_told_of_a_time_column_and_the_line_mends_it():
    data = {"Time": [0, 5, 10], "y": [0, 10, 20]}
    result = sf.estimate(sf.Problem("y = a*t", data, {"a": (0, 99)}))
    assert only_hit(result, {"a": 10}) and 'columns = { t = "Time" }' in result.warnings[0]
    mended = sf.estimate(sf.Problem("y = a*t", data, {"a": (0, 99)}, columns={"t": "Time"}))
    assert only_hit(mended, {"a": 2}).agrees and sf.verify(pickle.loads(pickle.dumps(mended)))


def test_years_and_months_in_order_need_no_word():
    assert not doubling({"year": [2000, 2001, 2001], "month": [12, 1, 2], "x": [1, 2, 4]}).notes
