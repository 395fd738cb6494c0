"""Whole fits with noise in the steps as well as in the records."""

import math
import pickle
import random
from dataclasses import replace
from functools import cache

import mpmath as mp
import numpy as np
import pytest
from gaussian import autoregression, conditional, log_density, noise
from long_problems import limited
from scipy import optimize, stats
from support import real, run

import surefit as sf

DRIFT, BOTH = (
    "N[t+1] = N*exp(mu)",
    {"process_noise": {"N": "lognormal"}, "noise": {"N": "lognormal"}},
)


def census(seed=4, rows=18, gaps=(3, 4, 11)):
    rng, size, counts = random.Random(seed), 4.0, []
    for row in range(rows):
        counts.append(None if row in gaps else round(math.exp(size + rng.gauss(0, 0.2))))
        size += 0.05 + rng.gauss(0, 0.2)
    return counts


COUNTS = census()
LOGS = [y and mp.log(y) for y in COUNTS]


@cache
def fitted():
    return sf.fit(sf.Problem(DRIFT, {"N": COUNTS}, {"mu": (-1, 1)}, **BOTH), forecast=2)


def estimates(result):
    return result.best["mu"], float(result.process_spreads["N"].mid), float(result.spreads["N"].mid)


def oracle(mu, step, error):
    """In doubles, from the covariance matrix."""
    rows = np.array([row for row, y in enumerate(COUNTS) if y][1:])
    ys = np.log([COUNTS[row] for row in rows])
    covariance = step**2 * np.minimum.outer(rows, rows) + error**2 * (1 + np.eye(len(rows)))
    return (
        stats.multivariate_normal(math.log(COUNTS[0]) + mu * rows, covariance).logpdf(ys) - ys.sum()
    )


def test_the_maximum_is_that_of_the_joint_density():
    result = fitted()
    mu, step, error = estimates(result)
    records = autoregression(LOGS, mu, [1], step, error)[1]
    value = log_density(records) - sum(y for y, _ in records)
    assert (result.status, result.filter, result.estimated) == ("complete", "exact", 3)
    assert (
        abs(value - real(result.log_likelihood.mid)) < 1e-10 and result.log_likelihood.width < 1e-9
    )
    best = optimize.minimize(lambda x: -oracle(*x), [0, 0.1, 0.1], method="Nelder-Mead", tol=1e-10)
    assert abs(best.x) == pytest.approx(np.abs([mu, step, error]), abs=1e-5)


@pytest.mark.parametrize(
    ("k", "name"), list(enumerate(["mu", "process spread of N", "spread of N"]))
)
def test_each_interval_ends_where_the_profile_meets_the_level(k, name):
    result, start = fitted(), np.delete(estimates(fitted()), k)

    def rise(x):
        found = optimize.minimize(
            lambda y: -oracle(*np.insert(y, k, x)), start, method="Nelder-Mead"
        )
        return 2 * (found.fun + float(result.log_likelihood.mid))

    extent, level = result.intervals[name], stats.chi2.ppf(0.95, 1)
    for outer, inner in zip(extent.outer, extent.inner, strict=True):
        assert rise(float(inner)) < level + 1e-3
        assert outer == 0 or level - 1e-3 < rise(float(outer)) < level * 1.03


def test_states_and_residuals_are_the_conditional_ones():
    result = fitted()
    mu, step, error = estimates(result)
    values, records = autoregression(LOGS, mu, [1], step, error, more=1)
    quantile = stats.norm.ppf(0.975)
    for row in 0, 3, 9, 17:
        seen = sum(y is not None for y in COUNTS[1 : row + 1])
        for track, given in (result.smoothed["N"], records), (result.filtered["N"], records[:seen]):
            mean, variance = conditional(values[row], given) if given else (LOGS[0], error**2)
            assert math.log(track.estimate[row]) == pytest.approx(float(mean))
            assert math.log(track.upper[row]) == pytest.approx(
                float(mean + quantile * mp.sqrt(variance))
            )
    mean, variance = conditional(records[2][1], records[:2])
    assert result.residuals["N[5]"] == pytest.approx(float((LOGS[5] - mean) / mp.sqrt(variance)))
    assert result.fitted["N[5]"] == pytest.approx(math.exp(mean))
    assert result.predictions["N[18]"].estimate == pytest.approx(
        math.exp(conditional(values[18], records)[0])
    )


def test_it_is_saved_verified_and_drawn(folder):
    result = fitted()
    result.save("fit.json")
    again = sf.load_result("fit.json")
    assert again == result == pickle.loads(pickle.dumps(result)) and str(again) == str(result)
    verdict = sf.verify(again)
    assert verdict.failed == () and any("local minimiser" in line for line in verdict.checked)
    assert any("process spread of N" in line for line in verdict.checked)
    gids = {artist.get_gid() for artist in result.plot().axes[0].get_children()}
    assert {"curve", "filtered", "band", "prediction", "forecast"} <= gids


