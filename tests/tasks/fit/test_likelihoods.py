import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from support import RICKER, only_hit, real

import surefit as sf

X = np.array([0, 1, 2, 3, 4, 5, 6, 7])
COUNTS, SIZES = np.array([0, 5, 1, 12, 4, 25, 11, 40]), np.array([1, 5, 2, 12, 4, 25, 11, 40])
TOTALS = np.array([9, 30, 20, 40, 12, 40, 15, 40])
RANGES = {"a": (0.1, 9), "b": (0, 1)}
# The noise, the records, the range of the noise's own parameter s, and scipy's log-density.
KINDS = {
    "normal": ("normal", COUNTS, None, lambda y, m, s: stats.norm.logpdf(y, m, s)),
    "lognormal": ("lognormal", SIZES, None, lambda y, m, s: stats.lognorm.logpdf(y, s, scale=m)),
    "sqrt": (
        "sqrt", SIZES, None,
        lambda y, m, s: stats.norm.logpdf(y**0.5, m**0.5, s) - np.log(2 * y**0.5),
    ),
    "known": ({"normal": 2.5}, COUNTS, (), lambda y, m: stats.norm.logpdf(y, m, 2.5)),
    "column": (
        {"normal": "sqrt(n)/2 + t"}, COUNTS, (),
        lambda y, m: stats.norm.logpdf(y, m, TOTALS**0.5 / 2 + X),
    ),
    "formula": (
        {"normal": "s*mean"}, COUNTS, (0, 5), lambda y, m, s: stats.norm.logpdf(y, m, s * m),
    ),
    "known on logs": (
        {"lognormal": 0.5}, SIZES, (), lambda y, m: stats.lognorm.logpdf(y, 0.5, scale=m),
    ),
    "poisson": ("poisson", COUNTS, (), stats.poisson.logpmf),
    "fixed k": (
        {"negative_binomial": 3}, COUNTS, (), lambda y, m: stats.nbinom.logpmf(y, 3, 3 / (3 + m)),
    ),
    "free k": (
        {"negative_binomial": "s"}, COUNTS, (0, 100),
        lambda y, m, k: stats.nbinom.logpmf(y, k, k / (k + m)),
    ),
}  # fmt: skip


def best_of_scipy(log_density, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 4000}
    with np.errstate(all="ignore"):
        found = minimize(
            lambda p: -log_density(*p).sum(), start, method="Nelder-Mead", options=options
        )
    return found.x, -found.fun


def near(interval, value, tolerance=1e-9):
    return all(abs(end - value) <= tolerance * (1 + abs(value)) for end in interval)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_agrees_with_scipy_and_verifies(kind):
    noise, y, own, density = KINDS[kind]
    model, ranges = ["mean = a*exp(b*x)", "y = mean"], RANGES | ({"s": own} if own else {})
    data = {"x": X, "y": y} | ({"n": TOTALS} if kind == "column" else {})
    result = sf.fit(sf.Problem(model, data, ranges, noise={"y": noise}))
    start = [1.5, 0.4] if own == () else [1.5, 0.4, 1.5]
    point, value = best_of_scipy(lambda a, b, *s: density(y, a * np.exp(b * X), *s), start)
    k = len(start)
    assert result.status == "complete" and result.estimated == k
    assert near(result.log_likelihood, value) and near(result.minimum, -value)
    assert near(result.aic, 2 * k - 2 * value)
    assert near(result.aicc, 2 * k * 8 / (8 - k - 1) - 2 * value)
    spreads = [float(x) for x in result.spreads.values()]
    assert [*result.best.values(), *spreads] == pytest.approx(point, rel=1e-5)
    assert bool(result.warnings) == (kind == "formula")
    verdict = sf.verify(result)
    assert verdict and "solution 1: it holds exactly one local minimiser" in verdict.checked


