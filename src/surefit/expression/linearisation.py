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
            parts = [done[child] for child in node.children]
            if node.kind is SUM:
                slopes = [arb(weight) for weight in node.weights]
                value = sum(
                    (s * p[0] for s, p in zip(slopes, parts, strict=True)), arb(node.constant)
                )
            elif node.kind is PRODUCT:
                value, slopes = parts[0][0] * parts[1][0], [parts[1][0], parts[0][0]]
            else:
                x = Enclosure.of(parts[0][0])
                y = node.function.enclose(x)
                smooth = x.is_bounded() and not y.is_empty() and node.function.smooth(x, y)
                value = y.ball() if smooth else _NAN
                slopes = [node.function.slope(x, y).ball() if smooth else _NAN]
            for slope, (_, inner) in zip(slopes, parts, strict=True):
                for name, d in inner.items():
                    gradient[name] = gradient[name] + slope * d if name in gradient else slope * d
            done[node] = value, gradient
        return done[root]
