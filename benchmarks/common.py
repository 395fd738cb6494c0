"""What the benchmarks share: seeded problems, options and output."""

import argparse
import csv
import importlib.util
import os
import random
import statistics
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import mpmath as mp
from rich.console import Console
from rich.progress import track

import surefit as sf

HERE = Path(__file__).parent
SPREADS = (0.05, 0.1, 0.2, 0.25, 0.5)
# The baselines of the paper's experiments.
LPA_BASE = {
    "b": 6.598,
    "c_EL": 0.01209,
    "c_EA": 0.01155,
    "mu_L": 0.2055,
    "c_PA": 0.0047,
    "mu_A": 0.007629,
}


@dataclass
class Case:
    equations: tuple
    truth: dict
    ranges: dict
    data: dict

    def problem(self):
        return sf.Problem(self.equations, self.data, self.ranges)

    def is_in(self, result):
        boxes = [*result.solutions, *result.pending]
        return any(all(x in box[name] for name, x in self.truth.items()) for box in boxes)


def _draw(base, spread, seed):
    rng = random.Random(seed)
    truth = {k: f"{v * (1 + 0.99 * spread * rng.uniform(-1, 1)):.9g}" for k, v in base.items()}
    return truth, {
        k: (f"{v * (1 - spread):.9g}", f"{v * (1 + spread):.9g}") for k, v in base.items()
    }


def _iterate(step, names, start, rows, digits):
    """Data from mpmath, so that they owe nothing to what is being measured."""
    states = [[mp.mpf(x) for x in start]]
    while len(states) < rows:
        states.append(step(*states[-1]))
    return {name: [mp.nstr(state[k], digits) for state in states] for k, name in enumerate(names)}


def lpa(spread, seed, rows=4, digits=60):
    truth, ranges = _draw(LPA_BASE, spread, seed)
    with mp.workdps(2 * digits):
        b, c_el, c_ea, mu_l, c_pa, mu_a = map(mp.mpf, truth.values())

        def step(larvae, pupae, adults):
            return [
                b * adults * mp.exp(-c_el * larvae - c_ea * adults),
                larvae * (1 - mu_l),
                pupae * mp.exp(-c_pa * adults) + adults * (1 - mu_a),
            ]

        data = _iterate(step, "LPA", (250, 5, 100), rows, digits)
    return Case(sf.models.lpa().equations, truth, ranges, data)


def competition(n, spread, seed, base=None, start=None):
    """`base` lists the rows of a, then r. The defaults are those of the paper's timings."""
    species = range(1, n + 1)
    names = [f"a_{i}_{j}" for i in species for j in species] + [f"r_{i}" for i in species]
    base = base or [0.1 + k / (len(names) - 1) for k in range(len(names))]
    start = start or [f"{1 + (i - 1) / (n - 1):.6f}" for i in species]
    truth, ranges = _draw(dict(zip(names, base, strict=True)), spread, seed)
    digits = 60 + 10 * n
    with mp.workdps(2 * digits):
        p = {name: mp.mpf(x) for name, x in truth.items()}

        def step(*x):
            return [
                x[i - 1] * mp.exp(p[f"r_{i}"] - sum(p[f"a_{i}_{j}"] * x[j - 1] for j in species))
                for i in species
            ]

        data = _iterate(step, [f"x{i}" for i in species], start, n + 2, digits)
    return Case(sf.models.competition(n).equations, truth, ranges, data)


# The paper's tables of errors. It does not print these baselines: they are from the authors'
# repository, alexeyovchinnikov/discrete-time-models-exp.
MODELS = {
    "lpa": lpa,
    "competition2": partial(
        competition, 2, base=[0.1, 0.2, 0.3, 0.4, 0.4, 0.5], start=["1.1", "1.2"]
    ),
    "competition3": partial(
        competition,
        3,
        base=[0.1, 0.2, 0.25, 0.3, 0.4, 0.45, 0.5, 0.55, 0.6, 0.4, 0.5, 0.6],
        start=["1.1", "1.2", "1.3"],
    ),
}


def options(description, data_folder=False, solvers=()):
    parser = argparse.ArgumentParser(description=description)
    if solvers:
        parser.add_argument(
            "--solvers",
            nargs="+",
            choices=solvers,
            help="run only these, and keep the last results of the others",
        )
    if data_folder:
        parser.add_argument(
            "data", type=Path, help="the folder of data sets; see notes/benchmarks.md"
        )
    parser.add_argument(
        "--quick", action="store_true", help="a few small runs, to see that it works"
    )
    parser.add_argument(
        "--out", type=Path, default=HERE / "results", help="where CSV files and plots go"
    )
    chosen = parser.parse_args()
    chosen.out.mkdir(parents=True, exist_ok=True)
    return chosen


def read(folder, name):
    """The columns of a CSV file, as text; or None if it is absent."""
    path = folder / f"{name}.csv"
    if not path.exists():
        print(f"Skipping what needs {path}.")
        return None
    rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    return {key: [row[key] for row in rows] for key in rows[0]}


def installed(package):
    found = importlib.util.find_spec(package) is not None
    if not found:
        print(f"Skipping a peer that is not installed: pip install {package}")
    return found


def load_kernels():
    """Compiling is measured in start_up.py, and nowhere else."""
    from surefit.compiled.kernels.contractor import examine
    from surefit.compiled.kernels.objective import serve
    from surefit.search.budget import Budget

    for kernel in (examine, serve):
        kernel.load(Budget())


def with_bar(items, label):
    return track(
        list(items),
        label,
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
    )


def median(values):
    return statistics.median(values)


def write(folder, name, rows):
    """Write the rows as CSV, and print them."""
    fields = list(dict.fromkeys(key for row in rows for key in row))
    rows = [{k: f"{v:.3g}" if isinstance(v, float) else v for k, v in row.items()} for row in rows]
    with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, fields)
        writer.writeheader()
        writer.writerows(rows)
    print(f"\n{name}.csv\n{(folder / f'{name}.csv').read_text(encoding='utf-8')}")


def panels(count, width=4.0, **shared):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width * count, 3.7), dpi=110, layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False, **shared)[0]
