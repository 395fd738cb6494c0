"""The distance from a tangent plane, against mpmath."""

import mpmath as mp
import pytest
from flint import arb
from hypothesis import given
from hypothesis import strategies as st
from support import decimals, end, expressions, real, value_of

from surefit.arithmetic.context import precision
from surefit.expression.graph import Graph
from surefit.expression.parser import Parser
from surefit.expression.syntax import evaluate
from surefit.problem.model import function_table
from surefit.solver.feasible.tangents import Tangents


def miss_and_bound(text, steps, centre, radius, shares):
    """Of x after so many steps x ← text."""
    graph, tree = Graph(), Parser(text, function_table(())).expression()
    values = {name: graph.variable(name) for name in centre}
    point = {name: real(x) + radius * real(shares[name]) for name, x in centre.items()}
    for _ in range(steps):
        values["x"] = evaluate(tree, graph, lambda use: values[use.name])
        point["x"] = value_of(text, point)
    with precision(256):
        middles = {name: arb(str(float(x))) for name, x in centre.items()}
        tangents = Tangents(middles, dict.fromkeys(centre, arb(radius)))
        value, slopes, rest = tangents.of(graph.node(values["x"]))
        plane = end(value.mid()) + sum(
            end(d.mid()) * radius * real(shares[name]) for name, d in slopes.items()
        )
    return abs(point["x"] - plane), end(rest)


@given(
    expressions("xy"), st.integers(1, 3), decimals(-2, 2), decimals(-2, 2),
    st.sampled_from([2.0**-4, 2.0**-12, 2.0**-30]), st.sampled_from([-1, 0.3, 1]),
    st.sampled_from([-1, 1]),
)  # fmt: skip
def test_the_rest_is_bounded(text, steps, x, y, radius, u, v):
    miss, bound = miss_and_bound(text, steps, {"x": x, "y": y}, radius, {"x": u, "y": v})
    assert not miss > bound * (1 + 1e-20) + mp.mpf(10) ** -50 * (1 + abs(miss))


@pytest.mark.parametrize("steps", [1, 10, 60])
def test_a_run_that_contracts_keeps_a_rest_of_second_order(steps):
    radius = 2.0**-30
    corner = {"x": 1, "y": -1}
    miss, bound = miss_and_bound("x*exp(y*(1 - x))", steps, {"x": 0.2, "y": 1.8}, radius, corner)
    assert miss <= bound < 100 * radius**2


@pytest.mark.parametrize("text", ["1/x", "abs(x)", "y + 0*log(x)"])
def test_there_is_no_bound_where_it_is_not_smooth(text):
    _, bound = miss_and_bound(text, 1, {"x": 0.01, "y": 1}, 2.0**-4, {"x": 1, "y": 1})
    assert not mp.isfinite(bound)
