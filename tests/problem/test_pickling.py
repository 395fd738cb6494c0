import pickle

import pytest
from support import ROOT

import surefit as sf
from surefit.problem.problem import setup_of


class _ProblemsOnly(pickle.Unpickler):
    """Keeps the problems of a pickle, wherever the classes round them have moved."""

    def find_class(self, module, name):
        if module.startswith("surefit.") and not module.startswith("surefit.problem."):
            return type(name, (), {"__init__": lambda *_: None})
        return super().find_class(module, name)


@pytest.mark.parametrize("name", ["enclose", "estimate", "fit", "hidden", "identify"])
def test_a_problem_that_the_first_release_pickled_is_rebuilt(name):
    with (ROOT / "tests" / "results" / "released" / f"{name}.pickle").open("rb") as file:
        problem = _ProblemsOnly(file).load().problem
    assert 0 < sf.identify(problem).rank <= len(problem.unknowns)
    assert pickle.loads(pickle.dumps(problem)) == problem


@pytest.mark.parametrize(
    ("model", "settings"),
    [("y = a*t", {"time": 1}), ("y[t+1] = y + a*t/2", {"columns": {"t": "t"}, "time": "t"})],
)
def test_a_column_t_stays_a_column(model, settings):
    problem = sf.Problem(model, {"t": [4, 6], "y": [8, 12]}, {"a": (0, 9)}, **settings)
    (solution,) = sf.estimate(pickle.loads(pickle.dumps(problem))).solutions
    assert 2 in solution["a"]


def test_a_pickle_keeps_what_was_noticed_in_the_table():
    problem = sf.Problem("x[t+1] = a*x", {"x": [1, 2], "d": [0, 7]}, {"a": (0, 9)}, time="d")
    assert b"Setup" not in pickle.dumps(problem)
    assert "One step is 7" in setup_of(pickle.loads(pickle.dumps(problem))).data.notes[0]
