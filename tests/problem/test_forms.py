"""Forms that people write: each means what its longhand does."""

import math
import pickle
from fractions import Fraction

import mpmath
import pytest

import surefit as sf
from surefit.cli.first_try import _range
from surefit.expression.numbers import Numbers
from surefit.predict.unroll import data_notes, predictions
from surefit.problem.problem import setup_of

ADS = {"sales": [37, 89, 82, 58], "ad": [6, 27, 0, 10]}
STOCK = ["sales = A", "A[t] = ad[t] + rate*A[t-1]"]


def predicted(problem, **point):
    """Exactly, and also after a trip through the saved form."""
    found = []
    for one in (problem, pickle.loads(pickle.dumps(problem))):
        values = predictions(
            setup_of(one), Numbers(), lambda n: sf.arithmetic.exact.rational(point[n], "")
        )
        found.append({p.name: (str(p.recorded.value), str(p.predicted)) for p in values})
    assert found[0] == found[1]
    return found[0]


def means(problem, **point):
    return [Fraction(value) for _, value in predicted(problem, **point).values()]


def said(problem):
    return " ".join(data_notes(setup_of(problem)))


def test_a_start_reads_the_first_row_of_each_series():
    problem = sf.Problem(STOCK, ADS | {"g": [*"aabb"]}, initial={"A": "2*ad"}, series="g")
    assert means(problem, rate=0.5) == [12, 0, 33, 10]
    assert "enters nothing" not in said(problem)


@pytest.mark.parametrize("predict", ["one_step", "trajectory"])
def test_a_start_may_be_the_record_that_it_predicts(predict):
    model = ["y = level", "level[t+1] = level + a*(8 - level)"]
    problem = sf.Problem(model, {"y": [4, 5, 7]}, initial={"level": "y"}, predict=predict)
    assert means(problem, a=0.5) == [4, 6, 7]


def test_a_start_may_name_a_column_that_no_equation_has():
    data = {"y": [1, 2], "dose": [10, None]}
    problem = sf.Problem(["y = C", "C[t+1] = k*C"], data, initial={"C": "dose/V"})
    assert means(problem, k=0.5, V=2) == [5, 2.5]
    with pytest.raises(sf.InputError, match=r"dose\[0\] is missing"):
        sf.Problem(["y = C", "C[t+1] = k*C"], data | {"dose": [None, 1]}, initial={"C": "dose"})


def test_a_start_may_read_a_later_row():
    model = ["y = level", "level[t+1] = level + trend", "trend[t+1] = a*trend"]
    problem = sf.Problem(model, {"y": [4, 6, 7]}, initial={"level": "y[0]", "trend": "y[1] - y[0]"})
    assert means(problem, a=0.5) == [4, 6, 7]


def test_a_bounded_input_starts_a_state_at_its_true_value():
    bounds = {"measurement": {"u": 1, "y": 0.25}}
    model, data = ["y = a*x", "x[t] = x[t-1] + u[t]"], {"u": [2], "y": [6]}
    hull = sf.enclose(
        sf.Problem(model, data, {"a": [0, 9]}, initial={"x": "u"}, errors=bounds)
    ).hull
    assert Fraction(23, 12) in hull["a"] and 6.25 in hull["a"] and hull["a"].width < 4.5


def test_a_first_input_that_enters_nothing_is_named():
    assert 'A = "ad"' in said(sf.Problem(STOCK, ADS, initial={"A": 0}))
    for model in (["sales = A", "A[t+1] = ad + rate*A"], ["sales = A + ad", STOCK[1]]):
        assert "enters nothing" not in said(sf.Problem(model, ADS, initial={"A": 0}))


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("a*(x == 0.2)", [0, 3, 0]),
        ("ifelse(2*x != 0.6, a, 7)", [3, 3, 7]),
        ("a*(t == 0)", [3, 0, 0]),
        ("a*(sex == \"M#1\") + (sex != 'F')", [4, 0, 1]),
        ('a*(sex[t-1] == "F")', [0, 3]),
    ],
)
def test_data_are_compared_for_equality(formula, values):
    data = {"x": [0.1, 0.2, 0.3], "sex": ["M#1", "F", "none"], "y": [1, 2, 3]}
    assert means(sf.Problem(f"y = {formula}", data, {"a": [0, 9]}), a=3) == values


