"""Requests about cells: boxes that each belong to one program of a bundle, and that each have a
ceiling and a background of their own. One call then serves all the groups of a study."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import INF, greater, sum_down
from surefit.compiled.arithmetic.program import Machine
from surefit.compiled.bounds.extremes import row_of_side
from surefit.compiled.bounds.quadratic import Quadratic, copy, fill
from surefit.compiled.bounds.sublevel import narrow
from surefit.compiled.bounds.upper import upper_bound, upper_bound_at, upper_bound_with_background
from surefit.compiled.guesses.descent import descend, local_model
from surefit.compiled.loader.kernel import Boxes, Matrix, Vector, inner

Places = Annotated[Any, np.dtype(np.int64), 2]


class Cells(NamedTuple):
    """By cell."""

    places: Places  # of its program: the first and last step, row and symbol
    ceilings: Vector
    backgrounds: Matrix
    sides: Boxes  # the tables that `choose_cut` reads


@inner
def machine_of(m: Machine, cells: Cells, b: int) -> Machine:
    """Its values are at the start of the workspace, where step 0 is always the number 0."""
    at = cells.places[b]
    return Machine(
        m.unknowns, m.steps[at[0] : at[1]], m.values[: at[1] - at[0]], m.rows[at[2] : at[3]],
        m.symbols[at[4] : at[5]], m.coefficients, m.radii, m.scratch,
    )  # fmt: skip


@inner
def floor_without_background(
    m: Machine, q: Quadratic, ceiling: float, goals: Matrix, by_quadratic: bool
) -> float:
    """After `prune`: a lower bound on the program's own terms at the admitted points."""
    floor = 0.0
    for i in range(len(m.rows)):
        floor = sum_down(floor, m.rows[i].floor)
    fill(q.background, 0.0)
    return greater(floor, narrow(m, q, ceiling, 0.0, goals[:0])[0]) if by_quadratic else floor


@inner
def bound_above(m: Machine, q: Quadratic, box: Matrix, out: Vector) -> None:
    """On the terms, and on them plus the background's quadratic."""
    out[0] = upper_bound(m, box)
    out[1] = upper_bound_with_background(m, q) if out[0] < INF else INF


@inner
def fit_locally(
    m: Machine, q: Quadratic, box: Matrix, point: Vector, trial: Matrix, steps: int, out: Vector
) -> None:
    """Moves the point within the box. Leaves an upper bound on the terms there; and, as guesses,
    the linear part and the lower triangle of Newton's quadratic, and the watched rows."""
    n, count = m.unknowns, len(q.matrix)
    if steps:
        descend(m, q, box, point, trial, steps)
    out[0] = upper_bound_at(m, box, point, trial)
    if out[0] < INF:
        fill(q.unit, 1.0)
        local_model(m, q, True)
        copy(q.linear, out[1:])
        copy(q.matrix, out[1 + n :])
        for i in range(len(out) - 1 - n - count):
            out[1 + n + count + i] = m.values[m.rows[row_of_side(m, n + i)].step].centre
