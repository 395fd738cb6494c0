"""One step of a branch and bound: prune a box, and cut what is left in two."""

import math

from surefit.compiled.arithmetic.doubles import (
    INF,
    absolute,
    clipped,
    greater,
    holds_zero,
    lesser,
    magnitude,
)
from surefit.compiled.arithmetic.program import ADDEND, LINEAR, SQUARE, Machine
from surefit.compiled.bounds.adjoint import blame
from surefit.compiled.bounds.extremes import row_of_side
from surefit.compiled.bounds.forms import seed
from surefit.compiled.bounds.lagrangian import predicted
from surefit.compiled.bounds.propagation import load, span, store
from surefit.compiled.bounds.quadratic import Quadratic
from surefit.compiled.bounds.sublevel import narrow
from surefit.compiled.bounds.sweep import sweep
from surefit.compiled.bounds.trellis import Trellis, follow, has_parted, is_formless
from surefit.compiled.bounds.tuning import (
    FORGIVEN,
    FORMLESS_WEIGHT,
    GEOMETRIC_RATIO,
    LEAST_CUT,
    MOST_SWEEPS,
    NEGLECTED,
    WIDE,
    WIDTH_WEIGHT,
    WORTH_ANOTHER_PLAIN_SWEEP,
    WORTH_ANOTHER_SWEEP,
    WORTH_ANOTHER_TRELLIS,
)
from surefit.compiled.loader.kernel import Matrix, Vector, inner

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
def _is_wide(m: Machine) -> bool:
    wide = 0
    for k in range(1, m.unknowns + 1):
        wide += m.values[k].hi - m.values[k].lo > WIDE * magnitude(span(m.values[k]))
    return 2 * wide > m.unknowns


@inner
def prune(
    m: Machine, q: Quadratic, w: Trellis, box: Matrix, ceiling: float, goals: Matrix
) -> tuple[float, bool]:
    """Narrow the box while that pays. Returns as `narrow` does.

    Any sides past those of the unknowns are targets for rows: see `row_of_side`.
    """
    load(m, box)
    floor, sharp, n = 0.0, False, m.unknowns
    for i in range(len(box) - n):
        row = m.rows[row_of_side(m, n + i)]
        row.lo, row.hi, row.weight = box[n + i, 0], box[n + i, 1], 0.0
    q.extreme[n] = -1.0
    for _ in range(MOST_SWEEPS if _is_wide(m) else 0):  # intervals alone cost a fraction of forms
        seed(m)
        floor = greater(floor, sweep(m, ceiling, False))
        if floor == INF or _shrinkage(m) > WORTH_ANOTHER_PLAIN_SWEEP:
            break
    for _ in range(MOST_SWEEPS if floor < INF else 0):
        floor = greater(floor, sweep(m, ceiling, True))
        if floor == INF:
            break
        for share in (0.0, FORGIVEN):
            bound, sharp = narrow(m, q, ceiling, share, goals)
            floor = greater(floor, bound)
            if floor == INF or sharp:
                break
        if floor == INF:
            break
        if _shrinkage(m) > WORTH_ANOTHER_SWEEP:
            if sharp or ceiling == INF or not has_parted(m, w):
                break
            bound, kept = follow(m, w, ceiling)
            floor = greater(floor, bound)
            if floor == INF or kept > WORTH_ANOTHER_TRELLIS:
                break
        sharp = False
    store(m, box)
    for i in range(len(box) - n):
        row = m.rows[row_of_side(m, n + i)]
        box[n + i, 0], box[n + i, 1] = span(m.values[row.step])
        row.lo, row.hi = -INF, INF
    return floor, sharp


