import operator

import pytest
from flint import arb
from hypothesis import assume, given
from hypothesis import strategies as st
from support import encloses, enclosure, end, intervals, precisions, real

from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import INFINITY, NONNEGATIVE, WHOLE, ZERO, Enclosure


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul])
@given(intervals(), intervals(), precisions)
def test_operations_hold_and_are_tight(operation, a, b, bits):
    with precision(bits):
        x, y = enclosure(*a[:2]), enclosure(*b[:2])
        z = operation(x, y)
    corners = [operation(end(p), end(q)) for p in (x.lo, x.hi) for q in (y.lo, y.hi)]
    assert all(encloses(z, corner) for corner in corners)
    assert encloses(z, operation(real(a[2]), real(b[2])))
    slack = max(map(abs, corners)) * 2.0 ** (3 - bits)
    assert end(z.lo) >= min(corners) - slack and end(z.hi) <= max(corners) + slack


@given(intervals(), st.integers(-5, 7), precisions)
def test_powers_hold_and_are_tight(a, n, bits):
    lo, hi, point = a
    assume(n >= 0 or point != 0)
    with precision(bits):
        z = enclosure(lo, hi).power(n)
    assert encloses(z, real(point**n))
    if n >= 0 or lo > 0 or hi < 0:
        values = [real(x**n) for x in (lo, hi, min(max(0, lo), hi))]
        slack = max(map(abs, values)) * 2.0 ** (7 - bits)
        assert end(z.lo) >= min(values) - slack and end(z.hi) <= max(values) + slack


@given(intervals(), intervals(), intervals(-1, 1), precisions)
def test_cofactor_keeps_every_solution(a, b, c, bits):
    product = a[2] * b[2]
    with precision(bits):
        target = enclosure(product - abs(c[0]), product + abs(c[1]))
        kept = enclosure(*a[:2]).cofactor(target, enclosure(*b[:2]))
    assert encloses(kept, real(a[2]))


def ends(x):
    return float(x.lo), float(x.hi)


def test_wide_and_unbounded_intervals_keep_their_signs():
    inf = float("inf")
    assert ends(enclosure(1, 10) * enclosure(1, 10)) == (1, 100)
    assert ends(ZERO * WHOLE) == (0, 0)
    assert ends(enclosure(0, 1) * Enclosure(arb(1), INFINITY)) == (0, inf)
    assert ends(enclosure(-1, 0) * NONNEGATIVE) == (-inf, 0)
    assert ends(enclosure(0, 2).reciprocal()) == (0.5, inf)
    assert ends(WHOLE.power(2)) == (0, inf)
    assert ZERO.reciprocal().is_empty()
    assert enclosure(-0.25, 0.25).cofactor(enclosure(1, 1), enclosure(-1, 1)).is_empty()
