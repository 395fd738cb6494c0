import pickle

import mpmath as mp
import pytest
from hypothesis import given
from support import encloses, enclosure, expressions, intervals, real, value_of

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.expression import syntax
from surefit.expression.derivatives import gradients
from surefit.expression.graph import Graph
from surefit.expression.parser import Parser
from surefit.expression.propagation import contract
from surefit.expression.tape import Tape, evaluate


def nodes(*texts):
    graph = Graph()
    trees = [Parser(text, FUNCTIONS).expression() for text in texts]
    return [
        graph.node(syntax.evaluate(t, graph, lambda use: graph.variable(use.name))) for t in trees
    ]


def close_or_inside(x, value):
    return encloses(x.inflated(x.of(1).lo * 1e-60), value)  # numerical derivatives are less exact


@given(expressions("xy", 7), intervals(-2, 2), intervals(-2, 2))
def test_values_derivatives_and_contraction_hold_the_truth(text, a, b):
    def f(x, y):
        return value_of(text, {"x": x, "y": y})

    point = real(a[2]), real(b[2])
    with precision(250):
        tape, box = Tape(nodes(text)), {"x": enclosure(*a[:2]), "y": enclosure(*b[:2])}
        values = evaluate(tape, box)
        first = gradients(tape, values, box)
        zero = enclosure(0, 0)
        assert encloses(values[-1], f(*point))
        assert close_or_inside(first[-1].get("x", zero), mp.diff(f, point, (1, 0)))
        assert close_or_inside(first[-1].get("y", zero), mp.diff(f, point, (0, 1)))
        target = evaluate(tape, {"x": enclosure(a[2], a[2]), "y": enclosure(b[2], b[2])})[-1]
        narrowed = contract(tape, box, box, {tape.outputs[0]: target})
        assert encloses(narrowed["x"], point[0]) and encloses(narrowed["y"], point[1])


@pytest.mark.parametrize(
    "text",
    [
        "x + 0/x",
        "x + 0*log(x)",
        "x*x/x",
        "1/(1/x)",
        "x + log(x) - log(x)",
        "x + (1/x)^0 - 1",
        "sqrt(x - 1)^2 + 1",
    ],
)
def test_building_the_graph_never_widens_a_domain(text):
    assert not [s for s in sf.solve(text, {"x": (-0.5, 0.5)}).solutions if s.proof == "unique"]


def test_a_deep_graph_pickles_without_recursion():
    graph = Graph()
    value = graph.variable("x")
    for _ in range(5000):
        value = graph.apply(FUNCTIONS["sin"], value)
    assert len(pickle.loads(pickle.dumps(Tape([graph.node(value)]))).steps) == 5001
