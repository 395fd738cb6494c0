"""Named quantities, starts, series and left sides: each against its plain form or a known truth."""

import pickle
from fractions import Fraction
from itertools import pairwise

import mpmath as mp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import RICKER, decimals, expressions, holds, only_hit, real, trajectory

import surefit as sf
from surefit.expression.graph import Graph, in_order
from surefit.predict.unroll import residuals, runs
from surefit.problem.ordering import a_circle, components
from surefit.problem.problem import setup_of

SCHAEFER = ["B[t+1] = B + surplus - catch", "surplus = r*B*(1 - B/K)", "index = q*B", "MSY = r*K/4"]
CATCHES = [30, 45, 10, 25, 40]


def estimated(model, data, parameters, **settings):
    """Also checks that the result survives a pickle and is verified."""
    result = sf.estimate(sf.Problem(model, data, parameters, **settings))
    again = pickle.loads(pickle.dumps(result))
    assert again == result and sf.verify(again), sf.verify(again)
    return result


def fishery():
    plain = ["B[t+1] = B + r*B*(1 - B/K) - catch", "index = q*B"]
    data = trajectory(plain, {"r": 0.4, "K": 300, "q": 0.2}, {"B": 300}, 5, {"catch": CATCHES})
    return {"index": data["index"], "catch": CATCHES}


def test_a_fishery_with_a_named_quantity_a_start_at_K_and_a_derived_yield():
    ranges = {"r": (0.1, 1), "K": (100, 900), "q": (0.05, 1)}
    result = estimated(SCHAEFER, fishery(), ranges, initial={"B": "K"})
    hit = only_hit(result, {"r": 0.4, "K": 300, "q": 0.2, "MSY": 30})
    assert hit.agrees and hit.derived["MSY"].width < 1e-7 and "MSY" in str(result)


@settings(max_examples=settings.default.max_examples // 2)
@given(
    st.lists(expressions(["x", "a"], 3), min_size=2, max_size=2),
    expressions(["p", "q", "x"], 3),
    st.permutations(range(3)),
    decimals(-2, 2),
)
def test_named_quantities_in_any_order_give_what_the_plain_form_gives(parts, outer, order, a):
    step = f"sin({outer}) + 0*(a + p + q)"
    named = [f"p = {parts[0]}", f"q = {parts[1]}", f"x[t+1] = {step}"]
    inlined = step.replace("exp", "EXP").replace("sqrt", "SQRT")
    for name, part in zip("pq", (text.replace("exp", "EXP") for text in parts), strict=True):
        inlined = inlined.replace(name, f"({part.replace('sqrt', 'SQRT')})")
    plain = f"x[t+1] = {inlined.lower()}"
    expected = trajectory(plain, {"a": a}, {"x": 0.5}, 3)["x"]
    found = sf.simulate([named[k] for k in order], {"a": a}, {"x": 0.5}, 2, digits=30)["x"]
    assert all(abs(real(x) - real(y)) < 1e-28 for x, y in zip(found, expected, strict=True))
    graph, data = Graph(), {"x": [0.5, None, 0.25]}
    one, other = (
        list(residuals(setup_of(sf.Problem(model, data, {"a": (-2, 2)})), graph))
        for model in ([named[k] for k in order], plain)
    )
    assert one == other  # the very same nodes, so every task gets the same problem


def test_a_long_chain_of_named_quantities_stays_small():
    chain = [f"u{k} = sin(u{k - 1})*u{k - 1}/(2 + u{k - 1})" for k in range(1, 1500)]
    problem = sf.Problem(
        ["y = u1499", *chain[::-1], "u0 = a + x"], {"x": [0], "y": [1]}, {"a": (0, 1)}
    )
    ((_, node),) = residuals(setup_of(problem), Graph())
    assert len(in_order([node])) < 6 * 1500


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        (["N[t] = a*N[t-1] + b*u[t-1] + t - 1"], {}),
        (["N[i] <- a*N[i-1] + b*u[i-1] + i - 1"], {}),
        (["N[t+2] = a*N[t+1] + b*u[t+1] + t + 1"], {}),
        (["N(t+1) = a*N(t) + b*u(t) + t"], {}),
        (["N_{n+1} = a*N_n + b*u_{n} + n"], {}),
        (["N[t] = a*N[t-d] + b*u[t-d] + t - 1"], {"d": 1}),
        (["N[t] = kept + b*u[t-1] + t - 1", "kept = a*N[t-1]"], {}),
        (["N[t+1] - a0*N = (a - a0)*N + b*u + t"], {"a0": 1}),
        (["N[t+1] = 2*half", "half = (a*N + b*u + t)/2"], {}),
        (["log(N[t+1]) = log(a*N + b*u + t)"], {}),
        (["N[t+1]/N = a + (b*u + t)/N"], {}),
    ],
)
def test_every_way_of_writing_a_step_means_the_same(model, parameters):
    data = {"N": [1, 5, 17, None, 123], "u": [1, 2, 7, 2, 0]}  # N[3] = 57
    result = estimated(model, data, {"a": (0, 9), "b": (0, 9)} | parameters)
    only_hit(result, {"a": 2, "b": 3})
    start = {"N": [1, 5] if "t+2" in model[0] else 1}
    run = sf.simulate(
        model, {"a": 2, "b": 3} | parameters, start, inputs={"u": data["u"]}, digits=9
    )
    assert run["N"] == [1, 5, 17, 57, 123]


