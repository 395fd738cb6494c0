"""The laws of counts in floating point. The argument is a total or a k, and y is the count.

With H(y, m) = 2·(y·log(y/m) - y + m), the deviance is H(y, m) for Poisson's law, H(y, m) +
H(n - y, n - m) for the binomial, and H(y, m) - H(y + k, m + k) for the negative binomial.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from surefit.arithmetic.densities import STIRLING
from surefit.numeric.floats import Array, Floats

_STEP = 1e-5  # of the argument
_HALVINGS = 52


def _half(y: Any, mean: Any) -> Array:
    u = np.log(mean / y)
    return np.where(
        y > 0, 2 * y * (np.expm1(u) - u), np.where((mean >= 0) & (y == 0), 2 * mean, np.nan)
    )


def deviance(kind: str, y: Any, mean: Array, argument: Any) -> Array:
    if kind == "poisson":
        return _half(y, mean)
    if kind == "binomial":
        return _half(y, mean) + _half(argument - y, argument - mean)
    return _half(y, mean) - _half(y + argument, mean + argument)


def saturated(y: Array) -> Array:
    """-2·log of Poisson's probability of a count that equals its mean."""
    values, places = np.unique(y, return_inverse=True)
    if len(values) > 1000:
        return np.where(
            y > 0, np.log(2 * math.pi * y) + 2 * Floats().apply(STIRLING, y), 0 * np.sqrt(y)
        )
    return np.array(list(map(_saturated, values)))[places].reshape(y.shape)


def _saturated(x: float) -> float:
    if x > 1000:  # the terms of the plain formula would cancel
        return math.log(2 * math.pi * x) + 1 / (6 * x)
    return 2 * (math.lgamma(x + 1) + x - x * math.log(x)) if x > 0 else 0 * np.sqrt(x)


def terms(kind: str, y: Array, mean: Array, argument: Any) -> tuple[Array, Any]:
    """The signed root of the deviance, and what -2·log L has besides it and `saturated`."""
    root = np.copysign(np.sqrt(np.maximum(deviance(kind, y, mean, argument), 0)), y - mean)
    if kind == "poisson":
        return root, 0.0
    if (argument == argument[:1]).all():
        argument = argument[:1]
    if kind == "binomial":
        return root, saturated(argument - y) - saturated(argument)
    gap = Floats().apply(STIRLING, argument) - Floats().apply(STIRLING, y + argument)
    return root, np.log1p(y / argument) + 2 * gap


def variance(kind: str, mean: Array, argument: Any) -> Array:
    if kind == "poisson":
        return mean
    return mean + mean**2 / argument * (-1 if kind == "binomial" else 1)


def slope(kind: str, y: Array, mean: Array, argument: Any, root: Array) -> Array:
    """Of the root, by the mean."""
    size = variance(kind, mean, argument)
    return np.where(abs(root) > 1e-4, (mean - y) / size / root, -1 / np.sqrt(size))


def argument_row(kind: str, y: Array, mean: Array, argument: Array) -> tuple[Array, Array]:
    """An error, and its slope by the argument. Their product is the score, whose square stands for
    the curvature (Berndt, Hall, Hall and Hausman, 1974)."""
    above, below = (terms(kind, y, mean, argument * (1 + step)) for step in (_STEP, -_STEP))
    score = (above[0] ** 2 + above[1] - below[0] ** 2 - below[1]) / (4 * _STEP * argument)
    return np.ones(score.shape), score


def with_root(kind: str, mean: Array, z: Array, argument: Any) -> Array:
    """The count whose signed root of the deviance is z, or the last that there is."""
    excess = 1 + mean / argument if kind == "negative_binomial" else 1
    most = argument if kind == "binomial" else 2 * mean + 4 * (z * z + 1) * excess
    near, far = mean, np.where(z > 0, most, 0)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        is_inside = deviance(kind, middle, mean, argument) <= z * z
        near, far = np.where(is_inside, middle, near), np.where(is_inside, far, middle)
    return np.where(np.isfinite(z), near, np.where(mean == 0, 0, np.nan))
