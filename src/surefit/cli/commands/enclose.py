"""`surefit enclose`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import surefit
from surefit.cli.options import (
    file_argument,
    forecast_option,
    search_options,
)
from surefit.cli.running import (
    run,
)


@click.command(short_help="Bounded errors: enclose every possible parameter vector.")
@file_argument
@click.option(
    "--outliers",
    type=int,
    default=0,
    metavar="Q",
    help="Let up to Q observations break their bounds.",
)
@forecast_option
@search_options
def enclose(file: Path, **options: Any) -> int:
    """Enclose every parameter vector that explains the data within the error bounds.

    The problem FILE gives the bounds under [errors.measurement], [errors.process] or both.
    """
    return run(surefit.enclose, (str(file),), **options)
