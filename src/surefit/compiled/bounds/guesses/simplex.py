"""A dense dual simplex method for bounded variables, whose rows are added as they are broken.

It only guesses: `linear` checks what it suggests. The tableau gives each basic variable in
terms of the columns. A column is a variable, or a cut that is held at one of its bounds; a cut that
leaves its column is forgotten until it is broken again. A column that costs nothing stays where it
is, so with no objective the method changes few variables, and little.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import INF, clipped, greater
from surefit.compiled.arithmetic.program import record
from surefit.compiled.loader.kernel import Indices, Matrix, Vector, inner

# Rows are scaled so that their coefficients add up to 1 in size.
_LEAST_PIVOT, _NEGLIGIBLE = 1e-11, 1e-15
_OUT_OF_BOUNDS = 1e-9
_TIE = 1e-10  # added to each cost in the ratio test, so that the largest pivot wins a tie
_LEAST_COST = 1e-9  # of a new column, against cycling
_MOST_ENTRIES = 8_000_000  # of the tableau

# An owner is a variable v, or ~c for a cut c. A place is a column j, or ~r for a row r.
VARIABLE = record("place", "value lo hi")
COLUMN = record("owner", "value lo hi cost norm")
COUNTS = record("columns rows cuts", "work limit")  # work is in nanoseconds, roughly


class Tableau(NamedTuple):
    table: Matrix
    variables: Annotated[Any, VARIABLE, 1]
    columns: Annotated[Any, COLUMN, 1]
    basic: Indices  # the variable of each row
    given: Vector  # a linear function, by variable
    alpha: Vector  # the same, by column
    ratios: Vector
    candidates: Indices
    counts: Annotated[Any, COUNTS, 1]


def tableau(size: int) -> Tableau:
    """For up to so many variables."""
    rows = max(8, min(size, _MOST_ENTRIES // size))
    return Tableau(
        np.zeros((rows, size)), np.zeros(size, VARIABLE), np.zeros(size, COLUMN),
        np.zeros(rows, np.int64), np.zeros(size), np.zeros(size), np.zeros(size),
        np.zeros(size, np.int64), np.zeros(1, COUNTS),
    )  # fmt: skip


@inner
def restart(t: Tableau) -> None:
    """Forget all cuts, and put each variable as near 0 as it can be."""
    t.counts[0].rows = 0
    for j in range(t.counts[0].columns):
        variable, column = t.variables[j], t.columns[j]
        variable.place = column.owner = j
        variable.value = column.value = clipped(0.0, variable.lo, variable.hi)
        column.lo, column.hi, column.cost = variable.lo, variable.hi, 0.0


@inner
def express(t: Tableau) -> None:
    """From `given` to `alpha`."""
    size, alpha, table = t.counts[0].columns, t.alpha, t.table
    for j in range(size):
        alpha[j] = 0.0
    for v in range(size):
        weight, place = t.given[v], t.variables[v].place
        if weight != 0.0 and place >= 0:
            alpha[place] += weight
        elif weight != 0.0:
            t.counts[0].work += 0.3 * size
            for j in range(size):
                alpha[j] += weight * table[~place, j]


@inner
def _move(t: Tableau, j: int, to: float) -> None:
    column = t.columns[j]
    change, column.value = to - column.value, to
    if column.owner >= 0:
        t.variables[column.owner].value = to
    if change != 0.0:
        for r in range(t.counts[0].rows):
            t.variables[t.basic[r]].value += t.table[r, j] * change


@inner
def take_objective(t: Tableau) -> None:
    """Minimise `alpha` from now on: each column goes to the bound that suits its cost."""
    for j in range(t.counts[0].columns):
        column = t.columns[j]
        column.cost = t.alpha[j]
        if abs(column.cost) > _TIE:
            _move(t, j, column.lo if column.cost > 0.0 else column.hi)


@inner
def stray_row(t: Tableau) -> int:
    """The row whose variable is furthest out of bounds, with `alpha` set to it; or -1."""
    worst, found = _OUT_OF_BOUNDS, -1
    for r in range(t.counts[0].rows):
        variable = t.variables[t.basic[r]]
        excess = greater(variable.lo - variable.value, variable.value - variable.hi)
        if excess > worst:
            worst, found = excess, r
    if found >= 0:
        for j in range(t.counts[0].columns):
            t.alpha[j] = t.table[found, j]
    return found


@inner
def entering(t: Tableau, change: float) -> int:
    """Change `alpha` by so much, at the least cost: move columns to their other bounds, until one
    can do the rest. Returns that one, or -1 if there is none."""
    count, sign, need = 0, 1.0 if change > 0.0 else -1.0, abs(change)
    for j in range(t.counts[0].columns):
        slope, column = sign * t.alpha[j], t.columns[j]
        if (slope > _LEAST_PIVOT and column.value < column.hi) or (
            slope < -_LEAST_PIVOT and column.value > column.lo
        ):
            t.candidates[count] = j
            t.ratios[count] = greater(0.0, column.cost / slope) + _TIE / abs(slope)
            count += 1
    while count and t.counts[0].work < t.counts[0].limit:
        t.counts[0].work += count + t.counts[0].rows
        least, best = INF, 0
        for i in range(count):
            if t.ratios[i] < least:
                least, best = t.ratios[i], i
        j = t.candidates[best]
        slope, column = sign * t.alpha[j], t.columns[j]
        end = column.hi if slope > 0.0 else column.lo
        gain = slope * (end - column.value)
        if gain >= need * (1.0 - _OUT_OF_BOUNDS):
            _move(t, j, column.value + need / slope)
            return j
        _move(t, j, end)
        need, count = need - gain, count - 1
        t.candidates[best], t.ratios[best] = t.candidates[count], t.ratios[count]
    return -1


@inner
def pivot(t: Tableau, q: int, owner: int, lo: float, hi: float, at_lo: bool) -> None:
    """Give column q to the owner whose row is `alpha`. The table needs a row to spare."""
    counts, alpha, table, column = t.counts[0], t.alpha, t.table, t.columns[q]
    size, value = counts.columns, lo if at_lo else hi
    if owner >= 0:
        counts.rows -= 1
        r, last = ~t.variables[owner].place, counts.rows
        for j in range(size):
            table[r, j] = table[last, j]
        t.basic[r] = t.basic[last]
        t.variables[t.basic[r]].place = ~r
        t.variables[owner].place, t.variables[owner].value = q, value
    inverse, cost = 1.0 / alpha[q], column.cost
    for j in range(size):
        alpha[j] *= -inverse
        t.columns[j].cost += cost * alpha[j]
    alpha[q] = inverse
    for r in range(counts.rows):
        factor, table[r, q] = table[r, q], 0.0
        if abs(factor) > _NEGLIGIBLE:
            counts.work += 0.3 * size
            for j in range(size):
                table[r, j] += factor * alpha[j]
    if column.owner >= 0:
        for j in range(size):
            table[counts.rows, j] = alpha[j]
        t.basic[counts.rows], t.variables[column.owner].place = column.owner, ~counts.rows
        counts.rows += 1
    least = _LEAST_COST * (1.0 + 0.1 * (owner % 11))
    column.cost = greater(least, cost * inverse) if at_lo else -greater(least, -cost * inverse)
    column.owner, column.value, column.lo, column.hi = owner, value, lo, hi
