import contextlib

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RICKER, decimals, expressions, real, value_of

import surefit as sf


def value(text, **parameters):
    return sf.simulate(f"y = {text}", parameters, steps=0, digits=40)["y"][0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1 - 2 - 3", -4),
        ("2*-3", -6),
        ("1/2^2", 0.25),
        ("(0.1 + 0.2)*10", 3),
        ("5 − 2×2", 1),
        ("3² · 2", 18),
        ("(-1)^3", -1),
        ("0^0.5", 0),
    ],
)
def test_precedence_and_pasted_signs(text, expected):
    assert value(text) == expected


def test_no_name_is_special():
    names = {"E": 1, "I": 2, "N": 3, "S": 4, "gamma": 5, "lambda": 6, "α": 7, "exp": 8}
    assert value(" + ".join(names), **names) == 36


@given(expressions(["a", "b"], 8), decimals(-3, 3), decimals(-3, 3))
def test_random_text_has_the_value_that_mpmath_gives_it(text, a, b):
    expected = value_of(text, {"a": a, "b": b})
    assert (
        abs(real(value(text + " + 0*a*b", a=a, b=b)) - expected) <= 1e-39 * abs(expected) + 1e-100
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y = exq(x)", "exq.*Did you mean 'exp'"),
        ("y = 2dose", "character 6.*needs its"),
        ("y = (a", r"expected '\)'"),
        ("y = __import__('os').getpid()", "__import__"),
        ("N[t-1] = N", "left side"),
        ("N[t+1] = N[t+2]", "future"),
        ("N[t+1] = N[i]", "one index"),
        ("f(x) = a*x", "leave out the arguments"),
        ("dN/dt = a*N", "discrete"),
        ("y = np.exq(a)", "Did you mean 'exp'"),
        ("y = exp(a, b)", r"write it as exp\(x\)"),
        pytest.param("y = " + "logit(" * 24 + "a" + ")" * 24, "limit", id="doubling"),
        ("y = a\ny = b", "two equations"),
        ("t = a", "reserved"),
        ("", "no equations"),
        ("y = 9^9^9^9", "exponent"),
        ("y = 1e999999999", "limit"),
        pytest.param("y = " + "(" * 40_000 + "a" + ")" * 40_000, "nested", id="brackets"),
        pytest.param("y = " + "-" * 5000 + "a", "nested", id="signs"),
        pytest.param("y = " + "(" * 100_000 + "a" + ")" * 100_000, "characters", id="length"),
    ],
)
def test_bad_text_gets_a_message(text, words):
    with pytest.raises(sf.InputError, match=words):
        sf.Model(text)


def test_long_and_deep_text_within_the_limits_works():
    assert value("+".join(["a"] * 20_000), a=1) == 20_000
    assert value("(1 + 1*" * 98 + "a" + ")" * 98, a=1) == 99


_PIECES = [*"()[]+-*/^=.,e9 0at", "exp(", "t-1", "**", "1e9", "9999", "pi", "é", "²", "\n"]


@settings(max_examples=10 * settings.default.max_examples)
@given(st.text() | st.lists(st.sampled_from(_PIECES), max_size=14).map("".join))
def test_any_text_is_read_or_refused(text):
    with contextlib.suppress(sf.InputError):
        model = sf.Model("y = " + text)
        columns = sf.simulate(model, dict.fromkeys(model.symbols, 2), steps=1, digits=5)
        assert len(columns["y"]) == 2


def test_sympy_equations_give_the_same_data_as_text():
    t, r, k = sympy.symbols("t r K")
    expected = sf.simulate(RICKER, {"r": 2.3, "K": 120}, {"N": 17}, 3)
    for n in (sympy.Function("N"), sympy.IndexedBase("N").__getitem__):
        equation = sympy.Eq(n(t + 1), n(t) * sympy.exp(r * (1 - n(t) / k)))
        assert sf.simulate(sf.Model(equation), {r: 2.3, k: 120}, {"N": 17}, 3) == expected


def test_sympy_numbers_keep_their_place():
    a, y = sympy.symbols("a y")
    model = sf.Model([sympy.Eq(y, a ** sympy.Rational(-1, 2) * 0.1 + sympy.Rational(1, 4) ** a)])
    assert str(sf.simulate(model, {"a": 4}, steps=0, digits=8)["y"][0]) == "0.053906250"
