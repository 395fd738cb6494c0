"""`surefit verify`."""

from __future__ import annotations

from pathlib import Path

import click

import surefit
from surefit.cli.options import (
    file_argument,
    json_option,
)
from surefit.cli.running import (
    EXIT_CODES,
    REJECTED,
    print_json,
)


@click.command(short_help="Check a saved result again, without the solver.")
@file_argument
@click.option(
    "--time-limit", type=float, metavar="SECONDS",
    help="Stop then. Without it the second search gets 5 seconds, and the rest 60.",
)  # fmt: skip
@click.option(
    "--export", type=click.Path(path_type=Path), metavar="FOLDER",
    help="Write the claim and a checker that runs without surefit, as claim.json and check.py.",
)  # fmt: skip
@json_option
def verify(file: Path, time_limit: float | None, export: Path | None, as_json: bool) -> int:
    """Prove again each unique box of an estimate or a fit, the points behind a fit's intervals, or
    each witness of an enclosure. Then search the ranges again, to prove that nothing was missed.

    FILE is a result written by --save. The exit code is 1 if a claim is rejected, 4 if none could
    be checked, and otherwise 0.
    """
    from surefit.results.saved import FORMAT, encode

    limit = ... if time_limit is None else time_limit
    verdict = surefit.verify(surefit.load_result(file), time_limit=limit, export=export)
    if as_json:
        print_json(
            {"format": FORMAT, "task": "verify", "verified": verdict.verified, **encode(verdict)}
        )
    else:
        click.echo(str(verdict))
        if export:
            click.echo(f"\nExported the claim. Run, in {export}: python check.py claim.json")
    return REJECTED if verdict.failed else EXIT_CODES["complete" if verdict else "incomplete"]
