"""Each obstacle is named, and following its advice lets the search finish with the same boxes."""

import math

import pytest
from long_problems import curve, limited, ricker
from support import starved

import surefit as sf
from surefit.arithmetic.interval import ends
from surefit.problem.problem import with_ranges

BOXES = 4000


def wave(spread, **settings):
    ranges = {"a": (0, 5), "K": (0, 100), "p": (0, 3)}
    return curve(
        "y = a*sin(x/K + p)", lambda x: 2 * math.sin(x / 1.5 + 0.3), ranges, spread, **settings
    )


@pytest.mark.parametrize(
    ("task", "problem", "names", "words"),
    [
        (sf.fit, wave(0.8), {"K"}, "K near 0, where 1/K is unbounded: start K at 0.1"),
        (sf.enclose, wave(0.02, errors={"measurement": {"y": 0.1}}), {"K"}, "K near 0"),
        (sf.fit, ricker(1.0, 40), {"r"}, "chaotic for r above about 2."),
    ],
    ids=["pole", "pole in a feasible set", "chaos"],
)
def test_following_the_advice_lets_the_search_finish(task, problem, names, words):
    with limited(BOXES):
        stuck = task(problem)
    first = stuck.obstacles[0]
    assert stuck.status == "incomplete" and set(first.names) == names and words in first.advice
    assert stuck.to_dict()["obstacles"][0]["advice"] == first.advice
    assert words in " ".join(str(stuck).split())
    assert all(
        problem.unknowns[n].lo <= x.lo <= x.hi <= problem.unknowns[n].hi
        for n, x in first.box.items()
    )
    with limited(BOXES):
        result = task(with_ranges(problem, {n: ends(x) for n, x in first.ranges.items()}))
    assert result.status == "complete"
    if task is sf.fit:
        assert result.best == pytest.approx(stuck.best, rel=1e-4)


def test_advice_says_when_it_cuts_off_a_fit_that_is_as_good():
    with limited(BOXES):
        assert "cuts off a fit that is about as good" in sf.fit(wave(0.8)).obstacles[0].advice


def test_advice_keeps_what_is_known_and_takes_no_transient_for_chaos():
    catches = [15, 25, 28, 23, 25, 33, 28, 19, 17, 19, 21, 23, 22, 22, 23, 29, 14, 13, 28, 34]
    index = [62, 79, 56, 45, 57, 38, 34, 36, 42, 37, 36, 39, 34, 38, 34, 36, 30, 35, 36, 34]
    problem = sf.Problem(
        "B[t+1] = B + r*B*(1 - B/K) - catch; index = q*B", {"catch": catches, "index": index},
        {"r": (0.05, 1), "K": (100, 1000), "q": (0.01, 1)}, initial={"B": "K"},
    )  # fmt: skip
    with limited(1200):
        stuck = sf.fit(problem, scale="log", confidence=0.95)
    assert stuck.obstacles and not any("chaotic" in o.advice for o in stuck.obstacles)
    for name, side in (pair for o in stuck.obstacles for pair in o.ranges.items()):
        assert stuck.best[name] in side and (stuck.intervals[name].inner or side) in side


def test_fixing_one_unknown_of_a_ridge_lets_the_search_finish():
    ranges = {"a": (0, 100), "b": (0, 3), "c": (0, 100), "d": (0, 3)}
    problem = curve("y = a*exp(-b*x) + c*exp(-d*x)", lambda x: 4 * math.exp(-x), ranges)
    with limited(BOXES):
        stuck = sf.fit(problem)
    ridge = next(o for o in stuck.obstacles if o.advice.startswith("A ridge in"))
    with limited(BOXES):
        result = sf.fit(with_ranges(problem, {n: ends(x) for n, x in ridge.ranges.items()}))
    assert stuck.status == "incomplete" != result.status


def test_a_best_fit_within_chaos_is_not_advised_away():
    with limited(BOXES):
        (obstacle, *_) = sf.fit(ricker(2.9, 25)).obstacles
    assert "Predict each record from the one before" in obstacle.advice and not obstacle.ranges


def test_roots_that_crowd_at_a_pole_and_roots_on_a_curve():
    with limited(300):
        (pole,) = sf.solve("sin(1/x) = 0.5", {"x": (0, 1)}).obstacles
    assert sf.solve("sin(1/x) = 0.5", pole.ranges).status == "complete"
    circle = sf.solve(["x^2 + y^2 = 1", "2*x^2 + 2*y^2 = 2"], {"x": (-2, 2), "y": (-2, 2)})
    assert circle.obstacles[0].names == ("x", "y") and "curve" in circle.obstacles[0].advice


@pytest.mark.parametrize("task", [sf.fit, sf.enclose, sf.estimate])
def test_a_search_that_never_began_asks_for_time(task):
    with starved(0):
        (obstacle,) = task(wave(0.02, errors={"measurement": {"y": 0.1}})).obstacles
    assert obstacle.names == ("a", "K", "p") and "more time" in obstacle.advice


def test_a_quantity_without_a_bound_is_named():
    data = {"x": [1, 2, 3, 4], "y": [1, 4, 6, 7]}
    problem = sf.Problem(["y = a*x", "w = log(a - 1.8)"], data, {"a": (0, 5)})
    with limited(150):
        result = sf.fit(problem, confidence=0.95, time_limit=3)
    assert [obstacle.names for obstacle in result.obstacles] == [("w",)]
