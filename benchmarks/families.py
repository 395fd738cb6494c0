"""Random members of the usual curve and population families, with noisy data made from each."""

import math
import random
from typing import NamedTuple

import numpy as np

import surefit as sf

# A formula, and the log-uniform ranges of its true values. T is the span of x, and Y the size of y.
CURVES = {
    "exponential": ("a*exp(-k*x) + c", "a 0.5*Y 1*Y, k 1.5/T 6/T, c 0.1*Y 0.5*Y"),
    "Michaelis-Menten": ("V*x/(K + x)", "V Y 2*Y, K 0.05*T 0.5*T"),
    "Hill": ("V*x^h/(K^h + x^h)", "V Y 2*Y, K 0.15*T 0.5*T, h 1 4"),
    "logistic": ("K/(1 + exp(-r*(x - m)))", "K Y 2*Y, r 6/T 20/T, m 0.3*T 0.6*T"),
    "Gompertz": ("K*exp(-b*exp(-r*x))", "K Y 2*Y, b 2 12, r 4/T 9/T"),
    "Weibull": ("K*(1 - exp(-(x/s)^c))", "K Y 2*Y, s 0.2*T 0.5*T, c 1 4"),
    "von Bertalanffy": ("L*(1 - exp(-k*(x + d)))", "L Y 2*Y, k 2/T 6/T, d 0.03*T 0.1*T"),
    "Chapman-Richards": ("A*(1 - exp(-k*x))^p", "A Y 2*Y, k 3/T 7/T, p 1.3 4"),
    "power": ("a*x^b", "a 0.1*Y Y, b 0.3 2"),
    "Ricker curve": ("a*x*exp(-b*x)", "a 3*Y/T 9*Y/T, b 1.5/T 5/T"),
    "peak": ("A*exp(-(x - m)^2/(2*s^2))", "A Y 2*Y, m 0.3*T 0.7*T, s 0.1*T 0.25*T"),
    "log-logistic": ("c + (d - c)/(1 + (x/m)^b)", "c 0.1*Y 0.3*Y, d Y 2*Y, m 0.15*T 0.4*T, b 2 5"),
}
POPULATIONS = {
    "Ricker": ("N*exp(r*(1 - N/K))", "r 0.4 2.4, K Y 2*Y"),
    "Beverton-Holt": ("R*N/(1 + N/M)", "R 1.6 4, M 0.5*Y Y"),
    "Gompertz map": ("N*exp(r*log(K/N))", "r 0.2 0.8, K Y 2*Y"),
    "Hassell": ("R*N/(1 + N/M)^b", "R 5 20, M 0.1*Y 0.4*Y, b 1.5 3"),
    "theta-logistic": ("N*exp(r*(1 - (N/K)^h))", "r 0.5 1.2, K Y 2*Y, h 0.6 2"),
}
STYLES = "kind", "from 0", "across 0", "none"


class Member(NamedTuple):
    family: str
    formula: str
    truth: dict[str, float]
    x: np.ndarray  # for a population, the counts that are stepped from
    y: np.ndarray

    @property
    def scale(self):
        return "log" if self.family in POPULATIONS else "linear"

    def predicted(self, x, *values):
        names = dict(zip(self.truth, values, strict=True)) | {"exp": np.exp, "log": np.log}
        return eval(self.formula.replace("^", "**"), names | {"x": x, "N": x})

    def sum_of_squares(self, values):
        on_scale = np.log if self.scale == "log" else np.asarray
        with np.errstate(all="ignore"):
            total = ((on_scale(self.y) - on_scale(self.predicted(self.x, *values))) ** 2).sum()
        return total if np.isfinite(total) else 1e300

    def ranges(self, style):
        factors = {"kind": (0.1, 10), "from 0": (0, 10), "across 0": (-10, 10)}.get(style)
        return factors and {n: [f"{x * f:.2g}" for f in factors] for n, x in self.truth.items()}

    def problem(self, style):
        if self.family in POPULATIONS:
            return sf.Problem(
                f"N[t+1] = {self.formula}", {"N": [self.x[0], *self.y]}, self.ranges(style)
            )
        return sf.Problem(f"y = {self.formula}", {"x": self.x, "y": self.y}, self.ranges(style))


def member(seed):
    """The families in turn, with 12 to 30 rows, a noise of 2 to 8%, and units over five decades."""
    rng, families = random.Random(seed), CURVES | POPULATIONS
    family = list(families)[seed % len(families)]
    formula, text = families[family]
    units = {"T": 10 ** rng.uniform(0, 3), "Y": 10 ** rng.uniform(-1, 4)}
    truth = {
        name: math.exp(rng.uniform(*(math.log(eval(end, dict(units))) for end in ends)))
        for name, *ends in map(str.split, text.split(", "))
    }
    rows, noise = rng.randint(12, 30), rng.uniform(0.02, 0.08)
    blank = Member(family, formula, truth, np.zeros(0), np.zeros(0))

    def rounded(values):
        return np.array([float(f"{value:.4g}") for value in values])

    if family in POPULATIONS:
        counts = [units["Y"] / 15]
        for _ in range(rows):
            counts.append(
                blank.predicted(counts[-1], *truth.values()) * rng.lognormvariate(0, noise)
            )
        return blank._replace(x=rounded(counts[:-1]), y=rounded(counts[1:]))
    x = rounded(np.linspace(0, units["T"], rows + 1)[rng.randint(0, 1) :])
    y = blank.predicted(x, *truth.values())
    return blank._replace(x=x, y=rounded([v + rng.gauss(0, noise * y.max()) for v in y]))
