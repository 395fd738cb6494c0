"""Real measurements: `enclose` beside Codac, and `fit` beside scipy and NIST's certified values."""

import csv
from decimal import Decimal

import codac_peer
import numpy as np
from common import options, panels, timed, with_bar, write
from scipy.optimize import least_squares

import surefit as sf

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
BEETLE_RANGES = {
    "b": (0.1, 50),
    "c_EL": (0, 0.1),
    "c_EA": (0, 0.1),
    "mu_L": (0, 0.99),
    "c_PA": (0, 0.1),
    "mu_A": (0, 0.99),
}
# Each range holds NIST's certified value and its second starting value.
_LANCZOS = [(0, 2), (0, 2), (0, 6), (2, 4.5), (0, 7), (4.5, 8)]
NIST_RANGES = {
    "Misra1a": [(1, 1000), (1e-5, 0.01)],
    "BoxBOD": [(1, 1000), (0.01, 10)],
    "Chwirut1": [(0, 1), (0.001, 0.1), (0.001, 0.1)],
    "Chwirut2": [(0, 1), (0.001, 0.1), (0.001, 0.1)],
    "Rat42": [(1, 200), (0, 10), (0, 1)],
    "Eckerle4": [(0.1, 10), (1, 20), (400, 500)],
    "MGH10": [(1e-4, 2), (1000, 40_000), (100, 2500)],
    "Rat43": [(100, 1000), (0, 10), (0.1, 2), (0.1, 5)],
    "MGH17": [(0, 1), (0, 5), (-5, 0), (0.001, 0.1), (0.001, 0.1)],
    "Lanczos1": _LANCZOS,
    "Lanczos2": _LANCZOS,
    "Lanczos3": _LANCZOS,
}


def read(folder, name):
    rows = list(csv.DictReader((folder / f"{name}.csv").read_text(encoding="utf-8").splitlines()))
    return {key: [row[key] for row in rows] for key in rows[0]}


def enclosure(quick):
    errors = {"process": dict.fromkeys("LPA", (0, 1))}
    seconds, result = timed(
        sf.enclose, sf.Problem(sf.models.lpa(), COUNTS, COUNT_RANGES, errors=errors)
    )

    def excess(hull):
        """How much wider than the span of proved witnesses, at worst."""
        return max(
            float(hi - lo) / float(result.inner[name].width) - 1 for name, (lo, hi) in hull.items()
        )

    rows = [
        {"solver": "surefit, all six parameters", "seconds": seconds, "excess": excess(result.hull)}
    ]
    larvae, adults = COUNTS["L"], COUNTS["A"]
    texts = [
        f"b*{a}*exp(-c_EL*{n} - c_EA*{a})" for n, a in zip(larvae[:-1], adults[:-1], strict=True)
    ]
    ranges = {name: COUNT_RANGES[name] for name in ("b", "c_EL", "c_EA")}
    for eps in ((3e-3,) if quick else (3e-3, 1e-3, 3e-4, 1e-4)) if codac_peer.installed() else ():
        found = codac_peer.pave(texts, [[n - 1, n] for n in larvae[1:]], ranges, eps, 120)
        row = {
            "solver": f"Codac, larval block, eps {eps:g}",
            "seconds": found["seconds"] if found else ">120",
        }
        rows.append(
            row | ({"excess": excess(found["hull"]), "boxes": found["boxes"]} if found else {})
        )
    return rows


def compare(label, problem, residuals, ranges, limit, starts, **keywords):
    seconds, result = timed(sf.fit, problem, eps=1e-16, time_limit=limit, **keywords)
    lo, hi = np.array(list(ranges.values()), dtype=float).T
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        fits = [
            timed(least_squares, residuals, rng.uniform(lo, hi), bounds=(lo, hi))
            for _ in range(starts)
        ]
    local = float(np.median([time for time, _ in fits]))
    row = {
        "problem": label,
        "parameters": len(ranges),
        "status": result.status.value,
        "surefit_s": seconds,
        "scipy_s": local,
    }
    misses = sum(2 * found.cost > 1.001 * result.minimum.hi + 1e-20 for _, found in fits)
    row |= {"surefit/scipy": seconds / local, "scipy_misses": f"{misses}/{starts}"}
    return row | {
        "minimum_lo": f"{float(result.minimum.lo):.10e}",
        "minimum_hi": f"{float(result.minimum.hi):.10e}",
    }, result


