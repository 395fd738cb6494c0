"""Derivatives as formulas."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from flint import fmpq

from surefit.arithmetic.corners import JUMP, RAMP
from surefit.arithmetic.densities import DEVIANCE
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.arithmetic.functions import Derivative, Function, IntegerPower, RealPower, Unary
from surefit.expression.factors import factorise
from surefit.expression.graph import Form, Graph, Kind, Node, form, in_order, like
from surefit.expression.parser import Parser
from surefit.expression.syntax import Algebra, Tree, V, evaluate

# Of y = G(x), wherever G is smooth.
_DERIVATIVES = {
    "exp": "y", "log": "1/x", "log2": "1/x/log(2)", "log10": "1/x/log(10)", "log1p": "1/(1 + x)",
    "sqrt": "0.5/y", "expm1": "exp(x)", "sin": "cos(x)", "cos": "-sin(x)", "tan": "1 + y^2",
    "sinh": "cosh(x)", "cosh": "sinh(x)", "tanh": "1 - y^2", "asin": "1/sqrt(1 - x^2)",
    "acos": "-1/sqrt(1 - x^2)", "atan": "1/(1 + x^2)", "erf": "2*exp(-x^2)/sqrt(pi)",
    "lambertw": "exp(-y)/(1 + y)", "abs": "2*jump(x) - 1", RAMP.name: "jump(x)", JUMP.name: "0",
    "power exp": "y", "power log": "1/x", "^(1)": "1",
}  # fmt: skip


@cache
def _formula(name: str) -> Tree:
    return Parser(_DERIVATIVES[name], FUNCTIONS | {"jump": JUMP}).expression()


def derivative(algebra: Algebra[V], function: Unary, x: V, y: V) -> V:
    """G′(x), where y = G(x). One that has no formula is known through Arb's series."""
    if function.name in _DERIVATIVES and not isinstance(function, Function):
        return evaluate(_formula(function.name), algebra, lambda use: x if use.name == "x" else y)
    if isinstance(function, IntegerPower | RealPower):
        q = fmpq(function.n) if isinstance(function, IntegerPower) else function.q
        return algebra.multiply(algebra.number(q), algebra.power(x, algebra.number(q - 1)))
    return algebra.apply(Derivative(function, 1), x)


def gradient(
    squares: Sequence[Node], addends: Sequence[Node], names: Sequence[str]
) -> tuple[list[Node], Node]:
    """Of F = Σ square² + Σ addend, by reverse differentiation; and F, which has the terms'
    domain."""
    graph, done = Graph(longest_opened=1), dict[Node, Form]()
    for node in in_order([*squares, *addends]):
        done[node] = like(graph, node, [done[child] for child in node.children])
    terms = [*(_squared(graph, done[node]) for node in squares), *(done[node] for node in addends)]
    total = graph.node(graph.sum(terms, [1] * len(terms)))
    adjoints, found = {total: [graph.number(fmpq(1))]}, dict[str, Form]()
    for node in reversed(in_order([total])):
        if not (node.variables and (parts := adjoints.pop(node, None))):
            continue
        own, children = graph.sum(parts, [1] * len(parts)), node.children
        own = form(graph.node(own)) if len(own.terms) > 1 else own
        if node.kind is Kind.VARIABLE:
            found[node.name] = own
            continue
        if node.kind is Kind.SUM:
            slopes = list(map(graph.number, node.weights))
        elif node.kind is Kind.PRODUCT:
            slopes = list(map(form, children[::-1]))
        else:
            slopes = [derivative(graph, node.function, form(children[0]), form(node))]
        for child, slope in zip(children, slopes, strict=True):
            adjoints.setdefault(child, []).append(graph.multiply(own, slope))
    return [graph.node(found.get(name, graph.number(fmpq(0)))) for name in names], total


def _squared(graph: Graph, root: Form) -> Form:
    """The square of the root deviance D(u) is 2·(expm1(u) - u), whose derivative has a formula."""
    two, (size, factors) = graph.number(fmpq(2)), factorise(graph.node(root), 4)
    is_deviance = [
        f.kind is Kind.FUNCTION and f.function is DEVIANCE and p == 1 for f, p in factors
    ]
    if not any(is_deviance):
        return graph.power(root, two)
    product = graph.number(size**2)
    for (factor, power), is_own in zip(factors, is_deviance, strict=True):
        part = graph.power(form(factor), graph.number(fmpq(2 * power)))
        if is_own:
            u = form(factor.children[0])
            part = graph.multiply(two, graph.subtract(graph.apply(FUNCTIONS["expm1"], u), u))
        product = graph.multiply(product, part)
    return product
