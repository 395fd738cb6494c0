"""Multiplying out keeps each equation's value, and lets a network's terms cancel."""

from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st
from long_problems import limited
from support import decimals, encloses, enclosure, value_of

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.expression import syntax
from surefit.expression.graph import Graph
from surefit.expression.parser import Parser
from surefit.expression.tape import Tape, evaluate
from surefit.problem.model import function_table
from surefit.rewrite.products import with_shared_products


def nodes(texts):
    graph = Graph()
    trees = [Parser(text, function_table(())).expression() for text in texts]
    return [graph.node(syntax.evaluate(t, graph, lambda u: graph.variable(u.name))) for t in trees]


factors = st.lists(
    st.sampled_from(["x", "y", "z", "exp(x*(y + 1))", "1/(9 + z)", "x*y", "(y - z)^2"]),
    min_size=2, max_size=2, unique=True,
)  # fmt: skip


@given(factors, st.lists(decimals(0.1, 3), min_size=7, max_size=7))
def test_each_equation_keeps_its_value(pair, numbers):
    (u, v), (a, b, c, d, *values) = pair, map(float, numbers)
    texts = [
        f"({u})*({a} + {b}*({v})) - {c}",
        f"({v})*({c} - {d}*({u})) + z",
        f"({u} + {a})*({v} - {d})*2",
        f"({u})*({v} + 4) - ({v})*({u} + 5)",
    ]
    point, given_roots = dict(zip("xyz", values, strict=True)), nodes(texts)
    with precision():
        tape = Tape(roots := with_shared_products(given_roots))
        found = evaluate(tape, {n: enclosure(str(x), str(x)) for n, x in point.items()})
    assert roots != given_roots
    for text, slot in zip(texts, tape.outputs, strict=True):
        assert encloses(found[slot], value_of(text, point)) and found[slot].width() < 1e-20


def test_factors_stay_where_they_are_fewer():
    roots = nodes(f"{x}*(1 - 2*a - 3*b - 4*c - 5*d)" for x in "abcd")
    assert with_shared_products(roots) == roots


def test_a_factored_steady_state_is_no_harder():
    """Each species binds the next, which makes the one after. All rates balance at 1."""
    n, system = 8, []
    for i in range(n):
        before, x, after, other = (f"x{(i + k) % n}" for k in (-1, 0, 1, -2))
        system.append(
            f"901 + 900*{other}*{before} + 5*({after} + x{(i + 2) % n})"
            f" - {x}*(11 + 900*{before} + 900*{after})"
        )
    with limited(1500):
        result = sf.solve(system, {f"x{i}": (0, 100) for i in range(n)})
    assert result.status == "complete"
    assert any(all(Fraction(1) in x for x in s.box.values()) for s in result.solutions)
