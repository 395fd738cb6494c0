"""A search that is stopped and resumed gives the same answer, and does no work twice."""

import json
import math
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from long_problems import TASKS, assert_same_answer, katsura, limited, ricker, wave
from support import run, starved

import surefit as sf
from surefit.cli.progress import detail
from surefit.search import snapshots, store

# Shares of the whole that stop each task early, and leave it time to prove its answers again.
SHARES = dict.fromkeys(TASKS, 0.35) | {"enclose": 0.2, "one unknown": 0.6}


@cache
def whole(name):
    with limited() as boxes:
        return TASKS[name](), boxes()


def stopped(name, share=None, **options):
    with limited(whole(name)[1] * (share or SHARES[name])) as boxes:
        return TASKS[name](**options), boxes()


@pytest.mark.parametrize("name", TASKS)
def test_slices_through_a_file_add_up_to_the_whole(name, folder):
    result, total = stopped(name, save="r.json")
    assert result.status == "incomplete" and result.obstacles
    assert "unsettled" not in result.to_dict() and sf.load_result("r.json") == result
    for _ in range(8):
        if result.status == "incomplete":
            result, boxes = stopped(name, resume="r.json", save="r.json")
            total += boxes
    assert_same_answer(result, whole(name)[0])
    assert not result.obstacles and not result.unsettled and "rests on" in result.notes[-1]
    # What was proved is proved again, at a box for each.
    assert total <= 1.15 * whole(name)[1] + 3 * len(getattr(result, "solutions", ()))


@pytest.mark.parametrize("name", ["fit", "enclose", "estimate"])
def test_a_result_without_snapshots_resumes_from_what_it_reports(name):
    earlier = replace(stopped(name)[0], unsettled={}, ranges={})
    assert earlier.status == "incomplete"
    assert_same_answer(TASKS[name](resume=earlier), whole(name)[0])


def test_what_such_a_result_does_not_report_is_not_searched_again():
    def only(name, **left):
        return TASKS[name](resume=replace(stopped(name)[0], unsettled={}, **left))

    assert len(only("estimate", pending=({"u0": sf.Interval("0.9", "1")},)).solutions) == 1
    assert only("enclose", hull={"k": sf.Interval(5, 6)}, pieces=(), points=()).hull is None
    earlier = replace(stopped("fit")[0], unsettled={}, pending=whole("fit")[0].solutions)
    with limited() as boxes:
        result = TASKS["fit"](resume=earlier)
    assert_same_answer(result, whole("fit")[0])
    assert boxes() < 10


def test_a_forecast_of_a_feasible_set_resumes():
    problem = ricker(1.5, 6, errors={"measurement": {"N": "20%"}})
    with limited() as count:
        expected = sf.enclose(problem, forecast=2)
    with limited(0.8 * count()) as first:
        earlier = sf.enclose(problem, forecast=2)
    with limited() as second:
        result = sf.enclose(problem, forecast=2, resume=earlier)
    assert earlier.status == "incomplete" and first() + second() < 1.3 * count()
    assert_same_answer(result, expected)
    for name, x in expected.intervals.items():
        assert (
            x.inner.lo in result.intervals[name].outer
            and x.inner.hi in result.intervals[name].outer
        )


@pytest.mark.parametrize("name", ["fit", "solve", "chain"])
def test_a_resumption_that_is_stopped_at_once_loses_nothing(name):
    result, first = stopped(name, 0.7)
    for polls in 0, 3, 10:
        with starved(polls):
            result = pickle.loads(pickle.dumps(TASKS[name](resume=result)))
    with limited() as boxes:
        assert_same_answer(TASKS[name](resume=result), whole(name)[0])
    assert first + boxes() <= 1.15 * whole(name)[1]


class Killed(BaseException):
    pass


@pytest.mark.parametrize("name", TASKS)
def test_a_killed_search_resumes_from_what_it_saved_on_the_way(name, folder, monkeypatch):
    expected, count = whole(name)
    monkeypatch.setattr(store, "SAVE_EVERY", 0.0)
    save = sf.Result.save

    def fatal(result, path):
        if boxes() > 0.4 * count:
            save(result, path)
            raise Killed

    with monkeypatch.context() as patch, limited() as boxes, pytest.raises(Killed):
        patch.setattr(sf.Result, "save", fatal)
        TASKS[name](save="r.json")
    assert "saved while the search was running" in " ".join(str(sf.load_result("r.json")).split())
    with limited() as boxes:
        assert_same_answer(TASKS[name](resume="r.json"), expected)
    assert boxes() < 0.9 * count


