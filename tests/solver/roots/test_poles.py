from fractions import Fraction

import mpmath as mp
from hypothesis import assume, given
from hypothesis import strategies as st
from support import enclosure, real, value_of

from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.expression.graph import Graph
from surefit.expression.parser import Parser
from surefit.expression.syntax import evaluate
from surefit.expression.tape import Tape
from surefit.solver.roots.poles import has_no_root

ABOVE = ["1", "u", "y", "sin(u)", "(1 - exp(-y))", "u*y", "(u - y)", "cos(u)", "(2 + u)", "y^2"]
BELOW = ["u", "u^2", "u*y", "(u^2 + y^2)", "(u^2 + y^2)^1.5", "sin(u)", "(u + 3*y)^3", "sqrt(y^2)"]
ratios = st.builds("{}/({})".format, st.sampled_from(ABOVE), st.sampled_from(BELOW))
formulas = st.builds(
    str.format, st.sampled_from(["{} + {}", "{} - 3*{}", "{}*{}", "atan({}) + {}"]), ratios, ratios
)
offsets = st.builds(
    lambda k, e: Fraction(k, 10**e), st.sampled_from([-7, -1, 2, 5]), st.sampled_from([2, 5, 20])
)


@given(formulas, formulas, offsets, offsets)
def test_a_root_planted_beside_a_pole_is_kept(first, second, u, y):
    graph, roots = Graph(), []
    point, reach = {"x": u + Fraction(3, 10), "y": y}, 2 * max(abs(u), abs(y))
    box = {}
    with precision():
        for k, text in enumerate(f.replace("u", "(x - 0.3)") for f in (first, second)):
            value = value_of(text, point)
            assume(mp.isfinite(value))
            slack = (abs(value) + real("1e-60")) * real("1e-30")
            box[f"c{k}"] = enclosure(*(mp.nstr(value + s * slack, 60) for s in (-1, 1)))
            tree = Parser(f"{text} - c{k}", FUNCTIONS).expression()
            roots.append(graph.node(evaluate(tree, graph, lambda use: graph.variable(use.name))))
        box["x"] = enclosure(Fraction(3, 10) - reach, Fraction(3, 10) + reach)
        box["y"] = enclosure(-reach, reach)
        assert not has_no_root(Tape(roots), box)
