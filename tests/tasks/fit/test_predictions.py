"""The F level, and intervals for new records, against the textbook's formulas."""

import math

import numpy as np
import pytest
from flint import fmpq
from scipy import optimize, stats

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.tasks.fit.levels import f_rise

XS, YS = np.array([1, 2, 3, 5, 8, 9]), np.array([2.1, 2.7, 4.4, 5.2, 9.3, 9.4])
LINE = {"x": [*XS, 12], "y": [*YS, None]}
RANGES = dict.fromkeys("ab", (-50, 50))


def is_barely_wider(found, centre, lo, hi):
    pairs = zip(map(float, found), (lo, hi), strict=True)
    return all(-1e-7 < (x - y) / (y - centre) < 0.006 for x, y in pairs)


def regression(xs, ys):
    design = np.column_stack([np.ones(len(xs)), xs])
    best, (squares,), *_ = np.linalg.lstsq(design, ys, rcond=None)
    return best, np.linalg.inv(design.T @ design), squares


@pytest.mark.parametrize("freedom", [1, 2, 7, 300, 9998])
@pytest.mark.parametrize("level", [fmpq(1, 2), fmpq(95, 100), fmpq(9999, 10000)])
def test_the_f_level_is_enclosed_tightly(freedom, level):
    with precision():
        found = f_rise(level, 1, freedom)
    wanted = math.log1p(stats.f.ppf(float(level), 1, freedom) / freedom)
    assert [float(found.lo), float(found.hi)] == pytest.approx([wanted] * 2, rel=1e-8)


def test_a_line_has_the_textbook_intervals():
    (a, b), inverse, squares = regression(XS, YS)
    size = stats.t.ppf(0.975, 4) * math.sqrt(squares / 4)
    result = sf.fit(sf.Problem("y = a + b*x", LINE, RANGES), calibration="F", forecast=1)
    half = size * math.sqrt(inverse[1, 1])
    assert is_barely_wider(result.intervals["b"].outer, b, b - half, b + half)
    new, centre = result.predictions["y[6]"], a + 12 * b
    half = size * math.sqrt(1 + np.array([1, 12]) @ inverse @ [1, 12])
    assert new.proved and new.estimate == pytest.approx(centre)
    assert is_barely_wider(new.interval, centre, centre - half, centre + half)
    assert sf.verify(result) and not any("--calibration" in note for note in result.notes)
    plain = sf.fit(result.problem, forecast=1)
    assert is_barely_wider(plain.predictions["y[6]"].interval, centre, centre - half, centre + half)
    covered = 100 * stats.f.cdf(4 * math.expm1(stats.chi2.ppf(0.95, 1) / 6), 1, 4)
    assert (
        f"about {covered:.0f}% of the time" in plain.notes[0]
        and "--calibration F" in plain.notes[0]
    )


def test_f_is_not_called_exact_for_an_autoregression():
    problem = sf.Problem("y[t+1] = a + b*y", {"y": list(YS)}, RANGES)
    assert "corrects that in part" in sf.fit(problem, confidence=0.95).notes[0]
    words = " ".join(sf.fit(problem, calibration="F").details.split())
    assert "For an autoregression or any other model it is approximate" in words


def test_a_known_spread_has_the_normal_level_and_refuses_f():
    (a, b), inverse, _ = regression(XS, YS)
    problem = sf.Problem("y = a + b*x", LINE, RANGES, noise={"y": {"normal": 0.5}})
    new, centre = sf.fit(problem, forecast=1).predictions["y[6]"], a + 12 * b
    half = stats.norm.ppf(0.975) * 0.5 * math.sqrt(1 + np.array([1, 12]) @ inverse @ [1, 12])
    assert new.proved and is_barely_wider(new.interval, centre, centre - half, centre + half)
    with pytest.raises(sf.InputError, match="one estimated normal spread"):
        sf.fit(problem, calibration="F")


@pytest.mark.parametrize("model", ["N[t+1] = N*exp(mu)", "log10(N[t+1]/N) = mu"])
def test_the_noise_of_the_steps_between_counts(model):
    counts = [10, 13, 12, 19, 21, 20, 31]
    changes, scale = np.diff(np.log(counts)), "log" if "exp" in model else "linear"
    result = sf.fit(sf.Problem(model, {"N": counts}, {"mu": (-1, 1)}), scale=scale, forecast=4)
    for steps in 1, 4:
        half = stats.t.ppf(0.975, 5) * changes.std(ddof=1) * math.sqrt(steps + steps**2 / 6)
        centre, lo, hi = 31 * np.exp(steps * changes.mean() + np.array([0, -half, half]))
        new = result.predictions[f"N[{6 + steps}]"]
        assert new.proved and is_barely_wider(new.interval, centre, lo, hi)


