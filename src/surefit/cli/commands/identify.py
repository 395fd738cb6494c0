"""`surefit identify`."""

from __future__ import annotations

from typing import Any

import click

import surefit
from surefit.cli.options import (
    file_or_equation,
    first_try_options,
    json_option,
    save_option,
    time_limit_option,
)
from surefit.cli.running import (
    run,
)


@click.command(short_help="Can these data, or a planned experiment, determine the parameters?")
@file_or_equation
@click.option("--rows", type=int, metavar="N", help="The number of rows that is planned.")
@click.option("--observed", metavar="NAMES", help="What will be measured, such as L,A.")
@time_limit_option
@json_option
@save_option
@first_try_options
def identify(given: tuple[str, ...], observed: str | None, **options: Any) -> int:
    """Say which parameters the problem FILE determines locally, and how many more rows it needs.

    To plan an experiment, leave out [data] and give --rows.
    """
    names = None if observed is None else [name.strip() for name in observed.split(",")]
    return run(surefit.identify, given, observed=names, **options)
