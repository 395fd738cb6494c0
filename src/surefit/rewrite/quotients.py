"""Quotients rewritten so that intervals can follow them to a zero of the denominator."""

from __future__ import annotations

from collections.abc import Callable, Container
from functools import reduce

from flint import fmpq

from surefit.arithmetic.elementary import FUNCTIONS, LOG, POWER_EXP, POWER_LOG
from surefit.arithmetic.enclosure import NONNEGATIVE, Enclosure
from surefit.arithmetic.functions import IntegerPower, Unary
from surefit.expression.factors import Factors, factorise, is_exp
from surefit.expression.graph import Form, Graph, Kind, Node, form, opened

Monomial = frozenset[tuple[Node, int]]
_DEEPEST, _MOST_TERMS, _FACTORS = 6, 8, 24  # of an expansion; a model run forward has no end


class _Extension(Unary):
    """G(x)/x, continued to x = 0. Only the compiled core needs more than its sign."""

    def __init__(self, name: str, total: bool) -> None:
        self.name, self.total = name, total

    def enclose(self, x: Enclosure) -> Enclosure:
        return NONNEGATIVE


EXPREL, LOGREL = _Extension("(exp(x) - 1)/x", True), _Extension("log(1 + x)/x", False)


def _factors(node: Node) -> tuple[fmpq, Factors]:
    return factorise(node, _FACTORS, poles=True)


def product_of(graph: Graph, scale: fmpq, factors: Factors) -> Form:
    powers = [graph.power(form(f), graph.number(fmpq(p))) for f, p in factors]
    return reduce(graph.multiply, powers, graph.number(scale))


def vanishing(graph: Graph, node: Node) -> tuple[fmpq, Unary, Node] | None:
    """k, G and w with node = k·w·G(w)."""
    if node.kind is Kind.SUM and len(node.children) == 1 and is_exp(node.children[0]):
        if node.constant and node.weights[0] == -node.constant:
            return node.weights[0], EXPREL, node.children[0].children[0]
    elif node.kind is Kind.FUNCTION:
        argument = node.children[0]
        if node.function in (FUNCTIONS["expm1"], FUNCTIONS["log1p"]):
            return fmpq(1), EXPREL if node.function.total else LOGREL, argument
        constant, terms = opened(argument)
        if node.function in (LOG, POWER_LOG) and constant == 1:
            return fmpq(1), LOGREL, graph.node(Form(fmpq(0), terms))
    return None


def continued(graph: Graph, node: Node, zeros: Container[Node]) -> Form | None:
    """A product with a factor such as (1 - exp(-c·x))/c, where c may be 0, continued to c = 0.

    With another divisor that may be 0, the factor c is brought out for `with_ratio`.
    """
    scale, factors = _factors(node)
    for divisor in [pair for pair in factors if pair[1] == -1 and pair[0] in zeros]:
        for pair in factors:
            if pair[1] == 1 and (found := vanishing(graph, pair[0])):
                k, function, w = found
                size, parts = _factors(w)
                if any(p == 1 and f in zeros for f, p in parts):
                    rest = [*factors, *parts]
                    cancelled = [divisor, (divisor[0], 1)] if (divisor[0], 1) in parts else []
                    for used in (pair, *cancelled):
                        rest.remove(used)
                    rest.append((graph.node(graph.apply(function, form(w))), 1))
                    return product_of(graph, scale * k * size, rest)
    return None


def divided_through(graph: Graph, node: Node, finite: Container[Node]) -> Form | None:
    """A product with e^u/(e^u + g), as 1/(1 + g·e^-u), in which e^u occurs once.

    e^u must not be a power that can be 0. `finite` has the logarithms of bases that cannot.
    """
    scale, factors = _factors(node)
    for below, power in factors:
        constant, terms = opened(below)
        shared = [f for f, p in factors if p == 1 and is_exp(f) and f.variables and terms.get(f)]
        if power == -1 and shared and not _may_vanish(shared[0], finite):
            growth, exp = shared[0], shared[0].function
            less = graph.scale(form(growth.children[0]), fmpq(-1))
            parts = [graph.number(terms.pop(growth)), graph.scale(graph.apply(exp, less), constant)]
            for term, weight in terms.items():
                if is_exp(term):
                    part = graph.apply(POWER_EXP, graph.sum([form(term.children[0]), less], [1, 1]))
                else:
                    part = graph.multiply(form(term), graph.apply(exp, less))
                parts.append(graph.scale(part, weight))
            factors.remove((growth, 1))
            factors.remove((below, -1))
            return product_of(
                graph, scale, [*factors, (graph.node(graph.sum(parts, [1] * len(parts))), -1)]
            )
    return None


