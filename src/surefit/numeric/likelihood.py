"""-2·log L at many points at once, and the rows that a step of least squares needs.

The n records that share an estimated spread, with the sum of squares S, give n·(log(2π·S/n) + 1). A
count gives its deviance, whose signed root is its residual. A standard deviation, a k or a total
that depends on the unknowns adds a second row to its record, so that the rows give the exact slope
of -2·log L, and about its expected curvature (Fisher's scoring).
"""

from __future__ import annotations

import math
from collections.abc import Container, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surefit.numeric import counts
from surefit.numeric.floats import Array, Places
from surefit.numeric.model import Errors, Model
from surefit.numeric.structure import Groups, groups_of
from surefit.numeric.tracing import Slot
from surefit.predict.filter.spreads import have_common_scale
from surefit.problem.noise import KIND_OF_SCALE, POOLED, Noise
from surefit.problem.setup import Setup

_LEAST_SPREAD = 1e-150
_LOG_TAU = math.log(2 * math.pi)
_ROUNDINGS = 6


class Misfit(NamedTuple):
    """By point; and by part, by estimated spread and by record."""

    values: Array  # inf where the model is undefined
    spreads: Array
    residuals: Array  # not divided by an estimated spread


class Rows(NamedTuple):
    """Near each point, -2·log L changes as |errors + slopes·step|² does."""

    errors: Array  # by point and row
    slopes: Array  # by slot too
    slots: Sequence[int]  # of the model


def model_of(setup: Setup, scale: str, only: Container[str] | None = None) -> Model:
    pooled = Noise(KIND_OF_SCALE[scale])
    model = Model(setup, {name: setup.noise.get(name, pooled) for name in setup.recorded})
    return model if only is None else model.named(only)


