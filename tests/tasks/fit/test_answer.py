"""Stage 1: the answer in floating point, against textbook formulas, scipy and the proofs."""

import csv
import json
import math
import pickle
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import settings
from long_problems import limited
from scipy import optimize, stats
from support import run, starved

import surefit as sf
from surefit import limits
from surefit.numeric import profiles
from surefit.search.budget import Budget
from surefit.tasks.fit import ladder, stages
from surefit.tasks.fit.blocks import Block

X = np.arange(1.0, 9)
Y = np.array([4.1, 6.4, 7.3, 8.4, 8.6, 9.3, 9.2, 9.7])
RATES = sf.Problem("y = V*x/(K + x); slope = V/K", {"x": X, "y": Y})
COUNTS = {"N": [14, 27, 53, 93, 167, 221, 264, 223, 230, 220, 267]}
RICKER = "N[t+1] = N*exp(r*(1 - N/K))"


def ends(x):
    return [float(x.lo), float(x.hi)]


def words(text):
    return " ".join(str(text).split())


def test_a_line_has_the_textbook_errors_intervals_band_and_new_record():
    problem = sf.Problem("y = a + b*x", {"x": [*X, 12], "y": [*Y, None]})
    result = sf.fit(problem, calibration="F", forecast=1, prove=False)
    design = np.column_stack([np.ones(8), X])
    best, (least,), *_ = np.linalg.lstsq(design, Y, rcond=None)
    covariance, t = least / 6 * np.linalg.inv(design.T @ design), stats.t.ppf(0.975, 6)
    assert result.status == "unproved" and not result.solutions and result.minimum is None
    assert result.best_value == pytest.approx(least, 1e-12) and not result.chosen
    assert [[result.covariance[i][j] for j in "ab"] for i in "ab"] == pytest.approx(covariance)
    for name, x, error in zip("ab", best, np.sqrt(np.diag(covariance)), strict=True):
        assert ends(result.intervals[name].profile) == pytest.approx(
            [x - t * error, x + t * error], 1e-4
        )
    at = np.array([1, 12])
    reach = t * math.sqrt(at @ covariance @ at + least / 6) * np.array([-1, 1])
    assert ends(result.predictions["y[8]"].interval) == pytest.approx(at @ best + reach, 1e-4)
    (band,) = result.band().values()
    at = np.column_stack([np.ones(len(band["x"])), band["x"]])
    half = t * np.sqrt(np.einsum("ij,jk,ik->i", at, covariance, at))
    assert band["upper"] - at @ best == pytest.approx(half, 0.01)
    assert at @ best - band["lower"] == pytest.approx(half, 0.01)
    drawn = np.column_stack(list(result.draw(500, seed=1).values())) - best
    sizes = np.einsum("ij,jk,ik->i", drawn, np.linalg.inv(covariance), drawn) / t**2
    assert len(sizes) == 500 and 0.95 < sizes.max() <= 1 + 1e-9 and 0.4 < sizes.mean() < 0.62


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (RATES, {}),
        (sf.Problem(RICKER, COUNTS), {"scale": "log", "forecast": 3}),
        (sf.Problem(RICKER, COUNTS, noise={"N": "poisson"}, predict="trajectory"), {"forecast": 1}),
    ],
)
def test_the_profiles_are_the_intervals_that_are_proved(problem, options):
    quick, proved = (sf.fit(problem, confidence=0.95, prove=x, **options) for x in (False, True))
    assert proved.status == "complete" and list(quick.intervals) == list(proved.intervals)
    assert quick.best_value == pytest.approx(float(proved.minimum), 1e-9)
    assert quick.best_aic == pytest.approx(float(proved.aic), 1e-9)
    for name, x in proved.intervals.items():
        found = ends(quick.intervals[name].profile)
        assert found == pytest.approx(ends(x.inner), abs=float(x.outer.width) / 200)
    for name, x in proved.predictions.items():
        found = ends(quick.predictions[name].interval)
        assert found == pytest.approx(ends(x.interval), abs=float(x.interval.width) / 100)


