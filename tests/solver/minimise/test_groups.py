"""Studies, which are proved by branching on their shared unknowns alone."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from long_problems import assert_same_answer, limited
from studies import Study, by_groups, decays, question
from support import starved

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import ready
from surefit.search import pools
from surefit.search.budget import Budget
from surefit.solver.minimise.groups import study as compiled
from surefit.solver.minimise.groups.guesses.models import modelled
from surefit.solver.minimise.groups.profiles import profiles_of, whole_tile
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.search import Minimisation
from surefit.solver.settings import eps_for

DOSES = 0.03, 0.1, 0.3, 1, 3, 10, 30, 100
FAMILIES = {
    "bent": ("a*exp(-k[g]*x)", {"a": 5}, {"k": (0.2, 1)}, {"a": (0.5, 50), "k": (0, 7)}, {}),
    "linear": (
        "c[g] + a[g]*exp(-k*x)", {"k": 0.5}, {"a": (2, 5), "c": (0, 1)},
        {"a": (-50, 50), "c": (-10, 10), "k": (0.05, 5)}, {},
    ),
    "logarithm": (
        "q[g]*(x + s)^b", {"s": 1, "b": 0.7}, {"q": (1, 9)},
        {"q": (0, 100), "s": (0.2, 5), "b": (0.1, 3)}, {"scale": "log", "noise": 0.03},
    ),
    "pole": (
        "V*x/(K[g] + x)", {"V": 10}, {"K": (0.5, 5)}, {"V": (-20, 100), "K": (-2, 50)},
        {"times": DOSES},
    ),
    "edge": ("a*exp(-k[g]*x)", {"a": 5}, {"k": (0.2, 1)}, {"a": (0.5, 50), "k": (0.6, 7)}, {}),
}  # fmt: skip


def family(name, groups):
    *stated, more = FAMILIES[name]
    return Study(*stated, groups, **more)


def objective_of(study):
    setup = ready(study.problem())
    nodes = [record.squares[0] for record in Likelihood(setup, study.scale).records]
    return Objective(Terms(nodes), setup.unknowns, Budget())


@pytest.mark.parametrize(
    ("name", "groups"), [*((name, 2) for name in FAMILIES), ("bent", 3), ("pole", 3), ("edge", 3)]
)
def test_the_plain_search_agrees(name, groups):
    study = family(name, groups)
    with by_groups(), precision():
        assert len(objective_of(study).structure.groups) == groups
        result = study.fit(confidence=0.95)
    with by_groups(False):
        plain = study.fit(confidence=0.95)
    assert_same_answer(result, plain)
    assert result.minimum.lo <= plain.minimum.hi and plain.minimum.lo <= result.minimum.hi
    assert [x.at_edge for x in result.intervals.values()] == [
        x.at_edge for x in plain.intervals.values()
    ]


@settings(max_examples=settings.default.max_examples // 3)
@given(
    st.sampled_from(list(FAMILIES)),
    st.sampled_from([0.5, 0.1, 0.01]),
    st.sampled_from([0, 0.3, 3]),
    st.integers(0, 10**6),
)
def test_a_minorant_is_below_its_group_and_the_cells_keep_its_best_fit(name, width, wrong, seed):
    """Whatever the models are. A group's best fit at one θ comes from scipy."""
    study, rng = family(name, 3), np.random.default_rng(seed)
    with by_groups(), precision(), np.errstate(all="ignore"):
        objective = objective_of(study)
        groups, names = compiled.Study.of(objective), objective.names
        shared, box = groups.columns[0, : groups.shared], objective.outer.copy()
        centre = np.array([study.truth[n] for n in names])
        box[shared] = (centre * rng.uniform(0.9, 1.1))[shared, None] * [1 - width, 1 + width]
        tile = whole_tile(groups, box, centre)
        for _ in range(4):
            fits = modelled(groups, [tile], Budget())
            for guess in fits.slopes, fits.curvatures, fits.points:
                guess *= 1 + wrong * rng.normal(size=guess.shape)
            found = profiles_of(groups, [tile], np.zeros(1), fits, 1e6, Budget())
            tile = tile._replace(groups=found.slots, cells=found.cells.boxes)
    for share in np.zeros(len(shared)), np.ones(len(shared)), rng.random(len(shared)):
        theta = np.clip(box[shared, 0] + share * np.diff(box[shared])[:, 0], *box[shared].T)
        fixed = {names[j]: x for j, x in zip(shared, theta.tolist(), strict=True)}
        least, point = study.local_fit(study.truth | fixed, fixed=fixed)
        squares = (study.residuals(point) ** 2).reshape(3, -1).sum(axis=1)
        constant, slope, curvature = (x[0] for x in found.minorants)
        offset = theta - found.anchors[0]
        assert (constant + slope @ offset + curvature @ offset @ offset <= squares + 1e-8).all()
        assert found.floors[0] <= least + 1e-8 and (found.own_floors[0] <= squares + 1e-8).all()
        best = groups.points_of(np.array([point[n] for n in names]))[tile.groups]
        holds = ((tile.cells[..., 0] - 1e-4 <= best) & (best <= tile.cells[..., 1] + 1e-4)).all(1)
        assert set(tile.groups[holds]) == {0, 1, 2}
        if width == 0.01 and not wrong and name in ("linear", "logarithm"):
            assert constant.sum() >= 0.9 * found.fits.lowest.sum()


