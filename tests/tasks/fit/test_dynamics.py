"""A verdict is a claim about every point of the confidence set."""

import json
import math
import pickle

import numpy as np
import pytest
from click.testing import CliRunner
from maps import RandomMap

from surefit import InputError, Problem, fit, load_result, verify
from surefit.cli.commands.fit import fit as command
from surefit.results.quoted import rows
from surefit.tasks.fit import verdicts

SURE = {"confidence": 0.95, "dynamics": True, "scale": "log"}
RICKER = "N[t+1] = N*exp(r*(1 - N/K))"
SCHAEFER = "B[t+1] = B + r*B*(1 - B/K) - catch"


@pytest.fixture(autouse=True)
def _little_effort(monkeypatch):
    monkeypatch.setattr(verdicts, "EFFORT", 1.5)


def noisy(step, start, count=25, noise=0.05):
    rng, path = np.random.default_rng(3), [start]
    while len(path) < count:
        path.append(round(step(path[-1]) * math.exp(noise * rng.normal()), 4))
    return path


def ricker(r, noise=0.05):
    counts = noisy(lambda n: n * math.exp(r * (1 - n / 100)), 10, noise=noise)
    return Problem(RICKER, {"N": counts}, {"r": (0.1, 4), "K": (10, 1000)})


def fishery():
    stock = noisy(lambda b: b + 0.4 * b * (1 - b / 1000) - 40, 200, noise=0.02)
    return Problem(SCHAEFER, {"B": stock, "catch": [40] * 25}, {"r": (0.05, 2), "K": (300, 5000)})


@pytest.mark.parametrize("seed", range(4))
def test_no_point_of_the_set_contradicts_a_verdict_or_an_end(seed):
    case = RandomMap(seed)
    problem = Problem(case.equations, case.table(14, 0.05), {"r": (0.1, 4), "c": (0.3, 3)})
    result = fit(problem, **SURE)
    points = [p for name in ("r", "c") for p in result.intervals[name].points]
    points += [
        dict(zip(d, x, strict=True))
        for d in [result.draw(4, 1)]
        for x in zip(*d.values(), strict=True)
    ]
    assert len(result.equilibria) >= 2
    for one in result.equilibria:
        near = [x.best for x in one.state.values()]
        for point in points:
            true = case.equilibrium(point, near)
            for x, value in zip([*one.state.values(), one.radius], true, strict=True):
                assert x.outer.lo <= float(value) <= x.outer.hi
            assert one.verdict in ("both", "stable" if true[-1] < 1 else "unstable")
        radii = [case.equilibrium(point, near)[-1] < 1 for point in one.points]
        assert radii == [True, False] * (one.verdict == "both")


def test_the_ends_are_those_of_the_formulas():
    result = fit(ricker(1.5), **SURE)
    zero, full = result.equilibria
    r, size = result.intervals["r"].inner, result.intervals["K"].inner
    assert (zero.verdict, full.verdict, full.period) == ("unstable", "stable", 2)
    for x, ends in (
        (zero.radius, map(math.exp, r)),
        (full.radius, (r.lo - 1, r.hi - 1)),
        (full.state["N"], size),
    ):
        lo, hi = map(float, ends)
        assert x.complete
        assert x.outer.lo <= lo <= hi <= x.outer.hi
        assert x.outer.width < 1.01 * (hi - lo)
        assert list(map(float, x.profile)) == pytest.approx([lo, hi], abs=0.01 * (hi - lo))
    text = " ".join(str(result).split())
    assert "proved stable for every fit in the 95% confidence set" in text
    assert "N at 0 or from 0.0001 to 1e+08" in text
    assert [row.proved for row in rows(result) if row.name.startswith("equilibrium")] == [True] * 4


def test_a_set_across_the_flip_is_both():
    one = fit(ricker(1.98, 0.1), **SURE).equilibria[-1]
    assert (one.verdict, one.bifurcation, one.vanishes) == ("both", "flip", False)
    assert one.points[0]["r"] < 2 < one.points[1]["r"]


