"""The paper's experiments, with its median errors beside ours.

paper_medians.csv is taken from the tables of Berman, Forrest, Grote, Ovchinnikov and Rueda. Their
two-species table repeats the three-species one, so those five figures are from their repository.
"""

import csv

from common import HERE, SPREADS, options, panels, timed, write
from grid import grid

EXPERIMENTS = {"lpa": (10, 100), "competition2": (7, 100), "competition3": (5, 10)}  # degrees, runs


def main():
    chosen = options(__doc__)
    table = csv.DictReader((HERE / "paper_medians.csv").read_text().splitlines())
    theirs = {
        (r["model"], r["parameter"], float(r["spread"]), int(r["degree"])): float(r["median"])
        for r in table
    }
    rows, times = [], []
    for model, (top, runs) in EXPERIMENTS.items():
        spreads, degrees, runs = (
            ((0.05,), (2, 3), 2) if chosen.quick else (SPREADS, range(1, top + 1), runs)
        )
        seconds, found = timed(grid, model, spreads, degrees, runs)
        times.append(
            {"model": model, "runs": len(spreads) * len(degrees) * runs, "seconds": seconds}
        )
        rows += [
            r | {"paper": theirs.get((model, r["parameter"], r["spread"], r["degree"]), "")}
            for r in found
        ]
    write(chosen.out, "paper", rows)
    write(chosen.out, "paper_times", times)

    figure, (panel,) = panels(1, width=5)
    for model, name in dict.fromkeys((r["model"], r["parameter"]) for r in rows):
        mine = [r for r in rows if (r["model"], r["parameter"]) == (model, name) and r["paper"]]
        panel.loglog(
            [r["paper"] for r in mine],
            [max(r["error"], 1e-16) for r in mine],
            ".",
            label=f"{model}, {name}",
        )
    panel.axline((1, 1), (0.1, 0.1), color="grey", linewidth=0.8)
    panel.set(xlabel="the paper's median error", ylabel="ours", title="Point estimates")
    panel.legend(fontsize=8)
    figure.savefig(chosen.out / "paper.png")


if __name__ == "__main__":
    main()
