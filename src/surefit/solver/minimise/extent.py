"""What is proved of one quantity on a sublevel set, and when that counts as complete."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from flint import fmpq

from surefit.arithmetic.enclosure import Enclosure
from surefit.compiled.loader.kernel import Indices, Matrix, Vector

Point = dict[str, fmpq]

_ENDS = "lower", "upper"
# What `complete` promises: the gap at each end is at most this share of its distance from the
# estimate, where a distance counts as at least a share of the estimate or of the whole interval.
_GOAL, _LEAST_DISTANCE = 0.0045, 0.01


class Extent(NamedTuple):
    outer: Enclosure  # holds every value on the set
    inner: Enclosure | None  # both ends are proved to be reached or passed
    points: tuple[Point, Point] | None  # of the set, behind those ends
    at_edge: tuple[str, ...]  # ends that a range holds back
    pieces: list[Enclosure]  # apart, and covering the values; a narrow gap may go unseen
    complete: bool
    estimate: float | None = None  # at the first start


def extent_of(
    pieces: list[Enclosure], ends: Sequence[tuple[Point, Enclosure] | None], values: Vector,
    estimates: int, is_held_back: Callable[[int, Mapping[str, fmpq]], bool],
) -> Extent:  # fmt: skip
    """`ends` has the proved points at which it is least and greatest, with its values there.
    `values` are as for `allowances`."""
    outer = pieces[0] | pieces[-1]
    if ends[0] is None or ends[1] is None:
        return Extent(outer, None, None, (), pieces, False)
    (low, below), (high, above) = ends[0], ends[1]
    # A constant is reached somewhere in its enclosure, which may leave no inner interval.
    inner = Enclosure(below.hi, above.lo) if below.hi <= above.lo else None
    flat = outer.is_bounded() and outer.width() <= outer.magnitude() * 1e-11
    edges = tuple(_ENDS[end] for end, point in enumerate((low, high)) if is_held_back(end, point))
    allowed = allowances(values, estimates, _GOAL).tolist()
    tight = below.hi - outer.lo <= allowed[0] and outer.hi - above.lo <= allowed[1]
    complete = outer.is_bounded() and (flat or tight)
    return Extent(outer, inner, (low, high), edges, pieces, complete, float(values[0]))


def pieces_of(sides: Matrix) -> tuple[Matrix, Indices]:
    """The disjoint intervals that these make up, and for each its own."""
    lo, hi = sides.T
    order = np.argsort(lo)
    reach = np.maximum.accumulate(hi[order])
    starts = np.append(True, lo[order][1:] > reach[:-1])
    own = np.empty(len(lo), dtype=int)
    own[order] = np.cumsum(starts) - 1
    return np.column_stack([lo[order][starts], reach[np.append(starts[1:], True)]]), own


def allowances(values: Vector, estimates: int, share: float) -> Vector:
    """How far each end may be from the values that are reached. The first are estimates, and an
    end that is an estimate itself is settled to about four of its digits."""
    if not len(values):
        return np.ones(2)
    span, best = np.ptp(values), values[:estimates]
    distances = np.array([best.min() - values.min(), values.max() - best.max()])
    least = _LEAST_DISTANCE * min(span, abs(values[0])) + 1e-9 * span
    distances, ends = np.maximum(distances, least), np.array([values.min(), values.max()])
    # An end that is decades nearer 0 than the estimate keeps two digits of its own, unless it is
    # next to nothing.
    ratios = ends / values[0] if values[0] else ends + np.inf
    own = np.where((ratios > 3e-5) & (ratios < 1e-2), 4 * abs(ends), np.inf)
    return share * (np.minimum(distances, own) + 1e-12 * abs(values).max() + 1e-200)
