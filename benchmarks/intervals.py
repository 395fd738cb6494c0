"""Proved profile intervals: coverage beside Wald intervals, and ends and time beside lmfit."""

from dataclasses import dataclass
from itertools import islice
from statistics import NormalDist

import lmfit_peer
import numpy as np
from clock import timed, within
from common import installed, load_kernels, median, options, read, with_bar, write
from formulas import NUMPY, Search, evaluate
from groups import recorded, sockeye

import surefit as sf

LEVEL = 0.95
DRAWS = 300
LMFIT_DRAWS = 100  # the first of them
SHORT = 0.01  # an end falls short if it is this far inside the inner interval, as a share of it


@dataclass
class Design:
    """An experiment that is simulated many times."""

    name: str
    curve: str
    x: list
    truth: dict
    ranges: dict
    noise: str
    spread: float = 0

    def draw(self, rng):
        mean = evaluate(self.curve, NUMPY, self.truth | {"x": np.array(self.x)})
        if self.noise == "poisson":
            y = rng.poisson(mean)
        else:
            errors = rng.normal(0, self.spread, mean.size)
            y = mean + errors if self.noise == "normal" else mean * np.exp(errors)
        data = {"x": recorded(self.x), "y": recorded(y)}
        scale = "log" if self.noise == "lognormal" else "linear"
        return Search(self.name, [f"y = {self.curve}"], self.ranges, data, scale=scale)


DESIGNS = [
    Design(
        "Poisson decay, 10 counts", "a*exp(-b*x)", list(range(10)),
        {"a": 8, "b": 0.4}, {"a": (0.1, 100), "b": (0, 5)}, "poisson",
    ),
    Design(
        "Beverton-Holt, 30 records", "a*x/(1 + x/K)", list(np.linspace(20, 300, 30)),
        {"a": 4, "K": 60}, {"a": (0.1, 100), "K": (1, 2000)}, "lognormal", 0.4,
    ),
    Design(
        "Michaelis-Menten, 8 records", "V*x/(K + x)", [0.5, 1, 2, 3, 4, 6, 8, 12],
        {"V": 10, "K": 5}, {"V": (0, 100), "K": (0.01, 100)}, "normal", 0.6,
    ),
]  # fmt: skip


def proved(search, counts=False):
    noise = {"y": "poisson"} if counts else None
    problem = sf.Problem(search.equations, search.data, search.ranges, noise=noise)
    return sf.fit(problem, scale=search.scale, confidence=str(LEVEL), **within(search.limit))


def shortfall(ends, result):
    """The greatest share of a proved inner interval that lmfit leaves out at one end; and whose."""
    inner = {name: result.intervals[name].inner for name in ends}
    return max(
        (
            (max(lo - float(x.lo), float(x.hi) - hi, 0) / float(x.width), name)
            for name, (lo, hi) in ends.items()
            if (x := inner[name]) is not None and x.width
        ),
        default=(0, ""),
    )


def coverage(design, draws, use_lmfit):
    """lmfit starts from the true values."""
    rng, counts = np.random.default_rng(0), design.noise == "poisson"
    z = NormalDist().inv_cdf((1 + LEVEL) / 2)
    times, results, peer_times, peer_ends = [], [], [], []
    for k in with_bar(range(draws), design.name):
        search = design.draw(rng)
        seconds, result = timed(proved, search, counts)
        times.append(seconds)
        results.append(result)
        if use_lmfit and k < LMFIT_DRAWS:
            seconds, ends = timed(lmfit_peer.profile, search, design.truth, LEVEL, counts)
            peer_times.append(seconds)
            peer_ends.append(ends)
    shared = {"complete": sum(r.status == "complete" for r in results), "surefit_s": median(times)}
    if use_lmfit:
        pairs = zip(peer_ends, results, strict=False)
        shared |= {
            "lmfit_s": median(peer_times),
            "lmfit_draws": len(peer_ends),
            "lmfit_failed": peer_ends.count(None),
            "lmfit_short": sum(shortfall(ends, r)[0] > SHORT for ends, r in pairs if ends),
        }
    for name, x in design.truth.items():
        extents = [r.intervals[name] for r in results]
        yield {
            "design": design.name,
            "unknown": name,
            "draws": draws,
            "in_outer": sum(x in e.outer for e in extents),
            "in_inner": sum(e.inner is not None and x in e.inner for e in extents),
            "in_wald": sum(
                abs(r.best[name] - x) <= z * r.standard_errors.get(name, 0) for r in results
            ),
            "no_wald": sum(name not in r.standard_errors for r in results),
            "at_edge": sum(bool(e.at_edge) for e in extents),
        } | shared


