"""A tape for batches, in which nodes of one shape share a step and differ by row."""

from collections.abc import Hashable, Sequence

import numpy as np

from surefit.arithmetic.enclosure import Enclosure
from surefit.compiled.batch import Batch, Mask
from surefit.compiled.kernels import has_kernel
from surefit.expression.graph import Node
from surefit.expression.tape import FUNCTION, SUM, VARIABLE, Coefficients, Step, Tape, evaluate


class Rows:
    """A choice of rows from another step."""

    def __init__(self, indices: Sequence[int]) -> None:
        self.indices = np.array(indices)

    def pick(self, source: Batch) -> Batch:
        return source if len(source.lo) == 1 else source[self.indices]

    def confine(self, source: Batch, picked: Batch) -> Batch:
        """The source, with each row met with the rows that were picked from it."""
        if len(source.lo) == 1:
            return source & picked
        shape = (len(source.lo), max(source.lo.shape[1], picked.lo.shape[1]))
        lo, hi = (np.array(np.broadcast_to(end, shape)) for end in (source.lo, source.hi))
        np.maximum.at(lo, self.indices, picked.lo)
        np.minimum.at(hi, self.indices, picked.hi)
        return Batch(lo, hi)


class StackedTape(Tape):
    """Each of `outputs` holds several roots; read row by row, they come in `order`."""

    def __init__(self, roots: Sequence[Node]) -> None:
        plain = Tape(roots)
        layers: dict[Hashable, list[Node]] = {}
        layer_of: dict[Node, int] = {}  # by the layer's number
        row_of: dict[Node, int] = {}
        numbers: dict[Hashable, int] = {}
        for node in plain.slots:
            label = node.function.name if node.kind is FUNCTION else getattr(node, "name", "")
            shape = (node.kind, label, *[layer_of[c] for c in node.children])
            if not node.variables:
                shape = (None,)  # every constant is enclosed once, by Arb
            layer_of[node] = numbers.setdefault(shape, len(numbers))
            members = layers.setdefault(shape, [])
            row_of[node] = len(members)
            members.append(node)

        self.steps, self.variables = [], {}
        self._stacked: dict[int, Coefficients] = {}
        self._height: dict[int, int] = {}
        slots: list[int] = []
        for members in layers.values():
            first = members[0]
            if not first.variables:
                self._stacked[len(self.steps)] = (Batch.column(_constants(members)), [])
                step = Step(SUM, (), first)
            else:
                children = [
                    self._rows_of(slots[layer_of[c]], [row_of[m.children[k]] for m in members])
                    for k, c in enumerate(first.children)
                ]
                step = Step(first.kind, tuple(children), first)
                if first.kind is SUM:
                    self._stacked[len(self.steps)] = _stacked_coefficients(members)
                elif first.kind is VARIABLE:
                    self.variables[first.name] = len(self.steps)
            slots.append(len(self.steps))
            self.steps.append(step)
            self._height[slots[-1]] = len(members)

        groups: dict[int, list[int]] = {}
        for k, root in enumerate(roots):
            groups.setdefault(slots[layer_of[root]], []).append(k)
        self.order = [k for group in groups.values() for k in group]
        self.heights = [len(group) for group in groups.values()]
        self.outputs = [
            self._rows_of(slot, [row_of[roots[k]] for k in group]) for slot, group in groups.items()
        ]
        # Roughly the array entries that one box costs; Arb is far slower than a kernel.
        self.cost = sum(
            200 if n.kind is FUNCTION and n.variables and not has_kernel(n.function) else 1
            for n in plain.slots
        )

    def _rows_of(self, slot: int, rows: list[int]) -> int:
        height = self._height[slot]
        if rows == list(range(height)) or height == 1:
            return slot
        self.steps.append(Step(None, (slot,), self.steps[slot].node, Rows(rows)))
        return len(self.steps) - 1

    def coefficients(self) -> dict[int, Coefficients]:
        return self._stacked

    def table(self, parts: Sequence[Batch | None], boxes: int) -> Batch:
        """One array, with a row for each root in `order`, from a part for each output step."""
        zero = Batch.point(np.zeros((1, 1)))
        return Batch.joined(
            [
                (zero if part is None else part).spread((height, boxes))
                for part, height in zip(parts, self.heights, strict=True)
            ]
        )

    def jacobian(
        self, first: Sequence[dict[str, Batch]], names: Sequence[str], boxes: int
    ) -> Batch:
        """Indexed by unknown, root and box."""
        return Batch.joined(
            [self.table([first[s].get(name) for s in self.outputs], boxes)[None] for name in names]
        )


def _constants(nodes: Sequence[Node]) -> list[Enclosure]:
    tape = Tape(nodes)
    values: list[Enclosure] | None = evaluate(tape, {})
    if values is None:
        raise ValueError("an undefined constant must be reported before the search")
    return [values[slot] for slot in tape.outputs]


def _stacked_coefficients(sums: Sequence[Node]) -> Coefficients:
    constants = [node.constant for node in sums]
    weights = [
        None if all(w == 1 for w in column) else Batch.column(column)
        for column in zip(*[node.weights for node in sums], strict=True)
    ]
    # A stack keeps its constants even if they are 0, because they give the result its rows.
    return Batch.column(constants) if any(constants) or len(sums) > 1 else None, weights


def hollow(values: Sequence[Batch], boxes: int) -> Mask:
    """The boxes in which some step has no value."""
    mask = np.zeros(boxes, dtype=bool)
    for value in values:
        mask |= value.hollow()
    return mask
