"""The exact null space of sparse rows, in time that is linear where they share few columns."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from heapq import heapify, heappop, heappush
from typing import TypeVar

from flint import fmpq, fmpq_mat

from surefit.search.budget import checkpoint

K = TypeVar("K", bound=Hashable)
_0 = fmpq(0)
_MOST_ENTRIES = 200_000  # of a basis that is put in order as a dense matrix


def null_space(rows: Iterable[Mapping[K, fmpq]], columns: Sequence[K]) -> dict[K, dict[K, fmpq]]:
    """A basis, with the other columns taken as 0. Each vector is 1 in a column of its own, which is
    its key, and is given by its other entries, all in earlier columns. Empty if it is too large."""
    wanted = set(columns)
    solved = _solved([{k: x for k, x in row.items() if k in wanted} for row in rows])
    free = [k for k in columns if k not in solved]
    if len(free) * len(columns) > _MOST_ENTRIES:
        return {}
    values = {k: {k: fmpq(1)} for k in free}
    for pivot, row in reversed(solved.items()):
        values[pivot] = total = dict[K, fmpq]()
        for k, x in row.items():
            for f, y in values[k].items():
                total[f] = total.get(f, _0) + x * y
    entries = [values[k].get(f, _0) for f in free for k in reversed(columns)]
    basis = {}
    for vector in reversed(fmpq_mat(len(free), len(columns), entries).rref()[0].tolist()):
        *others, (own, _) = [(k, x) for k, x in zip(columns, reversed(vector), strict=True) if x]
        basis[own] = dict(others)
    return basis


def _solved(rows: list[dict[K, fmpq]]) -> dict[K, dict[K, fmpq]]:
    """Each pivot in terms of later pivots and free columns. A rare column makes the least fill."""
    uses = Counter(k for row in rows for k in row)
    solved: dict[K, dict[K, fmpq]] = {}
    pivots: list[K] = []
    place: dict[K, int] = {}
    for row in rows:
        checkpoint()
        heapify(waiting := [place[k] for k in row if k in place])
        while waiting:
            pivot = pivots[heappop(waiting)]
            factor = row.pop(pivot)
            for k, x in solved[pivot].items() if factor else ():
                if k in place and k not in row:
                    heappush(waiting, place[k])
                row[k] = row.get(k, _0) + factor * x
        if left := [k for k, x in row.items() if x]:
            pivot = min(left, key=uses.__getitem__)
            solved[pivot] = {k: -row[k] / row[pivot] for k in left if k != pivot}
            place[pivot] = len(pivots)
            pivots.append(pivot)
    return solved
