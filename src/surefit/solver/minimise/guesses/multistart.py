"""The best point in ranges however wide: starts at the scales of the data, bred from the best."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from surefit.arithmetic.enclosure import Ranges
from surefit.expression.graph import Kind, Node, in_order
from surefit.numeric.floats import Array, as_float
from surefit.search.budget import Budget
from surefit.solver.minimise.descent import Incumbent, scattered
from surefit.solver.minimise.guesses.local_fits import LocalFits
from surefit.solver.minimise.objective import Objective, Terms

_MOST_ROWS, _MOST_NODES, _MOST_BENT = 64, 4000, 16  # for the starts; the best go on to all rows
_SCREENED, _STARTS, _FINALISTS = 1200, 32, 6
_STEPS = 8, 10, 30  # after each, the worse half of the starts is dropped
_LEAST_ROUNDS, _MOST_ROUNDS, _IDLE_ROUNDS = 3, 10, 2
_LEVELS = 3  # above an unknown, within which a number suggests its size
_TIE = 1e-7


def best_point(
    terms: Terms, ranges: Ranges, budget: Budget, starts: Array | None = None
) -> Array | None:
    """In the order of the ranges; None if no point is found to be defined. With `starts`, only
    their neighbourhoods are searched. It may raise `Stopped`."""
    objective = Objective(terms, ranges, budget)
    incumbent, order = (
        Incumbent(objective, budget),
        [list(ranges).index(n) for n in objective.names],
    )
    if starts is None and len((fits := LocalFits(_some_rows(terms), ranges)).bent) <= _MOST_BENT:
        starts = budget.unless_stopped(lambda: _bred(fits, np.random.default_rng(0)), None)
    for start in () if starts is None else starts:
        # Doubles can mistake rounding for a good fit, and the compiled core cannot.
        before = incumbent.value, incumbent.point
        incumbent.improve(start[None, order])
        if not incumbent.value < before[0] * (1 - _TIE):
            incumbent.value, incumbent.point = before
    for _ in range(_MOST_ROUNDS if incumbent.value == np.inf else 0):
        incumbent.explore()
    return incumbent.point[np.argsort(order)] if incumbent.value < np.inf else None


def _some_rows(terms: Terms) -> Terms:
    """Spread over the table; or its first rows, where each needs all those before."""
    squares, addends = list(terms.squares), list(terms.addends)
    if len(squares) > 2 * _MOST_ROWS and not addends:
        chosen = np.linspace(0, len(squares) - 1, _MOST_ROWS).astype(int).tolist()
        squares = [squares[k] for k in chosen]
        if len(in_order(squares)) > _MOST_NODES:
            squares = list(terms.squares[: 2 * _MOST_ROWS])
    return Terms(squares, addends)


def _bred(fits: LocalFits, rng: np.random.Generator) -> Array:
    """The best few local fits, with the plainest first among equals."""
    count, numbers = len(fits.names), _numbers_beside(fits.terms.nodes)
    kept, values, idle = np.zeros((0, count)), np.zeros(0), 0
    for round_ in range(_MOST_ROUNDS if fits.bent else 1):
        points = _drawn(fits, numbers, _SCREENED if fits.bent else 1, rng)
        if len(kept):
            points[::2] = _mutated(fits, kept, points[::2], rng)
        found, points = _local_minima(fits, points, rng)
        is_better = len(found) and found.min() < values.min(initial=np.inf) * (1 - 1e-4)
        values, kept = np.append(values, found), np.vstack([kept, points])
        order = np.argsort(values)[: 4 * _FINALISTS]
        values, kept, idle = values[order], kept[order], 0 if is_better else idle + 1
        if round_ + 1 >= _LEAST_ROUNDS and idle >= _IDLE_ROUNDS - (len(fits.bent) < 2):
            break
    if not len(kept):
        return kept
    held = np.ones(kept.shape)
    slopes = fits.slopes(kept, fits.solved(kept, held)[1], held, list(range(count)))
    steepness = np.round(np.log10(np.linalg.norm(slopes, axis=(1, 2)) + 1e-300) * 2)
    levels = np.cumsum(np.append(False, values[1:] > values[:-1] * (1 + _TIE) + 1e-25))
    extremity = abs(np.log(abs(kept) + 1e-9)).sum(axis=1)
    order = np.lexsort([extremity, steepness, (kept < 0).sum(axis=1), levels])
    return kept[order[np.unique(levels[order], return_index=True)[1]][:_FINALISTS]]


def _local_minima(fits: LocalFits, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    values, _, points = fits.solved(points, np.zeros(points.shape))
    # The best points tend to share one plateau, so equal values count once, and half of the starts
    # are not chosen by their values.
    levels, order = np.unique(np.round(np.log(values + 1e-300), 3), return_index=True)
    order = order[levels < np.inf]
    others = rng.permutation(order[_STARTS // 2 : max(_STARTS, len(order) // 2)])
    points, values = points[[*order[: _STARTS // 2], *others[: _STARTS // 2]]], values[:0]
    for steps in _STEPS if len(points) else ():
        values, points = fits.descend(points, np.zeros(points.shape), steps)
        order = np.argsort(values)[: max(_FINALISTS, len(values) // 2)]
        values, points = values[order], points[order]
    return values, points


def _mutated(fits: LocalFits, kept: Array, fresh: Array, rng: np.random.Generator) -> Array:
    """Often one or two of a good point's coordinates, or their signs, are all that is wrong."""
    parents = kept[(rng.random(len(fresh)) ** 2 * len(kept)).astype(int)]
    changed = np.less(rng.random(fresh.shape), 0.7 / len(fits.bent))
    changed[range(len(fresh)), rng.choice(fits.bent, len(fresh))] = True
    kind = rng.random((len(fresh), 1))
    other = np.where(kind < 0.2, -parents, parents * 10 ** rng.normal(0, 0.5, fresh.shape))
    return np.clip(
        np.where(changed, np.where(kind < 0.45, other, fresh), parents), fits.lo, fits.hi
    )