@pytest.mark.parametrize("field", ["process_spreads", "spreads", "log_likelihood"])
def test_verify_rejects_a_changed_claim(field):
    wrong = sf.Interval("0.31", "0.31000001")
    assert sf.verify(
        replace(fitted(), **{field: {"N": wrong} if "spread" in field else wrong})
    ).failed


def test_exact_records_give_a_gap_the_variance_of_its_length():
    exact = BOTH | {"noise": {"N": "none"}}
    result = sf.fit(sf.Problem(DRIFT, {"N": COUNTS}, **exact))
    assert mp.log(real(COUNTS[-1]) / COUNTS[0]) / 17 in result.solutions[0]["mu"]
    assert not result.spreads and not any("gap" in text for text in result.warnings)
    (warning,) = sf.fit(sf.Problem(DRIFT, {"N": COUNTS}, {"mu": (-1, 1)}), scale="log").warnings
    assert "N[5], N[12]" in warning and "--process-noise N=lognormal" in warning


def test_records_before_a_state_starts_are_named_and_a_start_takes_them_in():
    def fit(**more):
        data = {"N": [None, None, 160, 181, 190], "y": [55, 61, 70, 95, 90]}
        known = {"noise": {name: {"lognormal": 0.1} for name in "Ny"}}
        return sf.fit(
            sf.Problem([DRIFT, "y = 0.5*N"], data, {"mu": (-1, 1)}, **BOTH | known, **more)
        )

    (warning,) = fit().warnings
    assert "y[0], y[1], so" in warning and "[initial]" in warning
    started = fit(initial={"N": (50, 200)})
    assert not started.warnings and len(started.equations) == 8


def test_a_spread_of_zero_is_a_complete_answer_that_is_explained():
    steps = {"process_noise": {"x": "normal"}, "noise": {"x": "normal"}}
    result = sf.fit(sf.Problem("x[t+1] = x", {"x": [0, 1, 3, 4, 6, 7, 9, 12]}, **steps))
    assert result.status == "complete" and result.spreads["x"] == sf.Interval(0, 0)
    assert mp.sqrt(real(24) / 7) in result.process_spreads["x"] and result.estimated == 2
    assert "best at exactly 0" in str(result) and sf.verify(result)


def test_a_process_spread_of_zero_is_said_to_be_too_sure():
    data, known = {"N": [100, 112, 108, 125, 121, 140, 138, 155]}, {"N": {"lognormal": 0.1}}
    result = sf.fit(sf.Problem(DRIFT, data, {"mu": (-1, 1)}, **BOTH | {"noise": known}))
    assert result.process_spreads["N"] == sf.Interval(0, 0)
    assert "too sure" in " ".join(str(result).split())


def test_two_estimated_spreads_are_said_to_cover_too_seldom():
    assert any("beside another noise" in note and "cover" in note for note in fitted().notes)


def test_a_path_has_the_variance_of_the_last_state():
    known = {"process_noise": {"N": {"lognormal": 0.1}}, "noise": {"N": {"lognormal": 0.3}}}
    result = sf.fit(sf.Problem(DRIFT, {"N": COUNTS}, {"mu": (-1, 1)}, **known), forecast=2)
    mu = noise(10**9)  # a flat prior gives the interval of generalised least squares
    values, records = autoregression(LOGS, mu, [1], "0.1", "0.3")
    mean, variance = conditional(values[-1] + mu * 2, records)
    ends = [mp.exp(mean + z * mp.sqrt(variance)) for z in stats.norm.ppf([0.025, 0.975])]
    found = result.intervals["N[19]"]
    assert found.complete and all(x in found.outer and x not in found.inner for x in ends)
    assert float(found.outer.width) < 1.01 * (ends[1] - ends[0]) and sf.verify(result)


def test_given_spreads_reach_the_same_maximum():
    mu, step, error = estimates(fitted())
    for own, ranges in ({"lognormal": "w"}, {"w": (0.02, 1)}), ({"lognormal": repr(error)}, {}):
        made = sf.Problem(
            DRIFT, {"N": COUNTS}, {"mu": (-1, 1)} | ranges, **BOTH | {"noise": {"N": own}}
        )
        result = sf.fit(made)
        assert result.status == "complete" and result.best["mu"] == pytest.approx(mu)
        assert float(result.process_spreads["N"].mid) == pytest.approx(step)
        assert abs(result.log_likelihood.mid - fitted().log_likelihood.mid) < 1e-9


