"""A linear relaxation of a program over its intervals, in the terms of `linear`.

Each step's centre is the middle of its interval. Its local relation (see `forms`) then says that
ρ = base + N ± slop, where N is its nonlinear part. Every admitted point meets these cuts:

    any step   its interval, and |N - shift| ≤ bend;
    κ·A·B      with |A| ≤ α and |B| ≤ β, κ·(A ± α)·(B ± β) keeps its sign (McCormick, 1976);
    G(a)       N = κ·(a - lo)·(a - hi) lies between two parabolas, and so beyond their tangents;
               and a convex G lies above its own tangents, a concave one below.
"""

from surefit.compiled.arithmetic.doubles import (
    INF,
    SAFE,
    ULP,
    Span,
    add,
    around,
    clipped,
    greater,
    is_empty,
    meet,
    middle,
    multiply,
    radius_about,
    scale,
    subtract,
)
from surefit.compiled.arithmetic.functions import derivative, image
from surefit.compiled.arithmetic.program import (
    ABS,
    INPUT,
    LINEAR,
    PRODUCT,
    QUOTIENT,
    RAMP,
    Machine,
    Step,
)
from surefit.compiled.bounds.forms import HUGE, UNDERFLOW, relate
from surefit.compiled.bounds.linear import Linear, Relation, add_cut, add_variable, forget
from surefit.compiled.bounds.propagation import span
from surefit.compiled.loader.kernel import inner

# Shares of a step's size, or of a cut's range.
_TOO_FINE = 1e-8  # for the simplex method to resolve
_INTERVAL_TOLERANCE = 1e-4
_MOST_GROWTH = 1e4  # of a substituted form beyond the step's size, before the step is set free
_UNEVEN = 0.3  # a spread of κ beyond which the function's own tangents beat a parabola's


@inner
def relax(m: Machine, lp: Linear, least_bend: float, tolerance: float) -> None:
    """After a sweep, whose forms it overwrites. Steps that bend by less than `least_bend` of their
    size get no cuts for it, and such cuts may be broken by `tolerance` of the bend."""
    counts, relations = lp.tableau.counts[0], lp.relations
    counts.columns = counts.cuts = 0
    for k in range(1, len(m.steps)):
        step, value, z = m.steps[k], m.values[k], relations[k]
        centre = middle(span(value))
        radius = radius_about(span(value), centre)
        z.centre, z.radius = (centre, radius) if radius < HUGE else (0.0, INF)
        deviation = subtract(span(value), (z.centre, z.centre))
        base, slop = _relate(m, lp, k)
        residual = (
            around(base + value.shift, (value.bend + slop) * SAFE) if slop < INF else deviation
        )
        z.is_free = step.op > LINEAR and z.reach > _MOST_GROWTH * z.size
        z.lo, z.hi = deviation if z.is_free else residual
        z.middle, z.half = (0.5 * z.lo + 0.5 * z.hi, 0.5 * z.hi - 0.5 * z.lo)
        z.reach = z.half if z.is_free else z.reach + z.half
        z.variable, z.use, value.centre = -1, 0.0, z.centre
        if not z.radius < INF:
            z.middle = 0.0
        elif z.half > _TOO_FINE * z.size or z.is_free:
            add_variable(lp, z, -1.0, 1.0)
        if slop < INF:
            lo, hi = residual if z.is_free else deviation
            own = 1.0 if z.is_free else 0.0
            slack = greater(_INTERVAL_TOLERANCE * (hi - lo), _TOO_FINE * z.size)
            if z.is_free or hi - lo < 1.99 * z.reach:
                add_cut(lp, k, own, k, 1.0 - own, 0, 0.0, lo, hi, slack, z.size)
            if value.bend > greater(0.0, least_bend * z.size):
                if step.op == PRODUCT or step.op == QUOTIENT:
                    _product_cuts(m, lp, k, around(base, slop), tolerance * value.bend)
                else:
                    _function_cuts(m, lp, k, around(base, slop), tolerance * value.bend)
    forget(lp)


