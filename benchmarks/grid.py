"""The paper's experiment: for each range and degree, many random true values."""

import csv

from common import HERE, MODELS, median, with_bar

import surefit as sf

SHOWN = {"lpa": ("b", "c_PA"), "competition2": ("a_1_1",), "competition3": ("a_1_1", "a_3_1")}


def published():
    """The median errors of Berman, Forrest, Grote, Ovchinnikov and Rueda, from their tables.

    Their two-species table repeats a three-species one, so those figures are from their repository.
    Both three-species tables are headed a_31, but the repository shows that the first is of a_11.
    """
    table = csv.DictReader((HERE / "paper_medians.csv").read_text().splitlines())
    return {
        (r["model"], r["parameter"], float(r["spread"]), int(r["degree"])): float(r["median"])
        for r in table
    }


def one_run(case, degree):
    """For each parameter, the certified width and the point estimate's error, both relative."""
    system = sf.approximate(case.problem(), degree=degree)
    certified, points = system.solve(), system.solve(widen=False, eps=1e-18).solutions
    truth = {name: float(x) for name, x in case.truth.items()}
    # The square system can have other roots. Follow the one that the data came from.
    boxes = [s for s in certified.solutions if all(x in s[name] for name, x in case.truth.items())]
    widths = {
        name: float(boxes[0].core[name].width) / x if boxes else float("inf")
        for name, x in truth.items()
    }
    errors = [{name: abs(point[name] / x - 1) for name, x in truth.items()} for point in points]
    lost = dict.fromkeys(truth, 1.0)  # the paper's convention
    return {
        "E": float(system.E),
        "inside": case.is_in(certified),
        "width": widths,
        "lost": not points,
        "error": min(errors, key=lambda error: max(error.values()), default=lost),
    }


def grid(model, spreads, degrees, runs):
    cases = {spread: [MODELS[model](spread, seed) for seed in range(runs)] for spread in spreads}
    rows = []
    for spread, degree in with_bar([(s, n) for s in spreads for n in degrees], model):
        results = [one_run(case, degree) for case in cases[spread]]
        if not all(result["inside"] for result in results):
            raise SystemExit(f"FALSE CERTIFICATE: {model}, ±{spread:.0%}, degree {degree}")
        rows += [
            {
                "model": model,
                "parameter": name,
                "spread": spread,
                "degree": degree,
                "E": median(r["E"] for r in results),
                "width": median(r["width"][name] for r in results),
                "error": median(r["error"][name] for r in results),
                "runs": runs,
                "truth_in_box": sum(r["inside"] for r in results),
                "point_lost": sum(r["lost"] for r in results),
            }
            for name in SHOWN[model]
        ]
    return rows
