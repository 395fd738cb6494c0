"""A followed equilibrium on a box of parameters, against mpmath."""

import itertools

import numpy as np
import pytest
from maps import RandomMap

from surefit import Problem
from surefit.arithmetic.context import precision
from surefit.problem.problem import setup_of
from surefit.search.budget import Budget
from surefit.solver.implicit.branches import ProvedBranch, as_boxes, is_absent
from surefit.tasks.common.equilibria import equilibria


@pytest.fixture(autouse=True)
def _working():
    with precision(), np.errstate(all="ignore"):
        yield


def branches(equations, table, point):
    setup = setup_of(Problem(equations, table, dict.fromkeys(point, (-9, 9))))
    return [ProvedBranch(one.branch, Budget()) for one in equilibria(setup, {}, point)[0]]


@pytest.mark.parametrize("seed", range(8))
def test_the_forms_hold_at_the_corners(seed):
    case = RandomMap(seed)
    proved = branches(case.equations, case.table(6, 0.1), case.truth)[-1]
    for share in 0.02, 0.001:
        box = proved.point[:, None] * (1.03 + share * np.array([-1, 1]))
        found, is_same = proved.on(box[None])
        assert is_same.all()
        form, rest = proved.values(found)
        for u in itertools.product((-1, 1), repeat=2):
            point = dict(zip(proved.system.parameters, box[[0, 1], np.maximum(u, 0)], strict=True))
            true = np.array(case.equilibrium(point, form.centre[0, :-1]), dtype=float)
            middle = form.centre[0] + form.slopes[0] @ u
            assert (middle - form.error[0] <= true).all()
            assert (true <= np.maximum(middle + form.error[0], rest[0])).all()
    assert (form.error < 0.1 * abs(form.slopes).sum(axis=2))[0, :-1].all()


BISTABLE = ["x[t+1] = x + (c - (x - 2)^3 + (x - 2))/4"], {"x": [1, 2, 3]}, {"c": 0.0}


def test_an_equilibrium_is_not_followed_past_its_fold_to_another():
    low, _, high = branches(*BISTABLE)  # the folds are at c = ±0.3849
    points = np.array([[0.38], [0.39], [2.0]])
    assert np.isfinite(low.enclosed(as_boxes(points))[:, 0, 0]).tolist() == [True, False, False]
    assert np.isfinite(high.enclosed(as_boxes(points))).all()
    assert np.isinf(low.enclosed(np.array([[[0.3, 0.39]]]))).all()


def test_a_wrong_guess_does_not_pass_for_the_followed_equilibrium():
    low, _, high = branches(*BISTABLE)
    low.branch.solutions = high.branch.solutions
    assert np.isinf(low.enclosed(np.array([[[0.01, 0.02]], [[1.0, 1.01]]]))).all()


def test_absence_is_proved_only_past_the_fold():
    proved = branches(["x[t+1] = x + x*(1 - x) - c"], {"x": [0.5, 0.6]}, {"c": 0.1})[0]
    region = np.array([[1e-6, 1e6]])
    absent = [
        is_absent(proved.system, np.array([c]), region, Budget()) for c in (0.24, 0.25, 0.2501)
    ]
    assert absent == [False, False, True]
