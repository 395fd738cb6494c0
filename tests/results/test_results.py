"""Saving, exporting, drawing and showing results."""

import csv
import json
import os
import sys
from functools import cache

import pytest
from support import RICKER

import surefit as sf

LABEL = "=1+<b>$_$"


@cache
def problem():
    data = {"pond": [LABEL] * 5, "when": [2, 4, 6, 10, 12], "N": [None, 57.9, 121.6, 112.5, 88.1]}
    return sf.Problem(
        RICKER,
        data,
        {"r": (1, 2.5), "K": (50, 200)},
        initial={"N": (5, 30)},
        series="pond",
        time="when",
        errors={"measurement": {"N": "3%"}},
    )


@cache
def result_of(task):
    if task == "solve":
        return sf.solve("x^2 = a", {"x": (0, 3)}, {"a": (2, 2.1)})
    if task == "refuted":
        return sf.enclose(
            sf.Problem("y = a", {"y": [1, 2]}, {"a": (0, 3)}, errors={"measurement": {"y": 0.1}})
        )
    return getattr(sf, task)(problem())


TASKS = ["estimate", "enclose", "fit", "solve", "refuted", "identify"]


@pytest.mark.parametrize("task", TASKS)
def test_a_saved_result_comes_back_whole(folder, task):
    result = result_of(task)
    result.save("result.json")
    assert sf.load_result("result.json") == result
    saved, printed = json.loads((folder / "result.json").read_text()), result.to_dict()
    assert set(printed) < set(saved) and (printed["format"], printed["status"]) == (
        1,
        result.status,
    )
    assert os.listdir(folder) == ["result.json"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "newer.*Upgrade"),
        ({"format": None}, "no format"),
        ({"status": "fine"}, "damaged"),
        ({"solutions": [{"box": 3}]}, "damaged"),
        ({"task": ["x"]}, "task"),
    ],
)
def test_a_newer_or_damaged_file_gets_a_message(folder, change, words):
    (folder / "r.json").write_text(json.dumps(result_of("estimate").to_dict() | change))
    with pytest.raises(sf.InputError, match=words):
        sf.load_result("r.json")


def test_a_failed_save_leaves_the_old_file(folder, monkeypatch):
    result_of("solve").save("r.json")

    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(sf.InputError, match="No space"):
        result_of("estimate").save("r.json")
    assert sf.load_result("r.json") == result_of("solve") and os.listdir(folder) == ["r.json"]


def test_only_a_result_is_ever_replaced(folder):
    (folder / "counts.csv").write_text("week,N\n1,2\n")
    with pytest.raises(sf.InputError, match="not a surefit result"):
        result_of("solve").save("counts.csv")
    assert (folder / "counts.csv").read_text() == "week,N\n1,2\n"


def test_csv_keeps_digits_and_keeps_text_as_text(folder):
    result = result_of("estimate")
    for _ in range(2):
        result.save("r.csv")
    rows = list(csv.DictReader((folder / "r.csv").read_text("utf-8-sig").splitlines()))
    assert [row["parameter"] for row in rows[:3]] == ["r", "K", f"'{LABEL}:N[0]"]
    assert sf.Interval(rows[0]["lower"], rows[0]["upper"]) == result.solutions[0]["r"]


@pytest.mark.parametrize("task", TASKS[:3])
def test_a_notebook_gets_a_table_with_text_escaped(task):
    html = result_of(task)._repr_html_()
    assert "<table>" in html and "&lt;b&gt;" in html and "<b>" not in html


@pytest.mark.parametrize(
    ("task", "labels"),
    [
        ("estimate", ["when", "N at t", "r", "r", "K"]),
        ("enclose", ["when", "N at t", "r", "r", "K"]),
        ("fit", ["when", "N at t", "fitted N", "when", "normal quantile"]),
        ("solve", ["x"]),
        ("refuted", ["row"]),
    ],
)
def test_pictures(folder, task, labels):
    figure = result_of(task).plot("picture.png")
    assert [axes.get_xlabel() for axes in figure.axes] == labels
    assert (folder / "picture.png").read_bytes().startswith(b"\x89PNG")


def test_a_trajectory_is_drawn_through_the_data():
    data, first = result_of("estimate").plot().axes[0].lines[:2]
    assert list(data.get_xdata()) == [4, 6, 10, 12] and list(first.get_xdata()) == [
        2,
        4,
        6,
        8,
        10,
        12,
    ]
    assert first.get_ydata()[[1, 2, 4]] == pytest.approx([57.9, 121.6, 112.5])


def test_plotting_without_the_extra_names_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(sf.InputError, match=r"pip install 'surefit\[plot\]'"):
        result_of("solve").plot()
