"""The linear relaxation and its checked bounds, against exact fractions and mpmath."""

from fractions import Fraction
from itertools import combinations

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import real, value_of

from surefit.arithmetic.context import precision
from surefit.compiled.arithmetic import program, tables
from surefit.compiled.arithmetic.program import Program, Row
from surefit.compiled.bounds.system import system_of
from surefit.compiled.kernels.contractor import ALL_ENDS, EMPTY, NARROW, VERDICT, examine
from surefit.expression.graph import Graph
from surefit.expression.parser import Parser
from surefit.expression.syntax import evaluate
from surefit.problem.model import function_table
from surefit.solver.feasible.tuning import EFFORT as FOR_HULLS
from surefit.solver.roots.sieve import EFFORT as FOR_ROOTS

MORE = settings(max_examples=4 * settings.default.max_examples)
ONCE = FOR_HULLS._replace(
    passes=1, probes=0, least_bend=0.0, tolerance=1e-6, patience=1e9, slack=0.0
)
NAMES = "xyz"


def narrowed(rows, box, effort, outliers=0, flags=(), kernel=examine):
    """The box afterwards, or None; and the system. `rows` are formulas with their targets."""
    graph, table = Graph(), function_table(())
    with precision():
        trees = [Parser(text, table).expression() for text, _ in rows]
        nodes = [
            graph.node(evaluate(t, graph, lambda use: graph.variable(use.name))) for t in trees
        ]
        code = Program(
            [Row(n, target=t) for n, (_, t) in zip(nodes, rows, strict=True)], NAMES[: len(box)]
        )
    system = system_of(code, outliers, with_links=True)
    system.sides["is_watched"] = 1
    links = [(-np.inf, np.inf)] * (len(system.sides) - len(box))
    boxes, verdicts = np.array([[*box, *links, *flags]], dtype=float), np.zeros(1, VERDICT)
    verdicts["aim"] = ALL_ENDS
    kernel(NARROW, system, effort, boxes[0], boxes, np.zeros((1, len(system.sides))), verdicts)
    return None if verdicts["side"][0] == EMPTY else boxes[0, : len(box)].tolist(), system


formulas = st.recursive(
    st.sampled_from([*NAMES, *NAMES, "0.5", "3"]),
    lambda inner: (
        st.builds(
            str.format,
            st.sampled_from([
                "exp(({})/4)", "sin({})", "({})^2", "({})^3", "abs({})", "log(0.125 + abs({}))",
                "sqrt(abs({}))",
            ]),
            inner,
        )
        | st.builds(
            str.format,
            st.sampled_from(["({} + {})", "({} - {})", *["({})*({})"] * 2, "({})/(2 + ({})^2)"]),
            inner,
            inner,
        )
    ),
    min_leaves=2,
    max_leaves=5,
)  # fmt: skip
reaches = st.sampled_from([0, 0, 1e-13, 1e-6, 0.01, 0.3, 1, 2.5])


@st.composite
def planted(draw):
    """Rows and a box, with a point that meets them: often on a face, or at the end of a target."""
    point = [draw(st.integers(-200, 200)) / 97 for _ in NAMES]
    box = [(x - draw(reaches), x + draw(reaches)) for x in point]
    rows = []
    for text in draw(st.lists(formulas, min_size=1, max_size=4)):
        value = float(value_of(text, dict(zip(NAMES, map(mp.mpf, point), strict=True))))
        lo, hi = np.nextafter(value, [-np.inf, np.inf]) + np.array([-1e-140, 1e-140])
        if abs(value) < 1e100:
            rows.append((text, (lo - draw(reaches), hi + draw(reaches))))
    return rows or [("x", box[0])], box, point


def survives(point, box):
    return box is not None and all(lo <= x <= hi for x, (lo, hi) in zip(point, box, strict=True))


@MORE
@given(planted(), st.sampled_from([ONCE, FOR_HULLS, FOR_ROOTS]))
def test_a_planted_point_survives(case, effort):
    rows, box, point = case
    assert survives(point, narrowed(rows, box, effort)[0])


