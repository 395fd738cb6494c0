"""The functions of a step over an interval: range, derivatives, smoothness and preimage.

As in Arb's arithmetic, a range is over the part of x where the function is defined.
"""

import math

import numpy as np

from surefit.compiled.arithmetic.doubles import (
    EMPTY,
    INF,
    NONNEGATIVE,
    ONE,
    WHOLE,
    Span,
    absolute,
    add,
    clipped,
    divide,
    down,
    greater,
    holds_zero,
    is_empty,
    join,
    lesser,
    magnitude,
    meet,
    multiply,
    negate,
    reciprocal,
    scale,
    square,
    square_root,
    subtract,
)
from surefit.compiled.arithmetic.foreign import ask
from surefit.compiled.arithmetic.points import (
    BELL_HEIGHT,
    BRANCH_POINT,
    HALF_PI,
    PI,
    asin_at,
    atan_at,
    deviance_at,
    deviance_inverse,
    erf_at,
    exp_over,
    exprel_at,
    lambert_at,
    lgamma_at,
    log_over,
    logrel_at,
    sin_at,
    stirling_at,
)
from surefit.compiled.arithmetic.program import (
    ABS,
    ASIN,
    ATAN,
    COSH,
    DEVIANCE,
    ERF,
    EXP,
    EXPREL,
    FOREIGN,
    JUMP,
    LAMBERT,
    LGAMMA,
    LOG,
    LOGREL,
    POWER,
    RAMP,
    REAL_POWER,
    SINH,
    STIRLING,
    TAN,
    WAVE,
    WEIGHT,
    Step,
)
from surefit.compiled.loader.kernel import inner

_UNIT = -1.0, 1.0
_TROUGH, _LGAMMA_FLOOR = (1.4616, 1.4617), -0.12148629054  # log Γ is least in there, and above this


@inner
def power(x: Span, n: int) -> Span:
    if n == 2:
        return square(x)
    if n < 0:
        x = reciprocal(x)
    if abs(n) <= 1 or is_empty(x):
        return x if n else ONE
    if n % 2 == 0:
        x = absolute(x)
    # The ends' sizes, as the two ends of one interval and then of another, by repeated squaring.
    left, right = (abs(x[0]), abs(x[0])), (abs(x[1]), abs(x[1]))
    low, high, bits = ONE, ONE, abs(n)
    while bits:
        if bits & 1:
            low, high = multiply(low, left), multiply(high, right)
        left, right, bits = square(left), square(right), bits >> 1
    return low[0] if x[0] >= 0.0 else -low[1], high[1] if x[1] >= 0.0 else -high[0]


@inner
def real_power(x: Span, q: Span) -> Span:
    if x[1] < 0.0:
        return EMPTY
    if q[0] == 0.5 and q[1] == 0.5:
        return square_root(x)
    if q[0] == 1.0 and q[1] == 1.0:
        return meet(x, NONNEGATIVE)
    return exp_over(multiply(log_over(x), q))


@inner
def _turns(x: Span, base: Span, period: Span) -> Span:
    """Holds every integer k for which base + k·period may meet x."""
    k = divide(subtract(x, base), period)
    return np.ceil(k[0]), np.floor(k[1])


@inner
def _repeats(x: Span, base: Span, period: Span) -> Span:
    """x, trimmed to the first and last copies of `base` that meet it."""
    k = _turns(x, base, period)
    return EMPTY if is_empty(k) else meet(x, add(base, multiply(k, period)))


@inner
def wave(x: Span, quarters: float) -> Span:
    """sin(x + quarters·π/2): its values at the ends, and ±1 where x may hold an extreme."""
    if not x[1] - x[0] < 6.3:
        return _UNIT
    lo, hi = sin_at(x[0], quarters)
    if x[0] == x[1]:
        return lo, hi
    lo, hi = join((lo, hi), sin_at(x[1], quarters))
    first, last = _turns(x, scale(HALF_PI, 1.0 - quarters), PI)  # crests even, troughs odd
    if first < last:
        return _UNIT
    if first == last:
        return (lo, 1.0) if first == 2.0 * np.floor(0.5 * first) else (-1.0, hi)
    return lo, hi


@inner
def _monotone_at(op: int, order: int, x: float) -> Span:
    if op == EXPREL:
        return exprel_at(order, x)
    if op == DEVIANCE:
        return deviance_at(order, x)
    if op == STIRLING:
        return stirling_at(order, x)
    if op == LOGREL or op == LGAMMA:
        if x == INF or x <= (0.0 if op == LGAMMA else -1.0):  # limits at the ends of the domain
            if x == INF:
                return (
                    (1e300, INF)
                    if op == LGAMMA and order == 0
                    else (700.0, INF)
                    if op == LGAMMA and order == 1
                    else (0.0, 0.0)
                )
            return (-INF, -1e300) if order == 1 else (1e300, INF)
        return logrel_at(order, x) if op == LOGREL else lgamma_at(order, x)
    if op == LAMBERT:
        return lambert_at(x)
    if op == ATAN:
        return atan_at(x)
    if op == ASIN:
        return asin_at(clipped(x, -1.0, 1.0))
    if op == ERF:
        return erf_at(x)
    if op == TAN:
        return divide(sin_at(x, 0.0), sin_at(x, 1.0))
    rising, falling = exp_over((x, x)), exp_over((-x, -x))
    return scale(add(rising, falling) if op == COSH else subtract(rising, falling), 0.5)


