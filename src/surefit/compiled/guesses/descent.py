"""Local fits. They only guess at a point: the kernel bounds the objective there afresh."""

from surefit.compiled.arithmetic.doubles import INF, clipped, greater
from surefit.compiled.arithmetic.program import ADDEND, SQUARE, Machine
from surefit.compiled.bounds.lagrangian import add_product, first_order, second_order
from surefit.compiled.bounds.quadratic import Quadratic, evaluate, fill, minimise
from surefit.compiled.bounds.upper import upper_bound
from surefit.compiled.loader.kernel import Matrix, Vector, inner


@inner
def local_model(m: Machine, q: Quadratic, newton: bool) -> None:
    """After `upper_bound` at a point: Newton's quadratic there, or that of Gauss and Newton."""
    for i in range(len(m.rows)):
        row = m.rows[i]
        row.dual = m.values[row.step].centre if row.kind == SQUARE else 1.0 * (row.kind == ADDEND)
        newton = newton or row.kind == ADDEND
    first_order(m, q)
    if newton:
        second_order(m, q, True)
    for i in range(len(m.rows)):
        row = m.rows[i]
        if row.kind == SQUARE:
            add_product(m, q, 1.0, row.step, row.dual, row.step, row.dual)


@inner
def descend(
    m: Machine, q: Quadratic, ranges: Matrix, point: Vector, trial: Matrix, steps: int
) -> float:
    """Levenberg and Marquardt's method within the ranges. Moves the point, and returns the
    objective there. `trial` is workspace."""
    n, best, damping, newton = m.unknowns, INF, 1e-3, False
    for j in range(n):
        trial[j, 0] = trial[j, 1] = clipped(point[j], ranges[j, 0], ranges[j, 1])
    for step in range(steps + 1):
        value = upper_bound(m, trial)
        if value < best:
            # Gauss and Newton's steps are safer far away, but crawl to a minimum that is not 0.
            newton, best, damping = value > best * 0.999, value, damping * 0.15
            for j in range(n):
                point[j] = trial[j, 0]
                q.unit[j] = abs(point[j]) + 1e-12 * (ranges[j, 1] - ranges[j, 0]) + 1e-150
                q.lo[j] = (ranges[j, 0] - point[j]) / q.unit[j]
                q.hi[j] = (ranges[j, 1] - point[j]) / q.unit[j]
            if step < steps:
                local_model(m, q, newton)
        elif best == INF:
            break
        else:
            damping = greater(damping * 6.0, 1e-9)
        while step < steps and damping < 1e12:
            for j in range(n):
                q.shift[j] = (
                    damping * (abs(q.matrix[q.row[j] + j]) + 1e-6 * abs(q.linear[j])) + 1e-200
                )
            fill(q.at, 0.0)
            if minimise(q):
                break
            damping = greater(damping * 6.0, 1e-9)
        if step == steps or damping >= 1e12 or not -evaluate(q) > 1e-16 * best:
            break
        for j in range(n):
            moved = clipped(point[j] + q.at[j] * q.unit[j], ranges[j, 0], ranges[j, 1])
            moved = (
                ranges[j, 0]
                if q.at[j] <= q.lo[j]
                else ranges[j, 1]
                if q.at[j] >= q.hi[j]
                else moved
            )
            # An end may be a pole, so after a failure it is approached and not reached.
            trial[j, 0] = trial[j, 1] = moved if value < INF else 0.1 * point[j] + 0.9 * moved
    return best
