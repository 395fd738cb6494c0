"""Signals that ask a search to stop."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_USUAL: dict[str, Any] = {
    "SIGINT": signal.default_int_handler, "SIGTERM": signal.SIG_DFL, "SIGHUP": signal.SIG_DFL,
}  # fmt: skip
_is_about_to_end = False


@contextmanager
def deferred(request_stop: Callable[[], None]) -> Iterator[None]:
    """Turn the first Ctrl-C, SIGTERM or SIGHUP into a request to stop. A second of the same kind
    acts as usual, but for SIGHUP, which a closing terminal may send twice. A signal that the
    program ignores or handles itself is left alone.

    SIGTERM and SIGHUP ask the whole program to end, so they act when the outermost block is left.
    Whatever is to be saved must be saved inside it.
    """
    usual = {
        getattr(signal, name): handler
        for name, handler in _USUAL.items()
        if threading.current_thread() is threading.main_thread() and hasattr(signal, name)
        if signal.getsignal(getattr(signal, name)) == handler
    }
    process, fatal = os.getpid(), list[int]()

    def received(number: int, _: object) -> None:
        if number != signal.SIGINT:
            if os.getpid() != process:  # a worker forked in the block would never leave it
                signal.signal(number, usual[number])
                signal.raise_signal(number)
            fatal.append(number)
        request_stop()
        if number != getattr(signal, "SIGHUP", None):
            signal.signal(number, usual[number])

    for number in usual:
        signal.signal(number, received)
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
        if fatal and not _is_about_to_end:
            signal.raise_signal(fatal[0])


@contextmanager
def about_to_end() -> Iterator[None]:
    """For a command, which ends by itself once it has printed its result."""
    global _is_about_to_end
    before, _is_about_to_end = _is_about_to_end, True
    try:
        yield
    finally:
        _is_about_to_end = before
