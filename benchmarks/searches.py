"""Hard searches: surefit beside SCIP, MAiNGO, differential evolution and IBEX's recorded times."""

import json
from fractions import Fraction
from itertools import islice

import global_peers
from clock import timed, within
from common import installed, load_kernels, median, options, with_bar, write
from formulas import Search
from groups import GROUPS

import surefit as sf

SOLVERS = ("surefit", "scip", "maingo", "evolution")
PEER_LIMIT = 5  # seconds
NEAR = 1e-3  # a peer's sum of squares may be this much above the least known, relatively
ROOT = 1e-10  # the greatest sum of squares at a point that counts as a root
SLACK = Fraction("1e-9")  # published values have 11 or 12 digits


def run_surefit(search):
    if not search.data:
        return sf.solve(search.equations, search.ranges, **within(search.limit))
    problem = sf.Problem(search.equations, search.data, search.ranges, initial=search.initial)
    return sf.fit(problem, scale=search.scale, **within(search.limit))


def meets(interval, text, floor=0):
    x = Fraction(text)
    slack = SLACK * max(abs(x), floor)
    return interval.lo <= x + slack and x - slack <= interval.hi


def with_surefit(search):
    seconds, result = timed(run_surefit, search)
    found = {"seconds": seconds, "end": result.status.value, "boxes": len(result.solutions)}
    found["undecided"] = sum(s.proof != "unique" for s in result.solutions)
    if search.data:
        found |= {"lo": float(result.minimum.lo), "hi": float(result.minimum.hi)}
    if "points" in search.known:
        boxes, floor = [*result.solutions, *result.pending], 0 if search.data else 1
        found["agrees"] = all(
            any(all(meets(box[name], x, floor) for name, x in point.items()) for box in boxes)
            for point in search.known["points"]
        )
    if "minimum" in search.known:
        found["agrees"] &= meets(result.minimum, search.known["minimum"])
    return found


def measure(solver, search):
    if solver == "surefit":
        return with_surefit(search)
    if solver == "evolution":
        found = global_peers.evolution(search, PEER_LIMIT)
    else:
        found = global_peers.branch_and_bound(solver, search, PEER_LIMIT)
    if found["point"]:
        found["value"] = float(search.sum_of_squares()(found["point"])[0])
    return found


def verdict(search, found, least):
    """Whether a peer's answer is right, by the value at its point."""
    rootless = not search.data and not search.known["points"]
    if found["end"] == "infeasible":
        return "right" if rootless else "wrong"
    if found["end"] != "finished":
        return found["end"]
    enough = least * (1 + NEAR) + global_peers.ABSOLUTE_GAP if search.data else ROOT
    return "right" if found["value"] <= enough else "missed"


def row(search, results):
    cells = {"problem": search.name, "unknowns": len(search.ranges)}
    least = min((r.get("hi", r.get("value", float("inf"))) for r in results.values()), default=0)
    least = float(search.known.get("minimum", least))
    for solver, found in results.items():
        cells[f"{solver}_s"] = found["seconds"]
        if solver != "surefit":
            cells[solver] = verdict(search, found, least)
            continue
        cells |= {"surefit": found["end"]}
        cells |= {key: found[key] for key in ("boxes", "undecided", "agrees") if key in found}
        cells |= {f"minimum_{key}": f"{found[key]:.10g}" for key in ("lo", "hi") if key in found}
        if ibex := search.known.get("ibex"):
            cells |= {"ibex_s": ibex, "surefit/ibex": found["seconds"] / ibex}
    return cells


def warm_up():
    load_kernels()
    run_surefit(Search("", ["y = a*exp(x)"], {"a": (0, 9)}, {"x": [1, 2], "y": [3, 7]}))
    run_surefit(Search("", ["cos(x) - x"], {"x": (0, 1)}))


def main():
    chosen = options(__doc__, data_folder=True, solvers=SOLVERS)
    packages = global_peers.PACKAGES
    solvers = [s for s in chosen.solvers or SOLVERS if s not in packages or installed(packages[s])]
    file = chosen.out / "searches.json"
    results = json.loads(file.read_text()) if chosen.solvers and file.exists() else {}
    if "surefit" in solvers:
        warm_up()
    for group, make in GROUPS.items():
        rows = []
        for search in with_bar(islice(make(chosen.data), 1 if chosen.quick else None), group):
            found = results.setdefault(search.name, {})
            found |= {solver: measure(solver, search) for solver in solvers}
            file.write_text(json.dumps(results, indent=1))
            rows.append(row(search, {s: found[s] for s in SOLVERS if s in found}))
        if rows:
            write(chosen.out, group, rows)
        if ratios := [r["surefit/ibex"] for r in rows if "surefit/ibex" in r]:
            print(f"surefit takes a median {median(ratios):.2g} times IBEX's time.")


if __name__ == "__main__":
    main()
