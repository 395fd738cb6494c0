"""The greatest modulus of the roots of a monic polynomial p whose coefficients are affine forms.

For any distinct nodes z_j, as many as its degree, Lagrange's formula gives

    p(λ) = Π (λ - z_j) · (1 + Σ W_j/(λ - z_j)),  where W_j = p(z_j) / Π_{k≠j} (z_j - z_k).

Let S(λ) = Σ |W_j|/|λ - z_j|. There is no root where S < 1; and if S < 1 on a circle, it holds as
many roots as nodes (Rouché). A root that is alone with its node z is z - W/(1 + s), where s is the
sum over the other nodes. W is affine in the coefficients, so that gives a form of second order.
"""

from __future__ import annotations

import numpy as np

from surefit.numeric.branches import roots_of
from surefit.numeric.floats import Array
from surefit.solver.implicit.forms import ROUNDING, Forms, above

_HALVINGS = 44
_GAPS = 2.0 ** -np.arange(0.25, 36, 0.5)  # below the greatest node, as shares of it


def radius_of(polynomial: Forms) -> tuple[Forms, Array]:
    """A form and a number: the radius is at least the form, and at most the greater of the two."""
    count, degree, p = polynomial.slopes.shape
    if not degree:
        return Forms(np.zeros((count, 1)), np.zeros((count, 1, p)), np.zeros((count, 1))), np.zeros(
            count
        )
    form, rest = _about(polynomial, roots_of(polynomial.centre))
    loss = np.nan_to_num(_loss(form, rest), nan=np.inf)
    if len(k := np.flatnonzero(loss > 0.1 * abs(form.slopes).sum(axis=(1, 2)))):
        # Nodes that nearly meet have vast W. These are as far apart as the roots can be.
        some = polynomial.boxes(k)
        other, more = _about(some, roots_of(some.centre + 1j * (some.spread + 1e-14 * some.size)))
        is_better = _loss(other, more) < loss[k]
        for mine, theirs in zip((*form, rest), (*other, more), strict=True):
            mine[k[is_better]] = theirs[is_better]
    return form, rest


def _loss(form: Forms, rest: Array) -> Array:
    return 2 * form.error[:, 0] + np.maximum(rest - form.ends[:, 0, 1], 0)


def _below(distance: Array, size: Array | float) -> Array:
    """A lower bound, not negative, on a difference of terms of this size."""
    return np.maximum(distance - ROUNDING * size, 0)


def _about(polynomial: Forms, z: Array) -> tuple[Forms, Array]:
    (count, degree), every = z.shape, np.arange(len(z))
    apart = z[:, :, None] - z[:, None] + np.eye(degree)
    # Within these limits no product underflows or overflows on the way.
    is_safe = (abs(np.log10(abs(apart))).sum(axis=2) < 120).all(axis=1)
    is_safe &= (degree * np.log10(np.maximum(abs(z), 1)) < 120).all(axis=1)
    powers = np.cumprod(np.dstack([np.ones(z.shape), *[z] * degree]), axis=2)
    monic = Forms(
        np.pad(polynomial.centre, ((0, 0), (0, 1)), constant_values=1),
        np.pad(polynomial.slopes, ((0, 0), (0, 1), (0, 0))),
        np.pad(polynomial.error, ((0, 0), (0, 1))),
    )
    weights = monic.times(powers / apart.prod(axis=2)[..., None])
    w = weights.size + 1e-160 * monic.size.sum(axis=1, keepdims=True)  # a power may underflow
    w, moduli = np.where(is_safe[:, None], w, np.nan), abs(z)
    top = np.nan_to_num(moduli).argmax(axis=1)
    node, size, is_top = z[every, top], moduli[every, top], np.arange(degree) == top[:, None]
    own, gaps = w[every, top], np.where(is_top, np.inf, abs(z - node[:, None]))

    def others(reach: Array) -> Array:
        """Their share of S, within this distance of the greatest node."""
        return above((w / _below(gaps * (1 - ROUNDING) - reach[:, None], reach[:, None])).sum(1))

    disc = np.minimum(gaps.min(axis=1) / 2, 1e6 * own)
    is_alone = above(own / disc + others(disc)) < 1
    reach = above(own / _below(1 - others(disc), 1))
    share = others(np.minimum(reach, disc))
    miss = above(own * share / _below(1 - share, 1) + 1e-160 * monic.size.sum(axis=1))

    # Turned to the positive axis, the root is x + iy, and x ≤ |root| ≤ x + y²/(2x) if x > 0.
    turn = np.exp(-1j * np.angle(node))
    turned = weights.times(-(turn[:, None] * is_top)[:, None])
    error = above(turned.error + (miss + ROUNDING * (size + reach))[:, None])
    x = Forms(size[:, None] + turned.centre.real, turned.slopes.real, error)
    y = Forms(turned.centre.imag, turned.slopes.imag, error).size
    bend = above(y * y / (2 * np.maximum(x.ends[..., 0], 0)))
    is_bent = (bend < reach[:, None]) & is_alone[:, None]
    bend = np.where(is_bent, bend, 0) / 2
    x = Forms(x.centre + bend, x.slopes, above(x.error + bend + ROUNDING * (size[:, None] + bend)))

    # The disc and its mirror image hold that root and its conjugate, and no other.
    disc, nearest = np.where(is_alone, disc, 0), np.minimum(gaps, abs(z - node.conj()[:, None]))
    clear = _below(disc[:, None] - np.where(is_top, 0, nearest), disc[:, None])
    low, rest = np.zeros(count), above(2 * (size + w.sum(axis=1)))
    for _ in range(_HALVINGS):
        trial = ((low + rest) / 2)[:, None]
        is_free = above((w / np.maximum(_below(trial - moduli, trial), clear)).sum(axis=1)) < 1
        low, rest = np.where(is_free, low, trial[:, 0]), np.where(is_free, trial[:, 0], rest)
    rest = np.where(is_alone & ~is_bent[:, 0], np.maximum(rest, above(size + reach)), rest)

    if len(k := np.flatnonzero(~is_alone)):  # a circle with the greatest node outside it
        circles, m = (size[k, None] * (1 - _GAPS))[..., None], moduli[k, None]
        is_free = above((w[k, None] / _below(abs(circles - m), circles + m)).sum(axis=2)) < 1
        x.centre[k, 0] = np.where(is_free, circles[..., 0], 0).max(axis=1)
        x.slopes[k], x.error[k] = 0, 0
    return x, rest