def test_binomial_with_none_and_all_dead():
    data = {"x": X, "y": COUNTS, "n": TOTALS}
    problem = sf.Problem("y/n = 1/(1 + exp(a - b*x))", data, RANGES, noise={"y": {"binomial": "n"}})
    result = sf.fit(problem)
    point, value = best_of_scipy(
        lambda a, b: stats.binom.logpmf(COUNTS, TOTALS, 1 / (1 + np.exp(a - b * X))), [3, 0.7]
    )
    assert near(result.log_likelihood, value) and sf.verify(result)
    # The information of a logistic regression is XᵀWX.
    p, design = 1 / (1 + np.exp(point[0] - point[1] * X)), np.column_stack([-np.ones(8), X])
    covariance = np.linalg.inv(design.T * TOTALS * p * (1 - p) @ design)
    assert list(result.standard_errors.values()) == pytest.approx(np.diag(covariance) ** 0.5, 1e-5)
    saturated = stats.binom.logpmf(COUNTS, TOTALS, COUNTS / TOTALS)
    deviances = 2 * (saturated - stats.binom.logpmf(COUNTS, TOTALS, p))
    residuals = np.sign(COUNTS - TOTALS * p) * deviances**0.5
    assert list(result.residuals.values()) == pytest.approx(residuals, abs=1e-5)


def test_a_top_dose_that_is_nearer_its_total_than_any_double():
    data = {"x": [0, 0, 1, 40], "y": [0, 2, 6, 10]}
    model, ranges = "y = 10*(c + (1 - c)*(1 - exp(-(a*x)^4)))", {"a": (0.1, 3), "c": (0, 0.5)}
    result = sf.fit(sf.Problem(model, data, ranges, noise={"y": {"binomial": 10}}))
    only_hit(result, {"c": 0.1, "a": mp.log(mp.mpf(9) / 4) ** 0.25})
    assert sf.verify(result)


def test_a_poisson_rate_is_the_mean_to_every_digit():
    y = [3, 0, 1_000_000, 7]
    result = sf.fit(sf.Problem("y = m", {"y": y}, {"m": (-1e7, 1e7)}, noise={"y": "poisson"}))
    m = mp.mpf(sum(y)) / 4
    value = sum(k * mp.log(m) - m - mp.loggamma(k + 1) for k in y)
    only_hit(result, {"m": m})
    assert real(result.log_likelihood.lo) <= value <= real(result.log_likelihood.hi)
    assert result.log_likelihood.width < 1e-13 * float(-value)
    assert result.standard_errors["m"] == pytest.approx(math.sqrt(m / 4))


def test_a_mean_may_be_zero_but_not_negative():
    data, noise = {"x": [0, 1, 2], "y": [0, 2, 7]}, {"y": "poisson"}
    on_zero = sf.fit(sf.Problem("y = a + b*x", data, {"a": (0, 9), "b": (0, 9)}, noise=noise))
    assert only_hit(on_zero, {"a": 0, "b": 3}).on_boundary
    ranges = {"a": (-9, 9), "b": (0, 9)}
    free = sf.fit(sf.Problem("y = a + b*x", data, ranges, noise=noise), time_limit=5)
    assert free.log_likelihood.lo <= on_zero.log_likelihood.hi
    assert free.log_likelihood.hi - on_zero.log_likelihood.lo < 1e-6


@pytest.mark.parametrize("second", ["lognormal", "poisson"])
def test_a_spread_that_shares_unknowns_with_another_column(second):
    y = np.array([1.3, 1.9, 3.6, 4.4, 7.9, 10.1, 17.0, 24.2])
    data, noise = {"x": X, "y": y, "z": SIZES}, {"y": "normal", "z": second}
    result = sf.fit(sf.Problem(["y = a*exp(b*x)", "z = a*exp(b*x)"], data, RANGES, noise=noise))

    def density(a, b, s, *other):
        m = a * np.exp(b * X)
        return stats.norm.logpdf(y, m, s) + KINDS[second][3](SIZES, m, *other)

    point, value = best_of_scipy(density, [1.4, 0.4, 0.5, 0.7][: 3 + (second == "lognormal")])
    assert result.status == "complete" and near(result.log_likelihood, value)
    assert list(result.solutions[0]) == ["a", "b"] and result.estimated == len(point)
    assert [float(x) for x in result.spreads.values()] == pytest.approx(point[2:], rel=1e-5)
    assert result.residuals["y[7]"] == pytest.approx(y[7] - point[0] * np.exp(point[1] * 7), 1e-4)
    assert sf.verify(result)


