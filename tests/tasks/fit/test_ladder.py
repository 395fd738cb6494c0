"""Ranges that surefit chooses for a fit, and fits that have no best point."""

import math
import random
import shlex
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from long_problems import limited
from scipy import optimize
from support import run

import surefit as sf
from surefit.numeric.descent import Fits
from surefit.numeric.errors import Covariance
from surefit.numeric.likelihood import Deviance, model_of
from surefit.numeric.profiles import Profiles
from surefit.numeric.quantities import Quantities
from surefit.problem.problem import setup_of
from surefit.tasks.fit import ladder

XS = np.arange(1, 15) / 2
CURVES = {
    "K/(1 + exp((m - x)/s))": lambda k, m, s: k / (1 + np.exp((m - XS) / s)),
    "K*exp(-m*exp(-x/s))": lambda k, m, s: k * np.exp(-m * np.exp(-XS / s)),
    "K*(1 - exp(-(x/m)^s))": lambda k, m, s: k * (1 - np.exp(-((XS / m) ** s))),
    "K*x^s/(m^s + x^s)": lambda k, m, s: k * XS**s / (m**s + XS**s),
}


def sample(text, seed):
    rng = random.Random(seed)
    size = 10 ** rng.uniform(-3, 5)
    truth = CURVES[text](size, rng.uniform(2, 4), rng.uniform(1.2, 2.5))
    return {"x": XS, "y": [float(f"{y + rng.gauss(0, 0.02) * size:.4g}") for y in truth]}


