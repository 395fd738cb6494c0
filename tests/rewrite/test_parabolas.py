"""A completed square is the same function, with its exact range."""

from fractions import Fraction

from flint import fmpq
from hypothesis import given
from hypothesis import strategies as st
from support import encloses, enclosure, real

from surefit.arithmetic.context import precision
from surefit.expression.graph import Graph
from surefit.expression.tape import Tape, evaluate
from surefit.rewrite.parabolas import with_squares

small = st.integers(-6, 6)


@given(small, small.filter(bool), small, small.filter(bool), small, st.integers(0, 5))
def test_the_range_of_a_product_of_two_lines_is_exact(a, u, b, v, lo, width):
    graph = Graph()
    lines = [
        graph.sum([graph.number(fmpq(c)), graph.scale(graph.variable("x"), fmpq(w))], [1, 1])
        for c, w in ((a, u), (b, v))
    ]
    with precision():
        tape = Tape(with_squares([graph.node(graph.multiply(*lines))]))
        found = evaluate(tape, {"x": enclosure(lo, lo + width)})[-1]
    vertex = min(max(-(Fraction(a, u) + Fraction(b, v)) / 2, lo), lo + width)
    values = [(a + u * x) * (b + v * x) for x in (lo, vertex, lo + width)]
    assert all(encloses(found, real(Fraction(y))) for y in values)
    assert float(found.width()) < max(values) - min(values) + 1e-9
