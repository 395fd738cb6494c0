"""The hard searches: fits that a modeller meets, NIST's sets and COPRIN's square systems."""

import json
from decimal import Decimal

import numpy as np
from common import read
from formulas import NUMPY, Search, evaluate

RICKER = ["N[t+1] = N*exp(r*(1 - N/K))", "y = N"]
# Seconds for NIST's longest sets. ENSO is not known to finish in any time.
NIST_LIMITS = dict.fromkeys(["Gauss1", "Gauss2", "Gauss3", "Hahn1", "Thurber"], 120)


def recorded(values):
    return [f"{x:.5g}" for x in values]


def path(equations, truth, start, rows):
    """The true values of the one output, which comes last."""
    search = Search("", equations, {}, {"y": [0] * rows}, start)
    return np.array(list(search.residuals(truth, NUMPY)))


def simulated():
    rng = np.random.default_rng(0)
    for kind, r, rows in (("calm", 1.8, 25), ("cycling", 2.3, 30), ("chaotic", 3.0, 12)):
        counts = path(RICKER, {"r": r, "K": 100}, {"N": 20}, rows) * rng.lognormal(0, 0.1, rows)
        ranges = {"r": (0.1, 4), "K": (10, 1000), "N0": (1, 100)}
        name = f"Ricker, {kind}, {rows} counts"
        yield Search(name, RICKER, ranges, {"y": recorded(counts)}, {"N": "N0"}, "log")

    sir = ["S[t+1] = S - beta*S*I", "I[t+1] = I + beta*S*I - gamma*I", "y = I"]
    start = {"S": 10**9, "I": 30}
    cases = path(sir, {"beta": 5e-10, "gamma": 0.1}, start, 14) * rng.lognormal(0, 0.05, 14)
    ranges = {"beta": (0, 0.1), "gamma": (0, 0.5)}
    yield Search(
        "Epidemic, a rate of 5e-10 in [0, 0.1]", sir, ranges, {"y": recorded(cases)}, start
    )

    logistic, x = "K/(1 + (K - N0)/N0*exp(-r*x))", np.arange(48) / 2
    y = evaluate(logistic, NUMPY, {"K": 1.2, "N0": 0.05, "r": 0.4, "x": x}) + rng.normal(
        0, 0.02, 48
    )
    ranges = {"K": (0, 10), "N0": (0, 1), "r": (0, 5)}
    data = {"x": recorded(x), "y": recorded(y)}
    yield Search("Logistic curve, K and N0 from 0", [f"y = {logistic}"], ranges, data)

    x = rng.uniform(0, 20, 10_000)
    data = {"x": recorded(x), "y": recorded(5 * np.exp(-0.3 * x) + 2 + rng.normal(0, 0.2, x.size))}
    ranges = {"a": (0, 100), "b": (0, 10), "c": (-10, 10)}
    yield Search("Decay, 10,000 rows", ["y = a*exp(-b*x) + c"], ranges, data)


def sockeye(folder):
    """Spawners and recruits, without the year of a rockslide."""
    if not (table := read(folder, "sockeye_skeena")):
        return None
    kept = [k for k, year in enumerate(table["year"]) if year != "1951"]
    return {"S": [table["spawners"][k] for k in kept], "R": [table["recruits"][k] for k in kept]}


def observed(folder):
    if gause := read(folder, "gause_paramecium"):
        ranges = {"r": (0, 5), "K": (1, 10_000), "N0": (0.1, 100)}
        yield Search(
            "Paramecium", RICKER, ranges, {"y": gause["aurelia_alone"]}, {"N": "N0"}, "log"
        )
        equations = [
            "A[t+1] = A*exp(r1*(1 - (A + alpha*C)/K1))",
            "C[t+1] = C*exp(r2*(1 - (C + beta*A)/K2))",
            "y1 = A",
            "y2 = C",
        ]
        ranges = {"r1": (0, 2), "K1": (100, 1000), "alpha": (0, 5)}
        ranges |= {"r2": (0, 2), "K2": (30, 1000), "beta": (0, 5)}
        data = {"y1": gause["aurelia_mixed"], "y2": gause["caudatum_mixed"]}
        yield Search("Paramecium, two species", equations, ranges, data, {"A": 2, "C": 2}, "log")
    if tits := read(folder, "parus_wytham"):
        ranges = {"r": (0, 4), "K": (50, 500), "N0": (50, 500)}
        yield Search("Great tits", RICKER, ranges, {"y": tits["population"]}, {"N": "N0"}, "log")
    if tuna := read(folder, "albacore_south_atlantic"):
        equations = ["P[t+1] = P + r*P*(1 - P) - catch/K", "y = q*K*P"]
        ranges = {"r": (0, 2), "K": (0, 10_000), "q": (0, 10)}
        data = {"catch": tuna["catch"], "y": tuna["index"]}
        yield Search("Albacore, K from 0", equations, ranges, data, {"P": 1}, "log")
    if flu := read(folder, "influenza_boarding_school"):
        equations = [
            "S[t+1] = S - beta*S*I + delta*R",
            "I[t+1] = I + beta*S*I - gamma*I",
            "R[t+1] = R + gamma*I - delta*R",
            "y = I",
        ]
        ranges, start = (
            dict.fromkeys(("beta", "gamma", "delta"), (0, 1)),
            {"S": 762, "I": 1, "R": 0},
        )
        yield Search("Influenza, SIRS", equations, ranges, {"y": flu["in_bed"]}, start)
    if data := sockeye(folder):
        for name, curve, c in (
            ("Shepherd, b from 0", "a*S/(1 + (b*S)^c)", (0.1, 10)),
            ("Deriso, c across 0", "a*S*(1 - b*c*S)^(1/c)", (-5, 1)),
        ):
            ranges = {"a": (0, 100), "b": (0, 1), "c": c}
            yield Search(f"Sockeye, {name}", [f"R = {curve}"], ranges, data, scale="log")


def fits(folder):
    yield from simulated()
    yield from observed(folder)


def nist(folder):
    """Each range runs from a tenth of the certified value to ten times it, to three digits."""
    sets, values = read(folder, "nist_certified_fits"), read(folder, "nist_certified_parameters")
    if not (sets and values):
        return
    for name, model, least in sorted(
        zip(sets["dataset"], sets["model"], sets["residual_sum_of_squares"], strict=True)
    ):
        rows = zip(values["dataset"], values["parameter"], values["certified_value"], strict=True)
        point = {parameter: x for dataset, parameter, x in rows if dataset == name}
        ranges = {
            parameter: [f"{end:.3g}" for end in sorted((Decimal(x) / 10, Decimal(x) * 10))]
            for parameter, x in point.items()
        }
        if data := read(folder, f"nist_{name.lower()}"):
            equation = f"{'log(y)' if name == 'Nelson' else 'y'} = {model}"  # as NIST has it
            limit = NIST_LIMITS.get(name, Search.limit)
            known = {"minimum": least, "points": [point]}
            yield Search(name, [equation], ranges, data, limit=limit, known=known)


def systems(folder):
    file = folder / "square_systems.json"
    if not file.exists():
        print(f"Skipping what needs {file}.")
        return
    for system in json.loads(file.read_text(encoding="utf-8")):
        known = {"points": system["roots"], "ibex": system["ibex_seconds"]}
        yield Search(system["name"], system["zeros"], system["ranges"], known=known)


GROUPS = {"fits": fits, "nist": nist, "systems": systems}
