"""Models as textbooks print them: products without a sign, starts as equations, and N_t."""

import pickle
import re
import tomllib

import numpy as np
import pytest
from scipy.optimize import least_squares
from support import only_hit, real, run, value_of

import surefit as sf

POINT = {"a": 0.3, "b": 1.7, "x": 0.6}


@pytest.mark.parametrize(
    ("spelt", "plain"),
    [
        ("2a x + 3(1 - b)", "2*a*x + 3*(1 - b)"),
        ("(1 - a)x (b + 1)", "(1 - a)*x*(b + 1)"),
        ("a x^b (1 - x)^2 ln(b)", "a*x^b*(1 - x)^2*log(b)"),
        ("a^b x^a - x^2(1 - b)", "a^b*x^a - x^2*(1 - b)"),
        ("a e^(-b x) + 2π x²b", "a*exp(-b*x) + 2*pi*x^2*b"),
        ("a b/(1 + b x) - (a/b)x", "a*b/(1 + b*x) - a/b*x"),
        ("a x [1 - x/b] + 2e-1x", "a*x*(1 - x/b) + 0.2*x"),
        ("-a b^-2*x", "-a*x/b^2"),
    ],
)
def test_a_product_needs_no_sign(spelt, plain):
    (value,) = sf.simulate(f"y = {spelt}", POINT, steps=0, digits=30)["y"]
    assert abs(real(value) - value_of(plain, POINT)) < 1e-28


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a/2x", "part of the divisor"),
        ("a/b (1 - x)", "part of the divisor"),
        ("e^a x", "part of the exponent"),
        ("b^-a x", "part of the exponent"),
        ("x^2a", "part of the exponent"),
        ("a sin x", "needs its *"),
        ("a*dry weight", "needs its *"),
        ("a*x 2", "needs its *"),
        ("a*(1 + x) (2.3)", "needs its *"),
        ("1e-x", "needs its *"),
        ("a*x + b (3a)", "needs its *"),
        ("2.5x10^3*a", "needs its *"),
        ("1.0D-3*a", "needs its *"),
        ("a*(1 + b)ˣ", "needs its *"),
        ("a*np.e^b x", "part of the exponent"),
        ("a*Φ (x)", "unknown function"),
        ("a*x[t] (1 - b) + x (t - 1 - 1)", "unknown function"),
        ("a(1 - x)", "unknown function"),
        ("gamma (x)", "lgamma"),
        ("a e^(-bx)", "For a product, write b*x"),
        ("ab + (a - b)x", "For a product, write a*b"),
    ],
)
def test_a_product_that_can_be_read_two_ways_is_refused(text, words):
    with pytest.raises(sf.InputError, match=re.escape(words)):
        sf.Problem(f"y = {text}", {"x": [1, 2, 3], "y": [1, 2, 4]})


@pytest.mark.parametrize(
    ("model", "data"),
    [
        ("H(n+1) = a H(n); y(n) = H(n) + u(n); H(0) = 8", {"y": [9, 6], "u": [1, 2]}),
        ("H(n+1) = a H(n); y = H(n); H(0) = 8", {"y": [8, 4]}),
        ("H[k+1] = a H[k]; y[k] = H[k]; H[0] = 16a", {"y": [8, 4]}),
        ("H_{t+1} = a H_{t-1}; y_t = H_t; H[0] = −8; H[1] = 1", {"y": [-8, 1, -4]}),
        ("l_{x+1} = a l_x", {"x": [40, 41], "l_x": [8, 4]}),
        ("N(t+1) = a N(t) + u(t)", {"N(t)": [8, 5], "u(t)": [1, 1]}),
        ("H_{t+1} = a H_t; y = H; H(0) = 8", {"y": [8, 4], "H_t": [1, 1]}),
    ],
)
def test_a_recurrence_is_read_as_it_is_printed(model, data):
    problem = sf.Problem(model, data, {"a": (0, 0.9)})
    result = sf.estimate(problem)
    assert only_hit(result, {"a": 0.5}) and result.solutions[0].agrees is not False
    assert sf.verify(result)
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_a_start_under_initial_takes_the_place_of_the_equation():
    model = "H(t+1) = a H; y = H; H(0) = 8"
    assert sf.simulate(model, {"a": 0.5}, steps=2)["y"] == [8, 4, 2]
    assert sf.simulate(model, {"a": 0.5}, {"H": 4}, 2)["y"] == [4, 2, 1]
    data = {"y": [None, 4, None, 3], "site": [*"AABB"]}
    problem = sf.Problem(model, data, {"a": (0, 1)}, initial={"B:H": 6}, series="site")
    assert sf.fit(problem).minimum.hi < 1e-20