def _drawn(
    fits: LocalFits, numbers: dict[str, Array], count: int, rng: np.random.Generator
) -> Array:
    """A place among the numbers beside an unknown, a size like theirs or their reciprocals', a size
    near 1, or any size."""
    points = scattered(np.column_stack([fits.lo, fits.hi]), count, rng)
    for j, name in enumerate(fits.names):
        near, kind = rng.choice(numbers.get(name, np.ones(1)), (2, count)), rng.random(count)
        x = np.select(
            [kind < 0.2, kind < 0.4, kind < 0.6, kind < 0.9],
            [
                near[0] + rng.random(count) * (near[1] - near[0]),
                near[0] * 10 ** rng.normal(-0.3, 0.8, count),
                10 ** rng.normal(0.2, 0.8, count) / near[0],
                10 ** rng.normal(0, 0.8, count),
            ],
            10 ** rng.uniform(-7, 7, count),
        ) * np.where(rng.random(count) < 0.25, -1, 1)
        for choice in -x, x:
            points[:, j] = np.where(
                (fits.lo[j] < choice) & (choice < fits.hi[j]), choice, points[:, j]
            )
    return points


def _numbers_beside(roots: Sequence[Node]) -> dict[str, Array]:
    """For each unknown, the sizes of the numbers that it is added to or multiplied by."""
    found, below = defaultdict[str, list[float]](list), dict[Node, dict[str, int]]()
    for node in in_order(roots):
        own = {node.name: 0} if node.kind is Kind.VARIABLE else {}
        step = node.kind is not Kind.SUM
        for child in node.children:
            own |= {
                name: level + step
                for name, level in below[child].items()
                if level + step <= _LEVELS
            }
        below[node] = own
        if node.kind is Kind.SUM:
            sizes = [abs(as_float(x)) for x in (node.constant, *node.weights)]
            for name, level in own.items():
                found[name] += [x for x in sizes if 1e-100 < x < 1e100 and x != 1] * (
                    _LEVELS + 1 - level
                )
    return {name: np.array(sizes) for name, sizes in found.items() if sizes}
