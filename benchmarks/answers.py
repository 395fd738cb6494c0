"""The answer in floating point, with no start: on curves, grouped studies and long tables beside
scipy's local fit from the truth, and its profiles beside lmfit's."""

import math
import warnings

import lmfit_peer
import numpy as np
from clock import timed
from common import installed, median, options, with_bar, write
from families import POPULATIONS, member
from groups import nist
from intervals import DESIGNS, LEVEL
from scipy import sparse
from scipy.optimize import least_squares

import surefit as sf

CURVES, STUDIES, DRAWS = 170, 100, 10
NEAR = 1e-6  # a sum of squares may be this much above scipy's, relatively
FLUX = "y = R*exp(k*(T - 15)) - a*PAR*A/(a*PAR + A)"


class Study:
    """A member of a family, in 5 to 500 groups. Each unknown is shared, or varies about twofold."""

    def __init__(self, seed):
        self.member, rng = member(seed), np.random.default_rng(seed)
        m, self.count = self.member, round(5 * 100 ** rng.random())
        is_own = rng.random(len(m.truth)) < 0.5
        is_own[rng.integers(len(is_own))] = True
        self.own = [name for name, own in zip(m.truth, is_own, strict=True) if own]
        sizes = np.where(is_own, self.count, 1)
        self.places = [
            end - n + np.arange(self.count) % n
            for n, end in zip(sizes, sizes.cumsum(), strict=True)
        ]
        self.truth = np.hstack(
            [
                x * rng.lognormal(0, 0.18 * (n > 1), n)
                for x, n in zip(m.truth.values(), sizes, strict=True)
            ]
        )
        rows, noise = rng.integers(8, 16), rng.uniform(0.02, 0.08)
        if m.family in POPULATIONS:
            counts = [m.x[0] * rng.lognormal(0, 0.3, (self.count, 1))]
            for _ in range(rows):
                counts.append(
                    self.predicted(counts[-1], self.truth)
                    * rng.lognormal(0, noise, (self.count, 1))
                )
            self.x, self.y = np.hstack(counts[:-1]), np.hstack(counts[1:])
        else:
            self.x = np.tile(np.linspace(m.x[0], m.x[-1], rows), (self.count, 1))
            mean = self.predicted(self.x, self.truth)
            self.y = mean + rng.normal(0, noise * np.median(mean.max(axis=1)), mean.shape)

    def predicted(self, x, point):
        return self.member.predicted(x, *(point[own, None] for own in self.places))

    def problem(self):
        m, x, y = self.member, self.x, self.y
        if m.family in POPULATIONS:
            y = np.hstack([x[:, :1], y])
            data = {"g": np.arange(self.count).repeat(y.shape[1]), "N": y.ravel()}
            own = dict.fromkeys(self.own, (-math.inf, math.inf))
            return sf.Problem(f"N[t+1] = {m.formula}", data, series="g", by_series=own)
        words = m.formula.translate({ord(c): f" {c} " for c in "()*/+-^"}).split()
        formula = " ".join(word + "[g]" * (word in self.own) for word in words)
        data = {"g": np.arange(self.count).repeat(x.shape[1]), "x": x.ravel(), "y": y.ravel()}
        return sf.Problem(f"y = {formula}", data)

    def from_the_truth(self):
        on_scale, rows = np.log if self.member.scale == "log" else np.asarray, self.x.shape[1]
        pattern = sparse.lil_matrix((self.y.size, len(self.truth)))
        for own in self.places:
            pattern[np.arange(self.y.size), own.repeat(rows)] = 1

        def errors(point):
            return (on_scale(self.predicted(self.x, point)) - on_scale(self.y)).ravel()

        return (
            2
            * least_squares(
                errors, self.truth, jac_sparsity=pattern, x_scale="jac", max_nfev=200
            ).cost
        )


def answer(problem, scale="linear", **options):
    return sf.fit(problem(), scale=scale, prove=False, time_limit=None, **options)