def test_a_set_that_the_sample_wrongly_shows_as_stable_is_not_called_so(monkeypatch):
    monkeypatch.setattr(
        verdicts.Tiling,
        "reach",
        lambda self, points, reach=verdicts.Tiling.reach: reach(
            self, points[: not len(self.points)]
        ),
    )
    result = fit(ricker(1.93, 0.1), **SURE)
    assert result.best["r"] < 2 < result.intervals["r"].inner.hi
    assert result.equilibria[-1].verdict == "undecided"


def test_a_catch_that_lasts_one_that_may_not_and_one_that_cannot():
    def at(catch):
        return fit(fishery(), hold={"catch": catch}, **SURE)

    result = at(60)
    assert [one.verdict for one in result.equilibria] == ["unstable", "stable"]
    most = round(result.best["r"] * result.best["K"] / 4, 1)
    one = at(most - 3).equilibria[-1]
    assert (one.verdict, one.bifurcation, one.vanishes) == ("both", "fold", True)
    assert [p["r"] * p["K"] / 4 > most - 3 for p in one.points] == [True, False]
    assert not one.radius.complete
    assert any(note.startswith("No equilibrium was found") for note in at(2 * most).notes)


def test_an_equilibrium_that_leaves_the_positive_states():
    counts = noisy(lambda n: n * math.exp(0.02 - 0.004 * n), 100)
    problem = Problem("N[t+1] = N*exp(r - b*N)", {"N": counts}, {"r": (-1, 1), "b": (1e-4, 1)})
    result = fit(problem, **SURE)
    assert result.intervals["r"].inner.lo < 0 < result.best["r"]
    zero, full = result.equilibria
    assert [(x.verdict, x.bifurcation) for x in (zero, full)] == [("both", "fold")] * 2
    assert full.points[1]["r"] < 0 < full.points[0]["r"]


def test_a_conserved_total_is_undecided():
    model = ["S[t+1] = S*exp(-b*I)", "I[t+1] = S*(1 - exp(-b*I)) + s*I"]
    table = {"I": [1, 1.9, 3.4, 6.3, 10.1, 15.9, 20.5, 21.9, 18.8, 14.0]}
    problem = Problem(model, table, {"b": (0.001, 0.1), "s": (0.1, 0.9)}, initial={"S": 100})
    result = fit(problem, **SURE)
    (zero,) = result.equilibria
    assert zero.verdict == "undecided"
    assert 1 in zero.radius.outer
    assert any("not isolated" in note for note in result.notes)


@pytest.mark.parametrize(
    "switch", ["a*min(K - N, 0)", "ifelse(N > K, a*(K - N), 0)", "a*abs(N - N[t-1])"]
)
def test_a_switch_at_the_equilibrium_gets_no_verdict(switch):
    counts = noisy(lambda n: n + 0.4 * (100 - n), 10)
    problem = Problem(
        f"N[t+1] = N + b*(K - N) + {switch}",
        {"N": counts},
        {"a": 0.1, "b": (0.1, 1), "K": (50, 200)},
    )
    assert {one.verdict for one in fit(problem, dynamics=True).equilibria} <= {"undecided"}


def test_a_double_eigenvalue_and_a_state_that_stays_at_zero():
    model = ["x[t+1] = a*x + y", "y[t+1] = a*y", "z[t+1] = z/2 + 1"]
    table = {"y": noisy(lambda y: 0.8 * y, 50, 10)}
    (one,) = fit(Problem(model, table, {"a": (0.1, 2)}), **SURE).equilibria
    assert [x.best for x in one.state.values()] == pytest.approx([0, 0, 2])
    assert one.verdict == "stable"


def test_with_no_confidence_the_verdict_is_of_the_best_fit_and_with_no_proof_there_is_none():
    result = fit(ricker(1.98, 0.1), dynamics=True, scale="log")
    one = result.equilibria[-1]
    assert one.verdict == ("stable" if result.best["r"] < 2 else "unstable")
    assert float(one.radius.outer.mid) == pytest.approx(result.best["r"] - 1, abs=1e-6)
    guess = fit(ricker(1.5), prove=False, **SURE).equilibria[-1]
    assert (guess.verdict, guess.radius.complete, guess.radius.outer.hi) == (
        "undecided",
        False,
        math.inf,
    )
    assert guess.radius.profile.lo < guess.radius.best < guess.radius.profile.hi


