"""Bounds on nodes over one box, and proofs that a node is never negative there."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import product

from flint import fmpq

from surefit.arithmetic import interval
from surefit.arithmetic.enclosure import EMPTY, Enclosure, Ranges
from surefit.arithmetic.functions import IntegerPower
from surefit.expression.graph import Kind, Node, in_order

_MOST_NODES, _MOST_ATOMS = 40, 6  # of an expression whose corners are tried
Degrees = tuple[int, int]  # in one atom, of a numerator and a denominator


class Signs:
    """Use it at one working precision."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges, self._values = ranges, dict[Node, Enclosure]()

    def over(self, root: Node) -> Enclosure:
        """The natural extension, over the points where the node is defined; empty if none."""
        for node in in_order([root], self._values):
            parts = [self._values[child] for child in node.children]
            if node.kind is Kind.VARIABLE:
                value = Enclosure.between(*self.ranges[node.name])
            elif any(part.is_empty() for part in parts):
                value = EMPTY
            elif node.kind is Kind.SUM:
                terms = (Enclosure.of(w) * x for w, x in zip(node.weights, parts, strict=True))
                value = sum(terms, Enclosure.of(node.constant))
            elif node.kind is Kind.PRODUCT:
                value = parts[0] * parts[1]
            else:
                value = node.function.enclose(parts[0])
            self._values[node] = value
        return self._values[root]

    def confine(self, node: Node, known: Enclosure) -> None:
        """Nodes that are met later may take this one to lie there."""
        self._values[node] = known

    def never_negative(self, root: Node) -> bool:
        """Intervals miss that c + (1 - c)·p is at most 1. But take the unknowns and the functions
        as atoms that vary freely. A quotient with no pole, of degree 1 in each atom above and
        below, is monotone in each, and so is least at a corner."""
        if self.over(root).lo >= 0:
            return True
        atoms, inner, stack = dict[Node, None](), set[Node](), [root]
        while stack and len(inner) <= _MOST_NODES:
            node = stack.pop()
            if node.kind in (Kind.SUM, Kind.PRODUCT) or self._is_reciprocal(node):
                stack += [] if node in inner else node.children
                inner.add(node)
            else:
                atoms[node] = None
        if stack or len(atoms) > _MOST_ATOMS:
            return False
        order, sides = in_order([root], dict.fromkeys(atoms)), list(map(self._ends, atoms))
        if not all(sides) or any(max(_degrees(order, atom, root)) > 1 for atom in atoms):
            return False
        corners = (dict(zip(atoms, corner, strict=True)) for corner in product(*sides))
        return all(_is_nonnegative_at(order, corner, root) for corner in corners)

    def _is_reciprocal(self, node: Node) -> bool:
        return (
            node.kind is Kind.FUNCTION
            and isinstance(node.function, IntegerPower)
            and node.function.n == -1
            and not self.over(node.children[0]).holds_zero()
        )

    def _ends(self, atom: Node) -> tuple[fmpq, ...]:
        if atom.kind is Kind.VARIABLE:
            return self.ranges[atom.name]
        side = interval.from_enclosure(self.over(atom))
        return interval.ends(side) if all(isinstance(end, Fraction) for end in side) else ()


def _degrees(order: Sequence[Node], atom: Node, root: Node) -> Degrees:
    found: dict[Node, Degrees] = {atom: (1, 0)}
    for node in order:
        parts = [found.get(child, (0, 0)) for child in node.children]
        below = sum(q for _, q in parts)
        if node.kind is Kind.SUM:
            found[node] = max([below, *(p + below - q for p, q in parts)]), below
        elif node.kind is Kind.PRODUCT:
            found[node] = sum(p for p, _ in parts), below
        else:
            found[node] = parts[0][::-1]
    return found[root]


def _is_nonnegative_at(order: Sequence[Node], values: dict[Node, fmpq], root: Node) -> bool:
    for node in order:
        parts = [values[child] for child in node.children]
        if node.kind is Kind.SUM:
            terms = (w * x for w, x in zip(node.weights, parts, strict=True))
            values[node] = sum(terms, node.constant)
        elif node.kind is Kind.PRODUCT:
            values[node] = parts[0] * parts[1]
        elif not parts[0]:
            return False
        else:
            values[node] = 1 / parts[0]
    return values[root] >= 0
