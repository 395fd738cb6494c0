"""The `surefit` command. Each subcommand imports what it needs, so that --help is quick."""

from __future__ import annotations

import atexit
import gc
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
    from surefit.problem.problem import Problem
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
_jobs = click.option("--jobs", type=int, metavar="N", help="Share the search among N cores.")
_resume = click.option(
    "--resume", type=click.Path(path_type=Path), metavar="FILE",
    help="Go on from an incomplete result that --save wrote. It may be the same FILE.",
)  # fmt: skip
_plot = click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw the result (.png, .pdf or .svg).",
)
_scale = click.option(
    "--scale", type=click.Choice(["linear", "log", "sqrt"]), default="linear", show_default=True,
    help="The scale on which residuals are taken, where the problem has no [noise].",
)  # fmt: skip
_forecast = click.option(
    "--forecast", type=int, metavar="N", help="Add proved intervals for the next N steps."
)
_FIRST_TRY = {
    "time": ("COLUMN", "The time column; or several, as year,month."),
    "range": ("NAME=LOW:HIGH", "A parameter's range. An end may be left out; NAME=X fixes it."),
    "column": ("NAME=HEADER", "The column for a name, by its header or its number."),
    "initial": ("STATE=VALUE", "A start: a number, LOW:HIGH, or a formula of the parameters."),
    "predict": ("trajectory", "Run the states from their start, not from each record."),
    "series": ("COLUMN", "The column that tells series apart."),
    "by_series": ("NAME=LOW:HIGH", "A parameter with a value for each series."),
    "noise": ("COLUMN=KIND", "A column's noise: poisson, lognormal, normal:se, binomial:total..."),
    "select": ("HEADER=A,B", "Keep only these rows."),
    "exclude": ("HEADER=A,B", "Take these rows as missing."),
    "data": ("KEY=VALUE", "Any other key of [data], as in decimal=, or sheet=2."),
    "write": ("FILE", "Write the problem file that says the same."),
}
_GIVEN_ONCE = ("time", "predict", "series", "write")


def _first_try(function: Callable[..., int]) -> Callable[..., int]:
    """The flags that stand for a problem file, when an equation and a table are given."""
    for name, (metavar, text) in reversed(_FIRST_TRY.items()):
        function = click.option(
            f"--{name.replace('_', '-')}", name, metavar=metavar, help=text,
            multiple=name not in _GIVEN_ONCE,
            type=click.Path(path_type=Path) if name == "write" else str,
        )(function)  # fmt: skip
    return function


