"""The `surefit` command. Each subcommand imports what it needs, so that --help is quick."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import surefit
from surefit.errors import InputError, SurefitError

if TYPE_CHECKING:
    from surefit.results.types import Result

EXIT_CODES = {"complete": 0, "no_solution": 3, "incomplete": 4, "underdetermined": 5}
REJECTED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_file = click.argument("file", type=click.Path(path_type=Path))
_json = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)
_eps = click.option(
    "--eps",
    metavar="X",
    help="Make each box narrower than X.  [default: 1e-10, less for a narrow range]",
)
_time_limit = click.option(
    "--time-limit", type=float, default=60, show_default=True, metavar="SECONDS",
    help="Stop then, and report what is proved so far. Ctrl-C does the same.",
)  # fmt: skip
_save = click.option(
    "--save", type=click.Path(path_type=Path), metavar="FILE",
    help="Save the result with its problem and proofs as JSON, or as a table if FILE ends in .csv.",
)  # fmt: skip
_plot = click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw the result (.png, .pdf or .svg).",
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(surefit.__version__, prog_name="surefit", message="%(prog)s %(version)s")
def command() -> None:
    """Estimate the parameters of discrete-time models, with proof.

    \b
    Start from an example:
      surefit examples lpa
      surefit estimate lpa.toml

    \b
    Exit codes: 0 complete, 1 not verified, 2 bad input, 3 no solution,
    4 incomplete, 5 underdetermined.
    """


@command.command(short_help="Exact data: find every parameter vector that fits.")
@click.argument(
    "files", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE..."
)
@_eps
@click.option(
    "--degree", type=int, metavar="N", help="Fix the Taylor degree, as in the paper's experiments."
)
@click.option(
    "--jobs", type=int, metavar="N", help="Solve blocks, or several files, in N processes."
)
@_time_limit
@_json
@_save
@_plot
def estimate(files: tuple[Path, ...], **options: Any) -> int:
    """Find every parameter vector that fits the exact data in the problem FILE, each in a box.

    For rounded or noisy data use enclose or fit. With several files the exit code is the highest.
    """
    if len(files) > 1:
        return _run_many(files, **options)
    return _run(surefit.estimate, files[0], **options)


@command.command(short_help="Bounded errors: enclose every possible parameter vector.")
@_file
@click.option(
    "--outliers",
    type=int,
    default=0,
    metavar="Q",
    help="Let up to Q observations break their bounds.",
)
@_time_limit
@_json
@_save
@_plot
def enclose(file: Path, **options: Any) -> int:
    """Enclose every parameter vector that explains the data within the error bounds.

    The problem FILE gives the bounds under [errors.measurement], [errors.process] or both.
    """
    return _run(surefit.enclose, file, **options)


@command.command(short_help="Noisy data: prove the global least-squares fit.")
@_file
@click.option(
    "--scale", type=click.Choice(["linear", "log", "sqrt"]), default="linear", show_default=True,
    help="The scale on which residuals are taken.",
)  # fmt: skip
@_eps
@_time_limit
@_json
@_save
@_plot
def fit(file: Path, **options: Any) -> int:
    """Enclose every global minimiser of the sum of squares for the problem FILE.

    It needs no starting guess, only the ranges.
    """
    return _run(surefit.fit, file, **options)


@command.command(short_help="Can these data, or a planned experiment, determine the parameters?")
@_file
@click.option("--rows", type=int, metavar="N", help="The number of rows that is planned.")
@click.option("--observed", metavar="NAMES", help="What will be measured, such as L,A.")
@_time_limit
@_json
@_save
def identify(file: Path, observed: str | None, **options: Any) -> int:
    """Say which parameters the problem FILE determines locally, and how many more rows it needs.

    To plan an experiment, leave out [data] and give --rows.
    """
    names = None if observed is None else [name.strip() for name in observed.split(",")]
    return _run(surefit.identify, file, observed=names, **options)


@command.command(short_help="Make data from given parameters.")
@_file
@click.option(
    "--steps", type=int, metavar="N", help="Steps to run.  [default: as far as the file's data go]"
)
@click.option(
    "--set",
    "values",
    multiple=True,
    metavar="NAME=X",
    help="The value of a parameter or of a starting state.",
)
@click.option(
    "--digits", type=int, default=50, show_default=True, help="Significant digits, all proved."
)
@_json
def simulate(
    file: Path, steps: int | None, values: tuple[str, ...], digits: int, as_json: bool
) -> int:
    """Run the model in the problem FILE forward, and print the data as CSV.

    Each parameter needs a number, in the file or from --set. States start from [initial] or from
    the first row of the data.
    """
    from surefit.cli.starting_values import simulate_file
    from surefit.results.saved import FORMAT

    columns = simulate_file(file, values, steps, digits)
    if as_json:
        _print_json({"format": FORMAT, "task": "simulate", "status": "complete", "data": columns})
    else:
        rows = [columns, *zip(*columns.values(), strict=True)]
        click.echo("\n".join(",".join(cell or "NA" for cell in row) for row in rows))
    return 0


@command.command(short_help="Check a saved result again, without the solver.")
@_file
@_time_limit
@_json
def verify(file: Path, time_limit: float, as_json: bool) -> int:
    """Prove again each unique box of an estimate, or each witness of an enclosure.

    FILE is a result written by --save. The exit code is 0 if every such claim is proved, 1 if one
    is not, and 4 if there is none, as in a fit.
    """
    from surefit.results.render import printable
    from surefit.results.saved import FORMAT, encode

    verdict = surefit.verify(surefit.load_result(file), time_limit=time_limit)
    if as_json:
        _print_json(
            {"format": FORMAT, "task": "verify", "verified": verdict.verified, **encode(verdict)}
        )
    else:
        click.echo(printable(str(verdict)))
    return REJECTED if verdict.failed else EXIT_CODES["complete" if verdict else "incomplete"]


@command.command(short_help="List the shipped examples, or copy one out.")
@click.argument("name", required=False)
@click.argument("destination", required=False, type=click.Path(path_type=Path))
def examples(name: str | None, destination: Path | None) -> int:
    """List the examples, or copy NAME to DESTINATION as a commented starting point.

    DESTINATION is a file or a folder, by default NAME.toml here. Nothing is overwritten.
    """
    from surefit.examples import catalogue, copy_out

    if name is None:
        entries = catalogue()
        for key, (task, summary) in entries.items():
            click.echo(f"{key:{max(map(len, entries))}}  {task:8}  {summary}")
        click.echo("\nCopy one out with: surefit examples NAME")
    else:
        path, task = copy_out(name, destination)
        click.echo(f"Wrote {path}. Run it with: surefit {task} {path}")
    return 0


def _print_json(document: dict[str, Any]) -> None:
    click.echo(json.dumps(document))


def _run(
    task: Callable[..., Result],
    file: Path,
    as_json: bool,
    save: Path | None,
    plot: Path | None = None,
    **options: Any,
) -> int:
    from surefit.cli.progress import progress_bar
    from surefit.reading.files import check_writable
    from surefit.results.saved import check_replaceable

    if save is not None:
        check_writable(save)
        check_replaceable(save)
    if plot is not None:
        from surefit.results.plots import check_picture

        check_picture(plot)
    problem = surefit.load(file)
    with progress_bar(options["time_limit"]) as progress:
        result = task(problem, progress=progress, **options)
    # The result is printed first, so that a file that cannot be written does not lose it.
    if as_json:
        _print_json(result.to_dict())
    else:
        click.echo(str(result))
    if save is not None:
        result.save(save)
    if plot is not None:
        result.plot(plot)
    return EXIT_CODES[result.status]


def _run_many(
    files: tuple[Path, ...], as_json: bool, save: Path | None, plot: Path | None, **options: Any
) -> int:
    from surefit.cli.progress import progress_bar
    from surefit.results.render import printable
    from surefit.results.saved import FORMAT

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
            click.echo(f"== {file}\n{result}\n")
    if as_json:
        _print_json({"format": FORMAT, "task": "estimate_many", "results": documents})
    return max(codes)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny; threads only cost
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console that cannot show α
    try:
        code = command.main(prog_name="surefit", standalone_mode=False)
    except SurefitError as error:
        from surefit.results.render import printable

        click.echo(printable(f"Error: {error}"), err=True)
        code = BAD_INPUT
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except click.Abort:
        click.echo("Interrupted.", err=True)
        code = INTERRUPTED
    sys.exit(code)
