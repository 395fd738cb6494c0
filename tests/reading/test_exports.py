"""What instruments and libraries write: elapsed times, runs of tabs, stacked tables, workbooks."""

import datetime
import io
import tracemalloc
import zipfile
from fractions import Fraction

import openpyxl
import pytest
from support import run

import surefit as sf
from surefit import limits
from surefit.problem.problem import setup_of


def read(folder, content, **settings):
    path = folder / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return setup_of(sf.Problem("y = a*x", path, {"a": (0, 9)}, **settings)).data


def column(data, name):
    return [cell and Fraction(str(cell.value)) for cell in data.series[0].columns[name]]


def workbook(sheets, styled=(), **replaced):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for place, shown in styled:
            sheet[place].number_format = shown
    book.save(raw := io.BytesIO())
    with zipfile.ZipFile(raw) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v></v>", "<v/>").replace(" />", "/>")
            for pair in replaced.values():
                text = text.replace(*pair)
            new.writestr(name, text)
    return out.getvalue()


def test_elapsed_times_are_hours(folder):
    data = read(folder, "x;y\n0:07:30;1,5\n24:14:16;2\nNA;3\n1.01:00:00;4\n2 days 00:00:01,8;5\n")
    hours = [Fraction(1, 8), 24 + Fraction(856, 3600), None, 25, Fraction("48.0005")]
    assert column(data, "x") == hours and "read as hours" in data.notes[0] and not data.warnings
    data = read(folder, "x,y\n0:20:00,2\n1 days 00:00:00,4\n0:00:00,1\n", time="x")
    assert data.series[0].length == 73 and "One step is 1/3" in data.notes[1]
    assert "midnight" in read(folder, "x,y\n23:30:00,1\n00:30:00,2\n").warnings[0]


def test_elapsed_times_in_a_workbook_whatever_their_format(folder):
    rows = [["x", "y"], [datetime.time(0, 30), 1], [1.25, 2], [datetime.timedelta(hours=50), 3]]
    data = read(folder, workbook({"a": rows}, [("A3", "h:mm:ss")]))
    assert column(data, "x") == [0.5, 30, 50]


@pytest.mark.parametrize(
    ("cells", "said"),
    [("1:30", "minutes and seconds"), ("1:30:00,1\n2.5", "row 3.*not an elapsed")],
)
def test_a_doubtful_time_is_refused(folder, cells, said):
    with pytest.raises(sf.InputError, match=said):
        read(folder, f"x,y\n{cells},1\n")


@pytest.mark.parametrize(
    ("text", "y"),
    [
        ("x\t\ty\n0\t\t7\n1.95833333\t8\n", [7, 8]),
        ("x\ty\n0\t\t\t7\n1\t8\n", [7, 8]),
        ("x\t\ty\tz\n0\t\t7\t1\n1.95833333\t8\t\t\n", None),
        (
            "x\t\ty\t\tz\n1.95833333\t8.95833333\t1\n1.95833333\t9\t\t2\n",
            [Fraction("8.95833333"), 9],
        ),
        ("x\ty\tz\n0\t\t7\n1\t8\t9\n", [None, 8]),  # a missing value
        ("x\t\ty\n0\t\t7\n1\t99\t\n", [7, None]),  # and a remark in a column with no name
    ],
)
def test_runs_of_tabs_are_one_only_where_no_value_can_be_missing(folder, text, y):
    if y is None:
        with pytest.raises(sf.InputError, match="write NA"):
            read(folder, text + "2\t3\n")
    else:
        assert column(read(folder, text), "y") == y


STACKS = {
    "titles": "Plate;1;\n;;\nAbsorbance;;\n;;\n;x;y\n;0;1\n;1;2\n;;\n"
    "Plate;2;\n;;\n;x;y\n;0;5\n;1;6\n",
    "no gap": "x,y\n0,1\n1,2\nx,y\n0,5\n1,6\n",
    "other columns": "Gain,50\n\nx,y\n0,1\n\n1,2\n\nRead 2\ny,T,x\n5,37,0\n6,37,1\n\nEnd,12:00\n",
    "workbook": workbook({"a": [["x", "y"], [0, 1], [1, 2], [], ["x", "y"], [0, 5], [1, 6]]}),
}


