"""The keywords that every long search takes."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypedDict, TypeVar

from surefit.results.types import Path, Result
from surefit.search.budget import DEFAULT_SECONDS, Callback

if TYPE_CHECKING:
    from concurrent.futures import Executor

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Options:
    """After `time_limit` seconds, what is proved so far is returned. `progress` is called with a
    `Progress` about ten times a second. `jobs` cores, or an `executor`, share the search. `resume`
    goes on from an incomplete result or its file, and the file `save` is written as the search goes
    and at its end.
    """

    time_limit: float | None = DEFAULT_SECONDS
    progress: Callback | None = None
    executor: Executor | None = None
    jobs: int | None = None
    resume: Result | Path | None = None
    save: Path | None = None


class Keywords(TypedDict, total=False):
    """`Options`, as a type checker needs them."""

    time_limit: float | None
    progress: Callback | None
    executor: Executor | None
    jobs: int | None
    resume: Result | Path | None
    save: Path | None


def with_options(task: F) -> F:
    """Lets `help` show them in place of a task's **options."""
    signature, kind = inspect.signature(task), inspect.Parameter.KEYWORD_ONLY
    shared = [
        inspect.Parameter(f.name, kind, default=f.default, annotation=f.type)
        for f in fields(Options)
    ]
    own = list(signature.parameters.values())[:-1]
    vars(task)["__signature__"] = signature.replace(parameters=own + shared)
    task.__doc__ = "\n\n".join(inspect.cleandoc(x.__doc__ or "") for x in (task, Options))
    return task
