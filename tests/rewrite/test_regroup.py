from fractions import Fraction
from itertools import count
from unittest import mock

import mpmath as mp
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import enclosure, end

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import FUNCTIONS
from surefit.expression import syntax
from surefit.expression.graph import Graph, Kind
from surefit.expression.parser import Parser
from surefit.expression.tape import Tape, evaluate
from surefit.rewrite.quotients import EXPREL, LOGREL, collected
from surefit.rewrite.regroup import regrouped

# Products of these, with repeats, meet every rewrite.
FACTORS = [
    "a", "b", "c", "a^2", "3", "(a + 2*b)", "(1 + c/b)", "(1 - 2/b)", "(c + (b - c)*exp(-a))",
    "(1 - exp(-2*a))", "expm1(a*b)", "log(1 + a*c)", "log(b)", "exp(a)", "exp(900*c)", "b^a",
    "(2 - log(c))", "sqrt(a)", "(2 + a)^c", "(b^c + (2 + a)^c)",
]  # fmt: skip
products = st.lists(
    st.tuples(st.sampled_from("**/"), st.sampled_from(FACTORS)), min_size=2, max_size=6
).map(lambda parts: "1" + "".join(sign + factor for sign, factor in parts))
texts = products | products.map("log({})".format) | st.builds("a*b/(1 + {}/b)".format, products)
tenths = st.integers(1, 29).map(lambda k: Fraction(k, 10) + Fraction(1, 97))


def node_of(text):
    graph, tree = Graph(), Parser(text, FUNCTIONS).expression()
    return graph.node(syntax.evaluate(tree, graph, lambda use: graph.variable(use.name)))


def is_extension(node):
    return node.kind is Kind.FUNCTION and node.function in (EXPREL, LOGREL)


class Quotient:
    def __init__(self, extension):
        self.numerator = FUNCTIONS["expm1" if extension is EXPREL else "log1p"]

    def enclose(self, x):
        return self.numerator.enclose(x) * x.reciprocal()


@given(texts, st.tuples(tenths, tenths, tenths), st.sampled_from([0, -1]))
@example("log(a*a*a*(1 - exp(-2*a))/a)", (2, 3, 1), -1)
@example("a*b*a/(a + b*2)", (2, 3, 1), 0)
@example("a*(a*c/(1 + c/b))/(1 + a*c/(1 + c/b)/b)", (2, 3, 1), 0)
@example("(2 + a)^c/(b^c + (2 + a)^c)", (2, 3, 1), -1)
def test_a_regrouped_function_keeps_its_values(text, point, start):
    old = node_of(text)
    with precision(300):
        (new,) = regrouped([old], dict.fromkeys("abc", enclosure(start, 3))).roots
        at = {name: enclosure(x, x) for name, x in zip("abc", point, strict=True)}
        if before := evaluate(Tape([old]), at):
            tape = Tape([new])
            quotients = {n: Quotient(n.function) for n in tape.slots if is_extension(n)}
            both = before[-1] & evaluate(tape, at, quotients)[-1]
            assert not both.is_empty()


def test_a_hill_function_of_a_positive_formula_has_its_exact_range():
    old = node_of("(1 + a)^c/(b^c + (1 + a)^c)")
    with precision():
        box = {"a": enclosure(0, 3), "b": enclosure(1, 2), "c": enclosure(2, 2)}
        value = evaluate(Tape(regrouped([old], box).roots), box)[-1]
    assert [float(end(value.lo)), float(end(value.hi))] == pytest.approx([1 / 5, 16 / 17])


def test_a_hill_function_is_still_0_where_its_base_is():
    old = node_of("(1 + a)^c/(b^c + (1 + a)^c)")
    with precision():
        box = {"a": enclosure(-1, 3), "b": enclosure(1, 2), "c": enclosure(1, 2)}
        values = evaluate(Tape(regrouped([old], box).roots), box | {"a": enclosure(-1, -1)})
    assert values[-1].lo == 0 and values[-1].hi < 1e-300
    assert not any(x.lo > 1e300 for x in values)  # exp(+inf) is no value


def test_a_repeated_factor_is_kept():
    x = [1, 2, 3, 4, 5]
    data = {"x": x, "y": [Fraction(12, 2 + 3 * t) for t in x]}
    result = sf.fit(sf.Problem("y = a*b*a/(a + b*x)", data, {"a": (0, 10), "b": (0, 10)}))
    (found,) = result.solutions
    assert [float(found.box[name].mid) for name in "ab"] == pytest.approx([2, 3])


def test_a_reciprocal_of_a_reciprocal_keeps_its_domain():
    """The data would be met exactly at c = -1, where the model is undefined."""
    x = [1, 2, 3, 4]
    model = "y = (1 - exp(-a*x))/(1/max(c, 0))/a + c*x^2 + a*x^3"
    problem = sf.Problem(
        model, {"x": x, "y": [t**3 - t * t for t in x]}, {"a": (0, 3), "c": (-2, 2)}
    )
    # With c > 0 the model is at least a·x³, and no a ≥ 0 brings the sum of squares to 1.
    assert sf.fit(problem, time_limit=1).minimum.hi > 1


def test_no_ceiling_is_taken_where_only_the_continued_quotient_is_defined():
    """At c = 0 the data would be met with a = -1. The model needs c > 0, and so a ≥ 0."""
    x = [1, 2, 3, 4]
    model, data = "y = (1 - exp(-c*x))/c + sqrt(a*c) + a*x^2", {"x": x, "y": [t - t * t for t in x]}
    result = sf.fit(sf.Problem(model, data, {"a": (-2, 2), "c": (0, 1)}), time_limit=1)
    least = sum((t - t * t - 1 + mp.exp(-t)) ** 2 for t in x)  # at a = 0 and c = 1
    assert result.minimum.lo <= float(least) <= float(result.minimum.hi) + 1e-12
    narrow = sf.Problem(model, data, {"a": (-2, 2), "c": (0, "1e-400")})  # its one double is 0
    assert sf.fit(narrow, time_limit=0.3).minimum.hi >= sum(t**4 for t in x)


def test_the_work_on_a_harvested_stock_with_ranges_from_0_is_linear_in_its_years():
    model = "B[t+1] = r*B/(1 + (r - 1)*B/K) - C; I = q*B; B[0] = K"
    data = {
        "C": [20 + k for k in range(28)],
        "I": [round(4.5 - k / 15 + k % 3 / 9, 2) for k in range(28)],
    }
    problem, calls = sf.Problem(model, data, {"r": (0, 16), "K": (0, 4900), "q": (0, 0.1)}), count()

    def counted(*arguments):
        assert next(calls) < 100 * 28
        return collected(*arguments)

    with mock.patch("surefit.rewrite.regroup.collected", counted):
        assert sf.fit(problem).status == "complete" and next(calls)
