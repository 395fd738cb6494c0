"""Handing whole problems, or parts, to any `concurrent.futures.Executor`. `pools` shares boxes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from surefit.errors import SurefitError, WorkerError
from surefit.search.budget import Budget
from surefit.search.pools import read_jobs

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")


SLICE = 1.0  # seconds for which a worker has a part, before it hands back what is left
_GRACE = 1.5 * SLICE  # that those who have begun get for this, once the budget is spent


def gather(
    executor: Executor,
    function: Callable[..., T],
    calls: Sequence[tuple[Any, ...]],
    labels: Sequence[str],
    budget: Budget,
    decisive: Callable[[T], bool] = lambda _: False,
) -> list[T | SurefitError | None]:
    """Each call's result or error. None if the budget, or a decisive result, came first."""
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
    latest = math.inf
    for k, future in futures.items():
        while not future.done() and time.monotonic() < latest:
            if latest == math.inf and budget.spent():
                latest = time.monotonic() + _GRACE
                for waiting in futures.values():
                    waiting.cancel()
            elif not future.cancelled():
                wait([future], timeout=0.05)
        if future.done() and not (future.cancelled() and latest < math.inf):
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
    from surefit.search.processes import local_pool  # loky takes time to load

    pool = local_pool(count)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)  # whatever still runs is no longer wanted
