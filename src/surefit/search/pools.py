"""Who does a batch of boxes: this thread alone, several threads, or any `Executor`.

A batch stays with its caller until the answers are back, and what does not come back is done here.
So a worker that fails, dies or hangs costs time, and never a box.
"""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from surefit.arithmetic.context import released
from surefit.arithmetic.exact import whole_number
from surefit.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

T_co = TypeVar("T_co", covariant=True)
T = TypeVar("T")
Stop = Callable[[], bool]

# All in seconds.
_PIECE = 0.01  # of work between two polls of the budget
_LEAST_PIECE = 0.003  # a call costs a tenth of that, under the GIL
_LEAST_SENT = 0.02  # a message costs about as much
_PATIENCE = 1.0  # with a worker that is late, besides twice the time that the piece should take
_MOST_FAILED_ROUNDS = 3  # in a row, in which no worker answered and some failed


class Batch(Protocol[T_co]):
    """Boxes that can be done in any order. A piece is a range of their places."""

    count: int

    @property
    def cost(self) -> float:
        """A guess at the seconds for one box."""

    @property
    def holds_gil(self) -> bool: ...

    def run(self, piece: range) -> T_co:
        """In any thread of this process."""

    def errand(self, piece: range) -> Callable[[], T_co]:
        """The same, to be pickled and called anywhere."""


class Pool:
    """This thread alone."""

    hands = 1
    seconds = _PIECE  # that a batch should last, for sharing it to pay

    def __init__(self) -> None:
        self.notes: dict[str, str] = {}  # for the result, one of each kind

    def share(self, batch: Batch[T], stop: Stop) -> list[tuple[range, T]]:
        """The pieces that were done before `stop` said so. The first box is always among them."""
        return list(_in_turn(batch, range(batch.count), stop))

    def close(self) -> None:
        pass


def _in_turn(batch: Batch[T], whole: range, stop: Stop) -> Iterator[tuple[range, T]]:
    while whole and not (whole[0] and stop()):
        size = max(1, int(2 * _PIECE / batch.cost))
        yield whole[:size], batch.run(whole[:size])
        whole = whole[size:]


class Threads(Pool):
    """Kernels release the GIL. Pieces shrink as a batch runs out, so that all end together."""

    seconds = 0.05

    def __init__(self, hands: int) -> None:
        from concurrent.futures import ThreadPoolExecutor

        super().__init__()
        self.hands, self._pool = hands, ThreadPoolExecutor(hands - 1, "surefit")

    def share(self, batch: Batch[T], stop: Stop) -> list[tuple[range, T]]:
        helpers = min(self.hands, batch.count, int(batch.count * batch.cost / _LEAST_PIECE)) - 1
        if helpers > 0 and batch.holds_gil:
            self.notes["gil"] = (
                "The model has a function that runs in Python, which threads cannot share, so "
                "jobs did not speed this search up. An executor of processes can."
            )
        if helpers < 1 or batch.holds_gil:
            return super().share(batch, stop)
        rest, lock, done = range(batch.count), threading.Lock(), list[tuple[range, T]]()

        def work(stop: Stop) -> None:
            nonlocal rest
            while True:
                with lock:
                    least, most = _LEAST_PIECE / batch.cost, 2 * _PIECE / batch.cost
                    size = max(1, int(min(most, max(least, len(rest) / (2 * helpers + 2)))))
                    piece, rest = rest[:size], rest[size:]
                if piece:
                    done.append((piece, batch.run(piece)))
                if not piece or stop():
                    return

        futures = [self._pool.submit(work, lambda: False) for _ in range(helpers)]
        try:
            work(stop)
        finally:
            with lock:
                rest = range(0)
        for future in futures:
            if not future.cancel():
                future.result()
        return done

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


