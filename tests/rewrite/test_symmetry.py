"""Combinations of unknowns, and their ranges."""

from dataclasses import replace
from fractions import Fraction

import mpmath as mp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import LPA, LPA_START, LPA_TRUTH, around, decimals, real, trajectory, value_of

import surefit as sf
from surefit.expression.graph import Graph
from surefit.predict.unroll import residuals
from surefit.problem.problem import setup_of
from surefit.rewrite.symmetry import reduce_by_symmetry
from surefit.search.budget import Budget

X = {"x": [1, 2, 3, 5, 8]}
FORMULAS = {
    "a*exp(b - c*x)": ["a*exp(b)"],
    "a*exp(c*x - 2*b)": ["a*exp(-2*b)"],
    "a*c*x/exp(b)": ["a*c*exp(-b)"],
    "exp(a)*exp(b)*x + c": ["a + b"],
    "log(a*x) + b + c*x": ["a*exp(b)"],
    "a*exp(b)*x + c*exp(b)": ["a*exp(b)", "c*exp(b)"],
    "a*sqrt(b*x) + c": ["b*a^2"],
    "a*(1 - b/4)*x + c": ["a*(4 - b)"],
    "a*x/(b + 2) + c*x^2*(b + 2)": ["a/(b + 2)", "c*(b + 2)"],
    "(3 - a)*(3 - b)*x + c": ["3 - (3 - a)*(3 - b)"],
    "a*(3 - b)*x + b + c*x^2": [],
    "a*exp(b*x) + c": [],
    "a*exp(b) + b*x + c*x^2": [],
}


def reduced(formula, ranges):
    setup = setup_of(sf.Problem(f"y = {formula}", X | {"y": [1] * 5}, ranges))
    roots = [node for _, node in residuals(setup, Graph())]
    return reduce_by_symmetry(roots, setup.unknowns, Budget())


@pytest.mark.parametrize(("formula", "labels"), FORMULAS.items())
def test_combinations_are_found_and_estimated(formula, labels):
    truth, ranges = {"a": 1.5, "b": 0.7, "c": 1.2}, dict.fromkeys("abc", (0.5, 2))
    assert list(reduced(formula, ranges).labels.values()) == labels
    data = trajectory(f"y = {formula}", truth, {}, 5, X)
    result = sf.estimate(sf.Problem(f"y = {formula}", data, ranges))
    best = result.solutions[0]
    assert best.proof == "unique" and best.agrees and list(best.combinations) == labels
    assert all(value_of(name, truth) in best[name] for name in [*best.box, *labels])
    assert sf.verify(result)


@given(st.sampled_from([*FORMULAS, "(a + b)*x/c", "a*b^2*x + c", "log(a*b) + c*x"]), st.data())
def test_each_point_of_the_ranges_has_its_image_in_the_reduced_ones(formula, data):
    point = {n: data.draw(decimals(-2, 2, 1)) for n in "abc"}
    ranges = {
        n: (x - data.draw(decimals(0, 1, 1)), x + data.draw(decimals(0, 1, 1)) + Fraction(1, 100))
        for n, x in point.items()
    }
    reduction = reduced(formula, ranges)
    image = {n: value_of(reduction.labels.get(n, n), point) for n in "abc"}
    image |= {n: real(reduction.ranges[n][0]) for n in reduction.pivots}
    slack = mp.mpf(10) ** -100
    assert all(
        real(lo) - slack <= image[n] <= real(hi) + slack for n, (lo, hi) in reduction.ranges.items()
    )
    try:
        before = value_of(formula, point | {"x": 3})
    except ZeroDivisionError:
        return
    if isinstance(before, mp.mpf) and mp.isfinite(before):
        assert abs(value_of(formula, image | {"x": 3}) - before) < slack


def test_an_irrational_end_is_bracketed():
    reduction = reduced("a*exp(b - c*x)", {"a": (0, 10), "b": (-1, 2), "c": (0, 1)})
    (_, outer), (least, inner) = reduction.ranges["a"], reduction.inner["a"]
    assert not reduction.attained and least == 0
    assert real(inner) < 10 * mp.exp(2) < real(outer) < real(inner) + 1e-25


@pytest.mark.parametrize(("y", "status"), [(5.43, "underdetermined"), (5.44, "no_solution")])
def test_a_combination_beyond_its_range_is_no_solution(y, status):
    problem = sf.Problem("y = a*exp(b)", {"y": [y]}, {"a": (1, 2), "b": (0, 1)})
    assert sf.estimate(problem).status == status


@pytest.mark.parametrize(("y", "status"), [(1.79, "underdetermined"), (1.81, "no_solution")])
def test_a_survival_has_the_range_that_its_mortality_allows(y, status):
    data = {"x": [1, 0], "z": [0, 1], "y": [y, y / 2]}
    ranges = {"a": (1, 2), "b": (0.5, 1), "m": (0.1, 0.3)}
    result = sf.estimate(sf.Problem("y = a*(1 - m)*x + b*(1 - m)*z", data, ranges))
    assert result.status == status and (status == "no_solution" or sf.verify(result))


def test_adults_alone_determine_what_larval_survival_does_not_scale():
    data = {"A": trajectory(LPA, LPA_TRUTH, LPA_START, 11, digits=30)["A"]}
    problem = sf.Problem(LPA, data, around(LPA_TRUTH, 0.2), initial={"L": (200, 300), "P": (0, 20)})
    result, truth = sf.estimate(problem), LPA_TRUTH | {"P[0]": 5}
    (best,) = [s for s in result.solutions if s.agrees]
    assert result.status == "underdetermined" and best.proof == "unique"
    assert set(best.box) == {"c_EA", "c_PA", "mu_A", "P[0]"}
    assert all(truth[name] in side for name, side in best.box.items())
    assert value_of("b*(1 - mu_L)", truth) in best["b*(1 - mu_L)"] and sf.verify(result)


@pytest.mark.parametrize(
    "false", ["a*(2 - m)", "a*(m - 1)", "a/(1 - m)", "a*m", "1 - (1 - a)*(1 - m)"]
)
def test_verify_rejects_another_origin(false):
    ranges = {"a": (1, 9), "m": (0.1, 0.3)}
    result = sf.estimate(sf.Problem("y = a*(1 - m)", {"y": [4]}, ranges))
    (solution,) = result.solutions
    forged = replace(
        result,
        solutions=(replace(solution, combinations={false: solution["a*(1 - m)"]}),),
        certificate=replace(result.certificate, stand_ins={"a": false}),
    )
    assert sf.verify(result) and sf.verify(forged).failed


def test_a_scale_that_hundreds_of_series_share():
    data = {
        "y": [(k + 100) / 2**t for k in range(320) for t in range(2)],
        "jar": sorted([*range(320)] * 2),
    }
    problem = sf.Problem(
        ["N[t+1] = r*N", "y = s*N"],
        data,
        {"r": (0, 1), "s": (0.5, 2)},
        initial={"N": (50, 900)},
        series="jar",
    )
    result = sf.estimate(problem)
    (solution,) = result.solutions
    assert solution.proof == "unique" and 0.5 in solution["r"] and len(solution.combinations) == 320
    assert sf.verify(result)
