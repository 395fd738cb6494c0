"""Interval derivatives of the objective along given directions, over a box where it is smooth.

A derivative obeys the chain rule z′ = ∂a·a′ + ∂b·b′ + source, with intervals for the partial
derivatives. Their middles are the slopes of a local relation, and their radii its slop. So `forms`
can substitute it forward, and the errors of a model run forward cancel as those of its values do.
"""

from surefit.compiled.arithmetic.doubles import (
    ULP,
    WHOLE,
    Span,
    add,
    around,
    magnitude,
    middle,
    multiply,
    negate,
    radius_about,
    reciprocal,
    scale,
)
from surefit.compiled.arithmetic.functions import derivative, image
from surefit.compiled.arithmetic.program import ADDEND, LINEAR, PRODUCT, QUOTIENT, SQUARE, Machine
from surefit.compiled.bounds.forms import HUGE, UNDERFLOW, substitute
from surefit.compiled.bounds.propagation import span
from surefit.compiled.loader.kernel import Boxes, inner

# The intervals that are kept for each step. AT_POINT holds the steps' values at a point of the box.
BY_A, BY_B, SECOND, AT_POINT, FIRST_WAY, OTHER_WAY, BOTH_WAYS = range(7)
LAYERS = 7


@inner
def _get(table: Boxes, layer: int, k: int) -> Span:
    return table[layer, k, 0], table[layer, k, 1]


@inner
def put(table: Boxes, layer: int, k: int, x: Span) -> None:
    table[layer, k, 0], table[layer, k, 1] = x


@inner
def partials(m: Machine, table: Boxes) -> None:
    """After a `survey` that proves the steps smooth. SECOND is what multiplies two first
    derivatives in a second one."""
    for k in range(m.unknowns + 1, len(m.steps)):
        step = m.steps[k]
        a, b = span(m.values[step.a]), span(m.values[step.b])
        by_a, by_b, second = (step.u_lo, step.u_hi), (step.v_lo, step.v_hi), (0.0, 0.0)
        if step.op == PRODUCT:
            by_a, by_b, second = b, a, (1.0, 1.0)
        elif step.op == QUOTIENT:
            by_a = reciprocal(b)
            by_b, second = negate(multiply(span(m.values[k]), by_a)), negate(by_a)
        elif step.op != LINEAR:
            y = image(step, a)
            by_a, second = derivative(step, 1, a, y), derivative(step, 2, a, y)
        put(table, BY_A, k, by_a)
        put(table, BY_B, k, by_b)
        put(table, SECOND, k, second)


@inner
def differentiate(m: Machine, table: Boxes, layer: int) -> None:
    """Fill a layer from its entries for the unknowns, which are points."""
    for k in range(1, len(m.steps)):
        step, z = m.steps[k], m.values[k]
        if k <= m.unknowns:
            z.centre = table[layer, k, 0]
            m.radii[k] = z.reach = z.blur = z.error = 0.0
            continue
        source = 0.0, 0.0
        if layer == BOTH_WAYS and step.op != LINEAR:
            a = k if step.op == QUOTIENT else step.a
            b = step.b if step.op <= QUOTIENT else a
            source = multiply(_get(table, FIRST_WAY, a), _get(table, OTHER_WAY, b))
            if step.op <= QUOTIENT:
                source = add(source, multiply(_get(table, OTHER_WAY, a), _get(table, FIRST_WAY, b)))
            source = multiply(source, _get(table, SECOND, k))
        by_a, by_b, height = _get(table, BY_A, k), _get(table, BY_B, k), middle(source)
        z.slope_a, z.slope_b = middle(by_a), middle(by_b)
        p, q = z.slope_a * m.values[step.a].centre, z.slope_b * m.values[step.b].centre
        z.centre, z.bend = height + p + q, 0.0
        z.slop = radius_about(source, height) + 2.0 * ULP * (abs(height) + abs(p) + abs(q))
        z.slop += radius_about(by_a, z.slope_a) * magnitude(_get(table, layer, step.a)) + UNDERFLOW
        z.slop += radius_about(by_b, z.slope_b) * magnitude(_get(table, layer, step.b))
        substitute(m, k)
        if step.is_link:
            m.coefficients[step.stop - 1], m.radii[k], z.error = 1.0, z.error, 0.0
        bounded = z.blur < HUGE and abs(z.centre) < HUGE
        put(table, layer, k, around(z.centre, z.blur) if bounded else WHOLE)


@inner
def objective_derivative(m: Machine, table: Boxes, layer: int) -> Span:
    """For FIRST_WAY, the objective's derivative. For BOTH_WAYS, a slope of that derivative between
    the point and any other of the box: in it r stays at the point, since

        J(x)ᵀr(x) - J(p)ᵀr(p) = J(x)ᵀ·(r(x) - r(p)) + (J(x) - J(p))ᵀ·r(p).
    """
    total = 0.0, 0.0
    for i in range(len(m.rows)):
        k = m.rows[i].step
        term = _get(table, layer, k)
        if m.rows[i].kind == SQUARE:
            if layer == BOTH_WAYS:
                term = multiply(term, _get(table, AT_POINT, k))
                term = add(term, multiply(_get(table, FIRST_WAY, k), _get(table, OTHER_WAY, k)))
            else:
                term = multiply(term, span(m.values[k]))
            total = add(total, scale(term, 2.0))
        elif m.rows[i].kind == ADDEND:
            total = add(total, term)
    return total
