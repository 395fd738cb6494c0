"""How far a node can be from its tangent plane over a small box: affine arithmetic, in Arb.

Each node is its value at the centre, plus Σ coefficient·symbol with every symbol in [-1, 1]. The
symbols are the variables' offsets, and one for each nonlinear node's remainder. With arguments
within h and k of their central values, that is at most

    h·k for a product,    and    h·max |G′(τ) - G′(centre)| for a function smooth there,

by the mean value theorem. Remainders are carried by signed slopes, so a run that contracts damps
them, where intervals would grow at every step (Comba and Stolfi, 1993).
"""

from __future__ import annotations

from collections.abc import Mapping

from flint import arb

from surefit.arithmetic.enclosure import Enclosure
from surefit.expression.graph import Kind, Node, in_order
from surefit.expression.linearisation import Linearisation
from surefit.search.budget import checkpoint

_0, _NAN = arb(0), arb("nan")
_MOST_SYMBOLS = 24  # in one node. The least are merged into its own, which loses only their signs.


class Tangents:
    def __init__(self, centre: Mapping[str, arb], radii: Mapping[str, arb]) -> None:
        self._at, self._radii = Linearisation(dict(centre), centre), radii
        self._errors: dict[Node, dict[Node, arb]] = {}

    def of(self, root: Node) -> tuple[arb, dict[str, arb], arb]:
        """The value and the gradient at the centre, and a bound on the rest anywhere in the box.
        That is not finite unless the node is proved smooth there."""
        value, gradient = self._at.at(root)
        for node in in_order([root], self._errors):
            checkpoint()
            self._errors[node] = self._error(node) if node.children else {}
        return value, gradient, self._rest(root)

    def _rest(self, node: Node) -> arb:
        return sum(map(abs, self._errors[node].values()), _0).upper()

    def _reach(self, node: Node) -> arb:
        slopes = self._at.at(node)[1].items()
        return sum((abs(d) * self._radii[name] for name, d in slopes), self._rest(node)).upper()

    def _error(self, node: Node) -> dict[Node, arb]:
        slopes, error = self._at.local(node)[1], dict[Node, arb]()
        for slope, child in zip(slopes, node.children, strict=True):
            for symbol, x in self._errors[child].items():
                error[symbol] = error.get(symbol, _0) + slope * x
        own = _0 if node.kind is Kind.SUM else self._remainder(node, slopes[0])
        if len(error) > _MOST_SYMBOLS:
            for symbol in sorted(error, key=lambda s: abs(float(error[s])))[: -_MOST_SYMBOLS // 2]:
                own += abs(error.pop(symbol))
        return error if own.is_zero() else error | {node: own.upper()}

    def _remainder(self, node: Node, slope: arb) -> arb:
        reach = self._reach(node.children[0])
        if node.kind is Kind.PRODUCT:
            return reach * self._reach(node.children[1])
        x = Enclosure.of(self._at.at(node.children[0])[0] + reach * arb(0, 1))
        y = node.function.enclose(x)
        if x.is_bounded() and not y.is_empty() and node.function.smooth(x, y):
            return abs(node.function.slope(x, y).ball() - slope) * reach
        return _NAN
