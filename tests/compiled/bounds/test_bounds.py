"""The objective's bounds: no point under the ceiling is ever lost, and the bounds are tight."""

import math
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from flint import fmpq
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from support import decimals, expressions, real, value_of

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.elementary import EXP
from surefit.arithmetic.exact import to_fmpq
from surefit.expression.graph import Graph
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import ready
from surefit.search.budget import Budget
from surefit.solver.minimise.objective import Objective, Terms

MORE = settings(max_examples=3 * settings.default.max_examples)
X = ["0.5", "1", "1.5", "2.5", "4", "7"]
ROUGH = [
    "a*x/(b + x)", "c/(1 + (x/a)^b)", "a*(1 - exp(-b*x))/b + c", "a*x*(1 - b*c*x)^(1/c)",
    "a/(1 + (a - b)/b*exp(-c*x))", "x*exp(a*(1 - x/b)) + c", "a*abs(x - b) + c*min(x, a)",
    "a*sqrt(x - b) + log(c*x)", "(a + b*x)/(1 + c*x)", "a*exp(-b*x) + c*exp(-a*x)",
    "a*tan(b*x) + asin(c/x)", "lgamma(a + x) - cosh(b)*sinh(c)", "(x^a - 1)/a*b + c",
]  # fmt: skip
MAPS = [
    ["N*exp(a*(1 - N/b))"], ["a*N*(1 - N/b) + c"], ["a*N/(1 + b*N)^c"],
    ["N + a*N*M - b*N", "M - a*N*M + c*N"], ["N*exp(a - b*M)", "N*(1 - exp(-b*M)) + c*M"],
]  # fmt: skip


def objective_of(problem, scale="linear"):
    setup = ready(problem)
    with precision():
        nodes = [record.squares[0] for record in Likelihood(setup, scale).records]
        return Objective(Terms(nodes), setup.unknowns, Budget())


def is_real(x):
    return isinstance(x, mp.mpf) and abs(x) < 1e60


@st.composite
def ranges_round(draw, point):
    """From a hair to many decades wide, often reaching or crossing 0."""
    ranges = {}
    for name, x in point.items():
        size = Fraction(10) ** draw(st.sampled_from([-6, -3, -1, 0, 0, 1, 3]))
        lo, hi = x - size * draw(decimals(0, 1, 1)), x + size * draw(decimals(0.1, 1, 1))
        ranges[name] = (min(0, x) if draw(st.integers(0, 5)) == 0 else lo, hi)
    return ranges


def assert_survives(objective, point, value, slack):
    """Follow the search down the branch that holds the point."""
    at = [point[name] for name in objective.names]
    ceiling = float(value) * (1 + slack) + 1e-290
    boxes, sides = (
        objective.with_rows(objective.outer[None]),
        objective.sides(np.full(len(at), 1e-13)),
    )
    waiting = [boxes]
    for _ in range(80):
        left = objective.compiled.prune(
            np.concatenate(waiting), np.zeros(len(waiting)), ceiling, sides
        )
        holding = [
            k
            for k, box in enumerate(left.boxes)
            if all(lo <= x <= hi for x, (lo, hi) in zip(at, box.tolist(), strict=False))
        ]
        assert holding and min(left.floors[holding]) <= value
        waiting = []
        for k in holding:
            for end in (0, 1) if left.sides[k] >= 0 else ():
                waiting.append(left.boxes[k : k + 1].copy())
                waiting[-1][0, left.sides[k], end] = left.cuts[k]
        if len(waiting) < 2 * len(holding) or len(waiting) > 64:
            return


points = st.fixed_dictionaries({name: decimals(-2, 3, 2).filter(bool) for name in "abc"})
noises = st.lists(decimals(-1, 1, 2), min_size=12, max_size=12)
levels, slacks = st.sampled_from([0, 1e-6, 0.01, 0.3, 3]), st.sampled_from([1e-12, 1e-12, 0.01, 3])


