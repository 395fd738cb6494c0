"""The paper's experiments: its median errors beside ours, and certified width against degree."""

from clock import timed
from common import MODELS, SPREADS, options, panels, write
from grid import SHOWN, grid, published

# Degrees and runs. The paper makes 100 runs of the first two.
EXPERIMENTS = {"lpa": (10, 40), "competition2": (7, 40), "competition3": (5, 10)}
TITLES = {"lpa": "LPA", "competition2": "2 species", "competition3": "3 species"}


def plot_widths(folder, rows):
    figure, axes = panels(len(MODELS), sharey=True)
    for panel, model in zip(axes, MODELS, strict=True):
        name = SHOWN[model][0]
        for k, spread in enumerate(SPREADS):
            mine = [
                r
                for r in rows
                if (r["model"], r["parameter"], r["spread"]) == (model, name, spread)
            ]
            degrees = [r["degree"] for r in mine]
            panel.semilogy(
                degrees,
                [r["width"] for r in mine],
                "o-",
                color=f"C{k}",
                markersize=3,
                label=f"±{spread:.0%}",
            )
            # Point estimates are doubles, so a smaller error than this cannot be seen.
            errors = [r["error"] if r["error"] > 1e-15 else float("nan") for r in mine]
            panel.semilogy(degrees, errors, ":", color=f"C{k}")
        panel.set(
            title=f"{TITLES[model]}, {name}",
            xlabel="degree N",
            xticks=range(1, EXPERIMENTS[model][0] + 1),
        )
        panel.grid(alpha=0.25)
    axes[0].set_ylabel("relative to the true value (median)")
    axes[0].legend(title="ranges", fontsize=8)
    figure.suptitle("Certified width (solid) and the uncertified point estimate's error (dotted)")
    figure.savefig(folder / "degree.png")


def plot_agreement(folder, rows):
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
    figure.savefig(folder / "paper.png")


def main():
    chosen, theirs = options(__doc__), published()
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
    plot_widths(chosen.out, rows)
    plot_agreement(chosen.out, rows)


if __name__ == "__main__":
    main()