def summary(kind, runs):
    """Each run has a name, our time and value, and scipy's."""
    missed = [name for name, _, ours, _, theirs in runs if not ours <= theirs * (1 + NEAR) + 1e-20]
    seconds = [run[1] for run in runs]
    return {
        "problems": kind,
        "as_good": len(runs) - len(missed),
        "of": len(runs),
        "median_s": median(seconds),
        "most_s": max(seconds),
        "scipy_median_s": median([run[3] for run in runs]),
        "missed": "; ".join(missed),
    }


def curves(count):
    for seed in with_bar(range(count), "curves"):
        m = member(seed)
        on_scale = np.log if m.scale == "log" else np.asarray
        theirs, local = timed(
            least_squares,
            lambda p, m=m, s=on_scale: s(m.predicted(m.x, *p)) - s(m.y),
            [*m.truth.values()],
            x_scale="jac",
        )
        ours, result = timed(answer, lambda m=m: m.problem("none"), m.scale)
        yield f"{m.family} {seed}", ours, result.best_value, theirs, 2 * local.cost


def studies(count):
    for seed in with_bar(range(count), "studies"):
        study = Study(seed)
        ours, result = timed(answer, study.problem, study.member.scale)
        yield f"{study.member.family} {seed}", ours, result.best_value, *timed(study.from_the_truth)


def nist_sets(searches):
    for search in with_bar(searches, "NIST"):
        ours, result = timed(answer, lambda s=search: sf.Problem(s.equations, s.data))
        yield search.name, ours, result.best_value, math.nan, float(search.known["minimum"])


def long_table(rows):
    rng, truth = np.random.default_rng(0), np.array([2, 0.07, 0.05, 25])
    light, heat = rng.uniform(0, 2000, rows).round(1), rng.uniform(5, 30, rows).round(2)

    def curve(p):
        return p[0] * np.exp(p[1] * (heat - 15)) - p[2] * light * p[3] / (p[2] * light + p[3])

    y = (curve(truth) + rng.normal(0, 2, rows)).round(3)
    theirs, local = timed(least_squares, lambda p: curve(p) - y, 1.3 * truth, x_scale="jac")
    ours, result = timed(answer, lambda: sf.Problem(FLUX, {"PAR": light, "T": heat, "y": y}))
    return summary(f"{rows} rows", [("flux", ours, result.best_value, theirs, 2 * local.cost)])


def profiles(draws):
    """lmfit is given the truth as its start."""
    for design in DESIGNS:
        rng, ours, theirs = np.random.default_rng(0), [], []
        for search in (design.draw(rng) for _ in range(draws)):
            counts = design.noise == "poisson"
            noise = {"y": "poisson"} if counts else None
            problem = sf.Problem(search.equations, search.data, search.ranges, noise=noise)
            ours.append(timed(answer, lambda p=problem: p, search.scale, confidence=LEVEL)[0])
            theirs.append(timed(lmfit_peer.profile, search, design.truth, LEVEL, counts)[0])
        yield {"design": design.name, "surefit_s": median(ours), "lmfit_s": median(theirs)}


def main():
    chosen = options(__doc__, data_folder=True)
    warnings.simplefilter("ignore")
    few = chosen.quick
    answer(lambda: member(0).problem("none"), confidence=LEVEL)  # the imports
    found = [summary("curves and maps", [*curves(2 if few else CURVES)])]
    found.append(summary("grouped studies", [*studies(2 if few else STUDIES)]))
    if searches := list(nist(chosen.data)):
        found.append(summary("NIST", [*nist_sets(searches[: 1 if few else None])]))
    write(chosen.out, "answers", [*found, *map(long_table, [10**4] if few else [10**5, 10**6])])
    if installed("lmfit"):
        write(chosen.out, "profiles", list(profiles(1 if few else DRAWS)))


if __name__ == "__main__":
    main()
