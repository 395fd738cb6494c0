"""A binomial count whose total need not be whole, as in a chain binomial with an unknown pool.

A count y with the total n ≥ y and the mean m = n·p has the probability
Γ(n + 1)/(Γ(y + 1)·Γ(n - y + 1))·pʸ·(1 - p)ⁿ⁻ʸ, for 0 ≤ p < 1. Let H and δ be as in `likelihood`,
r = n - y and s = n - m, and let T(x) = 2·(log Γ(x + 1) + x - x·log x). Stirling's formula at r + 1
and n + 1 gives -2·log L = H(y, m) + H(r + 1, s + 1) + T(y) + R, which is smooth up to r = 0, with

    R/2 = r·log(1 + 1/s) - n·log(1 + 1/n) + log(1 - m/(n + 1)) - ½·log(1 - y/(n + 1))
          + δ(r + 1) - δ(n + 1).

T(y) + R is T(y) + T(r) - T(n) plus H(r, s) - H(r + 1, s + 1). Neither is negative: T is concave
with T(0) = 0, and H is convex and homogeneous with H(1, 1) = 0.
"""

from __future__ import annotations

from collections import Counter

from flint import fmpq

from surefit.arithmetic.densities import STIRLING
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.errors import quoted
from surefit.expression.factors import factorise
from surefit.expression.graph import Form, Graph, form
from surefit.problem.levels import split
from surefit.problem.model import dynamics
from surefit.problem.setup import Setup, is_complete

_LOG1P = FUNCTIONS["log1p"]
_FACTORS = 12  # that are looked at


def has_real_total(setup: Setup, column: str) -> bool:
    """Whether a binomial's total uses an unknown, or a state that is not always recorded."""
    noise, known = setup.noise.get(column), dynamics(setup.model)
    names = list(noise.names) if noise and noise.kind == "binomial" else []
    unknowns = {name.rpartition(":")[2] for name in setup.unknowns}
    for name in names:
        if split(name)[0] in unknowns:
            return True
        if name in known.rules and not (name in setup.recorded and is_complete(setup, name)):
            if known.rules[name].is_state:
                return True
            names += {use.name for use in known.rules[name].uses}.difference(names)
    return False


def real_total_notes(setup: Setup) -> list[str]:
    return [
        f"The total of {name}, {quoted(noise.argument.text)}, need not be a whole number. It is "
        "taken as real, with the gamma function for its factorials."
        for name, noise in setup.noise.items()
        if noise.argument and name in setup.recorded and has_real_total(setup, name)
    ]


def chance(graph: Graph, mean: Form, total: Form) -> Form:
    """m/n. Where n is a factor of m it is cancelled, so that an empty pool has a chance too."""
    if not (mean.constant or any(mean.terms.values())):
        return mean
    (above, own), (below, others) = (
        factorise(graph.node(x), _FACTORS, poles=True) for x in (mean, total)
    )
    left = Counter(own)
    left.subtract(others)
    if min(left.values()) < 0:
        return _over(graph, mean, total)
    found = graph.number(above / below)
    for node, power in left.elements():
        found = graph.multiply(found, graph.power(form(node), graph.number(fmpq(power))))
    return found


def shifted(graph: Graph, count: fmpq, mean: Form, total: Form) -> tuple[Form, Form, Form]:
    """For a count above 0: r + 1, log((s + 1)/(r + 1)) and R."""
    y, one = graph.number(count), graph.number(fmpq(1))
    r = graph.subtract(total, y)
    s = graph.multiply(total, graph.subtract(one, chance(graph, mean, total)))
    after, whole = (graph.sum([x, one], [1, 1]) for x in (r, total))

    def log1p(above: Form, below: Form, sign: int = 1) -> Form:
        return graph.apply(_LOG1P, graph.scale(_over(graph, above, below), fmpq(sign)))

    half = [
        graph.multiply(r, log1p(one, s)),
        graph.multiply(total, log1p(one, total)),
        log1p(mean, whole, -1),
        graph.scale(log1p(y, whole, -1), fmpq(1, 2)),
        graph.apply(STIRLING, after),
        graph.apply(STIRLING, whole),
    ]
    rest = graph.scale(graph.sum(half, [1, -1] * 3), fmpq(2))
    return after, log1p(graph.subtract(y, mean), after), rest


def _over(graph: Graph, above: Form, below: Form) -> Form:
    return graph.multiply(above, graph.power(below, graph.number(fmpq(-1))))
