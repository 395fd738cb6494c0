import re

import mpmath as mp
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import covered, decimals, only_hit, real, value_of

import surefit as sf

POINT = {"a": 0.3, "b": 1.7, "x": 0.6}


@pytest.mark.parametrize(
    ("spelt", "plain"),
    [
        ("y ~ a*np.exp(-b*x)", "a*exp(-b*x)"),
        ("y <- math.log(a) + numpy.log(b, 2) + log(x, base = 3)",
         "log(a) + log(b)/log(2) + log(x)/log(3)"),
        ("y = e^(a*x) + e**b + np.e + np.pi", "exp(a*x) + exp(b) + exp(1) + pi"),
        ("y = exp[a*(1 - x)] + b*[1 - x] + e^{-x}", "exp(a*(1 - x)) + b*(1 - x) + exp(-x)"),
        ("y = pow(x, a) + np.power(b, 2) + np.square(x) + ln(b)", "x^a + b^2 + x^2 + log(b)"),
        ("y = np.arctan(a) + arcsin(x) + acos(x) + gammaln(b)", "atan(a) + pi/2 + lgamma(b)"),
        ("y = pmin(a, x) + np.maximum(b, x) + max(a, b, x) + fabs(a - x)", "2*b + x"),
        ("y = a.*x.^2./b", "a*x^2/b"),
        ("y = SSlogis(x, a, b, 2) + plogis(x)", "a/(1 + exp((b - x)/2)) + 1/(1 + exp(-x))"),
        ("y = np.clip(x, 0, a) + log2(b) + 2*π", "a + log(b)/log(2) + 2*pi"),
    ],
)  # fmt: skip
def test_other_spellings_have_the_plain_value(spelt, plain):
    (value,) = sf.simulate(spelt, POINT, steps=0, digits=30)["y"]
    assert abs(real(value) - value_of(plain, POINT)) < 1e-28


@pytest.mark.parametrize(
    ("model", "data", "parameters"),
    [
        ("y = a*e^2", {"y": [18]}, {"e": 3}),
        ("y = a*e^2", {"y": [18], "e": [3]}, {}),
        (["y = a*e^2", "e = 3"], {"y": [18]}, {}),
        ("y = a*min*abs*ln", {"y": [18], "min": [3]}, {"abs": 3, "ln": 1}),
        ("body.mass ~ a*`wing span`", {"body.mass": [18], "wing span": [9]}, {}),
        ("y[i] <- a*t[i]", {"y": [18], "t": [9]}, {}),
        ("y = a*t", {"y": [18], "t": [9]}, {}),
        ("x[k+1] = a*k*x[k]", {"x": [1, 18]}, {"k": 9}),
    ],
)
def test_a_name_that_is_given_a_meaning_keeps_it(model, data, parameters):
    result = sf.estimate(sf.Problem(model, data, {"a": (0, 9)} | parameters))
    assert only_hit(result, {"a": 2}) and sf.verify(result)


def test_sympy_has_the_new_functions_and_delays():
    a, x, y, t, d = sympy.symbols("a x y t d")
    model = sympy.Eq(y, sympy.Max(a, x) + sympy.Abs(a - x) + sympy.loggamma(x))
    assert abs(real(sf.simulate(model, {"a": 1, "x": 3}, steps=0)["y"][0]) - 5 - mp.log(2)) < 1e-20
    n = sympy.IndexedBase("N")
    delayed = sympy.Eq(n[t + 1], 2 * n[t - d])
    assert sf.simulate(delayed, {"d": 1}, {"N": [1, 3]}, 3)["N"] == [1, 3, 2, 6]


@pytest.mark.parametrize(
    ("refused", "hint", "followed"),
    [
        ("dS/dt = -a*S", "S[t+1] = S + (-a*S)", None),
        ("S' = -a*S", "S[t+1] = S + (-a*S)", None),
        ("dS <- -a*S", "S[t+1] = S + (-a*S)", None),
        ("y = a*x if x > 1 else 0", "ifelse(x <= c, a, b)", "y = ifelse(x <= 1, 0, a*(x - 1))"),
        ("y = a[1]*(x - 1)", "such as a1", "y = a*(x - 1)"),
        ("df$y ~ a*(df$x - 1)", "name alone: y", "y ~ a*(x - 1)"),
        ("y = a*(df['x'] - 1)", "name alone: x", "y = a*(x - 1)"),
        ("y = a*(df.x - 1)", "name alone: x", "y = a*(x - 1)"),
        ("y = a(x - 1)", "needs its *", "y = a*(x - 1)"),
        ("y = a*x/max(x)", "write the number", "y = a*x/1.5"),
        ("y = a*gamma(x)", "exp(lgamma(x))", "y = a*exp(lgamma(x))"),
        ("y ~ a*I(x - 1)", "leave out the I", "y ~ a*(x - 1)"),
        ("y(x) = a*(x - 1)", "y = ...", "y = a*(x - 1)"),
        ("y == a*(x - 1)", "one =", "y = a*(x - 1)"),
    ],
)
def test_each_hint_works_when_it_is_followed(refused, hint, followed):
    data = {"S": [8, 4], "x": [3, 3], "y": [1, 1], "u": [1, 1]}
    with pytest.raises(sf.InputError, match=re.escape(hint)):
        sf.Problem(refused, data, {"a": (0, 9)})
    only_hit(sf.estimate(sf.Problem(followed or hint, data, {"a": (0, 9)})), {"a": 0.5})


@settings(max_examples=settings.default.max_examples // 5)
@given(decimals(-3, 3, 2), decimals(0.1, 2, 1), st.sampled_from(["abs({})", "max({0}, -2*({0}))"]))
def test_a_minimiser_planted_on_a_corner_is_never_lost(corner, depth, shape):
    # The first residual is least on the corner, and rises faster than the second can fall.
    data = {"y": [-depth - 1], "z": [corner / 10 + 1]}
    model = [f"y = {shape.format(f'a - ({corner})')}", "z = a/10"]
    result = sf.fit(sf.Problem(model, data, {"a": (-4, 5)}))
    assert result.status == "complete" and covered(result, {"a": corner})
    assert (depth + 1) ** 2 + 1 in result.minimum


def test_roots_either_side_of_a_corner_are_unique_and_one_on_it_is_not_lost():
    result = sf.solve("abs(x - 1) = 2", {"x": (-9, 9)})
    assert only_hit(result, {"x": -1}) and only_hit(result, {"x": 3})
    assert covered(sf.solve("max(x, 3*x) = 0", {"x": (-1, 2)}), {"x": 0})
    flat = sf.solve("max(x, 0) = 0", {"x": (-1, 2)}, time_limit=1)
    assert covered(flat, {"x": -0.5}) and all(s.proof != "unique" for s in flat.solutions)
