"""Each further bound keeps every point under the ceiling, and is tight on a small box."""

from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import as_written, real

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import setup_of
from surefit.search.budget import Budget
from surefit.solver.minimise import bounds
from surefit.solver.minimise.objective import Objective, Terms
from surefit.solver.minimise.pruning import compiled_objective

DATA = {"x": [0.5, 1, 2, 3, 4.5, 6], "y": [2.9, 2.1, 1.2, 0.9, 0.3, 0.4]}
CASES = [
    (bounds._projected, "a + b*exp(-k*x)"),
    (bounds._projected, "a*exp(-k*x) + b*exp(-x)"),  # dependent at k = 1
    (bounds._projected, "a*x^k + b*2*x^k"),  # dependent everywhere
    (bounds._projected, "log(a^2) + log(k) + b*exp(-a*x)"),
    (bounds._cleared, "(a + b*x)/(1 + k*x)"),
    (bounds._by_magnitudes, "a*exp(-300*k*x)/b"),
    (bounds._flipped, "a*(exp(-k*x) - exp(-b*x))/(b - k)"),
    (bounds._over_common_divisors, "a/(k - b) + 3*x*b/(k - b) - x/(k - b) + a*x"),
]


def objective_of(problem):
    setup = setup_of(problem)
    squares = [record.squares[0] for record in Likelihood(setup, "linear").records]
    return Objective(Terms(squares), setup.unknowns, Budget())


def narrowed(make, objective, box, ceiling):
    bound, program = make(objective)
    boxes = objective.with_rows(np.array([[box[name] for name in objective.names]], dtype=float))
    (floor,) = bound.narrow(compiled_objective(program), boxes, ceiling)
    return floor, dict(zip(objective.names, boxes[0].tolist(), strict=False))


def squares(text, point):
    values = [as_written(text, point | {"x": x}) for x in DATA["x"]]
    return (
        None
        if None in values
        else sum((v - real(y)) ** 2 for v, y in zip(values, DATA["y"], strict=True))
    )


def curve(text):
    return objective_of(
        sf.Problem(
            f"y = {text}",
            DATA,
            dict.fromkeys("abk", (-9, 9)) | {"k": (-9, 9) if "log(k)" not in text else (0, 9)},
        )
    )


sides = st.tuples(
    st.integers(-200, 300), st.sampled_from([0, 1e-9, 1e-3, 0.03, 0.3, 4]), st.floats(0, 1)
)


@pytest.mark.parametrize(("make", "text"), CASES, ids=[text for _, text in CASES])
@settings(max_examples=settings.default.max_examples)
@given(st.fixed_dictionaries(dict.fromkeys("abk", sides)), st.booleans())
def test_a_point_under_the_ceiling_is_kept(make, text, drawn, is_dependent):
    point = {name: Fraction(k, 64) for name, (k, _, _) in drawn.items()} | (
        {"k": Fraction(1)} if is_dependent else {}
    )
    try:
        value = squares(text, point)
    except OverflowError:
        return
    if value is None or value > 1e100:
        return
    box = {
        n: (float(point[n]) - w * s, float(point[n]) + w * (1 - s))
        for n, (_, w, s) in drawn.items()
    }
    with precision(), np.errstate(all="ignore"):
        floor, left = narrowed(make, curve(text), box, float(value) * (1 + 1e-9) + 1e-200)
    assert floor <= value and all(left[n][0] <= x <= left[n][1] for n, x in point.items())


def test_the_ridge_is_paid_for_at_the_corner_of_the_linear_ranges():
    """The best a and b lie far from the middle of their box, and the columns are dependent."""
    text, point = "a*x^k + b*2*x^k", {"a": Fraction(2), "b": Fraction(0), "k": Fraction(-5, 8)}
    for width in (10, 1e3, 1e5):
        box = {"a": (2, width), "b": (0, width), "k": (-0.625, -0.624)}
        with precision():
            floor, _ = narrowed(bounds._projected, curve(text), box, 1e4)
        assert floor <= squares(text, point)


def least_squares(columns):
    design, ys = mp.matrix(columns).T, mp.matrix(list(map(real, DATA["y"])))
    best, size = mp.qr_solve(design, ys)
    return best, size**2


def test_the_projection_is_tight_however_wide_the_linear_unknowns_are():
    best, least = least_squares([[1] * 6, [mp.exp(-real(x) / 2) for x in DATA["x"]]])
    box = {"a": (-1e9, 1e9), "b": (-1e9, 1e9), "k": (0.5, 0.5001)}
    with precision():
        floor, left = narrowed(bounds._projected, curve(CASES[0][1]), box, float(least) * 1.02)
    assert 0.9 * least < floor <= least
    assert all(
        left[n][0] < x < left[n][1] < left[n][0] + 0.3 for n, x in zip("ab", best, strict=True)
    )


