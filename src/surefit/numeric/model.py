"""A problem's errors at many points at once, over whole columns, with their exact slopes.

A matrix of points has a row for each point. Slopes are held sparsely: a record depends on few
unknowns, however many the groups have in all, so each of its slots has one slope and the place of
the unknown that it is by.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surefit.numeric.cohorts import Columns, cohorts_of
from surefit.numeric.floats import Array, Mask, Places
from surefit.numeric.tape import Program
from surefit.numeric.tracing import Output, Slot, Tracing, Unknowns
from surefit.predict.filter.passes import unused_warnings
from surefit.problem.noise import Noise
from surefit.problem.setup import Setup


class Records(NamedTuple):
    place: Places  # in the columns
    column: Places  # among the recorded ones
    value: Array  # on its scale
    slope: Array  # of that scale; nan if it depends on the unknowns


class Errors(NamedTuple):
    """By point and record; the slopes by slot too. For a count, its mean stands for the error."""

    error: Array
    argument: Array | None
    slopes: Array
    argument_slopes: Array | None  # None if no argument depends on an unknown


class Piece(NamedTuple):
    """A cohort's formula. Its records are those `kept`, by output and then by stretch."""

    program: Program
    slots: Mapping[Slot, Places]
    outputs: Sequence[Output]
    kept: Mask

    def only(self, wanted: Mask) -> Piece:
        kept = np.zeros_like(self.kept)
        kept[self.kept] = wanted
        rows, some = kept.any(axis=1), np.flatnonzero(kept.any(axis=0))
        outputs = [x for x, is_kept in zip(self.outputs, np.ravel(rows), strict=True) if is_kept]
        program = self.program.narrowed(_registers(outputs), some)
        slots = {s: self.slots[s][some if self.slots[s][1:].size else [0]] for s in program.inputs}
        return Piece(program, slots, outputs, kept[rows][:, some])


def _registers(outputs: Sequence[Output]) -> list[int]:
    return [k for x in outputs for k in (x.error, x.argument) if k]


