"""Forms, adjoints and derivatives of whole programs, against mpmath."""

import re

import mpmath as mp
import numpy as np
import probes
from hypothesis import given
from hypothesis import strategies as st
from support import expressions, intervals, value_of

from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.compiled.arithmetic.program import ADDEND, SQUARE, Program, Row
from surefit.compiled.kernels.objective import CompiledObjective
from surefit.expression import syntax
from surefit.expression.graph import Graph
from surefit.expression.parser import Parser
from surefit.search.budget import Budget


def program(texts, kind=SQUARE, memory=0):
    graph = Graph(longest_opened=1)
    trees = [Parser(text, FUNCTIONS).expression() for text in texts]
    forms = [syntax.evaluate(tree, graph, lambda use: graph.variable(use.name)) for tree in trees]
    with precision():
        return Program([Row(graph.node(form), kind) for form in forms], ["x", "y"], memory=memory)


def nested(step):
    texts = ["x*y + sin(x)"]
    for _ in range(2):
        inner = f"tanh({texts[-1]})"
        texts.append(re.sub(r"\bs\b", inner, step) + f" + {inner}*exp(-{inner})")
    return texts


def box_and_point(a, b):
    return np.array([a[:2], b[:2]], dtype=float), {
        "x": mp.mpf(float(a[2])),
        "y": mp.mpf(float(b[2])),
    }


@given(expressions(["x", "y", "(c*x)", "(y + c)"], 6))
def test_rows_and_their_slopes_at_a_point(shape):
    texts = [
        shape.replace("(c*", f"({c}*").replace(" c)", f" {c})") + f" - {c}" for c in (2, 0.5, 3, 2)
    ]
    objective = CompiledObjective(program(texts), Budget())
    for x, y in [(0.25, 0.75), (-1.5, 2.0)]:
        jacobian = objective.linearised(np.array([x, y]))[1]
        for text, row, slopes in zip(texts, objective.machine.rows, jacobian, strict=True):
            value, found = value_of(text, {"x": x, "y": y}), objective.machine.values[row.step]
            slope = mp.diff(lambda v, text=text, y=y: value_of(text, {"x": v, "y": y}), x)
            assert found.lo <= value <= found.hi < found.lo + 1e-9 * (1 + abs(value))
            assert abs(slopes[0] - slope) < 1e-9 * (1 + abs(slope) + abs(value))


@given(
    expressions(["s", "s", "x", "y"], 4),
    intervals(-1, 1),
    intervals(-1, 1),
    st.sampled_from([0, 8]),
)
def test_forms_and_adjoints_of_a_nested_model_hold(step, a, b, memory):
    texts, (box, point), out = nested(step), box_and_point(a, b), np.array([np.inf, 0])
    m = program(texts, memory=memory).machine()
    m.rows["dual"] = 1, -2, 0.5
    assert probes.probe(probes.SWEEP, m, box, out) and m.steps["is_link"].any()
    offsets = {k: point[name] - m.values[k].centre for k, name in ((1, "x"), (2, "y"))}
    total = -sum(m.values[k].adjoint * offset for k, offset in offsets.items())
    for text, row in zip(texts, m.rows, strict=True):
        value, found, step = value_of(text, point), m.values[row.step], m.steps[row.step]
        linear = sum(
            m.coefficients[i] * offsets[m.symbols[i]] for i in range(step.start, step.links)
        )
        assert found.lo <= value <= found.hi and abs(value - found.centre - linear) <= found.blur
        total += row.dual * (value - found.centre)
    assert abs(total) <= out.sum()


@given(expressions(["s", "s", "x", "y"], 4), intervals(-1, 1), intervals(-1, 1))
def test_derivatives_of_a_nested_model_hold(step, a, b):
    text, (box, point) = nested(step)[-1], box_and_point(a, b)
    objective, along_x = CompiledObjective(program([text], ADDEND), Budget()), np.array([1.0, 0.0])
    if objective.prepare(box, box):
        for order, (lo, hi) in enumerate(
            [objective.slope(along_x), objective.second_slopes(along_x, [along_x])[0]], 1
        ):
            assert (
                lo - 1e-60
                <= mp.diff(lambda v: value_of(text, point | {"x": v}), point["x"], order)
                <= hi + 1e-60
            )


def test_a_stable_model_run_forward_stays_narrow():
    """Plain intervals would triple at each of the sixty steps."""
    graph = Graph(longest_opened=1)
    tree, state = Parser("s*exp(y*(1 - s))", FUNCTIONS).expression(), graph.variable("x")
    for _ in range(60):
        known = {"s": state, "y": graph.variable("y")}
        state = syntax.evaluate(tree, graph, lambda use, known=known: known[use.name])
    with precision():
        m = Program([Row(graph.node(state))], ["x", "y"]).machine()
    assert probes.probe(probes.SURVEY, m, np.array([[0.5, 0.51], [1.5, 1.51]]), np.zeros(2)) == 2
    assert m.values[-1].lo <= 1 <= m.values[-1].hi < m.values[-1].lo + 1e-6
