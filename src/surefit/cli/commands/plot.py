"""`surefit plot`."""

from __future__ import annotations

from pathlib import Path

import click

import surefit
from surefit.cli.options import (
    file_argument,
)


@click.command(short_help="Draw a saved result, or some parts of it, at a chosen width.")
@file_argument
@click.argument("picture", type=click.Path(path_type=Path))
@click.option("--show", metavar="PARTS", help="Such as data,profiles,text.  [default: all]")
@click.option("--width", type=float, metavar="MM", help="85 suits one column.  [default: 180]")
def plot(file: Path, picture: Path, show: str | None, width: float | None) -> int:
    """Draw the result in FILE, which --save wrote, to PICTURE (.png, .pdf, .svg, .eps or .tif)."""
    surefit.load_result(file).plot(picture, show=show, width=width)
    return 0