def decays(count):
    rng, x = np.random.default_rng(count), np.linspace(0, 4, 8)
    rates = rng.uniform(0.2, 2, count)
    y = 5 * np.exp(-np.outer(rates, x)) + rng.normal(0, 0.1, (count, 8))
    data = {"g": np.arange(count).repeat(8), "x": np.tile(x, count), "y": y.ravel()}
    local = optimize.least_squares(
        lambda p: (p[0] * np.exp(-np.outer(p[1:], x)) - y).ravel(), [5, *rates], ftol=1e-13
    )
    return sf.Problem("y = a*exp(-k[g]*x); half = log(2)/k[g]", data), local


def test_groups_that_are_walked_apart_have_the_profiles_of_the_whole():
    problem, local = decays(45)
    whole = sf.fit(problem, confidence=0.95, prove=False)
    with mock.patch.object(profiles, "_MOST_TOGETHER", 20_000):
        apart = sf.fit(problem, confidence=0.95, prove=False)
    assert whole.best_value == pytest.approx(2 * local.cost, 1e-9)
    assert list(whole.best.values()) == pytest.approx(local.x, 1e-4) and len(whole.intervals) == 91
    for name, x in whole.intervals.items():
        found = ends(apart.intervals[name].profile)
        assert found == pytest.approx(ends(x.profile), abs=float(x.profile.width) / 500)
    rate, half = (ends(apart.intervals[name].profile) for name in ("7:k", "7:half"))
    assert half == pytest.approx(math.log(2) / np.array(rate[::-1]), 1e-3)


def test_a_long_table_makes_no_graph_of_rows_and_one_too_long_to_prove_keeps_its_answer():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 9, 30_000).round(3)
    y = (4 * np.exp(-0.7 * x) + 1 + rng.normal(0, 0.3, len(x))).round(3)
    best = optimize.curve_fit(lambda x, a, k, c: a * np.exp(-k * x) + c, x, y, [4, 0.7, 1])[0]
    with mock.patch.object(limits, "PROVED_STEPS", 10**5):
        result = sf.fit(sf.Problem("y = a*exp(-k*x) + c", {"x": x, "y": y}))
    assert list(result.best.values()) == pytest.approx(best, 1e-5) and not result.chosen
    assert result.status == "incomplete" and "No proof was tried" in words(result)


def test_an_amplitude_of_1e85_and_a_period_need_no_start():
    x = np.arange(1990.0, 2021, 3)
    y = np.round(3 * np.exp(-0.1 * (x - 1990)) + 1 + 0.01 * np.sin(x * x), 4)
    least = optimize.least_squares(
        lambda p: p[0] * np.exp(-p[1] * (x - 1990)) + p[2] - y, [3, 0.1, 1]
    )
    result = sf.fit(sf.Problem("y = a*exp(-k*x) + c", {"x": x, "y": y}), prove=False)
    assert result.best_value == pytest.approx(2 * least.cost, 1e-6) and result.best["a"] > 1e80
    x = np.arange(200.0)
    data = {"x": x, "y": np.round(2 * np.sin(2 * np.pi * x / 7.3 + 1) + np.sin(x * x), 2)}
    result = sf.fit(sf.Problem("y = a*sin(2*pi*x/P) + b*cos(2*pi*x/P)", data), prove=False)
    assert result.best["P"] == pytest.approx(7.3, 1e-3)


def test_linear_unknowns_that_press_on_their_ranges_reach_the_least_squares():
    y = [1, 2.1, 2, 2.9, 1.1, 2, 2.1, 3]
    data = {"r": list("PPQQPPQQ"), "k": list("UVUVUVUV"), "y": y}
    design = [
        [r == "P", r == "Q", k == "U", k == "V"] for r, k in zip(data["r"], data["k"], strict=True)
    ]
    least = optimize.lsq_linear(1.0 * np.array(design), y, (0, [1.5, 1.5, 1, 1]), tol=1e-13)
    result = sf.fit(sf.Problem("y = a[r] + b[k]", data, {"a": (0, 1.5), "b": (0, 1)}), prove=False)
    assert result.best_value == pytest.approx(2 * least.cost) and not result.undetermined


