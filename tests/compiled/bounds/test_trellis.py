"""The chain of cells loses no point under the ceiling, and rules out boxes that forms cannot."""

from fractions import Fraction
from unittest import mock

import mpmath as mp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from support import decimals, real, value_of

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.expression.graph import Kind, in_order
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import setup_of
from surefit.rewrite.shooting import states_of
from surefit.search.budget import Budget
from surefit.solver.minimise.objective import Objective, Terms

YEARS = 24
CATCHES = [Fraction(2 + k % 5, 200) for k in range(YEARS)]
RICKER = "N*exp(r*(1 - N/K))"
MAPS = [
    RICKER,
    "N + r*N*(1 - N/K) - C",  # which runs off to -inf
    "N + r*N*(1 - (N/K)^1.5) - C",  # which has no value once it is negative
    "max(N + r*N*(1 - N/K) - C, 0.01)",
    "1 - r*N^2/2 + K/10",  # of either sign
]


def orbit(rule, point):
    path = [real(point["start"])]
    for catch in CATCHES[:-1]:
        path.append(value_of(rule, point | {"N": path[-1], "C": catch}))
        if not isinstance(path[-1], mp.mpf) or abs(path[-1]) > 1e30:
            return None
    return path


def objective_of(rule, records, states=states_of, noise=None):
    ranges = {"r": (0, 9), "K": (0.01, 9)}
    problem = sf.Problem(
        [f"N[t+1] = {rule}", "y = 20*N"],
        {"y": records} | ({"C": CATCHES} if "C" in rule else {}),
        ranges,
        initial={"N": (0, 9)},
        noise=noise,
    )
    setup = setup_of(problem)
    with precision(), mock.patch("surefit.solver.minimise.objective.states_of", states):
        found = Likelihood(setup, "linear").records
        terms = Terms([x for r in found for x in r.squares], [x for r in found for x in r.addends])
        return Objective(terms, setup.unknowns, Budget())


def pruned(objective, box, ceiling):
    """The floor, and what is left of the box."""
    names = [name.replace("N[0]", "start") for name in objective.names]
    boxes = objective.with_rows(np.array([[box[name] for name in names]], dtype=float))
    left = objective.compiled.prune(boxes, np.zeros(1), ceiling, objective.sides(np.zeros(3)))
    if not len(left.floors):
        return np.inf, None
    return left.floors[0], dict(zip(names, left.boxes[0].tolist(), strict=False))


def assert_is_kept(objective, point, value, box):
    floor, left = pruned(objective, box, float(value) * (1 + 1e-9) + 1e-200)
    assert floor <= value and all(left[n][0] <= x <= left[n][1] for n, x in point.items())


def squares(records, path):
    return sum((real(y) - 20 * x) ** 2 for y, x in zip(records, path, strict=True) if y is not None)


def any_steps(roots):
    """The bound must hold whichever steps are called states."""
    return [node for node in in_order(roots) if node.kind is not Kind.VARIABLE][7::11]


points = st.fixed_dictionaries(
    {"r": decimals(0.2, 3.6), "K": decimals(0.8, 2), "start": decimals(0.2, 0.8)}
)
sides = st.tuples(st.sampled_from([1e-4, 0.01, 0.01, 0.1, 0.5]), st.floats(0.01, 0.99))
boxes = st.fixed_dictionaries(dict.fromkeys(["r", "K", "start"], sides))
noises = st.lists(decimals(-1, 1, 2), min_size=YEARS, max_size=YEARS)
unrecorded = st.sampled_from([range(0), range(12), range(5, 15), range(1, YEARS, 2)])


def box_round(point, drawn):
    return {
        n: (point[n] * (1 - w * s), point[n] * (1 + w * (1 - s))) for n, (w, s) in drawn.items()
    }


@pytest.mark.parametrize("states", [states_of, any_steps])
@pytest.mark.parametrize("rule", MAPS)
@given(points, boxes, noises, st.sampled_from([0, 0.1, 3]), unrecorded)
def test_a_point_under_the_ceiling_is_kept(rule, states, point, drawn, noise, level, gap):
    assume(path := orbit(rule, point))
    records = [
        None if t in gap else mp.nstr(20 * x + real(e) * level, 25)
        for t, (x, e) in enumerate(zip(path, noise, strict=True))
    ]
    objective = objective_of(rule, records, states)
    assert_is_kept(objective, point, squares(records, path), box_round(point, drawn))


@given(points, boxes, noises)
def test_a_point_under_the_ceiling_is_kept_with_counts(point, drawn, noise):
    means = [20 * x for x in orbit(RICKER, point)]
    counts = [max(0, int(mean + 4 * real(e))) for mean, e in zip(means, noise, strict=True)]
    deviance = 2 * sum(
        mean - y + (y and y * mp.log(y / mean)) for y, mean in zip(counts, means, strict=True)
    )
    objective = objective_of(RICKER, counts, noise={"y": "poisson"})
    assert_is_kept(objective, point, deviance, box_round(point, drawn))


CHAOS = {"r": Fraction(3), "K": Fraction(1), "start": Fraction(1, 2)}


@pytest.mark.parametrize("width", [0.003, 0.03])
def test_a_chaotic_orbit_that_is_recorded_late_is_kept(width):
    path = orbit(RICKER, CHAOS)
    records = [None] * 12 + [mp.nstr(20 * x + (-1) ** t / 10, 25) for t, x in enumerate(path[12:])]
    box = box_round(CHAOS, dict.fromkeys(CHAOS, (width, 0.3)))
    assert_is_kept(objective_of(RICKER, records), CHAOS, squares(records, path), box)


def test_the_floor_in_chaos_is_near_the_least_value_where_forms_give_little():
    """An orbit can reach any one of these records, but it then crashes at the next step."""
    records, box = [40] * YEARS, box_round(CHAOS, dict.fromkeys(CHAOS, (0.1, 0.5)))
    r, size, x = np.meshgrid(*(np.linspace(*map(float, side), 40) for side in box.values()))
    values = 0
    for y in records:
        values, x = values + (y - 20 * x) ** 2, x * np.exp(r * (1 - x / size))
    least = values.min()
    with_cells, without = (
        pruned(objective_of(RICKER, records, states), box, 2 * least)[0]
        for states in (states_of, lambda _: [])
    )
    assert without < least / 4 and least / 2 < with_cells <= least


def test_a_filter_is_no_chain():
    """Its variance runs beside its mean, and cuts that suit a chain would stall its search."""
    problem = sf.Problem(
        "N[t+1] = N*exp(mu)",
        {"N": [20 + k * k % 7 for k in range(YEARS)]},
        {"mu": (-1, 1)},
        process_noise={"N": "lognormal"},
        noise={"N": "lognormal"},
    )
    with precision():
        found = Likelihood(setup_of(problem), "linear")
        terms = Terms([record.squares[0] for record in found.records])
        objective = Objective(terms, found.signs.ranges, Budget())
    assert objective.states and not len(objective.program.states)
    assert len(objective_of(RICKER, [1] * YEARS).program.states) == YEARS - 2
