"""Affine forms of the steps, each trimming its interval and trimmed by it.

At every admitted point of the box, a step z with arguments a and b obeys its *local relation*

    z - centre = slope_a·(a - centre_a) + slope_b·(b - centre_b) + (N - shift) + t,

where |t| ≤ slop covers rounding, and the nonlinear part N has |N - shift| ≤ bend. It is taken over
the intervals as they stand, which the rows' targets may have cut far below the forms' reach:

    a·b     N = (a - left)·(b - right), about the middles of their intervals;
    a/b     N = -(z - left)·(b - right)/right, which is the same identity solved for a factor;
    G(a)    N = κ·(a - lo)·(a - hi) for some κ in G″/2, the error of the chord.

Substituting forward gives z = centre + Σ coefficient·symbol ± error (Comba and Stolfi, 1993).
A symbol is an unknown less its centre, or a link's error, and lies within ±its radius. `reach`
bounds the unknowns' part, and `blur` all the rest. A step whose form is mostly blur, and no better
than its interval, has the interval for its relation, with slopes of 0. Substituting backward,
which loses nothing to the links, is `adjoint.pull_back`.
"""

from surefit.compiled.arithmetic.doubles import (
    INF,
    SAFE,
    ULP,
    WHOLE,
    Span,
    add,
    around,
    clipped,
    divide,
    greater,
    join,
    lesser,
    magnitude,
    meet,
    middle,
    multiply,
    radius_about,
    scale,
    subtract,
)
from surefit.compiled.arithmetic.functions import (
    derivative,
    has_monotone_curvature,
    image,
    is_smooth,
    touching_point,
)
from surefit.compiled.arithmetic.program import (
    ABS,
    LINEAR,
    LOGREL,
    POWER,
    PRODUCT,
    QUOTIENT,
    RAMP,
    Machine,
    Step,
    Value,
)
from surefit.compiled.bounds.propagation import span
from surefit.compiled.loader.kernel import inner

# No radius passes HUGE, so a million coefficients that underflow lose less than UNDERFLOW.
HUGE, UNDERFLOW = 1e151, 1e-160
_UNEVEN, _VERY_UNEVEN = 0.002, 0.2  # spreads of κ that repay a closer look


@inner
def seed(m: Machine) -> None:
    """Give each unknown the form of its interval."""
    for k in range(1, m.unknowns + 1):
        value = m.values[k]
        value.centre = middle(span(value))
        value.reach = m.radii[k] = radius_about(span(value), value.centre)
        value.blur = value.error = 0.0 if value.reach <= HUGE else INF
        m.coefficients[m.steps[k].start] = 1.0


@inner
def _chord(step: Step, z: Value, x: Span) -> float:
    """The relation of G(a). Returns the chord's height at the middle of x."""
    z.right, z.right_radius, h = z.left, z.left_radius, z.left_radius
    first, last = image(step, (x[0], x[0])), image(step, (x[1], x[1]))
    y = join(first, last) if step.op <= LOGREL and step.op != POWER else image(step, x)
    corner = step.op == ABS or step.op == RAMP
    smooth = is_smooth(step, x, y)
    if not (smooth or corner):
        z.slop = INF
        return 0.0
    width = subtract((x[1], x[1]), (x[0], x[0]))
    slope = (last[0] - first[0]) / width[0]
    if not abs(last[0] - first[0]) > 1e-5 * magnitude(y):  # the secant may be mostly rounding
        slopes = derivative(step, 1, x, y) if smooth else (-1.0, 1.0)
        slope = clipped(slope, slopes[0], slopes[1])
    # g(a) = G(a) - slope·(a - left) lies in `ends` at both ends, and differs by N from its chord.
    ends = join(
        add(first, around(slope * (z.left - x[0]), 0.0)),
        add(last, around(slope * (z.left - x[1]), 0.0)),
    )
    height = middle(ends)
    z.slope_a, z.slop = slope, radius_about(ends, height) + 4.0 * ULP * abs(slope) * h
    if not z.slop < INF:
        z.slop = INF
        return 0.0
    if smooth:
        kappa = scale(derivative(step, 2, x, y), 0.5)
        if kappa[1] - kappa[0] > _UNEVEN * magnitude(kappa) and has_monotone_curvature(step, x):
            # κ is the divided difference G[lo, a, hi], which is then monotone in a.
            secant = divide(subtract(last, first), width)
            low = subtract(secant, derivative(step, 1, (x[0], x[0]), first))
            high = subtract(derivative(step, 1, (x[1], x[1]), last), secant)
            kappa = meet(kappa, divide(join(low, high), width))
        sag = multiply(kappa, (-h * h * SAFE - 1e-300, 0.0))
        if kappa[1] - kappa[0] > _VERY_UNEVEN * magnitude(kappa) and (
            kappa[0] >= 0.0 or kappa[1] <= 0.0
        ):
            # A convex function lies above its tangents, and a concave one below.
            at = touching_point(step, slope, x)
            there = image(step, (at, at))
            tilt = subtract(derivative(step, 1, (at, at), there), (slope, slope))
            tangent = add(there, multiply(tilt, subtract(x, (at, at))))
            gap = subtract(
                tangent,
                add(scale(subtract((at, at), (z.left, z.left)), slope), around(height, z.slop)),
            )
            sag = meet(
                sag, (lesser(0.0, gap[0]), INF) if kappa[0] >= 0.0 else (-INF, greater(0.0, gap[1]))
            )
    else:  # convex, and linear on each side of the corner at 0
        kappa, sag = (
            WHOLE,
            (lesser(0.0, subtract(scale((z.left, z.left), slope), around(height, z.slop))[0]), 0.0),
        )
    z.k_lo, z.k_hi = kappa
    z.shift = 0.5 * sag[0] + 0.5 * sag[1]
    z.bend = radius_about(sag, z.shift)
    return height