def test_open_ends_go_on_from_the_ranges_that_were_chosen_and_climb():
    problem = ricker(ranges={"K": (0, math.inf)})
    with limited(200):
        earlier = sf.fit(problem)
    result = sf.fit(problem, resume=earlier)
    unbroken = sf.fit(problem)
    assert earlier.status == "incomplete" and result.ranges == unbroken.ranges
    assert earlier.ranges["K"] in result.ranges["K"] != earlier.ranges["K"]
    assert_same_answer(result, unbroken)
    assert "These ranges were chosen" in result.warnings[0]


def test_two_spreads_keep_their_units():
    ranges = {"a": (0, 5), "k": (0, 30)}
    xs = [k / 4 for k in range(1, 13)]
    data = {
        "x": xs,
        "y": [round(2 * math.sin(3 * x) + 0.2 * math.sin(97 * x), 3) for x in xs],
        "z": [round(2 * math.cos(3 * x) + 0.6 * math.sin(61 * x), 3) for x in xs],
    }
    noise = {"y": "normal", "z": "normal"}
    problem = sf.Problem(["y = a*sin(k*x)", "z = a*cos(k*x)"], data, ranges, noise=noise)
    with limited() as count:
        expected = sf.fit(problem)
    with limited(0.7 * count()) as first:
        earlier = sf.fit(problem)
    with limited() as second:
        assert_same_answer(sf.fit(problem, resume=earlier), expected)
    assert first() + second() < 1.2 * count()


def test_another_question_is_refused(folder):
    fit, solved = stopped("fit")[0], stopped("solve")[0]
    equations, ranges = katsura(5)
    (folder / "printed.json").write_text(json.dumps(fit.to_dict()))
    damaged = replace(fit, unsettled={key: x[:-40] for key, x in fit.unsettled.items()})
    for message, attempt in [
        ("differ in data", lambda: sf.fit(ricker(rows=13), resume=fit)),
        ("differ in parameters", lambda: sf.fit(ricker(ranges={"r": (0, 5)}), resume=fit)),
        ("differ in parameters", lambda: sf.fit(ricker(ranges={"K": (-1, math.inf)}), resume=fit)),
        ("with scale linear", lambda: sf.fit(ricker(), scale="log", resume=fit)),
        ("is from fit", lambda: sf.estimate(ricker(), resume=fit)),
        ("nothing to resume", lambda: sf.fit(ricker(), resume=whole("fit")[0])),
        ("--save, not --json", lambda: sf.fit(ricker(), resume="printed.json")),
        ("Cannot read", lambda: sf.fit(ricker(), resume="absent.json")),
        ("damaged", lambda: sf.fit(ricker(), resume=damaged)),
        ("another problem", lambda: sf.solve(equations, ranges | {"u0": (-2, 1)}, resume=solved)),
        (
            "with outliers 2",
            lambda: sf.enclose(wave(), outliers=1, resume=stopped("enclose")[0]),
        ),
    ]:
        with pytest.raises(sf.InputError, match=message):
            attempt()


def test_a_solve_that_does_not_record_its_ranges_begins_afresh():
    equations, ranges = katsura(5)
    with limited(300):
        narrower = sf.solve(equations, ranges | {"u0": (0.5, 1)})
    result = TASKS["solve"](resume=replace(narrower, unsettled={}, ranges={}))
    assert_same_answer(result, whole("solve")[0])
    assert "afresh" in result.notes[-1]


def test_a_file_that_cannot_be_written_costs_no_result(folder):
    (folder / "gone").mkdir()
    progress = lambda _: (folder / "gone").exists() and (folder / "gone").rmdir()  # noqa: E731
    result = TASKS["fit"](save="gone/r.json", progress=progress)
    assert result.status == "complete" and result.notes[-1].startswith("Saving failed")


