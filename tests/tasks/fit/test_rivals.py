"""Every local maximum near the best, against sign changes of a derivative in mpmath."""

import random
from fractions import Fraction
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from long_problems import limited
from support import real

import surefit as sf

XS = [Fraction(k, 2) for k in range(1, 9)]


def wave(seed):
    rng = random.Random(seed)
    return [Fraction(f"{np.sin(2.0 * float(x)) + rng.gauss(0, 0.9):.2f}") for x in XS]


def local_minima(f, lo, hi, count=900):
    """Of a smooth function on an interval, with its ends."""
    with mp.workdps(30):
        slopes = [(x, mp.diff(f, x)) for x in mp.linspace(lo, hi, count)]
        found = [real(lo)] * (slopes[0][1] > 0) + [real(hi)] * (slopes[-1][1] < 0)
        for (a, p), (b, q) in pairwise(slopes):
            found += (
                [mp.findroot(lambda x: mp.diff(f, x), (a, b), solver="anderson")]
                if p < 0 < q
                else []
            )
        return sorted((f(x), x) for x in found)


@settings(max_examples=settings.default.max_examples // 10)
@given(st.integers(0, 999))
def test_the_rivals_of_a_wave_are_all_its_lesser_minima(seed):
    ys = wave(seed)

    def projected(k):
        sines = [mp.sin(k * real(x)) for x in XS]
        return sum(real(y) ** 2 for y in ys) - mp.fdot(sines, map(real, ys)) ** 2 / mp.fdot(
            sines, sines
        )

    (least, _), *others = local_minima(projected, "0.5", "5.5", 300)
    wanted = [
        (4 * mp.log(value / least), k) for value, k in others if 4 * mp.log(value / least) <= 3
    ]
    result = sf.fit(
        sf.Problem("y = a*sin(k*x)", {"x": XS, "y": ys}, {"a": (-9, 9), "k": (0.5, 5.5)}), rivals=3
    )
    assert result.status == "complete" and result.all_rivals and len(result.rivals) == len(wanted)
    for rival, (gap, k) in zip(result.rivals, wanted, strict=True):
        assert k in rival.box["k"] and rival.box["k"].width < 1e-9
        assert abs(real(rival.difference.mid) - gap) < 1e-10 and rival.on_boundary == (
            k in (0.5, 5.5)
        )
    assert sf.verify(result).failed == ()


def test_counts_and_independent_series_multiply_out():
    counts = [3, 9, 2, 8, 4, 1, 7, 5]

    def minus_log(k):
        means = [5 + 2 * mp.sin(k * real(x)) for x in XS]
        return sum(m - y * mp.log(m) for m, y in zip(means, counts, strict=True))

    values = [value for value, _ in local_minima(minus_log, 1, 9, 400)]
    gaps = sorted(a + b - 2 * values[0] for a in values for b in values)[1:]
    data = {"x": XS * 2, "y": counts * 2, "site": ["p"] * 8 + ["q"] * 8}
    problem = sf.Problem(
        "y = 5 + 2*sin(k*x)",
        data,
        {},
        by_series={"k": (1, 9)},
        series="site",
        noise={"y": "poisson"},
    )
    result = sf.fit(problem, rivals=4)
    found = [float(rival.difference.mid) for rival in result.rivals]
    assert (
        result.all_rivals and found == pytest.approx([float(x) for x in gaps if x <= 4]) and found
    )


def test_a_saddle_is_no_rival_and_a_tie_is_a_solution():
    problem = sf.Problem(
        "y = a^2 + b*x", {"x": [-1, 0, 1, 2], "y": [1, -1, 2, 0]}, dict.fromkeys("ab", (-2, 2))
    )
    result = sf.fit(problem, rivals=5)
    assert (len(result.solutions), result.rivals, result.all_rivals) == (2, (), True)
    assert "no other local maximum" in str(result)


def test_no_claim_is_made_of_rivals_that_were_not_all_sought():
    problem = sf.Problem("y = a*sin(k*x)", {"x": XS, "y": wave(1)}, {"a": (-9, 9), "k": (0.5, 5.5)})
    with limited() as boxes:
        sf.fit(problem)
    with limited(boxes() + 20):
        result = sf.fit(problem, rivals=3)
    assert result.status == "incomplete" and not result.all_rivals and "not proved" in str(result)
    assert sf.fit(problem, rivals=3, resume=result).rivals == sf.fit(problem, rivals=3).rivals


@pytest.mark.parametrize("depth", [0, -1, "many", 1e9])
def test_a_bad_depth_is_refused(depth):
    with pytest.raises(sf.InputError, match="rivals"):
        sf.fit(sf.Problem("y = a*x", {"x": [1, 2], "y": [1, 3]}), rivals=depth)
