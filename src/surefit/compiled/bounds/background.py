"""A further term t of the objective, of which only this is known: t ≥ 0, and t ≥ a quadratic

    B(x) = c + gᵀd + dᵀHd,      d = x - anchor,

in the first k unknowns. It stands for all that a program leaves out, such as the other groups of a
study. Intervals take t as 0, and the quadratic of `lagrangian` takes it as B.

A background is stored as c, the anchor, g and then H by rows: (k + 1)² numbers, or none for t = 0.
No entry of the anchor may pass `forms.HUGE`.
"""

import math

from surefit.compiled.arithmetic.program import Machine
from surefit.compiled.bounds.quadratic import Quadratic
from surefit.compiled.loader.kernel import inner


@inner
def add_background(m: Machine, q: Quadratic, is_curved: bool) -> tuple[float, float, float]:
    """q += B, or else its tangent at the box's centre. Returns the constant, a bound on the
    second-order part, and the size of all the terms."""
    b = q.background
    if not len(b):
        return 0.0, 0.0, 0.0
    k, constant, bend, size = int(math.sqrt(len(b))) - 1, b[0], 0.0, abs(b[0])
    for i in range(k):
        x, r, g = m.values[i + 1].centre - b[1 + i], q.unit[i], b[1 + k + i]
        constant += g * x
        size += abs(g) * (abs(x) + r)
        q.linear[i] += g * r
        for j in range(k):
            y, s, h = m.values[j + 1].centre - b[1 + j], q.unit[j], b[1 + (2 + i) * k + j]
            constant += h * x * y
            size += abs(h) * (abs(x) + r) * (abs(y) + s)
            bend += abs(h) * r * s
            q.linear[i] += h * y * r
            q.linear[j] += h * x * s
            if is_curved:
                q.matrix[q.row[max(i, j)] + min(i, j)] += h * r * s * (1.0 if i == j else 0.5)
    return constant, bend, size
