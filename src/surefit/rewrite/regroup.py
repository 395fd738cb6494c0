"""The same functions, regrouped so that their enclosures in doubles are tighter.

- The logarithm of a product is a sum, if a factor cannot be negative.
- A state that is multiplied by an exponential at each step is the exponential of a running sum.
  So is an amplitude from 0 times an exponential that may overflow.
- A state is measured in units of an unknown that it is a multiple of (`scales`).
- Quotients are followed to a zero of the denominator (`quotients`, `differences`, `slopes`).

The old and the new agree wherever both are defined, which is all but a set of hyperplanes through
0. Any point that only the old is defined at is a limit of points where both are, and both are
continuous there. So closed boxes that cover {new < c} also cover {old < c}. The converse may
fail, so an upper bound on the least value must come from a point off those hyperplanes.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from functools import partial
from typing import NamedTuple

from flint import fmpq

from surefit.arithmetic.corners import JUMP, RAMP
from surefit.arithmetic.elementary import EXP, LOG, POWER_EXP, POWER_LOG
from surefit.arithmetic.enclosure import Box
from surefit.arithmetic.functions import IntegerPower, RealPower
from surefit.expression.factors import factorise, is_exp
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like
from surefit.expression.tape import Tape, evaluate
from surefit.rewrite.differences import divided_differences
from surefit.rewrite.quotients import collected, continued, divided_through, with_ratio
from surefit.rewrite.scales import rescaled
from surefit.rewrite.slopes import without_common_zeros
from surefit.search.budget import checkpoint

_SHALLOW = 4  # levels: a node this near its unknowns gets its sign from its interval
_LARGEST_EXPONENT = 600
_SAMPLED = 500
_LONGEST_LOG = 12  # factors that one logarithm is split into


class Regrouped(NamedTuple):
    roots: list[Node]
    extended: bool  # defined at some points where the old roots are not
    ratios: list[Node]  # of two unknowns that may both be 0


def regrouped(roots: Sequence[Node], box: Box) -> Regrouped:
    """For the points of the box. Call it at a working precision."""
    roots = divided_differences(roots, box) or rescaled(roots, box) or roots
    roots = without_common_zeros(roots, box) or roots
    nodes = in_order(roots)
    functions = {node.function for node in nodes if node.kind is Kind.FUNCTION}
    if POWER_LOG in functions and functions & {RAMP, JUMP}:  # a base may be 0 on a whole region
        return Regrouped(list(roots), False, [])
    divides = any(isinstance(f, IntegerPower) and f.n < 0 for f in functions)
    chained = {
        a
        for node in nodes
        if node.kind is Kind.PRODUCT
        for a, b in (node.children, node.children[::-1])
        if is_exp(b) and (is_exp(a) or (a.kind is Kind.PRODUCT and any(map(is_exp, a.children))))
    }
    chained |= _overflowing(nodes, box)
    has_poles = divides and any(x.holds_zero() for x in box.values())
    has_growths, finite = _growths(nodes, box) if divides else (False, set())
    if not (chained or LOG in functions or has_poles or has_growths):
        return Regrouped(list(roots), False, [])
    # Where every domain is open, each point of it is a limit of points off the hyperplanes. A
    # switch on a hyperplane would give it a value that no such limit has.
    is_open = not any(f.closed or f is POWER_LOG or f is JUMP for f in functions)
    rewriter = _Rewriter(box, chained, is_open)
    rewriter.divides = has_growths
    done: dict[Node, Form] = {}
    for node in nodes:
        checkpoint()
        done[node] = rewriter.rebuilt(node, [done[child] for child in node.children])
        if node in finite:
            rewriter.finite.add(rewriter.graph.node(done[node]))
    new = [rewriter.graph.node(done[root]) for root in roots]
    ratios = [node for node in in_order(new) if node in rewriter.ratios] if rewriter.ratios else []
    return Regrouped(new, rewriter.extended, ratios)


def _growths(nodes: Sequence[Node], box: Box) -> tuple[bool, set[Node]]:
    """Whether some ratio can be divided through; and the `finite` logarithms to do it with."""
    logs = {n for n in nodes if n.kind is Kind.FUNCTION and n.function is POWER_LOG and n.variables}
    if not _has_ratio_of_growths(nodes, logs):  # even if no base can be 0
        return False, set()
    finite = _finite(logs, box)
    return _has_ratio_of_growths(nodes, finite), finite


def _has_ratio_of_growths(nodes: Sequence[Node], finite: Container[Node]) -> bool:
    products = (node for node in nodes[-_SAMPLED:] if node.kind is Kind.PRODUCT)
    return any(divided_through(Graph(), node, finite) for node in products)


def _finite(logs: set[Node], box: Box) -> set[Node]:
    """Those whose argument is positive wherever the box defines it."""
    tape = Tape([log.children[0] for log in logs])
    values = evaluate(tape, box)
    return {x for x, slot in zip(logs, tape.outputs, strict=True) if values and values[slot].lo > 0}


def _overflowing(nodes: Sequence[Node], box: Box) -> set[Node]:
    """Products a·exp(u) that doubles could take for 0·inf. As exp(log a + u), they share log a."""
    products = {
        node: growth
        for node in nodes
        if node.kind is Kind.PRODUCT
        for a, growth in (node.children, node.children[::-1])
        if is_exp(growth) and a.kind is Kind.VARIABLE and box[a.name].lo.is_zero()
    }

    def among(chosen: Sequence[Node]) -> set[Node]:
        tape = Tape([products[node].children[0] for node in chosen])
        values = evaluate(tape, box) or ()
        return {
            node
            for node, slot in zip(chosen, tape.outputs, strict=True)
            if values and values[slot].hi > _LARGEST_EXPONENT
        }

    # To miss a few costs only time, so a sample of a long table decides whether to look at it all.
    every = list(products)
    return among(every[:: -1 - len(every) // _SAMPLED]) and among(every)


class _Rewriter:
    def __init__(self, box: Box, chained: set[Node], open_domains: bool) -> None:
        self.graph = graph = Graph(longest_opened=1)
        self.box, self.chained, self.open_domains = box, chained, open_domains
        self.zeros = {  # an auxiliary unknown, whose name is in brackets, has no pole to follow
            graph.node(graph.variable(name))
            for name, x in box.items()
            if x.holds_zero() and x.lo < x.hi and not name.startswith("[")
        }
        self.extended, self.ratios, self.divides = False, set[Node](), False
        self.finite = set[Node]()  # logarithms of bases that cannot be 0
        self._signs: dict[Node, tuple[int, bool]] = {}  # its depth, and that it is never negative

    def rebuilt(self, node: Node, parts: list[Form]) -> Form:
        graph = self.graph
        if node.kind is Kind.PRODUCT:
            return self._product(node, *parts)
        if node.kind is Kind.FUNCTION and node.function is LOG and node.variables:
            return self._logarithm(graph.node(parts[0]), _LONGEST_LOG)
        if node.kind is Kind.FUNCTION and node.function is POWER_LOG:
            return self._log_of_base(parts[0]) or like(graph, node, parts)
        return like(graph, node, parts)

    def _log_of_base(self, base: Form) -> Form | None:
        """That of x/e, for a number x > 0 and an e that may be 0, so that the rows share log e."""
        graph, (size, factors) = self.graph, factorise(self.graph.node(base), 4, poles=True)
        if not (
            size > 0
            and len(factors) == 1
            and factors[0][0] in self.zeros
            and abs(factors[0][1]) == 1
        ):
            return None
        self.extended |= factors[0][1] < 0
        own = graph.scale(graph.apply(POWER_LOG, form(factors[0][0])), fmpq(factors[0][1]))
        return graph.sum([graph.apply(LOG, graph.number(size)), own], [1, 1])

    def _product(self, node: Node, a: Form, b: Form) -> Form:
        graph = self.graph
        for state, growth in (map(graph.node, pair) for pair in ((a, b), (b, a))):
            if is_exp(growth) and state.variables:
                if is_exp(state):
                    total = graph.sum([form(state.children[0]), form(growth.children[0])], [1, 1])
                    return graph.apply(
                        EXP if state.function is growth.function is EXP else POWER_EXP, total
                    )
                if node in self.chained and not is_exp(state) and self._is_nonnegative(state):
                    # With log 0 = -inf, as in a power, so that a start at 0 stays in the domain.
                    start = graph.apply(POWER_LOG, form(state))
                    return graph.apply(
                        POWER_EXP, graph.sum([start, form(growth.children[0])], [1, 1])
                    )
        return self._times(a, b)

    def _times(self, a: Form, b: Form, collects: bool = True) -> Form:
        graph, product = self.graph, self.graph.multiply(a, b)
        if self.divides and product.terms:
            product = divided_through(graph, graph.node(product), self.finite) or product
        if self.zeros and product.terms:
            whole = graph.node(product)
            better = continued(graph, whole, self.zeros)
            if better is None and self.open_domains and collects:
                # To collect its terms in turn would unfold a state run forward, exponentially.
                better = collected(graph, whole, self.zeros, partial(self._times, collects=False))
            if better is not None:
                self.extended, product = True, better
            if product.terms and (found := with_ratio(graph, graph.node(product), self.zeros)):
                self.ratios.add(found[1])
                return found[0]
        return product

    def _logarithm(self, node: Node, most: int) -> Form:
        """If a ≥ 0, a·b is positive exactly where a and b both are."""
        graph, parts = self.graph, node.children
        if is_exp(node):
            self.extended |= node.function is POWER_EXP
            return form(parts[0])
        if most and node.variables:
            if node.kind is Kind.PRODUCT and any(map(self._is_nonnegative, parts)):
                return graph.sum([self._logarithm(part, most - 1) for part in parts], [1, 1])
            if (
                node.kind is Kind.SUM
                and len(parts) == 1
                and not node.constant
                and node.weights[0] > 0
            ):
                size = graph.apply(LOG, graph.number(node.weights[0]))
                return graph.sum([size, self._logarithm(parts[0], most - 1)], [1, 1])
            if node.kind is Kind.FUNCTION:
                f = node.function
                q = (
                    f.q
                    if isinstance(f, RealPower)
                    else fmpq(f.n)
                    if isinstance(f, IntegerPower)
                    else None
                )
                if q is not None and (q.q != 1 or q.p % 2 or self._is_nonnegative(parts[0])):
                    return graph.scale(self._logarithm(parts[0], most - 1), q)
        return graph.apply(LOG, form(node))

    def _is_nonnegative(self, root: Node) -> bool:
        for node in in_order([root], self._signs):
            below = [self._signs[child] for child in node.children]
            depth = 1 + max((depth for depth, _ in below), default=0)
            known = all(sign for _, sign in below)
            if node.kind is Kind.VARIABLE:
                known = self.box[node.name].lo >= 0
            elif node.kind is Kind.SUM:
                known = known and min((node.constant, *node.weights)) >= 0
            elif node.kind is Kind.FUNCTION:
                f = node.function
                known = (
                    is_exp(node)
                    or isinstance(f, RealPower)
                    or (isinstance(f, IntegerPower) and (known or f.n % 2 == 0))
                )
            self._signs[node] = depth, known
        depth, known = self._signs[root]
        if not known and depth <= _SHALLOW and not root.partial:
            values = evaluate(Tape([root]), self.box)
            self._signs[root] = depth, values is not None and values[-1].lo >= 0
        return self._signs[root][1]
