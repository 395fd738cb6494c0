import pickle
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    COUNT_RANGES,
    COUNTS,
    LPA,
    LPA_START,
    LPA_TRUTH,
    RICKER,
    around,
    covered,
    decimals,
    expressions,
    holds,
    only_hit,
    starved,
    trajectory,
)

import surefit as sf
from surefit.expression.tape import Tape
from surefit.problem.problem import setup_of
from surefit.tasks.estimate.plan import Equations

FOUR_COUNTS = {name: column[:4] for name, column in COUNTS.items()}


def lpa(rows=4, spread=0.5, digits=60):
    return sf.Problem(
        sf.models.lpa(),
        trajectory(LPA, LPA_TRUTH, LPA_START, rows, digits=digits),
        around(LPA_TRUTH, spread),
    )


def test_lpa_is_certified_from_four_rows():
    result = sf.estimate(lpa())
    assert result.status == "complete" and len(result.solutions) == 1
    assert result.equations == ("L[1]", "P[1]", "A[1]", "L[2]", "A[2]", "L[3]")
    solution = only_hit(result, LPA_TRUTH)
    assert solution.agrees and solution.misfit.hi < 1e-12 and not solution.on_boundary
    assert solution["b"] == sf.Interval("6.59799999999", "6.59800000001")
    assert solution["c_PA"].width < Fraction(47, 10**14)  # the default eps scales with the range
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(TypeError):
        solution.box["b"] = None


def test_rounds_halve_e_until_the_boxes_are_narrow():
    result = sf.estimate(lpa(digits=140), eps=1e-100)
    assert all(side.width < Fraction(1, 10**100) for side in only_hit(result, LPA_TRUTH).values())
    first, *_, last = result.rounds
    assert last.E < first.E and last.width < 1e-100 < first.width
    assert first.degree >= 1 and first.precision < last.precision < 1000


def test_a_rate_of_zero_is_found_from_floats():
    truth = LPA_TRUTH | {"mu_A": 0}
    data = {k: list(map(float, v)) for k, v in trajectory(LPA, truth, LPA_START, 4).items()}
    assert only_hit(sf.estimate(sf.Problem(LPA, data, COUNT_RANGES)), truth).on_boundary


def test_the_papers_rounded_counts_have_two_roots_and_neither_agrees():
    result = sf.estimate(sf.Problem(LPA, FOUR_COUNTS, COUNT_RANGES | {"mu_A": (-0.1, 0.1)}))
    assert sorted(round(float(s["mu_A"]), 8) for s in result.solutions) == [-0.06092911, -0.0021276]
    assert all(Fraction(21, 107) in s["mu_L"] and s.agrees is False for s in result.solutions)
    assert result.solutions[0].misfit.lo <= result.solutions[1].misfit.lo
    assert "enclose" in str(result) and "fit" in str(result)


def test_no_solution_names_the_equations_that_rule_it_out():
    result = sf.estimate(sf.Problem(LPA, FOUR_COUNTS, COUNT_RANGES))
    assert (result.status, result.refuted_by, result.solutions) == (
        "no_solution",
        ("A[1]", "A[2]"),
        (),
    )


def test_later_rows_pick_the_root():
    model = "x[t+1] = x + sin(w*x)"
    result = sf.estimate(
        sf.Problem(model, trajectory(model, {"w": 2.5}, {"x": 1}, 4), {"w": (0, 20)})
    )
    assert [s.agrees for s in result.solutions] == [True] + [False] * 6
    assert 2.5 in result.solutions[0]["w"]


def test_misfit_is_the_largest_relative_residual():
    def solution(values):
        return sf.estimate(sf.Problem("x[t+1] = a*x", {"x": values}, {"a": (0, 9)})).solutions[0]

    assert Fraction(1, 5) in solution([1, 2, 5, 10]).misfit
    assert solution([1, 2, 0]).misfit == sf.Interval(4, 4)
    assert (
        solution([1, 2, "4.000001"]).agrees is True and solution([1, 2, "4.00001"]).agrees is False
    )
    assert solution([1, 2]).agrees is None


def test_a_root_at_which_a_later_row_is_undefined_disagrees():
    problem = sf.Problem(
        "y = a^2 + u*log(a + w)", {"y": [4, 4], "u": [0, 0], "w": [9, 0]}, {"a": (-3, 3)}
    )
    assert [(float(s["a"]), s.agrees) for s in sf.estimate(problem).solutions] == [
        (2, True),
        (-2, False),
    ]


def test_a_fixed_degree_narrows_with_the_degree_and_always_holds_the_truth():
    results = [sf.estimate(lpa(spread=0.2), degree=n) for n in (1, 3, 6, 9, 20)]
    assert all(covered(result, LPA_TRUTH) for result in results)
    assert [r.status for r in results] == ["incomplete"] * 4 + ["complete"]
    widths = [max(s["b"].width for s in result.solutions) for result in results]
    assert widths == sorted(widths, reverse=True) and widths[3] < widths[1] / 10**4
    assert [r.rounds[0].degree for r in results] == [1, 3, 6, 9, 20]


