"""Grouped by the way that an interval solver fails."""

from fractions import Fraction

import mpmath as mp
import pytest
from support import covered, holds, only_hit, starved

import surefit as sf

SQUARE = {"x": (-5, 5), "y": (-5, 5)}


def proofs(result):
    return sorted(s.proof.value for s in result.solutions)


def test_roots_on_split_lines_are_found_once():
    result = sf.solve(["cos(x)*sin(y)", "sin(x)*cos(y)"], SQUARE)
    assert proofs(result) == ["unique"] * 25
    for i in range(-3, 4):
        for j in range(-3 + (i + 3) % 2, 4, 2):
            only_hit(result, {"x": i * mp.pi / 2, "y": j * mp.pi / 2})


@pytest.mark.parametrize("ends", [(0, 1), (-1, 0)])
def test_a_root_on_the_edge_is_proved_and_flagged(ends):
    assert only_hit(sf.solve("exp(x) = 1", {"x": ends}), {"x": 0}).on_boundary


def test_a_root_clearly_outside_is_no_solution():
    result = sf.solve("x = 1.000000001", {"x": (0, 1)})
    assert (result.status, result.refuted_by) == ("no_solution", ("x = 1.000000001",))


def test_an_undefined_centre():
    result = sf.solve(["log(y/x) + 3*x", "y - 2*x"], SQUARE)
    only_hit(result, {"x": -mp.log(2) / 3, "y": -2 * mp.log(2) / 3})
    assert proofs(result).count("unique") == 1


def test_poles_are_not_roots():
    result = sf.solve("tan(x)", {"x": (0, 10)})
    assert proofs(result) == ["unique"] * 4
    assert all(only_hit(result, {"x": k * mp.pi}) for k in range(4))
    assert sf.solve("1/x", {"x": (-1, 1)}).status == "no_solution"


def test_the_edge_of_a_domain_is_covered_and_explained():
    (solution,) = sf.solve("sqrt(x) + x", {"x": (-1, 1)}).solutions
    assert 0 in solution["x"] and solution.proof == "undecided" and "domain" in solution.reason


@pytest.mark.parametrize(
    ("text", "root", "eps"),
    [("sin(x) - x", 0, 1e-6), ("x^3 - 3*x^2 + 3*x - 1", 1, None), ("exp(x) - 1 - x", 0, 1e-25),
     ("x^5 - 5*x^4 + 10*x^3 - 10*x^2 + 5*x - 1", 1, None)],
)  # fmt: skip
def test_a_multiple_root_is_one_undecided_cluster(text, root, eps):
    result = sf.solve(text, {"x": (-10, 10)}, eps=eps)
    (solution,) = result.solutions
    assert result.status == "complete" and root in solution["x"]
    assert solution.proof == "undecided" and "multiple root" in solution.reason


def test_a_near_miss_is_refuted():
    assert sf.solve("x^2 - 2*x + 1 + 1e-30", {"x": (0, 3)}).status == "no_solution"


@pytest.mark.parametrize("eps", [1e-30, None])
def test_roots_1e_minus_20_apart(eps):
    result = sf.solve("(x - 1)*(x - 1.00000000000000000001)", {"x": (0, 3)}, eps=eps)
    assert only_hit(result, {"x": 1}) != only_hit(result, {"x": "1.00000000000000000001"})


def test_a_curve_of_roots_ends_by_itself_and_spares_an_isolated_root():
    result = sf.solve(
        ["(x^2 + y^2 - 1)*(x - 3)", "(x^2 + y^2 - 1)*(y - 2)"], SQUARE, time_limit=None
    )
    assert result.status == "incomplete" and "curve" in result.notes[0]
    assert all(covered(result, {"x": mp.cos(k), "y": mp.sin(k)}) for k in range(40))
    assert proofs(result) == ["unique"]
    only_hit(result, {"x": 3, "y": 2})


@pytest.mark.parametrize("text", ["x - x", "sqrt(x^2) - x"])
def test_an_interval_of_roots_ends_by_itself(text):
    result = sf.solve(text, {"x": (-5, 5)}, time_limit=None)
    assert result.status == "incomplete" and covered(result, {"x": 3.3})


def test_endlessly_many_roots_are_covered_when_time_runs_out():
    with starved(3000):
        result = sf.solve("sin(1/x)", {"x": (-1, 1)})
    assert result.status == "incomplete"
    assert all(covered(result, {"x": 1 / (k * mp.pi)}) for k in (1, -2, 50, 997, -(10**6)))


def test_a_long_search_goes_through_the_sieve_and_keeps_every_root():
    result = sf.solve(["sin(3*(x + y))", "sin(3*(x - y))"], {"x": (-3, 3), "y": (-3, 3)})
    lattice = [(i, j) for i in range(-5, 6) for j in range(-5, 6) if (i + j) % 2 == 0]
    assert proofs(result) == ["unique"] * len(lattice)
    assert all(only_hit(result, {"x": i * mp.pi / 6, "y": j * mp.pi / 6}) for i, j in lattice)


