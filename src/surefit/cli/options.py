"""The arguments and options that several commands take."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import click

file_argument = click.argument("file", type=click.Path(path_type=Path))
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)
eps_option = click.option(
    "--eps",
    metavar="X",
    help="Make each box narrower than X.  [default: 1e-10, less for a narrow range]",
)
time_limit_option = click.option(
    "--time-limit", type=float, default=60, show_default=True, metavar="SECONDS",
    help="Stop then, and report what is proved so far. Ctrl-C does the same.",
)  # fmt: skip
save_option = click.option(
    "--save", type=click.Path(path_type=Path), metavar="FILE",
    help="Save the result with its problem and proofs as JSON, or as a table if FILE ends in .csv.",
)  # fmt: skip
_jobs = click.option("--jobs", type=int, metavar="N", help="Share the work among N cores.")
_resume = click.option(
    "--resume", type=click.Path(path_type=Path), metavar="FILE",
    help="Go on from an incomplete result that --save wrote. It may be the same FILE.",
)  # fmt: skip
plot_option = click.option(
    "--plot",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Draw the result (.png, .pdf or .svg).",
)
scale_option = click.option(
    "--scale", type=click.Choice(["linear", "log", "sqrt"]), default="linear", show_default=True,
    help="The scale on which residuals are taken, where the problem has no [noise].",
)  # fmt: skip
no_proof_option = click.option(
    "--no-proof", "prove", is_flag=True, flag_value=False, default=True,
    help="Stop at the answer in floating point, and prove nothing.",
)  # fmt: skip
forecast_option = click.option(
    "--forecast", type=int, metavar="N", help="Add proved intervals for the next N steps."
)


def _held(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str] | None:
    pairs = [text.rpartition("=") for text in given]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise click.BadParameter("write NAME=VALUE, as in catch=200.")
    held = {name.strip(): value.strip() for name, _, value in pairs}
    if len(held) < len(pairs):
        raise click.BadParameter("an input is given twice.")
    return held or None


dynamics_option = click.option(
    "--dynamics", is_flag=True, help="Add the equilibria, and whether each is stable."
)
hold_option = click.option(
    "--hold", metavar="NAME=VALUE", multiple=True, callback=_held,
    help="Keep an input at this value after the table ends. It may be repeated.",
)  # fmt: skip
FIRST_TRY = {
    "time": ("COLUMN", "The time column; or several, as year,month."),
    "range": ("NAME=LOW:HIGH", "A parameter's range. An end may be left out; NAME=X fixes it."),
    "column": ("NAME=HEADER", "The column for a name, by its header or its number."),
    "initial": ("STATE=VALUE", "A start: a number, LOW:HIGH, or a formula of the parameters."),
    "predict": ("trajectory", "Run the states from their start, not from each record."),
    "series": ("COLUMN", "The column that tells series apart."),
    "by_series": ("NAME=LOW:HIGH", "A parameter with a value for each series."),
    "noise": ("COLUMN=KIND", "A column's noise: poisson, lognormal, normal:se, binomial:total..."),
    "process_noise": ("STATE=KIND", "The noise in a state's steps: lognormal, normal or sqrt."),
    "error": ("COLUMN=BOUND", "A bound on a record's error: 0.5, 0:1, 5%, rounded, factor:2..."),
    "process_error": ("STATE=BOUND", "The same, on the error in a state's steps."),
    "select": ("HEADER=A,B", "Keep only these rows."),
    "exclude": ("HEADER=A,B", "Take these rows as missing."),
    "data": ("KEY=VALUE", "Any other key of [data], as in decimal=, or sheet=2."),
    "write": ("FILE", "Write the problem file that says the same."),
}
_GIVEN_ONCE = ("time", "predict", "series", "write")


def first_try_options(function: Callable[..., int]) -> Callable[..., int]:
    """The flags that stand for a problem file, when an equation and a table are given."""
    return _with_flags(function, but=("error", "process_error"))


def bounded_first_try_options(function: Callable[..., int]) -> Callable[..., int]:
    return _with_flags(function, but=("noise", "process_noise"))


def _with_flags(function: Callable[..., int], but: tuple[str, ...]) -> Callable[..., int]:
    for name, (metavar, text) in reversed(FIRST_TRY.items()):
        if name in but:
            continue
        function = click.option(
            f"--{name.replace('_', '-')}", name, metavar=metavar, help=text,
            multiple=name not in _GIVEN_ONCE,
            type=click.Path(path_type=Path) if name == "write" else str,
        )(function)  # fmt: skip
    return function


file_or_equation = click.argument("given", nargs=-1, required=True, metavar="FILE | EQUATION TABLE")


def search_options(function: Callable[..., int]) -> Callable[..., int]:
    """What every command with a long search takes."""
    for option in plot_option, save_option, json_option, time_limit_option, _resume, _jobs:
        function = option(function)
    return function