def test_ricker_counted_every_third_generation_has_two_answers():
    counts = trajectory(RICKER, {"r": 2.6, "K": 100}, {"N": 30}, 7)["N"]
    data = {"N": [x if t % 3 == 0 else None for t, x in enumerate(counts)]}
    result = sf.estimate(sf.Problem(RICKER, data, {"r": (2, 3.5), "K": (50, 200)}))
    assert [(round(float(s["r"]), 6), round(float(s["K"]), 5)) for s in result.solutions] == [
        (2.6, 100),
        (2.844991, 126.86109),
    ]


def test_a_range_that_starts_at_a_pole():
    counts = trajectory(RICKER, {"r": 2.6, "K": 100}, {"N": 30}, 7)["N"]
    data = {"N": [x if t % 2 == 0 else None for t, x in enumerate(counts)]}
    result = sf.estimate(sf.Problem(RICKER, data, {"r": (0, 5), "K": (0, 1000)}))
    assert result.status == "complete" and only_hit(result, {"r": 2.6, "K": 100}).agrees


def test_outputs_inputs_and_hidden_states():
    model = ["H[t+1] = r*H*exp(-a*P - q*u)", "P[t+1] = H*(1 - exp(-a*P))", "y = H/2"]
    truth, u = {"r": 2, "a": 0.05, "q": 0.3}, [0, 1, 0, 2, 1, 0, 0]
    y = trajectory(model, truth, {"H": 20, "P": 10}, 7, {"u": u})["y"]
    problem = sf.Problem(
        model, {"y": y, "u": u}, around(truth, 0.4), initial={"H": (5, 50), "P": (1, 30)}
    )
    assert only_hit(sf.estimate(problem), truth | {"H[0]": 20, "P[0]": 10}).agrees


def test_delays_and_time():
    model, truth = "E[t+1] = A*E + log(b*E[t-1]) + c*cos(pi*t)*(-1)^t", {"A": 0.6, "b": 2.5}
    data = trajectory(model, truth | {"c": 0.1}, {"E": [1, 3]}, 6)
    result = sf.estimate(sf.Problem(model, data, {"A": (0, 1), "b": (0.1, 10), "c": 0.1}))
    assert result.equations == ("E[2]", "E[3]") and only_hit(result, truth).agrees


@pytest.mark.parametrize(
    ("model", "inputs", "truth"),
    [
        (
            "y = (a - 1)^2 + u*(a + b) + (1 - u)*b*w",
            {"u": [0, 0, 1, 3], "w": [1, 2, 0, 1]},
            {"a": 1, "b": 2},
        ),
        ("y = (a - 1)*(b + u) + w*b", {"u": [0, 1, 2, 3], "w": [0, 0, 1, 2]}, {"a": 1, "b": 2}),
    ],
    ids=["double root", "line of roots"],
)
def test_later_rows_replace_a_singular_choice(model, inputs, truth):
    data = trajectory(model, truth, {}, 4, inputs)
    result = sf.estimate(sf.Problem(model, data, {"a": (-2, 2), "b": (0, 3)}))
    assert result.status == "complete" and only_hit(result, truth).agrees


@pytest.mark.parametrize(
    ("model", "data", "undetermined", "found"),
    [
        ("x[t+1] = x + a + b", {"x": [0, 3, 6, 9]}, "ab", {"a + b": 3}),
        ("x[t+1] = a*b*x + c", {"x": [1, 5, 13, 29]}, "ab", {"a*b": 2, "c": 3}),
        ("x[t+1] = a*x/b + c", {"x": [1, 5, 13, 29]}, "ab", {"a/b": 2, "c": 3}),
        ("x[t+1] = (a + sin(b))*x + c", {"x": [1, 5, 13, 29]}, "ab", {"c": 3}),
        ("x[t+1] = x*exp(a*(1 - x/b))", {"x": [3, 3, 3, 3]}, "a", {"b": 3}),
        ("y = a + b*u", {"y": [2, 2], "u": [0, 0]}, "b", {"a": 2}),
    ],
)
def test_what_can_be_determined_is_returned(model, data, undetermined, found):
    names = [name for name in "abc" if name in sf.Model(model).symbols]
    result = sf.estimate(sf.Problem(model, data, dict.fromkeys(names, (0.1, 5))))
    (solution,) = result.solutions
    assert (result.status, result.undetermined) == ("underdetermined", tuple(undetermined))
    assert {*solution.box, *solution.combinations} == set(found) and holds(solution, found)
    assert all(solution[name].width < 1e-10 for name in found)


