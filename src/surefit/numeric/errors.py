"""The rank of a fit, and the asymptotic covariance of its unknowns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from surefit.numeric.descent import Fits
from surefit.numeric.floats import Array, Mask
from surefit.numeric.starts import Draws
from surefit.numeric.steps import Normal, Orthogonal
from surefit.numeric.structure import symbols_of, symbols_under

_NEGLIGIBLE = 1e-12  # a singular value of the scaled slopes; with groups, an eigenvalue
_INVOLVED = 1e-6  # an entry of a null vector
_GENERIC_POINTS = 4
_MOST_FOR_A_HESSIAN = 200  # unknowns


class Rank(NamedTuple):
    loose: Mask  # the unknowns that can move together and leave every prediction as it is
    idle: Mask  # so many of those that the others are determined once these are held
    jumps: Mask  # thresholds, which have no slope
    null: Array  # the directions in which the loose ones move, at the best point


def rank_of(fits: Fits, best: Array) -> Rank:
    """That of most points, and not only of the best, which may lie far out on a plateau."""
    under = symbols_under(fits.model, "jump at 0")
    jumps = np.array([name.rpartition(":")[2] in under for name in fits.model.names], dtype=bool)
    found, rng = list[Array](), np.random.default_rng(0)
    for k in range(1 + 2 * _GENERIC_POINTS):
        point = _generic(fits, best, rng, k % 2 == 0) if k else best
        equations = fits.equations(fits.deviance.rows(point[None]))
        effects = equations.norms[0] * abs(point)
        is_noise = effects < 1e-11 * effects.max(initial=0)
        jumps &= equations.norms[0] == 0
        found.append(_null_vectors(equations, ~(jumps | is_noise), jumps))
        if not k:
            at_best = (
                found[0]
                * (abs(found[0]) > _INVOLVED)
                / np.where(equations.norms > 0, equations.norms, 1)
            )
        if not len(found[-1]):
            break
    null = min(found, key=len)
    loose, idle = (abs(null) > _INVOLVED).any(axis=0), np.zeros(len(best), dtype=bool)
    for k, vector in enumerate(null):
        idle[j := len(vector) - 1 - abs(vector[::-1]).round(3).argmax()] = True
        later = k + 1 + np.flatnonzero(null[k + 1 :, j])
        null[later] -= np.outer(null[later, j] / vector[j], vector)
    return Rank(np.array(loose), idle, jumps, at_best if len(null) else null)


def _generic(fits: Fits, best: Array, rng: np.random.Generator, is_fresh: bool) -> Array:
    """A point near the best, or one that owes it nothing."""
    points = best + (abs(best) + (abs(best) < 1e-9)) * rng.normal(size=(8, len(best))) / 8
    if is_fresh:
        symbols = symbols_of(fits.model)
        points = Draws(fits.model.tied(symbols), rng)(40)[:, symbols] * rng.uniform(
            0.9, 1, len(best)
        )
    points = np.clip(points[: max(2, 10**7 // fits.size)], fits.lo, fits.hi)
    return points[fits.values(points)[:, 0].argmin()]


def _null_vectors(equations: Normal, free: Mask, skipped: Mask) -> Array:
    layout, scales = equations.layout, equations.scales(free[None])
    found = [
        1.0 * (np.arange(layout.count + 1) == j)
        for j in np.flatnonzero((scales[0] == 0) & ~skipped)
    ]
    if isinstance(equations, Orthogonal):
        factor = np.vstack([equations.factor[0] * scales, np.diag(scales[0] == 0)])
        _, values, vectors = np.linalg.svd(factor)
        found += [np.append(x, 0) for x in vectors[values < _NEGLIGIBLE]]
        return np.reshape(found, (-1, layout.count + 1))[:, :-1]
    inner, border, outer = (x[0] for x in equations.blocks(scales))
    values, vectors = np.linalg.eigh(inner)
    for group, k in zip(*np.nonzero(values < _NEGLIGIBLE), strict=True):
        found.append(np.zeros(layout.count + 1))
        found[-1][layout.own[group]] = vectors[group, :, k]
    inverses = np.where(values < _NEGLIGIBLE, 0, 1 / values)
    reach = vectors * inverses[:, None] @ vectors.swapaxes(1, 2) @ border
    values, vectors = np.linalg.eigh(outer - np.einsum("gis,git->st", border, reach))
    for vector in vectors.T[values < 100 * _NEGLIGIBLE]:
        found.append(np.zeros(layout.count + 1))
        found[-1][layout.own], found[-1][layout.shared] = -reach @ vector, vector
    return np.reshape(found, (-1, layout.count + 1))[:, :-1]


class Covariance:
    """The inverse of the information, with the `held` unknowns taken as known. It is kept as R·Rᵀ,
    where R has a block for each group and a column for each shared unknown. The spreads are those
    of greatest likelihood."""

    def __init__(self, fits: Fits, best: Array, held: Mask) -> None:
        equations = fits.equations(fits.deviance.rows(best[None]))
        self.own, self.norms = fits.layout.own, equations.norms[0]
        scales = equations.scales(~held[None])
        self.is_known = (scales[0] > 0) | held
        if isinstance(equations, Orthogonal):
            factor = np.vstack([equations.factor[0] * scales, np.diag(scales[0] == 0)])
            _, values, vectors = np.linalg.svd(factor, full_matrices=False)
            self.blocks = np.zeros((0, 0, 0))
            self.border = vectors.T / np.maximum(values, 1e-16) * scales.T
            return
        inner, border, outer = (x[0] for x in equations.blocks(scales))
        roots = _inverse_root(inner)
        reach = roots @ roots.swapaxes(1, 2) @ border
        found = np.zeros((len(best) + 1, len(outer)))
        found[fits.layout.shared] = _inverse_root(outer - np.einsum("gis,git->st", border, reach))
        found[self.own] = -reach @ found[fits.layout.shared]
        self.border, self.blocks = (
            found[:-1] * scales.T,
            roots * np.append(scales, 0)[self.own, None],
        )

    def _roots(self, vectors: Array) -> tuple[Array, Array]:
        padded = np.pad(vectors, ((0, 0), (0, 1)))[:, self.own]
        return np.einsum("vgi,gij->vgj", padded, self.blocks), vectors @ self.border

    def variances(self, vectors: Array | None = None) -> tuple[Array, Array]:
        """Of some combinations, or of each unknown; and the part that is left if the shared
        unknowns are known."""
        if vectors is None:
            within = np.zeros(len(self.border) + 1)
            within[self.own] = (self.blocks**2).sum(axis=2)
            total = within[:-1] + (self.border**2).sum(axis=1)
            return np.where(self.is_known, total, np.inf), within[:-1]
        own, shared = self._roots(vectors)
        total = (within := (own**2).sum(axis=(1, 2))) + (shared**2).sum(axis=1)
        return np.where((vectors[:, ~self.is_known] != 0).any(axis=1), np.inf, total), within

    @property
    def is_singular(self) -> bool:
        """At some best fits JᵀJ is, and the curvature is all in the residuals' bends."""
        return bool(((self.variances()[0] * self.norms**2)[self.norms > 0] > 1e20).any())

    def times(self, vectors: Array) -> Array:
        return self.spread(*self._roots(vectors))

    def spread(self, own: Array, shared: Array) -> Array:
        """R times some vectors. If those are standard normal, these have the covariance."""
        found = np.pad(shared @ self.border.T, ((0, 0), (0, 1)))
        found[:, self.own] += np.einsum("vgj,gij->vgi", own, self.blocks)
        return found[:, :-1]

    def observe(self, fits: Fits, best: Array, held: Mask) -> None:
        """Put the Hessian of -log L in place of its expected value, if it is positive definite."""
        free = np.flatnonzero(~held & (self.norms > 0))
        if not 0 < len(free) <= _MOST_FOR_A_HESSIAN or len(free) * fits.size > 10**8:
            return
        hessian = fits.hessian(best, free)[0] / np.outer(self.norms[free], self.norms[free])
        if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 1e-9:
            self.own, self.blocks = self.own[:0, :0], np.zeros((0, 0, 0))
            self.border = np.zeros((len(best), len(free)))
            self.border[free] = _inverse_root(hessian) / self.norms[free, None]

    def scale(self, factors: Array) -> None:
        self.border = self.border * factors[:, None]
        self.blocks = self.blocks * np.append(factors, 0)[self.own, None]


