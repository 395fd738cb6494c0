import operator
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st
from support import DOMAIN_START, ORACLES

from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.arithmetic.functions import IntegerPower, RealPower
from surefit.compiled.batch import Batch, contraction, quietly

doubles = st.floats(allow_nan=False, allow_infinity=False) | st.floats(-10, 10)
triples = st.lists(doubles, min_size=3, max_size=3).map(sorted)


def batch(lo, hi):
    return Batch(np.array([[lo]], dtype=float), np.array([[hi]], dtype=float))


def holds(x, exact):
    return x.lo.item() <= exact <= x.hi.item()


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul])
@given(triples, triples, st.booleans())
def test_operations_hold_through_overflow_and_underflow(operation, a, b, unbounded):
    with quietly():
        z = operation(batch(a[0], np.inf if unbounded else a[2]), batch(b[0], b[2]))
    for p in a:
        for q in b:
            assert holds(z, operation(Fraction(p), Fraction(q)))


@given(triples, st.integers(-4, 6))
def test_powers_and_their_preimages_hold(a, n):
    if a[1] != 0 and n != 0:
        with quietly(), precision():
            x, power = batch(a[0], a[2]), IntegerPower(n)
            assert holds(x.power(n), Fraction(a[1]) ** n)
            assert holds(x.preimage(power, batch(a[1], a[1]).power(n)), a[1])


FUNCTIONS_AND_ORACLES = {name: (FUNCTIONS[name], oracle) for name, oracle in ORACLES.items()}
FUNCTIONS_AND_ORACLES["x^0.3"] = RealPower(fmpq(3, 10)), lambda x: x ** (mp.mpf(3) / 10)


@pytest.mark.parametrize("name", FUNCTIONS_AND_ORACLES)
def test_kernels_hold_and_are_tight_at_points(name):
    function, oracle = FUNCTIONS_AND_ORACLES[name]
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [rng.uniform(-20, 20, 400), rng.uniform(-200, 200, 200), 10 ** rng.uniform(-30, 0, 100)]
    )
    x = x[x > DOMAIN_START.get(name, 0 if name == "x^0.3" else -np.inf)]
    with quietly(), precision():
        y = Batch.point(x[None]).image(function)
    with mp.workdps(40):
        for point, lo, hi in zip(x, y.lo[0], y.hi[0], strict=True):
            value = oracle(mp.mpf(point))
            assert lo <= value <= hi
            assert hi - lo <= 1e-12 * max(1, abs(value))


@pytest.mark.parametrize("name", FUNCTIONS_AND_ORACLES)
@given(triples)
def test_kernels_hold_on_intervals(name, a):
    function, oracle = FUNCTIONS_AND_ORACLES[name]
    with quietly(), precision():
        y = batch(a[0], a[2]).image(function)
    assert not np.isnan([y.lo, y.hi]).any()
    for point in a:
        if point > DOMAIN_START.get(name, 0 if name == "x^0.3" else -np.inf) and abs(point) < 1e15:
            assert holds(y, oracle(mp.mpf(point)))


@given(st.lists(st.tuples(triples, triples), min_size=1, max_size=12))
def test_sums_and_products_of_rows_hold(pairs):
    a, b = (Batch.joined([batch(pair[k][0], pair[k][2]) for pair in pairs]) for k in (0, 1))
    with quietly():
        assert holds(a.total(), sum(Fraction(x[1]) for x, _ in pairs))
        exact = sum(Fraction(x[1]) * Fraction(y[1]) for x, y in pairs)
        assert holds(contraction("mb,mb->b", a, b, len(pairs)), exact)
