"""Values and gradients of a model that is run forward, without the growth that nesting brings.

A state appears several times in the next one. Natural enclosures, of values and of gradients
alike, then widen at every step even where the model itself contracts. So each shared step is a
link in a chain: its successor is differentiated by it first, where the terms can cancel, and the
chain rule is applied after. Its value is met with its mean value form before it is used.
"""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from surefit.compiled.batch import Batch, Mask
from surefit.expression.derivatives import accumulate, step_gradient
from surefit.expression.tape import FUNCTION, VARIABLE, Tape

_SHALLOW = 3  # steps this near the variables have lost nothing yet


def links(tape: Tape) -> frozenset[int]:
    uses = Counter(child for step in tape.steps for child in step.children)
    depth: list[int] = []
    for step in tape.steps:
        depth.append(1 + max((depth[child] for child in step.children), default=-1))
    return frozenset(slot for slot, count in uses.items() if count > 1 and depth[slot] > _SHALLOW)


class Chain:
    """Follows `evaluate` step by step. `centre` are the steps' values at a point of each box, and
    `offsets` enclose the unknowns less that point."""

    def __init__(
        self, tape: Tape, linked: frozenset[int], centre: list[Batch], offsets: Mapping[str, Batch]
    ) -> None:
        self.tape, self.linked, self.centre, self.offsets = tape, linked, centre, offsets
        self.one = Batch.of(1)
        self.smooth: Mask = np.ones(1, dtype=bool)
        self.local: list[dict[str, Batch]] = []  # by the unknowns and by the latest links
        self.links: dict[str, dict[str, Batch]] = {}  # each link, by the unknowns

    def gradient(self, slot: int) -> dict[str, Batch]:
        total: dict[str, Batch] = {}
        for key, slope in self.local[slot].items():
            if key in self.links:
                accumulate(total, self.links[key], None if slope is self.one else slope)
            else:
                accumulate(total, {key: slope}, None)
        return total

    def follow(self, slot: int, values: list[Batch]) -> None:
        kind, children, node, rows = self.tape.steps[slot]
        if kind is FUNCTION:
            self.smooth = self.smooth & node.function.smooth(values[children[0]], values[slot])
        if kind is None:  # a link's rows would no longer line up with these
            self.local.append({n: rows.pick(d) for n, d in self.gradient(children[0]).items()})
        elif kind is VARIABLE:
            self.local.append({node.name: self.one} if node.name in self.offsets else {})
        else:
            self.local.append(step_gradient(self.tape, slot, values, self.local, self.one))
        if slot in self.linked:
            key, gradient, value = f"\0{slot}", self.gradient(slot), values[slot]
            self.links[key], self.local[slot] = gradient, {key: self.one}
            # The mean value theorem, for the boxes on which every step so far is smooth.
            form = sum((d * self.offsets[name] for name, d in gradient.items()), self.centre[slot])
            met = Batch(np.maximum(value.lo, form.lo), np.minimum(value.hi, form.hi))
            values[slot] = met.where(self.smooth, value)