class Deviance:
    """Its one part is the whole, unless it is taken `apart`. `weights` divide the errors."""

    def __init__(self, model: Model, weights: Array | None = None) -> None:
        self.model, self.weights, setup, column = model, weights, model.setup, model.records.column
        self.spreads: dict[str, Any] = {}
        """The records of each spread that is estimated."""
        self.counts: list[tuple[str, Any]] = []
        self.constant = 0.0
        for k, (name, noise) in enumerate(model.noise.items()):
            own = slice(None) if (column == k).all() else np.flatnonzero(column == k)
            if noise.is_count and not setup.process_noise:
                self.counts.append((noise.kind, own))
                self.constant += float(counts.saturated(model.records.value[own]).sum())
                continue
            self.constant += _LOG_TAU * len(column[own])
            if not (noise.argument or setup.process_noise) and len(column[own]):
                self.spreads[name] = own
        if have_common_scale(setup) if setup.process_noise else not setup.noise:
            self.spreads = {POOLED: slice(None)}
        slopes = abs(model.records.slope)
        self.constant -= 2 * float(np.log(slopes[(slopes > 0) & (slopes < np.inf)]).sum())
        self.sizes = np.array([len(column[own]) for own in self.spreads.values()])
        self.parts = 1
        self._held: Array | None = None

    @cached_property
    def groups(self) -> Groups:
        return groups_of(self.model)

    @property
    def part_of(self) -> Places:
        """Each unknown's."""
        return self.groups.of_unknown if self.parts > 1 else np.zeros(len(self.model.lo), dtype=int)

    def apart(self, point: Array) -> Deviance:
        """With a value for each group, and the spreads held at those of a point. The groups are
        independent if the shared unknowns are held too."""
        other = copy(self)
        other.parts, other._held = len(self.groups.own) + 1, self(point[None]).spreads
        other.groups = self.groups
        return other

    def only(self, wanted: Any) -> Deviance:
        weights = None if self.weights is None else self.weights[wanted]
        return Deviance(self.model.only(wanted), weights)

    def __call__(self, points: Array, rng: np.random.Generator | None = None) -> Misfit:
        residuals, rest = self._terms(self.model(points, (), rng))
        if rng and self.counts:  # a mean of exactly 0 is sound, though rounding may take it below
            is_lost, plain = np.isnan(residuals + rest), self._terms(self.model(points))
            residuals, rest = np.where(is_lost, plain, (residuals, rest))
        spreads = self._estimated(residuals)
        terms = (residuals / self._by_record(spreads)) ** 2 + rest
        if self.parts > 1:
            values = sums_by(terms, self.groups.of_record, self.parts)
        else:
            values = (terms.sum(axis=1) + 2 * np.log(spreads) @ self.sizes + self.constant)[:, None]
        return Misfit(np.where(np.isfinite(values), values, np.inf), spreads, residuals)

    def rounding(self, point: Array) -> float:
        """How far rounding may move the value at a point."""
        values = self(np.tile(point, (_ROUNDINGS, 1)), np.random.default_rng(0)).values.sum(axis=1)
        value = self(point[None]).values.sum()
        # On the edge of its domain, rounding may leave the model with no value.
        return float(abs(values - value).max(initial=0, where=values < np.inf))

    def _terms(self, found: Errors) -> tuple[Array, Any]:
        """Each record's residual, and what it adds besides its square."""
        error, argument = found.error, found.argument
        residuals = error if self.weights is None else error / self.weights
        rest: Any = 0.0
        if argument is not None:
            residuals, rest = residuals / argument, 2 * np.log(argument)
        elif self.counts:
            residuals, rest = residuals.copy(), np.zeros(error.shape)
        for kind, own in self.counts:
            given = kind, self.model.records.value[own], error[:, own]
            size = None if argument is None else argument[:, own]
            residuals[:, own], rest[:, own] = counts.terms(*given, size)
        return residuals, rest

    def _estimated(self, residuals: Array) -> Array:
        if self._held is not None:
            return self._held.repeat(len(residuals), axis=0)
        found = np.empty((len(residuals), len(self.spreads)))
        for k, own in enumerate(self.spreads.values()):
            found[:, k] = np.einsum("ij,ij->i", residuals[:, own], residuals[:, own])
        return np.maximum(np.sqrt(found / self.sizes), _LEAST_SPREAD)

    def _by_record(self, spreads: Array) -> Any:
        if self.sizes.tolist() == [len(self.model)]:
            return spreads
        found = np.ones((len(spreads), len(self.model)))
        for k, own in enumerate(self.spreads.values()):
            found[:, own] = spreads[:, k, None]
        return found

    def rows(
        self, points: Array, by: Sequence[Slot] | None = None, spreads: Array | None = None
    ) -> Rows:
        """By all the slots, with each point's own spreads, unless others are given."""
        model, by = self.model, self.model.slots if by is None else by
        found = model(points, by)
        residuals = self._terms(found)[0]
        size = self._by_record(self._estimated(residuals) if spreads is None else spreads)
        errors, first = residuals / size, 1 / size / (1 if self.weights is None else self.weights)
        argument, bent = found.argument, found.argument_slopes
        if argument is not None or self.counts:
            first = first / (np.ones(errors.shape) if argument is None else argument)
        if argument is not None and bent is not None:
            others, second = (1 - errors**2) / math.sqrt(2), math.sqrt(2) / argument
        for kind, own in self.counts:
            given = kind, model.records.value[own], found.error[:, own]
            size = None if argument is None else argument[:, own]
            first[:, own] = counts.slope(*given, size, errors[:, own])
            if size is not None and bent is not None:
                others[:, own], second[:, own] = counts.argument_row(*given, size)
        slopes = found.slopes * first
        if bent is not None:
            bent = _cleaned(bent * second)
            if self.parts == 1 and POOLED in self.spreads and not len(self.groups.own):
                bent -= bent.mean(axis=2, keepdims=True)  # the common spread follows at once
            errors, slopes = np.hstack([errors, others]), np.concatenate([slopes, bent], axis=2)
        return Rows(_cleaned(errors), _cleaned(slopes), list(map(model.slots.index, by)))

    def spread_slopes(self, points: Array) -> Array:
        """Of the logarithm of each estimated spread, by spread, point and unknown."""
        model, count = self.model, len(self.model.names)
        found = model(points, model.slots)
        residuals, slopes = self._terms(found)[0], found.slopes
        if found.argument is not None:
            bent = 0 if found.argument_slopes is None else found.argument_slopes
            slopes = (slopes - residuals * bent) / found.argument
        totals = np.zeros((len(self.spreads), len(points), count + 1))
        for total, own in zip(totals, self.spreads.values(), strict=True):
            shares = residuals[:, own] / (residuals[:, own] ** 2).sum(axis=1, keepdims=True)
            for places, slope in zip(model.index, slopes, strict=True):
                total += sums_by(_cleaned(slope[:, own] * shares), places[own], count + 1)
        return totals[..., :-1]

    def objective(self, point: Array) -> float:
        """As a fit's `minimum`: the sum of squares; or with [noise], -log L."""
        found = self(point[None])
        return float(
            found.values.sum() / 2 if self.model.setup.noise else (found.residuals**2).sum()
        )


def _cleaned(x: Array) -> Array:
    """Products of two must not overflow."""
    return x if x.size and -1e150 < x.min() <= x.max() < 1e150 else np.where(abs(x) < 1e150, x, 0)


def sums_by(terms: Array, labels: Places, count: int) -> Array:
    """Along the last axis."""
    if count == 1:
        return terms.sum(axis=-1, keepdims=True)
    rows = terms.reshape(-1, terms.shape[-1])
    cells = labels + count * np.arange(len(rows))[:, None]
    return np.bincount(cells.ravel(), rows.ravel(), count * len(rows)).reshape(
        *terms.shape[:-1], count
    )
