"""Whole searches for minimisers, by the ways in which one can fail."""

from fractions import Fraction
from itertools import accumulate, pairwise
from unittest import mock

import mpmath as mp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from long_problems import limited, ricker
from scipy.optimize import least_squares
from support import RICKER, covered, decimals, holds, only_hit, real, starved, trajectory, value_of

import surefit as sf
from surefit.problem.problem import as_document

MAPS = ["N*exp(a*(1 - N/b))", "a*N/(1 + b*N)", "N + a*N*(1 - N/b)/2", "a*sqrt(N) + sin(b*N)/4"]


def nudged(values, size):
    """Noise that is the same on every machine."""
    return [mp.nstr(real(v) * (1 + size * mp.sin(7 * k * k + 1)), 8) for k, v in enumerate(values)]


def local_minimum(formula, x, y, start):
    def residuals(multiples):
        named = {name: v * k for (name, v), k in zip(start.items(), multiples, strict=True)}
        return [
            float(real(v) - value_of(formula, named | {"x": u})) for u, v in zip(x, y, strict=True)
        ]

    found = least_squares(residuals, np.ones(len(start)), xtol=1e-15, ftol=1e-15, gtol=1e-15)
    return 2 * found.cost


@settings(max_examples=settings.default.max_examples // 2)
@given(
    st.sampled_from(MAPS),
    decimals(0.3, 3, 2),
    decimals(0.5, 2, 2),
    st.sampled_from([0, 30, 60, 100, 400]),
    st.sampled_from(["linear", "log"]),
)
@example("a*N/(1 + b*N)", 3, 1, 400, "log")  # rounding puts the minimiser 1e-41 inside the edge
def test_a_planted_minimiser_of_a_trajectory_survives_any_budget(rule, a, b, polls, scale):
    model = [f"N[t+1] = {rule}", "y = N"]
    y = trajectory(model, {"a": a, "b": b}, {"N": 0.2}, 9, digits=40)["y"]
    problem = sf.Problem(model, {"y": y}, {"a": (0, 3), "b": (0, 5)}, initial={"N": (0, 1)})
    with starved(polls):
        result = sf.fit(problem, scale=scale)
    assert covered(result, {"a": a, "b": b, "N[0]": 0.2}) and result.minimum.lo < 1e-60


def test_a_noisy_trajectory_over_ranges_that_include_chaos():
    model = [RICKER, "y = N"]
    y = nudged(trajectory(model, {"r": 2.3, "K": 100}, {"N": 20}, 25)["y"], 0.1)
    result = sf.fit(
        sf.Problem(model, {"y": y}, {"r": (0.1, 4), "K": (10, 1000)}, initial={"N": (1, 100)}),
        scale="log",
    )

    def residuals(p):
        path = trajectory(model, {"r": p[0], "K": p[1]}, {"N": p[2]}, 25, digits=20)["y"]
        return np.log(np.array(y, dtype=float) / np.array(path, dtype=float))

    local = least_squares(residuals, [2.3, 100, 20], xtol=1e-14, ftol=1e-14)
    assert result.status == "complete" and float(result.minimum) == pytest.approx(2 * local.cost)
    assert list(result.best.values()) == pytest.approx(local.x, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "truth", "ranges"),
    [
        ("a*(1 - exp(-b*x))/b", {"a": 3, "b": 0.2}, {"a": (0, 50), "b": (-2, 5)}),
        (
            "a*x*(1 - b*c*x)^(1/c)",
            {"a": 3, "b": 0.1, "c": -0.5},
            {"a": (0, 50), "b": (0, 1), "c": (-5, 1)},
        ),
        (
            "K*n/(n + (K - n)*exp(-r*x))",
            {"K": 9, "n": 0.5, "r": 0.7},
            {"K": (0, 99), "n": (0, 9), "r": (0, 5)},
        ),
        ("x*exp(r*(1 - x/K))", {"r": 0.8, "K": 6}, {"r": (-90, 90), "K": (-900, 900)}),
        ("a*exp(b*x*1e9)", {"a": 2, "b": 4e-10}, {"a": (0, 99), "b": (0, 0.1)}),
        (
            "a*exp(-b*x) + c*exp(-d*x)",
            {"a": 2, "b": 0.1, "c": 5, "d": 1},
            {"a": (0, 99), "b": (0, 0.5), "c": (0, 99), "d": (0.5, 9)},
        ),
    ],
    ids=[
        "0/0",
        "1 to an infinite power",
        "a corner of poles",
        "a free ratio",
        "a tiny rate",
        "two exponentials",
    ],
)
def test_ranges_that_reach_a_singular_edge(formula, truth, ranges):
    x = list(range(1, 11))
    y = nudged([value_of(formula, truth | {"x": u}) for u in x], 0.02)
    result = sf.fit(sf.Problem(f"y = {formula}", {"x": x, "y": y}, ranges))
    assert result.status == "complete" and [s.proof for s in result.solutions] == ["unique"]
    assert float(result.minimum) == pytest.approx(local_minimum(formula, x, y, truth), rel=1e-7)


