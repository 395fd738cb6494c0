"""Two rates that may meet: (exp(-a·t) - exp(-b·t))/(b - a), as a divided difference.

If u - v = D·T, then (eᵘ - eᵛ)/D = T·eᵛ·G(u - v), where G(w) = (eʷ - 1)/w is smooth through 0. So
its enclosure stays bounded on a box where D changes sign.

Preserved: the value, and the domain, since 0·(1/D + eᵘ - eᵛ) is kept beside it.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from flint import fmpq

from surefit.arithmetic.elementary import EXP
from surefit.arithmetic.enclosure import Box
from surefit.expression.factors import factorise
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like, opened
from surefit.expression.tape import Tape, evaluate
from surefit.rewrite.quotients import EXPREL, Monomial, product_of, times

_FACTORS, _MOST_TERMS, _SAMPLED = 24, 6, 8
_ONE: Monomial = frozenset()


def divided_differences(
    roots: Sequence[Node], box: Box, flipped: bool = False
) -> list[Node] | None:
    """None if the last rows have no such quotient whose divisor may be 0 on the box.

    Either exponential can be taken out. The enclosure is tight where that is the greater one, so it
    is the one that is greater on most of the box, unless it is to be `flipped`."""
    rewriter, graph = _Rewriter(box, flipped), Graph()
    if not any(rewriter.divided(graph, node) for node in in_order(roots[-_SAMPLED:])):
        return None
    graph, done = Graph(longest_opened=1), dict[Node, Form]()
    for node in in_order(roots):
        done[node] = value = like(graph, node, [done[child] for child in node.children])
        if node.kind is Kind.PRODUCT:
            done[node] = rewriter.divided(graph, graph.node(value)) or value
    return [graph.node(done[root]) for root in roots]


class _Rewriter:
    def __init__(self, box: Box, flipped: bool) -> None:
        self.box, self.flipped, self._leanings = box, flipped, dict[Node, int]()

    def divided(self, graph: Graph, product: Node) -> Form | None:
        if product.kind is not Kind.PRODUCT and len(product.children) != 1:
            return None
        scale, factors = factorise(product, _FACTORS, poles=True)
        divisors = [f for f, p in factors if p == -1 and f.kind is Kind.SUM]
        for above in [f for f, p in factors if p == 1] if divisors else ():
            if (found := _exponents(above)) is None:
                continue
            weight, u, v = found
            for below in divisors:
                quotient = _quotient(graph.subtract(u, v), opened(below))
                if quotient is None or not (leaning := self._leaning(below)):
                    continue
                size, rest = quotient
                if (size * leaning > 0) != self.flipped:
                    u, v = v, u  # the divided difference is symmetric in them
                parts = graph.apply(EXP, v), graph.apply(EXPREL, graph.subtract(u, v))
                factors.remove((above, 1))
                factors.remove((below, -1))
                own = product_of(graph, scale * weight * size, [*factors, *rest])
                inverse = graph.power(form(below), graph.number(fmpq(-1)))
                guard = graph.scale(graph.sum([inverse, form(above)], [1, 1]), fmpq(0))
                return graph.sum([graph.multiply(own, graph.multiply(*parts)), guard], [1, 1])
        return None

    def _leaning(self, divisor: Node) -> int:
        """The sign of its longer side, or 0 if it has one sign on all the box."""
        if divisor not in self._leanings:
            values = evaluate(Tape([divisor]), self.box)
            may_vanish = values is not None and values[-1].holds_zero()
            is_low = values is not None and -values[-1].lo > values[-1].hi
            self._leanings[divisor] = may_vanish * (-1 if is_low else 1)
        return self._leanings[divisor]


def _exponents(node: Node) -> tuple[fmpq, Form, Form] | None:
    """k, u and v with node = k·(eᵘ - eᵛ). A constant is e⁰."""
    if node.kind is not Kind.SUM or len(node.children) + bool(node.constant) != 2:
        return None
    if not all(c.kind is Kind.FUNCTION and c.function is EXP for c in node.children):
        return None
    weights = [*node.weights, node.constant]
    u, v, *_ = *(opened(child.children[0]) for child in node.children), Form(fmpq(0), {})
    return (weights[0], u, v) if weights[0] and weights[0] == -weights[1] else None


def _polynomial(value: Form) -> dict[Monomial, fmpq]:
    found = {_ONE: value.constant}
    for node, weight in value.terms.items():
        size, factors = factorise(node, _FACTORS, poles=True)
        powers = Counter[Node]()
        for factor, power in factors:
            powers[factor] += power
        monomial = frozenset((factor, power) for factor, power in powers.items() if power)
        found[monomial] = found.get(monomial, fmpq(0)) + weight * size
    return {monomial: weight for monomial, weight in found.items() if weight}


def _quotient(above: Form, below: Form) -> tuple[fmpq, list[tuple[Node, int]]] | None:
    """A number and factors whose product is above/below, wherever both are defined. A factor of
    the divisor is never divided by."""
    if len(above.terms) > _MOST_TERMS:
        return None
    whole, divisor = _polynomial(above), _polynomial(below)
    if len(whole) != len(divisor) or len(divisor) < 2:
        return None
    first, size = next(iter(divisor.items()))
    for monomial, weight in whole.items():
        rest = times(monomial, frozenset((factor, -power) for factor, power in first))
        if rest <= monomial and whole == {
            times(own, rest): x * weight / size for own, x in divisor.items()
        }:
            order = {f: k for k, (f, _) in enumerate(_factors_in_order(above))}
            return weight / size, sorted(rest, key=lambda pair: order[pair[0]])
    return None


def _factors_in_order(value: Form) -> list[tuple[Node, int]]:
    """The order of a set would differ from run to run, and so would the program."""
    return [pair for node in value.terms for pair in factorise(node, _FACTORS, poles=True)[1]]
