"""One search, shared out, gives the answer that it gives alone."""

import ctypes
import math
import os
import platform
import signal
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from multiprocessing import get_context

import pytest
from long_problems import TASKS, assert_same_answer, limited, ricker

import surefit as sf
from surefit.search import pools
from surefit.solver import workspaces
from surefit.solver.minimise.search import Minimisation
from surefit.solver.roots import sieve

SHARED = "fit", "intervals", "enclose", "solve", "estimate"


@pytest.fixture(autouse=True)
def eagerly(monkeypatch):
    """These searches are too short to be worth sharing."""
    monkeypatch.setattr(pools, "_LEAST_SENT", 1e-5)
    monkeypatch.setattr(pools, "_PATIENCE", 60.0)


@cache
def alone(name):
    with limited() as boxes:
        return TASKS[name](), boxes()


class Watched(Executor):
    """Keeps the pieces that it is given, and their futures."""

    def __init__(self, executor, before=lambda count: None):
        self.executor, self.before, self.errands, self.futures = executor, before, [], []

    def __getattr__(self, name):
        return getattr(self.executor, name)

    def submit(self, function, *arguments):
        if arguments:  # a whole part of an estimate
            return self.executor.submit(function, *arguments)
        self.before(len(self.errands))
        self.errands.append(function)
        self.futures.append(self.executor.submit(function))
        return self.futures[-1]

    def answered(self):
        return sum(f.done() and not f.cancelled() and not f.exception() for f in self.futures)


@pytest.fixture(scope="module")
def dask():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("name", SHARED)
def test_jobs_give_the_same_answer_with_hardly_more_boxes(name):
    with limited() as boxes:
        assert_same_answer(TASKS[name](jobs=3), alone(name)[0])
    assert boxes() <= 1.3 * alone(name)[1]


@pytest.mark.parametrize("name", ["fit", "intervals", "enclose", "solve"])
def test_a_dask_cluster_gives_the_same_answer(name, dask):
    executor = Watched(dask.get_executor())
    result = TASKS[name](executor=executor)
    assert_same_answer(result, alone(name)[0])
    assert executor.answered() and result.notes == alone(name)[0].notes


def test_a_worker_hands_back_a_long_part_to_be_shared(monkeypatch):
    monkeypatch.setattr(sieve, "_FIRST_CHECK", 100)
    with ThreadPoolExecutor(2) as pool:
        executor = Watched(pool)
        assert_same_answer(TASKS["estimate"](executor=executor), alone("estimate")[0])
    assert executor.answered()


def test_every_piece_carries_the_best_value_so_far(dask, monkeypatch):
    searches, run, ceilings = [], Minimisation.run, []

    def from_a_poor_start(search, *arguments):
        search.incumbent.value = math.inf
        searches.append(search)
        run(search, *arguments)

    monkeypatch.setattr(Minimisation, "run", from_a_poor_start)
    executor = Watched(dask.get_executor(), lambda _: ceilings.append(searches[0].ceiling))
    result = TASKS["fit"](executor=executor)
    assert [errand.args[3].args[0] for errand in executor.errands] == ceilings
    assert ceilings[-1] == pytest.approx(float(result.minimum.hi))


def test_a_killed_dask_worker_loses_no_box(dask):
    victim = next(iter(dask.run(os.getpid).values()))
    executor = Watched(dask.get_executor(), lambda k: k == 3 and os.kill(victim, signal.SIGKILL))
    assert_same_answer(TASKS["solve"](executor=executor), alone("solve")[0])
    assert len(executor.errands) > 3


def test_a_pool_that_breaks_loses_no_box():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        executor = Watched(pool, lambda k: k == 2 and pool.submit(os._exit, 1))
        result = TASKS["solve"](executor=executor)
    assert_same_answer(result, alone("solve")[0])
    assert "A worker failed (BrokenProcessPool" in result.notes[0]


def test_a_worker_of_another_version_is_not_believed(monkeypatch):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        monkeypatch.setattr(workspaces, "EDITION", "another")
        result = TASKS["fit"](executor=pool)
    assert_same_answer(result, alone("fit")[0])
    assert any("another version" in note for note in result.notes)


def test_a_users_function_is_rebuilt_in_each_worker(dask):
    wave = sf.Function("wave", lambda s: s.sin())
    model = sf.Model("y = a*wave(k*x)", functions=[wave])
    data = {"x": [0.3, 0.7, 1.2, 2], "y": [1.5, 1.8, -0.9, -0.5]}
    problem = sf.Problem(model, data, {"a": (0, 5), "k": (0, 12)})
    expected = sf.fit(problem)
    with ThreadPoolExecutor(2) as pool:
        for executor in Watched(pool), Watched(dask.get_executor()):
            assert_same_answer(sf.fit(problem, executor=executor), expected)
            assert executor.answered()
    assert any("threads cannot share" in note for note in sf.fit(problem, jobs=2).notes)


@pytest.mark.parametrize(
    "options", [{"jobs": 0}, {"executor": 2}, {"jobs": 2, "executor": Executor()}]
)
def test_bad_pools_are_refused(options):
    with pytest.raises(sf.InputError, match="jobs"):
        sf.fit(ricker(), **options)


@pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="the mode's number"
)
def test_a_worker_whose_rounding_changes_after_its_first_piece_is_not_believed():
    def round_upward(count):
        if count == 1:  # it has the program by now
            pool.submit(ctypes.CDLL("libm.so.6").fesetround, 0x800).result()

    with ThreadPoolExecutor(1) as pool, limited():
        result = TASKS["solve"](executor=(watched := Watched(pool, round_upward)))
    assert watched.answered() == 1 < len(watched.futures)
    assert any("how the processor rounds" in note for note in result.notes)
    assert_same_answer(result, alone("solve")[0])
