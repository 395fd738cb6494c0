"""Exact data: time and memory against species, digits and rows."""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from clock import timed
from common import competition, lpa, options, panels, with_bar, write

import surefit as sf


def measure(case, eps):
    """Building the problem and estimating, in a process of its own so that its memory is too."""
    sf.estimate(lpa(0.5, 0).problem())  # imports
    seconds, result = timed(lambda: sf.estimate(case.problem(), eps, time_limit=None))
    if result.status != "complete" or not case.is_in(result):
        raise SystemExit("a benchmark problem was not solved")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1024**2 if sys.platform == "darwin" else 1024
    )
    return {
        "seconds": seconds,
        "megabytes": round(peak),
        "rounds": len(result.rounds),
        "bits": result.rounds[-1].precision,
    }


def main():
    chosen = options(__doc__)
    quick = chosen.quick
    runs = [("species", n, 0.05) for n in ((4,) if quick else (2, 3, 4, 5, 6, 7, 10, 20, 30, 50))]
    runs += [("species", n, 0.5) for n in (() if quick else (7, 10))]
    runs += [("digits", n, 0.5) for n in ((100,) if quick else (10, 30, 100, 300, 1000))]
    runs += [("rows", n, 0.2) for n in ((100,) if quick else (100, 1000, 10_000, 100_000))]
    rows = []
    for kind, size, spread in with_bar(runs, "scaling"):
        if kind == "species":
            case = competition(size, spread, seed=size)
        else:
            case = lpa(spread, 1, rows=size) if kind == "rows" else lpa(spread, 1, digits=size + 40)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found = pool.submit(measure, case, f"1e-{size}" if kind == "digits" else None).result()
        rows.append({"against": kind, "size": size, "spread": spread, **found})
    write(chosen.out, "scaling", rows)

    figure, axes = panels(3)
    for panel, kind in zip(axes, ("species", "digits", "rows"), strict=True):
        for spread in dict.fromkeys(r["spread"] for r in rows if r["against"] == kind):
            mine = [r for r in rows if (r["against"], r["spread"]) == (kind, spread)]
            panel.loglog(
                [r["size"] for r in mine],
                [r["seconds"] for r in mine],
                "o-",
                label=f"±{spread:.0%}",
            )
        panel.set(
            xlabel=kind, ylabel="seconds", title="competition" if kind == "species" else "LPA"
        )
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        if kind == "species":
            panel.set_xticks(ticks := [2, 3, 5, 7, 10, 20, 50], list(map(str, ticks)))
        panel.legend()
    figure.savefig(chosen.out / "scaling.png")


if __name__ == "__main__":
    main()
