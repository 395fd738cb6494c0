"""The equilibria of a map at one point, by Newton's method from many starts. One may be missed."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from surefit.numeric.branches import Branch, Equations, solved
from surefit.numeric.floats import Array, Floats, stacked
from surefit.predict.steady import Map
from surefit.predict.unroll import runs
from surefit.problem.setup import Setup

DECADES = 6  # on each side of a state's own size, that are searched
_STARTS, _STEPS, _LONGEST_STEP = 600, 60, 1.5  # a step is in the logarithm
_ROWS, _MOST_FACES = 300, 64
_SAME, _SINGULAR = 1e-6, 1e-9


class Found(NamedTuple):
    branches: list[Branch]  # in rising order
    decades: list[int]  # of each state's own size
    has_others: bool  # that are not isolated, or at which the map is not smooth


def equilibria_at(setup: Setup, step: Map, point: Mapping[str, float]) -> Found:
    """Each set of states that can stay at 0 is searched by itself."""
    names, rng = list(point), np.random.default_rng(0)
    at, path = np.array([*point.values()]), _path(setup, step, point)
    sizes = np.fmax.reduce(abs(path), initial=0)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
    found, has_others = list[tuple[list[float], Branch]](), False
    for zero in _faces(step):
        if (system := step.equilibrium(zero)) is None:
            continue
        equations, free = Equations(system), [k for k, x in enumerate(step.states) if x not in zero]
        own = at[[names.index(name) for name in system.parameters]]
        spreads = rng.choice([0.5, 1.5, DECADES], (_STARTS, 1))
        starts = sizes[free] * 10 ** (spreads * rng.uniform(-1, 1, (_STARTS, len(free))))
        starts = np.vstack([starts, path[:, free][(path[:, free] > 0).all(axis=1)]])
        for x, is_isolated in _solutions(equations, own, starts, sizes[free]):
            has_others |= not is_isolated
            if is_isolated and np.isfinite(equations.outputs(own[None], x[None])[0]).all():
                states = np.zeros(len(sizes))
                states[free] = x
                found.append((states.tolist(), Branch(equations, names, at, x)))
    found.sort(key=lambda pair: pair[0])
    decades = [round(math.log10(size)) for size in sizes]
    return Found([branch for _, branch in found], decades, has_others)


def _path(setup: Setup, step: Map, point: Mapping[str, float]) -> Array:
    """By row and state."""
    every = runs(setup, Floats(), lambda name: np.float64(point.get(name, np.nan)))
    run = next(run for run in every if run.series is step.series)
    rows = range(min(run.series.length, _ROWS))
    path = np.hstack([stacked([run.value(x, k) for k in rows], 1) for x in step.states])
    return np.where(abs(path) < 1e100, path, np.nan)


def _faces(step: Map) -> list[frozenset[str]]:
    """The sets of states that stay at 0: all states, none, and those that each state leaves out of
    its reach, alone or with others."""
    faces, waiting = {frozenset[str](): None}, [frozenset(step.states)]
    while waiting and len(faces) < _MOST_FACES:
        if (zero := step.staying(waiting.pop(0))) not in faces:
            faces[zero] = None
            waiting += [zero - {state} for state in step.states if state in zero]
    return list(faces)


def _solutions(
    equations: Equations, point: Array, starts: Array, sizes: Array
) -> list[tuple[Array, bool]]:
    """With whether each is isolated. Half the starts solve f(x)/x = 1, which 0 does not attract."""
    if not (n := len(sizes)):
        return [(sizes, True)]
    x, points = starts, np.tile(point, (len(starts), 1))
    is_divided = (np.arange(len(x)) % 2)[:, None, None]
    for _ in range(_STEPS):
        gaps, slopes = equations.linearised(points, x)
        slopes = slopes * x[:, None] / x[..., None]
        matrices = slopes - is_divided * np.eye(n) * (gaps / x)[..., None]
        steps = solved(matrices + 1e-13 * np.eye(n), (gaps / x)[..., None])[..., 0]
        longest = abs(steps).max(axis=1, keepdims=True)
        x = x * np.exp(-steps * np.minimum(1, _LONGEST_STEP / longest))
    gaps, slopes = equations.linearised(points, x)
    slopes = slopes * x[:, None] / x[..., None]
    is_found = (abs(gaps) <= 1e-10 * x) & (abs(np.log10(x / sizes)) < DECADES + 1)
    is_found = is_found.all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
    x, values = x[is_found], np.linalg.svd(slopes[is_found], compute_uv=False)
    is_isolated = values[:, -1] > _SINGULAR * np.maximum(values[:, 0], 1)
    found = [(one, False) for one in x[~is_isolated][:1]]
    x = x[is_isolated]
    while len(x):
        found.append((x[0], True))
        x = x[(abs(x / x[0] - 1) > _SAME).any(axis=1)]
    return found
