"""Limits at a datum of 0, against mpmath just above 0."""

import mpmath as mp
import pytest
from flint import fmpq
from hypothesis import assume, given
from hypothesis import strategies as st
from support import decimals, only_hit, real, trajectory, value_of

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import EMPTY, Enclosure
from surefit.expression.numbers import Numbers
from surefit.predict.unroll import predictions
from surefit.problem.problem import setup_of


def at_zero(text, point):
    """The prediction at x = 0 at one point, of a problem in which each sign is possible."""
    problem = sf.Problem(f"y = {text} + 0*a*b", {"x": [0], "y": [1]}, {"a": (-9, 9), "b": (-9, 9)})
    with precision():
        (p,) = predictions(
            setup_of(problem), Numbers(), lambda n: fmpq(*point[n].as_integer_ratio())
        )
        return None if p.predicted is EMPTY else real(str(Enclosure.of(p.predicted).mid().fmpq()))


@pytest.mark.parametrize(
    "text",
    [
        "1/(1 + exp(b*(log(x) - a)))",
        "a + 1/(1 + (x/2)^b)",
        "a/(1 + (3/x)^b)",
        "x^b/(2^b + x^b)",
        "1/(1 + 10^((a - log10(x))*b))",
        "a*exp(-exp(b*(log(x) - log(2))))",
        "(1 + a*x)/(1 + exp(b*log(x)))",
        "a + b*x*log(2/x)",
        "x*exp(a - b*log(x))",
        "a*exp(-b/x)",
        "a/(1 + b/x)",
        "(1 - exp(-a*x))/x + b",
        "sin(a*x)/(b*x)",
        "(1 - cos(a*x))/x^2",
        "(1 + a*x)^(1/x)",
        "a*exp(-(log(x) - b)^2)",
        "erf(b*log(x)) + tanh(a/x) + atan(b/x)",
        "max(a + b*log(x), 0)",
        "x^x + a",
        "a + b*log(x)",
    ],
)
@pytest.mark.parametrize(("a", "b"), [(0.5, 2), (1.5, -0.75), (-2, 0.25), (-0.5, -3)])
def test_the_limit_is_the_value_just_above_0_or_there_is_none(text, a, b):
    found = at_zero(text, {"a": a, "b": b})
    near, nearer = (value_of(text, {"a": a, "b": b, "x": mp.mpf(10) ** -k}) for k in (3, 4))
    if (
        not ("exp(-exp" in text and b < 0) and "b/x)" not in text
    ):  # too small or large for the oracle
        near, nearer = (value_of(text, {"a": a, "b": b, "x": mp.mpf(10) ** -k}) for k in (40, 50))
    if abs(nearer) > 1.2 * abs(near) > 10:
        assert found is None
    else:
        assert abs(found - nearer) < 2e-3


_PIECES = st.recursive(
    st.sampled_from(["x", "x", "a", "b", "2", "log(x)", "x^a", "1/x"]),
    lambda inner: (
        st.builds(
            str.format,
            st.sampled_from(["({} + {})", "({} - {})", "({})*({})", "({})/({})"]),
            inner,
            inner,
        )
        | st.builds(
            str.format,
            st.sampled_from(["tanh({})", "abs({})", "1/(1 + ({})^2)", "exp(-({})^2)"]),
            inner,
        )
    ),
    max_leaves=4,
)


@given(_PIECES, decimals(-2, 2, 1), decimals(-2, 2, 1))
def test_no_limit_that_is_used_is_wrong(text, a, b):
    found = at_zero(text, {"a": a, "b": b})
    assume(found is not None)
    with mp.workdps(6500):
        try:
            expected = value_of(text, {"a": a, "b": b, "x": mp.mpf(10) ** -2000})
        except (ZeroDivisionError, OverflowError):
            assume(False)
    assert abs(found - expected) < 0.05 * (1 + abs(found))  # 1/log(x) falls slowly


def test_a_control_takes_part_and_is_noted_through_a_named_quantity():
    model = ["p = c + (1 - c)*plogis(z)", "z = b*(log(dose) - log(2))"]
    data = {"dose": [0, 4], "p": [0.2, 0.84]}
    result = sf.estimate(sf.Problem(model, data, {"b": (-9, 9), "c": (0, 0.9)}))
    only_hit(result, {"b": 2, "c": 0.2})
    assert (
        "At dose = 0" in result.notes[0] and "Values of b" in result.notes[0] and sf.verify(result)
    )


def test_a_population_that_died_out_stays_at_0_through_a_gap():
    gompertz = "N[t+1] = N*exp(a - b*log(N))"
    counts = trajectory(gompertz, {"a": 1, "b": 0.25}, {"N": 3}, 3)["N"]
    data = {"N": [0, None, 0, *counts], "plot": list("AAABBB")}
    result = sf.estimate(sf.Problem(gompertz, data, {"a": (0, 3), "b": (0, 2)}, series="plot"))
    assert only_hit(result, {"a": 1, "b": 0.25}).agrees and sf.verify(result)
    assert sf.simulate(gompertz, {"a": 1, "b": 0.25}, {"N": 0}, 2)["N"] == [0, 0, 0]


@pytest.mark.parametrize(("text", "value"), [("a + u*v/(u + v)", 1), ("a + u/(u + v)", None)])
def test_two_zeros_need_one_limit_in_either_order(text, value):
    try:
        (found,) = sf.simulate(f"y = {text}", {"a": 1}, inputs={"u": [0], "v": [0]})["y"]
    except sf.InputError as error:
        found = None if "undefined" in str(error) else error
    assert found == value


def test_a_formula_that_a_parameter_helps_to_break_keeps_its_domain():
    result = sf.estimate(sf.Problem("y = 2*x/(b + x)", {"x": [1, 0], "y": [2, 0]}, {"b": (0, 1)}))
    assert not result.notes and not any(s.agrees for s in result.solutions)


@pytest.mark.parametrize(
    ("text", "a", "b", "value"),
    [
        ("1/sqrt(1 + a*x^b)", -0.5, 2, 1),  # only b < 0 needs a > 0
        ("1/sqrt(1 + a*x^b)", -0.5, -2, None),
        ("1/sqrt(1 + a*x^b)", 0.5, -2, 0),
        ("(1 + x^b)/(1 + a*x^b)", 0, 2, 1),  # for b < 0 the limit is 1/a
        ("(1 + x^b)/(1 + a*x^b)", 4, -2, 0.25),
        ("1/(1 + sqrt(a*x^b))", -1, 2, 1),  # as written, though it is undefined just above 0
        ("asin(1 - x*log(x))", 1, 1, None),
    ],
)
def test_a_case_keeps_its_own_domain(text, a, b, value):
    assert at_zero(text, {"a": a, "b": b}) == value


def test_whole_exponents_keep_their_meaning_beside_a_limit():
    known = sf.simulate("y = (a + x*log(x))^n", {"a": -3, "n": 2}, inputs={"x": [0]})
    in_data = sf.simulate("y = a/(1 + x^u)", {"a": 3}, inputs={"x": [0, 0, 0], "u": [0, 1, -1]})
    assert known["y"] == [9] and in_data["y"] == [1.5, 3, 0]
