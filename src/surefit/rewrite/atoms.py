"""An equation rewritten as a linear combination of atoms, whatever its spelling.

An atom is a product of powers of nodes, such as r/K or log(b). Outer functions are undone, a
product is turned into a sum of logarithms or solved for one base, and denominators are cleared.
Every root of the equation in the box satisfies the result; the converse is not needed.
"""

from __future__ import annotations

from enum import Enum, auto
from functools import reduce

from flint import fmpq

from surefit import limits
from surefit.arithmetic.elementary import EXP, LOG, POWER_LOG
from surefit.arithmetic.enclosure import ONE, ZERO, Enclosure
from surefit.arithmetic.functions import RealPower
from surefit.expression.factors import Factors, factorise, is_exp
from surefit.expression.graph import Form, Graph, Node, form, opened
from surefit.expression.system import System
from surefit.expression.tape import FUNCTION, PRODUCT, SUM, Substitutes
from surefit.search.budget import checkpoint
from surefit.taylor.fixed import FixedExpansion

Atom = tuple[tuple[int, int], ...]  # (number of a node, power), sorted; () is the constant 1
Row = dict[Atom, Enclosure]
_MOST_TERMS = 400
_DEEPEST = 30
_LONG_TAPE = 500  # steps: a shorter one is rewritten too soon to need a look at the clock


class Style(Enum):
    """When to take logarithms, or else a root."""

    OF_EXPONENTIALS = auto()  # of a product that has an exponential factor
    OF_PRODUCTS = auto()  # of any product
    OF_MAIN_TERM = auto()  # also of a sum's main term, with the rest moved across
    ROOT = auto()  # none: a product is solved for the base of its main power


