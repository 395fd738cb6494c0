import pickle
import re

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from support import encloses, enclosure, expressions, intervals, real, value_of

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.compiled.batch import Batch, quietly
from surefit.compiled.residuals import Residuals
from surefit.expression import syntax
from surefit.expression.derivatives import gradients, hessians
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
        second, zero = hessians(tape, values, first), enclosure(0, 0)
        assert encloses(values[-1], f(*point))
        assert close_or_inside(first[-1].get("x", zero), mp.diff(f, point, (1, 0)))
        assert close_or_inside(second[-1].get(("x", "y"), zero), mp.diff(f, point, (1, 1)))
        assert close_or_inside(second[-1].get(("y", "y"), zero), mp.diff(f, point, (0, 2)))
        target = evaluate(tape, {"x": enclosure(a[2], a[2]), "y": enclosure(b[2], b[2])})[-1]
        narrowed = contract(tape, box, box, {tape.outputs[0]: target})
        assert encloses(narrowed["x"], point[0]) and encloses(narrowed["y"], point[1])


@given(expressions(["x", "y", "(c*x)", "(y + c)"], 6))
def test_stacked_rows_hold_each_residual(shape):
    texts = [
        shape.replace("(c*", f"({c}*").replace(" c)", f" {c})") + f" - {c}" for c in (2, 0.5, 3, 2)
    ]
    with precision(), quietly():
        residuals = Residuals(nodes(*texts), ["x", "y"])
        jet = residuals.jet(Batch.point(np.array([[0.25, -1.5], [0.75, 2.0]])), 1)
    for row, k in enumerate(residuals.tape.order):
        for box, (x, y) in enumerate([(0.25, 0.75), (-1.5, 2.0)]):
            value = value_of(texts[k], {"x": x, "y": y})
            slope = mp.diff(lambda v, k=k, y=y: value_of(texts[k], {"x": v, "y": y}), x)
            assert jet.residuals.lo[row, box] <= value <= jet.residuals.hi[row, box]
            assert jet.residuals.width()[row, box] < 1e-9 * (1 + abs(value))
            assert (
                jet.jacobian.lo[0, row, box] - 1e-90
                <= slope
                <= jet.jacobian.hi[0, row, box] + 1e-90
            )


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


@given(expressions(["s", "s", "x", "y"], 4), intervals(-1, 1), intervals(-1, 1))
def test_chained_enclosures_of_a_nested_model_hold(step, a, b):
    texts = ["x*y + sin(x)"]
    for _ in range(2):
        inner = f"tanh({texts[-1]})"
        texts.append(re.sub(r"\bs\b", inner, step) + f" + {inner}*exp(-{inner})")
    boxes = Batch(*(np.array([[float(a[k])], [float(b[k])]]) for k in (0, 1)))
    x, y = float(a[2]), float(b[2])
    with precision(), quietly():
        residuals = Residuals(nodes(*texts), ["x", "y"])
        jet = residuals.jet(boxes, 2, residuals.jet(Batch.point(boxes.mid()), 0))
    assert residuals.links
    for row, k in enumerate(residuals.tape.order):

        def f(v, text=texts[k]):
            return value_of(text, {"x": v, "y": mp.mpf(y)})

        assert jet.residuals.lo[row, 0] <= f(mp.mpf(x)) <= jet.residuals.hi[row, 0]
        for order, found in ((1, jet.jacobian[0]), (2, jet.second[0, 0])):
            assert found.lo[row, 0] - 1e-60 <= mp.diff(f, x, order) <= found.hi[row, 0] + 1e-60
