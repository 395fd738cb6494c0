"""`surefit fit`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import surefit
from surefit.cli.options import (
    dynamics_option,
    eps_option,
    file_or_equation,
    first_try_options,
    forecast_option,
    hold_option,
    no_proof_option,
    scale_option,
    search_options,
)
from surefit.cli.running import (
    run,
)


@click.command(short_help="Noisy data: the best fit, its intervals and forecasts, with proof.")
@file_or_equation
@scale_option
@click.option(
    "--confidence", metavar="LEVEL",
    help="Add profile-likelihood intervals at this level, such as 0.95.",
)  # fmt: skip
@click.option(
    "--calibration", metavar="chi2|F", default="chi2",
    help="F makes the intervals cover what they say with few records, as R's nls does.",
)  # fmt: skip
@forecast_option
@dynamics_option
@hold_option
@click.option(
    "--rivals", metavar="D", help="List every other local maximum within D of the log-likelihood."
)
@click.option("--by", metavar="COLUMN", help="Fit each value of this column by itself.")
@eps_option
@no_proof_option
@click.option("--details", is_flag=True, help="Print the long report.")
@click.option(
    "--table", type=click.Path(path_type=Path), metavar="FILE",
    help="Write the estimates and their intervals to a .csv file.",
)  # fmt: skip
@search_options
@first_try_options
def fit(given: tuple[str, ...], **options: Any) -> int:
    """Find the best fit for the problem FILE, and then prove it: by least squares, or by the
    likelihood that its [noise] gives.

    It needs no starting guess. In place of FILE, give an EQUATION (or several, with ; between
    them) and a TABLE. Each name that is not a column is then an unknown:

    \b
      surefit fit "N[t+1] = N*exp(r*(1 - N/K))" counts.csv --time year --range K=0:
    """
    return run(surefit.fit, given, **options)
