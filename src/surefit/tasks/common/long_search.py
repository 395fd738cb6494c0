"""What `fit`, `enclose`, `estimate` and `solve` share for a long search: its pool, resuming,
saving as it goes, and saying what stood in the way."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Generic

from surefit.arithmetic.context import precision, released
from surefit.arithmetic.functions import Function
from surefit.arithmetic.interval import Interval
from surefit.errors import InputError
from surefit.notes import Kind, Note, of_kind
from surefit.problem.problem import Problem, setup_of
from surefit.reading.files import as_path, check_writable
from surefit.results.types import EncloseResult, Result, Status
from surefit.search.budget import Budget
from surefit.search.pools import pool_for, read_jobs
from surefit.search.store import Store
from surefit.tasks.common import resuming
from surefit.tasks.common.answer import answer
from surefit.tasks.common.guesses.obstacles import obstacles
from surefit.tasks.common.open_ends import R
from surefit.tasks.common.options import Options

_RESUMED = (
    "This search was resumed. That nothing was missed in the part that had been settled rests on "
    "the earlier result, which was not checked again."
)
_AFRESH = (
    "The result to resume does not record its ranges and coefficients, so the search began afresh."
)
_INTERIM = (
    "This was saved while the search was running, and holds little but what is needed to resume it."
)


class LongSearch(Generic[R]):
    """`blank` is the task's result before anything is searched, with the settings that a resumed
    one must share."""

    def __init__(
        self,
        blank: R,
        options: Options,
        functions: Iterable[Function],
        within: Budget | None = None,
    ) -> None:
        self.blank, self.budget = blank, Budget(options.time_limit, options.progress, within)
        self.jobs, self.executor = options.jobs, options.executor
        read_jobs(self.executor, self.jobs)
        resume, save = options.resume, options.save
        self.earlier = None if resume is None else resuming.earlier(resume, blank, functions)
        self.file = None if save is None else as_path(save)
        self._key: Callable[[], str] | None = None
        self._troubles: dict[str, None] = {}
        if self.file is not None:
            from surefit.results.saved import check_replaceable

            if self.file.suffix.lower() == ".csv":
                raise InputError(f"A search cannot resume from {self.file}. Save it as .json.")
            check_writable(self.file)
            check_replaceable(self.file)

    def identify(self, key: Callable[[], str]) -> None:
        """For a task without a problem: a digest of its question, which is saved in its place."""
        self._key, earlier = key, self.earlier
        if earlier is None or key() in earlier.unsettled:
            return
        if earlier.unsettled or getattr(earlier, "equations", 0) != getattr(
            self.blank, "equations", 1
        ):
            raise InputError(
                "The result to resume is of another problem: they differ in the equations, the "
                "ranges or the coefficients."
            )
        self.earlier = None
        self._troubles[_AFRESH] = None

    def answer(self, problem: Problem, search: Callable[[Problem], R]) -> R:
        def on(finite: Problem) -> R:
            return self.within(finite.unknowns, lambda: search(finite), finite)

        return self.run(lambda: answer(problem, on, self.budget))

    def run(self, work: Callable[[], R]) -> R:
        """`work` calls `within` for each choice of ranges."""
        budget = self.budget
        budget.store.ranges = self.earlier.ranges if self.earlier else {}
        with budget.catching_interrupts():
            with pool_for(self.executor, self.jobs) as budget.pool:
                result = work()
            notes = *result.notes, *budget.pool.notes.values(), *[_RESUMED] * bool(self.earlier)
            result = replace(result, notes=notes)
            self.write(result)
        return replace(result, notes=(*notes, *self._troubles))

    def within(
        self,
        ranges: Mapping[str, Interval],
        search: Callable[[], R],
        problem: Problem | None = None,
    ) -> R:
        self.begin(ranges, problem)
        return self.ended(search(), ranges)

    def begin(self, ranges: Mapping[str, Interval], problem: Problem | None = None) -> None:
        """What is searched from now on is saved, and goes on from an earlier search of these
        ranges."""
        self.budget.store = store = Store()
        earlier = self.earlier if self.earlier and self.earlier.ranges == ranges else None
        if earlier:
            resuming.fill(store, earlier)
        if self.file is not None:
            interim = earlier or _unsearched(self.blank, ranges, problem)
            store.write = lambda: self.write(
                replace(interim, notes=(_INTERIM,), unsettled=self._unsettled(store))
            )

    def ended(self, result: R, ranges: Mapping[str, Interval] | None = None) -> R:
        """If it is incomplete, with what a later search needs, and with what stood in the way."""
        budget, store = self.budget, self.budget.store
        store.write = None
        if result.status is not Status.INCOMPLETE:
            return result
        stopped = f"The search was stopped by {budget.cause()}. If it is saved, it can be resumed."
        return replace(
            result,
            notes=tuple(
                note.replace(budget.note(), stopped) if budget.note() in note else note
                for note in result.notes
            ),
            unsettled=self._unsettled(store),
            obstacles=obstacles(result, ranges, budget) if ranges is not None else (),
        )

    def _unsettled(self, store: Store) -> Mapping[str, str]:
        store.facts |= {self._key(): {}} if self._key else {}
        with precision():
            return store.unsettled()

    def write(self, result: Result) -> None:
        """A full disk must not end the search, nor lose its result."""
        try:
            if self.file is not None:
                with released():
                    result.save(self.file)
        except InputError as error:
            self._troubles[Note(Kind.NOT_SAVED, f"Saving failed. {error}")] = None


def long_search(blank: R, problem: Problem, options: Options) -> LongSearch[R]:
    search = LongSearch(blank, options, setup_of(problem).model.functions)
    if search.earlier is not None:
        search.earlier = resuming.of_this_problem(search.earlier, problem)
    return search


def has_failed_to_save(result: Result) -> bool:
    return bool(of_kind(Kind.NOT_SAVED, result.notes))


def _unsearched(blank: Any, ranges: Mapping[str, Interval], problem: Problem | None) -> Any:
    if isinstance(blank, EncloseResult):
        return replace(blank, hull=ranges, ranges=ranges, problem=problem)
    return replace(blank, pending=(ranges,), ranges=ranges, problem=problem)
