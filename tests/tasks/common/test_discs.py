import pickle
from dataclasses import replace

import mpmath as mp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decimals, only_hit

import surefit as sf
from surefit.frozen import Frozen


def disc(radius, centre=(0, 0)):
    return {"centre": centre, "radius": radius}


def parts(name, z):
    return {f"{name}.re": mp.mpf(mp.re(z)), f"{name}.im": mp.mpf(mp.im(z))}


def test_the_roots_in_the_corners_of_the_square_are_dropped():
    # The roots of z^4 = -4 are ±1 ± i, at a distance of 1.414...
    assert sf.solve("z^4 = -4", {"z": disc(1.4)}).status == "no_solution"
    result = sf.solve("z^4 = -4", {"z": disc(1.42)})
    assert len(result.solutions) == 4 and not only_hit(result, parts("z", 1 - 1j)).on_boundary


def test_a_root_on_the_rim_is_on_the_boundary_and_verify_knows_the_disc():
    problem = sf.Problem("y = (z - 3)^2", {"y": [-16]}, {"z": disc(5)})
    result = sf.estimate(problem)
    assert only_hit(result, parts("z", 3 + 4j)).on_boundary and sf.verify(result)
    inside = replace(result, solutions=[replace(s, on_boundary=False) for s in result.solutions])
    smaller = sf.Problem("y = (z - 3)^2", {"y": [-16]}, {"z": disc(4.5)})
    outside = replace(result, problem=smaller, ranges=smaller.unknowns)
    assert not sf.verify(inside) and "outside its disc" in sf.verify(outside).failed[0]


def test_complex_rates_agree_with_later_rows_and_give_derived_quantities():
    model = ["x[t+1] = x*exp(r)", "twice = 2*r"]
    result = sf.estimate(sf.Problem(model, {"x": [1, 2, None, 8]}, {"r": disc(7)}))
    assert len(result.solutions) == 3 and result.equations == ("x[1].re", "x[1].im")
    root = mp.log(2) + 2j * mp.pi
    assert only_hit(result, parts("r", root) | parts("twice", 2 * root)).agrees
    assert sf.verify(pickle.loads(pickle.dumps(result))) and sf.identify(result.problem).rank == 2
    wrong = [replace(s, derived=Frozen({"twice.re": sf.Interval(0, 1)})) for s in result.solutions]
    assert "twice.re is not as stated" in sf.verify(replace(result, solutions=wrong)).failed[0]


def test_a_start_may_be_complex():
    problem = sf.Problem(
        ["x[t+1] = x^2", "y = x[t+1]"], {"y": [-4, 16]}, {}, initial={"x": disc(3)}
    )
    assert only_hit(sf.estimate(problem), parts("x[0]", 2j)).agrees


@settings(max_examples=settings.default.max_examples // 3)
@given(
    st.sampled_from(
        ["exp(z)", "sin(z)", "cos(z)", "sinh(z)", "cosh(z)", "z^5", "1/z", "(z + 1)/z^2"]
    ),
    decimals(0.3, 1.2, 1),
    decimals(0.3, 1.2, 1),
)
def test_a_planted_complex_root_is_found(text, x, y):
    z = mp.mpc(mp.mpf(str(float(x))), mp.mpf(str(float(y))))
    value = eval(text.replace("^", "**"), {**vars(mp), "z": z})
    equations = [f"{text} = {mp.nstr(value.real, 40)} + ({mp.nstr(value.imag, 40)})*i", "i^2 = -1"]
    only_hit(sf.solve(equations, {"z": disc(0.2, (x, y)), "i": disc(0.5, (0, 1))}), parts("z", z))


@pytest.mark.parametrize(
    ("text", "words"),
    [("log(z)", "log of a complex"), ("z^0.5", "whole"), ("2^z", "exponent"), ("max(z, 0)", "max")],
)
def test_other_functions_of_a_complex_value_are_refused_by_name(text, words):
    with pytest.raises(sf.InputError, match=words):
        sf.estimate(sf.Problem(f"y = {text}", {"y": [1]}, {"z": disc(1)}))


def test_other_tasks_and_bad_discs_are_refused():
    with pytest.raises(sf.InputError, match="complex, which is for estimate"):
        sf.fit(sf.Problem("y = z", {"y": [1]}, {"z": disc(2)}))
    for bad in (disc(0), disc(1, (1, 2, 3)), {"centre": 1}, disc(1) | {"middle": 0}):
        with pytest.raises(sf.InputError, match=r"parameters\.z"):
            sf.Problem("y = z", {"y": [1]}, {"z": bad})


@pytest.mark.parametrize(
    ("text", "outside", "inside"), [("a*z", 2.7, 2.1), ("a + z", 3.3, 2.9), ("exp(a)*z", 9, 8)]
)
def test_a_combination_does_not_hide_that_a_root_is_outside_the_disc(text, outside, inside):
    """The data are real, so z is; and the disc meets the real line within ±1.118."""

    def problem(y, radius=1.5):
        return sf.Problem(f"y = {text}", {"y": [y]}, {"a": (1, 2), "z": disc(radius, (0, 1))})

    assert sf.estimate(problem(outside)).status == "no_solution"
    result = sf.estimate(problem(inside))
    assert [s.proof for s in result.solutions] == ["unique"] and sf.verify(result)
    false = replace(sf.estimate(problem(outside, 2)), problem=problem(outside))
    assert "no parameters" in sf.verify(replace(false, ranges=false.problem.unknowns)).failed[0]
