"""An unknown measured from another origin, as a survival 1 - m measures a mortality m."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.enclosure import Box, Enclosure, Ranges
from surefit.arithmetic.exact import rational_text
from surefit.expression.graph import Form, Graph, Node, in_order, like

Ends = tuple[fmpq, fmpq]


class Origin(NamedTuple):
    """u = sign·(x - at), and so x = at + sign·u."""

    at: fmpq
    sign: int

    def measured(self, ends: Ends) -> Ends:
        """From x to u. Ends that hold nothing still hold nothing."""
        lo, hi = ends
        return (lo - self.at, hi - self.at) if self.sign > 0 else (self.at - hi, self.at - lo)

    def restored(self, ends: Ends) -> Ends:
        lo, hi = ends
        return (self.at + lo, self.at + hi) if self.sign > 0 else (self.at - hi, self.at - lo)

    def text(self, name: str) -> str:
        """Of u."""
        if self.sign < 0:
            return f"({rational_text(self.at)} - {name})"
        return f"({name} {'-' if self.at > 0 else '+'} {rational_text(abs(self.at))})"

    @property
    def prefix(self) -> str:
        """What turns the text of a product u into that of x."""
        return f"{rational_text(self.at)} {'+' if self.sign > 0 else '-'} "


Origins = Mapping[str, Origin]


def measured_nodes(roots: Sequence[Node], origins: Origins) -> list[Node]:
    """The same functions of u, which keeps the name of its x."""
    if not origins:
        return list(roots)
    graph, done = Graph(), dict[Node, Form]()
    for node in in_order(roots):
        done[node] = like(graph, node, [done[child] for child in node.children])
        if not node.children and node.variables and (origin := origins.get(node.name)):
            done[node] = Form(origin.at, graph.scale(done[node], fmpq(origin.sign)).terms)
    return [graph.node(done[root]) for root in roots]


def measured_ranges(ranges: Ranges, origins: Origins) -> dict[str, Ends]:
    return {n: origins[n].measured(ends) if n in origins else ends for n, ends in ranges.items()}


def measured_box(box: Box, origins: Origins) -> Box:
    return box | {
        name: (box[name] - Enclosure.of(at)) * Enclosure.of(sign)
        for name, (at, sign) in origins.items()
        if name in box
    }