@pytest.mark.parametrize(
    ("model", "initial", "unknowns"),
    [
        ("H[t+1] = a H[t-1]; y = H; H[0] = 1; H[1] = 2", {"H": (0, 9)}, {"a", "H[0]", "H[1]"}),
        ("H[t+1] = a H[t-1]; y = H; H[0] = 1; H[1] = b", {"H[0]": (0, 9)}, {"a", "b", "H[0]"}),
        ("H[t+1] = a H[t]; y = H; H(0) = H0", {"H[0]": 4}, {"a"}),
    ],
)
def test_it_does_so_however_its_key_is_spelt(model, initial, unknowns):
    assert set(sf.Problem(model, {"y": [8, 4, 2, 1]}, initial=initial).unknowns) == unknowns


def test_a_stated_start_is_for_its_own_row_alone():
    with pytest.raises(sf.InputError, match=re.escape('"H[1]"')):
        sf.Problem("H[t] = a*H[t-d]; y = H; H[0] = a", {"y": [8, 4, 2, 1]}, {"a": (0, 1), "d": 2})


@pytest.mark.parametrize("first", [0, 1])
def test_a_start_at_0_gets_a_warning_if_the_index_begins_later(first):
    data = {"n": [first, first + 1, first + 2], "y": [4, 2, 1]}
    result = sf.fit(sf.Problem("H(n+1) = a H(n); y = H; H(0) = H0", data), prove=False)
    assert result.best["H0"] == pytest.approx(4)
    assert any("taken as the first row" in w for w in result.warnings) == bool(first)


@pytest.mark.parametrize("headers", [("N_t", "N_{t+1}"), ("N(t)", "N(t+1)"), ("N_t", "N_t-1")])
def test_a_table_of_pairs_is_not_taken_for_a_series(headers):
    with pytest.raises(sf.InputError, match="no column 'N'"):
        sf.Problem("N_{t+1} = a N_t", dict(zip(headers, ([8, 3, 20], [16, 6, 40]), strict=True)))


@pytest.mark.parametrize(
    ("starts", "words"),
    [
        ("H(1) = 8", "The first row is H[0]"),
        ("H(0) = 8; H[0] = 9", "two equations for H[0]"),
        ("H(0) = 8; G(0) = 1", "'G' is not a state"),
    ],
)
def test_a_wrong_start_is_refused(starts, words):
    with pytest.raises(sf.InputError, match=re.escape(words)):
        sf.Problem(f"H(t+1) = a H(t); y = H; {starts}", {"y": [8, 4]})


def test_a_written_file_has_the_start_once_and_can_be_simulated(folder):
    (folder / "y.csv").write_text("y\n8\n4\n2\n")
    run("fit", "H(n+1) = a H(n); y = H; H(0) = 2H_0", "y.csv", "--no-proof", "--write", "p.toml")
    assert not tomllib.loads((folder / "p.toml").read_text(encoding="utf-8")).get("initial")
    printed = run("simulate", "p.toml", "--set", "a=3", "--set", "H_0=1").out
    assert printed.split() == ["H,y", "2,2", "6,6", "18,18"]


def noisy(values, size):
    return np.round(values * (1 + size * np.sin(7 * np.arange(len(values)) ** 2 + 1)), 5)


def test_a_start_that_is_a_millionth_of_its_unit_is_proved():
    """Boggy and Woolf's model of a PCR."""

    def signal(p):
        amounts = [p[0] * 1e-6]
        for _ in range(21):
            amounts.append(amounts[-1] + p[1] * np.log1p(amounts[-1] / p[1]))
        return np.add(amounts, p[2])

    y = noisy(signal([2, 1.5, 0.3]), 0.005)
    model = "D_n = D_{n-1} + k ln(1 + D_{n-1}/k); F_n = D_n + F_b; D[0] = D_0"
    ranges = {"D_0": (1e-7, 1e-5), "k": (0.2, 10), "F_b": (0, 1)}
    result = sf.fit(sf.Problem(model, {"F": y}, ranges))
    found = least_squares(lambda p: signal(p) - y, [2, 1.5, 0.3], ftol=1e-14, xtol=1e-14)
    assert [s.proof for s in result.solutions] == ["unique"]
    assert float(result.minimum) == pytest.approx(2 * found.cost)


def test_of_two_twin_fits_the_answer_is_the_positive_one():
    """Bass's diffusion curve is a parabola in Y, and either of its roots can be m."""
    sales = [201, 267, 381, 520, 759, 1008, 1238, 1758, 1562, 1814, 2233, 1733, 1242]
    model = "S(T) = p m + (q - p)Y(T) - (q/m)Y(T)^2; Y(T+1) = Y(T) + S(T); Y(0) = 0"
    market = max(np.roots(np.polyfit(np.cumsum([0, *sales[:-1]]), sales, 2)))
    assert sf.fit(sf.Problem(model, {"S": sales}), prove=False).best["m"] == pytest.approx(market)
