"""A left side that is a formula: its new records, and its likelihood under a filter."""

import math

import numpy as np
import pytest
from scipy import stats

import surefit as sf

TOTALS = [100, 103, 112, 114, 131, 135, 141, 166, 168, 176, 181, 193]
EXACT = {"noise": {"N": "none"}, "process_noise": {"N": "normal"}}


def textbook(design, ys, new):
    """The ends of the 95% interval for a new value of a linear regression."""
    design, new = np.array(design, dtype=float), np.array(new)
    best, (squares,), *_ = np.linalg.lstsq(design, ys, rcond=None)
    freedom, leverage = len(ys) - len(new), new @ np.linalg.solve(design.T @ design, new)
    half = stats.t.ppf(0.975, freedom) * math.sqrt(squares / freedom * (1 + leverage))
    return new @ best + np.array([-half, half])


def is_near(found, ends):
    return list(map(float, found.interval)) == pytest.approx(ends, abs=0.005 * np.ptp(ends))


@pytest.mark.parametrize(
    ("model", "options", "more"),
    [
        ("N[t+1] - N = a", {"scale": "log"}, {}),
        ("log(N[t+1] - N) = a", {}, {}),
        ("log(N[t+1] - N) = a", {}, EXACT),
    ],
)
def test_a_new_record_of_a_difference(model, options, more):
    problem = sf.Problem(model, {"N": TOTALS}, {"a": (0.1, 50)}, **more)
    ends = 193 + np.exp(textbook(np.ones((11, 1)), np.log(np.diff(TOTALS)), [1]))
    assert is_near(sf.fit(problem, forecast=1, **options).predictions["N[12]"], ends)


def test_a_new_record_of_a_reciprocal():
    S, v = np.array([1, 2, 3, 4, 6, 8, 12, 16]), np.array([1.9, 3.6, 4, 5.5, 5.6, 7.6, 7, 8.9])
    data, ranges = {"S": [*S, 5], "v": [*v, None]}, dict.fromkeys("ab", (-2, 2))
    found = sf.fit(sf.Problem("1/v = a + b/S", data, ranges), forecast=1).predictions["v[8]"]
    assert is_near(found, 1 / textbook(np.column_stack([S**0, 1 / S]), 1 / v, [1, 0.2])[::-1])


@pytest.mark.parametrize(
    "model", ["log(N[t+1] - N) = a", "1/N[t+1] = a/N", "sqrt(N[t+1]/N - 1) = a", "N[t+1]/N = a"]
)
def test_exact_records_with_noise_in_the_steps_are_the_one_step_fit(model):
    plain, other = (
        sf.fit(sf.Problem(model, {"N": TOTALS}, {"a": (0, 5)}, **more)) for more in ({}, EXACT)
    )
    assert float(other.log_likelihood) == pytest.approx(float(plain.log_likelihood), abs=1e-9)
    assert other.best["a"] == pytest.approx(plain.best["a"]) and other.filter == "exact"


def test_a_gap_in_a_bent_step_is_linearised():
    data = {"N": [*TOTALS[:4], None, *TOTALS[5:]]}
    result = sf.fit(sf.Problem("log(N[t+1] - N) = a", data, {"a": (0, 5)}, **EXACT))
    assert result.filter == "extended"


@pytest.mark.parametrize(
    ("record", "kind", "wanted"),
    [("y/N = q", "normal", "extended"), ("log(y/N) = q", "normal", "exact")],
)
def test_a_filter_is_exact_only_if_each_left_side_is_linear(record, kind, wanted):
    problem = sf.Problem(
        ["N[t+1] = N*exp(mu)", record],
        {"N": [110, 134, 148, 117, 145], "y": [47, 70, 81, 52, 77]},
        {"mu": (-1, 1), "q": (-2, 2)},
        noise={"N": {"lognormal": 0.1}, "y": {kind: 0.1}},
        process_noise={"N": {"lognormal": 0.2}},
    )
    assert sf.fit(problem).filter == wanted
