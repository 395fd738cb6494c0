"""Noise in the steps: beside statsmodels, and on long series."""

import tracemalloc
import warnings
from collections import Counter

import numpy as np
from clock import timed, within
from common import installed, load_kernels, options, read, write
from groups import recorded

import surefit as sf

BOTH = {"process_noise": {"N": "lognormal"}, "noise": {"N": "lognormal"}}
DRIFT = "N[t+1] = N*exp(mu)"
GOMPERTZ = "N[t+1] = exp(a + c*log(N))"
STARTS = 20


def with_statsmodels(counts, rng):
    """The log-likelihood of the counts at the maximum that one random start leads to."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    logs, c = np.log(np.array(counts, dtype=float)), rng.uniform(-0.9, 0.9)
    model = SARIMAX(logs, order=(1, 0, 0), trend="c", measurement_error=True)
    start = [logs.mean() * (1 - c), c, *logs.var() * rng.uniform(0.02, 1, 2)]
    return model.fit(start, disp=False, maxiter=500).llf - logs.sum()


def redstart(counts, starts):
    ranges = {"a": (-5, 5), "c": (-0.99, 0.99)}
    problem = sf.Problem(GOMPERTZ, {"N": counts}, ranges, initial={"N": "stationary"}, **BOTH)
    sf.fit(problem)
    seconds, result = timed(sf.fit, problem)
    with_rivals, listed = timed(sf.fit, problem, rivals=0.5)
    rows = [{"solver": "surefit", "seconds": seconds, "status": result.status.value}]
    rows += [{"solver": "with rivals", "seconds": with_rivals, "rivals": len(listed.rivals)}]
    if installed("statsmodels"):
        rng = np.random.default_rng(0)
        with_statsmodels(counts, rng)
        runs = [timed(with_statsmodels, counts, rng) for _ in range(starts)]
        maxima = {"best": result, "second": listed.rivals[0]}
        ends = Counter(
            next((k for k, m in maxima.items() if abs(float(m.log_likelihood) - x) < 0.01), "other")
            for _, x in runs
        )
        rows += [{"solver": "statsmodels", "seconds": sum(s for s, _ in runs), **ends}]
    return rows


def drifting(rng, rows, mu):
    """Spreads of 0.1 in the steps and 0.15 in the records."""
    return 100 * np.exp(np.cumsum(rng.normal(mu, 0.1, rows)) + rng.normal(0, 0.15, rows))


def lengths(sizes):
    for rows in sizes:
        counts = recorded(drifting(np.random.default_rng(0), rows, 0.002))
        problem = sf.Problem(DRIFT, {"N": counts}, {"mu": (-1, 1)}, **BOTH)
        seconds, result = timed(sf.fit, problem, **within(60))
        tracemalloc.start()
        sf.fit(problem, **within(120))
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield {"rows": rows, "seconds": seconds, "python_MB": peak, "status": result.status.value}


def main():
    chosen = options(__doc__, data_folder=True)
    warnings.simplefilter("ignore")
    load_kernels()
    if table := read(chosen.data, "redstart"):
        write(chosen.out, "redstart", redstart(table["count"], 1 if chosen.quick else STARTS))
    write(chosen.out, "lengths", list(lengths([30] if chosen.quick else [125, 250, 500, 1000])))


if __name__ == "__main__":
    main()
