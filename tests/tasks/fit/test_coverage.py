"""Intervals against the textbook's where the theory is exact; and elsewhere, the note."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import surefit as sf

X = np.array([1, 2, 3, 5, 8, 9, 12.0])
Y = np.array([2.1, 2.7, 4.4, 5.2, 9.3, 9.4])
COUNTS = [100, 112, 98, None, None, 140, 131, 175, 160]
DRIFT = "N[t+1] = N*exp(mu)"


def ends(found):
    return sorted(map(float, found))


@pytest.mark.parametrize(
    ("left", "noise", "there", "back"),
    [
        ("y", "normal", np.positive, np.positive),
        ("y", {"normal": 0.5}, np.positive, np.positive),
        ("y", "lognormal", np.log, np.exp),
        ("y", "sqrt", np.sqrt, np.square),
        ("log(y)", "normal", np.log, np.exp),
        ("1/(20 - y)", "normal", lambda y: 1 / (20 - y), lambda u: 20 - 1 / u),
    ],
)
def test_a_regression_on_each_scale(left, noise, there, back):
    right = {"lognormal": "exp(a + b*x)", "sqrt": "(a + b*x)^2"}.get(str(noise), "a + b*x")
    ranges = {"a": (-9, 9), "b": (0, 9)}
    problem = sf.Problem(
        f"{left} = {right}; ratio = a/b", {"x": X, "y": [*Y, None]}, ranges,
        noise={"y": noise},
    )  # fmt: skip
    is_known = isinstance(noise, dict)
    result = sf.fit(problem, forecast=1, calibration="chi2" if is_known else "F", prove=False)
    design = np.column_stack([X**0, X])
    (a, b), (squares,), *_ = np.linalg.lstsq(design[:6], there(Y), rcond=None)
    size = (stats.norm.ppf(0.975) * 0.5) ** 2 if is_known else stats.f.ppf(0.95, 1, 4) * squares / 4
    covariance, both = size * np.linalg.inv(design[:6].T @ design[:6]), np.array([-1, 1])
    mean, variance = a + 12 * b, design[6] @ covariance @ design[6]
    (aa, ab), (_, bb) = covariance
    wanted = {
        "b": b + both * math.sqrt(bb),
        "y[6]": back(mean + both * math.sqrt(variance)),
        "ratio": np.roots([b * b - bb, 2 * (ab - a * b), a * a - aa]),  # Fieller's
    }
    for name, x in wanted.items():
        assert ends(result.intervals[name].profile) == pytest.approx(ends(x), rel=2e-3)
    new = back(mean + both * math.sqrt(variance + size))
    assert ends(result.predictions["y[6]"].interval) == pytest.approx(ends(new), rel=2e-3)


@pytest.mark.parametrize("error", [0, 0.1])
def test_a_filter_is_generalised_least_squares(error):
    """With exact records the spread is estimated, and with noisy ones both are known."""
    steps, records = ({"lognormal": 0.2}, {"lognormal": error}) if error else ("lognormal", "none")
    problem = sf.Problem(
        DRIFT, {"N": COUNTS}, {"mu": (-1, 1)}, process_noise={"N": steps}, noise={"N": records}
    )
    result = sf.fit(problem, forecast=2, calibration="chi2" if error else "F", prove=False)
    rows = np.array([k for k, y in enumerate(COUNTS) if y][1:])
    ys = np.log([COUNTS[k] / 100 for k in rows])
    inverse = linalg.inv(0.04 * np.minimum.outer(rows, rows) + error**2 * (1 + np.eye(len(rows))))
    information = rows @ inverse @ rows
    mu = rows @ inverse @ ys / information
    gaps, both = ys - mu * rows, np.array([-1, 1])
    size = stats.chi2.ppf(0.95, 1) if error else stats.f.ppf(0.95, 1, 5) * gaps @ inverse @ gaps / 5
    links = 0.04 * rows + error**2
    state = 0.04 * 8 + error**2 - links @ inverse @ links
    path = state + (10 - links @ inverse @ rows) ** 2 / information
    mean = 10 * mu + links @ inverse @ gaps
    assert ends(result.intervals["mu"].profile) == pytest.approx(
        mu + both * math.sqrt(size / information), abs=2e-4
    )
    for found, variance in (
        (result.intervals["N[10]"].profile, path),
        (result.predictions["N[10]"].interval, path + 2 * 0.04 + error**2),
    ):
        wanted = 100 * np.exp(mean + both * math.sqrt(size * variance))
        assert ends(found) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("steps", "records", "words"),
    [
        ("lognormal", "lognormal", "simulations of 30 records"),
        ("lognormal", {"lognormal": 0.1}, "simulations of 30 records"),
        ({"lognormal": "s"}, {"lognormal": 0.1}, "simulations of 30 records"),
        ({"lognormal": 0.1}, {"lognormal": "s"}, "may cover the truth only about"),
        ("lognormal", "none", "--calibration F corrects that in part"),
        ({"lognormal": 0.1}, {"lognormal": 0.1}, None),
    ],
)
def test_the_note_follows_from_what_is_estimated(steps, records, words):
    ranges = {"mu": (-1, 1)} | ({"s": (0.01, 1)} if "'s'" in f"{steps}{records}" else {})
    noises = {"process_noise": {"N": steps}, "noise": {"N": records}}
    problem = sf.Problem(DRIFT, {"N": COUNTS}, ranges, **noises)
    result = sf.fit(problem, confidence=0.95, prove=False)
    said = [note for note in result.notes if "cover the truth" in note]
    assert [words in note for note in said] == [True] * bool(words)
