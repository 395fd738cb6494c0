"""`surefit simulate`."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable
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

_NUMBER = re.compile(r"[-+]?[0-9.]+([eE][-+]?[0-9]+)?")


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
        click.echo(_as_csv([columns, *zip(*columns.values(), strict=True)]), nl=False)
    return 0


def _as_csv(rows: Iterable[Iterable[str | None]]) -> str:
    from surefit.reading.files import inert

    def written(cell: str) -> str:
        return cell if _NUMBER.fullmatch(cell) else inert(printable(cell))

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([written(c or "NA") for c in r] for r in rows)
    return out.getvalue()
