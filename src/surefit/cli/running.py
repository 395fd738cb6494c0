"""From a command's arguments to a problem, and from its result to output and an exit code."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import surefit
from surefit.cli.options import FIRST_TRY
from surefit.errors import InputError

if TYPE_CHECKING:
    from surefit.results.types import Result

EXIT_CODES = {"complete": 0, "unproved": 0, "no_solution": 3, "incomplete": 4, "underdetermined": 5}
REJECTED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document))


def is_equation(argument: str) -> bool:
    has_sign = any(sign in argument.lstrip("~") for sign in ("=", "~", "<-", "←"))
    return has_sign and not argument.endswith(".toml") and not os.path.exists(argument)


def no_flags(options: dict[str, Any]) -> None:
    for name in [name for name in FIRST_TRY if options.pop(name, None)]:
        raise InputError(
            f"--{name.replace('_', '-')} goes with an equation and a table. With a problem file, "
            "put the setting in the file."
        )


def _problem(given: tuple[str, ...], options: dict[str, Any]) -> Any:
    """From a file, or from equations and a table. Takes its own flags out of the options.
    With `by`, a problem for each group."""
    by = options.get("by")
    if len(given) == 1 and not is_equation(given[0]):
        no_flags(options)
        return surefit.load(given[0]) if by is None else _split(Path(given[0]), by)
    equations = list(takewhile(is_equation, given))
    tables = given[len(equations) :]
    if not equations or not tables or any(map(is_equation, tables)):
        raise InputError(
            "Give one problem file; or an equation in quotes and then a table, as in: "
            'surefit fit "y = a*exp(-k*x)" data.csv'
        )
    from surefit.cli.first_try import problem_from_flags

    flags = {name: options.pop(name, ()) for name in FIRST_TRY}
    return problem_from_flags(
        "\n".join(equations), list(map(Path, tables)), flags, options.get("scale", "linear"), by
    )


def _split(file: Path, by: str) -> Any:
    from surefit.problem.file import read_document, split_document

    document = read_document(file)
    try:
        return split_document(document, file.parent, by)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def run(
    task: Callable[..., Result],
    given: tuple[str, ...] | tuple[Path, ...],
    as_json: bool,
    save: Path | None,
    plot: Path | None = None,
    table: Path | None = None,
    details: bool = False,
    **options: Any,
) -> int:
    from surefit.cli.progress import progress_bar
    from surefit.reading.files import check_writable
    from surefit.results.saved import check_replaceable
    from surefit.show.render import as_text
    from surefit.show.table import check_table, write_table
    from surefit.tasks.common.long_search import has_failed_to_save

    if save is not None:
        check_writable(save)
        check_replaceable(save)
    if table is not None:
        check_table(table)
        if save is not None and save.resolve() == table.resolve():
            raise InputError(f"--save and --table both name {table}. Give each its own file.")
    if plot is not None:
        from surefit.show.pictures import check_picture

        check_picture(plot)
    problem = given if isinstance(given[0], Path) else _problem(tuple(map(str, given)), options)
    is_plain_file = save is not None and (save.is_file() or not save.exists())
    if "resume" in options and is_plain_file and save and save.suffix.lower() != ".csv":
        options["save"] = save  # as it goes
    with progress_bar(options["time_limit"]) as progress:
        result = task(problem, progress=progress, **options)
    try:  # neither a file that cannot be written nor a closed terminal may lose the result
        click.echo(json.dumps(result.to_dict()) if as_json else as_text(result, details))
    finally:
        if save is not None and ("save" not in options or has_failed_to_save(result)):
            result.save(save)
    if table is not None:
        write_table(result, table)
    if plot is not None:
        result.plot(plot)
    return EXIT_CODES[result.status]
