"""Unknowns that follow a slanting valley: xⱼ = uⱼ + Σ sⱼₖ·(uₖ - cₖ), over later unknowns k.

Preserved: the change is triangular with 1 on its diagonal, and so is one to one. The new roots at u
are the old ones at x, and are defined just where those are. Each uⱼ has the name of its xⱼ.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.enclosure import Box, Enclosure
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like


class Shear(NamedTuple):
    slopes: Mapping[str, Mapping[str, fmpq]]  # in order. An unknown that is not here stays as it is
    centre: Mapping[str, fmpq]

    def applied(self, roots: Sequence[Node]) -> list[Node]:
        graph, done = Graph(longest_opened=1), dict[Node, Form]()
        for node in in_order(roots):
            done[node] = like(graph, node, [done[child] for child in node.children])
            if node.kind is Kind.VARIABLE and self.slopes.get(node.name):
                terms = [done[node]]
                for name, slope in self.slopes[node.name].items():
                    offset = graph.subtract(graph.variable(name), graph.number(self.centre[name]))
                    terms.append(graph.scale(offset, slope))
                done[node] = form(graph.node(graph.sum(terms, [1] * len(terms))))
        return [graph.node(done[root]) for root in roots]

    def image(self, u: Box) -> Box:
        return {name: side + self._slant(name, u) for name, side in u.items()}

    def preimage(self, x: Box) -> Box:
        """A box that holds it."""
        u = dict(x)
        for name in reversed(list(self.slopes)):
            u[name] = x[name] - self._slant(name, u)
        return u

    def _slant(self, name: str, u: Box) -> Enclosure:
        total = Enclosure.of(0)
        for other, slope in self.slopes.get(name, {}).items():
            total += Enclosure.of(slope) * (u[other] - Enclosure.of(self.centre[other]))
        return total
