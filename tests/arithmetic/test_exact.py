import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import surefit as sf
from surefit.arithmetic import exact, interval


@pytest.mark.parametrize(
    "tenth",
    [
        0.1,
        "0.1",
        " 1e-1 ",
        ".1",
        "1/10",
        Decimal("0.10"),
        Fraction(1, 10),
        np.float64(0.1),
        np.float32(0.1),
        np.float16(0.1),
        np.longdouble("0.1"),
        sympy.Rational(1, 10),
        sympy.Float(0.1),
        sympy.Float("0.1", 40),
    ],
)
def test_a_number_means_what_was_written(tenth):
    assert exact.to_fraction(exact.rational(tenth, "")) == Fraction(1, 10)


@pytest.mark.parametrize("value", [np.int8(-3), sympy.Integer(-3), mp.mpf(-3), "−3"])
def test_integers_of_other_libraries(value):
    assert exact.rational(value, "") == -3


@pytest.mark.parametrize(
    "value", ["", "abc", "1e", "1e999999999", "inf", float("nan"), True, "1/0", "9" * 50_000, None]
)
def test_what_is_no_number_is_refused(value):
    with pytest.raises(sf.InputError, match="here"):
        exact.rational(value, "here")


@given(st.fractions(), st.fractions(), st.integers(1, 20))
def test_text_is_rounded_outward_and_no_further_than_needed(a, b, digits):
    x = sf.Interval(min(a, b), max(a, b))
    assert x in sf.Interval(*interval.texts(x))
    short = interval.rounded(x, digits)
    assert x in short
    assert short.hi - x.hi <= abs(x.hi) / 10 ** (digits - 1)


def test_an_interval_is_exact_immutable_and_picklable():
    x = sf.Interval("0.1", 0.3)
    assert (x.lo, x.mid, x.width) == (Fraction(1, 10), Fraction(1, 5), Fraction(1, 5))
    assert 0.3 in x and "0.30000000000000000001" not in x
    assert str(x) == "[0.1, 0.3]"
    assert pickle.loads(pickle.dumps(x)) == x
    with pytest.raises(AttributeError):
        x.lo = 0