def test_a_ridge_is_undetermined_and_does_not_run_off():
    problem = sf.Problem("y = (A/s)*(1 - exp(-s*x/B)); top = A/s; part = A*B", {"x": X, "y": Y})
    result = sf.fit(problem, prove=False)
    assert set(result.undetermined) == {"A", "s", "B"} and not result.runs_off
    assert list(result.derived) == ["top"] and result.estimated == 3
    assert result.fitted["y[7]"] + result.residuals["y[7]"] == pytest.approx(Y[7])


def test_an_isolated_minimum_of_one_record_is_determined():
    text = "z = 3 + (u - 1)^2 + (u + 2*v)^2 + v^4/9"
    result = sf.fit(sf.Problem(text, {"z": [0]}, dict.fromkeys("uv", (-2, 2))), time_limit=30)
    best = optimize.minimize(
        lambda p: (p[0] - 1) ** 2 + (p[0] + 2 * p[1]) ** 2 + p[1] ** 4 / 9, [1, 0], tol=1e-10
    ).x
    assert result.status == "complete" and not result.undetermined
    assert list(result.best.values()) == pytest.approx(best, 1e-6)


def test_beside_a_run_off_the_end_that_the_data_set_is_found_and_proved():
    y = np.array([1.1, 1.9, 3.1, 3.9, 5.1, 5.9, 7.1, 8.1])
    problem = sf.Problem("y = V*x/(K + x)", {"x": X, "y": y}, dict.fromkeys("VK", (0, None)))
    result = sf.fit(problem, confidence=0.95)

    def least(u):
        return y @ y - (y @ u) ** 2 / (u @ u)

    end = optimize.brentq(lambda K: 8 * np.log(least(X / (K + X)) / least(X)) - 3.841459, 9, 1e4)
    assert result.runs_off == {"V": "inf", "K": "inf"}
    assert ends(result.intervals["K"].profile) == [pytest.approx(end, 1e-3), math.inf]
    assert 0.97 * end < result.intervals["K"].outer.lo <= end
    assert (
        "145 to inf" in str(result)
        and str(result.ranges["K"].hi) not in str(result).partition("Fit to")[2]
    )


def test_the_intervals_beside_a_run_off_span_the_whole_confidence_set():
    """As k goes to 0 the curve is a line, which fits well enough, with c as large as one likes."""
    data = {"x": range(8), "y": [2.7, 1.0, 1.6, 1.4, 1.0, 1.1, 0.8, 0.5]}
    result = sf.fit(sf.Problem("y = c + a*exp(-k*x)", data), confidence=0.95, prove=False)
    assert result.runs_off == {"k": "inf"} and result.intervals["c"].profile.lo == -math.inf


def test_a_chosen_range_that_cuts_a_profile_short_is_not_complete():
    narrow = {"V": (sf.Interval(11.5, 12.2)), "K": sf.Interval(0.1, 20)}
    rung = {name: ladder.interval.ends(x) for name, x in narrow.items()}
    with mock.patch.object(ladder, "rungs_for", lambda *_: [rung]):
        result = sf.fit(RATES, confidence=0.95)
    quick = sf.fit(RATES, confidence=0.95, prove=False)
    assert result.status == "incomplete" and result.intervals["K"].at_edge
    assert result.to_frame()[["lower", "upper"]].equals(quick.to_frame()[["lower", "upper"]])
    assert not result.to_frame()["proved"].any() and "95% interval*" in str(result)


def test_an_unfinished_proof_shows_the_answer_and_never_a_range(folder):
    problem = sf.Problem("y = V*x/(K + x)", {"x": X, "y": Y}, dict.fromkeys("VK", (0, 7777)))
    with limited(1):
        result = sf.fit(problem, confidence=0.95)
    quick = sf.fit(problem, confidence=0.95, prove=False)
    assert result.status == "incomplete" and str(result).startswith("Incomplete: the proof did not")
    table = str(result).split("\n\n")[1]
    assert table == str(quick).split("\n\n")[1] and "777" not in table and "estimate*" in table
    labels = [text.get_text() for legend in result.plot().legends for text in legend.get_texts()]
    assert not any("(proved)" in label for label in labels)


