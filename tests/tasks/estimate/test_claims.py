"""A result says no more than was proved."""

from fractions import Fraction

import mpmath as mp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import RICKER, covered, decimals, only_hit, starved, trajectory

import surefit as sf
from surefit.problem.problem import setup_of
from surefit.search.budget import Budget
from surefit.tasks.estimate.plan import Equations

# Each has a domain with an edge, and a row at x = 0 that only guards it.
GUARDED = ["b*x^a + sqrt(2)", "b*x*log(a*x + a) + exp(1)", "x*sqrt(a - 0.4) + b*x^2 + pi",
           "b*x/(a + x) + log(3)", "b*(x/a)^a + sin(1)"]  # fmt: skip


def said(result):
    return " ".join(str(result).split())


def test_a_row_that_is_0_over_0_at_the_root_does_not_agree():
    data = {"x": [1, 2, 0], "y": [3, 3, 0]}
    result = sf.estimate(sf.Problem("y = a*x/(b + x)", data, {"a": (0, 9), "b": (0, 5)}))
    solution = only_hit(result, {"a": 3, "b": 0})
    assert solution.agrees is None and solution.misfit.hi == float("inf")
    assert "may be undefined" in said(result) and sf.verify(result)


def test_a_root_that_leaves_the_range_is_not_counted_as_inside_it():
    leaving = said(sf.solve("x = a", {"x": (0, 2)}, {"a": (1, 9)}))
    assert "hold exactly" not in leaving and "may lie outside" in leaving
    assert "hold exactly 1 solution" in said(sf.solve("x = a", {"x": (0, 2)}, {"a": (1, 1.5)}))


@given(
    st.sampled_from(GUARDED),
    st.tuples(decimals(0.5, 2, 2), decimals(0.5, 2, 2)),
    st.tuples(*[st.sampled_from([0, 1, 7, 100])] * 4),
)
def test_widening_a_range_loses_no_solution(formula, values, more):
    truth = dict(zip("ab", values, strict=True))
    data = trajectory(f"y = {formula}", truth, {}, 4, {"x": [0, 1, 2, 3]}, digits=30)
    narrow = {"a": (0.45, 2.5), "b": (0.45, 2.5)}
    wide = {n: (0.45 - more[2 * k], 2.5 + more[2 * k + 1]) for k, n in enumerate("ab")}
    for ranges in (narrow, wide):
        with starved(400):
            result = sf.estimate(sf.Problem(f"y = {formula}", data, ranges))
        assert covered(result, truth) and "y[0]" not in result.equations
        assert sf.verify(result).failed == ()


def test_a_chaotic_run_is_not_called_underdetermined():
    with mp.workdps(400):
        x = mp.mpf(3) / 10
        for _ in range(300):
            x = 4 * x * (1 - x)
    data = {"y": [*[None] * 300, mp.nstr(2 * x, 20)]}
    problem = sf.Problem(
        ["x[t+1] = 4*x*(1 - x)", "y = a*x"], data, {"a": (0, 4)}, initial={"x": 0.3}
    )
    result = sf.estimate(problem)
    assert result.status == "complete" and only_hit(result, {"a": 2}) and sf.verify(result)
    gap = sf.Problem("x[t+1] = r*x*(1 - x)", {"x": [0.3, *[None] * 299, 0.5]}, {"r": (3.9, 4)})
    assert [e.name for e in Equations(setup_of(gap)).choose(Budget()).equations] == ["x[300]"]


@pytest.mark.parametrize("eps", [None, 0.5, 100])
def test_a_large_eps_determines_nothing(eps):
    problem = sf.Problem("y = a + a*sin(b)", {"y": [2]}, {"a": (0, 4), "b": (0, 1)})
    result = sf.estimate(problem, eps)
    assert (result.status, result.undetermined) == ("underdetermined", ("a", "b"))


def test_an_unknown_that_is_determined_but_entangled_gets_a_note():
    model, truth = "y = sin(a*sin(b) + c*x)", {"a": 1, "b": 1, "c": 0.5}
    data = trajectory(model, truth, {}, 3, {"x": [1, 2, 3]})
    result = sf.estimate(sf.Problem(model, data, dict.fromkeys("abc", (0.1, 2))))
    assert "c" in result.undetermined and "appear to determine c" in said(result)


def test_a_value_at_the_level_of_rounding_keeps_a_box_round_0():
    data = {"x": [0.1, 0.7], "y": [0.1 * 3, 0.7 * 3]}
    result = sf.estimate(sf.Problem("y = a*x + b", data, {"a": (0, 9), "b": (-1, 1)}))
    only_hit(result, {"a": 3, "b": 0})


@pytest.mark.parametrize("task", [sf.estimate, sf.identify])
@pytest.mark.parametrize("polls", [0, 100, 700, 1300])
def test_a_stop_in_any_phase_of_a_long_gap_is_incomplete(task, polls):
    data = {"N": [10, *[None] * 600, 50, 60]}
    problem = sf.Problem(RICKER, data, {"r": (0, 3), "K": (1, 200)})
    with starved(polls):
        result = task(problem)
    if task is sf.estimate:
        assert result.status == "incomplete" and covered(result, {"r": 1, "K": 100})
    else:
        assert result.status == "incomplete" or result.rank == 2


def test_approximate_has_a_time_limit():
    problem = sf.Problem(RICKER, {"N": [10, 50, 60]}, {"r": (0, 3), "K": (1, 200)})
    with starved(0), pytest.raises(sf.SurefitError, match="time limit"):
        sf.approximate(problem, 3)


def test_many_series_with_unknown_starts():
    starts = [1 + Fraction(k, 50) for k in range(300)]
    data = {
        "y": [x * Fraction(3, 4) ** t for x in starts for t in range(3)],
        "jar": [f"j{k}" for k in range(300) for _ in range(3)],
    }
    problem = sf.Problem(
        ["N[t+1] = a*N", "y = N"], data, {"a": (0, 2)}, initial={"N": (0, 9)}, series="jar"
    )
    result = sf.estimate(problem)
    assert only_hit(result, {"a": 0.75} | {f"j{k}:N[0]": x for k, x in enumerate(starts)}).agrees
    assert sf.verify(result) and sf.identify(problem).rank == 301
