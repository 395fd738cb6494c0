"""Expansion ranges (the paper's Algorithm 2): where each analytic function has to be expanded."""

from collections.abc import Iterator, Sequence

from surefit.arithmetic.enclosure import Enclosure
from surefit.expression.graph import Node
from surefit.expression.tape import FUNCTION, Tape


def expansion_ranges(tape: Tape, values: Sequence[Enclosure]) -> Iterator[tuple[Node, Enclosure]]:
    """Each G(τ) whose argument varies, with the range of τ, given the tape's values on a box.

    The values are those of the true functions. So where functions nest, the range holds the true
    inner value, and an outer expansion stays valid whatever stands in for the inner one.
    """
    for kind, children, node in tape.steps:
        if kind is FUNCTION and node.variables and node.function.analytic:
            yield node, values[children[0]]