def _inverse_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.maximum(values, 1e-16))[..., None, :]


def reported_covariance(fits: Fits, best: Array, held: Mask, idle: Mask) -> Covariance:
    """As statisticians report it. Where some records and unknowns are least squares by themselves,
    it is σ²·(JᵀJ)⁻¹, with the residuals' degrees of freedom in σ; otherwise it is the inverse of
    the observed information."""
    deviance, found = fits.deviance, Covariance(fits, best, held)
    factors, is_plain = np.ones(len(best)), np.zeros(len(best), dtype=bool)
    slopes = deviance.rows(best[None]).slopes[:, 0, : len(fits.model)] != 0
    index = fits.model.index
    for own, count in zip(deviance.spreads.values(), deviance.sizes, strict=True):
        is_own = np.zeros(len(fits.model), dtype=bool)
        is_own[own] = True
        mine, theirs = (
            np.bincount(index[slopes & x], minlength=len(best) + 1)[:-1] > 0
            for x in (is_own, ~is_own)
        )
        mine |= is_own.all()
        if not (mine & theirs).any():
            freedom = count - (mine & ~idle).sum()
            factors[mine], is_plain[mine] = (
                np.sqrt(count / freedom) if freedom > 0 else np.nan,
                True,
            )
    is_given = (
        not deviance.counts and fits.model(best[None], fits.model.slots).argument_slopes is None
    )
    is_coupled = len(deviance.spreads) and not is_plain.all()
    if not is_given or found.is_singular or is_coupled or fits.model.setup.process_noise:
        found.observe(fits, best, held)
    found.scale(factors)
    return found