def test_each_column_has_its_own_spread_only_under_noise():
    data = {"y": [1, 2, 6], "z": [10, 30, 80]}
    ranges, model = dict.fromkeys("ab", (0, 99)), ["y = a", "z = b"]
    own = sf.fit(sf.Problem(model, data, ranges, noise=dict.fromkeys("yz", "normal")))
    assert list(own.standard_errors.values()) == pytest.approx(list(map(stats.sem, data.values())))
    assert list(map(float, own.spreads.values())) == pytest.approx(list(map(np.std, data.values())))
    pooled = sf.fit(sf.Problem(model, data, ranges))
    assert pooled.spreads["y"] == pooled.spreads["z"] and (own.estimated, pooled.estimated) == (
        4,
        3,
    )


def test_a_scale_a_noise_and_a_left_side_give_one_likelihood():
    data = {"x": X + 1, "y": SIZES}
    found = [
        sf.fit(sf.Problem("y = a*x*exp(b*x)", data, RANGES), scale="log"),
        sf.fit(sf.Problem("y = a*x*exp(b*x)", data, RANGES, noise={"y": "lognormal"})),
        sf.fit(sf.Problem("log10(y/x) = log10(a*exp(b*x))", data, RANGES)),
    ]
    assert all(near(r.log_likelihood, found[0].log_likelihood.mid) and sf.verify(r) for r in found)


def test_missing_records_and_several_series():
    data = {"pond": list("AAAABBB"), "N": [10, None, 35, 52, 80, 71, 66]}
    ranges, noise = {"r": (0, 2), "K": (10, 200)}, {"N": "poisson"}
    result = sf.fit(sf.Problem(RICKER, data, ranges, series="pond", noise=noise))

    def density(r, K):
        step = lambda n: n * np.exp(r * (1 - n / K))  # noqa: E731
        return stats.poisson.logpmf([35, 52, 71, 66], step(np.array([step(10), 35, 80, 71])))

    assert near(result.log_likelihood, best_of_scipy(density, [0.7, 60])[1])


@pytest.mark.parametrize(
    ("model", "y", "noise", "words"),
    [
        ("y = a*x", [2, -37, 5], "poisson", r"y\[1\], in row 1 .*-37.*needs counts.*normal"),
        ("y = a*x", [2, 2.5, 5], {"negative_binomial": 2}, r"row 1 .*2\.5.*needs counts"),
        ("y = a*x", [2, 3, 9], {"binomial": "x + 4"}, r"row 2 .*above its total, 7"),
        ("y = a*x", [2, 3, 4], {"binomial": "10.5*x"}, "not a whole number"),
        ("y = a*x", [2, 3, 4], {"binomial": "a/1000"}, "above its total anywhere"),
        ("y = a*x", [2, 3, 4], {"normal": "2 - x"}, r"row 1 .*'2 - x' = 0, which must be above 0"),
        ("y = a*x", [2, 3, 4], {"normal": "gap"}, r"row 1 .*no value for its standard deviation"),
        ("y = a*x", [2, 3, 4], {"negative_binomial": -1}, "must be above 0"),
        ("y = a*x", [2, 0, 4], "lognormal", r'row 1 .*zero.*"sqrt", "poisson"'),
        ("y = a*(x - 1)", [2, 3, 4], "poisson", r"row 0 .*cannot occur"),
        ("y = a*x", [2, None, None], "normal", "Too few records"),
        ("y = a*x - y^2", [2, 3, 4], "poisson", "does not depend on it"),
        ("y = a*x", [2, 3, 4], "poison", "Did you mean 'poisson'"),
        ("y = a*x", [2, 3, 4], "binomial", r'y = \{ binomial = "total" \}'),
        ("y = a*x", [2, 3, 4], {"poisson": 2}, "takes nothing more"),
        ("y = a*x", [2, 3, 4], {"normal": [0, 1]}, "give it a name"),
        ("y = a*x", [2, 3, 4], {"normal": "sd"}, r"noise\.y: unknown name 'sd'"),
        ("y = a*x; gap = a", [2, 3, 4], "normal", "'gap' has none"),
    ],
)
def test_bad_input_names_the_row_and_the_way_out(model, y, noise, words):
    data = {"x": [1, 2, 3], "y": y, "gap": [1, None, 1]}
    with pytest.raises(sf.InputError, match=words):
        sf.fit(sf.Problem(model, data, {"a": (0, 9)}, noise={"y": noise}))


