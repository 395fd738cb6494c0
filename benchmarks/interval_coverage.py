"""How often each kind of 95% interval holds the truth, in seeded simulations.

The data are drawn here, in numpy. The intervals are the profiles of a fit without proof, which the
proved ones exceed by at most 0.5%. (A script named coverage.py would hide the package from numba.)
"""

import math
import zlib
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from clock import timed
from common import median, options, with_bar, write
from groups import recorded

import surefit as sf

DRAWS, FEWER_DRAWS, AHEAD = 300, 100, 3
DRIFT, RICKER = "N[t+1] = N*exp(mu)", "N[t+1] = N*exp(r*(1 - N/K))"


class Draw(NamedTuple):
    """A problem, and the true values of what its fit gives intervals for."""

    problem: sf.Problem
    unknowns: dict
    paths: dict
    records: dict
    derived: dict = {}  # noqa: RUF012
    spreads: dict = {}  # noqa: RUF012
    states: dict = {}  # noqa: RUF012 (by name and row)


class Design(NamedTuple):
    name: str
    draw: Callable[[np.random.Generator], Draw]
    calibration: str = "chi2"
    draws: int = DRAWS


def curve(model, mean, x, truth, derived, scatter, noise=None, **columns):
    """The last x is that of the new record."""
    x = np.array(x, dtype=float)
    name, means = f"y[{len(x) - 1}]", mean(x)

    def draw(rng):
        y = scatter(rng, means)
        data = {"x": recorded(x), "y": [*recorded(y[:-1]), None], **columns}
        ranges = {n: (min(v / 50, v * 50), max(v / 50, v * 50)) for n, v in truth.items()}
        problem = sf.Problem(model, data, ranges, noise=noise and {"y": noise})
        return Draw(problem, truth, {name: means[-1]}, {name: y[-1]}, derived)

    return draw


def saturation(count, scatter, noise=None, model="y = V*x/(K + x)", **more):
    x, truth = [*np.geomspace(0.5, 16, count), 5], {"V": 20, "K": 3} | more
    mean = lambda x: 20 * x / (3 + x)  # noqa: E731
    return curve(f"{model}; slope = V/K", mean, x, truth, {"slope": 20 / 3}, scatter, noise)


def two_columns(rng):
    x = np.arange(1.0, 12)
    y, z = rng.normal(2 + x, 0.5), rng.normal(3 * x, 4)
    data = {"x": x, "y": [*recorded(y[:-1]), None], "z": [*recorded(z[:-1]), None]}
    model, ranges = "y = a + b*x; z = c*b*x; both = b*c", dict.fromkeys("abc", (-50, 50))
    problem = sf.Problem(model, data, ranges, noise=dict.fromkeys("yz", "normal"))
    truth, new = {"a": 2, "b": 1, "c": 3}, {"y[10]": y[-1], "z[10]": z[-1]}
    return Draw(problem, truth, {"y[10]": 13, "z[10]": 33}, new, {"both": 3})


