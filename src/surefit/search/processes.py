"""A pool of local processes. Unlike the standard library's, loky's workers do not run the user's
script again."""

import os
import signal
import threading
import time
import warnings
from contextlib import suppress
from typing import Any

from loky import ProcessPoolExecutor
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

_WATCH_EVERY = 0.2  # seconds


class _Worker(LokyProcess):  # type: ignore[misc]
    def kill(self) -> None:
        """Where there is neither psutil nor pgrep, loky falls back on this, and its own fails."""
        if self.exitcode is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, getattr(signal, "SIGKILL", signal.SIGTERM))


class _Context(LokyContext):  # type: ignore[misc]
    Process = _Worker


def local_pool(count: int) -> Any:
    # loky then warns that it could not look for a worker's children. Ours have none to kill.
    warnings.filterwarnings("ignore", "Failed to kill subprocesses", module="loky")
    return ProcessPoolExecutor(
        count, context=_Context(), initializer=_serve_only, initargs=(os.getpid(),)
    )


def _serve_only(parent: int) -> None:
    """A worker leaves stopping to its parent, and ends with it however that ends."""
    for name in "SIGINT", "SIGTERM", "SIGHUP":
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_EVERY)
        os._exit(1)

    if os.name == "posix":  # elsewhere a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()