@inner
def _monotone(op: int, order: int, x: Span) -> Span:
    """Of a function, or a derivative, that is monotone on x."""
    first = _monotone_at(op, order, x[0])
    return first if x[0] == x[1] else join(first, _monotone_at(op, order, x[1]))


@inner
def domain(step: Step) -> Span:
    """Its closure."""
    op = step.op
    if op == LOG or op == REAL_POWER or op == LGAMMA or op == STIRLING:
        return NONNEGATIVE
    if op == LAMBERT:
        return BRANCH_POINT[0], INF
    return (-1.0, INF) if op == LOGREL else _UNIT if op == ASIN else WHOLE


@inner
def image(step: Step, x: Span) -> Span:
    op = step.op
    if op == EXP:
        return exp_over(x)
    if op == LOG:
        return EMPTY if x[1] < 0.0 or (x[1] == 0.0 and not step.n) else log_over(x)
    if op == POWER:
        return power(x, step.n)
    if op == REAL_POWER:
        return real_power(x, (step.c_lo, step.c_hi))
    if op == WAVE:
        return wave(x, float(step.n))
    if op == ABS:
        return absolute(x)
    if op == RAMP:
        return greater(0.0, x[0]), greater(0.0, x[1])
    if op == WEIGHT:  # no function, but one number that is at most 1/|x| throughout
        weight = lesser(1e100, down(1.0 / abs(magnitude(x))))
        return greater(0.0, weight), greater(0.0, weight)
    if op == JUMP:
        return 1.0 if x[0] > 0.0 else 0.0, 1.0 if x[1] > 0.0 else 0.0
    if op == FOREIGN:
        return ask(step.n, 0, x[0], x[1])
    x = absolute(x) if op == COSH else meet(x, domain(step))
    if is_empty(x):
        return EMPTY
    if op == TAN and holds_zero(wave(x, 1.0)):
        return WHOLE
    y = _monotone(op, 0, x)
    if op == LGAMMA and not is_empty(meet(x, _TROUGH)):  # it is convex
        return _LGAMMA_FLOOR, y[1]
    return y


@inner
def is_smooth(step: Step, x: Span, y: Span) -> bool:
    """Whether the function is proved analytic on x. A pole would leave its image y unbounded."""
    op = step.op
    if op == FOREIGN:
        return magnitude(ask(step.n, 1, x[0], x[1])) < INF
    if op == WEIGHT:
        return False
    if op == ABS or op == RAMP or op == JUMP:
        return not holds_zero(x)
    lo, hi = (BRANCH_POINT[1], INF) if op == LAMBERT else domain(step)
    return magnitude(y) < INF and lo < x[0] and x[1] < hi


@inner
def is_defined(step: Step, x: Span, y: Span) -> bool:
    """Whether the function is proved to have a value at every point of x."""
    op = step.op
    if op == EXP:  # 0^y has no value for y < 0
        return not step.n or x[1] < INF
    if op == ABS or op == RAMP or op == JUMP or op == ATAN or op == ERF or op == DEVIANCE:
        return True
    if op == LOG and step.n == 2:
        return x[0] >= 0.0 and x[1] < INF
    if op == ASIN:
        return magnitude(x) <= 1.0
    return (op == REAL_POWER and step.c_lo > 0.0 and x[0] >= 0.0) or is_smooth(step, x, y)


@inner
def derivative(step: Step, order: int, x: Span, y: Span) -> Span:
    """G′ or G″ over x, where G is smooth and takes its values in y."""
    op, first = step.op, order == 1
    if op == EXP:
        return y
    if op == LOG:
        return reciprocal(x) if first else negate(square(reciprocal(x)))
    if op == POWER:
        return scale(power(x, step.n - order), float(step.n if first else step.n * (step.n - 1)))
    if op == REAL_POWER:
        q = step.c_lo, step.c_hi
        if q[0] == 1.0 and q[1] == 1.0:
            return ONE if first else (0.0, 0.0)
        less = subtract(q, ONE)
        factor, exponent = (q, less) if first else (multiply(q, less), subtract(less, ONE))
        return multiply(real_power(x, exponent), factor)
    if op == WAVE:
        return wave(x, step.n + 1.0) if first else negate(y)
    if op == ABS or op == RAMP:
        side = 0.0 if not first else 1.0 if x[0] >= 0.0 else -1.0 if op == ABS else 0.0
        return side, side
    if op == JUMP:
        return 0.0, 0.0
    if op == LAMBERT:  # W′ = 1/(eᵂ·(1 + W)), and W″ = -W′²·(2 + W)/(1 + W)
        inverse = reciprocal(add(ONE, y))
        slope = multiply(exp_over(negate(y)), inverse)
        return slope if first else negate(multiply(square(slope), add(ONE, inverse)))
    if op == FOREIGN:
        return ask(step.n, order, x[0], x[1])
    if op == SINH or op == COSH:
        return y if not first else _monotone(SINH + COSH - op, 0, absolute(x) if op == SINH else x)
    if op == TAN:
        slope = add(ONE, square(y))
        return slope if first else scale(multiply(y, slope), 2.0)
    if op == ERF:
        slope = multiply(exp_over(negate(square(x))), BELL_HEIGHT)
        return slope if first else scale(multiply(x, slope), -2.0)
    if op == ATAN:
        slope = reciprocal(add(ONE, square(x)))
        return slope if first else scale(multiply(x, square(slope)), -2.0)
    if op == ASIN:
        slope = reciprocal(square_root(subtract(ONE, square(x))))
        return slope if first else multiply(x, multiply(slope, square(slope)))
    return _monotone(op, order, x)