class Cluster(Pool):
    """The user's executor. Each free worker gets one piece of a batch, and so does this thread."""

    seconds = 0.4

    def __init__(self, executor: Executor) -> None:
        super().__init__()
        self._executor, self._failed_rounds = executor, 0
        self._out: list[Future[Any]] = []  # those that are late keep their workers busy
        self._counted = -float("inf")

    def share(self, batch: Batch[T], stop: Stop) -> list[tuple[range, T]]:
        from concurrent.futures import wait

        sent = self._send(batch)
        own = range(min((piece[0] for piece in sent), default=batch.count))
        began, done = time.monotonic(), list(_in_turn(batch, own, stop))
        late = time.monotonic() + _PATIENCE + 2 * (time.monotonic() - began)
        while not all(f.done() for f in sent.values()) and time.monotonic() < late and not stop():
            with released():  # a worker in this process may need Arb
                wait(sent.values(), timeout=5 * _PIECE)
        answered = failed = False
        for piece, future in sent.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                done.append((piece, future.result()))
                answered = True
            else:
                done += _in_turn(batch, piece, stop)
        for future in [future for future in self._out if future.done()]:
            self._out.remove(future)
            if future.cancelled() or future.exception() is not None:
                self._note_failure("cancelled" if future.cancelled() else future.exception())
                failed = True
        self._failed_rounds = 0 if answered else self._failed_rounds + failed
        if self._failed_rounds >= _MOST_FAILED_ROUNDS:
            self._give_up()
        return done

    def _send(self, batch: Batch[T]) -> dict[range, Future[T]]:
        """Pieces are interleaved, since neighbours in a batch cost alike."""
        if self._failed_rounds >= _MOST_FAILED_ROUNDS:
            return {}
        worth = min(batch.count, int(batch.count * batch.cost / _LEAST_SENT)) - 1
        if time.monotonic() > self._counted + 10:  # a cluster may grow or shrink
            self.hands, self._counted = 1 + _workers(self._executor), time.monotonic()
        count = max(0, min(worth, self.hands - 1 - len(self._out)))
        sent, first = {}, batch.count // (count + 1)
        for piece in (range(first + k, batch.count, count) for k in range(count)):
            try:
                sent[piece] = self._executor.submit(batch.errand(piece))
            except Exception as error:  # it is broken or shut down, or the model cannot be pickled
                self._note_failure(error)
                self._give_up()
                return {}
            self._out.append(sent[piece])
        return sent

    def _note_failure(self, error: object) -> None:
        why = f"{type(error).__name__}: {error}" if isinstance(error, BaseException) else error
        note = f"A worker failed ({str(why)[:200]}). Its boxes were searched again, or are pending."
        self.notes.setdefault("failure", note)

    def _give_up(self) -> None:
        self._failed_rounds, self.hands, self.seconds = _MOST_FAILED_ROUNDS, 1, Pool.seconds
        self.notes["alone"] = "The search went on without the executor."

    def close(self) -> None:
        for future in self._out:
            future.cancel()


def _workers(executor: Any) -> int:
    """`Executor` has no way to ask. A wrong guess only costs time."""
    try:
        if hasattr(executor, "_max_workers"):  # the standard library's
            return max(1, int(executor._max_workers))
        return max(1, sum(executor._client.nthreads().values()))  # Dask's
    except Exception:
        return os.cpu_count() or 1


def read_jobs(executor: Executor | None, jobs: Any) -> int:
    count = 1 if jobs is None else whole_number(jobs, "jobs", 1, 1024)
    if executor is not None and (jobs is not None or not hasattr(executor, "submit")):
        raise InputError("Give either jobs, a number, or executor, a concurrent.futures.Executor.")
    return count


@contextmanager
def pool_for(executor: Executor | None, jobs: Any) -> Iterator[Pool]:
    count = read_jobs(executor, jobs)
    pool = Cluster(executor) if executor is not None else Threads(count) if count > 1 else Pool()
    try:
        yield pool
    finally:
        pool.close()
