"""Steering a point into the feasible set, and then along it, by linear programs on the tangents.

All of it is guesswork in floating point. A kept constraint's step goes on from within its target,
whatever its arguments give, so a chaotic run is linearised about its records: multiple shooting.
"""

import math

from surefit.compiled.arithmetic.doubles import (
    INF,
    ULP,
    clipped,
    greater,
    is_empty,
    lesser,
    middle,
)
from surefit.compiled.arithmetic.functions import derivative, image, is_smooth
from surefit.compiled.arithmetic.program import LINEAR, PRODUCT, QUOTIENT, Step
from surefit.compiled.bounds.linear import SOLVED, Relation, add_cut, add_variable, forget, minimise
from surefit.compiled.bounds.system import EXCUSED, KEPT, OPEN, System
from surefit.compiled.loader.kernel import Matrix, Vector, inner

_LARGE = 1e300
_NEWTON_STEPS, _CLIMBS = 12, 16
_MOST_NOISE = 1e3  # times the rounding of a step alone: the running bound wraps in a long run
_ENOUGH = 1e-3  # of the gain so far, or of its own square times the scale
_NEARLY = -1.0  # as a margin: within rounding of the targets, on either side
_MARGINS = 0.0, 1e-8, 1e-6, 1e-4, 0.01, 0.2  # of a target's half-width, as far as they can be had
_FOR_ROOM = 2e-4  # of its side's scale: what an aim gives up for a margin


@inner
def _tangent(step: Step, z: Relation, a: Relation, b: Relation) -> None:
    """The value is NaN where the step is undefined. `blur` estimates its rounding error."""
    x, y = a.centre, b.centre
    if step.op == LINEAR:
        p, q = middle((step.u_lo, step.u_hi)), middle((step.v_lo, step.v_hi))
        value = middle((step.c_lo, step.c_hi)) + p * x + q * y
    elif step.op == PRODUCT:
        value, p, q = x * y, y, x
    elif step.op == QUOTIENT:
        value, p, q = x / y if y != 0.0 else math.nan, 1.0 / y, -x / y / y
    else:
        value, p, q = math.nan, 0.0, 0.0
        there = image(step, (x, x)) if abs(x) < INF else (1.0, 0.0)
        if not is_empty(there):
            value = middle((greater(-_LARGE, there[0]), lesser(_LARGE, there[1])))
            p = middle(derivative(step, 1, (x, x), there)) if is_smooth(step, (x, x), there) else p
    z.a, z.b, z.centre, z.middle, z.variable, z.is_free = step.a, step.b, value, 0.0, -1, 0
    z.bend = 0.0
    z.slope_a, z.slope_b = p if abs(p) < _LARGE else 0.0, q if abs(q) < _LARGE else 0.0
    own = ULP * (abs(value) + abs(z.slope_a * x) + abs(z.slope_b * y))
    z.blur = lesser(_MOST_NOISE * own, own + abs(z.slope_a) * a.blur + abs(z.slope_b) * b.blur)


@inner
def measure(s: System, x: Vector) -> None:
    """The tangents at a point, and by how many half-widths it misses each constraint."""
    relations, start = s.lp.relations, s.m.unknowns + 1
    s.lp.tableau.counts[0].work += s.pass_cost
    for k in range(1, start):
        z = relations[k]
        z.a = z.b = z.is_free = 0
        z.centre, z.blur = x[k - 1], ULP * abs(x[k - 1])
        z.middle = z.slope_a = z.slope_b = z.bend = 0.0
    for i in range(len(s.targets)):
        row, target = s.m.rows[i], s.targets[i]
        for k in range(start, row.stop):
            step = s.steps[k]
            _tangent(step, relations[k], relations[step.a], relations[step.b])
        z = relations[row.step]
        value, half = z.centre + z.middle, 0.5 * (target.hi - target.lo) + z.blur + 1e-300
        miss = greater(target.lo - value, value - target.hi)
        target.excess = greater(-1.0, miss / half) if abs(value) < INF else INF
        if target.state == KEPT and row.step >= start and 0.0 < target.excess < INF:
            z.centre = clipped(value, target.lo, target.hi)
            z.middle = value - z.centre
        start = row.stop


@inner
def excuse(s: System, spare: int) -> None:
    """After `measure`: the outliers that are left go to the open constraints that miss most."""
    for c in range(len(s.targets)):
        if s.targets[c].state == EXCUSED:
            s.targets[c].state = OPEN
    for _ in range(spare):
        s.lp.tableau.counts[0].work += len(s.targets)
        worst, most = -1, -INF
        for c in range(len(s.targets)):
            if s.targets[c].state == OPEN and s.targets[c].excess > most:
                worst, most = c, s.targets[c].excess
        if worst < 0:
            break
        s.targets[worst].state = EXCUSED


