"""Fits with no ranges, beside curve_fit and differential evolution; and each style of range."""

import warnings
from collections import Counter

import numpy as np
from clock import timed, within
from common import load_kernels, median, options, with_bar, write
from families import STYLES, member
from groups import nist
from scipy.optimize import curve_fit, differential_evolution

import surefit as sf

MEMBERS = 85  # five of each family
LIMIT, NIST_LIMIT = 5, 20  # seconds
NEAR = 1e-3  # a sum of squares may be this much above the least known, relatively


def with_curve_fit(m):
    """From its default start, where every unknown is 1."""
    on_scale = np.log if m.scale == "log" else np.asarray
    try:
        start = np.ones(len(m.truth))
        return curve_fit(lambda x, *p: on_scale(m.predicted(x, *p)), m.x, on_scale(m.y), start)[0]
    except RuntimeError:
        return start


def with_evolution(m):
    """It needs ranges, and is given a hundred times each true value, on both sides of 0."""
    ranges = [(-100 * x, 100 * x) for x in m.truth.values()]
    return differential_evolution(m.sum_of_squares, ranges, seed=0).x


def with_surefit(m):
    best = sf.fit(m.problem("none"), scale=m.scale, **within(LIMIT)).best
    return [best.get(name, np.nan) for name in m.truth]


def best_points(members):
    solvers = {"surefit": with_surefit, "curve_fit": with_curve_fit, "evolution": with_evolution}
    seconds, found = {name: [] for name in solvers}, Counter()
    for m in with_bar(members, "best points"):
        values = {}
        for name, solver in solvers.items():
            spent, point = timed(solver, m)
            seconds[name].append(spent)
            values[name] = m.sum_of_squares(point)
        found.update(name for name, x in values.items() if x <= min(values.values()) * (1 + NEAR))
    return [
        {"solver": name, "median_s": median(spent), "best_found": found[name], "of": len(members)}
        for name, spent in seconds.items()
    ]


def styles(members):
    for style in STYLES:
        seconds, missed = [], []
        for m in with_bar(members, style):
            keywords = {"scale": m.scale, "confidence": 0.95, **within(LIMIT)}
            spent, result = timed(sf.fit, m.problem(style), **keywords)
            seconds.append(spent)
            missed += [m.family] * (result.status != "complete")
        row = {"ranges": style, "complete": len(members) - len(missed), "of": len(members)}
        yield row | {"median_s": median(seconds), "missed": "; ".join(missed)}


def rung(result):
    """The highest that every range reaches."""
    sides = [(result.ranges[name], abs(x)) for name, x in result.best.items()]
    if not result.next_ranges:
        return "top"
    if all(min(-side.lo, side.hi) >= 90 * size for side, size in sides):
        return "hundredfold"
    if all(side.lo < 0 < side.hi for side, _ in sides):
        return "other sign"
    return "with 0" if all(0 in side for side, _ in sides) else "lowest"


def nist_sets(searches):
    for search in with_bar(searches, "NIST"):
        problem = sf.Problem(search.equations, search.data)
        spent, result = timed(sf.fit, problem, **within(NIST_LIMIT))
        is_best = result.minimum.hi <= float(search.known["minimum"]) * (1 + 1e-6) + 1e-20
        row = {"set": search.name, "seconds": spent, "status": result.status.value}
        yield row | {"rung": rung(result), "certified_minimum": is_best}


def main():
    chosen = options(__doc__, data_folder=True)
    warnings.simplefilter("ignore")
    load_kernels()
    members = list(map(member, range(1 if chosen.quick else MEMBERS)))
    write(chosen.out, "best_points", best_points(members))
    write(chosen.out, "styles", list(styles(members)))
    if searches := list(nist(chosen.data)):
        write(
            chosen.out,
            "nist_unranged",
            list(nist_sets(searches[1:2] if chosen.quick else searches)),
        )


if __name__ == "__main__":
    main()