def test_a_minimiser_on_a_corner_is_proved():
    """With the break at x = 3, a is the mean of the last three and b a regression through 0."""
    data = {"x": [1, 2, 3, 4, 5], "y": [1, 2, 3.6, 3, 3]}
    result = sf.fit(sf.Problem("y = a + b*min(x - c, 0)", data, dict.fromkeys("abc", (0, 9))))
    design = [[1, min(x - 3, 0)] for x in data["x"]]
    exact = mp.lu_solve(mp.matrix(design), mp.matrix([real(y) for y in data["y"]]))
    assert result.status == "complete" and len(result.solutions) == 1
    only_hit(result, {"c": 3, "a": exact[0], "b": exact[1]})


def test_a_minimiser_on_a_slanting_corner_is_proved():
    """On the corner top = 3·a, the model is a·min(x, 3)."""
    x, y = [1, 2, 3, 4, 5], [1, 2, Fraction(18, 5), 3, 3]
    result = sf.fit(sf.Problem("y = min(a*x, top)", {"x": x, "y": y}, {"a": (0, 9), "top": (0, 9)}))
    a = sum(min(u, 3) * v for u, v in zip(x, y, strict=True)) / sum(min(u, 3) ** 2 for u in x)
    assert result.status == "complete" and len(result.solutions) == 1
    only_hit(result, {"a": a, "top": 3 * a})


def test_a_ridge_too_bent_to_be_convex_over_what_doubles_leave():
    """S hardly falls, so that only beta·S - gamma shows at all clearly."""
    model = ["S[t+1] = S - beta*S*I", "I[t+1] = I + beta*S*I - gamma*I", "y = I"]
    y = [50, 60, 130, 190, 300, 430, 580, 820, 1300, 1950, 2750]
    result = sf.fit(
        sf.Problem(
            model, {"y": y}, {"beta": (0, 0.1), "gamma": (0, 0.5)}, initial={"S": 10**9, "I": 50}
        )
    )
    assert result.status == "complete" and [s.proof for s in result.solutions] == ["unique"]
    assert result.solutions[0].on_boundary and result.minimum.width < 1e-9 * result.minimum.lo


def test_each_series_has_its_own_start():
    model, starts = [RICKER, "y = N"], {f"s{k:02}": 5 + 3 * k for k in range(12)}
    paths = {
        s: trajectory(model, {"r": 0.8, "K": 100}, {"N": n}, 5)["y"] for s, n in starts.items()
    }
    data = {
        "jar": [s for s in paths for _ in range(5)],
        "y": [y for path in paths.values() for y in path],
    }
    result = sf.fit(
        sf.Problem(
            model, data, {"r": (0.1, 2), "K": (10, 1000)}, initial={"N": (1, 100)}, series="jar"
        )
    )
    only_hit(result, {"r": 0.8, "K": 100} | {f"{s}:N[0]": n for s, n in starts.items()})


def test_no_minimum_is_claimed_of_a_model_that_may_be_undefined_everywhere():
    problem = sf.Problem(
        "y = a*x + exp(-1/sin(pi*x)^2)", {"x": [1, 2, 3], "y": [1.1, 1.9, 3.2]}, {"a": (0, 5)}
    )
    with starved(200):
        result = sf.fit(problem)
    assert result.status == "incomplete" and result.minimum.hi == np.inf
    # In doubles sin(π·x) is not 0, so they have a fit, which must be marked as not proved.
    assert "estimate*" in str(result) and "Proved" not in str(result)
    assert "there may be no fit at all" in " ".join(str(result).split())


def test_one_amplitude_too_many_leaves_the_rest_determined():
    x = list(range(8))
    y = [mp.nstr(6 * mp.exp(-real("0.4") * u) + 1, 40) for u in x]
    ranges = {"a": (0, 1000), "b": (-10, 10), "c": (0, 1), "d": (-100, 100)}
    result = sf.fit(sf.Problem("y = a*exp(b - c*x) + d", {"x": x, "y": y}, ranges))
    assert (result.status, result.undetermined) == ("underdetermined", ("a", "b"))
    assert holds(result.solutions[0], {"a*exp(b)": 6, "c": 0.4, "d": 1})


