"""`surefit compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import surefit
from surefit.cli.options import (
    json_option,
    no_proof_option,
    plot_option,
    save_option,
    scale_option,
    time_limit_option,
)
from surefit.cli.running import (
    run,
)


@click.command(short_help="Rank several models of the same records by AIC.")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@scale_option
@no_proof_option
@click.option(
    "--nested", is_flag=True,
    help="Each model is a special case of the next larger: test it against that.",
)  # fmt: skip
@time_limit_option
@json_option
@save_option
@plot_option
def compare(files: tuple[Path, ...], **options: Any) -> int:
    """Fit the problem in each of the FILES to the records that all of them predict.

    It gives each one's AIC, difference and weight, and says whether the order is proved.
    """
    return run(surefit.compare, files, **options)
