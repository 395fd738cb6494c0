"""The `surefit` command: its subcommands, and what becomes of an error."""

from __future__ import annotations

import atexit
import gc
import os
import sys

import click

import surefit
from surefit.cli.commands.compare import compare
from surefit.cli.commands.enclose import enclose
from surefit.cli.commands.estimate import estimate
from surefit.cli.commands.examples import examples
from surefit.cli.commands.fit import fit
from surefit.cli.commands.identify import identify
from surefit.cli.commands.plot import plot
from surefit.cli.commands.simulate import simulate
from surefit.cli.commands.verify import verify
from surefit.cli.running import (
    BAD_INPUT,
    INTERRUPTED,
)
from surefit.errors import SurefitError, printable
from surefit.search.signals import about_to_end


@click.group(
    commands=[estimate, enclose, fit, compare, identify, simulate, verify, plot, examples],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(surefit.__version__, prog_name="surefit", message="%(prog)s %(version)s")
def command() -> None:
    """Estimate the parameters of discrete-time models, with proof.

    \b
    Fit an equation to a table:
      surefit fit "N[t+1] = N*exp(r*(1 - N/K))" counts.csv --time year

    \b
    Or start from an example:
      surefit examples lpa
      surefit estimate lpa.toml

    \b
    Exit codes: 0 complete, 1 not verified, 2 bad input, 3 no solution,
    4 incomplete, 5 underdetermined.
    """


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny; threads only cost
    gc.set_threshold(1_000_000)  # a graph is millions of objects, and has no cycles
    atexit.register(gc.freeze)  # nor need they be traced at the end
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console that cannot show α
    try:
        with about_to_end():
            code = _outcome()
    except OSError:  # not even the error can be written
        code = BAD_INPUT
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:  # or Python would try again as it ends, and change the exit code
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    sys.exit(code)


def _outcome() -> int:
    try:
        return command.main(prog_name="surefit", standalone_mode=False)
    except SurefitError as error:
        return _failed(str(error))
    except OSError as error:
        what = f"use {error.filename}" if error.filename else "write the output"
        return _failed(f"Cannot {what}: {error.strerror or error}.")
    except click.ClickException as error:
        vars(error)["message"] = printable(error.message)
        error.show()
        return error.exit_code
    except click.Abort:
        click.echo("Interrupted.", err=True)
        return INTERRUPTED


def _failed(message: str) -> int:
    click.echo("\n".join(map(printable, f"Error: {message}".split("\n"))), err=True)
    return BAD_INPUT
