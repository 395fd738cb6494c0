"""Handing whole problems, or parts, to any `concurrent.futures.Executor`. `pools` shares boxes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from surefit.errors import SurefitError, WorkerError
from surefit.search.budget import Budget
from surefit.search.pools import read_jobs

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")


_GRACE = 1.0  # seconds that workers get to hand in what they have, once the time is up


def gather(
    executor: Executor,
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    labels: Sequence[str],
    budget: Budget,
    decisive: Callable[[T], bool] = lambda _: False,
) -> list[T | SurefitError | None]:
    """Each call's result or error. None if the budget, or a decisive result, came first."""
    import time
    from concurrent.futures import wait

    results: list[T | SurefitError | None] = [None] * len(calls)

    def failure(k: int, error: BaseException) -> SurefitError:
        if isinstance(error, SurefitError):
            return error
        return WorkerError(f"The worker for {labels[k]} failed ({type(error).__name__}: {error})")

    futures = {}
    for k, call in enumerate(calls):
        try:
            futures[k] = executor.submit(function, *call)
        except Exception as error:  # a pool that is already broken or shut down
            results[k] = failure(k, error)
    for k, future in futures.items():
        while not future.done():
            if budget.spent() and (budget.interrupted or time.time() > budget.deadline + _GRACE):
                break
            wait([future], timeout=0.05)
        if future.done():
            try:
                results[k] = result = future.result()
            except Exception as error:
                results[k] = failure(k, error)
            else:
                if decisive(result):
                    break
        budget.fraction = (k + 1) / len(calls)
    for future in futures.values():
        future.cancel()
    return results


@contextmanager
def executor_for(executor: Executor | None, jobs: Any) -> Iterator[Executor | None]:
    """The user's executor, or a pool of `jobs` local processes that lasts as long as the block."""
    count = read_jobs(executor, jobs)
    if count == 1:
        yield executor
        return
    import signal
    from concurrent.futures import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield pool
    finally:
        workers = list(pool._processes.values())  # Python 3.14 is the first to offer a way
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.terminate()  # whatever still runs is no longer wanted
