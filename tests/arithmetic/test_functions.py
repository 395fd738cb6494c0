import copy
import pickle
from fractions import Fraction

import mpmath as mp
import pytest
import support
from flint import arb, arb_series, ctx, fmpq
from hypothesis import assume, given
from hypothesis import strategies as st
from support import ARCS, DOMAIN_START, encloses, enclosure, end, intervals, precisions, real

import surefit as sf
from surefit.arithmetic.context import precision, taylor_coefficients
from surefit.arithmetic.corners import ABS, RAMP
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.arithmetic.enclosure import WHOLE
from surefit.arithmetic.functions import IntegerPower, RealPower


def softplus(s):
    return (1 + s.exp()).log()


ORACLES = support.ORACLES | ARCS
TROUGH = mp.findroot(mp.digamma, 1.46)
CASES = {
    name: (FUNCTIONS[name], oracle, DOMAIN_START.get(name)) for name, oracle in ORACLES.items()
} | {
    "x^-2": (IntegerPower(-2), lambda x: x**-2, None),
    "x^3": (IntegerPower(3), lambda x: x**3, None),
    "x^-1.5": (RealPower(fmpq(-3, 2)), lambda x: x ** mp.mpf(-1.5), 0),
    "x^(2/3)": (RealPower(fmpq(2, 3)), lambda x: mp.cbrt(x) ** 2, 0),
    "ramp": (RAMP, lambda x: max(x, 0), None),
    "own": (sf.Function("softplus", softplus), lambda x: mp.log(1 + mp.exp(x)), None),
}


def test_the_table_is_the_documented_one():
    assert set(FUNCTIONS) == set(ORACLES)
    assert all(pickle.loads(pickle.dumps(f)).name == name for name, f in FUNCTIONS.items())


@pytest.mark.parametrize("name", CASES)
@given(intervals(), precisions)
def test_range_preimage_and_derivatives_hold(name, a, bits):
    function, oracle, start = CASES[name]
    if name in ("asin", "acos"):
        a = [x / 6 for x in a]
        assume(abs(a[2]) < 1)
    assume(a[2] != 0 and (start is None or a[2] > start))
    point = real(a[2])
    with precision(bits):
        x = enclosure(*a[:2])
        y = function.enclose(x)
        assert encloses(y, oracle(point))
        at_point = function.enclose(enclosure(a[2], a[2]))
        assert encloses(function.preimage(at_point, x), point)
        if function.smooth(x, y):
            assert start is None or a[0] > start
            assert encloses(function.slope(x, y), mp.diff(oracle, point))
            assert encloses(function.curvature(x, y), mp.diff(oracle, point, 2))


@pytest.mark.parametrize("name", ORACLES)
@given(intervals())
def test_range_is_tight(name, a):
    a = [x / 9 for x in a] if name in ("asin", "acos") else a
    lo, hi = real(a[0]), real(a[1])
    assume(a[0] > DOMAIN_START.get(name, -9))
    turning = [k * mp.pi / 2 for k in range(-6, 7) if lo <= k * mp.pi / 2 <= hi]
    assume(name != "tan" or all(abs(mp.cos(x)) > 0.5 for x in turning))
    turning += [TROUGH] if name == "lgamma" and lo <= TROUGH <= hi else []
    values = [ORACLES[name](x) for x in [lo, hi, *turning]]
    with precision(128):
        y = FUNCTIONS[name].enclose(enclosure(*a[:2]))
    assert end(y.lo) > min(values) - 1e-28 and end(y.hi) < max(values) + 1e-28


@pytest.mark.parametrize(
    ("name", "lo", "hi"),
    [("log", -2, 0), ("sqrt", -2, "-1e-40"), ("log1p", -3, -1), ("log10", 0, 0)],
)
def test_outside_the_domain_there_is_no_value(name, lo, hi):
    assert FUNCTIONS[name].enclose(enclosure(lo, hi)).is_empty()


@pytest.mark.parametrize(("name", "lo", "hi"), [("sqrt", 0, 1), ("tan", 1, 2), ("log", -1, 1)])
def test_edges_and_poles_are_not_smooth(name, lo, hi):
    x = enclosure(lo, hi)
    assert not FUNCTIONS[name].smooth(x, FUNCTIONS[name].enclose(x))


