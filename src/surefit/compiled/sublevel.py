"""Removing from a box the points at which the objective is above a ceiling.

`lagrangian` gives a quadratic q ≤ F. Adding Σ α·(u² - 1), which is not positive on the box, makes
it convex (Androulakis, Maranas and Floudas, 1995). About any point u* it is then

    q(u*) + ∇q(u*)ᵀ·d + ‖Lᵀd‖²,      d = u - u*,

which bounds F from below, and confines d to an ellipsoid. Nothing here assumes that F is smooth,
or that the points of interest are minimisers. Every test is a positive comparison, so a NaN only
ever keeps a box.
"""

import math

from surefit.compiled.doubles import (
    INF,
    SAFE,
    ULP,
    add,
    around,
    clipped,
    down,
    greater,
    lesser,
    scale,
    sum_up,
)
from surefit.compiled.forms import UNDERFLOW
from surefit.compiled.kernel import Vector, inner
from surefit.compiled.lagrangian import (
    add_product,
    add_squares,
    first_order,
    predicted,
    second_order,
)
from surefit.compiled.program import ADDEND, SQUARE, Machine
from surefit.compiled.propagation import confine
from surefit.compiled.quadratic import (
    Quadratic,
    evaluate,
    factor_error,
    factorise,
    fill,
    minimise,
    solve_lower,
)


@inner
def _choose_duals(m: Machine, q: Quadratic, share: float, tune: Vector) -> None:
    """A guess at v: the residuals of the linear fit that forgives each row a share of its blur."""
    n = m.unknowns
    for j in range(n):
        q.unit[j], q.lo[j], q.hi[j] = m.radii[j + 1], -1.0, 1.0
        q.at[j] = q.at[j] if share else 0.0
    rounds = int(tune[1]) if share else 1
    for attempt in range(rounds + 1):
        fill(q.matrix, 0.0)
        fill(q.linear, 0.0)
        for i in range(len(m.rows)):
            row = m.rows[i]
            value, row.dual = m.values[row.step], 0.0
            if value.reach == 0.0 or (row.kind != SQUARE and row.kind != ADDEND):
                continue
            p, forgiven = predicted(m, q, row.step), share * value.blur
            if row.kind == ADDEND:
                row.dual = p + tune[12] * value.blur >= row.floor
                continue
            v = p - clipped(p, -forgiven, forgiven)
            row.dual = v if (abs(p) + tune[12] * value.blur) ** 2 >= row.floor else 0.0
            if attempt < rounds:
                # Rows that are within their blur only steady the fit.
                weight = 1.0 if row.dual != 0.0 else tune[2]
                add_product(m, q, weight, row.step, p - v, row.step, p - v)
        if attempt < rounds:
            for j in range(n):
                q.shift[j] = 1e-12 * q.matrix[q.row[j] + j] + 1e-200
            minimise(q)


@inner
def _convexify(q: Quadratic) -> bool:
    """`work` holds a shift that suffices, by Gershgorin's theorem. Take a share of it that does."""
    fill(q.held, 0.0)
    for share in (0.0, 1 / 256, 1 / 32, 1 / 8, 1 / 3, 1.01):
        for j in range(len(q.first)):
            q.shift[j] = share * q.work[j] + 1e-13 * abs(q.matrix[q.row[j] + j]) + 1e-200
        if factorise(q):
            return True
    return False


@inner
def _least_rise(q: Quadratic, j: int) -> float:
    """Of gradient[j]·d[j] over the box. It is not positive."""
    return q.gradient[j] * ((-1.0 if q.gradient[j] > 0.0 else 1.0) - q.at[j])


@inner
def _confine(m: Machine, q: Quadratic, slack: float) -> bool:
    """Narrow the unknowns, and the watched rows, to where q rises by at most `slack` from its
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
        reach = solve_lower(q, j) * radius * SAFE
        lo, hi = around(q.at[j], lesser(INF, reach))
        value = m.values[j + 1]
        offsets = scale((greater(q.lo[j], lo), lesser(q.hi[j], hi)), q.unit[j])
        if not confine(value, add((value.centre, value.centre), offsets)):
            return False
    return True


@inner
def narrow(
    m: Machine, q: Quadratic, ceiling: float, share: float, tune: Vector
) -> tuple[float, bool]:
    """After a sweep. Returns a lower bound on the objective at the admitted points, inf if there
    are none; and whether rounding is all that blurs it, so that cutting the box would not help."""
    n = m.unknowns
    _choose_duals(m, q, share, tune)
    constant, slop, bend, size = first_order(m, q)
    # No sum has more terms than this, and no term more than ten operations.
    rounding = (2 * len(m.steps) + 2 * len(m.rows) + 4 * n + 20) * ULP
    floor = constant - (slop + bend + rounding * size) * SAFE - UNDERFLOW
    for j in range(n):
        floor -= abs(q.linear[j])
    if floor > ceiling or not floor > -INF:
        return INF if floor > ceiling else 0.0, False
    more, remainder, more_size = second_order(m, q, False)
    constant, size = constant + more, size + more_size
    fill(q.shift, 0.0)
    likely = constant + evaluate(q) - remainder
    for i in range(n):
        q.work[i] = -q.matrix[q.row[i] + i]
        for j in range(q.first[i], i):
            q.work[i] += abs(q.matrix[q.row[i] + j])
            q.work[j] += abs(q.matrix[q.row[i] + j])
    for i in range(n):
        q.work[i] = greater(0.0, q.work[i])
    gap = lesser(
        abs(ceiling - likely) + remainder, abs(likely) + remainder + ceiling * (ceiling < INF)
    )
    more, loss, more_size = add_squares(m, q, tune[3] * gap / len(m.rows) + 1e-300)
    constant, size, remainder = constant + more, size + more_size, remainder + loss
    if not _convexify(q):
        return greater(0.0, floor), False
    slop += factor_error(q)
    minimise(q)
    bound = constant + evaluate(q)
    for j in range(n):
        bound += _least_rise(q, j) - q.shift[j]
        remainder_of_shift = q.shift[j] * (1.0 - q.at[j] ** 2)
        loss += remainder_of_shift
        size += 2.0 * q.shift[j]
    slop = (slop + 8.0 * rounding * size) * SAFE + UNDERFLOW
    bound = down(bound - (slop + remainder) * SAFE)
    if bound > ceiling:
        return INF, False
    slack = sum_up(ceiling, -bound)
    if slack < INF and not _confine(m, q, slack):
        return INF, False
    for i in range(len(m.rows)):
        value = m.values[m.rows[i].step]
        if m.rows[i].dual == 0.0 and value.blur > 64.0 * ULP * abs(value.centre) + 1e-140:
            loss += value.blur * (
                1.0 if m.rows[i].kind == ADDEND else abs(value.centre) + value.blur
            )
    return greater(greater(0.0, floor), bound), remainder + loss < slop