def test_the_degrees_of_freedom_count_the_rank():
    data = {"x": [1, 2, 3], "y": [2.1, 3.9, 6.2], "z": [1, 2.2, 2.9]}
    result = sf.fit(
        sf.Problem(
            ["y = a*x", "z = exp(b)*exp(c)*x"], data, {"a": (0, 5), "b": (-1, 1), "c": (-1, 1)}
        )
    )
    squares = sum(np.linalg.lstsq(np.array([[1.0], [2], [3]]), data[k])[1][0] for k in "yz")
    assert result.standard_errors["a"] == pytest.approx(np.sqrt(squares / (6 - 2) / 14))


def test_a_term_that_cancels_to_zero_does_not_keep_the_search_going():
    model, data = "y = 10*(c + (1 - c)*(1 - exp(-(a*x)^4)))", {"x": [0, 1, 40], "y": [1, 6, 10]}
    ranges = {"a": (0.1, 3), "c": (0, 0.5)}
    result = sf.fit(sf.Problem(model, data, ranges, noise={"y": {"binomial": 10}}), time_limit=20)
    assert result.status == "complete"
    only_hit(result, {"a": mp.log(mp.mpf(9) / 4) ** 0.25, "c": Fraction(1, 10)})


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_minimiser_where_a_level_ridge_meets_an_edge_is_proved(seed):
    """Early in an epidemic the data show little but beta·S - gamma."""
    model = ["S[t+1] = S - beta*S*I", "I[t+1] = I + beta*S*I - gamma*I", "y = I"]
    y = [mp.nstr(30 * 1.4**k * (1 + mp.sin(7 * k * k + seed) / 20), 5) for k in range(14)]

    def squares(rate, gamma):
        s, i, total = mp.mpf(10**9), mp.mpf(30), 0
        for record in y:
            total, new = total + (mp.mpf(record) - i) ** 2, rate * s * i / 10**9
            s, i = s - new, i + new - gamma * i
        return total

    def best(gamma):
        rate = mp.findroot(lambda r: mp.diff(lambda u: squares(u, gamma), r), gamma + 0.4)
        return squares(rate, gamma), rate, gamma

    _, rate, gamma = min(best(mp.mpf(k) / 4) for k in range(3))
    ranges, starts = {"beta": (0, 0.1), "gamma": (0, 0.5)}, {"S": 10**9, "I": 30}
    result = sf.fit(sf.Problem(model, {"y": y}, ranges, initial=starts))
    assert result.status == "complete" and gamma in (0, 0.5)
    only_hit(result, {"beta": rate / 10**9, "gamma": gamma})


def test_a_stopped_search_has_the_best_of_many_periods():
    x = list(range(120))
    waves = [2 * mp.sin(2 * mp.pi * t / 43) + mp.cos(2 * mp.pi * t / 7.3) for t in x]
    model = "y = a*sin(2*pi*x/p) + b*cos(2*pi*x/q)"
    ranges = {"a": (0.2, 20), "b": (0.1, 10), "p": (4, 400), "q": (3, 70)}
    problem = sf.Problem(model, {"x": x, "y": [mp.nstr(y, 8) for y in waves]}, ranges)
    with starved(3000):
        assert sf.fit(problem).best == pytest.approx({"a": 2, "b": 1, "p": 43, "q": 7.3}, rel=1e-5)


@pytest.mark.parametrize("lowest", [0, 0.01])
def test_two_rates_that_may_meet_are_proved_in_either_order(lowest):
    formula, truth = "A*a*b*(exp(-a*x) - exp(-b*x))/(b - a)", {"A": 50, "a": 0.1, "b": 1.5}
    x = [0.25, 0.5, 1, 2, 4, 7, 12, 24]
    y = nudged([value_of(formula, truth | {"x": u}) for u in x], 0.05)
    ranges = {"A": (1, 500), "a": (lowest, 9), "b": (lowest, 9)}
    result = sf.fit(sf.Problem(f"y = {formula}", {"x": x, "y": y}, ranges))
    first, second = result.solutions
    assert result.status == "complete" and float(first["a"]) == pytest.approx(float(second["b"]))
    assert float(result.minimum) == pytest.approx(local_minimum(formula, x, y, truth), rel=1e-7)