def test_a_next_value_is_its_record_or_else_its_prediction():
    model = ["A[t+1] = A/2 + g*J[t+1]", "J[t+1] = f*A"]
    seen = estimated(model, {"A": [4, 12], "J": [None, 5]}, {"f": (0, 9), "g": (0, 9)})
    only_hit(seen, {"f": 1.25, "g": 2})
    only_hit(estimated(model, {"A": [4, 12]}, {"f": (0, 9), "g": 2}), {"f": 1.25})  # no start for J


def test_an_output_may_look_one_step_ahead():
    model = ["S[t+1] = S*p", "cases = S - S[t+1]"]
    result = estimated(model, {"cases": [64, 32, 16]}, {"p": (0, 1)}, initial={"S": (1, 999)})
    assert only_hit(result, {"p": 0.5, "S[0]": 128}).agrees


def test_an_output_on_a_right_side_is_its_record_or_else_its_formula():
    data = {"x": [1, 2, 3], "y": [2, None, 7], "z": [6, 12, 21]}
    result = estimated(["z = b*y", "y = a*x"], data, {"a": (0, 9), "b": (0, 9)})
    assert only_hit(result, {"a": 2, "b": 3}).misfit.lo > 0.1  # y[2] alone is off
    fit = sf.fit(result.problem)
    assert abs(fit.residuals["z[2]"] - (21 - 7 * fit.best["b"])) < 1e-9
    assert abs(fit.residuals["z[1]"] - (12 - 2 * fit.best["a"] * fit.best["b"])) < 1e-9


def test_a_map_that_lacks_its_index_is_pointed_out_first():
    result = sf.estimate(sf.Problem("N = a*N", {"N": [1, 2]}, {"a": (0, 9)}))
    assert str(result).startswith("'N' is on both sides") and "N[t+1] =" in result.warnings[0]


def test_a_measured_quantity_may_be_on_both_sides():
    data = {"V": [2, 7, 5], "I": [2, 1, None]}
    result = estimated("I = a - b*(V + I^2)", data, {"a": (0, 9), "b": (0, 9)})
    only_hit(result, {"a": 5, "b": 0.5})


