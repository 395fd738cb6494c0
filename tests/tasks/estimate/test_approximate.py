from fractions import Fraction

import mpmath as mp
import pytest
import sympy
from support import COUNTS, LPA, covered, real

import surefit as sf

# The authors' ranges for their worked example.
RANGES = {
    "b": (1, 20),
    "c_EL": ("0.01021583228", "0.01396416777"),
    "c_EA": ("0.009702832180", "0.01339716787"),
    "mu_L": (0, 1),
    "c_PA": ("0.003195332091", "0.006204668001"),
    "mu_A": (-0.1, 0.1),
}
PROBLEM = sf.Problem(LPA, {name: column[:4] for name, column in COUNTS.items()}, RANGES)


def next_steps_centre(row):
    """The paper expands each equation at the centre that belongs to the step after it."""
    mid = {name: sum(map(Fraction, RANGES[name])) / 2 for name in ("c_EL", "c_EA")}
    return -mid["c_EL"] * COUNTS["L"][row] - mid["c_EA"] * COUNTS["A"][row]


def test_the_papers_centres_give_the_papers_estimate():
    centres = {f"L[{row}]": next_steps_centre(row) for row in (1, 2, 3)}
    estimate = sf.approximate(PROBLEM, degree=2, centres=centres).solve(widen=False)
    point = estimate.solutions[0]
    assert (round(point["b"], 4), round(point["c_EL"], 6), round(point["c_EA"], 6)) == (
        6.8229,
        0.013902,
        0.011241,
    )
    assert not estimate.certified and "not certified" in str(estimate)


def test_midpoints_do_better_and_the_widened_system_holds_the_true_root():
    system = sf.approximate(PROBLEM, degree=2)
    assert round(system.solve(widen=False).solutions[0]["b"], 5) == 6.88012
    certified = system.solve()
    assert certified == sf.estimate(PROBLEM, degree=2)
    assert covered(
        certified, {"b": "6.88000699601", "c_EL": "0.0121261161885", "c_PA": "0.00490668126683"}
    )


def test_an_expansion_can_be_inspected():
    system = sf.approximate(PROBLEM, degree=3)
    assert list(system.expansions) == ["L[1]", "A[1]", "L[2]", "A[2]", "L[3]"]
    first = system.expansions["L[1]"]
    assert [round(float(x), 2) for x in first.range] == [-4.36, -3.17]
    centre, radius = real(first.centre), real(first.range.width) / 2
    assert all(mp.exp(centre) / mp.factorial(k) in c for k, c in enumerate(first.coefficients))
    lagrange = mp.exp(centre + radius) * radius**4 / 24
    assert lagrange <= real(first.E) <= 1.02 * lagrange and first.E <= system.E


def test_the_sympy_export_is_polynomial_and_vanishes_at_the_point_estimate():
    system = sf.approximate(PROBLEM, degree=2)
    point = {sympy.Symbol(name): x for name, x in system.solve(widen=False).solutions[0].items()}
    for expression in system.to_sympy().values():
        assert expression.is_polynomial() and abs(expression.subs(point)) < 1e-9


def test_a_misnamed_centre_is_refused():
    with pytest.raises(sf.InputError, match="Did you mean"):
        sf.approximate(PROBLEM, degree=2, centres={"L1": 0})
