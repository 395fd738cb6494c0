"""Problems at the edges of what doubles, ranks and tolerances can tell. Values are from mpmath."""

import math
from fractions import Fraction

import mpmath as mp
import pytest
from long_problems import limited
from support import only_hit

import surefit as sf
from surefit.arithmetic import interval


def test_a_curvature_that_is_vast_times_a_width_that_underflows():
    data = {"u": [1, 0], "w": [0, 1], "y": [1e-19, 2e-20]}
    with limited(500):
        result = sf.fit(sf.Problem("y = u*1e65*sqrt(a) + w*1e150*a", data, {"a": (1e-171, 2e-169)}))
    root = mp.findroot(lambda s: (10 - s) + 2 * s * (2 - s * s), 2)  # s = 1e85·√a
    assert ((10 - root) ** 2 + (2 - root**2) ** 2) / 10**40 in result.minimum


def test_an_interval_from_beyond_the_doubles_to_infinity():
    far = sf.Interval(Fraction(10) ** 400, math.inf)
    assert interval.shortened(far) == far and far.width == far.mid == math.inf


def test_a_power_of_a_base_that_is_0_on_a_whole_region():
    data = {"x": range(10), "y": [0, 0.02, 0, 0.48, 2.1, 3.3, 4.35, 5.3, 6.1, 6.95]}
    problem = sf.Problem("y = a*max(x - d, 0)^c", data, {"a": (0, 10), "d": (0, 8), "c": (0.2, 3)})
    result = sf.fit(problem, confidence=0.95)
    assert result.status == "complete" and result.solutions[0].proof == "unique"
    assert float(result.minimum) == pytest.approx(0.00340029803463, rel=1e-9) and sf.verify(result)


@pytest.mark.parametrize("power", [(-1, 0), (-2, -1)])
def test_0_has_no_power_that_is_not_positive(power):
    problem = sf.Problem(
        "y = max(x - d, 0)^c", {"x": [1, 5], "y": [1, 1]}, {"d": (2, 3), "c": power}
    )
    with limited(300):
        result = sf.fit(problem)
    assert result.status == "no_solution" or result.minimum.hi == math.inf


@pytest.mark.parametrize(("boxes", "status"), [(1, "incomplete"), (2000, "underdetermined")])
def test_an_unknown_that_cancels_is_not_counted(boxes, status):
    data = {"share": [0.34, 0.44, 0.54, 0.65, 0.75, 0.83, 0.89, 0.92, 0.96, 0.97]}
    model, ranges = "B[t+1] = B + r*B*(1 - B/K); share = B/K", {"r": (0.1, 1), "K": (10, 100)}
    with limited(boxes):
        result = sf.fit(sf.Problem(model, data, ranges | {"d": (0.1, 0.9)}, initial={"B": "d*K"}))
    assert result.estimated == 3 and result.undetermined == ("K",)
    assert result.status == status  # a search that was stopped must say so


def test_a_rank_is_found_in_ranges_where_most_points_are_absurd():
    model = "y = a*exp(-b*x) + c*exp(-(x - m)^2/s^2)"
    data = {"x": range(1, 250, 5), "y": [1] * 50}
    assert sf.identify(sf.Problem(model, data, dict.fromkeys("abcms", (-9e4, 9e4)))).rank == 5


def test_a_tiny_value_is_not_on_the_edge_at_0():
    data = {"x": [1e13, 2e13, 3e13], "y": [3.1, 5.9, 9.1]}
    result = sf.fit(sf.Problem(["y = a*x", "d = 1e13*a"], data, {"a": (0, 1)}))
    solution = only_hit(result, {"d": Fraction(422, 140)})
    assert not solution.on_boundary and solution["d"].width < 1e-6


def test_a_far_end_does_not_blur_the_near_one():
    data = {"x": range(1, 7), "y": [1.1, 1.9, 3.1, 3.8, 4.9, 5.6]}
    problem = sf.Problem("y = V*x/(K + x)", data, {"V": (0, 1e6), "K": (0, 1e6)})
    result = sf.fit(problem, confidence=0.99)
    found, reach = result.intervals["K"], 0.005 * (result.best["K"] - 16.660854426)
    assert found.outer.lo <= 16.660854426 <= found.inner.lo < found.outer.lo + reach


def test_the_range_of_another_unknown_holds_an_end_back():
    data = {"x": range(10, 15), "y": [5.1, 5.3, 6.2, 6.1, 6.9]}
    result = sf.fit(sf.Problem("y = a + b*x", data, {"a": (0.3, 5), "b": (0, 5)}), confidence=0.95)
    assert result.intervals["b"].at_edge == ("upper",)


def test_boxes_from_a_fit_to_fewer_records_are_not_resumed():
    data = {"N": [20.7, 239.3, 6.1, 87.6, 109.8, 103.9, 96, 103.3, 109, 92.9, 121.3, 68.2, 140]}
    ranges = {"a": (-2, 2), "b": (0, 90), "d": (0, 300), "w": (0, 0.3)}
    waves = sf.Problem("N[t+1] = a*N + b*sin(w*N) + d", data, ranges)
    late = sf.Problem("N[t+1] = N*exp(r*(1 - N[t-3]/K))", data, {"r": (0, 3), "K": (10, 500)})
    with limited(40):
        (stopped,) = (r for r in sf.compare([waves, late]).results if r.file == "model 1")
    assert sf.fit(waves, resume=stopped).minimum == sf.fit(waves).minimum
