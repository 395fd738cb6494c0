"""A progress bar on standard error, if that is a terminal and the run lasts long enough for one."""

import math
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from surefit.budget import Callback, Progress

_DELAY = 0.5  # seconds


@contextmanager
def progress_bar(time_limit: float | None) -> Iterator[Callback | None]:
    if not sys.stderr.isatty():
        yield None
        return
    with ExitStack() as stack:
        bar = None

        def show(progress: Progress) -> None:
            nonlocal bar
            if progress.seconds < _DELAY:
                return
            if bar is None:
                from rich import console
                from rich import progress as bars

                bar = bars.Progress(
                    bars.TextColumn("{task.description}"),
                    bars.BarColumn(),
                    bars.TextColumn("{task.fields[detail]}"),
                    console=console.Console(stderr=True),
                    auto_refresh=False,
                    transient=True,
                )
                stack.enter_context(bar).add_task("", detail="", total=1)
            limit = time_limit if time_limit and math.isfinite(time_limit) else None
            share = max(progress.fraction or 0, progress.seconds / limit if limit else 0)
            detail = f"{progress.boxes:,} boxes, {progress.seconds:.0f} s" + (
                f" of at most {limit:g}" if limit else ""
            )
            bar.update(
                bar.task_ids[0],
                description=progress.phase,
                completed=share,
                detail=detail,
                refresh=True,
            )

        yield show