def test_a_long_forecast_of_a_stable_model_is_proved():
    """Plain balls lose a bit at each step, though the path settles at K."""
    data, ranges = {"N": [20, 57, 101, 97, 103, 99]}, {"r": (1, 1.6), "K": (50, 200)}
    problem = sf.Problem("N[t+1] = N*exp(r*(1 - N/K))", data, ranges)
    result = sf.fit(problem, scale="log", forecast=150)
    last, level = result.intervals["N[155]"], result.intervals["K"]
    assert result.status == "complete" and last.inner in level.outer and level.inner in last.outer
    assert sf.verify(result)


def test_a_trajectory_has_only_the_noise_of_the_new_record():
    problem = sf.Problem(
        "x[t+1] = x + b",
        {"x": list(YS)},
        {"b": (-9, 9)},
        initial={"x": (-9, 9)},
        predict="trajectory",
    )
    (a, b), inverse, squares = regression(np.arange(6), YS)
    half = stats.t.ppf(0.975, 4) * math.sqrt(
        squares / 4 * (1 + np.array([1, 8]) @ inverse @ [1, 8])
    )
    new, centre = sf.fit(problem, forecast=3).predictions["x[8]"], a + 8 * b
    assert is_barely_wider(new.interval, centre, centre - half, centre + half)


def test_each_column_has_its_own_spread():
    data = {"y": list(YS), "z": [105, 90, 131, 99, 70, 111]}
    problem = sf.Problem(
        "y = a; z = b", data, dict.fromkeys("ab", (-999, 999)), noise=dict.fromkeys("yz", "normal")
    )
    result = sf.fit(problem, forecast=1)
    covered = 100 * stats.f.cdf(5 * math.expm1(stats.chi2.ppf(0.95, 1) / 6), 1, 5)
    assert f"only about {covered:.0f}% of the time" in result.notes[0]
    found = result.predictions
    for name, values in data.items():
        half = math.sqrt(np.var(values) * 7 * math.expm1(stats.chi2.ppf(0.95, 1) / 6))
        centre = np.mean(values)
        assert is_barely_wider(found[f"{name}[6]"].interval, centre, centre - half, centre + half)


@pytest.mark.parametrize("noise", ["poisson", {"negative_binomial": 3}, {"binomial": 40}])
def test_a_count_may_be_any_that_leaves_the_fit_within_the_level(noise):
    counts = [11, 4, 9, 15, 8]

    def log_probability(y, m):
        if noise == "poisson":
            return stats.poisson.logpmf(y, m)
        return (
            stats.binom.logpmf(y, 40, m / 40)
            if "binomial" in noise
            else stats.nbinom.logpmf(y, 3, 3 / (3 + m))
        )

    def rise(y):
        def deviance(m):
            return -2 * (
                sum(log_probability(x, m) for x in [*counts, y]) - log_probability(y, y + 1e-12)
            )

        least = -2 * sum(log_probability(x, np.mean(counts)) for x in counts)
        return optimize.minimize_scalar(deviance, bounds=(1, 39)).fun - least

    wanted = [y for y in range(40) if rise(y) <= stats.chi2.ppf(0.95, 1)]
    result = sf.fit(
        sf.Problem("y = m", {"y": counts}, {"m": (1, 39)}, noise={"y": noise}), forecast=1
    )
    new = result.predictions["y[5]"]
    assert (new.interval, new.proved) == (sf.Interval(wanted[0], wanted[-1]), False)
    assert new.estimate == pytest.approx(9.4) and "new record*" in str(result)


def test_a_missing_spread_leaves_out_only_the_new_record():
    data = LINE | {"se": [1] * 6 + [None]}
    result = sf.fit(
        sf.Problem("y = a + b*x", data, RANGES, noise={"y": {"normal": "se"}}), forecast=1
    )
    assert (
        result.forecasts == ("y[6]",) and not result.predictions and "No new record" in str(result)
    )


@pytest.mark.parametrize("unit", [0.01, 100])
@pytest.mark.parametrize(("noise", "reach"), [({"normal": 0.1}, 0.1959964), ("poisson", None)])
def test_a_new_record_is_not_in_the_units_of_another_column(unit, noise, reach):
    data = {"x": [*range(1, 8)], "w": [2, 4, 6, 8, 10, 12, None], "y": [*(YS * unit), None]}
    problem = sf.Problem(
        "w = 2*x; y = a*x", data, {"a": (0, 500)}, noise={"w": noise, "y": "normal"}
    )
    found = sf.fit(problem, forecast=1).predictions["w[6]"].interval
    if reach is None:  # 2·(y·log(y/14) - y + 14) is 3.84 at y = 7.4 and 21.9
        assert found == sf.Interval(8, 21)
    else:
        assert is_barely_wider(found, 14, 14 - reach, 14 + reach)
