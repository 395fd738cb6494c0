"""An upper bound on the objective: what makes a point that was guessed into a proved one."""

from surefit.compiled.arithmetic.doubles import INF, SAFE, clipped, square, sum_up
from surefit.compiled.arithmetic.program import ADDEND, SQUARE, Machine
from surefit.compiled.bounds.background import add_background
from surefit.compiled.bounds.forms import UNDERFLOW
from surefit.compiled.bounds.lagrangian import add_product, relative_rounding
from surefit.compiled.bounds.propagation import is_regular, span
from surefit.compiled.bounds.quadratic import Quadratic, fill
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


@inner
def upper_bound_with_background(m: Machine, q: Quadratic) -> float:
    """After a finite `upper_bound`: one on the objective plus the background's quadratic, over the
    same box. It may be NaN.

    A row is an affine form p ± e, so its square is at most p² + e·(2|p| + e). The quadratics are
    added before they are bounded, so that their slopes can cancel.
    """
    fill(q.matrix, 0.0)
    for j in range(m.unknowns):
        q.unit[j], q.linear[j] = m.radii[j + 1], 0.0
    total, _, size = add_background(m, q, True)
    error = 0.0
    for i in range(len(m.rows)):
        k = m.rows[i].step
        value = m.values[k]
        most = abs(value.centre) + value.reach
        if m.rows[i].kind == SQUARE:
            total += add_product(m, q, 1.0, k, 0.0, k, 0.0)
            error, size = error + value.blur * (2.0 * most + value.blur), size + most * most
        elif m.rows[i].kind == ADDEND:
            total, error, size = total + value.centre, error + value.blur, size + most
            for s in range(m.steps[k].start, m.steps[k].links):
                q.linear[m.symbols[s] - 1] += m.coefficients[s] * q.unit[m.symbols[s] - 1]
    for i in range(m.unknowns):
        diagonal = q.matrix[q.row[i] + i]
        error += abs(q.linear[i]) + (0.0 if diagonal < 0.0 else diagonal)
        for j in range(q.first[i], i):
            error += 2.0 * abs(q.matrix[q.row[i] + j])
    return sum_up(total, (error + 4.0 * relative_rounding(m, q) * size) * SAFE + UNDERFLOW)
