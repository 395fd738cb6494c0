"""Lower bounds on a weighted sum of steps, by substituting the local relations backward.

Give some steps z an `adjoint` λ. Adding up the relations of `forms`, each times the adjoint that
reaches it, leaves at every admitted point

    Σ λ·(z - centre) = Σ (adjoint of an unknown)·(its symbol) + Σ adjoint·(N - shift + t).

This is weak duality, so it holds for adjoints that are rounded: what rounding leaves over is
charged to the step that it multiplies (Neumaier and Shcherbina, 2004). Each step's error is counted
once, at its net effect, however long the model has run.
"""

from surefit.compiled.arithmetic.doubles import SAFE, ULP, greater, magnitude
from surefit.compiled.arithmetic.program import LINEAR, PRODUCT, QUOTIENT, Machine, Value
from surefit.compiled.bounds.forms import UNDERFLOW
from surefit.compiled.bounds.propagation import span
from surefit.compiled.loader.kernel import Vector, inner


@inner
def clear(m: Machine) -> None:
    for k in range(len(m.values)):
        m.values[k].adjoint = 0.0


@inner
def credit(value: Value, amount: float) -> float:
    """Add a rounded product to an adjoint. Returns a bound on what the rounding is worth."""
    if amount == 0.0:
        return 0.0
    value.adjoint += amount
    return ULP * (abs(amount) + abs(value.adjoint)) * (value.reach + value.blur)


@inner
def pull_back(m: Machine) -> tuple[float, float]:
    """Leaves each step its adjoint, and returns two bounds: on Σ adjoint·t with all rounding, and
    on Σ adjoint·(N - shift). Either may be inf or NaN."""
    slop = bend = 0.0
    for k in range(len(m.steps) - 1, m.unknowns, -1):
        z = m.values[k]
        if z.adjoint != 0.0:
            step = m.steps[k]
            slop += abs(z.adjoint) * z.slop + UNDERFLOW
            slop += credit(m.values[step.a], z.adjoint * z.slope_a)
            slop += credit(m.values[step.b], z.adjoint * z.slope_b)
            bend += abs(z.adjoint) * z.bend
    return slop * SAFE, bend * SAFE


@inner
def _share(a: float, b: float) -> float:
    """Of a in a + b, where either may be unbounded."""
    a, b = a if a < 1e300 else 1e300, b if b < 1e300 else 1e300
    return a / (a + b) if a + b > 0.0 else 0.5


@inner
def _relative_width(value: Value) -> float:
    share = (value.hi - value.lo) / magnitude(span(value))
    return share if share < 2.0 else 2.0 if value.hi > value.lo else 0.0


@inner
def blame(m: Machine, scores: Vector) -> None:
    """A guess at what each unknown's width costs. It takes the rows' `weight`s for the cost of
    their blur, and overwrites the adjoints.

    Blur is traced back to the steps that bend, and from there to the widths of their arguments.
    """
    for k in range(len(m.values)):
        m.values[k].adjoint = m.values[k].width_blame = 0.0
    for i in range(len(m.rows)):
        m.values[m.rows[i].step].adjoint += m.rows[i].weight
    for k in range(len(m.steps) - 1, m.unknowns, -1):
        step, z = m.steps[k], m.values[k]
        a, b, own = m.values[step.a], m.values[step.b], z.adjoint
        if own > 0.0 and (z.slope_a != 0.0 or z.slope_b != 0.0):
            by_a = abs(z.slope_a) * a.blur if z.slope_a != 0.0 else 0.0
            by_b = abs(z.slope_b) * b.blur if z.slope_b != 0.0 else 0.0
            own /= by_a + by_b + z.bend + z.slop
            a.adjoint += own * by_a
            b.adjoint += own * by_b
            own *= z.bend
            if step.op == PRODUCT or step.op == QUOTIENT:
                left = z if step.op == QUOTIENT else a
                share = _share(_relative_width(left), _relative_width(b))
                left.width_blame += own * share
                b.width_blame += own * (1.0 - share)
            else:
                a.width_blame += own
        else:
            z.width_blame += own
        if z.width_blame > 0.0 and z.reach > z.blur:
            for i in range(step.start, step.links):
                size = abs(m.coefficients[i]) * m.radii[m.symbols[i]]
                m.values[m.symbols[i]].width_blame += z.width_blame * size / z.reach
        elif z.width_blame > 0.0:
            share = 1.0
            if step.op == LINEAR and step.b:
                by_a, by_b = magnitude((step.u_lo, step.u_hi)), magnitude((step.v_lo, step.v_hi))
                share = _share(
                    by_a * (a.hi - a.lo) if by_a else 0.0, by_b * (b.hi - b.lo) if by_b else 0.0
                )
            elif step.b:
                share = _share(_relative_width(a), _relative_width(b))
            a.width_blame += z.width_blame * share
            b.width_blame += z.width_blame * (1.0 - share)
    for j in range(m.unknowns):
        scores[j] = greater(0.0, m.values[j + 1].width_blame)
