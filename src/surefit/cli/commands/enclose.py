"""`surefit enclose`."""

from __future__ import annotations

from typing import Any

import click

import surefit
from surefit.cli.options import (
    bounded_first_try_options,
    dynamics_option,
    file_or_equation,
    forecast_option,
    hold_option,
    search_options,
)
from surefit.cli.running import (
    run,
)


@click.command(short_help="Bounded errors: enclose every possible parameter vector.")
@file_or_equation
@click.option(
    "--outliers",
    type=int,
    default=0,
    metavar="Q",
    help="Let up to Q observations break their bounds.",
)
@forecast_option
@dynamics_option
@hold_option
@search_options
@bounded_first_try_options
def enclose(given: tuple[str, ...], **options: Any) -> int:
    """Enclose every parameter vector that explains the data within the error bounds.

    The problem FILE gives the bounds under [errors.measurement], [errors.process] or both. In
    place of FILE, give an EQUATION, a TABLE and the bounds:

    \b
      surefit enclose "N[t+1] = N*exp(r*(1 - N/K))" counts.csv --error N=5%
    """
    return run(surefit.enclose, given, **options)
