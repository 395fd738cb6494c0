"""An oracle for linear models with two noises: the joint normal law of all the values, in mpmath.

It has no filter. A value is a constant plus a combination of independent standard normals.
"""

import itertools

import mpmath as mp
from support import real

_sources = itertools.count()


class Normal:
    def __init__(self, mean=0, loadings=None):
        self.mean, self.loadings = real(mean), loadings or {}

    def __add__(self, other):
        other = other if isinstance(other, Normal) else Normal(other)
        a, b = self.loadings, other.loadings
        return Normal(self.mean + other.mean, {k: a.get(k, 0) + b.get(k, 0) for k in a | b})

    def __mul__(self, factor):
        factor = real(factor)
        return Normal(self.mean * factor, {k: x * factor for k, x in self.loadings.items()})

    def covariance(self, other):
        return mp.fsum(
            x * other.loadings[k] for k, x in self.loadings.items() if k in other.loadings
        )


def noise(spread):
    return Normal(0, {next(_sources): real(spread)})


def _law(records):
    covariance = mp.matrix([[a.covariance(b) for _, b in records] for _, a in records])
    return covariance, mp.matrix([real(y) - value.mean for y, value in records])


def log_density(records):
    """Of pairs of a record and its law."""
    covariance, gaps = _law(records)
    squares = (gaps.T * mp.lu_solve(covariance, gaps))[0]
    return -(squares + mp.log(mp.det(covariance)) + len(records) * mp.log(2 * mp.pi)) / 2


def conditional(value, records):
    """Its mean and variance, given the records."""
    covariance, gaps = _law(records)
    links = mp.matrix([value.covariance(other) for _, other in records])
    weights = mp.lu_solve(covariance, links)
    return value.mean + (weights.T * gaps)[0], value.covariance(value) - (weights.T * links)[0]


def autoregression(ys, offset, weights, step, error, stationary=False, more=0):
    """The true values, and the records that count. The first are the start, unless it is
    stationary."""
    order = len(weights)
    values = [Normal()] * order if stationary else [noise(error) + y for y in ys[:order]]
    for _ in range((260 if stationary else 0) + len(ys) + more - order):
        past = zip(values[::-1], weights, strict=False)
        values.append(sum((x * w for x, w in past), noise(step) + offset))
    values, first = values[-len(ys) - more :], 0 if stationary else order
    pairs = list(zip(ys, values, strict=False))[first:]
    return values, [(y, x + noise(error)) for y, x in pairs if y is not None]