def test_a_proof_that_the_floats_contradict_claims_nothing():
    honest = Block.minimum
    with mock.patch.object(Block, "minimum", lambda block: honest(block) + honest(block)):
        result = sf.fit(RATES)
    assert result.status == "incomplete" and not result.solutions and result.minimum.lo == 0
    assert "fault in surefit" in result.warnings[1] and "*" in str(result)
    assert result.best == pytest.approx(sf.fit(RATES).best, 1e-6)


@pytest.mark.parametrize("way", ["poor", "far", "limits", "ends", "no point"])
def test_a_spoiled_answer_makes_no_claim_false(way):
    honest, whole = stages.first_answer, sf.fit(RATES, confidence=0.9)

    def spoiled(*arguments):
        answer = honest(*arguments)
        if way in ("poor", "far"):
            answer.best = answer.best * (3 if way == "poor" else -1e4)
            answer.least = answer.fits.values(answer.best[None])[0, 0]
        if way == "limits":
            answer.runs_off, answer.undetermined = {0: ("inf", answer.profiles.trails[0])}, ("K",)
        if way == "ends":
            answer.ends = dict.fromkeys(answer.ends, (5.0, 6.0))
        return (
            replace(answer, best=None, profiles=None, least=math.inf)
            if way == "no point"
            else answer
        )

    with mock.patch.object(stages, "first_answer", spoiled), limited(5000):
        result = sf.fit(RATES, confidence=0.9)
    holds_best = all(x in result.ranges[name] for name, x in whole.best.items())
    assert result.status != "no_solution" and (holds_best or result.status == "incomplete")
    if holds_best:
        assert result.minimum.lo <= whole.minimum.hi
        for name, x in result.intervals.items():
            assert x.at_edge or whole.intervals[name].inner in x.outer


STOPPED = [
    (RATES, {"confidence": 0.9, "rivals": 1}),
    (sf.Problem(RICKER, COUNTS, {"r": (0, 3), "K": (0, None)}), {"scale": "log", "forecast": 2}),
    (
        sf.Problem(
            "N[t+1] = N*exp(mu)",
            COUNTS,
            noise={"N": {"lognormal": 0.1}},
            process_noise={"N": "lognormal"},
        ),
        {"forecast": 1},
    ),
]


