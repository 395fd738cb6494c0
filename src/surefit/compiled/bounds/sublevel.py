"""Removing from a box the points at which the objective is above a ceiling.

`lagrangian` gives a quadratic q ≤ F. Adding Σ α·(u² - 1), which is not positive on the box, makes
it convex (Androulakis, Maranas and Floudas, 1995). About any point u* it is then

    q(u*) + ∇q(u*)ᵀ·d + ‖Lᵀd‖²,      d = u - u*,

which bounds F from below, and confines d to an ellipsoid. Nothing here assumes that F is smooth,
or that the points of interest are minimisers. Every test is a positive comparison, so a NaN only
ever keeps a box.
"""

import math

from surefit.compiled.arithmetic.doubles import (
    INF,
    SAFE,
    ULP,
    absolute,
    add,
    around,
    clipped,
    down,
    greater,
    lesser,
    scale,
    sum_down,
    sum_up,
)
from surefit.compiled.arithmetic.program import ADDEND, BOUNDED, LINEAR, SQUARE, Machine
from surefit.compiled.bounds.background import add_background
from surefit.compiled.bounds.extremes import confine_to_goals
from surefit.compiled.bounds.forms import UNDERFLOW
from surefit.compiled.bounds.lagrangian import (
    add_product,
    add_squares,
    first_order,
    predicted,
    relative_rounding,
    second_order,
)
from surefit.compiled.bounds.propagation import confine, span
from surefit.compiled.bounds.quadratic import (
    Quadratic,
    evaluate,
    factor_error,
    factorise,
    fill,
    least_value,
    minimise,
    solve_lower,
)
from surefit.compiled.bounds.tuning import (
    FORGIVING_ROUNDS,
    MOST_OMEGA,
    MOST_OMEGA_WITH_GOALS,
    SHIFT_SHARES,
    SPENT_ON_CURVATURE,
    SPENT_WITH_GOALS,
    STEADYING,
    TIE,
    TRUST_IN_FORMS,
)
from surefit.compiled.loader.kernel import Matrix, inner


@inner
def _choose_duals(m: Machine, q: Quadratic, share: float) -> None:
    """A guess at v: the residuals of the linear fit that forgives each row a share of its blur."""
    n = m.unknowns
    for j in range(n):
        q.unit[j], q.lo[j], q.hi[j] = m.radii[j + 1], -1.0, 1.0
        q.at[j] = q.at[j] if share else 0.0
    rounds = max(1, FORGIVING_ROUNDS) if share else 1
    for attempt in range(rounds + 1):
        fill(q.matrix, 0.0)
        fill(q.linear, 0.0)
        for i in range(len(m.rows)):
            row = m.rows[i]
            value, row.dual = m.values[row.step], 0.0
            if value.reach == 0.0 or (row.kind != SQUARE and row.kind != ADDEND):
                continue
            p, forgiven = predicted(m, q, row.step), share * value.blur
            # A linear row has no blur, and at an end of the box it ties with its interval.
            trust = TRUST_IN_FORMS * value.blur + TIE * value.reach
            if row.kind == ADDEND:
                row.dual = p + trust >= row.floor
                continue
            v = p - clipped(p, -forgiven, forgiven)
            row.dual = v if (abs(p) + trust) ** 2 >= row.floor else 0.0
            if attempt < rounds:
                # Rows that are within their blur only steady the fit.
                weight = 1.0 if row.dual != 0.0 else STEADYING
                add_product(m, q, weight, row.step, p - v, row.step, p - v)
        if attempt < rounds:
            add_background(m, q, len(q.background) > 0 and q.background[-1] > 0.0)
            for j in range(n):
                q.shift[j] = 1e-12 * q.matrix[q.row[j] + j] + 1e-200
            minimise(q)


@inner
def _convexify(q: Quadratic) -> bool:
    """`work` holds a shift that suffices, by Gershgorin's theorem. Take a share of it that does."""
    fill(q.held, 0.0)
    for share in SHIFT_SHARES:
        for j in range(len(q.first)):
            alpha = greater(0.0, share * q.work[j])  # a negative one would lift q above F
            q.shift[j] = alpha + 1e-13 * abs(q.matrix[q.row[j] + j]) + 1e-200
        if factorise(q):
            return True
    return False


@inner
def _confine(m: Machine, q: Quadratic, slack: float) -> bool:
    """Narrow the unknowns to where q rises by at most `slack` from its
    bound. That rise is ‖Lᵀd‖² plus a term ≥ 0 for each unknown."""
    n, room = m.unknowns, slack
    for j in range(n):
        q.lo[j], q.hi[j], slope = -1.0, 1.0, abs(q.gradient[j])
        reach = slack / slope * SAFE + 4.0 * ULP
        if reach < 2.0:
            q.lo[j], q.hi[j] = (-1.0, reach - 1.0) if q.gradient[j] > 0.0 else (1.0 - reach, 1.0)
        if q.at[j] * q.gradient[j] < 0.0 and abs(q.at[j]) == 1.0:
            q.shift[j] += slope / (lesser(2.0, reach) * SAFE)  # |d| ≥ d²/reach
        # The box itself rounds off an ellipsoid that is too long.
        extra = slack / (64.0 * n)
        q.shift[j] += extra
        room += extra * (1.0 + abs(q.at[j])) ** 2
    fill(q.held, 0.0)
    # bᵀd = (L⁻¹b)ᵀ·Lᵀd, so |bᵀd| ≤ ‖L⁻¹b‖·radius (Cauchy-Schwarz). Solving for L⁻¹b is backward
    # stable (Higham, Theorem 8.5), and the second square root covers that.
    radius = INF
    if factorise(q):
        radius = (math.sqrt(room + factor_error(q)) + math.sqrt(ULP * n * factor_error(q))) * SAFE
    for j in range(n):
        fill(q.work, 0.0)
        q.work[j] = 1.0
        reach = solve_lower(q, j) * radius * SAFE + UNDERFLOW
        lo, hi = around(q.at[j], lesser(INF, reach))
        value = m.values[j + 1]
        offsets = scale((greater(q.lo[j], lo), lesser(q.hi[j], hi)), q.unit[j])
        if not confine(value, add((value.centre, value.centre), offsets)):
            return False
    return True


