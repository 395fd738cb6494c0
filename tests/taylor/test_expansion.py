from fractions import Fraction

import mpmath as mp
import pytest
from flint import arb
from hypothesis import assume, given
from hypothesis import strategies as st
from support import DOMAIN_START, ORACLES, decimals, encloses, enclosure, end, real

from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.taylor.expansion import least_degree
from surefit.taylor.fixed import FixedExpansion

shares = st.sampled_from([0, 1]) | decimals(0, 1)
radii = st.sampled_from([Fraction(1, 5), Fraction(1, 50), Fraction(1, 10**6)])
tolerances = st.sampled_from([1e-3, 1e-8, 1e-15])


def expanded(name, centre, radius, tolerance):
    assume(centre - radius > DOMAIN_START.get(name, -9) and (name != "tan" or abs(centre) < 1))
    with precision(160):
        expansion = least_degree(
            FUNCTIONS[name], enclosure(centre - radius, centre + radius), arb(tolerance)
        )
    assume(expansion is not None)
    return expansion


@pytest.mark.parametrize("name", ORACLES)
@given(decimals(-3, 3), radii, tolerances, shares)
def test_value_is_enclosed_within_the_tolerance(name, centre, radius, tolerance, share):
    expansion, point = expanded(name, centre, radius, tolerance), centre + radius * (2 * share - 1)
    with precision(160):
        y = expansion.enclose(enclosure(point, point))
    assert encloses(y, ORACLES[name](real(point)))
    size = max(abs(mp.diff(ORACLES[name], real(centre), k)) for k in (0, 1))
    assert end(y.hi) - end(y.lo) <= 2.001 * tolerance * size


@pytest.mark.parametrize("name", ORACLES)
@given(decimals(-3, 3), radii, tolerances, shares)
def test_derivative_is_enclosed(name, centre, radius, tolerance, share):
    expansion, point = expanded(name, centre, radius, tolerance), centre + radius * (2 * share - 1)
    with precision(160):
        slope = expansion.widened_slope(enclosure(point, point))
    assert encloses(slope, mp.diff(ORACLES[name], real(point)))
    bound = (expansion.degree + 1) * end(expansion.remainder) / real(radius)
    assert end(slope.hi) - end(slope.lo) <= 2.001 * bound + 1e-40


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-12, 1e-20])
def test_the_degree_is_the_least_that_lagranges_bound_allows(tolerance):
    with precision():
        expansion = least_degree(FUNCTIONS["exp"], enclosure(-1, 1), arb(tolerance))
    assert expansion.degree == next(
        n for n in range(1, 30) if mp.e / mp.factorial(n + 1) <= tolerance
    )


def test_a_range_too_wide_for_the_cap_has_no_expansion():
    with precision():
        assert least_degree(FUNCTIONS["log"], enclosure("0.001", 1000), arb(1e-10)) is None
        assert least_degree(FUNCTIONS["exp"], enclosure(-350, 0), arb(1e-10)) is None


@pytest.mark.parametrize("name", ORACLES)
@given(decimals(0.2, 0.7), decimals(0.05, 0.7), st.integers(0, 12), decimals(0.1, 1.4), shares)
def test_a_fixed_expansion_holds_from_any_centre(name, lo, width, degree, centre, share):
    point = lo + width * share
    with precision():
        x, at = enclosure(lo, lo + width), enclosure(point, point)
        expansion = FixedExpansion.of(FUNCTIONS[name], x, degree, arb(float(centre)))
        assert expansion.remainder.is_finite()
        for over in (x, at):
            assert encloses(expansion.enclose(over), ORACLES[name](real(point)))
            assert encloses(expansion.slope(over, None), mp.diff(ORACLES[name], real(point)))
        assert encloses(expansion.preimage(FUNCTIONS[name].enclose(at), x), real(point))


def test_a_fixed_remainder_is_tight_over_decades_and_infinite_across_a_pole():
    with precision():
        log = FixedExpansion.of(FUNCTIONS["log"], enclosure("0.01", 10), 2, None)
        exact = 1 / (3 * 0.01**3) * 4.995**3
        assert exact <= float(log.remainder) <= 1.06 * exact
        assert not FixedExpansion.of(
            FUNCTIONS["tan"], enclosure(1, 2), 3, None
        ).remainder.is_finite()