@given(st.lists(st.sampled_from(sorted(ORACLES)), min_size=1, max_size=8), st.integers(-400, 400))
def test_towers_of_functions_never_give_nan(names, exponent):
    for x in (WHOLE, enclosure(*[Fraction(10) ** exponent] * 2)):
        for name in names:
            x = x if x.is_empty() else FUNCTIONS[name].enclose(x)
            assert not x.lo.is_nan() and not x.hi.is_nan()
            assert float(x.lo) < mp.inf or x.lo.is_finite()


@pytest.mark.parametrize(("corner", "left"), [(ABS, -1), (RAMP, 0)])
@pytest.mark.parametrize(("lo", "hi"), [(-1, 2), (0, 2), (-1, 0), (0, 0)])
def test_a_corner_is_not_smooth_and_its_slope_holds_both_sides(corner, left, lo, hi):
    x = enclosure(lo, hi)
    y = corner.enclose(x)
    assert not corner.smooth(x, y)
    assert (end(corner.slope(x, y).lo), end(corner.slope(x, y).hi)) == (left, 1)
    assert taylor_coefficients(corner.series, x.ball(), 3) is None


@pytest.mark.parametrize("side", [-1, 0, 1])
def test_lgamma_is_enclosed_beside_its_least_point(side):
    point = Fraction(mp.nstr(TROUGH, 60)) + Fraction(side, 10**12)
    with precision(128):
        y = FUNCTIONS["lgamma"].enclose(enclosure(point, point))
    assert encloses(y, mp.loggamma(real(point))) and y.width() < 1e-30


def test_the_ends_of_asin_are_in_its_domain():
    assert float(sf.simulate("y = 2*asin(a) + acos(a)", {"a": 1}, steps=0)["y"][0]) == float(mp.pi)


def test_ones_own_function_wins_over_a_newer_built_in():
    own = [sf.Function(name, softplus) for name in ("abs", "ramp")]
    result = sf.solve("abs(x) + ramp(x) + max(x, 0) = 1", {"x": (-9, 9)}, functions=own)
    (root,) = result.solutions
    assert mp.log(mp.exp(0.5) - 1) in root["x"]


def test_a_saved_result_does_not_take_a_built_in_for_ones_own(tmp_path):
    own = [sf.Function("abs", softplus)]
    problem = sf.Problem(sf.Model("y = abs(a)", own), {"y": [1]}, {"a": (-9, 9)})
    sf.estimate(copy.copy(problem)).save(tmp_path / "r.json")
    assert sf.verify(sf.load_result(tmp_path / "r.json", own))
    with pytest.raises(sf.InputError, match="'abs' is a function of your own"):
        sf.load_result(tmp_path / "r.json")


def test_series_are_not_cut_at_the_default_cap():
    with precision():
        assert taylor_coefficients(arb_series.exp, arb(0), 30)[29] > 0
        assert taylor_coefficients(lambda s: s.derivative(), arb(0), 5) is None
    assert ctx.cap == 10


def test_a_function_of_ones_own_takes_part_in_proofs():
    gamma = sf.Function("gamma", lambda s: s.gamma(), domain=(0, None))
    result = sf.solve("gamma(x) = 2", {"x": (-1, 5)}, functions=[gamma], eps=1e-25)
    first, second, pole = result.solutions
    assert first.proof == second.proof == "unique"
    assert mp.findroot(lambda x: mp.gamma(x) - 2, 0.44) in first["x"] and 3 in second["x"]
    assert (
        pole.proof == "undecided" and 0 in pole["x"]
    )  # a series says nothing at its domain's edge


@pytest.mark.parametrize(
    "make",
    [
        lambda: sf.Function("f", mp.exp),
        lambda: sf.Function("f", softplus, (2, 1)),
        lambda: sf.Function("not a name", softplus),
        lambda: sf.Model("y = exp(a)", [sf.Function("exp", softplus)]),
    ],
)
def test_a_bad_function_is_refused(make):
    with pytest.raises(sf.InputError):
        make()
