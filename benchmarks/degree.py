"""Certified width against the degree of the Taylor polynomials."""

from common import MODELS, SPREADS, options, panels, write
from grid import SHOWN, grid

TITLES = {"lpa": "LPA", "competition2": "2 species", "competition3": "3 species"}


def main():
    chosen = options(__doc__)
    spreads, degrees, runs = (
        ((0.05, 0.5), (2, 8), 1) if chosen.quick else (SPREADS, range(1, 11), 20)
    )
    rows = [row for model in MODELS for row in grid(model, spreads, degrees, runs)]
    write(chosen.out, "degree", rows)
    figure, axes = panels(len(MODELS), sharey=True)
    for panel, model in zip(axes, MODELS, strict=True):
        name = SHOWN[model][0]
        for k, spread in enumerate(spreads):
            mine = [
                r
                for r in rows
                if (r["model"], r["parameter"], r["spread"]) == (model, name, spread)
            ]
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
        panel.set(title=f"{TITLES[model]}, {name}", xlabel="degree N", xticks=list(degrees))
        panel.grid(alpha=0.25)
    axes[0].set_ylabel("relative to the true value (median)")
    axes[0].legend(title="ranges", fontsize=8)
    figure.suptitle("Certified width (solid) and the uncertified point estimate's error (dotted)")
    figure.savefig(chosen.out / "degree.png")


if __name__ == "__main__":
    main()
