"""The commands and the progress bar."""

from surefit.cli.commands import main

__all__ = ["main"]
