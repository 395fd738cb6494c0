"""One step of a branch and bound: prune a box, and cut what is left in two."""

import math

from surefit.compiled.adjoint import blame
from surefit.compiled.doubles import INF, absolute, clipped, greater, holds_zero, lesser, magnitude
from surefit.compiled.kernel import Matrix, Vector, inner
from surefit.compiled.lagrangian import predicted
from surefit.compiled.program import ADDEND, SQUARE, Machine
from surefit.compiled.propagation import load, span, store
from surefit.compiled.quadratic import Quadratic
from surefit.compiled.sublevel import narrow
from surefit.compiled.sweep import sweep

# Columns of the table of sides: below what width one is not cut, and how readily otherwise.
LEAST_WIDTH, PRIORITY, EXTENT = range(3)


@inner
def _shrinkage(m: Machine) -> float:
    """The least share of its width that a side has kept since the forms were taken."""
    least = 1.0
    for k in range(1, m.unknowns + 1):
        if m.radii[k] > 1e-12 * abs(m.values[k].centre) + 1e-140:
            least = lesser(least, 0.5 * (m.values[k].hi - m.values[k].lo) / m.radii[k])
    return least


@inner
def prune(
    m: Machine, q: Quadratic, box: Matrix, ceiling: float, tune: Vector
) -> tuple[float, bool]:
    """Narrow the box while that pays. Returns as `narrow` does.

    Any sides past those of the unknowns are targets for the first rows.
    """
    load(m, box)
    floor, sharp, n = 0.0, False, m.unknowns
    for i in range(len(box) - n):
        m.rows[i].lo, m.rows[i].hi = box[n + i, 0], box[n + i, 1]
    for _ in range(int(tune[5])):
        floor = greater(floor, sweep(m, ceiling, True))
        if floor == INF:
            break
        for share in (0.0, tune[0]):
            bound, sharp = narrow(m, q, ceiling, share, tune)
            floor = greater(floor, bound)
            if floor == INF or sharp or not tune[0]:
                break
        if floor == INF or _shrinkage(m) > tune[6]:
            break
        sharp = False
    store(m, box)
    for i in range(len(box) - n):
        box[n + i, 0], box[n + i, 1] = span(m.values[m.rows[i].step])
        m.rows[i].lo, m.rows[i].hi = -INF, INF
    return floor, sharp


@inner
def promise(m: Machine, q: Quadratic, point: Vector) -> float:
    """After `prune`: a point to try, and a guess at the objective there."""
    total = 0.0
    for i in range(len(m.rows)):
        row = m.rows[i]
        size = abs(predicted(m, q, row.step)) + 0.5 * m.values[row.step].blur
        total += size * size if row.kind == SQUARE else size if row.kind == ADDEND else 0.0
    for j in range(m.unknowns):
        value = m.values[j + 1]
        point[j] = clipped(value.centre + 0.98 * q.at[j] * q.unit[j], value.lo, value.hi)
    return lesser(INF, total)


@inner
def choose_cut(
    m: Machine, q: Quadratic, box: Matrix, sides: Matrix, tune: Vector
) -> tuple[int, float]:
    """After `prune`: a side and a place on it, or -1 if the box is too small to cut."""
    rough = False
    for i in range(len(m.rows)):
        row = m.rows[i]
        value = m.values[row.step]
        blur = lesser(1e100, value.blur)
        row.weight = (
            blur * (abs(row.dual) * tune[7] + blur)
            if row.kind == SQUARE
            else blur * (row.kind == ADDEND)
        )
        if value.reach == 0.0 and value.blur > 1e-9 * abs(value.centre):
            row.weight *= tune[8]
            rough = True
    scores, total, widest = q.work, 1e-300, 1e-300
    blame(m, scores)
    for j in range(m.unknowns):
        x = span(m.values[j + 1])
        wide = x[1] - x[0] > greater(sides[j, LEAST_WIDTH], 1e-13 * magnitude(x))
        q.held[j] = (
            (x[1] - x[0]) / lesser(sides[j, EXTENT], magnitude(x) + 1e-3 * sides[j, EXTENT])
            if wide
            else 0.0
        )
        total, widest = total + scores[j], greater(widest, q.held[j])
    side, best = -1, 0.0
    for j in range(m.unknowns):
        # The relative width makes sure that no side is neglected for ever.
        score = (greater(0.0, scores[j] / total) + tune[9] * q.held[j] / widest) * sides[
            j, PRIORITY
        ]
        if q.held[j] > 0.0 and score > best:
            side, best = j, score
    for i in range(len(box) - m.unknowns):
        # No cut of r or K narrows r/K while both may be 0.
        step, value = m.steps[m.rows[i].step], m.values[m.rows[i].step]
        singular = holds_zero(span(m.values[step.a])) and holds_zero(span(m.values[step.b]))
        wide = value.hi - value.lo > 1e-6 * magnitude(span(value)) or value.hi - value.lo == INF
        usable = absolute(span(value))[0] < 1e100 and magnitude(span(value)) > 1e-100
        if singular and wide and usable and value.width_blame / total > best:
            side, best = m.unknowns + i, value.width_blame / total
    lo, hi = box[side, 0], box[side, 1]
    sign, cut = 1.0 if hi > 0.0 else -1.0, 0.5 * lo + 0.5 * hi
    near, far = lesser(abs(lo), abs(hi)), magnitude((lo, hi))
    if lo < 0.0 < hi:
        # The pole of N/K is at 0, and only a box on one side of it has a one-sided bound.
        cut = 0.0 if rough or far == INF else cut
    elif far == INF:
        cut = sign * greater(1.0, 1e3 * near) * greater(1.0, lesser(1e20, near))
    elif far > tune[10] * near:
        cut = sign * greater(math.sqrt(near) * math.sqrt(far), far * tune[11])
    return side, clipped(cut, lo, hi)