def test_each_series_with_parameters_of_its_own_has_its_own_equilibria():
    paths = [noisy(lambda n, k=k: n * math.exp(1 - n / k), 10, 8) for k in (50, 200)]
    table = {"N": paths[0] + paths[1], "jar": ["a"] * 8 + ["b"] * 8}
    problem = Problem(RICKER, table, {"r": (0.1, 4)}, by_series={"K": (10, 999)}, series="jar")
    result = fit(problem, dynamics=True)
    found = [(x.group, x.state["N"].best) for x in result.equilibria if x.verdict == "stable"]
    assert found == [(name, pytest.approx(result.best[f"{name}:K"])) for name in "ab"]


def test_a_held_input_serves_a_forecast_and_is_saved(tmp_path):
    result = fit(fishery(), forecast=3, hold={"catch": "70.5"}, **SURE)
    (r, size), stock = (result.best[name] for name in "rK"), result.derived["B[25]"]
    assert result.derived["B[26]"] == pytest.approx(stock + r * stock * (1 - stock / size) - 70.5)
    result.save(tmp_path / "fit.json")
    assert load_result(tmp_path / "fit.json") == result == pickle.loads(pickle.dumps(result))
    verdict = verify(tmp_path / "fit.json")
    assert not verdict.failed
    assert "the equilibria and their verdicts" in verdict.not_checked


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dynamics": True}, "depend on 'catch'. Give it a value, as in --hold catch="),
        ({"dynamics": True, "hold": {"cach": 1}}, "'cach' is not an input"),
        ({"dynamics": True, "hold": {"catch": "many"}}, "hold: catch"),
        ({"dynamics": True, "hold": 200}, "hold gives inputs their values"),
        ({"hold": {"catch": 1}}, "hold is for the equilibria or a forecast"),
        ({"dynamics": "yes"}, "dynamics must be True or False"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(InputError, match=message):
        fit(fishery(), **keywords)


def test_a_curve_has_no_dynamics():
    with pytest.raises(InputError, match="needs a recurrence"):
        fit(Problem("y = a*x", {"x": [1, 2, 3], "y": [1, 2, 4]}), dynamics=True)


def test_the_flags(tmp_path):
    (table := tmp_path / "t.csv").write_text("x,u\n0,1\n1.1,2\n2.4,0\n1.3,1\n1.6,3\n3.9,1\n")
    given = ["x[t+1] = a*x + u", str(table), "--dynamics", "--no-proof", "--json", "--hold"]
    found = json.loads(CliRunner().invoke(command, [*given, "u=2"]).stdout)
    assert found["hold"] == {"u": "2"}
    assert found["equilibria"][0]["state"]["x"]["best"] == pytest.approx(
        2 / (1 - found["best"]["a"])
    )
    assert "NAME=VALUE" in CliRunner().invoke(command, [*given, "u"]).output


def test_the_picture_colours_the_set_on_each_side_of_the_boundary():
    pytest.importorskip("matplotlib")
    (axes,) = fit(ricker(1.98, 0.1), prove=False, **SURE).plot(show="stability").axes
    points = {line.get_gid(): line.get_xdata() for line in axes.lines if line.get_gid()}
    own = (
        {line.get_gid(): line.get_ydata() for line in axes.lines}
        if axes.get_xlabel() == "K"
        else points
    )
    assert own["stable"].max() < 2 <= own["unstable"].min()
    assert "radius 1" in [line.get_label() for line in axes.lines]


def test_a_quantity_that_goes_through_its_own_records_is_refused():
    equations = ["y = c*x[t-1]", "x = 2*y + N", "N[t+1] = r*N + 0.01*y + 1"]
    data = {"y": [1, 2, 3, 3.5, 3.7, 3.9], "N": [1, 2, 2.5, 2.7, 2.9, 3]}
    with pytest.raises(InputError, match="its own earlier records"):
        fit(Problem(equations, data, {"c": (0, 9), "r": (0, 9)}), dynamics=True)
