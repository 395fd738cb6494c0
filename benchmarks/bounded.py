"""Bounded errors: `enclose` beside Codac, and on records of states that are themselves in error."""

import codac_peer
from clock import timed, within
from common import installed, load_kernels, lpa, options, write
from groups import RICKER, path

import surefit as sf

LIMIT = 20  # seconds
# The worked example of Berman, Forrest, Grote, Ovchinnikov and Rueda: rounded up at each step.
COUNTS = {
    "L": [107, 33, 67, 36, 50, 38, 42],
    "P": [73, 86, 27, 54, 29, 40, 31],
    "A": [214, 240, 267, 273, 286, 292, 300],
}
COUNT_RANGES = {
    "b": (1, 20),
    "c_EL": (0, 0.05),
    "c_EA": (0, 0.05),
    "mu_L": (0, 1),
    "c_PA": (0, 0.02),
    "mu_A": (0, 1),
}


def excess(hull, result):
    """How much wider than the span of proved witnesses, at worst."""
    if not result.inner:
        return ""
    return max(
        float(hi - lo) / float(result.inner[name].width) - 1 for name, (lo, hi) in hull.items()
    )


def measure(label, problem):
    seconds, result = timed(sf.enclose, problem, **within(LIMIT))
    row = {"problem": label, "status": result.status.value, "seconds": seconds}
    return row | {"excess": excess(result.hull, result)}, result


def beside_codac(quick):
    errors = {"process": dict.fromkeys("LPA", (0, 1))}
    problem = sf.Problem(sf.models.lpa(), COUNTS, COUNT_RANGES, errors=errors)
    load_kernels()
    sf.enclose(problem)  # imports
    row, result = measure("LPA, the paper's counts", problem)
    rows = [row]
    larvae, adults = COUNTS["L"], COUNTS["A"]
    texts = [
        f"b*{a}*exp(-c_EL*{n} - c_EA*{a})" for n, a in zip(larvae[:-1], adults[:-1], strict=True)
    ]
    ranges = {name: COUNT_RANGES[name] for name in ("b", "c_EL", "c_EA")}
    for eps in ((3e-2,) if quick else (3e-3, 1e-3, 3e-4)) if installed("codac") else ():
        found = codac_peer.pave(texts, [[n - 1, n] for n in larvae[1:]], ranges, eps, LIMIT)
        row = {
            "problem": f"Codac, their larval block, eps {eps:g}",
            "seconds": found["seconds"] if found else f">{LIMIT}",
        }
        rows.append(
            row
            | ({"excess": excess(found["hull"], result), "boxes": found["boxes"]} if found else {})
        )
    return rows


def measured_states():
    case, errors = lpa(0.5, 0, rows=8), {"measurement": dict.fromkeys("LPA", "1%")}
    data = {name: [f"{float(x):.3g}" for x in column] for name, column in case.data.items()}
    yield "LPA, 8 rows to 1%", sf.Problem(case.equations, data, case.ranges, errors=errors)
    data = {"N": [f"{x:.3g}" for x in path(RICKER, {"r": 3.0, "K": 100}, {"N": 20}, 20)]}
    ranges, errors = {"r": (0.5, 4), "K": (20, 400)}, {"measurement": {"N": "2%"}}
    yield "chaotic Ricker, 20 rows to 2%", sf.Problem(RICKER[0], data, ranges, errors=errors)


def main():
    chosen = options(__doc__)
    rows = beside_codac(chosen.quick)
    if not chosen.quick:
        rows += [measure(*labelled)[0] for labelled in measured_states()]
    write(chosen.out, "enclose", rows)


if __name__ == "__main__":
    main()
