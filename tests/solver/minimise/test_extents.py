"""The values that quantities take on a sublevel set."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decimals, encloses, enclosure, end, expressions, real, starved, value_of

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.expression.graph import Graph
from surefit.expression.parser import Parser
from surefit.expression.syntax import evaluate
from surefit.search.budget import Budget
from surefit.solver.minimise.extents import extents
from surefit.solver.minimise.objective import Terms


def found(squares, level, quantities, starts, addends=(), size=3):
    graph = Graph()

    def node(text):
        tree = Parser(text, FUNCTIONS).expression()
        return graph.node(evaluate(tree, graph, lambda use: graph.variable(use.name)))

    with precision(), np.errstate(all="ignore"):
        return extents(
            Terms(list(map(node, squares)), list(map(node, addends))),
            dict.fromkeys(starts[0], (fmpq(-size), fmpq(size))),
            enclosure(level, level),
            {text: node(text) for text in quantities},
            starts,
            Budget(),
        )


def assert_extent(extent, lo, hi):
    assert extent.complete and end(extent.outer.lo) <= lo <= end(extent.inner.lo)
    assert (
        end(extent.inner.hi)
        <= hi
        <= end(extent.outer.hi)
        <= end(extent.outer.lo) + 1.005 * (hi - lo)
    )


def test_a_disc():
    disc = found(["a - 1", "b"], 1, ["a + 2*b", "(a - 1)*b", "exp(a)"], [{"a": 1, "b": 0}])
    for name, lo, hi in [
        ("a", 0, 2),
        ("a + 2*b", 1 - mp.sqrt(5), 1 + mp.sqrt(5)),
        ("(a - 1)*b", -0.5, 0.5),
        ("exp(a)", 1, mp.e**2),
    ]:
        assert_extent(disc[name], lo, hi)
        assert disc[name].at_edge == () and len(disc[name].pieces) == 1


def test_a_bent_ridge_that_a_range_ends():
    ridge = found(["10*(b - a^2/4)"], 1, [], [{"a": 0, "b": 0}], addends=["exp(-a)/100"])
    assert ridge["a"].at_edge == ("lower", "upper") and ridge["b"].at_edge == ("upper",)
    assert end(ridge["b"].outer.hi) == pytest.approx(
        2.25 + 0.1 * mp.sqrt(1 - mp.exp(-3) / 100), abs=0.005
    )


def test_a_second_piece_is_found_from_the_first():
    a = found(["a^2 - 4"], 1, [], [{"a": 2}])["a"]
    assert_extent(a, -mp.sqrt(5), mp.sqrt(5))
    assert [float(x.lo) for x in a.pieces] == pytest.approx([-(5**0.5), 3**0.5], abs=0.01)


def test_a_quantity_that_is_undefined_somewhere_does_not_cut_the_set():
    disc = found(["a", "b"], 1, ["sqrt(a) + b", "a + b"], [{"a": 0.1, "b": 0}])
    assert_extent(disc["a + b"], -mp.sqrt(2), mp.sqrt(2))
    assert encloses(disc["sqrt(a) + b"].outer, -1)


@settings(max_examples=settings.default.max_examples // 2)
@given(
    expressions(["a", "b"], 4),
    expressions(["a", "b"], 3),
    decimals(-2, 2, 2),
    decimals(-2, 2, 2),
    st.sampled_from([0, 20, 60, 150]),
)
def test_no_point_of_the_set_is_outside_and_the_inner_points_are_in_it(
    formula, quantity, a, b, polls
):
    squares, quantity = [f"{formula} + a/4", "a - b/2", "b/3"], f"{quantity} + b/8"

    def objective(point):
        return sum(value_of(text, point) ** 2 for text in squares)

    point = {"a": a, "b": b}
    level = Fraction(mp.nstr(objective(point) * (1 + mp.mpf("1e-20")) + mp.mpf("1e-30"), 40))
    with starved(polls):
        result = found(squares, level, [quantity], [{"a": 0.0, "b": 0.0}])
    for name, extent in result.items():
        assert any(encloses(piece, value_of(name, point)) for piece in extent.pieces)
        if extent.inner:
            low, high = (
                {n: Fraction(int(x.p), int(x.q)) for n, x in p.items()} for p in extent.points
            )
            assert max(objective(low), objective(high)) <= real(level)
            assert (
                value_of(name, low) <= end(extent.inner.lo) + 1e-100
                and end(extent.inner.hi) <= value_of(name, high) + 1e-100
            )


def test_an_unbounded_quantity_is_not_followed_for_ever_nor_called_complete():
    """Fieller's case: the slope may be 0, so the root may be as far away as one likes."""
    data = {"x": [1, 2, 3, 4, 5, 6], "y": [3, 4, 2, 3, 4, 3]}
    problem = sf.Problem(["y = a + b*x", "root = -a/b"], data, {"a": (-50, 50), "b": (-50, 50)})
    result = sf.fit(problem, confidence=0.95)
    root = result.intervals["root"]
    assert root.inner.hi - root.inner.lo > 1e12 and len(root.pieces) == 2
    assert not root.complete and not any("time limit" in note for note in result.notes)
