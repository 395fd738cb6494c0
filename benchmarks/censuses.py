"""Noise in the steps: beside statsmodels, on long series, and what intervals cover."""

import math
import tracemalloc
import warnings
from collections import Counter

import numpy as np
from clock import timed, within
from common import installed, load_kernels, median, options, read, with_bar, write
from groups import recorded

import surefit as sf

BOTH = {"process_noise": {"N": "lognormal"}, "noise": {"N": "lognormal"}}
DRIFT, RICKER = "N[t+1] = N*exp(mu)", "N[t+1] = N*exp(r*(1 - N/K))"
GOMPERTZ = "N[t+1] = exp(a + c*log(N))"
STARTS, LIMIT = 20, 20
DRAWS = {"predictions": 400, "six records": 1000, "filtered": 150}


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


def drifting(rng, rows, mu=0.02):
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


def predictions(rng):
    counts = [30.0]
    for _ in range(29):
        counts.append(counts[-1] * math.exp(0.8 * (1 - counts[-1] / 100) + rng.normal(0, 0.15)))
    problem = sf.Problem(RICKER, {"N": recorded(counts[:25])}, {"r": (0, 3), "K": (20, 500)})
    result = sf.fit(problem, scale="log", forecast=5, **within(LIMIT))
    new = {k: result.predictions.get(f"N[{24 + k}]") for k in (1, 5)}
    return result, {f"{k} ahead": bool(x) and counts[24 + k] in x.interval for k, x in new.items()}


def six_records(rng):
    x, truth = np.array([0.5, 1, 2, 4, 8, 16]), {"V": 10, "K": 3}
    data = {"x": x, "y": recorded(10 * x / (3 + x) + rng.normal(0, 0.4, 6))}
    problem, held = sf.Problem("y = V*x/(K + x)", data, {"V": (0, 100), "K": (0.01, 100)}), {}
    for calibration in ("chi2", "F"):
        result = sf.fit(problem, confidence=0.95, calibration=calibration, **within(LIMIT))
        held |= {f"{n}, {calibration}": x in result.intervals[n].outer for n, x in truth.items()}
    return result, held


def filtered(rng):
    problem = sf.Problem(DRIFT, {"N": recorded(drifting(rng, 30))}, {"mu": (-1, 1)}, **BOTH)
    result = sf.fit(problem, confidence=0.95, **within(LIMIT))
    truth = {"mu": 0.02, "process spread of N": 0.1, "spread of N": 0.15}
    return result, {name: x in result.intervals[name].outer for name, x in truth.items()}


def coverage(name, experiment, draws):
    rng = np.random.default_rng(0)
    runs = [timed(experiment, rng) for _ in with_bar(range(draws), name)]
    common = {
        "draws": draws,
        "complete": sum(result.status == "complete" for _, (result, _) in runs),
        "median_s": median(seconds for seconds, _ in runs),
    }
    for quantity in runs[0][1][1]:
        share = sum(held[quantity] for _, (_, held) in runs) / draws
        yield {"experiment": name, "quantity": quantity, "held_%": 100 * share, **common}


def main():
    chosen = options(__doc__, data_folder=True)
    warnings.simplefilter("ignore")
    load_kernels()
    if table := read(chosen.data, "redstart"):
        write(chosen.out, "redstart", redstart(table["count"], 1 if chosen.quick else STARTS))
    write(chosen.out, "lengths", list(lengths([30] if chosen.quick else [125, 250, 500, 1000])))
    experiments = zip(DRAWS.items(), (predictions, six_records, filtered), strict=True)
    rows = [r for (name, n), e in experiments for r in coverage(name, e, 1 if chosen.quick else n)]
    write(chosen.out, "census_coverage", rows)


if __name__ == "__main__":
    main()
