import csv
import json
import pickle
from fractions import Fraction
from functools import cache
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq, minimize_scalar
from support import encloses, run, starved

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.tasks.fit.levels import chi_square_quantile

Q = stats.chi2.ppf(0.95, 1)
X, Y = np.array([1.0, 2, 3, 4, 5, 6]), np.array([1.2, 4.1, 5.7, 7.4, 10.6, 11.5])
COUNTS = np.array([2, 0, 5, 9, 8, 17])


def is_tight(extent, lo, hi):
    slack = 1e-7 * (hi - lo)
    outer, inner = extent.outer, extent.inner
    holds = outer.lo <= lo + slack and hi - slack <= outer.hi
    reached = lo - slack <= inner.lo and inner.hi <= hi + slack
    return holds and reached and extent.complete and inner.width >= outer.width * 0.995


def profile_ends(rise, best, reach):
    return [brentq(lambda x: rise(x) - Q, best, best + way * reach) for way in (-1, 1)]


@pytest.mark.parametrize("level", ["1e-30", "0.5", "0.95", "0.999999999999999999999"])
def test_the_quantile_is_enclosed(level):
    share = Fraction(level)
    with precision(256):
        found = chi_square_quantile(fmpq(share.numerator, share.denominator))
        assert (
            encloses(found, 2 * mp.erfinv(mp.mpf(level)) ** 2) and found.width() < found.lo * 1e-30
        )


def test_a_normal_mean_with_a_known_and_an_estimated_spread():
    known = sf.Problem("y = m", {"y": Y}, {"m": (-99, 99)}, noise={"y": {"normal": 2}})
    reach = 2 * np.sqrt(Q / 6)
    assert is_tight(
        sf.fit(known, confidence=0.95).intervals["m"], Y.mean() - reach, Y.mean() + reach
    )
    found = sf.fit(sf.Problem("y = m", {"y": Y}, {"m": (-99, 99)}), confidence=0.95).intervals["m"]
    reach = Y.std() * np.sqrt(np.expm1(Q / 6))
    assert is_tight(found, Y.mean() - reach, Y.mean() + reach) and not found.at_edge + found.pieces


def test_a_poisson_rate_and_a_rate_with_no_events():
    problem = sf.Problem("y = m", {"y": COUNTS}, {"m": (0, 99)}, noise={"y": "poisson"})
    best = COUNTS.mean()
    ends = profile_ends(lambda m: 12 * (best * np.log(best / m) - best + m), best, 6)
    assert is_tight(sf.fit(problem, confidence="95%").intervals["m"], *ends)
    none = sf.Problem("y = m", {"y": [0, 0, 0]}, {"m": (0, 99)}, noise={"y": "poisson"})
    found = sf.fit(none, confidence=0.95).intervals["m"]
    assert is_tight(found, 0, Q / 6) and found.at_edge == ("lower",)


def test_a_straight_line_with_a_derived_quantity_and_new_inputs():
    data = {"x": [*X, 10, 20], "y": [*Y, None, None]}
    problem = sf.Problem(["y = a + b*x", "sum = a + b"], data, dict.fromkeys("ab", (-99, 99)))
    result, design = sf.fit(problem, forecast=2), np.column_stack([np.ones(6), X])
    best, (squares,), *_ = np.linalg.lstsq(design, Y)
    inverse = np.linalg.inv(design.T @ design)
    weights = {"a": [1, 0], "b": [0, 1], "sum": [1, 1], "y[6]": [1, 10], "y[7]": [1, 20]}
    assert list(result.intervals) == list(weights) and result.forecasts == ("y[6]", "y[7]")
    for name, w in weights.items():
        reach = np.sqrt(w @ inverse @ w * squares * np.expm1(Q / 6))
        assert is_tight(result.intervals[name], best @ w - reach, best @ w + reach)
    assert result.standard_errors["sum"] == pytest.approx(np.sqrt(inverse.sum() * squares / 4))
    assert result.confidence == Fraction(95, 100) and sf.verify(result)
    with pytest.raises(sf.InputError, match=r"y\[8\] cannot .* x\[8\].*forecast only 2"):
        sf.fit(problem, forecast=3)


@pytest.mark.parametrize(
    "noise", [None, {"y": "normal", "z": "normal"}, {"y": "normal", "z": "poisson"}]
)
def test_a_quantity_that_spans_independent_blocks(noise):
    model, data = ["y = a", "z = b", "gap = a - b"], {"y": Y, "z": COUNTS}
    problem = sf.Problem(model, data, dict.fromkeys("ab", (0, 99)), noise=noise)

    def twice(a, b):
        first, second = ((Y - a) ** 2).sum(), ((COUNTS - b) ** 2).sum()
        if noise is None:
            return 12 * np.log(first + second)
        own = -2 * stats.poisson.logpmf(COUNTS, b).sum()
        return 6 * np.log(first) + (own if noise["z"] == "poisson" else 6 * np.log(second))

    least, result = twice(Y.mean(), COUNTS.mean()), sf.fit(problem, confidence=0.95)

    def rise(gap):
        options = {"bounds": (0.1, 20), "options": {"xatol": 1e-10}}
        return minimize_scalar(lambda b: twice(b + gap, b), **options).fun - least

    assert is_tight(result.intervals["gap"], *profile_ends(rise, Y.mean() - COUNTS.mean(), 9))
    ends = profile_ends(lambda a: twice(a, COUNTS.mean()) - least, Y.mean(), 9)
    assert is_tight(result.intervals["a"], *ends) and sf.verify(result)