def assert_interval(study, found, quantity):
    lo, hi = study.profile(quantity, 0.8 * float(found.outer.width))
    slack = 1e-5 * (hi - lo)
    assert found.complete and found.outer.width <= 1.005 * (hi - lo)
    assert found.outer.lo <= lo + slack and hi - slack <= found.outer.hi
    assert lo - slack <= found.inner.lo and found.inner.hi <= hi + slack
    for point in found.points:
        assert study.squares(point) <= study.level * (1 + 1e-10)


@pytest.mark.parametrize(("name", "own"), [("bent", "k"), ("logarithm", "q")])
def test_many_groups_have_scipys_fit_and_profiles(name, own):
    study = family(name, 8)
    result, (least, best) = study.fit(confidence=0.95), study.best
    assert result.status == "complete" and [s.proof for s in result.solutions] == ["unique"]
    assert float(result.minimum) == pytest.approx(least, rel=1e-9)
    assert {n: float(x) for n, x in result.solutions[0].box.items()} == pytest.approx(best, 1e-4)
    for unknown in next(iter(best)), f"g5:{own}":
        assert_interval(study, result.intervals[unknown], lambda p, n=unknown: p[n])


def test_quantities_of_no_group_of_one_of_two_and_of_all():
    study = decays(9)
    lines = "size = log(a)", "area = a/k[g]", 'ratio = k["g1"]/k["g7"]', "life = mean(a/k[g])"
    found = study.fit(*lines, confidence=0.95).intervals
    assert_interval(study, found["size"], lambda p: math.log(p["a"]))
    assert_interval(study, found["g3:area"], lambda p: p["a"] / p["g3:k"])
    assert_interval(study, found["ratio"], lambda p: p["g1:k"] / p["g7:k"])
    rates = [f"g{g}:k" for g in range(9)]
    assert_interval(study, found["life"], lambda p: np.mean([p["a"] / p[k] for k in rates]))


def test_the_work_is_linear_in_the_groups():
    work = []
    for groups in 10, 100:
        with precision(200), np.errstate(all="ignore"):
            objective, budget = objective_of(decays(groups)), Budget()
            search = Minimisation(objective, eps_for(objective.ranges, None), budget)
            search.run()
        assert len(search.minimisers) == 1 and not search.undecided and not len(search.frontier)
        work.append(budget.work)
    assert work[1] < 15 * work[0]


def test_a_group_with_too_few_rows_leaves_the_others_determined():
    study = Study(
        "c + V[g]*x/(K[g] + x)", {"c": 1}, {"V": (5, 10), "K": (0.5, 5)},
        {"c": (0.1, 10), "V": (0.5, 50), "K": (0.1, 50)}, 5, times=DOSES,
        edit=lambda group, truth, times: (truth, times[3:4] if group == 3 else times),
    )  # fmt: skip
    result = study.fit(confidence=0.95)
    assert result.status == "underdetermined" and set(result.undetermined) == {"g3:V", "g3:K"}
    assert float(result.minimum) == pytest.approx(study.best[0], rel=1e-8)
    assert float(result.solutions[0]["c"]) == pytest.approx(study.best[1]["c"], rel=1e-4)
    assert_interval(study, result.intervals["g1:K"], lambda p: p["g1:K"])
    assert "upper" in result.intervals["g3:V"].at_edge


def test_an_own_unknown_that_runs_off_is_held_by_its_range():
    def edit(group, truth, times):
        return ({"k": 99}, (0, 1, 2)) if group == 2 else (truth, times)

    study = decays(8, edit=edit, ranges={"a": (0.5, 50), "k": (0.02, 9)})
    study.data["y"][17:19] = -0.1, -0.05
    result = study.fit(confidence=0.95)
    assert result.status == "complete" and result.solutions[0].on_boundary
    assert 9 in result.solutions[0]["g2:k"] and result.intervals["g2:k"].inner.hi == 9
    assert float(result.minimum) == pytest.approx(study.best[0], rel=1e-8)