def single_fits(folder):
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 20, 12))
    data = {"x": recorded(x), "y": recorded(rng.normal(np.sin(1.3 * x), 0.9))}
    yield Search("A noisy cycle", ["y = a*sin(w*x)"], {"a": (0, 5), "w": (0.1, 3)}, data)
    if data := sockeye(folder):
        ranges = {"a": (1, 100), "b": (0, 0.1)}
        yield Search("Sockeye, Ricker", ["R = a*S*exp(-b*S)"], ranges, data, scale="log")
    if tits := read(folder, "parus_wytham"):
        data = {"N": tits["population"][:-1], "y": tits["population"][1:]}
        ranges = {"r": (0, 10), "K": (50, 500), "theta": (0.01, 10)}
        curve = "log(y/N) = r*(1 - (N/K)^theta)"  # log(exp(...)) would underflow for lmfit
        yield Search("Great tits, theta-logistic", [curve], ranges, data)
    if beetles := read(folder, "tribolium_desharnais_controls"):
        culture, stages = beetles["replicate"], {"L": "larvae", "P": "pupae", "A": "adults"}
        steps = [k for k in range(len(culture) - 1) if culture[k] == culture[k + 1]]
        data = {name: [beetles[stage][k] for k in steps] for name, stage in stages.items()}
        data |= {f"{n}_next": [beetles[stage][k + 1] for k in steps] for n, stage in stages.items()}
        equations = [text.replace("[t+1]", "_next") for text in sf.models.lpa().equations]
        ranges = {"b": (0.1, 50)} | dict.fromkeys(("c_EL", "c_EA", "c_PA"), (0, 0.1))
        ranges |= dict.fromkeys(("mu_L", "mu_A"), (0, 0.99))
        yield Search("Flour beetles, 216 records", equations, ranges, data, scale="log")


def beside_lmfit(search, use_lmfit):
    """lmfit starts from the proved global minimiser."""
    seconds, result = timed(proved, search)
    row = {"problem": search.name, "unknowns": len(search.ranges), "status": result.status.value}
    row |= {
        "surefit_s": seconds,
        "pieces": max(len(e.pieces) or 1 for e in result.intervals.values()),
    }
    if not use_lmfit:
        return row
    row["lmfit_s"], ends = timed(lmfit_peer.profile, search, result.best, LEVEL)
    if ends is None:
        return row | {"shortfall": "failed"}
    share, name = shortfall(ends, result)
    row["shortfall"] = float(share)
    if share > SHORT:
        inner = result.intervals[name].inner
        row |= {"of": name, "proved": f"{float(inner.lo):.4g} to {float(inner.hi):.4g}"}
        row |= {"lmfit": "{:.4g} to {:.4g}".format(*ends[name])}
    return row


def main():
    chosen, use_lmfit = options(__doc__, data_folder=True), installed("lmfit")
    first = DESIGNS[0]
    warm = first.draw(np.random.default_rng(0))
    load_kernels()
    proved(warm, counts=True)  # imports
    if use_lmfit:
        lmfit_peer.profile(warm, first.truth, LEVEL, counts=True)
    searches = islice(single_fits(chosen.data), 1 if chosen.quick else None)
    write(chosen.out, "intervals", [beside_lmfit(search, use_lmfit) for search in searches])
    draws = 2 if chosen.quick else DRAWS
    write(chosen.out, "coverage", [row for d in DESIGNS for row in coverage(d, draws, use_lmfit)])


if __name__ == "__main__":
    main()