def test_a_huge_product_of_blocks_is_kept_by_block():
    names = [f"x{k}" for k in range(40)]
    result = sf.solve([f"{name}^2 = 4" for name in names], dict.fromkeys(names, (-3, 3)))
    assert result.status == "complete" and [len(block) for block in result.blocks] == [2] * 40
    assert covered(result, {name: 2 * (-1) ** k for k, name in enumerate(names)})


@pytest.mark.parametrize(
    ("equations", "coefficients", "expected"),
    [
        ("x^2 = a", {"a": (2, 2.1)}, {"x": (mp.sqrt(2), mp.sqrt(mp.mpf(21) / 10))}),
        ("x = a*(2 - a)", {"a": (0.8, 1.3)}, {"x": (Fraction(91, 100), 1)}),
        (["x = a", "y = x - a + b"], {"a": (1, 2), "b": (1, 1.5)}, {"x": (1, 2), "y": (1, 1.5)}),
        ("x^2 = a", {"a": (-1, 4)}, {"x": (0, 2)}),
    ],
)
def test_interval_coefficients_end_with_a_tight_cover(equations, coefficients, expected):
    result = sf.solve(equations, dict.fromkeys(expected, (0, 3)), coefficients)
    (solution,) = result.solutions
    assert result.status == "complete"
    for k in (0, 1):
        assert holds(solution, {name: ends[k] for name, ends in expected.items()})
    assert all(solution[n].width < 1.002 * float(hi - lo) for n, (lo, hi) in expected.items())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((["x + y"], SQUARE), "square"),
        (("x + z", {"x": (0, 1)}), "'z'"),
        (("x", SQUARE), "unused"),
        (("x", {"x": 1}), "range"),
    ],
)
def test_a_bad_system_is_refused(arguments, words):
    with pytest.raises(sf.InputError, match=words):
        sf.solve(*arguments)


@pytest.mark.parametrize(
    ("text", "coefficients", "roots"),
    [("x^pi + x", None, [0]), ("x^a", {"a": (1, 2)}, [0]), ("x^sqrt(4) = 4", None, [-2, 2]),
     ("x^log10(100) = 4", None, [-2, 2])],
)  # fmt: skip
def test_powers_keep_a_base_of_zero_and_a_known_integer_exponent(text, coefficients, roots):
    result = sf.solve(text, {"x": (-3, 3)}, coefficients)
    assert len(result.solutions) == len(roots) and all(covered(result, {"x": r}) for r in roots)


def test_an_unknown_that_folds_out_of_a_long_search():
    result = sf.solve(["sin(x) + c*y", "sin(2*x)"], {"x": (1, 600), "y": (0, 1)}, {"c": 0})
    assert all(covered(result, {"x": k * mp.pi, "y": 0.3}) for k in (1, 77, 190))


@pytest.mark.parametrize(
    ("text", "roots"),
    [
        ("x^2/(1 - x) = 1.7e-58", [s * mp.sqrt(mp.mpf("1.7e-58")) for s in (-1, 1)]),
        ("x^2 = 4e-200", ["-2e-100", "2e-100"]),
        ("log(x) = -30", [mp.exp(-30)]),
        ("sin(x) = 3e-15", [mp.asin(mp.mpf("3e-15"))]),
    ],
)
def test_tiny_roots_are_told_apart_and_get_their_own_digits(text, roots):
    result = sf.solve(text, {"x": (-1, 3)})
    assert proofs(result) == ["unique"] * len(roots)
    for root in roots:
        side = only_hit(result, {"x": root})["x"]
        assert side.width < abs(side.mid) / 10**6


def test_roots_3e_minus_29_apart_at_the_default_eps():
    result = sf.solve("x^2 - (2 + 3e-29)*x + 1 + 3e-29", {"x": (0, 3)})
    assert only_hit(result, {"x": 1}) != only_hit(result, {"x": 1 + Fraction(3, 10**29)})


def test_the_five_lagrange_points_and_neither_pole():
    pull = "{0} - 0.3*{1}/((x + 0.7)^2 + y^2)^(3/2) - 0.7*{2}/((x - 0.3)^2 + y^2)^(3/2)"
    result = sf.solve([pull.format("x", "(x + 0.7)", "(x - 0.3)"), pull.format(*"yyy")], SQUARE)
    assert proofs(result) == ["unique"] * 5
    only_hit(result, {"x": "-0.2", "y": mp.sqrt(3) / 2})


@pytest.mark.parametrize(
    ("text", "count"),
    [("1/x - 1/x^2 = -2", 2), ("sin(x)/x = 0.5", 2), ("(1 - exp(-x))/x = 0.4", 1),
     ("x/(x - 0.1)^2 - 1/(x - 0.1)^3 = 1e6", 1)],
)  # fmt: skip
def test_a_pole_or_a_gap_in_the_domain_is_not_listed(text, count):
    assert proofs(sf.solve(text, {"x": (-5, 5)})) == ["unique"] * count
