"""A bound on a model that is run forward, by dynamic programming over cells of its states.

Where orbits part, a small box sends the late states through their whole range, and forms are lost.
But a state's interval can be cut into cells, and one step from a cell is as sharp as ever. A *leg*
is the steps after one state, up to the next. With its state confined to a cell, `forward` gives a
floor for the leg's rows, and an interval for the next state.

At an admitted point of the box each state lies in some cell, whose interval meets the next state's
cell. So the objective is at least the cost of the cheapest such chain of cells (Bellman, 1957), and
a cell is never visited if every chain through it is above the ceiling. That carries what the late
records allow back to the early states, and backward an unstable orbit contracts.

Every other step keeps the interval that it has. So this holds whichever steps are called states,
and however the rows are dealt to the legs, once each.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import (
    EMPTY,
    INF,
    Span,
    clipped,
    greater,
    is_empty,
    join,
    lesser,
    magnitude,
    square,
    sum_down,
)
from surefit.compiled.arithmetic.program import ADDEND, BOUNDED, SQUARE, Machine, record
from surefit.compiled.bounds.propagation import confine, forward, span
from surefit.compiled.bounds.tuning import CELLS, LOOSE, MOST_FORMLESS, SWOLLEN
from surefit.compiled.loader.kernel import Indices, Matrix, Vector, inner

# `cost` is the floor of its leg, from which it leads to the cells `first` to `last`. `ahead` is a
# floor for the rows from its leg on, and `behind` for those before. Inf rules the cell out.
CELL = record("first last", "lo hi cost ahead behind")


class Trellis(NamedTuple):
    """By state. The last term's step stands for one more, which has a single cell."""

    states: Indices
    rows: Indices  # the first of its leg
    spent: Vector  # a floor for the rows before its leg
    counts: Indices  # of its cells
    cells: Annotated[Any, CELL, 2]
    kept: Matrix  # by step: the interval to go back to


def trellis_for(m: Machine, states: Indices) -> Trellis:
    """The states are steps of the terms, in order."""
    if len(states):
        states = np.append(states, m.rows["stop"][m.rows["kind"] != BOUNDED][-1] - 1)
    rows = np.searchsorted(m.rows["stop"], states + 1, side="right")
    cells = np.zeros((len(states), max(2, CELLS)), CELL)
    kept = np.zeros((states.max(initial=0) + 1, 2))
    return Trellis(states, rows, np.zeros(len(states)), 0 * states, cells, kept)


@inner
def has_parted(m: Machine, w: Trellis) -> bool:
    """A guess, after a sweep: whether some state's form is lost, or far wider than its interval."""
    for t in range(len(w.states) - 1):
        x = m.values[w.states[t]]
        if x.lo < x.hi and (x.reach == 0.0 or 2.0 * (x.reach + x.blur) > LOOSE * (x.hi - x.lo)):
            return True
    return False


@inner
def is_formless(m: Machine, w: Trellis) -> bool:
    """A guess: whether so many states have lost their forms that the trellis is the only bound."""
    lost = 0
    for t in range(len(w.states) - 1):
        x = m.values[w.states[t]]
        lost += x.lo < x.hi and x.reach == 0.0
    return lost > MOST_FORMLESS * len(w.states)


@inner
def _floor_of_rows(m: Machine, start: int, stop: int) -> float:
    floor = 0.0
    for i in range(start, stop):
        kind, x = m.rows[i].kind, span(m.values[m.rows[i].step])
        least = square(x)[0] if kind == SQUARE else x[0] if kind == ADDEND else 0.0
        floor = sum_down(floor, greater(0.0, least))
    return floor


@inner
def _cut_into_cells(w: Trellis, t: int, x: Span) -> None:
    """They cover x in order, however their edges are rounded."""
    (lo, hi), first = x, 0
    if lo < 0.0 < hi and (-lo > hi or hi == INF):  # a stock that goes negative runs off to -inf
        cell = w.cells[t, 0]
        cell.lo, cell.hi, cell.behind, lo, first = lo, 0.0, INF, 0.0, 1
    count = w.cells.shape[1] - first if 0.0 < hi - lo < INF else 1
    ratio = math.exp(math.log(hi / lo) / count) if 0.0 < 2.0 * lo < hi < 1e3 * lo else 0.0
    edge, w.counts[t] = lo, first + count
    for c in range(count):
        cell, after = w.cells[t, first + c], edge * ratio if ratio else edge + (hi - lo) / count
        cell.lo, cell.hi = edge, clipped(after, edge, hi) if c < count - 1 else hi
        edge, cell.behind = cell.hi, INF


