"""An upper bound on the objective: what makes a point that was guessed into a proved one."""

from surefit.compiled.arithmetic.doubles import INF, clipped, square, sum_up
from surefit.compiled.arithmetic.program import ADDEND, SQUARE, Machine
from surefit.compiled.bounds.propagation import is_regular, span
from surefit.compiled.bounds.sweep import survey
from surefit.compiled.loader.kernel import Matrix, Vector, inner


@inner
def upper_bound(m: Machine, box: Matrix) -> float:
    """On the objective over a box; inf unless it is proved defined there, with every row within
    its target."""
    if not (survey(m, box, True) and is_regular(m, False)):
        return INF
    total = 0.0
    for i in range(len(m.rows)):
        row = m.rows[i]
        x = span(m.values[row.step])
        if x[0] < row.lo or x[1] > row.hi:
            return INF
        if row.kind == SQUARE or row.kind == ADDEND:
            total = sum_up(total, square(x)[1] if row.kind == SQUARE else x[1])
    return total


@inner
def upper_bound_at(m: Machine, ranges: Matrix, point: Vector, box: Matrix) -> float:
    """Moves the point, whatever it holds, into the ranges first. `box` is workspace."""
    for j in range(m.unknowns):
        box[j, 0] = box[j, 1] = point[j] = clipped(point[j], ranges[j, 0], ranges[j, 1])
    return upper_bound(m, box)