def squared_rates(groups, lowest):
    ranges = {"a": (0.5, 50), "k": (lowest, 3)}

    def edit(group, truth, times):
        return {"k": 0.3} if group < 2 else truth, times

    return Study("a*exp(-k[g]^2*x)", {"a": 5}, {"k": (0.7, 1)}, ranges, groups, edit=edit)


def test_two_groups_that_each_tie_give_four_minimisers_and_intervals_in_two_pieces():
    study = squared_rates(7, -0.5)
    result, best = study.fit(confidence=0.95), study.best[1]
    assert result.status == "complete" and {s.proof for s in result.solutions} == {"unique"}
    signs = {tuple(np.sign(float(s[n])) for n in ("g0:k", "g1:k")) for s in result.solutions}
    assert len(result.solutions) == len(signs) == 4
    low, high = result.intervals["g0:k"].pieces
    assert -best["g0:k"] in low and best["g0:k"] in high and not result.intervals["g2:k"].pieces


def test_too_many_ties_are_one_undecided_box_that_holds_them_all():
    study = squared_rates(9, -3)
    result, (least, best) = study.fit(), study.best
    ((box,),) = [result.solutions]
    assert result.status == "incomplete" and box.proof == "undecided"
    assert all(abs(float(end)) >= best["g4:k"] - 1e-6 for end in (box["g4:k"].lo, box["g4:k"].hi))
    assert box["g4:k"].lo < 0 < box["g4:k"].hi
    assert float(result.minimum.lo) == pytest.approx(least, rel=1e-8)


def test_counts_are_a_study_too():
    study = decays(3)
    study.data["y"] = [round(abs(8 * y)) for y in study.data["y"]]
    problem = sf.Problem(
        "y = 8*a*exp(-k[g]*x)", study.data, study.ranges, noise={"y": "poisson"}
    )  # fmt: skip
    with by_groups():
        result = sf.fit(problem, confidence=0.95)
    with by_groups(False):
        assert_same_answer(result, sf.fit(problem, confidence=0.95))


@settings(max_examples=settings.default.max_examples // 10)
@given(st.integers(0, 2500))
def test_a_stop_anywhere_leaves_every_claim_true(polls):
    with starved(polls):
        question()


@pytest.mark.parametrize("boxes", [6, 26])
def test_a_stopped_study_is_saved_and_resumed_to_the_same_answer(boxes, tmp_path):
    study = decays(8)
    with limited(boxes):
        stopped = study.fit(confidence=0.95)
    assert stopped.status == "incomplete"
    stopped.save(tmp_path / "stopped.json")
    with limited() as count:
        whole, all_boxes = study.fit(confidence=0.95), count()
    with limited() as count:
        resumed = study.fit(confidence=0.95, resume=tmp_path / "stopped.json")
    assert_same_answer(resumed, whole)
    assert count() < all_boxes


def test_threads_and_processes_give_the_same_answer(monkeypatch):
    monkeypatch.setattr(pools, "_LEAST_SENT", 1e-5)
    monkeypatch.setattr(pools, "_LEAST_PIECE", 1e-5)
    monkeypatch.setattr(pools, "_PATIENCE", 60.0)
    study = decays(8)
    alone = study.fit(confidence=0.95)
    assert_same_answer(study.fit(confidence=0.95, jobs=2), alone)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        shared = study.fit(confidence=0.95, executor=pool)
    assert_same_answer(shared, alone)
    assert not any("worker" in note for note in shared.notes)


def test_the_shared_unknowns_are_found_from_the_terms_alone():
    """A level within a level makes larger groups, and terms of shared unknowns a group of none."""
    data = {"x": [1, 2] * 8, "y": [1] * 16, "pen": [k // 4 for k in range(16)]}
    data |= {"bird": [k // 2 for k in range(16)], "z": [2] * 16}
    equations = ["y = A[bird]*exp(-k[pen]*x^s)", "z = s*x"]
    setup = ready(sf.Problem(equations, data, dict.fromkeys("Aks", (fmpq(1, 10), 9))))
    with precision():
        nodes = [record.squares[0] for record in Likelihood(setup, "linear").records]
        shared, groups = Objective(Terms(nodes), setup.unknowns, Budget()).structure
    assert shared == ["s"] and sorted(len(group.own) for group in groups) == [0, 3, 3, 3, 3]
    assert sorted(k for group in groups for k in group.terms) == list(range(32))
