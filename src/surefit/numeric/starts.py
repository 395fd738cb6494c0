"""Starting points, at the scales of the data, and the best local fits that are bred from them."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from surefit.numeric.descent import Fits
from surefit.numeric.floats import Array, Mask
from surefit.numeric.model import Model
from surefit.numeric.structure import symbols_under

_SCREENED, _STARTS, _KEPT = 600, 32, 24
_STEPS = 6, 10, 30  # after each, the worse half of the starts is dropped
_MOST_ROUNDS = 12
_AGREEING = 6  # starts that reach the best fit, after which a simple model is left alone
_LEVELS = 3  # above an unknown, within which a number suggests its size
_MOST_STEPS_READ = 400  # of a formula, for those numbers
TIE = 1e-6  # of -2·log L
CORNERS = "jump at 0", "ramp", "abs"


class Draws:
    """Random points in the ranges, however wide those are."""

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng, self.lo, self.hi = model, rng, model.lo, model.hi
        columns = [x for n, x in model.columns.values.items() if n not in model.columns.levels]
        self._anywhere = _samples([*columns, model.columns.rows.astype(float)], rng)
        self._beside = {name: _samples(x, rng) for name, x in _numbers_beside(model).items()}
        self.periodic = symbols_under(model, "sin", "cos", "tan")

    def __call__(self, count: int) -> Array:
        found = np.empty((count, len(self.lo)))
        for j, name in enumerate(self.model.names):
            found[:, j] = self._within(j, self._of(name.rpartition(":")[2], count))
        return found

    def _of(self, symbol: str, count: int) -> Array:
        """A place among the numbers beside an unknown; a size like theirs or their differences', or
        the reciprocal; a size near 1; or any size. For a wave, any period that they resolve."""
        rng, beside = self.rng, self._beside.get(symbol, self._anywhere)
        table = np.vstack(
            [beside] * (1 + 2 * len(self._anywhere) // len(beside)) + [self._anywhere]
        )
        row, (kind, share) = rng.integers(len(table), size=count), rng.random((2, count))
        a, b = table[row, rng.integers(table.shape[1], size=(2, count))]
        size = abs(np.where((share < 0.5) & (a != b), a - b, a))
        size = np.where(size > 0, size, 1) * 10 ** rng.normal(-0.25, 0.7, count)
        found = np.select(
            [kind < 0.2, kind < 0.42, kind < 0.64, kind < 0.92],
            [a + share * (b - a), size, 1 / size, 10 ** rng.normal(-0.1, 0.7, count)],
            10 ** rng.uniform(-7, 7, count),
        ) * np.where(rng.random(count) < np.where(kind < 0.2, 0.1, 0.22), -1, 1)
        if symbol in self.periodic:
            gaps = np.diff(np.sort(table, axis=1), axis=1)
            gaps = np.array([np.quantile(x[x > 0], 0.2) if x.any() else 1 for x in gaps])
            fastest = np.pi / gaps[row] * share ** rng.choice([1, 2], count)
            wave = np.where(rng.random(count) < 0.5, fastest, 1 / fastest)
            found = np.where(rng.random(count) < 0.6, wave, found)
        return found

    def _within(self, j: int, x: Array) -> Array:
        lo, hi, rng = self.lo[j], self.hi[j], self.rng
        if np.isfinite(hi - lo):
            others = lo + (hi - lo) * rng.random(len(x)) ** rng.choice([1, 1, 4], len(x))
            x = np.where(rng.random(len(x)) < 0.35, others, x)
        else:
            others = lo + abs(x) if np.isfinite(lo) else hi - abs(x)
        return np.where((lo < x) & (x < hi), x, np.where((lo < -x) & (-x < hi), -x, others))

    def mutated(self, parents: Array, changed: Mask, fresh: Array) -> Array:
        """Often one or two of a good point's coordinates, or their signs, are all that is wrong."""
        rng = self.rng
        kind, step = rng.random((len(parents), 1)), rng.normal(0, 0.5, parents.shape)
        other = np.select(
            [kind < 0.15, kind < 0.4, kind < 0.5],
            [-parents, parents * 10**step, parents + (fresh - fresh[::-1]) * step / 5],
            fresh,
        )
        return np.clip(np.where(changed, other, parents), self.lo, self.hi)


def _samples(columns: list[Array], rng: np.random.Generator) -> Array:
    """A row for each column, with its least and its greatest number and others between."""
    found = []
    for column in columns:
        some = column[rng.integers(len(column), size=2000)] if len(column) > 2000 else column
        if len(some := np.unique(some[abs(some) < 1e100])):
            found.append(some[np.linspace(0, len(some) - 1, 200).round().astype(int)])
    return np.array(found or [np.ones(200)])


def _numbers_beside(model: Model) -> dict[str, list[Array]]:
    """For each symbol, the data that it is added to or multiplied by, or nearly so."""
    found = defaultdict[str, dict[tuple[int, int], list[float]]](dict)
    for piece in sorted(model.pieces, key=lambda piece: -piece.kept.size)[:3]:
        program = piece.program
        below = {k: {slot.symbol: 0} for slot, k in program.inputs.items()}
        numbers = {k: [(k, 0)] for k in program.constants}
        for result, _, arguments in program.steps[:_MOST_STEPS_READ]:
            own = {s: n + 1 for k in arguments for s, n in below.get(k, {}).items() if n < _LEVELS}
            near = [(c, n + 1) for k in arguments for c, n in numbers.get(k, ()) if n < _LEVELS]
            below[result], numbers[result] = own, near[:6]
            for symbol, level in own.items():
                for k, depth in near:
                    x = program.constants[k]
                    if np.ndim(x) or x not in (0, 1):
                        key = (k, 0) if np.ndim(x) else (level, depth)
                        found[symbol].setdefault(key, []).append(x)
    return {s: [np.hstack(x) for x in own.values()] for s, own in found.items()}


