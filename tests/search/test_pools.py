"""Every box of a batch is done exactly once, whatever the workers do."""

import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial

import pytest

from surefit.search import pools


class Batch:
    holds_gil = False

    def __init__(self, count, cost=0.01):
        self.count, self.cost = count, cost

    def run(self, piece):
        return list(piece), threading.get_ident()

    def errand(self, piece):
        return partial(self.run, piece)


class Unreliable(Executor):
    _max_workers = 3

    def __init__(self, fate):
        self.fate, self.asked = fate, 0

    def submit(self, errand):
        self.asked += 1
        self.fate(future := Future())
        return future


def boxes_of(done):
    assert all(list(piece) == boxes for piece, (boxes, _) in done)
    return sorted(box for piece, _ in done for box in piece)


def refuse(_):
    raise RuntimeError("shut down")


@pytest.mark.parametrize("count", [1, 2, 7, 1000])
@pytest.mark.parametrize("cost", [1e-6, 0.01, 5])
def test_each_box_is_done_once_and_the_first_even_when_stopped(count, cost):
    with ThreadPoolExecutor(3) as pool:
        for executor, jobs in (None, None), (None, 4), (pool, None):
            with pools.pool_for(executor, jobs) as hands:
                assert boxes_of(hands.share(Batch(count, cost), lambda: False)) == [*range(count)]
                stopped = boxes_of(hands.share(Batch(count, cost), lambda: True))
                assert stopped[0] == 0 and len(set(stopped)) == len(stopped)


def test_threads_work_at_the_same_time():
    meeting = threading.Barrier(3, timeout=60)

    class Meeting(Batch):
        def run(self, piece):
            meeting.wait()
            return super().run(piece)

    with pools.pool_for(None, 3) as hands:
        assert len({who for _, (_, who) in hands.share(Meeting(3, 1), lambda: False)}) == 3


@pytest.mark.parametrize(
    "fate",
    [lambda future: future.set_exception(OSError("gone")), Future.cancel, refuse],
    ids=["fails", "is cancelled", "refuses"],
)
def test_an_executor_that_never_helps_is_given_up(fate):
    executor = Unreliable(fate)
    with pools.pool_for(executor, None) as hands:
        for _ in range(6):
            assert boxes_of(hands.share(Batch(100), lambda: False)) == [*range(100)]
    assert 0 < executor.asked <= 9 and len(hands.notes) == 2


def test_a_worker_that_hangs_is_not_asked_again(monkeypatch):
    monkeypatch.setattr(pools, "_PATIENCE", 0.0)
    executor = Unreliable(lambda _: None)
    with pools.pool_for(executor, None) as hands:
        for _ in range(3):
            assert boxes_of(hands.share(Batch(100), lambda: False)) == [*range(100)]
    assert executor.asked == 3
