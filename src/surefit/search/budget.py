"""The time limit, Ctrl-C and progress reports: what every long loop polls. A budget also carries
the pool that shares its searches, and their store."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, TypeVar

from surefit.arithmetic.context import released
from surefit.errors import InputError, quoted
from surefit.search import signals
from surefit.search.pools import Pool
from surefit.search.store import Store

T = TypeVar("T")
U = TypeVar("U")

DEFAULT_SECONDS = 60.0
_REPORT_EVERY = 0.1  # seconds
_WORK_OF_A_CHECKPOINT = 2e-5
_MEASURE_EVERY = 0.25  # a figure may take a pass over all the boxes


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback receives, about ten times a second."""

    phase: str
    fraction: float | None  # a rough share of the phase that is done, where one is known
    boxes: int  # examined so far
    seconds: float
    # How far the present search is from its end, where it knows. Not certified.
    best: float | None = None  # the least value of the objective so far
    bound: float | None = None  # below which there is none
    roots: int | None = None  # proved, or cornered in a tiny box
    excess: float | None = None  # the greatest share of an outer interval that no point has reached
    # While a fit is being proved, its answer in floating point, as a result.
    answer: Any = field(default=None, repr=False, compare=False)


Callback = Callable[[Progress], object]


class Stopped(Exception):
    """The budget ran out inside `Budget.all_or_nothing`."""


_abandonable: ContextVar["Budget | None"] = ContextVar("abandonable", default=None)


def checkpoint() -> None:
    """For loops that have no partial answer, such as unrolling a model. Inside
    `Budget.all_or_nothing` this raises `Stopped` once the budget is spent; elsewhere it is idle."""
    budget = _abandonable.get()
    if budget is not None:
        budget.charge(_WORK_OF_A_CHECKPOINT)
        if budget.spent():
            raise Stopped


class Budget:
    """Says when to stop. Loops poll it and wind up by themselves, so results stay valid."""

    def __init__(
        self,
        seconds: float | None = None,
        progress: Callback | None = None,
        within: "Budget | None" = None,
    ) -> None:
        if seconds is not None and (
            isinstance(seconds, bool) or not isinstance(seconds, Real) or not seconds > 0
        ):
            raise InputError(f"time_limit must be a number of seconds above 0: {quoted(seconds)}.")
        self.start = time.time()
        self.deadline = float("inf") if seconds is None else self.start + float(seconds)
        self.interrupted = False
        self.phase = "preparing"
        self._answer: Any = None
        self.fraction: float | None = None
        self._boxes = 0
        # Nominal seconds, counted from what is done and not by the clock, and a limit on them.
        self.work, self.allowance = 0.0, math.inf
        self._progress, self._within = progress, within
        self._next_report = self._next_measure = self.start
        self._figures: dict[str, Any] = {}
        self.pool: Pool = Pool() if within is None else within.pool
        self.store: Store = Store() if within is None else within.store

    @property
    def boxes(self) -> int:
        """Examined so far. They count for the budgets around this one too."""
        return self._boxes

    @boxes.setter
    def boxes(self, count: int) -> None:
        if self._within is not None:
            self._within.boxes += count - self._boxes
        self._boxes = count

    def charge(self, work: float) -> None:
        self.work += work
        if self._within is not None:
            self._within.charge(work)

    def begin(self, phase: str) -> None:
        self.phase, self.fraction, self._figures = phase, None, {}

    def offer(self, answer: Callable[[], Any]) -> None:
        """It is worked out only if someone is looking."""
        self._answer = self._progress and answer()

    def measure(self, figures: Callable[[], dict[str, Any]]) -> None:
        """Fields of `Progress`, which are worked out only if someone is looking."""
        if self._within is not None:
            self._within.measure(figures)
        elif self._progress is not None and (now := time.time()) >= self._next_measure:
            self._figures, self._next_measure = figures(), now + _MEASURE_EVERY

    def spent(self) -> bool:
        if self._within is not None and self._within.spent():
            self.interrupted |= self._within.interrupted
            return True
        now = time.time()
        if now >= self._next_report:
            self._next_report = now + _REPORT_EVERY
            self._report(now)
        return self.interrupted or now >= self.deadline or self.work > self.allowance

    def _report(self, now: float) -> None:
        with released():  # other threads get their turn, and the callback sees its own context
            if self._progress is not None:
                try:
                    done = self.phase, self.fraction, self.boxes, now - self.start
                    self._progress(Progress(*done, **self._figures, answer=self._answer))
                except KeyboardInterrupt:
                    self.interrupted = True
                except OSError:  # a closed terminal has asked for a stop, and takes no more output
                    if not self.interrupted:
                        raise

    def cause(self) -> str:
        return "an interrupt" if self.interrupted else "the time limit"

    def note(self) -> str:
        advice = " Allow more time, narrow the ranges or fix a parameter."
        return f"The search was stopped by {self.cause()}.{'' if self.interrupted else advice}"

    def share(self, fraction: float) -> "Budget":
        """A budget within this one, for that much of the time that is left."""
        seconds = self.seconds_left * fraction
        return Budget(seconds, within=self) if 0 < seconds < math.inf else self

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.time()

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Work that is of no use unless it ends. The caller catches `Stopped`."""
        token = _abandonable.set(self)
        try:
            yield
        finally:
            _abandonable.reset(token)

    @contextmanager
    def excused(self, phase: str) -> Iterator[None]:
        """Time that is not charged to this budget, nor to those around it. Ctrl-C still counts."""
        chain, began, before = [self], time.time(), (self.phase, self.fraction)
        while (outer := chain[-1]._within) is not None:
            chain.append(outer)
        deadlines = [budget.deadline for budget in chain]
        for budget in chain:
            budget.deadline = float("inf")
        self.begin(phase)
        try:
            yield
        finally:
            self.phase, self.fraction = before
            for budget, deadline in zip(chain, deadlines, strict=True):
                budget.deadline = deadline + time.time() - began

    def unless_stopped(self, work: Callable[[], T], otherwise: U) -> T | U:
        """What the work returns; or `otherwise`, if a checkpoint finds the budget spent."""
        token = _abandonable.set(self)
        try:
            return work()
        except Stopped:
            return otherwise
        finally:
            _abandonable.reset(token)

    def catching_interrupts(self) -> AbstractContextManager[None]:
        """Ctrl-C, SIGTERM and SIGHUP spend the budget. The last two then end the program as the
        outermost such block is left, so save inside it: see `signals.deferred`."""
        return signals.deferred(partial(setattr, self, "interrupted", True))