def test_noise_goes_with_neither_a_scale_nor_an_input():
    data, ranges = {"x": [1, 2, 3], "y": [2, 3, 7]}, {"a": (0, 9)}
    with pytest.raises(sf.InputError, match="lognormal"):
        sf.fit(sf.Problem("y = a*x", data, ranges, noise={"y": "normal"}), scale="log")
    with pytest.raises(sf.InputError, match="'x' is not a column that the model predicts"):
        sf.Problem("y = a*x", data, ranges, noise={"x": "normal"})


def test_a_perfect_fit_gets_a_plain_statement():
    data, ranges = {"x": [1, 2, 3], "y": [0.3, 0.6, 0.9], "z": [1, 0, 2]}, {"a": (0, 9)}
    result = sf.fit(sf.Problem("y = a*x", data, ranges), confidence=0.95)
    assert result.status == "complete" and result.exact == ("y",) and not result.intervals
    assert result.log_likelihood.hi == math.inf and "unbounded" in str(result) and sf.verify(result)
    both = sf.Problem(["y = a*x", "z = a*x"], data, ranges, noise=dict.fromkeys("yz", "normal"))
    with pytest.raises(sf.InputError, match=r"'y' exactly.*no maximum"):
        sf.fit(both)


def test_a_zero_on_the_sqrt_scale_has_intervals_but_no_density():
    problem = sf.Problem("y = a", {"y": [0, 4, 16]}, {"a": (0, 99)}, noise={"y": "sqrt"})
    result = sf.fit(problem, confidence=0.5)
    assert result.aic is None and "y[0] is 0" in result.notes[0]
    assert 4 in result.intervals["a"].inner and sf.verify(result)


SURVIVORS = {"N": [100, 81, 60, 52, 39, 33, 24]}
PAIRED = {"x": [1, 2, 3, 4], "y": [2, 5, 5, 9], "z": [1, 3, 2, 5]}


@pytest.mark.parametrize(
    ("model", "noise", "way_out"),
    [
        ("N[t+1] = a*N", {"N": {"binomial": "N"}}, r"write N\[t-1\]"),
        ("N[t+1] = a*N", {"N": {"negative_binomial": "N"}}, r"write N\[t-1\]"),
        ("N[t+1] = a*N", {"N": {"normal": "a*N[t+1]"}}, r"write N\[t-1\]"),
        ("m = a*N; N[t+1] = m", {"N": {"normal": "m"}}, r"use m\[t-1\]"),
        ("y = a*x", {"y": {"normal": "a*y"}}, "name the mean"),
        ("y = a*x; z = a", {"y": {"normal": "a*z"}, "z": {"normal": "a*y"}}, "name the mean"),
        ("y = a*x; z = a*y", {"y": {"normal": "a*z"}, "z": "normal"}, "name the mean"),
    ],
)
def test_a_noise_may_not_depend_on_its_own_record(model, noise, way_out):
    data = SURVIVORS if "N" in noise else PAIRED
    with pytest.raises(sf.InputError, match=rf"^noise\..*in row .*that record itself.*{way_out}"):
        sf.fit(sf.Problem(model, data, {"a": (0, 1)}, noise=noise))


