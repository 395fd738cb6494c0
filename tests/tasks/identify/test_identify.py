import pytest
from support import LPA, LPA_START, LPA_TRUTH, RICKER, around, trajectory

import surefit as sf

RANGES = around(LPA_TRUTH, 0.5)


@pytest.mark.parametrize(("rows", "rank", "more"), [(1, 0, 3), (2, 3, 2), (3, 5, 1), (4, 6, 0)])
def test_lpa_needs_four_rows_whether_measured_or_planned(rows, rank, more):
    measured = sf.identify(sf.Problem(LPA, trajectory(LPA, LPA_TRUTH, LPA_START, rows), RANGES))
    planned = sf.identify(sf.Problem(LPA, None, RANGES), rows=rows)
    for result in (measured, planned):
        assert (result.rank, result.more_rows, len(result.equations)) == (rank, more, rank)
        assert result.status == ("underdetermined" if more else "complete")
    assert measured.determined == planned.determined
    assert measured.determined == [(), ("mu_L",), ("mu_L", "c_PA", "mu_A"), tuple(RANGES)][rows - 1]


def test_a_plan_with_hidden_states():
    result = sf.identify(sf.Problem(LPA, None, RANGES, initial=LPA_START), rows=4, observed=["A"])
    assert (result.equations, result.more_rows) == (("A[1]", "A[2]", "A[3]"), 3)


def test_no_number_of_rows_separates_a_product():
    result = sf.identify(
        sf.Problem("x[t+1] = a*b*x + c", {"x": [1, 5, 13, 29]}, dict.fromkeys("abc", (0.1, 5)))
    )
    assert (result.determined, result.more_rows, result.combinations) == (("c",), None, ("a*b",))
    assert "numerical evidence" in str(result)


def test_an_unknown_scale_hides_the_size_but_not_the_rate():
    problem = sf.Problem(
        [RICKER, "y = s*N"],
        None,
        {"r": (1, 2), "K": (50, 200), "s": (0.1, 1)},
        initial={"N": (1, 30)},
    )
    result = sf.identify(problem, rows=8)
    assert (result.rank, result.determined, result.more_rows) == (3, ("r",), None)


def test_an_input_that_has_not_varied_yet():
    problem = sf.Problem(
        "y = a + b*u", {"y": [1, 1, 1], "u": [2, 2, 2]}, {"a": (0, 1), "b": (0, 1)}
    )
    assert (sf.identify(problem).rank, sf.identify(problem).more_rows) == (1, 1)


@pytest.mark.parametrize("inner", ["b - u", "0.001 - (b - u/2 - 0.25)^2/100", "sin(b) + u/1e4 - 1"])
def test_the_rank_is_found_in_a_small_domain(inner):
    data, ranges = {"u": [8, 9], "y": [2, 1]}, {"a": (0, 5), "b": (0, 10)}
    result = sf.identify(sf.Problem(f"y = a*sqrt({inner})", data, ranges))
    assert (result.status, result.rank, result.undetermined) == ("complete", 2, ())


def test_a_model_that_is_defined_nowhere_is_not_called_underdetermined():
    problem = sf.Problem(
        "y = a*sqrt(b - u)", {"u": [8, 9], "y": [2, 1]}, dict.fromkeys("ab", (0, 5))
    )
    result = sf.identify(problem)
    assert result.status == "incomplete" and "not determined" not in str(result)


def test_a_chaotic_run_keeps_its_rank():
    data = {"x": [0.3, *[None] * 999, 0.5]}
    assert sf.identify(sf.Problem("x[t+1] = r*x*(1 - x)", data, {"r": (3.9, 4)})).rank == 1


def test_the_rank_is_sought_on_each_side_of_a_corner():
    data = {"x": [1, 2, 3, 4, 5], "y": [1, 1, 1, 2, 4]}
    ranges = {"a": (0, 5), "b": (0, 5), "c": (0, 100)}
    assert sf.identify(sf.Problem("y = a + b*max(x - c, 0)", data, ranges)).rank == 3
