"""A minimiser whose orbit is unstable, so that its valley is far longer than wide."""

from fractions import Fraction
from functools import cache
from unittest import mock

import mpmath as mp
import numpy as np
from support import end, real

import surefit as sf
from surefit.arithmetic.context import precision
from surefit.arithmetic.exact import to_fmpq
from surefit.predict.likelihood import Likelihood
from surefit.problem.problem import setup_of
from surefit.search.budget import Budget
from surefit.solver.minimise import clusters
from surefit.solver.minimise.objective import Objective, Terms

YEARS = 30
# These bring the stock down to 15 and hold it there, where each error grows by a third in a year.
CATCHES = ["15", "21.375", "25.5", "27.375", "27", "19.375", *["6.375"] * (YEARS - 6)]


def indices(r, size, q):
    biomass = size
    for catch in CATCHES:
        yield q * biomass
        biomass += r * biomass * (1 - biomass / size) - real(catch)


RECORDS = [
    round(float(y * (1 + mp.sin(7 * k * k + 1) / 10)), 2)
    for k, y in enumerate(indices(mp.mpf("0.5"), 100, 1))
]


def residuals(*point):
    return mp.matrix([mp.log(y / real(x)) for y, x in zip(indices(*point), RECORDS, strict=True)])


@cache
def oracle():
    best = mp.matrix([0.5299614620784808, 97.35138540497483, 1.0725642867338896])
    for _ in range(60):  # Gauss-Newton
        best -= mp.lu_solve(mp.jacobian(residuals, best), residuals(*best))
    return mp.norm(residuals(*best)) ** 2, dict(zip("rKq", best, strict=True))


def prover_and_centre():
    least, point = oracle()
    model, ranges = "B[t+1] = B + r*B*(1 - B/K) - C; y = q*B", dict.fromkeys("rKq", (0.1, 200))
    setup = setup_of(sf.Problem(model, {"C": CATCHES, "y": RECORDS}, ranges, initial={"B": "K"}))
    squares = [record.squares[0] for record in Likelihood(setup, "log").records]
    objective = Objective(Terms(squares), setup.unknowns, Budget())
    eps = dict.fromkeys("rKq", to_fmpq(Fraction(1, 10**12)))
    prover = clusters.Prover(objective, eps, float(least) * (1 + 1e-6))
    return prover, np.array([float(point[name]) for name in objective.names])


def test_it_is_proved_on_pieces_that_slant():
    least, point = oracle()
    with precision():
        prover, centre = prover_and_centre()
        cluster = np.outer(centre, [1 - 3e-6, 1 + 2e-6])
        (found,) = prover.minimisers(cluster)
        with mock.patch.object(clusters, "valley_of", lambda *_: None):
            assert prover.minimisers(cluster) is None
    for x, value in [(found.value, least), *((found.box[name], point[name]) for name in point)]:
        assert end(x.lo) <= value <= end(x.hi) < end(x.lo) + 1e-12


def test_a_stretch_of_the_valley_that_misses_it_gets_a_floor_above_it():
    least, point = oracle()
    slopes = mp.jacobian(residuals, mp.matrix(list(point.values())))
    along = mp.lu_solve(slopes.T * slopes, mp.matrix([0, 0, 1]))
    there = {name: x + 1e-6 * along[k] / along[2] for k, (name, x) in enumerate(point.items())}
    with precision():
        prover, _ = prover_and_centre()
        centre = [float(there[name]) for name in prover.objective.names]
        assert prover.minimisers(np.outer(centre, [1 - 1e-8, 1 + 1e-8])) is None
    assert least < prover.floor <= mp.norm(residuals(*there.values())) ** 2