@inner
def _walk(m: Machine, w: Trellis, t: int, start: Span) -> tuple[float, Span]:
    """A leg's floor and the next state, from a cell. Every interval is left as it was."""
    first, last = w.states[t], w.states[t + 1]
    m.values[first].lo, m.values[first].hi = start
    cost, reached = INF, EMPTY
    if forward(m.steps, m.values, first + 1, last + 1):
        cost, reached = _floor_of_rows(m, w.rows[t], w.rows[t + 1]), span(m.values[last])
    for k in range(first, last + 1):
        m.values[k].lo, m.values[k].hi = w.kept[k, 0], w.kept[k, 1]
    return cost, reached


@inner
def _look_ahead(m: Machine, w: Trellis, t: int, ceiling: float) -> Span:
    """Fill a state's cells from the next one's. Returns the hull of those that may be visited."""
    _cut_into_cells(w, t, span(m.values[w.states[t]]))
    hull, spent = EMPTY, w.spent[t]
    for c in range(w.counts[t]):
        cell, rest = w.cells[t, c], INF
        cell.cost, reached = _walk(m, w, t, (cell.lo, cell.hi))
        cell.first, cell.last = w.counts[t + 1], -1
        for d in range(w.counts[t + 1]):
            later = w.cells[t + 1, d]
            if later.lo <= reached[1] and reached[0] <= later.hi:
                cell.first, cell.last, rest = min(cell.first, d), d, lesser(rest, later.ahead)
        cell.ahead = INF if rest == INF or cell.cost == INF else sum_down(cell.cost, rest)
        if cell.ahead == INF or sum_down(spent, cell.ahead) > ceiling:
            cell.ahead = INF
        else:
            hull, cell.behind = join(hull, (cell.lo, cell.hi)), INF if t else spent
    return hull


@inner
def _look_behind(w: Trellis, t: int, ceiling: float) -> tuple[float, Span]:
    """Pass the costs so far on to the next state. Returns the least cost of a chain, and the hull
    of this state's cells that may be visited."""
    least, hull = INF, EMPTY
    for c in range(w.counts[t]):
        cell = w.cells[t, c]
        total = sum_down(cell.behind, cell.ahead)
        if cell.behind == INF or cell.ahead == INF or total > ceiling:
            continue
        least, hull = lesser(least, total), join(hull, (cell.lo, cell.hi))
        for d in range(cell.first, cell.last + 1):
            later = w.cells[t + 1, d]
            later.behind = lesser(later.behind, sum_down(cell.behind, cell.cost))
    return least, hull


@inner
def _narrow(m: Machine, w: Trellis, t: int, hull: Span) -> float:
    """Returns the share of its width that the state keeps, or -1 if nothing is left."""
    k = w.states[t]
    if is_empty(hull) or not confine(m.values[k], hull):
        return -1.0
    before, after = (w.kept[k, 0], w.kept[k, 1]), span(m.values[k])
    w.kept[k, 0], w.kept[k, 1] = after
    if before[0] == -INF < after[0] or after[1] < INF == before[1]:
        return 0.0
    return lesser(1.0, (after[1] - after[0]) / (before[1] - before[0]))


@inner
def _carry(m: Machine, w: Trellis, t: int) -> Span:
    """The hull of the next state, from this one's cells."""
    _cut_into_cells(w, t, span(m.values[w.states[t]]))
    hull = EMPTY
    for c in range(w.counts[t]):
        hull = join(hull, _walk(m, w, t, (w.cells[t, c].lo, w.cells[t, c].hi))[1])
    return hull


@inner
def follow(m: Machine, w: Trellis, ceiling: float) -> tuple[float, float]:
    """After a sweep: narrow the states. Returns as `sweep` does, and the least share of its width
    that a state has kept."""
    legs, floor, share = len(w.states) - 1, 0.0, 1.0
    for k in range(len(w.kept)):
        w.kept[k, 0], w.kept[k, 1] = span(m.values[k])
    for t in range(legs - 1):  # where no record holds them, intervals swell past any use
        x, y = span(m.values[w.states[t]]), span(m.values[w.states[t + 1]])
        if y[1] - y[0] > greater(SWOLLEN * (x[1] - x[0]), 0.5 * magnitude(y)):
            share = lesser(share, _narrow(m, w, t + 1, _carry(m, w, t)))
            if share < 0.0:
                return INF, 0.0
    w.spent[0] = _floor_of_rows(m, 0, w.rows[0])
    for t in range(legs):
        w.spent[t + 1] = sum_down(w.spent[t], _floor_of_rows(m, w.rows[t], w.rows[t + 1]))
    last, w.counts[legs] = w.cells[legs, 0], 1
    last.lo, last.hi, last.ahead = -INF, INF, _floor_of_rows(m, w.rows[legs], len(m.rows))
    for t in range(legs - 1, -1, -1):
        share = lesser(share, _narrow(m, w, t, _look_ahead(m, w, t, ceiling)))
        if share < 0.0:
            return INF, 0.0
    for t in range(legs):
        least, hull = _look_behind(w, t, ceiling)
        floor, share = greater(floor, least), lesser(share, _narrow(m, w, t, hull))
        if share < 0.0:
            return INF, 0.0
    return floor, share
