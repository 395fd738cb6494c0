"""A solution of some equations as their parameters move, by Newton's method and continuation."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from surefit.expression.graph import translated
from surefit.expression.implicit import Implicit
from surefit.numeric.floats import Array, Mask, Places
from surefit.numeric.quantities import Formulas
from surefit.numeric.tape import Tape

_CONTRACTION = 0.6  # of Newton's steps, or they may be on their way to another solution
_CONVERGED, _MOST_STEPS = 1e-7, 14
_SHORTEST = 1 / 32  # of the way to a point
_NUDGE = 1e-6


def solved(matrices: Array, right: Array) -> Array:
    """NaN where a matrix is singular."""
    signs = np.linalg.slogdet(np.nan_to_num(matrices, posinf=0, neginf=0))[0]
    is_regular = (np.isfinite(matrices).all(axis=(1, 2)) & (signs != 0))[:, None, None]
    found = np.linalg.solve(np.where(is_regular, matrices, np.eye(matrices.shape[1])), right)
    return np.where(is_regular, found, np.nan)


def roots_of(coefficients: Array) -> Array:
    """Of monic polynomials, each from its constant up and without the leading 1."""
    count, degree = coefficients.shape
    is_finite = np.isfinite(coefficients).all(axis=1, keepdims=True)
    companion = np.tile(np.eye(degree, k=-1, dtype=coefficients.dtype), (count, 1, 1))
    companion[:, :1] = -np.where(is_finite, coefficients, 0)[:, None, ::-1]
    return np.where(is_finite, np.linalg.eigvals(companion), np.nan).astype(complex)


class Equations:
    """A point has a value for each of the system's parameters."""

    def __init__(self, system: Implicit) -> None:
        tape, self.system = Tape(), system
        places = {name: j for j, name in enumerate([*system.parameters, *system.unknowns])}
        self._newton, self._outputs = (
            Formulas(tape.program([translated(node, tape, tape.input) for node in own]), places)
            for own in ([*system.equations, *system.slopes], system.results)
        )

    def linearised(self, points: Array, x: Array) -> tuple[Array, Array]:
        values, n = self._newton(np.hstack([points, x])), x.shape[1]
        return values[:, :n], values[:, n:].reshape(len(x), n, n)

    def outputs(self, points: Array, x: Array) -> tuple[Array, Array]:
        """With the roots of the polynomial."""
        values, count = self._outputs(np.hstack([points, x])), len(self.system.outputs)
        roots = roots_of(values[:, count:])
        radius = [abs(roots).max(axis=1, initial=0)] * (self.system.polynomial is not None)
        found = np.column_stack([values[:, :count], *radius])
        return np.where(np.isfinite(x).all(axis=1, keepdims=True), found, np.nan), roots


class Branch(Formulas):
    """The outputs at the solution that a known one becomes, along the straight line from its point.
    They are NaN where it is lost on the way. A point has a value for each of the `names`."""

    def __init__(self, equations: Equations, names: Sequence[str], point: Array, x: Array) -> None:
        self.equations, self.system, self.x = equations, equations.system, x
        self.columns = [names.index(name) for name in self.system.parameters]
        self.point, self._whole = point[self.columns], point
        self._shortest = _SHORTEST
        self._sign = np.linalg.slogdet(equations.linearised(self.point[None], x[None])[1])[0]

    def hastened(self, sample: Array) -> Branch:
        """In one stride, if that serves nearly all of a sample. Past a fold each stride fails."""
        quick = copy(self)
        quick._shortest = 1
        is_same = np.isclose(quick.solutions(sample), self.solutions(sample), equal_nan=True)
        return quick if is_same.all(axis=1).mean() > 0.99 else self

    def widened(self, own: Array) -> Array:
        """Points with these values of the system's parameters."""
        points = np.tile(self._whole, (len(own), 1))
        points[:, self.columns] = own
        return points

    def newton(self, points: Array, x: Array) -> tuple[Array, Mask]:
        """From x, at values of the system's parameters; and whether it has converged."""
        x, last = x.copy(), np.full(len(x), np.inf)
        k, is_found = np.arange(len(x)), np.zeros(len(x), dtype=bool)
        for _ in range(_MOST_STEPS):
            gaps, slopes = self.equations.linearised(points[k], x[k])
            steps = solved(slopes, gaps[..., None])[..., 0]
            sizes = abs(steps / self.x).max(axis=1, initial=0)
            is_good = sizes <= _CONTRACTION * last[k] + 1e-12
            is_good &= np.linalg.slogdet(np.nan_to_num(slopes))[0] == self._sign
            x[k], last[k] = x[k] - steps, sizes
            is_found[k] = is_good & (abs(steps) <= _CONVERGED * abs(x[k])).all(axis=1)
            if not len(k := k[is_good & ~is_found[k]]):
                break
        return x, is_found

    def solutions(self, points: Array) -> Array:
        ways, x = points[:, self.columns] - self.point, np.tile(self.x, (len(points), 1))
        done, step = np.zeros(len(points)), np.ones(len(points))
        while len(k := np.flatnonzero((done < 1) & (step >= self._shortest))):
            aim = np.minimum(done[k] + step[k], 1)
            new, is_found = self.newton(self.point + aim[:, None] * ways[k], x[k])
            x[k[is_found]], done[k[is_found]] = new[is_found], aim[is_found]
            step[k] *= np.where(is_found, 1, 0.5)
        is_kept = (done == 1) & ((x > 0) & (x <= self.system.limit)).all(axis=1)
        return np.where(is_kept[:, None], x, np.nan)

    def __call__(self, points: Array, others: object = None) -> Array:
        return self.equations.outputs(points[:, self.columns], self.solutions(points))[0]

    def eigenvalue(self, points: Array) -> Array:
        """The greatest in modulus."""
        roots = self.equations.outputs(points[:, self.columns], self.solutions(points))[1]
        roots = np.pad(roots, ((0, 0), (0, 1)))
        return roots[np.arange(len(roots)), abs(roots).argmax(axis=1)]

    def slopes(self, points: Array, which: Places, others: object = None) -> tuple[Array, dict]:  # type: ignore[type-arg]
        return self.chosen(points, which, True)[1], {}

    def chosen(self, points: Array, which: Places, with_slopes: bool) -> tuple[Array, Array]:
        """The slopes are forward differences, each after one Newton step."""
        own, x, p = points[:, self.columns], self.solutions(points), len(self.columns)
        if not with_slopes:
            values = np.take_along_axis(self.equations.outputs(own, x)[0], which, axis=1)
            return values, values
        nudges = _NUDGE * (abs(own) + 1e-3 * abs(self.point) + 1e-100 * (own == 0))
        near = own[:, None] + np.eye(p + 1, p, k=-1) * nudges[:, None]
        near, x = near.reshape(len(own) * (p + 1), p), x.repeat(p + 1, axis=0)
        gaps, slopes = self.equations.linearised(near, x)
        values = self.equations.outputs(near, x - solved(slopes, gaps[..., None])[..., 0])[0]
        values = np.take_along_axis(values.reshape(len(own), p + 1, -1), which[:, None], axis=2)
        sums, found = np.where(which[:, None] >= 0, values, 0).sum(axis=2), np.zeros(points.shape)
        found[:, self.columns] = (sums[:, 1:] - sums[:, :1]) / nudges
        return values[:, 0], np.nan_to_num(found, posinf=0, neginf=0)
