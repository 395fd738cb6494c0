"""The commands and the progress bar."""

from surefit.cli.entry import main

__all__ = ["main"]
