"""Time and memory for the proof of a study, against the number of groups, beside scipy's local fit
from the true values."""

import time
import tracemalloc

import numpy as np
from common import load_kernels, options, with_bar, write
from scipy.optimize import least_squares
from scipy.sparse import csr_array

import surefit as sf

TIMES = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8])
# The formula, in numpy too, the shared unknown's true value, and the span of the own one's.
FAMILIES = {
    "decays": ("s*exp(-o[g]*x)", lambda s, o, x: s * np.exp(-o * x), 5, (0.2, 1)),
    "enzymes": ("o[g]*x/(s + x)", lambda s, o, x: o * x / (s + x), 2, (5, 20)),
}


def measured(family, groups):
    formula, curve, shared, span = FAMILIES[family]
    rng = np.random.default_rng(groups)
    own, g = rng.uniform(*span, groups), np.arange(groups).repeat(len(TIMES))
    x = np.tile(TIMES, groups)
    y = (curve(shared, own[g], x) + rng.normal(0, 0.15, len(x))).round(4)
    ranges = {"s": (shared / 10, shared * 10), "o": (span[0] / 10, span[1] * 10)}
    problem = sf.Problem(f"y = {formula}", {"g": g, "x": x, "y": y}, ranges)
    row = {"family": family, "groups": groups}

    start, rows = time.process_time(), np.tile(np.arange(len(x)), 2)
    pattern = csr_array((np.ones(len(rows)), (rows, np.append(0 * g, 1 + g))))
    peer = least_squares(
        lambda p: curve(p[0], p[1:][g], x) - y, np.append(shared, own), jac_sparsity=pattern
    )
    row["scipy"] = time.process_time() - start
    for name, confidence in ("best fit", None), ("with intervals", 0.95):
        start = time.process_time()
        result = sf.fit(problem, confidence=confidence, time_limit=600)
        row[name] = time.process_time() - start
        assert result.status == "complete" and result.minimum.lo <= 2 * peer.cost
    tracemalloc.start()
    sf.fit(problem, time_limit=600)
    row["MB"] = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return row


if __name__ == "__main__":
    chosen = options(__doc__)
    load_kernels()
    measured("decays", 7)  # imports
    cases = [(f, n) for f in FAMILIES for n in ([10] if chosen.quick else [30, 100, 300])]
    write(chosen.out, "studies", [measured(*case) for case in with_bar(cases, "studies")])
