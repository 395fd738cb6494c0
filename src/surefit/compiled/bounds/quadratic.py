"""A quadratic q(u) = c + gᵀu + uᵀAu on a box, and what its Cholesky factor proves.

A is stored by its envelope: row i from column first[i] to the diagonal. The factor has no entry
outside that, so unknowns that belong to one series each cost linear time and memory.
"""

import math
from typing import NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import INF, SAFE, ULP, clipped, greater, lesser
from surefit.compiled.loader.kernel import Indices, Vector, inner


class Quadratic(NamedTuple):
    first: Indices
    row: Indices  # A[i, j] is entry row[i] + j, for j ≤ i
    matrix: Vector  # A
    factor: Vector  # L, with L·Lᵀ nearly A + diag(shift)
    shift: Vector
    linear: Vector  # g
    unit: Vector  # u is an unknown's offset from its centre, in these units
    lo: Vector
    hi: Vector
    at: Vector  # a point of the box [lo, hi]
    gradient: Vector  # of q + Σ shift·u², at that point
    held: Vector  # not 0 where `at` is held at an end
    work: Vector
    plain: Vector  # for `extremes`: g and the point, as it found them, and the point that it leaves
    kept: Vector
    extreme: Vector
    background: Vector  # see `background`


def workspace(first: Indices, background: int = 0) -> Quadratic:
    n = len(first)
    ends = np.cumsum(np.arange(n) - first + 1)
    sizes = dict.fromkeys(Quadratic._fields[2:], n) | {
        "matrix": ends[-1],
        "factor": ends[-1],
        "extreme": n + 1,
        "background": background,
    }
    return Quadratic(first, ends - 1 - np.arange(n), *map(np.zeros, sizes.values()))


@inner
def fill(x: Vector, value: float) -> None:
    for i in range(len(x)):
        x[i] = value


@inner
def copy(source: Vector, target: Vector) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner
def factorise(q: Quadratic) -> bool:
    """Cholesky's method on the unknowns that are not held. False if a pivot is not positive."""
    for i in range(len(q.first)):
        row = q.row[i]
        for j in range(q.first[i], i + 1):
            x = q.matrix[row + j] + (q.shift[i] if j == i else 0.0)
            if q.held[i] or q.held[j]:
                x = 1.0 if i == j else 0.0
            else:
                for k in range(max(q.first[i], q.first[j]), j):
                    x -= q.factor[row + k] * q.factor[q.row[j] + k]
            if j < i:
                q.factor[row + j] = x / q.factor[q.row[j] + j]
            elif 1e-290 < x < INF:
                q.factor[row + j] = math.sqrt(x)
            else:
                return False
    return True


@inner
def solve_lower(q: Quadratic, start: int) -> float:
    """work ← L⁻¹·work, whose entries before `start` are 0. Returns its norm."""
    total = 0.0
    for i in range(start, len(q.first)):
        x = q.work[i]
        for k in range(max(start, q.first[i]), i):
            x -= q.factor[q.row[i] + k] * q.work[k]
        q.work[i] = x = x / q.factor[q.row[i] + i]
        total += x * x
    return math.sqrt(total + 1e-300) * SAFE


@inner
def evaluate(q: Quadratic) -> float:
    """gᵀu + uᵀ(A + diag(shift))u at `at`. Sets the gradient."""
    value = 0.0
    for i in range(len(q.first)):
        q.gradient[i] = q.linear[i] + 2.0 * (q.matrix[q.row[i] + i] + q.shift[i]) * q.at[i]
        for j in range(q.first[i], i):
            q.gradient[i] += 2.0 * q.matrix[q.row[i] + j] * q.at[j]
            q.gradient[j] += 2.0 * q.matrix[q.row[i] + j] * q.at[i]
    for i in range(len(q.first)):
        value += 0.5 * (q.linear[i] + q.gradient[i]) * q.at[i]
    return value


@inner
def least_value(q: Quadratic) -> float:
    """On [-1, 1]ⁿ, of the tangent plane at `at`. That is below the quadratic if it is convex."""
    value = evaluate(q)
    for j in range(len(q.first)):
        value += q.gradient[j] * ((-1.0 if q.gradient[j] > 0.0 else 1.0) - q.at[j])
    return value


@inner
def minimise(q: Quadratic) -> bool:
    """Move `at` towards the least point of the box, by active sets. It is only a guess."""
    n = len(q.first)
    evaluate(q)
    for i in range(n):
        q.held[i] = (q.at[i] <= q.lo[i] and q.gradient[i] >= 0.0) or (
            q.at[i] >= q.hi[i] and q.gradient[i] <= 0.0
        )
    for _ in range(min(2 * n + 2, 24)):
        if not factorise(q):
            return False
        for i in range(n):
            q.work[i] = 0.0 if q.held[i] else -0.5 * q.gradient[i]
        solve_lower(q, 0)
        share = 1.0
        for i in range(n - 1, -1, -1):
            q.work[i] = move = q.work[i] / q.factor[q.row[i] + i]
            for k in range(q.first[i], i):
                q.work[k] -= q.factor[q.row[i] + k] * move
            if move != 0.0:
                share = lesser(share, ((q.hi[i] if move > 0.0 else q.lo[i]) - q.at[i]) / move)
        if n > 20:  # too many to meet their ends one by one
            share = greater(share, 0.25)
        for i in range(n):
            end = q.hi[i] if q.work[i] > 0.0 else q.lo[i]
            hit = q.work[i] != 0.0 and (end - q.at[i]) / q.work[i] <= share
            q.at[i] = end if hit else clipped(q.at[i] + share * q.work[i], q.lo[i], q.hi[i])
            q.held[i] += hit
        evaluate(q)
        if share == 1.0:
            freed = False
            for i in range(n):
                if q.held[i] and (
                    q.gradient[i] < 0.0
                    if q.at[i] < q.hi[i]
                    else q.gradient[i] > 0.0 and q.at[i] > q.lo[i]
                ):
                    q.held[i], freed = 0.0, True
            if not freed:
                break
    return True


@inner
def factor_error(q: Quadratic) -> float:
    """After `factorise`: a bound on |dᵀ(A + diag(shift) - L·Lᵀ)d| wherever no |d| passes 2.

    The difference is at most γ(n + 2)·|L|·|Lᵀ| (Higham, Accuracy and Stability of Numerical
    Algorithms, Theorem 10.3), and ‖|Lᵀ|·|d|‖² ≤ ‖L‖²·‖d‖² in Frobenius's norm.
    """
    n, norm = len(q.first), 0.0
    for i in range(len(q.factor)):
        norm += q.factor[i] * q.factor[i]
    return 4.0 * n * (n + 2) * ULP * norm + 1e-280