def test_too_few_rows_still_give_the_other_blocks():
    result = sf.estimate(lpa(rows=3))
    assert result.undetermined == ("b", "c_EL", "c_EA")
    only_hit(result, {name: LPA_TRUTH[name] for name in ("mu_L", "c_PA", "mu_A")})


def test_populations_far_below_the_range_of_doubles():
    truth = {"r": -150, "a": 0.5}
    data = trajectory("x[t+1] = x*exp(r - a*x)", truth, {"x": "1e-400"}, 4, digits=145)
    problem = sf.Problem("x[t+1] = x*exp(r - a*x)", data, {"r": (-200, 0), "a": 0.5})
    assert only_hit(sf.estimate(problem), {"r": -150}).agrees


@st.composite
def hidden_problems(draw):
    """A random model with a hidden state, an output and missing values."""
    model = [
        f"x[t+1] = a*tanh({draw(expressions(['x', 'h', 'b'], 3))}) + h/2 + 0.1",
        f"h[t+1] = b*cos({draw(expressions(['x', 'h', 't'], 3))})",
        "y = x + h/4",
    ]
    truth = {"a": draw(decimals(0.5, 1.5, 2)), "b": draw(decimals(0.5, 1.5, 2))}
    start = {"x": draw(decimals(0.1, 1, 2)), "h": draw(decimals(0.1, 1, 2))}
    columns = trajectory(model, truth, start, 6, digits=100)
    kept = {
        name: [v if t == 0 or draw(st.booleans()) else None for t, v in enumerate(columns[name])]
        for name in "xy"
    }
    unknown_start = draw(st.booleans())
    initial = {"h": (0, 1.2) if unknown_start else start["h"]}
    problem = sf.Problem(model, kept, {"a": (0.4, 1.6), "b": (0.4, 1.6)}, initial=initial)
    return problem, truth | ({"h[0]": start["h"]} if unknown_start else {})


@given(
    hidden_problems(),
    st.sampled_from([0, 5, 30, 130, 130, 130]),
    st.sampled_from([None, None, 2, 7]),
)
def test_the_truth_is_never_lost_with_hidden_states_and_gaps(case, polls, degree):
    problem, truth = case
    with starved(polls):
        result = sf.estimate(problem, degree=degree)
    assert covered(result, truth)
    for solution in result.solutions:
        if set(solution) == set(truth) and holds(solution, truth):
            assert solution.agrees is not False
    if degree is None:
        assert sf.verify(result).failed == ()


@pytest.mark.parametrize(
    "formula",
    [
        "1/(1 + (u/K)^n)",
        "2*exp(-(u/K)^n)",
        "(2*u/K*exp(K)/(K + 1))^n + n",
        "n + (u/K)^1.5",
        "n + sqrt(u/K)",
    ],
)
def test_a_zero_dose_under_a_power(formula):
    model, truth = f"y = {formula}", {"K": 3, "n": 1.5}
    data = trajectory(model, truth, {}, 4, {"u": [0, 1, 2, 4]})
    problem = sf.Problem(
        model, data, {"K": (1, 10), "n": (0.5, 3)}, errors={"measurement": {"y": 1e-3}}
    )
    result = sf.estimate(problem)
    assert only_hit(result, truth).agrees and sf.verify(result)
    only_hit(sf.fit(problem, scale="sqrt"), truth)
    enclosed = sf.enclose(problem)
    assert enclosed.status == "complete" and holds(enclosed.hull, truth)


def test_a_rate_of_zero_under_an_unknown_power():
    problem = sf.Problem(
        ["y = 1 + a^n", "z = n"], {"y": [1], "z": [2.5]}, {"a": (0, 1), "n": (1, 3)}
    )
    assert covered(sf.estimate(problem), {"a": 0, "n": 2.5})


@pytest.mark.parametrize(("y", "status"), [(4.5, "no_solution"), (3.5, "underdetermined")])
def test_combinations_must_be_within_reach_of_the_ranges(y, status):
    problem = sf.Problem(["y = a*b", "z = a*c"], {"y": [y], "z": [3]}, dict.fromkeys("abc", (1, 2)))
    result = sf.estimate(problem)
    assert result.status == status and all(s.proof == "unique" for s in result.solutions)


def test_a_long_gap_in_a_sum_keeps_the_graph_linear():
    problem = sf.Problem(
        "x[t+1] = x + r*sin(x)/1000", {"x": [1, *[None] * 999, 2]}, {"r": (0.1, 5)}
    )
    (equation,) = Equations(setup_of(problem))
    assert sum(len(step.children) for step in Tape([equation.node]).steps) < 20_000


def test_a_stop_while_the_other_rows_are_checked_is_incomplete():
    problem = sf.Problem("x[t+1] = a*x", {"x": [1] * 999 + [2]}, {"a": (0, 9)})
    with starved(100):
        result = sf.estimate(problem)
    assert result.status == "incomplete" and 0.5 in only_hit(result, {"a": 1}).misfit