@inner
def _relate(m: Machine, lp: Linear, k: int) -> tuple[float, float]:
    """Set the slopes, and return base and slop. With a slop of inf the slopes are 0."""
    step, value, z = m.steps[k], m.values[k], lp.relations[k]
    z.a = z.b = 0
    z.slope_a = z.slope_b = z.size = z.reach = z.blur = 0.0
    z.bend = 0.0 if step.op == INPUT else z.radius
    if step.op == INPUT or not z.radius < INF:
        return 0.0, INF
    relate(step, value, m.values[step.a], m.values[step.b])
    # A product's cuts use both factors, whatever their slopes.
    i = step.a if value.slope_a != 0.0 or step.op != LINEAR else 0
    j = step.b if value.slope_b != 0.0 or step.op != LINEAR else 0
    a, b, offset = lp.relations[i], lp.relations[j], value.centre - z.centre
    slop = (value.slop + 2.0 * ULP * (abs(offset) + abs(value.shift))) * SAFE
    passed = abs(value.slope_a) * a.radius + abs(value.slope_b) * b.radius
    if not passed + value.bend + slop + abs(offset) < HUGE:
        return 0.0, INF
    z.a, z.b, z.slope_a, z.slope_b = i, j, value.slope_a, value.slope_b
    z.size, z.bend, z.blur = (passed + value.bend + slop) * SAFE, value.bend, slop
    z.reach = abs(z.slope_a) * a.reach + abs(z.slope_b) * b.reach
    return offset - value.shift, slop


@inner
def _product_cuts(m: Machine, lp: Linear, k: int, base: Span, tolerance: float) -> None:
    """With u = A/α and v = B/β, uv + su + tv = (u + t)·(v + s) - st for signs s and t."""
    step, kappa = m.steps[k], m.values[k].k_lo
    i, j = k if step.op == QUOTIENT else step.a, step.b
    p, q = kappa * lp.relations[j].radius, kappa * lp.relations[i].radius
    unit = p * lp.relations[i].radius
    for s in (-1.0, 1.0):
        for t in (-1.0, 1.0):
            lo, hi = add(
                scale((-SAFE, 3.0 * SAFE), s * t * unit), add(base, (-UNDERFLOW, UNDERFLOW))
            )
            add_cut(lp, k, 1.0, i, s * p, j, t * q, lo, hi, tolerance, lp.relations[k].size)


@inner
def _function_cuts(m: Machine, lp: Linear, k: int, base: Span, tolerance: float) -> None:
    step, value, z = m.steps[k], m.values[k], lp.relations[k]
    x, a = span(m.values[step.a]), lp.relations[step.a]
    if not value.k_hi - value.k_lo < _UNEVEN * greater(value.k_hi, -value.k_lo):
        convex = step.op == ABS or step.op == RAMP
        curvature = (0.0, INF) if convex else derivative(step, 2, x, image(step, x))
        if curvature[0] >= 0.0 or curvature[1] <= 0.0:
            for share in (0.0, 0.3, 0.7, 1.0):
                at = clipped(x[0] + share * (x[1] - x[0]), x[0], x[1])
                slope, gap = _tangent(step, x, at, z, a)
                whole = around(0.0, (z.radius + abs(slope) * a.radius) * SAFE + UNDERFLOW)
                lo, hi = meet(whole, (gap[0], INF) if curvature[0] >= 0.0 else (-INF, gap[1]))
                if whole[1] < HUGE:
                    add_cut(lp, k, 0.0, k, 1.0, step.a, -slope, lo, hi, tolerance, z.size)
            return
    # For |A| ≤ h and κ > 0, κ·(A² - h²) + 2κhτ·A ≥ -κh²·(1 + τ²); and the mirror image.
    h, both = a.radius, value.k_lo < 0.0 < value.k_hi
    for n in range(4):
        kappa = value.k_hi if (n < 2 if both else value.k_hi > 0.0) else value.k_lo
        tau = (1.0 if n % 2 else -1.0) * (0.7 if both else 1.0 if n < 2 else 0.5)
        p = 2.0 * tau * (kappa * h)
        depth = (kappa * h) * h * (1.0 + tau * tau) * SAFE
        whole = around(value.shift, (value.bend + abs(p) * h) * SAFE)
        lo, hi = meet(whole, (-depth, INF) if kappa > 0.0 else (-INF, -depth))
        lo, hi = add(add((lo, hi), base), (-UNDERFLOW, UNDERFLOW))
        if abs(depth) < HUGE:
            add_cut(lp, k, 1.0, step.a, p, 0, 0.0, lo, hi, tolerance, z.size)


@inner
def _tangent(step: Step, x: Span, at: float, z: Relation, a: Relation) -> tuple[float, Span]:
    """A slope near G′(at), and the range over x of the tangent's d - slope·d_a."""
    point = at, at
    there = image(step, point)
    slopes = derivative(step, 1, point, there)
    slope = middle(slopes)
    if is_empty(there) or not abs(slope) < HUGE:
        return 0.0, (-INF, INF)
    tilt = multiply(subtract(slopes, (slope, slope)), subtract(x, point))
    rise = scale(subtract((a.centre, a.centre), point), slope)
    return slope, add(add(subtract(there, (z.centre, z.centre)), rise), tilt)
