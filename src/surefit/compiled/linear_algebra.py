"""The linear algebra of interval Newton steps. Matrices are stored by row, column and box."""

import numpy as np

from surefit.compiled.batch import Array, Batch, Mask, finite


def inverse(matrices: Array) -> Array:
    """Rough inverses, which only ever precondition. A singular matrix is nudged first."""
    stack = finite(matrices).transpose(2, 0, 1)
    sizes = []
    for axis in (2, 1):  # rows, then columns, to a largest entry of 1
        size = np.abs(stack).max(axis=axis, keepdims=True)
        sizes.append(np.where(size > 1e-280, size, 1.0))
        stack = stack / sizes[-1]
    identity = np.eye(stack.shape[1])
    for nudge in (1e-14, 1.234e-7):
        try:
            result = np.linalg.inv(stack + nudge * identity)
        except np.linalg.LinAlgError:
            continue
        return finite(result / (sizes[0] * sizes[1]).transpose(0, 2, 1)).transpose(1, 2, 0)
    return np.zeros_like(matrices)


def gauss_seidel(matrix: Batch, constant: Batch, offsets: Batch, valid: Mask) -> Batch:
    """The offsets d with 0 ∈ matrix·d + constant, for the rows that are valid."""
    offsets = Batch(offsets.lo.copy(), offsets.hi.copy())
    for i in range(len(offsets.lo)):
        others = [j for j in range(len(offsets.lo)) if j != i]
        rest = (
            constant[i] + (matrix[i][others] * offsets[others]).total() if others else constant[i]
        )
        side = cofactors(offsets[i], -rest, matrix[i, i]).where(valid[i], offsets[i])
        offsets.lo[i], offsets.hi[i] = side.lo, side.hi
    return offsets


def cofactors(x: Batch, product: Batch, factor: Batch) -> Batch:
    """`Batch.cofactor`, entry by entry whatever the shape."""
    return x[None].cofactor(product[None], factor[None])[0]
