"""`surefit examples`."""

from __future__ import annotations

from pathlib import Path

import click


@click.command(short_help="List the shipped examples, or copy one out.")
@click.argument("name", required=False)
@click.argument("destination", required=False, type=click.Path(path_type=Path))
def examples(name: str | None, destination: Path | None) -> int:
    """List the examples, or copy NAME to DESTINATION as a commented starting point.

    DESTINATION is a file or a folder, by default NAME.toml here. Nothing is overwritten.
    """
    from surefit.examples import catalogue, copy_out

    if name is None:
        entries = catalogue()
        for key, (task, summary) in entries.items():
            click.echo(f"{key:{max(map(len, entries))}}  {task:8}  {summary}")
        click.echo("\nCopy one out with: surefit examples NAME")
    else:
        path, task = copy_out(name, destination)
        click.echo(f"Wrote {path}. Run it with: surefit {task} {path}")
    return 0