def test_the_projection_solves_for_a_logarithm():
    text = "log(k) + b*exp(-a*x)"
    best, least = least_squares([[1] * 6, [mp.exp(-real(x) / 2) for x in DATA["x"]]])
    box = {"k": (1e-6, 9), "b": (-9, 9), "a": (0.5, 0.5001)}
    with precision():
        floor, left = narrowed(bounds._projected, curve(text), box, float(least) * 1.02)
    assert 0.9 * least < floor <= least and left["k"][0] < mp.exp(best[0]) < left["k"][1] < 1.6


@pytest.mark.parametrize(("make", "text"), CASES[-2:])
def test_a_second_opinion_is_tight_at_a_point(make, text):
    point = {"a": Fraction(3), "b": Fraction(1, 4), "k": Fraction(1, 512)}
    with precision():
        floor, _ = narrowed(make, curve(text), {n: (x, x + 1e-9) for n, x in point.items()}, 1e9)
    assert squares(text, point) * 0.999 < floor <= squares(text, point)


@given(st.integers(1, 127), st.integers(0, 64), st.sampled_from([0, 0.01, 0.2]))
def test_a_filter_without_its_common_factor_is_no_larger(r, share, width):
    problem = sf.Problem(
        "N[t+1] = N*exp(r*(1 - N/20))",
        {"N": [5, 9, 17, 25, 16, 22, 19, 21, 18]},
        {"r": (0, 3)},
        process_noise={"N": "lognormal"},
        noise={"N": "lognormal"},
    )
    with precision():
        found = Likelihood(setup_of(problem), "linear")
        objective = Objective(
            Terms([x.squares[0] for x in found.records]), found.signs.ranges, Budget()
        )
        point = np.array([r / 64, share / 64])
        (value,), _ = objective.compiled.descend(point[None], objective.inner, 0)
        box = dict(
            zip(
                objective.names, np.column_stack([point, point + np.array([width, 0])]), strict=True
            )
        )
        floor, left = narrowed(bounds._row_by_row, objective, box, value * (1 + 1e-9))
    assert floor <= value and left["r"][0] == point[0] and (width or floor > value / 6)


CATCHES = [3 + k // 2 for k in range(20)]


def stock(point, number=real):
    """Schaefer's model, with one index for the first thirteen years and another for the rest."""
    r, size, p, q = (number(point[name]) for name in ("r", "K", "p", "q"))
    biomass, indices = size, []
    for k, catch in enumerate(CATCHES):
        indices.append((p if k < 13 else q) * biomass)
        biomass += r * biomass * (1 - biomass / size) - catch
    return indices


STOCK = {"r": 0.5, "K": 90, "p": 0.2, "q": 3}
INDICES = [round(y * (1 + (-1) ** k / 20), 3) for k, y in enumerate(stock(STOCK, float))]


@settings(max_examples=settings.default.max_examples // 2)
@given(st.fixed_dictionaries(dict.fromkeys(STOCK, sides)))
def test_a_restart_keeps_a_point_under_the_ceiling(drawn):
    point = {name: x * (1 + drawn[name][0] / 4096) for name, x in STOCK.items()}
    value = sum(mp.log(y / real(x)) ** 2 for y, x in zip(stock(point), INDICES, strict=True))
    box = {
        n: (point[n] / (1 + w * s), point[n] * (1 + w * (1 - s))) for n, (_, w, s) in drawn.items()
    }
    data = {"C": CATCHES, "u": INDICES[:13] + [None] * 7, "v": [None] * 13 + INDICES[13:]}
    model = ["B[t+1] = B + r*B*(1 - B/K) - C", "u = p*B", "v = q*B"]
    ranges = {name: (x / 10, x * 10) for name, x in STOCK.items()}
    setup = setup_of(sf.Problem(model, data, ranges, initial={"B": "K"}))
    with precision(), np.errstate(all="ignore"):
        nodes = [record.squares[0] for record in Likelihood(setup, "log").records]
        objective = Objective(Terms(nodes), setup.unknowns, Budget())
        floor, left = narrowed(bounds._restarted, objective, box, float(value) * (1 + 1e-9))
    assert floor <= value * (1 + 1e-12)
    assert all(left[n][0] <= x <= left[n][1] for n, x in point.items())
    if all(w <= 1e-9 for _, w, _ in drawn.values()):
        assert floor >= value * (1 - 1e-4)