@inner
def relate(step: Step, z: Value, a: Value, b: Value) -> None:
    """Set the local relation. Anything in it may come out unbounded or NaN."""
    z.slope_b = z.shift = z.bend = z.slop = z.k_lo = z.k_hi = 0.0
    at_a = at_b = 0.0
    if step.op == LINEAR:
        c, u, v = (step.c_lo, step.c_hi), (step.u_lo, step.u_hi), (step.v_lo, step.v_hi)
        height, z.slope_a, z.slope_b = middle(c), middle(u), middle(v)
        z.slop = radius_about(c, height)
        if u[0] < u[1]:
            z.slop += radius_about(u, z.slope_a) * magnitude(span(a))
        if v[0] < v[1]:
            z.slop += radius_about(v, z.slope_b) * magnitude(span(b))
    else:
        left = span(z) if step.op == QUOTIENT else span(a)
        z.left, z.right = middle(left), middle(span(b))
        z.left_radius, z.right_radius = radius_about(left, z.left), radius_about(span(b), z.right)
        at_a, at_b = z.left, z.right
        if not z.left_radius < HUGE:
            height, z.slop = 0.0, INF
        elif step.op == PRODUCT:
            height, z.slope_a, z.slope_b = z.left * z.right, z.right, z.left
            z.k_lo = z.k_hi = 1.0
            z.bend, z.slop = z.left_radius * z.right_radius, 0.5 * ULP * abs(height)
        elif step.op == QUOTIENT:
            # a = z·b is multiplied by the double nearest to 1/right.
            height, at_a, z.slope_a = z.left, z.left * z.right, 1.0 / z.right
            z.slope_b = -z.left * z.slope_a
            z.k_lo = z.k_hi = -z.slope_a
            z.bend = z.left_radius * (z.right_radius * abs(z.slope_a))
            z.slop = ULP * (abs(height) + z.left_radius + abs(z.slope_b) * z.right_radius)
            if not (abs(z.slope_a) < 1e140 and magnitude(span(b)) < HUGE):
                z.slop = INF
        else:
            height = _chord(step, z, left)
    p = z.slope_a * (a.centre - at_a) if z.slope_a != 0.0 else 0.0
    q = z.slope_b * (b.centre - at_b) if z.slope_b != 0.0 else 0.0
    z.centre = height + (p + q + z.shift)
    z.slop += 2.0 * ULP * (abs(p) + abs(q) + abs(z.shift)) + 0.5 * ULP * abs(z.centre) + UNDERFLOW


@inner
def substitute(m: Machine, k: int) -> None:
    """Step k's form, from its local relation and its arguments' forms."""
    steps, values, symbols, scratch = m.steps, m.values, m.symbols, m.scratch
    step, z = steps[k], values[k]
    error = z.bend + z.slop
    if error < HUGE:
        for argument, slope in ((step.a, z.slope_a), (step.b, z.slope_b)):
            if slope != 0.0:
                x = values[argument]
                error += abs(slope) * (x.error + 2.0 * ULP * (x.reach + x.blur))
                for i in range(steps[argument].start, steps[argument].stop):
                    scratch[symbols[i]] += slope * m.coefficients[i]
    reach = carried = 0.0
    for i in range(step.start, step.stop - step.is_link):
        symbol = symbols[i]
        m.coefficients[i], scratch[symbol] = scratch[symbol], 0.0
        size = abs(m.coefficients[i]) * m.radii[symbol] if m.coefficients[i] != 0.0 else 0.0
        reach, carried = (reach + size, carried) if i < step.links else (reach, carried + size)
    if step.is_link:  # the symbols that it drops
        for argument in (step.a, step.b):
            for i in range(steps[argument].start, steps[argument].stop):
                if scratch[symbols[i]] != 0.0:
                    error += abs(scratch[symbols[i]]) * m.radii[symbols[i]]
                    scratch[symbols[i]] = 0.0
    z.error, z.reach, z.blur = error * SAFE, reach * SAFE, (error + carried) * SAFE * SAFE


@inner
def linearise(m: Machine, start: int, stop: int, keep: bool) -> bool:
    """The forms of these steps, after `forward`. False if no point is admitted.

    With `keep`, no bounded form gives way to its interval. At a point, the coefficients are then
    the derivatives.
    """
    for k in range(start, stop):
        step, z = m.steps[k], m.values[k]
        relate(step, z, m.values[step.a], m.values[step.b])
        substitute(m, k)
        usable = z.reach + z.blur < HUGE and abs(z.centre) < INF
        if usable:
            z.lo, z.hi = meet(span(z), around(z.centre, (z.reach + z.blur) * SAFE))
            if z.lo > z.hi:
                return False
        centre = middle(span(z))
        radius = radius_about(span(z), centre)
        if not (usable and (keep or z.blur < radius or z.blur < z.reach)):
            z.centre, z.blur = (centre, radius) if radius < HUGE else (0.0, INF)
            z.slope_a = z.slope_b = z.shift = z.reach = 0.0
            is_rounding = z.blur <= 16.0 * ULP * abs(z.centre) + UNDERFLOW
            z.slop, z.bend = (z.blur, 0.0) if is_rounding else (0.0, z.blur)
            z.error, z.k_lo, z.k_hi = z.blur, -INF, INF
            for i in range(step.start, step.stop):
                m.coefficients[i] = 0.0
        if step.is_link:
            m.coefficients[step.stop - 1], m.radii[k], z.error = 1.0, z.error, 0.0
    return True