class Rewriter:
    def __init__(self, system: System, values: list[Enclosure], functions: Substitutes) -> None:
        self.system, self.values, self.functions = system, values, functions
        self.graph = Graph()
        self._numbers: dict[Node, int] = {}
        self._nodes: list[Node] = []
        self._expanded: dict[Node, Row] = {}

    def value(self, node: Node) -> Enclosure:
        return self.values[self.system.tape.slots[node]]

    def varies(self, node: Node) -> bool:
        return not node.variables.isdisjoint(self.system.unknown_set)

    def unknowns_of(self, atom: Atom) -> frozenset[str]:
        names = frozenset[str]().union(*[self._nodes[k].variables for k, _ in atom])
        return names & self.system.unknown_set

    def node_of(self, atom: Atom) -> Node:
        return self.graph.node(self._product([(self._nodes[k], power) for k, power in atom]))

    def _product(self, factors: Factors) -> Form:
        powers = [self.graph.power(form(f), self.graph.number(fmpq(p))) for f, p in factors]
        return reduce(self.graph.multiply, powers)

    def _atom(self, node: Node) -> Row:
        if node not in self._numbers:
            self._numbers[node] = len(self._nodes)
            self._nodes.append(node)
        return {((self._numbers[node], 1),): ONE}

    def row(self, node: Node, style: Style) -> Row:
        """A row that is 0 at every root of node = 0."""
        target = ZERO
        if not self.varies(node):
            return self.expand(node)
        while target.is_bounded() and not target.is_empty():
            whole = node, target
            if node.kind is SUM:
                varying = [
                    (c, w)
                    for c, w in zip(node.children, node.weights, strict=True)
                    if self.varies(c)
                ]
                if len(varying) != 1 or not varying[0][1]:
                    main = (
                        style is Style.OF_MAIN_TERM and target.is_zero() and self._main_term(node)
                    )
                    if main:
                        return main
                    break
                target = target - Enclosure.of(node.constant)
                for child, weight in zip(node.children, node.weights, strict=True):
                    if child is not varying[0][0]:
                        target = target - self.value(child) * Enclosure.of(weight)
                node, target = varying[0][0], target * Enclosure.of(1 / varying[0][1])
                continue
            scale, factors = self._varying_factors(node)
            if scale.holds_zero():
                break
            target = target * scale.reciprocal()
            if len(factors) > 1 or abs(factors[0][1]) > 1:
                return self._product_row(factors, target, style)
            ((node, power),) = factors
            if power < 0:
                target = target.reciprocal()
            elif node.kind is FUNCTION and node.function.monotone:
                function, node = self.functions.get(node, node.function), node.children[0]
                target = function.preimage(target, self.value(node))
            elif node.kind is not SUM:
                break
        else:
            node, target = whole
        return _combined([(self.expand(node), ONE), ({(): target}, -ONE)])

    def _varying_factors(self, node: Node) -> tuple[Enclosure, Factors]:
        number, factors = factorise(node)
        scale = Enclosure.of(number)
        for factor, power in factors:
            if not self.varies(factor):
                value = self.value(factor).power(power)
                scale = ZERO if value.is_empty() else scale * value
        return scale, [pair for pair in factors if self.varies(pair[0])]

    def _product_row(self, factors: Factors, target: Enclosure, style: Style) -> Row:
        if style is Style.ROOT and (row := self._root_row(factors, target)):
            return row
        wanted = style is not Style.OF_EXPONENTIALS or any(is_exp(f) for f, _ in factors)
        if (
            wanted
            and not target.holds_zero()
            and (logs := self._logarithms(factors, _sign(target)))
        ):
            return _combined([(logs, ONE), ({(): LOG.enclose(target.absolute())}, -ONE)])
        above = self._multiplied([(f, p) for f, p in factors if p > 0], 0)
        below = self._multiplied([(f, -p) for f, p in factors if p < 0], 0)
        return _combined([(above, ONE), (below, -target)])

    def _root_row(self, factors: Factors, target: Enclosure) -> Row | None:
        """From base^q·rest = target to |base| = |target|^(1/q)·|rest|^(-1/q). The target is not 0,
        so no factor is; the base keeps one sign, and that fixes the sign of the rest."""
        main = max(factors, key=lambda pair: len(pair[0].variables & self.system.unknown_set))
        base, q = main[0], fmpq(main[1])
        if base.kind is FUNCTION and isinstance(base.function, RealPower):
            if base in self.functions:  # a polynomial stands in for it
                return None
            q, sign, base = q * base.function.q, 1, base.children[0]
        elif (x := self.value(base)).lo >= 0 or x.hi <= 0:
            sign = _sign(x)
        else:
            return None
        if target.holds_zero() or abs(1 / q) > limits.POWER:
            return None
        rest: Row = {(): ONE}
        if others := [pair for pair in factors if pair is not main]:
            graph, rest_sign = self.graph, fmpq(_sign(target) * sign ** (main[1] % 2))
            size = graph.scale(self._product(others), rest_sign)
            rest = self._atom(graph.node(graph.power(size, graph.number(-1 / q))))
        root = RealPower(1 / q).enclose(target.absolute())
        return _combined([(self.expand(base), Enclosure.of(sign)), (rest, -root)])

    def _main_term(self, node: Node) -> Row | None:
        """From main + rest = 0 to log|main| - log|rest| = 0, where main cannot vanish."""
        constant, terms = opened(node)
        main = max(
            terms, key=lambda c: (len(c.variables & self.system.unknown_set), c.kind is FUNCTION)
        )
        scale, factors = self._varying_factors(main)
        if not terms[main] or self.value(main).holds_zero() or scale.holds_zero():
            return None
        sign = _sign(self.value(main))
        logs = self._logarithms(factors, sign * _sign(scale))
        rest = Form(constant, {c: w for c, w in terms.items() if c is not main})
        other = self._log_atom(self.graph.scale(rest, -sign / terms[main]))
        return logs and _combined(
            [(logs, ONE), ({(): LOG.enclose(scale.absolute())}, ONE), (other, -ONE)]
        )

    def _logarithms(self, factors: Factors, sign: int) -> Row | None:
        """log|Π fₖ^pₖ| at the points where the product has this sign, so that no factor is 0."""
        terms: list[tuple[Row, Enclosure]] = []
        unsigned: Factors = []
        for factor, power in factors:
            x = self.value(factor)
            if is_exp(factor):
                slack = self._log_slack(factor)
                if not slack.is_bounded():
                    return None
                terms += [
                    (self.expand(factor.children[0]), x.of(power)),
                    ({(): slack}, x.of(power)),
                ]
            elif x.lo >= 0 or x.hi <= 0:
                terms.append(
                    (self._log_atom(self.graph.scale(form(factor), fmpq(_sign(x)))), x.of(power))
                )
                sign *= _sign(x) ** (power % 2)
            else:
                unsigned.append((factor, power))
        if unsigned:
            terms.append(
                (self._log_atom(self.graph.scale(self._product(unsigned), fmpq(sign))), ONE)
            )
        return _combined(terms)

    def _log_atom(self, value: Form) -> Row:
        return self._atom(self.graph.node(self.graph.apply(LOG, value)))

    def _log_slack(self, node: Node) -> Enclosure:
        """log(v) - τ, where v is exp(τ) or a value of the expansion that stands in for it."""
        function = self.functions.get(node)
        if not isinstance(function, FixedExpansion):
            return ZERO
        tau = self.value(node.children[0])
        gap = ZERO.inflated(function.distance(tau))
        return LOG.enclose(ONE + gap * EXP.enclose(-tau))

    def expand(self, node: Node, depth: int = 0) -> Row:
        """The node as a polynomial in atoms, wherever it is defined."""
        if not self.varies(node):
            return {(): self.value(node)}
        if node not in self._expanded:
            if len(self.values) > _LONG_TAPE:
                checkpoint()
            self._expanded[node] = self._expansion(node, depth + 1) or self._atom(node)
        return self._expanded[node]

    def _expansion(self, node: Node, depth: int) -> Row | None:
        if depth > _DEEPEST or not node.children:
            return None
        if node.kind is SUM:
            terms = [
                (self.expand(c, depth), Enclosure.of(w))
                for c, w in zip(node.children, node.weights, strict=True)
            ]
            return _combined([*terms, ({(): Enclosure.of(node.constant)}, ONE)])
        if node.kind is PRODUCT or not node.function.analytic:
            scale, factors = self._varying_factors(node)
            if factors != [(node, 1)] and not scale.is_zero():
                return _combined([(self._multiplied(factors, depth), scale)])
        elif node.function in (LOG, POWER_LOG) and node not in self.functions:
            scale, factors = self._varying_factors(node.children[0])
            if not scale.holds_zero() and (logs := self._logarithms(factors, _sign(scale))):
                return _combined([(logs, ONE), ({(): LOG.enclose(scale.absolute())}, ONE)])
        return None

    def _multiplied(self, factors: Factors, depth: int) -> Row:
        product: Row = {(): ONE}
        for factor, power in factors:
            part = self.expand(factor, depth) if power == 1 else {}
            if not part or len(part) * len(product) > _MOST_TERMS:
                (((number, _),),) = self._atom(factor)
                part = {((number, power),): ONE}
            product = _combined(
                [({_times(a, b): x for b, x in part.items()}, y) for a, y in product.items()]
            )
        return product


def _sign(x: Enclosure) -> int:
    """Of an interval that does not change sign."""
    return 1 if x.lo >= 0 else -1


def _times(a: Atom, b: Atom) -> Atom:
    powers = dict(a)
    for number, power in b:
        powers[number] = powers.get(number, 0) + power
    return tuple(sorted((number, power) for number, power in powers.items() if power))


def _combined(terms: list[tuple[Row, Enclosure]]) -> Row:
    total: Row = {}
    for row, factor in terms:
        for atom, x in row.items():
            term = x if factor is ONE else factor if x is ONE else x * factor
            total[atom] = total[atom] + term if atom in total else term
    return total