@inner
def promise(m: Machine, q: Quadratic, goals: Matrix, point: Vector) -> float:
    """After `prune`: a point to try, and a guess at the objective there. With goals, the point is
    instead for the end whose number is returned, if that is not -1."""
    total = 0.0
    for i in range(len(m.rows)):
        row = m.rows[i]
        size = abs(predicted(m, q, row.step)) + 0.5 * m.values[row.step].blur
        total += size * size if row.kind == SQUARE else size if row.kind == ADDEND else 0.0
    for j in range(m.unknowns):
        value = m.values[j + 1]
        point[j] = clipped(value.centre + 0.98 * q.at[j] * q.unit[j], value.lo, value.hi)
    if len(goals):
        for j in range(m.unknowns if q.extreme[m.unknowns] >= 0.0 else 0):
            point[j] = clipped(q.extreme[j], m.values[j + 1].lo, m.values[j + 1].hi)
        return q.extreme[m.unknowns]
    return lesser(INF, total)


@inner
def choose_cut(
    m: Machine,
    q: Quadratic,
    w: Trellis,
    box: Matrix,
    goals: Matrix,
    sides: Matrix,
    slack: float,
) -> tuple[int, float]:
    """After `prune`: a side and a place on it, or -1 if the box is too small to cut."""
    rough, weights = False, 1e-200
    for i in range(len(m.rows)):
        row = m.rows[i]
        value = m.values[row.step]
        blur = lesser(1e100, value.blur)
        if row.kind == SQUARE:
            row.weight = blur * (2.0 * abs(row.dual) + blur)
        elif row.kind == ADDEND:
            row.weight = blur
        else:
            continue
        if value.reach == 0.0 and value.blur > 1e-9 * abs(value.centre):
            row.weight *= FORMLESS_WEIGHT
            rough = True
        weights += row.weight
    for i in range(len(goals) - m.unknowns):
        row = m.rows[row_of_side(m, m.unknowns + i)]
        value, goal = m.values[row.step], goals[m.unknowns + i]
        if value.reach == 0.0 and (value.lo < goal[0] or value.hi > goal[1]):
            row.weight = 1.0
        # A blur that is some share of the row's reach costs as much as that share of the slack.
        share = lesser(1.0, value.blur / (value.reach + 1e-300))
        row.weight *= greater(weights, share * lesser(1e100, slack))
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
        score = (greater(0.0, scores[j] / total) + WIDTH_WEIGHT * q.held[j] / widest) * sides[
            j, PRIORITY
        ]
        if q.held[j] > 0.0 and score > best:
            side, best = j, score
    if side >= 0 and widest > NEGLECTED * q.held[side] and is_formless(m, w):
        # Blame would fall for ever on what makes orbits part. The trellis needs every side narrow.
        for j in range(m.unknowns):
            side = j if q.held[j] == widest else side
    for i in range(len(box) - m.unknowns):
        # No cut of r or K narrows r/K while both may be 0.
        row = m.rows[row_of_side(m, m.unknowns + i)]
        value = m.values[row.step]
        wide = value.hi - value.lo > 1e-6 * magnitude(span(value)) or value.hi - value.lo == INF
        usable = absolute(span(value))[0] < 1e100 and magnitude(span(value)) > 1e-100
        step = m.steps[row.step]
        a, b = span(m.values[step.a]), span(m.values[step.b])
        both = step.op != LINEAR and step.b != 0 and holds_zero(a) and holds_zero(b)
        singular = both or magnitude(a) + magnitude(b) == INF
        if singular and value.reach == 0.0 and wide and usable and value.width_blame / total > best:
            side, best = m.unknowns + i, value.width_blame / total
    lo, hi = box[side, 0], box[side, 1]
    sign, cut = 1.0 if hi > 0.0 else -1.0, 0.5 * lo + 0.5 * hi
    near, far = lesser(abs(lo), abs(hi)), magnitude((lo, hi))
    if lo < 0.0 < hi:
        # The pole of N/K is at 0, and only a box on one side of it has a one-sided bound.
        cut = 0.0 if rough or far == INF else cut
    elif far == INF:
        cut = sign * greater(1.0, 1e3 * near) * greater(1.0, lesser(1e20, near))
    elif far > GEOMETRIC_RATIO * near:
        cut = sign * greater(math.sqrt(near) * math.sqrt(far), far * LEAST_CUT)
    return side, clipped(cut, lo, hi)
