"""Points of a sublevel set, at which quantities are as extreme as can be found.

Doubles find and sift them. The few that a result gives are proved again in Arb, as short decimals.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from flint import arb, ctx, fmpq

from surefit.arithmetic import exact
from surefit.arithmetic.context import precision
from surefit.arithmetic.enclosure import ZERO, Box, Enclosure
from surefit.compiled.arithmetic.doubles import float_below
from surefit.compiled.kernels.objective import Pruned
from surefit.compiled.loader.kernel import Matrix, Vector
from surefit.expression.graph import Kind, Node
from surefit.expression.numbers import is_defined
from surefit.expression.tape import Tape, evaluate
from surefit.rewrite.branches import on_branches
from surefit.search.budget import Budget
from surefit.solver.minimise import tuning
from surefit.solver.minimise.objective import Objective

_SHARES = np.append(0, np.geomspace(1e-5, 1, 11))  # of the way back into the set
_DIGITS = 7, 11, 17, 60
_BITS_PER_OPERATION, _MOST_BITS, _SHARP = 2, 8192, 1e-15


def defined_values(roots: Sequence[Node] | Tape, box: Box) -> list[Enclosure] | None:
    """The roots over the box, if every one is proved to be defined throughout."""
    tape = roots if isinstance(roots, Tape) else Tape(roots)
    if (found := _defined_as_written(tape, box)) is not None:
        return found
    plainer = on_branches([tape.steps[slot].node for slot in tape.outputs], box)
    return _defined_as_written(Tape(plainer), box) if plainer else None


def _defined_as_written(tape: Tape, box: Box) -> list[Enclosure] | None:
    values = evaluate(tape, box)
    if values is None or not all(
        step.kind is not Kind.FUNCTION
        or is_defined(step.node.function, values[step.children[0]], y)
        for step, y in zip(tape.steps, values, strict=True)
    ):
        return None
    return [values[slot] for slot in tape.outputs]


def _sharp_values(tape: Tape, point: Mapping[str, fmpq]) -> list[Enclosure] | None:
    """Even a stable recurrence widens its balls at each step, so a long run needs more bits."""
    depths: list[int] = []
    for step in tape.steps:
        depths.append(1 + max((depths[child] for child in step.children), default=0))
    bits, enough = ctx.prec, min(_MOST_BITS, _BITS_PER_OPERATION * max(depths, default=0))
    while True:
        with precision(bits):
            values = defined_values(tape, {name: Enclosure.of(x) for name, x in point.items()})
        if bits >= enough or (values and all(map(_is_sharp, values))):
            return values
        bits *= 4


def _is_sharp(x: Enclosure) -> bool:
    return x.is_bounded() and bool(x.width() <= _SHARP * x.magnitude())


class Reached:
    def __init__(self, objective: Objective, level: Enclosure, columns: Sequence[int]) -> None:
        self.objective, self.level, self.columns = objective, level, columns
        self.points, self.values = np.zeros((0, len(objective.names))), np.zeros((0, len(columns)))
        self._limit = float_below(level.lo) * (1 - 1e-12)
        self._tape = Tape([*objective.terms.nodes, *objective.watched.values()])
        self._rounds, self._failures = Counter[float](), Counter[float]()  # for each end
        self._proofs: dict[int, tuple[dict[str, fmpq], list[Enclosure]] | None] = {}

    def add(self, points: Matrix) -> None:
        """Keep those that are in the set."""
        compiled, inner = self.objective.compiled, self.objective.inner
        for point in points if (inner[:, 0] <= inner[:, 1]).all() else ():
            (value,), (point,) = compiled.descend(point[None], inner, 0)
            values = np.append(point, compiled.watched())[self.columns]
            if value <= self._limit and np.isfinite(values).all():
                self.points, self.values = (
                    np.vstack([self.points, point]),
                    np.vstack([self.values, values]),
                )

    def try_extremes(self, left: Pruned, budget: Budget) -> None:
        """For each end, bring into the set the point of the tile that goes furthest, and that of
        the smallest, whose bound is the truest."""
        sizes = (
            np.diff(left.boxes[:, : self.points.shape[1]])[:, :, 0]
            / np.diff(self.objective.outer).T
        )
        for end in np.unique(left.promises):
            self._rounds[end] += 1
            if self._rounds[end] % (1 + min(self._failures[end] // 2, tuning.LONGEST_REST)):
                continue
            before = np.ptp(self.values, axis=0) if len(self.values) else 0
            among = np.flatnonzero(left.promises == end)
            side, upper = divmod(int(max(end, 0)), 2)
            furthest = (left.boxes[among, side, upper] * (2 * upper - 1)).argmax()
            for k in {among[furthest], among[sizes[among].sum(axis=1).argmin()]}:
                if not budget.spent():
                    self._pull_in(left.points[k], left.boxes[k, : len(left.points[k])])
            gained = not len(self.values) or (np.ptp(self.values, axis=0) > before * 1.0002).any()
            self._failures[end] = 0 if gained else self._failures[end] + 1

    def try_edges(self, j: int, outer: Vector) -> None:
        """Where an unknown's interval may end with its range, seek a point on that very end."""
        inner = self.objective.inner
        for end, sign in enumerate((1, -1)) if len(self.points) else ():
            start = self.points[np.argmin(sign * self.points[:, j])]
            if sign * outer[end] <= sign * inner[j, end] != sign * start[j]:
                held = inner.copy()
                held[j] = inner[j, end]
                self.add(self.objective.compiled.descend(start[None], held, tuning.ROUGH_STEPS)[1])

    def _pull_in(self, point: Vector, tile: Matrix) -> None:
        """Descend from the point, and go back along that way as far as the set allows. An unknown
        on an end of its range stays there if it can."""
        compiled, inner = self.objective.compiled, self.objective.inner
        on_end = abs(point[:, None] - inner) <= 1e-9 * np.diff(tile) + 1e-15 * abs(inner)
        point = np.where(on_end[:, 0], inner[:, 0], np.where(on_end[:, 1], inner[:, 1], point))
        held = np.where(on_end.any(axis=1)[:, None], point[:, None], inner)
        for ranges, steps in ((held, 2), (held, 8), (inner, tuning.ROUGH_STEPS)):
            (value,), (within,) = compiled.descend(point[None], ranges, steps)
            if value <= self._limit:
                break
        else:
            return
        shares = _SHARES
        for _ in range(2):
            values, trials = compiled.descend(point + shares[:, None] * (within - point), inner, 0)
            first = int(np.argmax(values <= self._limit))
            if not first:
                break
            shares = np.linspace(shares[first - 1], shares[first], 9)
        self.add(trials[first][None])

    def proved(self, k: int, end: int, budget: Budget) -> tuple[dict[str, fmpq], Enclosure] | None:
        """The point at which quantity k is least (0) or greatest (1), and its value there."""
        order = np.argsort(self.values[:, k] * (1 - 2 * end))
        for index in order[:3].tolist():
            if index not in self._proofs:
                if (
                    budget.spent()
                    and len(self._tape.steps) * len(self.columns) > tuning.WORK_AFTER_A_STOP
                ):
                    return None
                self._proofs[index] = self._in_decimals(self.points[index])
            if proof := self._proofs[index]:
                return proof[0], proof[1][k]
        return None

    def _in_decimals(self, guess: Vector) -> tuple[dict[str, fmpq], list[Enclosure]] | None:
        objective, terms = self.objective, self.objective.terms
        spans = np.ptp(self.points, axis=0)
        spans = np.minimum(spans, 100 * abs(guess - self.points[0]) + 1e-6 * spans)
        spans += 1e-9 * abs(guess) + 1e-280
        for digits in _DIGITS:
            point = {}
            for name, x, span, ends in zip(
                objective.names,
                guess.tolist(),
                spans.tolist(),
                objective.inner.tolist(),
                strict=True,
            ):
                lo, hi = objective.ranges[name]
                # Beside a pole, a tiny coordinate needs digits of its own.
                size = min(span, abs(x) or span) if digits == _DIGITS[-1] else span
                place = exact.decade(arb(size).fmpq()) - digits
                near = exact.round_down(arb(x).fmpq() + exact.power_of_ten(place) / 2, place)
                point[name] = lo if x == ends[0] else hi if x == ends[1] else min(max(near, lo), hi)
            box = {name: Enclosure.of(x) for name, x in point.items()}
            if values := _sharp_values(self._tape, point):
                count, squares = len(terms.nodes), len(terms.squares)
                total = sum([*(r.power(2) for r in values[:squares]), *values[squares:count]], ZERO)
                if total.hi <= self.level.lo:
                    return {n: point[n] for n in objective.ranges}, values[count:] or list(
                        box.values()
                    )
        return None
