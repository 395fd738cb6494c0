"""Each obstacle is named, and following its advice lets the search finish with the same boxes."""

import math
import random
from unittest import mock

import pytest
from long_problems import curve, limited, ricker
from support import starved

import surefit as sf
from surefit.arithmetic.interval import ends
from surefit.problem.problem import with_ranges
from surefit.solver.guesses import advice
from surefit.solver.minimise import bounds

BOXES = 4000


def wave(spread, **settings):
    ranges = {"a": (0, 5), "K": (0, 100), "p": (0, 3)}
    return curve(
        "y = a*sin(x/K + p)", lambda x: 2 * math.sin(x / 1.5 + 0.3), ranges, spread, **settings
    )


@pytest.mark.parametrize(
    ("task", "problem", "names", "words", "boxes"),
    [
        (sf.fit, wave(0.8), {"K"}, "K near 0, where 1/K is unbounded: start K at 0.1", BOXES),
        (sf.enclose, wave(0.02, errors={"measurement": {"y": 0.1}}), {"K"}, "K near 0", BOXES),
        (sf.fit, ricker(1.0, 50), {"r"}, "chaotic for r above about 2.", 1000),
    ],
    ids=["pole", "pole in a feasible set", "chaos"],
)
def test_following_the_advice_lets_the_search_finish(task, problem, names, words, boxes):
    with limited(boxes):
        stuck = task(problem)
    first = stuck.obstacles[0]
    assert stuck.status == "incomplete" and set(first.names) == names and words in first.advice
    assert stuck.to_dict()["obstacles"][0]["advice"] == first.advice
    assert words in " ".join(str(stuck).split())
    assert all(
        problem.unknowns[n].lo <= x.lo <= x.hi <= problem.unknowns[n].hi
        for n, x in first.box.items()
    )
    with limited(boxes):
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


def test_a_run_that_contracts_under_a_rising_input_is_not_chaotic():
    """Its slopes grow with the input, although each step damps what came before."""
    noise, inputs, sizes = random.Random(0), [round(1.2**k, 2) for k in range(30)], [1.0]
    for u in inputs[:-1]:
        sizes.append(0.5 * sizes[-1] / (1 + sizes[-1] / 40) + 2 * u**0.9)
    problem = sf.Problem(
        "x[t+1] = c*x/(1 + x/K) + a*u^p; y = x",
        {"u": inputs, "y": [round(x + noise.gauss(0, 0.3), 2) for x in sizes]},
        {"c": (0, 0.9), "K": (1, 500), "a": (0, 9), "p": (0, 2)}, initial={"x": 1},
    )  # fmt: skip
    with limited(50):
        stuck = sf.fit(problem)
    assert stuck.obstacles and not any("chaotic" in o.advice for o in stuck.obstacles)


def test_a_hidden_chaotic_state_gets_no_advice_to_drop_a_setting_that_was_not_made():
    counts = sf.simulate(sf.models.ricker(), {"r": 2.9, "K": 100}, {"N": 20}, 24, digits=4)["N"]
    problem = sf.Problem(
        "N[t+1] = N*exp(r*(1 - N/K)); y = N", {"y": counts}, {"r": (2.8, 3), "K": (90, 110)},
        initial={"N": 20},
    )  # fmt: skip
    with limited(50):
        (obstacle, *_) = sf.fit(problem).obstacles
    assert "chaotic here" in obstacle.advice and "predict" not in obstacle.advice


def test_boxes_along_a_pole_are_no_ridge():
    """Muskingum's flood routing has a pole along K*(x - 1) = 3."""
    flows = {
        "I": [20, 80, 210, 240, 215, 170, 130, 90, 60, 40, 28, 16],
        "O": [20, 20, 50, 150, 200, 210, 185, 155, 120, 85, 55, 23],
    }
    step = "O[t+1] = (3 - K*x)/D*I[t+1] + (3 + K*x)/D*I + (K - K*x - 3)/D*O; D = K - K*x + 3"
    problem = sf.Problem(step, flows, {"K": (1, 110), "x": (0.03, 3.2)}, predict="trajectory")
    assert sf.fit(problem).status == "complete"  # its terms are put over their one divisor
    with limited(10_000), mock.patch.object(bounds, "over_common_divisors", lambda *_: None):
        (pole,) = sf.fit(problem).obstacles
    assert "a divisor goes to 0" in pole.advice and 0.4 < pole.ranges["x"].hi <= 1.03
    assert sf.fit(with_ranges(problem, {"x": ends(pole.ranges["x"])})).status == "complete"


def test_an_unknown_that_was_set_to_one_value_does_not_hinder_the_advice():
    """Only b*c shows, so c is fixed for the search."""
    ranges = {"a": (0, 1.86), "b": (-2.4, 2.4), "c": (2.3, 2.8)}
    data = {"u": [1.4, 3.3, 3.4, 1.2, 3.7], "y": [0] * 5}
    with limited(100):
        result = sf.estimate(sf.Problem("y = sqrt(b*c)*sin(5 + a/u)", data, ranges))
    assert "Wide stretches of a" in result.obstacles[0].advice


def test_an_error_in_the_advice_does_not_lose_the_result():
    with limited(300), mock.patch.object(advice, "diagnosed", side_effect=KeyError) as broken:
        result = sf.solve("sin(1/x) = 0.5", {"x": (0, 1)})
    assert broken.called and result.pending and "resume" in result.obstacles[0].advice


def test_a_filter_of_a_stationary_cycle_is_not_chaotic():
    noise, logs = random.Random(0), [0.0, 0.5]
    for _ in range(110):
        logs.append(1.44 * logs[-1] - 0.79 * logs[-2] + noise.gauss(0, 0.45))
    problem = sf.Problem(
        "N[t+1] = exp(m + b*(log(N) - m) + c*(log(N[t-1]) - m))",
        {"N": [round(math.exp(6.7 + x + noise.gauss(0, 0.15)), 1) for x in logs]},
        {"m": (4, 9), "b": (0.5, 1.9), "c": (-0.99, 0)}, initial={"N": "stationary"},
        noise={"N": "lognormal"}, process_noise={"N": "lognormal"},
    )  # fmt: skip
    with limited(50):
        stuck = sf.fit(problem)
    assert stuck.obstacles and not any("chaotic" in o.advice for o in stuck.obstacles)
