"""A quadratic that lies below the objective F = Σ r² + Σ t at every admitted point of a box.

For any v, r² = 2·v·r - v² + (r - v)². So give each r the adjoint 2v, and each t the adjoint 1:

1. `pull_back` turns the first terms into a linear function of the unknowns and Σ adjoint·N.
2. Each N is a product of two offsets, each an affine form p ± e and within ±h. It is the product
   of the p's to within h₁e₂ + e₁h₂ + e₁e₂, which is of third order in the box. Across noisy rows
   these quadratics cancel, where the bounds on the N's would add up.
3. With r = p ± e and 0 ≤ ω < 1, (r - v)² ≥ ω·(p - v)² - e²·ω/(1 - ω), by Young's inequality.

With v the residuals of the best linear fit in the box, the first-order terms cancel however long
and narrow the valley is. Near a minimiser the quadratic is Newton's own.

Sums are plain doubles. `size` adds up the magnitudes of their terms, which bounds their rounding.
"""

from surefit.compiled.arithmetic.doubles import INF, SAFE, ULP, clipped, lesser
from surefit.compiled.arithmetic.program import ADDEND, LINEAR, QUOTIENT, SQUARE, Machine
from surefit.compiled.bounds.adjoint import clear, credit, pull_back
from surefit.compiled.bounds.quadratic import Quadratic, fill
from surefit.compiled.bounds.tuning import (
    OVERSHOOT,
    WORTH_EXPANDING,
)
from surefit.compiled.loader.kernel import inner

# A product of two widths may underflow and then be multiplied by a vast curvature. What it loses is
# far less than the rounding of this.
_LOST = 1e-295


@inner
def relative_rounding(m: Machine, q: Quadratic) -> float:
    """Of a `size`. No sum has more terms than this, and no term more than ten operations."""
    terms = 2 * len(m.steps) + 2 * len(m.rows) + 4 * m.unknowns + 2 * len(q.background)
    return (terms + 20) * ULP


@inner
def predicted(m: Machine, q: Quadratic, k: int) -> float:
    """Step k's form at the quadratic's point."""
    value, step = m.values[k].centre, m.steps[k]
    for i in range(step.start, step.links):
        j = m.symbols[i] - 1
        value += m.coefficients[i] * q.unit[j] * q.at[j]
    return value


@inner
def add_product(
    m: Machine, q: Quadratic, weight: float, a: int, a0: float, b: int, b0: float
) -> float:
    """q += weight·(form of step a - a0)·(form of step b - b0). Returns the constant part."""
    left, right = m.steps[a], m.steps[b]
    offset_a, offset_b = m.values[a].centre - a0, m.values[b].centre - b0
    for s in range(left.start, left.links):
        i = m.symbols[s] - 1
        x = weight * (m.coefficients[s] * q.unit[i])
        q.linear[i] += x * (offset_a + offset_b if a == b else offset_b)
        for t in range(right.start, s + 1 if a == b else right.links):
            j = m.symbols[t] - 1
            y = x * (m.coefficients[t] * q.unit[j])
            q.matrix[q.row[max(i, j)] + min(i, j)] += y if a == b or i == j else 0.5 * y
    for t in range(right.start, right.links if a != b else 0):
        j = m.symbols[t] - 1
        q.linear[j] += weight * (m.coefficients[t] * q.unit[j]) * offset_a
    return weight * offset_a * offset_b


@inner
def first_order(m: Machine, q: Quadratic) -> tuple[float, float, float, float]:
    """Step 1, for the rows' `dual`s. It restarts q. Returns the constant, the bounds on rounding
    and on Σ adjoint·(N - shift), and the size."""
    clear(m)
    constant = slop = size = 0.0
    for i in range(len(m.rows)):
        row = m.rows[i]
        value = m.values[row.step]
        if row.dual == 0.0:
            # Its interval alone: r² ≥ g² + (r - g)² for the point g of it that is nearest to 0.
            constant += row.floor
            size += row.floor
        else:
            adjoint, less = (1.0, 0.0) if row.kind == ADDEND else (2.0 * row.dual, row.dual**2)
            slop += credit(value, adjoint)
            constant += adjoint * value.centre - less
            size += abs(adjoint * value.centre) + less
    pulled, bend = pull_back(m)
    fill(q.matrix, 0.0)
    for j in range(m.unknowns):
        q.linear[j] = m.values[j + 1].adjoint * q.unit[j]
        size += abs(q.linear[j])
    return constant, slop + pulled, bend, size


@inner
def second_order(m: Machine, q: Quadratic, at_a_point: bool) -> tuple[float, float, float]:
    """Step 2. Returns the constant, the remainder that replaces the bend, and the size."""
    constant = remainder = size = 0.0
    for k in range(m.unknowns + 1, len(m.steps)):
        step, z = m.steps[k], m.values[k]
        if z.adjoint == 0.0:
            continue
        if step.op == LINEAR:  # it bends only if its interval has replaced its form
            remainder += abs(z.adjoint) * z.bend
            continue
        a = k if step.op == QUOTIENT else step.a
        b = step.b if step.op <= QUOTIENT else a
        x, y = m.values[a], m.values[b]
        # A function's N is κ·((a - left)² - h²), and the bracket is not positive.
        weight = z.adjoint * (z.k_hi if z.adjoint > 0.0 else z.k_lo)
        h = z.left_radius
        rest = h * y.blur + x.blur * z.right_radius + x.blur * y.blur + _LOST
        reach_x, reach_y = abs(x.centre - z.left) + x.reach, abs(y.centre - z.right) + y.reach
        dip = 0.0
        if a == b:
            rest, dip = rest + 4.0 * ULP * (abs(z.left) + h) * h, h * h
        rest, plain = abs(weight) * rest, abs(z.adjoint) * z.bend
        if a == b and weight > 0.0:
            useful = weight * dip <= 4.0 * plain
        else:
            useful = reach_x * reach_y <= OVERSHOOT**2 * h * z.right_radius
        if (useful and rest < WORTH_EXPANDING * plain) or (at_a_point and abs(weight) < INF):
            constant += add_product(m, q, weight, a, z.left, b, z.right)
            constant -= weight * dip + z.adjoint * z.shift
            size += abs(weight) * ((reach_x + _LOST) * (reach_y + _LOST) + dip + _LOST)
            size += abs(z.adjoint * z.shift)
            remainder += rest
        else:
            remainder += plain
    return constant, remainder * SAFE, size


@inner
def add_squares(
    m: Machine, q: Quadratic, allowance: float, most: float
) -> tuple[float, float, float]:
    """Step 3, with each ω as large as a loss of `allowance` permits. Returns as `second_order`."""
    constant = loss = size = 0.0
    for i in range(len(m.rows)):
        row = m.rows[i]
        value = m.values[row.step]
        if row.kind == SQUARE and value.reach > 0.0:
            blur = value.blur * value.blur
            omega = lesser(allowance / (allowance + blur), most)
            if 0.0 < omega < 1.0:
                v = row.dual if row.dual != 0.0 else clipped(0.0, value.lo, value.hi)
                constant += add_product(m, q, omega, row.step, v, row.step, v)
                loss += blur * omega / (1.0 - omega)
                size += omega * (abs(value.centre - v) + value.reach) ** 2
    return constant, loss * SAFE, size