@inner
def _gershgorin_shift(q: Quadratic) -> None:
    for i in range(len(q.first)):
        q.work[i] = -q.matrix[q.row[i] + i]
        for j in range(q.first[i], i):
            q.work[i] += abs(q.matrix[q.row[i] + j])
            q.work[j] += abs(q.matrix[q.row[i] + j])
    for i in range(len(q.first)):
        q.work[i] = greater(0.0, q.work[i])


@inner
def _rounding_of(m: Machine, k: int) -> float:
    """A guess at how far rounding blurs a step, which may be a sum that cancels to 0. A term
    counts by its least size: one that only a wide box makes vast is cured by a cut."""
    size = abs(m.values[k].centre)
    for _ in range(3):
        step = m.steps[k]
        if step.op == LINEAR:
            a, b = absolute(span(m.values[step.a]))[0], absolute(span(m.values[step.b]))[0]
            size, k = size + abs(step.u_hi) * a + abs(step.v_hi) * b, step.a
    return 64.0 * ULP * size + 1e-140


@inner
def _unseen_blur(m: Machine, q: Quadratic) -> float:
    """A guess at what the bound loses to the shift, and to the rows that it takes as intervals,
    less what those lose to rounding."""
    loss = 0.0
    for j in range(m.unknowns):
        loss += q.shift[j] * (1.0 - q.at[j] * q.at[j])
    for i in range(len(m.rows)):
        row, value = m.rows[i], m.values[m.rows[i].step]
        if row.kind != BOUNDED and row.dual == 0.0:
            share = value.blur * (1.0 if row.kind == ADDEND else abs(value.centre) + value.blur)
            loss += -share if value.blur <= _rounding_of(m, row.step) < INF else share
    return loss


@inner
def _is_flat(m: Machine) -> bool:
    """Whether no step bends by more than it is rounded."""
    flat = True
    for k in range(m.unknowns + 1, len(m.steps)):
        flat &= m.values[k].bend <= m.values[k].slop < INF
    return flat


@inner
def narrow(
    m: Machine, q: Quadratic, ceiling: float, share: float, goals: Matrix
) -> tuple[float, bool]:
    """After a sweep. Returns a lower bound on the objective at the admitted points, inf if there
    are none; and whether rounding is all that blurs it, so that cutting the box would not help."""
    _choose_duals(m, q, share)
    constant, slop, bend, size = first_order(m, q)
    more, more_bend, more_size = add_background(m, q, True)
    constant, bend, size = constant + more, bend + more_bend, size + more_size
    rounding = relative_rounding(m, q)
    floor = constant - (slop + bend + rounding * size) * SAFE - UNDERFLOW
    for j in range(m.unknowns):
        floor -= abs(q.linear[j])
    if not -INF < floor < INF:
        return 0.0, False
    if floor > ceiling:
        return INF, False
    more, remainder, more_size = second_order(m, q, False)
    constant, size = constant + more, size + more_size
    _gershgorin_shift(q)
    fill(q.shift, 0.0)
    likely = constant + evaluate(q) - remainder
    gap = abs(ceiling - likely if ceiling < INF else likely) + remainder
    gap = (
        remainder + SPENT_WITH_GOALS * gap if len(goals) else gap
    )  # goals need the bound tight all over
    more, loss, more_size = add_squares(
        m,
        q,
        SPENT_ON_CURVATURE * gap / len(m.rows) + 1e-300,
        MOST_OMEGA_WITH_GOALS if len(goals) else MOST_OMEGA,
    )
    constant, size, remainder = constant + more, size + more_size, remainder + loss
    if not _convexify(q):
        return greater(0.0, floor), False
    for j in range(m.unknowns):
        constant, size = constant - q.shift[j], size + 2.0 * q.shift[j]
    slop = (slop + factor_error(q) + 8.0 * rounding * size) * SAFE + UNDERFLOW
    constant = sum_down(constant, -(slop + remainder) * SAFE)
    minimise(q)
    bound = least_value(q) + constant
    if not -INF < bound < INF:
        return greater(0.0, floor), False
    bound, sharp = down(bound), remainder + _unseen_blur(m, q) < slop or _is_flat(m)
    if bound > ceiling:
        return INF, False
    slack = sum_up(ceiling, -bound)
    if slack < INF and not (
        confine_to_goals(m, q, goals, sum_up(ceiling, -constant), slack, rounding)
        and _confine(m, q, slack)
    ):
        return INF, False
    return greater(greater(0.0, floor), bound), sharp and not len(goals)
