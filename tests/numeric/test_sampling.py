"""Runs past the end of a table, against the laws that they should have."""

import math

import numpy as np
import pytest
from gaussian import autoregression, conditional
from scipy import stats

import surefit as sf

RUNS = 20_000
COUNTS = [10, 13, 12, 19, 21, 20, 31]


def has_law(values, mean, variance):
    """To four standard errors."""
    scores = (values - float(mean)) / math.sqrt(variance) * math.sqrt(RUNS)
    return abs(scores.mean()) < 4 and abs(scores.var() / RUNS - 1) < 4 * math.sqrt(2 / RUNS)


def test_a_one_step_fit_goes_on_from_its_last_record_and_from_each_new_one():
    result = sf.fit(sf.Problem("N[t+1] = N*exp(mu)", {"N": COUNTS}), scale="log", prove=False)
    found, changes = result.simulate(0, steps=4, runs=RUNS), np.diff(np.log(COUNTS))
    assert list(found) == ["N"] and found["N"].shape == (RUNS, 4)
    assert has_law(np.log(found["N"][:, 3] / 31), 4 * changes.mean(), 4 * changes.var())
    assert result.simulate(0, steps=4)["N"].shape == (4,)


def test_a_trajectory_has_one_true_path():
    data, more = {"x": [1, 3.2, 4.9, 7]}, {"initial": {"x": 1}, "predict": "trajectory"}
    problem = sf.Problem("x[t+1] = x + b", data, {"b": (0, 9)}, noise={"x": {"normal": 2}}, **more)
    result = sf.fit(problem, prove=False)
    found, path = result.simulate(0, steps=3, runs=RUNS), 1 + 6 * result.best["b"]
    assert found["true x"][:, 2] == pytest.approx(path) and has_law(found["x"][:, 2], path, 4)


def test_a_filter_draws_its_last_states_its_steps_and_its_records():
    problem = sf.Problem(
        "x[t+1] = a + 0.5*x + 0.4*x[t-1]",
        {"x": COUNTS},
        {"a": (-9, 9)},
        process_noise={"x": {"normal": 1}},
        noise={"x": {"normal": 4}},
    )
    result = sf.fit(problem, prove=False)
    found = result.simulate(0, steps=2, runs=RUNS)
    values, records = autoregression(COUNTS, result.best["a"], ["0.5", "0.4"], 1, 4, more=2)
    for k in 0, 1:
        mean, variance = conditional(values[7 + k], records)
        assert has_law(found["true x"][:, k], mean, variance)
        assert has_law(found["x"][:, k], mean, variance + 16)


def test_a_bent_step_is_not_linearised():
    totals, exact = np.cumsum(COUNTS), {"noise": {"N": "none"}, "process_noise": {"N": "normal"}}
    result = sf.fit(sf.Problem("log(N[t+1] - N) = a", {"N": totals}, {"a": (0, 9)}, **exact))
    logs = np.log(COUNTS[1:])
    for found in result.simulate(0, steps=3, runs=RUNS), result.simulate(0, runs=RUNS):
        assert has_law(np.log(np.diff(found["N"])[:, 1]), logs.mean(), logs.var())


def test_the_risk_of_extinction_is_that_of_a_branching_process():
    data = {"N": [3, 4, 2, 3, 2], "site": ["p"] * 5}
    model = "N[t+1] = N*exp(a*log(N)*0 + a)"  # its value at 0 is a limit
    problem = sf.Problem(model, data, {"a": (-1, 1)}, noise={"N": "poisson"}, series="site")
    result, gone = sf.fit(problem), 0.0
    for _ in range(6):
        gone = math.exp(11 / 12 * (gone - 1))
    (found,) = result.simulate(0, steps=6, runs=RUNS).values()
    assert (found.min(axis=1) == 0).mean() == pytest.approx(gone**2, abs=0.015)


@pytest.mark.parametrize(
    ("noise", "law"),
    [({"binomial": 40}, stats.binom(40, 0.45)), ({"negative_binomial": 6}, stats.nbinom(6, 0.25))],
)
def test_counts_have_their_law(noise, law):
    result = sf.fit(sf.Problem("y = m", {"y": COUNTS}, {"m": (1, 39)}, noise={"y": noise}))
    found = result.simulate(0, steps=1, runs=RUNS)["y"]
    assert [(found <= y).mean() for y in range(40)] == pytest.approx(law.cdf(range(40)), abs=0.015)


def test_an_epidemic_never_takes_more_than_its_pool():
    problem = sf.Problem(
        ["I[t+1] = S*(1 - exp(-beta*I/S0))", "S[t+1] = S - I[t+1]"],
        {"I": [1, 3, 7, 12, 9]},
        {"beta": (0.1, 20), "S0": (10, 99)},
        initial={"S": "S0 - 1"},
        noise={"I": {"binomial": "S[t-1]"}},
    )
    result = sf.fit(problem, prove=False)
    found = result.simulate(0, steps=9, runs=500)
    assert found["S"].min() >= 0 and found["I"].max() > 0
    assert found["S"][:, -1] + found["I"].sum(axis=1) == pytest.approx(result.best["S0"] - 32)


@pytest.mark.parametrize(
    ("options", "word"),
    [
        ({"steps": 0}, "steps"),
        ({"runs": 1.5}, "runs"),
        ({"steps": 10_000, "runs": 10_000}, "limit"),
        ({"steps": 2}, r"noise.y has no value for y\[4\]"),
    ],
)
def test_bad_input_is_refused(options, word):
    data = {"y": [1, 2, 4, None], "se": [1] * 4}
    result = sf.fit(sf.Problem("y = m", data, {"m": (0, 9)}, noise={"y": {"normal": "se"}}))
    with pytest.raises(sf.InputError, match=word):
        result.simulate(**options)
