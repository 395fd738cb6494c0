"""A program, with a workspace for each thread that runs it, in this process or in another."""

from __future__ import annotations

import ctypes
import pickle
import threading
import time
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

import numpy as np

from surefit.arithmetic.functions import Unary
from surefit.compiled.arithmetic import foreign
from surefit.compiled.arithmetic.program import FOREIGN, Program
from surefit.compiled.loader.objects import EDITION
from surefit.errors import WorkerError
from surefit.search.budget import Budget
from surefit.search.pools import Pool

W = TypeVar("W")
T = TypeVar("T")

_FIRST_COST = 0.01  # seconds for a box, until one is timed
_MEMORY = 0.05  # seconds of work, over which the cost is averaged
_MOST_KEPT = 4  # programs, by a worker's thread
_kept = threading.local()


class Workspaces(Generic[W]):
    """`equip` makes a workspace, and `own` is one for this thread. `equip`, and all that is given
    to `share`, must survive pickling."""

    def __init__(
        self, program: Program, equip: Callable[[Program], W], own: W | None = None
    ) -> None:
        self.program, self.equip, self.cost = program, equip, _FIRST_COST
        self._spaces = {} if own is None else {threading.get_ident(): own}
        self._timed = 0.0, 0.0  # seconds and boxes, fading

    def appetite(self, pool: Pool) -> int:
        """How many boxes make a batch for this pool."""
        return max(1, int(pool.hands * pool.seconds / self.cost))

    def share(
        self, work: Callable[..., T], arrays: Sequence[Any], budget: Budget
    ) -> list[tuple[range, T]]:
        """Call work(workspace, *arrays) on copies of pieces of the arrays, until the budget is
        spent. Whichever workspace it gets, `work` must give a true answer."""
        return budget.pool.share(_Batch(self, work, arrays, len(arrays[0])), budget.spent)

    def run(self, work: Callable[..., T], arrays: Sequence[Any]) -> T:
        if (thread := threading.get_ident()) not in self._spaces:
            self._spaces[thread] = self.equip(self.program)
        began = time.perf_counter()
        answer = work(self._spaces[thread], *arrays)
        seconds = time.perf_counter() - began
        kept = _MEMORY / (_MEMORY + seconds)
        self._timed = timed = (
            kept * self._timed[0] + seconds,
            kept * self._timed[1] + len(arrays[0]),
        )
        self.cost = max(timed[0] / timed[1], 1e-7)
        return answer

    @cached_property
    def parcel(self) -> bytes:
        """An executor has no way to tell all its workers, so this goes with every piece."""
        return zlib.compress(pickle.dumps((vars(self.program) | {"_callbacks": {}}, self.equip)))

    @property
    def functions(self) -> dict[int, Unary]:
        """By their addresses here. The executor pickles these itself: Dask can take a lambda."""
        return {_address(call): f for f, call in vars(self.program)["_callbacks"].items()}


@dataclass
class _Batch(Generic[T]):
    workspaces: Workspaces[Any]
    work: Callable[..., T]
    arrays: Sequence[Any]
    count: int

    @property
    def cost(self) -> float:
        return self.workspaces.cost

    @property
    def holds_gil(self) -> bool:
        return self.workspaces.program.calls_back

    def _copies(self, piece: range) -> list[Any]:
        return [array[places(piece)].copy() for array in self.arrays]

    def run(self, piece: range) -> T:
        return self.workspaces.run(self.work, self._copies(piece))

    def errand(self, piece: range) -> Callable[[], T]:
        program = EDITION, self.workspaces.parcel, self.workspaces.functions
        return partial(_elsewhere, *program, self.work, self._copies(piece))


def places(piece: range) -> slice:
    return slice(piece.start, piece.stop, piece.step)


def _elsewhere(
    edition: str,
    parcel: bytes,
    functions: dict[int, Unary],
    work: Callable[..., T],
    arrays: list[Any],
) -> T:
    if edition != EDITION:  # its kernels could read the program in another way
        raise WorkerError("This worker has another version of surefit.")
    kept = vars(_kept).setdefault("programs", {})
    if parcel not in kept or functions:  # another function may come to have the same address
        if len(kept) >= _MOST_KEPT:
            del kept[next(iter(kept))]
        program, equip = _unpacked(parcel, functions)
        kept[parcel] = program, equip(program)
    # An array that came in a message may be read-only, or not aligned.
    return work(kept[parcel][1], *map(np.array, arrays))


def _unpacked(
    parcel: bytes, functions: dict[int, Unary]
) -> tuple[Program, Callable[[Program], Any]]:
    """A step calls a user's function by its address, which is another in each process."""
    fields, equip = pickle.loads(zlib.decompress(parcel))
    program, steps, callbacks = object.__new__(Program), fields["steps"], {}
    before = np.where(steps["op"] == FOREIGN, steps["n"], 0)
    for address, function in functions.items():
        callbacks[function] = foreign.callback(function)
        steps["n"][before == address] = _address(callbacks[function])
    vars(program).update(fields, _callbacks=callbacks)
    return program, equip


def _address(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0
