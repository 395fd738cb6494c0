import pytest
from flint import fmpq

from surefit.arithmetic.context import precision
from surefit.expression.graph import Graph
from surefit.expression.parser import Parser
from surefit.expression.syntax import evaluate
from surefit.problem.model import function_table
from surefit.structure.signs import Signs


@pytest.mark.parametrize(
    ("text", "proved"),
    [
        ("1 - (c + (1 - c)*(1 - exp(-x^2)))", True),
        ("c + (d - c)*exp(-x^2)", True),
        ("1 - exp(x)/(1 + exp(x))", True),
        ("c + (d - c)*exp(x)", False),
        ("0.2 - c*(1 - c)", False),  # positive at both ends of c
        ("1 + 1/x", False),  # and so is this, with a pole between
        ("1/(1 + c) + c/2 - 0.99", False),
    ],
)
def test_corners_prove_a_sign_only_where_they_may(text, proved):
    graph, unit = Graph(), (fmpq(0), fmpq(1))
    tree = Parser(text, function_table([])).expression()
    with precision():
        node = graph.node(evaluate(tree, graph, lambda use: graph.variable(use.name)))
        signs = Signs({"c": unit, "d": unit, "x": (fmpq(-9), fmpq(9))})
        assert signs.never_negative(node) == proved