@pytest.mark.parametrize(("problem", "options"), STOPPED)
@mock.patch.multiple(ladder, EFFORT=0.001, _LEAST_BOXES=0)
def test_a_fit_that_is_stopped_in_any_phase_prints_draws_saves_and_resumes(
    problem, options, folder
):
    phases, spent = [], Budget.spent
    with mock.patch.object(Budget, "spent", lambda b: phases.append(b.phase) or spent(b)):
        whole = sf.fit(problem, **options)
    assert whole.status == "complete" and len(set(phases)) >= 6
    every = [
        (phases.index(name) + len(phases) - phases[::-1].index(name)) // 2 for name in set(phases)
    ]

    rng = np.random.default_rng(0)
    every += rng.integers(len(phases), size=settings.default.max_examples // 100).tolist()
    for polls in every:
        with starved(polls, in_floats=True):
            stopped = sf.fit(problem, **options)
        stopped.save("fit.json")
        assert str(sf.load_result("fit.json")) and stopped.details and len(stopped.to_frame())
        if polls == min(every):
            stopped.plot()
        last = (
            sf.fit(problem, resume="fit.json", **options)
            if stopped.status == "incomplete"
            else stopped
        )
        assert last.status == "complete" and last.best == pytest.approx(whole.best, 1e-6)
        assert all(x.inner in last.intervals[name].outer for name, x in whole.intervals.items())


def test_the_printed_estimates_give_back_the_fit():
    x = 1000 + np.arange(12.0)
    y = np.round(5 + 0.4 * (x - 1000) + 0.01 * (x - 1000) ** 2 + 0.1 * np.sin(x * x), 2)
    result = sf.fit(sf.Problem("y = a + b*x + c*x^2", {"x": x, "y": y}), prove=False)
    rows = {cells[0]: cells[1] for cells in map(str.split, str(result).splitlines()) if cells[1:]}
    a, b, c = (float(rows[name]) for name in "abc")
    assert ((a + b * x + c * x * x - y) ** 2).sum() < 1.01 * result.best_value


def test_a_wide_box_is_printed_and_its_point_is_not_called_proved():
    data = {"x": np.arange(1, 9) / 2, "y": np.round(2 * np.sin(1.5 * np.arange(1, 9)) + 0.3, 1)}
    ranges = {"w": (0, 20), "u": (-1, 1), "v": (-1, 1)}
    with mock.patch("surefit.tasks.fit.blocks._BOXES_IF_UNDETERMINED", 3000):
        result = sf.fit(sf.Problem("y = 2*sin(w*x) + u + v^3 + v", data, ranges))
    assert "the best value" in str(result).partition("\n")[0] and "agrees" not in result.details
    assert "Any best fit is within" in words(result) and " to 15." in words(result)


def test_a_recursion_that_does_not_forget_its_start_is_called_unstable():
    y = [27, 34, 31, 24, 18, 19, 17, 12, 26, 14, 18, 33, 31, 31, 19, 17, 10, 25, 26, 18]
    model = ["level[t+1] = level + g*(y - level)", "y = level"]
    for ranges, is_said in ((-0.2, -0.1), True), ((0, 1), False):
        problem = sf.Problem(model, {"y": y}, {"g": ranges}, initial={"level": 27})
        assert ("unstable" in str(sf.fit(problem, prove=False))) == is_said


def test_too_many_forecasts_and_rivals_without_a_proof_are_refused():
    data = {"s": np.arange(400).repeat(3), "N": np.tile([10, 20, 30], 400)}
    with pytest.raises(sf.InputError, match=r"400,000 values.*at most 250"):
        sf.fit(sf.Problem(RICKER, data, series="s"), forecast=1000)
    with pytest.raises(sf.InputError, match="listed by a proof"):
        sf.fit(RATES, rivals=2, prove=False)
    with pytest.raises(sf.InputError, match=r"y\[5\].*zero count"):
        sf.fit(sf.Problem("y = a*x", {"x": X, "y": Y * (X != 6)}), scale="log", prove=False)


def test_the_command_gives_json_a_table_a_short_report_and_a_long_one(folder):
    (folder / "d.csv").write_text(
        "x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))
    )
    call = "fit", "y = V*x/(K + x)", "d.csv", "--confidence", 0.95
    quick = run(*call, "--no-proof", "--json", "--table", "t.csv", "--save", "r.json")
    document, saved = json.loads(quick.out), sf.load_result("r.json")
    assert quick.code == 0 and document["status"] == "unproved" and not document["solutions"]
    assert saved == pickle.loads(pickle.dumps(saved)) and not sf.verify(saved).failed
    with open("t.csv", encoding="utf-8-sig") as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    assert [rows["K"]["lower"], rows["K"]["upper"]] == document["intervals"]["K"]["profile"]
    assert rows["K"]["proved"] == "FALSE"
    short, long = run(*call).out, run(*call, "--details").out
    assert len(short.splitlines()) <= 24 < len(long.splitlines()) and "Taken as unknown" in short
    refused = run(*call, "--table", "d.csv")
    assert refused.code == 2 and (folder / "d.csv").read_text().startswith("x,y")


def test_progress_offers_the_answer_while_the_proof_runs():
    seen = []

    def look(progress):
        seen.extend([progress.answer] if progress.answer and not seen else [])

    with mock.patch("surefit.search.budget._REPORT_EVERY", 0):
        result = sf.fit(RATES, progress=look)
    assert seen[0].status == "unproved" and seen[0].best == pytest.approx(result.best, 1e-6)


def test_a_ridge_whose_search_gave_up_does_not_prove_the_best_value():
    ranges = {"w": (0, 20), "z": (0, 20), "u": (-1, 1), "v": (-1, 1)}
    problem = sf.Problem("y = sin(w*x) + 2*sin(z*x) + u + v^3 + v", {"x": X, "y": Y / 5}, ranges)
    with mock.patch("surefit.tasks.fit.blocks._BOXES_IF_UNDETERMINED", 100):
        result = sf.fit(problem)
    assert result.minimum.lo < result.minimum.hi / 2 and "Proved" not in str(result)


@mock.patch("surefit.results.combinations.MOST_SOLUTIONS", 4)
@mock.patch("surefit.show.report.fit.proof.are_pinned", lambda _: False)
def test_the_bounds_on_many_best_fits_hold_those_that_are_not_listed():
    data = {"g": np.arange(4).repeat(2), "x": [1, 2] * 4, "y": [1.1, 2] * 4, "z": np.arange(8)}
    model = ["y = a[g]^2*x", "z = u + v^3 + v"]
    with mock.patch("surefit.tasks.fit.blocks._BOXES_IF_UNDETERMINED", 100):
        result = sf.fit(sf.Problem(model, data, dict.fromkeys("auv", (-20, 20))))
    assert result.blocks and all(f"{k}:a -1.01 to 1.01" in words(result) for k in range(4))
    assert min(result.best.values()) > 0  # of equal fits, the plainest


def test_labels_in_a_script_that_no_font_has_get_one_warning(recwarn):
    data = {"x": X, "y": Y, "g": ["甲乙丙"] * 4 + ["丁戊"] * 4}
    sf.fit(sf.Problem("y = a[g]*x", data), prove=False).plot()
    assert len(recwarn) <= 1 and all("font" in str(x.message) for x in recwarn)


def test_a_threshold_among_numbers_that_doubles_cannot_tell_apart_keeps_its_stretch():
    start = 17 * 10**17
    data = {"x": [start + k for k in range(8)], "y": [1, 1.1, 0.9, 3, 3.1, 2.9, 3, 3.1]}
    result = sf.fit(sf.Problem("y = ifelse(x <= c, a, b)", data))
    assert sf.Interval(start, start + 7) in result.ranges["c"]
    assert float(result.minimum) == pytest.approx(0.02 + 0.028)


def test_a_quantity_with_a_pole_in_the_confidence_set_is_unbounded_both_ways():
    data = {"x": X, "y": np.round(0.05 * X + np.sin(X * X), 2)}
    result = sf.fit(sf.Problem("y = a + b*x; root = -a/b", data), confidence=0.95, prove=False)
    assert 0 in result.intervals["b"].profile
    assert ends(result.intervals["root"].profile) == [-math.inf, math.inf]


def test_a_best_point_on_the_edge_of_the_domain_has_its_profile():
    problem = sf.Problem(
        "y = a*x + sqrt(3 - 2*b)", {"x": X, "y": X - 1 + Y / 50}, {"a": (0, 9), "b": (0, 1.5)}
    )
    result, y = sf.fit(problem, confidence=0.95, prove=False), X - 1 + Y / 50
    slope = X @ y / (X @ X)
    reach = math.sqrt(((y - slope * X) ** 2).sum() * math.expm1(3.841459 / 8) / (X @ X))
    assert result.best["b"] == 1.5
    assert float(result.intervals["a"].profile.hi) == pytest.approx(slope + reach, 1e-4)


def test_a_run_off_stops_before_rounding_makes_it_look_better_than_its_limit():
    """As h goes to 0, r·(1 - (x/K)^h) becomes a line in log x."""
    y = np.round(2 - np.log(X) + 0.3 * np.log(X) ** 2 + np.sin(X * X) / 20, 2)
    ranges = dict.fromkeys("rKh", (0, None))
    result = sf.fit(sf.Problem("y = r*(1 - (x/K)^h)", {"x": X, "y": y}, ranges), prove=False)
    (limit,) = np.polyfit(np.log(X), y, 1, full=True)[1]
    assert result.best_value == pytest.approx(limit, 2e-6) and result.runs_off["r"] == "inf"
