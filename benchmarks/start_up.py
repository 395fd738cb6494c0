"""Whole commands: the first run on a machine, which compiles in a checkout, and the runs after
it."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from clock import timed
from common import HERE, median, options, with_bar, write

import surefit as sf

DECAY = """[model]
equations = ["y = a*exp(-b*x) + c"]
[parameters]
a = [0, 100]
b = [0, 10]
c = [-5, 5]
[data.values]
x = [0, 1, 2, 3, 4, 5]
y = [10.2, 5.9, 3.8, 2.1, 1.4, 0.8]
"""


def seconds(arguments, cache):
    call = [sys.executable, "-m", "surefit", *arguments]
    settings = os.environ | {"SUREFIT_CACHE": str(cache)}
    return timed(subprocess.run, call, check=True, capture_output=True, env=settings)[0]


def main():
    chosen, rows = options(__doc__), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "decay.toml").write_text(DECAY)
        (folder / "bounded.toml").write_text(f"{DECAY}[errors.measurement]\ny = 0.3\n")
        commands = {
            "--help": ["--help"],
            "estimate, LPA": ["estimate", Path(sf.__file__).parent / "examples" / "lpa.toml"],
        }
        if not chosen.quick:
            commands["fit, the README's"] = [
                *("fit", "N[t+1] = N*exp(r*(1 - N/K))", HERE.parent / "notes" / "counts.csv"),
                *("--time", "year", "--predict", "trajectory", "--confidence", "0.95"),
            ]
            commands["fit, a decay"] = ["fit", folder / "decay.toml"]
            commands["enclose, a decay"] = ["enclose", folder / "bounded.toml"]
        for k, (label, arguments) in with_bar(enumerate(commands.items()), "commands"):
            cache = folder / f"cache{k}"
            first, *later = (seconds(arguments, cache) for _ in range(2 if chosen.quick else 6))
            row = {"command": label, "first_s": first, "later_s": median(later)}
            rows.append(row | {"kernels": len(list(cache.glob("*.o")))})
    write(chosen.out, "start_up", rows)


if __name__ == "__main__":
    main()