def test_an_unknown_is_not_compared_for_equality():
    data = {"x": [1, 2], "sex": [*"MF"], "y": [1, 2]}
    with pytest.raises(sf.InputError, match="'c' is neither"):
        sf.Problem(["u = x - c", "y = a*(u == 1)"], data)
    assert "holds in no row. The values are: F, M" in said(sf.Problem('y = a*(sex == "m")', data))


@pytest.mark.parametrize(
    ("left", "codes"),
    [
        ("c - 1", [2, 1, 2, None, 2]),
        ("2 - c", [1, 2, 1, None, 1]),
        ("(c + 1)/2", [1, -1, 1, None, 1]),
        ("(c == 7)", [7, 3, 7, None, 7]),
        ('(c == "yes")', ["yes", "no", "yes", None, "yes"]),
    ],
)
def test_a_binomial_record_may_be_coded(left, codes):
    problem = sf.Problem(f"{left} = p", {"c": codes}, {"p": [0, 1]}, noise={"c": {"binomial": 1}})
    assert [count for count, _ in predicted(problem, p=0.5).values()] == [*"1011"]
    best = 3 * math.log(0.75) + math.log(0.25)
    assert float(sf.fit(problem).log_likelihood) == pytest.approx(best)


def test_a_share_of_a_count_is_no_code():
    problem = sf.Problem("1 - dead/10 = p", {"dead": [3, 4]}, noise={"dead": {"binomial": 10}})
    assert predicted(problem, p=0.8) == {"dead[0]": ("3", "2"), "dead[1]": ("4", "2")}


def test_e_under_a_division_is_an_unknown():
    model, data = "y = d/(1 + (x/e)^2)", {"x": [2, 4], "y": [1, 2]}
    assert means(sf.Problem(model, data), d=10, e=2) == [5, 2]
    assert "e was taken as Euler's number" in said(sf.Problem(model, data, {"d": [0, 9]}))
    assert list(sf.Problem("y = d*e^-1*x/e^x", data).unknowns) == ["d"]
    assert "write exp(1)" in said(sf.Problem("y = mu*e*x", data))


@pytest.mark.parametrize("name", ["OD [600]", "a:b", "n # 1; |x|", "m²_t − 1", "x[1]"])
def test_backticks_hold_any_name(name):
    data, bounds = {name: [2, 4.1, 5.9], f"{name}!": [1, 2, 3]}, {"measurement": {name: 0.2}}
    problem = sf.Problem(f"`{name}` = a*`{name}!`", data, {"a": [0, 9]}, errors=bounds)
    assert means(problem, a=2) == [2, 4, 6]
    assert sf.fit(problem).best["a"] == pytest.approx(27.9 / 14)
    state = sf.Problem(f"`{name}`[t+1] = a*`{name}`", data, initial={name: 3}, predict="trajectory")
    assert means(state, a=2) == [3, 6, 12]


def test_an_unknown_may_have_a_colon_in_its_name():
    data = {"g": [*"AB"], "x": [0, 1], "y": [1, 2]}
    for model, settings in [
        ("y = 1/(1 + x^`n:H`[g])", {"parameters": {"n:H": [-2, -1]}}),
        ("y = 1/(1 + x^`n:H`)", {"by_series": {"n:H": [-2, -1]}, "series": "g"}),
    ]:
        point = {"A:`n:H`": -1, "B:`n:H`": -1}
        assert means(sf.Problem(model, data, **settings), **point) == [0, 0.5]


def test_a_name_inside_a_quantity_of_it_is_no_misspelling():
    data = {"term": [1, 2], "y": [1, 2]}
    assert list(sf.Problem(["t_tau = term/tau", "y = t_tau"], data).unknowns) == ["tau"]
    assert list(sf.Problem(["rates = rate*term", "y = rates"], data).unknowns) == ["rate"]


def test_any_letter_that_is_a_column_may_group():
    data = {"r": [*"PQ"], "k": [*"UU"], "x": [1, 2], "y": [1, 2]}
    assert list(sf.Problem("y = a[r] + b[k]", data).unknowns) == ["P:a", "Q:a", "U:b"]
    assert "P:a" in str(sf.identify(sf.Problem("y = a[r] + b[k]", data)))
    assert means(sf.Problem("y = a[r]*x[t-1]", data), **{"Q:a": 5}) == [5]


