"""Forward-backward propagation over a range of steps (HC4; see `expression.propagation`).

Each value's [lo, hi] holds its step at every admitted point of the box: one at which all steps are
defined and all rows are within their targets. A function returns False if there is no such point.
`narrowed` marks a step whose interval may say something new about its arguments.
"""

from surefit.compiled.arithmetic.doubles import (
    INF,
    Span,
    add,
    cofactor,
    divide,
    holds_zero,
    is_empty,
    meet,
    multiply,
    subtract,
)
from surefit.compiled.arithmetic.functions import domain, image, is_defined, is_smooth, preimage
from surefit.compiled.arithmetic.program import (
    LINEAR,
    PRODUCT,
    QUOTIENT,
    WEIGHT,
    Machine,
    Steps,
    Value,
    Values,
)
from surefit.compiled.loader.kernel import Matrix, inner

_WORTH_PASSING_ON = 0.99  # of its width, that an interval keeps at most


@inner
def span(value: Value) -> Span:
    return value.lo, value.hi


@inner
def load(m: Machine, box: Matrix) -> None:
    """Forget all but the box, which is given by unknown and end."""
    for k in range(1, len(m.values)):
        value = m.values[k]
        value.narrowed = 0
        value.lo, value.hi = (box[k - 1, 0], box[k - 1, 1]) if k <= m.unknowns else (-INF, INF)
    for i in range(len(m.rows)):
        m.rows[i].floor = 0.0


@inner
def store(m: Machine, box: Matrix) -> None:
    for j in range(m.unknowns):
        box[j, 0], box[j, 1] = span(m.values[j + 1])


@inner
def confine(value: Value, to: Span) -> bool:
    lo, hi = meet(span(value), to)
    if hi - lo < _WORTH_PASSING_ON * (value.hi - value.lo) or (
        hi - lo == INF and (lo > value.lo or hi < value.hi)
    ):
        value.narrowed = 1
    value.lo, value.hi = lo, hi
    return lo <= hi


@inner
def _weighted(weight: Span, x: Span) -> Span:
    """Most weights are ±1."""
    if weight[0] == weight[1] and abs(weight[0]) == 1.0:
        return x if weight[0] > 0.0 else (-x[1], -x[0])
    return multiply(weight, x)


@inner
def forward(steps: Steps, values: Values, start: int, stop: int) -> bool:
    """The natural interval extension (Moore's fundamental theorem)."""
    for k in range(start, stop):
        step, value = steps[k], values[k]
        x, y = span(values[step.a]), span(values[step.b])
        if step.op == LINEAR:
            z = add((step.c_lo, step.c_hi), _weighted((step.u_lo, step.u_hi), x))
            if step.b:
                z = add(z, _weighted((step.v_lo, step.v_hi), y))
        elif step.op == PRODUCT:
            z = multiply(x, y)
        elif step.op == QUOTIENT:
            z = divide(x, y)
        elif step.op == WEIGHT and value.lo == value.hi:  # it stays as it is until the next `load`
            continue
        else:
            z = image(step, x)
            if x[0] < domain(step)[0]:
                value.narrowed = 1
        value.lo, value.hi = meet(span(value), z)
        if value.lo > value.hi:
            return False
    return True


@inner
def backward(steps: Steps, values: Values, start: int, stop: int) -> bool:
    """Solve each narrowed step for each of its arguments."""
    for k in range(stop - 1, start - 1, -1):
        step, value = steps[k], values[k]
        if not value.narrowed:
            continue
        value.narrowed = 0
        a, b, z = values[step.a], values[step.b], span(value)
        if step.op == LINEAR:
            u, v = (step.u_lo, step.u_hi), (step.v_lo, step.v_hi)
            z = subtract(z, (step.c_lo, step.c_hi))
            if step.b and not confine(b, cofactor(span(b), subtract(z, _weighted(u, span(a))), v)):
                return False
            x = cofactor(span(a), subtract(z, _weighted(v, span(b))), u)
        elif step.op == PRODUCT:
            if not confine(b, cofactor(span(b), z, span(a))):
                return False
            x = cofactor(span(a), z, span(b))
        elif step.op == QUOTIENT:
            if not confine(b, cofactor(span(b), span(a), z)):
                return False
            x = multiply(z, span(b))
        else:
            x = preimage(step, z, span(a))
        if is_empty(x) or (step.a and not confine(a, x)):
            return False
    return True


@inner
def is_regular(m: Machine, smooth: bool) -> bool:
    """Whether every step is proved defined, or also analytic, on the whole box.

    The intervals must hold the steps at all its points: nothing may have been propagated backward.
    """
    for k in range(m.unknowns + 1, len(m.steps)):
        step = m.steps[k]
        if step.op == QUOTIENT and holds_zero(span(m.values[step.b])):
            return False
        x, y = span(m.values[step.a]), span(m.values[step.b])
        for one, other in ((x, y), (y, x)):  # 0^y needs y > 0
            if step.op == PRODUCT and one[0] == -INF and holds_zero(other):
                return False
        if step.op > QUOTIENT:
            y = image(step, x)
            if not (is_smooth(step, x, y) if smooth else is_defined(step, x, y)):
                return False
    return True
