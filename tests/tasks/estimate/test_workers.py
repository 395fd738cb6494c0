"""Executors, threads, Ctrl-C and progress."""

import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context

import pytest
from flint import ctx
from support import LPA, LPA_START, LPA_TRUTH, RICKER, around, covered, trajectory

import surefit as sf


def problems():
    lpa = sf.Problem(LPA, trajectory(LPA, LPA_TRUTH, LPA_START, 5), around(LPA_TRUTH, 0.5))
    rickers = [
        sf.Problem(
            RICKER, trajectory(RICKER, {"r": r, "K": 90}, {"N": 9}, 4), {"r": (0, 2), "K": (1, 200)}
        )
        for r in (0.5, 1.5, 2.5)
    ]
    return [lpa, *rickers]


def dask_executor(stack):
    from distributed import Client, LocalCluster

    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    return stack(Client(stack(cluster))).get_executor()


@pytest.mark.parametrize(
    "make",
    [
        lambda stack: stack(ThreadPoolExecutor(4)),
        lambda stack: stack(ProcessPoolExecutor(2, get_context("spawn"))),
        dask_executor,
    ],
    ids=["threads", "processes", "dask"],
)
def test_results_equal_the_serial_ones_and_a_bad_problem_loses_nothing(make):
    serial = [sf.estimate(problem, eps=1e-30) for problem in problems()]
    with ExitStack() as stack:
        executor = make(stack.enter_context)
        bad, *rest = sf.estimate_many(["not a problem", *problems()], eps=1e-30, executor=executor)
        assert isinstance(bad, sf.InputError) and rest == serial
        assert sf.estimate(problems()[0], eps=1e-30, executor=executor) == serial[0]


def test_jobs_use_local_processes():
    assert sf.estimate_many(problems(), jobs=2) == sf.estimate_many(problems())
    assert sf.estimate(problems()[0], jobs=2) == sf.estimate(problems()[0])


def test_a_killed_worker_gives_an_error_for_its_part():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(os._exit, 1)
        with pytest.raises(sf.WorkerError, match="block of mu_L"):
            sf.estimate(problems()[0], executor=pool)
        results = sf.estimate_many(problems()[:2], executor=pool)
    assert [type(r) for r in results] == [sf.WorkerError] * 2 and "problem 2" in str(results[1])


def test_threads_leave_flints_context_as_found():
    problem = problems()[0]
    expected = {eps: sf.estimate(problem, eps) for eps in (1e-5, 1e-20, 1e-50)}
    ctx.prec, ctx.cap = 17, 3
    try:
        with ThreadPoolExecutor(6) as pool:
            results = list(pool.map(lambda eps: sf.estimate(problem, eps), [*expected] * 4))
        assert (ctx.prec, ctx.cap) == (17, 3)
    finally:
        ctx.prec, ctx.cap = 53, 10
    assert results == list(expected.values()) * 4


@pytest.mark.parametrize("task", [sf.estimate, sf.enclose, sf.fit, sf.identify])
def test_ctrl_c_returns_a_valid_incomplete_result(task):
    model, truth = "y = a*exp(-b*t) + c*exp(-d*t)", {"a": 2, "b": 0.3, "c": 1, "d": 1.1}
    problem = sf.Problem(
        model,
        trajectory(model, truth, {}, 8),
        dict.fromkeys(truth, (0, 5)),
        errors={"measurement": {"y": 0.01}},
    )
    reports = []

    def interrupt(progress):
        reports.append(progress)
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    result = task(problem, progress=interrupt)
    assert result.status == "incomplete" and len(reports) == 1
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if task is sf.enclose:
        assert all(value in result.hull[name] for name, value in truth.items())
    elif task is not sf.identify:
        assert covered(result, truth) and "interrupt" in result.notes[0]