def nist(folder, name, limit, starts):
    fits, certified = read(folder, "nist_certified_fits"), read(folder, "nist_certified_parameters")
    formula, data = fits["model"][fits["dataset"].index(name)], read(folder, f"nist_{name.lower()}")
    ranges = {f"b{k + 1}": range_ for k, range_ in enumerate(NIST_RANGES[name])}
    x, y = (np.array(data[key], dtype=float) for key in "xy")
    predict = eval(f"lambda {', '.join(ranges)}: {formula}", {"exp": np.exp, "x": x})
    row, result = compare(
        name,
        sf.Problem(f"y = {formula}", data, ranges),
        lambda p: predict(*p) - y,
        ranges,
        limit,
        starts,
    )
    values = {
        p: v
        for d, p, v in zip(
            *(certified[k] for k in ("dataset", "parameter", "certified_value")), strict=True
        )
        if d == name
    }

    def covers(box):
        """Whether the box meets the numbers that round to NIST's eleven digits."""
        half = {p: Decimal(5).scaleb(Decimal(v).adjusted() - 11) for p, v in values.items()}
        return all(
            box[p].lo <= Decimal(v) + half[p] and Decimal(v) - half[p] <= box[p].hi
            for p, v in values.items()
        )

    agreement = "all digits" if result.status == "complete" else "covered"
    return row | {
        "nist": agreement if any(map(covers, [*result.solutions, *result.pending])) else "DIFFERS"
    }


def beetles(folder, limit, starts):
    data, columns = (
        read(folder, "tribolium_desharnais_controls"),
        {"L": "larvae", "P": "pupae", "A": "adults"},
    )
    problem = sf.Problem(
        sf.models.lpa(), data, BEETLE_RANGES, time="week", series="replicate", columns=columns
    )
    counts = np.array([data[name] for name in columns.values()], dtype=float).reshape(3, 4, -1)
    larvae, pupae, adults = counts[:, :, :-1]

    def residuals(p):
        b, c_el, c_ea, mu_l, c_pa, mu_a = p
        predicted = [
            b * adults * np.exp(-c_el * larvae - c_ea * adults),
            larvae * (1 - mu_l),
            pupae * np.exp(-c_pa * adults) + adults * (1 - mu_a),
        ]
        return np.log(counts[:, :, 1:] / predicted).ravel()

    return compare("flour beetles", problem, residuals, BEETLE_RANGES, limit, starts, scale="log")[
        0
    ]


def main():
    chosen = options(__doc__, data_folder=True)
    limit, starts = (5, 2) if chosen.quick else (60, 20)
    write(chosen.out, "enclose", enclosure(chosen.quick))
    names = [
        n
        for n in list(NIST_RANGES)[: 2 if chosen.quick else None]
        if (chosen.data / f"nist_{n.lower()}.csv").exists()
    ]
    rows = [nist(chosen.data, name, limit, starts) for name in with_bar(names, "NIST")]
    if (chosen.data / "tribolium_desharnais_controls.csv").exists():
        rows.append(beetles(chosen.data, limit, starts))
    if not rows:
        print(f"Skipping the fits: {chosen.data} has none of their data sets.")
        return
    write(chosen.out, "fit", rows)

    figure, (panel,) = panels(1, width=9)
    labels = [
        row["problem"] + ("" if row["status"] == "complete" else "\n(incomplete)") for row in rows
    ]
    panel.semilogy(
        labels, [row["surefit_s"] for row in rows], "o", label="surefit, global and proved"
    )
    panel.semilogy(labels, [row["scipy_s"] for row in rows], "s", label="scipy, one local fit")
    panel.tick_params(axis="x", labelrotation=45, labelsize=8)
    panel.set_ylabel("seconds")
    panel.legend()
    figure.savefig(chosen.out / "fit.png")


if __name__ == "__main__":
    main()
