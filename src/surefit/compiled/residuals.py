"""Residuals and their derivatives on batches of boxes. Boxes are stored by unknown and box."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surefit.arithmetic.enclosure import Box
from surefit.compiled.batch import Array, Batch, Mask
from surefit.compiled.chained import Chain, links
from surefit.compiled.stacked import StackedTape, hollow
from surefit.expression.derivatives import gradients, hessians
from surefit.expression.graph import Node
from surefit.expression.propagation import propagate
from surefit.expression.tape import evaluate, is_smooth


@dataclass
class Jet:
    """The residuals over some boxes, with as many derivatives as were asked for."""

    values: list[Batch]  # of each step
    residuals: Batch  # by residual and box
    undefined: Mask  # proved, on the whole box
    smooth: Mask
    jacobian: Batch  # by unknown, residual and box
    second: dict[tuple[int, int], Batch]  # for i ≤ j, by residual and box

    def squares(self) -> Batch:
        return self.residuals.power(2).total()


class Residuals:
    def __init__(
        self, nodes: Sequence[Node], names: Sequence[str], given: Box | None = None
    ) -> None:
        """`given` holds any variables besides the unknowns in `names`."""
        self.tape, self.names, self.count = StackedTape(nodes), list(names), len(nodes)
        self.given = {name: Batch.of(x) for name, x in (given or {}).items()}
        self.links = links(self.tape)
        # Large enough to hide the interpreter's overhead, small enough to stay in the cache.
        work = 1 + len(self.tape.steps) // 50  # many steps of few rows need more boxes for that
        self.batch = int(
            np.clip(150_000 * min(work, 4) // (self.tape.cost + 8 * len(nodes)), 2, 4096)
        )

    def _variables(self, boxes: Batch) -> dict[str, Batch]:
        return self.given | {name: boxes[k : k + 1] for k, name in enumerate(self.names)}

    def jet(self, boxes: Batch, order: int, centre: Jet | None = None) -> Jet:
        """`centre` is the jet at the boxes' midpoints. It makes nested models far tighter."""
        tape, size, chain = self.tape, boxes.lo.shape[1], None
        if centre is not None and self.links:
            offsets = boxes - Batch.point(boxes.mid())
            by_name = {name: offsets[k : k + 1] for k, name in enumerate(self.names)}
            chain = Chain(tape, self.links, centre.values, by_name)
        values = evaluate(tape, self._variables(boxes), follow=chain.follow if chain else None)
        assert values is not None  # a batch marks its empty boxes instead
        undefined = hollow(values, size)
        residuals = tape.table([values[slot] for slot in tape.outputs], size)
        jet = Jet(
            values, residuals, undefined, is_smooth(tape, values) & ~undefined, residuals[:0], {}
        )
        if order >= 1:
            if chain:
                wanted = range(len(values)) if order >= 2 else set(tape.outputs)
                first = [chain.gradient(s) if s in wanted else {} for s in range(len(values))]
            else:
                first = gradients(tape, values, self.names)
            jet.jacobian = tape.jacobian(first, self.names, size)
        if order >= 2:
            every = hessians(tape, values, first)
            second = [every[slot] for slot in tape.outputs]
            for a, b in dict.fromkeys(pair for hessian in second for pair in hessian):
                i, j = sorted((self.names.index(a), self.names.index(b)))
                jet.second[i, j] = tape.table([hessian.get((a, b)) for hessian in second], size)
        return jet

    def confined(self, boxes: Batch, reach: Array) -> tuple[Batch, Mask]:
        """The boxes narrowed to where each residual is within ±reach, and which are empty."""
        tape, size, targets, row = self.tape, boxes.lo.shape[1], {}, 0
        for slot, height in zip(tape.outputs, tape.heights, strict=True):
            targets[slot] = Batch(-reach[row : row + height], reach[row : row + height])
            row += height
        values = propagate(tape, self._variables(boxes), targets)
        assert values is not None
        sides = [
            values[tape.variables[name]].spread((1, size))
            if name in tape.variables
            else boxes[k : k + 1]
            for k, name in enumerate(self.names)
        ]
        return Batch.joined(sides), hollow(values, size)

    def box(self, boxes: Batch, k: int) -> Box:
        return {name: boxes.entry((j, k)) for j, name in enumerate(self.names)}
