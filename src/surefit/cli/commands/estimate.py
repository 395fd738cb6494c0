"""`surefit estimate`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import surefit
from surefit.cli.options import (
    dynamics_option,
    eps_option,
    first_try_options,
    hold_option,
    search_options,
)
from surefit.cli.running import (
    BAD_INPUT,
    EXIT_CODES,
    is_equation,
    no_flags,
    print_json,
    run,
)
from surefit.errors import InputError, SurefitError, printable


@click.command(short_help="Exact data: find every parameter vector that fits.")
@click.argument("given", nargs=-1, required=True, metavar="FILE... | EQUATION TABLE")
@eps_option
@click.option(
    "--degree", type=int, metavar="N", help="Fix the Taylor degree, as in the paper's experiments."
)
@click.option("--trace", is_flag=True, help="Show each round: E, the degree and the widest box.")
@dynamics_option
@hold_option
@search_options
@first_try_options
def estimate(given: tuple[str, ...], **options: Any) -> int:
    """Find every parameter vector that fits the exact data in the problem FILE, each in a box.

    For rounded or noisy data use enclose or fit. With several files the exit code is the highest.
    --jobs shares out blocks, files or one long search.
    """
    if len(given) > 1 and not is_equation(given[0]):
        no_flags(options)
        return _run_many(tuple(map(Path, given)), **options)
    return run(surefit.estimate, given, **options)


def _run_many(
    files: tuple[Path, ...], as_json: bool, save: Path | None, plot: Path | None, trace: bool,
    **options: Any,
) -> int:  # fmt: skip
    from surefit.cli.progress import progress_bar
    from surefit.results.saved import FORMAT

    if options.pop("resume"):
        raise InputError("--resume takes one problem file at a time.")
    if any([options.pop("dynamics"), options.pop("hold")]):
        raise InputError("--dynamics and --hold take one problem file at a time.")
    if save or plot:
        raise InputError("--save and --plot take one problem file at a time.")
    loaded: list[Any] = []
    for file in files:
        try:
            loaded.append(surefit.load(file))
        except SurefitError as error:
            loaded.append(error)
    with progress_bar(None) as progress:
        problems = [one for one in loaded if not isinstance(one, SurefitError)]
        solved = iter(surefit.estimate_many(problems, progress=progress, **options))
    codes, documents = [], []
    for file, one in zip(files, loaded, strict=True):
        result = one if isinstance(one, SurefitError) else next(solved)
        if isinstance(result, SurefitError):
            click.echo(
                printable(f"Error: {result if result is one else f'{file}: {result}'}"), err=True
            )
            documents.append({"file": str(file), "error": str(result)})
            codes.append(BAD_INPUT)
            continue
        documents.append({"file": str(file), **result.to_dict()})
        codes.append(EXIT_CODES[result.status])
        if not as_json:
            click.echo(f"== {printable(str(file))}\n{replace(result, trace=trace)}\n")
    if as_json:
        print_json({"format": FORMAT, "task": "estimate_many", "results": documents})
    return max(codes)
