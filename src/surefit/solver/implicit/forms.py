"""Affine forms on many boxes at once, in doubles.

Arithmetic is rounded to nearest. Each bound adds ROUNDING times the sum of the sizes of its terms,
which covers several thousand operations on each, and TINY for underflow. NaN proves nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from surefit.compiled.arithmetic.program import Program, Row
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.expression.graph import Node
from surefit.numeric.floats import Array
from surefit.search.budget import Budget
from surefit.solver.minimise.objective import NOTHING

ROUNDING, TINY = 1e-12, 1e-290
_WORK_OF_A_SYMBOL, _WORK_OF_A_BOX, _WORK_OF_A_CALL = 5e-8, 2e-5, 8e-4  # with what follows it


def above(size: Array) -> Array:
    """A bound on a sum of terms that are not negative."""
    return size * (1 + ROUNDING) + TINY


class Forms(NamedTuple):
    """centre + slopes·u ± error, by box and row, where each u is in [-1, 1]."""

    centre: Array
    slopes: Array
    error: Array

    def rows(self, some: Any) -> Forms:
        return Forms(*(x[:, some] for x in self))

    def boxes(self, some: Any) -> Forms:
        return Forms(*(x[some] for x in self))

    @property
    def spread(self) -> Array:
        return above(abs(self.slopes).sum(axis=-1) + self.error + ROUNDING * abs(self.centre))

    @property
    def size(self) -> Array:
        return above(abs(self.centre) + self.spread)

    @property
    def ends(self) -> Array:
        return self.centre[..., None] + self.spread[..., None] * [-1, 1]

    def times(self, matrices: Array) -> Forms:
        """Each box's matrix, real or complex, times its rows. Each entry may be off by a share of
        itself well below ROUNDING."""
        error = abs(matrices) @ (self.error + ROUNDING * self.size)[..., None]
        centre = matrices @ self.centre[..., None]
        return Forms(centre[..., 0], matrices @ self.slopes, above(error[..., 0]))

    def plus(self, other: Forms) -> Forms:
        error = self.error + other.error + ROUNDING * (self.size + other.size)
        return Forms(self.centre + other.centre, self.slopes + other.slopes, above(error))


def joined(*parts: Forms) -> Forms:
    return Forms(*(np.concatenate(x, axis=1) for x in zip(*parts, strict=True)))


def as_lines(forms: Forms, variables: Forms) -> tuple[Array, Array]:
    """The slopes by the variables themselves, and the ends of what each row is besides."""
    radii = variables.slopes.diagonal(axis1=1, axis2=2)[:, None]
    slopes = np.where(radii > 0, forms.slopes / radii, 0)
    offset = forms.centre - (slopes * variables.centre[:, None]).sum(axis=2)
    size = forms.size + (abs(slopes) * variables.size[:, None]).sum(axis=2)
    return slopes, offset[..., None] + above(forms.error + ROUNDING * size)[..., None] * [-1, 1]


class Lineariser:
    """The kernel's forms of some nodes. There is a u for each of the `names`, which the form of
    that variable gives. Each box has a side for each of those and of the `constants`."""

    def __init__(
        self, nodes: Sequence[Node], names: Sequence[str], budget: Budget,
        constants: Sequence[str] = (),
    ) -> None:  # fmt: skip
        rows = list(map(Row, nodes or [NOTHING]))
        self._compiled = CompiledObjective(program := Program(rows, [*names, *constants]), budget)
        steps, self._budget = program.steps[self._compiled.machine.rows["step"]], budget
        self._places = np.full((len(rows), len(names) + 2), -1)  # -1 reads a 0
        self._others = np.zeros(((steps["stop"] - steps["start"] + 2).sum(), len(rows)))
        at, self._work = 0, len(program.symbols) * _WORK_OF_A_SYMBOL
        for row, (start, stop) in enumerate(steps[["start", "stop"]].tolist()):
            own = [0, 1, *(k + 1 for k in program.symbols[start:stop] if k <= len(names))]
            self._places[row, own] = at + np.arange(len(own))
            self._others[at + len(own) : at + 2 + stop - start, row] = 1
            at += 2 + stop - start

    def __call__(self, boxes: Array) -> Forms:
        """NaN unless every node is proved smooth on the box."""
        self._budget.charge(len(boxes) * (self._work + _WORK_OF_A_BOX) + _WORK_OF_A_CALL)
        is_fit: Any = (abs(boxes) < 1e100).all(axis=(1, 2))
        flat = self._compiled.forms(np.where(is_fit[:, None, None], boxes, 0), if_smooth=True)
        flat[~(is_fit & np.isfinite(flat).all(axis=1))] = np.nan
        table = np.pad(flat, ((0, 0), (0, 1)))[:, self._places]
        error = table[..., 1] + abs(flat) @ self._others + ROUNDING * abs(table).sum(axis=2)
        return Forms(table[..., 0], table[..., 2:], above(error))