@pytest.mark.parametrize(
    ("left", "scale"),
    [
        ("log(y)", lambda y, n: mp.log(y)),
        ("y/n", lambda y, n: y / n),
        ("ln(y/n)", lambda y, n: mp.log(y / n)),
        ("n/y", lambda y, n: n / y),
        ("sqrt(y)", lambda y, n: mp.sqrt(y)),
        ("log10(y + 1)", lambda y, n: mp.log10(y + 1)),
        ("100*(1 - y/n)", lambda y, n: 100 * (1 - y / n)),
        ("logit(y/n)", lambda y, n: mp.log(y / (n - y))),
        ("asin(sqrt(y/n))", lambda y, n: mp.asin(mp.sqrt(y / n))),
        ("y^2 + y", lambda y, n: y**2 + y),
    ],
)
def test_residuals_are_on_the_scale_of_the_left_side(left, scale):
    data = {"x": [1, 2, 3], "y": [6, 8, 9], "n": [10, 11, 12]}
    values = [scale(mp.mpf(y), n) for y, n in zip(data["y"], data["n"], strict=True)]
    slope = sum(x * v for x, v in zip(data["x"], values, strict=True)) / 14
    fit = sf.fit(sf.Problem(f"{left} ~ a*x", data, {"a": (-99, 99)}))
    only_hit(fit, {"a": slope})
    assert abs(fit.residuals["n[0]" if left == "n/y" else "y[0]"] - (values[0] - slope)) < 1e-9
    only_hit(estimated(f"{left} ~ a*x", data, {"a": (-99, 99)}), {"a": values[0]})


def test_simulate_solves_a_left_side_for_what_is_not_an_input():
    run = sf.simulate("n/y = a*x", {"a": 2}, inputs={"n": [12], "x": [3]})
    assert run["y"] == [2]


def test_each_series_may_have_a_parameter_of_its_own():
    data = {"pond": list("AAABBBCC"), "x": [1, 3, 7, 1, 4, 13, 1, 6]}
    each = {"a": (0, 9), "C:a": 5}
    model = ["x[t+1] = a*x + c", "level = c/(1 - a)", "twice = 2*c"]
    result = estimated(model, data, {"c": (0, 9)}, by_series=each, series="pond")
    hit = only_hit(
        result, {"c": 1, "A:a": 2, "B:a": 3, "A:level": -1, "C:level": -0.25, "twice": 2}
    )
    assert hit.agrees and "C:a" not in hit.box and sf.identify(result.problem).rank == 3


@pytest.mark.parametrize("start", [{}, {"N": (1, 30)}, {"N": "K/10"}, {"N": 12}])
def test_a_trajectory_is_the_run_that_a_hidden_state_would_give(start):
    counts, ranges = [11, 25, None, 70, 95], {"r": (0.5, 1.5), "K": (80, 150)}
    fit = sf.fit(sf.Problem(RICKER, {"N": counts}, ranges, initial=start, predict="trajectory"))
    hidden = sf.Problem([RICKER, "y = N"], {"y": counts}, ranges, initial=start or {"N": 11})
    assert holds(only_hit(fit, {}), {n: Fraction(x) for n, x in fit.best.items()})
    assert abs(fit.minimum.mid - sf.fit(hidden).minimum.mid) < 1e-9
    assert sf.identify(fit.problem).rank == len(hidden.unknowns)
    assert pickle.loads(pickle.dumps(fit.problem)).model.predict == "trajectory"


def test_exact_data_on_a_trajectory_give_the_start_too():
    data = {"x": [None, 6, None, 24, 48]}
    result = estimated(
        "x[t+1] = a*x", data, {"a": (0, 9)}, initial={"x": (0, 9)}, predict="trajectory"
    )
    assert only_hit(result, {"a": 2, "x[0]": 3}).agrees
    late = estimated("x[t+1] = a*x", data, {"a": (0, 9)}, predict="trajectory")
    assert late.equations == ("x[3]",) and only_hit(late, {"a": 2}).agrees


def test_a_trajectory_with_a_formula_on_the_left_compares_on_that_scale():
    data, ranges = {"N": [11, 25, 48, 70]}, {"r": (0.5, 1.5), "K": (50, 150)}
    settings = {"initial": {"N": (5, 20)}, "predict": "trajectory"}
    logs = sf.fit(sf.Problem("log(N[t+1]/N) = r*(1 - N/K)", data, ranges, **settings))
    plain = sf.fit(sf.Problem(RICKER, data, ranges, **settings), scale="log")
    assert abs(logs.minimum.mid - plain.minimum.mid) < 1e-12