def test_a_pole_that_all_the_coefficients_of_a_recurrence_share():
    """Muskingum's routing, with the pole K·(x - 1) = 3 inside the ranges."""
    rule = "((3 - K*x)/D)*I[t+1] + ((3 + K*x)/D)*I + ((K - K*x - 3)/D)*O"
    inflow, outflow = [20, 80, 210, 240, 215, 170, 130, 90], [20, 20, 50, 150, 200, 210, 185, 155]
    model = sf.Model([f"O[t+1] = {rule}", "D = K - K*x + 3"], predict="trajectory")
    result = sf.fit(sf.Problem(model, {"I": inflow, "O": outflow}, {"K": (1, 99), "x": (0, 3)}))

    def residuals(p):
        (k, x), path = p, outflow[:1]
        for before, now in pairwise(inflow):
            above = (3 - k * x) * now + (3 + k * x) * before + (k - k * x - 3) * path[-1]
            path.append(above / (k - k * x + 3))
        return np.subtract(path, outflow)

    least = 2 * least_squares(residuals, [10, 0.3], xtol=1e-14, ftol=1e-14).cost
    assert result.status == "complete" and float(result.minimum) == pytest.approx(least)


def test_rounding_cancels_in_the_proof_for_a_long_trajectory():
    """Intervals alone would grow threefold at each of these steps."""
    model = [RICKER, "y = N"]
    y = nudged(trajectory(model, {"r": 1.95, "K": 100}, {"N": 20}, 45)["y"], 0.05)
    problem = sf.Problem(model, {"y": y}, {"r": (1.8, 2), "K": (90, 110)}, initial={"N": (15, 25)})
    assert [s.proof for s in sf.fit(problem, scale="log").solutions] == ["unique"]


def test_a_calm_run_is_proved_in_few_boxes_though_the_ranges_reach_into_chaos():
    problem = ricker(1.0, 40)
    counts = [float(x) for x in as_document(problem)["data"]["values"]["N"]]

    def residuals(p):
        path = accumulate(counts[1:], lambda n, _: n * np.exp(p[0] * (1 - n / p[1])), initial=p[2])
        return np.subtract(list(path), counts)

    with limited(1000):
        result = sf.fit(problem)
    least = 2 * least_squares(residuals, [1, 100, 20], xtol=1e-14, ftol=1e-14).cost
    assert result.status == "complete" and float(result.minimum) == pytest.approx(least)


def test_a_known_state_may_be_the_deepest():
    model = ["N[t+1] = a*N + b*M", "M[t+1] = M*exp(-0.2) + 0.5", "y = N"]
    y = trajectory(model, {"a": 0.25, "b": 0.5}, {"N": 1, "M": 0.3}, 20, digits=40)["y"]
    problem = sf.Problem(model, {"y": y}, {"a": (0, 1), "b": (0, 2)}, initial={"N": 1, "M": 0.3})
    assert only_hit(sf.fit(problem), {"a": 0.25, "b": 0.5})


def test_a_wide_box_is_cut_though_its_bound_is_all_rounding():
    model = ["B[t+1] = B + 4*m*(B/K)*(1 - B/K) - C", "y = q*B"]
    catches = [round(20 + 5 * k - 0.15 * k * k) for k in range(30)]
    y = trajectory(model, {"m": 60, "K": 600, "q": 0.01}, {"B": 600}, 30, {"C": catches})["y"]
    data, ranges = (
        {"C": catches, "y": nudged(y, 0.08)},
        {"m": (0, 480), "K": (0, 4800), "q": (0, 0.08)},
    )

    def residuals(p):
        path = accumulate(
            catches[:-1], lambda b, c: b + 4 * p[0] * b / p[1] * (1 - b / p[1]) - c, initial=p[1]
        )
        return p[2] * np.array(list(path)) - np.array(data["y"], dtype=float)

    with mock.patch("surefit.rewrite.regroup.rescaled", lambda *_: None):  # which would avoid it
        result = sf.fit(sf.Problem(model, data, ranges, initial={"B": "K"}))
    least = 2 * least_squares(residuals, [60, 600, 0.01], x_scale="jac", ftol=1e-14).cost
    assert result.status == "complete" and float(result.minimum) == pytest.approx(least)


@pytest.mark.parametrize(
    ("rule", "truth", "rows"),
    [
        ("a*N^2/(b^2 + N^2)", {"a": 80, "b": 20}, 20),
        ("a*N*exp(-b*N)*N", {"a": 0.25, "b": 0.0625}, 20),
        ("1000*N/(a + b*N)", {"a": 900, "b": 1}, 150),
    ],
)
def test_a_number_that_multiplies_a_state_does_not_build_up_past_the_doubles(rule, truth, rows):
    model = [f"N[t+1] = {rule}", "y = N"]
    y = trajectory(model, truth, {"N": 6}, rows, digits=40)["y"]
    ranges = {name: (x / 2, 2 * x) for name, x in truth.items()}
    problem = sf.Problem(model, {"y": y}, ranges, initial={"N": 6})
    assert only_hit(sf.fit(problem, time_limit=60), truth)
