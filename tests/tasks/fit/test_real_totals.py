"""The chain binomial, against its probability by the gamma function."""

from fractions import Fraction
from itertools import pairwise

import mpmath as mp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from support import decimals, enclosure, end, real

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import setup_of
from surefit.solver.minimise.reached import defined_values

INFECTION = "I[t+1] = S*(1 - exp(-beta*I/S0))"
EXPANDED = "I[t+1] = S - S*exp(-beta*I/S0)"  # the total is no factor of it


def chain(cases, pool, infection=INFECTION):
    return sf.Problem(
        [infection, "S[t+1] = S - I[t+1]"],
        {"I": cases},
        {"beta": (0.1, 20), "S0": pool},
        initial={"S": f"S0 - {cases[0]}"},
        noise={"I": {"binomial": "S[t-1]"}},
    )


def log_likelihood(cases, beta, pool):
    total, n = 0, real(pool) - cases[0]
    for before, y in pairwise(cases):
        p = -mp.expm1(-real(beta) * before / real(pool))
        total += mp.log(mp.binomial(n, y) * p**y * (1 - p) ** (n - y))
        n -= y
    return total


@pytest.mark.parametrize("infection", [INFECTION, EXPANDED])
@settings(max_examples=settings.default.max_examples // 5)
@given(
    st.lists(st.integers(1, 300), min_size=3, max_size=4),
    decimals(0.2, 9),
    st.sampled_from([0, Fraction(-1, 2), Fraction(1, 1000), Fraction(5, 2), 10**6]),
)
def test_the_terms_give_the_probability_and_its_domain(infection, cases, beta, left):
    cases, pool = [*cases, 0], sum(cases) + left
    with precision(400):
        found = Likelihood(setup_of(chain(cases, (1, 10**7), infection)), "linear")
        box = {"beta": enclosure(beta, beta), "S0": enclosure(pool, pool)}
        squares = defined_values([x for r in found.records for x in r.squares], box)
        rest = defined_values([x for r in found.records for x in r.nodes[len(r.squares) :]], box)
        if left < 0 or (not left and infection == EXPANDED):
            assert rest is None
            return
        terms = [end(x.mid()) ** 2 for x in squares] + [end(x.mid()) for x in rest]
        total = mp.fsum(terms) + end(found.constant.mid())
    assert min(terms) >= 0 and abs(total / 2 + log_likelihood(cases, beta, pool)) < 1e-40


def test_the_maximum_is_proved_and_the_report_says_that_the_total_is_real():
    cases = [2, 5, 11, 19, 21, 12, 4, 1, 0]
    result = sf.fit(chain(cases, (10, 1000)), confidence=0.95)
    best = optimize.minimize(
        lambda x: -float(log_likelihood(cases, *x)), [2, 90], method="Nelder-Mead", tol=1e-10
    )
    assert result.status == "complete" and float(result.log_likelihood) == pytest.approx(-best.fun)
    assert [result.best["beta"], result.best["S0"]] == pytest.approx(best.x, rel=1e-5)
    assert "taken as real" in " ".join(str(result).split()) and sf.verify(result)


def test_rounding_spoils_neither_a_vast_pool_nor_a_mean_of_zero():
    cases = [1, 3, 7, 12, 9, 4, 1, 0, 0]
    result = sf.fit(chain(cases, (10, 10**18)), confidence=0.95, prove=False)
    pool = float(result.intervals["S0"].profile.hi)
    least = optimize.minimize_scalar(
        lambda beta: -float(log_likelihood(cases, beta, pool)), bounds=(1, 9)
    )
    assert 2 * (least.fun - result.best_value) == pytest.approx(3.8415, abs=0.02)


def test_a_pool_that_is_used_up():
    cases = [1, 4, 12, 13, 2, 0, 0]
    result = sf.fit(chain(cases, (32, 200)), confidence=0.95)
    assert result.status == "complete" and result.best["S0"] == 32 and sf.verify(result)
    value = log_likelihood(cases, result.best["beta"], 32)
    assert float(result.log_likelihood) == pytest.approx(float(value))
