"""An objective on the compiled core: all that a search for minimisers asks of it.

One kernel serves every request, because each kernel is compiled with all that it calls.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surefit.compiled.arithmetic.doubles import INF
from surefit.compiled.arithmetic.program import BOUNDED, LINEAR, Machine, Program
from surefit.compiled.bounds import curvature
from surefit.compiled.bounds.curvature import (
    AT_POINT,
    BOTH_WAYS,
    FIRST_WAY,
    OTHER_WAY,
    differentiate,
    objective_derivative,
    partials,
    put,
)
from surefit.compiled.bounds.propagation import is_regular, span
from surefit.compiled.bounds.quadratic import Quadratic, copy, workspace
from surefit.compiled.bounds.sweep import survey
from surefit.compiled.bounds.trellis import Trellis, trellis_for
from surefit.compiled.bounds.upper import upper_bound_at
from surefit.compiled.guesses.descent import descend
from surefit.compiled.kernels.branching import choose_cut, promise, prune
from surefit.compiled.kernels.cells import (
    Cells,
    bound_above,
    fit_locally,
    floor_without_background,
    machine_of,
)
from surefit.compiled.loader.kernel import Boxes, Indices, Kernel, Matrix, Vector, inner
from surefit.search.budget import Budget

_PRUNE, _DESCEND, _PREPARE, _DIFFERENTIATE, _SURVEY, PRUNE_CELLS, BOUND_CELLS, FIT_CELLS = range(8)
FLOOR, PROMISE, SIDE, CUT, OWN_FLOOR = range(5)
_NO_CELLS = Cells(np.zeros((0, 6), np.int64), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 3)))


@inner
def _write_forms(m: Machine, out: Vector) -> None:
    at = 0
    for i in range(len(m.rows)):
        step, value = m.steps[m.rows[i].step], m.values[m.rows[i].step]
        out[at], out[at + 1] = value.centre, value.error
        at += 2
        for s in range(step.start, step.stop):
            out[at] = m.coefficients[s] * m.radii[m.symbols[s]] if m.coefficients[s] else 0.0
            at += 1


@inner
def _prune_and_cut(
    m: Machine, q: Quadratic, w: Trellis, box: Matrix, ceiling: float, goals: Matrix,
    sides: Matrix, point: Vector, out: Vector,
) -> None:  # fmt: skip
    out[FLOOR], sharp = prune(m, q, w, box, ceiling, goals)
    if out[FLOOR] < INF:
        out[PROMISE] = promise(m, q, goals, point)
        side, out[CUT] = choose_cut(m, q, w, box, goals, sides, ceiling - out[FLOOR])
        out[SIDE] = -1 if sharp else side


@Kernel
def serve(
    request: int, m: Machine, q: Quadratic, boxes: Boxes, points: Matrix, out: Matrix,
    sides: Matrix, table: Boxes, number: float, cells: Cells, w: Trellis,
) -> int:  # fmt: skip
    if request == _PRUNE:
        for b in range(len(boxes)):
            _prune_and_cut(m, q, w, boxes[b], number, table[b], sides, points[b], out[b])
    elif request >= PRUNE_CELLS:
        for b in range(len(boxes)):
            own, ceiling = machine_of(m, cells, b), cells.ceilings[b]
            copy(cells.backgrounds[b], q.background)
            if request == BOUND_CELLS:
                bound_above(own, q, boxes[b], out[b])
            elif request == FIT_CELLS:
                fit_locally(own, q, boxes[b], points[b], table[0], int(number), out[b])
            else:
                goals = table[b]
                _prune_and_cut(
                    own, q, w, boxes[b], ceiling, goals, cells.sides[b], points[b], out[b]
                )
                if out[b, FLOOR] < INF:
                    copy(q.work, out[b, OWN_FLOOR + 1 :])
                    out[b, OWN_FLOOR] = floor_without_background(own, q, ceiling, goals, number > 0)
    elif request == _DESCEND:
        for b in range(len(points)):
            out[b, 0] = INF
            if number == 0.0 or descend(m, q, boxes[0], points[b], boxes[1], int(number)) < INF:
                out[b, 0] = upper_bound_at(m, boxes[0], points[b], boxes[1])
    elif request == _SURVEY:
        for b in range(len(boxes)):
            if survey(m, boxes[b], False) and (number == 0.0 or is_regular(m, True)):
                _write_forms(m, points[b])
    elif request == _PREPARE:
        # Round the point, and then the whole box. Forms are kept, or else the rounding errors of a
        # model run forward would not cancel.
        for b in range(2):
            if not (survey(m, boxes[b], True) and is_regular(m, True)):
                return 0
            for k in range(0 if b else len(m.steps)):
                put(table, AT_POINT, k, span(m.values[k]))
        partials(m, table)
    else:  # along the first direction, or along it and each of the others
        for b in range(len(points)):
            layer = OTHER_WAY if b else FIRST_WAY
            for j in range(m.unknowns):
                put(table, layer, j + 1, (points[b, j], points[b, j]))
            for stage in range(2 if b else 1):
                layer = BOTH_WAYS if stage else layer
                differentiate(m, table, layer)
            out[b, 0], out[b, 1] = objective_derivative(m, table, layer)
    return 1


class Pruned(NamedTuple):
    """The boxes that are left."""

    boxes: Boxes
    floors: Vector  # a lower bound on the objective at each one's points below the ceiling
    points: Matrix  # for each, a point to try
    promises: Vector  # and a guess at the objective there
    sides: Indices  # where to cut it, or -1 if that would not help
    cuts: Vector


class CompiledObjective:
    """Not for two threads at once: each needs its own, of the same program."""

    def __init__(self, program: Program, budget: Budget) -> None:
        serve.load(budget)
        self.program, self.machine = program, program.machine()
        self._quadratic = workspace(_envelope(self.machine))
        self._table = np.zeros((0, 0, 2))
        self._trellis = trellis_for(self.machine, program.states)

    def _serve(
        self,
        request: int,
        boxes: Boxes,
        points: Matrix,
        number: float = 0.0,
        sides: Matrix | None = None,
    ) -> Matrix | None:
        out = np.zeros((len(points), 4))
        sides = out if sides is None else sides
        done = serve(
            request,
            self.machine,
            self._quadratic,
            boxes,
            points,
            out,
            sides,
            self._table,
            number,
            _NO_CELLS,
            self._trellis,
        )
        return out if done else None

    def prune(
        self,
        boxes: Boxes,
        floors: Vector,
        ceiling: float,
        sides: Matrix,
        goals: Boxes | None = None,
    ) -> Pruned:
        """Remove points at which the objective is undefined or above the ceiling. A side that is
        not within its goal gets a bound of its own, which costs more."""
        self._table = np.zeros((len(boxes), 0, 2)) if goals is None else np.array(goals)
        boxes, points = np.array(boxes), np.zeros((len(boxes), self.machine.unknowns))
        out = self._serve(_PRUNE, boxes, points, ceiling, sides)
        assert out is not None
        out[:, FLOOR] = np.maximum(out[:, FLOOR], floors)
        left = (out[:, FLOOR] < INF) & ~(out[:, FLOOR] > ceiling)
        out = out[left]
        return Pruned(
            boxes[left],
            out[:, FLOOR],
            points[left],
            out[:, PROMISE],
            out[:, SIDE].astype(int),
            out[:, CUT],
        )

    def narrowed(self, boxes: Boxes, ceiling: float) -> tuple[Boxes, Vector]:
        """As `prune` leaves them, and their floors. A box that it removes has inf, and no sides."""
        self._table, n = np.zeros((len(boxes), 0, 2)), self.machine.unknowns
        boxes = np.array(boxes)
        out = self._serve(_PRUNE, boxes, np.zeros((len(boxes), n)), ceiling, np.ones((n, 3)))
        assert out is not None
        return boxes, out[:, FLOOR]

    def descend(self, starts: Matrix, ranges: Matrix, steps: int) -> tuple[Vector, Matrix]:
        """Local fits: proved upper bounds on the objective, and the points that have them."""
        points = np.array(starts, dtype=float)
        out = self._serve(_DESCEND, np.array([ranges, ranges]), points, steps)
        assert out is not None
        points = np.fmin(np.fmax(points, ranges[:, 0]), ranges[:, 1])  # those without a bound too
        return np.full(len(out), INF) if self.program.doubtful else out[:, 0], points

    def forms(self, boxes: Boxes, if_smooth: bool = False) -> Matrix:
        """For each box, row after row: the centre, the error, and for each of the row's symbols its
        coefficient times its radius, rounded to nearest. NaN where no point is defined; or, with
        `if_smooth`, where the program is not proved smooth on the box."""
        steps = self.machine.steps[self.machine.rows["step"]]
        found = np.full((len(boxes), int((steps["stop"] - steps["start"] + 2).sum())), np.nan)
        self._serve(_SURVEY, np.ascontiguousarray(boxes), found, float(if_smooth))
        return found + np.nan if if_smooth and self.program.doubtful else found

    def watched(self) -> Vector:
        """A guess at the rows past the terms, where a `descend` of no steps has just been."""
        rows = self.machine.rows
        return self.machine.values["centre"][
            rows["step"][np.flatnonzero(rows["kind"] != BOUNDED)[-1] + 1 :]
        ]

    def linearised(self, point: Vector, slopes: bool = True) -> tuple[Vector, Matrix]:
        """The rows and their Jacobian at a point where they are defined. Not certified."""
        self.descend(point[None], np.stack([point, point], axis=1), 0)
        m = self.machine
        slots = m.rows["step"][m.rows["kind"] != BOUNDED]
        steps = m.steps[slots if slopes else []]
        counts = steps["links"] - steps["start"]
        entries = np.repeat(steps["start"] - np.cumsum(counts) + counts, counts) + np.arange(
            counts.sum()
        )
        jacobian = np.zeros((len(steps), m.unknowns))
        jacobian[np.repeat(np.arange(len(steps)), counts), m.symbols[entries] - 1] = m.coefficients[
            entries
        ]
        return m.values["centre"][slots], jacobian

    @cached_property
    def coupling(self) -> Indices:
        """For each unknown, the first one that shares a row with it. The true Hessian is 0 outside
        this envelope. That of the quadratic may be narrower, since forms can drop unknowns."""
        m, n = self.machine, self.machine.unknowns
        arguments = m.steps[["a", "b"]].tolist()
        least = [n + 1, *range(1, n + 1)]
        for a, b in arguments[n + 1 :]:
            least.append(min(least[a], least[b]))
        first = [n + 1] * len(arguments)
        for k in [*range(1, n + 1), *m.rows["step"].tolist()]:
            first[k] = least[k]
        for k in range(len(arguments) - 1, n, -1):
            for argument in arguments[k]:
                first[argument] = min(first[argument], first[k])
        return np.array(first[1 : n + 1]) - 1

    def prepare(self, box: Matrix, core: Matrix) -> bool:
        """Whether the objective is proved smooth on the box. If so, `slope` and `second_slopes`
        are about it, and about the points of `core`, until the next request of another kind."""
        self._table = np.zeros((curvature.LAYERS, len(self.machine.steps), 2))
        smooth = self._serve(_PREPARE, np.array([core, box]), np.zeros((0, 0))) is not None
        return smooth and not self.program.doubtful

    def slope(self, direction: Vector) -> Vector:
        """The ends of an interval that holds the derivative in this direction over the box."""
        return self._along([direction])[0]

    def second_slopes(self, direction: Vector, others: Matrix) -> Matrix:
        """Intervals for wᵀ·M·direction, for each w of the others, where ∇F(x) - ∇F(p) = M·(x - p)
        for any x in the box and p in the core. They hold directionᵀ·M·w as well."""
        return self._along([direction, *others])[1:]

    def _along(self, directions: Sequence[Vector]) -> Matrix:
        out = self._serve(_DIFFERENTIATE, self._table, np.array(directions, dtype=float))
        assert out is not None
        return out[:, :2]


def _envelope(m: Machine) -> Indices:
    """For each unknown, the first one that shares the form of a row or of a bent step with it."""
    n, steps = m.unknowns, m.steps
    starts, counts = steps["start"], steps["links"] - steps["start"]
    least = np.where(counts > 0, m.symbols[np.minimum(starts, len(m.symbols) - 1)], n + 1)
    reach = np.full(len(steps), n + 1)
    reach[m.rows["step"]] = least[m.rows["step"]]
    bent = np.flatnonzero(steps["op"] > LINEAR)
    members = bent, steps["a"][bent], steps["b"][bent]
    joint = np.minimum.reduce([least[member] for member in members])
    for member in members:
        np.minimum.at(reach, member, joint)
    first = np.arange(len(steps))
    np.minimum.at(first, m.symbols, np.repeat(reach, steps["stop"] - starts))
    return first[1 : n + 1] - 1