@pytest.mark.parametrize("name", STACKS)
def test_stacked_tables_are_listed_and_one_is_chosen(folder, name):
    header = {"header": 3} if name == "other columns" else {}
    with pytest.raises(sf.InputError, match=r"holds 2 tables.*table = 1.*Table 1: rows.*Table 2"):
        read(folder, STACKS[name], **header)
    for number, y in ((1, [1, 2]), (2, [5, 6])):
        data = read(folder, STACKS[name], table=number)
        assert column(data, "y") == y and f"Table {number} of 2" in data.notes[0]
    with pytest.raises(sf.InputError, match="no table 3"):
        read(folder, STACKS[name], table=3)


def test_choosing_a_table_drops_no_row_of_it(folder):
    with pytest.raises(sf.InputError, match="OVRFLW"):
        read(folder, "x,y\n0,1\n1,OVRFLW\n\nx,y\n0,5\n", table=1)


def test_a_title_wins_over_the_number_of_a_sheet(folder):
    book = workbook({title: [["x", "y"], [1, int(title)]] for title in ("2", "3", "2024")})
    assert [column(read(folder, book, sheet=n), "y") for n in (2, "3", 1)] == [[2], [3], [2]]
    assert "2024" in run("estimate", "y = a*x", "table", "--data", "sheet=2024").out


def test_the_0_that_a_library_stores_for_a_formula_is_no_value(folder):
    rows = {"a": [["x", "y"], [1, 2], [2, "=B2*2"]]}
    with pytest.raises(sf.InputError, match=r"row 3.*no spreadsheet has computed"):
        read(folder, workbook(rows, stored=("<v/>", "<v>0</v>")))
    assert column(read(folder, workbook(rows, stored=("<v/>", "<v>4</v>"))), "y") == [2, 4]
    computed = workbook(rows, stored=("<v/>", "<v>0</v>"), saved=('fullCalcOnLoad="1"', ""))
    assert column(read(folder, computed), "y") == [2, 0]


@pytest.mark.parametrize("far", [[], [None] * 16381 + ["note"]])
def test_a_cell_in_the_last_column_costs_nothing(folder, far):
    book = workbook({"a": [["x", "y", *far], *([k, k] for k in range(500))]}, [("XFD1", "0.00")])
    tracemalloc.start()
    try:
        assert len(column(read(folder, book), "y")) == 500
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_the_limit_on_rows_is_exact_and_is_met_before_the_cells_are_read(folder, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 300)
    rows = [["Title 1"], ["x", "y"], *([k, k] for k in range(301))]

    def files(rows):
        return "".join(",".join(map(str, row)) + "\n" for row in rows), workbook({"a": rows})

    assert [len(column(read(folder, one), "y")) for one in files(rows[:-1])] == [300, 300]
    monkeypatch.setattr("surefit.reading.table_file.chosen_table", None)
    for one in files(rows):
        with pytest.raises(sf.InputError, match="limit of 300 rows"):
            read(folder, one)


def test_a_setting_of_files_needs_a_file():
    with pytest.raises(sf.InputError, match="sheet applies only to a file"):
        sf.Problem("y = a", {"y": [1]}, sheet=2)


def test_control_characters_stay_text(folder):
    odd = "\x1b[2J\x7f\x9b\u202e"
    name = f"t{odd}.csv"
    rows = "".join(f'"{odd}\n{g}",{x},{2 * x + g}\n' for g in (0, 1) for x in (1, 2))
    (folder / name).write_text(f'"g{odd}",x,y\n{rows}', encoding="utf-8")
    given = "estimate", "y = a*x", name, "--series", f"g{odd}", "--by-series", "a=0:9"
    done = run(*given, "--write", "p.toml", "--save", "r.json")
    assert done.out == run("estimate", "p.toml").out and "\\u202e\\n1:a " in done.out
    others = run("verify", "r.json"), run("fit", "y = a*x", name, "--series", "nothing")
    for text in (done.out, *(one.out + one.err for one in others)):
        assert "\\x1b" in text and text.replace("\n", "").isprintable()
    assert others[1].err.count("\n") == 1
