"""The only code that changes flint's context.

`ctx.prec` and `ctx.cap` are shared by all threads, so one lock guards them, and the caller's
values are put back whenever it is let go.
"""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flint import arb, arb_series, ctx

BASE_PRECISION = 128
Series = Callable[[arb_series], arb_series]


class _Guard:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.owner: int | None = None
        self.waiting: set[int] = set()
        self.found = (ctx.prec, ctx.cap)

    def held(self) -> bool:
        return self.owner == threading.get_ident()

    def acquire(self) -> None:
        me = threading.get_ident()
        self.waiting.add(me)
        try:
            self.lock.acquire()
        finally:
            self.waiting.discard(me)
        self.owner, self.found = me, (ctx.prec, ctx.cap)

    def release(self) -> None:
        if self.held():
            ctx.prec, ctx.cap = self.found
            self.owner = None
            self.lock.release()


_guard = _Guard()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_guard.reset)  # the thread that held the lock is gone


@contextmanager
def precision(bits: int = BASE_PRECISION) -> Iterator[None]:
    """Work at this precision. Blocks may nest."""
    outermost = not _guard.held()
    if outermost:
        _guard.acquire()
    before = ctx.prec
    try:
        ctx.prec = bits
        yield
    finally:
        if outermost:
            _guard.release()
        elif _guard.held():
            ctx.prec = before


@contextmanager
def released() -> Iterator[None]:
    """Hand the context back for a moment, so that one long search does not starve other threads."""
    if not _guard.held():
        yield
        return
    bits = ctx.prec
    _guard.release()
    try:
        if _guard.waiting:
            time.sleep(0.001)  # locks are not fair: without a pause we would win it again
        yield
    finally:
        _guard.acquire()
        ctx.prec = bits


def working_bits() -> int:
    return ctx.prec


def taylor_coefficients(series: Series, at: arb, count: int) -> list[arb] | None:
    """Balls that hold G⁽ᵏ⁾(x)/k! for every x in `at` and k < count, or None if Arb has none.

    flint cuts a series at `ctx.cap` terms and reads the missing ones as exact zeros, which would
    erase a remainder. So the cap is set here, and the length that came back is checked.
    """
    before, ctx.cap = ctx.cap, count
    try:
        result = series(arb_series([at, 1], prec=count))
    except (ValueError, ZeroDivisionError):  # a divisor that may be zero
        return None
    finally:
        ctx.cap = before
    if result.prec < count:
        return None
    coefficients = result.coeffs()[:count]  # trailing exact zeros are left out
    if not all(map(arb.is_finite, coefficients)):
        return None
    return coefficients + [arb(0)] * (count - len(coefficients))