_file_or_equation = click.argument(
    "given", nargs=-1, required=True, metavar="FILE | EQUATION TABLE"
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(surefit.__version__, prog_name="surefit", message="%(prog)s %(version)s")
def command() -> None:
    """Estimate the parameters of discrete-time models, with proof.

    \b
    Fit an equation to a table:
      surefit fit "N[t+1] = N*exp(r*(1 - N/K))" counts.csv --time year

    \b
    Or start from an example:
      surefit examples lpa
      surefit estimate lpa.toml

    \b
    Exit codes: 0 complete, 1 not verified, 2 bad input, 3 no solution,
    4 incomplete, 5 underdetermined.
    """


@command.command(short_help="Exact data: find every parameter vector that fits.")
@click.argument("given", nargs=-1, required=True, metavar="FILE... | EQUATION TABLE")
@_eps
@click.option(
    "--degree", type=int, metavar="N", help="Fix the Taylor degree, as in the paper's experiments."
)
@click.option(
    "--jobs", type=int, metavar="N", help="Share blocks, files or one long search among N cores."
)
@_resume
@_time_limit
@_json
@_save
@_plot
@_first_try
def estimate(given: tuple[str, ...], **options: Any) -> int:
    """Find every parameter vector that fits the exact data in the problem FILE, each in a box.

    For rounded or noisy data use enclose or fit. With several files the exit code is the highest.
    """
    if len(given) > 1 and not _is_equation(given[0]):
        _no_flags(options)
        return _run_many(tuple(map(Path, given)), **options)
    return _run(surefit.estimate, given, **options)


@command.command(short_help="Bounded errors: enclose every possible parameter vector.")
@_file
@click.option(
    "--outliers",
    type=int,
    default=0,
    metavar="Q",
    help="Let up to Q observations break their bounds.",
)
@_forecast
@_jobs
@_resume
@_time_limit
@_json
@_save
@_plot
def enclose(file: Path, **options: Any) -> int:
    """Enclose every parameter vector that explains the data within the error bounds.

    The problem FILE gives the bounds under [errors.measurement], [errors.process] or both.
    """
    return _run(surefit.enclose, (str(file),), **options)


@command.command(short_help="Noisy data: prove the best fit, its intervals and forecasts.")
@_file_or_equation
@_scale
@click.option(
    "--confidence", metavar="LEVEL",
    help="Prove profile-likelihood intervals at this level, such as 0.95.",
)  # fmt: skip
@_forecast
@_eps
@_jobs
@_resume
@_time_limit
@_json
@_save
@_plot
@_first_try
def fit(given: tuple[str, ...], **options: Any) -> int:
    """Enclose every best fit for the problem FILE: by least squares, or by the likelihood that
    its [noise] gives.

    It needs no starting guess. In place of FILE, give an EQUATION (or several, with ; between
    them) and a TABLE. Each name that is not a column is then an unknown:

    \b
      surefit fit "N[t+1] = N*exp(r*(1 - N/K))" counts.csv --time year --range K=0:
    """
    return _run(surefit.fit, given, **options)


@command.command(short_help="Rank several models of the same records by AIC.")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@_scale
@_time_limit
@_json
@_save
@_plot
def compare(files: tuple[Path, ...], **options: Any) -> int:
    """Fit the problem in each of the FILES to the records that all of them predict.

    It gives each one's AIC, difference and weight, and says whether the order is proved.
    """
    return _run(surefit.compare, files, **options)


@command.command(short_help="Can these data, or a planned experiment, determine the parameters?")
@_file_or_equation
@click.option("--rows", type=int, metavar="N", help="The number of rows that is planned.")
@click.option("--observed", metavar="NAMES", help="What will be measured, such as L,A.")
@_time_limit
@_json
@_save
@_first_try
def identify(given: tuple[str, ...], observed: str | None, **options: Any) -> int:
    """Say which parameters the problem FILE determines locally, and how many more rows it needs.

    To plan an experiment, leave out [data] and give --rows.
    """
    names = None if observed is None else [name.strip() for name in observed.split(",")]
    return _run(surefit.identify, given, observed=names, **options)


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
    """Prove again each unique box of an estimate or a fit, the points behind a fit's intervals, or
    each witness of an enclosure.

    FILE is a result written by --save. The exit code is 0 if every such claim is proved, 1 if one
    is not, and 4 if there is none.
    """
    from surefit.results.saved import FORMAT, encode
    from surefit.show.render import printable

    verdict = surefit.verify(surefit.load_result(file), time_limit=time_limit)
    if as_json:
        _print_json(
            {"format": FORMAT, "task": "verify", "verified": verdict.verified, **encode(verdict)}
        )
    else:
        click.echo(printable(str(verdict)))
    return REJECTED if verdict.failed else EXIT_CODES["complete" if verdict else "incomplete"]


@command.command(short_help="Draw a saved result, or some parts of it, at a chosen width.")
@_file
@click.argument("picture", type=click.Path(path_type=Path))
@click.option("--show", metavar="PARTS", help="Such as data,profiles,text.  [default: all]")
@click.option("--width", type=float, metavar="MM", help="85 suits one column.  [default: 180]")
def plot(file: Path, picture: Path, show: str | None, width: float | None) -> int:
    """Draw the result in FILE, which --save wrote, to PICTURE (.png, .pdf, .svg, .eps or .tif)."""
    surefit.load_result(file).plot(picture, show=show, width=width)
    return 0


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


def _is_equation(argument: str) -> bool:
    has_sign = any(sign in argument.lstrip("~") for sign in ("=", "~", "<-", "←"))
    return has_sign and not argument.endswith(".toml") and not os.path.exists(argument)


def _no_flags(options: dict[str, Any]) -> None:
    for name in [name for name in _FIRST_TRY if options.pop(name, None)]:
        raise InputError(
            f"--{name.replace('_', '-')} goes with an equation and a table. With a problem file, "
            "put the setting in the file."
        )


def _problem(given: tuple[str, ...], options: dict[str, Any]) -> Problem:
    """From a file, or from equations and a table. Takes its own flags out of the options."""
    if len(given) == 1 and not _is_equation(given[0]):
        _no_flags(options)
        return surefit.load(given[0])
    if len(given) < 2 or not all(map(_is_equation, given[:-1])) or _is_equation(given[-1]):
        raise InputError(
            "Give one problem file; or an equation in quotes and then a table, as in: "
            'surefit fit "y = a*exp(-k*x)" data.csv'
        )
    from surefit.cli.first_try import problem_from_flags

    flags = {name: options.pop(name, ()) for name in _FIRST_TRY}
    return problem_from_flags(
        "\n".join(given[:-1]), Path(given[-1]), flags, options.get("scale", "linear")
    )


def _run(
    task: Callable[..., Result],
    given: tuple[str, ...] | tuple[Path, ...],
    as_json: bool,
    save: Path | None,
    plot: Path | None = None,
    **options: Any,
) -> int:
    from surefit.cli.progress import progress_bar
    from surefit.reading.files import check_writable
    from surefit.results.saved import check_replaceable
    from surefit.tasks.common.long_search import has_failed_to_save

    if save is not None:
        check_writable(save)
        check_replaceable(save)
    if plot is not None:
        from surefit.show.pictures import check_picture

        check_picture(plot)
    problem = given if isinstance(given[0], Path) else _problem(tuple(map(str, given)), options)
    is_plain_file = save is not None and (save.is_file() or not save.exists())
    if "resume" in options and is_plain_file and save and save.suffix.lower() != ".csv":
        options["save"] = save  # as it goes
    with progress_bar(options["time_limit"]) as progress:
        result = task(problem, progress=progress, **options)
    # The result is printed first, so that a file that cannot be written does not lose it.
    if as_json:
        _print_json(result.to_dict())
    else:
        click.echo(str(result))
    if save is not None and ("save" not in options or has_failed_to_save(result)):
        result.save(save)
    if plot is not None:
        result.plot(plot)
    return EXIT_CODES[result.status]


def _run_many(
    files: tuple[Path, ...], as_json: bool, save: Path | None, plot: Path | None, **options: Any
) -> int:
    from surefit.cli.progress import progress_bar
    from surefit.results.saved import FORMAT
    from surefit.show.render import printable

    if options.pop("resume"):
        raise InputError("--resume takes one problem file at a time.")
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
    gc.set_threshold(1_000_000)  # a graph is millions of objects, and has no cycles
    atexit.register(gc.freeze)  # nor need they be traced at the end
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console that cannot show α
    try:
        code = command.main(prog_name="surefit", standalone_mode=False)
    except SurefitError as error:
        from surefit.show.render import printable

        click.echo(printable(f"Error: {error}"), err=True)
        code = BAD_INPUT
    except click.ClickException as error:
        error.show()
        code = error.exit_code
    except click.Abort:
        click.echo("Interrupted.", err=True)
        code = INTERRUPTED
    sys.exit(code)
