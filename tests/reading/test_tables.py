import contextlib
import datetime
import sys
import tempfile
import unicodedata
from fractions import Fraction
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surefit as sf
from surefit.problem.problem import setup_of

HEAD = (
    '[model]\nequations = ["N[t+1] = a*N"]\n[parameters]\na = [0, 9]\n[data]\nfile = "data.csv"\n'
)
CLEAN = "week,N\n1,10.50000000000000000001\n2,1234.5\n3,\n4,7\n"
R_ROWS = '"1",1,10.50000000000000000001\n"2",2,1234.5\n"3",3,NA\n"4",4,7\n'
VALUES = [Fraction("10.50000000000000000001"), Fraction("1234.5"), None, 7]


def read(folder, content, settings='time = "week"', head=HEAD):
    if content is not None:
        (folder / "data.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
    (folder / "p.toml").write_text(head + settings, encoding="utf-8")
    column = setup_of(sf.load(folder / "p.toml")).data.series[0].columns.get("N", [])
    return [cell and Fraction(str(cell.value)) for cell in column]


VARIANTS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page and title": ("Zählung, März 2024\n\n" + CLEAN).encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "excel's hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "empty rows": CLEAN.replace("\n2", "\n\n,\n2") + ",\n\n",
    "spaces and case": CLEAN.replace("week,N", " Week , n ").replace(",1", " , 1"),
    "r's write.csv": '"","week","N"\n' + R_ROWS,
    "r's write.table": '"week" "N"\n' + R_ROWS.replace(",", " "),
    "newest first": "week,N\n4,7\n2,1234.5\n1,10.50000000000000000001\n",
    "dates": "week,N\n2024-02-22,10.50000000000000000001\n2024-02-29,1234.5\n2024-03-14,7\n",
    "comments": "# counts, 2024\n" + CLEAN + "# the end\n",
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_table_as_people_save_it_keeps_every_digit(folder, name):
    assert read(folder, VARIANTS[name]) == VALUES


@pytest.mark.parametrize(
    ("content", "words", "setting", "values"),
    [
        (
            'N\n"1,234"\n5\n',
            "row 2, column 'N': '1,234' is ambiguous.*decimal",
            'decimal = "."',
            [1234, 5],
        ),
        ("x;N\n1;1.234\n2;5\n", "'1.234' is ambiguous", 'decimal = ","', [1234, 5]),
        (
            'note,N\n"1,2",1.234\nx,5\n',
            "'1.234' is ambiguous",
            'decimal = "."',
            [Fraction("1.234"), 5],
        ),
        ("n,N\n1,2\n3,4\n", "'N' is ambiguous.*columns", 'columns = { N = "N" }', [2, 4]),
        ("N\n1\n\n3\n", "row 3 is empty.*empty_rows", 'empty_rows = "missing"', [1, None, 3]),
        ("x,N\n0,1\n,\n0,3\n", "row 3 is empty", 'empty_rows = "skip"', [1, 3]),
        ("year,N\n2001,5\n2000,4\n", "runs backwards", 'time = "year"', [4, 5]),
    ],
)
def test_an_ambiguity_is_refused_until_a_setting_settles_it(
    folder, content, words, setting, values
):
    with pytest.raises(sf.InputError, match=words):
        read(folder, content, "")
    assert read(folder, content, setting) == values


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("week,N\n1,2\n2,about 3\n", "row 3, column 'N': 'about 3' is not a number"),
        ("week,N\n1,2\n1,3\n", "row 3, column 'week'.*repeated.*series"),
        ("week,N\n1,2,5\n2,3,5\n3,4\n", "row 2 has 3 cells"),
        ("week,N,N\n1,2,3\n", "Rename"),
        ("week,count\n1,2\n", "no column 'N'.*week, count"),
        ('week,N\n1,"2\n2,3\n', "quote"),
        ("", "empty"),
        (None, "Cannot read"),
    ],
)
def test_a_broken_table_names_the_place(folder, content, words):
    with pytest.raises(sf.InputError, match=words):
        read(folder, content)


def test_select_matches_accents_however_they_are_encoded(folder):
    content = unicodedata.normalize("NFD", "site,N\nKöln,1\nBonn,2\n")
    assert read(folder, content, 'select = { site = "Köln" }') == [1]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "data.xlsx")
    return (folder / "data.xlsx").read_bytes()


def test_a_workbook_with_a_title_dates_and_other_sheets(folder):
    rows = [
        ["Counts"],
        [],
        [None, "week", "N"],
        [None, datetime.date(2024, 1, 1), 0.1],
        [None, datetime.date(2024, 1, 8), "2.5"],
    ]
    assert read(folder, workbook(folder, notes=[["hello"]], counts=rows)) == [Fraction(1, 10), 2.5]
    two = workbook(folder, a=rows, b=[["week", "N"], [1, 4], [2, 5]])
    with pytest.raises(sf.InputError, match=r"ambiguous.*sheet"):
        read(folder, two)
    assert read(folder, two, 'sheet = "b"') == [4, 5]


def test_an_uncomputed_formula_is_not_taken_for_a_gap(folder):
    with pytest.raises(sf.InputError, match="'=B2\\*2' is not a number"):
        read(folder, workbook(folder, a=[["week", "N"], [1, 4], [2, "=B2*2"]]))


def test_a_missing_extra_names_its_command(folder, monkeypatch):
    content = workbook(folder, a=[["N"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(sf.InputError, match=r"pip install 'surefit\[xlsx\]'"):
        read(folder, content)


_PIECES = [
    *',;\t\n\r" .-#0123',
    "week",
    "N",
    "week,N\n",
    "NA",
    "1e9",
    "2024-01-01",
    "1/2/03",
    "\0",
    "\ufeff",
]


@settings(max_examples=8 * settings.default.max_examples)
@given(
    st.binary(max_size=60) | st.lists(st.sampled_from(_PIECES), max_size=25).map("".join),
    st.sampled_from(["", 'time = "week"']),
)
def test_any_bytes_are_read_or_refused(content, setting):
    with tempfile.TemporaryDirectory() as name, contextlib.suppress(sf.InputError):
        assert all(x is None or isinstance(x, Fraction) for x in read(Path(name), content, setting))