def test_pieces_edges_and_an_unknown_that_nothing_limits():
    data = {"x": [1, 2, 3], "y": [4.2, 7.7, 12.1]}
    problem = sf.Problem(["y = a^2*x", "twice = 2*c"], data, {"a": (-5, 2.01), "c": (1, 3)})
    result = sf.fit(problem, confidence=0.95)
    a, c, twice = result.intervals.values()
    assert result.status == "underdetermined" and len(a.pieces) == 2 and a.at_edge == ("upper",)
    assert a.pieces[0].hi < -1.9 and a.pieces[1].lo > 1.9 and a.inner.hi == Fraction("2.01")
    assert c.inner == sf.Interval(1, 3) and is_tight(twice, 2, 6) and sf.verify(result)


def test_a_chosen_end_moves_out_while_an_interval_lies_on_it():
    problem = sf.Problem("y = m", {"y": [-1, 1.002]}, noise={"y": {"normal": 10}})
    found, reach = sf.fit(problem, confidence=0.95).intervals["m"], 10 * np.sqrt(Q / 2)
    assert is_tight(found, 0.001 - reach, 0.001 + reach) and not found.at_edge


GROWTH = ["N[t+1] = N*exp(r)", "y = N", "doubling = log(2)/r"]


def growth():
    ranges, noise = {"r": (0.01, 2)}, {"y": "poisson"}
    return sf.Problem(GROWTH, {"y": COUNTS}, ranges, initial={"N": (0.01, 20)}, noise=noise)


@cache
def sampled_set():
    r, start = np.random.default_rng(0).uniform([0.2, 0.2], [0.9, 4], (40_000, 2)).T
    twice = -2 * stats.poisson.logpmf(COUNTS, start[:, None] * np.exp(r[:, None] * (X - 1))).sum(1)
    inside = twice <= -2 * float(sf.fit(growth()).log_likelihood) + Q - 1e-9
    r, start = r[inside], start[inside]
    assert len(r) > 1000
    return {"r": r, "N[0]": start, "doubling": np.log(2) / r, "y[6]": start * np.exp(6 * r)}


@settings(max_examples=settings.default.max_examples // 2)
@given(st.integers(0, 400))
def test_no_point_of_the_set_lies_outside_at_any_budget(polls):
    values = sampled_set()
    with starved(polls):
        result = sf.fit(growth(), forecast=1)
    assert {"r", "N[0]"} <= set(result.intervals) and str(result)
    for name in values.keys() & result.intervals.keys():
        outer, inner = result.intervals[name].outer, result.intervals[name].inner
        lo, hi = values[name].min(), values[name].max()
        assert outer.lo <= lo and hi <= outer.hi
        assert not inner or (lo - (hi - lo) / 20 < inner.lo and inner.hi < hi + (hi - lo) / 20)
    assert result.status == "incomplete" or all(x.complete for x in result.intervals.values())
    assert not sf.verify(result).failed


def test_a_higher_level_never_gives_a_narrower_interval():
    found = [sf.fit(growth(), confidence=level).intervals for level in (0.1, 0.6, 0.9, 0.9999)]
    for low, high in pairwise(found):
        assert all(low[name].outer in high[name].inner for name in low)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"confidence": 90}, r"such as 0\.9,"), ({"confidence": 1}, "between 0 and 1"),
     ({"confidence": 0}, "between 0 and 1"), ({"forecast": 1.5}, "whole number")],
)  # fmt: skip
def test_bad_settings(options, words):
    with pytest.raises(sf.InputError, match=words):
        sf.fit(growth(), **options)


def test_the_new_fields_are_saved_pickled_and_exported(folder):
    result = sf.fit(growth(), forecast=1)
    result.save("fit.json"), result.save("fit.csv")
    assert sf.load_result("fit.json") == result == pickle.loads(pickle.dumps(result))
    assert set(result.to_dict()["intervals"]["r"]) == {
        "outer",
        "inner",
        "at_edge",
        "pieces",
        "complete",
        "profile",
    }
    with open("fit.csv", encoding="utf-8-sig") as file:
        rows = {(row[0], row[1]): row[2:4] for row in csv.reader(file)}
    assert rows["outer interval", "y[6]"] == result.to_dict()["intervals"]["y[6]"]["outer"]
    assert rows["criterion", "AIC"] == result.to_dict()["aic"]


def test_noise_on_the_command_line(folder):
    (folder / "doses.csv").write_text("x,n,y\n1,10,2\n2,10,3\n4,10,7\n")
    flags = ["--noise", "y=binomial:n", "--range", "a=0:", "--write", "doses.toml"]
    first = run(
        "fit", "y = n*(1 - exp(-a*x))", "doses.csv", *flags, "--confidence", "0.9", "--json"
    )
    again = run("fit", "doses.toml", "--confidence", "0.9", "--json")
    assert json.loads(first.out)["intervals"] == json.loads(again.out)["intervals"]
    assert json.loads(again.out)["noise"] == {"y": "binomial(n)"}


def test_simulate_needs_no_parameter_of_the_noise(folder):
    (folder / "counts.toml").write_text(
        '[model]\nequations = ["N[t+1] = a*N"]\n[parameters]\na = 2\nk = [1, 9]\n'
        '[noise]\nN = { negative_binomial = "k" }\n[data.values]\nN = [3, 5, 13]'
    )
    assert list(map(float, run("simulate", "counts.toml").out.split()[1:])) == [3, 6, 12]
