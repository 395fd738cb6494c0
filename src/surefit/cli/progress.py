"""A progress bar on standard error, if that is a terminal and the run lasts long enough for one."""

import math
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from surefit.search.budget import Callback, Progress

_DELAY = 0.5  # seconds


def detail(progress: Progress, limit: float | None) -> str:
    """How far the search is from its end, and then what it has spent."""
    parts = []
    if progress.best is not None and progress.bound is not None and math.isfinite(progress.best):
        gap = (progress.best - progress.bound) / progress.best if progress.best else 0.0
        parts.append(f"best {progress.best:.6g}, gap {_percent(gap)}")
    if progress.roots is not None:
        parts.append(f"{progress.roots:,} root{'s' * (progress.roots != 1)} so far")
    if progress.excess is not None:
        parts.append(f"excess {_percent(progress.excess)}")
    seconds = f"{progress.seconds:.0f}" + (f"/{limit:g}" if limit else "")
    return ", ".join([*parts, f"{progress.boxes:,} boxes", f"{seconds} s"])


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * max(share, 0):.2g}%"


@contextmanager
def progress_bar(time_limit: float | None) -> Iterator[Callback | None]:
    if not sys.stderr.isatty():
        yield None
        return
    with ExitStack() as stack:
        bar, estimates = None, list[str]()

        def show(progress: Progress) -> None:
            nonlocal bar
            if progress.seconds < _DELAY:
                return
            if bar is None:
                from rich import console, text
                from rich import progress as bars

                class Bar(bars.Progress):
                    def get_renderables(self) -> Iterable[Any]:
                        yield from map(text.Text, estimates)
                        yield from super().get_renderables()

                bar = Bar(
                    bars.TextColumn("{task.description}"),
                    bars.BarColumn(bar_width=None),
                    bars.TextColumn("{task.fields[detail]}"),
                    console=console.Console(stderr=True),
                    auto_refresh=False,
                    transient=True,
                )
                stack.enter_context(bar).add_task("", detail="", total=1)
            if progress.answer and not estimates:
                from surefit.show.render import while_proving

                estimates.append(while_proving(progress.answer))
            limit = time_limit if time_limit and math.isfinite(time_limit) else None
            share = max(progress.fraction or 0, progress.seconds / limit if limit else 0)
            bar.update(
                bar.task_ids[0],
                description=progress.phase,
                completed=share,
                detail=detail(progress, limit),
                refresh=True,
            )

        yield show