@pytest.mark.parametrize(
    ("model", "data", "settings", "truth"),
    [
        (
            SCHAEFER,
            fishery(),
            {"initial": {"B": "K"}, "errors": {"measurement": {"index": "0.1%"}}},
            {"r": 0.4},
        ),
        (
            ["x[t+1] = r*x"],
            {"x": [2, 4, 8]},
            {"initial": {"x": "r"}, "errors": {"measurement": {"x": 0.1}}},
            {"r": 2},
        ),
        (
            ["x[t+1] = r*x"],
            {"x": [2, 4, 8]},
            {
                "initial": {"x": (0, 9)},
                "predict": "trajectory",
                "errors": {"measurement": {"x": 0.1}},
            },
            {"r": 2, "x[0]": 2},
        ),
        (
            ["z = r*y", "y = r*x"],
            {"x": [1, 2], "y": [2, 4], "z": [4, 8]},
            {"errors": {"measurement": {"y": 0.1, "z": 0.1}}},
            {"r": 2},
        ),
        (
            ["log(y) = r*x"],
            {"x": [1, 2], "y": [7.4, 54.6]},
            {"errors": {"measurement": {"y": "1%"}}},
            {"r": 2},
        ),
        (
            ["x[t+1] = x + r*x[t+1]/4"],
            {"x": [1, 2, 4]},
            {"errors": {"process": {"x": 0.1}}},
            {"r": 2},
        ),
        (
            ["I = 6 - r*I^2/4*V"],
            {"V": [2, 10], "I": [2, 1]},
            {"errors": {"measurement": {"I": 0.05}}},
            {"r": 2},
        ),
    ],
)
def test_enclose_and_its_check_understand_each_form(model, data, settings, truth):
    known = {"K": 300, "q": 0.2} if model is SCHAEFER else {}
    result = sf.enclose(sf.Problem(model, data, {"r": (0.1, 3)} | known, **settings))
    assert result.status == "complete" and holds(result.hull, truth) and sf.verify(result)
    assert result.hull["r"].width < 0.3
    assert model is not SCHAEFER or 30 in result.derived["MSY"]


def test_planning_measures_the_outputs_and_not_the_named_quantities():
    model = [SCHAEFER[0].replace("catch", "20"), *SCHAEFER[1:]]
    problem = sf.Problem(
        model, None, {"r": (0.1, 1), "K": (200, 900), "q": (0, 1)}, initial={"B": "K"}
    )
    result = sf.identify(problem, rows=2)
    assert result.equations == ("index[0]", "index[1]") and result.more_rows == 1


def test_a_derived_quantity_at_a_pole_or_outside_its_domain_is_reported_as_that():
    model = ["y = a*x", "w = log(a - 5)", "v = 1/(a - 2)", "u = a*(1 - a)"]
    result = estimated(model, {"x": [1], "y": [2]}, {"a": (0, 9)})
    derived = result.solutions[0].derived
    assert set(derived) == {"v", "u"} and derived["v"].width == float("inf") and -2 in derived["u"]
    assert "not given there: w" in str(result)


def test_simulate_solves_for_a_quantity_on_both_sides():
    curve = sf.simulate("I = 1 - V*I^2", {}, inputs={"V": [1, None, 2]}, digits=30)["I"]
    assert abs(real(curve[0]) - (mp.sqrt(5) - 1) / 2) < 1e-29 and curve[1:] == [None, 0.5]
    other = sf.simulate(["I = 1 - loss", "loss = 2*I^2"], {}, inputs={"I": [-3]}, digits=9)
    assert other["I"] == [-1] and other["loss"] == [2]
    assert sf.simulate("x[t+1] = x - x[t+1]^2", {}, {"x": 42}, 3, digits=9)["x"] == [42, 6, 2, 1]
    assert sf.simulate("y + y^3 = a", {"a": 0}, steps=0, digits=9)["y"] == [0]


