"""Tables as people keep them: joined, turned, in Markdown, with totals, dates and stray labels."""

import datetime
import pickle
import unicodedata
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import run

import surefit as sf
from surefit.problem.problem import setup_of

MAP = "y[t+1] = a*y + x"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="table.csv"):
    with open(name, "w", encoding="utf-8") as file:
        file.write(text)
    return name


def read(data, model="y = a*x", **settings):
    """The columns of each series, and what is said. They outlast being saved."""
    problem = sf.Problem(model, saved(data) if isinstance(data, str) else data, **settings)
    first, again = (
        {
            f"{series.label}{name}": [cell and Fraction(str(cell.value)) for cell in cells]
            for series in setup_of(one).data.series
            for name, cells in series.columns.items()
        }
        for one in (problem, pickle.loads(pickle.dumps(problem)))
    )
    assert first == again
    data = setup_of(problem).data
    return first, " ".join([*data.warnings, *data.notes])


@pytest.mark.parametrize("stray", ["north", "North.", "Nörth", "Nroth"])
@pytest.mark.parametrize(
    "settings", [{"series": "site"}, {"select": {"site": "North"}}, {"model": "y = a[site]*x"}]
)
def test_a_stray_label_is_named(stray, settings):
    data = {"site": ["North", "North", stray, "North"], "x": [1] * 4, "y": [1, 2, 3, 4]}
    assert f"'North' (3 rows) and '{stray}' (1 row)" in read(data, **{"model": MAP} | settings)[1]


@pytest.mark.parametrize("labels", [["AA", "Aa"], ["A+", "A-"], ["1.5", "15"], ["R1_11", "R11_1"]])
def test_labels_that_differ_on_purpose_are_not(labels):
    data = {"g": labels * 2, "x": [1] * 4, "y": [1, 2, 3, 4]}
    assert "different" not in read(data, "y = a[g]*x")[1]


@pytest.mark.parametrize("stray", ["<b>North</b>&nbsp;", "\x1b[32mNorth\x1b[0m"])
def test_a_label_that_differs_by_its_markup_is_named(stray):
    data = {"g": [stray, "North", "North"], "x": [1] * 3, "y": [1, 2, 3]}
    assert "(1 row) were taken as different" in read(data, "y = a[g]*x")[1]


def test_a_series_of_one_row_is_named():
    data = {"g": ["A (old)", *"AABB"], "x": [1] * 5, "y": [1] * 5}
    assert "only one row: 'A (old)'" in read(data, MAP, series="g")[1]


def test_both_spellings_of_an_accent_are_one_label():
    labels = ["Orléans", unicodedata.normalize("NFD", "Orléans"), "Orléans"]
    columns, _ = read({"g": labels, "x": [0] * 3, "y": [1, 2, 3]}, MAP, series="g")
    assert columns["Orléansy"] == [1, 2, 3]


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y\na,1,2\nb,2,4\nTotal,3,6\n",
        ",x,y\n,1,2\n,2,4\n,,\nMean:,1.5,3\nSD,1,1\n",
        "id,x,y\n1,1,2\n2,2,4\nGrand total,3,6\n",
    ],
)
def test_a_summary_at_the_end_is_left_out_and_named(text):
    columns, said = read(text)
    assert columns == {"x": [1, 2], "y": [2, 4]} and "Left out as a summary: row" in said


def test_a_summary_that_may_be_meant_is_kept_and_named():
    inside, last = "g,x,y\na,1,2\nTotal,1,2\nb,2,4\n", "g,x,y\na,1,2\na,2,4\nTotal,3,6\n"
    for columns, said in (read(inside), read(last, "y = a[g]*x")):
        assert len(columns["y"]) == 3 and "Read as data: row" in said
    assert "Read as data" not in read(inside, exclude={"g": "Total"})[1]


@pytest.mark.parametrize(
    "times",
    [
        [f"15-Jun-{year}" for year in (67, 68, 69, 70)],
        [f"15-Jun-{year}" for year in ("98", "99", "00", "01")],
        [f"2024-03-31 0{hour}:00+0{1 + (hour > 2)}:00" for hour in (0, 1, 3, 4)],
        [f"2024-10-27 0{hour}:00+0{zone}:00" for hour, zone in ("12", "22", "21", "31")],
        [f"2024-03-{day} 12:00+0{1 + (day > 30)}:00" for day in (28, 29, 30, 31)],
    ],
)
def test_times_keep_their_order_and_their_steps(times):
    data = {"when": times, "x": [0] * 4, "y": [1, 2, 3, 4]}
    assert read(data, MAP, time="when")[0]["y"] == [1, 2, 3, 4]


def test_years_of_two_digits_that_go_all_round_are_refused():
    times = [f"15-Jun-{year:02}" for year in range(0, 100, 10)]
    with pytest.raises(sf.InputError, match="Write all four"):
        read({"when": times, "x": [0] * 10, "y": [1] * 10}, MAP, time="when")


@pytest.mark.parametrize(
    ("cells", "values", "words"),
    [
        (["2024-02-28", None, "2024-03-01"], [0, None, 2], "days since 2024-02-28"),
        (["31/01/2024 23:00", "01/02/2024 00:30"], [0, 1.5], "hours since 2024-01-31T23:00"),
        (["11:45 AM", "1:00 PM"], [0, 1.25], "hours since 11:45"),
        (np.array(["2024-01-01", "2024-01-03"], "datetime64[ns]"), [0, 2], "days since"),
    ],
)
def test_dates_as_an_input_count_from_the_first(cells, values, words):
    columns, said = read({"x": cells, "y": [1] * len(cells)})
    assert columns["x"] == values and words in said


