"""Running the independent parts of a problem: here, or on any `concurrent.futures.Executor`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from surefit.arithmetic.exact import whole_number
from surefit.arithmetic.interval import Interval
from surefit.budget import Budget
from surefit.errors import InputError, SurefitError, WorkerError, listing
from surefit.solver.halving import Part
from surefit.solver.roots import Outcome, solve_part

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
_GRACE = 1.0  # seconds that workers get to hand in what they have, once the time is up


def solve_parts(
    parts: Sequence[Part], budget: Budget, executor: Executor | None = None
) -> list[Outcome]:
    """The outcomes in order, up to the first that rules out every root."""
    budget.begin("solving")
    results: Sequence[Outcome | SurefitError | None] = [None] * len(parts)
    if executor is not None:
        calls = [(part, budget.for_worker()) for part in parts]
        labels = [f"the block of {listing(part.unknowns, 4)}" for part in parts]
        results = gather(executor, solve_part, calls, labels, budget, _refutes)
    outcomes: list[Outcome] = []
    for part, result in zip(parts, results, strict=True):
        if isinstance(result, SurefitError):
            raise result
        if result is None:
            budget.fraction = len(outcomes) / len(parts) if len(parts) > 1 else None
            result = _unsearched(part) if budget.spent() else solve_part(part, budget)
        outcomes.append(result)
        if result.refuting:
            break
    return outcomes


def _refutes(outcome: Outcome) -> bool:
    return bool(outcome.refuting)


def _unsearched(part: Part) -> Outcome:
    return Outcome([], [{name: Interval(*part.ranges[name]) for name in part.eps}], [], False, [])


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
    count = 1 if jobs is None else whole_number(jobs, "jobs", 1, 1024)
    if executor is not None and (jobs is not None or not hasattr(executor, "submit")):
        raise InputError("Give either jobs, a number, or executor, a concurrent.futures.Executor.")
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
