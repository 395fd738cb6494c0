"""A part of the graph laid out as a list of steps, and its interval evaluation."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from surefit.arithmetic.context import working_bits
from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.arithmetic.functions import Unary
from surefit.expression.graph import Kind, Node, in_order
from surefit.search.budget import checkpoint

VARIABLE, SUM, PRODUCT, FUNCTION = Kind.VARIABLE, Kind.SUM, Kind.PRODUCT, Kind.FUNCTION
# Stand-ins for the functions of some nodes: their Taylor enclosures.
Substitutes = Mapping[Node, Unary]
AS_WRITTEN: Substitutes = {}
_POLL_EVERY = 1024  # steps
T = TypeVar("T")


class Step(NamedTuple):
    kind: Kind
    children: tuple[int, ...]
    node: Node


# For a sum: its constant and its weights. None stands for a constant 0 and for a weight 1.
Coefficients = tuple[Any, list[Any]]


def polled(items: Collection[T]) -> Iterable[T]:
    """The items, with a look at the clock now and then if they are many."""

    def each() -> Iterator[T]:
        for k, item in enumerate(items, 1):
            if not k % _POLL_EVERY:
                checkpoint()
            yield item

    return items if len(items) < _POLL_EVERY else each()


class Tape:
    def __init__(self, roots: Sequence[Node]) -> None:
        nodes = in_order(roots)
        self.slots = {node: slot for slot, node in enumerate(nodes)}
        self.steps = [
            Step(n.kind, tuple([self.slots[c] for c in n.children]), n) for n in polled(nodes)
        ]
        self.outputs = [self.slots[root] for root in roots]
        self.variables = {n.name: self.slots[n] for n in nodes if n.kind is VARIABLE}
        self._coefficients: dict[int, dict[int, Coefficients]] = {}

    def coefficients(self) -> dict[int, Coefficients]:
        """Those of each sum, enclosed at the working precision."""
        bits = working_bits()
        if bits not in self._coefficients:
            self._coefficients[bits] = {
                slot: (
                    Enclosure.of(node.constant) if node.constant or not node.children else None,
                    [None if weight == 1 else Enclosure.of(weight) for weight in node.weights],
                )
                for node, slot in polled(self.slots.items())
                if node.kind is SUM
            }
        return self._coefficients[bits]

    def __reduce__(self) -> tuple[Any, ...]:
        # Children first, so that pickle finds each one already written and does not recurse.
        return _unpickled, (list(self.slots), self.outputs)


def _unpickled(nodes: list[Node], outputs: list[int]) -> Tape:
    return Tape([nodes[slot] for slot in outputs])


def evaluate(
    tape: Tape,
    box: Box,
    functions: Substitutes = AS_WRITTEN,
    known: Mapping[int, Enclosure] | None = None,
) -> list[Enclosure] | None:
    """Enclose every step over the points of the box at which it is defined; None if there are none.

    This is the natural interval extension (Moore's fundamental theorem). Steps in `known` are
    also confined to the interval given, and the enclosures then hold for the points that comply.
    """
    coefficients = tape.coefficients()
    values: list[Enclosure] = []
    for slot, (kind, children, node) in enumerate(tape.steps):
        if kind is VARIABLE:
            value = box[node.name]
        elif kind is SUM:
            value, weights = coefficients[slot]
            for child, weight in zip(children, weights, strict=True):
                term = values[child] if weight is None else values[child] * weight
                value = term if value is None else value + term
        elif kind is PRODUCT:
            value = values[children[0]] * values[children[1]]
        else:
            value = functions.get(node, node.function).enclose(values[children[0]])
            if value.is_empty():
                return None
        if known and slot in known:
            value = value & known[slot]
            if value.is_empty():
                return None
        values.append(value)
        if slot % _POLL_EVERY == _POLL_EVERY - 1:
            checkpoint()
    return values


def is_smooth(tape: Tape, values: Sequence[Enclosure], functions: Substitutes = AS_WRITTEN) -> bool:
    """Whether every step is proved analytic on the whole box that gave these values."""
    return all(
        functions.get(node, node.function).smooth(values[children[0]], values[slot])
        for slot, (kind, children, node) in enumerate(tape.steps)
        if kind is FUNCTION
    )