def bred(fits: Fits, draws: Draws, rough: Fits | None, short: Fits | None) -> tuple[Array, Array]:
    """The values and the points of the best local fits that differ, the best first.

    `rough` has linear unknowns that the true likelihood lacks, and `short` has only the first steps
    of a run, which is smoother. Each helps half of the starts on their way.
    """
    rng, count, bent = draws.rng, len(fits.lo), np.flatnonzero(~fits.is_linear)
    values, kept, idle = np.zeros(0), np.zeros((0, count)), 0
    is_rugged = bool(draws.periodic or symbols_under(fits.model, *CORNERS) or short)
    effort = np.clip(3e7 / (_SCREENED * fits.size), 0.25 / fits.model.slowness**0.4, 1)
    screened = int(_SCREENED * effort * (3 if draws.periodic else 1)) if len(bent) else 4
    patience = min(len(bent), 5) // 2 + is_rugged
    for _ in range(_MOST_ROUNDS):
        points = draws(screened)
        if len(kept) and len(bent):
            parents = kept[(rng.random(len(points[::2])) ** 2 * len(kept)).astype(int)]
            changed = rng.random(parents.shape) < 0.7 / len(bent)
            changed[range(len(parents)), rng.choice(bent, len(parents))] = True
            points[::2] = draws.mutated(parents, changed, points[::2])
        if rough:
            points[::3] = rough.settled(points[::3])[1]
        points = _promising(fits, points, rng)
        if short and len(points):
            early = _promising(short, draws(screened), rng)[::2]
            points = np.vstack([points[::2], short.descend(early, None, 15, 1e-3)[1]])
        if not len(points):
            continue
        found, points, agreeing = _local_minima(fits, points)
        idle = 0 if found[0] < values.min(initial=np.inf) - 1e-3 else idle + 1
        values, kept = distinct(fits, np.append(values, found), np.vstack([kept, points]))
        values, kept = values[:_KEPT], kept[:_KEPT]
        is_sure = (
            agreeing >= _AGREEING and found[0] < values[0] + 1e-3 and _is_regular(fits, kept[0])
        )
        if not len(bent) or idle >= (patience - (len(bent) < 4) if is_sure else patience + 1) > -2:
            break
    return values, kept


def _promising(fits: Fits, points: Array, rng: np.random.Generator) -> Array:
    """The best points tend to share one plateau, so equal values count once, and half of the starts
    are not chosen by their values."""
    values, points = fits.settled(points)
    levels, order = np.unique(np.round(values[:, 0], 2), return_index=True)
    order, half = order[levels < np.inf], min(_STARTS // 2, len(points) // 8 + 1)
    others = rng.permutation(order[half : max(_STARTS, len(order) // 2)])
    return points[np.append(order[:half], others[:half])]


def _local_minima(fits: Fits, points: Array) -> tuple[Array, Array, int]:
    """With how many of them are as good as the best."""
    for steps in _STEPS:
        found, points = fits.descend(points, None, steps, 1e-7 if steps == _STEPS[-1] else 1e-3)
        order = np.argsort(found[:, 0])
        agreeing = int((found < found.min() + 1e-3).sum())
        # Starts that have met would crowd out those that are still on their way.
        is_new = np.append(True, np.diff(found[order, 0]) > 1e-2)
        is_new[:8] = True
        order = order[is_new][: max(8, len(order) // 2)] if steps < _STEPS[-1] else order
        values, points = found[order, 0], points[order]
    return values, points, agreeing


def _is_regular(fits: Fits, point: Array) -> bool:
    """Many starts may agree on a plateau, where some unknown no longer matters."""
    equations = fits.equations(fits.deviance.rows(point[None]))
    effects = equations.norms[0] * np.maximum(abs(point), 1e-300)
    if not (effects > 1e-2).all():
        return False
    outer = equations.blocks(equations.scales(np.ones((1, len(point)), dtype=bool)))[2][0]
    return bool(np.linalg.eigvalsh(outer).min(initial=1) > 1e-7)


def distinct(fits: Fits, values: Array, points: Array) -> tuple[Array, Array]:
    """One point for each value, in rising order. Among equals it is the plainest: with the fewest
    negative values, then the least steep, as the slowest of the waves that fit alike is."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    values, points = values[order], points[order]
    if not len(values):
        return values, points
    levels = np.cumsum(np.append(False, np.diff(values) > TIE))
    norms = (
        np.hstack([fits.equations(fits.deviance.rows(x[None])).norms for x in points])
        if fits.size > 100_000
        else fits.equations(fits.deviance.rows(points)).norms
    )
    steepness = np.linalg.norm(norms.reshape(points.shape) * points, axis=1)
    extremity = abs(np.log(abs(points) + 1e-9)).sum(axis=1)
    keys = [extremity, np.round(np.log10(steepness + 1e-300) * 2), (points < 0).sum(axis=1), levels]
    order = np.lexsort(keys)
    order = order[np.unique(levels[order], return_index=True)[1]]
    return values[order], points[order]