def recurrence(model, step, start, rows, truth, ranges, steps, records=None, gaps=(), **settings):
    """`step` takes a value and its noise. With `records`, the counts have lognormal noise too."""

    def draw(rng):
        values = [start]
        for _ in range(rows + AHEAD - 1):
            values.append(step(values[-1], rng.normal(0, steps)))
        counts = np.array(values) * np.exp(rng.normal(0, records or 0, len(values)))
        column = [None if k in gaps else y for k, y in enumerate(recorded(counts[:rows]))]
        paths = [values[rows - 1]]
        for _ in range(AHEAD):
            paths.append(step(paths[-1], 0))
        problem, ahead = sf.Problem(model, {"N": column}, ranges, **settings), (1, AHEAD)
        return Draw(
            problem, truth,
            {f"N[{rows - 1 + k}]": paths[k] for k in ahead},
            {f"N[{rows - 1 + k}]": counts[rows - 1 + k] for k in ahead},
            spreads={"process spread of N": steps, "spread of N": records},
            states={("N", k): values[k] for k in [rows // 2] if k in gaps or records},
        )  # fmt: skip

    return draw


def drift(rows, steps, records, spreads=(0.1, 0.15), **more):
    step = lambda n, e: n * math.exp(0.02 + e)  # noqa: E731
    settings = {"process_noise": {"N": steps}, "noise": {"N": records}} | more
    return recurrence(DRIFT, step, 100, rows, {"mu": 0.02}, {"mu": (-1, 1)}, *spreads, **settings)


def ricker(rows, steps, records=None, **settings):
    step = lambda n, e: n * math.exp(0.8 * (1 - n / 100) + e)  # noqa: E731
    truth, ranges = {"r": 0.8, "K": 100}, {"r": (0, 2), "K": (20, 500)}
    return recurrence(RICKER, step, 15, rows, truth, ranges, steps, records, **settings)


def epidemic(rng):
    """An outbreak that took off, seen for eight generations."""
    cases = [0]
    while min(cases) == 0:
        cases = [8]
        for _ in range(8):
            pool = 1000 - sum(cases)
            cases.append(int(rng.binomial(pool, -math.expm1(-2 * cases[-1] / 1000))))
    problem = sf.Problem(
        "I[t+1] = S*(1 - exp(-beta*I/S0)); S[t+1] = S - I[t+1]; threshold = S0/beta",
        {"I": cases[:-1]}, {"beta": (0.1, 20), "S0": (100, 20_000)},
        initial={"S": "S0 - 8"}, noise={"I": {"binomial": "S[t-1]"}},
    )  # fmt: skip
    path = -pool * math.expm1(-2 * cases[-2] / 1000)
    truth = {"beta": 2, "S0": 1000}
    return Draw(problem, truth, {"I[8]": path}, {"I[8]": cases[-1]}, {"threshold": 500})


def designs():
    def normal(spread):
        return lambda rng, mean: rng.normal(mean, spread)

    def both_levels(name, draw):
        return Design(name, draw), Design(name, draw, "F")

    x, truth = [*range(8), 10], {"a": 2, "b": 1}
    line = curve("y = a + b*x; zero = a/b", lambda x: 2 + x, x, truth, {"zero": 2}, normal(0.5))
    yield from both_levels("A line, 8 normal records", line)
    yield from both_levels("A saturation, 6 normal records", saturation(6, normal(0.8)))
    draw = saturation(20, lambda g, m: m * g.lognormal(0, 0.2, m.size), "lognormal")
    yield Design("20 lognormal", draw)
    yield Design("20 sqrt", saturation(20, lambda g, m: g.normal(m**0.5, 0.3) ** 2, "sqrt"))
    yield Design("8 of known spread", saturation(8, normal(0.8), {"normal": 0.8}))
    model, scatter = "m = V*x/(K + x); y = m", lambda g, m: g.normal(m, 0.1 * m)
    yield Design("20 of spread cv*m", saturation(20, scatter, {"normal": "cv*m"}, model, cv=0.1))
    yield Design("10 Poisson", saturation(10, lambda g, m: g.poisson(m), "poisson"))
    scatter, noise = lambda g, m: g.negative_binomial(4, 4 / (4 + m)), {"negative_binomial": "k"}
    yield Design("30 negative binomial", saturation(30, scatter, noise, k=4))
    draw = saturation(10, lambda g, m: g.binomial(25, m / 25), {"binomial": 25})
    yield Design("10 binomial", draw)
    model, scatter = "1/y = (K + x)/(V*x)", lambda g, m: 1 / g.normal(1 / m, 0.01)
    yield Design("8 normal in 1/y", saturation(8, scatter, model=model), "F")
    yield Design("Two columns of 10, each with its spread", two_columns)
    yield Design("A chain binomial, 8 counts", epidemic)

    ranges, truth = {"a": (-50, 50), "c": (-2, 2)}, {"a": 2, "c": 0.8}
    step = lambda n, e: 2 + 0.8 * n + e  # noqa: E731
    draw = recurrence("N[t+1] = a + c*N", step, 10, 15, truth, ranges, 1)
    yield from both_levels("An autoregression, 15 records", draw)
    step = lambda n, e: n + math.exp(2 + e)  # noqa: E731
    draw = recurrence("log(N[t+1] - N) = a", step, 100, 12, {"a": 2}, {"a": (-9, 9)}, 0.5)
    yield Design("log(N[t+1] - N) = a, 12 records", draw, "F")
    lognormal = {"N": "lognormal"}
    yield Design("Ricker, 25 counts", ricker(25, 0.15, noise=lognormal), "F")
    settings = {"predict": "trajectory", "initial": {"N": (1, 100)}, "noise": lognormal}
    yield Design("Ricker as a trajectory, 15 counts", ricker(15, 0, 0.15, **settings), "F")

    draw = drift(20, "lognormal", "none", (0.1, None), gaps=(3, 9, 10, 11))
    yield Design("A drift, 16 exact counts with gaps", draw, "F")
    steps, records = {"lognormal": 0.1}, {"lognormal": 0.15}
    yield Design("A drift, 30 counts, both spreads known", drift(30, steps, records))
    draw = drift(30, "lognormal", records)
    yield Design("A drift, 30 counts, the records' spread known", draw, draws=FEWER_DRAWS)
    for rows in 15, 30, 120:
        draw = drift(rows, "lognormal", "lognormal")
        yield Design(f"A drift, {rows} counts, neither known", draw, draws=FEWER_DRAWS)
    draw = ricker(30, 0.15, 0.1, noise={"N": {"lognormal": 0.1}}, process_noise=lognormal)
    yield Design("Ricker, extended filter, the records' spread known", draw, draws=FEWER_DRAWS)


def outcomes(draw, result):
    """For each interval, its kind, its name and whether it holds the truth. A missing one fails."""
    kinds = {"unknown": draw.unknowns, "derived": draw.derived, "path": draw.paths}
    kinds["spread"] = {n: x for n, x in draw.spreads.items() if n in result.intervals}
    for kind, truth in kinds.items():
        for name, x in truth.items():
            found = result.intervals.get(name)
            yield kind, name, bool(found and found.profile) and float(x) in found.profile
    for name, x in draw.records.items():
        found = result.predictions.get(name)
        yield "new record", name, bool(found) and float(x) in found.interval
    for (name, row), x in draw.states.items():
        if track := result.smoothed.get(name):
            yield "smoothed", f"{name}[{row}]", track.lower[row] <= x <= track.upper[row]


def coverage(design, draws):
    rng = np.random.default_rng(zlib.crc32(design.name.encode()))
    held, times, warned = defaultdict(list), [], 0
    for _ in with_bar(range(draws), design.name):
        draw = design.draw(rng)
        steps = max(AHEAD * (len({n[0] for n in draw.paths}) < len(draw.paths)), 1)
        seconds, result = timed(
            sf.fit, draw.problem, forecast=steps, calibration=design.calibration, prove=False
        )
        times.append(seconds)
        warned += any("cover the truth" in note for note in result.notes)
        for kind, name, is_held in outcomes(draw, result):
            held[kind, name].append(is_held)
    shared = {"draws": draws, "with_a_note": warned, "median_s": median(times)}
    for (kind, name), found in held.items():
        row = {"design": design.name, "level": design.calibration, "kind": kind, "of": name}
        yield row | {"held_%": 100 * sum(found) / draws} | shared


def main():
    chosen = options(__doc__)
    rows = [row for x in designs() for row in coverage(x, 1 if chosen.quick else x.draws)]
    write(chosen.out, "interval_coverage", rows)


if __name__ == "__main__":
    main()
