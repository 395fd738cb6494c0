"""How far a median of ten runs, which is what the paper gives for three species, can stray."""

import numpy as np
from common import MODELS, options, with_bar, write
from grid import published

import surefit as sf

RUNS, RESAMPLES = 10, 20_000


def error(case, species, degree):
    """Of the point estimate of a_i_1. As in the authors' code, each species is solved by itself."""
    ranges = {name: r for name, r in case.ranges.items() if name.split("_")[1] == str(species)}
    problem = sf.Problem(case.equations[species - 1], case.data, ranges)
    points = sf.approximate(problem, degree=degree).solve(widen=False, eps=1e-18).solutions
    name = f"a_{species}_1"
    return min((abs(point[name] / float(case.truth[name]) - 1) for point in points), default=1.0)


def main():
    chosen, theirs = options(__doc__), published()
    draws, degrees = (3, (3,)) if chosen.quick else (400, (1, 3, 5))
    rows, rng = [], np.random.default_rng(0)
    for spread in (0.05, 0.5):
        cases = [MODELS["competition3"](spread, seed) for seed in range(draws)]
        for species, degree in with_bar([(i, n) for i in (1, 3) for n in degrees], "draws"):
            errors = np.array([error(case, species, degree) for case in cases])
            medians = np.median(rng.choice(errors, (RESAMPLES, RUNS)), axis=1)
            paper = theirs["competition3", f"a_{species}_1", spread, degree]
            rows.append(
                {
                    "parameter": f"a_{species}_1",
                    "spread": spread,
                    "degree": degree,
                    "draws": draws,
                    "lost": int(np.sum(errors == 1)),
                    "median": np.median(errors),
                    "ten_runs_5%": np.quantile(medians, 0.05),
                    "ten_runs_95%": np.quantile(medians, 0.95),
                    "paper": paper,
                    "share_below_paper": np.mean(medians < paper),
                }
            )
    write(chosen.out, "three_species", rows)


if __name__ == "__main__":
    main()