@settings(max_examples=settings.default.max_examples // 10)
@given(st.sampled_from(list(CURVES)), st.integers(0, 999))
def test_no_global_optimiser_finds_a_better_point_than_the_ladder_proves(text, seed):
    data = sample(text, seed)
    with mock.patch.object(ladder, "EFFORT", 0.1):
        result = sf.fit(sf.Problem(f"y = {text}", data))

    def squares(logs):
        return np.nan_to_num(((CURVES[text](*10**logs) - data["y"]) ** 2).sum(), nan=np.inf)

    with np.errstate(all="ignore"):
        other = optimize.differential_evolution(squares, [(-5, 7), (-2, 2), (-2, 2)], seed=1)
    assert result.status == "complete" and result.minimum.lo <= other.fun * (1 + 1e-9)
    assert all(x * k in result.ranges[n] for n, x in result.best.items() for k in (0.11, 9))


def test_the_same_input_gives_the_same_ranges_whatever_the_clock_says():
    text = next(iter(CURVES))
    problem = sf.Problem(f"y = {text}", sample(text, 1))
    with mock.patch.object(ladder, "EFFORT", 0.1):
        assert sf.fit(problem).ranges == sf.fit(problem, time_limit=None).ranges


def test_the_report_states_the_ranges_and_flags_that_search_the_next(folder):
    text = "K*x^s/(m^s + x^s)"
    rows = "".join(f"{x},{y}\n" for x, y in zip(*sample(text, 2).values(), strict=True))
    (folder / "data.csv").write_text("x,y\n" + rows)
    with mock.patch.object(ladder, "EFFORT", 0), mock.patch.object(ladder, "_LEAST_BOXES", 0):
        report, result = (
            run("fit", f"y = {text}", "data.csv", "--details").out,
            sf.fit(sf.Problem(f"y = {text}", "data.csv")),
        )
    proved, beyond = (
        " ".join(p.split()) for p in report.split("\n\n") if "Proved:" in p or "for you" in p
    )
    assert all(f"{name} in {side}" in proved for name, side in result.ranges.items())
    wider = run(
        "fit",
        f"y = {text}",
        "data.csv",
        *shlex.split(beyond.partition("give: ")[2]),
        "--save",
        "a.json",
    )
    assert (
        wider.code == 0 and sf.load_result("a.json").ranges == result.next_ranges != result.ranges
    )


def test_a_linear_unknown_gets_every_number_and_keeps_its_interval():
    data = {"x": [1, 2, 3, 4, 5], "y": [2.1, 3.9, 6.2, 7.8, 10.4]}
    result = sf.fit(sf.Problem("y = a + b*x", data), confidence=0.95)
    given = sf.fit(sf.Problem("y = a + b*x", data, dict.fromkeys("ab", (-99, 99))), confidence=0.95)
    assert all(sf.Interval(-1e20, 1e20) in side for side in result.ranges.values())
    for one, other in (result, given), (given, result):
        assert all(x.inner in other.intervals[n].outer for n, x in one.intervals.items())


def test_wider_ranges_that_add_to_the_confidence_set_widen_its_intervals():
    result = sf.fit(
        sf.Problem("y = a^2*x", {"x": [1, 2, 3], "y": [4.2, 7.7, 12.1]}), confidence=0.95
    )
    assert len(result.solutions) == len(result.intervals["a"].pieces) == 2


@pytest.mark.parametrize(
    ("model", "ys", "ranges", "way"),
    [
        ("y = 1/(1 + exp(-b*x))", [0, 0, 1, 1], {"b": (0, math.inf)}, {"b": "inf"}),
        ("y = 1/(1 + exp(b*x))", [0, 0, 1, 1], None, {"b": "-inf"}),
        ("y = 1/(1 + exp(-x/s))", [-0.1, -0.1, 1.1, 1.1], None, {"s": "0"}),
        ("y = 1/(1 + exp(-b*x))", [0.1, 0.3, 0.7, 0.9], None, {}),
    ],
)
def test_a_fit_that_only_tends_to_its_best_says_so(model, ys, ranges, way):
    ys = [y + 0.05 * (y - 0.5) for y in ys]
    result = sf.fit(sf.Problem(model, {"x": [-2, -1, 1, 2], "y": ys}, ranges), time_limit=20)
    report = str(result)
    assert result.runs_off == way and result.minimum.width < result.minimum.hi * 1e-5
    assert ("appears to be no best fit" in report) == ("towards" in report) == bool(way)


def test_a_recursion_that_is_linear_in_all_but_one_unknown_needs_few_boxes():
    ys = [
        round(6 + 0.15 * t + 0.3 * math.sin(t / 2.1) + 0.1 * math.sin(t * t), 3) for t in range(30)
    ]
    mean = "c + p1*y[t-1] + p2*y[t-2] + p3*y[t-3] + q*e[t-1]"
    ranges = dict.fromkeys(["c", "p1", "p2", "p3"], (-6, 6)) | {"q": (-1, 1)}
    model = [f"y[t] = {mean}", f"e[t] = y[t] - ({mean})"]
    with limited(3000):
        result = sf.fit(sf.Problem(model, {"y": ys}, ranges, initial={"e[2]": 0}))

    def least(q):
        rows, last = [], np.zeros(5)
        for t in range(3, 30):
            rows.append(last := np.array([ys[t], 1, *ys[t - 3 : t]]) - q * last)
        return np.linalg.lstsq(np.array(rows)[:, 1:], np.array(rows)[:, 0], rcond=None)[1][0]

    assert result.status == "complete"
    assert float(result.minimum) == pytest.approx(min(map(least, np.linspace(-1, 1, 2001))), 1e-4)


def test_a_walk_leaves_a_ridge_for_a_slightly_better_dip():
    """From next to the limit h = 0, where a local fit stalls, the best is a little better."""
    xs = np.linspace(0.5, 2, 12)
    ys = np.round(4 * (1 - xs**-0.25) + 0.45 * np.sin(7 * np.arange(12) ** 2), 3)
    setup = setup_of(sf.Problem("y = r*(x^h - 1)", {"x": xs.round(3), "y": ys}))
    with np.errstate(all="ignore"):
        fits = Fits(Deviance(model_of(setup, "linear")))
        ((least,),), (stalled,) = fits.settled(np.array([[1.0, 1e-4]]))
        none = Quantities(fits.deviance, "linear", 0).formulas([])
        covariance = Covariance(fits, stalled, np.zeros(2, dtype=bool))
        profiles = Profiles(fits, stalled, least, 5.2, covariance, none)
        profiles.run([0, 1])
        gain = fits.deviance.objective(profiles.better) / fits.deviance.objective(stalled)
    shapes = [xs.round(3) ** h - 1 for h in (1e-4, *np.linspace(-2.001, 2, 400))]
    first, *others = (ys @ ys - (ys @ u) ** 2 / (u @ u) for u in shapes)
    assert min(others) / first - 1e-4 < gain < 0.999 and 0.05 < abs(profiles.better[1]) < 2
