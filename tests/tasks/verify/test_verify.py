import json
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import pytest
from support import LPA, LPA_START, LPA_TRUTH, RICKER, around, run, starved, trajectory

import surefit as sf


def saved(result, folder):
    result.save(folder / "result.json")
    return json.loads((folder / "result.json").read_text())


def verdict(document, folder):
    (folder / "altered.json").write_text(json.dumps(document))
    return run("verify", folder / "altered.json")


def alter(document, path, value):
    *parents, last = path
    for key in parents:
        document = document[key]
    document[last] = value


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["solutions", 0, "box", "b"], ["6.5981", "6.5982"]),
        (["solutions", 0, "box", "b"], ["6.598000000001", "6.59800000001"]),
        (["solutions", 0, "box"], {"b": ["6", "7"]}),
        (["solutions", 0, "agrees"], False),
        (["problem", "data", "values", "L", 2], "183"),
        (["problem", "data", "values", "P", 4], "11"),
        (["problem", "model", "equations", 1], "P[t+1] = L*(1.0001 - mu_L)"),
        (["problem", "parameters", "b"], ["1", "2"]),
        (["equations", 0], "P[2]"),
    ],
)
def test_an_altered_estimate_is_rejected(folder, path, value):
    problem = sf.Problem(LPA, trajectory(LPA, LPA_TRUTH, LPA_START, 5), around(LPA_TRUTH, 0.5))
    document = saved(sf.estimate(problem), folder)
    honest = verdict(document, folder)
    assert honest.code == 0 and "exactly one root" in honest.out and "Not checked" in honest.out
    alter(document, path, value)
    assert verdict(document, folder).code == 1


def test_a_box_widened_to_hold_two_roots_is_rejected_and_one_that_holds_one_is_not(folder):
    document = saved(sf.estimate(sf.Problem("y = a^2", {"y": [2]}, {"a": (-4, 4)})), folder)
    document["solutions"][1]["box"]["a"] = ["-1", "3"]
    assert verdict(document, folder).code == 0
    document["solutions"][1]["box"]["a"] = ["-2", "3"]
    assert verdict(document, folder).code == 1


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["witness", "r"], "1.7"),
        (["hull", "K"], ["20", "21"]),
        (["inner", "r"], ["0.5", "3"]),
        (["witness_errors", "N[0]"], "13"),
        (["problem", "data", "values", "N", 2], "140"),
        (["problem", "errors", "measurement", "N"], "0.01%"),
    ],
)
def test_an_altered_enclosure_is_rejected(folder, path, value):
    data, errors = {"N": [11.8, 57.9, 121.6, 79.9]}, {"measurement": {"N": "2%"}}
    document = saved(
        sf.enclose(sf.Problem(RICKER, data, {"r": (0.5, 3), "K": (20, 400)}, errors=errors)), folder
    )
    assert verdict(document, folder).code == 0
    alter(document, path, value)
    assert verdict(document, folder).code == 1


def test_roots_on_edges_reduced_systems_and_bad_conditioning_verify():
    edge = sf.Problem("x[t+1] = x*exp(r) + m", {"x": [1, 2, 3]}, {"r": (0, 1), "m": (0, 5)})
    product = sf.Problem(
        "x[t+1] = a*b*x + c", {"x": [1, 5, 13, 29]}, dict.fromkeys("abc", (0.1, 5))
    )
    model = sf.models.competition(6)
    truth = {name: 0.1 + k / 41 for k, name in enumerate(sorted(model.symbols))}
    data = trajectory(
        model.equations, truth, {f"x{i + 1}": 1 + i / 5 for i in range(6)}, 8, digits=120
    )
    for problem in (edge, product, sf.Problem(model, data, around(truth, 0.05))):
        found = sf.verify(sf.estimate(problem))
        assert found.verified and len(found.checked) == 1


def test_the_checker_loads_no_taylor_or_solver_code(folder):
    saved(sf.estimate(sf.Problem("y = exp(a)", {"y": [2]}, {"a": (0, 4)})), folder)
    script = (
        "import sys, surefit; assert surefit.verify('result.json').checked; print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "surefit.checker" in modules
    assert "surefit.solver" not in modules and "surefit.taylor" not in modules


@pytest.mark.parametrize(
    ("counts", "options", "point"),
    [
        ([10, 20], {"initial": {"N": 10}}, {"r": Fraction(27, 10), "N[0]": Fraction(8)}),
        ([10, 20], {"initial": {"N": (9.9, 10.1)}}, {"r": Fraction(27, 10), "N[0]": Fraction(8)}),
        ([100, 20, 40], {}, {"r": Fraction(2), "N[0]": Fraction(10)}),
    ],
)
def test_a_witness_may_not_move_a_starting_value_beyond_what_limits_it(counts, options, point):
    problem = sf.Problem(
        "N[t+1] = r*N", {"N": counts}, {"r": (0, 3)}, errors={"measurement": {"N": 2}}, **options
    )
    honest = sf.enclose(problem, outliers=len(counts) - 2)
    assert sf.verify(honest).failed == ()
    altered = replace(
        honest, hull=problem.unknowns, inner=None, pieces=(), points=(), must_be_outliers=(),
        witness={"r": point["r"]}, witness_errors=point,
    )  # fmt: skip
    assert "N[0]" in sf.verify(altered).failed[0]


def test_a_root_listed_twice_is_rejected(folder):
    document = saved(sf.estimate(sf.Problem("y = a^2", {"y": [2]}, {"a": (-4, 4)})), folder)
    document["solutions"][1] = document["solutions"][0]
    assert verdict(document, folder).code == 1


def test_checking_nothing_is_not_a_pass(folder):
    result = sf.fit(
        sf.Problem("y = (a + sin(b))*x", {"x": [1], "y": [2]}, dict.fromkeys("ab", (0, 4)))
    )
    done = verdict(saved(result, folder), folder)
    assert done.code == 4 and "Nothing verified" in done.out and not sf.verify(result)


def test_a_misfit_of_exactly_zero_verifies():
    assert sf.verify(sf.estimate(sf.Problem("y = a*x", {"x": [3, 7], "y": [6, 14]}, {"a": (0, 4)})))


def test_rows_left_unchecked_by_a_stop_verify_but_a_hidden_disagreement_does_not(folder):
    problem = sf.Problem("x[t+1] = a*x", {"x": [1] * 999 + [2]}, {"a": (0, 9)})
    with starved(100):
        stopped = sf.estimate(problem)
    assert stopped.solutions[0].agrees and sf.verify(stopped)
    document = saved(sf.estimate(problem), folder)
    assert document["solutions"][0]["agrees"] is False and verdict(document, folder).code == 0
    document["solutions"][0]["agrees"] = True
    assert verdict(document, folder).code == 1