@inner
def has_monotone_curvature(step: Step, x: Span) -> bool:
    """Whether G‴ keeps its sign on x, where G is smooth."""
    return EXP <= step.op <= LOGREL and (step.op != POWER or not holds_zero(x))


@inner
def touching_point(step: Step, slope: float, x: Span) -> float:
    """A guess at where G′ has this value."""
    op, at = step.op, 0.5 * x[0] + 0.5 * x[1]
    if op == EXP:
        at = math.log(slope)
    elif op == LOG:
        at = 1.0 / slope
    elif op == DEVIANCE:  # D′ is near exp(u/3) about 0, and follows its asymptotes far out
        log = math.log(slope)
        at = lesser(3.0 * log, 2.0 * log + 0.7) if slope > 0.55 else -1.0 - 0.5 / (slope * slope)
    elif op == POWER or op == REAL_POWER:
        q = float(step.n) if op == POWER else step.c_lo
        at = math.copysign(math.exp(math.log(abs(slope / q)) / (q - 1.0)), at)
    return clipped(at, x[0], x[1])


@inner
def _arsinh(y: float) -> Span:
    if abs(y) > 1e150:
        return (345.0, INF) if y > 0.0 else (-INF, -345.0)
    size = abs(y), abs(y)
    x = log_over(add(size, square_root(add(ONE, square(size)))))
    return x if y >= 0.0 else negate(x)


@inner
def preimage(step: Step, y: Span, x: Span) -> Span:
    """A part of x that holds every point whose value lies in y, which lies within the image."""
    op = step.op
    x = meet(x, domain(step))
    if op == EXP:
        return EMPTY if y[1] <= 0.0 and not step.n else meet(x, log_over(y))
    if op == LOG:
        return meet(x, exp_over(y))
    if op == DEVIANCE:
        return meet(x, (deviance_inverse(y[0])[0], deviance_inverse(y[1])[1]))
    if op == REAL_POWER:
        return meet(x, real_power(y, reciprocal((step.c_lo, step.c_hi))))
    if op == POWER:
        n = abs(step.n)
        y = y if step.n > 0 else reciprocal(y)
        if n == 1 or is_empty(y):
            return meet(x, y)
        q = (0.5, 0.5) if n == 2 else reciprocal((float(n), float(n)))
        above = real_power(y, q)
        below = real_power(negate(y), q) if n % 2 else above
        return join(meet(x, above), meet(x, negate(below)))
    if op == WAVE:
        angle, kept = subtract(HALF_PI, _monotone(ASIN, 0, y)), EMPTY  # from a crest
        for side in (angle, negate(angle)):
            base = add(scale(HALF_PI, 1.0 - step.n), side)
            kept = join(kept, _repeats(x, base, scale(PI, 2.0)))
        return kept
    if op == TAN:
        return _repeats(x, _monotone(ATAN, 0, y), PI)
    if op == ATAN and magnitude(y) < 1.57:
        return meet(x, _monotone(TAN, 0, y))
    if op == SINH:
        return meet(x, (_arsinh(y[0])[0], _arsinh(y[1])[1]))
    if op == COSH:  # cosh² = 1 + sinh²
        lo, hi = square_root(meet(subtract(square((y[0], greater(1.0, y[1]))), ONE), NONNEGATIVE))
        y = _arsinh(lo)[0], _arsinh(hi)[1]
    if op == ABS or op == COSH:
        return join(meet(x, y), meet(x, negate(y)))
    if op == JUMP:
        if y[0] > 0.0 and y[1] < 1.0:
            return EMPTY
        return meet(x, (0.0 if y[0] > 0.0 else -INF, 0.0 if y[1] < 1.0 else INF))
    if op == LAMBERT:
        return meet(x, multiply(y, exp_over(y)))
    if op == RAMP:
        return meet(x, y) if y[0] > 0.0 else (x[0], lesser(x[1], y[1]))
    return x