class Model:
    """`noise` has an entry for each recorded column. Making one may raise `Stopped`."""

    def __init__(self, setup: Setup, noise: Mapping[str, Noise]) -> None:
        self.setup, self.noise, self.columns = setup, noise, Columns(setup)
        unknowns = Unknowns(setup)
        self.names, self.lo, self.hi = unknowns.names, unknowns.lo, unknowns.hi
        self._known, self.pieces, self.is_exact_filter = unknowns.known, list[Piece](), True
        unused = list[tuple[str, int]]()
        found = [Records(*np.zeros((2, 0), dtype=int), *np.zeros((2, 0)))]
        for cohort in cohorts_of(setup, self.columns, noise):
            traced = Tracing(setup, noise, self.columns, unknowns, cohort)
            self.is_exact_filter &= traced.is_linear
            unused += [
                (name, k) for name, row in traced.unused for k in traced.places[row] if k >= 0
            ]
            if traced.outputs:
                found.append(self._added(traced))
        everything, where = setup.data.series, self.columns
        self.warnings = unused_warnings(
            [everything[where.series[k]].name(n, where.rows[k]) for n, k in unused]
        )
        self.records = Records(*map(np.concatenate, zip(*found, strict=True)))
        self.slots = list(dict.fromkeys(slot for piece in self.pieces for slot in piece.slots))

    def _added(self, traced: Tracing) -> Records:
        outputs, constants = traced.outputs, traced.tape.constants
        places = traced.places[[x.row for x in outputs]]
        cells = [self.columns.values[x.column][own] for x, own in zip(outputs, places, strict=True)]
        kept = (places >= 0) & ~np.isnan(cells)
        program = traced.tape.program(_registers(outputs))
        self.pieces.append(
            Piece(program, {s: traced.slots[s] for s in program.inputs}, outputs, kept)
        )
        table = np.empty((3, *places.shape))
        for k, x in enumerate(outputs):
            table[0, k] = self.setup.recorded.index(x.column)
            table[1, k] = constants.get(x.recorded, cells[k])
            table[2, k] = constants.get(x.slope, np.nan)
        return Records(places[kept], table[0][kept].astype(int), table[1][kept], table[2][kept])

    def __len__(self) -> int:
        return len(self.records.place)

    def _copy(self) -> Model:
        other = copy(self)
        for name in ("index", "cost", "record_names"):
            vars(other).pop(name, None)
        return other

    def only(self, wanted: Mask) -> Model:
        """Of some of the records. A filter still passes the others."""
        other, ends = self._copy(), np.cumsum([piece.kept.sum() for piece in self.pieces])
        pairs = zip(self.pieces, np.split(wanted, ends[:-1]), strict=False)
        other.pieces = [piece.only(own) for piece, own in pairs if own.any()]
        other.records = Records(*(x[wanted] for x in self.records))
        return other

    def named(self, names: Container[str]) -> Model:
        return self.only(np.array([name in names for name in self.record_names], dtype=bool))

    def tied(self, to: Places) -> Model:
        """With one unknown in place of all those that have the same number. Its range spans
        theirs."""
        other, count = self._copy(), to.max(initial=-1) + 1
        other.names = [self.names[k] for k in np.unique(to, return_index=True)[1]]
        other.lo, other.hi = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(other.lo, to, self.lo)
        np.maximum.at(other.hi, to, self.hi)
        moved = np.append(to, count + np.arange(len(self._known)))
        other.pieces = [
            piece._replace(slots={slot: moved[x] for slot, x in piece.slots.items()})
            for piece in self.pieces
        ]
        return other

    @cached_property
    def record_names(self) -> list[str]:
        labels = [f"{own.label}:" if own.label else "" for own in self.setup.data.series]
        columns, place = self.setup.recorded, self.records.place
        parts = self.columns.series[place], self.records.column, self.columns.rows[place]
        return [
            f"{labels[s]}{columns[c]}[{row}]"
            for s, c, row in zip(*(x.tolist() for x in parts), strict=True)
        ]

    @property
    def order(self) -> Places:
        """Of the records, as results list them."""
        place, rules = self.records.place, self.setup.model.states
        series, rows = self.columns.series[place], self.columns.rows[place]
        is_output = np.array([name not in rules for name in self.setup.recorded])
        keys = [self.records.column, is_output[self.records.column]]
        return np.lexsort(keys + ([rows, series] if self.setup.process_noise else [series, rows]))

    @cached_property
    def index(self) -> Places:
        """By slot and record, the place of the unknown; past the last if there is none."""
        found, start = np.full((len(self.slots), len(self)), len(self.names)), 0
        for piece in self.pieces:
            end = start + piece.kept.sum()
            for slot, places in piece.slots.items():
                own = np.broadcast_to(places, piece.kept.shape)[piece.kept]
                found[self.slots.index(slot), start:end] = np.minimum(own, len(self.names))
            start = end
        return found

    @cached_property
    def cost(self) -> tuple[int, int]:
        """The steps of an evaluation, and the numbers that they work out for each point."""
        steps = [len(piece.program.steps) + len(piece.outputs) for piece in self.pieces]
        return sum(steps), sum(n * p.kept.shape[1] for n, p in zip(steps, self.pieces, strict=True))

    @property
    def slowness(self) -> int:
        """A user's function goes through Arb, a number at a time."""
        steps = (step for piece in self.pieces for step in piece.program.steps)
        return 100 if any(step.operation.name == "user's" for step in steps) else 1

    def _with_known(self, points: Array) -> Array:
        known = self._known
        return np.hstack([points, np.tile(known, (len(points), 1))]) if len(known) else points

    def is_finite(self, point: Array) -> bool:
        """Whether every step is. In doubles exp(-1/0) is 0, though it has no value."""
        point = self._with_known(point[None])
        runs = (
            p.program.run([point[:, p.slots[s]] for s in p.program.inputs]) for p in self.pieces
        )
        return not any(np.isinf(x).any() for run in runs for x in run.values())

    def __call__(
        self, points: Array, by: Sequence[Slot] = (), rng: np.random.Generator | None = None
    ) -> Errors:
        """With the slopes by some slots. `rng` rounds at random."""
        points = self._with_known(points)
        has_argument = any(x.argument for piece in self.pieces for x in piece.outputs[:9])
        has_argument |= any(noise.argument for noise in self.noise.values())
        found = [_evaluated(piece, points, by, 1 + has_argument, rng) for piece in self.pieces]
        values, slopes = found[0] if len(found) == 1 else (
            np.concatenate(x, axis=-1) for x in zip(*found, strict=True)
        )  # fmt: skip
        if not has_argument:
            return Errors(values[0], None, slopes[0], None)
        return Errors(values[0], values[1], slopes[0], slopes[1] if slopes[1].any() else None)


def _evaluated(
    piece: Piece, points: Array, by: Sequence[Slot], fields: int, rng: np.random.Generator | None
) -> tuple[Array, Array]:
    program, (rows, members) = piece.program, piece.kept.shape
    registers = program.run([points[:, piece.slots[slot]] for slot in program.inputs], rng)
    outputs = [
        (f, k, (x.error, x.argument)[f]) for k, x in enumerate(piece.outputs) for f in range(fields)
    ]
    values = np.empty((fields, len(points), rows, members))
    slopes = np.zeros((fields, len(by), len(points), rows, members))
    for field, k, register in outputs:
        values[field, :, k] = registers.get(register, 1.0)
    inputs = {j: program.inputs[slot] for j, slot in enumerate(by) if slot in program.inputs}
    varying = [x for x in outputs if x[2] and x[2] not in program.constants]
    if len(varying) <= len(inputs):
        for field, k, register in varying:
            found: Any = program.backward(registers, {register: 1.0})
            for j, own in inputs.items():
                slopes[field, j, :, k] = found.get(own, 0.0)
    elif inputs:
        axes = np.eye(len(by))[..., None, None]
        found = program.forward(registers, {own: axes[j] for j, own in inputs.items()})
        for field, k, register in varying:
            slopes[field, :, :, k] = found.get(register, 0.0)
    if piece.kept.all():
        return values.reshape(fields, len(points), -1), slopes.reshape(
            *slopes.shape[:3], rows * members
        )
    return values[..., piece.kept], slopes[..., piece.kept]