@pytest.mark.parametrize(
    ("model", "inputs", "words"),
    [
        ("y = y^2 + 1", {}, r"No value of y\[0\]"),
        (["u = w/2", "w = u + 1"], {}, "circle"),
        (["u = w/2", "w = u + 1"], {"u": [1], "w": [1]}, "together"),
    ],
)
def test_simulate_says_what_it_cannot_solve(model, inputs, words):
    with pytest.raises(sf.InputError, match=words):
        sf.simulate(model, {}, steps=0, inputs=inputs)


def test_a_start_that_names_a_column_does_not_become_an_unknown():
    problem = sf.Problem("x[t+1] = a*x", {"x": [None, 2], "first": [1, 1]}, initial={"x": "first"})
    assert list(problem.unknowns) == ["a"]


def test_a_run_goes_on_past_the_last_row():
    setup, graph = setup_of(sf.Problem("x[t+1] = a*x", {"x": [1, 3]}, {"a": 2})), Graph()
    (run,) = runs(setup, graph, graph.variable)
    assert run.value("x", 4).constant == 24


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (["x[t+1] = u", "u = a*w", "w = u + x"], {}, "circle: u needs w needs u"),
        (["x[t+1] = u", "u = a*u"], {}, "'u' needs its own value.*circle"),
        (
            ["x[t+1] = a*x", "zinc = a*b*x"],
            {"parameters": None},
            "'zinc' has no data, and no equation uses it",
        ),
        (["x[t+1] = a*x[t-d]"], {"parameters": {"a": 1, "d": (1, 3)}}, "delay 'd' must be a known"),
        (["x[t+1] = a*x[t-d]"], {"parameters": {"a": 1, "d": 0.5}}, "delay 'd'"),
        (["x[t+1] = a*u", "u = x[t+2]"], {}, "future"),
        (["x[t+1] = a*u", "u = w[t-9999]", "w = v[t-9999]", "v = x[t-9]"], {}, "delays add up"),
        (["x/a = 2"], {}, "left side is a formula of columns, and 'a'"),
        (["log(x - 1) = a"], {}, "row 0 .* left side .* exclude"),
        (["x[t+1] = a*h", "h[t+1] = h"], {"initial": {"x": "2*h"}}, "formula of the parameters"),
        (["x[t+1] = a*x"], {"initial": {"x": "2*b"}}, "initial.x: unknown name 'b'"),
        (["x[t+1] = a*x"], {"initial": {"x": "2*"}}, "initial.x: In"),
        (["x[t+1] = a*x"], {"predict": "trajectories"}, "Did you mean 'trajectory'"),
        (["x[t+1] = a*b*x"], {"by_series": {"b": (0, 1)}}, "series = "),
        (["x[t+1] = a*x"], {"by_series": {"a": (0, 1)}}, "both"),
        (["x[t+1] = a[t]*x"], {}, "takes no index"),
    ],
)
def test_bad_structure_names_its_cause(model, settings, words):
    with pytest.raises(sf.InputError, match=words):
        sf.Problem(model, {"x": [1, 2]}, **{"parameters": {"a": (0, 1)}} | settings)


def test_a_quantity_that_nearly_has_a_column_is_pointed_out_first():
    data = {"x": [1], "y": [2], "bimoass": [3]}
    result = sf.estimate(sf.Problem(["y = 2*biomass", "biomass = a*x"], data, {"a": (0, 9)}))
    assert str(result).startswith("'biomass' has no column") and "bimoass" in result.notes[0]


@given(st.dictionaries(st.sampled_from("abcdef"), st.lists(st.sampled_from("abcdefg"), max_size=3)))
def test_components_are_the_names_that_reach_one_another(uses):
    reach = {name: {name} for name in uses}
    for _ in uses:
        reach = {n: reach[n].union(*(reach[u] for u in uses[n] if u in uses)) for n in uses}
    place = {name: k for k, group in enumerate(components(uses)) for name in group}
    for a in uses:
        assert all(
            place[b] <= place[a] and (place[b] == place[a]) == (a in reach[b]) for b in reach[a]
        )
    circle = a_circle(uses)
    assert bool(circle) == any(n in reach.get(u, ()) for n in uses for u in uses[n])
    assert all(b in uses[a] for a, b in pairwise(circle))