@MORE
@given(
    st.sampled_from(ROUGH) | expressions(["a", "b", "c", "x", "(a*x)", "(b + x)"], 5),
    points,
    noises,
    levels,
    slacks,
    st.data(),
)
def test_a_point_under_the_ceiling_survives_on_a_curve(formula, point, noise, level, slack, data):
    formula += " + 0*a*b*c + a/1000"
    try:
        values = [value_of(formula, point | {"x": x}) for x in X]
    except (ZeroDivisionError, TypeError, ValueError):
        values = [None]
    assume(all(map(is_real, values)) and not ("^b" in formula and point["a"] < 0))
    assume("^(1/c)" not in formula or point["b"] * point["c"] * 7 < 1)
    assume("lgamma" not in formula or point["a"] > -0.5)
    y = [mp.nstr(v + real(e) * level, 25) for v, e in zip(values, noise, strict=False)]
    problem = sf.Problem(f"y = {formula}", {"x": X, "y": y}, data.draw(ranges_round(point)))
    objective = objective_of(problem)
    assert_survives(
        objective, point, sum((real(r) - v) ** 2 for r, v in zip(y, values, strict=True)), slack
    )


@MORE
@given(
    st.sampled_from(MAPS),
    points,
    noises,
    levels,
    slacks,
    st.sampled_from(["linear", "log"]),
    st.data(),
)
def test_a_point_under_the_ceiling_survives_along_a_trajectory(
    rules, point, noise, level, slack, scale, data
):
    point = {name: abs(x) for name, x in point.items() if any(name in rule for rule in rules)}
    point["N[0]"], path = Fraction(2, 5), [{"N": real("0.4"), "M": real("0.7")}]
    for _ in range(11):
        path.append(
            {s: value_of(rule, point | path[-1]) for s, rule in zip("NM", rules, strict=False)}
        )
        assume(all(is_real(x) and abs(x) > 1e-60 for x in path[-1].values()))
    assume(scale == "linear" or all(state["N"] > 0 for state in path))
    y = [
        mp.nstr(state["N"] * mp.exp(real(e) * level), 25)
        for state, e in zip(path, noise, strict=True)
    ]
    ranges = data.draw(ranges_round(point))
    initial = {"N": ranges.pop("N[0]")} | ({"M": 0.7} if len(rules) > 1 else {})
    model = [*(f"{s}[t+1] = {rule}" for s, rule in zip("NM", rules, strict=False)), "y = N"]
    objective = objective_of(sf.Problem(model, {"y": y}, ranges, initial=initial), scale)
    on_scale = mp.log if scale == "log" else lambda x: x
    value = sum(
        (on_scale(real(r)) - on_scale(state["N"])) ** 2 for r, state in zip(y, path, strict=True)
    )
    assert_survives(objective, point, value, slack)


DECAY = sf.Problem(
    "y = a*exp(-b*x)", {"x": X, "y": [1.7, 1.1, 1.0, 0.5, 0.3, 0]}, {"a": (0, 9), "b": (0, 9)}
)


def decay_squares(a, b):
    return sum(
        (real(y) - a * mp.exp(-b * real(x))) ** 2
        for x, y in zip(X, [1.7, 1.1, 1.0, 0.5, 0.3, 0], strict=True)
    )


def test_the_bound_is_of_third_order_at_a_minimiser():
    best = mp.findroot(
        [lambda a, b, k=k: mp.diff(decay_squares, (a, b), (1 - k, k)) for k in (0, 1)], (2, 0.5)
    )
    objective, gaps, ceiling = objective_of(DECAY), [], float(decay_squares(*best)) * 1.001
    for h in (1e-2, 1e-3):
        box = np.array([[[float(x) - h, float(x) + h] for x in best]])
        floors = objective.compiled.prune(
            box, np.zeros(1), ceiling, objective.sides(np.zeros(2))
        ).floors
        gaps.append(decay_squares(*best) - floors[0])
    assert 0 < gaps[0] < 5e-6 and 0 < gaps[1] < 5e-9


