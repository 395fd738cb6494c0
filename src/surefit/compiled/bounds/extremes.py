"""How far a step can go where a convex quadratic stays under a ceiling.

Let q ≤ F on the box, and let the step be centre + bᵀu ± blur. For any t > 0, a point with
F ≤ ceiling has

    t·bᵀu ≥ min (q + t·bᵀu) - ceiling,

which is weak duality. The best t is the one whose minimiser has q = ceiling.
"""

import math

from surefit.compiled.arithmetic.doubles import INF, down, greater, lesser, sum_down
from surefit.compiled.arithmetic.program import BOUNDED, Machine
from surefit.compiled.bounds.lagrangian import predicted
from surefit.compiled.bounds.propagation import confine
from surefit.compiled.bounds.quadratic import Quadratic, copy, evaluate, least_value, minimise
from surefit.compiled.bounds.tuning import (
    MULTIPLIER_TRIALS,
)
from surefit.compiled.loader.kernel import Matrix, inner


@inner
def row_of_side(m: Machine, side: int) -> int:
    """After the unknowns, a box has a side for each row past the terms, and then for each row
    before them. A forecast comes last, so that the records have already narrowed its states."""
    first = len(m.rows)
    while first and m.rows[first - 1].kind == BOUNDED:
        first -= 1
    return (first + side - m.unknowns) % len(m.rows)


@inner
def _lower_end(
    m: Machine, q: Quadratic, k: int, sign: float, room: float, slack: float, rounding: float
) -> float:
    """A lower bound on sign·step k where the quadratic is at most `room`."""
    value, step = m.values[k], m.steps[k]
    best, below, above = -INF, 0.0, INF
    t = slack / value.reach
    for _ in range(MULTIPLIER_TRIALS):
        copy(q.plain, q.linear)
        for i in range(step.start, step.links):
            j = m.symbols[i] - 1
            q.linear[j] += sign * t * (m.coefficients[i] * q.unit[j])
        minimise(q)
        gain = sum_down(least_value(q), -room) - 8.0 * rounding * t * value.reach
        bound = down(down(gain) / t)
        if bound > best and gain < INF:
            best = bound
        excess = evaluate(q) - sign * t * (predicted(m, q, k) - value.centre) - room
        if abs(excess) < 1e-3 * slack:
            break
        below, above = (below, t) if excess > 0.0 else (t, above)
        # On an ellipsoid the rise is in proportion to t².
        guess = t * math.sqrt(slack / greater(excess + slack, 0.01 * slack))
        t = guess if 1.05 * below < guess < 0.95 * above else math.sqrt(below * above)
        if not 0.0 < t < INF:
            t = guess
    return sum_down(sum_down(sign * value.centre, best), -value.blur)


@inner
def confine_to_goals(
    m: Machine, q: Quadratic, goals: Matrix, room: float, slack: float, rounding: float
) -> bool:
    """Narrow each side that is not yet within its goal: the unknowns, and then rows.

    The ceiling implies that the quadratic, without its constant, is at most `room`. The point
    behind the end that is furthest from its goal is left in `extreme`, and then that end's number.
    """
    n, worst = m.unknowns, 0.0
    copy(q.linear, q.plain)
    copy(q.at, q.kept)
    for side in range(len(goals)):
        k = side + 1 if side < n else m.rows[row_of_side(m, side)].step
        value = m.values[k]
        for end in range(2):
            sign = 1.0 - 2.0 * end
            goal = sign * goals[side, end]
            if (-value.hi if end else value.lo) >= goal or not 0.0 < value.reach < INF:
                continue
            bound = _lower_end(m, q, k, sign, room, slack, rounding)
            if not confine(value, (-INF, -bound) if end else (bound, INF)):
                return False
            gap = lesser(1e300, goal - (-value.hi if end else value.lo))
            if gap > 0.0 and side >= n:  # how much of that is the row's own fault
                m.rows[row_of_side(m, side)].weight = lesser(10.0, 2.0 * value.blur / gap)
            gap /= lesser(1e300, abs(goals[side, 1] - goals[side, 0])) + 1e-300
            if gap > worst:
                worst, q.extreme[n] = gap, 2 * side + end
                for j in range(n):
                    q.extreme[j] = m.values[j + 1].centre + q.at[j] * q.unit[j]
    copy(q.plain, q.linear)
    copy(q.kept, q.at)
    evaluate(q)
    return True
