"""The float evaluation against the textbook's densities, and against what a fit proves."""

import numpy as np
import pytest
from scipy import stats

import surefit as sf
from surefit.numeric.curves import Curves
from surefit.numeric.likelihood import Deviance, model_of
from surefit.problem.problem import setup_of

X, Y = np.arange(1.0, 7), np.array([1, 0, 5, 4, 9, 8])
DENSITIES = [
    ("normal", lambda m: stats.norm.logpdf(Y, m, np.sqrt(np.mean((Y - m) ** 2)))),
    ({"normal": "a*x"}, lambda m: stats.norm.logpdf(Y, m, m)),
    ("poisson", lambda m: stats.poisson.logpmf(Y, m)),
    ({"binomial": 20}, lambda m: stats.binom.logpmf(Y, 20, m / 20)),
    ({"negative_binomial": 3}, lambda m: stats.nbinom.logpmf(Y, 3, 3 / (3 + m))),
]


@pytest.mark.parametrize(("noise", "log_density"), DENSITIES)
def test_the_deviance_and_the_residuals(noise, log_density):
    problem = sf.Problem("y = a*x", {"x": X, "y": Y}, {"a": (0.1, 3)}, noise={"y": noise})
    result = sf.fit(problem)
    deviance = Deviance(model_of(setup_of(problem), "linear"))
    points = np.array([[result.best["a"]], [0.5], [2.5]])
    wanted = [-2 * log_density(a * X).sum() for a in points[:3, 0]]
    with np.errstate(all="ignore"):
        found = deviance(points)
    assert found.values[:, 0] == pytest.approx(wanted, rel=1e-10)
    assert found.residuals[0] == pytest.approx(list(result.residuals.values()))
    assert result.best_value == pytest.approx(float(result.minimum), rel=1e-10)


def test_curves_along_rows_and_at_new_inputs():
    setup = setup_of(sf.Problem("N[t+1] = a*sqrt(N)", {"N": [4, None, 9]}, {"a": (-5, 5)}))
    curves, (series,), points = Curves(setup), setup.data.series, {"a": np.array([2.0, -1.0])}
    found = curves.at_rows(series, "N", [1, 2, 3])(points)
    np.testing.assert_allclose(found, [[4, -2], [4, np.nan], [6, -3]])
    found = curves.at_inputs(series, "N", {"N": np.array([[16.0], [-1.0]])})(points)
    np.testing.assert_allclose(found, [[8, -4], [np.nan, np.nan]])