def test_the_command_resumes_and_saves_to_one_file(folder):
    rows = (f"{k / 4},{2 * math.sin(0.75 * k) + 0.5 * math.sin(97 * k):.3f}\n" for k in range(20))
    (folder / "d.csv").write_text("x,y\n" + "".join(rows))
    stopped("fit", save="p.json")
    command = "fit", "y = a*sin(k*x)", "d.csv", "--range", "a=0:5", "--range", "k=0:12"
    with limited(3):
        first = run(*command, "--save", "r.json")
    assert first.code == 4 and "What stood in the way" in first.out
    assert run(*command, "--resume", "p.json").code == 2
    assert run(*command, "--resume", "r.json", "--save", "r.json", "--jobs", 2).code == 0
    assert sf.load_result("r.json").best["k"] == pytest.approx(3, abs=0.1)


@given(st.lists(st.lists(st.floats(allow_nan=False), min_size=4, max_size=4), max_size=6))
def test_packed_boxes_hold_the_given_ones_and_hardly_more(ends):
    boxes, book = np.sort(np.array(ends, float).reshape(-1, 2, 2), axis=2), store.Store()
    book.saved = snapshots.Packed({"key": {"boxes": boxes, "floors": boxes[:, 0, 0], "n": 3}}, {})
    back = book.recall("key")
    assert back["n"] == 3 and (back["floors"] == boxes[:, 0, 0]).all()
    (lo, hi), (a, b) = boxes.T, back["boxes"].T
    assert (a <= lo).all() and (hi <= b).all() and (np.sign(back["boxes"]) == np.sign(boxes)).all()
    with np.errstate(all="ignore"):
        assert not ((lo - a) > (hi - lo) / 1000).any() and not ((b - hi) > (hi - lo) / 1000).any()


@pytest.mark.parametrize(
    ("name", "words"),
    [("fit", "gap"), ("intervals", "excess"), ("enclose", "excess"), ("solve", "roots so far")],
)
def test_progress_says_how_far_the_search_is(name, words, monkeypatch):
    monkeypatch.setattr("surefit.search.budget._REPORT_EVERY", 0.0)
    monkeypatch.setattr("surefit.search.budget._MEASURE_EVERY", 0.0)
    reports = []
    result = TASKS[name](progress=reports.append)
    telling = [report for report in reports if words in detail(report, 60)]
    if name == "fit":
        assert all(p.bound <= result.minimum.hi and result.minimum.lo <= p.best for p in telling)
        assert telling[0].bound < 0.9 * telling[-1].best < telling[-1].bound
    elif name == "solve":
        assert 0 < max(p.roots for p in telling) <= len(result.solutions)
    else:
        assert 1 >= telling[0].excess > 2 * min(p.excess for p in telling) >= 0


def test_a_saved_point_where_the_model_is_undefined_gives_no_ceiling():
    """Only the continued quotient is defined at c = 0, and there a = -1 would fit exactly."""
    x = [1, 2, 3, 4]
    model, data = "y = (1 - exp(-c*x))/c + sqrt(a*c) + a*x^2", {"x": x, "y": [t - t * t for t in x]}
    problem = sf.Problem(model, data, {"a": (-4, 2), "c": (0, 1)})
    stopped = replace(sf.fit(problem, time_limit=0.3), best={"a": -1.0, "c": 0.0}, unsettled={})
    assert sf.fit(problem, time_limit=0.3, resume=stopped).minimum.hi > 184  # Σy², as a ≥ 0


def test_quantities_of_two_functions_resume_from_their_own_tiles():
    f = sf.Function("f", lambda s: s.exp(), domain=(0, None))
    g = sf.Function("g", lambda s: s.exp() * 0.997, domain=(0, None))
    model = sf.Model(["y = a*x", "F = f(a)", "G = g(a)", "H = 1/a"], functions=[f, g])
    problem = sf.Problem(model, {"x": [1, 2, 3, 4], "y": [1, -1, 1, -0.3]}, {"a": (-5, 5)})
    first = sf.fit(problem, confidence=0.95)
    second = sf.fit(problem, confidence=0.95, resume=first)
    assert first.status == "incomplete"  # H is unbounded
    assert all(first.intervals[name].inner in second.intervals[name].outer for name in "FG")