def test_only_a_rate_of_change_gets_the_advice_of_one():
    for equation, is_rate in [("density = b*x", False), ("dN = b*N", True)]:
        with pytest.raises(sf.InputError) as error:
            sf.Problem(["y = a*x", equation], {"x": [1], "N": [1], "y": [1]})
        assert ("rate of change" in str(error.value)) == is_rate


def test_a_limit_beside_a_switch_says_that_the_condition_is_held():
    problem = sf.Problem("y = a*(x > 0) + b*(1 - exp(-x))/x", {"x": [0], "y": [2]})
    assert means(problem, a=5, b=3) == [3]
    assert "each condition held" in said(problem) and "was used" not in said(problem)


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (["y_t = C_t + u_t + a*(C_t - C_{t-1})", "C_t = y_{t-1}/2"], [4]),
        ("y(k) + a*y(k-1) = u(k-1)", [-5, -6]),
        ("y = a*|u - |y[t-1]|| + 0*log₁₀(y[t-1]) + log₂(1)", [6, 3]),
    ],
)
def test_textbook_forms(model, values):
    assert means(sf.Problem(model, {"y": [2, 2, 5], "u": [1, 0, 3]}), a=3) == values


def test_ssfol_is_r_s_first_order_compartment():
    values = {"D": 4, "x": 2, "a": -2, "b": 1, "c": -3}
    (found,) = sf.simulate("y = SSfol(D, x, a, b, c)", values, steps=0)["y"]
    ke, ka, cl = map(math.exp, (-2, 1, -3))
    expected = 4 * ke * ka * (math.exp(-2 * ke) - math.exp(-2 * ka)) / (cl * (ka - ke))
    assert float(found) == pytest.approx(expected)


def test_the_ends_of_a_range_are_rounded_outward():
    problem = sf.Problem(
        "y = a + b", {"y": [1]}, {"a": _range("-sqrt(2):2*pi"), "b": ["2^-3", None]}
    )
    lo, hi = setup_of(problem).parameters["a"]
    with mpmath.workdps(50):
        lo, hi = (mpmath.mpf(int(x.p)) / int(x.q) for x in (lo, hi))
        assert 0 < -mpmath.sqrt(2) - lo < 1e-15 and 0 < hi - 2 * mpmath.pi < 1e-15
    assert problem.unknowns["b"].lo == 0.125
    for end in ("log(-1)", "2*b", "1/(pi - pi)"):
        with pytest.raises(sf.InputError, match=r"parameters\.a"):
            sf.Problem("y = a", {"y": [1]}, {"a": [0, end]})


@pytest.mark.parametrize(
    ("model", "kind"), [("y = a*x", "measurement"), ("y[t+1] = a*x[t+1]", "process")]
)
def test_each_row_may_have_its_own_bound(model, kind):
    data = {"x": [1, 1, 2, 4], "y": [2, 2, 4.5, 7], "r": [1, 0.25, 0.09, 4]}

    def enclosed(formula):
        errors = {kind: {"y": {"within": formula}}}
        return sf.enclose(sf.Problem(model, data, {"a": [0, 9]}, errors=errors))

    result = enclosed("sqrt(r)")
    assert 2.09 < result.hull["a"].lo <= Fraction("2.1") and 2.25 <= result.hull["a"].hi < 2.26
    assert sf.verify(pickle.loads(pickle.dumps(result))).verified
    for formula, why in [("r - 1", "step 1, .* below 0"), ("a*r", "'a' is not one")]:
        with pytest.raises(sf.InputError, match=why):
            enclosed(formula)


def test_solve_writes_named_quantities_out():
    (root,) = sf.solve(["v = 6", "v = u*x", "u = x + 1"][::-1], {"x": [0, 9]}).solutions
    assert 2 in root["x"] and root["x"].width < 1e-9
    with pytest.raises(sf.InputError, match="circle"):
        sf.solve(["u = v", "v = u", "x = u"], {"x": [0, 9]})