@settings(max_examples=settings.default.max_examples // 2)
@given(planted())
def test_a_planted_point_survives_in_plain_python(case):
    """Where faults can be planted."""
    rows, box, point = case
    tables.fill()
    with np.errstate(all="ignore"):
        assert survives(point, narrowed(rows, box, ONCE, kernel=examine.function)[0])


def exact_steps(steps, point):
    """The formulas' coefficients are all doubles."""
    values = [mp.mpf(0), *map(mp.mpf, point)]
    for step in steps[len(values) :]:
        a, b, n = values[step["a"]], values[step["b"]], int(step["n"])
        if (
            step["c_lo"] != step["c_hi"]
            or step["u_lo"] != step["u_hi"]
            or step["v_lo"] != step["v_hi"]
        ):
            return None
        c, u, v = (mp.mpf(float(step[name])) for name in ("c_lo", "u_lo", "v_lo"))
        rule = {
            program.LINEAR: lambda a, b, n, c, u, v: c + u * a + v * b,
            program.PRODUCT: lambda a, b, *_: a * b,
            program.QUOTIENT: lambda a, b, *_: a / b,
            program.POWER: lambda a, b, n, *_: a**n,
            program.REAL_POWER: lambda a, b, n, c, *_: a**c,
            program.EXP: lambda a, *_: mp.exp(a),
            program.LOG: lambda a, *_: mp.log(a),
            program.WAVE: lambda a, *_: mp.sin(a),
            program.ABS: lambda a, *_: abs(a),
        }[step["op"]]
        values.append(rule(a, b, n, c, u, v))
    return values


@MORE
@given(planted())
def test_each_relation_and_cut_holds_at_a_planted_point(case):
    rows, box, point = case
    system = narrowed(rows, box, ONCE)[1]
    if (values := exact_steps(system.steps, point)) is None:
        return
    relations = system.lp.relations
    d = [x - float(z["centre"]) for x, z in zip(values, relations, strict=True)]
    rho = [
        x - float(z["slope_a"]) * d[z["a"]] - float(z["slope_b"]) * d[z["b"]]
        for x, z in zip(d, relations, strict=True)
    ]

    def is_within(x, bounds):  # but for the oracle's own last digits
        return float(bounds["lo"]) - mp.mpf(1e-135) <= x <= float(bounds["hi"]) + mp.mpf(1e-135)

    for k, z in enumerate(relations):
        assert is_within(d[k] if z["is_free"] else rho[k], z)
    for cut in system.lp.cuts[: system.lp.tableau.counts["cuts"][0]]:
        value = float(cut["p"]) * d[cut["i"]] + float(cut["q"]) * d[cut["j"]]
        assert is_within(value + float(cut["weight"]) * rho[cut["step"]], cut)


def vertices(planes):
    """Of the polytope lo ≤ a·x ≤ hi in three dimensions, by Cramer's rule."""

    def determinant(m):
        return sum(
            m[0][j] * (m[1][j - 2] * m[2][j - 1] - m[1][j - 1] * m[2][j - 2]) for j in range(3)
        )

    faces = [(a, end) for a, ends in planes for end in ends]
    for three in combinations(faces, 3):
        if below := determinant([a for a, _ in three]):
            x = [
                Fraction(determinant([[*a[:j], b, *a[j + 1 :]] for a, b in three]), below)
                for j in range(3)
            ]
            if all(
                lo <= sum(p * q for p, q in zip(a, x, strict=True)) <= hi for a, (lo, hi) in planes
            ):
                yield x


small = st.integers(-5, 5)


@given(
    st.lists(
        st.tuples(st.tuples(small, small, small), small, st.integers(0, 6)), min_size=1, max_size=4
    )
)
def test_the_hull_of_a_polytope_is_held_and_is_tight(drawn):
    planes = [(a, (lo, lo + width)) for a, lo, width in drawn]
    rows = [("({})*x + ({})*y + ({})*z".format(*a), ends) for a, ends in planes]
    box = narrowed(rows, [(-3, 3)] * 3, ONCE._replace(passes=3, gain=1e-3))[0]
    corners = list(vertices(planes + [(a, (-3, 3)) for a in np.eye(3, dtype=int).tolist()]))
    assert (box is None) == (not corners)
    for (lo, hi), values in zip(box or (), zip(*corners, strict=True), strict=True):
        assert min(values) - 0.02 < lo <= min(values) and max(values) <= hi < max(values) + 0.02


@pytest.mark.parametrize(
    ("formula", "side", "least", "excess"),
    [
        ("x*y - x - y", (0, 1), -1, 1e-5),  # McCormick's planes are exact here; intervals give -2
        ("x^2 - x", (-1, 1), Fraction(-1, 4), 1e-5),
        ("exp(x) - 2*x", (0, 2), 2 - 2 * mp.log(2), 0.15),
        ("x - log(x)", (0.25, 3), 1, 0.1),
        ("abs(x) + x/2", (-2, 3), 0, 1e-5),
        ("sin(x) - x", (-0.5, 0.5), mp.sin(0.5) - 0.5, 0.05),
    ],
)
def test_the_cuts_bound_what_intervals_cannot(formula, side, least, excess):
    effort = ONCE._replace(with_forms=0)
    lo = narrowed([(f"z - ({formula})", (0, 0))], [side, side, (-99, 99)], effort)[0][2][0]
    assert real(least) - excess < lo <= real(least)


def test_a_constraint_that_is_not_kept_need_not_be_defined():
    rows = [("log(x)", (0, 1)), ("x", (-2, -1))]
    assert narrowed(rows, [(-5, 5)], ONCE, 1, [(1, 1), (0, 1)])[0] == [[-2, -1]]
    assert narrowed(rows, [(-5, 5)], ONCE, 1, [(0, 1), (0, 0)])[0] == [[-2, -1]]
    assert narrowed(rows, [(-5, 5)], ONCE, 1, [(0, 0), (0, 0)])[0] is None
