"""The ends of the intervals for new records, in floating point.

At an end, the new record uses up all that the terms F leave of the level: z = ±√(level - F). The
record's value is then a function of the unknowns alone, which is climbed by Gauss and Newton's
method.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from surefit.expression.graph import Form, Graph, Node
from surefit.numeric.floats import Array, Formulas, as_float
from surefit.predict.outlooks import DEVIATE, NewRecord
from surefit.search.budget import checkpoint
from surefit.tasks.fit.sets import View

_MOST_AIMED = 40  # records whose ends are climbed for; the others take the best of those points
_STEPS, _LENGTHS = 25, np.array([2, 1, 0.5, 0.2, 0.05, 0.01])
_HALVINGS = 52


def ends_of(
    view: View, quantities: Mapping[str, Node], records: Mapping[str, NewRecord[Form]], graph: Graph
) -> dict[str, tuple[float, float, float]]:
    """For each record, its central value and its two ends."""
    names, level = list(records), float(view.level.mid())
    chosen = np.unique(np.linspace(0, len(names) - 1, _MOST_AIMED).astype(int))
    every, aimed = (
        _Records(view, level, [(quantities[n], records[n]) for n in own], graph)
        for own in (names, [names[k] for k in chosen])
    )
    starts = np.array([[p[n] for n in view.ranges] for p in view.starts[:4]], dtype=float)
    with np.errstate(all="ignore"):
        points = np.vstack([starts, *(aimed.climbed(start) for start in starts if len(start))])
        lo, hi = (every.values(points, np.full(len(points), sign))[0] for sign in (-1, 1))
        centre = every.values(starts[:1], np.zeros(1))[0][:, 0]
    ends = zip(centre, np.fmin.reduce(lo, axis=1), np.fmax.reduce(hi, axis=1), strict=True)
    return {
        name: (float(x), float(a), float(b)) for name, (x, a, b) in zip(names, ends, strict=True)
    }


class _Records:
    def __init__(
        self, view: View, level: float, records: list[tuple[Node, NewRecord[Form]]], graph: Graph
    ) -> None:
        self.names, self.level, self.count = list(view.ranges), level, len(view.terms.squares)
        ends = [list(map(as_float, ends)) for ends in view.ranges.values()]
        self.lo, self.hi = np.array(ends).reshape(-1, 2).T
        self.kinds = [x.kind for _, x in records]
        self.terms = Formulas(view.terms.nodes)
        self.rows = Formulas([
            graph.node(y) if y and x.own else node
            for node, x in records
            for y in (x.mean, x.variance, x.own, x.argument)
        ])  # fmt: skip

    def _named(self, points: Array) -> dict[str, Array]:
        return {DEVIATE: np.zeros(len(points))} | dict(
            zip(self.names, points.T.copy(), strict=True)
        )

    def values(self, points: Array, signs: Array) -> tuple[Array, Array]:
        """A row for each record; and the roots of the terms."""
        checkpoint()
        named = self._named(points)
        roots = self.terms(named)
        roots[self.count :] = np.sqrt(np.maximum(roots[self.count :], 0))
        z = signs * np.sqrt(self.level - (roots**2).sum(axis=0))
        rows = self.rows(named | {DEVIATE: z}).reshape(len(self.kinds), 4, -1)
        # A way back from the scale may fall, so an end may lie at either sign.
        mirrored = self.rows(named | {DEVIATE: -z}).reshape(rows.shape)[:, 0]
        rows[:, 0] = np.where(signs * (mirrored - rows[:, 0]) > 0, mirrored, rows[:, 0])
        found = [
            mean if kind == "normal" else _count(kind, mean, z * np.sqrt(total / own), argument)
            for kind, (mean, total, own, argument) in zip(self.kinds, rows, strict=True)
        ]
        return np.array(found), roots

    def climbed(self, start: Array) -> Array:
        n, count = len(start), 2 * len(self.kinds)
        which, signs = np.arange(count) // 2, np.tile([-1.0, 1.0], count // 2)
        points = np.tile(start, (count, 1))

        def heights(trials: Array) -> tuple[Array, Array]:
            each = trials.shape[1]
            values, roots = self.values(trials.reshape(-1, n), signs.repeat(each))
            own = values.reshape(-1, count, each)[which, range(count)] * signs[:, None]
            return own, roots.T.reshape(count, each, -1)

        for _ in range(_STEPS):
            steps = 1e-7 * (abs(points) + 1e-4 * np.minimum(self.hi - self.lo, 1))
            steps = np.where(points + steps > self.hi, -steps, steps)
            height, roots = heights(points[:, None] + steps[:, None] * np.eye(n + 1, n, -1))
            slope = np.nan_to_num((height[:, 1:] - height[:, :1]) / steps)
            jacobian = np.nan_to_num((roots[:, 1:] - roots[:, :1]) / steps[..., None])
            is_held = np.where(slope < 0, points <= self.lo, points >= self.hi)
            slope[is_held], jacobian[is_held] = 0, 0
            z = np.sqrt(self.level - (roots[:, 0] ** 2).sum(axis=1))
            pull = jacobian @ roots[:, 0, :, None] / z[:, None, None]
            normal = np.nan_to_num(jacobian @ jacobian.swapaxes(1, 2) + pull * pull.swapaxes(1, 2))
            sizes = np.sqrt(np.einsum("kii->ki", normal)) + 1 / (self.hi - self.lo) * 1e-9
            normal = normal / sizes[:, None] / sizes[..., None] + 1e-10 * np.eye(n)
            way = np.linalg.solve(normal, (slope / sizes)[..., None])[..., 0] / sizes
            # The height is about in proportion to z, which gives its curvature a scale.
            middle = self.values(points, np.zeros(count))[0][which, range(count)] * signs
            way *= (z**2 / np.maximum(height[:, 0] - middle, 1e-300))[:, None]
            way /= np.maximum(1, np.linalg.norm((way[:, None] @ jacobian)[:, 0], axis=1) / z)[
                :, None
            ]
            trials = points[:, None] + np.nan_to_num(way)[:, None] * _LENGTHS[:, None]
            trials = np.clip(trials, self.lo, self.hi)
            gains = np.nan_to_num(heights(trials)[0] - height[:, :1], nan=-1)
            best = gains.argmax(axis=1)
            points = np.where(gains.max(axis=1)[:, None] > 0, trials[range(count), best], points)
            if not (gains.max(axis=1) > 1e-7 * (height[:, 0] - middle)).any():
                break
        return points


def _count(kind: str, mean: Array, z: Array, argument: Array) -> Array:
    """The value whose signed root of the deviance is z, or the last that there is."""

    def half(y: Array, m: Array) -> Array:
        return np.where(y > 0, y * np.log(y / m), 0) - y + m

    def deviance(y: Array) -> Array:
        if kind == "binomial":
            return 2 * (half(y, mean) + half(argument - y, argument - mean))
        return 2 * (
            half(y, mean) - (0 if kind == "poisson" else half(y + argument, mean + argument))
        )

    excess = 1 + mean / argument if kind == "negative_binomial" else 1
    most = argument if kind == "binomial" else 2 * mean + 4 * (z * z + 1) * excess
    near, far = mean, np.where(z > 0, most, 0)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        is_inside = deviance(middle) <= z * z
        near, far = np.where(is_inside, middle, near), np.where(is_inside, far, middle)
    return np.where(np.isfinite(z), near, np.where(mean == 0, 0, np.nan))
