"""Values and gradients of nodes at one point, in balls."""

from __future__ import annotations

from collections.abc import Iterable

from flint import arb

from surefit.arithmetic.enclosure import Enclosure
from surefit.expression.graph import Node, in_order
from surefit.expression.tape import PRODUCT, SUM, VARIABLE
from surefit.search.budget import checkpoint

Point = dict[str, arb]


_1, _NAN = arb(1), arb("nan")


class Linearisation:
    """Values and gradients of nodes at one point. An undefined value is NaN."""

    def __init__(self, point: Point, unknowns: Iterable[str]) -> None:
        self.point, self.unknowns = point, frozenset(unknowns)
        self._done: dict[Node, tuple[arb, Point]] = {}

    def at(self, root: Node) -> tuple[arb, Point]:
        done = self._done
        for node in in_order([root], done):
            if len(done) % 256 == 255:
                checkpoint()
            gradient: Point = {}
            if node.kind is VARIABLE:
                value = self.point[node.name]
                done[node] = value, {node.name: _1} if node.name in self.unknowns else {}
                continue
            value, slopes = self.local(node)
            for slope, child in zip(slopes, node.children, strict=True):
                for name, d in done[child][1].items():
                    gradient[name] = gradient[name] + slope * d if name in gradient else slope * d
            done[node] = value, gradient
        return done[root]

    def local(self, node: Node) -> tuple[arb, list[arb]]:
        """After `at` for its children: its value, and its derivative by each of them."""
        done = self._done
        if node.kind is SUM:
            value, slopes = arb(node.constant), list(map(arb, node.weights))
            for slope, child in zip(slopes, node.children, strict=True):
                value += slope * done[child][0]
            return value, slopes
        if node.kind is PRODUCT:
            slopes = [done[node.children[1]][0], done[node.children[0]][0]]
            return slopes[0] * slopes[1], slopes
        x = Enclosure.of(done[node.children[0]][0])
        y = node.function.enclose(x)
        if x.is_bounded() and not y.is_empty() and node.function.smooth(x, y):
            return y.ball(), [node.function.slope(x, y).ball()]
        return _NAN, [_NAN]
