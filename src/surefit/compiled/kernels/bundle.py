"""Many small programs as one, so that a call of the kernel can serve boxes of them all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import INF
from surefit.compiled.arithmetic.program import Program
from surefit.compiled.bounds.quadratic import workspace
from surefit.compiled.bounds.trellis import trellis_for
from surefit.compiled.kernels.cells import Cells, Places
from surefit.compiled.kernels.objective import (
    BOUND_CELLS,
    CUT,
    FIT_CELLS,
    FLOOR,
    OWN_FLOOR,
    PROMISE,
    PRUNE_CELLS,
    SIDE,
    serve,
)
from surefit.compiled.loader.kernel import Boxes, Indices, Matrix, Vector
from surefit.search.budget import Budget


class Bundle(Program):
    """The programs have equally many unknowns."""

    def __init__(self, programs: Sequence[Program]) -> None:
        self.names = programs[0].names
        self.doubtful = any(program.doubtful for program in programs)
        parts = [(program.steps, program._rows, program.symbols) for program in programs]
        self.steps, self._rows, self.symbols = map(np.concatenate, zip(*parts, strict=True))
        sizes = np.array([list(map(len, part)) for part in parts])
        ends = np.cumsum(sizes, axis=0)
        self.places = np.stack([ends - sizes, ends], axis=2).reshape(-1, 6)
        # Each program has its own wrapper of a function. The steps are made to call just one.
        self._callbacks, self.states = {}, np.zeros(0, np.int64)
        for program, (first, last) in zip(programs, self.places[:, :2], strict=True):
            self._adopt_callbacks(program, self.steps[first:last])


class PrunedCells(NamedTuple):
    """Every cell is there. One of which nothing is left has the floors inf."""

    boxes: Boxes
    floors: Vector  # of the terms plus the background, at the points under the ceiling
    own_floors: Vector  # of the terms alone, at those points
    points: Matrix  # the rest are guesses, as in `Pruned`
    promises: Vector
    sides: Indices
    cuts: Vector
    blame: Matrix  # what the width of each unknown costs


class LocalFits(NamedTuple):
    values: Vector  # proved upper bounds on the terms at the points
    points: Matrix
    gradients: Matrix  # the rest are guesses
    curvatures: Boxes  # half the Hessians
    watched: Matrix


class UpperBounds(NamedTuple):
    """Both are inf unless the program is proved defined throughout the box."""

    terms: Vector
    with_background: Vector


class CompiledBundle:
    """Each request starts with the number of each cell's program. Backgrounds are in the first
    `shared` unknowns. Not for two threads at once."""

    def __init__(self, places: Places, shared: int, bundle: Program) -> None:
        serve.load(Budget())
        self.bundle, self.machine, self._places = bundle, bundle.machine(), places
        self._quadratic = workspace(np.zeros(len(bundle.names), dtype=np.int64), (shared + 1) ** 2)
        self._trellis = trellis_for(self.machine, bundle.states)

    def _serve(
        self, request: int, which: Indices, boxes: Boxes, points: Matrix, width: int,
        table: Boxes, number: float = 0.0, ceilings: Vector | None = None,
        backgrounds: Matrix | None = None, sides: Boxes | None = None,
    ) -> Matrix:  # fmt: skip
        count, q = len(which), self._quadratic
        out = np.zeros((count, width))
        cells = Cells(
            self._places[which],
            np.zeros(count) if ceilings is None else _packed(ceilings),
            np.zeros((count, len(q.background))) if backgrounds is None else _packed(backgrounds),
            table if sides is None else _packed(sides),
        )
        serve(
            request, self.machine, q, boxes, points, out, out, table, number, cells, self._trellis
        )
        return out

    def prune(
        self, which: Indices, boxes: Boxes, ceilings: Vector, backgrounds: Matrix, sides: Boxes,
        goals: Boxes, sharpen: bool = False,
    ) -> PrunedCells:  # fmt: skip
        """As `CompiledObjective.prune`. Unless they are to `sharpen`, the own floors are only those
        of intervals."""
        n = self.machine.unknowns
        boxes, points = _packed(boxes), np.zeros((len(boxes), n))
        out = self._serve(
            PRUNE_CELLS, which, boxes, points, OWN_FLOOR + 1 + n, _packed(goals), float(sharpen),
            ceilings, backgrounds, sides,
        )  # fmt: skip
        floors = out[:, [FLOOR, OWN_FLOOR]]
        floors[(floors == INF).any(axis=1) | (floors > ceilings[:, None]).any(axis=1)] = INF
        return PrunedCells(
            boxes, floors[:, 0], floors[:, 1], points, out[:, PROMISE], out[:, SIDE].astype(int),
            out[:, CUT], out[:, OWN_FLOOR + 1 :],
        )  # fmt: skip

    def bound_above(
        self, which: Indices, boxes: Boxes, backgrounds: Matrix | None = None
    ) -> UpperBounds:
        none = np.zeros((0, 0, 2))
        out = self._serve(
            BOUND_CELLS, which, _packed(boxes), np.zeros((0, 0)), 2, none, 0.0, None, backgrounds
        )
        out[~(out < INF) | self.bundle.doubtful] = INF
        return UpperBounds(out[:, 0], out[:, 1])

    def fit(
        self, which: Indices, boxes: Boxes, starts: Matrix, steps: int, watched: int = 0
    ) -> LocalFits:
        """A local fit within each box."""
        n, points = self.machine.unknowns, _packed(starts)
        rows, columns = np.tril_indices(n)
        last = 1 + n + len(rows)
        out = self._serve(
            FIT_CELLS, which, _packed(boxes), points, last + watched, np.zeros((1, n, 2)), steps
        )
        curvatures = np.zeros((len(out), n, n))
        curvatures[:, rows, columns] = curvatures[:, columns, rows] = out[:, 1 + n : last]
        values = np.full(len(out), INF) if self.bundle.doubtful else out[:, 0]
        return LocalFits(values, points, out[:, 1 : 1 + n], curvatures, out[:, last:])


def _packed(array: Matrix) -> Matrix:
    return np.array(array, dtype=float, order="C")