@given(decimals(0.5, 3), decimals(0.1, 2), st.sampled_from([0, 1e-9, 1e-3]), decimals(-1, 1))
def test_slopes_of_the_gradient_hold_and_are_tight(a, b, h, share):
    compiled, w = objective_of(DECAY).compiled, np.array([[1, 0.5], [-0.25, 1]])
    p = np.array([float(a), float(b)])
    assert compiled.prepare(p[:, None] + [-h, h], p[:, None] + [0, 0])

    def along(direction, step):
        x = [mp.mpf(c) + step * d for c, d in zip(p, w[0], strict=True)]
        return sum(d * mp.diff(decay_squares, x, (1 - k, k)) for k, d in enumerate(direction))

    step = real(share) * h * 0.99 + mp.mpf("1e-40")
    lo, hi = compiled.slope(w[0])
    assert lo <= along(w[0], step) <= hi and hi - lo < 1e-11 + 1e3 * h
    for direction, (lo, hi) in zip(w, compiled.second_slopes(w[0], w), strict=True):
        assert lo <= (along(direction, step) - along(direction, 0)) / step <= hi
        assert hi - lo < 1e-10 + 1e4 * h


def test_an_upper_bound_needs_a_point_that_is_proved_defined():
    objective = objective_of(sf.Problem("y = a*log(b)", {"y": [1, 2]}, {"a": (0, 9), "b": (-1, 9)}))
    starts = np.array([[1, -0.5], [1, 0], [2, math.e]])
    values, _ = objective.compiled.descend(starts, objective.inner, 0)
    assert values.tolist() == [math.inf, math.inf, pytest.approx(1)]


def test_a_sum_that_has_lost_its_form_keeps_its_error():
    """The sum 1 + (x/e)^h overflows here. Leaving its width out once refuted the whole box."""
    data = {"x": [0.94, 1.88, 3.75, 7.5, 15, 0], "y": [8.36, 6.87, 1.92, 1.19, 0.69, 7.58]}
    result = sf.fit(
        sf.Problem("y = top/(1 + (x/e)^h)", data, {"top": (0, 80), "e": (1, 40), "h": (-300, 300)})
    )
    assert result.status == "complete" and float(result.minimum) == pytest.approx(1.90081739889)


@pytest.mark.parametrize("h", [0.03, 0.1, 0.3])
def test_a_grid_of_points_under_the_ceiling_is_kept_with_its_quantity(h):
    """The grid takes in the corners, where the bounds are sharpest."""
    graph, y = Graph(), [Fraction(1), Fraction(5, 2)]
    a, b = graph.variable("a"), graph.variable("b")
    product = graph.multiply(a, b)
    predicted = [
        graph.apply(EXP, product),
        graph.apply(EXP, graph.apply(EXP, graph.subtract(a, b))),
    ]
    rows = [
        graph.node(graph.subtract(p, graph.number(to_fmpq(v))))
        for p, v in zip(predicted, y, strict=True)
    ]
    with precision():
        ranges = dict.fromkeys("ab", (fmpq(-9), fmpq(9)))
        objective = Objective(Terms(rows), ranges, Budget(), {"a*b": graph.node(product)})
    for centre in [(0, 0), (0.1, 0.2), (0.5, 0.5), (-0.4, 0.3), (0.6, -0.2)]:
        box = np.array(centre)[:, None] + [-h, h]
        p, q = (x.ravel() for x in np.meshgrid(*(np.linspace(*side, 41) for side in box)))
        values = (np.exp(p * q) - 1) ** 2 + (np.exp(np.exp(p - q)) - 2.5) ** 2
        for ceiling in np.quantile(values, [0.01, 0.3, 1]):
            boxes = objective.with_rows(box[None])
            for goals in (None, np.tile([np.inf, -np.inf], (1, 3, 1))):
                left = objective.compiled.prune(
                    boxes, np.zeros(1), ceiling, objective.sides(np.zeros(2)), goals
                )
                kept = np.array([p, q, p * q])[:, values < ceiling * (1 - 1e-12)]
                assert len(left.floors) and left.floors[0] <= values.min() + 1e-14
                assert (left.boxes[0, :, :1] - 1e-14 <= kept).all() and (
                    kept <= left.boxes[0, :, 1:] + 1e-14
                ).all()