def test_a_noise_may_depend_on_earlier_records_and_on_the_mean():
    def fitted(model, data, noise, **settings):
        return sf.fit(sf.Problem(model, data, {"a": (0.1, 1)}, noise=noise, **settings))

    n, p = np.array(SURVIVORS["N"]), 289 / 365
    result = fitted("N[t+1] = a*N", SURVIVORS, {"N": {"binomial": "N[t-1]"}})
    only_hit(result, {"a": mp.mpf(289) / 365})
    assert near(result.log_likelihood, stats.binom.logpmf(n[1:], n[:-1], p).sum())
    result = fitted("m = a*N; N[t+1] = m", SURVIVORS, {"N": {"normal": "m[t-1]/9"}})
    mean = result.best["a"] * n[:-1]
    assert near(result.log_likelihood, stats.norm.logpdf(n[1:], mean, mean / 9).sum())
    assert fitted("y = a*x; z = a", PAIRED, {"y": {"normal": "a*z"}, "z": {"normal": 1}}).aic
    by_mean = {"N": {"normal": "m/9"}}
    assert fitted("N[t+1] = a*N; m = N", SURVIVORS, by_mean, predict="trajectory").aic


def test_a_known_spread_from_the_record_is_a_weight():
    problem = sf.Problem("y = a*x", PAIRED, {"a": (0, 9)}, noise={"y": {"normal": "0.1*y"}})
    result, ratios = sf.fit(problem, confidence=0.95), np.divide(PAIRED["x"], PAIRED["y"])
    assert result.best["a"] == pytest.approx(ratios.sum() / (ratios**2).sum())
    assert result.log_likelihood is result.aic is None and result.intervals["a"].complete
    assert "only a weight" in result.notes[0] and "Jacobian" not in result.notes[0]
    assert sf.verify(result)


@pytest.mark.parametrize(("sigma", "top"), [("x*c*(5 - c)", 2), ("c*x", 1)])
def test_a_large_record_does_not_floor_the_spread_of_a_small_one(sigma, top):
    x, y = np.array([1e13, 1, 2, 3]), np.array([1.1e13, 1.2, 1.9, 3.3])
    ranges, noise = {"a": (0, 3), "c": (0, top)}, {"y": {"normal": sigma}}
    result = sf.fit(sf.Problem("y = a*x", {"x": x, "y": y}, ranges, noise=noise))
    a, spread = (y / x).mean(), (y / x).std()
    assert near(result.log_likelihood, stats.norm.logpdf(y, a * x, spread * x).sum())


def test_no_solution_above_a_floor_claims_only_the_rest_of_the_ranges():
    data, ranges = {"y": [1, 2, 4]}, {"a": (0, 9), "c": (0, 1)}
    noise = {"y": {"normal": "c"}}
    floored = sf.Problem("y = a + sqrt(1e-20 - c)", data, ranges, noise=noise)
    result = sf.fit(floored)
    assert result.status == "no_solution" and "below 1e-12" in result.warnings[0]
    assert "no solution in the rest of the ranges" in str(result)
    report = " ".join(str(sf.compare([floored, sf.Problem("y = a", data, {"a": (0, 9)})])).split())
    assert "nowhere that was searched" in report and "leaving out the points" in report


def test_an_exact_fit_outside_the_domain_is_not_said_to_have_no_maximum():
    data = {"x": [1, 2, 3, 4, 5], "y": [1, 2, 3, 4, 5], "z": [2.9, 3.1, 7, 7.2, 12]}

    def fitted(z, ranges):
        noise = dict.fromkeys("yz", "normal")
        return sf.fit(sf.Problem(["y = a*x", f"z = {z}*x"], data, ranges, noise=noise))

    with pytest.raises(sf.InputError, match=r"^No lower bound .*'y'.*Narrow the ranges"):
        fitted("sqrt(a - 2)", {"a": (0, 9)})
    with pytest.raises(sf.InputError, match=r"'y' exactly.*no maximum"):
        fitted("sqrt(a + b - 9)", {"a": (0, 9), "b": (0, 9)})
    assert fitted("sqrt(a - 2)", {"a": (2, 9)}).status == "complete"


def test_an_exact_fit_claims_digits_of_the_largest_record_only():
    data = {"x": [1e13, 1, 2, 3], "y": [1e13, 1.5, 1.1, 3.9]}
    result = sf.fit(sf.Problem("y = a*x", data, {"a": (0, 3)}))
    assert near(result.minimum, 1.87)
    assert "twelve digits of the largest record" in " ".join(str(result).split())
