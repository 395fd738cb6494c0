import mpmath as mp
import pytest
from flint import arb, arb_poly
from hypothesis import given
from hypothesis import strategies as st

from surefit.arithmetic.context import precision, taylor_coefficients
from surefit.arithmetic.densities import DEVIANCE, STIRLING
from surefit.arithmetic.enclosure import WHOLE, Enclosure

ORACLES = {
    DEVIANCE: lambda u: mp.sign(u) * mp.sqrt(2 * (mp.expm1(u) - u)),
    STIRLING: lambda x: mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2,
}


def as_mpf(x):
    return mp.ldexp(*map(int, x.man_exp()))


@pytest.mark.parametrize("function", ORACLES, ids=lambda f: f.name)
@given(st.floats(-25, 2.5), st.booleans())
def test_values_and_derivatives_hold_and_are_tight(function, decade, negative):
    at = 10**decade * (-1 if negative and function is DEVIANCE else 1)
    with precision(), mp.workdps(150):
        x, wide = Enclosure.of(arb(at)), Enclosure(arb(at - abs(at) / 2), arb(at + 1))
        y = function.enclose(x)
        for order, method in enumerate([None, function.slope, function.curvature]):
            value = mp.diff(ORACLES[function], mp.mpf(at), order, h=mp.mpf(10) ** -70)
            found = method(x, y) if method else y
            assert as_mpf(found.lo) <= value <= as_mpf(found.hi)
            assert as_mpf(found.width()) <= 1e-22 * abs(value)
            assert found.within(method(wide, y) if method else function.enclose(wide))


def test_the_ends_of_the_domains():
    with precision():
        assert DEVIANCE.enclose(Enclosure.of(0)).is_zero()
        assert WHOLE.within(DEVIANCE.enclose(WHOLE))
        assert STIRLING.enclose(Enclosure(arb(-1), arb(0))).is_empty()
        assert STIRLING.enclose(WHOLE).lo == 0 and not STIRLING.enclose(WHOLE).is_bounded()


def test_the_first_three_derivatives_of_the_root_deviance_are_positive():
    """The part of the proof that the notes leave to the computer: from -10 to 10."""
    pieces = [(-10.0, 10.0)]
    with precision():
        while pieces:
            lo, hi = pieces.pop()
            middle, step = (lo + hi) / 2, arb(0, (hi - lo) / 2)
            at, over = (taylor_coefficients(DEVIANCE.series, middle + h, 9) for h in (arb(0), step))
            taylor = over and arb_poly([*at[:8], over[8]])
            if not over or not all((taylor := taylor.derivative())(step) > 0 for _ in range(3)):
                assert hi - lo > 1e-3
                pieces += [(lo, (lo + hi) / 2), ((lo + hi) / 2, hi)]
