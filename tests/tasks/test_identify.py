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
