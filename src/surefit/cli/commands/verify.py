"""`surefit verify`."""

from __future__ import annotations

from pathlib import Path

import click

import surefit
from surefit.cli.options import (
    file_argument,
    json_option,
    time_limit_option,
)
from surefit.cli.running import (
    EXIT_CODES,
    REJECTED,
    print_json,
)


@click.command(short_help="Check a saved result again, without the solver.")
@file_argument
@time_limit_option
@json_option
def verify(file: Path, time_limit: float, as_json: bool) -> int:
    """Prove again each unique box of an estimate or a fit, the points behind a fit's intervals, or
    each witness of an enclosure.

    FILE is a result written by --save. The exit code is 0 if every such claim is proved, 1 if one
    is not, and 4 if there is none.
    """
    from surefit.results.saved import FORMAT, encode

    verdict = surefit.verify(surefit.load_result(file), time_limit=time_limit)
    if as_json:
        print_json(
            {"format": FORMAT, "task": "verify", "verified": verdict.verified, **encode(verdict)}
        )
    else:
        click.echo(str(verdict))
    return REJECTED if verdict.failed else EXIT_CODES["complete" if verdict else "incomplete"]