@inner
def _pose(s: System, x: Vector, spare: int, margin: float) -> float:
    """Make the targets the cuts. Returns 0 if the point meets them, and inf if it is undefined."""
    measure(s, x)
    excuse(s, spare)
    s.lp.tableau.counts[0].cuts, missed = 0, 0.0
    for i in range(len(s.targets)):
        target, k = s.targets[i], s.m.rows[i].step
        z, half = s.lp.relations[k], 0.5 * (target.hi - target.lo)
        if target.state == KEPT or target.state == OPEN:
            if not abs(z.centre) < INF:
                return INF
            room = 0.0 if margin <= 0.0 else margin * half
            inset = -2.0 * z.blur if margin == _NEARLY else lesser(half, 4.0 * z.blur + room)
            lo, hi = target.lo - z.centre + inset, target.hi - z.centre - inset
            tolerance = z.blur + 0.25 * room
            if greater(lo - z.middle, z.middle - hi) > 2.0 * tolerance:
                missed = 1.0
            add_cut(s.lp, k, 0.0, k, 1.0, 0, 0.0, lo, hi, tolerance, half + z.blur + 1e-300)
    return missed


@inner
def _step(s: System, x: Vector, limits: Matrix, trust: float, k: int, sign: float) -> bool:
    """After `_pose`, move x to where sign·(step k) is least."""
    lp, radii = s.lp, s.points[2]
    lp.tableau.counts[0].columns = 0
    for j in range(len(x)):
        z = lp.relations[j + 1]
        z.half = trust * radii[j]
        lo, hi = (limits[j, 0] - x[j]) / z.half, (limits[j, 1] - x[j]) / z.half
        add_variable(lp, z, greater(-1.0, lo), lesser(1.0, hi))
    forget(lp)
    if minimise(lp, k, sign, 0.0, INF)[0] != SOLVED:
        return False
    for j in range(len(x)):
        x[j] = clipped(x[j] + lp.relations[j + 1].d, limits[j, 0], limits[j, 1])
    return True


@inner
def _restore(s: System, x: Vector, limits: Matrix, spare: int, margin: float) -> bool:
    for _ in range(_NEWTON_STEPS):
        missed = _pose(s, x, spare, margin)
        if missed == 0.0:
            return True
        if missed == INF or not _step(s, x, limits, 1.0, 0, 0.0):
            break
    return False


@inner
def _copy(source: Vector, to: Vector) -> None:
    for j in range(len(to)):
        to[j] = source[j]


@inner
def _climb(s: System, limits: Matrix, spare: int, k: int, sign: float, width: float) -> float:
    """Lower sign·(step k) from a feasible point, in a trust region. Returns its value."""
    best, trial, z = s.points[0], s.points[1], s.lp.relations[k]
    first, trust = sign * z.centre, 1.0
    least = first
    for _ in range(_CLIMBS):
        _copy(best, trial)
        _pose(s, trial, spare, _NEARLY)
        if not _step(s, trial, limits, trust, k, sign):
            break
        promised = -sign * z.d
        if not promised > _ENOUGH * (first - least + _ENOUGH * width):
            break
        restored = _restore(s, trial, limits, spare, _NEARLY)
        gain = least - sign * z.centre if restored else 0.0
        if gain > 0.0:
            least -= gain
            _copy(trial, best)
        trust *= 2.0 if gain > 0.7 * promised else 0.5 if gain > 0.0 else 0.2
    return least


@inner
def steer(s: System, box: Matrix, limits: Matrix, spare: int, aim: int, point: Vector) -> bool:
    """Move a point within the limits until it seems feasible, by steps of the size of the box.

    Then it goes as far as it can towards the aim's end, and a little away from the bounds.
    """
    best, trial = s.points[0], s.points[1]
    for j in range(len(best)):
        best[j] = clipped(point[j], limits[j, 0], limits[j, 1])
        s.points[2, j] = clipped(box[j, 1] - box[j, 0], 1e-13 * abs(best[j]) + 1e-290, _LARGE)
    if _pose(s, best, spare, _NEARLY) == INF:  # as it often is on a face of the box
        for j in range(len(best)):
            inside = 0.9 * best[j] + 0.1 * middle((box[j, 0], box[j, 1]))
            best[j] = clipped(inside, limits[j, 0], limits[j, 1])
    if not _restore(s, best, limits, spare, _NEARLY):
        return False
    k, sign, worst = 0, 1.0 - 2.0 * (aim % 2), INF
    if aim >= 0:
        side = s.sides[aim // 2]
        k = side.step
        worst = _climb(s, limits, spare, k, sign, side.scale) + _FOR_ROOM * side.scale
    for margin in _MARGINS:
        _copy(best, trial)
        if not _restore(s, trial, limits, spare, margin):
            break
        if margin > 0.0 and sign * s.lp.relations[k].centre > worst:
            break
        _copy(trial, best)
    measure(s, best)
    for j in range(len(s.sides)):
        point[j] = s.lp.relations[s.sides[j].step].centre
    return True