def test_a_stopped_search_is_resumed_and_shared():
    problem = fitted().problem
    with limited(400):
        stopped = sf.fit(problem, confidence=0.95, rivals=1)
    result = sf.fit(problem, confidence=0.95, rivals=1, resume=stopped, jobs=2)
    assert (stopped.status, result.status, result.all_rivals) == ("incomplete", "complete", True)
    assert all(x.inner in fitted().intervals[name].outer for name, x in result.intervals.items())


def test_compare_takes_the_same_records_as_given():
    counts = census(gaps=())
    model, ranges = "N[t+1] = exp(a + c*log(N))", {"a": (-3, 3), "c": (-0.95, 0.95)}
    exact = BOTH | {"noise": {"N": "none"}, "initial": {"N": "stationary"}}
    plain = sf.Problem(model, {"N": counts}, ranges, noise={"N": "lognormal"})
    result = sf.compare([sf.Problem(model, {"N": counts}, ranges, **exact), plain])
    first, second = (fit.aic.mid for fit in result.results)
    assert result.observations == 17 and abs(first - second) < 1e-9 and not result.order_proved


def test_the_flags_and_the_file_that_they_write_agree(folder):
    rows = "".join(f"{2000 + k},{y or ''}\n" for k, y in enumerate(COUNTS))
    (folder / "counts.csv").write_text("year,N\n" + rows)
    flags = "--time year --process-noise N=lognormal --noise N=none --range mu=-1:1".split()  # noqa: SIM905
    first = run("fit", DRIFT, "counts.csv", *flags, "--write", "again.toml")
    assert first.code == 0 and "Kalman filter" in first.out == run("fit", "again.toml").out


@pytest.mark.parametrize(
    ("model", "changes", "word"),
    [
        (DRIFT, {"process_noise": {"mu": "normal"}}, "not a state"),
        (DRIFT, {"process_noise": {"N": "poisson"}}, "sqrt"),
        (DRIFT, {"noise": {"N": "poisson"}}, "sqrt"),
        (DRIFT, {"noise": None}, "N=none"),
        (DRIFT, {"data": {"N": [3, 0, 4, 5, 6]}}, r"N\[1\].*log scale"),
        (DRIFT, {"predict": "trajectory"}, "trajectory"),
        (DRIFT, {"process_noise": None, "noise": {"N": "none"}}, "variance is 0"),
        (DRIFT, {"initial": {"N": (1, 500)}}, "unbounded"),
        (DRIFT, {"noise": {"N": {"normal": "0.1*N"}}}, "parameters and inputs"),
        ("N[t+1] = N*exp(mu - N/99)", {"initial": {"N": "stationary"}}, "linear on the log scale"),
        ("N[t+1] = N^mu*exp(t)", {"initial": {"N": "stationary"}}, "changes with t"),
        (
            DRIFT + "; y = 2*N",
            {"data": {"N": [3, 4, 6, 5], "y": [6, 9, 9, 7]}, "noise": {"N": "none", "y": "none"}},
            r"variance of y\[0\].*is 0",
        ),
        (
            DRIFT + "; y = 2*N",
            {
                "data": {"N": [3, 4, 6, 5, 9], "y": [6, 8, 12, 10, 18]},
                "noise": dict.fromkeys("Ny", "lognormal"),
            },
            "unbounded",
        ),
    ],
)
def test_bad_input_is_refused(model, changes, word):
    with pytest.raises(sf.InputError, match=word):
        given = {"data": {"N": COUNTS}, "parameters": {"mu": (-1, 1)}} | BOTH | changes
        sf.fit(sf.Problem(model, **given), time_limit=20)


def test_stationary_is_still_a_name_and_other_tasks_refuse_process_noise():
    problem = sf.Problem("x[t+1] = x/2; y = x", {"y": [8, 4]}, initial={"x": "stationary"})
    assert 8 in sf.fit(problem).solutions[0]["stationary"]
    with pytest.raises(sf.InputError, match="for fit and compare"):
        sf.estimate(fitted().problem)


def test_ranges_that_reach_a_unit_root_say_what_was_left_out():
    problem = sf.Problem(
        "x[t+1] = c*x",
        {"x": [1, 3, 2, -1, 0, 2, 1, -2]},
        {"c": (-2, 2)},
        process_noise={"x": "normal"},
        noise={"x": "none"},
        initial={"x": "stationary"},
    )
    result = sf.fit(problem)
    assert result.status == "complete" and "in the rest of the ranges" in " ".join(
        str(result).split()
    )
    assert "no stationary law" in result.warnings[0]
