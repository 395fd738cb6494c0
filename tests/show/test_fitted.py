"""What a notebook does with a fit."""

import math
from unittest import mock

import numpy as np
import pytest
from support import RICKER

import surefit as sf
from surefit.tasks import compare

DATA = {"x": [1, 2, 4, 1, 2, 4], "y": [2.2, 3.9, 8.1, 5.0, 9.7, 20.2], "state": list("aaabbb")}
COUNTS = {"year": list(range(2001, 2011)), "N": [10, 24, 41, 80, None, 97, 110, 91, 103, 99]}
RANGES = {"r": (0, 3), "K": (10, 999)}


def test_the_frame_has_each_quantity():
    result = sf.fit(sf.Problem("y = a*x; half = a/2", DATA, {"a": (0, 9)}), confidence=0.9)
    frame, numbers = result.to_frame(), ["estimate", "lower", "upper", "standard_error"]
    assert list(frame.index) == ["a", "half"]
    assert list(frame.columns) == [*numbers, "proved", "at_edge", "new_record"]
    assert list(frame.loc["half", numbers]) == pytest.approx(frame.loc["a", numbers] / 2, rel=0.01)
    assert frame["proved"].all() and not frame["at_edge"].any() and not frame["new_record"].any()
    assert frame.loc["a", "estimate"] == pytest.approx(np.dot(DATA["x"], DATA["y"]) / 42)
    assert sf.fit(result.problem).to_frame()["lower"].isna().all()


def test_fitted_values_and_new_inputs_by_level():
    result = sf.fit(sf.Problem("y = V[state]*x", DATA, {"V": (0, 9)}))
    assert [result.fitted[n] + result.residuals[n] for n in result.residuals] == pytest.approx(
        DATA["y"]
    )
    found = result.predict({"x": np.array([0, 10.0, 10]), "state": ["a", "a", "b"]})
    assert list(found["y"]) == pytest.approx([0, 10 * result.best["a:V"], 10 * result.best["b:V"]])
    for inputs, word in ({"x": [1]}, "state"), ({"x": [1], "state": ["c"]}, "c:V"):
        with pytest.raises(sf.InputError, match=word):
            result.predict(inputs)


def test_predict_takes_limits_steps_and_undetermined_unknowns():
    data = {"x": [0, 1, 2, 4], "y": [0, 1, 3, 7]}
    result = sf.fit(sf.Problem("y = a*b*x*log(x) + x", data, dict.fromkeys("ab", (0.1, 9))))
    assert list(result.predict({"x": data["x"]})["y"]) == pytest.approx(
        list(result.fitted.values())
    )
    line = sf.fit(sf.Problem("y = a*t", {"y": [0, 2, 4]}, {"a": (0, 9)}))
    assert list(line.predict({"t": [0.5, 7]})["y"]) == pytest.approx([1, 14])


def test_a_state_runs_on_from_the_values_that_are_given():
    result = sf.fit(sf.Problem(RICKER, COUNTS, RANGES, time="year"), scale="log")
    r, size, wanted = result.best["r"], 5, [5]
    for _ in range(2):
        wanted.append(size := size * math.exp(r * (1 - size / result.best["K"])))
    assert list(result.predict({"N": [5, None, None]})["N"]) == pytest.approx(wanted)


NOISES = [
    {"noise": {"N": "lognormal"}},
    {"noise": {"N": "poisson"}},
    {"noise": {"N": {"normal": 8}}, "predict": "trajectory", "initial": {"N": (1, 50)}},
    {"noise": {"N": "none"}, "process_noise": {"N": "lognormal"}},
]


@pytest.mark.parametrize("settings", NOISES)
def test_a_simulated_table_is_like_the_real_one_and_scatters_as_it_should(settings):
    result = sf.fit(sf.Problem(RICKER, COUNTS, RANGES, time="year", **settings))
    table = result.simulate(seed=1)
    assert str(table) == str(result.simulate(seed=1)) != str(result.simulate(seed=2))
    assert table["year"] == COUNTS["year"] and list(np.isnan(table["N"])) == [
        k == 4 for k in range(10)
    ]
    assert sf.Problem(RICKER, table, RANGES, time="year", **settings).unknowns == result.ranges
    draws, mean = result.simulate(seed=0, runs=3000)["N"][:, 1], result.fitted["N[1]"]
    if spreads := result.spreads or result.process_spreads:
        scores = np.log(draws / mean) / float(spreads["N"].mid)
    else:
        scores = (draws - mean) / (8 if "predict" in settings else math.sqrt(mean))
    assert abs(scores.mean()) < 0.06 and 0.95 < scores.std() < 1.05


def test_a_stationary_start_is_drawn_from_its_law():
    problem = sf.Problem(
        "x[t+1] = 0.6*x",
        {"x": [1, 0, 2]},
        {"s": (1, 1.001)},
        initial={"x": "stationary"},
        process_noise={"x": {"normal": 2}},
        noise={"x": {"normal": "s"}},
    )
    result = sf.fit(problem)
    covariance = np.cov(result.simulate(seed=0, runs=20_000)["x"].T)
    assert covariance[0] == pytest.approx([7.25, 3.75, 2.25], abs=0.2)


def test_results_are_compared_without_a_new_search_unless_their_records_differ():
    data = {"x": [1, 3, 2, 5, 4, 7, 5, 9]}
    models = ["x[t+1] = a*x", "x[t+1] = a + x", "x[t+1] = a + x[t-1]"]
    fits = [sf.fit(sf.Problem(model, data, {"a": (-9, 9)})) for model in models]
    with mock.patch.object(compare, "answered", wraps=compare.answered) as search:
        assert {fit.aic for fit in sf.compare(fits[:2]).results} == {fit.aic for fit in fits[:2]}
        assert search.call_count == 0
        ranked = sf.compare(dict(zip("pqr", fits, strict=True)))
        assert (search.call_count, ranked.observations, ranked.results[0].file) == (2, 6, "r")


def test_a_record_on_both_sides_leads_the_report():
    data = {"x": [1, 2, 3, 4], "y": [1.1, 1.7, 2.0, 2.4]}
    first = str(sf.fit(sf.Problem("y = x*exp(-a*y)", data))).split("\n\n")[1]
    assert "not the fit of the" in " ".join(first.split()) and "lambertw" in first
