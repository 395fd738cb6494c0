"""`surefit simulate`."""

from __future__ import annotations

from pathlib import Path

import click

from surefit.cli.options import (
    file_argument,
    json_option,
)
from surefit.cli.running import (
    print_json,
)
from surefit.errors import printable


@click.command(short_help="Make data from given parameters.")
@file_argument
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
@json_option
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
        print_json({"format": FORMAT, "task": "simulate", "status": "complete", "data": columns})
    else:
        rows = [columns, *zip(*columns.values(), strict=True)]
        click.echo("\n".join(",".join(printable(cell or "NA") for cell in row) for row in rows))
    return 0