def collected(
    graph: Graph, node: Node, zeros: Container[Node], multiply: Callable[[Form, Form], Form]
) -> Form | None:
    """A monomial over a sum that shares its unknowns, as 1 over a sum of monomials in those that
    may be 0. So K·N/(N + (K - N)·e) is 1/((1 - e)/K + e/N), which has a bound as K and N vanish.

    The result is undefined where one of those unknowns is 0.
    """
    scale, factors = _factors(node)
    above = [(f, p) for f, p in factors if p > 0 and f in zeros]
    for pair in factors:
        if above and pair[1] == -1 and pair[0].kind is Kind.SUM:
            terms = _laurent(graph, pair[0], zeros, 0)
            present = {f for monomial in terms for f, _ in monomial}
            shared = [(f, p) for f, p in above if f in present]
            if shared and len(present) > 1 and (len(shared) > 1 or _has_pole(terms)):
                inverse = reduce(times, (frozenset([(f, -p)]) for f, p in shared))  # f may repeat
                parts = [
                    multiply(c, product_of(graph, fmpq(1), _sorted(times(monomial, inverse))))
                    for monomial, c in terms.items()
                ]
                below = graph.node(graph.sum(parts, [1] * len(parts)))
                rest = list(factors)
                for used in (pair, *shared):
                    rest.remove(used)
                return product_of(graph, scale, [*rest, (below, -1)])
    return None


def with_ratio(graph: Graph, node: Node, zeros: Container[Node]) -> tuple[Form, Node] | None:
    """A product such as r·(1 - N/K), where r and K may both be 0, as r - N·(r/K); and that ratio.

    Near r = K = 0 the ratio can be anything, but every row must share one value of it. The same
    goes for b·log(e).
    """

    def pole(factors: Factors) -> tuple[Node, int] | None:
        for f, p in factors:
            is_log = p == 1 and f.kind is Kind.FUNCTION and f.function in (LOG, POWER_LOG)
            below = f.children[0] if is_log else f if p == -1 else None
            if below is not None and below in zeros and below is not z:
                return f, p
        return None

    scale, factors = _factors(node)
    z = next((f for f, p in factors if p == 1 and f in zeros), None)
    if z is None:
        return None
    factors.remove((z, 1))
    if pole(factors):  # in a·b/c, either factor may vanish with c
        others = [pair for pair in factors if pair[1] == 1 and pair[0] in zeros]
        factors = [pair for pair in factors if pair not in others]
        z = graph.node(product_of(graph, fmpq(1), [(z, 1), *others]))
    sums = [[pair] for pair in factors if pair[1] == 1 and pair[0].kind is Kind.SUM]
    for taken in [[pair] for pair in [pole(factors)] if pair] + sums:
        constant, terms = opened(graph.node(product_of(graph, fmpq(1), taken)))
        parts = [(weight, *_factors(term)) for term, weight in terms.items()]
        if divisor := next(filter(None, (pole(own) for _, _, own in parts)), None):
            ratio = graph.node(product_of(graph, fmpq(1), [(z, 1), divisor]))
            total = [graph.scale(form(z), constant)]
            for weight, size, own in parts:
                factor = ratio if divisor in own else z
                own = [pair for k, pair in enumerate(own) if factor is z or k != own.index(divisor)]
                total.append(product_of(graph, weight * size, [*own, (factor, 1)]))
            factors.remove(taken[0])
            return graph.multiply(
                product_of(graph, scale, factors), graph.sum(total, [1] * len(total))
            ), ratio
    return None


def _may_vanish(growth: Node, finite: Container[Node]) -> bool:
    """As a power may, if its exponent can be -inf."""
    if growth.function is not POWER_EXP:
        return False
    _, factors = _factors(growth.children[0])
    return any(f.variables and f.children and f not in finite for f, _ in factors)


def _has_pole(terms: dict[Monomial, Form]) -> bool:
    return any(p < 0 for monomial in terms for _, p in monomial)


def _sorted(monomial: Monomial) -> Factors:
    return sorted(monomial, key=lambda pair: pair[0].name)


def times(a: Monomial, b: Monomial) -> Monomial:
    powers = dict(a)
    for f, p in b:
        powers[f] = powers.get(f, 0) + p
    return frozenset((f, p) for f, p in powers.items() if p)


def _laurent(graph: Graph, node: Node, zeros: Container[Node], depth: int) -> dict[Monomial, Form]:
    """The node as Σ coefficient·monomial. A coefficient may depend on anything."""
    one, whole = graph.number(fmpq(1)), {frozenset[tuple[Node, int]](): form(node)}
    if node in zeros:
        return {frozenset([(node, 1)]): one}
    if node.kind is Kind.FUNCTION:
        if isinstance(node.function, IntegerPower) and node.children[0] in zeros:
            return {frozenset([(node.children[0], node.function.n)]): one}
        return whole
    if depth > _DEEPEST or not node.children:
        return whole
    parts = [_laurent(graph, child, zeros, depth + 1) for child in node.children]
    if node.kind is Kind.SUM:
        pairs = [(frozenset[tuple[Node, int]](), graph.number(node.constant))] * bool(node.constant)
        for part, weight in zip(parts, node.weights, strict=True):
            pairs += [(monomial, graph.scale(c, weight)) for monomial, c in part.items()]
    else:
        pairs = [
            (times(a, b), graph.multiply(c, d))
            for a, c in parts[0].items()
            for b, d in parts[1].items()
        ]
    terms: dict[Monomial, Form] = {}
    for monomial, c in pairs:
        terms[monomial] = graph.sum([terms[monomial], c], [1, 1]) if monomial in terms else c
    return terms if len(terms) <= _MOST_TERMS else whole