def test_a_new_table_counts_its_dates_from_the_fitted_one():
    result = sf.fit(sf.Problem("y = a*x", {"x": ["2024-01-01", "2024-01-02"], "y": [0, 3]}))
    assert list(result.predict({"x": ["2024-01-05"]})["y"]) == pytest.approx([12])


def test_a_duration_is_in_hours_whatever_holds_it():
    spans = [datetime.timedelta(minutes=m) for m in (-30, 90, 1500)]
    frame = pd.DataFrame({"x": [*spans, None], "y": 1})
    held = [frame, frame.to_csv(), pl.DataFrame({"x": [*spans, None], "y": 1})]
    held += [{"x": frame["x"].to_numpy().astype(f"m8[{u}]"), "y": [1] * 4} for u in ("ns", "m")]
    for columns, said in map(read, held):
        assert columns["x"] == [-0.5, 1.5, 25, None] and "hours" in said


@pytest.mark.parametrize(
    "kind", ["Float32", "category", "sparse", "lazy", "float32[pyarrow]", "arrow", "dictionary"]
)
def test_a_float32_is_the_decimal_that_it_prints_as(kind):
    x = np.array([0.1, np.nan], np.float32)
    if kind in ("float32[pyarrow]", "arrow", "dictionary"):
        pa = pytest.importorskip("pyarrow")
    if kind == "lazy":
        data = pl.LazyFrame({"x": x, "y": [1, 2]})
    elif kind in ("arrow", "dictionary"):
        cells = pa.array(x, from_pandas=True)
        data = pa.table({"x": cells if kind == "arrow" else cells.dictionary_encode(), "y": [1, 2]})
    else:
        dtype = pd.SparseDtype("float32") if kind == "sparse" else kind
        data = pd.DataFrame({"x": pd.Series(x).astype(dtype), "y": [1, 2]})
    assert read(data)[0] == {"x": [Fraction(1, 10), None], "y": [1, 2]}


@pytest.mark.parametrize(
    "text",
    [
        "# Rates, 2024\n\n| x | **y** |\n|--:|:-:|\n| 1 | 2 |\n| 3 | |\n\nMade by hand, a | b.\n",
        "x | y\n--- | ---\n1 | 2\n3 | NA\n",
        "Reader,7\n\nOD\nx,1,3\nempty,,\ny,2,NA\nz,5,6\n",
        "```csv\nx,y\n１,2\n3,\n```\n",
        "x,y,z\nmm,g/L,s\n1,2,0\n3,,0\n",
        "#x,y\n1,2\n3,\n",
    ],
)
def test_other_layouts(text):
    assert read(text)[0] == {"x": [1, 3], "y": [2, None]}


def test_blocks_of_variables_in_rows_are_chosen_by_number():
    text = "OD\nx,1,2\ny,3,4\n\nGFP\nx,1,2\ny,5,6\n"
    with pytest.raises(sf.InputError, match="rows 1 to 3, rows 5 to 7"):
        read(text)
    columns, said = read(text, table=2)
    assert columns["y"] == [5, 6] and "a variable in each row" in said


def test_a_header_may_begin_with_a_hash():
    assert read("# eggs,x\n4,1\n", "`# eggs` = a*x")[0]["# eggs"] == [4]


def test_tables_are_joined_on_their_time():
    paths = [
        saved("Year;x\n2001;1,5\n2000;1\n2002;2\n", "a.csv"),
        saved("year,y\n2003,9\n2001.0,7\n"),
    ]
    columns, _ = read(paths, MAP, time="year")
    assert columns == {"x": [1, 1.5, 2, None], "y": [None, 7, None, 9]}
    with pytest.raises(sf.InputError, match="joined on their time"):
        read(paths, MAP)


def test_a_table_without_the_series_serves_each_and_select_acts_before_the_join():
    weather = {"day": ["2024-01-13", "2024-01-14"], "x": [1, 2]}
    counts = {"day": ["14/01/2024"] * 3, "g": [*"ABB"], "by": [*"ppq"], "y": [5, 6, 7]}
    columns, _ = read([weather, counts], MAP, time="day", series="g", select={"by": "p"})
    assert columns == {"Ax": [1, 2], "Ay": [None, 5], "Bx": [1, 2], "By": [None, 6]}
    with pytest.raises(sf.InputError, match="row 2: this time is repeated"):
        read([weather, counts], MAP, time="day", series="g")


def test_joined_columns_of_one_name_must_agree():
    early, late = {"n": [0, 1], "x": [1, 2], "y": [3, 4]}, {"n": [1, 2], "x": [2, 3], "y": [4, 5]}
    assert read([early, late], time="n")[0]["y"] == [3, 4, 5]
    with pytest.raises(sf.InputError, match="this is 6, and another table has 4"):
        read([early, late | {"y": [6, 5]}], time="n")


def test_the_command_joins_tables_and_writes_the_file_that_does():
    tables = [saved("n,x\n0,1\n1,2\n", "a.csv"), saved("n,y\n1,6\n", "b.csv")]
    done = run("fit", "y = a*x", *tables, "--time", "n", "--write", "p.toml")
    assert done.code == 0 and sf.fit(sf.load("p.toml")).best["a"] == pytest.approx(3)


def test_a_row_of_dashes_among_data_is_no_rule():
    with pytest.raises(sf.InputError, match="row 3, column 'y': '-' is not a number"):
        read("x|y\n1|2\n-|-\n3|4\n")
